//! Runs the policy over a script, jumping from each moment that matters to the next.

use std::time::Duration;

use anyhow::ensure;
use dozed_policy::{
    Activity, AppId, AppRule, Event, IMPLIED_REACH, Mandate, Phase, Platform, Policy, Restrictions,
    SHORTEST_SLEEP, SleepEvent, SleepPlan, Traffic, Verdict,
};
use serde::Serialize;

use super::alarms::Alarms;
use super::rules::id;
use super::script::{Ms, Script, Spans, instant, ms};
use super::senses::Senses;
use super::tracking::Tracking;
use crate::config::Config;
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

struct Device<'a> {
    script: &'a Script,
    rules: &'a [AppRule],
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

pub fn run(script: &Script, config: &Config, rules: &[AppRule]) -> anyhow::Result<Outcome> {
    let mut device = Device::new(script, config, rules);
    let (mut now, mut passes) = (0, 0);
    while now < script.end {
        passes += 1;
        ensure!(
            passes <= MOST_PASSES,
            "too much happens to simulate; choose a shorter time, or longer idle periods"
        );
        device.pass(now);
        let plan = device.policy.plan_sleep(instant(now));
        now = match plan.suspend {
            Err(_) => device.stay_awake(&plan, None, now),
            Ok(_) => match device.wakelock_ends(now) {
                None => device.suspend(now),
                end => device.stay_awake(&plan, end, now),
            },
        };
    }
    device.end_wait(script.end);
    let reaches = device.policy.reaches().values();
    let gaps = reaches.map(|reach| reach.longest_gap.max(reach.gap(instant(script.end))));
    device.outcome.longest_out_of_reach_ms = gaps.max().map(words::millis);
    Ok(device.outcome)
}

fn verdicts(rules: &[AppRule], restrictions: &Restrictions) -> impl Fn(usize) -> Verdict {
    |app| if rules[app].managed { restrictions.on(id(app)) } else { Verdict::default() }
}

impl<'a> Device<'a> {
    fn new(script: &'a Script, config: &'a Config, rules: &'a [AppRule]) -> Self {
        let mut policy = Policy::new(config.timing());
        config.apply_to(&mut policy, instant(0));
        policy.app_numbers.first = 0;
        policy.mandate = Mandate::full(config.suspend);
        policy.platform = Platform {
            timer_wakes: true,
            has_display: true,
            has_logind: true,
            network_wakes: true,
            ..Platform::default()
        };
        // No script has packets that wake the device, so the allowlist needs its turns.
        let implied = policy.adaptive.then_some(IMPLIED_REACH);
        let with_reach =
            |rule: AppRule| AppRule { reach: rule.reach.or(implied.filter(|_| rule.allowlisted)), ..rule };
        // Each pass costs as much as the policy has rules.
        let has_effect = |rule: &AppRule| *rule != AppRule::PLAIN && rule.has_effect();
        let numbered = rules.iter().enumerate().map(|(app, &rule)| (id(app), with_reach(rule)));
        policy.set_apps(numbered.filter(|(_, rule)| has_effect(rule)).collect());
        let managed = script.apps.iter().zip(rules).filter(|(_, rule)| rule.managed);
        let (alarms, mut tracking) = (Alarms::new(&script.timers), Tracking::new(&script.timers, rules));
        // The first countdown depends on the next alarm clock.
        tracking.tell(&mut policy, &alarms, 0);
        Self {
            script,
            rules,
            senses: Senses::start(script, config, &mut policy),
            policy,
            alarms,
            tracking,
            traffic: managed.flat_map(|(app, _)| app.traffic.iter()).collect(),
            lockers: (0..script.apps.len()).filter(|&app| !script.apps[app].wakelocks.is_empty()).collect(),
            restrictions: Restrictions::default(),
            blocked_since: None,
            has_turn: false,
            outcome: Outcome::default(),
        }
    }

