//! Finds the TCP connections that died while their app slept, and waits for the app to replace them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use crate::{AppId, BootTime};

/// Silence for this long, and four round trips, is death if another connection from that address has answered.
const SILENCE: Duration = Duration::from_secs(4);
/// Otherwise the path may only be slow to start, as through a VPN. How long it gets is learnt, between these.
const MIN_PROBE_TIMEOUT: Duration = Duration::from_secs(8);
const MAX_PROBE_TIMEOUT: Duration = Duration::from_secs(45);
/// TCP puts a retransmission off by up to 2 min, and only the side that sends can hurry it.
const RETRANSMISSION: Duration = Duration::from_secs(125);
/// How long a window or a turn waits for an app to reconnect, before it knows the app and at the least.
/// Many clients wait for 30 s, and some for 60.
const INITIAL_RECONNECT_TIMEOUT: Duration = Duration::from_secs(35);
const MIN_RECONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// An app that has not reconnected after this much waiting in all does not want to.
const TOTAL_RECONNECT_TIMEOUT: Duration = Duration::from_secs(75);
/// An app has this long to reconnect by itself before it is told that the network is back.
const BEFORE_ANNOUNCING: Duration = Duration::from_millis(500);
/// Apps may come and go under ever new names.
const MOST_BASELINES: usize = 1024;

/// An established TCP connection that leaves the device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Connection {
    /// The socket's cookie.
    pub id: u64,
    pub app: AppId,
    pub source: IpAddr,
    /// Counts of segments.
    pub received: u32,
    pub sent: u32,
    /// The probes and retransmissions since the peer last answered.
    pub unanswered: u32,
    pub round_trip: Duration,
    /// The peer has sent data that has not arrived.
    pub peer_is_ahead: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ConnectionActions {
    /// Make the peer of each answer. One that has dropped the connection resets it.
    pub probe: BTreeSet<u64>,
    /// Nothing answers on these.
    pub close: BTreeSet<u64>,
    /// Tell apps that the network is back.
    pub announce: bool,
}

#[derive(Clone, Debug)]
struct Check {
    began: BootTime,
    before: Connection,
    probes: u32,
    has_answered: bool,
    /// When another connection from its address first did.
    heard_others: Option<BootTime>,
    is_over: bool,
}

impl Check {
    /// At once, after 1 s, and then every 2 s.
    fn next_probe(&self) -> BootTime {
        self.began + Duration::from_secs((2 * self.probes).saturating_sub(1).into())
    }
}

/// The connections that an app keeps open, and how long it takes to replace one.
#[derive(Clone, Debug)]
struct Baseline {
    keeps: usize,
    timeout: Duration,
    /// Since when it lacks one, in this round.
    lacks_since: Option<BootTime>,
    /// For that same one, in earlier rounds.
    waited: Duration,
    is_given_up_for_now: bool,
}

impl Baseline {
    /// Says whether the app is still waited for.
    fn follow(&mut self, has: usize, min_timeout: Duration, now: BootTime) -> bool {
        let waiting = now.since(self.lacks_since.unwrap_or(now));
        let waited = self.waited + waiting;
        if has >= self.keeps {
            if !waited.is_zero() {
                self.timeout = MIN_RECONNECT_TIMEOUT + 2 * waited;
            }
            *self = Self::of(self.keeps, self.timeout);
        } else if waited >= TOTAL_RECONNECT_TIMEOUT {
            *self = Self::of(has, MIN_RECONNECT_TIMEOUT);
        } else if waiting >= self.timeout.max(min_timeout) {
            (self.waited, self.lacks_since, self.is_given_up_for_now) = (waited, None, true);
        } else if !self.is_given_up_for_now {
            self.lacks_since.get_or_insert(now);
        }
        self.lacks_since.is_some()
    }

    fn of(keeps: usize, timeout: Duration) -> Self {
        Self { keeps, timeout, lacks_since: None, waited: Duration::ZERO, is_given_up_for_now: false }
    }
}

/// How a round treats an app.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Treatment {
    None,
    /// It is cut off, so its connections are only counted.
    Count,
    /// Its connections are checked, and nobody waits for it.
    Check,
    /// It is also given time to reconnect.
    Wait,
    /// The same, and the user has asked for its messages.
    WaitLong,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Connections {
    checks: BTreeMap<u64, Check>,
    baselines: BTreeMap<AppId, Baseline>,
    /// How much less than [`MAX_PROBE_TIMEOUT`] a silent path gets.
    probe_timeout_reduction: Duration,
    must_check: bool,
    must_count: bool,
    is_waiting: bool,
    has_announced: bool,
}

impl Connections {
    /// The next look checks every connection that this round has not.
    pub fn check(&mut self) {
        self.must_check = true;
    }

    /// Ends the round. The next look notes what each app has open.
    pub fn end_round(&mut self, now: BootTime) {
        self.checks.clear();
        for baseline in self.baselines.values_mut() {
            baseline.waited += now.since(baseline.lacks_since.take().unwrap_or(now));
            baseline.is_given_up_for_now = false;
        }
        (self.must_check, self.must_count, self.is_waiting, self.has_announced) = (false, true, false, false);
    }

