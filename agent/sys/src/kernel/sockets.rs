//! What a socket is bound and connected to. Asking the socket needs no kernel option, and works in any namespace.

use std::net::SocketAddr;
use std::os::fd::{AsFd, AsRawFd};

use nix::sys::socket::{SockType, SockaddrStorage, UnixAddr, getpeername, getsockname, getsockopt, sockopt};
use rustix::net::{RecvFlags, recvfrom};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Address {
    Unix(UnixAddr),
    /// As the end of a pair is, and that of most clients.
    Unnamed,
    Tcp(SocketAddr),
    Udp(SocketAddr),
}

#[derive(Clone, Copy, Debug)]
pub struct Endpoint {
    pub local: Address,
    pub peer: Option<Address>,
    pub listens: bool,
    /// Of a Unix socket: the process that made the other end.
    pub peer_pid: Option<i32>,
}

impl Endpoint {
    /// `None` unless it is a Unix, TCP or UDP socket.
    pub fn of(socket: impl AsFd) -> Option<Self> {
        let (kind, fd) = (getsockopt(&socket, sockopt::SockType).ok()?, socket.as_fd().as_raw_fd());
        let address = |address: SockaddrStorage| {
            if let Some(&unix) = address.as_unix_addr() {
                return Some(if unix.is_unnamed() { Address::Unnamed } else { Address::Unix(unix) });
            }
            let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
            let address = plain(v4.or(address.as_sockaddr_in6().map(|&v6| v6.into()))?);
            match kind {
                SockType::Stream => Some(Address::Tcp(address)),
                SockType::Datagram => Some(Address::Udp(address)),
                _ => None,
            }
        };
        Some(Self {
            local: address(getsockname(fd).ok()?)?,
            peer: getpeername(fd).ok().and_then(address),
            listens: getsockopt(&socket, sockopt::AcceptConn).unwrap_or(false),
            peer_pid: getsockopt(&socket, sockopt::PeerCredentials)
                .ok()
                .map(|it| it.pid())
                .filter(|&pid| pid > 0),
        })
    }
}

/// Of the next datagram of a UDP socket, which stays where it is.
pub fn next_sender(socket: impl AsFd) -> Option<SocketAddr> {
    // A receive would take a pending error away from the app.
    if super::descriptors::has_error(&socket) {
        return None;
    }
    let (_, _, sender) = recvfrom(socket, &mut [0_u8; 0], RecvFlags::PEEK | RecvFlags::DONTWAIT).ok()?;
    SocketAddr::try_from(sender?).ok().map(plain)
}

/// So that both ends of a connection give the same.
fn plain(address: SocketAddr) -> SocketAddr {
    SocketAddr::new(address.ip().to_canonical(), address.port())
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::{UnixListener, UnixStream};

    use super::*;

    #[test]
    fn a_client_s_peer_is_its_server_s_address_and_a_pair_has_none() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("socket");
        let server = UnixListener::bind(&path).unwrap();
        let client = Endpoint::of(UnixStream::connect(&path).unwrap()).unwrap();
        let server = Endpoint::of(server).unwrap();
        assert_eq!((client.local, client.peer, server.listens), (Address::Unnamed, Some(server.local), true));

        let (end, _other) = UnixStream::pair().unwrap();
        let end = Endpoint::of(end).unwrap();
        assert_eq!(
            (end.peer, end.peer_pid),
            (Some(Address::Unnamed), Some(std::process::id().cast_signed()))
        );
    }
}
