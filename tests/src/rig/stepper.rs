//! Kills the agent at a chosen point of its work, found by tracing its system calls.

use std::fs;
use std::process::{Command, Stdio};

use anyhow::Result;
use nix::sys::ptrace::{self, Options};
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

#[derive(PartialEq)]
enum Call {
    /// It changes something that outlives the agent.
    Step,
    /// The answer to `dozectl`.
    Answer,
    Other,
}

/// Runs `dozectl request`, and kills the agent as soon as it has taken `steps` steps for it. Says
/// whether it had answered first.
pub fn kill_after(agent: u32, steps: u32, request: &str) -> Result<bool> {
    let pid = Pid::from_raw(agent.cast_signed());
    ptrace::seize(pid, Options::PTRACE_O_TRACESYSGOOD)?;
    ptrace::interrupt(pid)?;
    let mut client = Command::new("dozectl")
        .args(request.split(' '))
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()?;
    let (mut stops, mut answered) = (0, false);
    // Each call stops twice: on its way in and on its way out.
    while stops < 2 * steps && !answered {
        let mut pending = None;
        match waitpid(pid, None)? {
            WaitStatus::PtraceSyscall(_) => match current_call(pid)? {
                Call::Step => stops += 1,
                Call::Answer => answered = true,
                Call::Other => {}
            },
            WaitStatus::Stopped(_, signal) => pending = Some(signal),
            _ => {}
        }
        if stops < 2 * steps && !answered {
            ptrace::syscall(pid, pending)?;
        }
    }
    kill(pid, Signal::SIGKILL)?;
    client.wait()?;
    Ok(answered)
}

#[cfg(not(target_arch = "riscv64"))]
const RENAME: libc::c_long = libc::SYS_renameat;
#[cfg(target_arch = "riscv64")]
const RENAME: libc::c_long = libc::SYS_renameat2;

fn current_call(pid: Pid) -> Result<Call> {
    let call = fs::read_to_string(format!("/proc/{pid}/syscall"))?;
    let mut words = call.split(' ');
    let number: libc::c_long = words.next().unwrap_or_default().parse().unwrap_or(-1);
    let target = || {
        let fd = i64::from_str_radix(words.clone().next()?.strip_prefix("0x")?, 16).ok()?;
        Some(fs::read_link(format!("/proc/{pid}/fd/{fd}")).ok()?.display().to_string())
    };
    let target = target().unwrap_or_default();
    Ok(match number {
        libc::SYS_sendto if target.starts_with("socket:") && call.split(' ').nth(4) == Some("0x4000") => {
            Call::Answer
        }
        libc::SYS_write if target.starts_with("/sys/") || target.starts_with("/var/lib/") => Call::Step,
        libc::SYS_fsync => Call::Step,
        // An epoll registration is edited on a thread of its own, which has ended by the next call.
        RENAME | libc::SYS_mkdirat | libc::SYS_unlinkat | libc::SYS_timerfd_settime => Call::Step,
        _ => Call::Other,
    })
}
