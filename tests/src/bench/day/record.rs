//! What is asked of a day, and what it comes to. xtask, which makes the tables, has this file too.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Plan {
    pub manager: Manager,
    pub network: Network,
    pub clients: Vec<Client>,
    /// The day begins in a pocket, where the device is never still,
    pub pocket: Duration,
    /// and ends on a table.
    pub table: Duration,
}

/// What looks after the device's sleep.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Manager {
    NeverSuspends,
    NeverWakes,
    /// A model of sleepwalk: it stays up for 30 s after each sleep.
    Script {
        sleep: Duration,
    },
    Dozed {
        profile: String,
        reach: Option<Duration>,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Network {
    /// The link is up at a resume, and a client that was dropped gets a reset.
    Ordinary,
    /// The link takes 40 s after each resume.
    SlowLink,
    /// A client that was dropped gets no answer.
    SilentNat,
    /// The IMAP and XMPP servers wait 30 min for a silent client, and not 5.
    PatientServers,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Client {
    Mqtt,
    Imap,
    Xmpp,
    Feed,
    /// The same as `Xmpp`, but it keeps its default of 30 s before it connects again.
    SlowXmpp,
}

impl Client {
    /// Those that act within seconds of learning that a connection has gone.
    pub const PROMPT: [Self; 4] = [Self::Mqtt, Self::Imap, Self::Xmpp, Self::Feed];

    pub fn program(self) -> &'static str {
        match self {
            Self::Mqtt => "mosquitto_sub",
            Self::Imap => "fetchmail",
            Self::Xmpp => "profanity",
            Self::Feed => "curl on a timer",
            Self::SlowXmpp => "profanity, 30 s wait",
        }
    }
}

/// Times count from the start of the day.
#[derive(Debug, Serialize, Deserialize)]
pub struct Day {
    pub plan: Plan,
    /// From the kernel's trace. The last may be ended by the end of the day.
    pub sleeps: Vec<(Duration, Duration)>,
    /// When each burst of radio use began.
    pub bursts: Vec<Duration>,
    pub messages: Vec<Message>,
}

#[derive(Debug, Serialize, Deserialize)]
pub struct Message {
    pub client: Client,
    pub sent: Duration,
    /// Until the client had written it out. `None` if it had not, even some minutes after the day.
    pub delay: Option<Duration>,
}

impl Day {
    pub fn length(&self) -> Duration {
        self.plan.pocket + self.plan.table
    }

    pub fn awake_between(&self, start: Duration, end: Duration) -> Duration {
        let asleep = self.sleeps.iter().map(|&(from, to)| to.min(end).saturating_sub(from.max(start)));
        (end - start).saturating_sub(asleep.sum())
    }
}
