//! A case that spans a reboot. Only a desktop's guest has a disk that outlasts one.

use std::fs;

use anyhow::{Context, Result, bail};

use super::{minutes, seconds, shell, sleep};

const NOTE: &str = "/var/lib/lab-reboot";

pub fn case_to_resume() -> Option<String> {
    fs::read_to_string(NOTE).ok()
}

/// Runs `before` and reboots. The case then runs again from its start, and this returns at once.
pub fn after(before: impl FnOnce() -> Result<()>) -> Result<()> {
    if fs::remove_file(NOTE).is_ok() {
        return Ok(());
    }
    before()?;
    fs::write(NOTE, std::env::args().next_back().context("a case has a name")?)?;
    println!("guest: reboot");
    sleep(seconds(30));
    shell("systemctl reboot")?;
    sleep(minutes(5));
    fs::remove_file(NOTE)?;
    bail!("the guest has not rebooted")
}
