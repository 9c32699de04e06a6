//! Writes down what happens. It works only in passes that the agent makes anyway, and sets no timer.

mod buffer;
mod kernel_events;
mod meters;
mod names;
mod packages;
mod resume;
mod state;
#[cfg(test)]
mod tests;
mod totals;

use std::collections::BTreeMap;
use std::time::Duration;

use buffer::RecordBuffer;
use dozed_policy::{AppId, Awake, BootTime};
use dozed_sys::kernel::clock;
use meters::Meters;
use names::Names;
use packages::PackageMeter;
use resume::Resume;
use state::{grants_in_force, reason_for_being_awake, recorded_state};
use tokio::sync::oneshot;
use totals::SliceTotals;

use crate::enforce::{Enforcer, Wanted};
use crate::history::{self, Event, MIB, Record, State, Store, View, Writer};
use crate::metrics::Exporter;
use crate::model::Model;
use crate::paths::Paths;
use crate::protocol::{Outcome, Status};
use crate::sense::ROUND;
use crate::sense::android::counters::CounterWatch;
use crate::sense::reports::Reports;
use crate::words::millis;

/// A batch is written in the first pass after this long, or once it has this many records.
const BATCH_TIME: Duration = Duration::from_secs(15 * 60);
const BATCH_RECORDS: usize = 512;
const BATCH_SPACING: Duration = Duration::from_secs(10);
/// With a disk that hangs, more than this are dropped.
const MOST_WAITING: usize = 16 * BATCH_RECORDS;
/// Motion or input that follows sooner than this is not recorded again.
const ACTIVITY_SPACING: Duration = Duration::from_secs(30);
const LAST_WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// All that the recorder looks at.
pub struct Sources<'a> {
    pub model: &'a Model,
    pub enforcer: &'a Enforcer,
    pub reports: Option<&'a mut Reports>,
    /// Why the agent has not suspended the device. With no reason, only a wakelock has kept it awake.
    pub awake: Option<&'a Awake>,
}

pub struct Recorder {
    writer: Writer,
    exporter: Exporter,
    buffer: RecordBuffer,
    totals: SliceTotals,
    meters: Meters,
    /// Only on Android.
    packages: Option<PackageMeter>,
    names: Names,
    state: Option<State>,
    /// Those whose cause may still come to light.
    resumes: Vec<Resume>,
    /// When the agent's timer is set to wake the device.
    pub wake_timer: Option<BootTime>,
    /// The first app for which a packet has come with a resume, since the last pass.
    page: Option<AppId>,
    /// By app and reason, with when each began.
    grants: BTreeMap<(AppId, String), BootTime>,
    /// The controller's counts of motion and of input, and when one was last recorded.
    motion_and_input: ([u64; 2], Option<BootTime>),
    missed_alarms: u64,
    /// Up to here, time has been put down to a sleep or to a reason for being awake.
    accounted: BootTime,
    /// How long the monotonic clock had stood still, at the last pass.
    clocks_apart: Duration,
    wakelocks_read: BootTime,
    batch_began: BootTime,
}

impl Recorder {
    pub fn start(paths: &Paths) -> Self {
        let now = clock::now();
        let counters = paths.platform.has_android_services.then(|| CounterWatch::new(paths.android_shell()));
        let mut recorder = Self {
            writer: Writer::start(Store::at(paths.history())),
            exporter: Exporter::default(),
            buffer: RecordBuffer::default(),
            totals: SliceTotals::from(now),
            meters: Meters::default(),
            packages: counters.map(PackageMeter::new),
            names: Names::default(),
            state: None,
            resumes: Vec::new(),
            wake_timer: None,
            page: None,
            grants: BTreeMap::new(),
            motion_and_input: ([0; 2], None),
            missed_alarms: 0,
            accounted: now,
            clocks_apart: clock::slept(),
            wakelocks_read: now,
            batch_began: now,
        };
        recorder.meters.read_failures(&mut recorder.totals);
        recorder.note(now, Event::Started);
        recorder
    }

    pub fn problems(&self) -> Vec<String> {
        let of_counters = self.packages().and_then(|meter| meter.watch.problem.clone());
        self.writer.problem().into_iter().chain(self.exporter.problem()).chain(of_counters).collect()
    }

    pub fn metrics_are_due(&self, model: &Model) -> bool {
        self.exporter.is_due(model.config().metrics_file.as_deref())
    }

