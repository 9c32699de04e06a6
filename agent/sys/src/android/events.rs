//! Android's event log, which tells of Doze's steps as they happen, and wakes nothing.

use std::io::{self, BufRead, BufReader};
use std::process::{Child, Stdio};

use dozed_policy::{DeepState, LightState};
use tokio::sync::mpsc;

use super::{DEEP_STATES, LIGHT_STATES, Shell};

const TAGS: [&str; 7] = [
    "device_idle",
    "device_idle_light",
    "power_screen_state",
    "am_uid_active",
    "am_uid_idle",
    "am_uid_stopped",
    "boot_progress_ams_ready",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogEvent {
    Deep(DeepState),
    Light(LightState),
    /// Whether it is interactive.
    Screen(bool),
    /// The UID has come to the foreground, or has been given a temporary grant.
    UidActive(u32),
    UidIdle(u32),
    /// system_server has started, and has forgotten what it does not store.
    SystemStarted,
}

/// The lines of `-v epoch` and of `-v threadtime` both have `PRIORITY TAG: VALUE` after the numbers.
pub fn parse(line: &str) -> Option<LogEvent> {
    let (head, value) = line.split_once(": ")?;
    let first = value.trim().trim_matches(['[', ']']).split(',').next()?.parse::<u32>().ok();
    let place = first.map(|number| number as usize);
    Some(match head.split_whitespace().last()? {
        "device_idle" => LogEvent::Deep(*DEEP_STATES.get(place?)?),
        "device_idle_light" => LogEvent::Light((*LIGHT_STATES.get(place?)?)?),
        "power_screen_state" => LogEvent::Screen(first? == 1),
        "am_uid_active" => LogEvent::UidActive(first?),
        "am_uid_idle" | "am_uid_stopped" => LogEvent::UidIdle(first?),
        "boot_progress_ams_ready" => LogEvent::SystemStarted,
        _ => return None,
    })
}

/// One long-lived `logcat`.
pub struct EventLog {
    logcat: Child,
    /// It closes when `logcat` has ended.
    pub events: mpsc::Receiver<LogEvent>,
}

impl EventLog {
    pub fn follow(shell: &Shell) -> io::Result<Self> {
        let mut command = shell.command("logcat");
        command.args(["-b", "events", "-T", "1", "-v", "epoch", "-s"]).args(TAGS);
        let mut logcat = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let (output, (sender, events)) = (logcat.stdout.take(), mpsc::channel(256));
        let log = Self { logcat, events };
        std::thread::Builder::new().name("dozed-logcat".into()).spawn(move || {
            let lines = output.into_iter().flat_map(|output| BufReader::new(output).split(b'\n'));
            let mut events =
                lines.map_while(Result::ok).filter_map(|it| parse(&String::from_utf8_lossy(&it)));
            events.try_for_each(|event| sender.blocking_send(event))
        })?;
        Ok(log)
    }
}

impl Drop for EventLog {
    fn drop(&mut self) {
        let _ = self.logcat.kill().and_then(|()| self.logcat.wait());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LINES: [(&str, Option<LogEvent>); 9] = [
        ("  1767225600.120   900   931 I device_idle: [5,s:alarm]", Some(LogEvent::Deep(DeepState::Idle))),
        ("1767225600.120 900 931 I device_idle_light: [7,deep]", Some(LogEvent::Light(LightState::Override))),
        ("01-01 00:00:00.120  1000 900 931 I power_screen_state: [1,0,0,0,88]", Some(LogEvent::Screen(true))),
        ("1767225600.120 900 931 I am_uid_active: 1010123\r", Some(LogEvent::UidActive(1_010_123))),
        ("1767225600.120 900 931 I am_uid_stopped: 10123", Some(LogEvent::UidIdle(10123))),
        ("1767225600.120 900 931 I device_idle: [9,later]", None),
        ("1767225600.120 900 931 I device_idle_light: [2,none]", None),
        ("1767225600.120 900 931 I am_crash: [I device_idle: 5]", None),
        ("--------- beginning of events", None),
    ];

    #[test]
    fn each_line_is_its_event_or_none() {
        LINES.iter().for_each(|&(line, event)| assert_eq!(parse(line), event, "{line}"));
    }

    #[test]
    fn fuzzed_events() {
        crate::fuzz::text(&[LINES[0].0, LINES[1].0, LINES[3].0], |line| parse(line).is_some());
    }
}
