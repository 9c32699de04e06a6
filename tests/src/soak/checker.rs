//! Judges the soak from outside. It knows what was done to the device, and nothing of the agent's states.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};

use super::tenant::{SoakApp, Word};
use crate::bench::cgroup::is_frozen;
use crate::rig::footprint::{descriptors, kilobytes};
use crate::rig::system::{agent_cgroups, time_asleep};
use crate::rig::{millis, minutes, now, seconds, shell};

pub const CLOCK: u32 = 1506;
/// The UID that has a reach, and how long that is.
const REACH: (u32, Duration) = (1504, minutes(20));
/// The longest spell of deep idle that Android has.
const LONGEST_WAIT: Duration = minutes(6 * 60 + 1);
/// For the agent, or its guardian, to act.
pub const MOMENT: Duration = seconds(1);
/// Between the wall clock and the boot clock.
const DRIFT: Duration = millis(50);
/// The allocator keeps some of what it has once needed.
const SLACK_KB: u64 = 256;

pub struct Watched {
    pub running: SoakApp,
    pub due: Option<Duration>,
}

#[derive(Debug, Default)]
pub struct Checker {
    pub alarms: u64,
    pub deferred: u64,
    pub rings: u64,
    pub latest_ring: Duration,
    pub waits: u64,
    pub waits_on_frozen: u64,
    pub longest_wait: Duration,
    pub seen_frozen: u64,
    pub seen_free: u64,
    /// Of one agent, each time that the device has come into use: its own memory, and its descriptors.
    pub sizes: Vec<(u64, usize)>,
}

impl Checker {
    /// `free_since` is from when the screen has been lit, the charger in or the agent dead, without a break.
    pub fn check(&mut self, app: &mut Watched, free_since: Option<Duration>) -> Result<()> {
        let pid = app.running.pid()?;
        let spec = &app.running.spec;
        let is_clock = spec.uid == CLOCK;
        let deadline = |due: Duration| match free_since {
            _ if is_clock => due + MOMENT,
            Some(free) => free.clamp(due, due + LONGEST_WAIT) + MOMENT,
            // App Standby can hold an application's alarm for a day.
            None if spec.name.is_some() => due + minutes(24 * 60) + LONGEST_WAIT,
            None if spec.uid == REACH.0 => due + REACH.1,
            None => due + LONGEST_WAIT,
        };
        let looked = now();
        for word in app.running.words.try_iter() {
            match (word, app.due.take()) {
                (Word::Due(due), _) => app.due = Some(due),
                (Word::CancelledCame, _) => bail!("an alarm that was cancelled has come: {spec:?}"),
                (Word::Came { at, could_send }, due) => {
                    let due = due.unwrap_or(Duration::MAX);
                    ensure!(at + DRIFT >= due, "an alarm for {due:?} came early, at {at:?}: {spec:?}");
                    let limit = deadline(due)
                        .max(free_since.filter(|_| spec.name.is_some()).unwrap_or_default() + MOMENT);
                    ensure!(at <= limit, "an alarm for {due:?} came late, at {at:?}: {spec:?}");
                    let must_be_online = is_clock || free_since.is_some_and(|free| at > free + MOMENT);
                    ensure!(could_send || !must_be_online, "it was offline at {at:?}: {spec:?}");
                    self.alarms += 1;
                    self.deferred += u64::from(at > due + 2 * MOMENT);
                    if is_clock {
                        self.rings += 1;
                        self.latest_ring = self.latest_ring.max(at.saturating_sub(due));
                    }
                }
            }
        }
        ensure!(
            app.due.is_none_or(|due| looked <= deadline(due) + MOMENT),
            "an alarm for {:?} is lost: {spec:?}",
            app.due
        );
        let pid = pid.with_context(|| format!("it has ended: {spec:?}"))?;
        let frozen = is_frozen(pid)?;
        self.seen_frozen += u64::from(frozen);
        ensure!(!(frozen && is_clock), "the clock is frozen");
        if free_since.is_some_and(|free| looked >= free + MOMENT) {
            ensure!(!frozen, "it is still frozen: {spec:?}");
            let has_wakelock = || shell(&format!("grep -qs 'events: 2000' /proc/{pid}/fdinfo/*")).is_ok();
            let has_begun = app.due.is_some();
            ensure!(
                !(spec.leaks_a_wakelock && has_begun) || has_wakelock(),
                "its wakelock is not back: {spec:?}"
            );
        }
        Ok(())
    }

    /// Root makes use of an app. One that is not frozen may be in the middle of its work as the device suspends.
    pub fn wait_for(&mut self, app: &mut SoakApp) -> Result<()> {
        let (Some(service), Some(pid)) = (app.spec.service, app.pid()?) else { return Ok(()) };
        let (was_frozen, began, slept) = (is_frozen(pid)?, now(), time_asleep());
        service.call(app.spec.number)?;
        let excused = if was_frozen { Duration::ZERO } else { time_asleep().saturating_sub(slept) };
        let waited = (now() - began).saturating_sub(excused);
        ensure!(waited <= minutes(1), "root waited for {waited:?}: {:?}", app.spec);
        self.waits += 1;
        self.waits_on_frozen += u64::from(was_frozen);
        self.longest_wait = self.longest_wait.max(waited);
        Ok(())
    }

    pub fn check_free_system(&mut self, agent: Option<u32>) -> Result<()> {
        self.seen_free += 1;
        let left = agent_cgroups()?;
        ensure!(left.is_empty(), "cgroups are left: {left}");
        match agent {
            Some(pid) => self.sizes.push((kilobytes(pid, "Anonymous")?, descriptors(pid)?)),
            None => self.sizes.clear(),
        }
        Ok(())
    }

    /// The most that was seen in the first third of the last agent's life, and in the last.
    pub fn growth(&self) -> [(u64, usize); 2] {
        let third = self.sizes.len().div_ceil(3);
        let most = |sizes: &[(u64, usize)]| {
            sizes.iter().fold((0, 0), |most, size| (size.0.max(most.0), size.1.max(most.1)))
        };
        [most(&self.sizes[..third]), most(&self.sizes[self.sizes.len() - third..])]
    }

    /// For when every app has gone.
    pub fn conclude(&self) -> Result<()> {
        let [early, late] = self.growth();
        ensure!(late.0 <= early.0 + SLACK_KB && late.1 <= early.1, "the agent grew: {:?}", self.sizes);
        let left = fs::read_to_string("/sys/fs/cgroup/cgroup.stat")?;
        ensure!(left.starts_with("nr_descendants 0\n"), "cgroups are left: {left}");
        let counts = [
            self.deferred,
            self.rings,
            self.waits_on_frozen,
            self.seen_frozen,
            self.seen_free,
            self.sizes.len() as u64 / 3,
        ];
        ensure!(!counts.contains(&0), "too little has happened to show anything: {self:?}");
        Ok(())
    }
}
