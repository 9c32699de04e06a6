//! Probes and closes apps' TCP connections, so that neither side waits on one that is going nowhere.

use std::collections::BTreeSet;
use std::io;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::time::Duration;

use dozed_policy::Orders;
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use rustix::net::sockopt::{set_tcp_cork, tcp_cork};
use tracing::debug;

use super::Wanted;
use crate::kernel::processes;
use crate::kernel::tcp::{self, Socket};

/// Two ticks of the slowest kernel timer.
const PROBE_TIME: Duration = Duration::from_millis(20);
/// An app can open any number, and the agent has only so many descriptors.
const MOST_AT_ONCE: usize = 256;

/// Closes those that `picks`, except the ones that stay on the device.
pub fn close_all(picks: impl Fn(&Socket) -> bool) -> io::Result<()> {
    tcp::outward()?.iter().filter(|socket| picks(socket)).try_for_each(Socket::destroy)
}

pub fn carry_out(orders: &Orders, open: &[Socket], wanted: &Wanted, can_destroy: bool) -> io::Result<()> {
    let among = |ids: &BTreeSet<u64>| open.iter().filter(|socket| ids.contains(&socket.cookie())).collect();
    let (silent, dead): (Vec<_>, Vec<_>) = (among(&orders.probe), among(&orders.close));
    let probes: Vec<Probe> =
        borrow(&silent, wanted).into_iter().filter_map(|socket| Probe::begin(socket).ok()).collect();
    if !probes.is_empty() {
        std::thread::sleep(PROBE_TIME);
    }
    drop(probes);
    if !dead.is_empty() {
        debug!("closing {} connections on which nothing answers", dead.len());
    }
    if can_destroy {
        return dead.into_iter().try_for_each(Socket::destroy);
    }
    // The app reads the end of the stream. One that is gone already is no fault.
    borrow(&dead, wanted)
        .into_iter()
        .for_each(|socket| _ = std::net::TcpStream::from(socket).shutdown(Shutdown::Both));
    Ok(())
}

/// A copy of each socket that a process of its own app holds.
fn borrow(sockets: &[&Socket], wanted: &Wanted) -> Vec<OwnedFd> {
    let apps: BTreeSet<_> =
        sockets.iter().map(|socket| wanted.units.owner_of_socket(socket.cgroup, socket.uid())).collect();
    let mut missing: BTreeSet<u64> = sockets.iter().take(MOST_AT_ONCE).map(|socket| socket.inode()).collect();
    let mut copies = Vec::new();
    let holders = if missing.is_empty() { Vec::new() } else { processes::all() };
    for process in holders.iter().filter(|process| apps.contains(&wanted.owner(process))) {
        for (fd, link) in process.descriptors() {
            let inode = link.strip_prefix("socket:[").and_then(|rest| rest.strip_suffix(']')?.parse().ok());
            let Some(inode) = inode.filter(|inode| missing.contains(inode)) else { continue };
            // The app may have given the number to another file meanwhile.
            let is_it = |copy: &OwnedFd| rustix::fs::fstat(copy).is_ok_and(|status| status.st_ino == inode);
            if let Some(copy) = process.borrow(fd).ok().filter(is_it) {
                missing.remove(&inode);
                copies.push(copy);
            }
        }
    }
    copies
}

/// Has the kernel send one keep-alive, which every peer answers and no app sees. Dropping it puts the
/// app's own options back.
struct Probe {
    socket: OwnedFd,
    kept_alive: bool,
    idle_seconds: u32,
}

impl Probe {
    const IDLE_SECONDS: u32 = 1;

    fn begin(socket: OwnedFd) -> io::Result<Self> {
        let kept_alive = getsockopt(&socket, sockopt::KeepAlive)?;
        let probe = Self { kept_alive, idle_seconds: getsockopt(&socket, sockopt::TcpKeepIdle)?, socket };
        setsockopt(&probe.socket, sockopt::KeepAlive, &true)?;
        setsockopt(&probe.socket, sockopt::TcpKeepIdle, &Self::IDLE_SECONDS)?;
        // A socket with unsent data sends no keep-alive. This sends what the app wrote while it was blocked.
        if !tcp_cork(&probe.socket)? {
            set_tcp_cork(&probe.socket, false)?;
        }
        Ok(probe)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        // Otherwise the app has just made its own choice.
        if getsockopt(&self.socket, sockopt::TcpKeepIdle) == Ok(Self::IDLE_SECONDS) {
            let _ = setsockopt(&self.socket, sockopt::TcpKeepIdle, &self.idle_seconds);
            let _ = setsockopt(&self.socket, sockopt::KeepAlive, &self.kept_alive);
        }
    }
}
