//! Finds out which app is asking, and which apps it speaks of.

use dozed_policy::Role;
use dozed_sys::kernel::processes::Process;

use super::server::Peer;
use crate::apps::roles;
use crate::model::Model;
use crate::protocol::{Refusal, Request, code};

/// PIDs can be reused during the walk, so it could go in a circle.
const MOST_ANCESTORS: usize = 64;

/// A connection can outlive its process, and the PID pass to another user's.
pub fn process(peer: &Peer) -> Option<Process> {
    let process = Process::read(peer.pid).filter(|process| peer.relay.is_none() || process.uid == peer.uid);
    process.filter(|process| process.started().is_some_and(|start| start <= peer.connected))
}

/// The peer with its app. That is unknown if the process has gone, and may have been a unit's.
pub fn identify(model: &Model, peer: &Peer) -> Result<Peer, Refusal> {
    if let Some(relay) = &peer.relay
        && model.policy.is_managed(identify(model, &relay.by)?.app)
    {
        return Err(Refusal::denied("a managed app may speak for no other process"));
    }
    let units = &model.apps.units;
    let app = match process(peer) {
        Some(process) => units.unit_of(&process).map_or(peer.app, |unit| unit.app),
        // Zero is a process outside the agent's PID namespace.
        None if peer.pid == 0 || units.named().next().is_none() => peer.app,
        None => {
            return Err(Refusal::denied("the caller has ended, so its app is unknown; wait for the answer"));
        }
    };
    Ok(Peer { app, ..peer.clone() })
}

pub fn is_in_remote_login(peer: &Peer) -> bool {
    let ancestors = std::iter::successors(Process::read(peer.pid), |process| Process::read(process.parent));
    ancestors.take(MOST_ANCESTORS).any(|process| roles::by_parent(&process) == Some(Role::RemoteLogin))
}

/// Puts its app's name in place of each `pid:NUMBER`. A user can speak only for processes of their own.
pub fn name_processes(model: &Model, peer: &Peer, request: &mut Request) -> Result<(), Refusal> {
    let name = |typed: &String| {
        let Some(pid) = typed.strip_prefix("pid:") else { return Ok(typed.clone()) };
        let process = pid.parse().ok().and_then(Process::read);
        let process = process.filter(|process| peer.uid == 0 || process.uid == peer.uid);
        let process =
            process.ok_or_else(|| Refusal::new(code::UNKNOWN_APP, format!("you have no process {pid:?}")))?;
        Ok(model
            .apps
            .units
            .unit_of(&process)
            .map_or(format!("uid:{}", process.uid), |unit| unit.name.to_string()))
    };
    match request {
        // One that has just ended plays no more.
        Request::Playing { apps } => *apps = apps.iter().filter_map(|app| name(app).ok()).collect(),
        Request::Session(report) => {
            report.session_manager.take_if(|&mut pid| Process::read(pid).is_none_or(|it| it.uid != peer.uid));
            report
                .inhibitors
                .retain_mut(|inhibitor| name(&inhibitor.app).map(|app| inhibitor.app = app).is_ok());
        }
        Request::InFront { app } => *app = app.as_ref().map(name).transpose()?,
        Request::ReportUse { app, by, .. } | Request::Push { app, by, .. } => {
            (*app, *by) = (name(app)?, by.as_ref().map(name).transpose()?);
        }
        _ => {}
    }
    Ok(())
}
