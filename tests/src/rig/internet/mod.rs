//! A network whose servers behave as if they had stayed awake while the device slept.
//!
//! Everything in a guest sleeps with it. So a relay stands between the device and the servers' namespace,
//! and at each resume it works out, by the boot clock, what would have happened meanwhile. It carries
//! IPv4 between `DEVICE[0]` and `PEER[0]`, and needs a machine whose monotonic clock stops.

mod flows;
mod relay;
mod segment;
mod tun;

use std::io::Write;
use std::os::unix::net::UnixStream;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result};

use self::relay::{Message, Relay};
use self::tun::Tun;
use super::peer::{DEVICE, PEER};
use super::{Peer, minutes, seconds, shell};

/// The device's interface, which has its default route.
pub const LINK: &str = "radio0";
/// A silence this long ends a burst of radio use.
pub const BURST_GAP: Duration = seconds(10);

#[derive(Clone)]
pub struct Conditions {
    /// For how long after each resume the link has no carrier. With zero it keeps it.
    pub link_delay: Duration,
    pub round_trip: Duration,
    /// A server drops a TCP client that has been silent for this long, and does not tell it.
    pub timeout: Duration,
    /// The same, for the ports whose servers differ.
    pub timeouts: Vec<(u16, Duration)>,
    /// A dropped client's next segment gets no answer, as behind some NATs, and not a reset.
    pub silent_nat: bool,
}

impl Default for Conditions {
    fn default() -> Self {
        Self {
            link_delay: Duration::ZERO,
            round_trip: Duration::ZERO,
            timeout: minutes(5),
            timeouts: Vec::new(),
            silent_nat: false,
        }
    }
}

/// What the relay has seen. Times are on the boot clock.
#[derive(Clone, Default)]
pub struct Seen {
    /// When each burst of packets on the link began.
    pub bursts: Vec<Duration>,
    /// How many open connections the servers have dropped.
    pub dropped: usize,
}

type Order = Box<dyn FnOnce(&mut Relay) + Send>;

pub struct Internet {
    /// The servers' namespace.
    pub peer: Peer,
    orders: mpsc::Sender<Order>,
    /// A byte on this has the relay look at its orders, and its end stops the relay.
    bell: UnixStream,
    relay: Option<JoinHandle<()>>,
}

impl Internet {
    pub fn connect(conditions: Conditions) -> Result<Self> {
        let peer = Peer::unconnected()?;
        let device = Tun::create(LINK, DEVICE[0])?;
        shell(&format!("ip route add default dev {LINK}"))?;
        let (orders, inbox) = mpsc::channel();
        let (bell, ringing) = UnixStream::pair()?;
        let carrier = std::fs::File::open(format!("/sys/class/net/{LINK}/carrier"))?;
        let relay = peer.inside(|| {
            // The relay repeats segments as they were, and a stale timestamp would have them refused.
            shell("ip link set lo up; echo 0 >/proc/sys/net/ipv4/tcp_timestamps")?;
            let relay = Relay::new(conditions, device, carrier, Tun::create("servers0", PEER[0])?)?;
            Ok(thread::spawn(move || {
                relay.run(&inbox, &ringing).expect("the relay runs until it is stopped")
            }))
        })?;
        let internet = Self { peer, orders, bell, relay: Some(relay) };
        internet.ask(|_| ())?;
        Ok(internet)
    }

    /// Has the server on `port` send something at `at` on the boot clock, without waking the device.
    ///
    /// `send` runs in the servers' namespace, and returns once the server has the message. If the device is
    /// asleep at `at`, it runs at the next resume, and the connections to `port` are as they were at `at`.
    pub fn send_at(
        &self,
        at: Duration,
        port: u16,
        send: impl FnOnce() -> Result<()> + Send + 'static,
    ) -> Result<()> {
        self.ask(move |relay| relay.schedule(Message { at, port, send: Box::new(send) }))
    }

    /// A new delay of the link holds from the next resume.
    pub fn change(&self, change: impl FnOnce(&mut Conditions) + Send + 'static) -> Result<()> {
        self.ask(|relay| change(&mut relay.conditions))
    }

    pub fn seen(&self) -> Result<Seen> {
        self.ask(|relay| relay.seen.clone())
    }

    fn ask<T: Send + 'static>(&self, work: impl FnOnce(&mut Relay) -> T + Send + 'static) -> Result<T> {
        let (sender, answer) = mpsc::channel();
        self.orders.send(Box::new(move |relay| drop(sender.send(work(relay))))).ok().context("no relay")?;
        (&self.bell).write_all(&[0])?;
        Ok(answer.recv()?)
    }
}

impl Drop for Internet {
    fn drop(&mut self) {
        let _ = self.bell.shutdown(std::net::Shutdown::Both);
        let _ = self.relay.take().map(JoinHandle::join);
    }
}