    /// What the agent and the apps do at one moment awake.
    fn pass(&mut self, now: Ms) {
        self.senses.feed(&mut self.policy, now);
        if let Some(last) = self.traffic.latest(now) {
            self.policy.controller.handle(Event::Traffic(instant(last)), instant(now));
        }
        self.count_traffic(now);
        self.policy.advance(instant(now));
        self.senses.follow_motion(&mut self.policy, now);
        let mut has_fired = self.enforce(now);
        has_fired |= self.alarms.fire(now, &verdicts(self.rules, &self.restrictions));
        if self.tracking.tell(&mut self.policy, &self.alarms, now) {
            self.policy.advance(instant(now));
            has_fired |= self.enforce(now);
        }
        if self.look_when_asked(now) {
            self.policy.advance(instant(now));
            has_fired |= self.enforce(now);
        }
        if has_fired {
            self.policy.alarm_fired(instant(now));
        }
    }

    /// A script has no sizes, so nothing in it is a transfer.
    fn count_traffic(&mut self, now: Ms) {
        let traffic = |app: AppId| {
            let last = self.script.apps.get(app.number as usize)?.traffic.latest(now)?;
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

    /// Says whether that let an alarm fire.
    fn enforce(&mut self, now: Ms) -> bool {
        let next = self.policy.restrictions();
        let has_turn = self.policy.apps_in_turn().next().is_some();
        self.outcome.turns += u64::from(!std::mem::replace(&mut self.has_turn, has_turn) && has_turn);
        if next == self.restrictions {
            return false;
        }
        if next.phase != self.restrictions.phase {
            self.outcome.light_windows += u64::from(next.phase == Phase::LightWindow);
            self.outcome.deep_windows += u64::from(next.phase == Phase::DeepWindow);
        }
        match next.default.network_blocked {
            true => _ = self.blocked_since.get_or_insert(now),
            false => self.end_wait(now),
        }
        self.restrictions = next;
        self.alarms.release(now, &verdicts(self.rules, &self.restrictions))
    }

    fn end_wait(&mut self, now: Ms) {
        let wait = self.blocked_since.take().map_or(0, |since| now - since);
        self.outcome.longest_wait_ms = self.outcome.longest_wait_ms.max(wait);
    }

    /// When the wakelocks that count now are released.
    fn wakelock_ends(&self, now: Ms) -> Option<Ms> {
        let verdict = verdicts(self.rules, &self.restrictions);
        let held = self
            .lockers
            .iter()
            .filter_map(|&app| Some((app, self.script.apps[app].wakelocks.around(now)?.end)));
        let all = held.chain(self.alarms.work.iter().copied());
        all.filter(|&(app, _)| !verdict(app).wakelocks_ignored).map(|(_, end)| end).max()
    }

    /// Gives the time of the next pass.
    fn stay_awake(&self, plan: &SleepPlan, wakelock_ends: Option<Ms>, now: Ms) -> Ms {
        let others = [self.senses.next(&self.policy, false, now), self.alarms.next_due(), wakelock_ends];
        let next = plan.next.map(ms).into_iter().chain(others.into_iter().flatten()).min();
        next.unwrap_or(self.script.end).max(now + 1)
    }

    /// Gives the time of the next pass.
    fn suspend(&mut self, now: Ms) -> Ms {
        self.policy.handle_sleep(SleepEvent::Attempting, instant(now));
        let others =
            [self.policy.plan_sleep(instant(now)).wake.map(ms), self.senses.next(&self.policy, true, now)];
        let limit = others.into_iter().flatten().fold(self.script.end, Ms::min);
        let alarm = self.alarms.next_wake(limit, &verdicts(self.rules, &self.restrictions));
        let woken = alarm.unwrap_or(limit).max(now + 1);
        let length = Duration::from_millis(woken - now);
        // The kernel refuses to suspend so close to an alarm.
        if alarm.is_some() && length < SHORTEST_SLEEP {
            self.policy.handle_sleep(SleepEvent::Attempted(Duration::ZERO), instant(now));
            return woken;
        }
        self.policy.handle_sleep(SleepEvent::Attempted(length), instant(woken));
        self.policy.resumed(instant(woken));
        self.outcome.asleep_ms += woken - now;
        self.outcome.resumes += u64::from(woken < self.script.end);
        woken
    }
}
