//! Android's constants, under Android's keys, and the profiles that give them values.

use std::time::Duration;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profile {
    #[default]
    Android14,
    Android7,
    Eager,
    Adaptive,
}

impl Profile {
    pub fn timing(self) -> Timing {
        match self {
            Self::Android14 => Timing::ANDROID_14,
            Self::Android7 => Timing {
                light_after_inactive_to: minutes(5),
                light_pre_idle_to: minutes(10),
                light_idle_to_initial_flex: Duration::ZERO,
                light_max_idle_to_flex: Duration::ZERO,
                motion_inactive_to_flex: Duration::ZERO,
                flex_time_short: Duration::ZERO,
                // It has one step, from active to idle.
                elapsed_threshold_working_set: hours(48),
                screen_threshold_working_set: hours(12),
                elapsed_threshold_frequent: hours(48),
                screen_threshold_frequent: hours(12),
                screen_threshold_rare: hours(12),
                screen_threshold_restricted: hours(366 * 24),
                ..Timing::ANDROID_14
            },
            Self::Eager => Timing {
                light_after_inactive_to: seconds(30),
                inactive_to: seconds(30),
                idle_after_inactive_to: seconds(30),
                motion_inactive_to: minutes(1),
                min_time_to_alarm: minutes(10),
                ..Timing::ANDROID_14
            },
            // Its windows watch what apps do, so they need less of a minimum.
            Self::Adaptive => Timing {
                min_light_maintenance_time: seconds(2),
                min_deep_maintenance_time: seconds(5),
                ..Self::Eager.timing()
            },
        }
    }
}

/// The value of one constant.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Value {
    Duration(Duration),
    Number(f64),
    Switch(bool),
}

/// One constant, for reading and setting it by its key.
#[derive(Debug)]
pub struct Constant {
    pub key: &'static str,
    pub get: fn(&Timing) -> Value,
    /// Does nothing with a value of another kind than `get` gives.
    pub set: fn(&mut Timing, Value),
}

type Number = f64;
type Switch = bool;

macro_rules! constants {
    ($($key:ident: $kind:ident = $android_14:expr,)*) => {
        #[derive(Clone, Debug, PartialEq)]
        pub struct Timing {
            $(pub $key: $kind,)*
        }

        impl Timing {
            const ANDROID_14: Self = Self { $($key: $android_14,)* };

            pub const CONSTANTS: &[Constant] = &[$(Constant {
                key: stringify!($key),
                get: |timing| Value::$kind(timing.$key),
                set: |timing, value| {
                    if let Value::$kind(value) = value {
                        timing.$key = value;
                    }
                },
            },)*];
        }
    };
}

constants! {
    light_after_inactive_to: Duration = minutes(4),
    light_pre_idle_to: Duration = Duration::ZERO,
    light_idle_to: Duration = minutes(5),
    light_idle_factor: Number = 2.0,
    light_max_idle_to: Duration = minutes(15),
    light_idle_increase_linearly: Switch = false,
    light_idle_linear_increase_factor_ms: Duration = minutes(5),
    light_idle_flex_linear_increase_factor_ms: Duration = minutes(1),
    light_idle_to_initial_flex: Duration = minutes(1),
    light_max_idle_to_flex: Duration = minutes(15),
    light_idle_maintenance_min_budget: Duration = minutes(1),
    light_idle_maintenance_max_budget: Duration = minutes(5),
    min_light_maintenance_time: Duration = seconds(5),
    min_deep_maintenance_time: Duration = seconds(30),
    inactive_to: Duration = minutes(30),
    idle_after_inactive_to: Duration = minutes(30),
    sensing_to: Duration = minutes(4),
    locating_to: Duration = seconds(30),
    location_accuracy: Number = 20.0,
    motion_inactive_to: Duration = minutes(10),
    motion_inactive_to_flex: Duration = minutes(1),
    flex_time_short: Duration = minutes(1),
    quick_doze_delay_to: Duration = minutes(1),
    idle_pending_to: Duration = minutes(5),
    max_idle_pending_to: Duration = minutes(10),
    idle_pending_factor: Number = 2.0,
    idle_to: Duration = minutes(60),
    max_idle_to: Duration = minutes(6 * 60),
    idle_factor: Number = 2.0,
    min_time_to_alarm: Duration = minutes(60),
    max_temp_app_allowlist_duration_ms: Duration = minutes(5),
    mms_temp_app_allowlist_duration_ms: Duration = minutes(1),
    sms_temp_app_allowlist_duration_ms: Duration = seconds(20),
    notification_allowlist_duration_ms: Duration = seconds(30),
    // Android's is on. Here a lit screen ends idle, locked or not.
    wait_for_unlock: Switch = false,
    use_window_alarms: Switch = true,
    use_mode_manager: Switch = false,
    pre_idle_factor_long: Number = 1.67,
    pre_idle_factor_short: Number = 0.33,
    elapsed_threshold_working_set: Duration = hours(12),
    screen_threshold_working_set: Duration = Duration::ZERO,
    elapsed_threshold_frequent: Duration = hours(24),
    screen_threshold_frequent: Duration = hours(1),
    elapsed_threshold_rare: Duration = hours(48),
    screen_threshold_rare: Duration = hours(2),
    elapsed_threshold_restricted: Duration = hours(8 * 24),
    screen_threshold_restricted: Duration = hours(6),
    // Android 7's. Later releases have no daily parole.
    parole_interval: Duration = hours(24),
    parole_duration: Duration = minutes(10),
}

impl Timing {
    /// Finds a constant by its key in any release of Android.
    pub fn constant(key: &str) -> Option<&'static Constant> {
        let key = match key {
            "max_temp_app_whitelist_duration" => "max_temp_app_allowlist_duration_ms",
            "mms_temp_app_whitelist_duration" => "mms_temp_app_allowlist_duration_ms",
            "sms_temp_app_whitelist_duration" => "sms_temp_app_allowlist_duration_ms",
            "notification_whitelist_duration" => "notification_allowlist_duration_ms",
            "idle_duration2" => "screen_threshold_rare",
            "wallclock_threshold" => "elapsed_threshold_rare",
            current => current,
        };
        Self::CONSTANTS.iter().find(|constant| constant.key == key)
    }
}

/// `length` times `factor`, but at most `limit`.
pub(crate) fn grown(length: Duration, factor: f64, limit: Duration) -> Duration {
    Duration::try_from_secs_f64(length.as_secs_f64() * factor.max(0.0)).map_or(limit, |next| next.min(limit))
}

const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

const fn minutes(count: u64) -> Duration {
    seconds(60 * count)
}

const fn hours(count: u64) -> Duration {
    minutes(60 * count)
}
