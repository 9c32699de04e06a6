//! Living with a desktop: its power manager, and the screen that it lights at each resume.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::{
    AlarmProblem, AppId, BootTime, Client, FollowedClock, Machine, Phase, Policy, Prompt, Route,
    SHORTEST_SLEEP, SuspendMethod, TIME_TO_START_CLOCK,
};

/// A key press comes this much before the screen that it lights, at most.
const TIME_TO_LIGHT: Duration = Duration::from_secs(2);
/// GNOME lights the screen a second time 15 s after a resume, and for the window of a clock that is started.
const LIGHT_AFTER_RESUME: Duration = TIME_TO_START_CLOCK;

/// What the helper in a user's session reports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Desktop {
    /// The one whose automatic suspend it can hold off, by the name of its process. With one, it can darken the screen.
    pub power_manager: Option<String>,
    /// The process that holds one logind inhibitor for all the apps in `inhibitors`.
    pub session_manager: Option<i32>,
    /// The apps that inhibit suspend, each with the name that it gives.
    pub inhibitors: BTreeMap<AppId, String>,
    pub clocks: BTreeMap<AppId, FollowedClock>,
}

/// What that helper is to bring about.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DesktopPlan {
    /// The screen has gone dark, and the user has not come back.
    pub is_unattended: bool,
    pub holds_off_suspend: bool,
    pub darkens: bool,
    /// The screen is wanted. If it was darkened, the desktop may still take it to be lit.
    pub lights: bool,
    pub starts_clock: Option<AppId>,
    pub alarm_problem: Option<AlarmProblem>,
    /// The screen is lit and unlocked.
    pub user_is_present: bool,
    /// Doze holds apps back.
    pub is_dozing: bool,
    pub prompts: Vec<Prompt>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Attendance {
    /// When the screen was last seen dark, unless the user has come back since.
    dark: Option<BootTime>,
    /// When logind last announced a sleep, and the alarms that were set to end it.
    announced: (BootTime, Vec<BootTime>),
    /// Until when a lit screen is put down to the resume.
    pub lit_by_resume: Option<BootTime>,
}

impl Policy {
    pub fn desktops(&self) -> impl Iterator<Item = &Desktop> {
        self.clients.desktops()
    }

    /// `None` unless the client is a session's helper.
    pub fn desktop_plan(&self, client: Client, now: BootTime) -> Option<DesktopPlan> {
        let desktop = self.clients.desktop_of(client)?;
        let controller = &self.controller;
        let will_idle = controller.enabled(Machine::Light) || controller.enabled(Machine::Deep);
        let will_suspend = self.is_enforcing()
            && will_idle
            && !controller.inputs().charging
            && self.conditions_that_count().usable_route(self.settings.suspend).is_ok();
        let is_unattended = self.attendance.dark.is_some();
        Some(DesktopPlan {
            is_unattended,
            // While the user is there, the desktop's settings are as they have made them.
            holds_off_suspend: is_unattended && (will_suspend || self.must_stay_awake().is_some()),
            darkens: self.attendance.lit_by_resume.is_some(),
            lights: self.is_touched_since_sleep()
                || (self.may_darken_until(now).is_some() && self.is_ringing(now)),
            starts_clock: self.clock_to_start(desktop, now),
            alarm_problem: self.alarm_problem(desktop, now),
            user_is_present: controller.inputs().screen_on && !controller.inputs().locked,
            is_dozing: self.is_enforcing() && controller.phase() != Phase::Normal,
            prompts: self.prompts_for(client.app.number).cloned().collect(),
        })
    }

    /// The power manager that a helper can hold off.
    pub fn held_power_manager(&self) -> Option<&str> {
        self.desktops().find_map(|desktop| desktop.power_manager.as_deref())
    }

    /// Whether the inhibitor of this process stands only for those that a helper reports.
    pub fn relays_inhibitors(&self, pid: i32) -> bool {
        self.desktops().any(|desktop| desktop.session_manager == Some(pid))
    }

    /// Whether the agent goes around logind once the session is locked. A desktop lights its screen when
    /// logind tells of a resume, but a modem's daemons need that notice.
    pub fn wakes_dark(&self) -> bool {
        let conditions = &self.sleep.conditions;
        self.settings.suspend == SuspendMethod::Auto
            && self.held_power_manager().is_some()
            && conditions.has_systemd
            && conditions.key_lights_screen
            && !(conditions.has_modem_device || self.sensed.has_seen_modem)
    }

    /// A session that is not locked may count on logind's notice to lock.
    pub(crate) fn darkest(&self, route: Route) -> Route {
        if route == Route::Logind && self.wakes_dark() && self.controller.inputs().locked {
            Route::Systemd
        } else {
            route
        }
    }

    pub(crate) fn expect_resume(&mut self, now: BootTime) {
        let wakes = [self.sleep_plan(now).wake, self.helped_clocks.next_due()];
        self.attendance.announced = (now, wakes.into_iter().flatten().collect());
    }

    /// They have not ended this sleep.
    pub(crate) fn forget_later_wakes(&mut self, now: BootTime) {
        self.attendance.announced.1.retain(|&wake| wake <= now + SHORTEST_SLEEP);
    }

    pub(crate) fn light_is_resume_s_until(&self, now: BootTime) -> Option<BootTime> {
        self.may_darken_until(now).filter(|_| !self.is_touched_since_sleep() && !self.is_ringing(now))
    }

    fn is_ringing(&self, now: BootTime) -> bool {
        self.sensed.in_call || self.rings().any(|(_, due)| due <= now)
    }

    /// Whether a screen that lights has to be noticed at once, to be darkened again.
    pub fn expects_light(&self, now: BootTime) -> bool {
        self.light_is_resume_s_until(now).is_some()
    }

    fn is_touched_since_sleep(&self) -> bool {
        self.sleep.last_touched > self.attendance.announced.0
    }

    /// Only a resume for an alarm counts, since a power key that wakes the device need not send an event.
    fn may_darken_until(&self, now: BootTime) -> Option<BootTime> {
        let may_darken = self.is_enforcing() && self.held_power_manager().is_some();
        // An RTC counts whole seconds.
        let span = |&wake: &BootTime| wake - SHORTEST_SLEEP..wake + SHORTEST_SLEEP + LIGHT_AFTER_RESUME;
        let spans = self.attendance.announced.1.iter().map(span);
        spans.filter(|span| may_darken && span.contains(&now)).map(|span| span.end).max()
    }

    /// A screen that a notification has lit does not bring the user back.
    pub(crate) fn advance_attendance(&mut self, now: BootTime) {
        let touched = self.sleep.last_touched;
        self.attendance.dark = match self.controller.inputs().screen_on {
            true => self.attendance.dark.filter(|&dark| touched + TIME_TO_LIGHT < dark),
            false => Some(now),
        };
    }
}
