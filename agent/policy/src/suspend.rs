//! The plan for sleep: whether to suspend, when to wake, and whose sleep to stop or to leave alone.

use std::time::Duration;

use crate::{Awake, BootTime, Phase, Policy, Route, SuspendMethod};

/// What the agent may do to sleep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mandate {
    pub method: SuspendMethod,
    /// Whether a window may break a sleep that the user asked for.
    pub wakes_user_sleep: bool,
    pub enforces: bool,
    /// Whether anything is restricted that would make a step worth a wake-up.
    pub wakes_for_steps: bool,
    pub wakes_for_clocks: bool,
    pub guards_calls_and_clocks: bool,
}

impl Mandate {
    /// That of an agent that enforces, and leaves the user's sleep alone.
    pub fn full(method: SuspendMethod) -> Self {
        Self {
            method,
            wakes_user_sleep: false,
            enforces: true,
            wakes_for_steps: true,
            wakes_for_clocks: true,
            guards_calls_and_clocks: true,
        }
    }
}

/// What nobody may suspend the device in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Block {
    Call,
    AlarmClock,
    Foreground,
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
    /// logind says that the sleep is over.
    Ended,
    /// Whether the lid is closed, or `None` while logind does not run.
    Lid(Option<bool>),
    /// The user has pressed a key or touched the screen.
    Touched,
    /// When an alarm fired after which a clock may yet give a sign.
    Attending(Option<BootTime>),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SleepPlan {
    /// How to suspend the device now, or why not.
    pub suspend: Result<Route, Awake>,
    /// When the agent's timer must wake the device.
    pub wake: Option<BootTime>,
    /// When the policy must next advance, should the device be awake.
    pub next: Option<BootTime>,
    /// Other power managers ask logind, which has to refuse them for this.
    pub block: Option<Block>,
    /// Whether to hold a wakelock against them.
    pub stay_awake: bool,
    /// Whether to make the kernel refuse the sleep that logind has begun.
    pub veto: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Sleep {
    is_attempting: bool,
    is_announced: bool,
    /// The user asked for this sleep, or the device has been woken from it with its lid still closed.
    is_the_user_s: bool,
    lid_closed: bool,
    last_touched: BootTime,
    attending_since: Option<BootTime>,
    block: Option<Block>,
}

impl Policy {
    pub fn handle_sleep(&mut self, event: SleepEvent, now: BootTime) {
        match event {
            SleepEvent::Attempting => self.sleep.is_attempting = true,
            SleepEvent::Interrupted => {
                self.sleep.is_attempting = false;
                self.pacing.interrupted(now);
            }
            SleepEvent::Attempted(slept) => {
                self.sleep.is_attempting = false;
                self.pacing.attempted(slept, now);
            }
            SleepEvent::Announced => {
                self.sleep.is_announced = true;
                if !self.sleep.is_attempting {
                    // Where another power manager is in charge, most sleep is its doing and not the user's.
                    let is_in_use = self.controller.phase() == Phase::Normal;
                    self.sleep.is_the_user_s = self.is_in_charge() || self.sleep.lid_closed || is_in_use;
                }
            }
            SleepEvent::Ended => {
                self.sleep.is_announced = false;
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
            SleepEvent::Attending(since) => self.sleep.attending_since = since,
        }
    }

    /// Whether [`Self::platform`] has to be up to date. Finding it out takes a search.
    pub fn needs_platform(&self) -> bool {
        let is_resting = self.controller.phase().is_idle() || self.deadlines().wake.is_some();
        is_resting && (self.mandate.method != SuspendMethod::Off || self.adaptive)
    }

    pub fn plan_sleep(&mut self, now: BootTime) -> SleepPlan {
        let block = self.block();
        if std::mem::replace(&mut self.sleep.block, block) != block {
            // Time for logind to see the inhibitor go, and for a missed call to be shown.
            self.pacing.woken(now);
        }
        let Mandate { method, wakes_user_sleep, wakes_for_steps, wakes_for_clocks, .. } = self.mandate;
        let (deadlines, is_in_charge) = (self.deadlines(), self.is_in_charge());
        // Where the agent is the one that suspends, any other sleep is the user's.
        let may_break = (self.sleep.is_attempting || !is_in_charge) && !self.sleep.is_the_user_s;
        let wake = if wakes_for_steps && (wakes_user_sleep || may_break) {
            deadlines.wake
        } else {
            self.alarm_clock_wake(now).filter(|_| wakes_for_clocks)
        };
        // Another power manager knows nothing of windows, turns and grants.
        let shares_suspend = wakes_for_steps && !is_in_charge && method != SuspendMethod::Off;
        SleepPlan {
            suspend: match self.objection_to_sleep(now) {
                Some(in_use @ (Awake::NotIdle | Awake::ScreenOn)) => Err(in_use),
                _ if !self.mandate.enforces => Err(Awake::TurnedOff),
                _ => self.may_suspend(method, &self.platform, now),
            },
            wake,
            next: deadlines.next.into_iter().chain(self.pacing.pause_ends(now)).min(),
            block,
            stay_awake: block.is_some() || (shares_suspend && (self.apps_have_time() || self.is_sensing())),
            veto: self.vetoes_sleep(),
        }
    }

    /// A call stops anybody's sleep, since an older logind lets root pass root's inhibitor. So does an alarm,
    /// until the user may have silenced it. The agent's own also stops for whatever else has come up since it asked.
    pub fn vetoes_sleep(&self) -> bool {
        let regrets = self.sleep.is_attempting && (self.sleep.block.is_some() || self.apps_have_time());
        let mut alarms = self.rings().map(|(_, due)| due).chain(self.sleep.attending_since);
        let is_unheeded = alarms.any(|due| due > self.sleep.last_touched);
        self.sleep.is_announced
            && self.mandate.guards_calls_and_clocks
            && (self.in_call || is_unheeded || regrets)
    }

    /// Whether held alarms must not wake the device.
    pub(crate) fn leaves_sleep_alone(&self) -> bool {
        self.sleep.is_the_user_s && !self.mandate.wakes_user_sleep
    }

    fn is_in_charge(&self) -> bool {
        self.deadlines().wake.is_some() && self.platform.route(self.mandate.method).is_ok()
    }

    fn block(&self) -> Option<Block> {
        // On a lit screen, a mere maybe would only be in the user's way.
        let is_dark = !self.controller.inputs().screen_on;
        (self.in_call.then_some(Block::Call))
            .or(self.ringing().map(|_| Block::AlarmClock))
            .or(self.foreground_app().map(|_| Block::Foreground))
            .or((is_dark && self.sleep.attending_since.is_some()).then_some(Block::PossibleAlarmClock))
            .or((is_dark && self.awaits_modem).then_some(Block::PossibleCall))
            .filter(|_| self.mandate.guards_calls_and_clocks)
    }
}
