//! What the agent answers. Fields are only ever added.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::{Chosen, Machine, session};

/// The result of a command that moves the machines.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct States {
    pub deep: String,
    pub light: String,
}

/// The result of `set-enabled`: the machines that it changed.
#[derive(Debug, Serialize, Deserialize)]
pub struct Switched {
    pub changed: Vec<Machine>,
}

/// The result of a command on one entry of a list.
#[derive(Debug, Serialize, Deserialize)]
pub struct Membership {
    pub was_listed: bool,
}

/// The result of `set-setting`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Written {
    pub file: String,
}

/// The result of `push`.
#[derive(Debug, Serialize, Deserialize)]
pub struct PushResult {
    /// Otherwise it waits for the window.
    pub granted: bool,
}

/// The result of `ask`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Answer {
    /// Null until the user has decided.
    pub granted: Option<bool>,
}

/// The result of a request that keeps the connection, and each `event` on it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientState {
    pub phase: String,
    #[serde(flatten)]
    pub states: States,
    /// What holds for the caller's own app.
    pub restricted: Vec<String>,
    pub may_work: bool,
    pub holding: bool,
    /// Only for the session helper.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub session: Option<session::Orders>,
    /// Only for the runner of the sleep hooks, from before a sleep until after it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub coming_sleep: Option<ComingSleep>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ComingSleep {
    /// When the agent must next be awake, on `CLOCK_BOOTTIME`.
    pub wake_at_ms: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AppInfo {
    pub app: String,
    pub managed: bool,
    /// Why it is managed, or is not.
    pub reason: String,
    pub running: bool,
    /// The paths of its cgroups.
    pub units: Vec<String>,
    pub exemptions: Vec<String>,
    /// What holds for it, and what the policy wants to.
    pub restricted: Vec<String>,
    #[serde(default)]
    pub would_restrict: Vec<String>,
    pub standby_bucket: u8,
    pub inactive: bool,
    pub on_parole: bool,
    /// Null from an agent that is older than its `dozectl`.
    #[serde(default)]
    pub choice: Option<Chosen>,
    /// Which of `choice` and `alarm-clock` no user can change.
    #[serde(default)]
    pub fixed: Vec<String>,
}

/// The result of `history`.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct HistoryPage {
    /// Lines as they are stored, oldest first.
    pub text: String,
    /// The cursor for the page before this one, if there is any.
    pub before: Option<u64>,
    /// Whether other users' apps are summed under no name.
    pub is_filtered: bool,
    /// Those that filtering has left out of `text`.
    pub damaged_lines: usize,
}

