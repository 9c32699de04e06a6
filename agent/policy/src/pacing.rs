//! The pauses between one sleep and the next.

use std::collections::BTreeSet;
use std::time::Duration;

use crate::{AppId, Awake, BootTime, Objection, QUIET_TIME};

/// After a resume or a wake alarm, whoever it was for has this long to run or to take a wakelock.
pub const GRACE: Duration = Duration::from_secs(5);
/// The kernel refuses to suspend with an alarm under 2 s away, and a shorter sleep saves nothing.
pub const SHORTEST_SLEEP: Duration = Duration::from_secs(2);
/// How long processes that keep computing after a wake may keep the device up.
pub const LONGEST_SETTLING: Duration = Duration::from_secs(30);
/// How long nothing must have computed for the work to count as done.
const CALM: Duration = Duration::from_millis(500);
const WAIT_AFTER_PACKET: Duration = Duration::from_secs(1);
const LONGEST_BACKOFF: Duration = Duration::from_secs(5 * 60);

/// What processes are doing, as far as it shows whether a wake has been dealt with.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Activity {
    /// The apps and system users that use the CPU or wait for a disk.
    pub computing: BTreeSet<AppId>,
    /// Those with a thread that waits for input which it did not wait for before the sleep. This and the
    /// timer matter only while [`Pacing::counts_waiting`].
    pub awaiting: BTreeSet<AppId>,
    /// When the first ordinary timer of any process expires. Where that is unknown, now.
    pub next_timer: Option<BootTime>,
}

/// The `adaptive` profile's wait for the work that follows a wake.
#[derive(Clone, Copy, Debug)]
struct Settling {
    began: BootTime,
    last_busy: BootTime,
    /// Until then, a process that has had its alarm may be waiting for a timer or an answer.
    may_wait_until: BootTime,
    /// A packet has come for a process that runs. If more follow, it has begun a conversation.
    is_paged: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Pacing {
    grace_ends: BootTime,
    /// The grace of a resume, which ends as soon as its cause is known.
    unexplained_ends: BootTime,
    backoff_ends: BootTime,
    failures: u32,
    settling: Option<Settling>,
    /// These computed for as long as they may, and do not count until they have been seen at rest.
    always_busy: BTreeSet<AppId>,
}

impl Pacing {
    /// Something has happened that needs the whole grace.
    pub(crate) fn woken(&mut self, now: BootTime) {
        self.grace_ends = now + GRACE;
    }

    /// The agent's own attempt has ended, after sleeping for `slept`.
    pub fn attempted(&mut self, slept: Duration, now: BootTime) {
        self.failures = if slept < SHORTEST_SLEEP { self.failures.saturating_add(1) } else { 0 };
        let backoff = |doublings: u32| (GRACE * (1 << doublings.min(16))).min(LONGEST_BACKOFF);
        self.backoff_ends = now + self.failures.checked_sub(1).map_or(Duration::ZERO, backoff);
    }

    /// How many attempts in a row have failed or ended at once.
    pub fn failures(&self) -> u32 {
        self.failures
    }

    /// When the pause ends, if one of a known length is running.
    pub fn pause_ends(&self, now: BootTime) -> Option<BootTime> {
        Some(self.grace_ends.max(self.unexplained_ends).max(self.backoff_ends)).filter(|&end| end > now)
    }

    /// A wake event came in between, before the attempt began. That is no failure.
    pub(crate) fn interrupted(&mut self, now: BootTime) {
        self.grace_ends = self.grace_ends.max(now + Duration::from_secs(1));
    }

    pub(crate) fn await_cause(&mut self, now: BootTime) {
        self.unexplained_ends = now + GRACE;
    }

    pub(crate) fn cause_is_known(&mut self) {
        self.unexplained_ends = BootTime::BOOT;
    }

    /// Stays up until nothing computes. For `may_wait_for`, timers and traffic count as work too.
    pub(crate) fn settle(&mut self, may_wait_for: Duration, now: BootTime) {
        let new = Settling { began: now, last_busy: now, may_wait_until: now, is_paged: false };
        let settling = self.settling.get_or_insert(new);
        (settling.last_busy, settling.may_wait_until) =
            (now, settling.may_wait_until.max(now + may_wait_for));
    }

    /// The same after a packet for a process that may answer it.
    pub(crate) fn settle_page(&mut self, now: BootTime) {
        self.settle(WAIT_AFTER_PACKET, now);
        self.settling.iter_mut().for_each(|settling| settling.is_paged = true);
    }

    /// Whether a process that only waits still counts as working.
    pub fn counts_waiting(&self, now: BootTime) -> bool {
        self.settling.is_some_and(|settling| now < settling.may_wait_until)
    }

    pub(crate) fn is_settling(&self) -> bool {
        self.settling.is_some()
    }

    pub(crate) fn stop_settling(&mut self) {
        self.settling = None;
    }

    /// Only the apps that `may_run` count. `last_packet` is the last of theirs.
    pub(crate) fn observe(
        &mut self,
        activity: &Activity,
        may_run: impl Fn(AppId) -> bool,
        last_packet: BootTime,
        now: BootTime,
    ) {
        self.always_busy.retain(|&app| activity.computing.contains(&app) || !may_run(app));
        let busy = activity.computing.difference(&self.always_busy).copied().filter(|&app| may_run(app));
        let busy: Vec<AppId> = busy.collect();
        if !busy.is_empty() {
            self.settle(Duration::ZERO, now);
        }
        let Some(settling) = &mut self.settling else { return };
        if settling.is_paged && last_packet >= settling.began + CALM / 2 {
            settling.may_wait_until = settling.may_wait_until.max(settling.began + GRACE);
        }
        let awaits_timer = activity.next_timer.is_some_and(|due| due <= settling.may_wait_until);
        // An app that is always busy may hide another of its processes, which has just had its alarm.
        let may_work = activity.awaiting.iter().chain(&activity.computing).any(|&app| may_run(app));
        let awaits_answer = last_packet + CALM >= settling.began && now < last_packet + QUIET_TIME;
        let may_wait = now < settling.may_wait_until;
        // The wait may end between two looks, and what it starts shows only in the next.
        if may_wait && (awaits_timer || may_work) {
            settling.last_busy = now;
        }
        let is_at_work = now < settling.last_busy + CALM || (may_wait && awaits_answer);
        if now >= settling.began + LONGEST_SETTLING && !may_wait {
            self.always_busy.extend(busy);
            self.settling = None;
        } else if !is_at_work {
            self.settling = None;
        }
    }

    pub(crate) fn objection(&self, now: BootTime) -> Option<Objection> {
        let backing_off = (now < self.backoff_ends).then_some(Awake::BackingOff(self.failures));
        let reason =
            backing_off.or((self.pause_ends(now).is_some() || self.is_settling()).then_some(Awake::Grace))?;
        Some(reason.until(self.pause_ends(now)))
    }
}
