//! Suspend blockers: says whose each is, and refuses new ones.
//!
//! `/sys/power/wake_lock`, `wake_unlock` and `EPOLLWAKEUP` all ask for one capability. A probe at the
//! start of each call notes which it is, for the LSM program that runs a moment later.

use core::hint::black_box;

use aya_ebpf::macros::{kprobe, kretprobe, lsm, map};
use aya_ebpf::maps::{HashMap, LruHashMap};
use aya_ebpf::programs::{LsmContext, ProbeContext, RetProbeContext};
use dozed_common::{Change, MAX_BLOCKERS, Registration, Wakelock, WakelockName, flag};

use crate::kernel::{self, Register};
use crate::{report, verdict};

const CAP_BLOCK_SUSPEND: i32 = 36;
const EPERM: i32 = 1;
const EPOLLWAKEUP: u32 = 1 << 29;
const EPOLLEXCLUSIVE: u32 = 1 << 28;
const EPOLL_CTL_DEL: u32 = 2;
const MAX_CALLS: u32 = 256;

#[repr(C)]
struct LockCall {
    name: WakelockName,
    lock: Wakelock,
}

/// The calls under way, by thread.
#[map]
static LOCK_CALLS: HashMap<u32, LockCall> = HashMap::with_max_entries(MAX_CALLS, 0);
#[map]
static EPOLL_CALLS: LruHashMap<u32, Registration> = LruHashMap::with_max_entries(MAX_CALLS, 0);

/// The last that was done with each lock. The kernel itself stores no owner.
#[map]
static WAKELOCKS: LruHashMap<WakelockName, Wakelock> = LruHashMap::with_max_entries(MAX_BLOCKERS, 0);

/// The registrations that lack `EPOLLWAKEUP` only because of the agent, each with its process's UID.
#[map]
static DENIED_WAKEUPS: HashMap<Registration, u32> = HashMap::with_max_entries(MAX_BLOCKERS, 0);

/// `int capable(const struct cred *, struct user_namespace *, int cap, unsigned int opts)`
#[lsm(hook = "capable")]
pub fn refuse_blocker(check: LsmContext) -> i32 {
    let (capability, earlier_verdict): (i32, i32) = (check.arg(2), check.arg(4));
    if earlier_verdict != 0 {
        return -EPERM;
    }
    if capability != CAP_BLOCK_SUSPEND {
        return 0;
    }
    let (app, thread) = (verdict::current_app(), kernel::current_thread());
    if verdict::flags(app) & flag::REFUSE_WAKELOCKS == 0 || !verdict::lease_holds(&check) {
        return 0;
    }
    // A call that the probes missed may be a release, so it passes and the agent deals with it.
    let refused = match kernel::found(LOCK_CALLS.get_ptr_mut(thread)) {
        Some(call) => call.lock.held != 0,
        None => remember_wakeup(thread),
    };
    if !refused {
        return 0;
    }
    if let Some(denials) = report::denials(&check, app) {
        denials.wakelocks += 1;
    }
    -EPERM
}

/// The kernel drops a refused `EPOLLWAKEUP` in silence, so it is refused only if it can be given back.
#[inline(always)]
fn remember_wakeup(thread: u32) -> bool {
    let Some(&mut registration) = kernel::found(EPOLL_CALLS.get_ptr_mut(thread)) else { return false };
    let _ = EPOLL_CALLS.remove(thread);
    DENIED_WAKEUPS.insert(registration, kernel::current_uid(), 0).is_ok()
}

/// `int do_epoll_ctl(int epfd, int op, int fd, struct epoll_event *, bool nonblock)`
#[kprobe]
pub fn epoll_changed(call: ProbeContext) -> u32 {
    let argument = |index| kernel::register(&call, Register::Argument(index));
    let registration =
        Registration { pid: kernel::current_pid(), epoll_fd: argument(0) as i32, fd: argument(2) as i32 };
    if verdict::in_agent() {
        return 0;
    }
    // The app's latest word replaces what it asked for before.
    let mut news = DENIED_WAKEUPS.remove(registration).is_ok();
    let events = if argument(1) as u32 == EPOLL_CTL_DEL { 0 } else { kernel::read_word(argument(3)) };
    let asks = events & EPOLLWAKEUP != 0;
    if asks && verdict::flags(verdict::current_app()) & flag::REFUSE_WAKELOCKS != 0 {
        // An exclusive registration cannot be edited, so it could not be given the flag back.
        let _ = match events & EPOLLEXCLUSIVE {
            0 => EPOLL_CALLS.insert(kernel::current_thread(), registration, 0),
            _ => EPOLL_CALLS.remove(kernel::current_thread()),
        };
        news = true;
    }
    if news {
        report::change(Change::BLOCKER, registration.pid);
    }
    0
}

