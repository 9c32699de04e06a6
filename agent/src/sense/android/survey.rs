//! Asks Android what the picked packages are doing, before they are restrained.

use std::collections::{BTreeMap, BTreeSet};

use dozed_common::android_app;
use dozed_policy::{AppId, Occupation, Policy, Survey};
use dozed_sys::android::{Installed, Shell};
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::clock;
use dozed_sys::kernel::readiness::if_present;
use tracing::warn;

use crate::model::Model;

#[derive(Default)]
pub struct Surveyor {
    task: Option<BlockingTask<anyhow::Result<Survey>>>,
    /// Why the last one failed.
    pub problem: Option<String>,
}

impl Surveyor {
    pub fn start_if_wanted(&mut self, model: &mut Model) {
        let Some(request) = model.policy.take_survey_request(clock::now()) else { return };
        let apps = request.apps.iter().map(|&app| (app, model.installations(app))).collect();
        let shell = model.paths.android_shell();
        match BlockingTask::start(move || survey(&shell, &apps, request.is_full)) {
            Ok(task) => self.task = Some(task),
            Err(error) => self.conclude(Err(error.into()), &mut model.policy),
        }
    }

    pub fn feed(&mut self, policy: &mut Policy) {
        if let Some(outcome) = self.task.as_ref().and_then(BlockingTask::take) {
            self.task = None;
            self.conclude(outcome, policy);
        }
    }

    fn conclude(&mut self, outcome: anyhow::Result<Survey>, policy: &mut Policy) {
        let problem = outcome.as_ref().err().map(|error| format!("{error:#}"));
        if let Some(cause) = problem.as_ref().filter(|_| self.problem.is_none()) {
            warn!("no package is restrained, because {cause}");
        }
        self.problem = problem;
        policy.observe_survey(outcome.ok(), clock::now());
    }

    pub async fn changed(&self) {
        if_present(self.task.as_ref().map(BlockingTask::finished)).await;
    }
}

/// What changes quickest is asked for last.
fn survey(shell: &Shell, apps: &BTreeMap<AppId, Vec<Installed>>, is_full: bool) -> anyhow::Result<Survey> {
    let clocks = is_full.then(|| shell.alarm_clocks()).transpose()?.unwrap_or_default();
    let (in_call, players) = is_full.then(|| shell.call_and_players()).transpose()?.unwrap_or_default();
    let (grants, now) = (shell.temporary_grants()?, clock::now());
    let mut survey = Survey::default();
    for (&app, installed) in apps {
        let is_clock = |it: &Installed| {
            clocks.owners.contains(&it.package) || clocks.likely_owners.contains(&it.package)
        };
        survey.clocks.extend(installed.iter().any(is_clock).then_some(app));
        let occupation = if in_call {
            // A call may need helpers that the agent does not know.
            Some(Occupation::Call)
        } else if players.iter().any(|&uid| android_app(uid) == app.number) {
            Some(Occupation::Playback)
        } else if let Some(&left) = grants.get(&app.number) {
            Some(Occupation::Grant { until: now + left })
        } else {
            is_in_foreground(shell, app, installed)?.then_some(Occupation::Foreground)
        };
        survey.occupied.extend(occupation.map(|occupation| (app, occupation)));
    }
    Ok(survey)
}

fn is_in_foreground(shell: &Shell, app: AppId, installed: &[Installed]) -> anyhow::Result<bool> {
    let uids: BTreeSet<u32> = installed.iter().map(|it| it.uid(app.number)).collect();
    uids.into_iter().try_fold(false, |is_in_front, uid| Ok(is_in_front || shell.is_in_foreground(uid)?))
}
