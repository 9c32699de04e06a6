//! Freezes an app that keeps retrying what it is refused, which costs more than its traffic would.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{AlarmClass, AppId, Phase, Policy};

/// Refusals in each second awake. An app that backs off stays far below.
const MOST_EACH_SECOND: u64 = 20;
/// A burst is no spin.
const LEAST_SPAN: Duration = Duration::from_secs(5);

#[derive(Clone, Debug, Default)]
pub(crate) struct Spinning {
    /// They stay so until the phase ends.
    pub apps: BTreeSet<AppId>,
    phase: Phase,
    /// The counts at the last look, and how long the device had been awake by then.
    mark: Option<(BTreeMap<AppId, u64>, Duration)>,
}

impl Policy {
    /// `awake` is how long the device has been awake since boot.
    pub fn wants_denials(&self, awake: Duration) -> bool {
        let is_due = self.spinning.mark.as_ref().is_none_or(|&(_, marked)| awake >= marked + LEAST_SPAN);
        is_due && self.controller.phase().is_idle() && !self.defers() && self.settings.freezes
    }

    /// How many calls and packets each app has been refused so far. Call [`Self::advance`] after this.
    pub fn observe_denials(&mut self, denials: BTreeMap<AppId, u64>, awake: Duration) {
        if let Some((before, marked)) = self.spinning.mark.take() {
            let most = MOST_EACH_SECOND.saturating_mul(awake.saturating_sub(marked).as_secs());
            let spins =
                |(app, count): &(&AppId, &u64)| count.saturating_sub(*before.get(app).unwrap_or(&0)) > most;
            for (&app, _) in denials.iter().filter(spins) {
                // Any other has alarms that must not wait.
                if self.rule_of(app).alarms == AlarmClass::Deferred {
                    self.needs_app_scan |= self.spinning.apps.insert(app);
                }
            }
        }
        self.spinning.mark = Some((denials, awake));
    }

    /// Whether some app may be frozen.
    pub fn freezes(&self) -> bool {
        self.defers() || !self.spinning.apps.is_empty()
    }

    pub(crate) fn advance_spinning(&mut self) {
        let phase = self.controller.phase();
        if self.spinning.phase != phase {
            self.spinning = Spinning { phase, ..Spinning::default() };
        }
    }
}
