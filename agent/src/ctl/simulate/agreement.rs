//! Over any history, `simulate` restricts, wakes and rings as the agent does, and `why` and `apps` tell of just that.

use std::collections::BTreeSet;
use std::time::Duration;

use dozed_policy::{AppId, Awake, BootTime, CLOCK_LEAD, Event, Machine, MotionSource, Plan, Verdict};
use proptest::prelude::*;
use proptest::sample::{select, subsequence};
use proptest::test_runner::{Config as Runs, RngSeed, TestRunner};
use serde_json::{Value as Json, json};

use super::device::Device;
use super::script::{Alarm, App, Change, Ms, Script, Timer, instant};
use super::system::System;
use crate::accounts::number_of;
use crate::apps::android::Allowlists;
use crate::ctl::tests::apps::{start, unit};
use crate::ctl::tests::rig::{Rig, readings, write};
use crate::paths::Paths;
use crate::protocol::client::Transport;

/// Android has only the UIDs, which come first.
const APPS: [&str; 7] =
    ["uid:1500", "uid:1501", "uid:200", "uid:65534", "uid:1001", "app:chat", "unit:sync.service"];
const UIDS: usize = 5;
/// It is an alarm clock in most histories.
const CLOCK: usize = 1;
const KEYS: [&str; 9] = [
    "managed = true",
    "managed = false",
    "allowlist = true",
    "alarms = 'clock'",
    "alarms = 'while-idle'",
    "freeze = false",
    "push_client = true",
    "reach = '10m'",
    "standby = false",
];

#[derive(Clone, Debug)]
struct History {
    is_android: bool,
    config: String,
    allowlisted: Vec<usize>,
    /// Each with the time since the one before.
    changes: Vec<(Ms, Change)>,
    /// The app of each, and when it is due. All are set at the start.
    alarms: Vec<(usize, Ms)>,
}

fn change(apps: usize) -> impl Strategy<Value = Change> {
    let on = prop::bool::weighted;
    prop_oneof![
        2 => on(0.2).prop_map(Change::Screen),
        1 => on(0.2).prop_map(Change::Charger),
        1 => on(0.3).prop_map(Change::Offline),
        1 => on(0.3).prop_map(Change::Call),
        1 => select(&[None, Some(Machine::Light), Some(Machine::Deep)][..]).prop_map(Change::Force),
        2 => (0..apps).prop_map(Change::Push),
        2 => (0..apps, 1..60_000u64).prop_map(|(app, length)| Change::Grant(app, length)),
        2 => (0..apps, on(0.3)).prop_map(|(app, plays)| Change::Foreground(app, plays)),
        4 => Just(Change::Wake),
    ]
}

fn history() -> impl Strategy<Value = History> {
    prop::bool::weighted(0.3).prop_flat_map(|is_android| {
        let apps = if is_android { UIDS } else { APPS.len() };
        let table = |(app, key): (usize, &str)| format!("[[app]]\nmatch = '{}'\n{key}\n", APPS[app]);
        let tables = prop::collection::vec((0..apps, select(&KEYS[..])).prop_map(table), 0..6);
        let clock = prop::option::weighted(0.7, Just(table((CLOCK, "alarms = 'clock'"))));
        let top = (
            select(&["android-14", "eager", "adaptive"][..]),
            select(&["auto", "stationary"][..]),
            select(&["kernel", "kernel", "off"][..]),
        );
        let pause = prop_oneof![1..20_000u64, 60_000..1_200_000u64];
        let changes = prop::collection::vec((pause, change(apps)), 1..25);
        let alarms = prop::collection::vec((prop_oneof![Just(CLOCK), 0..apps], 1..7_200_000u64), 0..8);
        (top, clock, tables, subsequence(Vec::from_iter(0..apps), 0..2), changes, alarms).prop_map(
            move |((profile, motion, suspend), clock, tables, allowlisted, changes, alarms)| {
                let top = format!(
                    "profile = '{profile}'\nmotion.source = '{motion}'\nsuspend.method = '{suspend}'\n"
                );
                let config = top + &clock.unwrap_or_default() + &tables.concat();
                History { is_android, config, allowlisted, changes, alarms }
            },
        )
    })
}

/// A wake alarm that its app has yet to get.
struct PendingAlarm {
    app: AppId,
    due: BootTime,
    has_fired: bool,
}

/// The agent's side. It hears of a history from its sensors and from `dozectl`.
struct Agent {
    rig: Rig,
    playing: BTreeSet<&'static str>,
    alarms: Vec<PendingAlarm>,
}

