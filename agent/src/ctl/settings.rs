//! `config check`, `get` and `set`. Without an agent they work on the files.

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
            ConfigAction::Set { key, value } => self.set_setting(key, value),
        }
    }

    fn print_verdict(&mut self, loaded: Result<Config, Problems>, json: bool) {
        let mut accounts = Accounts::load(&self.paths);
        accounts.find_installed(&self.paths);
        let apps = loaded.iter().flat_map(|config| &config.apps);
        let notices: Vec<String> = apps
            .filter(|app| accounts.resolve(&app.name).is_none() || accounts.is_mistyped(&app.name))
            .map(|app| app.without_effect(&accounts))
            .collect();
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

    fn set_setting(&mut self, key: String, value: String) -> Done {
        match self.agent.ask::<Written>(Request::SetSetting { key: key.clone(), value: value.clone() }) {
            Err(error) if error.is::<NotRunning>() => {
                let (file, _) = config::set(&self.paths, &key, &value)?;
                self.output.note(format!("written to {}; it applies when dozed starts", file.display()));
                Ok(())
            }
            answer => answer.map(drop),
        }
    }
}
