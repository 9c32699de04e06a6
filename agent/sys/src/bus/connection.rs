//! A connection to the system bus that follows some services as they come and go.

use std::future::poll_fn;
use std::pin::Pin;
use std::time::Duration;

use futures_core::Stream;
use tokio::net::UnixStream;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::timeout;
use zbus::connection::Builder;
use zbus::message::Type;
use zbus::{Connection, Message, MessageStream, fdo};

use super::worker::Worker;
use super::{Service, socket};
use crate::kernel::hold::Hold;

/// The name and the interface of the bus itself.
pub const BUS: &str = "org.freedesktop.DBus";
pub const BUS_PATH: &str = "/org/freedesktop/DBus";
const CALL_LIMIT: Duration = Duration::from_secs(25);
/// How long the agent has to act on an urgent message, and so to take a hold of its own.
const TIME_TO_ACT: Duration = Duration::from_secs(1);

pub enum Signal {
    /// A followed service has started, stopped or been replaced.
    OwnerChanged,
    /// A followed service has sent the signal `member`.
    Sent { member: String, message: Message },
}

pub struct Bus {
    connection: Connection,
    signals: Worker<Message>,
    owners: Owners,
}

impl Bus {
    pub fn exists() -> bool {
        std::path::Path::new(socket::PATH).exists()
    }

    pub async fn connect() -> anyhow::Result<Self> {
        Self::over(UnixStream::connect(socket::PATH).await?, None).await
    }

    /// Each message is a wake event from the moment that it reaches the socket, read or not. So it
    /// aborts a suspend, and nothing may be followed here that a service sends as the device goes to sleep.
    pub async fn connect_urgent() -> anyhow::Result<Self> {
        let socket = UnixStream::connect(socket::PATH).await?;
        // A kernel that cannot suspend has nothing to hold.
        let hold = Hold::while_readable(&socket).ok();
        Self::over(socket, hold).await
    }

    async fn over(socket: UnixStream, hold: Option<Hold>) -> anyhow::Result<Self> {
        let builder = Builder::unix_stream(socket.into_std()?).method_timeout(CALL_LIMIT);
        let connection = timeout(CALL_LIMIT, builder.build()).await??;
        let messages = MessageStream::from(&connection);
        let signals = Worker::spawn(|signals| forward_signals(messages, hold, signals));
        Ok(Self { connection, signals, owners: Owners::default() })
    }

    /// Follows the owner of `name`, and those of its signals that fit one of the match `rules`.
    /// This does not start it.
    pub async fn follow(&mut self, name: &'static str, rules: &[&str]) -> zbus::Result<()> {
        self.subscribe(BUS, &format!("member='NameOwnerChanged',arg0='{name}'")).await?;
        for rule in rules {
            self.subscribe(name, rule).await?;
        }
        self.look_up(name).await
    }

    /// Has the bus start the followed service `name`, unless it runs.
    pub async fn start(&mut self, name: &'static str) -> zbus::Result<()> {
        if self.owners.of(name).is_none() {
            self.daemon().call(BUS_PATH, BUS, "StartServiceByName", &(name, 0_u32)).await?;
            self.look_up(name).await?;
        }
        Ok(())
    }

    /// The followed service `name`, if it runs.
    pub fn service(&self, name: &str) -> Option<Service> {
        self.owners.of(name).map(|owner| Service::new(self.connection.clone(), owner))
    }

    /// Whoever owns `name` at each call. The bus may start a service for it.
    pub fn by_name(&self, name: &str) -> Service {
        Service::new(self.connection.clone(), name)
    }

    /// Cancel-safe. `None` once the bus has gone.
    pub async fn next(&mut self) -> Option<Signal> {
        loop {
            if let Some(signal) = self.owners.admit(self.signals.next().await?) {
                return Some(signal);
            }
        }
    }

    async fn subscribe(&self, sender: &str, rule: &str) -> zbus::Result<()> {
        let rule = format!("type='signal',sender='{sender}',{rule}");
        self.daemon().call(BUS_PATH, BUS, "AddMatch", &rule.as_str()).await.map(drop)
    }

