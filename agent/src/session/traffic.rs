//! The messages on the session bus that matter, and the little that is read from each.

use std::collections::HashMap;

use zbus::message::Type;
use zbus::{Message, ObjectPath, Variant};

use super::players::Status;
use super::powerdevil::POLICY_AGENT;

/// How the names of MPRIS players begin.
pub const PLAYERS: &str = "org.mpris.MediaPlayer2.";
pub const PLAYER_PATH: &str = "/org/mpris/MediaPlayer2";
pub const PLAYER: &str = "org.mpris.MediaPlayer2.Player";
pub const STATUS: &str = "PlaybackStatus";
pub const SESSION_MANAGER: &str = "org.gnome.SessionManager";
pub const PORTAL: &str = "org.freedesktop.portal.Desktop";
/// A flag of an inhibitor, for gnome-session and the portal alike.
pub const INHIBIT_SUSPEND: u32 = 4;

pub type Events = tokio::sync::mpsc::UnboundedReceiver<Event>;

/// Nobody can address a monitor, so a sender that is named here needs no second check.
pub const RULES: &[&str] = &[
    "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',\
     arg0namespace='org.mpris.MediaPlayer2'",
    "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',arg0namespace='org.gnome'",
    // A rule for every change of owner would also take in each short connection to the bus.
    "type='method_call',interface='org.freedesktop.DBus',member='RequestName'",
    "type='signal',path='/org/mpris/MediaPlayer2',interface='org.freedesktop.DBus.Properties',\
     member='PropertiesChanged',arg0='org.mpris.MediaPlayer2.Player'",
    "type='method_call',interface='org.mpris.MediaPlayer2.Player'",
    "type='method_call',interface='org.freedesktop.Notifications',member='Notify'",
    // Only the reply to `Notify` ties a notification's id to its app, and no rule can pick one reply.
    "type='method_return',sender='org.freedesktop.Notifications'",
    "type='signal',sender='org.freedesktop.Notifications',interface='org.freedesktop.Notifications',\
     member='ActionInvoked'",
    "type='signal',sender='org.freedesktop.Notifications',interface='org.freedesktop.Notifications',\
     member='NotificationClosed'",
    // The actions of these arrive as `ActivateAction`.
    "type='method_call',interface='org.gtk.Notifications',member='AddNotification'",
    "type='method_call',interface='org.freedesktop.portal.Notification',member='AddNotification'",
    "type='signal',sender='org.freedesktop.portal.Desktop',\
     interface='org.freedesktop.portal.Notification',member='ActionInvoked'",
    "type='method_call',interface='org.freedesktop.Application'",
    "type='method_call',interface='org.unifiedpush.Connector1',member='Message'",
    "type='method_call',interface='org.unifiedpush.Connector2',member='Message'",
    "type='method_call',interface='org.gnome.SessionManager',member='Inhibit'",
    // What the portal passes on to its backend has been allowed, and is closed if the app leaves the bus.
    "type='method_call',sender='org.freedesktop.portal.Desktop',\
     interface='org.freedesktop.impl.portal.Inhibit',member='Inhibit'",
    "type='method_call',sender='org.freedesktop.portal.Desktop',\
     interface='org.freedesktop.impl.portal.Request',member='Close'",
    "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',\
     arg0='org.freedesktop.portal.Desktop'",
    "type='signal',sender='org.gnome.SessionManager',member='InhibitorAdded'",
    "type='signal',sender='org.gnome.SessionManager',member='InhibitorRemoved'",
    "type='signal',sender='org.freedesktop.DBus',member='NameOwnerChanged',\
     arg0='org.kde.Solid.PowerManagement'",
    "type='method_call',interface='org.kde.Solid.PowerManagement.PolicyAgent',member='AddInhibition'",
    "type='method_call',interface='org.freedesktop.PowerManagement.Inhibit',member='Inhibit'",
    "type='method_call',interface='org.freedesktop.ScreenSaver',member='Inhibit'",
    "type='signal',sender='org.kde.Solid.PowerManagement',member='InhibitionsChanged'",
    "type='signal',interface='ca.desrt.dconf.Writer',member='Notify',arg0path='/org/gnome/clocks/'",
];

