//! What Android should have: the operator's settings, and the restraints of the plan.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{AppId, Listed, Plan};
use dozed_sys::android::{Installed, PLAY_SERVICES, Setting, Settings};

use crate::accounts::AppName;
use crate::model::Model;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Wanted {
    /// As the newest Android would take them.
    pub settings: Settings,
    /// By key. Each is set only where Android's own is longer.
    pub countdowns: BTreeMap<&'static str, Duration>,
    /// Of the packages that are restrained.
    pub uids: BTreeMap<Installed, u32>,
    /// The operator's settings stand, and wait for enforce mode.
    pub is_paused: bool,
}

impl Wanted {
    /// Nothing, while the plan is not to be carried out.
    pub fn of(model: &Model, plan: &Plan) -> Self {
        let (config, policy) = (model.config(), &model.policy);
        if policy.settings().observes {
            return Self { is_paused: true, ..Self::default() };
        }
        let (constants, countdowns) = config.android_timings();
        let mut wanted = Self { countdowns, ..Self::default() };
        wanted
            .settings
            .extend(constants.into_iter().map(|(key, value)| (Setting::Timing(key.into()), value)));
        wanted.add(exemptions(model));
        if config.android.doze_after.is_some() || config.android.force_idle {
            wanted.add(["deep", "light"].map(|machine| Setting::DozeEnabled(machine.into())));
        }
        if policy.may_change_the_system() {
            wanted.add(plan.forces_platform_idle.then_some(Setting::ForcedIdle));
            wanted.add(removals_from_image(model));
            for app in policy.picked_packages() {
                let restraints = restraints(model, app, plan);
                for setting in &restraints {
                    if let Setting::BackgroundRestricted(installed) = setting {
                        wanted.uids.insert(installed.clone(), installed.uid(app.number));
                    }
                }
                wanted.add(restraints);
            }
        }
        wanted
    }

    fn add(&mut self, settings: impl IntoIterator<Item = Setting>) {
        self.settings.extend(settings.into_iter().map(|setting| (setting, String::new())));
    }

    /// A list that cannot be read must not cost an app the exemption that it had from there.
    pub fn keep_exemptions_of(&mut self, earlier: &Self) {
        let is_exemption =
            |setting: &&Setting| matches!(setting, Setting::Allowlist(_) | Setting::ExceptIdle(_));
        self.add(earlier.settings.keys().filter(is_exemption).cloned());
    }
}

fn exemptions(model: &Model) -> Vec<Setting> {
    let accounts = &model.apps.accounts;
    let entries = model.config().apps.iter();
    let last_of_each: BTreeMap<_, _> =
        entries.filter_map(|it| Some((accounts.resolve(&it.name)?, (&it.name, it.keys.listed()?)))).collect();
    let stored = model.apps.lists.iter().flat_map(|lists| {
        let user = lists.user.iter().map(|name| (name, Listed::Fully));
        user.chain(lists.except_idle.iter().map(|name| (name, Listed::ExceptIdle)))
    });
    let setting = |(name, list): (&AppName, Listed)| match list {
        Listed::Fully => accounts.package(name).map(|package| Setting::Allowlist(package.into())),
        Listed::ExceptIdle => accounts.package(name).map(|package| Setting::ExceptIdle(package.into())),
        Listed::No => None,
    };
    last_of_each.into_values().chain(stored).filter_map(setting).collect()
}

/// Android's own Doze then takes their network and wakelocks, and tells them so.
fn removals_from_image(model: &Model) -> Vec<Setting> {
    let (accounts, policy) = (&model.apps.accounts, &model.policy);
    let by_hand = model.apps.lists.iter().flat_map(|lists| &lists.removed_from_image);
    let picked = policy.picked_packages().filter(|&app| policy.is_in_image(app));
    let play_services = AppName::Bare(PLAY_SERVICES.into());
    let play_services = model.config().android.doze_play_services.then_some(&play_services);
    (by_hand.chain(play_services).filter_map(|name| accounts.package(name)))
        .chain(picked.flat_map(|app| accounts.packages_of(app)))
        .map(|package| Setting::RemovedFromImage(package.into()))
        .collect()
}

pub fn restraints(model: &Model, app: AppId, plan: &Plan) -> Vec<Setting> {
    let verdict = plan.restrictions.for_the_agent_on(app);
    let is_left_alone = !verdict.network_blocked && verdict.alarms.is_none();
    let installed = if is_left_alone { Vec::new() } else { model.installations(app) };
    let denied = installed.first().filter(|_| verdict.network_blocked);
    let restricted = installed.iter().filter(|_| verdict.alarms.is_some()).cloned();
    (denied.into_iter().flat_map(|app| [Setting::NetworkDenied(app.package.clone()), Setting::Chain3]))
        .chain(restricted.map(Setting::BackgroundRestricted))
        // Only an idle UID has its alarms parked, and gives an event when a push comes.
        .chain(installed.iter().cloned().map(Setting::UidIdle))
        .collect()
}
