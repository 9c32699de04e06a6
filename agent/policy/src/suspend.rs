//! The plan for sleep: whether to suspend, when to wake, and whose sleep to stop or to leave alone.

use std::time::Duration;

use crate::{
    AppRule, Awake, BootTime, Deadlines, DeepState, NotEnforced, Objection, Phase, Policy, Route,
    SHORTEST_SLEEP, SleepConditions, SuspendMethod,
};

/// What nobody may suspend the device in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    Call,
    AlarmClock,
    Foreground,
    Pause,
    PossibleAlarmClock,
    PossibleCall,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SleepEvent {
    /// The agent begins a suspend of its own.
    Attempting,
    /// A wake event came before the kernel had begun it.
    Interrupted,
    /// It has ended, after this much sleep.
    Attempted(Duration),
    /// logind has announced a sleep, whoever asked for it.
    Announced,
    /// That sleep is to turn into hibernation, which any wake cancels.
    WillHibernate,
    /// logind says that the sleep is over.
    Ended,
    /// Whether the lid is closed, or `None` while logind does not run.
    Lid(Option<bool>),
    /// The user has pressed a key or touched the screen.
    Touched,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SleepPlan {
    /// How to suspend the device now, or why not.
    pub suspend: Result<Route, Awake>,
    /// Every reason not to, the standing ones first. Kernel wakelocks are the kernel's to honour.
    pub objections: Vec<Objection>,
    /// When the agent's timer must wake the device.
    pub wake: Option<BootTime>,
    /// When the policy must next advance, should the device be awake.
    pub next: Option<BootTime>,
    /// logind has to refuse other power managers for this. It then refuses the user too.
    pub block: Option<Block>,
    /// Whether to hold a wakelock against them.
    pub stay_awake: bool,
    /// Whether to make the kernel refuse the sleep that logind has begun.
    pub veto: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sleep {
    pub conditions: SleepConditions,
    pub is_attempting: bool,
    /// When the last attempt had to end, whatever else was due.
    pub limit: Option<BootTime>,
    is_announced: bool,
    /// The user asked for this sleep, or the device has been woken from it with its lid still closed.
    is_the_user_s: bool,
    lid_closed: bool,
    pub last_touched: BootTime,
    must_stay_awake: Option<Block>,
}

impl Policy {
    pub(crate) fn handle_sleep(&mut self, event: SleepEvent, now: BootTime) {
        match event {
            SleepEvent::Attempting => {
                (self.sleep.is_attempting, self.sleep.limit) = (true, self.sleep_limit(now))
            }
            SleepEvent::Interrupted => {
                self.sleep.is_attempting = false;
                self.pacing.interrupted(now);
            }
            SleepEvent::Attempted(slept) => {
                self.sleep.is_attempting = false;
                self.pacing.attempted(slept, now);
                self.feeds.slept(slept, now);
                self.sleep_hooks.end_sleep(now);
            }
            SleepEvent::Announced => {
                self.sleep.is_announced = true;
                if !self.sleep.is_attempting {
                    // Where another power manager is in charge, most sleep is its doing and not the user's.
                    let is_in_use = self.controller.phase() == Phase::Normal;
                    self.sleep.is_the_user_s =
                        self.is_in_charge(self.deadlines()) || self.sleep.lid_closed || is_in_use;
                }
                self.expect_resume(now);
            }
            SleepEvent::WillHibernate => {
                self.sleep.is_the_user_s |= self.sleep.is_announced && !self.sleep.is_attempting
            }
            SleepEvent::Ended => {
                self.sleep.is_announced = false;
                self.forget_later_wakes(now);
                self.sleep.is_the_user_s &= self.sleep.lid_closed;
            }
            SleepEvent::Lid(lid) => {
                let was_closed = std::mem::replace(&mut self.sleep.lid_closed, lid == Some(true));
                if was_closed != self.sleep.lid_closed {
                    self.sleep.last_touched = now;
                }
                if lid.is_none() || (was_closed && !self.sleep.lid_closed) {
                    self.sleep.is_the_user_s = false;
                }
            }
            SleepEvent::Touched => self.sleep.last_touched = now,
        }
    }

    /// Whether [`Self::set_sleep_conditions`] has to be up to date. Finding them out takes a search.
    pub fn needs_sleep_conditions(&self) -> bool {
        let is_resting = self.controller.phase().is_idle() || self.deadlines().wake.is_some();
        let has_alarm = self.followed_clocks().any(|(_, clock)| !clock.alarms.is_empty());
        has_alarm || (is_resting && (self.settings.suspend != SuspendMethod::Off || self.settings.adaptive))
    }

    pub fn set_sleep_conditions(&mut self, conditions: SleepConditions) {
        self.sleep.conditions = conditions;
    }

    pub fn sleep_conditions(&self) -> &SleepConditions {
        &self.sleep.conditions
    }

    pub(crate) fn advance_sleep(&mut self, now: BootTime) {
        let reason = self.must_stay_awake();
        if std::mem::replace(&mut self.sleep.must_stay_awake, reason) != reason {
            // Time for logind to see the inhibitor go, and for a missed call to be shown.
            self.pacing.woken(now);
        }
    }

    /// This part of the plan by itself.
    pub fn sleep_plan(&self, now: BootTime) -> SleepPlan {
        let deadlines = self.deadlines();
        let (is_in_charge, wakes_for_windows) = (self.is_in_charge(deadlines), self.wakes_for_windows());
        // Where the agent is the one that suspends, any other sleep is the user's.
        let may_break = (self.sleep.is_attempting || !is_in_charge) && !self.sleep.is_the_user_s;
        let wakes_for_clocks = self.guards_calls_and_clocks() && self.controller.platform_states().is_none();
        let wake = if wakes_for_windows && (self.settings.wakes_user_sleep || may_break) {
            deadlines.wake
        } else {
            self.alarm_clock_wake(now).filter(|_| wakes_for_clocks)
        };
        let wake = wake.into_iter().chain(self.sleep.limit.filter(|_| self.sleep.is_attempting)).min();
        // Another power manager knows nothing of windows, turns and grants.
        let shares_suspend =
            wakes_for_windows && !is_in_charge && self.settings.suspend != SuspendMethod::Off;
        let objections = self.objections(deadlines, now);
        let is_in_use = |reason: &&Awake| matches!(reason, Awake::NotIdle | Awake::ScreenOn);
        let reasons = || objections.iter().map(|objection| &objection.reason);
        let first = (reasons().find(is_in_use).cloned())
            .or((!self.is_enforcing()).then_some(Awake::NotEnforcing))
            .or(reasons().next().cloned());
        let next = [
            deadlines.next,
            self.pacing.pause_ends(now),
            self.helped_clocks.next_due(),
            self.attendance.lit_by_resume,
            self.sleep_hook_deadline(now),
            self.watchdog_deadline(now),
        ];
        SleepPlan {
            suspend: first.map_or_else(|| self.route(), Err),
            objections,
            wake,
            next: next.into_iter().flatten().min(),
            block: self.sleep.must_stay_awake.filter(|&reason| self.must_block_for(reason)),
            stay_awake: self.sleep.must_stay_awake.is_some()
                || self.packages_need_time(now)
                || (shares_suspend && (self.apps_have_time() || self.is_sensing())),
            veto: self.vetoes_sleep(),
        }
    }

    fn objections(&self, deadlines: Deadlines, now: BootTime) -> Vec<Objection> {
        let mut all: Vec<Objection> =
            self.standing_objections().into_iter().map(|it| it.until(None)).collect();
        let is_lit = self.controller.inputs().screen_on || self.attendance.lit_by_resume.is_some();
        all.extend(is_lit.then_some(Awake::ScreenOn.until(None)));
        if !self.controller.phase().is_idle() {
            all.push(Awake::NotIdle.until(None));
            return all;
        }
        let step_is_near =
            deadlines.wake.is_none_or(|wake| wake <= now + SHORTEST_SLEEP + Duration::from_secs(1));
        all.extend(self.sensed.in_call.then_some(Awake::Call.until(None)));
        all.extend(self.rings().map(|(app, _)| Awake::AlarmClock(app).until(None)));
        all.extend(self.sensed.awaits_modem.then_some(Awake::ModemReturning.until(None)));
        all.extend(self.objections_for_apps());
        all.extend(self.cron_objection());
        all.extend(self.sleep_hook_objection(now));
        all.extend(self.pacing.objection(now));
        all.extend(self.watchdog_objection(now));
        all.extend(self.is_sensing().then_some(Awake::Sensing.until(None)));
        all.extend(step_is_near.then_some(Awake::StepIsNear.until(deadlines.wake)));
        all
    }

    fn standing_objections(&self) -> Vec<Awake> {
        let (conditions, method) = (self.conditions_that_count(), self.settings.suspend);
        if self.scope.power_manager.is_some() {
            return self.route().err().into_iter().collect();
        }
        let awaits_push = self.controller.phase() == Phase::LightIdle
            && self.apps().values().any(AppRule::needs_waking_packets);
        // A managed app's inhibitor is a wakelock.
        let is_ignored = |app| self.is_enforcing() && self.verdict_on(app).wakelocks_ignored;
        let inhibitors =
            conditions.inhibitors.iter().filter(|&&(app, _)| !is_ignored(app)).map(|(_, name)| name);
        // In a session it is a hold.
        let in_sessions = self.desktops().flat_map(|desktop| &desktop.inhibitors);
        let in_sessions = in_sessions.filter(|&(&app, _)| !self.is_managed(app)).map(|(_, name)| name);
        (conditions.against_any_route(method))
            .chain(conditions.against_sleep(method, awaits_push))
            .chain(inhibitors.chain(in_sessions).cloned().map(Awake::Inhibited))
            .collect()
    }

    fn objections_for_apps(&self) -> impl Iterator<Item = Objection> {
        (self.work_objections())
            .chain(self.wait_objections())
            .chain(self.service_objections())
            .chain(self.alarm_objections())
            .chain(self.grants.objections())
    }

    pub(crate) fn conditions_that_count(&self) -> SleepConditions {
        let mut conditions = self.sleep.conditions.clone();
        conditions.timer_wakes |= self.settings.assumes_wakeup;
        conditions.clock_that_cannot_wake.take_if(|&mut app| self.follows_clock(app));
        if self.settings.takes_over { conditions.taken_over(self.held_power_manager()) } else { conditions }
    }

    pub(crate) fn route(&self) -> Result<Route, Awake> {
        match self.scope.power_manager.filter(|_| self.settings.suspend != SuspendMethod::Off) {
            Some(name) => Err(Awake::PlatformSuspends(name)),
            None => {
                self.conditions_that_count().route(self.settings.suspend).map(|route| self.darkest(route))
            }
        }
    }

    /// Whether a window is open, or some app has a grant, a turn or the time of an alarm.
    pub fn apps_have_time(&self) -> bool {
        let phase = self.controller.phase();
        phase.is_window()
            || (phase.is_idle() && (self.ringing().is_some() || self.objections_for_apps().next().is_some()))
    }

    /// When `max_sleep` was to end the agent's last sleep.
    pub fn last_sleep_limit(&self) -> Option<BootTime> {
        self.sleep.limit
    }

    pub fn is_sensing(&self) -> bool {
        self.sensed.sampling
            || (self.controller.deep() == DeepState::Locating && !self.controller.is_following())
    }

    /// An app can make too many cgroups, and that must not cost the user a call.
    pub(crate) fn guards_calls_and_clocks(&self) -> bool {
        self.not_enforced().all(|cause| cause == NotEnforced::TooManyApps)
    }

    /// A call stops anybody's sleep, since an older logind lets root pass root's inhibitor. So does an alarm,
    /// until the user may have silenced it. The agent's own also stops for whatever else has come up since it asked.
    fn vetoes_sleep(&self) -> bool {
        let must_cancel =
            self.sleep.is_attempting && (self.sleep.must_stay_awake.is_some() || self.apps_have_time());
        self.sleep.is_announced
            && self.guards_calls_and_clocks()
            && (self.sensed.in_call || self.has_unacknowledged_alarm() || must_cancel)
    }

    fn has_unacknowledged_alarm(&self) -> bool {
        let mut alarms = self.rings().map(|(_, due)| due).chain(self.awaiting_ring_since());
        alarms.any(|due| due > self.sleep.last_touched)
    }

    /// A user who looks at the screen may suspend. A desktop that is refused once may never ask again, so
    /// its helper holds it off instead.
    fn must_block_for(&self, reason: Block) -> bool {
        let is_dark = !self.controller.inputs().screen_on;
        match reason {
            Block::Foreground | Block::Pause => {
                let (held, rival) = (self.held_power_manager(), self.sleep.conditions.rival.as_deref());
                is_dark && (held.is_none() || rival.is_some_and(|rival| Some(rival) != held))
            }
            Block::AlarmClock => is_dark || self.has_unacknowledged_alarm(),
            Block::Call | Block::PossibleAlarmClock | Block::PossibleCall => true,
        }
    }

    /// Whether held alarms must not wake the device.
    pub(crate) fn leaves_sleep_alone(&self) -> bool {
        self.sleep.is_the_user_s && !self.settings.wakes_user_sleep
    }

    fn is_in_charge(&self, deadlines: Deadlines) -> bool {
        deadlines.wake.is_some() && self.route().is_ok()
    }

    pub(crate) fn must_stay_awake(&self) -> Option<Block> {
        // On a lit screen, a mere maybe would only be in the user's way.
        let is_dark = !self.controller.inputs().screen_on;
        (self.sensed.in_call.then_some(Block::Call))
            .or(self.ringing().map(|_| Block::AlarmClock))
            .or((!self.clients.foreground.is_empty()).then_some(Block::Foreground))
            .or((is_dark && self.awaiting_ring_since().is_some()).then_some(Block::PossibleAlarmClock))
            .or((is_dark && self.sensed.awaits_modem).then_some(Block::PossibleCall))
            .or(self.controller.is_paused().then_some(Block::Pause))
            .filter(|_| self.guards_calls_and_clocks())
    }
}
