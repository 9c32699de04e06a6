//! Waits for a link that a sleep took down, so that no window or turn is spent offline.

use std::time::Duration;

use super::{Controller, LightState, Machine, Phase, changed};
use crate::BootTime;
use crate::time::Timer;

/// How long after a resume a link may take to come back.
pub const LINK_WAIT: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_secs(2 * 60);
const LONGEST_RETRY: Duration = Duration::from_secs(60 * 60);
/// In waits that were in vain.
const LONG_OUTAGE: u32 = 3;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Wait {
    #[default]
    None,
    /// The device stays awake for the link.
    Until(BootTime),
    /// It did not come, and the device wakes to wait again.
    Retry(BootTime),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Link {
    /// It has been up since the device was last in use. A short wake may end before it returns.
    is_expected: bool,
    resumed: Option<BootTime>,
    wait: Wait,
    misses: u32,
    /// A window has passed without it.
    owes_window: bool,
    history: History,
}

/// What lasts from one wait to the next.
#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// How long the last wait took that ended well.
    takes: Duration,
    /// Whether it was down after the last resume, and after the one before.
    was_down: [bool; 2],
    /// No app is to go longer without a try.
    shortest_reach: Option<Duration>,
}

impl Link {
    pub fn resumed(&mut self, now: BootTime) {
        self.resumed = Some(now);
        self.history.was_down = [false, self.history.was_down[0]];
    }

    pub fn timer(&self) -> Option<Timer> {
        match self.wait {
            Wait::None => None,
            Wait::Until(at) | Wait::Retry(at) => Some(Timer::exact(at)),
        }
    }

    fn may_return_until(&self, now: BootTime) -> Option<BootTime> {
        self.resumed.map(|resumed| resumed + LINK_WAIT).filter(|&end| end > now)
    }

    fn miss(&mut self, now: BootTime) {
        let longest =
            self.history.shortest_reach.map_or(LONGEST_RETRY, |reach| reach.saturating_sub(LINK_WAIT));
        let pause = (FIRST_RETRY * (1 << self.misses.min(8))).min(longest.clamp(FIRST_RETRY, LONGEST_RETRY));
        self.wait = Wait::Retry(now + pause);
        self.misses = self.misses.saturating_add(1);
    }

    /// In a long outage, each try costs only what this link has needed.
    fn retry_length(&self) -> Duration {
        if self.misses < LONG_OUTAGE {
            LINK_WAIT
        } else {
            (self.history.takes * 3 / 2).clamp(LINK_WAIT / 2, LINK_WAIT)
        }
    }

    fn want(&mut self, now: BootTime) {
        if self.wait == Wait::None {
            match self.may_return_until(now).filter(|_| self.is_expected) {
                Some(end) => self.wait = Wait::Until(end),
                None => self.miss(now),
            }
        }
    }
}

impl Controller {
    /// Until when the device stays awake for the link.
    pub fn link_wait_ends(&self) -> Option<BootTime> {
        match self.link.wait {
            Wait::Until(end) => Some(end),
            _ => None,
        }
    }

    /// When the device next wakes to look for a link that did not come.
    pub fn link_retry(&self) -> Option<BootTime> {
        match self.link.wait {
            Wait::Retry(at) => Some(at),
            _ => None,
        }
    }

    /// Whether a change of the link must be heard of at once.
    pub(crate) fn depends_on_link(&self, now: BootTime) -> bool {
        self.link.may_return_until(now).is_some()
            || self.link.wait != Wait::None
            || self.light.state == LightState::WaitingForNetwork
    }

    pub(crate) fn set_shortest_reach(&mut self, reach: Option<Duration>) {
        self.link.history.shortest_reach = reach;
    }

    pub(crate) fn link_delay(&self) -> Duration {
        self.link.history.takes
    }

    pub(crate) fn has_resumed(&self) -> bool {
        self.link.resumed.is_some()
    }

    /// How long before something that needs the link the device must wake.
    pub(crate) fn link_lead(&self) -> Duration {
        let Link { is_expected, resumed, misses, history, .. } = self.link;
        let is_instant = resumed.is_some() && self.link_survives_sleep();
        match history.takes {
            _ if self.phase() == Phase::Normal || !is_expected || is_instant || misses >= LONG_OUTAGE => {
                Duration::ZERO
            }
            Duration::ZERO => LINK_WAIT,
            takes => takes + takes / 8 + Duration::from_secs(1),
        }
    }

    /// No packet comes over a link that goes down in sleep, whatever its hardware could do.
    pub(crate) fn link_survives_sleep(&self) -> bool {
        self.link.history.was_down == [false; 2]
    }

    /// A turn is due, and the device is offline. It is worth retries even if no link is expected.
    pub(crate) fn want_link(&mut self, now: BootTime) {
        if self.phase() != Phase::Normal {
            self.link.want(now);
        }
    }

    /// Call this before and after the machines take their steps.
    pub(super) fn follow_link(&mut self, now: BootTime) {
        let (phase, is_up) = (self.phase(), self.inputs.network);
        self.link.history.was_down[0] |= !is_up && self.link.may_return_until(now).is_some();
        if phase == Phase::Normal {
            let may_return = self.link.is_expected && self.link.may_return_until(now).is_some();
            let Link { resumed, history, .. } = self.link;
            self.link = Link { is_expected: is_up || may_return, resumed, history, ..Link::default() };
            return;
        }
        self.link.is_expected |= is_up;
        match self.link.wait {
            Wait::Until(end) if end <= now => self.link.miss(now),
            Wait::Retry(at) if at <= now => self.link.wait = Wait::Until(now + self.link.retry_length()),
            _ => {}
        }
        let machine = if phase == Phase::DeepIdle { Machine::Deep } else { Machine::Light };
        let is_due = phase.is_window() || self.next_step(machine).is_some_and(|due| due <= now);
        if is_due && !is_up && self.link.is_expected {
            self.link.want(now);
            self.link.owes_window = true;
        }
    }

    pub(crate) fn link_changed(&mut self, is_up: bool, now: BootTime) {
        if !changed(&mut self.inputs.network, is_up) || !is_up {
            return;
        }
        let Link { resumed, wait, owes_window, mut history, .. } = self.link;
        let waited = resumed.filter(|_| matches!(wait, Wait::Until(_))).map(|resumed| now.since(resumed));
        history.takes = waited.map_or(history.takes, |waited| waited.min(LINK_WAIT));
        self.link = Link { is_expected: true, resumed, history, ..Link::default() };
        match self.phase() {
            _ if self.light.state == LightState::WaitingForNetwork => self.step_light(now),
            _ if !owes_window => {}
            Phase::LightIdle | Phase::LightWindow => self.open_light_window(now),
            Phase::DeepIdle => self.make_up_deep_window(now),
            Phase::DeepWindow => self.window_opened = now,
            Phase::Normal => {}
        }
    }
}