impl Agent {
    fn start(history: &History, names: &[&str]) -> Self {
        let root = tempfile::tempdir().unwrap();
        if history.is_android {
            write(&root.path().join("system/build.prop"), "");
            write(&Paths::under(root.path()).android_allowlist(), "<config/>");
        }
        let mut rig = Rig::in_root(root, &history.config);
        if history.is_android {
            rig.model.set_android_lists(Allowlists::read(&rig.paths));
        } else {
            let units = names[UIDS..].iter().zip(1..).map(|(name, id)| unit(name, id, Default::default()));
            start(&mut rig, units.collect());
        }
        rig.model.apps.running_uids = names.iter().filter_map(|name| name[4..].parse().ok()).collect();
        history.allowlisted.iter().for_each(|&app| _ = rig.out(&format!("whitelist +{}", APPS[app])));
        // As on the simulated device.
        rig.set_conditions(|conditions| conditions.network_wakes = false);
        let pending = |&(app, due): &(usize, Ms)| PendingAlarm {
            app: number_of(&APPS[app].parse().unwrap()).unwrap(),
            due: rig.now() + Duration::from_millis(due),
            has_fired: false,
        };
        let alarms = history.alarms.iter().map(pending).collect();
        let mut agent = Self { rig, playing: BTreeSet::new(), alarms };
        agent.read_alarms();
        agent.rig.sense(readings(false));
        agent.wait(0);
        agent
    }

    /// Plays the kernel and the enforcers under the present plan, and tells the policy what the sensors would.
    fn read_alarms(&mut self) {
        let (now, plan) = (self.rig.now(), self.rig.plan());
        self.alarms.retain_mut(|alarm| {
            let verdict = plan.restrictions.on(alarm.app);
            let fires = alarm.due <= now && !verdict.alarms.is_some_and(|hold| hold.holds(alarm.due));
            if fires && !std::mem::replace(&mut alarm.has_fired, true) {
                self.rig.tell(Event::AlarmFired);
            }
            !fires || verdict.frozen
        });
        let next = |app| self.alarms.iter().filter(|alarm| alarm.app == app).map(|alarm| alarm.due).min();
        let tracked = plan.decided().tracked.iter().map(|&app| (app, next(app)));
        self.rig.model.policy.observe_alarms(tracked, now);
    }

    fn wait(&mut self, mut left: Ms) {
        loop {
            self.rig.wait_ms(0);
            self.read_alarms();
            let (now, policy) = (self.rig.now(), &mut self.rig.model.policy);
            policy.advance(now);
            if policy.wants_connections(now) {
                policy.observe_connections(&[], now);
            }
            if policy.wants_activity(now) {
                policy.observe_activity(&Default::default(), now);
            }
            self.rig.wait_ms(0);
            self.read_alarms();
            if left == 0 {
                return;
            }
            let dues = self.alarms.iter().map(|alarm| alarm.due).filter(|&due| due > now);
            let next = dues.chain(self.rig.plan().sleep.next).min();
            let next = next.map(|next| next.since(now).as_nanos().div_ceil(1_000_000) as Ms);
            let step = next.unwrap_or(left).clamp(1, left);
            self.rig.skip_ms(step);
            left -= step;
        }
    }

    fn apply(&mut self, change: Change) {
        let rig = &mut self.rig;
        match change {
            Change::Screen(on) => rig.tell(Event::Screen(on)),
            Change::Charger(on) => rig.tell(Event::Charging(on)),
            Change::Offline(offline) => rig.tell(Event::Network(!offline)),
            Change::Call(on) => rig.tell(Event::Call(on)),
            Change::Force(Some(Machine::Deep)) => _ = rig.run("force-idle deep"),
            Change::Force(Some(Machine::Light)) => _ = rig.run("force-idle light"),
            Change::Force(None) => _ = rig.out("unforce"),
            Change::Push(app) => _ = rig.out(&format!("push {} --priority high", APPS[app])),
            Change::Grant(app, length) => _ = rig.out(&format!("tempwhitelist -d {length} {}", APPS[app])),
            Change::Foreground(app, plays) => {
                _ = if plays { self.playing.insert(APPS[app]) } else { self.playing.remove(APPS[app]) };
                rig.exchange(&json!({"version": 1, "command": "playing", "apps": self.playing}).to_string())
                    .unwrap();
            }
            _ => {}
        }
        self.wait(0);
    }
}

/// As `apps` and `why` word them.
const RESTRICTIONS: [(&str, &str); 4] = [
    ("network", "offline"),
    ("alarms", "wait for its alarms"),
    ("wakelocks", "denied wakelocks"),
    ("cpu", "frozen"),
];

fn flags(verdict: Verdict) -> [bool; 4] {
    [verdict.network_blocked, verdict.alarms.is_some(), verdict.wakelocks_ignored, verdict.frozen]
}

fn reasons_to_be_awake(plan: &Plan) -> Vec<&Awake> {
    plan.sleep.objections.iter().map(|objection| &objection.reason).filter(|it| !it.is_standing()).collect()
}

