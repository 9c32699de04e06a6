//! What an app serves to other processes on the device.

use std::io::{self, Read, Write};
use std::net::{TcpListener, UdpSocket};
use std::os::unix::net::UnixListener;
use std::thread;
use std::time::Duration;

use nix::unistd::{read, write};

pub const ADDRESS: &str = "127.0.0.1:7007";
pub const PATH: &str = "/tmp/echo";
/// Longer than the agent takes to look again.
const THINKING: Duration = Duration::from_millis(1200);

/// Sends back what it gets, over TCP, UDP and a Unix socket.
pub fn echo() -> io::Result<()> {
    let (tcp, unix, udp) =
        (TcpListener::bind(ADDRESS)?, UnixListener::bind(PATH)?, UdpSocket::bind(ADDRESS)?);
    thread::spawn(move || tcp.incoming().flatten().for_each(answer));
    thread::spawn(move || unix.incoming().flatten().for_each(answer));
    thread::spawn(move || {
        let mut byte = [0];
        while let Ok((_, sender)) = udp.recv_from(&mut byte) {
            thread::sleep(THINKING);
            let _ = udp.send_to(&byte, sender);
        }
    });
    Ok(())
}

fn answer(mut client: impl Read + Write) {
    let mut byte = [0];
    while client
        .read_exact(&mut byte)
        .inspect(|()| thread::sleep(THINKING))
        .and_then(|()| client.write_all(&byte))
        .is_ok()
    {}
}

/// Serves the FUSE mount whose device is on standard error. It refuses all but the greeting.
pub fn fuse() -> io::Result<()> {
    const INIT: u32 = 26;
    const VERSION: [u32; 2] = [7, 22];
    thread::spawn(|| {
        let mut request = vec![0; 1 << 16];
        while read(io::stderr(), &mut request).is_ok() {
            let (error, body) = match request[4..8] == INIT.to_ne_bytes() {
                true => (0, [VERSION[0], VERSION[1], 0, 0, 0, 4096].map(u32::to_ne_bytes).concat()),
                false => (-libc::ENODATA, Vec::new()),
            };
            let length = 16 + body.len() as u32;
            let _ = write(
                io::stderr(),
                &[&length.to_ne_bytes()[..], &error.to_ne_bytes(), &request[8..16], &body].concat(),
            );
        }
    });
    Ok(())
}
