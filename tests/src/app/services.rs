//! Work that an app does for other processes, each with the way to wait for it.

use std::fs::{self, File};
use std::io::{self, IoSlice, IoSliceMut, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::thread;
use std::time::Duration;

use anyhow::Result;
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::socket::{ControlMessage, ControlMessageOwned, MsgFlags, recvmsg, sendmsg};
use nix::sys::stat::Mode;
use nix::unistd::{close, mkfifo};
use serde::{Deserialize, Serialize};

use super::locks::LockKind;
use crate::rig::seconds;

/// Longer than the agent gives a server to answer.
const WORK: Duration = seconds(4);
/// More than a chain of three pipes holds.
const MUCH: usize = 512 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Service {
    /// It keeps taking a lock that other apps take too.
    Lock(LockKind),
    /// It reads a FIFO, and passes what comes on to that of the app with this number.
    Pipe { next: u32 },
    /// It is passed a pipe over a Unix socket, and answers into that.
    Answer,
}

fn path(number: u32) -> String {
    format!("/tmp/soak-{number}")
}

impl Service {
    /// In the app with this number.
    pub fn provide(self, number: u32) -> Result<()> {
        match self {
            Self::Lock(kind) => drop(thread::spawn(move || {
                while kind.take().map(|_lock| thread::sleep(WORK)).is_ok() {
                    thread::sleep(2 * WORK);
                }
            })),
            Self::Pipe { next } => {
                mkfifo(&*path(number), Mode::all())?;
                let mut fifo = File::options().read(true).write(true).open(path(number))?;
                thread::spawn(move || {
                    let mut chunk = vec![0; 1 << 16];
                    while let Ok(length) = fifo.read(&mut chunk) {
                        // The next may have ended.
                        let _ = pour(next, &chunk[..length]);
                    }
                });
            }
            Self::Answer => {
                let listener = UnixListener::bind(path(number))?;
                thread::spawn(move || listener.incoming().flatten().try_for_each(|client| answer(&client)));
            }
        }
        Ok(())
    }

    /// Waits until the app with this number has done its part.
    pub fn call(self, number: u32) -> Result<()> {
        match self {
            Self::Lock(kind) => drop(kind.take()?),
            Self::Pipe { .. } => pour(number, &vec![0; MUCH])?,
            Self::Answer => {
                let (server, (mut ours, theirs)) = (UnixStream::connect(path(number))?, io::pipe()?);
                let passed = [ControlMessage::ScmRights(&[theirs.as_raw_fd()])];
                sendmsg::<()>(server.as_raw_fd(), &[IoSlice::new(b"?")], &passed, MsgFlags::empty(), None)?;
                drop((server, theirs));
                ours.read_exact(&mut [0])?;
            }
        }
        Ok(())
    }
}

fn pour(number: u32, bytes: &[u8]) -> io::Result<()> {
    let mut fifo = File::options().write(true).custom_flags(libc::O_NONBLOCK).open(path(number))?;
    fcntl(&fifo, FcntlArg::F_SETFL(OFlag::empty()))?;
    fifo.write_all(bytes)
}

fn answer(client: &UnixStream) -> io::Result<()> {
    let (mut byte, mut space) = ([0], nix::cmsg_space!(RawFd));
    let mut text = [IoSliceMut::new(&mut byte)];
    let request = recvmsg::<()>(client.as_raw_fd(), &mut text, Some(&mut space), MsgFlags::empty())?;
    for passed in request.cmsgs()? {
        let ControlMessageOwned::ScmRights(pipes) = passed else { continue };
        thread::sleep(WORK);
        pipes.into_iter().try_for_each(|pipe| {
            fs::write(format!("/proc/self/fd/{pipe}"), "!").and(close(pipe).map_err(io::Error::from))
        })?;
    }
    Ok(())
}
