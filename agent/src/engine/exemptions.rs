//! Works out each app's rule, and lists every exemption with its source.

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::{AlarmClass, AppId, AppRule, Apps, BootTime};

use super::Engine;
use crate::accounts::{self, AppName};
use crate::config::{AppEntry, Choice, Listed};
use crate::control::protocol::{Exemption, kind};
use crate::words;

/// `nobody`, and the 16-bit "no user".
const NOT_APPS: [u32; 2] = [65534, 65535];

/// The source of a reach that no entry sets.
pub const BY_PROFILE: &str = "the adaptive profile";

impl Engine {
    pub fn is_managed(&self, app: AppId) -> bool {
        self.policy.apps().get(&app).map_or(self.is_app_by_default(app), |rule| rule.managed)
    }

    fn is_app_by_default(&self, app: AppId) -> bool {
        self.app_uids.contains(app.number) && !NOT_APPS.contains(&app.number) && !accounts::is_unit(app)
    }

    /// What is shipped counts only where its app is there.
    pub(super) fn entries(&self) -> impl Iterator<Item = &AppEntry> {
        self.config
            .shipped
            .iter()
            .filter(|entry| self.accounts.is_present(&entry.name))
            .chain(self.android.iter().flat_map(|android| &android.entries))
            .chain(&self.config.apps)
    }

    /// The last entry of each app that sets a key, with the value.
    pub(super) fn configured<T>(
        &self,
        key: impl Fn(&AppEntry) -> Option<T>,
    ) -> BTreeMap<AppId, (&AppEntry, T)> {
        self.entries()
            .filter_map(|entry| Some((self.accounts.resolve(&entry.name)?, (entry, key(entry)?))))
            .collect()
    }

