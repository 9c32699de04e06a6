//! How long deep idle takes to begin and to end, with many apps.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use serde::{Deserialize, Serialize};

use crate::bench::cgroup::{self, Cgroup};
use crate::rig::agent::{SOCKET, configure, put_down, status};
use crate::rig::{Agent, Process, minutes, now, seconds, sleep};

pub const FORCE_IDLE: &str = r#""command":"force-idle","machine":"deep""#;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Uids,
    Units,
}

#[derive(Serialize, Deserialize)]
pub struct Times {
    pub enter: Duration,
    pub leave: Duration,
}

pub fn measure(kind: Kind, count: u32) -> Result<Times> {
    let apps: Vec<Process> = (0..count).map(|number| start(kind, number)).collect::<Result<_>>()?;
    configure("freeze.enabled = true")?;
    let _agent = Agent::spawn(&mut Command::new("dozed"))?;
    put_down()?;
    let frozen = || apps.iter().filter(|app| cgroup::is_frozen(app.0.id()).unwrap_or(false)).count();
    let enter = time(FORCE_IDLE)?;
    let held =
        status()?["apps"].as_array().into_iter().flatten().filter(|app| app["held_alarms"] == 1).count();
    ensure!((frozen(), held) == (apps.len(), apps.len()), "{} are frozen, and {held} alarms held", frozen());
    let leave = time(r#""command":"release""#)?;
    ensure!(frozen() == 0);
    Ok(Times { enter, leave })
}

/// `cat` waits for its standard input, which is the alarm.
fn start(kind: Kind, number: u32) -> Result<Process> {
    let alarm = TimerFd::new(ClockId::CLOCK_BOOTTIME_ALARM, TimerFlags::TFD_CLOEXEC)?;
    alarm.set(
        Expiration::OneShot((minutes(20) + seconds(number.into())).into()),
        TimerSetTimeFlags::empty(),
    )?;
    let uid = if kind == Kind::Uids { 2000 + number } else { 500 };
    let app = Process(
        Command::new("cat")
            .uid(uid)
            .stdin(alarm.as_fd().try_clone_to_owned()?)
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn()?,
    );
    if kind == Kind::Units {
        Cgroup::create(&format!("app-crowd{number}.scope"), [app.0.id()])?;
    }
    Ok(app)
}

/// Until the answer, which comes once the change holds.
pub fn time(request: &str) -> Result<Duration> {
    sleep(seconds(1));
    let (mut stream, mut answer) = (BufReader::new(UnixStream::connect(SOCKET)?), String::new());
    let start = now();
    stream.get_mut().write_all(format!("{{\"version\":1,{request}}}\n").as_bytes())?;
    stream.read_line(&mut answer)?;
    ensure!(answer.contains("\"result\""), "{answer}");
    Ok(now() - start)
}
