//! Which apps there are, what they are called, and what is known of each.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;
use std::time::Duration;

use dozed_policy::{AlarmClass, AppId, BootTime, Bucket};
use dozed_sys::android;

use super::Engine;
use crate::accounts::AppName;
use crate::config::AppEntry;
use crate::control::protocol::{AppInfo, Refusal, code, kind};
use crate::history::View;
use crate::sense::roles::Role;
use crate::sense::units::Units;

/// A service that is frozen before it has said that it is ready would be failed by systemd.
const TIME_TO_START: Duration = Duration::from_secs(15);
/// As long as systemd waits before it fails a unit.
const LONGEST_WAIT: Duration = Duration::from_secs(90);

impl Engine {
    pub fn units(&self) -> &Rc<Units> {
        &self.units
    }

    pub fn set_units(&mut self, units: Units, now: BootTime) {
        if *self.units == units {
            return;
        }
        self.units = Rc::new(units);
        // Before the launches, so that each app that is followed has a name.
        self.refresh_names();
        self.note_owners();
        self.note_launches(now);
        self.refresh_apps();
    }

    pub fn set_roles(&mut self, roles: BTreeMap<u32, Role>) {
        self.roles = roles;
        self.accounts.find_installed(&self.paths);
        self.refresh_apps();
    }

    pub fn add_role(&mut self, uid: u32, role: Role) {
        if self.roles.insert(uid, role).is_none() {
            self.refresh_apps();
        }
    }

    /// The apps that are never restricted, each with the reason.
    pub(super) fn roles(&self) -> BTreeMap<AppId, Role> {
        let desktops = self
            .units
            .managers
            .iter()
            .filter(|&&uid| !self.is_named(AppId { number: uid }))
            .map(|&uid| (uid, Role::Desktop));
        let vital =
            android::VITAL_IDS.into_iter().filter(|_| self.is_android()).map(|uid| (uid, Role::Android));
        let users = desktops.chain(self.roles.clone()).chain(vital);
        let users = users.map(|(uid, role)| (self.units.owner_of_socket(None, uid), role));
        users.chain(self.units.named().filter_map(|unit| Some((unit.app, unit.traits.role?)))).collect()
    }

    pub(super) fn written_names(&self) -> impl Iterator<Item = &AppName> {
        let listed = self.lists.iter().flat_map(|lists| lists.user.iter().chain(&lists.except_idle));
        self.config.shipped.iter().chain(&self.config.apps).map(|entry| &entry.name).chain(listed)
    }

    /// What counts only because it is named. An application is managed once it is found, so naming one
    /// only to exempt it does not count, but for a clock, whose alarms must be known.
    pub fn names_to_look_for(&self) -> BTreeSet<AppName> {
        let is_wanted = |entry: &&AppEntry| {
            entry.managed.unwrap_or(!entry.exempts() || entry.alarms == Some(AlarmClass::Clock))
        };
        let wanted =
            self.config.shipped.iter().chain(&self.config.apps).filter(is_wanted).map(|entry| &entry.name);
        let units = self.written_names().filter(|name| matches!(name, AppName::Unit(_)));
        wanted.chain(units).map(|name| self.accounts.exact(name)).collect()
    }

    /// As `match` takes it.
    pub fn name(&self, app: AppId) -> String {
        if let Some(package) = self.accounts.packages_of(app).next() {
            return package.to_owned();
        }
        self.names.get(&app).map_or_else(|| app.to_string(), |name| self.accounts.shortest(name).to_string())
    }

    pub(super) fn resolve(&mut self, typed: &str) -> Result<(AppName, AppId), Refusal> {
        let unknown = |cause| Refusal::new(code::UNKNOWN_APP, cause);
        let name: AppName = typed.parse().map_err(unknown)?;
        let app = self.accounts.resolve(&name).filter(|_| !self.accounts.is_mistyped(&name));
        let app = app.ok_or_else(|| unknown(self.accounts.no_such_app(&name)))?;
        self.learn_name(&name);
        Ok((name, app))
    }