    pub fn export_metrics(&mut self, model: &Model, status: &Status) {
        let (now, file) = (clock::now(), model.config().metrics_file.as_deref());
        let wall = clock::wall_offset().saturating_add_unsigned(millis(now.since_boot()));
        self.writer.run(self.exporter.export(file, status, wall));
    }

    fn is_resting(&self) -> bool {
        self.state.as_ref().is_some_and(State::is_resting)
    }

    fn note(&mut self, at: BootTime, event: Event) {
        let record = Record { at: millis(at.since_boot()).cast_signed(), event };
        self.exporter.metrics.add(&record);
        self.buffer.note(at, record.event);
    }

    /// Takes stock of what happened under the restrictions in force, before they become `next`.
    pub fn before_enforcing(&mut self, sources: &mut Sources, next: &Wanted) {
        self.catch_up(sources);
        if next != sources.enforcer.applied() {
            self.meters.read_counts(sources, &mut self.totals);
        }
    }

    /// What is slow to read comes here, where it keeps no app waiting.
    pub fn after_enforcing(&mut self, sources: &mut Sources) {
        let (now, model) = (self.accounted, sources.model);
        self.settle_resumes(sources, now);
        let flood_ended = self.buffer.settle(size_limit(model).max(MIB), now);
        let state = recorded_state(model);
        let (was_resting, is_resting) = (self.is_resting(), state.is_resting());
        let changes_slice = |old: &State| old.phase != state.phase || old.observing != state.observing;
        let is_boundary = was_resting != is_resting || self.state.as_ref().is_some_and(changes_slice);
        let is_full = self.buffer.waiting() >= BATCH_RECORDS;
        let batch_is_due = now >= self.batch_began + if is_full { BATCH_SPACING } else { BATCH_TIME };
        // Another power manager may never leave the device awake until a resume is settled.
        let writes = (batch_is_due && self.resumes.is_empty()) || now >= self.batch_began + 2 * BATCH_TIME;
        self.follow_counters(model, &state, now);
        // The files are in order of time.
        let writes = writes && !self.is_reading_counters();
        self.exporter.is_stale |= is_boundary || writes;

        self.follow_grants(model, is_resting, now);
        self.meters.read_reaches(sources, &mut self.totals, now);
        self.meters.read_transfers(sources, &mut self.totals);
        if ((is_boundary || writes) && !self.buffer.is_flooded()) || flood_ended {
            if !is_boundary {
                self.meters.read_counts(sources, &mut self.totals);
            }
            self.end_slice(sources, now);
        } else if was_resting && now >= self.wakelocks_read + ROUND {
            self.read_wakelocks(sources, now);
        }
        if is_resting && !was_resting {
            // What was used meanwhile is no part of the rest.
            self.meters.read_processes(sources, &mut SliceTotals::default());
            self.meters.read_wakelocks(sources, &mut SliceTotals::default());
        }
        self.follow_motion_and_input(model, was_resting && is_resting, now);
        if let (count, Some(app)) = model.policy.missed_alarms()
            && std::mem::replace(&mut self.missed_alarms, count) != count
        {
            // The clock need not have run.
            let app = history::App { name: model.apps.name(app), ..self.names.of(app, model) };
            self.note(now, Event::AlarmMissed { app });
        }
        if self.state.as_ref() != Some(&state) || flood_ended {
            self.note(now, Event::State(state.clone()));
            self.state = Some(state);
        }
        if writes {
            self.buffer.sum_up(now);
            self.write(model, now);
        }
    }

    /// Has the thread that reads the files answer, with the records that are not in them yet.
    pub fn answer(
        &mut self,
        sources: &mut Sources,
        before: Option<u64>,
        view: View,
        reply: oneshot::Sender<Outcome>,
    ) {
        let mut unsent = String::new();
        if before.is_none() && size_limit(sources.model) > 0 {
            let open = self.open_records(sources);
            unsent = history::encode(&self.buffer.records(open, clock::wall_offset()));
        }
        self.writer.read(before, unsent, view, reply);
    }

    pub fn stop(&mut self, sources: &mut Sources) {
        self.open_records(sources).into_iter().for_each(|(at, event)| self.note(at, event));
        self.resumes.clear();
        self.write(sources.model, self.accounted);
        self.writer.drain(LAST_WRITE_TIMEOUT);
    }

