//! The agent's parts, and the order in which they work: sense, decide, enforce.

use std::io;
use std::time::Duration;

use dozed_policy::{Awake, Event, Phase, Plan, SleepPlan};
use dozed_sys::kernel::clock;

use super::log::Log;
use crate::control::{AndroidFacts, Facts, Snapshot};
use crate::enforce::android::AndroidSettings;
use crate::enforce::scans::Scans;
use crate::enforce::suspend::Suspender;
use crate::enforce::{Enforcer, Wanted};
use crate::features;
use crate::guardian::Guardian;
use crate::history::View;
use crate::model::Model;
use crate::recorder::{Recorder, Sources};
use crate::sense::connections::Checked;
use crate::sense::reports::Reports;
use crate::sense::{Findings, Rescan, Sensors};

/// Between two passes, while requests come in.
const LONGEST_GAP: Duration = Duration::from_millis(20);
/// What these leave over has a timer, or waits for the next event.
const MOST_FOLLOW_UPS: usize = 6;

pub struct Agent {
    pub sensors: Sensors,
    pub model: Model,
    pub enforcer: Enforcer,
    pub suspender: Suspender,
    scans: Scans,
    pub android: Option<AndroidSettings>,
    /// There is none without privileges.
    guardian: Option<Guardian>,
    pub recorder: Recorder,
    /// Why the device has stayed awake since the last pass. With no reason, only a wakelock has kept it.
    awake: Option<Awake>,
    /// On the monotonic clock.
    last_pass: Duration,
    pub log: Log,
}

impl Agent {
    /// Only the agent that `has_lock` changes anything that would outlive it.
    pub fn start(model: Model, has_lock: bool) -> io::Result<Self> {
        let (paths, suspender) = (&model.paths, Suspender::start()?);
        let (enforcer, reports) = Enforcer::start(paths);
        Ok(Self {
            sensors: Sensors::start(&model, reports, suspender.can_wake()),
            scans: Scans::start(paths.scans()),
            android: (paths.platform.has_android_services && has_lock)
                .then(|| AndroidSettings::new(paths.clone())),
            guardian: has_lock.then(|| Guardian::new(enforcer.journaled.shared_maps)).transpose()?,
            recorder: Recorder::start(paths),
            awake: Some(Awake::NotIdle),
            last_pass: Duration::ZERO,
            log: Log::default(),
            enforcer,
            suspender,
            model,
        })
    }

    /// How long the agent may wait, awake, before it must look again of its own accord.
    pub fn longest_wait(&self) -> Duration {
        self.sensors.next_round().saturating_sub(clock::monotonic())
    }

    /// Requests that never stop leave the event loop no turn to hear of the screen.
    pub fn is_behind(&self) -> bool {
        self.longest_wait().is_zero() || clock::monotonic() >= self.last_pass + LONGEST_GAP
    }

    pub fn has_lost_guardian(&mut self) -> bool {
        self.guardian.as_mut().is_some_and(Guardian::has_ended)
    }

    pub fn tell(&mut self, event: Event) {
        self.model.policy.handle(event, clock::now());
    }

    /// Brings the kernel up to date with all that has happened.
    pub fn update(&mut self) -> io::Result<()> {
        self.update_with(|_| ())
    }

    /// The same with a `request`, which is carried out once the policy knows of the rest.
    pub fn update_with(&mut self, request: impl FnOnce(&mut Self)) -> io::Result<()> {
        let plan = self.run_passes(request);
        self.plan_sleep(&plan)?;
        if plan.suspend.is_ok() {
            self.suspender.wait_for_kernel();
        }
        Ok(())
    }

    /// Each pass senses, decides and enforces once. Most events take one, and the order of the others
    /// guards against races. Gives the plan for sleep, which is left to the caller.
    pub fn run_passes(&mut self, request: impl FnOnce(&mut Self)) -> SleepPlan {
        let has_guardian = self.guardian.as_mut().is_some_and(Guardian::reassure);
        self.tell(Event::Guardian(has_guardian));
        let changes = self.sensors.read_inputs(&mut self.model);
        if self.model.policy.controller().phase() == Phase::Normal && self.enforcer.phase() != Phase::Normal {
            // The user is waiting, and the scans below take as long as apps make them.
            self.pass(Findings::default());
        }

        // A new login or alarm clock must be known before the plan that would restrict it.
        let findings = self.sensors.read_apps(&mut self.model, changes, &self.enforcer, self.suspender.wake);
        findings.paged.into_iter().for_each(|app| self.recorder.paged(app));
        request(self);
        self.pass(findings);

        // Some things show only once the restrictions hold: a frozen app's alarms, or a probe's answer.
        for _ in 0..MOST_FOLLOW_UPS {
            let Some(findings) =
                self.sensors.read_results(&mut self.model, &self.enforcer, self.suspender.wake)
            else {
                break;
            };
            self.pass(findings);
        }

        // What is slow comes last, where it keeps no app waiting.
        self.sensors.read_what_sleep_needs(&mut self.model);
        self.log.note_states(&self.model);
        self.model.store(false, clock::now());
        self.record(Recorder::after_enforcing);
        self.export_metrics();
        let is_working = self.android.as_ref().is_some_and(AndroidSettings::is_working);
        self.tell(Event::Commanding(is_working || self.recorder.is_reading_counters()));
        self.last_pass = clock::monotonic();
        self.model.policy.sleep_plan(clock::now())
    }

