//! Debian's servers and clients, as the units in `tests/guest/messaging` run them.

use std::fs::{self, OpenOptions};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::path::PathBuf;

use anyhow::{Result, ensure};

use super::record::Client;
use crate::rig::peer::PEER;
use crate::rig::{Peer, seconds, shell, within};

const STATE: &str = "/run/lab";
const DOMAIN: &str = "lab.example";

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
            Self::Xmpp | Self::SlowXmpp => 5222,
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
            Self::Xmpp | Self::SlowXmpp => chat(self.name(), text),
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

/// Logs in as `friend`, and writes to `account`.
fn chat(account: &str, text: &str) -> Result<()> {
    /// "\0friend\0lab" in Base64.
    const LOGIN: &str = "AGZyaWVuZABsYWI=";
    let open = format!(
        "<stream:stream to='{DOMAIN}' version='1.0' xmlns='jabber:client' \
         xmlns:stream='http://etherx.jabber.org/streams'>"
    );
    let steps = [
        (open.clone(), "</stream:features>"),
        (
            format!("<auth xmlns='urn:ietf:params:xml:ns:xmpp-sasl' mechanism='PLAIN'>{LOGIN}</auth>"),
            "<success",
        ),
        (open, "</stream:features>"),
        ("<iq type='set' id='1'><bind xmlns='urn:ietf:params:xml:ns:xmpp-bind'/></iq>".to_owned(), "</iq>"),
        (
            format!(
                "<message type='chat' id='{text}' to='{account}@{DOMAIN}'><body>{text}</body></message></stream:stream>"
            ),
            "</stream:stream>",
        ),
    ];
    let mut server = TcpStream::connect((PEER[0], Client::Xmpp.port()))?;
    server.set_read_timeout(Some(seconds(10)))?;
    for (request, awaited) in steps {
        server.write_all(request.as_bytes())?;
        let (mut answer, mut part) = (String::new(), [0; 4096]);
        while !answer.contains(awaited) {
            let size = server.read(&mut part)?;
            ensure!(size > 0, "the XMPP server hung up after {request}: {answer}");
            answer += &String::from_utf8_lossy(&part[..size]);
        }
    }
    Ok(())
}
