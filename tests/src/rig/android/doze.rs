//! The stand-in's Doze: Android's two machines, with no more of their rules than the agent can tell.

use std::time::Duration;

use super::platform::Platform;
use crate::rig::{minutes, seconds};

pub const DEEP: [&str; 7] =
    ["ACTIVE", "INACTIVE", "IDLE_PENDING", "SENSING", "LOCATING", "IDLE", "IDLE_MAINTENANCE"];
pub const LIGHT: [&str; 8] =
    ["ACTIVE", "INACTIVE", "", "PRE_IDLE", "IDLE", "WAITING_FOR_NETWORK", "IDLE_MAINTENANCE", "OVERRIDE"];
pub const KEYS: [&str; 8] = [
    "light_after_inactive_to",
    "light_idle_to",
    "inactive_to",
    "idle_after_inactive_to",
    "motion_inactive_to",
    "min_time_to_alarm",
    "idle_to",
    "max_idle_to",
];

#[derive(Clone, Copy)]
pub struct Machine {
    pub state: &'static str,
    pub due: Option<Duration>,
    pub is_enabled: bool,
    spells: u32,
}

impl Machine {
    pub fn new(is_enabled: bool) -> Self {
        Self { state: "ACTIVE", due: None, is_enabled, spells: 0 }
    }
}

impl Platform {
    /// Android 11 reads the global setting, 12 to 14 read `device_config`, and later ones both.
    pub fn timing(&self, key: &str) -> Duration {
        let in_config = self.stored.config.get(&format!("device_idle/{key}")).filter(|_| self.sdk >= 31);
        let global = self.stored.constants.as_ref().filter(|_| !(31..=34).contains(&self.sdk));
        let global =
            global.and_then(|all| all.split(',').find_map(|it| it.strip_prefix(key)?.strip_prefix('=')));
        let set = global.or(in_config.map(String::as_str)).and_then(|value| value.parse().ok());
        set.map(Duration::from_millis).unwrap_or(match key {
            "inactive_to" | "idle_after_inactive_to" if self.sdk >= 35 => seconds(15),
            "inactive_to" | "idle_after_inactive_to" | "min_time_to_alarm" => minutes(30),
            "light_after_inactive_to" => minutes(4),
            "light_idle_to" => minutes(5),
            "motion_inactive_to" => minutes(10),
            "idle_to" => minutes(60),
            _ => minutes(360),
        })
    }

    pub fn phase(&self) -> &'static str {
        match (self.deep.state, self.light.state) {
            ("IDLE", _) => "deep-idle",
            ("IDLE_MAINTENANCE", _) => "deep-maint",
            (_, "IDLE") => "light-idle",
            (_, "IDLE_MAINTENANCE") => "light-maint",
            _ => "normal",
        }
    }

    fn enter_deep(&mut self, state: &'static str, length: Option<Duration>) {
        (self.deep.state, self.deep.due) = (state, length.map(|length| self.now + length));
        self.log("device_idle", &format!("[{},step]", DEEP.iter().position(|it| *it == state).unwrap_or(0)));
    }

    fn enter_light(&mut self, state: &'static str, length: Option<Duration>) {
        (self.light.state, self.light.due) = (state, length.map(|length| self.now + length));
        self.log(
            "device_idle_light",
            &format!("[{},step]", LIGHT.iter().position(|it| *it == state).unwrap_or(0)),
        );
    }

    /// Ends idle, and starts the countdown again if the phone is unused.
    pub fn restart_doze(&mut self) {
        self.enter_deep("ACTIVE", None);
        self.enter_light("ACTIVE", None);
        (self.deep.spells, self.light.spells) = (0, 0);
        if (self.is_forced || !self.is_interactive) && self.deep.is_enabled {
            self.enter_deep("INACTIVE", Some(self.timing("inactive_to")));
        }
        if (self.is_forced || !self.is_interactive) && self.light.is_enabled {
            self.enter_light("INACTIVE", Some(self.timing("light_after_inactive_to")));
        }
    }

    pub fn next_alarm_clock(&self) -> Option<Duration> {
        self.packages.iter().filter_map(|package| package.alarm_clock).min()
    }

    pub fn step_deep(&mut self) {
        if self.next_alarm_clock().is_some_and(|due| due < self.now + self.timing("min_time_to_alarm")) {
            return self.restart_doze();
        }
        match self.deep.state {
            "INACTIVE" => self.enter_deep("IDLE_PENDING", Some(self.timing("idle_after_inactive_to"))),
            "IDLE_PENDING" => self.enter_deep("SENSING", Some(seconds(5))),
            "SENSING" if self.moves && !self.is_forced => {
                self.enter_deep("INACTIVE", Some(self.timing("motion_inactive_to")))
            }
            "IDLE" => self.enter_deep("IDLE_MAINTENANCE", Some(seconds(30))),
            _ => {
                let length =
                    (self.timing("idle_to") * (1 << self.deep.spells.min(4))).min(self.timing("max_idle_to"));
                let until_clock =
                    self.next_alarm_clock().map(|due| due.saturating_sub(self.now + seconds(5)));
                self.deep.spells += 1;
                self.enter_deep("IDLE", Some(until_clock.unwrap_or(length).min(length)));
                (self.light.state, self.light.due) = ("OVERRIDE", None);
                if self.sdk >= 34 {
                    self.enter_light("OVERRIDE", None);
                }
            }
        }
    }

    pub fn step_light(&mut self) {
        if self.light.state == "IDLE" {
            return self.enter_light("IDLE_MAINTENANCE", Some(seconds(10)));
        }
        self.light.spells += 1;
        self.enter_light("IDLE", Some(self.timing("light_idle_to") * self.light.spells.min(3)));
    }

    pub fn force_idle(&mut self) -> Result<String, String> {
        if !self.deep.is_enabled {
            return Err("Unable to go deep idle; not enabled".into());
        }
        self.is_forced = true;
        if self.deep.state == "ACTIVE" {
            self.restart_doze();
        }
        while self.deep.state != "IDLE" {
            let before = self.deep.state;
            self.step_deep();
            if self.deep.state == before {
                self.is_forced = false;
                return Err(format!("Unable to go deep idle; stopped at {before}"));
            }
        }
        Ok("Now forced in to deep idle mode".into())
    }
}