/// Peers go by their names on the bus.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    NameRequested(String),
    Owner {
        name: String,
        owner: Option<String>,
    },
    /// With no status, the player has only said that it changed.
    Playback {
        player: String,
        status: Option<Status>,
    },
    AskedToPlay {
        player: String,
    },
    /// A notification. `serial` is that of a call whose reply will number it.
    Posted {
        by: String,
        serial: Option<u32>,
        is_urgent: bool,
    },
    Numbered {
        to: String,
        serial: u32,
        id: u32,
    },
    Action {
        id: u32,
        key: String,
    },
    Closed {
        id: u32,
        by_user: bool,
    },
    PortalAction {
        to: String,
    },
    Activation {
        by: String,
        to: String,
    },
    Push {
        by: String,
        to: String,
    },
    /// A request that may stop the desktop's automatic suspend.
    Inhibit {
        by: String,
        reason: String,
        /// The path of the portal's request, if that is about suspend.
        handle: Option<String>,
    },
    PortalClosed {
        handle: String,
    },
    InhibitorsChanged,
    ClockSettingsChanged,
}

impl Event {
    /// `message` must have passed [`RULES`].
    pub fn of(message: &Message) -> Option<Self> {
        let (header, body) = (message.header(), message.body());
        let by = header.sender()?.to_string();
        let to = header.destination().map(ToString::to_string);
        if message.message_type() == Type::MethodReturn {
            let (serial, id) = (header.reply_serial()?.get(), body.deserialize().ok()?);
            return Some(Self::Numbered { to: to?, serial, id });
        }
        Some(match (header.interface()?.as_str(), header.member()?.as_str()) {
            ("org.freedesktop.DBus", "NameOwnerChanged") => {
                let (name, _, owner): (String, &str, String) = body.deserialize().ok()?;
                Self::Owner { name, owner: (!owner.is_empty()).then_some(owner) }
            }
            ("org.freedesktop.DBus", "RequestName") => {
                Self::NameRequested(body.deserialize::<(String, u32)>().ok()?.0)
            }
            (_, "PropertiesChanged") => {
                let (_, changed, invalidated): (&str, HashMap<&str, Variant>, Vec<&str>) =
                    body.deserialize().ok()?;
                let status = changed.get(STATUS).and_then(Status::of);
                (status.is_some() || invalidated.contains(&STATUS))
                    .then_some(Self::Playback { player: by, status })?
            }
            (PLAYER, "Play" | "PlayPause" | "Next" | "Previous" | "OpenUri") => {
                Self::AskedToPlay { player: to? }
            }
            ("org.freedesktop.Notifications", "Notify") => {
                let serial = Some(header.primary().serial_num().get());
                let arguments = body.deserialize::<(&str, u32, &str, &str, &str, Vec<&str>, Hints, i32)>();
                Self::Posted { by, serial, is_urgent: arguments.is_ok_and(|all| is_urgent(&all.6)) }
            }
            ("org.gtk.Notifications", "AddNotification") => {
                let is_urgent = body.deserialize::<(&str, &str, Hints)>().is_ok_and(|all| is_urgent(&all.2));
                Self::Posted { by, serial: None, is_urgent }
            }
            ("org.freedesktop.portal.Notification", "AddNotification") => {
                let is_urgent = body.deserialize::<(&str, Hints)>().is_ok_and(|all| is_urgent(&all.1));
                Self::Posted { by, serial: None, is_urgent }
            }
            ("org.freedesktop.Notifications", "ActionInvoked") => {
                let (id, key) = body.deserialize().ok()?;
                Self::Action { id, key }
            }
            ("org.freedesktop.Notifications", "NotificationClosed") => {
                const DISMISSED: u32 = 2;
                let (id, reason): (u32, u32) = body.deserialize().ok()?;
                Self::Closed { id, by_user: reason == DISMISSED }
            }
            ("org.freedesktop.portal.Notification", "ActionInvoked") => Self::PortalAction { to: to? },
            ("org.freedesktop.Application", "Activate" | "Open" | "ActivateAction") => {
                Self::Activation { by, to: to? }
            }
            ("org.unifiedpush.Connector1" | "org.unifiedpush.Connector2", "Message") => {
                Self::Push { by, to: to? }
            }
            (SESSION_MANAGER, "Inhibit") => {
                let (_, _, reason, flags): (&str, u32, String, u32) = body.deserialize().ok()?;
                (flags & INHIBIT_SUSPEND != 0).then_some(Self::Inhibit { by, reason, handle: None })?
            }
            ("org.freedesktop.impl.portal.Inhibit", "Inhibit") => {
                let (handle, _, _, flags, options): (ObjectPath, &str, &str, u32, HashMap<&str, Variant>) =
                    body.deserialize().ok()?;
                // It ends in the app's unique name and a token.
                let by = format!(":{}", handle.as_str().rsplit('/').nth(1)?.replace('_', "."));
                let reason = options.get("reason").and_then(|reason| <&str>::try_from(reason).ok());
                let handle = (flags & INHIBIT_SUSPEND != 0).then(|| handle.to_string());
                Self::Inhibit { by, reason: reason.unwrap_or_default().into(), handle }
            }
            (POLICY_AGENT, "AddInhibition") => {
                Self::Inhibit { by, reason: body.deserialize::<(u32, &str, String)>().ok()?.2, handle: None }
            }
            ("org.freedesktop.PowerManagement.Inhibit" | "org.freedesktop.ScreenSaver", "Inhibit") => {
                Self::Inhibit { by, reason: body.deserialize::<(&str, String)>().ok()?.1, handle: None }
            }
            ("org.freedesktop.impl.portal.Request", "Close") => {
                Self::PortalClosed { handle: header.path()?.to_string() }
            }
            (SESSION_MANAGER, "InhibitorAdded" | "InhibitorRemoved")
            | (POLICY_AGENT, "InhibitionsChanged") => Self::InhibitorsChanged,
            ("ca.desrt.dconf.Writer", "Notify") => Self::ClockSettingsChanged,
            _ => return None,
        })
    }
}

