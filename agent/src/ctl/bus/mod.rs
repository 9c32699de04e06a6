//! `dozectl bus`: the D-Bus interface. It passes each call on to the agent as its caller's request.
//!
//! It is a process of its own, so the agent neither waits for polkit nor works out a report. It reads its
//! messages itself, since zbus's object server would be linked into the agent too.

mod caller;
mod errors;
mod methods;
mod properties;
mod values;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Context;
use dozed_sys::bus::{BUS, BUS_PATH, Service, next_message};
use tokio::sync::watch;
use tokio::task::{AbortHandle, JoinSet};
use zbus::message::Type;
use zbus::{Connection, Message, MessageStream};

use self::errors::Failure;
use self::methods::Call;
use self::properties::{PROPERTIES, Properties};
use crate::paths::Paths;
use crate::protocol::BUS_NAME;

/// With nobody to serve, it ends after this long awake.
const LINGER: Duration = Duration::from_secs(30);
/// Calls may still be on their way when it has given up its name.
const LAST_CALLS: Duration = Duration::from_secs(1);
const MOST_CALLS_OF_A_CLIENT: usize = 16;

pub fn run(paths: &Paths) -> anyhow::Result<()> {
    anyhow::ensure!(
        rustix::process::geteuid().is_root(),
        "this needs root; the system bus starts it when needed"
    );
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let bus = Connection::system().await.context("cannot join the system bus")?;
        let mut server = Server {
            messages: MessageStream::from(&bus),
            properties: properties::follow(bus.clone(), paths).await,
            paths: paths.clone(),
            calls: JoinSet::new(),
            clients: BTreeMap::new(),
            watchers: BTreeSet::new(),
            bus,
        };
        // A stream that is not read holds up the replies to calls, and calls come before the name is ours.
        let bus = server.bus.clone();
        tokio::try_join!(take_name(&bus), server.serve_until_unused(LINGER))?;
        let release = async { Ok(bus.release_name(BUS_NAME).await?) };
        tokio::try_join!(release, server.serve_until_unused(LAST_CALLS)).map(drop)
    })
}

async fn take_name(bus: &Connection) -> anyhow::Result<()> {
    let departures = format!("type='signal',sender='{BUS}',member='NameOwnerChanged',arg2=''");
    Service::new(bus.clone(), BUS).call(BUS_PATH, BUS, "AddMatch", &departures.as_str()).await?;
    let fix = "install deploy/dbus/org.dozed.Doze1.conf in /usr/share/dbus-1/system.d";
    bus.request_name(BUS_NAME).await.with_context(|| format!("cannot own {BUS_NAME}; {fix}"))
}

struct Server {
    bus: Connection,
    messages: MessageStream,
    paths: Paths,
    properties: watch::Receiver<Properties>,
    calls: JoinSet<()>,
    /// By unique name, the calls that each has open.
    clients: BTreeMap<String, Vec<AbortHandle>>,
    /// Those that have read a property, and so wait to hear of changes.
    watchers: BTreeSet<String>,
}

impl Server {
    async fn serve_until_unused(&mut self, patience: Duration) -> anyhow::Result<()> {
        loop {
            let is_unused = self.calls.is_empty() && self.watchers.is_empty();
            tokio::select! {
                message = next_message(&mut self.messages) => {
                    self.take(message.context("the system bus has gone")?);
                }
                Some(_) = self.calls.join_next() => {}
                () = tokio::time::sleep(patience), if is_unused => return Ok(()),
            }
        }
    }

    fn take(&mut self, message: Message) -> Option<()> {
        let sender = message.header().sender()?.to_string();
        if message.message_type() == Type::Signal && sender == BUS {
            let (name, ..): (String, &str, &str) = message.body().deserialize().ok()?;
            self.watchers.remove(&name);
            self.clients.remove(&name)?.iter().for_each(AbortHandle::abort);
        } else if message.message_type() == Type::MethodCall {
            if message.header().interface().is_some_and(|name| name == PROPERTIES) {
                self.watchers.insert(sender.clone());
            }
            let open = self.clients.entry(sender.clone()).or_default();
            open.retain(|call| !call.is_finished());
            let (bus, paths, properties) = (self.bus.clone(), self.paths.clone(), self.properties.clone());
            let call = Call { bus, paths, properties, sender, message };
            if open.len() < MOST_CALLS_OF_A_CLIENT {
                open.push(self.calls.spawn(call.answer()));
            } else {
                self.calls.spawn(async move { call.fail(Failure::TooManyCalls.into()).await });
            }
        }
        Some(())
    }
}
