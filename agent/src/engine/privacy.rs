//! Which apps a reader is told of. The rules are those of the history.

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::AppId;

use super::Engine;
use crate::accounts::{self, AppName};
use crate::control::protocol::{Exemption, Refusal, code, kind};
use crate::control::server::Peer;
use crate::history::View;

pub(super) const HIDDEN: &str = "an app that is not yours";

/// For each app that goes by a name, the UIDs that it has run for since the agent started.
pub(super) type Owners = BTreeMap<AppId, BTreeSet<u32>>;

impl Engine {
    pub(super) fn note_owners(&mut self) {
        self.owners.retain(|app, _| self.names.contains_key(app));
        for unit in self.units.named() {
            self.owners.entry(unit.app).or_default().extend(unit.user());
        }
    }

    pub(super) fn shows(&self, view: &View, app: AppId) -> bool {
        let is_open_to = |reader, owner| self.person(owner).is_none_or(|person| person == reader);
        match *view {
            View::Everything => true,
            View::App(ref name, reader) => self.name(app) == *name && self.shows(&View::User(reader), app),
            View::User(reader) if accounts::is_uid(app) => is_open_to(reader, app.number),
            View::User(reader) => self.owners.get(&app).is_none_or(|owners| {
                owners.is_empty() || owners.iter().any(|&owner| is_open_to(reader, owner))
            }),
        }
    }

    pub(super) fn shows_named(&self, view: &View, name: &str) -> bool {
        let app = || self.accounts.resolve(&name.parse::<AppName>().ok()?);
        *view == View::Everything || app().is_some_and(|app| self.shows(view, app))
    }

    pub(super) fn name_for(&self, view: &View, app: AppId) -> String {
        if self.shows(view, app) { self.name(app) } else { HIDDEN.into() }
    }

    /// Anyone may read the settings and the lists, but the other exemptions tell what an app is doing.
    pub(super) fn shows_exemption(&self, view: &View, exemption: &Exemption) -> bool {
        let Exemption { uid, kind, source, .. } = exemption;
        let is_activity = match kind.as_str() {
            kind::FOREGROUND | kind::PAROLE | kind::TEMPORARY => true,
            kind::UNMANAGED => self.roles().values().any(|role| role.description() == source),
            _ => false,
        };
        !is_activity || self.shows(view, AppId { number: *uid })
    }

    /// The app that the peer asks about, if that is the peer's to know.
    pub(super) fn resolve_for(&mut self, peer: &Peer, typed: &str) -> Result<AppId, Refusal> {
        let (name, app) = self.resolve(typed)?;
        let refusal = format!(
            "permission denied: {name} is not yours; asking about it needs root or the `dozed` group"
        );
        self.shows(&self.view_of(peer), app)
            .then_some(app)
            .ok_or(Refusal::new(code::PERMISSION_DENIED, refusal))
    }
}