    /// While the device is in use, apps open and close connections for reasons of their own.
    pub fn forget_counts(&mut self) {
        if self.baselines.len() > MOST_BASELINES {
            self.baselines.clear();
        }
        self.baselines.values_mut().for_each(|baseline| *baseline = Baseline::of(0, baseline.timeout));
    }

    pub fn is_pending(&self) -> bool {
        self.must_check || self.is_waiting
    }

    pub fn must_count(&self) -> bool {
        self.must_count
    }

    pub fn observe(
        &mut self,
        open: &[Connection],
        treatment: impl Fn(AppId) -> Treatment,
        now: BootTime,
    ) -> ConnectionActions {
        let is_checked = |app| !matches!(treatment(app), Treatment::None | Treatment::Count);
        let mut counts: BTreeMap<AppId, usize> = BTreeMap::new();
        for connection in open.iter().filter(|connection| treatment(connection.app) != Treatment::None) {
            *counts.entry(connection.app).or_default() += 1;
        }
        let is_new_round = std::mem::take(&mut self.must_check);
        if std::mem::take(&mut self.must_count) || is_new_round {
            self.baselines.retain(|&app, _| treatment(app) != Treatment::None);
            for (&app, &count) in &counts {
                let baseline =
                    self.baselines.entry(app).or_insert(Baseline::of(0, INITIAL_RECONNECT_TIMEOUT));
                baseline.keeps = baseline.keeps.max(count);
            }
        }
        for &before in open.iter().filter(|connection| is_new_round && is_checked(connection.app)) {
            self.checks.entry(before.id).or_insert(Check {
                began: now,
                before,
                probes: 0,
                has_answered: false,
                heard_others: None,
                is_over: false,
            });
        }
        let mut actions = self.judge(open, &treatment, now);
        self.is_waiting = !actions.close.is_empty() || self.checks.values().any(|check| !check.is_over);
        for (app, baseline) in &mut self.baselines {
            let min_timeout = match treatment(*app) {
                Treatment::Wait => MIN_RECONNECT_TIMEOUT,
                Treatment::WaitLong => INITIAL_RECONNECT_TIMEOUT,
                _ => continue,
            };
            self.is_waiting |= baseline.follow(counts.get(app).copied().unwrap_or(0), min_timeout, now);
            actions.announce |= baseline.lacks_since.is_some_and(|since| since + BEFORE_ANNOUNCING <= now);
        }
        actions.announce = actions.announce && !std::mem::replace(&mut self.has_announced, true);
        actions
    }

    fn judge(
        &mut self,
        open: &[Connection],
        treatment: impl Fn(AppId) -> Treatment,
        now: BootTime,
    ) -> ConnectionActions {
        let open: BTreeMap<u64, &Connection> =
            open.iter().map(|connection| (connection.id, connection)).collect();
        let mut probe_timeout = MAX_PROBE_TIMEOUT - self.probe_timeout_reduction;
        for (id, check) in self.checks.iter_mut().filter(|(_, check)| !check.is_over && !check.has_answered) {
            // One that has gone was most likely reset.
            check.has_answered = open.get(id).is_none_or(|it| it.received != check.before.received);
            if check.has_answered {
                probe_timeout = probe_timeout.max(2 * now.since(check.began)).min(MAX_PROBE_TIMEOUT);
            }
        }
        let answered = self.checks.values().filter(|check| check.has_answered);
        let working: BTreeSet<IpAddr> = answered.map(|check| check.before.source).collect();
        let (mut actions, mut has_waited_in_vain) = (ConnectionActions::default(), false);
        for (id, check) in self.checks.iter_mut().filter(|(_, check)| !check.is_over) {
            let Some(connection) = open.get(id) else {
                check.is_over = true;
                continue;
            };
            let (age, path_works) = (now.since(check.began), working.contains(&connection.source));
            // The probe that went out before the path worked tells nothing.
            check.heard_others = check.heard_others.or(path_works.then_some(now));
            let silence_ends =
                check.heard_others.map_or(check.began + probe_timeout, |heard| heard + SILENCE);
            let is_silent = now >= silence_ends + 4 * connection.round_trip;
            let was_probed = connection.unanswered >= 2 && connection.sent != check.before.sent;
            if check.has_answered {
                check.is_over = !connection.peer_is_ahead || age >= RETRANSMISSION;
            } else if treatment(connection.app) == Treatment::Check && age >= MIN_PROBE_TIMEOUT {
                // On a device in use, the app has time to find out by itself.
                check.is_over = true;
            } else if is_silent && was_probed && treatment(connection.app) != Treatment::Check {
                (check.is_over, has_waited_in_vain) = (true, has_waited_in_vain || !path_works);
                actions.close.insert(*id);
            } else if age >= RETRANSMISSION || (age >= MIN_PROBE_TIMEOUT && connection.unanswered == 0) {
                // No probe gets out, or the socket has data under way whose retransmission has not shown.
                check.is_over = true;
            } else if check.next_probe() <= now {
                check.probes += 1;
                actions.probe.insert(*id);
            }
        }
        self.probe_timeout_reduction = MAX_PROBE_TIMEOUT
            - if has_waited_in_vain { (probe_timeout / 2).max(MIN_PROBE_TIMEOUT) } else { probe_timeout };
        actions
    }
}
