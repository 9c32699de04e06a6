//! The policy, with the settings and the apps that it is fed from, and what is stored of it. Nothing here
//! touches the kernel, so `dozectl` and the tests can have one too.

mod ring_file;
mod usage_file;

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use dozed_common::{MAX_APPS, MAX_CGROUPS};
use dozed_policy::{AppId, BootTime, Event, NotEnforced, Phase, Policy, Role};
use dozed_sys::android::Installed;
use tracing::{error, info, warn};

use self::ring_file::RingFile;
use self::usage_file::UsageFile;
use crate::apps::Registry;
use crate::apps::android::Allowlists;
use crate::apps::units::Units;
use crate::config::{Config, Problems};
use crate::paths::Paths;

const RECENT_PHASES: usize = 100;

pub struct Model {
    pub policy: Policy,
    pub apps: Registry,
    pub paths: Paths,
    /// Rises with each change to the settings and the lists. It starts from the time, so no two agents share one.
    pub revision: u64,
    config: Config,
    /// Why the last reload was refused.
    bad_reload: Option<Problems>,
    usage_file: UsageFile,
    ring_file: RingFile,
    /// Each with when it began.
    phases: VecDeque<(Phase, BootTime)>,
}

impl Model {
    pub fn load(paths: Paths, now: BootTime) -> Result<Self, Problems> {
        let config = Config::load(&paths)?;
        let mut policy = Policy::new(paths.platform.scope, config.policy_settings(), now);
        let (usage_file, followed) = UsageFile::load(paths.standby(), &mut policy, now);
        let mut model = Self {
            policy,
            apps: Registry::load(&paths),
            revision: crate::words::millis(now.since_boot()),
            config: Config::default(),
            bad_reload: None,
            usage_file,
            ring_file: RingFile::open(&paths, now),
            phases: VecDeque::from([(Phase::Normal, now)]),
            paths,
        };
        followed.iter().for_each(|name| _ = model.apps.learn_name(name));
        model.configure(config, now);
        Ok(model)
    }

    /// Reads the files again. A bad configuration leaves the settings as they are.
    pub fn reload(&mut self, now: BootTime) {
        self.apps.reload_lists(&self.paths);
        match Config::load(&self.paths) {
            Ok(config) => {
                self.configure(config, now);
                info!("configuration reloaded");
            }
            Err(problems) => {
                error!("the configuration was not reloaded, and the settings in force stay:\n{problems}");
                self.bad_reload = Some(problems);
                self.refresh_apps();
            }
        }
    }

    pub fn configure(&mut self, config: Config, now: BootTime) {
        self.policy.configure(config.policy_settings(), now);
        self.apps.accounts.find_installed(&self.paths);
        (self.config, self.bad_reload, self.revision) = (config, None, self.revision + 1);
        self.refresh_apps();
        self.apps.unknown_apps(&self.config).for_each(|notice| warn!("{notice}"));
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Tells the policy of any change to [`Self::apps`]. Names are resolved afresh, since users come and go.
    pub fn refresh_apps(&mut self) {
        self.apps.accounts.read_users(&self.paths);
        self.apps.refresh_names(&self.config, &self.policy);
        self.policy.set_inventory(self.apps.inventory(&self.config, &self.paths));
        // A clock may be known only now that its unit has been found.
        self.ring_file.restore(&mut self.policy);
    }

    pub fn set_units(&mut self, units: Units, now: BootTime) {
        if *self.apps.units == units {
            return;
        }
        // A cgroup's id is higher than that of any before it, so this also finds a launch that no agent saw.
        let newest = &mut self.usage_file.newest_cgroup;
        let launched = units.all.iter().filter(|unit| unit.app.is_application() && unit.id() > *newest);
        launched.for_each(|unit| self.policy.handle(Event::Launched(unit.app), now));
        *newest = units.named().map(|unit| unit.id()).fold(*newest, u64::max);
        self.apps.units = Rc::new(units);
        self.refresh_apps();
    }

    pub fn set_roles(&mut self, roles: BTreeMap<u32, Role>) {
        self.apps.roles = roles;
        self.apps.accounts.find_installed(&self.paths);
        self.refresh_apps();
    }

    pub fn add_role(&mut self, uid: u32, role: Role) {
        if self.apps.roles.insert(uid, role).is_none() {
            self.refresh_apps();
        }
    }

    pub fn set_android_lists(&mut self, lists: Allowlists) {
        let known = self.apps.list_notices();
        self.apps.android_lists = Some(lists);
        let new = self.apps.list_notices().into_iter().filter(|notice| !known.contains(notice));
        new.for_each(|notice| warn!("{notice}"));
        self.refresh_apps();
    }

    /// Each Android package that has this app id, in each user that has it.
    pub fn installations(&self, app: AppId) -> Vec<Installed> {
        let of = |package: &str| {
            let package = package.to_owned();
            self.paths
                .android_users_of(&package)
                .into_iter()
                .map(move |user| Installed { package: package.clone(), user })
        };
        self.apps.accounts.packages_of(app).flat_map(of).collect()
    }

    pub fn advance(&mut self, now: BootTime) {
        self.policy.advance(now);
        let phase = self.policy.controller().phase();
        if self.phases.back().is_none_or(|&(last, _)| last != phase) {
            if self.phases.len() == RECENT_PHASES {
                self.phases.pop_front();
            }
            self.phases.push_back((phase, now));
        }
    }

    pub fn recent_phases(&self) -> impl Iterator<Item = (Phase, BootTime)> {
        self.phases.iter().copied()
    }

    /// Stores what the next agent needs, if that is due or this one is stopping.
    pub fn store(&mut self, is_last: bool, now: BootTime) {
        self.ring_file.store(&self.policy);
        let standby = self.policy.standby();
        if self.usage_file.is_due(standby, now) || (is_last && !standby.usage().is_empty()) {
            self.usage_file.save(standby, |app| self.apps.exact_name(app), now);
        }
    }

    pub fn overflow_notice(&self) -> Option<String> {
        self.policy.not_enforced().any(|cause| cause == NotEnforced::TooManyApps).then(|| {
            format!(
                "nothing is restricted, because dozed takes at most {MAX_APPS} apps with a rule and \
                 {MAX_CGROUPS} cgroups of apps; remove some"
            )
        })
    }

    /// What is wrong with the files, or has no effect.
    pub fn notices(&self) -> impl Iterator<Item = String> {
        let refused = |problems| format!("the last reload was refused: {problems}").replace('\n', "; ");
        (self.apps.list_notices().into_iter())
            .chain(self.overflow_notice())
            .chain(self.bad_reload.as_ref().map(refused))
            .chain(self.apps.unknown_apps(&self.config))
            .chain(self.usage_file.problem.clone())
            .chain(self.config.push_warning(&self.apps.accounts))
    }
}
