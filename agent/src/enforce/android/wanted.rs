//! What Android's controller should have of the operator's settings.

use std::collections::BTreeMap;

use dozed_policy::{Listed, Plan};
use dozed_sys::android::{Setting, Settings};

use crate::accounts::AppName;
use crate::model::Model;

/// `None` while the operator's lists are unknown.
pub fn settings(model: &Model, plan: &Plan) -> Option<Settings> {
    let (config, accounts, lists) = (model.config(), &model.apps.accounts, model.apps.lists.as_ref().ok()?);
    let mut settings = Settings::new();
    if model.policy.settings().observes {
        return Some(settings);
    }
    settings.extend(config.android_constants().map(|(key, value)| (Setting::Timing(key.into()), value)));
    let mut add = |setting: fn(String) -> Setting, name: &AppName| {
        settings.extend(accounts.package(name).map(|package| (setting(package.into()), String::new())));
    };
    let entries = config.apps.iter();
    let last_of_each: BTreeMap<_, _> =
        entries.filter_map(|it| Some((accounts.resolve(&it.name)?, (&it.name, it.keys.listed()?)))).collect();
    for (name, list) in last_of_each.into_values() {
        match list {
            Listed::Fully => add(Setting::Allowlist, name),
            Listed::ExceptIdle => add(Setting::ExceptIdle, name),
            Listed::No => {}
        }
    }
    lists.user.iter().for_each(|name| add(Setting::Allowlist, name));
    lists.except_idle.iter().for_each(|name| add(Setting::ExceptIdle, name));
    lists.removed_from_image.iter().for_each(|name| add(Setting::RemovedFromImage, name));
    settings.extend(plan.forces_platform_idle.then(|| (Setting::ForcedIdle, String::new())));
    Some(settings)
}
