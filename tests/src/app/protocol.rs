//! What a test tells an app, and what the app says.

use std::net::SocketAddr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::locks::LockKind;
use super::services::Service;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Transport {
    Tcp,
    /// The app listens and the peer connects.
    TcpListener,
    Udp,
    ConnectedUdp,
    Icmp,
    Raw,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum AlarmKind {
    Timerfd,
    Nanosleep,
    PosixTimer,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Clock {
    Realtime,
    Boottime,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Alarm {
    pub kind: AlarmKind,
    pub clock: Clock,
    pub first: Duration,
    /// Zero for a one-shot.
    pub period: Duration,
    /// Where to send a datagram each time it fires.
    pub report_to: Option<SocketAddr>,
}

/// Sockets, alarms and blockers go by ids that the test chooses.
#[derive(Debug, Serialize, Deserialize)]
pub enum Command {
    /// Answers once the app runs under its UID.
    Hello,
    /// A socket on the port of `peer`, which is also its id.
    Open {
        transport: Transport,
        peer: SocketAddr,
    },
    Accept {
        port: u16,
    },
    Send {
        port: u16,
        text: String,
    },
    /// Answers with all that has arrived.
    Receive {
        port: u16,
    },
    /// Takes on another UID, keeping its sockets.
    Become {
        uid: u32,
    },
    Arm {
        id: u32,
        alarm: Alarm,
    },
    /// Sets a timerfd anew. Zero disarms it.
    Rearm {
        id: u32,
        first: Duration,
    },
    RearmAt {
        id: u32,
        due: Duration,
    },
    Close {
        id: u32,
    },
    /// Passes a timerfd to a new process, and closes it here.
    Bequeath {
        id: u32,
    },
    /// Registers a descriptor that is ready, with `EPOLLWAKEUP`.
    BlockSuspend {
        id: u32,
    },
    /// Writes to `/sys/power/wake_lock`: a name, and perhaps nanoseconds.
    Lock {
        text: String,
    },
    Unlock {
        name: String,
    },
    /// Reports under `id` from now on, on an ordinary timer.
    Tick {
        id: u32,
        period: Duration,
    },
    /// Gives up its capabilities.
    DropRights,
    Unblock {
        id: u32,
    },
    /// Types into a shell on a terminal of its own.
    Type {
        line: String,
    },
    Take(LockKind),
    LetGo,
    Pause(Duration),
    Echo,
    /// Under the number 0.
    Provide(Service),
    /// These use what the app has as its standard error.
    ServeFuse,
    ReadChannel {
        length: usize,
    },
    WriteChannel,
    Exit,
    EndMainThread,
    /// The first joins the session bus, where the app then answers every call.
    OnBus(OnBus),
}

/// Peers go by their names on the bus. Only `Own` and `Notify` wait for a reply.
#[derive(Debug, Serialize, Deserialize)]
pub enum OnBus {
    Own {
        name: String,
    },
    /// Has and announces this MPRIS status.
    Playback {
        status: String,
    },
    /// Answers with the notification's id.
    Notify,
    NotifyThroughGtk {
        id: String,
    },
    NotifyThroughPortal,
    InvokeAction {
        id: u32,
    },
    InvokePortalAction {
        to: String,
    },
    /// Calls a method of `org.freedesktop.Application`.
    Activate {
        to: String,
        method: String,
    },
    /// Sends a message to a UnifiedPush connector.
    Push {
        to: String,
        version: u8,
    },
    /// From now on, reads from this address at each call of a method `Message`.
    FetchOnMessage {
        from: SocketAddr,
    },
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Firing {
    pub id: u32,
    /// On `CLOCK_BOOTTIME`.
    pub at: Duration,
    /// The expiries that the app was told of at once.
    pub count: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub enum Message {
    /// Text, or an errno.
    Answer(Result<String, i32>),
    Fired(Firing),
}
