//! One pass of the agent: sense, decide, enforce.

use std::time::Duration;

use dozed_common::{Change, UidRange};
use dozed_policy::{BootTime, DeepState, Event, LightState, Phase, SleepEvent};
use dozed_sys::kernel::clock;
use dozed_sys::kernel::processes::Process;
use tracing::{info, warn};

use super::census::Census;
use super::exempt_alarms::ExemptAlarms;
use super::helped_clocks::{HelpedClocks, is_clock};
use super::requests::Throttle;
use super::senses::Senses;
use crate::enforce::android::Handover;
use crate::enforce::scans::Scans;
use crate::enforce::{self, Enforcer, Look, Wanted};
use crate::engine::{Engine, phase_name};
use crate::guardian::Guardian;
use crate::recorder::Recorder;
use crate::sense::activity::ActivityMeter;
use crate::sense::alarms::AlarmHolders;
use crate::sense::reports::{Changes, Reports};
use crate::sense::roles;

/// Between two passes, while requests come in.
const LONGEST_GAP: Duration = Duration::from_millis(20);

pub struct Agent {
    pub engine: Engine,
    pub reports: Option<Reports>,
    pub senses: Senses,
    pub helped_clocks: HelpedClocks,
    /// When the agent's wake timer fires.
    pub own_alarm: Option<BootTime>,
    pub(super) enforcer: Enforcer,
    pub(super) recorder: Recorder,
    pub(super) history_throttle: Throttle,
    /// On Android.
    pub(super) handover: Option<Handover>,
    scans: Scans,
    /// Without one, as without privileges, nothing is done that would outlive the agent.
    guardian: Option<Guardian>,
    app_uids: UidRange,
    pub(super) holders: AlarmHolders,
    pub(super) activity: ActivityMeter,
    exempt_alarms: ExemptAlarms,
    /// When the slow checks last ran, on the monotonic clock.
    last_round: Option<Duration>,
    last_pass: Duration,
    /// How long the device had slept since boot, at the last pass.
    slept: Duration,
    pub(super) census: Census,
    pub(super) status_throttle: Throttle,
    pub(super) census_throttle: Throttle,
    logged: Option<(DeepState, LightState)>,
    had_overflow: bool,
}

impl Agent {
    pub fn new(
        engine: Engine,
        senses: Senses,
        enforcer: Enforcer,
        scans: Scans,
        reports: Option<Reports>,
        guardian: Option<Guardian>,
        app_uids: UidRange,
    ) -> Self {
        Self {
            recorder: Recorder::start(engine.history_store()),
            history_throttle: Throttle::default(),
            engine,
            reports,
            enforcer,
            handover: None,
            scans,
            app_uids,
            holders: AlarmHolders::default(),
            guardian,
            exempt_alarms: ExemptAlarms::default(),
            helped_clocks: HelpedClocks::default(),
            activity: ActivityMeter::default(),
            own_alarm: None,
            senses,
            last_round: None,
            last_pass: Duration::ZERO,
            slept: clock::slept(),
            census: Census::new(),
            status_throttle: Throttle::default(),
            census_throttle: Throttle::default(),
            logged: None,
            had_overflow: false,
        }
    }

    pub fn applied(&self) -> &Wanted {
        self.enforcer.applied()
    }

    /// How long the agent may wait, awake, before it must look again of its own accord.
    pub fn patience(&self) -> Duration {
        (self.last_round.unwrap_or_default() + enforce::RENEWAL).saturating_sub(clock::monotonic())
    }

    /// Requests that never stop leave the event loop no turn to hear of the screen.
    pub fn is_behind(&self) -> bool {
        self.patience().is_zero() || clock::monotonic() >= self.last_pass + LONGEST_GAP
    }

    /// Has the next pass search for the alarms of which no event tells.
    pub fn expect_sleep(&mut self) {
        self.helped_clocks.mark_stale();
        if self.engine.policy.adaptive {
            self.activity.note_places();
        }
        if !self.enforcer.hears_alarms() {
            self.last_round = None;
        }
    }

    pub fn run_pass(&mut self) {
        let look = self.sense();
        self.enforce(look);
    }

