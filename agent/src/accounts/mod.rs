//! The users, groups and applications that the names of apps stand for.
//!
//! The files are read directly: a static binary cannot load the C library's name services.

mod app_name;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

pub use app_name::{AppName, is_application_id, number_of, template};
use dozed_policy::AppId;
use dozed_sys::android::packages;

use crate::paths::Paths;
use crate::platform::AppModel;
use crate::words;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Accounts {
    /// On Android these are the packages.
    users: Vec<(String, u32)>,
    model: AppModel,
    /// The id of the `dozed` group, whose members may make changes.
    pub operators: Option<u32>,
    /// The ids of the applications that have a desktop file.
    pub installed: BTreeSet<String>,
    /// Where systemd has the files of units.
    unit_directories: Vec<PathBuf>,
    /// The applications and units that run, or that App Standby remembers.
    pub seen: BTreeSet<AppName>,
    /// The second ids of the applications that run under two, each with the first.
    pub aliases: BTreeMap<AppName, AppName>,
}

impl Accounts {
    /// A missing file means no names, as on a bare system.
    pub fn load(paths: &Paths) -> Self {
        let mut accounts = Self::default();
        accounts.read_users(paths);
        accounts
    }

    pub fn read_users(&mut self, paths: &Paths) {
        self.model = paths.platform.apps;
        if self.has_packages() {
            self.users = packages::read(&paths.packages()).ids;
            return;
        }
        let operators = names_and_ids(&paths.group()).into_iter().find(|(name, _)| name == "dozed");
        (self.users, self.operators) = (names_and_ids(&paths.passwd()), operators.map(|(_, gid)| gid));
    }

    pub fn find_installed(&mut self, paths: &Paths) {
        self.unit_directories = paths.unit_directories();
        let files = paths.applications().into_iter().flat_map(fs::read_dir).flatten().flatten();
        self.installed = files
            .filter_map(|file| Some(file.file_name().to_str()?.strip_suffix(".desktop")?.to_owned()))
            .collect();
    }

    fn has_packages(&self) -> bool {
        self.model == AppModel::Packages
    }

    fn user(&self, name: &str) -> Option<u32> {
        self.users.iter().find(|(user, _)| user == name).map(|&(_, uid)| uid)
    }

    /// The form that is not bare.
    pub fn exact(&self, name: &AppName) -> AppName {
        let name = self.unaliased(name);
        self.aliases.get(&name).cloned().unwrap_or(name)
    }

    /// The same, as the name of its own cgroup has it.
    pub fn unaliased(&self, name: &AppName) -> AppName {
        match name {
            AppName::Bare(word) | AppName::App(word) if self.has_packages() => {
                self.user(word).map_or(AppName::App(word.clone()), AppName::Uid)
            }
            &AppName::Uid(uid) if self.has_packages() => AppName::Uid(dozed_common::android_app(uid)),
            AppName::Bare(word) => {
                self.user(word).map_or_else(|| self.unit_or_application(word), AppName::Uid)
            }
            AppName::App(id) => self.application(id),
            exact => exact.clone(),
        }
    }

    /// A word that only a user could have as a name stays bare, since it could not be read once stored as either.
    fn unit_or_application(&self, word: &str) -> AppName {
        let is_unit = [".service", ".scope"].iter().any(|kind| word.ends_with(kind)) && !self.knows(word);
        let name = format!("{}:{word}", if is_unit { "unit" } else { "app" }).parse();
        name.map_or_else(|_| AppName::Bare(word.into()), |name| self.unaliased(&name))
    }

    /// It may be the name of its desktop file, though some ids end that way themselves.
    fn application(&self, typed: &str) -> AppName {
        let id = typed.strip_suffix(".desktop").filter(|id| !self.knows(typed) && self.knows(id));
        AppName::App(id.unwrap_or(typed).to_owned())
    }

    fn knows(&self, id: &str) -> bool {
        let name = AppName::App(id.to_owned());
        self.installed.contains(id) || self.seen.contains(&name) || self.aliases.contains_key(&name)
    }

    pub fn package_ids(&self) -> impl Iterator<Item = AppId> {
        self.users.iter().filter(|_| self.has_packages()).map(|&(_, number)| AppId { number })
    }

    /// The Android packages that have this app id.
    pub fn packages_of(&self, app: AppId) -> impl Iterator<Item = &str> {
        self.users
            .iter()
            .filter(move |&&(_, id)| self.has_packages() && id == app.number)
            .map(|(name, _)| &**name)
    }

