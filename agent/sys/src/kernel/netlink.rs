//! Netlink requests and announcements.

use std::io;

use netlink_packet_core::{
    NLM_F_REQUEST, NetlinkDeserializable, NetlinkHeader, NetlinkMessage, NetlinkPayload, NetlinkSerializable,
};
use netlink_sys::{Socket, SocketAddr};

use super::readiness::Readiness;

/// Sends a request, and passes each reply to `each`.
pub fn exchange<Reply: NetlinkDeserializable>(
    socket: &Socket,
    request: impl NetlinkSerializable,
    flags: u16,
    mut each: impl FnMut(Reply),
) -> io::Result<()> {
    let mut message = NetlinkMessage::new(NetlinkHeader::default(), NetlinkPayload::InnerMessage(request));
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    socket.send(&bytes, 0)?;
    loop {
        let (datagram, _) = socket.recv_from_full()?;
        let mut rest = datagram.as_slice();
        while !rest.is_empty() {
            let reply = NetlinkMessage::<Reply>::deserialize(rest).map_err(io::Error::other)?;
            rest = rest.get((reply.header.length as usize).next_multiple_of(4)..).unwrap_or_default();
            match reply.payload {
                NetlinkPayload::InnerMessage(reply) => each(reply),
                NetlinkPayload::Error(error) if error.code.is_some() => return Err(error.to_io()),
                NetlinkPayload::Done(done) if done.code < 0 => {
                    return Err(io::Error::from_raw_os_error(-done.code));
                }
                NetlinkPayload::Error(_) | NetlinkPayload::Done(_) => return Ok(()),
                _ => {}
            }
        }
    }
}

pub struct Subscription {
    socket: Socket,
    arrival: Readiness,
}

impl Subscription {
    pub fn open(protocol: isize, groups: u32) -> io::Result<Self> {
        let mut socket = Socket::new(protocol)?;
        socket.bind(&SocketAddr::new(0, groups))?;
        socket.set_non_blocking(true)?;
        Ok(Self { arrival: Readiness::of(&socket)?, socket })
    }

    /// Returns when there may be something to [`Self::drain`].
    pub async fn arrived(&self) {
        self.arrival.edge().await;
    }

    /// False if the queue overflowed, so that anything may have been in it.
    pub fn drain(&self, mut each: impl FnMut(&[u8])) -> bool {
        let (mut is_whole, mut message) = (true, Vec::with_capacity(4096));
        loop {
            message.clear();
            match self.socket.recv(&mut message, 0) {
                Ok(_) => each(&message),
                Err(error) if error.raw_os_error() == Some(libc::ENOBUFS) => is_whole = false,
                Err(_) => return is_whole,
            }
        }
    }
}
