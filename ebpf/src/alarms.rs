//! Says whose a wake alarm is. `alarmtimer_start` runs in the task that arms it.

use aya_ebpf::bindings::BPF_EXIST;
use aya_ebpf::macros::{kprobe, map, tracepoint};
use aya_ebpf::maps::{Array, HashMap, LruHashMap, Queue};
use aya_ebpf::programs::{ProbeContext, TracePointContext};
use dozed_common::{
    Alarm, ArmedAlarm, Change, FiredAlarm, MAX_ARMED_ALARMS, MAX_OWNED_ALARMS, MAX_THREAD_ALARMS,
    MAX_TRACKED_ALARMS, MAX_UNREAD_ALARMS, ThreadAlarm, field, flag, watch,
};

use crate::kernel::{self, Register};
use crate::{report, verdict};

/// By the alarm's kernel address.
#[map]
static ALARMS: HashMap<u64, Alarm> = HashMap::with_max_entries(MAX_TRACKED_ALARMS, 0);

/// The same for every process. Reading `/proc/timer_list` instead takes the square of the number of all timers.
#[map]
static ARMED_ALARMS: LruHashMap<u64, ArmedAlarm> = LruHashMap::with_max_entries(MAX_ARMED_ALARMS, 0);

/// How often an app has cancelled an alarm that is not among those, and so may be older than the agent.
#[map]
static UNKNOWN_CANCELS: Array<u64> = Array::with_max_entries(1, 0);

/// By thread. This is the only way to learn when a `clock_nanosleep` ends.
#[map]
static THREAD_ALARMS: LruHashMap<u32, ThreadAlarm> = LruHashMap::with_max_entries(MAX_THREAD_ALARMS, 0);

/// The app of each alarm, by its kernel address. The agent adds those that are older than itself by their expiry.
#[map]
static ALARM_OWNERS: LruHashMap<u64, u32> = LruHashMap::with_max_entries(MAX_OWNED_ALARMS, 0);

#[map]
static FIRED_ALARMS: Queue<FiredAlarm> = Queue::with_max_entries(MAX_UNREAD_ALARMS, 0);

/// The expiry that each alarm was last queued with, by its kernel address.
#[map]
static QUEUED_ALARMS: LruHashMap<u64, i64> = LruHashMap::with_max_entries(256, 0);

/// By its kernel address, what an alarm is being set to, for as long as [`alarm_started`] runs.
#[map]
static REQUESTS: LruHashMap<u64, Request> = LruHashMap::with_max_entries(64, 0);

#[repr(C)]
struct Request {
    expires: i64,
    is_relative: u64,
}

/// `bool alarm_start_timer(struct alarm *, ktime_t expires, bool relative)`, for the kernels whose
/// `alarmtimer_start` gives an alarm's previous time.
#[kprobe]
pub fn alarm_requested(call: ProbeContext) -> u32 {
    let argument = |index| kernel::register(&call, Register::Argument(index));
    let _ = REQUESTS.insert(
        argument(0),
        Request { expires: argument(1) as i64, is_relative: argument(2) & 1 },
        0,
    );
    0
}

#[tracepoint]
pub fn alarm_started(event: TracePointContext) -> u32 {
    start(&event);
    let _ = address(&event).map(|address| REQUESTS.remove(address));
    0
}

#[inline(always)]
fn start(event: &TracePointContext) {
    note_for_thread(event, 0);
    note_armed(event);
    // An alarm that the agent moves stays its app's.
    match verdict::in_agent() {
        false => set_owner(event, verdict::current_app()),
        true if owner(event).is_none() => set_owner(event, Alarm::OF_AGENT),
        true => {}
    }
    // It fires at once, as after a thaw, and the kernel skips `alarm_fired` if this program is still running.
    if is_overdue(event) == Some(true) {
        queue_fired(event);
    }
    let flags = verdict::flags(verdict::current_app());
    if flags & (flag::WATCH_ALARMS | flag::TRACK_ALARMS) == 0 || verdict::in_agent() {
        return;
    }
    if flags & flag::TRACK_ALARMS != 0
        && track(event).is_none()
        && let Some(notes) = report::notes()
    {
        notes.lost_alarms += 1;
    }
    report::change(Change::ALARM_SET, kernel::current_pid());
}

