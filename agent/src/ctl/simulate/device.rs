//! Runs the policy over a script, jumping from each moment that matters to the next.

use std::time::Duration;

use anyhow::ensure;
use dozed_policy::{
    Activity, AppId, Event, Phase, Plan, Policy, Restrictions, SHORTEST_SLEEP, SleepEvent, Traffic, Verdict,
};
use serde::Serialize;

use super::alarms::Alarms;
use super::script::{Ms, Script, Spans, instant, ms};
use super::senses::Senses;
use super::tracking::Tracking;
use crate::words;

/// Some seconds' work. A month of a busy phone takes a hundredth of it.
const MOST_PASSES: u64 = 20_000_000;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Outcome {
    pub light_windows: u64,
    pub deep_windows: u64,
    pub resumes: u64,
    pub asleep_ms: u64,
    /// The longest that an app with no exemption is kept off the network.
    pub longest_wait_ms: u64,
    /// Those that several apps share count once.
    pub turns: u64,
    /// Among the apps that have a reach. Null if none has.
    pub longest_out_of_reach_ms: Option<u64>,
}

pub struct Device<'a> {
    script: &'a Script,
    ids: &'a [AppId],
    policy: Policy,
    senses: Senses<'a>,
    alarms: Alarms<'a>,
    tracking: Tracking,
    /// Of all the managed apps.
    traffic: Spans,
    /// The apps that have wakelocks apart from their alarms.
    lockers: Vec<usize>,
    restrictions: Restrictions,
    blocked_since: Option<Ms>,
    has_turn: bool,
    outcome: Outcome,
}

/// `ids` has each app of the script.
pub fn run(script: &Script, ids: &[AppId], policy: Policy) -> anyhow::Result<Outcome> {
    let mut device = Device::new(script, ids, policy);
    let (mut now, mut passes) = (0, 0);
    while now < script.end {
        passes += 1;
        ensure!(
            passes <= MOST_PASSES,
            "too much happens to simulate; choose a shorter time, or longer idle periods"
        );
        now = device.live(now);
    }
    device.end_wait(script.end);
    let gaps = device.policy.reaches().values().map(|reach| reach.longest_gap_by(instant(script.end)));
    device.outcome.longest_out_of_reach_ms = gaps.max().map(words::millis);
    Ok(device.outcome)
}

fn verdicts(ids: &[AppId], restrictions: &Restrictions) -> impl Fn(usize) -> Verdict {
    |app| restrictions.on(ids[app])
}

impl<'a> Device<'a> {
    pub fn new(script: &'a Script, ids: &'a [AppId], mut policy: Policy) -> Self {
        let managed = script.apps.iter().zip(ids).filter(|&(_, &app)| policy.is_managed(app));
        let traffic = managed.flat_map(|(app, _)| app.traffic.iter()).collect();
        let (alarms, mut tracking) =
            (Alarms::new(&script.timers), Tracking::new(&script.timers, ids, &policy));
        // The first countdown depends on the next alarm clock.
        tracking.tell(&mut policy, &alarms, 0);
        Self {
            script,
            ids,
            senses: Senses::start(script, ids, &mut policy),
            policy,
            alarms,
            tracking,
            traffic,
            lockers: (0..script.apps.len()).filter(|&app| !script.apps[app].wakelocks.is_empty()).collect(),
            restrictions: Restrictions::default(),
            blocked_since: None,
            has_turn: false,
            outcome: Outcome::default(),
        }
    }

    /// Goes through one moment awake, and gives the time of the next.
    fn live(&mut self, now: Ms) -> Ms {
        let plan = self.pass(now);
        match self.somebody_suspends(&plan).then(|| self.wakelock_ends(now)) {
            Some(None) => self.suspend(now),
            wakelock_ends => self.stay_awake(plan.sleep.next.map(ms), wakelock_ends.flatten(), now),
        }
    }

    /// A platform's own power manager does whenever the screen is off and nothing holds a wakelock.
    fn somebody_suspends(&self, plan: &Plan) -> bool {
        match self.policy.scope().power_manager {
            Some(_) => !(plan.sleep.stay_awake || self.policy.controller().inputs().screen_on),
            None => plan.sleep.suspend.is_ok(),
        }
    }

    /// What the agent and the apps do at one moment awake. Gives the last plan.
    pub fn pass(&mut self, now: Ms) -> Plan {
        self.senses.feed(&mut self.policy, now);
        if let Some(last) = self.traffic.latest(now) {
            self.policy.handle(Event::Traffic(instant(last)), instant(now));
        }
        self.count_traffic(now);
        self.policy.advance(instant(now));
        self.senses.follow_motion(&mut self.policy, now);
        let (mut plan, mut has_fired) = self.enforce(now);
        has_fired |= self.alarms.fire(now, &verdicts(self.ids, &self.restrictions));
        for look in [Self::look_at_alarms, Self::look_when_asked] {
            if look(self, now) {
                self.policy.advance(instant(now));
                let (next, fired) = self.enforce(now);
                (plan, has_fired) = (next, has_fired || fired);
            }
        }
        if has_fired {
            self.policy.handle(Event::AlarmFired, instant(now));
            plan = self.policy.plan(instant(now));
        }
        plan
    }

