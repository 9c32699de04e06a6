//! Who is who: which apps there are, what they are called, and whose they are.

pub mod android;
pub mod clocks;
mod inventory;
mod lists;
pub mod roles;
pub mod units;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use dozed_policy::{AppId, Policy, Role};
pub use lists::Lists;
use tracing::error;

use self::android::Allowlists;
use self::units::Units;
use crate::accounts::{Accounts, AppName};
use crate::config::Config;
use crate::paths::Paths;

#[derive(Clone)]
pub struct Registry {
    pub accounts: Accounts,
    /// While the stored lists cannot be read nothing is restricted, and they are not written over.
    pub lists: Result<Lists, String>,
    pub android_lists: Option<Allowlists>,
    pub units: Rc<Units>,
    /// By UID.
    pub roles: BTreeMap<u32, Role>,
    /// As they were when somebody last asked.
    pub running_uids: BTreeSet<u32>,
    /// The apps that are not UIDs.
    named: BTreeMap<AppId, Named>,
}

#[derive(Clone)]
struct Named {
    name: AppName,
    /// The UIDs that it has run for since the agent started.
    owners: BTreeSet<u32>,
}

impl Registry {
    pub fn load(paths: &Paths) -> Self {
        Self {
            accounts: Accounts::default(),
            lists: load_lists(paths),
            android_lists: paths.platform.has_android_services.then(Allowlists::default),
            units: Rc::new(Units { model: paths.platform.apps, ..Units::default() }),
            roles: BTreeMap::new(),
            running_uids: BTreeSet::new(),
            named: BTreeMap::new(),
        }
    }

    pub fn reload_lists(&mut self, paths: &Paths) {
        self.lists = load_lists(paths);
    }

    /// Keeps the name of each app that runs, is written somewhere, or may come up in the plan.
    pub fn refresh_names(&mut self, config: &Config, policy: &Policy) {
        let followed = self.named.iter().filter(|(app, _)| policy.standby().usage().contains_key(app));
        let running = self.units.named().map(|unit| &unit.name);
        self.accounts.seen = followed.map(|(_, named)| &named.name).chain(running).cloned().collect();
        self.accounts.aliases.clone_from(&self.units.aliases);
        let names: Vec<AppName> = self.written_names(config).chain(&self.accounts.seen).cloned().collect();
        let current: BTreeSet<AppId> = names.iter().filter_map(|name| self.learn_name(name)).collect();
        self.named.retain(|&app, _| current.contains(&app) || policy.remembers(app));
        for unit in self.units.named() {
            self.named.entry(unit.app).and_modify(|named| named.owners.extend(unit.user()));
        }
    }

    /// Gives the app, unless it is a UID.
    pub fn learn_name(&mut self, name: &AppName) -> Option<AppId> {
        let name = self.accounts.exact(name);
        let app = self.accounts.resolve(&name).filter(|app| !app.is_uid())?;
        self.named.entry(app).or_insert(Named { name, owners: BTreeSet::new() });
        Some(app)
    }

    fn written_names<'a>(&'a self, config: &'a Config) -> impl Iterator<Item = &'a AppName> {
        let listed = self.lists.iter().flat_map(|lists| lists.user.iter().chain(&lists.except_idle));
        config.shipped.iter().chain(&config.apps).map(|entry| &entry.name).chain(listed)
    }

    /// What counts as an app only because it is named.
    pub fn names_to_look_for(&self, config: &Config) -> BTreeSet<AppName> {
        let entries = config.shipped.iter().chain(&config.apps);
        // A user must not be able to make an app of one of the system's services.
        let wanted = entries
            .filter(|entry| entry.keys.is_worth_finding() && !entry.is_a_choice())
            .map(|entry| &entry.name);
        let units = self.listed_names(config).into_iter().filter(|name| matches!(name, AppName::Unit(_)));
        wanted.map(|name| self.accounts.unaliased(name)).chain(units).collect()
    }

    pub fn listed_names(&self, config: &Config) -> BTreeSet<AppName> {
        self.written_names(config).map(|name| self.accounts.unaliased(name)).collect()
    }

    /// As `match` takes it.
    pub fn name(&self, app: AppId) -> String {
        match self.accounts.packages_of(app).next() {
            Some(package) => package.to_owned(),
            None => self.accounts.shortest(&self.exact_name(app)).to_string(),
        }
    }

    pub fn exact_name(&self, app: AppId) -> AppName {
        self.named.get(&app).map_or(AppName::Uid(app.number), |named| named.name.clone())
    }

    /// The error says what may have been meant.
    pub fn resolve(&mut self, typed: &str) -> Result<(AppName, AppId), String> {
        let name: AppName = typed.parse()?;
        let app = self.accounts.resolve(&name).filter(|_| !self.accounts.is_mistyped(&name));
        let app = app.ok_or_else(|| self.accounts.no_such_app(&name))?;
        self.learn_name(&name);
        Ok((name, app))
    }

    /// The UIDs that the app is, or has run for.
    pub fn owners(&self, app: AppId) -> impl Iterator<Item = u32> {
        let of_name = self.named.get(&app).into_iter().flat_map(|named| named.owners.iter().copied());
        of_name.chain(app.is_uid().then_some(app.number))
    }

    pub fn is_running(&self, app: AppId) -> bool {
        self.running_uids.contains(&app.number) || self.units.all.iter().any(|unit| unit.app == app)
    }

    /// Why nothing is restricted, if that is for want of a list.
    pub fn unknown_lists(&self) -> impl Iterator<Item = String> {
        let of_android = self.android_lists.iter().filter_map(|lists| lists.user.as_ref().err());
        let unknown =
            |cause| format!("nothing is restricted, because Android's allowlist is unknown: {cause}");
        self.lists.as_ref().err().cloned().into_iter().chain(of_android.map(unknown))
    }

    pub fn list_notices(&self) -> Vec<String> {
        let skipped = self.android_lists.iter().flat_map(|lists| lists.problems.iter().cloned());
        self.unknown_lists().chain(skipped).collect()
    }

    /// An image may name apps that are not installed, so these are not errors.
    pub fn unknown_apps(&self, config: &Config) -> impl Iterator<Item = String> {
        let listed = self.lists.iter().flat_map(|lists| lists.user.iter().chain(&lists.except_idle));
        let listed = listed.filter_map(|name| self.accounts.why_it_matches_nothing(name));
        (config.apps.iter().filter_map(|entry| entry.without_effect(&self.accounts)))
            .chain(listed.map(|cause| format!("an entry of the allowlist has no effect for now: {cause}")))
    }
}

fn load_lists(paths: &Paths) -> Result<Lists, String> {
    Lists::load(&paths.allowlist()).map_err(|cause| {
        let fix = "mend it, upgrade dozed or move it away, then send dozed SIGHUP";
        let notice =
            format!("nothing is restricted, because the stored allowlist is unknown: {cause:#}; {fix}");
        error!("{notice}");
        notice
    })
}
