//! What a process takes of the system, by `/proc`.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::time::ClockId;
use nix::unistd::Pid;

/// A figure of `smaps_rollup`, such as `Pss`.
pub fn kilobytes(pid: u32, name: &str) -> Result<u64> {
    number(&fs::read_to_string(format!("/proc/{pid}/smaps_rollup"))?, name)
        .with_context(|| format!("no {name}"))
}

/// Of a line such as `Pss:  312 kB`.
pub fn number(text: &str, name: &str) -> Option<u64> {
    text.lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(':')?.split_whitespace().next()?.parse().ok())
}

pub fn descriptors(pid: u32) -> Result<usize> {
    Ok(fs::read_dir(format!("/proc/{pid}/fd"))?.count())
}

/// Of all its threads, since it started.
pub fn cpu_time(pid: u32) -> Result<Duration> {
    Ok(ClockId::pid_cpu_clock_id(Pid::from_raw(pid.cast_signed()))?.now()?.into())
}