    fn look_at_alarms(&mut self, now: Ms) -> bool {
        self.tracking.tell(&mut self.policy, &self.alarms, now)
    }

    /// A script has no sizes, so nothing in it is a transfer.
    fn count_traffic(&mut self, now: Ms) {
        let traffic = |app: AppId| {
            let last = self.script.apps[self.ids.iter().position(|&id| id == app)?].traffic.latest(now)?;
            Some((app, Traffic { bytes: 0, last_packet: instant(last) }))
        };
        let traffic = self.policy.apps_in_turn().filter_map(traffic).collect();
        self.policy.observe_traffic(&traffic, instant(now));
    }

    /// A script has no connections, and no work but its wakelocks. Says whether the policy asked.
    fn look_when_asked(&mut self, now: Ms) -> bool {
        let (policy, now) = (&mut self.policy, instant(now));
        let (wants_connections, wants_activity) = (policy.wants_connections(now), policy.wants_activity(now));
        if wants_connections {
            policy.observe_connections(&[], now);
        }
        if wants_activity {
            policy.observe_activity(&Activity::default(), now);
        }
        wants_connections || wants_activity
    }

    /// Gives the plan, and whether it let an alarm fire.
    fn enforce(&mut self, now: Ms) -> (Plan, bool) {
        let plan = self.policy.plan(instant(now));
        let next = &plan.restrictions;
        let has_turn = self.policy.apps_in_turn().next().is_some();
        self.outcome.turns += u64::from(!std::mem::replace(&mut self.has_turn, has_turn) && has_turn);
        if *next == self.restrictions {
            return (plan, false);
        }
        if next.phase != self.restrictions.phase {
            self.outcome.light_windows += u64::from(next.phase == Phase::LightWindow);
            self.outcome.deep_windows += u64::from(next.phase == Phase::DeepWindow);
        }
        match next.default.network_blocked {
            true => _ = self.blocked_since.get_or_insert(now),
            false => self.end_wait(now),
        }
        self.restrictions = next.clone();
        (plan, self.alarms.release(now, &verdicts(self.ids, &self.restrictions)))
    }

    fn end_wait(&mut self, now: Ms) {
        let wait = self.blocked_since.take().map_or(0, |since| now - since);
        self.outcome.longest_wait_ms = self.outcome.longest_wait_ms.max(wait);
    }

    /// When the wakelocks that count now are released.
    fn wakelock_ends(&self, now: Ms) -> Option<Ms> {
        let verdict = verdicts(self.ids, &self.restrictions);
        let held = self
            .lockers
            .iter()
            .filter_map(|&app| Some((app, self.script.apps[app].wakelocks.around(now)?.end)));
        let all = held.chain(self.alarms.work.iter().copied());
        all.filter(|&(app, _)| !verdict(app).wakelocks_ignored).map(|(_, end)| end).max()
    }

    /// Gives the time of the next pass.
    fn stay_awake(&self, deadline: Option<Ms>, wakelock_ends: Option<Ms>, now: Ms) -> Ms {
        let others = [self.senses.next(&self.policy, false, now), self.alarms.next_due(), wakelock_ends];
        let next = deadline.into_iter().chain(others.into_iter().flatten()).min();
        next.unwrap_or(self.script.end).max(now + 1)
    }

    /// Gives the time of the next pass.
    fn suspend(&mut self, now: Ms) -> Ms {
        self.policy.handle(Event::Sleep(SleepEvent::Attempting), instant(now));
        let others =
            [self.policy.sleep_plan(instant(now)).wake.map(ms), self.senses.next(&self.policy, true, now)];
        let limit = others.into_iter().flatten().fold(self.script.end, Ms::min);
        let alarm = self.alarms.next_wake(limit, &verdicts(self.ids, &self.restrictions));
        let woken = alarm.unwrap_or(limit).max(now + 1);
        let length = Duration::from_millis(woken - now);
        // The kernel refuses to suspend so close to an alarm, and getting there takes a moment too.
        if alarm.is_some() && length <= SHORTEST_SLEEP {
            self.policy.handle(Event::Sleep(SleepEvent::Attempted(Duration::ZERO)), instant(now));
            return woken;
        }
        self.policy.handle(Event::Sleep(SleepEvent::Attempted(length)), instant(woken));
        self.policy.handle(Event::Resumed, instant(woken));
        self.outcome.asleep_ms += woken - now;
        self.outcome.resumes += u64::from(woken < self.script.end);
        woken
    }
}
