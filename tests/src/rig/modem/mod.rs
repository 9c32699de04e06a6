//! A stand-in for ModemManager with two modems, on the real system bus. Only the second has a voice
//! and a satellite receiver.

mod at;
pub mod ofono;

use std::collections::{BTreeMap, HashMap};
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use futures_core::Stream;
use serde::Serialize;
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use zbus::connection::Builder;
use zbus::message::Type;
use zbus::{Connection, DynamicType, Message, MessageStream, ObjectPath, Variant};

use super::{now, seconds, shell};

const NAME: &str = "org.freedesktop.ModemManager1";
const ROOT: &str = "/org/freedesktop/ModemManager1";
const MODEM: &str = "/org/freedesktop/ModemManager1/Modem/1";
/// An `MMModemState`.
const REGISTERED: i32 = 8;
/// Bits of `MMModemLocationSource`.
pub const CELL_ID: u32 = 1;
pub const GPS_NMEA: u32 = 4;
pub const GPS_UNMANAGED: u32 = 16;

/// What was last asked of the Location interface.
#[derive(Clone, Copy, Debug, Default)]
pub struct Location {
    pub sources: u32,
    pub signals: bool,
    pub set_at: Duration,
}

/// `MMCallState`.
#[derive(Clone, Copy, Debug)]
pub enum CallState {
    Unknown,
    Dialling,
    RingingOut,
    RingingIn,
    Active,
    Held,
    Waiting,
    Terminated,
}

#[derive(Default)]
struct Objects {
    calls: BTreeMap<String, CallState>,
    /// The data of each message, once it is whole.
    messages: BTreeMap<String, Option<Vec<u8>>>,
    /// The channel of each cell broadcast.
    broadcasts: BTreeMap<String, u32>,
    is_emergency_only: bool,
    location: Location,
    hangs: bool,
    is_probing: bool,
    /// Questions whose true answers hold a number or a text.
    indiscretions: Vec<String>,
}

pub struct ModemManager {
    connection: Connection,
    runtime: Handle,
    objects: Arc<Mutex<Objects>>,
    _running: oneshot::Sender<()>,
}

impl ModemManager {
    pub fn start() -> Result<Self> {
        let rules = format!(r#"<allow own="{NAME}"/><allow send_destination="{NAME}"/>"#);
        shell(&format!(
            r#"mkdir -p /etc/dbus-1/system.d
               echo '<busconfig><policy user="root">{rules}</policy></busconfig>' >/etc/dbus-1/system.d/lab-modem.conf
               busctl call org.freedesktop.DBus / org.freedesktop.DBus ReloadConfig"#
        ))?;
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let objects = Arc::<Mutex<Objects>>::default();
        let connection = runtime.block_on(async {
            let socket = std::os::unix::net::UnixStream::connect("/run/dbus/system_bus_socket")?;
            let connection = Builder::unix_stream(socket).build().await?;
            tokio::spawn(serve(MessageStream::from(&connection), connection.clone(), Arc::clone(&objects)));
            connection.request_name(NAME).await?;
            anyhow::Ok(connection)
        })?;
        let (handle, (_running, stopped)) = (runtime.handle().clone(), oneshot::channel());
        std::thread::spawn(move || runtime.block_on(stopped));
        Ok(Self { connection, runtime: handle, objects, _running })
    }

    pub fn add_call(&self, number: u8, state: CallState) -> Result<()> {
        let path = format!("{ROOT}/Call/{number}");
        self.objects.lock().unwrap().calls.insert(path.clone(), state);
        self.emit(MODEM, "Modem.Voice", "CallAdded", &ObjectPath::try_from(path)?)
    }

    pub fn change_call(&self, number: u8, state: CallState) -> Result<()> {
        let path = format!("{ROOT}/Call/{number}");
        let old =
            self.objects.lock().unwrap().calls.insert(path.clone(), state).unwrap_or(CallState::Unknown);
        self.emit(&path, "Call", "StateChanged", &(old as i32, state as i32, 0_u32))
    }

    /// Its calls go with it, and no signal of theirs says so.
    pub fn unplug(&self) {
        self.objects.lock().unwrap().calls.clear();
    }

    /// `data` is empty for a text, and `None` while parts are missing.
    pub fn add_message(&self, number: u8, is_incoming: bool, data: Option<&[u8]>) -> Result<()> {
        let path = format!("{ROOT}/SMS/{number}");
        self.objects.lock().unwrap().messages.insert(path.clone(), data.map(<[u8]>::to_vec));
        self.emit(MODEM, "Modem.Messaging", "Added", &(ObjectPath::try_from(path)?, is_incoming))
    }

    pub fn complete_message(&self, number: u8, data: &[u8]) {
        self.objects.lock().unwrap().messages.insert(format!("{ROOT}/SMS/{number}"), Some(data.to_vec()));
    }

    pub fn add_broadcast(&self, channel: u32) -> Result<()> {
        let path = format!("{ROOT}/CBM/{channel}");
        self.objects.lock().unwrap().broadcasts.insert(path.clone(), channel);
        self.emit(MODEM, "Modem.CellBroadcast", "Added", &ObjectPath::try_from(path)?)
    }

    /// As it is while the modem is not registered.
    pub fn set_emergency_only(&self, is_emergency_only: bool) {
        self.objects.lock().unwrap().is_emergency_only = is_emergency_only;
    }

    pub fn location(&self) -> Location {
        self.objects.lock().unwrap().location
    }

    /// As `mmcli` does.
    pub fn locate_with(&self, sources: u32) {
        self.objects.lock().unwrap().location.sources = sources;
    }

    /// As a stock ModemManager does for each sleep. It lists no modem meanwhile.
    pub fn probe(&self, is_probing: bool) {
        self.objects.lock().unwrap().is_probing = is_probing;
    }

    pub fn hang(&self, hangs: bool) {
        self.objects.lock().unwrap().hangs = hangs;
    }

    pub fn indiscretions(&self) -> Vec<String> {
        self.objects.lock().unwrap().indiscretions.clone()
    }

    /// Returns once the bus has passed the signal on.
    fn emit(
        &self,
        path: &str,
        interface: &str,
        member: &str,
        body: &(impl Serialize + DynamicType),
    ) -> Result<()> {
        const BUS: &str = "org.freedesktop.DBus";
        self.runtime.block_on(async {
            self.connection
                .emit_signal(None::<&str>, path, format!("{NAME}.{interface}"), member, body)
                .await?;
            self.connection.call_method(Some(BUS), "/", Some(BUS), "GetId", &()).await?;
            Ok(())
        })
    }
}

impl Drop for ModemManager {
    fn drop(&mut self) {
        let _ = self.runtime.block_on(self.connection.clone().close());
    }
}

async fn serve(mut messages: MessageStream, connection: Connection, objects: Arc<Mutex<Objects>>) {
    while let Some(Ok(message)) = poll_fn(|context| Pin::new(&mut messages).poll_next(context)).await {
        if message.message_type() == Type::MethodCall && !objects.lock().unwrap().hangs {
            let answer = objects.lock().unwrap().answer(&message);
            let _ = connection.send(&answer.expect("the answer is well formed")).await;
        }
    }
}

type Interfaces = HashMap<String, HashMap<&'static str, Variant<'static>>>;

impl Objects {
    fn for_geoclue(&self) -> zbus::Result<HashMap<ObjectPath<'static>, Interfaces>> {
        let location = [("Capabilities", CELL_ID | GPS_NMEA), ("Enabled", self.location.sources)];
        let interfaces = [
            (format!("{NAME}.Modem"), HashMap::from([("State", REGISTERED.into())])),
            (format!("{NAME}.Modem.Location"), location.map(|(name, bits)| (name, bits.into())).into()),
        ];
        Ok(HashMap::from([(ObjectPath::try_from(MODEM)?, interfaces.into())]))
    }

