//! Follows the sleeps and the fired alarms that the kernel side has queued.

use std::time::Duration;

use dozed_common::Alarm;
use dozed_policy::{AppId, BootTime, Phase};
use dozed_sys::android::SYSTEM_ID;
use dozed_sys::kernel::clock;

use super::resume::{Owner, Resume};
use super::{Recorder, Sources};
use crate::history::Cause;
use crate::sense::reports::Reports;
use crate::sense::{alarms, wake_sources};

/// Without the kernel side, the clocks drawing this far apart is a sleep.
const SHORTEST_SLEEP: Duration = Duration::from_millis(500);

fn instant(nanos: u64) -> BootTime {
    BootTime::after_boot(Duration::from_nanos(nanos))
}

impl Recorder {
    /// Gives the time, up to which every sleep is then known.
    pub(super) fn take_sleeps(&mut self, mut reports: Option<&mut Reports>) -> BootTime {
        let mut sleeps = Vec::new();
        let (now, slept) = loop {
            let clocks = (clock::now(), clock::slept());
            let Some(sleep) = reports.as_mut().and_then(|reports| reports.next_sleep()) else { break clocks };
            sleeps.push((instant(sleep.woke), Duration::from_nanos(sleep.length)));
        };
        let unheard = slept.saturating_sub(std::mem::replace(&mut self.clocks_apart, slept));
        if sleeps.is_empty() && unheard >= SHORTEST_SLEEP {
            sleeps.push((now, unheard));
        }
        for (index, &(woke, length)) in sleeps.iter().enumerate() {
            // The kernel remembers only the last.
            let is_last = index + 1 == sleeps.len();
            let source = is_last.then(|| wake_sources::last_waker(woke.since_boot().saturating_sub(slept)));
            let mut resume = Resume::new(woke, length, source.flatten());
            resume.own_timer = self.wake_timer;
            self.resumes.push(resume);
            self.accounted = self.accounted + length;
            self.totals.has_slept = true;
        }
        now
    }

    /// A packet came for the app as the device resumed.
    pub fn paged(&mut self, app: AppId) {
        self.page.get_or_insert(app);
    }

    /// Call this while the verdicts that they fired under still hold.
    pub(super) fn take_alarms(&mut self, sources: &mut Sources) {
        let applied = sources.enforcer.applied();
        while let Some(fired) = sources.reports.as_mut().and_then(|reports| reports.next_alarm()) {
            let (at, due, app) =
                (instant(fired.at), alarms::due(&fired.alarm), AppId { number: fired.alarm.app });
            let is_for_packages =
                sources.model.paths.platform.has_android_services && app.number == SYSTEM_ID;
            for resume in &mut self.resumes {
                resume.alarm_fired(at, due, || match app.number {
                    _ if is_for_packages => Owner::AlarmManager,
                    Alarm::OF_AGENT => Owner::Agent,
                    Alarm::UNOWNED => Owner::Unknown,
                    _ => Owner::App(self.names.of(app, sources.model)),
                });
            }
            if ![Alarm::OF_AGENT, Alarm::UNOWNED].contains(&app.number) && !is_for_packages {
                self.totals.alarm(app, at);
                let would_wait = applied.observed_on(app).alarms.is_some_and(|hold| hold.holds(due));
                // A POSIX timer fires on time, and its signal waits for the thaw.
                let waits =
                    sources.enforcer.journaled.frozen().get(&app.number).is_some_and(|&since| since <= at);
                self.totals.of(app).alarms_held += u64::from(would_wait || waits);
            }
        }
    }

    pub(super) fn settle_resumes(&mut self, sources: &Sources, now: BootTime) {
        let policy = &sources.model.policy;
        let (page, is_dozing) = (self.page.take(), policy.controller().phase() != Phase::Normal);
        for resume in self.resumes.iter_mut().filter(|resume| !resume.is_settled(now) || resume.awaits_link) {
            resume.awaits_link = policy.controller().link_wait_ends().is_some();
            let app = page.map(|app| self.names.of(app, sources.model));
            // Packets follow the user's own wake-up too.
            resume.paged = resume.paged.take().or(app).filter(|_| is_dozing);
            if policy.ringing().is_some() {
                resume.purpose = Cause::AlarmClock;
            } else if policy.controller().phase().is_window() {
                resume.purpose = Cause::Window;
            } else if matches!(resume.purpose, Cause::Step | Cause::MaxSleep) {
                let exact = policy.awake_for_exact_alarms().next();
                let is_at_limit = policy.last_sleep_limit().is_some_and(|limit| resume.could_be_for(limit));
                let purposes = [
                    exact.map(|app| Cause::Alarm(self.names.of(app, sources.model))),
                    policy.apps_in_turn().next().map(|_| Cause::Turn),
                    policy.is_awake_for_cron().then_some(Cause::Cron),
                    is_at_limit.then_some(Cause::MaxSleep),
                ];
                resume.purpose = purposes.into_iter().flatten().next().unwrap_or(resume.purpose.clone());
            }
        }
        let settled: Vec<_> =
            self.resumes.extract_if(.., |resume| resume.is_settled(now) && !resume.awaits_link).collect();
        settled.iter().for_each(|resume| self.note(resume.woke, resume.event()));
    }
}
