//! The apps that are cgroups: application units, named units, and what `dozectl run` has started.

pub mod names;
mod ownership;
mod properties;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use dozed_common::MAX_CGROUPS;
use dozed_policy::AppId;
use dozed_sys::android;
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::{cgroups, clock};
pub use properties::UnitProperties;

use crate::accounts::{self, AppName};
use crate::platform::AppModel;

/// An app may be allowed to make cgroups of its own, as many as it likes. Any more go by their UID.
const MOST_NESTED: usize = 64;
const DEEPEST: usize = 16;
/// The cgroups that one scan looks at, whether or not they are apps'.
const MOST_VISITS: usize = 4 * MAX_CGROUPS as usize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unit {
    /// A UID for a system service that runs wholly as one.
    pub name: AppName,
    pub app: AppId,
    /// From the root of the tree.
    pub path: PathBuf,
    /// Its own id, which no later cgroup of this boot has, then those of the cgroups inside it.
    pub cgroups: Vec<u64>,
    pub properties: UnitProperties,
}

impl Unit {
    pub fn id(&self) -> u64 {
        self.cgroups.first().copied().unwrap_or_default()
    }

    /// The UID whose session it is in, or else that it runs as.
    pub fn user(&self) -> Option<u32> {
        let of_slice = |part: &std::ffi::OsStr| {
            part.to_str()?.strip_prefix("user-")?.strip_suffix(".slice")?.parse().ok()
        };
        self.path.iter().take(2).find_map(of_slice).or(self.properties.uid)
    }

    fn is_named(&self) -> bool {
        !matches!(self.name, AppName::Uid(_))
    }

    pub fn is_service(&self) -> bool {
        self.path.extension().is_some_and(|kind| kind == "service")
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Units {
    /// In the order of their paths. None is inside another.
    pub all: Vec<Unit>,
    /// The second ids of the applications that run under two, each with the first.
    pub aliases: BTreeMap<AppName, AppName>,
    /// The UIDs whose own service manager runs.
    pub managers: BTreeSet<u32>,
    /// Where apps are packages, there are no units.
    pub model: AppModel,
    /// The cgroups that `dozectl run` made, and in which nothing is left.
    pub ended: Vec<PathBuf>,
    /// There are more than the agent follows, so these are as they were last known.
    pub are_too_many: bool,
}

/// What to look for besides application units.
pub struct Search<'a> {
    pub root: &'a Path,
    /// The names in the configuration and the lists.
    pub named: &'a BTreeSet<AppName>,
    /// Every name that is written somewhere, and the ids of the applications that are installed.
    pub listed: &'a BTreeSet<AppName>,
    pub installed: &'a BTreeSet<String>,
    /// Picks the UIDs whose system services are wanted, so that they can be frozen where they are.
    pub services_of: Option<&'a dyn Fn(u32) -> bool>,
    /// The properties of these are taken over, and not read again.
    pub known: &'a Units,
}

impl Search<'_> {
    fn application(&self, unit: &str) -> Option<AppName> {
        let is_listed = |id: &String| {
            [id.clone(), format!("{id}.desktop")]
                .into_iter()
                .any(|id| self.listed.contains(&AppName::App(id)))
        };
        let ids = names::application_ids(unit).into_iter();
        ids.min_by_key(|id| (!is_listed(id), !self.installed.contains(id))).map(AppName::App)
    }
}

impl Units {
    /// `None` if there are too many.
    pub fn scan(search: &Search) -> Option<Self> {
        let (mut units, mut visits) = (Self::default(), 0);
        units.walk(search, Path::new(""), &mut visits);
        if visits > MOST_VISITS
            || units.all.iter().map(|unit| unit.cgroups.len()).sum::<usize>() > MAX_CGROUPS as usize
        {
            return None;
        }
        units.all.sort_by(|a, b| a.path.cmp(&b.path));
        units.join_halves();
        Some(units)
    }

    /// A parent in a newer unit than its child has moved there by itself, as Chromium does. What an app starts
    /// in another unit is the other way round.
    fn join_halves(&mut self) {
        let mut wholes = BTreeMap::new();
        for old in self.all.iter().filter(|unit| unit.app.is_application()) {
            let others = old.properties.parents.iter().filter_map(|cgroup| self.around(cgroup));
            let newer =
                others.filter(|new| new.app.is_application() && new.id() > old.id() && new.app != old.app);
            wholes.extend(newer.map(|new| (new.id(), old.clone())));
        }
        let mut meanings: BTreeMap<AppName, BTreeSet<AppName>> = BTreeMap::new();
        for unit in &mut self.all {
            if let Some(whole) = wholes.get(&unit.id()).filter(|whole| !wholes.contains_key(&whole.id())) {
                let alias = std::mem::replace(&mut unit.name, whole.name.clone());
                meanings.entry(alias).or_default().insert(whole.name.clone());
                unit.app = whole.app;
            }
        }
        meanings.retain(|alias, _| self.all.iter().all(|unit| unit.name != *alias));
        self.aliases = meanings.into_iter().filter_map(|(alias, apps)| meaning_of(alias, apps)).collect();
    }

