//! Reports each sleep, and keeps it from using up the lease.

use aya_ebpf::bindings::BPF_EXIST;
use aya_ebpf::macros::{map, raw_tracepoint};
use aya_ebpf::maps::Queue;
use aya_ebpf::programs::RawTracePointContext;
use dozed_common::{Change, MAX_UNREAD_SLEEPS, Notes, Sleep};

use crate::{kernel, report, verdict};

/// In nanoseconds, how long after a resume a driver may take to pass on the packet that caused it.
const PACKET_DELAY: u64 = 1_000_000_000;

#[map]
static SLEEPS: Queue<Sleep> = Queue::with_max_entries(MAX_UNREAD_SLEEPS, 0);

/// `suspend_resume(const char *action, int state, bool start)`
#[raw_tracepoint(tracepoint = "suspend_resume")]
pub fn sleep_stage(event: RawTracePointContext) -> u32 {
    let (action, starts) = (kernel::read_word(event.arg(0)).to_ne_bytes(), event.arg::<u64>(2) != 0);
    let Some(notes) = report::notes() else { return 0 };
    match (&action, starts) {
        // machine_suspend, which s2idle enters again after each interrupt that is no wake event.
        (b"mach", true) => {
            notes.fell_asleep = kernel::monotonic_now();
            notes.resuming_until = u64::MAX;
            if notes.woke == 0 {
                (notes.clocks_apart, notes.monotonic_sleep) = (clocks_apart(), 0);
            }
        }
        (b"mach", false) => {
            notes.woke = kernel::monotonic_now();
            // On some boards the monotonic clock runs on meanwhile.
            let ran_on = notes.woke.saturating_sub(notes.fell_asleep);
            notes.monotonic_sleep += ran_on;
            verdict::extend_lease(ran_on);
        }
        // thaw_processes. Only by now has the boot clock surely been told of the sleep.
        (b"thaw", true) if notes.woke != 0 => note_sleep(notes),
        (b"thaw", false) => {
            notes.resuming_until = notes.resuming_until.min(kernel::boot_now() + PACKET_DELAY);
            report::change(Change::RESUMED, 0);
        }
        _ => {}
    }
    0
}

#[inline(always)]
fn clocks_apart() -> u64 {
    let monotonic = kernel::monotonic_now();
    kernel::boot_now().saturating_sub(monotonic)
}

#[inline(always)]
fn note_sleep(notes: &mut Notes) {
    let apart = clocks_apart();
    let length = apart.saturating_sub(notes.clocks_apart) + notes.monotonic_sleep;
    let _ = SLEEPS.push(Sleep { woke: notes.woke + apart, length }, BPF_EXIST.into());
    notes.woke = 0;
}
