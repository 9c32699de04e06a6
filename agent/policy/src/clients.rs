//! What lasts as long as a client's connection: a job, a hold, playing media, the app in front, a desktop
//! and sleep hooks.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{AppId, BootTime, Desktop, Exemption, ExemptionKind, Origin, Phase, Policy, Source};

/// For a device that never leaves Doze.
const BUDGET_PERIOD: Duration = Duration::from_secs(24 * 3600);

/// A connection to the control socket.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Client {
    pub serial: u64,
    pub app: AppId,
    pub pid: i32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Claim {
    /// With `defer`, it waits for a window although its app is not managed.
    Job {
        defer: bool,
    },
    Playing(BTreeSet<AppId>),
    /// A shell says which app is in front, if any is.
    InFront(Option<AppId>),
    Desktop(Desktop),
    /// It runs the sleep hooks. They are prepared from the end of `pre` until the end of `post`.
    SleepHooks {
        prepared: bool,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum HoldRefusal {
    /// By `hold = false` in this place.
    Denied(Origin),
    /// The app has had this much, which is all that it gets.
    UsedUp(Duration),
    Restricted,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Job {
    /// `None` for one that is to wait as any managed app's would.
    pub app: Option<AppId>,
}

#[derive(Clone, Debug)]
struct Claims {
    client: Client,
    job: Option<bool>,
    hold_until: Option<BootTime>,
    playing: BTreeSet<AppId>,
    in_front: Option<Option<AppId>>,
    desktop: Option<Desktop>,
    hooks_are_prepared: Option<bool>,
    /// The desktop's inhibitors that have become holds, each with its end unless that has passed.
    inhibitors: BTreeMap<AppId, Option<BootTime>>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Clients {
    claims: BTreeMap<u64, Claims>,
    /// The apps that play or have a hold, each with the end of that if it has one.
    pub foreground: BTreeMap<AppId, Option<BootTime>>,
    /// The time that each app's holds have taken, from the first moment up to the second.
    spent: BTreeMap<AppId, Duration>,
    spent_between: (BootTime, BootTime),
}

impl Clients {
    fn of(&mut self, client: Client) -> &mut Claims {
        let none = Claims {
            client,
            job: None,
            hold_until: None,
            playing: BTreeSet::new(),
            in_front: None,
            desktop: None,
            hooks_are_prepared: None,
            inhibitors: BTreeMap::new(),
        };
        self.claims.entry(client.serial).or_insert(none)
    }

    fn holders(&self) -> BTreeSet<AppId> {
        self.foreground_work().filter(|work| work.until.is_some()).map(|work| work.app).collect()
    }

    pub fn desktops(&self) -> impl Iterator<Item = &Desktop> {
        self.claims.values().filter_map(|claims| claims.desktop.as_ref())
    }

    pub fn hooks_are_prepared(&self) -> impl Iterator<Item = bool> {
        self.claims.values().filter_map(|claims| claims.hooks_are_prepared)
    }

    pub fn desktop_of(&self, client: Client) -> Option<&Desktop> {
        self.claims.get(&client.serial)?.desktop.as_ref()
    }

    /// One hold must not be the way to the next, so in Doze an app's holds share one limit.
    pub fn advance(&mut self, phase: Phase, now: BootTime) {
        let (began, charged) = self.spent_between;
        if phase == Phase::Normal || now >= began + BUDGET_PERIOD {
            (self.spent, self.spent_between) = (BTreeMap::new(), (now, now));
        } else {
            for app in self.holders() {
                let spent = self.spent.entry(app).or_default();
                *spent = spent.saturating_add(now.since(charged));
            }
            self.spent_between.1 = now;
        }
        for claims in self.claims.values_mut() {
            let ends = claims.inhibitors.values_mut().chain([&mut claims.hold_until]);
            ends.for_each(|end| _ = end.take_if(|until| *until <= now));
        }
        let mut work: Vec<_> = self.foreground_work().map(|work| (work.app, work.until)).collect();
        // Of an app's several the last counts.
        work.sort_by_key(|&(_, until)| (until.is_none(), until));
        self.foreground = work.into_iter().collect();
    }

    pub fn foreground_work(&self) -> impl Iterator<Item = Exemption> {
        let work = |app, source, until| Exemption { app, kind: ExemptionKind::Foreground, source, until };
        self.claims.values().flat_map(
            move |Claims { client, hold_until, playing, desktop, inhibitors, .. }| {
                let hold =
                    hold_until.map(|_| work(client.app, Source::Hold { pid: client.pid }, *hold_until));
                let inhibiting = inhibitors.iter().filter(|(_, until)| until.is_some());
                let counting =
                    desktop.iter().flat_map(|desktop| &desktop.clocks).filter(|(_, clock)| clock.counts_down);
                (playing.iter().map(move |&app| work(app, Source::Media, None)))
                    .chain(hold)
                    .chain(inhibiting.map(move |(&app, &until)| work(app, Source::Inhibitor, until)))
                    .chain(counting.map(move |(&app, _)| work(app, Source::Countdown, None)))
            },
        )
    }

    /// `None` unless a shell tells.
    pub fn apps_in_front(&self) -> Option<BTreeSet<AppId>> {
        let told: Vec<_> = self.claims.values().filter_map(|claims| claims.in_front).collect();
        (!told.is_empty()).then(|| told.into_iter().flatten().collect())
    }
}

impl Policy {
    pub fn claim(&mut self, client: Client, claim: Claim, now: BootTime) {
        let claims = self.clients.of(client);
        match claim {
            Claim::Job { defer } => claims.job = Some(defer),
            Claim::SleepHooks { prepared } => claims.hooks_are_prepared = Some(prepared),
            Claim::Playing(apps) => claims.playing = apps,
            Claim::InFront(app) => {
                claims.in_front = Some(app);
                app.into_iter().for_each(|app| self.standby.used(app, now));
                self.choose_subjects();
            }
            Claim::Desktop(desktop) => {
                claims.inhibitors.retain(|app, _| desktop.inhibitors.contains_key(app));
                let before = claims.desktop.replace(desktop.clone()).unwrap_or_default();
                self.end_withdrawn_rings(&before, &desktop);
            }
        }
    }

    /// With no length, the hold is as long as it may be.
    pub fn hold(
        &mut self,
        client: Client,
        length: Option<Duration>,
        now: BootTime,
    ) -> Result<(), HoldRefusal> {
        self.clients.advance(self.controller.phase(), now);
        let left = self.time_for_a_hold(client.app)?;
        self.clients.of(client).hold_until = Some(now + length.unwrap_or(left).min(left));
        Ok(())
    }

    /// A managed app's inhibitor is a hold, which begins as soon as one may.
    pub(crate) fn begin_inhibitors(&mut self, now: BootTime) {
        let mut begun = Vec::new();
        for Claims { client, desktop, inhibitors, .. } in self.clients.claims.values() {
            let apps = desktop.iter().flat_map(|desktop| desktop.inhibitors.keys());
            let new = apps.filter(|&&app| !inhibitors.contains_key(&app) && self.is_managed(app));
            begun.extend(new.filter_map(|&app| Some((*client, app, self.time_for_a_hold(app).ok()?))));
        }
        for (client, app, length) in begun {
            self.clients.advance(self.controller.phase(), now);
            self.clients.of(client).inhibitors.insert(app, Some(now + length));
        }
    }

    fn time_for_a_hold(&self, app: AppId) -> Result<Duration, HoldRefusal> {
        let limit = self.settings.hold_limit;
        if let Some(origin) = self.inventory.apps_with(|keys| keys.hold, false).remove(&app) {
            return Err(HoldRefusal::Denied(origin.clone()));
        }
        let mut left = limit;
        if self.is_enforcing() && self.is_managed(app) {
            left = limit.saturating_sub(self.clients.spent.get(&app).copied().unwrap_or_default());
            if left.is_zero() {
                return Err(HoldRefusal::UsedUp(limit));
            } else if self.is_restricted(app) && !self.clients.holders().contains(&app) {
                return Err(HoldRefusal::Restricted);
            }
        }
        Ok(left)
    }

    pub fn hang_up(&mut self, serial: u64, now: BootTime) {
        self.clients.advance(self.controller.phase(), now);
        if self.clients.claims.remove(&serial).is_some_and(|claims| claims.in_front.is_some()) {
            self.choose_subjects();
        }
    }

    pub fn runs_sleep_hooks(&self, client: Client) -> bool {
        self.clients.claims.get(&client.serial).is_some_and(|claims| claims.hooks_are_prepared.is_some())
    }

    pub fn is_holding(&self, client: Client) -> bool {
        self.clients.claims.get(&client.serial).is_some_and(|claims| claims.hold_until.is_some())
    }

    /// Whether the client's job may run, or could if it had one.
    pub fn may_work(&self, client: Client) -> bool {
        let defer = self.clients.claims.get(&client.serial).and_then(|claims| claims.job);
        !self.is_enforcing()
            || self.job_of(client.app, defer == Some(true)).is_none_or(|job| self.may_run(job))
    }

    /// `None` for a job that never waits.
    fn job_of(&self, app: AppId, defer: bool) -> Option<Job> {
        if self.is_managed(app) { Some(Job { app: Some(app) }) } else { defer.then_some(Job { app: None }) }
    }

    pub(crate) fn jobs(&self) -> impl Iterator<Item = Job> {
        self.clients.claims.values().filter_map(|claims| self.job_of(claims.client.app, claims.job?))
    }

    pub(crate) fn may_run(&self, job: Job) -> bool {
        let is_free = |app| self.clients.foreground.contains_key(&app) || self.standby.is_paroled(app);
        let is_inactive = job.app.is_some_and(|app| self.standby.is_inactive(app));
        job.app.is_some_and(is_free) || !(self.controller.phase().is_idle() || is_inactive)
    }
}
