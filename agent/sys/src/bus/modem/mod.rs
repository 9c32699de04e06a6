//! Calls and incoming messages, from ModemManager.
//!
//! Its `PropertiesChanged` signals and its list of objects carry numbers and texts, so neither is used.

mod calls;
mod messages;
mod objects;
mod returns;

use std::time::Duration;

use calls::Calls;
use messages::Inbox;
pub use messages::Message;
pub use returns::ModemReturns;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::{Instant, sleep_until, timeout};
use tracing::{debug, warn};
use zbus::OwnedObjectPath;

use super::worker::{self, Worker};
use super::{Bus, Retry, Service, Signal};
use crate::kernel::readiness::if_present;

const NAME: &str = "org.freedesktop.ModemManager1";
const SIGNALS: [&str; 4] = [
    "interface='org.freedesktop.ModemManager1.Modem.Voice',member='CallAdded'",
    "interface='org.freedesktop.ModemManager1.Modem.Voice',member='CallDeleted'",
    "interface='org.freedesktop.ModemManager1.Call',member='StateChanged'",
    "interface='org.freedesktop.ModemManager1.Modem.Messaging',member='Added'",
];

/// Nothing that is followed tells of a modem that is unplugged in a call, or of a ModemManager that hangs.
const CALL_CHECK: Duration = Duration::from_secs(10);
/// The signal for a message's last part carries its text.
const PART_CHECK: Duration = Duration::from_secs(2);
const ANSWER_LIMIT: Duration = Duration::from_secs(20);

enum ModemEvent {
    InCall(bool),
    Arrived(Message),
}

pub struct Modems {
    news: Option<Worker<ModemEvent>>,
    in_call: bool,
    arrived: Vec<Message>,
}

impl Modems {
    pub fn start() -> Self {
        Self { news: Some(Worker::spawn(run)), in_call: false, arrived: Vec::new() }
    }

    /// Cancel-safe.
    pub async fn changed(&mut self) {
        loop {
            match worker::next_of(&mut self.news).await {
                ModemEvent::InCall(in_call) if in_call == self.in_call => continue,
                ModemEvent::InCall(in_call) => self.in_call = in_call,
                ModemEvent::Arrived(message) => self.arrived.push(message),
            }
            return;
        }
    }

    pub fn in_call(&self) -> bool {
        self.in_call
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.arrived)
    }
}

async fn run(news: UnboundedSender<ModemEvent>) {
    let mut retry = Retry::default();
    loop {
        match follow(&news).await {
            Ok(()) => retry = Retry::default(),
            Err(error) => debug!("no system bus for ModemManager: {error:#}"),
        }
        let _ = news.send(ModemEvent::InCall(false));
        retry.wait().await;
    }
}

/// Returns when the bus has gone.
async fn follow(news: &UnboundedSender<ModemEvent>) -> anyhow::Result<()> {
    let mut bus = Bus::connect_urgent().await?;
    bus.follow(NAME, &SIGNALS).await?;
    let mut manager = bus.service(NAME).map(Manager::new);
    loop {
        let _ = news.send(ModemEvent::InCall(manager.as_ref().is_some_and(Manager::in_call)));
        tokio::select! {
            biased;
            signal = bus.next() => match signal {
                None => return Ok(()),
                Some(Signal::OwnerChanged) => manager = bus.service(NAME).map(Manager::new),
                Some(Signal::Sent { member, message }) => {
                    manager.iter_mut().for_each(|manager| _ = manager.hear(&member, &message, news));
                }
            },
            () = if_present(manager.as_mut().map(|manager| manager.check_when_due(news))) => {}
        }
    }
}

/// One running ModemManager.
struct Manager {
    service: Service,
    calls: Calls,
    inbox: Inbox,
    next_check: Option<Instant>,
    hangs: bool,
}

impl Manager {
    fn new(service: Service) -> Self {
        let (calls, inbox) = Default::default();
        Self { service, calls, inbox, next_check: Some(Instant::now()), hangs: false }
    }

    fn in_call(&self) -> bool {
        !self.hangs && self.calls.any()
    }

    /// A signal counts at once. The details are asked for afterwards.
    fn hear(
        &mut self,
        member: &str,
        signal: &zbus::Message,
        news: &UnboundedSender<ModemEvent>,
    ) -> zbus::Result<()> {
        let body = signal.body();
        match member {
            "CallAdded" => self.calls.add(&body.deserialize::<OwnedObjectPath>()?),
            "CallDeleted" => self.calls.remove(&body.deserialize::<OwnedObjectPath>()?),
            "StateChanged" => {
                let (_, state, _): (i32, i32, u32) = body.deserialize()?;
                signal.header().path().into_iter().for_each(|call| self.calls.set_state(call, state));
            }
            "Added" => {
                let (message, is_incoming): (OwnedObjectPath, bool) = body.deserialize()?;
                if is_incoming {
                    let _ = news.send(ModemEvent::Arrived(Message::Sms));
                    self.inbox.add(&message);
                }
            }
            _ => return Ok(()),
        }
        self.hangs = false;
        self.next_check = Some(Instant::now());
        Ok(())
    }

    /// Cancel-safe.
    async fn check_when_due(&mut self, news: &UnboundedSender<ModemEvent>) {
        if_present(self.next_check.map(sleep_until)).await;
        let check = async {
            self.calls.check(&self.service).await;
            self.inbox.check(&self.service, |message| _ = news.send(ModemEvent::Arrived(message))).await;
        };
        let hangs = timeout(ANSWER_LIMIT, check).await.is_err();
        if hangs && self.in_call() {
            warn!("ModemManager does not answer, so its call does not keep the device awake; restart it");
        }
        self.hangs = hangs;
        let pause = (self.inbox.awaits_parts().then_some(PART_CHECK))
            .or((hangs || self.calls.need_another_check()).then_some(CALL_CHECK));
        self.next_check = pause.map(|pause| Instant::now() + pause);
    }
}
