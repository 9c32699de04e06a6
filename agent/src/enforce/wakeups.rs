//! Takes `EPOLLWAKEUP` off apps' epoll registrations in deep idle, and puts it back.
//!
//! A frozen app never collects its events, so one such registration would hold the device awake for good.

use std::collections::BTreeSet;
use std::io;

use dozed_common::Registration;
use dozed_sys::kernel::epoll::{self, Item};
use dozed_sys::kernel::maps::Table;
use dozed_sys::kernel::processes::Process;
use rustix::event::epoll::EventFlags;

use super::Wanted;
use super::journal::{DeniedWakeup, Journal};

#[derive(Default)]
pub struct Wakeups {
    /// The kernel side adds what it refuses, and removes what an app has changed since.
    denied: Option<Table<Registration, u32>>,
    /// The apps with a registration that could not be edited. They must run, to collect its events.
    pub stuck: BTreeSet<u32>,
}

impl DeniedWakeup {
    fn new(process: &Process, item: &Item, wanted: &Wanted) -> Self {
        Self {
            app: wanted.owner(process).number,
            uid: process.uid,
            pid: process.pid,
            epoll_fd: item.epoll_fd,
            fd: item.fd,
            data: item.data,
            events: item.events.bits(),
        }
    }

    fn key(&self) -> Registration {
        Registration { pid: self.pid.cast_unsigned(), epoll_fd: self.epoll_fd, fd: self.fd }
    }
}

fn find(key: Registration, uid: u32) -> Option<(Process, Item)> {
    let process = Process::read(key.pid.cast_signed()).filter(|process| process.uid == uid)?;
    let item =
        epoll::items(&process).into_iter().find(|item| (item.epoll_fd, item.fd) == (key.epoll_fd, key.fd))?;
    Some((process, item))
}

impl Wakeups {
    pub fn new(denied: Table<Registration, u32>) -> Self {
        Self { denied: Some(denied), stuck: BTreeSet::new() }
    }

    /// Call this before thawing, so that the app is not editing the same registration.
    pub fn give_back(&mut self, journal: &mut Journal, wanted: &Wanted) -> io::Result<()> {
        let ignored = |app| wanted.on(app).wakelocks_ignored;
        self.stuck.retain(|&app| ignored(app));
        self.hear_from_kernel(&mut journal.entries.wakeups, wanted);
        let mut outcome = journal.save();
        journal.entries.wakeups.retain(|entry| {
            if ignored(entry.app) {
                return true;
            }
            // One that could not be edited still has the flag.
            let lacks_flag = |item: &Item| item.data == entry.data && (!item.wakes() || item.is_blank());
            if let Some((process, item)) = find(entry.key(), entry.uid).filter(|(_, item)| lacks_flag(item)) {
                // It is not tried again: the app has closed the descriptor, or has gone.
                let item = Item { events: EventFlags::from_bits_retain(entry.events), ..item };
                if let Err(error) = epoll::set_wakeup(&process, &item, true) {
                    outcome = Err(error);
                }
            }
            let _ = self.denied.as_mut().map(|denied| denied.remove(&entry.key()));
            false
        });
        outcome.and(journal.save())
    }

    fn hear_from_kernel(&mut self, entries: &mut Vec<DeniedWakeup>, wanted: &Wanted) {
        let Some(denied) = &mut self.denied else { return };
        let known = std::mem::take(entries);
        for (key, uid) in denied.iter().flatten().collect::<Vec<_>>() {
            match find(key, uid) {
                // An edit was cut short, and only the journal has the app's events.
                Some((_, item)) if item.is_blank() => {
                    entries.extend(known.iter().find(|entry| entry.key() == key).cloned())
                }
                Some((process, item)) => entries.push(DeniedWakeup::new(&process, &item, wanted)),
                None => drop(denied.remove(&key)),
            }
        }
    }

    /// Call this after freezing, for the same reason.
    pub fn take_away(
        &mut self,
        journal: &mut Journal,
        processes: &[Process],
        wanted: &Wanted,
    ) -> io::Result<()> {
        let mut edits = Vec::new();
        for process in processes.iter().filter(|process| wanted.on_process(process).wakelocks_ignored) {
            for item in epoll::items(process).into_iter().filter(|item| item.wakes() && !item.is_spent()) {
                let entry = DeniedWakeup::new(process, &item, wanted);
                // What cannot be remembered cannot be given back.
                if item.is_exclusive()
                    || self
                        .denied
                        .as_mut()
                        .is_some_and(|denied| denied.insert(entry.key(), entry.uid, 0).is_err())
                {
                    self.stuck.insert(wanted.owner(process).number);
                    continue;
                }
                if !journal.entries.wakeups.contains(&entry) {
                    journal.entries.wakeups.push(entry);
                }
                edits.push((process, item));
            }
        }
        let mut outcome = journal.save();
        let journalled = outcome.is_ok();
        for (process, item) in edits {
            if !journalled
                || epoll::set_wakeup(process, &item, false).map_err(|error| outcome = Err(error)).is_err()
            {
                self.stuck.insert(wanted.owner(process).number);
            }
        }
        outcome
    }
}
