//! The order of things around a sleep, whether it is the agent's own or somebody else's.

use std::io;

use dozed_policy::{Event, Route, SleepEvent};
use dozed_sys::kernel::clock;
use dozed_sys::logind;

use super::agent::Agent;
use super::watchdog::Watchdog;
use crate::enforce::suspend::{self, Ending};
use crate::sense::sleep_conditions;

impl Agent {
    pub fn handle_sleep(&mut self, event: suspend::Event, watchdog: &mut Watchdog) -> io::Result<()> {
        let ending = match event {
            suspend::Event::Timer => None,
            suspend::Event::Unblocked(count) => self.suspend(count, watchdog)?,
            suspend::Event::Logind(logind::Event::State(state)) => {
                self.sensors.inputs.heard_from_logind(state.as_ref().and_then(|state| state.hints));
                self.tell(Event::Sleep(SleepEvent::Lid(state.as_ref().map(|state| state.lid_closed))));
                self.sensors.logind = state;
                None
            }
            suspend::Event::Logind(logind::Event::Sleeping(delay)) => {
                watchdog.expect_sleep();
                self.suspender.logind_begins();
                // Whose sleep it is depends on who else suspends the device.
                self.sensors.read_sleep_conditions(&mut self.model);
                self.tell(Event::Sleep(SleepEvent::Announced));
                self.sensors.expect_sleep(&self.model, &self.enforcer);
                // logind goes on once the delay is dropped, and the wake timer has to be set by then.
                return self.update().map(|()| drop(delay));
            }
            suspend::Event::Logind(logind::Event::WillHibernate) => {
                self.tell(Event::Sleep(SleepEvent::WillHibernate));
                None
            }
            suspend::Event::Logind(logind::Event::Resumed) => {
                self.tell(Event::Sleep(SleepEvent::Ended));
                self.sensors.inputs.resumed();
                self.suspender.logind_resumed()
            }
            suspend::Event::Logind(logind::Event::Refused(cause)) => self.suspender.logind_refused(cause),
        };
        if let Some(ending) = ending {
            self.tell(Event::Sleep(ending.event));
            ending.log(self.model.policy.pacing().failures());
            self.log.forget_sleep();
        }
        self.update()
    }

    /// Looks at everything once more, sets the wake timer, and only then suspends.
    fn suspend(&mut self, count: io::Result<String>, watchdog: &mut Watchdog) -> io::Result<Option<Ending>> {
        self.sensors.expect_sleep(&self.model, &self.enforcer);
        self.sensors.mark_sleep_conditions_stale();
        if self.run_passes(|_| ()).suspend.is_err() || self.model.policy.prepare_sleep(clock::now()) {
            return Ok(None);
        }
        self.tell(Event::Sleep(SleepEvent::Attempting));
        let plan = self.model.policy.plan(clock::now());
        self.plan_sleep(&plan.sleep)?;
        let Ok(route) = plan.sleep.suspend else {
            self.tell(Event::Sleep(SleepEvent::Interrupted));
            return Ok(None);
        };
        let holder = |inhibitor| sleep_conditions::holder(inhibitor, &self.model.apps.units);
        let inhibitors = self.sensors.logind.iter().flat_map(|logind| &logind.inhibitors);
        let ignored = inhibitors.filter(|&inhibitor| {
            self.model.policy.relays_inhibitors(inhibitor.pid)
                || plan.restrictions.on(holder(inhibitor)).wakelocks_ignored
        });
        if route == Route::Kernel {
            watchdog.expect_sleep();
        }
        let ending = self.suspender.suspend(route, count, ignored.cloned().collect());
        if route == Route::Kernel
            && ending.as_ref().is_some_and(|ending| ending.event != SleepEvent::Interrupted)
        {
            self.sensors.inputs.resumed();
        }
        Ok(ending)
    }
}
