//! The kernel side of dozed. The programs look up verdicts and report; they hold no policy.
#![no_std]
#![no_main]

mod alarms;
mod kernel;
mod network;
mod processes;
mod report;
mod sleep;
mod verdict;
mod wakelocks;
mod watchdog;

#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // The verifier rejects a program that can get here.
    loop {}
}

// The kernel offers its tracing and LSM hooks only to GPL-compatible programs.
#[unsafe(link_section = "license")]
#[unsafe(no_mangle)]
static LICENSE: [u8; 13] = *b"Dual MIT/GPL\0";