    /// The Android package that it names, or else the first with its app id.
    pub fn package(&self, name: &AppName) -> Option<&str> {
        let app = self.resolve(name)?;
        let is_named =
            |package: &&str| matches!(name, AppName::Bare(word) | AppName::App(word) if word == package);
        self.packages_of(app).find(is_named).or(self.packages_of(app).next())
    }

    /// Without `app:`, where that can mean nothing else.
    pub fn shortest(&self, name: &AppName) -> AppName {
        match name {
            AppName::App(id) if self.user(id).is_none() && id.parse::<u32>().is_err() => {
                AppName::Bare(id.clone())
            }
            other => other.clone(),
        }
    }

    /// Whether it is a UID, is installed or has been seen to run.
    pub fn is_present(&self, name: &AppName) -> bool {
        match &self.exact(name) {
            AppName::Uid(_) => true,
            AppName::App(id) if self.installed.contains(id) => true,
            exact => self.seen.contains(exact),
        }
    }

    /// A bare word that is nobody's yet is an application only if it has the dots of an id.
    pub fn resolve(&self, name: &AppName) -> Option<AppId> {
        let is_unknown = matches!(name, AppName::Bare(word) if !word.contains('.') && !self.is_present(name));
        number_of(&self.exact(name)).filter(|&app| !is_unknown && (app.is_uid() || !self.has_packages()))
    }

    fn known_names(&self) -> impl Iterator<Item = &str> {
        let seen =
            self.seen.iter().filter_map(|name| if let AppName::App(id) = name { Some(id) } else { None });
        self.users.iter().map(|(user, _)| user).chain(&self.installed).chain(seen).map(String::as_str)
    }

    /// Ids of one maker share most of their letters, so only a slip of two counts as close.
    fn near_miss(&self, typed: &str) -> Option<&str> {
        let slips = |known: &&str| strsim::damerau_levenshtein(&known.to_lowercase(), &typed.to_lowercase());
        self.known_names().min_by_key(slips).filter(|known| slips(known) <= 2)
    }

    pub fn is_mistyped(&self, name: &AppName) -> bool {
        matches!(name, AppName::Bare(word) if !self.is_present(name) && self.near_miss(word).is_some())
    }

    /// A UID needs no entry anywhere, so it is always taken to match.
    pub fn why_it_matches_nothing(&self, name: &AppName) -> Option<String> {
        if self.resolve(name).is_none() || self.is_mistyped(name) {
            return Some(self.no_such_app(name));
        }
        match self.exact(name) {
            _ if self.is_present(name) => None,
            AppName::Unit(unit) => (!self.has_unit_file(&unit)).then(|| {
                format!(
                    "no unit `{unit}` is installed or runs; `systemctl list-unit-files` lists those that are"
                )
            }),
            AppName::App(id) => Some(format!(
                "no application `{id}` is installed or has run; `dozectl apps` shows its name while it runs"
            )),
            _ => None,
        }
    }

    fn has_unit_file(&self, unit: &str) -> bool {
        let names = [Some(unit.to_owned()), template(unit)];
        names.iter().flatten().any(|name| self.unit_directories.iter().any(|place| place.join(name).exists()))
    }

    /// What to tell someone who gave a bare name that is nobody's.
    pub fn no_such_app(&self, name: &AppName) -> String {
        let typed = name.to_string();
        let by_last_part =
            |known: &&str| known.rsplit('.').next().is_some_and(|last| last.eq_ignore_ascii_case(&typed));
        let meant = (self.near_miss(&typed).filter(|_| typed.contains('.')))
            .or_else(|| self.known_names().find(by_last_part))
            .or_else(|| words::closest(&typed, self.known_names()));
        match meant {
            Some(meant) if self.has_packages() => {
                format!("there is no package `{name}`; did you mean `{meant}`?")
            }
            None if self.has_packages() => {
                format!("there is no package `{name}`; write `uid:NUMBER` for a daemon")
            }
            Some(meant) if typed.contains('.') => {
                format!("there is no app `{name}`; did you mean `{meant}`? If not, write `app:{name}`")
            }
            Some(meant) => format!("there is no user `{name}`; did you mean `{meant}`?"),
            None => format!(
                "there is no user `{name}` in /etc/passwd, and no such app; \
                 write `uid:NUMBER` for a UID with no entry, or `app:{name}` for an application that has not run yet"
            ),
        }
    }
}

/// Both files have the name in their first field and the id in their third.
fn names_and_ids(path: &Path) -> Vec<(String, u32)> {
    let entry = |line: &str| {
        let mut fields = line.split(':');
        Some((fields.next()?.to_owned(), fields.nth(1)?.parse().ok()?))
    };
    String::from_utf8_lossy(&fs::read(path).unwrap_or_default()).lines().filter_map(entry).collect()
}
