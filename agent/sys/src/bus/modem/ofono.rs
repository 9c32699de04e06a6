//! oFono. It tells of a call or a message only in a signal that carries the number and the text, so those
//! signals are counted and not opened. `GetCalls` gives numbers too, so calls are found by their objects' names.

use std::collections::HashMap;
use std::time::Duration;

use zbus::{OwnedObjectPath, OwnedVariant};

use super::objects::children_of;
use super::{CALL_CHECK, Call, Daemon, Message, ModemEvent, News};
use crate::bus::Service;

#[derive(Default)]
pub struct Ofono {
    calls: usize,
    is_emergency: bool,
    /// Whether the calls that are older than the subscription have been found.
    listed: bool,
}

impl Daemon for Ofono {
    const NAME: &str = "org.ofono";
    const TITLE: &str = "oFono";
    const SIGNALS: &[&str] = &[
        "interface='org.ofono.VoiceCallManager',member='CallAdded'",
        "interface='org.ofono.VoiceCallManager',member='CallRemoved'",
        "interface='org.ofono.MessageManager',member='IncomingMessage'",
        "interface='org.ofono.MessageManager',member='ImmediateMessage'",
        "interface='org.ofono.CellBroadcast',member='IncomingBroadcast'",
        "interface='org.ofono.CellBroadcast',member='EmergencyBroadcast'",
    ];

    fn hear(&mut self, member: &str, signal: &zbus::Message, news: &News) -> zbus::Result<()> {
        let report = |message| _ = news.send(ModemEvent::Arrived(message));
        match member {
            "CallAdded" => self.calls = self.calls.saturating_add(1),
            "CallRemoved" => self.calls = self.calls.saturating_sub(1),
            "IncomingMessage" | "ImmediateMessage" => report(Message::Sms),
            "IncomingBroadcast" => {
                let channel = signal.body().deserialize::<(&str, u16)>().map(|(_, channel)| channel.into());
                report(Message::Broadcast { channel: channel.ok() });
            }
            "EmergencyBroadcast" => report(Message::Broadcast { channel: None }),
            _ => {}
        }
        Ok(())
    }

    async fn check(&mut self, ofono: &Service, _: &News) {
        if let Ok(found) = list(ofono).await {
            *self = found;
        }
    }

    fn time_to_next_check(&self) -> Option<Duration> {
        (self.calls > 0 || !self.listed).then_some(CALL_CHECK)
    }

    fn call(&self) -> Option<Call> {
        (self.calls > 0).then_some(if self.is_emergency { Call::Emergency } else { Call::Ordinary })
    }
}

async fn list(ofono: &Service) -> zbus::Result<Ofono> {
    let reply = ofono.call("/", "org.ofono.Manager", "GetModems", &()).await?;
    let modems: Vec<(OwnedObjectPath, HashMap<String, OwnedVariant>)> = reply.body().deserialize()?;
    let mut found = Ofono { listed: true, ..Ofono::default() };
    for (modem, mut properties) in modems {
        let children = children_of(ofono, &modem).await?;
        let calls = children.iter().filter(|name| name.starts_with("voicecall")).count();
        found.calls += calls;
        // The flag stays set on a modem that was lost in an emergency call.
        found.is_emergency |=
            calls > 0 && matches!(properties.remove("Emergency").map(bool::try_from), Some(Ok(true)));
    }
    Ok(found)
}
