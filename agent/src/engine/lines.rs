//! What lasts as long as a connection: jobs, holds, playing media, the app in front, and watching.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use dozed_policy::{AppId, BootTime, Job, Phase};
use serde_json::json;

use super::Engine;
use crate::control::protocol::{Exemption, LineState, Outcome, Refusal, Request, code, kind};
use crate::control::server::Peer;
use crate::words;

const MOST_LINES: usize = 512;
/// All apps of a phone share one UID, so this goes by app.
const MOST_LINES_OF_AN_APP: usize = 64;
/// For a device that never leaves Doze.
const BUDGET_PERIOD: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, Default)]
pub(super) struct HoldBudgets {
    began: BootTime,
    charged: BootTime,
    spent: BTreeMap<AppId, Duration>,
}

#[derive(Clone, Debug)]
pub(super) struct Line {
    app: AppId,
    pid: i32,
    /// With whether it waits for a window although its caller is not managed.
    job: Option<bool>,
    hold_until: Option<BootTime>,
    playing: BTreeSet<AppId>,
    /// A shell says on this line which app is in front, if any is.
    in_front: Option<Option<AppId>>,
    watches_status: bool,
}

impl Engine {
    pub(super) fn keep_line(&mut self, peer: &Peer, request: Request, now: BootTime) -> Outcome {
        self.charge_holds(now);
        let own = self.lines.values().filter(|line| line.app == peer.app).count();
        let is_crowded = own >= MOST_LINES_OF_AN_APP || (peer.uid != 0 && self.lines.len() >= MOST_LINES);
        let fresh = Line {
            app: peer.app,
            pid: peer.pid,
            job: None,
            hold_until: None,
            playing: BTreeSet::new(),
            in_front: None,
            watches_status: false,
        };
        let mut line =
            self.lines.get(&peer.line).cloned().or((!is_crowded).then_some(fresh)).ok_or_else(|| {
                Refusal::new(code::LIMIT, "too many jobs, holds and watchers are connected; end some")
            })?;
        match request {
            Request::Job { defer } => line.job = Some(defer),
            Request::Hold { duration_ms } => line.hold_until = Some(self.hold_end(peer, duration_ms, now)?),
            Request::Playing { apps } => {
                line.playing = apps.iter().filter_map(|app| Some(self.resolve(app).ok()?.1)).collect();
            }
            Request::InFront { app } => {
                let app = app.map(|app| self.resolve(&app)).transpose()?.map(|(_, app)| app);
                app.iter().for_each(|&app| self.policy.standby.used(app, now));
                line.in_front = Some(app);
            }
            Request::WatchStatus => line.watches_status = true,
            _ => {}
        }
        self.lines.insert(peer.line, line);
        self.refresh_apps();
        self.advance(now);
        Ok(json!(self.line_state(peer.line, now)))
    }

    fn hold_end(&self, peer: &Peer, duration_ms: Option<u64>, now: BootTime) -> Result<BootTime, Refusal> {
        let (name, limit) = (self.name(peer.app), self.config.hold_limit);
        let denied = |reason: String| {
            Err(Refusal::new(code::PERMISSION_DENIED, format!("permission denied: {reason}")))
        };
        if let Some((entry, false)) = self.configured(|entry| entry.hold).remove(&peer.app) {
            return denied(format!("{} denies holds to {name}", entry.file.display()));
        }
        let asked = duration_ms.map_or(limit, Duration::from_millis).min(limit);
        if !self.enforcing() || !self.is_managed(peer.app) {
            return Ok(now + asked);
        }
        let left = limit.saturating_sub(self.hold_budgets.spent.get(&peer.app).copied().unwrap_or_default());
        if left.is_zero() {
            denied(format!("{name} has had its {} of holds; `hold.limit` sets that", words::duration(limit)))
        } else if self.policy.is_restricted(peer.app) && !self.holders(now).contains(&peer.app) {
            denied(format!(
                "{name} is restricted, so a hold cannot begin; `dozectl job -- dozectl hold -- …` waits for a window"
            ))
        } else {
            Ok(now + asked.min(left))
        }
    }