    fn walk(&mut self, search: &Search, parent: &Path, visits: &mut usize) {
        for (path, id) in cgroups::children(search.root, parent) {
            *visits += 1;
            if *visits > MOST_VISITS || self.all.len() > MAX_CGROUPS as usize {
                return;
            }
            let unit = path.file_name().unwrap_or_default().to_string_lossy();
            let manager = unit
                .strip_prefix("user@")
                .and_then(|rest| rest.strip_suffix(".service")?.parse::<u32>().ok())
                // A user can make a cgroup of any name inside their own.
                .filter(|uid| parent == Path::new(&format!("user.slice/user-{uid}.slice")));
            let is_named = |name: &AppName| search.named.contains(name);
            // A system service is not an application just because its name begins that way.
            let is_system_s = path.starts_with("system.slice") && unit.ends_with(".service");
            let units = [Some(unit.to_string()), accounts::template(&unit)].into_iter().flatten();
            let name = (search.application(&unit).filter(|name| !is_system_s || is_named(name)))
                .or(names::bus_activated_id(&unit).map(AppName::App).filter(is_named))
                .or(units.map(AppName::Unit).find(|name| is_named(name) && manager.is_none()));
            // Inside any other unit is its own affair, such as a container.
            let is_leaf = manager.is_none() && (unit.ends_with(".service") || unit.ends_with(".scope"));
            self.managers.extend(manager);
            if name.is_some() || (is_leaf && search.services_of.is_some() && path.starts_with("system.slice"))
            {
                let unit = describe(search, name, path, id);
                *visits += unit.as_ref().map_or(0, |unit| unit.cgroups.len() - 1);
                self.all.extend(unit);
            } else if !is_leaf && path.iter().count() < DEEPEST {
                self.walk(search, &path, visits);
            }
        }
    }

    /// For a system on which no service manager removes them.
    pub fn set_ended_aside(&mut self, root: &Path) {
        let has_ended = |unit: &mut Unit| {
            let is_own = unit
                .path
                .file_name()
                .is_some_and(|name| name.to_string_lossy().starts_with(names::OWN_PREFIX));
            is_own && !cgroups::is_populated(&root.join(&unit.path))
        };
        self.ended = self.all.extract_if(.., has_ended).map(|unit| unit.path).collect();
    }

    /// Those that go by a name, and so take their processes out of their UID's app.
    pub fn named(&self) -> impl Iterator<Item = &Unit> {
        self.all.iter().filter(|unit| unit.is_named())
    }

    pub fn unit_of(&self, process: &Process) -> Option<&Unit> {
        self.named().next()?;
        self.around(process.cgroup()?).filter(|unit| unit.is_named())
    }

    /// The unit that is this cgroup, or has it inside.
    fn around(&self, cgroup: &Path) -> Option<&Unit> {
        let up_to_it = self.all.partition_point(|unit| unit.path.as_path() <= cgroup);
        self.all[..up_to_it].last().filter(|unit| cgroup.starts_with(&unit.path))
    }

    pub fn owner(&self, process: &Process) -> AppId {
        if self.model == AppModel::Packages {
            return AppId { number: android::owner(process.cgroup(), process.uid) };
        }
        self.unit_of(process).map_or(AppId { number: process.uid }, |unit| unit.app)
    }

    pub fn owner_of_socket(&self, cgroup: Option<u64>, uid: u32) -> AppId {
        let uid = if self.model == AppModel::Packages { android::owner(None, uid) } else { uid };
        // As in the kernel side's table.
        let has =
            |cgroup| self.named().find(|unit| unit.cgroups.iter().any(|&id| id as u32 == cgroup as u32));
        cgroup.and_then(has).map_or(AppId { number: uid }, |unit| unit.app)
    }
}

