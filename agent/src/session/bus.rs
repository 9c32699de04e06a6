//! The session bus, joined twice: a monitor sees the calls of others, but may not make any.

use anyhow::{Context, Result};
use dozed_sys::bus::{BUS, BUS_PATH, Service, next_message};
use zbus::{Connection, Message, MessageStream};

pub struct SessionBus {
    monitor: MessageStream,
    pub caller: Caller,
}

#[derive(Clone)]
pub struct Caller(Connection);

impl SessionBus {
    /// The bus sends us only the messages that fit one of the match `rules`.
    pub async fn connect(rules: &[&str]) -> Result<Self> {
        const NO_BUS: &str =
            "cannot join the session bus; run this in the user's session, or set DBUS_SESSION_BUS_ADDRESS";
        let caller = Caller(Connection::session().await.context(NO_BUS)?);
        let watcher = Connection::session().await.context(NO_BUS)?;
        let monitor = MessageStream::from(&watcher);
        Service::new(watcher, BUS)
            .call(BUS_PATH, "org.freedesktop.DBus.Monitoring", "BecomeMonitor", &(rules, 0_u32))
            .await
            .context("the session bus admits no monitor; run this as its user, outside any sandbox")?;
        Ok(Self { monitor, caller })
    }

    /// Cancel-safe. `None` once the bus has gone.
    pub async fn next(&mut self) -> Option<Message> {
        next_message(&mut self.monitor).await
    }
}

impl Caller {
    pub async fn names(&self) -> zbus::Result<Vec<String>> {
        self.peer(BUS).call(BUS_PATH, BUS, "ListNames", &()).await?.body().deserialize()
    }

    pub async fn owner(&self, name: &str) -> Option<String> {
        self.peer(BUS).call(BUS_PATH, BUS, "GetNameOwner", &name).await.ok()?.body().deserialize().ok()
    }

    /// The bus answers this, and not the peer.
    pub async fn pid(&self, name: &str) -> Option<u32> {
        let reply = self.peer(BUS).call(BUS_PATH, BUS, "GetConnectionUnixProcessID", &name).await.ok()?;
        reply.body().deserialize().ok()
    }

    /// The app that owns `name`, in the agent's words.
    pub async fn app(&self, name: &str) -> Option<String> {
        Some(format!("pid:{}", self.pid(name).await?))
    }

    pub fn peer(&self, name: &str) -> Service {
        Service::new(self.0.clone(), name)
    }
}
