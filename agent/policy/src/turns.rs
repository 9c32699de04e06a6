//! When each app that has a reach gets its turn.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{AppId, BootTime, QUIET_TIME};

/// What the `adaptive` profile gives an allowlisted app where no packet can wake the device.
pub const IMPLIED_REACH: Duration = Duration::from_secs(10 * 60);
/// How long apps that never go quiet may keep a turn open, once nothing else is waited for.
pub const LONGEST_CHATTER: Duration = Duration::from_secs(30);
const SHORTEST_TURN: Duration = Duration::from_secs(2);

/// How one app with a reach has fared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reach {
    pub every: Duration,
    /// The last moment at which it could have fetched a message.
    pub last_reached: BootTime,
    /// Those that have ended.
    pub turns: u64,
    /// Those that passed without a packet, and how many of the last ones in a row did.
    pub unused_turns: u64,
    pub unused_in_a_row: u64,
    /// Its last time out of reach that has ended, and the longest.
    pub last_gap: Duration,
    pub longest_gap: Duration,
    pub is_reached: bool,
}

impl Reach {
    /// For how long it has been out of reach.
    pub fn gap(&self, now: BootTime) -> Duration {
        if self.is_reached { Duration::ZERO } else { now.since(self.last_reached) }
    }

    pub fn longest_gap_by(&self, now: BootTime) -> Duration {
        self.longest_gap.max(self.gap(now))
    }

    /// A tenth early, since an app takes a while to get what is waiting.
    fn period(&self) -> Duration {
        self.every - self.every / 10
    }

    fn due(&self, link_delay: Duration) -> BootTime {
        self.last_reached + self.period() - link_delay.min(self.period() / 2)
    }
}

#[derive(Clone, Debug)]
struct Turn {
    apps: BTreeSet<AppId>,
    began: BootTime,
    /// When the last of its apps came in.
    joined: BootTime,
    /// The last moment at which more than traffic kept it open.
    held: BootTime,
    /// `None` while it is held.
    ends: Option<BootTime>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Turns {
    pub reaches: BTreeMap<AppId, Reach>,
    turn: Option<Turn>,
}

impl Turns {
    pub fn set_reaches(&mut self, wanted: &BTreeMap<AppId, Duration>, now: BootTime) {
        self.reaches.retain(|app, _| wanted.contains_key(app));
        for (&app, &every) in wanted {
            let new = Reach { last_reached: now, is_reached: true, ..Reach::default() };
            self.reaches.entry(app).or_insert(new).every = every;
        }
    }

    /// The apps that have their turn now.
    pub fn apps(&self) -> impl Iterator<Item = AppId> {
        self.turn.iter().flat_map(|turn| turn.apps.iter().copied())
    }

    pub fn includes(&self, app: AppId) -> bool {
        self.turn.as_ref().is_some_and(|turn| turn.apps.contains(&app))
    }

    /// Nothing was in reach during the sleep.
    pub fn resumed(&mut self) {
        self.reaches.values_mut().for_each(|reach| reach.is_reached = false);
    }

    pub fn note_reached(&mut self, is_reached: impl Fn(AppId) -> bool, now: BootTime) {
        for (&app, reach) in &mut self.reaches {
            let was_reached = std::mem::replace(&mut reach.is_reached, is_reached(app));
            if reach.is_reached && !was_reached {
                reach.last_gap = now.since(reach.last_reached);
                reach.longest_gap = reach.longest_gap.max(reach.last_gap);
            }
            if reach.is_reached || was_reached {
                reach.last_reached = now;
            }
        }
    }

    pub fn due(&self, app: AppId, link_delay: Duration) -> Option<BootTime> {
        let reach = self.reaches.get(&app).filter(|reach| !reach.is_reached && !self.includes(app))?;
        Some(reach.due(link_delay))
    }

    pub fn first_due(&self, link_delay: Duration) -> Option<BootTime> {
        self.reaches.keys().filter_map(|&app| self.due(app, link_delay)).min()
    }

    /// The apps that could not wait for the wake-up after this one, and so share this one.
    pub fn sharers(&self, link_delay: Duration, now: BootTime) -> Vec<AppId> {
        let next = now + self.reaches.values().map(Reach::period).min().unwrap_or_default();
        let cannot_wait =
            |app: &AppId| self.due(*app, Duration::ZERO).is_some_and(|due| due < next + link_delay);
        self.reaches.keys().copied().filter(cannot_wait).collect()
    }

    pub fn give(&mut self, app: AppId, now: BootTime) {
        let turn = self.turn.get_or_insert(Turn {
            apps: BTreeSet::new(),
            began: now,
            joined: now,
            held: now,
            ends: None,
        });
        if turn.apps.insert(app) {
            (turn.joined, turn.held, turn.ends) = (now, now, None);
        }
    }

    /// Works out when the turn ends. While it `is_held`, that is not known.
    pub fn await_quiet(&mut self, is_held: bool, last_packet: impl Fn(AppId) -> BootTime, now: BootTime) {
        let Some(turn) = &mut self.turn else { return };
        if turn.ends.is_none() || is_held {
            turn.held = now;
        }
        let quiet = turn.apps.iter().map(|&app| last_packet(app) + QUIET_TIME).max().unwrap_or_default();
        turn.ends =
            (!is_held).then(|| quiet.min(turn.held + LONGEST_CHATTER).max(turn.joined + SHORTEST_TURN));
    }

    /// Says whether it has ended.
    pub fn end_if_due(&mut self, last_packet: impl Fn(AppId) -> BootTime, now: BootTime) -> bool {
        let Some(turn) = self.turn.take_if(|turn| turn.ends.is_some_and(|end| end <= now)) else {
            return false;
        };
        for (&app, reach) in self.reaches.iter_mut().filter(|(app, _)| turn.apps.contains(app)) {
            let is_unused = last_packet(app) < turn.began;
            reach.turns += 1;
            reach.unused_turns += u64::from(is_unused);
            reach.unused_in_a_row = if is_unused { reach.unused_in_a_row + 1 } else { 0 };
        }
        true
    }

    /// When the turn ends if nothing more happens.
    pub fn ends(&self) -> Option<BootTime> {
        self.turn.as_ref()?.ends
    }

    /// The link has gone, so the turn has not happened. Says whether there was one.
    pub fn call_off(&mut self) -> bool {
        let Some(turn) = self.turn.take() else { return false };
        for (_, reach) in self.reaches.iter_mut().filter(|(app, _)| turn.apps.contains(app)) {
            reach.last_reached = turn.began - reach.last_gap.max(reach.period());
            reach.is_reached = false;
        }
        true
    }
}
