//! The agent and the session helper, as the service managers run them.

use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use crate::paths::Paths;

const HELPER: &str = "dozed-session.service";

fn runtime_directory(uid: u32) -> PathBuf {
    format!("/run/user/{uid}").into()
}

pub fn has_session_bus(uid: u32) -> bool {
    runtime_directory(uid).join("bus").exists()
}

pub fn helper_is_enabled() -> bool {
    run(Command::new("systemctl").args(["--global", "is-enabled", HELPER])).is_ok()
}

/// What the owner or the distribution has chosen stays. A file of an earlier `setup` is not such a choice.
pub fn suspend_state_is_set() -> bool {
    let files =
        run(Command::new("systemd-analyze").args(["cat-config", "systemd/sleep.conf"])).unwrap_or_default();
    let mut others = files.split("\n# /").filter(|file| !file.contains("dozectl setup"));
    others.any(|file| file.lines().any(|line| line.trim_start().starts_with("SuspendState")))
}

/// One that is running may be of an older release.
pub fn restart_helper(uid: u32) -> Result<()> {
    let gid = runtime_directory(uid).metadata()?.gid();
    let systemctl = |arguments: &[&str]| {
        let mut command = Command::new("systemctl");
        command
            .uid(uid)
            .gid(gid)
            .env("XDG_RUNTIME_DIR", runtime_directory(uid))
            .env_remove("DBUS_SESSION_BUS_ADDRESS");
        run(command.arg("--user").args(arguments))
    };
    systemctl(&["daemon-reload"])
        .and_then(|_| systemctl(&["restart", HELPER]))
        .map(drop)
        .context("cannot start the session helper")
}

pub fn start_agent() -> Result<()> {
    run(Command::new("systemctl").args(["start", "dozed.service"])).map(drop).context("cannot start dozed")
}

/// Only for an agent that is known to run, since its PID outlives it in the file.
pub fn reload_agent(paths: &Paths) -> Result<()> {
    let pid = std::fs::read_to_string(paths.lock())?.trim().parse().ok().filter(|&pid| pid > 0);
    Ok(kill(Pid::from_raw(pid.context("the agent's PID is unknown; restart dozed")?), Signal::SIGHUP)?)
}

fn run(command: &mut Command) -> Result<String> {
    let output = command.stdin(Stdio::null()).output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}