    /// Brings the totals up to date. Anyone can ask for the history, so this is not done for each request.
    pub fn measure(&mut self, sources: &mut Sources) {
        self.catch_up(sources);
        self.meters.read_counts(sources, &mut self.totals);
        self.read_slow_meters(sources, self.accounted);
    }

    fn catch_up(&mut self, sources: &mut Sources) {
        self.names.learn(sources.model);
        let now = self.take_sleeps(sources.reports.as_deref_mut());
        self.take_alarms(sources);
        let awake = now.since(std::mem::replace(&mut self.accounted, now));
        if let Some(state) = self.state.as_ref().filter(|state| state.is_resting()) {
            self.totals.awake(reason_for_being_awake(sources.awake, state), awake);
        }
    }

    fn read_wakelocks(&mut self, sources: &Sources, now: BootTime) {
        self.meters.read_wakelocks(sources, &mut self.totals);
        self.wakelocks_read = now;
    }

    fn read_slow_meters(&mut self, sources: &Sources, now: BootTime) {
        self.meters.read_failures(&mut self.totals);
        if self.is_resting() {
            self.meters.read_processes(sources, &mut self.totals);
            self.read_wakelocks(sources, now);
        }
    }

    fn slice(&self, model: &Model, now: BootTime) -> Event {
        Event::Slice(self.totals.slice(now, |app, usage| self.names.describe(app, usage, model)))
    }

    fn end_slice(&mut self, sources: &Sources, now: BootTime) {
        self.read_slow_meters(sources, now);
        if !self.totals.is_empty() {
            self.note(now, self.slice(sources.model, now));
        }
        self.totals = SliceTotals::from(now);
        self.names.forget_ended(sources.model);
    }

    /// What has not ended, as if it had.
    fn open_records(&self, sources: &Sources) -> Vec<(BootTime, Event)> {
        let (model, now) = (sources.model, self.accounted);
        let grants = self.grants.iter().map(|(grant, &began)| self.grant(model, grant, began, now));
        let ended = grants.chain(self.buffer.open_flood(now)).chain([self.slice(model, now)]);
        let sleeps = self.resumes.iter().map(|resume| (resume.woke, resume.event()));
        sleeps.chain(ended.map(|event| (now, event))).collect()
    }

    fn grant(&self, model: &Model, (app, reason): &(AppId, String), began: BootTime, now: BootTime) -> Event {
        Event::Grant {
            app: self.names.of(*app, model),
            reason: reason.clone(),
            length_ms: millis(now.since(began)),
        }
    }

    fn follow_grants(&mut self, model: &Model, is_resting: bool, now: BootTime) {
        let mut ended = std::mem::take(&mut self.grants);
        let current = grants_in_force(&model.policy).filter(|_| is_resting);
        self.grants = current
            .map(|grant| (ended.remove(&grant).unwrap_or(now), grant))
            .map(|(began, grant)| (grant, began))
            .collect();
        for (grant, began) in ended {
            self.note(now, self.grant(model, &grant, began, now));
        }
    }

    fn follow_motion_and_input(&mut self, model: &Model, is_resting: bool, now: BootTime) {
        let controller = model.policy.controller();
        let counts = [controller.times_moved(), controller.times_touched()];
        let known = std::mem::replace(&mut self.motion_and_input.0, counts);
        if counts != known
            && is_resting
            && self.motion_and_input.1.is_none_or(|last| now >= last + ACTIVITY_SPACING)
        {
            self.motion_and_input.1 = Some(now);
            self.note(now, if counts[1] == known[1] { Event::Moved } else { Event::Touched });
        }
    }

    fn write(&mut self, model: &Model, now: BootTime) {
        self.batch_began = now;
        let (offset, limit) = (clock::wall_offset(), size_limit(model));
        // The files are in order of time.
        let later = self.resumes.first().map(|resume| self.buffer.take_from(resume.woke));
        let text = history::encode(&self.buffer.records(Vec::new(), offset));
        let is_done =
            text.is_empty() || limit == 0 || self.writer.append(text, limit, model.apps.accounts.operators);
        if is_done || self.buffer.waiting() > MOST_WAITING {
            self.buffer.clear(offset);
        }
        self.buffer.put_back(later.unwrap_or_default());
    }
}

fn size_limit(model: &Model) -> u64 {
    u64::from(model.config().history_mib) * MIB
}
