//! Which apps a reader is told of. The rules are those of the history.

use dozed_policy::{AppId, Exemption, Source};

use super::Snapshot;
use super::access::is_operator;
use super::server::Peer;
use crate::accounts::AppName;
use crate::history::View;
use crate::model::Model;

pub(super) const HIDDEN: &str = "an app that is not yours";

pub fn view_of(model: &Model, peer: &Peer) -> View {
    match model.policy.is_managed(peer.app) {
        true => View::App(model.apps.name(peer.app), peer.uid),
        false if peer.uid == 0 || is_operator(model, peer) => View::Everything,
        false => View::User(peer.uid),
    }
}

impl Snapshot<'_> {
    pub(super) fn shows(&self, app: AppId) -> bool {
        let is_open_to = |reader| {
            let mut owners = self.model.apps.owners(app).peekable();
            let is_a_person = |owner| self.policy.scope().app_uids.contains(owner);
            owners.peek().is_none() || owners.any(|owner| owner == reader || !is_a_person(owner))
        };
        match self.view {
            View::Everything => true,
            View::App(ref name, reader) => self.name(app) == *name && is_open_to(reader),
            View::User(reader) => is_open_to(reader),
        }
    }

    pub(super) fn shows_named(&self, name: &str) -> bool {
        let app = || self.model.apps.accounts.resolve(&name.parse::<AppName>().ok()?);
        self.view == View::Everything || app().is_some_and(|app| self.shows(app))
    }

    pub(super) fn name_if_shown(&self, app: AppId) -> String {
        if self.shows(app) { self.name(app) } else { HIDDEN.into() }
    }

    /// Anyone may read the settings and the lists, but the other exemptions tell what an app is doing.
    pub(super) fn shows_exemption(&self, exemption: &Exemption) -> bool {
        use Source::{Entry, List, Profile, Watchdog};
        matches!(exemption.source, Entry(_) | List(_) | Watchdog | Profile) || self.shows(exemption.app)
    }
}
