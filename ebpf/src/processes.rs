//! Reports the processes that join an app while it is restricted, those that somebody waits for, and cgroups.

use aya_ebpf::EbpfContext;
use aya_ebpf::macros::{kretprobe, raw_tracepoint, tracepoint};
use aya_ebpf::programs::{RawTracePointContext, RetProbeContext, TracePointContext};
use dozed_common::{Change, field, flag};

use crate::{kernel, report, verdict};

#[raw_tracepoint(tracepoint = "sched_process_exec")]
pub fn program_started(_: RawTracePointContext) -> u32 {
    report_current()
}

/// On the return of `commit_creds`: catches a daemon that drops to an app's UID and runs nothing new.
#[kretprobe]
pub fn uid_changed(_: RetProbeContext) -> u32 {
    report_current()
}

#[inline(always)]
fn report_current() -> u32 {
    if verdict::flags(verdict::current_app()) & flag::WATCH_PROCESSES != 0 {
        report::change(Change::PROCESS, kernel::current_pid());
    }
    0
}

#[raw_tracepoint]
pub fn cgroup_made(_: RawTracePointContext) -> u32 {
    report_cgroup()
}

#[raw_tracepoint]
pub fn cgroup_removed(_: RawTracePointContext) -> u32 {
    report_cgroup()
}

#[inline(always)]
fn report_cgroup() -> u32 {
    if !verdict::in_agent() {
        report::change(Change::CGROUP, 0);
    }
    0
}

/// A frozen process cannot take the signal, and its service manager would give up and kill it.
#[tracepoint]
pub fn signal_sent(event: TracePointContext) -> u32 {
    const INTERRUPT: i32 = 2;
    const TERMINATE: i32 = 15;
    /// systemd sends it after whichever signal a unit has chosen.
    const CONTINUE: i32 = 18;
    if let Some(INTERRUPT | TERMINATE | CONTINUE) = kernel::tracepoint_field(&event, field::SIGNAL) {
        report_awaited(&event, field::SIGNALLED);
    }
    0
}

#[tracepoint]
pub fn process_forked(event: TracePointContext) -> u32 {
    // A program that daemonizes may be gone by the time that the agent moves it, and leave its child.
    if verdict::flags(verdict::current_app()) & flag::WATCH_FORKS != 0 {
        report::change(Change::FORKED, 0);
    }
    // systemd starts `ExecStop=`, or a restart, inside the frozen unit, and may wait for it to get going.
    if event.command().is_ok_and(|name| name.starts_with(b"systemd\0")) {
        report_awaited(&event, field::CHILD);
    }
    0
}

/// What a managed app does is no reason to thaw anyone.
#[inline(always)]
fn report_awaited(event: &TracePointContext, field: u32) {
    if verdict::flags(verdict::current_app()) & !flag::TRACK_ALARMS == 0
        && let Some(pid) = kernel::tracepoint_field(event, field)
    {
        report::change(Change::AWAITED, pid);
    }
}
