//! What the agent has found out about apps: who names them, what they run, and what they do for the system.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::{AppId, AppKeys, BootTime, Listed};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inventory {
    /// Where several name one app, the last to set a key wins.
    pub entries: Vec<Entry>,
    pub user_allowlist: Vec<(AppId, Origin)>,
    pub except_idle: Vec<(AppId, Origin)>,
    pub removed_from_image: BTreeSet<AppId>,
    /// A list cannot be read, and an exemption could be on it.
    pub has_unknown_lists: bool,
    /// Of an app's several, the last is the one that is shown.
    pub roles: Vec<(AppId, Role)>,
    pub units: Vec<Unit>,
    /// There are more than the agent follows.
    pub has_too_many_units: bool,
    /// Android's installed packages, each with its place on the image's lists.
    pub packages: BTreeMap<AppId, Listed>,
}

/// One `[[app]]` table, or what stands for one.
#[derive(Clone, Debug, PartialEq)]
pub struct Entry {
    pub app: AppId,
    pub keys: AppKeys,
    pub author: Author,
    pub origin: Origin,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Author {
    /// It is built in.
    Dozed,
    /// It is from the allowlist of the platform's own power manager.
    Platform,
    Operator,
}

/// Where an app is named, and how.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    pub name: String,
    pub file: String,
}

/// A running cgroup of an app's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unit {
    pub app: AppId,
    /// For a service, when it started.
    pub service_started: Option<BootTime>,
    pub has_watchdog: bool,
    pub may_have_window: bool,
}

/// What an app does for the system or the user, and so is never restricted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    System,
    Login,
    RemoteLogin,
    Resolver,
    Tunnel,
    Modem,
    /// It feeds the hardware's, which would reset the device.
    Watchdog,
    FileServer,
    Terminal,
    /// Its apps are told apart by their units.
    Desktop,
    /// One of the platform's vital UIDs.
    Vital,
}

impl Inventory {
    fn named_by_operator(&self) -> BTreeSet<AppId> {
        self.entries.iter().filter(|entry| entry.author == Author::Operator).map(|entry| entry.app).collect()
    }

    /// Naming an app is how the operator has it restricted, although the platform lists it or it has a session.
    pub(crate) fn yield_to_operator(&mut self) {
        let named = self.named_by_operator();
        self.entries.retain(|entry| entry.author != Author::Platform || !named.contains(&entry.app));
        self.roles.retain(|(app, role)| *role != Role::Desktop || !named.contains(app));
    }

    /// The last entry of each app that sets a key, with the value.
    pub(crate) fn configured<T>(&self, key: impl Fn(&AppKeys) -> Option<T>) -> BTreeMap<AppId, (&Entry, T)> {
        self.entries.iter().filter_map(|entry| Some((entry.app, (entry, key(&entry.keys)?)))).collect()
    }

    /// The apps for which the last word on a key is `value`, each with where that stands.
    pub(crate) fn apps_with<T: PartialEq>(
        &self,
        key: impl Fn(&AppKeys) -> Option<T>,
        value: T,
    ) -> BTreeMap<AppId, &Origin> {
        let matching = self.configured(key).into_iter().filter(|(_, (_, set))| *set == value);
        matching.map(|(app, (entry, _))| (app, &entry.origin)).collect()
    }

    /// The entry that has the last word on one of an app's keys.
    pub(crate) fn entry_of<T>(&self, app: AppId, key: impl Fn(&AppKeys) -> Option<T>) -> Option<&Entry> {
        self.entries.iter().rfind(|entry| entry.app == app && key(&entry.keys).is_some())
    }

    pub(crate) fn key_of<T>(&self, app: AppId, key: impl Fn(&AppKeys) -> Option<T>) -> Option<T> {
        key(&self.entry_of(app, &key)?.keys)
    }

    pub(crate) fn reaches(&self) -> BTreeMap<AppId, (&Entry, Duration)> {
        self.configured(|keys| keys.reach)
    }
}
