//! Carries out control requests.

use std::collections::BTreeSet;
use std::time::Duration;

use dozed_policy::{AppId, BootTime, Event, ForceError};
use serde_json::json;
use tracing::{debug, info};

use super::{Engine, Lists};
use crate::accounts::{self, AppName};
use crate::config;
use crate::control::protocol::{
    List, Machine, Membership, Outcome, Refusal, Request, Switched, Written, code, kind,
};
use crate::control::server::Peer;
use crate::history::Store;
use crate::sense::Reading;

/// Leaves most of the kernel's table for the apps that the image names.
pub(super) const MAX_LIST_ENTRIES: usize = 1024;

impl From<Machine> for dozed_policy::Machine {
    fn from(machine: Machine) -> Self {
        match machine {
            Machine::Deep => Self::Deep,
            Machine::Light => Self::Light,
        }
    }
}

impl Engine {
    pub fn handle(&mut self, peer: &Peer, request: Request, now: BootTime) -> Outcome {
        if !request.only_reads() {
            self.refresh_apps();
        }
        self.authorize(peer, &request)?;
        if request.is_a_report() || request.keeps_the_line() {
            debug!(uid = peer.uid, "uid {} says: {}", peer.uid, json!(request));
        } else if !request.only_reads() {
            let request = json!(request);
            let (command, app) = (request["command"].as_str(), request["app"].as_str());
            info!(uid = peer.uid, command, app, "uid {} asks: {request}", peer.uid);
        }
        let controller = &mut self.policy.controller;
        match request {
            Request::Status => return Ok(json!(self.status(&self.view_of(peer), now))),
            Request::Why { app } => {
                let app = app.map(|app| self.resolve_for(peer, &app)).transpose()?;
                return Ok(json!(self.why(app, self.view_of(peer), now)));
            }
            Request::Exemptions => {
                let (view, mut all) = (self.view_of(peer), self.exemptions(now));
                all.retain(|exemption| self.shows_exemption(&view, exemption));
                return Ok(json!(all));
            }
            Request::Settings => return Ok(json!(config::listing(&self.config))),
            Request::SetSetting { key, value } => return self.set_setting(&key, &value, now),
            Request::ListContains { list, app } => {
                self.stored_lists()?;
                let (_, app) = self.resolve(&app)?;
                return Ok(self.membership(list, app, now));
            }
            Request::ListAdd { list, app } => return self.set_listed(list, &app, true, now),
            Request::ListRemove { list, app } => return self.set_listed(list, &app, false, now),
            Request::SetEnabled { machine, enabled } => {
                let mut changed =
                    machine.map_or(vec![Machine::Deep, Machine::Light], |machine| vec![machine]);
                changed.retain(|&machine| controller.set_enabled(machine.into(), enabled, now));
                return Ok(json!(Switched { changed }));
            }
            Request::ListReset { list } => self.change_lists(|lists| changes_to(lists, list).clear())?,
            Request::Step { machine } => controller.step(machine.into(), now),
            Request::ForceIdle { machine } => {
                controller.force_idle(machine.into(), now).map_err(|error| cannot_force(machine, error))?;
            }
            Request::ForceInactive => controller.force_inactive(now),
            Request::ForceActive => controller.force_active(),
            Request::Unforce => controller.unforce(),
            Request::Release => {
                controller.unforce();
                controller.handle(Event::UserInput, now);
            }
            Request::Motion => controller.handle(Event::Motion, now),
            Request::Grant { app, duration_ms } => {
                let (_, app) = self.resolve(&app)?;
                self.grant(app, Duration::from_millis(duration_ms), "shell", now)?;
            }
            Request::Revoke { app } => {
                let (_, app) = self.resolve(&app)?;
                self.policy.revoke(app);
            }
            Request::History { before } => {
                let page = Store::at(self.paths.history()).page(before);
                let page = page.map_err(|error| Refusal::new(code::STORAGE, error.to_string()))?;
                return Ok(json!(self.view_of(peer).filter(page)));
            }
            Request::Apps => return Ok(json!(self.app_list(&self.view_of(peer), now))),
            Request::App { app } => {
                let app = self.resolve_for(peer, &app)?;
                return Ok(json!(self.app_info(app, now)));
            }
            Request::Job { .. }
            | Request::Hold { .. }
            | Request::Watch
            | Request::WatchStatus
            | Request::Playing { .. }
            | Request::InFront { .. } => {
                return self.keep_line(peer, request, now);
            }
            Request::Push { app, priority, .. } => {
                let (_, app) = self.resolve(&app)?;
                return self.push(app, priority, now);
            }
            Request::ReportUse { app, kind, by } => {
                let by = by.map(|by| self.resolve(&by)).transpose()?.map(|(_, by)| by);
                let (_, app) = self.resolve(&app)?;
                if self.is_managed(app) {
                    self.report_use(app, kind, by, now);
                    self.refresh_apps();
                }
            }
            Request::SetBucket { app, bucket } => {
                let (_, app) = self.resolve(&app)?;
                self.set_bucket(app, bucket, now)?;
                self.refresh_apps();
            }
            // Moving the caller is the daemon's part.
            Request::Launch { app } => _ = self.resolve(&format!("app:{app}"))?,
            Request::OverrideBattery { unplugged } => {
                self.overrides.power = unplugged.then(|| Reading::new(false, "dozectl battery"));
                self.feed_inputs(now);
            }
            Request::OverrideScreen { on } => {
                self.overrides.screen = on.map(|on| Reading::new(on, "dozectl screen"));
                self.feed_inputs(now);
            }
        }
        Ok(json!(self.states()))
    }

