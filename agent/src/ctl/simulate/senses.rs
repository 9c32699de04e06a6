//! Plays the script's changes to the policy, in place of the sensors.

use std::time::Duration;

use dozed_policy::{
    AppId, BURST_PAUSE, BURST_SAMPLES, Claim, Client, Event, GrantReason, Machine, MotionNeed, MotionSource,
    Policy, SAMPLE_INTERVAL,
};

use super::script::{Change, Ms, Script, instant, ms};

pub struct Senses<'a> {
    script: &'a Script,
    ids: &'a [AppId],
    left: &'a [(Ms, Change)],
    /// Those of `left` from the first that wakes the device.
    waking: &'a [(Ms, Change)],
    /// When the stillness check ends.
    check_ends: Option<Ms>,
}

impl<'a> Senses<'a> {
    pub fn start(script: &'a Script, ids: &'a [AppId], policy: &mut Policy) -> Self {
        let left = script.changes.as_slice();
        let senses = Self { script, ids, left, waking: left, check_ends: None };
        for change in [Change::Sensor(MotionSource::Sensor), Change::Screen(false), Change::Charger(false)] {
            senses.apply(change, policy, 0);
        }
        senses
    }

    pub fn feed(&mut self, policy: &mut Policy, now: Ms) {
        while let [(at, change), left @ ..] = self.left
            && *at <= now
        {
            self.left = left;
            self.apply(*change, policy, now);
        }
        while let [(at, change), later @ ..] = self.waking
            && (*at <= now || !change.wakes())
        {
            self.waking = later;
        }
    }

    fn apply(&self, change: Change, policy: &mut Policy, now: Ms) {
        let (id, at) = (|app: usize| self.ids[app], instant(now));
        match change {
            Change::Screen(on) => policy.handle(Event::Screen(on), at),
            Change::Charger(on) => policy.handle(Event::Charging(on), at),
            Change::Offline(offline) => policy.handle(Event::Network(!offline), at),
            Change::Call(on) => policy.handle(Event::Call(on), at),
            Change::PowerSaver(on) => policy.handle(Event::PowerSaver(on), at),
            Change::Battery(percent) => policy.handle(Event::Battery(percent), at),
            Change::Sensor(found) => policy.handle(Event::MotionSource(found), at),
            Change::Touch => policy.handle(Event::UserInput, at),
            Change::Wake => {}
            Change::AlreadyIdle(machine) => {
                let inputs = policy.controller().inputs();
                let is_blind = inputs.motion == MotionSource::Missing && !inputs.quick_doze;
                let _ = policy.force_idle(if is_blind { Machine::Light } else { machine }, at);
                policy.handle(Event::Unforce, at);
            }
            Change::Force(Some(machine)) => _ = policy.force_idle(machine, at),
            Change::Force(None) => policy.handle(Event::Unforce, at),
            Change::Push(app) => _ = policy.push(id(app), true, at),
            Change::Grant(app, length) => {
                _ = policy.grant(id(app), Duration::from_millis(length), GrantReason::Shell, at)
            }
            Change::Foreground(app, true) => {
                let client = Client { serial: app as u64, app: id(app), pid: 0 };
                policy.claim(client, Claim::Playing([id(app)].into()), at);
            }
            Change::Foreground(app, false) => policy.hang_up(app as u64, at),
        }
    }

    /// Gives the controller what it asks of the motion sensor.
    pub fn follow_motion(&mut self, policy: &mut Policy, now: Ms) {
        if is_watching(policy) && self.script.moving.around(now).is_some() {
            policy.handle(Event::Motion, instant(now));
        }
        if self.check_ends.is_some_and(|end| end <= now) {
            policy.handle(Event::Stillness { still: true }, instant(now));
        }
        let is_sampling = policy.controller().motion_need() == MotionNeed::Check;
        policy.handle(Event::Sampling(is_sampling), instant(now));
        let two_bursts = SAMPLE_INTERVAL * (2 * BURST_SAMPLES as u32) + BURST_PAUSE;
        self.check_ends = is_sampling.then(|| self.check_ends.unwrap_or(ms(instant(now) + two_bursts)));
    }

    /// When there is next something to notice.
    pub fn next(&self, policy: &Policy, is_asleep: bool, now: Ms) -> Option<Ms> {
        let change = if is_asleep { self.waking } else { self.left }.first().map(|&(at, _)| at);
        let motion = is_watching(policy).then(|| self.script.moving.ahead(now)).flatten();
        [change, motion.map(|span| span.start), self.check_ends].into_iter().flatten().min()
    }
}

fn is_watching(policy: &Policy) -> bool {
    matches!(policy.controller().motion_need(), MotionNeed::Watch | MotionNeed::Check)
}
