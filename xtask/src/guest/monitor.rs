//! QEMU's monitor, for what a PC on a counted clock cannot do by itself.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::thread;

use anyhow::{Context, Result, bail, ensure};
use serde_json::{Value, json};
use tempfile::TempDir;

/// Registers of the CMOS clock. Each of the first three has its alarm in the next register.
const SECOND: u8 = 0;
const MINUTE: u8 = 2;
const HOUR: u8 = 4;
const DAY: u8 = 7;
const CONTROL: u8 = 11;
/// Bits of `CONTROL`.
const ALARM_IS_ON: u8 = 0x20;
const IS_BEING_SET: u8 = 0x80;

const DAY_LENGTH: u32 = 24 * 3600;
/// An alarm this far behind the clock came due as the guest fell asleep, and is not tomorrow's.
const JUST_PASSED: u32 = 2;

/// The sockets of one emulator.
pub struct Monitors(TempDir);

impl Monitors {
    /// The guest's clock stops in S3, so each sleep would last for ever. This skips it to its alarm.
    pub fn skip_sleeps(qemu: &mut Command) -> Result<Self> {
        let monitors = Self(tempfile::tempdir()?);
        let socket = monitors.0.path().join("sleeps");
        let listener = UnixListener::bind(&socket)?;
        qemu.arg("-qmp").arg(format!("unix:{}", socket.display()));
        qemu.arg("-qmp").arg(format!("unix:{},server=on,wait=off", monitors.for_commands().display()));
        thread::spawn(move || {
            if let Err(error) = listener.accept().map_err(Into::into).and_then(|(qemu, _)| skip_each(qemu)) {
                eprintln!("warning: the guest's sleep cannot be skipped: {error:#}");
            }
        });
        Ok(monitors)
    }

    pub fn screenshot(&self, png: &Path) -> Result<()> {
        self.execute("screendump", json!({"filename": png, "format": "png"}))
    }

    pub fn allow_reboots(&self) -> Result<()> {
        self.execute("set-action", json!({"reboot": "reset"}))
    }

    fn execute(&self, command: &str, arguments: Value) -> Result<()> {
        Monitor::greet(UnixStream::connect(self.for_commands())?)?.execute(command, arguments).map(drop)
    }

    fn for_commands(&self) -> PathBuf {
        self.0.path().join("commands")
    }
}

/// Returns when the emulator has ended.
fn skip_each(qemu: UnixStream) -> Result<()> {
    let mut monitor = Monitor::greet(qemu)?;
    while let Ok(message) = monitor.read() {
        if message["event"] == "SUSPEND" {
            monitor.skip_sleep()?;
        }
    }
    Ok(())
}

struct Monitor(BufReader<UnixStream>);

impl Monitor {
    fn greet(qemu: UnixStream) -> Result<Self> {
        let mut monitor = Self(BufReader::new(qemu));
        monitor.execute("qmp_capabilities", json!({}))?;
        Ok(monitor)
    }

    fn skip_sleep(&mut self) -> Result<()> {
        let control = self.read_register(CONTROL)?;
        ensure!(control & ALARM_IS_ON != 0, "it has set no alarm");
        let (now, alarm) = (self.time_of_day(0)?, self.time_of_day(1)?);
        let (days, time) = wake_time(now, alarm);
        let day = self.read_number(DAY)? + days;
        ensure!(day <= 31, "it has run for a month");
        self.write_register(CONTROL, control | IS_BEING_SET)?;
        for (register, value) in
            [(DAY, day), (HOUR, time / 3600), (MINUTE, time / 60 % 60), (SECOND, time % 60)]
        {
            self.write_register(register, u8::try_from(value / 10 * 16 + value % 10)?)?;
        }
        self.write_register(CONTROL, control)?;
        // Its answer may come after the next sleep's event, which waiting for it would drop.
        self.send("system_wakeup", json!({}))
    }

    fn time_of_day(&mut self, offset: u8) -> Result<u32> {
        [HOUR, MINUTE, SECOND].iter().try_fold(0, |sum, part| Ok(sum * 60 + self.read_number(part + offset)?))
    }

    /// The clock counts in binary-coded decimal.
    fn read_number(&mut self, register: u8) -> Result<u32> {
        let value = u32::from(self.read_register(register)?);
        Ok(value / 16 * 10 + value % 16)
    }

    fn read_register(&mut self, register: u8) -> Result<u8> {
        self.type_in(&format!("o /b 0x70 {register}"))?;
        let answer = self.type_in("i /b 0x71")?;
        let digits = answer.trim_end().rsplit("0x").next().unwrap_or_default();
        u8::from_str_radix(digits, 16).with_context(|| format!("QEMU's port holds {answer:?}"))
    }

    fn write_register(&mut self, register: u8, value: u8) -> Result<()> {
        self.type_in(&format!("o /b 0x70 {register}"))?;
        self.type_in(&format!("o /b 0x71 {value}")).map(drop)
    }

    fn type_in(&mut self, line: &str) -> Result<String> {
        let answer = self.execute("human-monitor-command", json!({"command-line": line}))?;
        Ok(answer.as_str().unwrap_or_default().to_owned())
    }

    fn execute(&mut self, command: &str, arguments: Value) -> Result<Value> {
        self.send(command, arguments)?;
        loop {
            let mut message = self.read()?;
            if let Some(error) = message.get("error") {
                bail!("QEMU refuses {command}: {error}");
            } else if message["id"] == command {
                return Ok(message["return"].take());
            }
        }
    }

    fn send(&mut self, command: &str, arguments: Value) -> Result<()> {
        let request = json!({"execute": command, "arguments": arguments, "id": command});
        Ok(self.0.get_ref().write_all(format!("{request}\n").as_bytes())?)
    }

    fn read(&mut self) -> Result<Value> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        Ok(serde_json::from_str(&line)?)
    }
}

/// In how many days, and at which second of that day.
fn wake_time(now: u32, alarm: u32) -> (u32, u32) {
    let wait = (alarm + DAY_LENGTH - now) % DAY_LENGTH;
    let wake = if wait >= DAY_LENGTH - JUST_PASSED { now } else { now + wait };
    (wake / DAY_LENGTH, wake % DAY_LENGTH)
}

#[cfg(test)]
mod tests {
    #[test]
    fn an_alarm_after_midnight_is_tomorrow_s_and_one_just_passed_is_not() {
        let wakes = [(100, 700), (86_000, 200), (700, 699)].map(|(now, alarm)| super::wake_time(now, alarm));
        assert_eq!(wakes, [(0, 700), (1, 200), (0, 700)]);
    }
}