/// What the comparisons have come across.
#[derive(Debug, Default)]
struct Met {
    /// With whether that was on Android.
    restrictions: BTreeSet<(bool, [bool; 4])>,
    /// Counts of moments.
    rings: usize,
    held_alarms: usize,
    sleeps: usize,
    sleeps_until_a_clock: usize,
}

/// Neither side carries its plan to suspend out, so that both can be asked at the same moments.
fn compare(history: &History, met: &mut Met) {
    let names = &APPS[..if history.is_android { UIDS } else { APPS.len() }];
    let mut agent = Agent::start(history, names);
    let mut script =
        Script { changes: vec![(0, Change::Sensor(MotionSource::Missing))], ..Script::default() };
    script.apps = names.iter().map(|name| App::new(name.parse().ok())).collect();
    for &(pause, change) in &history.changes {
        script.end += pause;
        script.changes.push((script.end, change));
    }
    let timer =
        |&(app, due)| Timer { app, is_posix: false, is_timerfd: false, alarms: vec![Alarm { due, work: 0 }] };
    script.timers = history.alarms.iter().map(timer).collect();
    let paths = agent.rig.paths.clone();
    let system = System::load(&paths, &script);
    let mut device = Device::new(&script, &system.ids, system.policy(agent.rig.model.config()));

    let (mut now, mut last) = (0, 0);
    let mut next = device.pass(0).sleep.next;
    for &(pause, change) in &history.changes {
        now += pause;
        let first_due = |next: Option<BootTime>, last| {
            let dues = history.alarms.iter().map(|&(_, due)| due).filter(|&due| due > last);
            dues.chain(next.map(super::script::ms)).min()
        };
        while let Some(due) = first_due(next, last).filter(|&due| due < now) {
            (next, last) = (device.pass(due).sleep.next, due);
        }
        let simulated = device.pass(now);
        (next, last) = (simulated.sleep.next, now);
        agent.wait(pause - 1);
        agent.rig.skip_ms(1);
        agent.apply(change);

        let real = agent.rig.plan();
        assert_eq!(simulated.restrictions.phase, real.restrictions.phase, "at {now} ms");
        assert_eq!(reasons_to_be_awake(&simulated), reasons_to_be_awake(&real), "at {now} ms");
        let wake = real.sleep.wake.map(|wake| wake.since(agent.rig.now()));
        assert_eq!(simulated.sleep.wake.map(|wake| wake.since(instant(now))), wake, "at {now} ms");
        assert_eq!(simulated.sleep.suspend.is_ok(), real.sleep.suspend.is_ok(), "at {now} ms");
        assert_eq!(simulated.sleep.stay_awake, real.sleep.stay_awake, "at {now} ms");
        let policy = &agent.rig.model.policy;
        let is_for_a_clock = |alarm: &PendingAlarm| {
            policy.is_clock(alarm.app) && real.sleep.wake == Some(alarm.due - CLOCK_LEAD)
        };
        let sleeps = real.sleep.suspend.is_ok();
        met.rings += usize::from(policy.ringing().is_some());
        met.held_alarms += usize::from(agent.alarms.iter().any(|alarm| alarm.due <= agent.rig.now()));
        met.sleeps += usize::from(sleeps);
        met.sleeps_until_a_clock += usize::from(sleeps && agent.alarms.iter().any(is_for_a_clock));
        for (name, &app) in names.iter().zip(&system.ids) {
            let expected = flags(real.restrictions.on(app));
            assert_eq!(flags(simulated.restrictions.on(app)), expected, "simulate on {name} at {now} ms");
            let (info, why) = (agent.rig.ask("app", name), agent.rig.ask("why", name));
            let listed = |word| info["restricted"].as_array().unwrap().contains(&Json::from(word));
            assert_eq!(RESTRICTIONS.map(|(word, _)| listed(word)), expected, "{info}");
            let said = |phrase| why["summary"].as_str().unwrap().contains(phrase);
            assert_eq!(RESTRICTIONS.map(|(_, phrase)| said(phrase)), expected, "{why}");
            met.restrictions.insert((history.is_android, expected));
        }
    }
}

#[test]
fn simulate_why_and_the_agent_agree() {
    let runs =
        Runs { cases: 100, rng_seed: RngSeed::Fixed(0xD02E), failure_persistence: None, ..Runs::default() };
    let met = std::cell::RefCell::new(Met::default());
    let outcome = TestRunner::new(runs).run(&history(), |history| {
        compare(&history, &mut met.borrow_mut());
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    let met = met.into_inner();
    let on = |is_android| met.restrictions.iter().filter(|(platform, _)| *platform == is_android).count();
    assert!(on(false) >= 5 && on(true) == 2, "the histories get nowhere: {met:?}");
    let counts = [met.rings, met.held_alarms, met.sleeps, met.sleeps_until_a_clock];
    assert!(counts.iter().all(|&count| count >= 5), "too few alarms matter: {met:?}");
}
