//! What the cases are built from: a system, an agent, apps and a peer.

pub mod accelerometer;
pub mod agent;
pub mod android;
pub mod app;
pub mod flood;
pub mod footprint;
pub mod geoclue;
pub mod input;
pub mod internet;
pub mod modem;
pub mod netd;
pub mod openssh;
pub mod peer;
pub mod phone;
pub mod reboot;
pub mod report;
pub mod session;
pub mod stepper;
pub mod system;
pub mod traffic;
pub mod watchdog;
pub mod wifi;
pub mod xmpp;

use std::process::{Child, Command, Stdio};
use std::time::Duration;

pub use agent::{Agent, ctl};
use anyhow::{Context, Result, ensure};
pub use app::App;
use nix::time::{ClockId, ClockNanosleepFlags, clock_nanosleep};
pub use peer::Peer;

/// A child that is killed when it is dropped.
pub struct Process(pub Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

pub const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}

/// Time since boot, sleep included.
pub fn now() -> Duration {
    ClockId::CLOCK_BOOTTIME.now().map(Duration::from).unwrap_or_default()
}

/// Counts time asleep, and does not wake the device.
pub fn sleep_until(time: Duration) {
    while clock_nanosleep(ClockId::CLOCK_BOOTTIME, ClockNanosleepFlags::TIMER_ABSTIME, &time.into()).is_err()
    {
    }
}

pub fn sleep(length: Duration) {
    sleep_until(now() + length);
}

/// Waits for `holds`, and gives the time that it took.
pub fn within(limit: Duration, what: &str, mut holds: impl FnMut() -> Result<bool>) -> Result<Duration> {
    let start = now();
    while !holds()? {
        ensure!(now() < start + limit, "not within {limit:?}: {what}");
        sleep((limit / 100).min(seconds(1)));
    }
    Ok(now() - start)
}

/// Runs a line of shell, which must succeed.
pub fn shell(script: &str) -> Result<String> {
    let output =
        Command::new("sh").args(["-ec", script]).stdin(Stdio::null()).output().context("cannot run sh")?;
    ensure!(output.status.success(), "`{script}` failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

pub fn children_of(parent: u32) -> Vec<i32> {
    let is_child = |pid: &i32| {
        let status = std::fs::read_to_string(format!("/proc/{pid}/status")).unwrap_or_default();
        status.contains(&format!("\nPPid:\t{parent}\n"))
    };
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok()).filter(is_child).collect()
}
