//! Runs each case in a process of its own, and clears up after it.

use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{Signal, kill};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::sys::wait::waitpid;
use nix::unistd::Pid;

use crate::cases::{self, Case};
use crate::machine::{Machine, Need};
use crate::rig::{self, system};

pub fn run_all(machine: &Machine, filters: &[String], is_quick: bool) -> Result<()> {
    // What a case leaves running then becomes our child, to be ended by its id.
    nix::sys::prctl::set_child_subreaper(true)?;
    let limit = Duration::from_secs(match () {
        () if machine.has(Need::SkippedTime) => 10 * 24 * 3600,
        // A PC's alarm reaches one day ahead.
        () if machine.has(Need::Desktop) => 23 * 3600,
        () if machine.has(Need::Debian) => 600,
        () => 240,
    });
    let mut failures = 0;
    let wanted = |case: &Case| filters.is_empty() || filters.iter().any(|part| case.name().contains(part));
    let resumed = rig::reboot::case_to_resume();
    let remaining = cases::all().skip_while(|case| resumed.as_ref().is_some_and(|name| *name != case.name()));
    for case in remaining.filter(|case| machine.lists(&case.name(), case.needs) && wanted(case)) {
        let verdict = match machine.reason_to_skip(case.needs, is_quick) {
            Some(reason) => format!("skipped ({reason})"),
            None if passes(&case, limit, clock_for(machine, &case))? => "ok".to_owned(),
            None => {
                failures += 1;
                "FAILED".to_owned()
            }
        };
        println!("test {} ... {verdict}", case.name());
    }
    ensure!(failures == 0, "{failures} cases failed");
    Ok(())
}

/// The limit is a wake alarm where a case may leave the guest asleep, so that it fails alone.
/// In real time it is so near that the agent would take it for an imminent alarm clock.
fn clock_for(machine: &Machine, case: &Case) -> ClockId {
    let may_sleep = machine.has(Need::SkippedTime)
        || case
            .needs
            .iter()
            .any(|need| [Need::RealSleep, Need::Systemd, Need::Debian, Need::Desktop].contains(need));
    if may_sleep { ClockId::CLOCK_BOOTTIME_ALARM } else { ClockId::CLOCK_BOOTTIME }
}

fn passes(case: &Case, limit: Duration, clock: ClockId) -> Result<bool> {
    // The case holds one end until it exits. Polling would keep a guest from skipping time.
    let (ours, theirs) = UnixStream::pair()?;
    let mut child = Command::new("dozed-lab")
        .args(["case", &case.name()])
        .stdin(std::os::fd::OwnedFd::from(theirs))
        .spawn()?;
    if !closes_within(&ours, limit, clock)? {
        println!("the case ran out of time");
        child.kill()?;
    }
    let passed = child.wait()?.success();
    while let children @ [_, ..] = &rig::children_of(std::process::id())[..] {
        for &pid in children {
            let _ = kill(Pid::from_raw(pid), Signal::SIGKILL);
            let _ = waitpid(Pid::from_raw(pid), None);
        }
    }
    // A named wakelock outlives its process.
    for name in std::fs::read_to_string("/sys/power/wake_lock").unwrap_or_default().split_whitespace() {
        std::fs::write("/sys/power/wake_unlock", name)?;
    }
    Ok(passed)
}

fn closes_within(stream: &UnixStream, limit: Duration, clock: ClockId) -> Result<bool> {
    let alarm = TimerFd::new(clock, TimerFlags::TFD_CLOEXEC)?;
    alarm.set(Expiration::OneShot(limit.into()), TimerSetTimeFlags::empty())?;
    let mut awaited = [stream.as_fd(), alarm.as_fd()].map(|source| PollFd::new(source, PollFlags::POLLIN));
    while poll(&mut awaited, PollTimeout::NONE) == Err(Errno::EINTR) {}
    Ok(awaited[0].any() == Some(true))
}

pub fn run_one(name: &str) -> Result<()> {
    let case = cases::all().find(|case| case.name() == name).context("no such case")?;
    if case.needs.contains(&Need::Desktop) {
        return (case.run)().inspect_err(|_| rig::phone::print_log());
    } else if case.needs.iter().any(|need| [Need::Systemd, Need::Session, Need::Messaging].contains(need)) {
        reset_systemd_guest()?;
    } else if !case.needs.contains(&Need::Debian) {
        system::isolate()?;
        // The last case may have ended with a resume, after which the RTC holds the device for a moment.
        let _ = rig::within(Duration::from_secs(3), "quiet", || Ok(!system::suspend_is_blocked()?));
    }
    if case.is_adaptive {
        rig::agent::use_adaptive();
    }
    (case.run)().inspect_err(|_| rig::agent::print_log())
}

/// Namespaces would hide systemd from a case, so what the last one left is removed instead.
/// Cases name their units `lab-*`.
fn reset_systemd_guest() -> Result<()> {
    rig::shell(
        "systemctl stop 'lab-*' 'app-*' 'user-*.slice'
         for link in veth0 wg0; do ip link del $link || true; done
         systemctl reset-failed
         rm -rf /etc/dozed /run/dozed /var/lib/dozed /tmp/dozed.log
         echo 0 >/sys/class/rtc/rtc0/wakealarm
         if rm /run/systemd/logind.conf.d/lab.conf; then systemctl restart systemd-logind; fi",
    )
    .map(drop)
}
