//! Knows when each kind of thing is worth reading, and tells the policy what it finds.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::time::Duration;

use caps::Capability;
use dozed_common::Change;
use dozed_policy::{AppId, BootTime, Event, FollowedClock, NotEnforced, Restrictions, SleepConditions};
use dozed_sys::kernel::clock::{self, AlarmClock};
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::timerfd::AlarmTimer;
use dozed_sys::logind;

use super::activity::ActivityMeter;
use super::alarms::{AlarmHolders, LEAST_STEP};
use super::app_scan::AppScanner;
use super::connections::{self, Checked};
use super::cron::{CronDaemons, CronWatch};
use super::inputs::Inputs;
use super::next_alarms::NextAlarms;
use super::reports::{Changes, Reports};
use super::system_alarms::SystemAlarmWatch;
use super::waits::WaitWatch;
use super::{ROUND, SYSFS, sleep_conditions};
use crate::apps::roles;
use crate::model::Model;

/// What only the enforcers know.
pub trait Enforced {
    /// What the policy decided when they last ran, whether or not it was enforced.
    fn decided(&self) -> &Restrictions;
    fn restricts(&self) -> bool;
    fn counts_packets(&self) -> bool;
    /// Whether something that has to be restricted can appear with no event to tell of it.
    fn may_miss_things(&self) -> bool;
    fn hears_alarms(&self) -> bool;
    /// The frozen apps, and since when.
    fn frozen(&self) -> &BTreeMap<u32, BootTime>;
    /// When its app wants a timer to fire, which may have been moved.
    fn wanted_expiry(&self, timer: &AlarmTimer) -> Option<BootTime>;
    /// The alarms of threads that were frozen in their sleep, by app.
    fn stopped_alarms(&self) -> Vec<(u32, BootTime)>;
    fn kept_wakelocks(&self) -> KeptWakelocks;
}

/// The wakelocks that cannot be taken from their apps.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct KeptWakelocks {
    pub apps: BTreeSet<AppId>,
    /// One has no known owner, so it may be any app's that could have taken it.
    pub has_unowned: bool,
}

/// Where things may have changed since the last pass.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Rescan {
    #[default]
    Nothing,
    /// What is known already, and these processes.
    Processes(BTreeSet<i32>),
    Everything,
}

/// What the rest of a pass needs, besides the plan.
#[derive(Default)]
pub struct Findings {
    pub rescan: Rescan,
    pub connections: Vec<Checked>,
    /// The first app for which a packet came as the device resumed.
    pub paged: Option<AppId>,
    /// A blocked app waits for a connection whose packets are dropped.
    pub has_stalled_connect: bool,
}

pub struct Sensors {
    pub inputs: Inputs,
    pub reports: Option<Reports>,
    pub apps: AppScanner,
    pub holders: AlarmHolders,
    pub logind: Option<logind::State>,
    pub waits: WaitWatch,
    next_alarms: NextAlarms,
    system_alarms: SystemAlarmWatch,
    activity: ActivityMeter,
    cron: CronWatch,
    can_wake: bool,
    /// These two times are on the monotonic clock.
    searched: Option<(SleepConditions, Duration)>,
    last_round: Option<Duration>,
    /// How long the device had slept since boot, at the last pass.
    slept: Duration,
    wall_clock_at_boot: Duration,
    /// As they were when the results were last read.
    froze_any: bool,
    reported_clocks: Vec<BTreeMap<AppId, FollowedClock>>,
    had_overflow: bool,
    kept_wakelocks: KeptWakelocks,
}

impl Sensors {
    /// `can_wake` says whether the agent may set a wake alarm.
    pub fn start(model: &Model, mut reports: Option<Reports>, can_wake: bool) -> Self {
        Self {
            holders: AlarmHolders::new(reports.as_mut().and_then(|reports| reports.armed_alarms.take())),
            inputs: Inputs::start(&model.paths, model.config().inputs.clone()),
            reports,
            apps: AppScanner::new(model.paths.platform),
            logind: None,
            waits: WaitWatch::default(),
            next_alarms: NextAlarms::default(),
            system_alarms: SystemAlarmWatch::default(),
            activity: ActivityMeter::default(),
            cron: CronWatch::default(),
            can_wake,
            searched: None,
            last_round: None,
            slept: clock::slept(),
            wall_clock_at_boot: AlarmClock::Realtime.time_at(BootTime::BOOT),
            froze_any: false,
            reported_clocks: Vec::new(),
            had_overflow: false,
            kept_wakelocks: KeptWakelocks::default(),
        }
    }

