//! wpa_supplicant's control sockets, one for each interface.

use std::io::ErrorKind;
use std::os::fd::AsRawFd;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use dozed_sys::kernel::sysfs;
use nix::sys::socket::{UnixAddr, bind};
use tokio::net::UnixDatagram;

use super::setting::{Parameter, Setting};

/// The second is a link to the first on most systems.
const DIRECTORIES: [&str; 2] = ["/run/wpa_supplicant", "/var/run/wpa_supplicant"];
const FAIL: &str = "FAIL";
/// No command reads the interval, and no configuration file sets it.
const DEFAULT_INTERVAL: &str = "5";

pub fn all() -> Vec<PathBuf> {
    let lists = DIRECTORIES.iter().filter_map(|directory| sysfs::list(Path::new(directory)).ok());
    let mut sockets = lists.into_iter().find(|sockets| !sockets.is_empty()).unwrap_or_default();
    // That leaves out the global socket, those for Wi-Fi Direct, and wired interfaces.
    sockets.retain(|socket| {
        socket
            .file_name()
            .is_some_and(|name| Path::new("/sys/class/net").join(name).join("phy80211").exists())
    });
    sockets
}

/// Empty if nobody listens.
pub async fn settings(path: &Path) -> Result<Vec<Setting>> {
    let Some(status) = ask(path, "STATUS").await? else { return Ok(Vec::new()) };
    let network = field(&status, "id");
    let knobs = [Parameter::Autoscan, Parameter::ScanInterval]
        .into_iter()
        .chain(network.map(|id| Parameter::Bgscan(id.into())));
    Ok(knobs.map(|parameter| Setting::Socket { path: path.to_owned(), parameter }).collect())
}

pub async fn read(path: &Path, parameter: &Parameter) -> Result<Option<String>> {
    let (question, unset) = match parameter {
        Parameter::Autoscan => ("GET autoscan".to_owned(), ""),
        Parameter::ScanInterval => return Ok(Some(DEFAULT_INTERVAL.to_owned())),
        Parameter::Bgscan(network) => (format!("GET_NETWORK {network} bgscan"), "NULL"),
    };
    Ok(ask(path, &question).await?.map(|value| if value == FAIL { unset.to_owned() } else { value }))
}

pub async fn write(path: &Path, parameter: &Parameter, value: &str) -> Result<()> {
    let command = match parameter {
        Parameter::Autoscan => format!("AUTOSCAN {value}"),
        Parameter::ScanInterval => format!("SCAN_INTERVAL {value}"),
        Parameter::Bgscan(network) => format!("SET_NETWORK {network} bgscan {value}"),
    };
    let answer = ask(path, &command).await?;
    ensure!(answer.is_none_or(|answer| answer == "OK"), "wpa_supplicant refuses `{command}`");
    Ok(())
}

/// Of the answer to `STATUS`.
pub fn field<'a>(status: &'a str, key: &str) -> Option<&'a str> {
    status.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='))
}

/// `None` if nobody listens.
pub async fn ask(path: &Path, command: &str) -> Result<Option<String>> {
    let exchange = async {
        let socket = UnixDatagram::unbound()?;
        // The answer needs an address. The kernel picks an abstract one, which leaves no file behind.
        bind(socket.as_raw_fd(), &UnixAddr::new_unnamed())?;
        socket.connect(path)?;
        socket.send(command.as_bytes()).await?;
        let mut answer = vec![0; 4096];
        let length = socket.recv(&mut answer).await?;
        answer.truncate(length);
        std::io::Result::Ok(String::from_utf8_lossy(&answer).trim_end().to_owned())
    };
    match exchange.await {
        Err(error) if matches!(error.kind(), ErrorKind::NotFound | ErrorKind::ConnectionRefused) => Ok(None),
        answer => answer.map(Some).with_context(|| format!("cannot talk to {}", path.display())),
    }
}
