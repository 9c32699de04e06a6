//! An app that does one thing without end, as fast as it can.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use anyhow::Result;
use nix::sys::resource::{Resource, setrlimit};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use serde::{Deserialize, Serialize};

use crate::rig::agent::SOCKET;
use crate::rig::minutes;

/// Far more than the agent takes of one process.
const HOARD: libc::rlim_t = 20_000;

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub enum Flood {
    Timers,
    /// The same, from behind a hoard of other descriptors.
    Descriptors,
    Forks,
    Requests,
    /// Arms this many alarms a month ahead, and then rests.
    Alarms(u32),
}

/// Prints a line as it begins.
pub fn run(flood: Flood, uid: u32) -> Result<()> {
    setrlimit(Resource::RLIMIT_NOFILE, 2 * HOARD, 2 * HOARD)?;
    super::become_user(uid)?;
    let new_timer = || TimerFd::new(ClockId::CLOCK_BOOTTIME_ALARM, TimerFlags::empty());
    let arm = |timer: &TimerFd, ahead: Duration| {
        timer.set(Expiration::OneShot(ahead.into()), TimerSetTimeFlags::empty())
    };
    let (timer, mut held) = (new_timer()?, Vec::new());
    match flood {
        Flood::Descriptors => (0..HOARD).try_for_each(|_| new_timer().map(|timer| held.push(timer)))?,
        Flood::Alarms(count) => (0..count).try_for_each(|_| {
            let timer = new_timer()?;
            arm(&timer, minutes(30 * 24 * 60)).map(|()| held.push(timer))
        })?,
        Flood::Requests => (1..30).for_each(|_| _ = std::thread::spawn(ask)),
        Flood::Timers | Flood::Forks => {}
    }
    println!();
    loop {
        match flood {
            Flood::Timers | Flood::Descriptors => arm(&timer, minutes(1))?,
            Flood::Forks => _ = Command::new("true").status()?,
            Flood::Requests => ask()?,
            Flood::Alarms(_) => std::thread::park(),
        }
    }
}

/// Requests that only read, and so make the agent look at nothing.
fn ask() -> Result<()> {
    let mut stream = BufReader::new(UnixStream::connect(SOCKET)?);
    loop {
        stream.get_mut().write_all(&b"{\"version\":1,\"command\":\"settings\"}\n".repeat(20))?;
        (0..20).try_for_each(|_| stream.read_line(&mut String::new()).map(drop))?;
    }
}

pub fn retry(uid: u32, pause: std::time::Duration) -> Result<()> {
    super::become_user(uid)?;
    let socket = std::net::UdpSocket::bind("0.0.0.0:0")?;
    loop {
        let _ = socket.send_to(b"", (crate::rig::peer::PEER[0], 9));
        std::thread::sleep(pause);
    }
}