    /// When the slow checks are next due, on the monotonic clock.
    pub fn next_round(&self) -> Duration {
        self.last_round.unwrap_or_default() + ROUND
    }

    /// What can end idle. This is quick, whatever apps do.
    pub fn read_inputs(&mut self, model: &mut Model) -> Changes {
        let changes = self.reports.as_mut().map(Reports::take).unwrap_or_default();
        if changes.any(Change::RESUMED) {
            self.inputs.resumed();
            self.system_alarms.resumed();
        }
        let slept = clock::slept();
        model.policy.handle(Event::Slept(slept.saturating_sub(self.slept)), clock::now());
        self.slept = self.slept.max(slept);
        let wall_clock = AlarmClock::Realtime.time_at(BootTime::BOOT);
        model.policy.handle(Event::WallClock(wall_clock), clock::now());
        if std::mem::replace(&mut self.wall_clock_at_boot, wall_clock).abs_diff(wall_clock) >= LEAST_STEP {
            // Held alarms must follow now: after a sleep, one would seem to have come due before the step.
            self.last_round = None;
        }
        self.inputs.feed(model);
        changes
    }

    /// Which apps there are, what they have done, and when their alarms are due.
    pub fn read_apps(
        &mut self,
        model: &mut Model,
        changes: Changes,
        enforced: &dyn Enforced,
        own_timer: Option<BootTime>,
    ) -> Findings {
        let (is_first, round_due) = (self.last_round.is_none(), self.start_round_if_due());
        let restricts = model.policy.controller().phase().is_idle() || enforced.restricts();
        let unannounced = changes.incomplete || (round_due && enforced.may_miss_things());
        if is_first || changes.incomplete || (round_due && restricts) {
            self.apps.scan_all(model);
        } else if unannounced || changes.any(Change::CGROUP) || (round_due && self.apps.must_poll(model)) {
            self.apps.scan_new(model);
        }
        if unannounced && !self.next_alarms.apps.is_empty() {
            self.holders.scan_all();
        }
        let has_lost_one = !self.read_processes(model, &changes) && model.policy.freezes();
        let may_have_daemonized = has_lost_one || changes.any(Change::FORKED);
        self.read_traffic(model, &changes, enforced);
        self.read_alarms(model, enforced, own_timer);
        if changes.alarms_lost || (round_due && !enforced.hears_alarms()) {
            self.next_alarms.start_over(enforced);
        }
        let rescan = match changes.processes() {
            _ if unannounced || may_have_daemonized => Rescan::Everything,
            pids if round_due || !pids.is_empty() => Rescan::Processes(pids),
            _ => Rescan::Nothing,
        };
        let (paged, has_stalled_connect) =
            (changes.paged.first().copied(), changes.any(Change::CONNECT_DROPPED));
        Findings { rescan, paged, has_stalled_connect, ..Findings::default() }
    }

    fn start_round_if_due(&mut self) -> bool {
        let is_due = self.last_round.is_none() || clock::monotonic() >= self.next_round();
        if is_due {
            self.last_round = Some(clock::monotonic());
            self.system_alarms.mark_stale();
            self.waits.mark_stale();
        }
        is_due
    }

    /// Says whether each new one is still there. One that has gone may have left a child.
    fn read_processes(&mut self, model: &mut Model, changes: &Changes) -> bool {
        let newcomers: Vec<Option<Process>> = changes.pids(Change::PROCESS).map(Process::read).collect();
        let are_all_there = newcomers.iter().all(Option::is_some);
        for process in newcomers.into_iter().flatten() {
            if process.has_posix_alarm() {
                self.next_alarms.guess_again_for(model.apps.units.owner(&process));
            }
            if let Some(role) = roles::of_newcomer(&process) {
                model.add_role(process.uid, role);
            }
            self.holders.add(process);
            if model.policy.freezes() {
                // Its parent may be waiting for it.
                self.waits.mark_stale();
            }
        }
        self.holders.scan(changes.pids(Change::ALARM_SET));

        let awaited = changes.pids(Change::AWAITED).filter_map(Process::read);
        let awaited = awaited.map(|it| Event::Awaited { app: model.apps.units.owner(&it), pid: it.pid });
        let exited = model.policy.awaited_processes().filter(|&pid| Process::read(pid).is_none());
        let events: Vec<Event> = exited.map(|pid| Event::Exited { pid }).chain(awaited).collect();
        events.into_iter().for_each(|event| model.policy.handle(event, clock::now()));
        are_all_there
    }

