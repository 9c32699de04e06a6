//! Answers control requests, and carries them out.

use std::time::Duration;

use dozed_policy::{AppId, BootTime, Bucket, Event, ForceError, GrantReason, Pushed, Use};
use serde_json::json;
use tracing::{debug, info};

use super::access::authorize;
use super::lists::{self, list_is_full};
use super::server::Peer;
use super::status::states;
use super::{Connections, Facts, Snapshot, choices, client_state, view_of};
use crate::config;
use crate::history::Store;
use crate::model::Model;
use crate::protocol::{
    Machine, Outcome, Priority, PushResult, Refusal, Request, Switched, UseKind, Written, code,
};

pub(super) fn resolve(model: &mut Model, typed: &str) -> Result<AppId, Refusal> {
    let found = model.apps.resolve(typed);
    found.map(|(_, app)| app).map_err(|cause| Refusal::new(code::UNKNOWN_APP, cause))
}

/// After a change, the policy has yet to advance.
pub fn handle(
    model: &mut Model,
    connections: &mut Connections,
    facts: &Facts,
    peer: &Peer,
    request: Request,
    now: BootTime,
) -> Outcome {
    if !request.only_reads() {
        model.refresh_apps();
        authorize(model, peer, &request)?;
        log(peer, &request);
    }
    if request.keeps_the_connection() {
        let client = connections.keep(model, peer, request, now)?;
        Ok(json!(client_state(model, facts, client, now)))
    } else if request.only_reads() {
        answer(model, facts, peer, request, now)
    } else {
        carry_out(model, peer, request, now)
    }
}

fn answer(model: &mut Model, facts: &Facts, peer: &Peer, request: Request, now: BootTime) -> Outcome {
    let app = match &request {
        Request::Why { app: Some(typed) } | Request::App { app: typed } => {
            Some(model.apps.resolve(typed).map_err(|cause| Refusal::new(code::UNKNOWN_APP, cause))?)
        }
        Request::OwnApp => Some((model.apps.exact_name(peer.app), peer.app)),
        Request::ListContains { list, app } => return lists::contains(model, *list, app),
        Request::Settings => return Ok(json!(config::listing(model.config()))),
        Request::History { before } => {
            let page = Store::at(model.paths.history()).page(*before);
            let page = page.map_err(|error| Refusal::new(code::STORAGE, error.to_string()))?;
            return Ok(json!(view_of(model, peer).filter(page)));
        }
        _ => None,
    };
    let snapshot = Snapshot::new(model, facts, view_of(model, peer), now);
    Ok(match (request, app) {
        (_, Some((name, app))) if !snapshot.shows(app) => {
            let cause = format!("{name} is not yours; asking about it needs root or the `dozed` group");
            return Err(Refusal::denied(cause));
        }
        (Request::Why { .. }, app) => json!(snapshot.why(app.map(|(_, app)| app))),
        (_, Some((_, app))) => json!(snapshot.app_info(app, &model.policy.exemptions())),
        (Request::Apps, _) => json!(snapshot.app_list()),
        (Request::Exemptions, _) => json!(snapshot.exemption_list()),
        (Request::Status, _) => json!(snapshot.status()),
        (request, _) => return Err(not_handled(&request)),
    })
}

fn carry_out(model: &mut Model, peer: &Peer, request: Request, now: BootTime) -> Outcome {
    let mut tell = |event| model.policy.handle(event, now);
    match request {
        Request::Step { machine } => tell(Event::Step(machine.into())),
        Request::ForceInactive => tell(Event::ForceInactive),
        Request::ForceActive => tell(Event::ForceActive),
        Request::Unforce => tell(Event::Unforce),
        Request::Release => [Event::Unforce, Event::UserInput].into_iter().for_each(tell),
        Request::Motion => tell(Event::Motion),
        Request::OverrideBattery { unplugged } => tell(Event::OverrideBattery(unplugged)),
        Request::OverrideScreen { on } => tell(Event::OverrideScreen(on)),
        Request::ForceIdle { machine } => {
            model.policy.force_idle(machine.into(), now).map_err(|error| cannot_force(machine, error))?;
        }
        Request::SetEnabled { machine, enabled } => {
            let mut changed = machine.map_or(vec![Machine::Deep, Machine::Light], |machine| vec![machine]);
            changed.retain(|&machine| model.policy.set_enabled(machine.into(), enabled, now));
            return Ok(json!(Switched { changed }));
        }
        Request::Pause { duration_ms } => pause(model, Duration::from_millis(duration_ms), now)?,
        Request::Choose { app, choice } => choices::choose(model, peer, &app, choice.0, now)?,
        Request::Ask { choice, reason } => return choices::ask(model, peer, choice.0, &reason),
        Request::SetSetting { key, value } => return set_setting(model, &key, &value, now),
        Request::ListAdd { list, app } => return lists::set_listed(model, list, &app, true),
        Request::ListRemove { list, app } => return lists::set_listed(model, list, &app, false),
        Request::ListReset { list } => lists::reset(model, list)?,
        Request::Grant { app, duration_ms } => {
            let app = resolve(model, &app)?;
            if !model.policy.grant(app, Duration::from_millis(duration_ms), GrantReason::Shell, now) {
                return Err(list_is_full());
            }
        }
        Request::Revoke { app } => {
            let app = resolve(model, &app)?;
            model.policy.revoke(app);
        }
        Request::Push { app, priority, .. } => return push(model, &app, priority, now),
        Request::ReportUse { app, kind, by } => report_use(model, &app, kind, by, now)?,
        Request::SetBucket { app, bucket } => set_bucket(model, &app, bucket.map(Bucket), now)?,
        // Moving the caller is the daemon's part.
        Request::Launch { app } => _ = resolve(model, &format!("app:{app}"))?,
        request => return Err(not_handled(&request)),
    }
    Ok(json!(states(&model.policy)))
}

