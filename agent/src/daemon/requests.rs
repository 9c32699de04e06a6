//! A request's way through the agent: what must be read first, what follows from it, and who is told later.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use dozed_policy::{AppId, Event};
use dozed_sys::kernel::clock;
use serde::Deserialize;
use serde_json::Value as Json;

use super::agent::Agent;
use crate::control::server::{Call, Events, Peer};
use crate::control::{self, Connections, Facts, Snapshot, caller};
use crate::history::View;
use crate::protocol::{Outcome, Refusal, Request, code};
use crate::recorder::Recorder;

/// Anyone can ask, so what is slow to read is read for a request no more often than this.
const FRESH: Duration = Duration::from_millis(250);

/// While Android is slow, an answer goes out at the next pass after this long.
const LONGEST_POSTPONEMENT: Duration = Duration::from_secs(10);

/// When something was last read for a request.
#[derive(Default)]
struct Throttle(Option<Duration>);

impl Throttle {
    fn allows(&mut self) -> bool {
        let allows = self.0.is_none_or(|last| clock::monotonic() >= last + FRESH);
        self.0 = if allows { Some(clock::monotonic()) } else { self.0 };
        allows
    }
}

#[derive(Default)]
pub struct Requests {
    connections: Connections,
    /// The connections that are told of each change, so that none has to poll.
    subscribers: BTreeMap<u64, Events>,
    /// Kept only while somebody watches the status.
    last_status: Option<Json>,
    inputs_throttle: Throttle,
    apps_throttle: Throttle,
    processes_throttle: Throttle,
    history_throttle: Throttle,
    /// As of the last look at the processes.
    unfrozen: BTreeSet<AppId>,
    /// Those whose answer waits for Android, with since when on the monotonic clock.
    postponed: Vec<(Call, Duration)>,
}

impl Requests {
    /// The answer goes out once the change holds in the kernel and the wake timer is set.
    pub async fn serve(&mut self, agent: &mut Agent, call: Call) -> io::Result<()> {
        let shows_counters = matches!(call.request, Request::History { before: None } | Request::Why { .. });
        if shows_counters && agent.recorder.refresh_counters(clock::now()) {
            agent.update()?;
        }
        if (shows_counters || matches!(call.request, Request::Apps | Request::App { .. }))
            && agent.awaits_android()
        {
            self.postponed.push((call, clock::monotonic()));
            return Ok(());
        }
        self.serve_now(agent, call).await
    }

    pub async fn serve_postponed(&mut self, agent: &mut Agent) -> io::Result<()> {
        let is_due = |&mut (_, since): &mut (Call, Duration)| {
            !agent.awaits_android() || clock::monotonic() >= since + LONGEST_POSTPONEMENT
        };
        for (call, _) in self.postponed.extract_if(.., is_due).collect::<Vec<_>>() {
            self.serve_now(agent, call).await?;
        }
        Ok(())
    }

    async fn serve_now(&mut self, agent: &mut Agent, call: Call) -> io::Result<()> {
        let Call { peer, request, reply, events } = call;
        let wants_events = request.wants_events();
        let answer = match request {
            Request::History { before } => {
                if let Ok(peer) = caller::identify(&agent.model, &peer) {
                    if before.is_none() && self.history_throttle.allows() {
                        agent.record(Recorder::measure);
                    }
                    let view = control::view_of(&agent.model, &peer);
                    agent.record(|recorder, sources| recorder.answer(sources, before, view, reply));
                }
                return if agent.is_behind() { agent.update() } else { Ok(()) };
            }
            request if request.only_reads() => self.answer(agent, &peer, request)?,
            request => self.carry_out(agent, &peer, request)?,
        };
        if let Some(told) = answer.as_ref().ok().filter(|_| wants_events) {
            // The answer has the first state, so that is no news.
            events.send_if_modified(|sent| {
                *sent = Deserialize::deserialize(told).ok();
                false
            });
            self.subscribers.insert(peer.serial, events);
        }
        let updated = if agent.is_behind() { agent.update() } else { Ok(()) };
        let _ = reply.send(answer);
        // It has to be on its way before the device can suspend.
        tokio::task::yield_now().await;
        updated
    }

    pub fn hang_up(&mut self, agent: &mut Agent, serial: u64) -> io::Result<()> {
        self.subscribers.remove(&serial);
        self.connections.hang_up(&mut agent.model.policy, serial, clock::now());
        agent.update()
    }

