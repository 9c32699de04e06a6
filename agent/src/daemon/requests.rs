//! A request's way through the agent: who asks, what must be read first, and what follows from it.

use std::time::Duration;

use dozed_policy::AppId;
use dozed_sys::kernel::clock;
use dozed_sys::kernel::processes::{self, Process};

use super::agent::Agent;
use super::awake::is_in_remote_login;
use crate::control::protocol::{Outcome, Refusal, Request, code};
use crate::control::server::Peer;

/// Anyone can ask, so what is slow to read is read for a request no more often than this.
const FRESH: Duration = Duration::from_millis(250);

/// When something was last read for a request.
#[derive(Default)]
pub struct Throttle(Option<Duration>);

impl Throttle {
    pub(super) fn allows(&mut self) -> bool {
        let allows = self.0.is_none_or(|last| clock::monotonic() >= last + FRESH);
        self.0 = if allows { Some(clock::monotonic()) } else { self.0 };
        allows
    }
}

/// A connection can outlive its process, and the PID pass to another user's.
fn caller(peer: &Peer) -> Option<Process> {
    Process::read(peer.pid).filter(|process| process.started().is_some_and(|start| start <= peer.connected))
}

fn has_ended() -> Refusal {
    let cause = "permission denied: the caller has ended, so its app is unknown; wait for the answer";
    Refusal::new(code::PERMISSION_DENIED, cause)
}

impl Agent {
    /// The answer is given once the change holds in the kernel.
    pub fn answer(&mut self, peer: &Peer, mut request: Request) -> Outcome {
        if request.only_reads() {
            self.prepare_to_tell(peer, &request);
            let peer = Peer { app: self.owner(peer).ok_or_else(has_ended)?, ..peer.clone() };
            return self.engine.handle(&peer, request, clock::now());
        }
        let is_for_itself = matches!(request, Request::Job { .. } | Request::Hold { .. });
        if peer.uid == 0 && request != (Request::OverrideScreen { on: Some(true) }) {
            self.senses.mark_stale();
        }
        let look = self.sense();
        let Some(app) = self.owner(peer) else {
            self.enforce(look);
            return Err(has_ended());
        };
        // Whether it is an app depends on whether it is logged in, or is a terminal with a command running.
        let may_be_exempt = self.engine.is_managed(app) && !is_for_itself && self.census_throttle.allows();
        if may_be_exempt || (self.engine.is_operator(peer) && !request.is_a_report()) {
            self.census.take(&mut self.engine);
        }
        let peer = Peer { app, ..peer.clone() };
        let outcome = self.name_processes(&peer, &mut request).and_then(|()| self.carry_out(&peer, request));
        self.engine.advance(clock::now());
        self.enforce(look);
        outcome
    }

    fn prepare_to_tell(&mut self, peer: &Peer, request: &Request) {
        match request {
            Request::Status => {
                // What it may see depends on whether it is logged in, or is a terminal with a command running.
                if self.owner(peer).is_some_and(|app| self.engine.is_managed(app)) {
                    self.prepare_to_tell(peer, &Request::Apps);
                }
                if self.status_throttle.allows() {
                    self.senses.mark_stale();
                    self.run_pass();
                }
                self.engine.enforcement = self.enforcement();
            }
            Request::Why { app } => {
                if app.is_some() {
                    self.prepare_to_tell(peer, &Request::Apps);
                }
                self.prepare_to_tell(peer, &Request::Status);
                self.engine.caller_is_remote = is_in_remote_login(peer.pid);
            }
            Request::Apps | Request::App { .. } | Request::Exemptions if self.census_throttle.allows() => {
                self.census.take(&mut self.engine);
                self.run_pass();
                let units = self.engine.units();
                let app = |process: &Process| {
                    if units.is_android { units.owner(process).number } else { process.uid }
                };
                self.engine.running_uids = processes::all().iter().map(app).collect();
            }
            _ => {}
        }
    }

    fn carry_out(&mut self, peer: &Peer, request: Request) -> Outcome {
        let changes_names = matches!(request, Request::SetSetting { .. } | Request::ListAdd { .. });
        let is_an_order =
            !request.is_a_report() && !matches!(request, Request::Job { .. } | Request::Hold { .. });
        let launch = if let Request::Launch { app } = &request { Some(app.clone()) } else { None };
        let answer = self.engine.handle(peer, request, clock::now())?;
        if let Some((id, process)) = launch.zip(caller(peer).filter(|process| process.uid == peer.uid)) {
            let refusal = |error| Refusal::new(code::STORAGE, format!("cannot give {id} a cgroup: {error}"));
            self.census.launch(&mut self.engine, &process, &id).map_err(refusal)?;
        }
        if changes_names {
            self.senses.feed(&mut self.engine);
            self.census.update(&mut self.engine);
        }
        if is_an_order {
            // Whoever asked may have more to ask.
            self.engine.policy.pacing.woken(clock::now());
        }
        Ok(answer)
    }

    /// `None` if the process has gone, and may have been a unit's.
    pub(super) fn owner(&self, peer: &Peer) -> Option<AppId> {
        let units = self.engine.units();
        match caller(peer) {
            Some(process) => Some(units.unit_of(&process).map_or(peer.app, |unit| unit.app)),
            // Zero is a process outside the agent's PID namespace.
            None => (peer.pid == 0 || units.named().next().is_none()).then_some(peer.app),
        }
    }

    /// Puts its app's name in place of each `pid:NUMBER`. A user can speak only for processes of their own.
    fn name_processes(&self, peer: &Peer, request: &mut Request) -> Result<(), Refusal> {
        let name = |typed: &String| {
            let Some(pid) = typed.strip_prefix("pid:") else { return Ok(typed.clone()) };
            let process = pid.parse().ok().and_then(Process::read);
            let process = process.filter(|process| peer.uid == 0 || process.uid == peer.uid);
            let process = process
                .ok_or_else(|| Refusal::new(code::UNKNOWN_APP, format!("you have no process {pid:?}")))?;
            Ok(self
                .engine
                .units()
                .unit_of(&process)
                .map_or(format!("uid:{}", process.uid), |unit| unit.name.to_string()))
        };
        match request {
            // One that has just ended plays no more.
            Request::Playing { apps } => *apps = apps.iter().filter_map(|app| name(app).ok()).collect(),
            Request::InFront { app } => *app = app.as_ref().map(name).transpose()?,
            Request::ReportUse { app, by, .. } | Request::Push { app, by, .. } => {
                (*app, *by) = (name(app)?, by.as_ref().map(name).transpose()?);
            }
            _ => {}
        }
        Ok(())
    }
}