#[tracepoint]
pub fn alarm_cancelled(event: TracePointContext) -> u32 {
    note_for_thread(&event, kernel::boot_now());
    note_cancelled(&event);
    if verdict::in_agent() {
        // The last chance to know it by its expiry.
        owner(&event);
    } else if let Some(address) = address(&event) {
        let _ = ALARM_OWNERS.remove(address);
    }
    let was_tracked = forget(&event);
    // An alarm that is older than the agent is not in the map, yet the agent may know of it.
    let of_tracked_app = verdict::flags(verdict::current_app()) & flag::TRACK_ALARMS != 0;
    if (was_tracked || of_tracked_app) && !verdict::in_agent() {
        report::change(Change::ALARM_SET, kernel::current_pid());
    }
    0
}

/// A periodic timerfd is armed again without `alarmtimer_start`, so its firing is the only sign.
#[tracepoint]
pub fn alarm_fired(event: TracePointContext) -> u32 {
    forget(&event);
    let _ = address(&event).map(|address| ARMED_ALARMS.remove(address));
    queue_fired(&event);
    0
}

#[inline(always)]
fn queue_fired(event: &TracePointContext) -> Option<()> {
    let alarm = Alarm { app: owner(event).unwrap_or(Alarm::UNOWNED), ..alarm(event)? };
    if alarm.app != Alarm::OF_AGENT
        && verdict::rules().is_some_and(|rules| rules.watch & watch::FIRED_ALARMS != 0)
    {
        report::change(Change::ALARM_FIRED, 0);
    }
    if alarm.app != Alarm::UNOWNED {
        let address = address(event)?;
        if kernel::found(QUEUED_ALARMS.get_ptr_mut(address)).is_some_and(|last| *last == alarm.expires) {
            return None;
        }
        let _ = QUEUED_ALARMS.insert(address, alarm.expires, 0);
    }
    FIRED_ALARMS.push(FiredAlarm { alarm, at: kernel::boot_now() }, BPF_EXIST.into()).ok()
}

#[inline(always)]
fn is_overdue(event: &TracePointContext) -> Option<bool> {
    Some(expires(event)? <= kernel::tracepoint_field(event, field::NOW)?)
}

#[inline(always)]
fn address(event: &TracePointContext) -> Option<u64> {
    kernel::tracepoint_field(event, field::ALARM).map(kernel::word)
}

#[inline(always)]
fn expires(event: &TracePointContext) -> Option<i64> {
    match kernel::found(REQUESTS.get_ptr_mut(address(event)?)) {
        Some(&mut Request { expires, is_relative: 0 }) => Some(expires),
        Some(request) => Some(request.expires.saturating_add(kernel::tracepoint_field(event, field::NOW)?)),
        None => kernel::tracepoint_field(event, field::EXPIRES),
    }
}

#[inline(always)]
fn alarm(event: &TracePointContext) -> Option<Alarm> {
    let clock: u8 = kernel::tracepoint_field(event, field::ALARM_TYPE)?;
    Some(Alarm { expires: expires(event)?, app: verdict::current_app(), clock: clock.into() })
}

#[inline(always)]
fn set_owner(event: &TracePointContext, app: u32) {
    if let Some(address) = address(event) {
        let _ = ALARM_OWNERS.insert(address, app, 0);
    }
}

#[inline(always)]
fn owner(event: &TracePointContext) -> Option<u32> {
    let by = |key: u64| kernel::found(ALARM_OWNERS.get_ptr_mut(key)).copied();
    by(address(event)?).or_else(|| {
        let app = by(kernel::tracepoint_field(event, field::EXPIRES)?)?;
        set_owner(event, app);
        Some(app)
    })
}

#[inline(always)]
fn note_for_thread(event: &TracePointContext, cancelled_at: u64) {
    if let Some(alarm) = alarm(event) {
        let _ = THREAD_ALARMS.insert(kernel::current_thread(), ThreadAlarm { alarm, cancelled_at }, 0);
    }
}

#[inline(always)]
fn note_armed(event: &TracePointContext) -> Option<()> {
    let expires = expires(event)?;
    ARMED_ALARMS.insert(address(event)?, ArmedAlarm { expires, pid: kernel::current_pid().into() }, 0).ok()
}

/// Setting a timer also cancels it first, though it may have fired or never have been armed.
#[inline(always)]
fn note_cancelled(event: &TracePointContext) -> Option<()> {
    if ARMED_ALARMS.remove(address(event)?).is_err() && !is_overdue(event)? && !verdict::in_agent() {
        *kernel::found(UNKNOWN_CANCELS.get_ptr_mut(0))? += 1;
    }
    Some(())
}

#[inline(always)]
fn track(event: &TracePointContext) -> Option<()> {
    ALARMS.insert(address(event)?, alarm(event)?, 0).ok()
}

#[inline(always)]
fn forget(event: &TracePointContext) -> bool {
    address(event).is_some_and(|address| ALARMS.remove(address).is_ok())
}
