//! The helper's own notifications, and what their buttons do.

use std::collections::HashMap;

use anyhow::Result;
use dozed_sys::bus::next_message;
use zbus::message::Flags;
use zbus::{Connection, Message, Variant};

use super::bus::Caller;
use super::warn;
use crate::protocol::{BUS_NAME, BUS_OBJECT, Chosen};

const NAME: &str = "org.freedesktop.Notifications";
const PATH: &str = "/org/freedesktop/Notifications";
/// It stays until it is dismissed.
const NO_TIMEOUT: i32 = 0;

pub struct Notice<'a> {
    pub icon: &'a str,
    pub title: &'a str,
    /// It is shown as it is, whatever markup it may seem to hold.
    pub body: &'a str,
    /// Each with its key and its label.
    pub buttons: &'a [[&'a str; 2]],
}

impl Notice<'_> {
    /// Gives its id.
    pub async fn post(&self, bus: &Caller) -> Option<u32> {
        let server = bus.peer(NAME);
        let abilities: Vec<String> =
            server.call(PATH, NAME, "GetCapabilities", &()).await.ok()?.body().deserialize().ok()?;
        let body = match abilities.iter().any(|ability| ability == "body-markup") {
            true => quick_xml::escape::partial_escape(self.body),
            false => self.body.into(),
        };
        let (actions, no_hints) = (self.buttons.concat(), HashMap::<&str, Variant>::new());
        let notification = ("dozed", 0_u32, self.icon, self.title, &*body, actions, no_hints, NO_TIMEOUT);
        server.call(PATH, NAME, "Notify", &notification).await.ok()?.body().deserialize().ok()
    }
}

pub async fn close(bus: &Caller, id: u32) {
    let _ = bus.peer(NAME).call(PATH, NAME, "CloseNotification", &id).await;
}

/// Makes the user's choices as any other program would, so that polkit has its say. A failure is shown.
pub async fn choose(bus: &Caller, app: &str, choices: &[Chosen]) {
    for &choice in choices {
        if let Err(error) = call_choose(app, choice).await {
            let (title, body) = ("Your choice was not saved", format!("{error:#}"));
            warn(&format!("cannot make {app} {choice}: {body}"));
            Notice { icon: "dialog-error-symbolic", title, body: &body, buttons: &[] }.post(bus).await;
            return;
        }
    }
}

async fn call_choose(app: &str, choice: Chosen) -> Result<()> {
    let system = Connection::system().await?;
    let mut replies = zbus::MessageStream::from(&system);
    let call = Message::method_call(BUS_OBJECT, "Choose").destination(BUS_NAME).interface(BUS_NAME);
    let call =
        call.with_flags(Flags::ALLOW_INTERACTIVE_AUTH).build(&(format!("app:{app}"), choice.to_string()))?;
    system.send(&call).await?;
    loop {
        let reply = next_message(&mut replies).await.ok_or(zbus::Error::InvalidReply)?;
        if reply.header().reply_serial() == Some(call.primary_header().serial_num()) {
            anyhow::ensure!(reply.header().error_name().is_none(), reply.body().deserialize::<String>()?);
            return Ok(());
        }
    }
}