/// Every Electron app may take Chromium's id as its second. That id then names only `chromium`.
fn meaning_of(alias: AppName, apps: BTreeSet<AppName>) -> Option<(AppName, AppName)> {
    let last_word = |name: &AppName| name.to_string().rsplit([':', '.']).next().map(str::to_lowercase);
    let is_alone = apps.len() == 1;
    let app = apps.into_iter().find(|app| is_alone || last_word(app) == last_word(&alias))?;
    Some((alias, app))
}

fn describe(search: &Search, name: Option<AppName>, path: PathBuf, id: u64) -> Option<Unit> {
    let (mut tree, mut visited) = (vec![(path.clone(), id)], 0);
    while let Some((next, _)) = tree.get(visited).filter(|_| tree.len() <= MOST_NESTED) {
        tree.extend(cgroups::children(search.root, &next.clone()).take(MOST_NESTED));
        visited += 1;
    }
    tree.truncate(MOST_NESTED + 1);
    let processes = || -> Vec<Process> {
        tree.iter()
            .flat_map(|(path, _)| cgroups::processes(&search.root.join(path)))
            .filter_map(Process::read)
            .collect()
    };
    let name = name.or_else(|| {
        let uids: BTreeSet<u32> = processes().iter().map(|process| process.uid).collect();
        uids.first()
            .copied()
            .filter(|&uid| uids.len() == 1 && search.services_of.is_some_and(|picks| picks(uid)))
            .map(AppName::Uid)
    })?;
    let known = search.known.around(&path).filter(|unit| unit.id() == id).map(|unit| unit.properties.clone());
    Some(Unit {
        app: accounts::number_of(&name)?,
        name,
        properties: known.unwrap_or_else(|| UnitProperties::of(&processes(), clock::now())),
        cgroups: tree.iter().map(|&(_, id)| id).collect(),
        path,
    })
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn application_units_and_named_ones_are_found_and_nothing_else() {
        let (root, user) = (tempfile::tempdir().unwrap(), "user.slice/user-1000.slice");
        for path in [
            &format!("{user}/session-1.scope"),
            &format!("{user}/user@1000.service/session.slice/shell.service"),
            &format!("{user}/user@1000.service/app.slice/app-gnome-a.Maps-7.scope/tab/app-inner-1.scope"),
            &format!("{user}/user@1000.service/app.slice/dbus-:1.2-a.Portal@0.service"),
            &format!("{user}/user@1000.service/app.slice/dbus-:1.2-a.Notes@0.service"),
            &format!("{user}/user@1000.service/user@1500.service"),
            "system.slice/sync.service",
            "system.slice/system-alarm.slice/alarm@morning.service",
            "tests/app-chat-desktop-4102.scope",
            "tests/app-mail-desktop-4103.scope",
            "tests/app-other-desktop-4104.scope",
            "system.slice/app-server.service",
            "system.slice/docker-1.scope/app-guest-1.scope",
            "session-2/app-dozed-mail-9.scope",
        ] {
            fs::create_dir_all(root.path().join(path)).unwrap();
        }
        fs::create_dir(
            root.path()
                .join(<std::ffi::OsStr as std::os::unix::ffi::OsStrExt>::from_bytes(b"app-x@\xff.service")),
        )
        .unwrap();
        let named = ["unit:sync.service", "unit:alarm@.service", "app:a.Notes", "unit:user@1000.service"]
            .map(|name| name.parse().unwrap())
            .into();
        let units = Units::scan(&Search {
            root: root.path(),
            named: &named,
            listed: &["app:chat-desktop".parse().unwrap()].into(),
            installed: &["mail-desktop".to_owned()].into(),
            services_of: None,
            known: &Units::default(),
        })
        .unwrap();
        let found: Vec<_> =
            units.all.iter().map(|unit| (unit.name.to_string(), unit.cgroups.len())).collect();
        let expected = [
            ("app:mail", 1),
            ("unit:sync.service", 1),
            ("unit:alarm@.service", 1),
            ("app:chat-desktop", 1),
            ("app:mail-desktop", 1),
            ("app:desktop", 1),
            ("app:a.Maps", 3),
            ("app:a.Notes", 1),
        ];
        assert_eq!(found, expected.map(|(name, cgroups)| (name.to_owned(), cgroups)));
        assert_eq!(units.managers, [1000].into());

        let around = |cgroup: &str| units.around(Path::new(cgroup)).map(|unit| unit.name.to_string());
        assert_eq!(around("system.slice/sync.service/worker").as_deref(), Some("unit:sync.service"));
        assert_eq!(["system.slice/sync.service2", "system.slice", ""].map(around), [None, None, None]);
    }
}
