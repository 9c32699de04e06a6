//! All that the policy knows, and the order in which its parts advance.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::alarms::ExemptAlarms;
use crate::service::Service;
use crate::standby::Conditions;
use crate::suspend::Sleep;
use crate::time::Timer;
use crate::{
    AlarmClass, AppId, AppNumbers, AppRule, Apps, Awake, BootTime, CLOCK_LEAD, Controller, Deadlines,
    DeepState, Grant, LightState, Machine, Mandate, Pacing, Phase, Platform, Route, SHORTEST_SLEEP, Standby,
    SuspendMethod, Timing, Work,
};

/// After any change, call [`Self::advance`], then read the restrictions and the deadlines.
#[derive(Clone, Debug)]
pub struct Policy {
    pub controller: Controller,
    pub pacing: Pacing,
    pub standby: Standby,
    pub work: Work,
    /// From ringing or dialling to hanging up.
    pub in_call: bool,
    /// Since a resume, a modem cannot yet tell of the call that may have caused it.
    pub awaits_modem: bool,
    /// Whether idle freezes apps at all.
    pub freezes: bool,
    /// The platform sees to alarms, wakelocks and freezing itself.
    pub blocks_network_only: bool,
    /// Whether the motion sensor is being read.
    pub sampling: bool,
    /// Whether the profile is `adaptive`, which differs in more than its timing.
    pub adaptive: bool,
    pub app_numbers: AppNumbers,
    pub mandate: Mandate,
    pub platform: Platform,
    pub(crate) service: Service,
    pub(crate) sleep: Sleep,
    apps: Apps,
    grants: BTreeMap<AppId, Grant>,
    pub(crate) alarms: BTreeMap<AppId, ExemptAlarms>,
}

impl Policy {
    pub fn new(timing: Timing) -> Self {
        Self {
            controller: Controller::new(timing),
            pacing: Pacing::default(),
            standby: Standby::default(),
            work: Work::default(),
            in_call: false,
            awaits_modem: false,
            freezes: true,
            blocks_network_only: false,
            sampling: false,
            adaptive: false,
            app_numbers: AppNumbers::default(),
            mandate: Mandate::default(),
            platform: Platform::default(),
            service: Service::default(),
            sleep: Sleep::default(),
            apps: Apps::new(),
            grants: BTreeMap::new(),
            alarms: BTreeMap::new(),
        }
    }

    pub fn apps(&self) -> &Apps {
        &self.apps
    }

    pub fn set_apps(&mut self, apps: Apps) {
        self.alarms.retain(|app, alarms| apps.get(app).is_some_and(|rule| rule.alarms == alarms.class));
        for (&app, rule) in apps.iter().filter(|(_, rule)| rule.alarms != AlarmClass::Deferred) {
            self.alarms.entry(app).or_insert_with(|| ExemptAlarms::new(rule.alarms));
        }
        self.apps = apps;
        self.find_alarm_clock();
    }

    /// The apps whose next alarm the policy has to be told.
    pub fn tracked_apps(&self) -> impl Iterator<Item = AppId> {
        self.alarms.keys().copied().chain(self.standby.rationed())
    }

    /// When an app's earliest pending alarm is due, or was due if it is being held.
    pub fn set_next_alarm(&mut self, app: AppId, due: Option<BootTime>) {
        self.standby.set_next_alarm(app, due);
        if let Some(alarms) = self.alarms.get_mut(&app) {
            alarms.next = due;
            self.find_alarm_clock();
        }
    }

    fn find_alarm_clock(&mut self) {
        let clocks = self.alarms.values().filter(|alarms| alarms.class == AlarmClass::Clock);
        self.controller.set_alarm_clock(clocks.filter_map(|alarms| alarms.next).min());
    }

    pub fn grants(&self) -> &BTreeMap<AppId, Grant> {
        &self.grants
    }

    /// Puts an app on the temporary allowlist. A second grant never adds to the first, nor cuts it short.
    pub fn grant(&mut self, app: AppId, length: Duration, reason: &str, now: BootTime) {
        let until = now + length.min(self.controller.timing().max_temp_app_allowlist_duration_ms);
        let until = self.grants.get(&app).map_or(until, |first| first.until.max(until));
        self.grants.insert(app, Grant { until, reason: reason.to_owned() });
    }

    pub fn revoke(&mut self, app: AppId) {
        self.grants.remove(&app);
    }

