//! Whether the device has a network: a route, over a link that has its carrier.

use std::io;

use dozed_sys::kernel::netlink::{self, Subscription};
use netlink_packet_core::{
    DecodeError, Emitable, NLM_F_DUMP, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable, Parseable,
};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHopFlags, RouteType,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::Reading;
use crate::config::RouteWanted;

const LOOPBACK_INDEX: u32 = 1;

/// The crate's type for every routing message would bring in the parsers of all the others.
struct Route(RouteMessage);

impl NetlinkSerializable for Route {
    fn message_type(&self) -> u16 {
        libc::RTM_GETROUTE
    }

    fn buffer_len(&self) -> usize {
        self.0.buffer_len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        self.0.emit(buffer);
    }
}

impl NetlinkDeserializable for Route {
    type Error = DecodeError;

    fn deserialize(_: &NetlinkHeader, payload: &[u8]) -> Result<Self, DecodeError> {
        RouteMessage::parse(payload).map(Self)
    }
}

pub fn read(wanted: RouteWanted) -> Reading {
    let kind = if wanted == RouteWanted::Default { "default route" } else { "route" };
    match interface_with_route(wanted) {
        Ok(Some(index)) => {
            let name = nix::net::if_::if_indextoname(index).map(|name| name.to_string_lossy().into_owned());
            Reading::new(true, name.map_or(format!("a {kind}"), |name| format!("a {kind} over {name}")))
        }
        Ok(None) => Reading::new(false, format!("no {kind} over a link with a carrier")),
        Err(error) => Reading::assumed_on(
            "netlink",
            format!("cannot list the routes: {error}, so the device counts as connected"),
        ),
    }
}

/// In any table, since Android and VPNs keep theirs outside the main one.
fn interface_with_route(wanted: RouteWanted) -> io::Result<Option<u32>> {
    // Android keeps default routes over it at all times.
    let (mut found, dummy) = (None, nix::net::if_::if_nametoindex("dummy0").ok());
    netlink::exchange(
        &Socket::new(NETLINK_ROUTE)?,
        Route(RouteMessage::default()),
        NLM_F_DUMP,
        |Route(route)| {
            found = found.or(leads_out(&route, wanted).filter(|&interface| Some(interface) != dummy));
        },
    )?;
    Ok(found)
}

/// The interface's index, which is 0 where the route names none.
fn leads_out(route: &RouteMessage, wanted: RouteWanted) -> Option<u32> {
    let header = &route.header;
    let is_usable = matches!(header.address_family, AddressFamily::Inet | AddressFamily::Inet6)
        && header.kind == RouteType::Unicast
        && !header.flags.intersects(RouteFlags::Linkdown | RouteFlags::Dead | RouteFlags::Cloned)
        // A VPN covers everything with two halves.
        && (wanted == RouteWanted::Any || header.destination_prefix_length <= 1);
    let mut interface = 0;
    for attribute in route.attributes.iter().filter(|_| is_usable) {
        match attribute {
            RouteAttribute::Oif(index) => interface = *index,
            RouteAttribute::MultiPath(hops) => {
                let down = RouteNextHopFlags::Linkdown | RouteNextHopFlags::Dead;
                interface = hops.iter().find(|hop| !hop.flags.intersects(down))?.interface_index;
            }
            // Every link has these, connected or not.
            RouteAttribute::Destination(RouteAddress::Inet6(to))
                if to.is_unicast_link_local() || to.is_multicast() =>
            {
                return None;
            }
            _ => {}
        }
    }
    (is_usable && interface != LOOPBACK_INDEX).then_some(interface)
}

/// Tells of every change to a link or a route.
pub struct RouteChanges(Subscription);

impl RouteChanges {
    pub fn open() -> io::Result<Self> {
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV6_ROUTE;
        Subscription::open(NETLINK_ROUTE, groups.cast_unsigned()).map(Self)
    }

    pub async fn next(&self) {
        self.0.arrived().await;
        self.0.drain(|_| {});
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(prefix: u8, attributes: &[RouteAttribute]) -> RouteMessage {
        let mut route = RouteMessage::default();
        route.header.address_family = AddressFamily::Inet6;
        route.header.kind = RouteType::Unicast;
        route.header.destination_prefix_length = prefix;
        route.attributes = attributes.into();
        route
    }

    #[test]
    fn a_local_network_counts_only_by_a_setting_and_a_bare_link_never() {
        let to = |address: &str| RouteAttribute::Destination(RouteAddress::Inet6(address.parse().unwrap()));
        let local = route(64, &[to("2001:db8::"), RouteAttribute::Oif(3)]);
        assert_eq!(
            [RouteWanted::Default, RouteWanted::Any].map(|wanted| leads_out(&local, wanted)),
            [None, Some(3)]
        );
        assert_eq!(leads_out(&route(64, &[to("fe80::"), RouteAttribute::Oif(3)]), RouteWanted::Any), None);
    }

    #[test]
    fn a_default_route_must_lead_somewhere() {
        let mut default = route(0, &[RouteAttribute::Oif(3)]);
        assert_eq!(leads_out(&default, RouteWanted::Default), Some(3));
        default.header.flags = RouteFlags::Cloned;
        assert_eq!(leads_out(&default, RouteWanted::Default), None);
        (default.header.kind, default.header.flags) = (RouteType::Unreachable, RouteFlags::empty());
        assert_eq!(leads_out(&default, RouteWanted::Default), None);
        assert_eq!(leads_out(&route(0, &[RouteAttribute::Oif(LOOPBACK_INDEX)]), RouteWanted::Default), None);
    }
}
