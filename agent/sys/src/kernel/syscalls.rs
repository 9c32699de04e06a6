//! The few calls that no crate here wraps. All of the agent's `unsafe` is in this file.
#![expect(unsafe_code, reason = "these calls have no safe wrapper in nix or rustix")]

use std::io;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::process::CommandExt;
use std::process::Command;

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

use super::descriptors::mapping;

fn checked(result: impl Into<i64>) -> io::Result<i64> {
    match result.into() {
        ..0 => Err(io::Error::last_os_error()),
        result => Ok(result),
    }
}

/// Adds a descriptor to the event loop.
pub fn register(descriptor: OwnedFd) -> io::Result<AsyncFd<OwnedFd>> {
    // SAFETY: an owned descriptor stays open, and the same, for as long as the `AsyncFd` holds it.
    Ok(unsafe { AsyncFd::register_with_interest(descriptor, Interest::READABLE) }?)
}

/// The supplementary groups that the peer had when it connected.
pub fn peer_groups(socket: impl AsFd) -> io::Result<Vec<u32>> {
    const GID_SIZE: usize = size_of::<u32>();
    let mut groups = vec![0_u32; 64];
    loop {
        let mut size = (groups.len() * GID_SIZE) as libc::socklen_t;
        let (socket, buffer) = (socket.as_fd().as_raw_fd(), groups.as_mut_ptr().cast());
        // SAFETY: the kernel writes at most `size` bytes, which is the length of `groups`.
        let result = checked(unsafe {
            libc::getsockopt(socket, libc::SOL_SOCKET, libc::SO_PEERGROUPS, buffer, &mut size)
        });
        // The kernel says how many there are, also when they did not fit.
        let too_small = size as usize / GID_SIZE > groups.len();
        groups.resize(size as usize / GID_SIZE, 0);
        if !too_small {
            return result.map(|_| groups);
        }
    }
}

/// Whether two descriptors, each given with its process, are one open file.
pub fn same_file(first: (i32, RawFd), second: (i32, RawFd)) -> io::Result<bool> {
    const KCMP_FILE: libc::c_long = 0;
    let [first_pid, second_pid, first_fd, second_fd] =
        [first.0, second.0, first.1, second.1].map(libc::c_long::from);
    // SAFETY: every argument is a plain integer.
    let order =
        unsafe { libc::syscall(libc::SYS_kcmp, first_pid, second_pid, KCMP_FILE, first_fd, second_fd) };
    checked(order).map(|order| order == 0)
}

/// The process that last changed one semaphore of a System V set.
pub fn last_user_of_semaphore(set: i32, index: i32) -> io::Result<i32> {
    // SAFETY: `GETPID` takes no fourth argument, and the others are plain integers.
    checked(unsafe { libc::semctl(set, index, libc::GETPID) }).map(|pid| pid as i32)
}

/// Sets a timerfd's count of unread expiries. Needs `CONFIG_CHECKPOINT_RESTORE`.
pub fn set_ticks(timer: impl AsFd, ticks: u64) -> io::Result<()> {
    const TFD_IOC_SET_TICKS: libc::Ioctl = libc::_IOW::<u64>(b'T' as u32, 0);
    // SAFETY: the request reads one `u64`, and `ticks` outlives the call.
    checked(unsafe { libc::ioctl(timer.as_fd().as_raw_fd(), TFD_IOC_SET_TICKS, &ticks) }).map(drop)
}

/// Has the kernel pass this reader of an input device only the types of event that have a bit in `types`.
pub fn filter_input(device: impl AsFd, types: u8) -> io::Result<()> {
    const EVIOCSMASK: libc::Ioctl = libc::_IOW::<libc::input_mask>(b'E' as u32, 0x93);
    let bits = libc::c_ulong::from(types);
    let mask = libc::input_mask {
        type_: 0,
        codes_size: size_of_val(&bits) as u32,
        codes_ptr: &raw const bits as u64,
    };
    // SAFETY: the request reads `mask` and the one word that it points to, and both outlive the call.
    checked(unsafe { libc::ioctl(device.as_fd().as_raw_fd(), EVIOCSMASK, &mask) }).map(drop)
}

/// The descriptor for an IIO device's events. There is one, so this fails while another program has it.
pub fn iio_events(device: impl AsFd) -> io::Result<OwnedFd> {
    const IIO_GET_EVENT_FD: libc::Ioctl = libc::_IOR::<libc::c_int>(b'i' as u32, 0x90);
    let mut events: libc::c_int = -1;
    // SAFETY: the request writes one `int`, and `events` outlives the call.
    checked(unsafe { libc::ioctl(device.as_fd().as_raw_fd(), IIO_GET_EVENT_FD, &mut events) })?;
    checked(events)?;
    // SAFETY: the kernel has just opened it, for us alone.
    Ok(unsafe { OwnedFd::from_raw_fd(events) })
}

/// By the time zone as it is set now.
pub fn local_time(seconds: i64) -> Option<libc::tm> {
    unsafe extern "C" {
        fn tzset();
    }
    #[allow(clippy::useless_conversion, reason = "`time_t` may have 32 bits")]
    let seconds = seconds.try_into().ok()?;
    let mut time = std::mem::MaybeUninit::uninit();
    // SAFETY: both only read the environment, which the agent never changes, and the second fills `time` unless it fails.
    unsafe {
        tzset();
        (!libc::localtime_r(&seconds, time.as_mut_ptr()).is_null()).then(|| time.assume_init())
    }
}

/// A child inherits the signals that its parent has blocked.
pub fn unblock_signals(command: &mut Command) {
    // SAFETY: between fork and exec it makes one system call, and neither allocates nor locks.
    unsafe { command.pre_exec(|| Ok(nix::sys::signal::SigSet::empty().thread_set_mask()?)) };
}

/// Gives freed memory back. Loading the programs parses the kernel's BTF, which takes tens of megabytes.
pub fn release_free_memory() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it takes no pointer, and touches only the allocator's free lists.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// Unmaps the code that has run so far. What is needed again comes back from its file.
pub fn release_code() {
    let maps = std::fs::read_to_string("/proc/self/maps").unwrap_or_default();
    let code = maps.lines().filter_map(|line| mapping(line, |rights| rights == "r-xp"));
    for (addresses, _) in code.filter(|(_, file)| file.inode != 0) {
        let (start, length) = (addresses.start as usize, (addresses.end - addresses.start) as usize);
        // SAFETY: nothing has written to these pages of a file, so they come back as they were.
        unsafe { libc::madvise(std::ptr::without_provenance_mut(start), length, libc::MADV_DONTNEED) };
    }
}
