//! Who is calling: what the bus and polkit say of them, and the way to the agent in their name.

use std::collections::HashMap;
use std::time::Duration;

use anyhow::Context;
use dozed_sys::bus::{BUS, BUS_PATH, Service};
use dozed_sys::kernel::clock;
use serde_json::{Value as Json, json};
use zbus::fdo::ConnectionCredentials;
use zbus::{Connection, Variant};

use super::errors::Failure;
use crate::paths::Paths;
use crate::protocol::Refusal;
use crate::protocol::client::{NotRunning, Socket, Transport};
use crate::protocol::relay::{self, Authority, Caller};
use crate::words;

pub const CHOOSE: &str = "org.dozed.doze1.choose";
pub const PAUSE: &str = "org.dozed.doze1.pause";
pub const MANAGE: &str = "org.dozed.doze1.manage";

pub async fn identify(bus: &Connection, sender: &str) -> anyhow::Result<Caller> {
    let called_at_ms = words::millis(clock::now().since_boot());
    let reply =
        Service::new(bus.clone(), BUS).call(BUS_PATH, BUS, "GetConnectionCredentials", &sender).await?;
    let credentials: ConnectionCredentials = reply.body().deserialize()?;
    let (uid, pid) =
        credentials.unix_user_id().zip(credentials.process_id()).context("the bus does not say who calls")?;
    // With more, a request would not fit.
    let groups = credentials.unix_group_ids().into_iter().flatten().copied().take(128).collect();
    Ok(Caller { uid, groups, pid: pid.try_into()?, called_at_ms, authority: Authority::Nobody })
}

/// With `may_prompt`, this lasts until the user has answered polkit's dialog.
pub async fn authorize(bus: &Connection, sender: &str, action: &str, may_prompt: bool) -> anyhow::Result<()> {
    let subject = ("system-bus-name", HashMap::from([("name", Variant::from(sender))]));
    let question = (subject, action, HashMap::<&str, &str>::new(), u32::from(may_prompt), "");
    let (path, interface) = ("/org/freedesktop/PolicyKit1/Authority", "org.freedesktop.PolicyKit1.Authority");
    let polkit = Service::new(bus.clone(), "org.freedesktop.PolicyKit1");
    let reply = polkit.call(path, interface, "CheckAuthorization", &question).await;
    let reply =
        reply.map_err(|error| Refusal::denied(format!("polkit does not answer ({error}); install it")))?;
    let cause = match reply.body().deserialize::<((bool, bool, HashMap<&str, &str>),)>()?.0 {
        (true, ..) => return Ok(()),
        _ if action == MANAGE => "this needs an administrator",
        _ => "this needs the user of the active local session, or an administrator",
    };
    Err(Refusal::denied(format!("{cause} ({action})")).into())
}

pub fn socket(paths: &Paths) -> Socket {
    Socket { path: paths.socket(), timeout: Duration::from_secs(30) }
}

pub struct Relayed {
    pub socket: Socket,
    pub caller: Caller,
}

impl Transport for Relayed {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String> {
        let mut request: Json = request.parse()?;
        request[relay::FIELD] = json!(self.caller);
        // A command that hears `NotRunning` reads the files instead, and root would see all of them.
        let hide =
            |error: anyhow::Error| if error.is::<NotRunning>() { Failure::NotRunning.into() } else { error };
        self.socket.exchange(&format!("{request}\n")).map_err(hide)
    }
}
