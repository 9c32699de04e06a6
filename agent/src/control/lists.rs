//! Changes the allowlists.

use std::collections::BTreeSet;

use dozed_policy::{AppId, ExemptionKind, MAX_LIST_ENTRIES};
use serde_json::json;

use super::requests::resolve;
use crate::accounts::AppName;
use crate::apps::Lists;
use crate::model::Model;
use crate::protocol::{List, Membership, Outcome, Refusal, code};

pub fn contains(model: &mut Model, list: List, typed: &str) -> Outcome {
    stored(model)?;
    let app = resolve(model, typed)?;
    Ok(json!(Membership { was_listed: is_on(model, list, app) }))
}

pub fn reset(model: &mut Model, list: List) -> Result<(), Refusal> {
    change(model, list, BTreeSet::clear)
}

pub fn set_listed(model: &mut Model, list: List, typed: &str, listed: bool) -> Outcome {
    let unknown = |cause| Err(Refusal::new(code::UNKNOWN_APP, cause));
    let (name, app) = match model.apps.resolve(typed) {
        Ok(known) => known,
        Err(cause) => return forget_deleted_user(model, list, typed, listed).unwrap_or(unknown(cause)),
    };
    let (apps, was_listed) = (&model.apps, is_on(model, list, app));
    let accounts = apps.accounts.clone();
    let is_stored = |names: fn(&Lists) -> &BTreeSet<AppName>| {
        apps.lists.iter().flat_map(names).any(|name| accounts.resolve(name) == Some(app))
    };
    let in_android =
        apps.android_user_list().find(|&(other, _)| other == app && !is_stored(|lists| &lists.user));
    if let Some((_, origin)) = in_android.filter(|_| list == List::User && !listed) {
        let fix =
            format!("remove it in Android's settings, or run `cmd deviceidle whitelist -{}`", origin.name);
        return unknown(format!("{name} is on Android's own allowlist; {fix}"));
    }
    let was_removed = is_stored(|lists| &lists.removed_from_image);
    if list == List::Image && !(was_listed || was_removed || apps.is_in_android_image(app)) {
        return unknown(format!(
            "{name} is not on the image's allowlist; `dozectl whitelist` changes the user's"
        ));
    }
    // Android's own list has it even where the operator has named it to be blocked.
    let was_listed = if list == List::Image { !was_removed } else { was_listed };
    // An application that is not running cannot be told from a missing user by a bare word.
    let name = if app.is_uid() || typed.contains('.') { name } else { accounts.exact(&name) };
    change(model, list, |names| {
        names.retain(|other| accounts.resolve(other) != Some(app));
        // For the image's list it is the removals that are stored.
        if listed != (list == List::Image) {
            names.insert(name);
        }
    })?;
    Ok(json!(Membership { was_listed }))
}

pub fn list_is_full() -> Refusal {
    Refusal::new(code::LIMIT, format!("the list has its most entries, {MAX_LIST_ENTRIES}; remove some"))
}

fn stored(model: &Model) -> Result<&Lists, Refusal> {
    model.apps.lists.as_ref().map_err(|notice| Refusal::new(code::STORAGE, notice))
}

fn is_on(model: &Model, list: List, app: AppId) -> bool {
    let kind = match list {
        List::Image => ExemptionKind::ImageAllowlist,
        List::ExceptIdle => ExemptionKind::ExceptIdle,
        List::User => ExemptionKind::UserAllowlist,
    };
    model.policy.exemptions().iter().any(|exemption| exemption.app == app && exemption.kind == kind)
}

/// An entry can still be removed after its user was.
fn forget_deleted_user(model: &mut Model, list: List, typed: &str, listed: bool) -> Option<Outcome> {
    let name: AppName = typed.parse().ok().filter(|_| !listed && list != List::Image)?;
    changes_to(model.apps.lists.as_mut().ok()?, list).contains(&name).then(|| {
        change(model, list, |names| _ = names.remove(&name))?;
        Ok(json!(Membership { was_listed: true }))
    })
}

/// The change takes effect only once it is stored.
fn change(model: &mut Model, list: List, change: impl FnOnce(&mut BTreeSet<AppName>)) -> Result<(), Refusal> {
    let old = stored(model)?;
    let mut new = old.clone();
    change(changes_to(&mut new, list));
    let size = |lists: &Lists| lists.user.len() + lists.except_idle.len();
    if size(&new) > MAX_LIST_ENTRIES.max(size(old)) {
        return Err(list_is_full());
    }
    if new != *old {
        let path = model.paths.allowlist();
        new.save(&path).map_err(|error| {
            let fix = "nothing has changed; make room there, or make it writable";
            Refusal::new(code::STORAGE, format!("cannot write {}: {error}; {fix}", path.display()))
        })?;
        (model.apps.lists, model.revision) = (Ok(new), model.revision + 1);
        model.refresh_apps();
    }
    Ok(())
}

fn changes_to(lists: &mut Lists, list: List) -> &mut BTreeSet<AppName> {
    match list {
        List::Image => &mut lists.removed_from_image,
        List::ExceptIdle => &mut lists.except_idle,
        List::User => &mut lists.user,
    }
}
