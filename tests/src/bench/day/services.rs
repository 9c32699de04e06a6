//! Debian's servers and clients, as the units in `tests/guest/messaging` run them.

use std::fs::{self, OpenOptions};
use std::io::Write;
use std::net::TcpStream;
use std::path::PathBuf;

use anyhow::Result;

use super::record::Client;
use crate::rig::peer::PEER;
use crate::rig::xmpp::{self, DOMAIN};
use crate::rig::{Peer, seconds, shell, within};

const STATE: &str = "/run/lab";

impl Client {
    /// Of its unit, its user and its home.
    fn name(self) -> &'static str {
        match self {
            Self::Mqtt => "mqtt",
            Self::Imap => "imap",
            Self::Xmpp => "xmpp",
            Self::SlowXmpp => "xmpp30",
            Self::Feed => "feed",
        }
    }

    pub fn unit(self) -> String {
        format!("lab-{}.service", self.name())
    }

    /// Its server's.
    pub fn port(self) -> u16 {
        match self {
            Self::Mqtt => 1883,
            Self::Imap => 143,
            Self::Xmpp | Self::SlowXmpp => xmpp::PORT,
            Self::Feed => 80,
        }
    }

    /// The directory in whose files it writes out what it gets.
    pub fn output(self) -> PathBuf {
        let name = self.name();
        let home = PathBuf::from(STATE).join(name);
        match self {
            Self::Xmpp | Self::SlowXmpp => {
                home.join(format!(".local/share/profanity/chatlogs/{name}_at_{DOMAIN}/friend_at_{DOMAIN}"))
            }
            _ => home,
        }
    }

    /// Gives its server a message for it. Call this in the servers' namespace.
    pub fn post(self, text: &str) -> Result<()> {
        match self {
            Self::Mqtt => {
                shell(&format!("exec mosquitto_pub -h {} -t chat --qos 1 -m {text}", PEER[0])).map(drop)
            }
            Self::Imap => {
                let [written, delivered] =
                    ["tmp", "new"].map(|place| format!("{STATE}/mailbox/{place}/{text}"));
                fs::write(&written, format!("From: friend@{DOMAIN}\nTo: me@{DOMAIN}\n\n{text}\n"))?;
                Ok(fs::rename(written, delivered)?)
            }
            Self::Xmpp | Self::SlowXmpp => xmpp::send(self.name(), text),
            Self::Feed => {
                let mut feed =
                    OpenOptions::new().create(true).append(true).open(format!("{STATE}/www/feed"))?;
                Ok(writeln!(feed, "{text}")?)
            }
        }
    }
}

pub fn start_servers(peer: &Peer) -> Result<()> {
    shell(&format!(
        "/etc/lab/prepare; ln -s {} {STATE}/network
         systemctl start lab-mosquitto lab-dovecot lab-prosody lab-httpd",
        peer.namespace_path()
    ))?;
    peer.inside(|| {
        let listens = |client: Client| TcpStream::connect((PEER[0], client.port())).is_ok();
        within(seconds(20), "the servers listen", || Ok(Client::PROMPT.into_iter().all(listens))).map(drop)
    })
}

pub fn start_clients(clients: &[Client]) -> Result<()> {
    let units: Vec<_> = clients.iter().map(|client| client.unit()).collect();
    shell(&format!("systemctl start --no-block lab-feed.timer {}", units.join(" "))).map(drop)
}

pub fn print_logs() {
    let logs =
        shell(&format!("tail -n 20 {STATE}/logs/* {STATE}/xmpp/.local/share/profanity/logs/* || true"));
    eprintln!("{}", logs.unwrap_or_default());
}
