//! Who may ask for what.

use dozed_policy::{AppId, Role};

use super::choices;
use super::requests::resolve;
use super::server::Peer;
use crate::accounts::{Accounts, AppName};
use crate::model::Model;
use crate::protocol::relay::Authority;
use crate::protocol::{List, Refusal, Request, code};

/// Whether the peer is in the `dozed` group.
pub fn is_operator(model: &Model, peer: &Peer) -> bool {
    Accounts::load(&model.paths).operators.is_some_and(|group| peer.groups.contains(&group))
}

pub(super) fn authorize(model: &mut Model, peer: &Peer, request: &Request) -> Result<(), Refusal> {
    let needed = match request {
        Request::Pause { .. } if peer.relay.is_some() => Authority::ActiveUser,
        Request::Choose { app, choice } => {
            let app = resolve(model, app)?;
            if model.policy.rules_out(app, choice.0) {
                let name = model.apps.name(app);
                return Err(Refusal::denied(format!(
                    "{name} is exempt as a part of the system, and only root can change that, with `dozectl config set`"
                )));
            }
            choices::authority_for(model, peer, app, choice.0)
        }
        _ => return objection(model, peer, request).map_or(Ok(()), |reason| Err(Refusal::denied(reason))),
    };
    // This comes before polkit is asked, so an app cannot even bring up its dialog.
    if model.policy.is_managed(peer.app) {
        let name = model.apps.name(peer.app);
        return Err(Refusal::denied(format!("{name} is a managed app, and may change nothing")));
    }
    match (&peer.relay, needed) {
        _ if peer.uid == 0 => Ok(()),
        (None, _) => Err(Refusal::denied("on the socket this needs root; use the bus interface")),
        (Some(relay), _) if relay.authority >= needed => Ok(()),
        (_, Authority::Administrator) => {
            Err(Refusal::new(code::NEEDS_ADMINISTRATOR, "this needs an administrator"))
        }
        _ => Err(Refusal::new(code::NEEDS_ACTIVE_USER, "this needs the user of the active local session")),
    }
}

fn objection(model: &Model, peer: &Peer, request: &Request) -> Option<String> {
    let (is_managed, name) = (model.policy.is_managed(peer.app), model.apps.name(peer.app));
    let is_operator = peer.uid == 0 || is_operator(model, peer);
    match request {
        Request::Job { .. } | Request::Hold { .. } | Request::Ask { .. } => None,
        Request::SleepHooks { .. } if peer.uid != 0 => Some("only root may run the sleep hooks".into()),
        Request::Push { app, by, .. } => {
            let names_anyone = is_operator || is_push_client(model, peer.app);
            objection_to_push(model, peer, app, by.as_deref())
                .or_else(|| objection_to_names(model, peer, request).filter(|_| !names_anyone))
        }
        // Nearly any change can lift a restriction: `screen on` exempts every app.
        _ if is_managed && is_operator => Some(format!(
            "{name} is a managed app, and may change nothing even as root or in the `dozed` group; \
                 if it is an operator, root can run `dozectl config set app.{name}.managed false`"
        )),
        _ if request.is_a_report() && !is_managed && is_logged_in(model, peer) => {
            objection_to_names(model, peer, request).filter(|_| !is_operator)
        }
        _ if request.is_a_report() && !is_operator => Some(
            "this needs root, the `dozed` group, or a process of a login that is not a managed app".into(),
        ),
        _ if !is_operator => Some("a change needs root or the `dozed` group".into()),
        _ if peer.uid != 0 && changes_the_image(request) => {
            Some("only root may change what the image ships".into())
        }
        _ => None,
    }
}

fn is_logged_in(model: &Model, peer: &Peer) -> bool {
    matches!(
        model.policy.role_of(AppId { number: peer.uid }),
        Some(Role::Login | Role::RemoteLogin | Role::Desktop)
    )
}

fn is_push_client(model: &Model, app: AppId) -> bool {
    model.policy.rule_of(app).is_push_client()
}

/// A login speaks only for what is its own. An application id has no owner.
fn objection_to_names(model: &Model, peer: &Peer, request: &Request) -> Option<String> {
    let is_another_s = |name: &AppName| match model.apps.accounts.exact(name) {
        AppName::Uid(uid) => uid != peer.uid,
        AppName::Unit(_) => !model.apps.units.named().any(|unit| unit.name == *name && unit.is_of(peer.uid)),
        AppName::App(_) | AppName::Bare(_) => false,
    };
    // What is no name at all is refused later, with its own advice.
    let name = names_in(request).into_iter().filter_map(|typed| typed.parse().ok()).find(is_another_s)?;
    Some(format!("{name} is not yours; naming it needs root or the `dozed` group"))
}

fn objection_to_push(model: &Model, peer: &Peer, target: &str, by: Option<&str>) -> Option<String> {
    let find = |typed: &str| model.apps.accounts.resolve(&typed.parse().ok()?);
    let is_client = |app| is_push_client(model, app);
    let may_vouch = !model.policy.is_managed(peer.app) && (peer.uid == 0 || is_logged_in(model, peer));
    let (sender, is_trusted) = match by.and_then(find).filter(|_| may_vouch) {
        Some(by) => (by, is_client(by) || !model.policy.is_managed(by)),
        None => (peer.app, is_client(peer.app) || (may_vouch && peer.uid == 0)),
    };
    let name = model.apps.name(sender);
    if model.policy.is_managed(sender) && find(target) == Some(sender) {
        return Some(format!("{name} is a managed app, and may not push to itself"));
    }
    (!is_trusted).then(|| {
            format!("only root and push clients may push; root can run `dozectl config set app.{name}.push_client true`")
        })
}

fn names_in(request: &Request) -> Vec<&String> {
    match request {
        Request::Playing { apps } => apps.iter().collect(),
        Request::Session(report) => report.apps().collect(),
        Request::InFront { app } => app.iter().collect(),
        Request::ReportUse { app, by, .. } | Request::Push { app, by, .. } => {
            by.iter().chain([app]).collect()
        }
        _ => Vec::new(),
    }
}

fn changes_the_image(request: &Request) -> bool {
    match request {
        Request::ListAdd { list, .. } | Request::ListRemove { list, .. } | Request::ListReset { list } => {
            *list == List::Image
        }
        Request::SetSetting { key, .. } => key.starts_with("app."),
        _ => false,
    }
}
