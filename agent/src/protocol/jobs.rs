//! The jobs that `status` names, and what is lost without each.

use super::Mechanism;

pub const BLOCK_NETWORK: &str = "block-network";
pub const ATTRIBUTE_ALARMS: &str = "attribute-alarms";
pub const CATCH_PROCESSES: &str = "catch-processes";
pub const DEFER_ALARMS: &str = "defer-alarms";
pub const FREEZE: &str = "freeze";
pub const FIND_WAITS: &str = "find-waits";
pub const REFUSE_WAKELOCKS: &str = "refuse-wakelocks";
pub const PAUSE_SCANS: &str = "pause-scans";

/// What is lost where a job lacks its first choice.
pub fn loss(mechanism: &Mechanism) -> Option<&'static str> {
    Some(match mechanism.job.as_str() {
        BLOCK_NETWORK if mechanism.using.is_some() => "a blocked app sends nothing, but still receives",
        BLOCK_NETWORK => "apps use the network in idle as at any other time",
        "refuse-connections" if mechanism.using.is_some() => {
            "a blocked app is not told that the network is unreachable, and may give up for good"
        }
        "refuse-connections" => "a blocked app's connection times out, and does not fail at once",
        "close-connections" => {
            "in deep idle TCP connections stay open and stall, so a peer's retries may wake the device"
        }
        ATTRIBUTE_ALARMS => {
            "alarms are found up to 30 s late, only a timerfd's has a known app, and none is in the report"
        }
        DEFER_ALARMS => "the timerfd alarms of apps wake the device in deep idle",
        FREEZE => "apps run on in deep idle, and only their timerfd alarms are deferred",
        FIND_WAITS => {
            "a program that waits for a frozen app may wait until the next window; \
             `dozectl config set freeze.enabled false` avoids that"
        }
        CATCH_PROCESSES => "a process that takes on an app's UID in deep idle may run for up to 30 s",
        "find-units" => "a new application is found up to 30 s late",
        "thaw-to-stop" => {
            "a frozen app takes SIGTERM only when its service manager, or the next window, thaws it"
        }
        "attribute-wakelocks" => {
            "named wakelocks are honoured, and a new EPOLLWAKEUP is found up to 30 s late"
        }
        REFUSE_WAKELOCKS if mechanism.using.is_some() => {
            "an app's wakelock holds the device awake for a moment"
        }
        REFUSE_WAKELOCKS => "an app's wakelock can hold the device awake in deep idle",
        PAUSE_SCANS => "Wi-Fi goes on scanning in deep idle",
        _ => return None,
    })
}
