//! Puts what is known of apps into the policy's terms: numbers in place of names.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use dozed_policy::{AppId, AppKeys, Author, Entry, Inventory, Listed, Origin, Role, Unit};
use dozed_sys::android::APP_IDS;

use super::{Lists, Registry};
use crate::accounts::AppName;
use crate::config::{AppEntry, Config};
use crate::paths::Paths;

impl Registry {
    pub fn inventory(&self, config: &Config, paths: &Paths) -> Inventory {
        // What is shipped counts only where its app is there.
        let shipped = config.shipped.iter().filter(|entry| self.accounts.is_present(&entry.name));
        let entries = (shipped.filter_map(|entry| self.entry(entry, Author::Dozed)))
            .chain(self.android_image())
            .chain(config.apps.iter().filter_map(|entry| self.entry(entry, Author::Operator)));
        let (no_lists, file) = (Lists::default(), paths.allowlist());
        let lists = self.lists.as_ref().unwrap_or(&no_lists);
        let listed = |names: &BTreeSet<AppName>| -> BTreeMap<AppId, Origin> {
            names.iter().filter_map(|name| self.find(name, &file)).collect()
        };
        let unit = |unit: &super::units::Unit| Unit {
            app: unit.app,
            service_started: unit.is_service().then_some(unit.properties.started),
            has_watchdog: unit.properties.has_watchdog,
            may_have_window: unit.properties.may_have_window,
        };
        Inventory {
            entries: entries.collect(),
            user_allowlist: listed(&lists.user).into_iter().chain(self.android_user_list()).collect(),
            except_idle: listed(&lists.except_idle).into_iter().collect(),
            removed_from_image: listed(&lists.removed_from_image).into_keys().collect(),
            has_unknown_lists: self.unknown_lists().next().is_some(),
            roles: self.all_roles(),
            units: self.units.all.iter().map(unit).collect(),
            has_too_many_units: self.units.are_too_many,
            packages: self.android_packages(),
        }
    }

    fn find(&self, name: &AppName, file: &Path) -> Option<(AppId, Origin)> {
        Some((
            self.accounts.resolve(name)?,
            Origin { name: name.to_string(), file: file.display().to_string() },
        ))
    }

    fn entry(&self, entry: &AppEntry, author: Author) -> Option<Entry> {
        let (app, origin) = self.find(&entry.name, &entry.file)?;
        Some(Entry { app, keys: entry.keys, author, origin })
    }

    fn android_image(&self) -> Vec<Entry> {
        let image = self.android_lists.iter().flat_map(|lists| &lists.image);
        let entries = image.filter_map(|(package, (list, file))| {
            let (app, origin) = self.find(&AppName::Bare(package.clone()), file)?;
            let keys = AppKeys { allowlist: Some(*list), ..AppKeys::default() };
            Some(Entry { app, keys, author: Author::Platform, origin })
        });
        let mut entries: Vec<Entry> = entries.collect();
        // Of packages that share an id, the last entry counts.
        entries.sort_by_key(|entry| entry.keys.allowlist == Some(Listed::Fully));
        entries
    }

    fn android_packages(&self) -> BTreeMap<AppId, Listed> {
        let ids = self.accounts.package_ids().filter(|app| APP_IDS.contains(&app.number));
        let mut packages: BTreeMap<AppId, Listed> = ids.map(|app| (app, Listed::No)).collect();
        for entry in self.android_image() {
            packages.entry(entry.app).and_modify(|listed| *listed = entry.keys.allowlist.unwrap_or(*listed));
        }
        packages
    }

    pub fn is_in_android_image(&self, app: AppId) -> bool {
        self.android_image()
            .iter()
            .any(|entry| entry.app == app && entry.keys.allowlist == Some(Listed::Fully))
    }

    /// What the user has made unrestricted in Android's settings.
    pub fn android_user_list(&self) -> impl Iterator<Item = (AppId, Origin)> {
        let listed = self.android_lists.iter().flat_map(|lists| &lists.user).flatten();
        listed.filter_map(|(package, source)| self.find(&AppName::Bare(package.clone()), source))
    }

    fn all_roles(&self) -> Vec<(AppId, Role)> {
        let desktops = self.units.managers.iter().map(|&uid| (uid, Role::Desktop));
        let users = desktops.chain(self.roles.clone());
        let users = users.map(|(uid, role)| (self.units.owner_of_socket(None, uid), role));
        users.chain(self.units.named().filter_map(|unit| Some((unit.app, unit.properties.role?)))).collect()
    }
}