/// `int pm_wake_lock(const char *name_and_timeout)`
#[kprobe]
pub fn lock_asked(call: ProbeContext) -> u32 {
    begin(&call, true)
}

/// `int pm_wake_unlock(const char *name)`
#[kprobe]
pub fn unlock_asked(call: ProbeContext) -> u32 {
    begin(&call, false)
}

#[inline(always)]
fn begin(probe: &ProbeContext, held: bool) -> u32 {
    if verdict::in_agent() {
        return 0;
    }
    let text = kernel::register(probe, Register::Argument(0));
    let lock =
        Wakelock { at: kernel::boot_now(), app: verdict::current_app(), held: held.into(), timeout: [0; _] };
    let mut call = LockCall { name: [0; _], lock };
    kernel::read_text(text, &mut call.name);
    let length = first_word_length(&call.name);
    if length < call.name.len() {
        kernel::read_text(text + length as u64, &mut call.lock.timeout);
        // Read again, to leave zeros after the name.
        call.name = [0; _];
        kernel::read_text(text, &mut call.name[..=length]);
        let _ = LOCK_CALLS.insert(kernel::current_thread(), &call, 0);
    }
    0
}

/// Like [`end`] it has no branch, since the verifier would follow the rest of the program for each length.
#[inline(always)]
fn first_word_length(text: &WakelockName) -> usize {
    let (mut length, mut is_in_word) = (0, 1);
    for &letter in text {
        is_in_word &= u64::from(b' ').wrapping_sub(black_box(u64::from(letter))) >> 63;
        length += black_box(is_in_word);
    }
    black_box(length as usize)
}

#[kretprobe]
pub fn lock_answered(call: RetProbeContext) -> u32 {
    finish(&call)
}

#[kretprobe]
pub fn unlock_answered(call: RetProbeContext) -> u32 {
    finish(&call)
}

#[inline(always)]
fn finish(probe: &RetProbeContext) -> u32 {
    let thread = kernel::current_thread();
    let Some(call) = kernel::found(LOCK_CALLS.get_ptr_mut(thread)) else { return 0 };
    let result = kernel::register(probe, Register::Result) as i32;
    // A release counts even if the kernel has forgotten a lock that the agent let go long ago.
    if result == 0 || (call.lock.held == 0 && result != -EPERM) {
        record(call);
    }
    let _ = LOCK_CALLS.remove(thread);
    0
}

/// It has no branch, since the verifier would follow each pair of lengths, which takes most of a second.
#[inline(always)]
fn end(lock: &Wakelock) -> u64 {
    let (mut nanos, mut all_digits) = (0u64, u64::MAX);
    for letter in &lock.timeout[1..] {
        let digit = u64::from(letter.wrapping_sub(b'0'));
        // The compiler would turn a comparison that it can see back into a branch.
        all_digits &= (black_box(digit).wrapping_sub(10).cast_signed() >> 63).cast_unsigned();
        nanos = nanos.wrapping_add(black_box(all_digits) & nanos.wrapping_mul(9).wrapping_add(digit));
    }
    lock.at.wrapping_add(nanos)
}

#[inline(always)]
#[expect(clippy::needless_borrows_for_generic_args, reason = "copies would use up the 512 bytes of stack")]
fn record(call: &mut LockCall) {
    let mut news = call.lock.held != 0;
    if let Some(last) = kernel::found(WAKELOCKS.get_ptr_mut(&call.name)) {
        let is_shared = last.held != 0 && last.app != call.lock.app && call.lock.held != 0;
        if is_shared {
            call.lock.app = Wakelock::SHARED;
        } else if call.lock.held == 0 {
            call.lock.app = last.app;
        }
        news = last.app != call.lock.app || (call.lock.held != 0 && last.is_timed() != call.lock.is_timed());
        if call.lock.held == 0 {
            call.lock.timeout = last.timeout;
        } else if last.held != 0 && last.is_timed() && call.lock.is_timed() && end(last) > end(&call.lock) {
            // The kernel only ever extends a running timeout.
            (call.lock.at, call.lock.timeout) = (last.at, last.timeout);
        }
    }
    let _ = WAKELOCKS.insert(&call.name, &call.lock, 0);
    // While the device is in use, the agent hears only of what it has to store.
    if news || verdict::rules().is_some_and(|rules| rules.watch & dozed_common::watch::WAKELOCKS != 0) {
        report::change(Change::BLOCKER, 0);
    }
}
