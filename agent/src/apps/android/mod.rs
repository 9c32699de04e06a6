//! Follows Android's packages and allowlists as they change.

mod allowlists;
#[cfg(test)]
mod tests;
mod xml;

use std::mem::MaybeUninit;
use std::os::fd::OwnedFd;
use std::time::Duration;

pub use allowlists::Allowlists;
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::readiness::{if_present, readable};
use rustix::fs::inotify::{self, CreateFlags, ReadFlags, WatchFlags};
use tokio::time::{Instant, sleep_until};

use crate::paths::Paths;

/// After a failure, and where there is no inotify.
const RETRY: Duration = Duration::from_secs(30);
const FIRST_TIMEOUT: Duration = Duration::from_secs(5);

pub struct PackageWatch {
    paths: Paths,
    changes: Option<OwnedFd>,
    reading: Option<BlockingTask<Allowlists>>,
    due: Option<Instant>,
    has_read: bool,
}

impl PackageWatch {
    pub fn new(paths: Paths) -> Self {
        // Android replaces these files by renaming, so it is their directory that is watched.
        let watch = |changes: &OwnedFd| {
            let list = paths.packages();
            let flags = WatchFlags::MOVED_TO | WatchFlags::CLOSE_WRITE;
            list.parent().is_some_and(|directory| inotify::add_watch(changes, directory, flags).is_ok())
        };
        let changes = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK).ok().filter(watch);
        Self { paths, changes, reading: None, due: Some(Instant::now()), has_read: false }
    }

    /// The lists, once after each change to them or to the packages.
    pub fn take(&mut self) -> Option<Allowlists> {
        self.take_changes();
        if self.reading.is_none() && self.due.take_if(|due| *due <= Instant::now()).is_some() {
            let paths = self.paths.clone();
            self.reading = BlockingTask::start(move || Allowlists::read(&paths)).ok();
            self.due = self.reading.is_none().then(|| Instant::now() + RETRY);
        }
        let is_first = !std::mem::replace(&mut self.has_read, true);
        let lists = self.reading.as_ref()?.wait(if is_first { FIRST_TIMEOUT } else { Duration::ZERO })?;
        self.reading = None;
        if lists.user.is_err() || self.changes.is_none() {
            self.due.get_or_insert(Instant::now() + RETRY);
        }
        Some(lists)
    }

    fn take_changes(&mut self) {
        let Some(changes) = &self.changes else { return };
        let (files, mut buffer) =
            ([self.paths.packages(), self.paths.android_allowlist()], [MaybeUninit::uninit(); 1024]);
        let mut events = inotify::Reader::new(changes, &mut buffer);
        while let Ok(event) = events.next() {
            let name = event.file_name().and_then(|name| name.to_str().ok());
            let is_ours = name.is_some_and(|name| files.iter().any(|file| file.ends_with(name)));
            if is_ours || event.events().contains(ReadFlags::QUEUE_OVERFLOW) {
                self.due = Some(Instant::now());
            }
        }
    }

    /// Returns when [`Self::take`] has something to do. Cancel-safe.
    pub async fn changed(&mut self) {
        loop {
            tokio::select! {
                () = if_present(self.reading.as_ref().map(BlockingTask::finished)) => return,
                () = if_present(self.due.filter(|_| self.reading.is_none()).map(sleep_until)) => return,
                // Most are to other files, and are worth no pass.
                () = if_present(self.changes.as_ref().map(readable)) => {}
            }
            self.take_changes();
        }
    }
}
