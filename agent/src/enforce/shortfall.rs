//! Which restrictions the enforcers cannot bring about.

use dozed_policy::Verdict;

use super::Enforcer;
use crate::protocol::jobs::{BLOCK_NETWORK, DEFER_ALARMS, FREEZE, REFUSE_WAKELOCKS};

/// The default is none.
#[derive(Clone, Copy, Debug, Default)]
pub struct Shortfall {
    /// For want of a mechanism.
    pub cannot_block: bool,
    pub cannot_move_alarms: bool,
    pub cannot_refuse_wakelocks: bool,
    pub cannot_freeze: bool,
    /// The kernel has not taken the last verdicts, or the program that goes by them.
    pub verdicts_failed: bool,
    /// No new change is made that would have to be undone. The earlier ones stand.
    pub undo_log_failed: bool,
    /// What has been left out because of that.
    pub skipped: Skipped,
}

/// The kinds of change that were due for some app, and were not made.
#[derive(Clone, Copy, Debug, Default)]
pub struct Skipped {
    pub freeze: bool,
    pub alarm_move: bool,
    pub wakelock_release: bool,
}

impl Shortfall {
    /// The part of `wanted` that holds for all the apps that it is meant for.
    pub fn leaves(self, wanted: Verdict) -> Verdict {
        self.leaves_app(wanted, !self.skipped.freeze)
    }

    /// The same for one app, whose cgroups have been read.
    pub fn leaves_app(self, wanted: Verdict, is_frozen: bool) -> Verdict {
        let frozen = wanted.frozen && is_frozen && !self.cannot_freeze;
        let moves_alarms = !self.cannot_move_alarms && !self.skipped.alarm_move;
        Verdict {
            network_blocked: wanted.network_blocked && !self.cannot_block && !self.verdicts_failed,
            alarms: wanted.alarms.filter(|_| frozen || moves_alarms),
            wakelocks_ignored: wanted.wakelocks_ignored
                && !self.cannot_refuse_wakelocks
                && !self.skipped.wakelock_release,
            frozen,
        }
    }
}

impl Enforcer {
    pub fn shortfall(&self) -> Shortfall {
        let lacks =
            |job| self.mechanisms.iter().any(|mechanism| mechanism.job == job && mechanism.using.is_none());
        let undo_log_failed = self.journaled.journal.last_write_failed && !self.faults.is_empty();
        Shortfall {
            cannot_block: lacks(BLOCK_NETWORK),
            cannot_move_alarms: lacks(DEFER_ALARMS),
            cannot_refuse_wakelocks: lacks(REFUSE_WAKELOCKS),
            cannot_freeze: lacks(FREEZE),
            verdicts_failed: self.verdicts_failed,
            undo_log_failed,
            skipped: if undo_log_failed { self.journaled.skipped } else { Skipped::default() },
        }
    }
}
