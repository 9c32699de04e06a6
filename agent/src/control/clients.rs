//! The requests that last as long as their connection: jobs, holds, playing media, the app in front, a session,
//! sleep hooks, and watching.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{AppId, BootTime, Claim, Client, HoldRefusal, Policy, Verdict};

use super::requests::resolve;
use super::server::Peer;
use super::status::{restricted, states};
use super::{Facts, session};
use crate::model::Model;
use crate::protocol::wording::phase_name;
use crate::protocol::{ClientState, ComingSleep, Refusal, Request, code};
use crate::words;

const MOST_CONNECTIONS: usize = 512;
/// All apps of a phone share one UID, so this goes by app.
const MOST_CONNECTIONS_OF_AN_APP: usize = 64;

/// Those that a request has kept open, by serial number.
#[derive(Default)]
pub struct Connections(BTreeMap<u64, Connection>);

#[derive(Clone, Copy)]
pub struct Connection {
    pub client: Client,
    pub watches_status: bool,
}

impl Connections {
    pub fn get(&self, serial: u64) -> Option<Connection> {
        self.0.get(&serial).copied()
    }

    pub fn hang_up(&mut self, policy: &mut Policy, serial: u64, now: BootTime) {
        self.0.remove(&serial);
        policy.hang_up(serial, now);
    }

    pub(super) fn keep(
        &mut self,
        model: &mut Model,
        peer: &Peer,
        request: Request,
        now: BootTime,
    ) -> Result<Client, Refusal> {
        let own = self.0.values().filter(|open| open.client.app == peer.app).count();
        let is_crowded =
            own >= MOST_CONNECTIONS_OF_AN_APP || (peer.uid != 0 && self.0.len() >= MOST_CONNECTIONS);
        let client = Client { serial: peer.serial, app: peer.app, pid: peer.pid };
        let new = (!is_crowded).then_some(Connection { client, watches_status: false });
        let mut connection = self.get(peer.serial).or(new).ok_or_else(|| {
            Refusal::new(code::LIMIT, "too many jobs, holds and watchers are connected; end some")
        })?;
        let client = connection.client;
        match request {
            Request::Job { defer } => model.policy.claim(client, Claim::Job { defer }, now),
            Request::Hold { duration_ms } => {
                let held = model.policy.hold(client, duration_ms.map(Duration::from_millis), now);
                held.map_err(|refusal| no_hold(&model.apps.name(client.app), refusal))?;
            }
            Request::Playing { apps } => {
                let apps = apps.iter().filter_map(|app| resolve(model, app).ok()).collect();
                model.policy.claim(client, Claim::Playing(apps), now);
            }
            Request::InFront { app } => {
                let app: Option<AppId> = app.map(|app| resolve(model, &app)).transpose()?;
                model.policy.claim(client, Claim::InFront(app), now);
            }
            Request::Session(report) => {
                let desktop = session::desktop(model, report);
                model.policy.claim(client, Claim::Desktop(desktop), now);
            }
            Request::SleepHooks { prepared } => {
                model.policy.claim(client, Claim::SleepHooks { prepared }, now)
            }
            Request::WatchStatus => connection.watches_status = true,
            _ => {}
        }
        self.0.insert(peer.serial, connection);
        model.advance(now);
        Ok(client)
    }
}

fn no_hold(name: &str, refusal: HoldRefusal) -> Refusal {
    Refusal::denied(match refusal {
        HoldRefusal::Denied(origin) => format!("{} denies holds to {name}", origin.file),
        HoldRefusal::UsedUp(limit) => {
            format!("{name} has had its {} of holds; `hold.limit` sets that", words::duration(limit))
        }
        HoldRefusal::Restricted => format!(
            "{name} is restricted, so a hold cannot begin; `dozectl job -- dozectl hold -- …` waits for a window"
        ),
    })
}

/// What the other end is to know.
pub fn client_state(model: &Model, facts: &Facts, client: Client, now: BootTime) -> ClientState {
    let policy = &model.policy;
    let mut verdict =
        if policy.is_enforcing() { policy.app_plan(client.app).verdict() } else { Verdict::default() };
    verdict.frozen &= !facts.unfrozen.contains(&client.app);
    ClientState {
        phase: phase_name(policy.controller().phase()).into(),
        states: states(policy),
        restricted: restricted(facts.shortfall.leaves(verdict)),
        may_work: policy.may_work(client),
        holding: policy.is_holding(client),
        session: policy.desktop_plan(client, now).map(|plan| session::orders(model, plan)),
        coming_sleep: (policy.coming_sleep().filter(|_| policy.runs_sleep_hooks(client)))
            .map(|sleep| ComingSleep { wake_at_ms: sleep.wake.map(|wake| words::millis(wake.since_boot())) }),
    }
}
