//! Runs a command, passes signals on to it, and can pause it with all that it has started.

use std::collections::BTreeSet;
use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::{Command, ExitCode, ExitStatus, Stdio};
use std::time::Duration;

use dozed_sys::kernel::{clock, processes, syscalls};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::unistd::Pid;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::{WaitOptions, wait};

use super::{Ended, note};
use crate::protocol::ClientState;
use crate::protocol::subscription::Subscription;

const PASSED_ON: [Signal; 6] =
    [Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGQUIT, Signal::SIGUSR1, Signal::SIGUSR2];
/// A process may fork while its family is being stopped.
const MOST_ROUNDS: usize = 8;
/// The line never gets its end, so it is read when the pipe closes.
const RESCUE: &str = "read -r pids; kill -CONT $pids";

pub fn command(words: &[OsString]) -> Command {
    let mut command = Command::new(words.first().cloned().unwrap_or_default());
    command.args(words.iter().skip(1));
    command
}

/// With a shell's statuses.
pub fn cannot_run(words: &[OsString], error: &io::Error) -> ExitCode {
    note(format!("cannot run {}: {error}", words.first().cloned().unwrap_or_default().display()));
    ExitCode::from(if error.kind() == io::ErrorKind::NotFound { 127 } else { 126 })
}

/// It stays in the caller's process group, so that a terminal works for it as for any command.
pub struct Child {
    pid: Pid,
    paused: BTreeSet<i32>,
    /// Continues the paused ones if this process is killed.
    rescuer: Option<std::process::Child>,
    /// It has been asked to end, and is not paused again.
    is_ending: bool,
}

impl Child {
    /// Calls `changed` with each state that the agent sends, and with none when the agent has gone.
    pub fn supervise(
        words: &[OsString],
        mut subscription: Option<Subscription>,
        mut changed: impl FnMut(&mut Self, Option<ClientState>),
    ) -> Ended {
        let awaited = SigSet::from_iter(PASSED_ON.into_iter().chain([Signal::SIGCHLD]));
        awaited.thread_block()?;
        let signals = SignalFd::with_flags(&awaited, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        // What the command leaves behind stays in the family.
        nix::sys::prctl::set_child_subreaper(true)?;
        let mut command = command(words);
        syscalls::unblock_signals(&mut command);
        let pid = match command.spawn() {
            Ok(process) => Pid::from_raw(process.id().cast_signed()),
            Err(error) => return Ok(cannot_run(words, &error)),
        };
        let mut child = Self { pid, paused: BTreeSet::new(), rescuer: None, is_ending: false };
        loop {
            while let Some(signal) = signals.read_signal()? {
                child.pass_on(&signal);
            }
            if let Some(status) = child.reap() {
                child.set_paused(false);
                let code = status.code().or(status.signal().map(|signal| 128 + signal));
                return Ok(code
                    .and_then(|code| u8::try_from(code).ok())
                    .map_or(ExitCode::FAILURE, ExitCode::from));
            }
            if subscription.as_ref().is_some_and(Subscription::has_buffered)
                || wait_for_either(&signals, subscription.as_ref(), None)?
            {
                let state = subscription.as_mut().and_then(Subscription::next);
                subscription = subscription.filter(|_| state.is_some());
                changed(&mut child, state);
            }
        }
    }

    fn pass_on(&mut self, received: &libc::signalfd_siginfo) {
        let Some(signal) = PASSED_ON.into_iter().find(|&signal| signal as u32 == received.ssi_signo) else {
            return;
        };
        // What a terminal sends, the command gets by itself.
        if received.ssi_code != libc::SI_KERNEL {
            let _ = kill(self.pid, signal);
        }
        if !matches!(signal, Signal::SIGUSR1 | Signal::SIGUSR2) {
            self.is_ending = true;
            self.set_paused(false);
        }
    }

    fn reap(&self) -> Option<ExitStatus> {
        let mut ended = std::iter::from_fn(|| wait(WaitOptions::NOHANG).ok().flatten());
        let (_, status) = ended.find(|(pid, _)| pid.as_raw_nonzero().get() == self.pid.as_raw())?;
        Some(ExitStatus::from_raw(status.as_raw()))
    }

    pub fn set_paused(&mut self, paused: bool) {
        if !paused || self.is_ending {
            std::mem::take(&mut self.paused)
                .into_iter()
                .for_each(|pid| _ = kill(Pid::from_raw(pid), Signal::SIGCONT));
            self.rescuer.take().map(|mut rescuer| rescuer.kill().and_then(|()| rescuer.wait()));
            return;
        }
        let rescue = || {
            Command::new("sh").args(["-c", RESCUE]).stdin(Stdio::piped()).stderr(Stdio::null()).spawn().ok()
        };
        self.rescuer = self.rescuer.take().or_else(rescue);
        // Without a rescuer the job is not paused. Its app is restricted all the same.
        let Some((own, Some(list))) =
            self.rescuer.as_mut().map(|rescuer| (rescuer.id(), rescuer.stdin.as_mut()))
        else {
            return;
        };
        for _ in 0..MOST_ROUNDS {
            let is_new = |&pid: &i32| pid.cast_unsigned() != own && self.paused.insert(pid);
            let all = processes::all();
            let family = processes::descendants(&all, std::process::id().cast_signed());
            let running: Vec<i32> = family.into_iter().map(|process| process.pid).filter(is_new).collect();
            for &pid in running.iter().filter(|pid| write!(list, "{pid} ").is_ok()) {
                let _ = kill(Pid::from_raw(pid), Signal::SIGSTOP);
            }
            if running.is_empty() {
                break;
            }
        }
    }
}

/// Says whether it was the subscription.
pub fn wait_for_either(
    signals: &SignalFd,
    subscription: Option<&Subscription>,
    timeout: Option<Duration>,
) -> io::Result<bool> {
    let mut sources = vec![PollFd::new(signals, PollFlags::IN)];
    sources.extend(subscription.map(|subscription| PollFd::new(subscription, PollFlags::IN)));
    rustix::io::retry_on_intr(|| poll(&mut sources, timeout.map(clock::timespec).as_ref()))?;
    Ok(sources.get(1).is_some_and(|subscription| !subscription.revents().is_empty()))
}