    fn stored_lists(&self) -> Result<&Lists, Refusal> {
        self.lists.as_ref().map_err(|notice| Refusal::new(code::STORAGE, notice))
    }

    fn membership(&self, list: List, app: AppId, now: BootTime) -> serde_json::Value {
        let kind = match list {
            List::Image => kind::IMAGE,
            List::ExceptIdle => kind::EXCEPT_IDLE,
            List::User => kind::USER,
        };
        let was_listed =
            self.exemptions(now).iter().any(|entry| entry.uid == app.number && entry.kind == kind);
        json!(Membership { was_listed })
    }

    fn set_listed(&mut self, list: List, typed: &str, listed: bool, now: BootTime) -> Outcome {
        let (name, app) = match self.resolve(typed) {
            Ok(known) => known,
            Err(unknown) => return self.forget_deleted_user(list, typed, listed).unwrap_or(Err(unknown)),
        };
        let is_stored = |names: fn(&Lists) -> &BTreeSet<AppName>| {
            self.lists.iter().flat_map(names).any(|name| self.accounts.resolve(name) == Some(app))
        };
        let in_android =
            self.android_user_list().find(|&(other, ..)| other == app && !is_stored(|lists| &lists.user));
        if let Some((_, package, _)) = in_android.filter(|_| list == List::User && !listed) {
            let fix =
                format!("remove it in Android's settings, or run `cmd deviceidle whitelist -{package}`");
            return Err(Refusal::new(
                code::UNKNOWN_APP,
                format!("{name} is on Android's own allowlist; {fix}"),
            ));
        }
        let was_removed = is_stored(|lists| &lists.removed_from_image);
        if list == List::Image
            && !(self.shipped().contains_key(&app) || self.is_in_android_image(app) || was_removed)
        {
            let fix = "`dozectl whitelist` changes the user's";
            return Err(Refusal::new(
                code::UNKNOWN_APP,
                format!("{name} is not on the image's allowlist; {fix}"),
            ));
        }
        // An application that is not running cannot be told from a missing user by a bare word.
        let name =
            if accounts::is_uid(app) || typed.contains('.') { name } else { self.accounts.exact(&name) };
        let before = match list == List::Image && self.is_android() {
            true => json!(Membership { was_listed: !was_removed }),
            false => self.membership(list, app, now),
        };
        let accounts = self.accounts.clone();
        self.change_lists(|lists| {
            let names = changes_to(lists, list);
            names.retain(|other| accounts.resolve(other) != Some(app));
            // For the image's list it is the removals that are stored.
            if listed != (list == List::Image) {
                names.insert(name);
            }
        })?;
        Ok(before)
    }

    /// An entry can still be removed after its user was.
    fn forget_deleted_user(&mut self, list: List, typed: &str, listed: bool) -> Option<Outcome> {
        let name: AppName = typed.parse().ok().filter(|_| !listed && list != List::Image)?;
        changes_to(self.lists.as_mut().ok()?, list).contains(&name).then(|| {
            self.change_lists(|lists| _ = changes_to(lists, list).remove(&name))?;
            Ok(json!(Membership { was_listed: true }))
        })
    }

    /// The change takes effect only once it is stored.
    fn change_lists(&mut self, change: impl FnOnce(&mut Lists)) -> Result<(), Refusal> {
        let old = self.stored_lists()?;
        let mut new = old.clone();
        change(&mut new);
        let size = |lists: &Lists| lists.user.len() + lists.except_idle.len();
        if size(&new) > MAX_LIST_ENTRIES.max(size(old)) {
            return Err(list_is_full());
        }
        if new != *old {
            let path = self.paths.allowlist();
            new.save(&path).map_err(|error| {
                let fix = "nothing has changed; make room there, or make it writable";
                Refusal::new(code::STORAGE, format!("cannot write {}: {error}; {fix}", path.display()))
            })?;
            self.lists = Ok(new);
            self.refresh_apps();
        }
        Ok(())
    }

    fn set_setting(&mut self, key: &str, value: &str, now: BootTime) -> Outcome {
        let (file, config) = config::set(&self.paths, key, value)
            .map_err(|error| Refusal::new(code::BAD_SETTING, format!("{error:#}")))?;
        self.configure(config, now);
        Ok(json!(Written { file: file.display().to_string() }))
    }
}

fn changes_to(lists: &mut Lists, list: List) -> &mut BTreeSet<AppName> {
    match list {
        List::Image => &mut lists.removed_from_image,
        List::ExceptIdle => &mut lists.except_idle,
        List::User => &mut lists.user,
    }
}

pub(super) fn list_is_full() -> Refusal {
    Refusal::new(code::LIMIT, format!("the list has its most entries, {MAX_LIST_ENTRIES}; remove some"))
}

/// In Android's words.
fn cannot_force(machine: Machine, error: ForceError) -> Refusal {
    let reason = match error {
        ForceError::NotEnabled => "not enabled".to_owned(),
        ForceError::StoppedAt(state) => format!("stopped at {state}"),
    };
    Refusal::new(code::CANNOT_FORCE, format!("Unable to go {} idle; {reason}", machine.name()))
}
