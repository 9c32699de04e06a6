//! Tells the agent what happened, in bounded space however often it happens.

use aya_ebpf::EbpfContext;
use aya_ebpf::bindings::{BPF_F_NO_PREALLOC, BPF_NOEXIST};
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, HashMap, PerCpuArray, PerCpuHashMap, RingBuf};
use aya_log_ebpf::debug;
use dozed_common::{Change, Counts, MAX_APPS, MAX_PENDING_CHANGES, Notes};

use crate::kernel;

const EEXIST: i32 = 17;

#[map]
static NOTES: Array<Notes> = Array::with_max_entries(1, 0);

#[map]
static COUNTS: PerCpuHashMap<u32, Counts> = PerCpuHashMap::with_max_entries(MAX_APPS, BPF_F_NO_PREALLOC);

/// What an app has here is added to its entry in `COUNTS`.
#[map]
static COUNT_SLOTS: PerCpuArray<Counts> = PerCpuArray::with_max_entries(Counts::SLOTS, 0);

/// The changes that are in `CHANGES`. The agent removes each before it looks.
#[map]
static PENDING: HashMap<Change, u8> = HashMap::with_max_entries(MAX_PENDING_CHANGES, 0);

/// Has room for all of `PENDING`, and is a whole number of pages of any size.
#[map]
static CHANGES: RingBuf = RingBuf::with_byte_size(64 * 1024, 0);

#[inline(always)]
pub fn notes() -> Option<&'static mut Notes> {
    kernel::found(NOTES.get_ptr_mut(0))
}

#[inline(always)]
fn overflow() {
    if let Some(notes) = notes() {
        notes.lost_changes += 1;
    }
}

#[inline(always)]
pub fn change(kind: u32, pid: u32) {
    let change = Change { kind, pid };
    match PENDING.insert(change, 0, BPF_NOEXIST.into()) {
        Ok(()) => {
            if CHANGES.output::<Change>(change, 0).is_err() {
                let _ = PENDING.remove(change);
                overflow();
            }
        }
        Err(errno) if errno == -EEXIST => {}
        Err(_) => overflow(),
    }
}

/// This CPU's counts for an app.
#[inline(always)]
fn counts(app: u32) -> Option<&'static mut Counts> {
    kernel::found(COUNTS.get_ptr_mut(app)).or_else(|| {
        let _ = COUNTS.insert(app, Counts::default(), BPF_NOEXIST.into());
        kernel::found(COUNTS.get_ptr_mut(app))
    })
}

/// The same, for a packet that goes through.
#[inline(always)]
pub fn traffic(app: u32) -> Option<&'static mut Counts> {
    let slot = kernel::found(COUNT_SLOTS.get_ptr_mut(Counts::slot(app)))?;
    if slot.owner == Counts::owner(app) {
        return Some(slot);
    }
    let counts = counts(app)?;
    if slot.owner == 0 {
        slot.owner = Counts::owner(app);
    }
    Some(counts)
}

/// The same, for an app that is being refused something.
#[inline(always)]
pub fn denials<C: EbpfContext>(context: &C, app: u32) -> Option<&'static mut Counts> {
    let counts = counts(app)?;
    if counts.calls | counts.packets_out | counts.packets_in | counts.wakelocks == 0 {
        debug!(context, "first denial for app {}", app);
    }
    Some(counts)
}
