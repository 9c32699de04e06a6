//! Sets the policy up as the agent would on this system, for the apps of a script.

use dozed_policy::{
    AppId, AppKeys, AppRule, Author, Entry, Origin, Policy, Settings, SleepConditions, SuspendMethod,
};

use super::script::{Script, instant};
use crate::accounts::{AppName, number_of};
use crate::apps::android::Allowlists;
use crate::apps::{Lists, Registry};
use crate::config::Config;
use crate::paths::Paths;
use crate::words;

pub struct System<'a> {
    pub apps: Registry,
    paths: &'a Paths,
    script: &'a Script,
    /// Of each app of the script.
    pub ids: Vec<AppId>,
    /// What the figures leave out.
    pub notes: Vec<String>,
}

impl<'a> System<'a> {
    pub fn load(paths: &'a Paths, script: &'a Script) -> Self {
        let (mut apps, mut notes) = (Registry::load(paths), Vec::new());
        apps.accounts.read_users(paths);
        apps.accounts.find_installed(paths);
        apps.lists = Ok(Lists::load(&paths.allowlist()).unwrap_or_else(|error| {
            notes.push(words::printable(&format!("The stored allowlist is left out: {error:#}.")));
            Lists::default()
        }));
        if let Some(lists) = &mut apps.android_lists {
            *lists = Allowlists::read(paths);
            if let Err(cause) = &lists.user {
                notes.push(words::printable(&format!("Android's allowlist is left out: {cause}.")));
                lists.user = Ok(Default::default());
            }
        }
        notes.extend(paths.platform.scope.power_manager.map(|name| {
            format!("Here the windows stand for {name}'s own. What {name} and its controls do to alarms is left out.")
        }));
        // Other users' apps are summed under no name, and count as one application.
        let exact = |name: &Option<AppName>| {
            name.as_ref().map_or(AppName::App(String::new()), |it| apps.accounts.exact(it))
        };
        let names: Vec<AppName> = script.apps.iter().map(|app| exact(&app.name)).collect();
        let ids = names.iter().filter_map(number_of).collect();
        apps.accounts.seen = names.into_iter().collect();
        Self { apps, paths, script, ids, notes }
    }

    pub fn policy(&self, config: &Config) -> Policy {
        // The device is one that gives `auto` no cause for caution.
        let suspend =
            if config.suspend == SuspendMethod::Off { config.suspend } else { SuspendMethod::Kernel };
        let settings = Settings { observes: false, suspend, ..config.policy_settings() };
        let mut policy = Policy::new(self.paths.platform.scope, settings, instant(0));
        // No script has packets that wake the device.
        policy.set_sleep_conditions(SleepConditions { timer_wakes: true, ..SleepConditions::default() });

        let mut config = config.clone();
        config.apps.splice(..0, self.script.entries.iter().cloned());
        let mut inventory = self.apps.inventory(&config, self.paths);
        inventory.entries.splice(..0, self.recorded_entries());
        policy.set_inventory(inventory);
        policy
    }

    /// The history also knows what no setting says, such as that a user was logged in.
    fn recorded_entries(&self) -> impl Iterator<Item = Entry> {
        self.script.apps.iter().zip(&self.ids).filter_map(|(recorded, &app)| {
            let default = AppRule::by_default(app, self.paths.platform.scope.app_uids);
            let rule = recorded.rule.filter(|&rule| rule != default)?;
            let keys =
                AppKeys { managed: (rule.managed != default.managed).then_some(rule.managed), ..rule.into() };
            Some(Entry { app, keys, author: Author::Dozed, origin: Origin::default() })
        })
    }
}