    fn read_traffic(&self, model: &mut Model, changes: &Changes, enforced: &dyn Enforced) {
        let (Some(reports), policy) = (&self.reports, &mut model.policy) else { return };
        let fired = changes.any(Change::ALARM_FIRED).then_some(Event::AlarmFired);
        let paged = changes.paged.iter().map(|&app| Event::Paged(app));
        let fed = changes.any(Change::WATCHDOG_FED).then(|| Event::WatchdogFed(reports.watchdog_fed()));
        fired.into_iter().chain(fed).chain(paged).for_each(|event| policy.handle(event, clock::now()));
        if enforced.counts_packets() && policy.wants_traffic() {
            policy.observe_traffic(&reports.traffic(), clock::now());
        }
        policy.handle(Event::Traffic(reports.last_traffic()), clock::now());
    }

    fn read_alarms(&mut self, model: &mut Model, enforced: &dyn Enforced, own_timer: Option<BootTime>) {
        let next =
            self.next_alarms.read(self.reports.as_ref(), &mut self.holders, enforced, &model.apps.units);
        self.system_alarms.feed(model, &mut self.holders, own_timer.filter(|&due| due > clock::now()));
        let tracked = self.next_alarms.apps.iter().map(|app| (*app, next.get(app).copied()));
        model.policy.observe_alarms(tracked, clock::now());
    }

    /// Call this once the policy has advanced, and before its plan is taken.
    pub fn read_what_the_state_needs(
        &mut self,
        model: &mut Model,
        enforced: &dyn Enforced,
        findings: &mut Findings,
    ) {
        if let Some(reports) =
            self.reports.as_ref().filter(|_| model.policy.wants_denials(clock::monotonic()))
        {
            let denials = reports.denials().into_iter();
            let denials =
                denials.map(|(number, counts)| (AppId { number }, counts.calls + counts.packets_out));
            model.policy.observe_denials(denials.collect(), clock::monotonic());
        }
        // No event tells of some reasons to leave an app alone, such as a terminal's command.
        if model.policy.take_app_scan_request() {
            self.apps.scan_all(model);
            model.advance(clock::now());
        }
        // Deep idle is about to close them.
        if model.policy.must_count_connections() {
            findings.connections.push(connections::check(model, self.reports.as_ref()));
        }
        self.kept_wakelocks = enforced.kept_wakelocks();
        let all = if self.kept_wakelocks.has_unowned && model.policy.freezes() {
            processes::all()
        } else {
            Vec::new()
        };
        let suspects = all.iter().filter(|process| process.has(Capability::CAP_BLOCK_SUSPEND));
        let suspects = suspects.map(|process| model.apps.units.owner(process));
        model.policy.set_wakelock_holders(suspects.chain(self.kept_wakelocks.apps.iter().copied()).collect());
    }

    /// What matters only to sleep. It comes after the restrictions, where it keeps no app waiting.
    pub fn read_what_sleep_needs(&mut self, model: &mut Model) {
        self.inputs.follow(model);
        if model.policy.needs_sleep_conditions()
            || (model.policy.settings().adaptive && self.searched.is_none())
        {
            self.read_sleep_conditions(model);
        }
        if model.policy.follows_cron() {
            let (policy, units) = (&model.policy, &model.apps.units);
            let may_run = |process: &Process| policy.app_plan(units.owner(process)).wakelocks.is_none();
            let cron = self.cron.read(policy.awaits_cron_job().then_some(&may_run));
            model.policy.observe_cron(cron, clock::now());
        }
    }

