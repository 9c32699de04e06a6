//! The friend who writes to the device's chat apps.

use std::io::{Read, Write};
use std::net::TcpStream;

use anyhow::{Result, ensure};

use super::peer::PEER;
use super::seconds;

pub const DOMAIN: &str = "lab.example";
pub const PORT: u16 = 5222;

/// Logs in as `friend`, and writes to `account`. Call this in the servers' namespace.
pub fn send(account: &str, text: &str) -> Result<()> {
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
    let mut server = TcpStream::connect((PEER[0], PORT))?;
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
