//! The kernel's TCP sockets, through `sock_diag`.

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, Ipv4Addr, TcpListener};
use std::time::Duration;

use netlink_packet_core::{NLM_F_ACK, NLM_F_DUMP, NetlinkSerializable, Nla};
use netlink_packet_sock_diag::constants::{AF_INET, AF_INET6, IPPROTO_TCP, TCP_ESTABLISHED, TCP_SYN_SENT};
use netlink_packet_sock_diag::inet::{ExtensionFlags, InetRequest, InetResponseHeader, SocketId, StateFlags};
use netlink_packet_sock_diag::{SockDiagDestroy, SockDiagMessage};
use netlink_sys::protocols::NETLINK_SOCK_DIAG;

use super::netlink;

const INET_DIAG_INFO: u16 = 2;
const INET_DIAG_CGROUP_ID: u16 = 21;

pub struct Socket {
    header: InetResponseHeader,
    pub cgroup: Option<u64>,
    /// A `struct tcp_info`, as long as this kernel makes it.
    info: Vec<u8>,
}

impl Socket {
    pub fn uid(&self) -> u32 {
        self.header.uid
    }

    pub fn inode(&self) -> u64 {
        self.header.inode.into()
    }

    /// No other socket has it until the next boot.
    pub fn cookie(&self) -> u64 {
        let [low, high] =
            [0, 1].map(|half| u32::from_ne_bytes(self.header.socket_id.cookie.as_chunks().0[half]));
        u64::from(high) << 32 | u64::from(low)
    }

    pub fn source(&self) -> IpAddr {
        self.header.socket_id.source_address.to_canonical()
    }

    pub fn is_established(&self) -> bool {
        self.header.state == TCP_ESTABLISHED
    }

    pub fn is_connecting(&self) -> bool {
        self.header.state == TCP_SYN_SENT
    }

    /// `tcpi_retransmits` and `tcpi_probes`.
    pub fn unanswered(&self) -> u32 {
        self.info.iter().skip(2).take(2).copied().map(u32::from).sum()
    }

    pub fn round_trip(&self) -> Duration {
        Duration::from_micros(self.word(68).into())
    }

    pub fn segments_out(&self) -> u32 {
        self.word(136)
    }

    pub fn segments_in(&self) -> u32 {
        self.word(140)
    }

    fn word(&self, offset: usize) -> u32 {
        self.info.get(offset..).and_then(|rest| rest.first_chunk().copied()).map_or(0, u32::from_ne_bytes)
    }

    /// Its app reads `ECONNABORTED`. The request has the cookie, so a newer socket on the same ports is safe.
    pub fn destroy(&self) -> io::Result<()> {
        match self.try_destroy() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::ENOENT | libc::ESTALE)) => Ok(()),
            outcome => outcome,
        }
    }

    fn try_destroy(&self) -> io::Result<()> {
        let target = request(self.header.family, StateFlags::all(), self.header.socket_id.clone());
        exchange(SockDiagDestroy::new(target), NLM_F_ACK).map(drop)
    }
}

/// The connections that leave the device, and those that are being made.
pub fn outward() -> io::Result<Vec<Socket>> {
    let states = StateFlags::ESTABLISHED | StateFlags::SYN_SENT | StateFlags::SYN_RECV;
    let (mut sockets, own) = (list(AF_INET, states.clone())?, own_addresses());
    sockets.extend(list(AF_INET6, states)?);
    sockets.retain(|socket| {
        let peer = socket.header.socket_id.destination_address.to_canonical();
        !peer.is_loopback() && !own.contains(&peer)
    });
    Ok(sockets)
}

/// Tries it on a socket of the agent's own.
pub fn can_destroy() -> io::Result<()> {
    // Loopback may be down on a bare system, so this listens on no address in particular, for a moment.
    let listener = TcpListener::bind((Ipv4Addr::UNSPECIFIED, 0))?;
    let inode = rustix::fs::fstat(&listener)?.st_ino;
    let own = list(AF_INET, StateFlags::LISTEN)?.into_iter().find(|socket| socket.inode() == inode);
    own.ok_or(io::ErrorKind::Unsupported)?.try_destroy()
}

/// None without the `tcp_diag` module.
pub fn listening_ports() -> BTreeSet<u16> {
    let sockets = [AF_INET, AF_INET6].into_iter().flat_map(|family| list(family, StateFlags::LISTEN));
    sockets.flatten().map(|socket| socket.header.socket_id.source_port).collect()
}

pub fn own_addresses() -> Vec<IpAddr> {
    let addresses =
        nix::ifaddrs::getifaddrs().into_iter().flatten().filter_map(|interface| interface.address);
    let ip = |address: nix::sys::socket::SockaddrStorage| {
        address
            .as_sockaddr_in()
            .map(|v4| v4.ip().into())
            .or(address.as_sockaddr_in6().map(|v6| v6.ip().into()))
    };
    addresses.filter_map(ip).collect()
}

fn list(family: u8, states: StateFlags) -> io::Result<Vec<Socket>> {
    let any = if family == AF_INET { SocketId::new_v4() } else { SocketId::new_v6() };
    exchange(request(family, states, any), NLM_F_DUMP)
}

fn exchange(request: impl NetlinkSerializable, flags: u16) -> io::Result<Vec<Socket>> {
    let mut sockets = Vec::new();
    netlink::exchange(&netlink_sys::Socket::new(NETLINK_SOCK_DIAG)?, request, flags, |reply| {
        if let SockDiagMessage::InetResponse(socket) = reply {
            let cgroup = value(&socket.nlas, INET_DIAG_CGROUP_ID).try_into().ok().map(u64::from_ne_bytes);
            sockets.push(Socket { cgroup, info: value(&socket.nlas, INET_DIAG_INFO), header: socket.header });
        }
    })?;
    Ok(sockets)
}

/// Empty if there is no such attribute.
fn value(attributes: &[impl Nla], kind: u16) -> Vec<u8> {
    let Some(attribute) = attributes.iter().find(|attribute| attribute.kind() == kind) else {
        return Vec::new();
    };
    let mut value = vec![0; attribute.value_len()];
    attribute.emit_value(&mut value);
    value
}

fn request(family: u8, states: StateFlags, socket_id: SocketId) -> SockDiagMessage {
    let extensions = ExtensionFlags::INFO;
    SockDiagMessage::InetRequest(InetRequest { family, protocol: IPPROTO_TCP, extensions, states, socket_id })
}
