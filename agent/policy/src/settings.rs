//! What the operator has set, and what the platform leaves to the agent.

use std::time::Duration;

use dozed_common::UidRange;

use crate::{AlarmSettings, PushSettings, SaverSettings, SuspendMethod, Timing};

/// The settings that are no single app's.
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub timing: Timing,
    /// The `adaptive` profile differs in more than its timing.
    pub adaptive: bool,
    /// Decide, and restrict nothing.
    pub observes: bool,
    /// The device is declared never to move.
    pub is_stationary: bool,
    pub quick_doze: SaverSettings,
    pub freezes: bool,
    pub standby: bool,
    pub alarms: AlarmSettings,
    pub push: PushSettings,
    pub hold_limit: Duration,
    pub pauses_scans: bool,
    /// Whether to force the platform's own Doze into deep idle.
    pub forces_platform_idle: bool,
    /// How soon after the screen goes off that Doze should begin.
    pub doze_after: Option<Duration>,
    pub suspend: SuspendMethod,
    /// The operator wants the agent to be the one that suspends.
    pub takes_over: bool,
    /// Whether a window may break a sleep that the user asked for.
    pub wakes_user_sleep: bool,
    pub max_sleep: Option<Duration>,
    /// The watchdog is declared to stop counting in sleep.
    pub watchdog_pauses: bool,
    /// Something other than an RTC is declared to wake the device.
    pub assumes_wakeup: bool,
    /// `None` leaves it to the policy.
    pub wakes_for_cron: Option<bool>,
}

/// The agent's share of the work on this kind of system.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scope {
    /// The UIDs that are apps without being named.
    pub app_uids: UidRange,
    /// Calls or the network depend on these, so they are never restricted.
    pub vital_uids: &'static [u32],
    /// The platform's own, by name. It sees to suspend, alarms, wakelocks, freezing, scans and dead
    /// connections, so the agent only blocks the network, and uses the platform's controls.
    pub power_manager: Option<&'static str>,
}
