//! Which interfaces have a qdisc that takes filters.

use std::collections::BTreeMap;
use std::io;

use netlink_packet_core::{
    DecodeError, NLM_F_DUMP, NetlinkDeserializable, NetlinkHeader, NetlinkSerializable,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

use super::netlink;

/// The size of a `tcmsg`. The first attribute after it is the qdisc's kind.
const HEADER: usize = 20;
/// The one place that `clsact` and `ingress` share.
const FILTER_PARENT: u32 = 0xffff_fff1;

/// The crate's type would bring in a parser for every kind of qdisc, filter and action.
struct Message(Vec<u8>);

impl NetlinkSerializable for Message {
    fn message_type(&self) -> u16 {
        libc::RTM_GETQDISC
    }

    fn buffer_len(&self) -> usize {
        self.0.len()
    }

    fn serialize(&self, buffer: &mut [u8]) {
        buffer.copy_from_slice(&self.0);
    }
}

impl NetlinkDeserializable for Message {
    type Error = DecodeError;

    fn deserialize(_: &NetlinkHeader, payload: &[u8]) -> Result<Self, DecodeError> {
        Ok(Self(payload.to_vec()))
    }
}

/// The kind of each, by its interface's name.
pub fn for_filters() -> io::Result<BTreeMap<String, String>> {
    let mut kinds = BTreeMap::new();
    let request = Message(vec![0; HEADER]);
    netlink::exchange(&Socket::new(NETLINK_ROUTE)?, request, NLM_F_DUMP, |Message(bytes)| {
        kinds.extend(describe(&bytes))
    })?;
    Ok(kinds)
}

fn describe(message: &[u8]) -> Option<(String, String)> {
    let word = |offset| Some(u32::from_ne_bytes(*message.get(offset..)?.first_chunk()?));
    let interface = word(4).filter(|_| word(12) == Some(FILTER_PARENT))?;
    let kind = std::ffi::CStr::from_bytes_until_nul(message.get(HEADER + 4..)?).ok()?;
    Some((nix::net::if_::if_indextoname(interface).ok()?.into_string().ok()?, kind.to_str().ok()?.to_owned()))
}