fn not_handled(request: &Request) -> Refusal {
    Refusal::new(code::BAD_REQUEST, format!("this agent cannot handle {}", json!(request)))
}

fn log(peer: &Peer, request: &Request) {
    let text = json!(request);
    if request.is_a_report() || request.keeps_the_connection() || matches!(request, Request::Ask { .. }) {
        debug!(uid = peer.uid, "uid {} says: {text}", peer.uid);
    } else {
        let (command, app) = (text["command"].as_str(), text["app"].as_str());
        info!(uid = peer.uid, command, app, "uid {} asks: {text}", peer.uid);
    }
}

fn set_setting(model: &mut Model, key: &str, value: &str, now: BootTime) -> Outcome {
    let (file, config) = config::set(&model.paths, key, value)
        .map_err(|error| Refusal::new(code::BAD_SETTING, format!("{error:#}")))?;
    model.configure(config, now);
    Ok(json!(Written { file: file.display().to_string() }))
}

fn pause(model: &mut Model, length: Duration, now: BootTime) -> Result<(), Refusal> {
    const LONGEST: Duration = Duration::from_secs(24 * 3600);
    let cause = match model.policy.scope().power_manager {
        Some(name) => format!("Doze is {name}'s own here, and dozed cannot pause it"),
        None if length > LONGEST => "a pause lasts a day at most; turn enforcement off instead".into(),
        None => {
            model.policy.handle(Event::Pause(length), now);
            return Ok(());
        }
    };
    Err(Refusal::new(code::BAD_REQUEST, cause))
}

fn push(model: &mut Model, typed: &str, priority: Priority, now: BootTime) -> Outcome {
    let app = resolve(model, typed)?;
    let is_logged = model.policy.has_push_over_limit(app);
    match model.policy.push(app, priority == Priority::High, now) {
        Pushed::NoRoom => Err(list_is_full()),
        pushed => {
            if pushed == Pushed::OverLimit && !is_logged {
                let cause = "has had its pushes for the hour, so more wait for a window";
                info!("{} {cause}; `push.most_per_hour` raises the limit", model.apps.name(app));
            }
            Ok(json!(PushResult { granted: pushed == Pushed::Granted }))
        }
    }
}

fn report_use(
    model: &mut Model,
    typed: &str,
    kind: UseKind,
    by: Option<String>,
    now: BootTime,
) -> Result<(), Refusal> {
    let by = by.map(|by| resolve(model, &by)).transpose()?;
    let kind = match kind {
        UseKind::Interaction => Use::Interaction,
        UseKind::Activation => Use::Activation(by),
        UseKind::Notification => Use::Notification,
        UseKind::NotificationAction => Use::NotificationAction,
    };
    let app = resolve(model, typed)?;
    model.policy.report_use(app, kind, now);
    // An app that standby follows counts as present.
    model.refresh_apps();
    Ok(())
}

fn set_bucket(model: &mut Model, typed: &str, bucket: Option<Bucket>, now: BootTime) -> Result<(), Refusal> {
    let app = resolve(model, typed)?;
    if let Some(Bucket(number)) = bucket.filter(|bucket| !(Bucket::ACTIVE..=Bucket::NEVER).contains(bucket)) {
        return Err(Refusal::new(code::BAD_REQUEST, format!("{number} is no bucket; they go from 10 to 50")));
    }
    model.policy.set_bucket(app, bucket, now);
    model.refresh_apps();
    Ok(())
}

/// In Android's words.
fn cannot_force(machine: Machine, error: ForceError) -> Refusal {
    let reason = match error {
        ForceError::NotEnabled => "not enabled".to_owned(),
        ForceError::StoppedAt(state) => format!("stopped at {state}"),
    };
    Refusal::new(code::CANNOT_FORCE, format!("Unable to go {} idle; {reason}", machine.name()))
}
