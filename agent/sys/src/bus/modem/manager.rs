//! ModemManager. Its `PropertiesChanged` signals and its list of objects carry numbers and texts, so neither is used.

use std::time::Duration;

use zbus::OwnedObjectPath;

use super::calls::Calls;
use super::messages::Inbox;
use super::{CALL_CHECK, Call, Daemon, Message, ModemEvent, News};
use crate::bus::Service;

pub const NAME: &str = "org.freedesktop.ModemManager1";
const BROADCASTS: &str = "org.freedesktop.ModemManager1.Modem.CellBroadcast";
const BROADCAST: &str = "org.freedesktop.ModemManager1.Cbm";

/// The signal for a message's last part carries its text.
const PART_CHECK: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct ModemManager {
    calls: Calls,
    inbox: Inbox,
    /// Those whose channel has yet to be read.
    broadcasts: Vec<OwnedObjectPath>,
}

impl Daemon for ModemManager {
    const NAME: &str = NAME;
    const TITLE: &str = "ModemManager";
    const SIGNALS: &[&str] = &[
        "interface='org.freedesktop.ModemManager1.Modem.Voice',member='CallAdded'",
        "interface='org.freedesktop.ModemManager1.Modem.Voice',member='CallDeleted'",
        "interface='org.freedesktop.ModemManager1.Call',member='StateChanged'",
        "interface='org.freedesktop.ModemManager1.Modem.Messaging',member='Added'",
        "interface='org.freedesktop.ModemManager1.Modem.CellBroadcast',member='Added'",
    ];

    fn hear(&mut self, member: &str, signal: &zbus::Message, news: &News) -> zbus::Result<()> {
        let (header, body) = (signal.header(), signal.body());
        match member {
            "CallAdded" => self.calls.add(&body.deserialize::<OwnedObjectPath>()?),
            "CallDeleted" => self.calls.remove(&body.deserialize::<OwnedObjectPath>()?),
            "StateChanged" => {
                let (_, state, _): (i32, i32, u32) = body.deserialize()?;
                header.path().into_iter().for_each(|call| self.calls.set_state(call, state));
            }
            "Added" if header.interface().is_some_and(|name| name.as_str() == BROADCASTS) => {
                self.broadcasts.push(body.deserialize()?);
            }
            "Added" => {
                let (message, is_incoming): (OwnedObjectPath, bool) = body.deserialize()?;
                if is_incoming {
                    let _ = news.send(ModemEvent::Arrived(Message::Sms));
                    self.inbox.add(&message);
                }
            }
            _ => {}
        }
        Ok(())
    }

    async fn check(&mut self, manager: &Service, news: &News) {
        let report = |message| _ = news.send(ModemEvent::Arrived(message));
        while let Some(broadcast) = self.broadcasts.last() {
            let channel = manager.get(broadcast, BROADCAST, "Channel").await.and_then(u32::try_from);
            report(Message::Broadcast { channel: channel.ok() });
            self.broadcasts.pop();
        }
        self.calls.check(manager).await;
        self.inbox.check(manager, report).await;
    }

    fn time_to_next_check(&self) -> Option<Duration> {
        (self.inbox.awaits_parts().then_some(PART_CHECK))
            .or(self.calls.need_another_check().then_some(CALL_CHECK))
    }

    fn call(&self) -> Option<Call> {
        self.calls.any().then(|| if self.calls.any_emergency() { Call::Emergency } else { Call::Ordinary })
    }
}
