//! An app of the soak. It says when each of its alarms is due, and when it came.

use std::fs;
use std::net::UdpSocket;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::{SigEvent, SigSet, SigevNotify, Signal, kill};
use nix::sys::timer::{Expiration, Timer, TimerSetTimeFlags};
use nix::sys::timerfd::{self, TimerFd, TimerFlags};
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};
use nix::unistd::{Pid, daemon};
use serde::{Deserialize, Serialize};

use crate::app::alarms::clock_id;
use crate::app::protocol::{AlarmKind, Clock};
use crate::app::services::Service;
use crate::app::{become_user, blockers::Blockers};
use crate::bench::listener;
use crate::rig::app::lines_of;
use crate::rig::{Process, millis, minutes, now, seconds, sleep};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AppSpec {
    /// No two have the same.
    pub number: u32,
    pub uid: u32,
    /// For one that `dozectl run` starts.
    pub name: Option<String>,
    pub kind: AlarmKind,
    pub clock: Clock,
    pub period: Duration,
    /// Whether its timerfd repeats by itself.
    pub repeats: bool,
    pub leaks_a_wakelock: bool,
    pub daemonizes: bool,
    /// Whether it sets a second alarm for the time of each, and cancels that one. Both are on whole minutes.
    pub cancels: bool,
    pub service: Option<Service>,
}

/// On the boot clock.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Word {
    Due(Duration),
    Came { at: Duration, could_send: bool },
    CancelledCame,
}

pub struct SoakApp {
    pub spec: AppSpec,
    process: Process,
    pub words: mpsc::Receiver<Word>,
}

impl SoakApp {
    pub fn start(spec: AppSpec) -> Result<Self> {
        let mut command = Command::new(if spec.name.is_some() { "dozectl" } else { "dozed-lab" });
        command.args(spec.name.iter().flat_map(|name| ["run", "--app", name, "--", "dozed-lab"]));
        command.args(["tenant", &serde_json::to_string(&spec)?]);
        let mut process =
            Process(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?);
        let lines = lines_of(&mut process.0)?;
        let (sender, words) = mpsc::channel();
        let mut said = lines.map_while(|line| serde_json::from_str(&line.ok()?).ok());
        std::thread::spawn(move || said.try_for_each(|word| sender.send(word)));
        Ok(Self { spec, process, words })
    }

    /// `None` once it has ended.
    pub fn pid(&mut self) -> Result<Option<u32>> {
        if self.process.0.try_wait()?.is_none() {
            return Ok(Some(self.process.0.id()));
        }
        let spec = serde_json::to_string(&self.spec)?;
        let is_it =
            |pid: &u32| fs::read_to_string(format!("/proc/{pid}/cmdline")).is_ok_and(|it| it.contains(&spec));
        let all =
            fs::read_dir("/proc")?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        Ok(all.filter(is_it).max())
    }
}

impl Drop for SoakApp {
    fn drop(&mut self) {
        while let Ok(Some(pid)) = self.pid() {
            let _ = kill(Pid::from_raw(pid.cast_signed()), Signal::SIGKILL);
            sleep(millis(10));
        }
    }
}

/// Every time is absolute, so it may be frozen between any two lines.
pub fn live(spec: &AppSpec) -> Result<()> {
    become_user(spec.uid)?;
    if spec.daemonizes {
        daemon(true, true)?;
    }
    let mut blockers = Blockers::default();
    if spec.leaks_a_wakelock {
        blockers.register(0)?;
    }
    let (clock, absolute) = (clock_id(spec.clock), TimerSetTimeFlags::TFD_TIMER_ABSTIME);
    let timerfd = match spec.clock {
        Clock::Realtime => TimerFd::new(timerfd::ClockId::CLOCK_REALTIME_ALARM, TimerFlags::empty())?,
        Clock::Boottime => TimerFd::new(timerfd::ClockId::CLOCK_BOOTTIME_ALARM, TimerFlags::empty())?,
    };
    let signals = SigSet::from(Signal::SIGALRM);
    signals.thread_block()?;
    let mut posix =
        Timer::new(clock, SigEvent::new(SigevNotify::SigevSignal { signal: Signal::SIGALRM, si_value: 0 }))?;
    let cancelled = TimerFd::new(timerfd::ClockId::CLOCK_BOOTTIME_ALARM, TimerFlags::TFD_NONBLOCK)?;
    spec.service.map(|service| service.provide(spec.number)).transpose()?;
    let say = |word| println!("{}", serde_json::json!(word));

    let (mut due, mut is_armed) = (now() + spec.period, false);
    if spec.cancels {
        due = minutes(due.as_secs() / 60);
    }
    loop {
        say(Word::Due(due));
        let time = if spec.clock == Clock::Boottime { due } else { due + lead_of(clock)? }.into();
        if spec.cancels {
            cancelled.set(Expiration::OneShot(time), absolute)?;
            cancelled.unset()?;
        }
        match spec.kind {
            AlarmKind::Timerfd => {
                if !std::mem::replace(&mut is_armed, spec.repeats) {
                    let period = if spec.repeats { spec.period } else { Duration::ZERO };
                    timerfd.set(Expiration::IntervalDelayed(time, period.into()), absolute)?;
                }
                timerfd.wait()?;
            }
            AlarmKind::Nanosleep => _ = clock_nanosleep(clock, ClockNanosleepFlags::TIMER_ABSTIME, &time)?,
            AlarmKind::PosixTimer => {
                posix.set(Expiration::OneShot(time), absolute)?;
                signals.wait()?;
            }
        }
        let at = now();
        let could_send = UdpSocket::bind("0.0.0.0:0")?.send_to(b"", listener::ADDRESS).is_ok();
        say(Word::Came { at, could_send });
        if cancelled.wait().is_ok() {
            say(Word::CancelledCame);
        }
        due += spec.period;
        while due <= at {
            due += spec.period;
        }
    }
}

/// Over the boot clock. It is read again if a freeze came between the two.
fn lead_of(clock: ClockId) -> Result<Duration> {
    loop {
        let (before, time) = (now(), Duration::from(clock.now()?));
        if now() - before < seconds(1) / 10_000 {
            return Ok(time - before);
        }
    }
}