    fn resolved<'a>(&self, names: &'a BTreeSet<AppName>) -> BTreeMap<AppId, &'a AppName> {
        names.iter().filter_map(|name| Some((self.accounts.resolve(name)?, name))).collect()
    }

    /// The allowlist that the image ships, with the entries that root has removed.
    pub(super) fn shipped(&self) -> BTreeMap<AppId, &AppEntry> {
        let listed = self.configured(AppEntry::listed).into_iter();
        listed.filter(|(_, (_, list))| *list == Listed::Fully).map(|(app, (entry, _))| (app, entry)).collect()
    }

    pub(super) fn rules(&self) -> Apps {
        let unnamed = |app: AppId| if self.is_app_by_default(app) { AppRule::PLAIN } else { AppRule::SYSTEM };
        let mut rules: Apps =
            NOT_APPS.into_iter().map(|uid| (AppId { number: uid }, AppRule::SYSTEM)).collect();
        let mut change =
            |app, change: &dyn Fn(&mut AppRule)| change(rules.entry(app).or_insert(unnamed(app)));

        // Naming a system UID only to exempt it must not be what gets it restricted.
        let exempts = self.configured(|entry| entry.exempts().then_some(()));
        for app in self.configured(|_| Some(())).into_keys().filter(|app| !exempts.contains_key(app)) {
            change(app, &|rule| rule.managed = true);
        }
        for (app, (_, managed)) in self.configured(|entry| entry.managed) {
            change(app, &|rule| rule.managed = managed);
        }
        for (app, (_, alarms)) in self.configured(AppEntry::alarm_class) {
            change(app, &|rule| rule.alarms = alarms);
        }
        for (app, (_, freeze)) in self.configured(|entry| entry.freeze) {
            change(app, &|rule| rule.freezable = freeze);
        }
        for (app, (_, every)) in self.configured(|entry| entry.reach) {
            change(app, &|rule| rule.reach = Some(every));
        }
        for entry in
            self.lasting_exemptions().iter().filter(|entry| [kind::IMAGE, kind::USER].contains(&&*entry.kind))
        {
            change(AppId { number: entry.uid }, &|rule| rule.allowlisted = true);
        }
        // The policy would take the holder of a grant for an app.
        for &app in self.policy.grants().keys() {
            change(app, &|_| {});
        }
        for unit in &self.units.all {
            change(unit.app, &|rule| rule.freezable &= !unit.traits.has_watchdog);
        }
        for app in self.roles().into_keys().chain([AppId { number: 0 }]) {
            change(app, &|rule| rule.managed = false);
        }
        // The kernel needs no entry for a UID that it would leave alone anyway.
        rules.retain(|app, rule| {
            rule.has_effect() || self.app_uids.contains(app.number) || self.policy.grants().contains_key(app)
        });
        rules
    }

    pub(super) fn lasting_exemptions(&self) -> Vec<Exemption> {
        let mut all = Vec::new();
        let mut add = |app: AppId, name: String, kind: &str, source: String| {
            all.push(Exemption { app: name, uid: app.number, kind: kind.into(), source, ends_in_ms: None });
        };
        let mut from_file = |app, entry: &AppEntry, kind: &str| {
            add(app, entry.name.to_string(), kind, entry.file.display().to_string());
        };
        let no_lists = super::Lists::default();
        let lists = self.lists.as_ref().unwrap_or(&no_lists);
        let removed = self.resolved(&lists.removed_from_image);
        for (app, (entry, listed)) in self.configured(AppEntry::listed) {
            if listed == Listed::Fully && !removed.contains_key(&app) {
                from_file(app, entry, kind::IMAGE);
            }
            if listed != Listed::No {
                from_file(app, entry, kind::EXCEPT_IDLE);
            }
        }
        for (app, (entry, _)) in self.configured(|entry| entry.managed).into_iter().filter(|(_, (_, on))| !on)
        {
            from_file(app, entry, kind::UNMANAGED);
        }
        for (app, (entry, _)) in self.configured(|entry| entry.freeze).into_iter().filter(|(_, (_, on))| !on)
        {
            from_file(app, entry, kind::NO_FREEZE);
        }
        for (app, (entry, class)) in self.configured(AppEntry::alarm_class) {
            if class != AlarmClass::Deferred {
                from_file(app, entry, class.name());
            }
        }
        for (app, (entry, _)) in
            self.configured(|entry| entry.messaging).into_iter().filter(|(_, (_, on))| *on)
        {
            from_file(app, entry, kind::MESSAGING);
        }
        for (app, (entry, _)) in self.configured(|entry| entry.standby).into_iter().filter(|(_, (_, on))| !on)
        {
            from_file(app, entry, kind::NO_STANDBY);
        }
        for (app, (entry, every)) in self.configured(|entry| entry.reach) {
            if !every.is_zero() {
                from_file(app, entry, kind::REACH);
            }
        }
        for (names, kind) in [(&lists.user, kind::USER), (&lists.except_idle, kind::EXCEPT_IDLE)] {
            for (app, name) in self.resolved(names) {
                add(app, name.to_string(), kind, self.paths.allowlist().display().to_string());
            }
        }
        for (app, package, source) in self.android_user_list() {
            add(app, package.clone(), kind::USER, source.display().to_string());
        }
        let named = self.configured(|_| Some(()));
        let might_be_managed = |app: &AppId| self.app_uids.contains(app.number) || named.contains_key(app);
        for (app, role) in self.roles().into_iter().filter(|(app, _)| might_be_managed(app)) {
            add(app, self.name(app), kind::UNMANAGED, role.description().into());
        }
        for unit in self.units.all.iter().filter(|unit| unit.traits.has_watchdog) {
            add(unit.app, self.name(unit.app), kind::NO_FREEZE, "has a watchdog".into());
        }
        all
    }

    pub(super) fn exemptions(&self, now: BootTime) -> Vec<Exemption> {
        let mut all = self.lasting_exemptions();
        all.extend(self.foreground_exemptions(now));
        all.extend(self.policy.standby.paroles().map(|(app, _, end)| Exemption {
            app: self.name(app),
            uid: app.number,
            kind: kind::PAROLE.into(),
            source: "App Standby".into(),
            ends_in_ms: Some(words::millis(end.since(now))),
        }));
        all.extend(self.policy.grants().iter().map(|(&app, grant)| Exemption {
            app: self.name(app),
            uid: app.number,
            kind: kind::TEMPORARY.into(),
            source: grant.reason.clone(),
            ends_in_ms: Some(words::millis(grant.until.since(now))),
        }));
        let has_none = |app: &&AppId| self.policy.apps().get(app).is_some_and(|rule| rule.reach.is_none());
        all.extend(self.policy.reaches().keys().filter(has_none).map(|&app| Exemption {
            app: self.name(app),
            uid: app.number,
            kind: kind::REACH.into(),
            source: BY_PROFILE.into(),
            ends_in_ms: None,
        }));
        all.sort();
        all
    }

    /// An image may name apps that are not installed, so these are not errors.
    pub(super) fn unknown_apps(&self) -> impl Iterator<Item = String> {
        let unknown = self.config.apps.iter().filter(|entry| {
            self.accounts.resolve(&entry.name).is_none() || self.accounts.is_mistyped(&entry.name)
        });
        unknown.map(|entry| entry.without_effect(&self.accounts))
    }
}
