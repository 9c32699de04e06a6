//! Reports that a process feeds a watchdog.

use aya_ebpf::macros::kprobe;
use aya_ebpf::programs::ProbeContext;
use dozed_common::Change;

use crate::kernel::{self, Register};
use crate::report;

const WDIOC_KEEPALIVE: u32 = 0x8004_5705;

#[kprobe]
pub fn watchdog_written(_: ProbeContext) -> u32 {
    report_feed()
}

/// `long watchdog_ioctl(struct file *, unsigned int command, unsigned long)`
#[kprobe]
pub fn watchdog_asked(call: ProbeContext) -> u32 {
    if kernel::register(&call, Register::Argument(1)) as u32 == WDIOC_KEEPALIVE { report_feed() } else { 0 }
}

#[inline(always)]
fn report_feed() -> u32 {
    if let Some(notes) = report::notes() {
        notes.watchdog_fed = kernel::boot_now();
    }
    report::change(Change::WATCHDOG_FED, 0);
    0
}
