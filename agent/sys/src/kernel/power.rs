//! The files in `/sys/power`.

use std::collections::BTreeSet;
use std::fs::{self, OpenOptions};
use std::io::{self, Write};
use std::path::Path;
use std::time::Duration;

fn write(file: &str, text: &str) -> io::Result<()> {
    // One call: `write_all` would try a suspend again after an interruption.
    OpenOptions::new().write(true).open(Path::new("/sys/power").join(file))?.write(text.as_bytes()).map(drop)
}

fn read(file: &str) -> io::Result<String> {
    Ok(String::from_utf8_lossy(&fs::read(Path::new("/sys/power").join(file))?).trim().to_owned())
}

pub fn has_named_wakelocks() -> bool {
    Path::new("/sys/power/wake_lock").exists()
}

pub fn held_wakelocks() -> BTreeSet<String> {
    read("wake_lock").unwrap_or_default().split_ascii_whitespace().map(str::to_owned).collect()
}

/// The released ones too, which the kernel keeps for some minutes.
pub fn all_wakelocks() -> BTreeSet<String> {
    let released = read("wake_unlock").unwrap_or_default();
    released.split_ascii_whitespace().map(str::to_owned).chain(held_wakelocks()).collect()
}

pub fn lock(name: &str, timeout: Option<Duration>) -> io::Result<()> {
    write("wake_lock", &timeout.map_or(name.to_owned(), |timeout| format!("{name} {}", timeout.as_nanos())))
}

pub fn unlock(name: &str) -> io::Result<()> {
    write("wake_unlock", name)
}

/// Blocks for as long as anything holds the device awake.
pub fn read_wakeup_count() -> io::Result<String> {
    read("wakeup_count")
}

/// Fails if there has been a wake event since `count` was read. After it, one aborts the next suspend.
pub fn confirm_wakeup_count(count: &str) -> io::Result<()> {
    write("wakeup_count", count)
}

/// A count that is never right ends the handshake, which would otherwise abort somebody else's suspend.
pub fn withdraw_wakeup_count() {
    let _ = confirm_wakeup_count(&u32::MAX.to_string());
}

/// Returns after the resume.
pub fn suspend() -> io::Result<()> {
    write("state", if read("state")?.split(' ').any(|state| state == "mem") { "mem" } else { "freeze" })
}

/// How many suspends have succeeded since boot.
pub fn successes() -> Option<String> {
    read("suspend_stats/success").ok()
}

/// The names of all that holds the device awake: drivers, named wakelocks and `EPOLLWAKEUP` registrations.
pub fn active_wakeup_sources() -> BTreeSet<String> {
    let name_if_active = |source: fs::DirEntry| {
        let read = |file| Some(fs::read_to_string(source.path().join(file)).ok()?.trim().to_owned());
        read("active_time_ms").filter(|millis| millis != "0").and_then(|_| read("name"))
    };
    fs::read_dir("/sys/class/wakeup").into_iter().flatten().flatten().filter_map(name_if_active).collect()
}

/// How many suspends have failed since boot.
pub fn failures() -> Option<String> {
    read("suspend_stats/fail").ok()
}

/// The one that ended the last sleep.
pub fn wakeup_interrupt() -> Option<u32> {
    read("pm_wakeup_irq").ok()?.parse().ok()
}

/// What the kernel knows of why a suspend failed, or else of what ended it.
pub fn last_cause(failed: bool) -> Option<String> {
    let known = |file: &str, label: &str| {
        read(file).ok().filter(|text| !text.is_empty()).map(|text| format!("{label} {text}"))
    };
    if !failed {
        return wakeup_interrupt().map(|number| format!("woken by interrupt {number}"));
    }
    let stage = [
        known("suspend_stats/last_failed_step", "at step"),
        known("suspend_stats/last_failed_dev", "last failing device"),
    ];
    Some(stage.into_iter().flatten().collect::<Vec<_>>().join(", ")).filter(|text| !text.is_empty())
}
