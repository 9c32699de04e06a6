//! Who may ask for what.

use dozed_policy::{AppId, AppRule};

use super::Engine;
use crate::accounts::{Accounts, AppName};
use crate::control::protocol::{List, Refusal, Request, code};
use crate::control::server::Peer;
use crate::sense::roles::Role;

impl Engine {
    /// Whether the peer is in the `dozed` group.
    pub fn is_operator(&self, peer: &Peer) -> bool {
        Accounts::load(&self.paths).operators.is_some_and(|group| peer.groups.contains(&group))
    }

    pub(super) fn authorize(&self, peer: &Peer, request: &Request) -> Result<(), Refusal> {
        let refusal = |reason| Refusal::new(code::PERMISSION_DENIED, format!("permission denied: {reason}"));
        self.objection(peer, request).map_or(Ok(()), |reason| Err(refusal(reason)))
    }

    fn objection(&self, peer: &Peer, request: &Request) -> Option<String> {
        let (is_managed, name) = (self.is_managed(peer.app), self.name(peer.app));
        let is_operator = peer.uid == 0 || self.is_operator(peer);
        match request {
            _ if request.only_reads() => None,
            Request::Job { .. } | Request::Hold { .. } => None,
            Request::Push { app, by, .. } => {
                let names_anyone = is_operator || self.is_push_client(peer.app);
                self.objection_to_push(peer, app, by.as_deref())
                    .or_else(|| self.objection_to_names(peer, request).filter(|_| !names_anyone))
            }
            // Nearly any change can lift a restriction: `screen on` exempts every app.
            _ if is_managed && is_operator => Some(format!(
                "{name} is a managed app, and may change nothing even as root or in the `dozed` group; \
                 if it is an operator, root can run `dozectl config set app.{name}.managed false`"
            )),
            _ if request.is_a_report() && !is_managed && self.is_logged_in(peer) => {
                self.objection_to_names(peer, request).filter(|_| !is_operator)
            }
            _ if request.is_a_report() && !is_operator => Some(
                "this needs root, the `dozed` group, or a process of a login that is not a managed app"
                    .into(),
            ),
            _ if !is_operator => Some("a change needs root or the `dozed` group".into()),
            _ if peer.uid != 0 && changes_the_image(request) => {
                Some("only root may change what the image ships".into())
            }
            _ => None,
        }
    }

    fn is_logged_in(&self, peer: &Peer) -> bool {
        matches!(
            self.roles().get(&AppId { number: peer.uid }),
            Some(Role::Login | Role::RemoteLogin | Role::Desktop)
        )
    }

    fn is_push_client(&self, app: AppId) -> bool {
        self.policy.apps().get(&app).is_some_and(AppRule::is_push_client)
    }

    /// A login speaks only for what is its own. An application id has no owner.
    fn objection_to_names(&self, peer: &Peer, request: &Request) -> Option<String> {
        let is_another_s = |name: &AppName| match self.accounts.exact(name) {
            AppName::Uid(uid) => uid != peer.uid,
            AppName::Unit(_) => !self.units.named().any(|unit| unit.name == *name && unit.is_of(peer.uid)),
            AppName::App(_) | AppName::Bare(_) => false,
        };
        // What is no name at all is refused later, with its own advice.
        let name = names_in(request).into_iter().filter_map(|typed| typed.parse().ok()).find(is_another_s)?;
        Some(format!("{name} is not yours; naming it needs root or the `dozed` group"))
    }

    fn objection_to_push(&self, peer: &Peer, target: &str, by: Option<&str>) -> Option<String> {
        let find = |typed: &str| self.accounts.resolve(&typed.parse().ok()?);
        let is_client = |app| self.is_push_client(app);
        let may_vouch = !self.is_managed(peer.app) && (peer.uid == 0 || self.is_logged_in(peer));
        let (sender, is_trusted) = match by.and_then(find).filter(|_| may_vouch) {
            Some(by) => (by, is_client(by) || !self.is_managed(by)),
            None => (peer.app, is_client(peer.app) || (may_vouch && peer.uid == 0)),
        };
        let name = self.name(sender);
        if self.is_managed(sender) && find(target) == Some(sender) {
            return Some(format!("{name} is a managed app, and may not push to itself"));
        }
        (!is_trusted).then(|| {
            format!("only root and push clients may push; root can run `dozectl config set app.{name}.push_client true`")
        })
    }
}

fn names_in(request: &Request) -> Vec<&String> {
    match request {
        Request::Playing { apps } => apps.iter().collect(),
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