    fn pass(&mut self, mut findings: Findings) {
        self.model.advance(clock::now());
        self.sensors.read_what_the_state_needs(&mut self.model, &self.enforcer, &mut findings);
        let plan = self.model.policy.plan(clock::now());
        self.enforce(&plan, findings);
    }

    fn enforce(&mut self, plan: &Plan, findings: Findings) {
        // A probe must get out before the restrictions change again.
        for Checked { actions, open } in &findings.connections {
            self.enforcer.carry_out(actions, open);
        }
        let was_resting = self.enforcer.applied().is_resting;
        self.restrict(Wanted::of(plan, &self.model.apps.units), findings.rescan);
        if findings.has_stalled_connect {
            self.enforcer.end_blocked_connects();
        }
        if plan.is_resting && !was_resting {
            self.sensors.reports.iter_mut().for_each(Reports::make_room_for_counts);
        }
        self.scans.apply(plan.pauses_scans, plan.partial_scan);
        if let Some((android, inputs)) = self.android.as_mut().zip(self.sensors.inputs.android()) {
            android.apply(&self.model, plan, inputs.generations());
        }
    }

    fn restrict(&mut self, wanted: Wanted, rescan: Rescan) {
        self.record(|recorder, sources| recorder.before_enforcing(sources, &wanted));
        self.enforcer.apply(wanted, rescan, &mut self.sensors.holders);
    }

    /// Setting the wake timer lets go of the wakelock that its expiry holds, so this comes after the last pass.
    pub fn plan_sleep(&mut self, plan: &SleepPlan) -> io::Result<()> {
        self.suspender.apply(plan)?;
        self.recorder.wake_timer = plan.wake;
        self.awake = plan.suspend.clone().err();
        self.log.note_sleep(&self.model, plan);
        Ok(())
    }

    /// Lets every app go.
    pub fn stop(&mut self) {
        self.restrict(
            Wanted { units: self.model.apps.units.clone(), ..Wanted::default() },
            Rescan::Everything,
        );
        self.model.advance(clock::now());
        self.model.store(true, clock::now());
        let is_undone = self.sensors.inputs.stop()
            & self.scans.stop()
            & self.android.as_mut().filter(|_| features::ANDROID).is_none_or(AndroidSettings::stop);
        // Otherwise the guardian has one more try.
        if self.enforcer.journaled.journal.entries.changes() == 0 && is_undone {
            self.guardian.iter_mut().for_each(Guardian::dismiss);
        }
        self.record(|recorder, sources| {
            recorder.measure(sources);
            recorder.stop(sources);
        });
    }

    pub fn record(&mut self, work: impl FnOnce(&mut Recorder, &mut Sources)) {
        let Self { model, enforcer, sensors, awake, recorder, .. } = self;
        work(
            recorder,
            &mut Sources { model, enforcer, reports: sensors.reports.as_mut(), awake: awake.as_ref() },
        );
    }

    fn export_metrics(&mut self) {
        if self.recorder.metrics_are_due(&self.model) {
            let facts = self.facts_with_counts();
            let status = Snapshot::new(&self.model, &facts, View::Everything, clock::now()).status();
            self.recorder.export_metrics(&self.model, &status);
        }
    }

    /// All but each app's counts, which are slow to read.
    pub fn facts(&self) -> Facts {
        let problems = (self.recorder.problems().into_iter())
            .chain(self.enforcer.faults().iter().cloned())
            .chain(self.android.iter().flat_map(AndroidSettings::problems))
            .chain(self.sensors.inputs.android().into_iter().flat_map(|it| it.problems(&self.model.policy)));
        Facts {
            readings: self.sensors.inputs.readings().clone(),
            enforcement: self.enforcer.summary(&self.model),
            shortfall: self.enforcer.shortfall(),
            problems: problems.collect(),
            android: self.android_facts(),
            ..Facts::default()
        }
    }

    pub fn android_facts(&self) -> Option<AndroidFacts> {
        let (inputs, meter) = self.sensors.inputs.android().zip(self.recorder.packages())?;
        Some(AndroidFacts {
            following: inputs.following(),
            in_force: self.android.as_ref()?.in_force(&self.model, &self.model.policy.plan(clock::now())),
            usage: meter.totals.clone(),
            held_locks: meter.watch.held_locks.clone(),
        })
    }

    /// Whether Android has yet to answer, or to take a change.
    pub fn awaits_android(&self) -> bool {
        self.recorder.is_reading_counters()
            || self.model.policy.is_surveying()
            || self.android.as_ref().is_some_and(AndroidSettings::is_working)
    }

    pub fn facts_with_counts(&mut self) -> Facts {
        let mut facts = self.facts();
        let Sensors { reports, holders, .. } = &mut self.sensors;
        facts.enforcement.apps = self.enforcer.counts(&self.model, reports.as_ref(), holders);
        facts
    }
}
