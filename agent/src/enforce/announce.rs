//! Tells apps that the network is back, so that one that has backed off tries again now.
//!
//! GLib emits `network-changed` for a change to any route in any table, and the portal passes that on to
//! sandboxed apps. So a route that no packet takes is added and deleted. Qt and Chromium do not hear it.
//! Chromium would hear of a new address, but then drops its live connections.

use std::convert::Infallible;
use std::net::Ipv4Addr;
use std::{fs, io};

use dozed_sys::kernel::netlink;
use netlink_packet_core::{
    Emitable, NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable,
};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{RouteAddress, RouteAttribute, RouteMessage, RouteProtocol, RouteType};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

/// No rule leads to this table.
const TABLE: u32 = u32::from_be_bytes(*b"doze");
/// The dummy address of RFC 7600, since a kernel with one table puts the route in that.
const DESTINATION: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
/// Unassigned, so NetworkManager ignores the route, and the deletion matches nobody else's.
const PROTOCOL: RouteProtocol = RouteProtocol::Other(222);
/// What GLib subscribes to, which tells its sockets from those of most other programs.
const GLIB_GROUPS: u32 = (libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV6_ROUTE).cast_unsigned();

/// Every GLib app on the device hears this, and not only those being served.
/// Fails with [`io::ErrorKind::WouldBlock`], and tells nobody, while one of them has too much unread.
pub fn network_is_back() -> io::Result<()> {
    // A frozen app reads nothing, and GLib stops listening for good once its queue has overflowed.
    // Half of the queue is left for real changes.
    let capacity: u64 =
        fs::read_to_string("/proc/sys/net/core/rmem_default")?.trim().parse().map_err(io::Error::other)?;
    if longest_glib_queue(&fs::read_to_string("/proc/net/netlink")?) > capacity / 2 {
        return Err(io::Error::new(io::ErrorKind::WouldBlock, "an app has too many route changes unread"));
    }
    let socket = Socket::new(NETLINK_ROUTE)?;
    match change_route(&socket, libc::RTM_NEWROUTE, NLM_F_CREATE | NLM_F_EXCL) {
        // An agent that was killed here left the route. Its deletion is announced just as well.
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {}
        added => added?,
    }
    change_route(&socket, libc::RTM_DELROUTE, 0)
}

/// In bytes. A socket that has overflowed already is past saving, and would count for ever.
fn longest_glib_queue(sockets: &str) -> u64 {
    let queue = |line: &str| {
        let columns: Vec<&str> = line.split_whitespace().collect();
        let [_, protocol, _, groups, unread, _, _, _, drops, ..] = columns[..] else { return None };
        let is_glib =
            protocol.parse() == Ok(NETLINK_ROUTE) && u32::from_str_radix(groups, 16) == Ok(GLIB_GROUPS);
        unread.parse().ok().filter(|_| is_glib && drops == "0")
    };
    sockets.lines().filter_map(queue).max().unwrap_or(0)
}

fn change_route(socket: &Socket, message_type: u16, flags: u16) -> io::Result<()> {
    let mut route = RouteMessage::default();
    route.header.address_family = AddressFamily::Inet;
    route.header.destination_prefix_length = 32;
    route.header.protocol = PROTOCOL;
    // It needs no link, and nobody takes it for a way out. GLib would skip an unreachable one.
    route.header.kind = RouteType::Throw;
    route.attributes =
        vec![RouteAttribute::Table(TABLE), RouteAttribute::Destination(RouteAddress::Inet(DESTINATION))];
    netlink::exchange(socket, Request { message_type, route }, NLM_F_ACK | flags, |NoReply| {})
}

struct Request {
    message_type: u16,
    route: RouteMessage,
}

impl NetlinkSerializable for Request {
    fn message_type(&self) -> u16 {
        self.message_type
    }

    fn buffer_len(&self) -> usize {
        self.route.buffer_len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        self.route.emit(buffer);
    }
}

/// The kernel answers only with its acknowledgement.
struct NoReply;

impl NetlinkDeserializable for NoReply {
    type Error = Infallible;

    fn deserialize(_: &NetlinkHeader, _: &[u8]) -> Result<Self, Infallible> {
        Ok(Self)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_glib_socket_that_can_still_overflow_counts() {
        let sockets = "\
sk               Eth Pid        Groups   Rmem     Wmem     Dump  Locks    Drops    Inode
0000000000000000 0   410        00000440 1664     0        0     2        0        5001
0000000000000000 0   411        00000440 832      0        0     2        0        5002
0000000000000000 0   412        00000440 212992   0        0     2        144      5003
0000000000000000 0   413        00000111 150000   0        0     2        0        5004
0000000000000000 16  414        00000440 150000   0        0     2        0        5005
";
        assert_eq!(longest_glib_queue(sockets), 1664);
        assert_eq!(longest_glib_queue(""), 0);
    }
}
