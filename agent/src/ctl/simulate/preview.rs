//! What a choice for one app would have done to last night.

use dozed_policy::{AppChoice, MotionSource};
use serde::Serialize;

use super::device::{self, Outcome};
use super::replay;
use super::script::{App, Change, Ms, Script};
use super::system::System;
use crate::accounts::AppName;
use crate::config::{AppEntry, Choice, Config};
use crate::ctl::Session;
use crate::protocol::{AppInfo, Request, Status};

const HOUR: Ms = 3_600_000;

#[derive(Serialize)]
pub struct Preview {
    /// Otherwise it is a made-up night, in which no app does anything.
    is_recorded: bool,
    length_ms: Ms,
    before: Outcome,
    after: Outcome,
}

impl Session<'_> {
    pub(in crate::ctl) fn preview(&mut self, app: &str, choice: AppChoice) -> anyhow::Result<Preview> {
        let name = self.agent.ask::<AppInfo>(Request::App { app: app.into() })?.app;
        let name: AppName = name.parse().map_err(anyhow::Error::msg)?;
        let mut config = Config::load(&self.paths)?;
        let night = self.last_night()?.filter(|night| night.end.abs_diff(night.start) >= HOUR);
        let mut script = match &night {
            Some(night) => replay::script(night, &config)?,
            None => self.quiet_night()?,
        };
        // The settings say how the app is treated now, which need not be as it was recorded.
        let place =
            script.apps.iter().position(|app| app.name.as_ref() == Some(&name)).unwrap_or_else(|| {
                script.apps.push(App::new(Some(name.clone())));
                script.apps.len() - 1
            });
        script.apps[place].rule = None;

        let mut system = System::load(&self.paths, &script);
        let (app, policy) = (system.ids[place], system.policy(&config));
        let changes = policy.changes_for(app, choice);
        let before = device::run(&script, &system.ids, policy)?;

        if let Some((is_listed, lists)) = changes.on_user_allowlist.zip(system.apps.lists.as_mut().ok()) {
            lists.user.retain(|other| system.apps.accounts.resolve(other) != Some(app));
            lists.user.extend(is_listed.then(|| name.clone()));
        }
        config.apps.push(AppEntry { keys: changes.keys, ..AppEntry::new(name, &self.paths.config_file()) });
        let after = device::run(&script, &system.ids, system.policy(&config))?;
        Ok(Preview { is_recorded: night.is_some(), length_ms: script.end - script.unknown, before, after })
    }

    fn quiet_night(&mut self) -> anyhow::Result<Script> {
        let motion = self.agent.ask::<Status>(Request::Status)?.inputs.motion;
        let sensor = MotionSource::NAMES.iter().find(|(name, _)| *name == motion);
        let changes = sensor.map(|&(_, sensor)| (0, Change::Sensor(sensor))).into_iter().collect();
        Ok(Script { end: 8 * HOUR, changes, ..Script::default() })
    }
}
