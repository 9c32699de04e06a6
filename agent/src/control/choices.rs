//! Stores a user's choice for an app as settings and an entry of the allowlist, and takes apps' requests for one.

use std::path::Path;

use dozed_policy::{AppChoice, AppId, BootTime, Changes, Entry, Prompt};
use serde_json::json;

use super::lists;
use super::requests::resolve;
use super::server::Peer;
use crate::config::{self, APP_SETTINGS};
use crate::model::Model;
use crate::paths::holds_choices;
use crate::protocol::relay::Authority;
use crate::protocol::{Answer, Chosen, List, Outcome, Refusal, code};
use crate::words;

/// In letters. A notification has room for no more.
const LONGEST_REASON: usize = 160;

/// An app is a user's own if it is an application that nobody else runs, no other person has run or chosen
/// for, and the choice overrules nothing that an administrator has set.
pub(super) fn authority_for(model: &Model, peer: &Peer, app: AppId, choice: AppChoice) -> Authority {
    let (policy, own_file) = (&model.policy, model.paths.choices(peer.uid));
    let is_own_file = |entry: &Entry| Path::new(&entry.origin.file) == own_file;
    let is_another_s_choice =
        |entry: &Entry| holds_choices(entry.origin.file.as_ref()) && !is_own_file(entry);
    let is_another_person = |owner| owner != peer.uid && policy.scope().app_uids.contains(owner);
    let is_own = app.is_application()
        && model.apps.units.all.iter().all(|unit| unit.app != app || unit.user() == Some(peer.uid))
        && !model.apps.owners(app).any(is_another_person)
        && !policy.entries_for(app).any(is_another_s_choice)
        && policy.overruled_by(app, choice).into_iter().all(is_own_file);
    // Whoever is asked may say no, or they would be asked for ever.
    let is_asked =
        choice == AppChoice::Refuse && policy.prompts_for(peer.uid).any(|prompt| prompt.app == app);
    if is_own || is_asked { Authority::ActiveUser } else { Authority::Administrator }
}

pub(super) fn choose(
    model: &mut Model,
    peer: &Peer,
    typed: &str,
    choice: AppChoice,
    now: BootTime,
) -> Result<(), Refusal> {
    let app = resolve(model, typed)?;
    let Changes { on_user_allowlist, keys } = model.policy.changes_for(app, choice);
    // What frees the app comes first, so that a failure halfway leaves it less restricted.
    if on_user_allowlist == Some(true) {
        lists::set_listed(model, List::User, typed, true)?;
    }
    for setting in APP_SETTINGS.iter().rev() {
        let Some(value) = (setting.get)(&keys) else { continue };
        // An app has several names, and the entry that sets the key now must be found by its own.
        let sets_key = |entry: &&config::AppEntry| {
            model.apps.accounts.resolve(&entry.name) == Some(app) && (setting.get)(&entry.keys).is_some()
        };
        let name = model.config().apps.iter().rfind(sets_key).map(|entry| entry.name.clone());
        let key = format!("app.{}.{}", name.unwrap_or(model.apps.exact_name(app)), setting.key);
        let (_, config) =
            config::set_or_add(&model.paths, &model.paths.choices(peer.uid), &key, &value.to_string())
                .map_err(|error| Refusal::new(code::BAD_SETTING, format!("{error:#}")))?;
        model.configure(config, now);
    }
    if on_user_allowlist == Some(false) {
        lists::set_listed(model, List::User, typed, false)?;
    }
    match model.policy.overruled_by(app, choice).first() {
        Some(entry) => {
            let cause =
                format!("{} says otherwise for {}; change it there", entry.origin.file, entry.origin.name);
            Err(Refusal::new(code::BAD_SETTING, cause))
        }
        None => Ok(()),
    }
}

pub(super) fn ask(model: &mut Model, peer: &Peer, choice: AppChoice, reason: &str) -> Outcome {
    if !choice.is_an_exemption() {
        let fix = "ask for `unrestricted`, `alarm-clock` or a reach such as `reach=10m`";
        return Err(Refusal::new(code::BAD_REQUEST, format!("`{}` is no exemption; {fix}", Chosen(choice))));
    }
    let reason = words::printable(&reason.split_whitespace().collect::<Vec<_>>().join(" "));
    if reason.is_empty() || reason.chars().count() > LONGEST_REASON {
        let fix = format!("give the user a reason of 1 to {LONGEST_REASON} letters");
        return Err(Refusal::new(code::BAD_REQUEST, fix));
    }
    Ok(json!(Answer { granted: model.policy.ask(Prompt { user: peer.uid, app: peer.app, choice, reason }) }))
}
