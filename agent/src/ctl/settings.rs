//! `config check`, `get` and `set`. Without an agent they work on the files.

use std::path::Path;

use anyhow::Context;
use serde_json::{Value as Json, json};

use super::arguments::ConfigAction;
use super::{Done, Session};
use crate::accounts::Accounts;
use crate::config::{self, Config, Problems};
use crate::protocol::client::NotRunning;
use crate::protocol::{Request, Settings, Written};

impl Session<'_> {
    pub(super) fn config(&mut self, action: ConfigAction) -> Done {
        match action {
            ConfigAction::Check { file, format } => {
                self.print_verdict(
                    file.map_or_else(|| Config::load(&self.paths), |file| Config::load_file(&file)),
                    format.json,
                );
                Ok(())
            }
            ConfigAction::Get { key, format } => self.get_setting(key.as_deref(), format.json),
            ConfigAction::Set { key, value: Some(value) } if key != config::PASTED => {
                let known = self.push_warning();
                self.set_setting(key, value)?;
                self.push_warning()
                    .filter(|_| known.is_none())
                    .into_iter()
                    .for_each(|it| self.output.note(it));
                Ok(())
            }
            ConfigAction::Set { key, value } => self.set_constants(&value.unwrap_or(key)),
        }
    }

    fn print_verdict(&mut self, loaded: Result<Config, Problems>, json: bool) {
        let mut accounts = Accounts::load(&self.paths);
        accounts.find_installed(&self.paths);
        let apps = loaded.iter().flat_map(|config| &config.apps);
        let notices: Vec<String> = apps.filter_map(|app| app.without_effect(&accounts)).collect();
        self.output.failed = loaded.is_err();
        match loaded {
            Ok(config) if json => {
                self.output.json(&json!({"valid": true, "problems": [], "notices": notices, "settings": config::listing(&config)}));
            }
            Err(problems) if json => {
                self.output.json(&json!({"valid": false, "problems": problems.0, "notices": notices}))
            }
            Ok(_) => {
                notices.iter().for_each(|notice| self.output.note(notice));
                self.output.line("The configuration is valid.");
            }
            Err(problems) => self.output.err += &format!("{problems}\n"),
        }
    }

    fn get_setting(&mut self, key: Option<&str>, json: bool) -> Done {
        let settings: Settings = match self.agent.ask(Request::Settings) {
            Err(error) if error.is::<NotRunning>() => config::listing(&Config::load(&self.paths)?),
            answer => answer?,
        };
        match key.map(config::canonical_key).transpose().map_err(anyhow::Error::msg)? {
            None if json => self.output.json(&settings),
            None => settings.iter().for_each(|(key, value)| self.output.line(format!("{key} = {value}"))),
            Some(key) => match settings.get(&key).with_context(|| format!("{key} is not set"))? {
                Json::String(text) if !json => self.output.line(text),
                value => self.output.json(value),
            },
        }
        Ok(())
    }

    fn set_constants(&mut self, pasted: &str) -> Done {
        let constants = config::pasted(pasted).map_err(anyhow::Error::msg)?;
        // None is set unless all can be.
        let mut trial = Config::default();
        constants.iter().try_for_each(|(key, value)| config::change(&mut trial, key, value).map(drop))?;
        constants.into_iter().try_for_each(|(key, value)| self.set_setting(key, value))
    }

    fn push_warning(&self) -> Option<String> {
        let config = self.paths.platform.has_android_services.then(|| Config::load(&self.paths))?.ok()?;
        config.push_warning(&Accounts::load(&self.paths))
    }

    fn note_once(&mut self, note: String) {
        if !self.output.err.contains(&note) {
            self.output.note(note);
        }
    }

    fn set_setting(&mut self, key: String, value: String) -> Done {
        match self.agent.ask::<Written>(Request::SetSetting { key: key.clone(), value: value.clone() }) {
            Err(error) if error.is::<NotRunning>() => {
                let (file, _) = config::set(&self.paths, &key, &value)?;
                self.note_once(format!("written to {}; it applies when dozed starts", file.display()));
                Ok(())
            }
            Ok(Written { file }) if self.paths.config_overrides() == Path::new(&file) => {
                self.note_once(format!("written to {file}, which overrides the files in /etc/dozed"));
                Ok(())
            }
            answer => answer.map(drop),
        }
    }
}