    /// Lets every app go.
    pub fn stop(&mut self) {
        self.apply(Wanted { units: self.engine.units().clone(), ..Wanted::default() }, Look::Everywhere);
        self.engine.advance(clock::now());
        self.engine.store(true, clock::now());
        let is_returned =
            self.senses.stop() & self.scans.stop() & self.handover.as_mut().is_none_or(Handover::stop);
        // Otherwise the guardian has one more try.
        if self.enforcer.lasting.journal.entries.changes() == 0 && is_returned {
            self.guardian.iter_mut().for_each(Guardian::dismiss);
        }
        self.record(|recorder, scene| {
            recorder.measure(scene);
            recorder.stop(scene);
        });
    }

    /// Brings the policy up to date. Says where the enforcers should look.
    pub(super) fn sense(&mut self) -> Look {
        let changes = self.reports.as_mut().map(Reports::take).unwrap_or_default();
        if changes.any(Change::RESUMED) {
            self.senses.resumed();
            self.helped_clocks.resumed();
        }
        let slept = clock::slept();
        self.engine.policy.standby.slept(slept.saturating_sub(self.slept), clock::now());
        self.slept = self.slept.max(slept);
        self.senses.feed(&mut self.engine);
        if self.engine.policy.controller.phase() == Phase::Normal && self.enforcer.phase() != Phase::Normal {
            // The user is waiting, and the scans below take as long as apps make them.
            self.engine.advance(clock::now());
            self.apply_decisions(Look::Nowhere);
        }

        let round_due = self.last_round.is_none_or(|last| clock::monotonic() >= last + enforce::RENEWAL);
        let is_first = self.last_round.is_none();
        if round_due {
            self.last_round = Some(clock::monotonic());
            self.helped_clocks.mark_stale();
        }
        let restricts = self.engine.policy.controller.phase().is_idle()
            || self.applied().any(|verdict| !verdict.is_free());
        let must_search = !self.enforcer.hears_everything() || !self.enforcer.faults().is_empty();
        let unannounced = changes.incomplete || (round_due && must_search);
        // A service that has started by now may have turned out to have a watchdog.
        let reprieve_ends =
            restricts && self.engine.policy.work.reprieves.values().any(|&end| end <= clock::now());
        if is_first || reprieve_ends || changes.incomplete || (round_due && restricts) {
            self.census.take(&mut self.engine);
        } else if unannounced
            || changes.any(Change::CGROUP)
            || (round_due && self.census.must_tidy(&self.engine))
        {
            self.census.update(&mut self.engine);
        }
        if unannounced && !self.exempt_alarms.apps.is_empty() {
            self.holders.scan_all();
        }
        self.follow(&changes);
        self.count_traffic();
        if let Some(reports) = &self.reports {
            self.engine.policy.controller.handle(Event::Traffic(reports.last_traffic()), clock::now());
        }
        self.decide();
        if changes.alarms_lost || (round_due && !self.enforcer.hears_alarms()) {
            self.exempt_alarms.start_over(&self.enforcer.lasting);
        }
        match changes.processes() {
            _ if unannounced => Look::Everywhere,
            pids if round_due || !pids.is_empty() => Look::At(pids),
            _ => Look::Nowhere,
        }
    }

    fn follow(&mut self, changes: &Changes) {
        for process in changes.pids(Change::PROCESS).filter_map(Process::read) {
            if let Some(role) = roles::of_newcomer(&process) {
                self.engine.add_role(process.uid, role);
            }
            self.holders.add(process);
        }
        self.holders.scan(changes.pids(Change::ALARM_SET));

        let now = clock::now();
        for process in changes.pids(Change::AWAITED).filter_map(Process::read) {
            self.engine.let_run(self.engine.units().owner(&process), process.pid, now);
        }
        self.engine.forget_awaited(|pid| Process::read(pid).is_some(), now);
        self.own_alarm.take_if(|alarm| *alarm <= now);
        if changes.any(Change::ALARM_FIRED) {
            self.engine.policy.alarm_fired(now);
        }
        for &app in &changes.paged {
            self.recorder.paged(app);
            self.engine.policy.paged(app, now);
        }
    }

    fn decide(&mut self) {
        let next_alarms = self.exempt_alarms.next(
            self.reports.as_ref(),
            &mut self.holders,
            &self.enforcer.lasting,
            self.engine.units(),
        );
        let helped = self.helped_clocks.next(&mut self.engine, &mut self.holders, self.own_alarm);
        let now = clock::now();
        self.engine.policy.handle_sleep(SleepEvent::Attending(self.helped_clocks.attending_since()), now);
        // First with the alarms as they were known: one that has just fired is not pending any more.
        self.engine.advance(now);
        for &app in &self.exempt_alarms.apps {
            let helped = helped.filter(|_| is_clock(&self.engine, app));
            self.engine
                .policy
                .set_next_alarm(app, next_alarms.get(&app).copied().into_iter().chain(helped).min());
        }
        self.engine.advance(now);
    }

