//! What crosses the socket: one line of JSON each way. Fields are only ever added.

mod choice;
pub mod client;
pub mod jobs;
pub mod relay;
mod results;
pub mod session;
pub mod standing;
pub mod subscription;
pub mod wording;

use std::fmt;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

pub use self::choice::Chosen;
pub use self::results::*;

pub const VERSION: u32 = 1;
pub const MAX_REQUEST_SIZE: usize = 4096;
/// On the system bus. The name is that of the interface too.
pub const BUS_NAME: &str = "org.dozed.Doze1";
pub const BUS_OBJECT: &str = "/org/dozed/Doze1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Machine {
    Deep,
    Light,
}

impl From<Machine> for dozed_policy::Machine {
    fn from(machine: Machine) -> Self {
        match machine {
            Machine::Deep => Self::Deep,
            Machine::Light => Self::Light,
        }
    }
}

impl Machine {
    pub fn name(self) -> &'static str {
        match self {
            Self::Deep => "deep",
            Self::Light => "light",
        }
    }
}

/// The lists that outlast a restart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum List {
    Image,
    ExceptIdle,
    User,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
pub enum Request {
    Status,
    /// No app means the device.
    Why {
        app: Option<String>,
    },
    Exemptions,
    Settings,
    ListContains {
        list: List,
        app: String,
    },
    Step {
        machine: Machine,
    },
    ForceIdle {
        machine: Machine,
    },
    ForceInactive,
    ForceActive,
    Unforce,
    Motion,
    /// Ends idle as input from the user would, forced or not.
    Release,
    /// No machine means both.
    SetEnabled {
        machine: Option<Machine>,
        enabled: bool,
    },
    ListAdd {
        list: List,
        app: String,
    },
    ListRemove {
        list: List,
        app: String,
    },
    ListReset {
        list: List,
    },
    Grant {
        app: String,
        duration_ms: u64,
    },
    Revoke {
        app: String,
    },
    OverrideBattery {
        unplugged: bool,
    },
    /// No value gives the decision back to the display.
    OverrideScreen {
        on: Option<bool>,
    },
    SetSetting {
        key: String,
        value: String,
    },
    /// Zero ends a pause.
    Pause {
        duration_ms: u64,
    },
    Choose {
        app: String,
        choice: Chosen,
    },
    /// The caller asks its user for an exemption.
    Ask {
        choice: Chosen,
        reason: String,
    },
    /// As `app`, for the caller's.
    OwnApp,
    /// No cursor means the newest page.
    History {
        before: Option<u64>,
    },
    Apps,
    App {
        app: String,
    },
    /// No bucket means that the app has just been used.
    SetBucket {
        app: String,
        bucket: Option<u8>,
    },
    Push {
        app: String,
        #[serde(default)]
        priority: Priority,
        /// The distributor that the caller speaks for.
        by: Option<String>,
    },
    ReportUse {
        app: String,
        #[serde(default)]
        kind: UseKind,
        by: Option<String>,
    },
    /// Moves the caller into a new cgroup of this application.
    Launch {
        app: String,
    },
    Job {
        /// Wait for a window although the caller is not managed.
        #[serde(default)]
        defer: bool,
    },
    Hold {
        duration_ms: Option<u64>,
    },
    Watch,
    /// As `watch`, with an event for each change in the status too.
    WatchStatus,
    Playing {
        apps: Vec<String>,
    },
    InFront {
        app: Option<String>,
    },
    Session(session::Report),
    /// The caller runs the sleep hooks, and says whether the last that it has finished were those before a sleep.
    SleepHooks {
        #[serde(default)]
        prepared: bool,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Priority {
    High,
    #[default]
    Normal,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum UseKind {
    #[default]
    Interaction,
    Activation,
    Notification,
    NotificationAction,
}

impl Request {
    pub fn only_reads(&self) -> bool {
        matches!(
            self,
            Self::Status
                | Self::Why { .. }
                | Self::Exemptions
                | Self::Settings
                | Self::ListContains { .. }
                | Self::History { .. }
                | Self::Apps
                | Self::App { .. }
                | Self::OwnApp
                | Self::Watch
                | Self::WatchStatus
        )
    }

    /// Whether it tells what the user does, which is for a login to say.
    pub fn is_a_report(&self) -> bool {
        matches!(
            self,
            Self::ReportUse { .. }
                | Self::Launch { .. }
                | Self::Playing { .. }
                | Self::InFront { .. }
                | Self::Session(_)
        )
    }

    /// Whether it holds until the connection closes.
    pub fn keeps_the_connection(&self) -> bool {
        self.wants_events() || matches!(self, Self::Playing { .. } | Self::InFront { .. })
    }

    /// Whether each change to the [`ClientState`] is sent afterwards.
    pub fn wants_events(&self) -> bool {
        matches!(
            self,
            Self::Job { .. }
                | Self::Hold { .. }
                | Self::Watch
                | Self::WatchStatus
                | Self::Session(_)
                | Self::SleepHooks { .. }
        )
    }

    pub fn encode(&self) -> String {
        let mut message = serde_json::json!(self);
        message["version"] = VERSION.into();
        format!("{message}\n")
    }

    pub fn decode(line: &[u8]) -> Result<Self, Refusal> {
        let bad =
            |cause: serde_json::Error| Refusal::new(code::BAD_REQUEST, format!("not a request: {cause}"));
        let message: Json = serde_json::from_slice(line).map_err(bad)?;
        if message.get("version") != Some(&VERSION.into()) {
            let fix =
                format!("this agent speaks version {VERSION}; send \"version\": {VERSION}, or upgrade dozed");
            return Err(Refusal::new(code::UNSUPPORTED_VERSION, fix));
        }
        Self::deserialize(message).map_err(bad)
    }
}

/// The values of [`Refusal::code`].
pub mod code {
    pub const BAD_REQUEST: &str = "bad-request";
    pub const UNSUPPORTED_VERSION: &str = "unsupported-version";
    pub const PERMISSION_DENIED: &str = "permission-denied";
    pub const UNKNOWN_APP: &str = "unknown-app";
    pub const CANNOT_FORCE: &str = "cannot-force";
    pub const BAD_SETTING: &str = "bad-setting";
    pub const STORAGE: &str = "storage";
    pub const LIMIT: &str = "limit";
    /// These two only for a relayed request.
    pub const NEEDS_ACTIVE_USER: &str = "needs-active-user";
    pub const NEEDS_ADMINISTRATOR: &str = "needs-administrator";
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    pub code: String,
    pub message: String,
}

impl Refusal {
    pub fn denied(cause: impl fmt::Display) -> Self {
        Self::new(code::PERMISSION_DENIED, format!("permission denied: {cause}"))
    }

    pub fn new(code: &str, message: impl Into<String>) -> Self {
        Self { code: code.into(), message: message.into() }
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Refusal {}

pub type Outcome = Result<Json, Refusal>;

#[derive(Debug, Serialize, Deserialize)]
pub struct Response {
    pub version: u32,
    #[serde(default, skip_serializing_if = "Json::is_null")]
    pub result: Json,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub error: Option<Refusal>,
}

impl From<Outcome> for Response {
    fn from(outcome: Outcome) -> Self {
        let error = outcome.as_ref().err().cloned();
        Self { version: VERSION, result: outcome.unwrap_or_default(), error }
    }
}