    fn answer(&mut self, agent: &mut Agent, peer: &Peer, request: Request) -> io::Result<Outcome> {
        let is_of_state = matches!(request, Request::Status | Request::Why { .. });
        let is_of_apps = matches!(
            request,
            Request::Apps | Request::App { .. } | Request::OwnApp | Request::Why { app: Some(_) }
        );
        // What it may see depends on whether it is logged in, or is a terminal with a command running.
        let may_be_exempt = is_of_state
            && caller::identify(&agent.model, peer).is_ok_and(|peer| agent.model.policy.is_managed(peer.app));
        let scans =
            (is_of_apps || may_be_exempt || request == Request::Exemptions) && self.apps_throttle.allows();
        let rereads = is_of_state && self.inputs_throttle.allows();
        // An app that has only just started must not pass for its user.
        let may_be_new = request == Request::OwnApp
            && peer.relay.is_some()
            && caller::identify(&agent.model, peer)
                .is_ok_and(|peer| !agent.model.policy.is_managed(peer.app));
        if scans {
            agent.sensors.apps.scan_all(&mut agent.model);
        } else if may_be_new {
            agent.sensors.apps.scan_new(&mut agent.model);
        }
        if rereads {
            agent.sensors.inputs.mark_stale();
        }
        if scans || rereads || may_be_new {
            agent.update()?;
        }
        if is_of_apps && self.processes_throttle.allows() {
            self.unfrozen =
                agent.sensors.apps.scan_processes(&mut agent.model, &agent.enforcer.applied().restrictions);
        }
        if request == (Request::Why { app: None }) {
            agent.sensors.read_sleep_conditions(&mut agent.model);
        }
        let mut facts = match request {
            Request::Status => agent.facts_with_counts(),
            Request::Why { .. } => {
                Facts { caller_is_remote: caller::is_in_remote_login(peer), ..agent.facts() }
            }
            _ => Facts {
                shortfall: agent.enforcer.shortfall(),
                android: agent.android_facts(),
                ..Facts::default()
            },
        };
        facts.unfrozen.clone_from(&self.unfrozen);
        let (peer, connections) = (caller::identify(&agent.model, peer), &mut self.connections);
        Ok(peer.and_then(|peer| {
            control::handle(&mut agent.model, connections, &facts, &peer, request, clock::now())
        }))
    }

    fn carry_out(&mut self, agent: &mut Agent, peer: &Peer, request: Request) -> io::Result<Outcome> {
        if peer.uid == 0 && request != (Request::OverrideScreen { on: Some(true) }) {
            agent.sensors.inputs.mark_stale();
        }
        let mut outcome = Ok(Json::Null);
        agent.update_with(|agent| outcome = self.change(agent, peer, request))?;
        Ok(outcome)
    }

    fn change(&mut self, agent: &mut Agent, peer: &Peer, mut request: Request) -> Outcome {
        let (model, scanner) = (&mut agent.model, &agent.sensors.apps);
        if peer.relay.is_some() {
            // An app that has only just started must not pass for its user.
            scanner.scan_new(model);
        }
        let peer = caller::identify(model, peer)?;
        let is_for_itself = matches!(
            request,
            Request::Job { .. } | Request::Hold { .. } | Request::Ask { .. } | Request::SleepHooks { .. }
        );
        // Whether it is an app depends on whether it is logged in, or is a terminal with a command running.
        let may_be_exempt =
            model.policy.is_managed(peer.app) && !is_for_itself && self.apps_throttle.allows();
        if may_be_exempt || (control::is_operator(model, &peer) && !request.is_a_report()) {
            scanner.scan_all(model);
        }
        caller::name_processes(model, &peer, &mut request)?;
        let facts = Facts { shortfall: agent.enforcer.shortfall(), ..Facts::default() };
        let answer =
            control::handle(model, &mut self.connections, &facts, &peer, request.clone(), clock::now())?;
        if let (Request::Launch { app }, Some(process)) =
            (&request, caller::process(&peer).filter(|it| it.uid == peer.uid))
        {
            let refusal = |error| Refusal::new(code::STORAGE, format!("cannot give {app} a cgroup: {error}"));
            agent.enforcer.launch(&model.apps.units, &process, app).map_err(refusal)?;
        }
        if matches!(
            request,
            Request::SetSetting { .. }
                | Request::Choose { .. }
                | Request::ListAdd { .. }
                | Request::Launch { .. }
        ) {
            agent.sensors.inputs.feed(model);
            scanner.scan_new(model);
        }
        if !is_for_itself && !request.is_a_report() {
            agent.tell(Event::Commanded);
            self.processes_throttle = Throttle::default();
        }
        Ok(answer)
    }

    pub fn tell_subscribers(&mut self, agent: &Agent) {
        let subscribers = || {
            self.subscribers
                .iter()
                .filter_map(|(&serial, events)| Some((self.connections.get(serial)?, events)))
        };
        let status = subscribers().any(|(connection, _)| connection.watches_status).then(|| {
            Snapshot::new(&agent.model, &agent.facts(), View::Everything, clock::now()).status_to_compare()
        });
        let facts = Facts {
            shortfall: agent.enforcer.shortfall(),
            unfrozen: self.unfrozen.clone(),
            ..Facts::default()
        };
        for (connection, events) in subscribers() {
            let state = control::client_state(&agent.model, &facts, connection.client, clock::now());
            let must_hear = connection.watches_status && status != self.last_status;
            events.send_if_modified(|sent| sent.replace(state.clone()) != Some(state) || must_hear);
        }
        self.last_status = status;
    }
}
