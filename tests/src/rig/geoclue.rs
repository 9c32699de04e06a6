//! The real GeoClue, with sources that the case plays.

use std::fs;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, TcpListener};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;

use anyhow::{Context, Result};
use tokio::runtime::{self, Runtime};
use zbus::connection::Builder;
use zbus::{Connection, OwnedObjectPath, Variant};

use super::{seconds, shell, within};

const NAME: &str = "org.freedesktop.GeoClue2";
const ACTIVATION: &str = "/usr/share/dbus-1/system-services/org.freedesktop.GeoClue2.service";
const RECEIVER_SOCKET: &str = "/run/lab-receiver";

/// Installed and not running, so that the bus starts it on demand.
pub struct GeoClue {
    activation: Vec<u8>,
}

impl GeoClue {
    /// `settings` are sections of `geoclue.conf`. Every source is off unless they turn it on.
    pub fn install(settings: &str) -> Result<Self> {
        shell("systemctl stop geoclue")?;
        configure(settings)?;
        Ok(Self { activation: fs::read(ACTIVATION)? })
    }

    pub fn uninstall(&self) -> Result<()> {
        shell(&format!("systemctl stop geoclue; rm {ACTIVATION}")).map(drop)
    }

    /// Runs an authorising agent as root, without which GeoClue serves no client of root.
    pub fn authorise_root(&self) -> Result<()> {
        start_root_s_agent()
    }
}

/// For the machine that has no unit for it. It serves root until the next case.
pub fn run_by_hand(settings: &str) -> Result<()> {
    configure(settings)?;
    shell(&format!(
        "systemd-run --unit lab-geoclue -p Type=dbus -p BusName={NAME} /usr/libexec/geoclue --timeout 0"
    ))?;
    start_root_s_agent()
}

fn configure(settings: &str) -> Result<()> {
    let sources = ["network-nmea", "3g", "cdma", "modem-gps", "wifi", "compass"];
    let off = sources.map(|source| format!("[{source}]\nenable=false\n")).concat();
    Ok(fs::write(
        "/etc/geoclue/geoclue.conf",
        format!("[agent]\nwhitelist=geoclue-demo-agent\n{off}{settings}\n"),
    )?)
}

fn start_root_s_agent() -> Result<()> {
    // The call returns once the agent has registered.
    shell(&format!(
        "systemd-run --unit lab-geoclue-agent /usr/libexec/geoclue-2.0/demos/agent
         busctl --timeout 60 call {NAME} /org/freedesktop/GeoClue2/Manager {NAME}.Manager GetClient"
    ))
    .map(drop)
}

impl Drop for GeoClue {
    fn drop(&mut self) {
        let _ = fs::write(ACTIVATION, &self.activation);
        let _ = shell("systemctl kill --signal KILL geoclue || true; systemctl stop geoclue");
    }
}

/// An app that wants exact fixes until it is dropped.
pub struct Client {
    path: OwnedObjectPath,
    _connection: Connection,
    _runtime: Runtime,
}

impl Client {
    pub fn start() -> Result<Self> {
        let (manager, client) = (format!("{NAME}.Manager"), format!("{NAME}.Client"));
        let runtime = runtime::Builder::new_current_thread().enable_all().build()?;
        let (connection, path) = runtime.block_on(async {
            let bus =
                Builder::unix_stream(UnixStream::connect("/run/dbus/system_bus_socket")?).build().await?;
            let reply = bus.call_method(
                Some(NAME),
                "/org/freedesktop/GeoClue2/Manager",
                Some(&*manager),
                "GetClient",
                &(),
            );
            let path: OwnedObjectPath = reply.await?.body().deserialize()?;
            for (name, value) in
                [("DesktopId", Variant::from("lab")), ("RequestedAccuracyLevel", 8_u32.into())]
            {
                let properties = Some("org.freedesktop.DBus.Properties");
                bus.call_method(Some(NAME), path.as_str(), properties, "Set", &(&client, name, value))
                    .await?;
            }
            bus.call_method(Some(NAME), path.as_str(), Some(&*client), "Start", &()).await?;
            anyhow::Ok((bus, path))
        })?;
        Ok(Self { path, _connection: connection, _runtime: runtime })
    }

    /// From another connection.
    pub fn stop_as_root(&self) -> Result<()> {
        shell(&format!("busctl call {NAME} {} {NAME}.Client Stop", self.path.as_str())).map(drop)
    }
}

/// A satellite receiver on an NMEA socket. It is on while GeoClue is connected.
pub struct Receiver {
    socket: UnixListener,
    connection: Option<UnixStream>,
}

impl Receiver {
    pub fn plug_in() -> Result<Self> {
        let _ = fs::remove_file(RECEIVER_SOCKET);
        let socket = UnixListener::bind(RECEIVER_SOCKET)?;
        fs::set_permissions(RECEIVER_SOCKET, fs::Permissions::from_mode(0o666))?;
        socket.set_nonblocking(true)?;
        Ok(Self { socket, connection: None })
    }

    pub fn settings(&self) -> String {
        format!("[network-nmea]\nenable=true\nnmea-socket={RECEIVER_SOCKET}\n")
    }

    pub fn is_on(&mut self) -> Result<bool> {
        while let Ok((connection, _)) = self.socket.accept() {
            connection.set_nonblocking(true)?;
            self.connection = Some(connection);
        }
        let read = self.connection.as_mut().map(|connection| connection.read(&mut [0]));
        Ok(matches!(read, Some(Err(error)) if error.kind() == ErrorKind::WouldBlock))
    }

    pub fn turns(&mut self, on: bool) -> Result<()> {
        let what = if on { "the receiver is turned on" } else { "the receiver is released" };
        within(seconds(60), what, || Ok(self.is_on()? == on)).map(drop)
    }

    /// GeoClue takes a dilution of precision of 15 for 100 m, and one of 3 for 3 m.
    pub fn report(&mut self, dilution: u8) -> Result<()> {
        let time = shell("date -u +%H%M%S")?;
        let fix = format!("GPGGA,{},4807.038,N,01131.000,E,1,08,{dilution}.0,545.4,M,46.9,M,,", time.trim());
        let checksum = fix.bytes().fold(0, |sum, byte| sum ^ byte);
        let connection = self.connection.as_mut().context("the receiver is off")?;
        Ok(connection.write_all(format!("${fix}*{checksum:02X}\r\n").as_bytes())?)
    }
}

/// A web service on loopback that places the device within 25 km, by its address alone.
pub struct AddressLookup {
    port: u16,
}

impl AddressLookup {
    pub fn serve() -> Result<Self> {
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let port = listener.local_addr()?.port();
        thread::spawn(move || {
            let body = r#"{"location": {"lat": 48.1, "lng": 11.5}, "accuracy": 25000.0}"#;
            let head = format!("HTTP/1.1 200 OK\r\nConnection: close\r\nContent-Length: {}", body.len());
            for mut client in listener.incoming().flatten() {
                let _ = BufReader::new(&client).read_line(&mut String::new());
                let _ = client.write_all(format!("{head}\r\n\r\n{body}").as_bytes());
                // Closing with the request unread would reset the connection.
                let _ = client.read_to_end(&mut Vec::new());
            }
        });
        // Without a default route GeoClue takes the device to be offline.
        shell("ip route add default dev lo")?;
        Ok(Self { port })
    }

    pub fn settings(&self) -> String {
        format!("[wifi]\nenable=true\nurl=http://{}:{}/\n", Ipv4Addr::LOCALHOST, self.port)
    }
}

impl Drop for AddressLookup {
    fn drop(&mut self) {
        let _ = shell("ip route del default dev lo");
    }
}