type Hints<'a> = HashMap<&'a str, Variant<'a>>;

fn is_urgent(hints: &Hints) -> bool {
    const CRITICAL: u8 = 2;
    hints.get("urgency") == Some(&CRITICAL.into()) || hints.get("priority") == Some(&"urgent".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn change() -> zbus::message::Builder<'static> {
        Message::signal(PLAYER_PATH, "org.freedesktop.DBus.Properties", "PropertiesChanged").sender(":1.7")
    }

    fn read(changed: &[(&str, Variant)], invalidated: &[&str]) -> zbus::Result<Option<Event>> {
        let changed: HashMap<_, _> = changed.iter().map(|(name, value)| (*name, value)).collect();
        Ok(Event::of(&change().build(&(PLAYER, changed, invalidated))?))
    }

    #[test]
    fn only_a_change_of_status_is_news() -> zbus::Result<()> {
        let playback = |status| Some(Event::Playback { player: ":1.7".into(), status });
        assert_eq!(read(&[(STATUS, "Paused".into())], &[])?, playback(Some(Status::Paused)));
        assert_eq!(read(&[], &[STATUS])?, playback(None));
        assert_eq!(read(&[("Volume", 0.5.into())], &["Metadata"])?, None);
        Ok(())
    }

    #[test]
    fn a_critical_notification_is_urgent() -> zbus::Result<()> {
        for urgency in [1_u8, 2] {
            let call = Message::method_call("/", "Notify").interface("org.freedesktop.Notifications");
            let hints = Hints::from([("urgency", urgency.into())]);
            let call = call.sender(":1.7").build(&("", 0_u32, "", "", "", vec![""], hints, -1))?;
            assert_eq!(matches!(Event::of(&call), Some(Event::Posted { is_urgent: true, .. })), urgency == 2);
        }
        Ok(())
    }

    #[test]
    fn malformed_messages_are_passed_over() -> zbus::Result<()> {
        assert_eq!(read(&[(STATUS, 7_u32.into())], &[])?, None);
        assert_eq!(Event::of(&change().build(&PLAYER)?), None);
        let push = Message::method_call("/", "Message").interface("org.unifiedpush.Connector2");
        assert_eq!(Event::of(&push.sender(":1.7").build(&())?), None, "it is addressed to nobody");
        Ok(())
    }
}
