//! Shows the policy the alarms that the agent would find.

use dozed_policy::{AlarmClass, AppId, ClockSigns, ForeignAlarm, Policy, SystemAlarms};

use super::alarms::Alarms;
use super::script::{Ms, Timer, instant};

pub struct Tracking {
    /// Each `clock`, `exact` and `while-idle` app, with its timers.
    exempt: Vec<(AppId, Vec<usize>)>,
    /// The system's timers, which may have been armed for a clock.
    helpers: Vec<usize>,
    /// When the first of those comes due.
    next_helper: Option<Ms>,
}

impl Tracking {
    pub fn new(timers: &[Timer], ids: &[AppId], policy: &Policy) -> Self {
        let select = |wanted: &dyn Fn(&Timer) -> bool| -> Vec<usize> {
            (0..timers.len()).filter(|&timer| wanted(&timers[timer])).collect()
        };
        let exempt = policy.apps().iter().filter(|(_, rule)| rule.alarms != AlarmClass::Deferred);
        Self {
            exempt: exempt.map(|(&app, _)| (app, select(&|timer| ids[timer.app] == app))).collect(),
            helpers: select(&|timer| timer.is_timerfd && !policy.is_managed(ids[timer.app])),
            next_helper: policy.has_clock().then_some(0),
        }
    }

    /// Says whether there was anything to tell.
    pub fn tell(&mut self, policy: &mut Policy, alarms: &Alarms, now: Ms) -> bool {
        if self.exempt.is_empty() {
            return false;
        }
        if self.next_helper.is_some_and(|due| due <= now) {
            let pending = self.helpers.iter().filter_map(|&timer| Some((timer, alarms.wanted(timer)?)));
            self.next_helper = pending.clone().map(|(_, due)| due).min();
            let alarm =
                |(timer, due): (usize, Ms)| ForeignAlarm { armer: timer.to_string(), due: instant(due) };
            let seen = SystemAlarms { pending: pending.map(alarm).collect(), ..SystemAlarms::default() };
            policy.observe_system_alarms(seen, instant(now));
        }
        policy.observe_clock_signs(ClockSigns::default(), instant(now));
        let first =
            |timers: &[usize]| timers.iter().filter_map(|&timer| alarms.wanted(timer)).min().map(instant);
        policy.observe_alarms(self.exempt.iter().map(|(app, timers)| (*app, first(timers))), instant(now));
        true
    }
}