    pub(super) fn learn_name(&mut self, name: &AppName) {
        let exact = self.accounts.exact(name);
        if let (Some(app), AppName::App(_) | AppName::Unit(_)) = (self.accounts.resolve(&exact), &exact) {
            self.names.insert(app, exact);
        }
    }

    /// Somebody waits for a process of the app to start or to end, which it cannot do frozen.
    pub fn let_run(&mut self, app: AppId, pid: i32, now: BootTime) {
        if self.is_managed(app) {
            self.awaited.insert(pid, (app, now + LONGEST_WAIT));
        }
    }

    pub fn forget_awaited(&mut self, is_alive: impl Fn(i32) -> bool, now: BootTime) {
        self.awaited.retain(|&pid, &mut (_, until)| until > now && is_alive(pid));
    }

    pub(super) fn reprieves(&self) -> BTreeMap<AppId, BootTime> {
        let services = self.units.all.iter().filter(|unit| unit.is_service() && self.is_managed(unit.app));
        let starting = services.map(|unit| (unit.app, unit.traits.started + TIME_TO_START));
        let mut all: Vec<_> = starting.chain(self.awaited.values().copied()).collect();
        // Of an app's several the last counts.
        all.sort();
        all.into_iter().collect()
    }

    pub(super) fn app_list(&self, view: &View, now: BootTime) -> Vec<AppInfo> {
        let by_uid = self.running_uids.iter().map(|&uid| AppId { number: uid });
        let ruled = self.entries().filter_map(|entry| self.accounts.resolve(&entry.name));
        let followed = self.policy.standby.usage.keys().copied();
        let apps: BTreeSet<AppId> =
            by_uid.chain(self.units.all.iter().map(|unit| unit.app)).chain(ruled).chain(followed).collect();
        let mut list: Vec<AppInfo> = apps
            .into_iter()
            .filter(|&app| self.shows(view, app))
            .map(|app| self.app_info(app, now))
            .collect();
        list.sort_by(|a, b| (!a.managed, &a.app).cmp(&(!b.managed, &b.app)));
        list
    }

    pub(super) fn app_info(&self, app: AppId, now: BootTime) -> AppInfo {
        let mut exemptions = self.exemptions(now);
        exemptions.retain(|exemption| exemption.uid == app.number);
        let (managed, name) = (self.is_managed(app), self.names.get(&app));
        let mut reason = match (exemptions.iter().find(|exemption| exemption.kind == kind::UNMANAGED), name) {
            (Some(exemption), _) if !managed => exemption.source.clone(),
            (_, Some(AppName::App(_))) => "is an application".into(),
            (_, Some(_)) if !managed => "is a service, and not named to be managed".into(),
            _ if !managed && self.is_android() => "is left to Android, and not named to be managed".into(),
            _ if !managed => "is a system user".into(),
            (_, None) if self.app_uids.contains(app.number) => "is a UID from 1000".into(),
            _ => "is named in the configuration".into(),
        };
        if let sharers @ 1.. = self.accounts.packages_of(app).skip(1).count() {
            reason += &format!(", and shares app id {} with {sharers} more", app.number);
        }
        let units = self.units.all.iter().filter(|unit| unit.app == app);
        let units: Vec<String> = units.map(|unit| format!("/{}", unit.path.display())).collect();
        let bucket = match self.policy.standby.bucket(app) {
            Some(bucket) => bucket,
            None if !self.may_be_in_standby(app) => Bucket::EXEMPTED,
            None if matches!(name, Some(AppName::App(_))) => Bucket::NEVER,
            None => Bucket::ACTIVE,
        };
        AppInfo {
            app: self.name(app),
            managed,
            reason,
            running: !units.is_empty() || self.running_uids.contains(&app.number),
            units,
            exemptions: exemptions.into_iter().map(|exemption| exemption.kind).collect(),
            restricted: super::status::restricted(self.verdict(app)),
            standby_bucket: bucket.0,
            inactive: self.policy.standby.is_inactive(app),
            on_parole: self.policy.standby.is_paroled(app),
        }
    }
}
