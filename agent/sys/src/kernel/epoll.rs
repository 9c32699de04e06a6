//! Reads and edits other processes' epoll registrations.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd, RawFd};

use nix::sched::{CloneFlags, unshare};
use rustix::event::epoll::{self, EventData, EventFlags};
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::fcntl_dupfd_cloexec;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::processes::{LONGEST_INFO, Process};
use super::timerfd;

const LINK: &str = "anon_inode:[eventpoll]";
/// The events of a registration for the moment in which it waits for nothing.
const BLANK: EventFlags = EventFlags::ERR.union(EventFlags::HUP).union(EventFlags::WAKEUP);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Item {
    pub epoll_fd: RawFd,
    pub fd: RawFd,
    pub data: u64,
    pub events: EventFlags,
}

impl Item {
    pub fn wakes(&self) -> bool {
        self.events.contains(EventFlags::WAKEUP)
    }

    pub fn is_blank(&self) -> bool {
        self.events == BLANK
    }

    /// The kernel does not let such a one be modified.
    pub fn is_exclusive(&self) -> bool {
        self.events.contains(EventFlags::EXCLUSIVE)
    }

    /// A one-shot that has fired. It holds nothing, and editing it would arm it again.
    pub fn is_spent(&self) -> bool {
        !self.events.intersects(EventFlags::ERR | EventFlags::HUP)
    }
}

/// As many as one set may have, since a process can hold one set under every number.
pub fn items(process: &Process) -> Vec<Item> {
    let (mut sets, mut items, mut read) = (process.descriptors_of(LINK).into_iter(), Vec::new(), 0);
    while let Some(epoll_fd) = sets.next().filter(|_| read < LONGEST_INFO) {
        let info = process.descriptor_info(epoll_fd).unwrap_or_default();
        read += info.len();
        items.extend(listed(epoll_fd, &info));
    }
    items
}

fn listed(epoll_fd: RawFd, info: &str) -> impl Iterator<Item = Item> {
    info.lines().filter_map(move |line| item(epoll_fd, line))
}

/// Whether the registered descriptor has an event. Polling the set itself would end the wakelock of each
/// event that its program has read and is working on, and polling some devices has effects too.
pub fn is_ready(process: &Process, item: &Item) -> bool {
    const INERT: [&str; 5] = ["anon_inode:[eventfd]", timerfd::LINK, "socket:", "pipe:", "/dev/input/"];
    let is_inert = process.link(item.fd).is_some_and(|link| INERT.iter().any(|kind| link.starts_with(kind)));
    let events = PollFlags::from_bits_truncate(item.events.bits() as u16);
    let has_event = |target| poll(&mut [PollFd::new(&target, events)], Some(&Timespec::default())) == Ok(1);
    is_inert && process.borrow(item.fd).is_ok_and(has_event)
}

/// Reads a line such as `tfd: 5 events: 20000019 data: 1 pos:0 ino:41d sdev:f`.
fn item(epoll_fd: RawFd, line: &str) -> Option<Item> {
    let words: Vec<&str> = line.split_whitespace().take(6).collect();
    let ["tfd:", fd, "events:", events, "data:", data] = words[..] else { return None };
    let events = EventFlags::from_bits_retain(u32::from_str_radix(events, 16).ok()?);
    Some(Item { epoll_fd, fd: fd.parse().ok()?, data: u64::from_str_radix(data, 16).ok()?, events })
}

/// Sets or clears `EPOLLWAKEUP`, unless the registration is spent or gone by then. The events of
/// `wanted` are used only to finish an edit that was cut short.
///
/// The kernel finds a registration by the app's own descriptor number. So this runs on a thread with
/// a descriptor table of its own, where that number can be had.
pub fn set_wakeup(process: &Process, wanted: &Item, wakes: bool) -> io::Result<()> {
    let edit = || {
        unshare(CloneFlags::CLONE_FILES)?;
        let limit = getrlimit(Resource::Nofile);
        let needed = u64::from(wanted.fd.cast_unsigned()) + 4;
        if limit.current.is_some_and(|current| current < needed) {
            setrlimit(
                Resource::Nofile,
                Rlimit { current: Some(needed), maximum: limit.maximum.map(|most| most.max(needed)) },
            )?;
        }
        // Only this thread's copy is closed, and nothing on this thread uses it.
        let _ = nix::unistd::close(wanted.fd);
        let target = renumbered(process.borrow(wanted.fd)?, wanted.fd)?;
        let set = process.borrow(wanted.epoll_fd)?;

        // Read as late as can be, since a running app may be changing it too.
        let is_it = |item: &Item| item.fd == wanted.fd && item.data == wanted.data && !item.is_spent();
        let info = process.descriptor_info(wanted.epoll_fd).unwrap_or_default();
        let Some(Item { mut events, data, .. }) = listed(wanted.epoll_fd, &info).find(is_it) else {
            return Ok(());
        };
        if events == BLANK {
            events = wanted.events;
        }
        events.set(EventFlags::WAKEUP, wakes);
        if wakes {
            // An event that is queued already would not hold the device awake. So it is taken off the queue,
            // by a poll while nothing is asked for, and the last edit queues it anew.
            epoll::modify(&set, &target, EventData::new_u64(data), BLANK)?;
            let _ = poll(&mut [PollFd::new(&set, PollFlags::IN)], Some(&Timespec::default()));
        }
        Ok(epoll::modify(&set, &target, EventData::new_u64(data), events)?)
    };
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .spawn_scoped(scope, edit)?
            .join()
            .unwrap_or(Err(io::ErrorKind::Other.into()))
    })
}

/// `number` must be free, or be the descriptor's own.
fn renumbered(descriptor: OwnedFd, number: RawFd) -> io::Result<OwnedFd> {
    if descriptor.as_raw_fd() == number {
        Ok(descriptor)
    } else {
        Ok(fcntl_dupfd_cloexec(descriptor, number)?)
    }
}

#[cfg(test)]
mod tests {
    use super::item;

    #[test]
    fn a_registration_is_read_from_its_line() {
        let live =
            item(4, "tfd:        5 events: 20000019 data:               2a  pos:0 ino:41d sdev:f").unwrap();
        assert_eq!((live.fd, live.data, live.wakes(), live.is_spent()), (5, 42, true, false));
        assert!(item(4, "tfd: 5 events: 60000000 data: 0 pos:0").unwrap().is_spent());
        assert_eq!(item(4, "flags:\t02"), None);
    }

    #[test]
    fn fuzzed_registration() {
        crate::fuzz::text(&["tfd: 5 events: 20000019 data: 2a pos:0 ino:41d sdev:f"], |line| {
            item(4, line).is_some()
        });
    }
}