    pub fn read_sleep_conditions(&mut self, model: &mut Model) {
        let (policy, units) = (&mut model.policy, &model.apps.units);
        if !model.paths.platform.agent_manages_power() {
            return;
        }
        self.searched.take_if(|(_, read)| clock::monotonic() >= *read + ROUND);
        let (found, _) = self.searched.get_or_insert_with(|| {
            let (rule_of, all) = (|app| policy.rule_of(app), processes::all());
            self.cron.daemons = CronDaemons::find(&all, &model.apps.accounts, &rule_of);
            (sleep_conditions::search(Path::new(SYSFS), &all, units, &rule_of), clock::monotonic())
        });
        let (timer_wakes, has_display) = (found.timer_wakes && self.can_wake, self.inputs.has_display);
        let found = SleepConditions { timer_wakes, has_display, ..found.clone() };
        let mut logind = self.logind.clone();
        logind
            .iter_mut()
            .for_each(|state| state.inhibitors.retain(|held| !policy.relays_inhibitors(held.pid)));
        policy.set_sleep_conditions(sleep_conditions::with_logind(found, logind.as_ref(), units));
    }

    /// What the last pass has brought to light, or asks to see now that its restrictions hold. `None` if nothing.
    pub fn read_results(
        &mut self,
        model: &mut Model,
        enforced: &dyn Enforced,
        own_timer: Option<BootTime>,
    ) -> Option<Findings> {
        if self.waits.feed(model, enforced) || enforced.kept_wakelocks() != self.kept_wakelocks {
            return Some(Findings::default());
        }
        let has_overflow = model.policy.not_enforced().any(|cause| cause == NotEnforced::TooManyApps);
        if std::mem::replace(&mut self.had_overflow, has_overflow) && !has_overflow {
            // A clock's alarms may have gone untracked meanwhile.
            self.next_alarms.start_over(enforced);
        }
        let newly_tracked = !self.next_alarms.follows(&enforced.decided().tracked, &model.apps.units);
        if newly_tracked {
            let (tracked, pending) =
                (enforced.decided().tracked.clone(), own_timer.filter(|&due| due > clock::now()));
            self.next_alarms.follow(
                tracked,
                &model.apps.units,
                self.reports.as_ref(),
                &mut self.holders,
                pending,
            );
        }
        let newly_frozen =
            !std::mem::replace(&mut self.froze_any, !enforced.frozen().is_empty()) && self.froze_any;
        let reported = || model.policy.desktops().map(|desktop| &desktop.clocks);
        let newly_reported = reported().ne(&self.reported_clocks);
        if newly_reported {
            self.reported_clocks = reported().cloned().collect();
        }
        // The first two can bring an alarm to light that is older than the agent.
        if newly_tracked || newly_frozen || newly_reported {
            self.read_alarms(model, enforced, own_timer);
            return Some(Findings::default());
        }
        let now = clock::now();
        let (wants_connections, wants_activity) =
            (model.policy.wants_connections(now), model.policy.wants_activity(now));
        let checked = wants_connections.then(|| connections::check(model, self.reports.as_ref()));
        if wants_activity {
            let counts_waiting = model.policy.pacing().counts_waiting(now);
            let activity = self.activity.look(counts_waiting, |process| model.apps.units.owner(process));
            model.policy.observe_activity(&activity, now);
        }
        (wants_connections || wants_activity)
            .then(|| Findings { connections: checked.into_iter().collect(), ..Findings::default() })
    }

    /// Has the next pass search for all that must not be missed before a sleep, and of which no event tells.
    pub fn expect_sleep(&mut self, model: &Model, enforced: &dyn Enforced) {
        self.system_alarms.mark_stale();
        self.waits.mark_stale();
        if model.policy.settings().adaptive {
            self.activity.note_blocked_calls();
        }
        if !enforced.hears_alarms() {
            self.last_round = None;
        }
    }

    pub fn mark_sleep_conditions_stale(&mut self) {
        self.searched = None;
    }

    /// A periodic timerfd is never armed anew, so the kernel side would not learn whose it is.
    pub fn introduce_old_alarms(&mut self, model: &Model) {
        let Some(reports) = &mut self.reports else { return };
        self.holders.scan_all();
        for found in self.holders.read() {
            if let Some(expiry) = found.timer.expiry {
                reports.introduce_alarm(expiry.earliest, model.apps.units.owner(&found.process));
            }
        }
    }
}
