//! Probes and closes apps' TCP connections, so that neither side waits on one that is going nowhere.

use std::collections::BTreeSet;
use std::io;
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::time::Duration;

use dozed_policy::ConnectionActions;
use dozed_sys::kernel::processes;
use dozed_sys::kernel::tcp::{self, Socket};
use nix::sys::socket::{getsockopt, setsockopt, sockopt};
use rustix::net::sockopt::{set_tcp_cork, tcp_cork};
use tracing::debug;

use super::Wanted;

/// Two ticks of the slowest kernel timer.
const PROBE_TIME: Duration = Duration::from_millis(20);
/// An app can open any number, and the agent has only so many descriptors.
const MOST_AT_ONCE: usize = 256;

/// Closes those that `picks`, except the ones that stay on the device.
pub fn close_all(picks: impl Fn(&Socket) -> bool) -> io::Result<()> {
    tcp::outward()?.iter().filter(|socket| picks(socket)).try_for_each(Socket::destroy)
}

pub fn carry_out(
    actions: &ConnectionActions,
    open: &[Socket],
    wanted: &Wanted,
    can_destroy: bool,
) -> io::Result<()> {
    let among = |ids: &BTreeSet<u64>| open.iter().filter(|socket| ids.contains(&socket.cookie())).collect();
    let (silent, dead): (Vec<_>, Vec<_>) = (among(&actions.probe), among(&actions.close));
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
    own: KeepAlive,
}

#[derive(Clone, Copy, PartialEq)]
struct KeepAlive {
    is_on: bool,
    idle_seconds: u32,
    /// With the app's own limits, a probe that is answered late could make the kernel give the connection up.
    most_probes: u32,
    timeout_ms: u32,
}

impl KeepAlive {
    const AT_ONCE: Self = Self { is_on: true, idle_seconds: 1, most_probes: 127, timeout_ms: 0 };

    fn of(socket: &OwnedFd) -> nix::Result<Self> {
        Ok(Self {
            is_on: getsockopt(socket, sockopt::KeepAlive)?,
            idle_seconds: getsockopt(socket, sockopt::TcpKeepIdle)?,
            most_probes: getsockopt(socket, sockopt::TcpKeepCount)?,
            timeout_ms: getsockopt(socket, sockopt::TcpUserTimeout)?,
        })
    }

    fn set(self, socket: &OwnedFd) -> nix::Result<()> {
        setsockopt(socket, sockopt::TcpKeepCount, &self.most_probes)?;
        setsockopt(socket, sockopt::TcpUserTimeout, &self.timeout_ms)?;
        setsockopt(socket, sockopt::KeepAlive, &self.is_on)?;
        setsockopt(socket, sockopt::TcpKeepIdle, &self.idle_seconds)
    }

    /// `self`, but for what the app has set anew since the probe began.
    fn or_newer(self, now: Self) -> Self {
        let pick =
            |option: fn(Self) -> u32| option(if option(now) == option(Self::AT_ONCE) { self } else { now });
        let idle_seconds = pick(|it| it.idle_seconds);
        Self {
            // An app that sets the time has turned it on as well.
            is_on: now.is_on && (self.is_on || idle_seconds != self.idle_seconds),
            idle_seconds,
            most_probes: pick(|it| it.most_probes),
            timeout_ms: pick(|it| it.timeout_ms),
        }
    }
}

impl Probe {
    fn begin(socket: OwnedFd) -> io::Result<Self> {
        let probe = Self { own: KeepAlive::of(&socket)?, socket };
        KeepAlive::AT_ONCE.set(&probe.socket)?;
        // A socket with unsent data sends no keep-alive. This sends what the app wrote while it was blocked.
        if !tcp_cork(&probe.socket)? {
            set_tcp_cork(&probe.socket, false)?;
        }
        Ok(probe)
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        let _ = KeepAlive::of(&self.socket).and_then(|now| self.own.or_newer(now).set(&self.socket));
    }
}

#[cfg(test)]
mod tests {
    use std::net::{Ipv4Addr, TcpListener};

    use super::*;

    #[test]
    fn the_app_s_options_come_back_unless_it_has_set_them_anew() {
        let socket = OwnedFd::from(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap());
        let own = KeepAlive { is_on: false, idle_seconds: 600, most_probes: 2, timeout_ms: 20_000 };
        own.set(&socket).unwrap();
        drop(Probe::begin(socket.try_clone().unwrap()).unwrap());
        assert!(KeepAlive::of(&socket) == Ok(own));

        let probe = Probe::begin(socket.try_clone().unwrap()).unwrap();
        setsockopt(&socket, sockopt::TcpKeepIdle, &45).unwrap();
        drop(probe);
        assert!(KeepAlive::of(&socket) == Ok(KeepAlive { is_on: true, idle_seconds: 45, ..own }));
    }
}
