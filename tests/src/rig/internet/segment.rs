//! TCP segments in IPv4 packets.

use std::net::{Ipv4Addr, SocketAddrV4};

pub const FIN: u8 = 0x01;
pub const SYN: u8 = 0x02;
pub const RST: u8 = 0x04;
pub const ACK: u8 = 0x10;
const TCP: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub from: SocketAddrV4,
    pub to: SocketAddrV4,
    pub sequence: u32,
    pub acknowledged: u32,
    pub flags: u8,
    /// Of the data alone.
    pub length: u32,
}

impl Segment {
    /// `packet` is a whole one from the kernel.
    pub fn parse(packet: &[u8]) -> Option<Self> {
        if packet[0] >> 4 != 4 || packet[9] != TCP {
            return None;
        }
        let tcp = &packet[4 * usize::from(packet[0] & 0xf)..];
        let word = |bytes: &[u8]| u32::from_be_bytes([bytes[0], bytes[1], bytes[2], bytes[3]]);
        let end = |address, port: &[u8]| {
            SocketAddrV4::new(Ipv4Addr::from(word(address)), u16::from_be_bytes([port[0], port[1]]))
        };
        Some(Self {
            from: end(&packet[12..], tcp),
            to: end(&packet[16..], &tcp[2..]),
            sequence: word(&tcp[4..]),
            acknowledged: word(&tcp[8..]),
            flags: tcp[13],
            length: (tcp.len() - 4 * usize::from(tcp[12] >> 4)) as u32,
        })
    }

    pub fn has(&self, flags: u8) -> bool {
        self.flags & flags != 0
    }

    /// The sequence number that follows it.
    pub fn end(&self) -> u32 {
        self.sequence.wrapping_add(self.length + u32::from(self.has(SYN | FIN)))
    }
}

/// Sequence numbers wrap.
pub fn is_after(one: u32, other: u32) -> bool {
    one.wrapping_sub(other).cast_signed() > 0
}

pub fn reset(from: SocketAddrV4, to: SocketAddrV4, sequence: u32) -> Vec<u8> {
    let addresses = [from.ip().octets(), to.ip().octets()].concat();
    let ports = [from.port().to_be_bytes(), to.port().to_be_bytes()].concat();
    let mut ip = [&[0x45, 0, 0, 40, 0, 0, 0, 0, 64, TCP, 0, 0], &addresses[..]].concat();
    let mut tcp = [&ports[..], &sequence.to_be_bytes(), &[0; 4], &[0x50, RST], &[0; 6]].concat();
    let sums = [checksum(&ip), checksum(&[&addresses[..], &[0, TCP, 0, 20], &tcp].concat())];
    ip[10..12].copy_from_slice(&sums[0]);
    tcp[16..18].copy_from_slice(&sums[1]);
    [ip, tcp].concat()
}

fn checksum(bytes: &[u8]) -> [u8; 2] {
    let sum: u32 = bytes.chunks(2).map(|pair| u32::from(u16::from_be_bytes([pair[0], pair[1]]))).sum();
    let fold = |sum: u32| (sum & 0xffff) + (sum >> 16);
    (!(fold(fold(sum)) as u16)).to_be_bytes()
}
