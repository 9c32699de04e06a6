//! Says when sleep hooks are to run, where no logind does. A client runs them, and reports when they are done.

use std::time::Duration;

use crate::{Awake, BootTime, Objection, Policy, Route};

/// For all the hooks before a sleep, and again for those after it.
pub const SLEEP_HOOK_LIMIT: Duration = Duration::from_secs(15);
/// The client has this much more to report.
const WAIT_FOR_CLIENT: Duration = SLEEP_HOOK_LIMIT.saturating_add(Duration::from_secs(2));
/// A wakelock that is taken meanwhile must not leave the radios in their saving mode for long.
const LONGEST_PREPARED: Duration = WAIT_FOR_CLIENT.saturating_add(Duration::from_secs(5));
/// Two readings of one time on the wall clock differ by less.
const JITTER: Duration = Duration::from_millis(500);

/// A sleep that the hooks are to prepare for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ComingSleep {
    pub wake: Option<BootTime>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct SleepHooks {
    coming: Option<ComingSleep>,
    /// When that last changed.
    since: BootTime,
}

impl SleepHooks {
    pub fn end_sleep(&mut self, now: BootTime) {
        if self.coming.take().is_some() {
            self.since = now;
        }
    }
}

impl Policy {
    pub fn has_sleep_hooks(&self) -> bool {
        self.clients.hooks_are_prepared().next().is_some()
    }

    pub fn coming_sleep(&self) -> Option<ComingSleep> {
        self.sleep_hooks.coming
    }

    /// Call this when nothing else stands in the way of a suspend. Says whether the hooks have to run first.
    pub fn prepare_sleep(&mut self, now: BootTime) -> bool {
        let plan = self.sleep_plan(now);
        let must =
            plan.suspend == Ok(Route::Kernel) && self.has_sleep_hooks() && self.coming_sleep().is_none();
        if must {
            let wake = self.deadlines().wake.into_iter().chain(self.sleep_limit(now)).min();
            self.sleep_hooks = SleepHooks { coming: Some(ComingSleep { wake }), since: now };
        }
        must
    }

    pub(crate) fn advance_sleep_hooks(&mut self, now: BootTime) {
        // Called off while `pre` runs, the next sleep would take that one's report for its own.
        let is_settled = !self.sleep.is_attempting && self.sleep_hook_objection(now).is_none();
        let Some(coming) = self.coming_sleep().filter(|_| is_settled) else { return };
        // A hook may have set a timer by it.
        let is_outdated =
            self.deadlines().wake.is_some_and(|wake| coming.wake.is_none_or(|told| wake + JITTER < told));
        // These pass within moments.
        let is_brief = |it: &Objection| matches!(it.reason, Awake::Grace | Awake::Watchdog);
        if now >= self.sleep_hooks.since + LONGEST_PREPARED {
            self.pacing.attempted(Duration::ZERO, now);
            self.sleep_hooks.end_sleep(now);
        } else if is_outdated || !self.is_enforcing() || !self.sleep_plan(now).objections.iter().all(is_brief)
        {
            self.sleep_hooks.end_sleep(now);
        }
    }

    pub(crate) fn sleep_hook_objection(&self, now: BootTime) -> Option<Objection> {
        let SleepHooks { coming, since } = self.sleep_hooks;
        let are_running = self.clients.hooks_are_prepared().any(|prepared| prepared != coming.is_some());
        let end = since + WAIT_FOR_CLIENT;
        (are_running && now < end).then_some(Awake::SleepHooks.until(Some(end)))
    }

    pub(crate) fn sleep_hook_deadline(&self, now: BootTime) -> Option<BootTime> {
        let given_up = self.coming_sleep().map(|_| self.sleep_hooks.since + LONGEST_PREPARED);
        self.sleep_hook_objection(now).and_then(|objection| objection.until).or(given_up)
    }
}