    pub(super) fn enforce(&mut self, look: Look) {
        let phase = self.engine.restrictions().phase;
        if phase.is_idle() && phase != self.enforcer.phase() {
            self.census.take(&mut self.engine);
            self.engine.advance(clock::now());
        }
        self.count_connections();
        let was_frozen = !self.enforcer.lasting.frozen().is_empty();
        let guarded = self.apply_decisions(look);
        self.follow_overflow();

        let tracked = &self.enforcer.applied().tracked;
        let newly_tracked = *tracked != self.exempt_alarms.apps;
        if newly_tracked {
            self.exempt_alarms.follow(
                tracked.clone(),
                self.engine.units(),
                self.reports.as_ref(),
                &mut self.holders,
                self.own_alarm,
            );
        }
        // Both can bring an alarm to light that is older than the agent.
        if newly_tracked || (!was_frozen && !self.enforcer.lasting.frozen().is_empty()) {
            self.decide();
            self.apply_decisions(Look::Nowhere);
        }
        if self.look_when_asked() {
            self.engine.advance(clock::now());
            self.count_connections();
            self.apply_decisions(Look::Nowhere);
        }
        self.scans.pause(guarded && self.engine.pauses_scans());
        if let Some(handover) = &mut self.handover {
            handover.apply(self.engine.android_settings(), guarded);
        }
        self.senses.follow(&mut self.engine);
        self.log_states();
        self.engine.store(false, clock::now());
        self.finish_recording();
        self.last_pass = clock::monotonic();
    }

    /// Says whether a guardian runs.
    fn apply_decisions(&mut self, look: Look) -> bool {
        let guarded = self.guardian.as_mut().is_some_and(Guardian::reassure);
        let was_resting = self.applied().is_resting;
        self.apply(self.wanted(guarded), look);
        let overflow = self.enforcer.verdicts_overflow();
        if std::mem::replace(&mut self.engine.verdicts_overflow, overflow) != overflow {
            self.apply(self.wanted(guarded), Look::Everywhere);
        }
        if !was_resting && self.applied().is_resting {
            self.reports.iter_mut().for_each(Reports::make_room_for_counts);
        }
        guarded
    }

    fn apply(&mut self, wanted: Wanted, look: Look) {
        self.record(|recorder, scene| recorder.before_enforcing(scene, &wanted));
        self.enforcer.apply(wanted, look, &mut self.holders);
    }

    fn wanted(&self, guarded: bool) -> Wanted {
        let policy = &self.engine.policy;
        Wanted {
            restrictions: if self.engine.enforcing() {
                policy.enforceable_restrictions(guarded)
            } else {
                Default::default()
            },
            observed: (!self.engine.enforcing()).then(|| policy.restrictions()),
            is_resting: self.engine.recorded_state().is_resting(),
            app_uids: self.app_uids,
            unmanaged: policy.apps().iter().filter(|(_, rule)| !rule.managed).map(|(&app, _)| app).collect(),
            tracked: policy.tracked_apps().collect(),
            units: self.engine.units().clone(),
        }
    }

    fn follow_overflow(&mut self) {
        let notice = self.engine.overflow_notice();
        match (std::mem::replace(&mut self.had_overflow, notice.is_some()), notice) {
            (false, Some(notice)) => warn!("{notice}"),
            // A clock's alarms may have gone untracked meanwhile.
            (true, None) => self.exempt_alarms.start_over(&self.enforcer.lasting),
            _ => {}
        }
    }

    fn log_states(&mut self) {
        let controller = &self.engine.policy.controller;
        let (deep, light) = (controller.deep(), controller.light());
        if self.logged.replace((deep, light)) != Some((deep, light)) {
            let observed = controller.phase() != Phase::Normal && !self.engine.enforcing();
            let note = if observed { ", not enforced" } else { "" };
            let (deep, light, state) = (deep.name(), light.name(), phase_name(controller.phase()));
            let enforcing = self.engine.enforcing();
            info!(state, deep, light, enforcing, "deep {deep}, light {light} ({state}{note})");
        }
    }
}