    fn answer(&mut self, question: &Message) -> zbus::Result<Message> {
        let header = question.header();
        let path = header.path().map_or("", |path| path.as_str());
        let member = header.member().map_or("", |member| member.as_str());
        if member == "Introspect" && path == format!("{ROOT}/Modem") {
            let modems = if self.is_probing { "" } else { r#"<node name="0"/><node name="1"/>"# };
            return Message::method_return(&header).build(&format!("<node>{modems}</node>"));
        }
        // Only GeoClue has a reason to ask for these.
        if ["GetManagedObjects", "GetLocation"].contains(&member) {
            self.indiscretions.push(member.to_owned());
        }
        match member {
            "GetManagedObjects" => return Message::method_return(&header).build(&self.for_geoclue()?),
            "GetLocation" => return Message::method_return(&header).build(&HashMap::<u32, Variant>::new()),
            "SetGpsRefreshRate" => return Message::method_return(&header).build(&()),
            "Setup" => {
                let (sources, signals) = question.body().deserialize()?;
                // A modem takes a while, which a suspend must not cut short.
                std::thread::sleep(seconds(1));
                self.location = Location { sources, signals, set_at: now() };
                return Message::method_return(&header).build(&());
            }
            _ => {}
        }
        let (_, property): (String, String) = question.body().deserialize().unwrap_or_default();
        let value: Option<Variant> = match (member, property.as_str()) {
            ("Get", "Calls") if path == MODEM => {
                let calls = self.calls.keys().map(|call| ObjectPath::try_from(call.clone()));
                Some(calls.collect::<Result<Vec<_>, _>>()?.into())
            }
            ("Get", "EmergencyOnly") if path == MODEM => Some(self.is_emergency_only.into()),
            ("Get", "Enabled") if path == MODEM => Some(self.location.sources.into()),
            ("Get", "SignalsLocation") if path == MODEM => Some(self.location.signals.into()),
            ("Get", "Calls" | "EmergencyOnly" | "Enabled") => None,
            ("Get", "Channel") => self.broadcasts.get(path).map(|&channel| channel.into()),
            ("Get", "State") if path == MODEM => Some(REGISTERED.into()),
            ("Get", "State") => (self.calls.get(path).map(|&state| (state as i32).into()))
                .or(self.messages.get(path).map(|data| if data.is_some() { 3_u32 } else { 2 }.into())),
            ("Get", "Data") => self.messages.get(path).map(|data| data.clone().unwrap_or_default().into()),
            _ => {
                self.indiscretions.push(format!("{member} {property}"));
                None
            }
        };
        match value {
            Some(value) => Message::method_return(&header).build(&value),
            None => {
                Message::error(&header, "org.freedesktop.DBus.Error.UnknownMethod").build(&"No such object")
            }
        }
    }
}