    /// Does all that is due. An early call is harmless.
    pub fn advance(&mut self, now: BootTime) {
        self.controller.set_serving(self.is_serving());
        self.controller.advance(now);
        // Frozen apps and held alarms cannot wait for a network as Android's apps do.
        let awaits_network = self.controller.light() == LightState::WaitingForNetwork;
        if self.adaptive && awaits_network && self.controller.link_wait_ends().is_none() {
            self.controller.step(Machine::Light, now);
        }
        self.grants.retain(|_, grant| grant.until > now);
        self.work.foreground.retain(|_, end| end.is_none_or(|end| end > now));
        self.work.foreground.keys().for_each(|&app| self.standby.worked(app, now));
        self.advance_standby(now);
        self.advance_work(now);
        // The end of the last job may have closed a window.
        self.advance_standby(now);
        let defers = self.defers();
        for alarms in self.alarms.values_mut() {
            alarms.advance(defers, now);
        }
        // An alarm clock that has rung must not keep the device out of deep idle.
        for alarms in self.alarms.values_mut().filter(|alarms| alarms.class == AlarmClass::Clock) {
            alarms.next = alarms.next.filter(|&due| due > now);
        }
        self.find_alarm_clock();
        self.advance_service(now);
        self.controller.set_serving(self.is_serving());
    }

    fn advance_standby(&mut self, now: BootTime) {
        let (phase, inputs) = (self.controller.phase(), self.controller.inputs());
        let conditions = Conditions {
            dozing: phase != Phase::Normal,
            defers: self.defers(),
            lit: inputs.screen_on,
            charging: inputs.charging,
        };
        self.standby.advance(conditions, self.controller.timing(), now);
    }

    pub fn deadlines(&self) -> Deadlines {
        let grants = self.grants.values().map(|grant| Timer::lazy(grant.until));
        let alarms = self.alarms.values().flat_map(|alarms| alarms.timers(self.defers()));
        self.controller
            .timers()
            .chain(grants)
            .chain(alarms)
            .chain(self.standby.timers())
            .chain(self.work_timers())
            .chain(self.service_timers())
            .collect()
    }

    /// When the device must be awake for the next alarm clock, even out of a sleep that the user asked for.
    pub fn alarm_clock_wake(&self, now: BootTime) -> Option<BootTime> {
        self.controller.inputs().alarm_clock.map(|alarm| alarm - CLOCK_LEAD).filter(|&wake| wake > now)
    }

    /// What keeps the device awake, whatever the platform.
    pub fn objection_to_sleep(&self, now: BootTime) -> Option<Awake> {
        let has_time = self.alarms.iter().filter(|(_, alarms)| alarms.has_time()).map(|(&app, _)| app);
        let step_is_near =
            self.deadlines().wake.is_none_or(|wake| wake <= now + SHORTEST_SLEEP + Duration::from_secs(1));
        (self.controller.inputs().screen_on.then_some(Awake::ScreenOn))
            .or((!self.controller.phase().is_idle()).then_some(Awake::NotIdle))
            .or(self.in_call.then_some(Awake::Call))
            .or(self.ringing().map(Awake::AlarmClock))
            .or(self.awaits_modem.then_some(Awake::ModemReturning))
            .or(self.work_objects_to_sleep())
            .or(self.service_objects_to_sleep())
            .or(has_time.chain(self.grants.keys().copied()).next().map(Awake::Working))
            .or(self.pacing.objection(now))
            .or(self.is_sensing().then_some(Awake::Sensing))
            .or(step_is_near.then_some(Awake::StepIsNear))
    }

    /// How to suspend the device now, or why not. Kernel wakelocks are the kernel's to honour.
    pub fn may_suspend(
        &self,
        method: SuspendMethod,
        platform: &Platform,
        now: BootTime,
    ) -> Result<Route, Awake> {
        let route = platform.route(method)?;
        let push_needs_packets =
            self.apps.values().any(|rule| rule.is_push_client() && rule.own_reach().is_none());
        let lasting = platform.objection(method, self.controller.phase(), push_needs_packets);
        lasting.or(self.objection_to_sleep(now)).map_or(Ok(route), Err)
    }

    /// Whether some app is to be reachable between windows.
    pub fn expects_messages(&self) -> bool {
        !self.reaches().is_empty() || self.apps.values().any(AppRule::is_push_client)
    }

    /// Whether a window is open, or some app has a grant, a turn or the time of an alarm.
    pub fn apps_have_time(&self) -> bool {
        let phase = self.controller.phase();
        let has_time = self.alarms.values().any(ExemptAlarms::has_time) || !self.grants.is_empty();
        phase.is_window()
            || (phase.is_idle()
                && (has_time || self.work_objects_to_sleep().or(self.service_objects_to_sleep()).is_some()))
    }

    pub fn is_sensing(&self) -> bool {
        self.sampling || self.controller.deep() == DeepState::Locating
    }

    /// The app whose alarm clock is ringing.
    pub fn ringing(&self) -> Option<AppId> {
        self.rings().map(|(app, _)| app).next()
    }

    /// Every clock that rings or is about to, with the time of its alarm.
    pub fn rings(&self) -> impl Iterator<Item = (AppId, BootTime)> {
        self.alarms.iter().filter_map(|(&app, alarms)| Some((app, alarms.ring()?)))
    }

    /// Goes on with a ring that an earlier agent began. Doing so again changes nothing.
    pub fn resume_ring(&mut self, app: AppId, due: BootTime) {
        self.alarms.entry(app).and_modify(|alarms| alarms.resume_ring(due));
    }
}
