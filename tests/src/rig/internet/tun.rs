//! A network interface whose far end is this process.

use std::fs::{self, File, OpenOptions};
use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::fs::OpenOptionsExt;

use anyhow::Result;

use crate::rig::shell;

const MTU: usize = 1500;

pub struct Tun(File);

/// `struct ifreq`, as `TUNSETIFF` reads it.
#[repr(C, align(8))]
struct Request {
    name: [u8; libc::IFNAMSIZ],
    flags: [i16; 12],
}

impl Tun {
    /// In the calling thread's namespace. It goes when this is dropped.
    pub fn create(name: &str, address: IpAddr) -> Result<Self> {
        let mut options = OpenOptions::new();
        let tun = Self(options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?);
        let mut request = Request { name: [0; _], flags: [0; _] };
        request.name[..name.len()].copy_from_slice(name.as_bytes());
        request.flags[0] = (libc::IFF_TUN | libc::IFF_NO_PI).try_into()?;
        tun.control(libc::TUNSETIFF, &mut request)?;
        // Router solicitations would count as radio use.
        fs::write(format!("/proc/sys/net/ipv6/conf/{name}/disable_ipv6"), "1")?;
        shell(&format!("ip addr add {address}/24 dev {name}; ip link set {name} up"))?;
        Ok(tun)
    }

    pub fn set_carrier(&self, is_on: bool) -> io::Result<()> {
        self.control(libc::TUNSETCARRIER, &mut libc::c_int::from(is_on))
    }

    /// The next packet that the kernel has sent, if there is one.
    pub fn receive(&self) -> io::Result<Option<Vec<u8>>> {
        let mut packet = [0; MTU];
        match (&self.0).read(&mut packet) {
            Ok(size) => Ok(Some(packet[..size].to_vec())),
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn deliver(&self, packet: &[u8]) -> io::Result<()> {
        match (&self.0).write(packet) {
            // A case has set the interface down.
            Err(error) if error.raw_os_error() == Some(libc::EIO) => Ok(()),
            outcome => outcome.map(drop),
        }
    }

    #[expect(unsafe_code, reason = "no crate here sets a TUN's carrier")]
    fn control<T>(&self, request: libc::Ioctl, argument: &mut T) -> io::Result<()> {
        // SAFETY: both callers pass the type that their request takes, and it outlives the call.
        let result = unsafe { libc::ioctl(self.0.as_raw_fd(), request, std::ptr::from_mut(argument)) };
        if result < 0 { Err(io::Error::last_os_error()) } else { Ok(()) }
    }
}

impl AsFd for Tun {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
