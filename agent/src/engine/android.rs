//! What is different on Android: its own allowlists count, and it is given the operator's settings.

use std::collections::BTreeSet;
use std::path::Path;

use dozed_policy::{AppId, Phase, SuspendMethod};
use dozed_sys::android::{Setting, Settings};
use tracing::warn;

use super::Engine;
use crate::accounts::AppName;
use crate::config::{AppEntry, Listed, Mode};
use crate::sense::android::Allowlists;

#[derive(Default)]
pub(super) struct Android {
    lists: Allowlists,
    /// The image's, less those of the apps that the operator has named.
    pub entries: Vec<AppEntry>,
}

impl Engine {
    pub fn is_android(&self) -> bool {
        self.android.is_some()
    }

    pub fn set_android_lists(&mut self, lists: Allowlists) {
        let known = self.android_notices();
        self.android = Some(Android { lists, entries: Vec::new() });
        self.android_notices()
            .iter()
            .filter(|notice| !known.contains(notice))
            .for_each(|notice| warn!("{notice}"));
        self.refresh_apps();
    }

    pub(super) fn android_notices(&self) -> Vec<String> {
        let Some(Android { lists, .. }) = &self.android else { return Vec::new() };
        let unknown =
            |cause| format!("nothing is restricted, because Android's allowlist is unknown: {cause}");
        lists.user.as_ref().err().map(unknown).into_iter().chain(lists.problems.iter().cloned()).collect()
    }

    pub(super) fn knows_android_lists(&self) -> bool {
        self.android.as_ref().is_none_or(|android| android.lists.user.is_ok())
    }

    /// Naming an app that the image exempts is how the operator gets it blocked.
    pub(super) fn refresh_android_entries(&mut self) {
        let Some(android) = &mut self.android else { return };
        let named: BTreeSet<_> =
            self.config.apps.iter().filter_map(|entry| self.accounts.resolve(&entry.name)).collect();
        let entry = |(package, (list, file)): (&String, &(Listed, std::path::PathBuf))| {
            let name = AppName::Bare(package.clone());
            let is_left_alone = !named.contains(&self.accounts.resolve(&name)?);
            is_left_alone.then(|| AppEntry { allowlist: Some(*list), ..AppEntry::new(name, file) })
        };
        android.entries = android.lists.image.iter().filter_map(entry).collect();
        // Of packages that share an id, the last entry counts.
        android.entries.sort_by_key(|entry| entry.allowlist == Some(Listed::Fully));
    }

    fn is_package_of(&self, package: &str, app: AppId) -> bool {
        self.accounts.resolve(&AppName::Bare(package.into())) == Some(app)
    }

    pub(super) fn is_in_android_image(&self, app: AppId) -> bool {
        let mut image = self.android.iter().flat_map(|android| &android.lists.image);
        image.any(|(package, (list, _))| *list == Listed::Fully && self.is_package_of(package, app))
    }

    /// What the user has made unrestricted in Android's settings, each with its source.
    pub(super) fn android_user_list(&self) -> impl Iterator<Item = (AppId, &String, &Path)> {
        let listed = self.android.iter().flat_map(|android| &android.lists.user).flatten();
        listed.filter_map(|(package, source)| {
            Some((self.accounts.resolve(&AppName::Bare(package.clone()))?, package, source.as_path()))
        })
    }

    /// Android is always the one that suspends.
    pub fn suspend_method(&self) -> SuspendMethod {
        if self.is_android() && self.config.suspend != SuspendMethod::Off {
            SuspendMethod::Auto
        } else {
            self.config.suspend
        }
    }

    /// On Android the agent's windows are worth a wake-up only once an app waits for them.
    pub fn steps_matter(&self) -> bool {
        self.enforcing()
            && (!self.is_android()
                || self.policy.apps().values().any(|rule| rule.managed && !rule.allowlisted))
    }

    pub fn restricts_android(&self) -> bool {
        self.forces_android() || (self.steps_matter() && self.policy.controller.phase().is_idle())
    }

    fn forces_android(&self) -> bool {
        let controller = &self.policy.controller;
        let is_idle = controller.phase() == Phase::DeepIdle && !controller.inputs().screen_on;
        self.config.force_android_idle && self.enforcing() && is_idle
    }

    /// What Android's controller should have. `None` while the operator's lists are unknown.
    pub fn android_settings(&self) -> Option<Settings> {
        let lists = self.lists.as_ref().ok()?;
        let mut settings = Settings::new();
        if self.config.mode == Mode::Observe {
            return Some(settings);
        }
        settings
            .extend(self.config.android_constants().map(|(key, value)| (Setting::Timing(key.into()), value)));
        let mut add = |setting: fn(String) -> Setting, name: &AppName| {
            settings
                .extend(self.accounts.package(name).map(|package| (setting(package.into()), String::new())));
        };
        let is_operator_s = |entry: &AppEntry| self.config.apps.contains(entry);
        for (entry, list) in
            self.configured(AppEntry::listed).into_values().filter(|(entry, _)| is_operator_s(entry))
        {
            match list {
                Listed::Fully => add(Setting::Allowlist, &entry.name),
                Listed::ExceptIdle => add(Setting::ExceptIdle, &entry.name),
                Listed::No => {}
            }
        }
        lists.user.iter().for_each(|name| add(Setting::Allowlist, name));
        lists.except_idle.iter().for_each(|name| add(Setting::ExceptIdle, name));
        lists.removed_from_image.iter().for_each(|name| add(Setting::RemovedFromImage, name));
        settings.extend(self.forces_android().then(|| (Setting::ForcedIdle, String::new())));
        Some(settings)
    }

    /// Whether the configuration names it.
    pub fn is_named(&self, app: AppId) -> bool {
        self.config.apps.iter().any(|entry| self.accounts.resolve(&entry.name) == Some(app))
    }
}