/// The result of `why`.
#[derive(Debug, Serialize, Deserialize)]
pub struct Why {
    /// Null for the device.
    pub app: Option<String>,
    pub summary: String,
    pub reasons: Vec<Explanation>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Explanation {
    /// A code that stays, while `text` may change.
    pub reason: String,
    pub text: String,
    /// From now.
    pub until_ms: Option<u64>,
    /// The command line that ends it.
    pub command: Option<String>,
}

pub type Settings = BTreeMap<String, Json>;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Status {
    pub mode: String,
    pub profile: String,
    /// `normal`, `light-idle`, `light-maint`, `deep-idle` or `deep-maint`.
    pub phase: String,
    pub forced: bool,
    /// Null unless Doze is paused.
    #[serde(default)]
    pub pause_ends_in_ms: Option<u64>,
    /// It changes whenever the settings or the allowlists do.
    #[serde(default)]
    pub revision: u64,
    pub deep: MachineStatus,
    pub light: MachineStatus,
    pub inputs: InputStatus,
    /// What holds for a managed app with no exemption: `network`, `alarms`, `wakelocks`, `cpu`.
    pub restricted: Vec<String>,
    /// Null from an agent that is older than its `dozectl`.
    pub enforcing: Option<bool>,
    /// As `restricted`, whether or not it is enforced.
    #[serde(default)]
    pub would_restrict: Vec<String>,
    /// Those that App Standby denies the network, or would.
    #[serde(default)]
    pub inactive_apps: Vec<String>,
    /// The apps that have a reach.
    #[serde(default)]
    pub reaches: Vec<ReachStatus>,
    /// Null unless a session helper is connected.
    #[serde(default)]
    pub desktop: Option<DesktopStatus>,
    /// Whether `dozectl sleep-hooks` is connected.
    #[serde(default)]
    pub runs_sleep_hooks: bool,
    /// Null on any other system.
    #[serde(default)]
    pub android: Option<AndroidStatus>,
    /// The last changes of phase, oldest first.
    pub history: Vec<PhaseChange>,
    /// What needs the operator's attention, each with its fix.
    pub notices: Vec<String>,
    #[serde(flatten)]
    pub enforcement: Enforcement,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AndroidStatus {
    /// One of the constants below.
    pub event_log: String,
}

impl AndroidStatus {
    pub const LOG_WORKS: &str = "works";
    pub const LOG_UNTRIED: &str = "untried";
    pub const LOG_SILENT: &str = "silent";
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct DesktopStatus {
    /// The one whose automatic suspend the helper can hold off.
    pub power_manager: Option<String>,
    /// Whether the agent's sleeps go unannounced, so that the desktop lights no screen after them.
    pub wakes_dark: bool,
    /// The clocks whose alarms the helper reads.
    pub clocks: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReachStatus {
    pub app: String,
    pub reach_ms: u64,
    pub in_turn: bool,
    /// Null while the app is in reach. Zero while a turn waits for the network.
    pub next_turn_in_ms: Option<u64>,
    /// Counted since the agent started.
    pub turns: u64,
    pub longest_out_of_reach_ms: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MachineStatus {
    pub state: String,
    pub enabled: bool,
    pub next_step_in_ms: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct InputStatus {
    /// `on` or `off`.
    pub screen: String,
    /// The file or command that decided.
    pub screen_source: String,
    pub screen_locked: bool,
    /// `battery` or `external`.
    pub power: String,
    pub power_source: String,
    pub battery_percent: Option<u8>,
    pub network: bool,
    pub network_source: String,
    pub quick_doze: bool,
    /// `sensor`, `stationary` or `none`.
    pub motion: String,
    /// The sensor, or why there is none.
    pub motion_source: String,
    pub alarm_clock_in_ms: Option<u64>,
    /// The same, without the system's timers that only may be for a clock.
    #[serde(default)]
    pub known_alarm_clock_in_ms: Option<u64>,
    /// Why an alarm that a session helper knows of will not wake the device.
    #[serde(default)]
    pub alarm_clock_problem: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PhaseChange {
    pub phase: String,
    pub ago_ms: u64,
}

/// What the kernel side can do and has done.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Enforcement {
    pub mechanisms: Vec<Mechanism>,
    pub apps: Vec<AppStatus>,
    /// Why the agent does not suspend the device, in words that may change.
    pub awake_because: Option<String>,
    /// Held, with no known owner, and so honoured.
    pub unattributed_wakelocks: Vec<String>,
    /// What holds an idle device awake in the kernel.
    #[serde(default)]
    pub wake_sources: Vec<WakeSource>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct WakeSource {
    pub name: String,
    /// Null unless one app is known to own it, and the reader may know which.
    pub app: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Mechanism {
    pub job: String,
    /// How the job is done. Null if it is not.
    pub using: Option<String>,
    /// What is missing and how to get it.
    pub problem: Option<String>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AppStatus {
    pub app: String,
    /// Counted since the agent started.
    pub denied_calls: u64,
    pub denied_packets_out: u64,
    pub denied_packets_in: u64,
    pub denied_wakelocks: u64,
    /// Waiting now.
    pub held_alarms: u64,
    pub ignored_wakelocks: u64,
    pub frozen: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Exemption {
    pub app: String,
    pub uid: u32,
    /// One of [`dozed_policy::ExemptionKind::NAMES`], or a kind that a later agent knows.
    pub kind: String,
    /// A file, or who or what gave it.
    pub source: String,
    pub ends_in_ms: Option<u64>,
}
