//! The real `dozed`, and `dozectl`.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Output, Stdio};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use super::{millis, now, seconds, within};

pub const CONFIG: &str = "/etc/dozed/config.toml";
pub const SOCKET: &str = "/run/dozed/control.sock";
pub const LOG: &str = "/tmp/dozed.log";
/// What a case gets unless its own configuration says otherwise.
const DEFAULTS: &str = "motion.source = \"stationary\"\nsuspend.method = \"off\"\nfreeze.enabled = false\n";

/// The `adaptive` profile, with the waits that the cases are written for.
const ADAPTIVE: &str = "profile = 'adaptive'\n[timing]\nlight_after_inactive_to = '4m'\ninactive_to = '30m'\n\
                        idle_after_inactive_to = '30m'\nmotion_inactive_to = '10m'\nmin_time_to_alarm = '1h'\n";
/// A case that names this profile counts on its short waits, which `adaptive` has too.
const EAGER: &str = "profile = 'eager'";
static IS_ADAPTIVE: AtomicBool = AtomicBool::new(false);

/// For every agent that this case starts.
pub fn use_adaptive() {
    IS_ADAPTIVE.store(true, Ordering::Relaxed);
}

pub fn log() -> String {
    fs::read_to_string(LOG).unwrap_or_default()
}

/// Its end, for a failure.
pub fn print_log() {
    let log = log();
    let lines: Vec<&str> = log.lines().collect();
    eprintln!("--- the agent's log ---\n{}", lines[lines.len().saturating_sub(200)..].join("\n"));
}

/// How many times the log says it.
pub fn logged(text: &str) -> usize {
    log().matches(text).count()
}

/// Such as `deep IDLE, light OVERRIDE`. Asking for the status would make the agent read its inputs.
pub fn logged_state() -> String {
    let log = log();
    let last =
        log.lines().rev().find_map(|line| line.split_once("dozed::daemon::log: deep ")?.1.split_once(" ("));
    last.map(|(state, _)| format!("deep {state}")).unwrap_or_default()
}

pub fn reaches(state: &str, limit: Duration) -> Result<Duration> {
    within(limit, state, || Ok(logged_state() == state))
}

pub struct Agent(Child);

impl Agent {
    pub fn start(config: &str) -> Result<Self> {
        configure(config)?;
        Self::restart()
    }

    /// With the files as they are.
    pub fn restart() -> Result<Self> {
        Self::spawn(Command::new("dozed").arg("--verbose"))
    }

    pub fn spawn(command: &mut Command) -> Result<Self> {
        command.stdin(Stdio::null()).stderr(File::create(LOG)?);
        // The bounding set is a thread's own, and its children's.
        let confined =
            std::thread::scope(|scope| scope.spawn(|| confine().and_then(|()| Ok(command.spawn()?))).join());
        let mut agent = Self(confined.ok().context("spawning panicked")??);
        within(seconds(60), "the agent is ready", || {
            ensure!(agent.0.try_wait()?.is_none(), "the agent ended at its start");
            Ok(log().contains(" ready\n"))
        })?;
        Ok(agent)
    }

    pub fn pid(&self) -> u32 {
        self.0.id()
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.pid().cast_signed()), signal)?)
    }

    pub fn crash(mut self) -> Result<()> {
        self.0.kill()?;
        Ok(self.0.wait().map(drop)?)
    }

    pub fn stop(mut self) -> Result<()> {
        self.signal(Signal::SIGTERM)?;
        ensure!(self.0.wait()?.success(), "the agent did not stop cleanly");
        Ok(())
    }
}

impl Drop for Agent {
    fn drop(&mut self) {
        if matches!(self.0.try_wait(), Ok(None)) {
            let _ = self.signal(Signal::SIGTERM).and(self.signal(Signal::SIGCONT));
            let _ = self.0.wait();
        }
    }
}

/// Leaves only the capabilities that the service has, so that every case shows them to be enough.
fn confine() -> Result<()> {
    let unit = include_str!("../../../deploy/systemd/dozed.service");
    let kept = unit
        .lines()
        .find_map(|line| line.strip_prefix("CapabilityBoundingSet="))
        .context("no capabilities")?;
    let mut others = caps::all()
        .into_iter()
        .filter(|capability| !kept.split(' ').any(|name| name == capability.to_string()));
    Ok(others.try_for_each(|capability| caps::drop(None, caps::CapSet::Bounding, capability))?)
}

pub fn configure(config: &str) -> Result<()> {
    fs::create_dir_all("/etc/dozed/conf.d")?;
    fs::write(CONFIG, DEFAULTS)?;
    let mut config = config.to_owned();
    if IS_ADAPTIVE.load(Ordering::Relaxed) {
        if config.contains(EAGER) {
            config = config.replace(EAGER, "profile = 'adaptive'");
        } else {
            fs::write("/etc/dozed/conf.d/adaptive.toml", ADAPTIVE)?;
        }
    }
    Ok(fs::write("/etc/dozed/conf.d/case.toml", config)?)
}

pub fn ctl_as(uid: u32, gid: u32, arguments: &str) -> Result<Output> {
    Ok(Command::new("dozectl").args(arguments.split(' ')).uid(uid).gid(gid).stdin(Stdio::null()).output()?)
}

/// Runs `dozectl` as root. It must succeed.
pub fn ctl(arguments: &str) -> Result<String> {
    let output = ctl_as(0, 0, arguments)?;
    let (out, err) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    ensure!(output.status.success(), "`dozectl {arguments}` failed: {out}{err}");
    Ok(out.trim_end().to_owned())
}

pub fn status() -> Result<Value> {
    Ok(serde_json::from_str(&ctl("status --json")?)?)
}

/// One of an app's counts in `status`.
pub fn count(uid: u32, field: &str) -> Result<u64> {
    let status = status()?;
    let apps = status["apps"].as_array().context("status has no apps")?;
    Ok(apps
        .iter()
        .find(|app| app["app"] == format!("uid:{uid}"))
        .and_then(|app| app[field].as_u64())
        .unwrap_or(0))
}

/// When the deep machine next steps.
pub fn next_deep_step() -> Result<Duration> {
    let asked = now();
    Ok(asked
        + millis(status()?["deep"]["next_step_in_ms"].as_u64().context("the deep machine has no timer")?))
}

/// Unplugs the device and darkens its screen, so that the agent's own timers run.
pub fn put_down() -> Result<()> {
    ctl("battery unplug")?;
    ctl("screen off").map(drop)
}

/// Puts the device down and steps it into deep idle, unforced.
pub fn enter_deep_idle() -> Result<()> {
    put_down()?;
    ctl("step")?;
    ensure!(ctl("step")? == "Stepped to deep: IDLE", "the device did not reach deep idle");
    Ok(())
}
