//! Calls, incoming messages and cell broadcasts, from ModemManager and oFono.

mod calls;
mod manager;
mod messages;
mod objects;
mod ofono;
mod returns;

use std::collections::BTreeMap;
use std::time::Duration;

use manager::ModemManager;
pub use manager::NAME as MODEM_MANAGER;
pub use messages::Message;
pub use objects::{modems as modem_paths, unless_gone};
use ofono::Ofono;
pub use returns::ModemReturns;
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::{Instant, sleep_until, timeout};
use tracing::{debug, warn};

use super::worker::{self, Worker};
use super::{Bus, Retry, Service, Signal};
use crate::kernel::readiness::if_present;

/// Nothing that is followed tells of a modem that is unplugged in a call, or of a daemon that hangs.
const CALL_CHECK: Duration = Duration::from_secs(10);
const ANSWER_LIMIT: Duration = Duration::from_secs(20);

/// Of several calls, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Call {
    Ordinary,
    Emergency,
}

enum ModemEvent {
    /// With the name of the daemon that has it.
    Call(&'static str, Option<Call>),
    Arrived(Message),
}

type News = UnboundedSender<ModemEvent>;

/// What is known of one run of a daemon that drives modems.
trait Daemon: Default + Send {
    const NAME: &str;
    /// For the log.
    const TITLE: &str;
    const SIGNALS: &[&str];

    /// A signal counts at once. The details are asked for afterwards, in [`Self::check`].
    fn hear(&mut self, member: &str, signal: &zbus::Message, news: &News) -> zbus::Result<()>;
    /// Cancel-safe.
    fn check(&mut self, service: &Service, news: &News) -> impl Future<Output = ()> + Send;
    /// `None` if there is nothing to ask until the next signal.
    fn time_to_next_check(&self) -> Option<Duration>;
    fn call(&self) -> Option<Call>;
}

pub struct Modems {
    news: Option<Worker<ModemEvent>>,
    calls: BTreeMap<&'static str, Option<Call>>,
    arrived: Vec<Message>,
}

impl Modems {
    pub fn start() -> Self {
        let both = |news| async move {
            tokio::join!(run::<ModemManager>(&news), run::<Ofono>(&news));
        };
        Self { news: Worker::on_bus(both), calls: BTreeMap::new(), arrived: Vec::new() }
    }

    /// Cancel-safe.
    pub async fn changed(&mut self) {
        let before = self.call();
        while self.call() == before {
            match worker::next_of(&mut self.news).await {
                ModemEvent::Call(daemon, call) => _ = self.calls.insert(daemon, call),
                ModemEvent::Arrived(message) => return self.arrived.push(message),
            }
        }
    }

    pub fn call(&self) -> Option<Call> {
        self.calls.values().copied().max().flatten()
    }

    pub fn take_messages(&mut self) -> Vec<Message> {
        std::mem::take(&mut self.arrived)
    }
}

async fn run<D: Daemon>(news: &News) {
    let mut retry = Retry::default();
    loop {
        match follow::<D>(news).await {
            Ok(()) => retry = Retry::default(),
            Err(error) => debug!("no system bus for {}: {error:#}", D::TITLE),
        }
        let _ = news.send(ModemEvent::Call(D::NAME, None));
        retry.wait().await;
    }
}

/// Returns when the bus has gone.
async fn follow<D: Daemon>(news: &News) -> anyhow::Result<()> {
    let mut bus = Bus::connect_urgent().await?;
    bus.follow(D::NAME, D::SIGNALS).await?;
    let mut running = bus.service(D::NAME).map(Running::<D>::new);
    loop {
        let _ = news.send(ModemEvent::Call(D::NAME, running.as_ref().and_then(Running::call)));
        tokio::select! {
            biased;
            signal = bus.next() => match signal {
                None => return Ok(()),
                Some(Signal::OwnerChanged) => running = bus.service(D::NAME).map(Running::new),
                Some(Signal::Sent { member, message }) => {
                    running.iter_mut().for_each(|running| running.hear(&member, &message, news));
                }
            },
            () = if_present(running.as_mut().map(|running| running.check_when_due(news))) => {}
        }
    }
}

struct Running<D> {
    service: Service,
    daemon: D,
    next_check: Option<Instant>,
    hangs: bool,
}

impl<D: Daemon> Running<D> {
    fn new(service: Service) -> Self {
        Self { service, daemon: D::default(), next_check: Some(Instant::now()), hangs: false }
    }

    fn call(&self) -> Option<Call> {
        self.daemon.call().filter(|_| !self.hangs)
    }

    fn hear(&mut self, member: &str, signal: &zbus::Message, news: &News) {
        if self.daemon.hear(member, signal, news).is_ok() {
            self.hangs = false;
            self.next_check = Some(Instant::now());
        }
    }

    /// Cancel-safe.
    async fn check_when_due(&mut self, news: &News) {
        if_present(self.next_check.map(sleep_until)).await;
        let hangs = timeout(ANSWER_LIMIT, self.daemon.check(&self.service, news)).await.is_err();
        if hangs && self.call().is_some() {
            warn!("{} does not answer, so its call does not keep the device awake; restart it", D::TITLE);
        }
        self.hangs = hangs;
        let pause = self.daemon.time_to_next_check().or(hangs.then_some(CALL_CHECK));
        self.next_check = pause.map(|pause| Instant::now() + pause);
    }
}
