//! Gives Android's own controller what the operator has set, and takes it back.

mod changes;
pub mod wanted;

use std::time::Duration;

use anyhow::Context;
use changes::AndroidChanges;
use dozed_sys::android::{Setting, Settings};
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::readiness::if_present;
use tokio::time::{Instant, sleep_until};
use tracing::warn;

use crate::paths::Paths;

const RETRY: Duration = Duration::from_secs(30);
const LAST_TIMEOUT: Duration = Duration::from_secs(15);

/// The commands run on a thread, one round at a time.
pub struct AndroidSettings {
    paths: Paths,
    /// What the last round was asked for.
    asked: Option<Settings>,
    round: Option<BlockingTask<anyhow::Result<()>>>,
    /// Why that round failed, and when to try again.
    failure: Option<(String, Instant)>,
}

impl AndroidSettings {
    pub fn new(paths: Paths) -> Self {
        Self { paths, asked: None, round: None, failure: None }
    }

    pub fn problem(&self) -> Option<String> {
        self.failure.as_ref().map(|(cause, _)| format!("Android has not taken every setting: {cause}"))
    }

    /// With nothing `wanted`, Android keeps what it has. But it does not stay forced.
    pub fn apply(&mut self, wanted: Option<Settings>) {
        let may_force = wanted.is_some();
        let Some(mut wanted) = wanted.or_else(|| self.asked.clone()) else { return };
        wanted.retain(|setting, _| may_force || *setting != Setting::ForcedIdle);
        if let Some(outcome) = self.round.as_ref().and_then(BlockingTask::take) {
            self.round = None;
            self.conclude(outcome);
        }
        let retries = self.failure.as_ref().is_some_and(|&(_, due)| due <= Instant::now());
        if self.round.is_none() && (retries || self.asked.as_ref() != Some(&wanted)) {
            let made =
                self.asked.replace(wanted.clone()).filter(|_| self.failure.is_none()).unwrap_or_default();
            let paths = self.paths.clone();
            match BlockingTask::start(move || AndroidChanges::open(&paths)?.reconcile(&wanted, &made)) {
                Ok(round) => self.round = Some(round),
                Err(error) => self.conclude(Err(error.into())),
            }
        }
    }

    fn conclude(&mut self, outcome: anyhow::Result<()>) {
        let known = self.problem();
        self.failure = outcome.err().map(|error| (format!("{error:#}"), Instant::now() + RETRY));
        self.problem().filter(|_| known.is_none()).inspect(|problem| warn!("{problem}"));
    }

    /// Returns when [`Self::apply`] has something to do.
    pub async fn changed(&self) {
        match &self.round {
            Some(round) => round.finished().await,
            None => if_present(self.failure.as_ref().map(|&(_, due)| sleep_until(due))).await,
        }
    }

    /// False if Android may still be forced.
    pub fn stop(&mut self) -> bool {
        let is_quiet = self.round.take().is_none_or(|round| round.wait(LAST_TIMEOUT).is_some());
        is_quiet && unforce(&self.paths).is_ok()
    }
}

/// The other settings outlast the agent, as they would if typed by hand. Gives the number of changes undone.
pub fn unforce(paths: &Paths) -> anyhow::Result<usize> {
    let undone = AndroidChanges::open(paths)
        .and_then(|mut changes| changes.undo(|setting| *setting == Setting::ForcedIdle));
    if let Ok(1..) = undone {
        // In the dark, `unforce` leaves Android in the deep idle that it would not have reached yet.
        let _ = paths.cmd().run(&["deviceidle", "motion"]);
    }
    undone.context("Android may still be forced idle; run `cmd deviceidle unforce`")
}

pub fn take_back(paths: &Paths) -> anyhow::Result<usize> {
    let undone = AndroidChanges::open(paths).and_then(|mut changes| changes.undo(|_| true));
    undone.context("Android still has some of the settings; run this again once it has booted")
}
