//! Each app's exemptions under one set of settings.

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::{AlarmClass, AppId, AppRule};

use super::script::Script;
use crate::accounts::{Accounts, AppName};
use crate::config::{AppEntry, Config, Listed};
use crate::engine::Lists;

/// Where most systems begin to give UIDs to people and apps.
const FIRST_APP_UID: u32 = 1000;

/// The policy's number for an app of the script.
pub fn id(app: usize) -> AppId {
    AppId { number: app as u32 }
}

/// For an app that has no record.
pub fn by_default(name: &AppName) -> AppRule {
    match name {
        AppName::Uid(..FIRST_APP_UID) | AppName::Unit(_) => AppRule::SYSTEM,
        _ => AppRule::PLAIN,
    }
}

/// What this machine knows of apps besides its settings.
pub struct Registry {
    pub accounts: Accounts,
    pub lists: Lists,
}

impl Registry {
    /// The rule of each app of the script. After them come the clocks that did nothing, but may have helpers.
    pub fn rules(&self, script: &Script, config: &Config) -> Vec<AppRule> {
        let exact = |name: &AppName| self.accounts.exact(name);
        let in_script: BTreeSet<AppName> = script.apps.iter().flat_map(|app| &app.name).map(exact).collect();
        let is_there = |entry: &&AppEntry| {
            in_script.contains(&exact(&entry.name)) || self.accounts.is_present(&entry.name)
        };
        let mut entries: BTreeMap<AppName, Vec<&AppEntry>> = BTreeMap::new();
        for entry in config.shipped.iter().filter(is_there).chain(&script.entries).chain(&config.apps) {
            entries.entry(exact(&entry.name)).or_default().push(entry);
        }
        let rule = |name: &AppName, rule| self.rule(name, rule, entries.get(name).map_or(&[], Vec::as_slice));
        let known = script
            .apps
            .iter()
            .map(|app| app.name.as_ref().map_or(app.rule, |name| rule(&exact(name), app.rule)));
        let absent = entries.keys().filter(|name| !in_script.contains(name));
        let clocks =
            absent.map(|name| rule(name, by_default(name))).find(|rule| rule.alarms == AlarmClass::Clock);
        known.chain(clocks).collect()
    }

    fn rule(&self, name: &AppName, unnamed: AppRule, entries: &[&AppEntry]) -> AppRule {
        let on = |list: &BTreeSet<AppName>| list.iter().any(|listed| self.accounts.exact(listed) == *name);
        let last_first = || entries.iter().rev();
        let is_named_to_be_managed = !entries.is_empty() && !entries.iter().any(|entry| entry.exempts());
        let managed = last_first().find_map(|entry| entry.managed);
        let listed = last_first().find_map(|entry| entry.listed());
        let by_image = listed.map(|listed| listed == Listed::Fully && !on(&self.lists.removed_from_image));
        AppRule {
            managed: *name != AppName::Uid(0) && managed.unwrap_or(unnamed.managed || is_named_to_be_managed),
            allowlisted: on(&self.lists.user) || by_image.unwrap_or(unnamed.allowlisted),
            alarms: last_first().find_map(|entry| entry.alarm_class()).unwrap_or(unnamed.alarms),
            freezable: last_first().find_map(|entry| entry.freeze).unwrap_or(unnamed.freezable),
            reach: last_first().find_map(|entry| entry.reach).or(unnamed.reach),
        }
    }
}