    fn holders(&self, at: BootTime) -> BTreeSet<AppId> {
        self.lines.values().filter(|line| line.hold_until > Some(at)).map(|line| line.app).collect()
    }

    /// One hold must not be the way to the next, so in Doze an app's holds share one limit.
    pub(super) fn charge_holds(&mut self, now: BootTime) {
        let holders = self.holders(self.hold_budgets.charged);
        let budgets = &mut self.hold_budgets;
        let passed = now.since(std::mem::replace(&mut budgets.charged, now));
        if self.policy.controller.phase() == Phase::Normal || now >= budgets.began + BUDGET_PERIOD {
            *budgets = HoldBudgets { began: now, charged: now, spent: BTreeMap::new() };
        } else {
            holders.into_iter().for_each(|app| *budgets.spent.entry(app).or_default() += passed);
        }
    }

    pub fn hang_up(&mut self, line: u64, now: BootTime) {
        self.charge_holds(now);
        self.lines.remove(&line);
        self.refresh_apps();
    }

    pub fn watches_status(&self, line: u64) -> bool {
        self.lines.get(&line).is_some_and(|line| line.watches_status)
    }

    fn job_of(&self, line: &Line) -> Option<Job> {
        match (line.job?, self.is_managed(line.app)) {
            (_, true) => Some(Job { app: Some(line.app) }),
            (defer, false) => defer.then_some(Job { app: None }),
        }
    }

    /// What the other end is to know. `None` once it has hung up.
    pub fn line_state(&self, line: u64, now: BootTime) -> Option<LineState> {
        let line = self.lines.get(&line)?;
        let job = self.job_of(line).or(self.is_managed(line.app).then_some(Job { app: Some(line.app) }));
        Some(LineState {
            phase: super::phase_name(self.policy.controller.phase()).into(),
            states: self.states(),
            restricted: super::status::restricted(self.verdict(line.app)),
            may_work: !self.enforcing() || job.is_none_or(|job| self.policy.may_work(job)),
            holding: line.hold_until.is_some_and(|until| until > now),
        })
    }

    pub(super) fn jobs(&self) -> Vec<Job> {
        self.lines.values().filter_map(|line| self.job_of(line)).collect()
    }

    /// Each with its end, if it has one, and what it is.
    fn foreground_work(&self, now: BootTime) -> impl Iterator<Item = (AppId, Option<BootTime>, String)> {
        self.lines.values().flat_map(move |line| {
            let hold = line.hold_until.filter(|&until| until > now);
            let hold = hold.map(|until| (line.app, Some(until), format!("a hold of process {}", line.pid)));
            line.playing.iter().map(|&app| (app, None, "playing media".into())).chain(hold)
        })
    }

    pub(super) fn foreground(&self, now: BootTime) -> BTreeMap<AppId, Option<BootTime>> {
        let mut work: Vec<_> = self.foreground_work(now).map(|(app, until, _)| (app, until)).collect();
        // Of an app's several the last counts.
        work.sort_by_key(|&(_, until)| (until.is_none(), until));
        work.into_iter().collect()
    }

    pub(super) fn foreground_exemptions(&self, now: BootTime) -> impl Iterator<Item = Exemption> {
        self.foreground_work(now).map(move |(app, until, source)| Exemption {
            app: self.name(app),
            uid: app.number,
            kind: kind::FOREGROUND.into(),
            source,
            ends_in_ms: until.map(|until| words::millis(until.since(now))),
        })
    }

    /// `None` unless a shell tells.
    pub(super) fn apps_in_front(&self) -> Option<BTreeSet<AppId>> {
        let told: Vec<_> = self.lines.values().filter_map(|line| line.in_front).collect();
        (!told.is_empty()).then(|| told.into_iter().flatten().collect())
    }
}
