//! Each kind of lock that two processes can share. A case takes them in the same way as an app.
#![expect(unsafe_code, reason = "no crate here has leases or semaphores")]

use std::fs::{File, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::sys::signal::{SigHandler, Signal, signal};
use serde::{Deserialize, Serialize};

const SYSTEM_V_KEY: libc::key_t = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum LockKind {
    Flock,
    Posix,
    /// Tried again and again, as SQLite does.
    PolledPosix,
    OpenFile,
    Lease,
    /// A futex in shared memory.
    Semaphore,
    SystemV,
}

/// Dropping it lets go.
pub struct Lock(Option<Box<dyn FnOnce()>>);

impl Drop for Lock {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(|release| release());
    }
}

impl LockKind {
    pub const ALL: [Self; 7] = [
        Self::Flock,
        Self::Posix,
        Self::PolledPosix,
        Self::OpenFile,
        Self::Lease,
        Self::Semaphore,
        Self::SystemV,
    ];

    pub fn path(self) -> String {
        format!("/tmp/lock-{self:?}")
    }

    /// Waits for it.
    pub fn take(self) -> io::Result<Lock> {
        let whole = libc::flock { l_type: libc::F_WRLCK as i16, l_whence: 0, l_start: 0, l_len: 0, l_pid: 0 };
        let file = match self {
            Self::Semaphore => return take_semaphore(),
            Self::SystemV => return take_system_v(),
            _ => OpenOptions::new().append(true).create(true).open(self.path())?,
        };
        match self {
            Self::Flock => file.lock()?,
            Self::Posix => _ = fcntl(&file, FcntlArg::F_SETLKW(&whole))?,
            Self::OpenFile => _ = fcntl(&file, FcntlArg::F_OFD_SETLKW(&whole))?,
            Self::PolledPosix => {
                while fcntl(&file, FcntlArg::F_SETLK(&whole)).is_err() {
                    std::thread::sleep(std::time::Duration::from_millis(100));
                }
            }
            _ => take_lease(&file)?,
        }
        Ok(Lock(Some(Box::new(|| drop(file)))))
    }
}

/// Opening the file is what waits for another's lease.
fn take_lease(file: &File) -> nix::Result<()> {
    // SAFETY: ignoring a signal runs no code, and the other call takes plain integers.
    unsafe {
        signal(Signal::SIGIO, SigHandler::SigIgn)?;
        Errno::result(libc::fcntl(file.as_raw_fd(), libc::F_SETLEASE, libc::F_WRLCK)).map(drop)
    }
}

fn take_semaphore() -> io::Result<Lock> {
    // SAFETY: the name is a C string, and the semaphore is checked before its use and never closed.
    unsafe {
        let semaphore = libc::sem_open(c"/lab".as_ptr(), libc::O_CREAT, 0o666, 1);
        if semaphore == libc::SEM_FAILED || libc::sem_wait(semaphore) != 0 {
            return Err(io::Error::last_os_error());
        }
        Ok(Lock(Some(Box::new(move || _ = libc::sem_post(semaphore)))))
    }
}

/// It is free at zero, which is how a new one starts. Only its owner may look at it without `CAP_IPC_OWNER`.
fn take_system_v() -> io::Result<Lock> {
    let change = |steps: &[i16]| {
        let mut steps: Vec<_> =
            steps.iter().map(|&sem_op| libc::sembuf { sem_num: 0, sem_op, sem_flg: 0 }).collect();
        // SAFETY: the kernel reads as many steps as there are.
        Errno::result(unsafe {
            libc::semop(
                libc::semget(SYSTEM_V_KEY, 1, libc::IPC_CREAT | 0o600),
                steps.as_mut_ptr(),
                steps.len(),
            )
        })
    };
    change(&[0, 1])?;
    Ok(Lock(Some(Box::new(move || _ = change(&[-1])))))
}