    async fn look_up(&mut self, name: &'static str) -> zbus::Result<()> {
        let owner = match self.daemon().call(BUS_PATH, BUS, "GetNameOwner", &name).await {
            Ok(reply) => Some(reply.body().deserialize()?),
            Err(zbus::Error::FDO(error)) if matches!(*error, fdo::Error::NameHasNoOwner(_)) => None,
            Err(error) => return Err(error),
        };
        self.owners.0.retain(|(known, _)| *known != name);
        self.owners.0.push((name, owner));
        Ok(())
    }

    fn daemon(&self) -> Service {
        self.by_name(BUS)
    }
}

/// Cancel-safe. `None` once the bus has gone.
pub async fn next_message(messages: &mut MessageStream) -> Option<Message> {
    poll_fn(|context| Pin::new(&mut *messages).poll_next(context)).await?.ok()
}

/// A stream that is not read holds up the replies to calls, so this reads while the client is calling.
async fn forward_signals(
    mut messages: MessageStream,
    mut hold: Option<Hold>,
    signals: UnboundedSender<Message>,
) {
    loop {
        let mut next = std::pin::pin!(next_message(&mut messages));
        let message = match &mut hold {
            Some(hold) => match timeout(TIME_TO_ACT, &mut next).await {
                Ok(message) => message,
                Err(_) => {
                    let _ = hold.update(false);
                    next.await
                }
            },
            None => next.await,
        };
        let Some(message) = message else { return };
        if message.message_type() == Type::Signal && signals.send(message).is_err() {
            return;
        }
    }
}

/// Each followed name, with the unique name of its owner.
#[derive(Default)]
struct Owners(Vec<(&'static str, Option<String>)>);

impl Owners {
    fn of(&self, name: &str) -> Option<&str> {
        self.0.iter().find(|(known, _)| *known == name)?.1.as_deref()
    }

    /// Any user can address a signal to us, past the match rules, so the sender is checked here.
    fn admit(&mut self, message: Message) -> Option<Signal> {
        let (header, body) = (message.header(), message.body());
        let (sender, member) = (header.sender()?.as_str(), header.member()?.as_str());
        if sender == BUS && member == "NameOwnerChanged" {
            let (name, _, new): (&str, &str, &str) = body.deserialize().ok()?;
            let new = (!new.is_empty()).then(|| new.to_owned());
            let (_, owner) = self.0.iter_mut().find(|(known, owner)| *known == name && *owner != new)?;
            *owner = new;
            return Some(Signal::OwnerChanged);
        }
        let is_followed = self.0.iter().any(|(_, owner)| owner.as_deref() == Some(sender));
        is_followed.then(|| Signal::Sent { member: member.to_owned(), message: message.clone() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAME: &str = "org.example.Service";

    fn signal_from(sender: &str) -> zbus::Result<Message> {
        Message::signal("/", NAME, "Changed").sender(sender).build(&true)
    }

    fn handover(sender: &str, new_owner: &str) -> zbus::Result<Message> {
        Message::signal(BUS_PATH, BUS, "NameOwnerChanged").sender(sender).build(&(NAME, "", new_owner))
    }

    #[test]
    fn only_the_present_owner_is_heard() -> zbus::Result<()> {
        let mut owners = Owners(vec![(NAME, Some(":1.7".to_owned()))]);
        assert!(matches!(owners.admit(signal_from(":1.7")?), Some(Signal::Sent { .. })));
        assert!(owners.admit(signal_from(":1.2")?).is_none());

        assert!(matches!(owners.admit(handover(BUS, "")?), Some(Signal::OwnerChanged)));
        assert!(owners.admit(signal_from(":1.7")?).is_none());
        Ok(())
    }

    #[test]
    fn only_the_bus_can_name_an_owner() -> zbus::Result<()> {
        let mut owners = Owners(vec![(NAME, None)]);
        assert!(owners.admit(handover(":1.2", ":1.2")?).is_none());
        assert_eq!(owners.of(NAME), None);

        assert!(owners.admit(handover(BUS, ":1.7")?).is_some());
        assert_eq!(owners.of(NAME), Some(":1.7"));
        assert!(owners.admit(handover(BUS, ":1.7")?).is_none(), "the same owner is no change");
        Ok(())
    }
}
