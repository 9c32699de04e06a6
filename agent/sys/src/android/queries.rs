//! What the agent asks Android. None of it changes or resets anything.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_policy::{DeepState, LightState};

use super::dumps::{self, AlarmClocks, Audio, Counters, Doze, HeldLock, Wakeup};
use super::{DEEP_STATES, LIGHT_STATES, Shell};

/// Up to here a UID is on top, has a foreground service, or is bound by something that matters. It never turns
/// idle then, so a push would give no event.
const LAST_FOREGROUND_STATE: i32 = 7;
/// Android 14.
pub const FIRST_WITH_WAKEUPS: u32 = 34;

impl Shell {
    /// Whether the user can use the screen. An always-on display does not count.
    pub fn is_interactive(&self) -> anyhow::Result<bool> {
        self.is(&["deviceidle", "get", "screen"])
    }

    pub fn doze_states(&self) -> anyhow::Result<(DeepState, LightState)> {
        let deep = |name: &str| DEEP_STATES.into_iter().find(|state| state.name() == name);
        let light = |name: &str| LIGHT_STATES.into_iter().flatten().find(|state| state.name() == name);
        Ok((
            self.ask(&["deviceidle", "get", "deep"], deep)?,
            self.ask(&["deviceidle", "get", "light"], light)?,
        ))
    }

    pub fn doze(&self) -> anyhow::Result<Doze> {
        self.dumpsys(&["deviceidle"], dumps::doze)
    }

    /// By app id, with the time that is left.
    pub fn temporary_grants(&self) -> anyhow::Result<BTreeMap<u32, Duration>> {
        self.ask(&["deviceidle", "tempwhitelist"], dumps::temporary_grants)
    }

    pub fn is_in_foreground(&self, uid: u32) -> anyhow::Result<bool> {
        let state = |answer: &str| answer.split_once(" (")?.0.parse::<i32>().ok();
        Ok(self.ask(&["activity", "get-uid-state", &uid.to_string()], state)? <= LAST_FOREGROUND_STATE)
    }

    pub fn alarm_clocks(&self) -> anyhow::Result<AlarmClocks> {
        self.dumpsys(&["alarm"], dumps::alarm_clocks)
    }

    /// Whether a call is under way, and the UIDs that play sound or cast it.
    pub fn call_and_players(&self) -> anyhow::Result<(bool, BTreeSet<u32>)> {
        let Audio { in_call, mut players } = self.dumpsys(&["audio"], dumps::audio)?;
        players.extend(self.dumpsys(&["media_session"], dumps::playing_sessions)?);
        // Android 11 does not print the audio mode.
        Ok((in_call.map_or_else(|| self.dumpsys(&["telecom"], dumps::has_call), Ok)?, players))
    }

    /// Naming a package leaves the history out. `--checkin` would consume an older period.
    pub fn counters(&self) -> anyhow::Result<Counters> {
        self.dumpsys(&["batterystats", "-c", "android"], dumps::counters)
    }

    pub fn wakeups(&self) -> anyhow::Result<Vec<Wakeup>> {
        self.dumpsys(&["batterystats", "--wakeups"], dumps::wakeups)
    }

    pub fn held_locks(&self) -> anyhow::Result<Vec<HeldLock>> {
        self.dumpsys(&["power"], dumps::held_locks)
    }

    /// Whether the firewall has the chain that a root shell may use.
    pub fn has_chain_3(&self) -> bool {
        self.is_chain_3_on().is_ok()
    }

    pub(super) fn is_chain_3_on(&self) -> anyhow::Result<bool> {
        self.ask(&["connectivity", "get-chain3-enabled"], |answer| match answer {
            "chain:enabled" => Some(true),
            "chain:disabled" => Some(false),
            _ => None,
        })
    }

    /// With this flag, restricting an app parks nothing, and moves it to a bucket that cannot be taken back.
    pub fn parks_restricted_alarms(&self) -> anyhow::Result<bool> {
        let flag = "bg_auto_restricted_bucket_on_bg_restricted";
        Ok(self.cmd(&["device_config", "get", "activity_manager", flag])? != "true")
    }
}
