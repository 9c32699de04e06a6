//! What the session helper and the agent tell each other. It is no interface for other programs, but
//! either may be the older one after an upgrade.

use serde::{Deserialize, Serialize};

use super::Chosen;

/// Each report takes the place of the last.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Report {
    /// The one whose automatic suspend the helper can hold off, by the name of its process.
    pub power_manager: Option<String>,
    /// The process that holds one logind inhibitor for all of `inhibitors`.
    pub session_manager: Option<i32>,
    pub inhibitors: Vec<Inhibitor>,
    pub clocks: Vec<Clock>,
}

impl Report {
    pub fn apps(&self) -> impl Iterator<Item = &String> {
        self.inhibitors
            .iter()
            .map(|inhibitor| &inhibitor.app)
            .chain(self.clocks.iter().map(|clock| &clock.app))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Inhibitor {
    pub app: String,
    /// The name that it gives itself.
    pub who: String,
}

/// Its times are in milliseconds, and count from 1970.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Clock {
    pub app: String,
    pub alarms: Vec<Alarm>,
    pub running: bool,
    pub counts_down: bool,
    pub last_rang_ms: Option<u64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Alarm {
    pub at_ms: u64,
    pub length_ms: u64,
}

/// The default is what holds with no agent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Orders {
    /// The screen has gone dark, and the user has not come back.
    pub unattended: bool,
    pub hold_off_suspend: bool,
    pub darken: bool,
    pub light: bool,
    pub start_clock: bool,
    /// Why the next alarm will not wake the device, for the user.
    pub alarm_problem: Option<String>,
    pub user_is_present: bool,
    pub dozing: bool,
    pub prompts: Vec<Prompt>,
}

/// An app asks for an exemption.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Prompt {
    /// An application id.
    pub app: String,
    pub choice: Chosen,
    pub reason: String,
    /// What a yes takes.
    pub to_grant: Vec<Chosen>,
}
