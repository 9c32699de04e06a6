//! Gives Android the operator's settings and the plan's restraints, and takes them back.

mod changes;
mod round;
mod wanted;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::{Context, bail};
use changes::{AndroidChanges, WRITE_DELAY};
use dozed_policy::{AppId, Phase, Plan, Verdict};
use dozed_sys::android::Setting;
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::readiness::if_present;
use round::Progress;
use tokio::time::{Instant, sleep_until};
use tracing::warn;
use wanted::Wanted;

use crate::model::Model;
use crate::paths::Paths;

/// In time awake. The first comes soon, since an app may be waiting to be let go.
const RETRIES: [Duration; 3] = [Duration::from_secs(2), Duration::from_secs(10), Duration::from_secs(30)];
const LAST_TIMEOUT: Duration = Duration::from_secs(15);

/// The commands run on a thread, one round at a time.
pub struct AndroidSettings {
    paths: Paths,
    /// What the last round was asked for.
    asked: Option<Wanted>,
    /// How often system_server had started by then, and how often Android's lists had been read.
    generations: (u64, u64),
    progress: Progress,
    round: Option<BlockingTask<(Progress, anyhow::Result<()>)>>,
    is_superseded: Arc<AtomicBool>,
    /// Why that round failed, and when to try again.
    failure: Option<(String, Instant)>,
    failures_in_a_row: usize,
}

impl AndroidSettings {
    pub fn new(paths: Paths) -> Self {
        let (asked, generations, progress, round, is_superseded, failure, failures_in_a_row) =
            Default::default();
        Self { paths, asked, generations, progress, round, is_superseded, failure, failures_in_a_row }
    }

    pub fn problems(&self) -> impl Iterator<Item = String> {
        let failure =
            self.failure.as_ref().map(|(cause, _)| format!("Android has not taken every setting: {cause}"));
        failure.into_iter().chain(self.progress.notices.iter().cloned())
    }

    pub fn is_working(&self) -> bool {
        self.round.is_some()
    }

    pub fn apply(&mut self, model: &Model, plan: &Plan, generations: (u64, u64)) {
        if let Some((progress, outcome)) = self.round.as_ref().and_then(BlockingTask::take) {
            (self.round, self.progress) = (None, progress);
            self.conclude(outcome);
        }
        let mut wanted = Wanted::of(model, plan);
        if let Some(asked) = self.asked.as_ref().filter(|_| model.apps.lists.is_err()) {
            wanted.keep_exemptions_of(asked);
        }
        let is_news = self.asked.as_ref() != Some(&wanted);
        if self.round.is_some() {
            self.is_superseded.fetch_or(is_news, Ordering::Relaxed);
            return;
        }
        let is_due = self.next_round().is_some_and(|due| due <= Instant::now());
        if !(self.is_superseded.swap(false, Ordering::Relaxed)
            || is_news
            || is_due
            || self.generations != generations)
        {
            return;
        }
        let (system_starts, list_changes) = std::mem::replace(&mut self.generations, generations);
        if system_starts != generations.0 {
            self.progress = Progress::default();
        }
        self.asked = Some(wanted.clone());
        let (paths, mut progress, is_superseded) =
            (self.paths.clone(), self.progress.clone(), Arc::clone(&self.is_superseded));
        let work = move || {
            let outcome = progress.advance(&paths, &wanted, list_changes != generations.1, &is_superseded);
            (progress, outcome)
        };
        match BlockingTask::start(work) {
            Ok(round) => self.round = Some(round),
            Err(error) => self.conclude(Err(error.into())),
        }
    }

    fn next_round(&self) -> Option<Instant> {
        self.failure.as_ref().map(|&(_, due)| due).or(self.progress.written.map(Instant::from_std))
    }

    fn conclude(&mut self, outcome: anyhow::Result<()>) {
        let cause = outcome.err().map(|error| format!("{error:#}"));
        let cause = cause.or(self.progress.failures.values().next().cloned());
        if let Some(cause) = cause.as_ref().filter(|_| self.failure.is_none()) {
            warn!("Android has not taken every setting: {cause}");
        }
        let pause = RETRIES[self.failures_in_a_row.min(RETRIES.len() - 1)];
        self.failures_in_a_row = if cause.is_some() { self.failures_in_a_row + 1 } else { 0 };
        self.failure = cause.map(|cause| (cause, Instant::now() + pause));
    }

    /// What Android's own controls hold of the plan's verdict on each package.
    pub fn in_force(&self, model: &Model, plan: &Plan) -> BTreeMap<AppId, Verdict> {
        let (policy, made) = (&model.policy, &self.progress.made);
        let in_force = |app| {
            let verdict = plan.restrictions.on(app);
            let settings = wanted::restraints(model, app, plan);
            let are_made = |picks: fn(&Setting) -> bool| {
                settings.iter().any(picks)
                    && settings.iter().filter(|it| picks(it)).all(|it| made.contains(it))
            };
            let is_restricted = are_made(|setting| matches!(setting, Setting::BackgroundRestricted(_)));
            let is_off_the_list = |package: &str| made.contains(&Setting::RemovedFromImage(package.into()));
            // Android's Doze blocks every package that is on no list.
            let dozes = policy.controller().is_following()
                && (!policy.is_in_image(app) || model.apps.accounts.packages_of(app).all(is_off_the_list));
            let is_denied =
                are_made(|setting| matches!(setting, Setting::NetworkDenied(_) | Setting::Chain3));
            let is_deep = plan.restrictions.phase == Phase::DeepIdle;
            Verdict {
                network_blocked: verdict.network_blocked && (is_denied || dozes),
                alarms: verdict.alarms.filter(|_| is_restricted),
                wakelocks_ignored: verdict.wakelocks_ignored && (is_restricted || (dozes && is_deep)),
                frozen: false,
            }
        };
        policy.picked_packages().map(|app| (app, in_force(app))).collect()
    }

    /// Returns when [`Self::apply`] has something to do.
    pub async fn changed(&self) {
        match &self.round {
            Some(round) => round.finished().await,
            None => if_present(self.next_round().map(sleep_until)).await,
        }
    }

    /// False if Android may still have some of the changes.
    pub fn stop(&mut self) -> bool {
        self.is_superseded.store(true, Ordering::Relaxed);
        let is_quiet = self.round.take().is_none_or(|round| round.wait(LAST_TIMEOUT).is_some());
        is_quiet && take_back(&self.paths).is_ok()
    }
}

/// Gives the number of changes undone.
pub fn take_back(paths: &Paths) -> anyhow::Result<usize> {
    let undo = || {
        let mut changes = AndroidChanges::open(paths)?;
        changes.heed_the_owner()?;
        changes.doubt_undone();
        let was_forced = changes.has(&Setting::ForcedIdle);
        // The next agent has to know of these.
        let overruled: Vec<Setting> = changes.overruled().cloned().collect();
        let (undone, failures) = changes.undo(|setting| !overruled.contains(setting))?;
        if was_forced {
            // In the dark, `unforce` leaves Android in the deep idle that it would not have reached yet.
            let _ = paths.android_shell().cmd(&["deviceidle", "motion"]);
        }
        if changes.has_undone() {
            std::thread::sleep(WRITE_DELAY);
            changes.forget_undone()?;
        }
        match failures.into_values().next() {
            Some(cause) => bail!(cause),
            None => Ok(undone),
        }
    };
    undo().context(
        "Android still has some of dozed's changes; run `dozectl release --android` once it has booted",
    )
}
