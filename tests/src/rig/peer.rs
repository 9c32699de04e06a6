//! The other end of the device's one network link: a namespace inside the guest.

use std::fs::{self, File};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::os::fd::AsRawFd;
use std::thread;

use anyhow::{Result, anyhow};
use nix::sched::{CloneFlags, setns, unshare};

use super::shell;

/// From the ranges that are set aside for documentation.
pub const DEVICE: [IpAddr; 2] = addresses(1);
pub const PEER: [IpAddr; 2] = addresses(2);
pub const LOOPBACK: [IpAddr; 2] = [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)];

const fn addresses(host: u8) -> [IpAddr; 2] {
    [
        IpAddr::V4(Ipv4Addr::new(192, 0, 2, host)),
        IpAddr::V6(Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, host as u16)),
    ]
}

pub fn is_on_device(address: IpAddr) -> bool {
    !PEER.contains(&address.to_canonical())
}

pub struct Peer {
    namespace: File,
}

impl Peer {
    /// A namespace with no link to the device yet.
    pub fn unconnected() -> Result<Self> {
        let namespace = on_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            Ok(File::open("/proc/thread-self/ns/net")?)
        })?;
        Ok(Self { namespace })
    }

    pub fn connect() -> Result<Self> {
        let peer = Self::unconnected()?;
        fs::write("/proc/sys/net/ipv4/ping_group_range", "0 2147483647")?;
        // BusyBox names both ends itself.
        peer.inside(|| {
            shell(&format!("ip link add type veth; ip link set veth0 netns {}", std::process::id()))
        })?;
        peer.inside(|| bring_up("veth1", PEER))?;
        bring_up("veth0", DEVICE)?;
        shell(&format!("ip route add default via {}", PEER[0]))?;
        Ok(peer)
    }

    /// For another process to enter the namespace by.
    pub fn namespace_path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.namespace.as_raw_fd())
    }

    /// A socket that is made in here belongs to the peer for good.
    pub fn inside<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_thread(|| {
            setns(&self.namespace, CloneFlags::CLONE_NEWNET)?;
            work()
        })
    }
}

fn on_thread<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    thread::scope(|scope| scope.spawn(work).join()).map_err(|_| anyhow!("the peer panicked"))?
}

fn bring_up(interface: &str, [v4, v6]: [IpAddr; 2]) -> Result<()> {
    fs::write(format!("/proc/sys/net/ipv6/conf/{interface}/accept_dad"), "0")?;
    shell(&format!(
        "ip addr add {v4}/24 dev {interface}; ip addr add {v6}/64 dev {interface}; ip link set {interface} up"
    ))
    .map(drop)
}
