//! Lets go of apps' named wakelocks in deep idle, and takes them again for apps that still want them.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Write};
use std::time::Duration;

use dozed_common::{Wakelock, WakelockName};
use dozed_sys::kernel::maps::Table;
use dozed_sys::kernel::{clock, power};
use tracing::info;

use super::journal::{Journal, LockOwner};

/// Adds an entry only if there is none.
const BPF_NOEXIST: u64 = 1;

#[derive(Default)]
pub struct Wakelocks {
    /// Without it no lock has an owner, but the journal's can still be given back.
    records: Option<Table<WakelockName, Wakelock>>,
    /// Held with no known owner. They are honoured.
    pub unattributed: BTreeSet<String>,
    /// One is still held because its release could not be journalled.
    pub left_held: bool,
}

fn key(name: &str) -> WakelockName {
    let mut key = [0; _];
    let _ = (&mut key[..]).write(name.as_bytes());
    key
}

fn text(bytes: &[u8]) -> Option<&str> {
    std::str::from_utf8(bytes.split(|&byte| byte == 0).next()?).ok()
}

/// When a timed lock ends.
fn end(lock: &Wakelock) -> Option<Duration> {
    let nanos = text(&lock.timeout)?.trim().parse().ok().filter(|&nanos| nanos > 0)?;
    Some(Duration::from_nanos(lock.at).saturating_add(Duration::from_nanos(nanos)))
}

impl Wakelocks {
    /// Tells the kernel side the owners that an earlier agent knew.
    pub fn new(mut records: Table<WakelockName, Wakelock>, journal: &Journal) -> Self {
        let (held, now) = (power::held_wakelocks(), clock::now().since_boot());
        for (name, owner) in journal.entries.wakelocks.iter().filter(|(name, _)| held.contains(*name)) {
            let mut lock = Wakelock { at: now.as_nanos() as u64, app: owner.app, held: 1, timeout: [0; _] };
            if let Some(until) = owner.until {
                let _ = write!(&mut lock.timeout[..], " {}", until.saturating_sub(now).as_nanos().max(1));
            }
            let _ = records.insert(key(name), lock, BPF_NOEXIST);
        }
        Self { records: Some(records), ..Self::default() }
    }

    fn record(&self, name: &str) -> Option<Wakelock> {
        self.records.as_ref()?.get(&key(name), 0).ok()
    }

    pub fn reconcile(&mut self, journal: &mut Journal, ignored: impl Fn(u32) -> bool) -> io::Result<()> {
        let held = power::held_wakelocks();
        self.learn_owners(&mut journal.entries.wakelocks);
        let owners = &mut journal.entries.wakelocks;
        let unattributed: BTreeSet<String> =
            held.iter().filter(|name| !owners.contains_key(*name)).cloned().collect();
        for name in unattributed.difference(&self.unattributed) {
            info!(wakelock = name, "the wakelock {name:?} has no known owner, so it is honoured");
        }
        self.unattributed = unattributed;

        let mut outcome = Ok(());
        for (name, owner) in owners.iter_mut().filter(|(_, owner)| owner.released && !ignored(owner.app)) {
            outcome = outcome.and(self.give_back(name, owner).map(|()| owner.released = false));
        }
        let is_due = |name: &String, owner: &LockOwner| {
            held.contains(name) && owner.app != Wakelock::SHARED && ignored(owner.app)
        };
        let due: Vec<String> =
            owners.iter().filter(|(name, owner)| is_due(name, owner)).map(|(name, _)| name.clone()).collect();
        owners.iter_mut().filter(|(name, _)| due.contains(name)).for_each(|(_, owner)| owner.released = true);
        let saved = journal.save();
        self.left_held = saved.is_err() && !due.is_empty();
        saved?;
        due.iter().map(|name| power::unlock(name)).fold(outcome, Result::and)
    }

    fn learn_owners(&self, owners: &mut BTreeMap<String, LockOwner>) {
        let Some(records) = &self.records else { return };
        let known = std::mem::take(owners);
        // A lock that was pushed out of the kernel's table is still owed.
        owners.extend(
            known
                .iter()
                .filter(|(_, owner)| owner.released)
                .map(|(name, owner)| (name.clone(), owner.clone())),
        );
        for (name, lock) in records.iter().flatten() {
            let Some(name) = text(&name) else { continue };
            let released = lock.held != 0
                && known.get(name).is_some_and(|owner| owner.released && owner.app == lock.app);
            owners.insert(name.to_owned(), LockOwner { app: lock.app, until: end(&lock), released });
        }
    }

    fn give_back(&self, name: &str, owner: &LockOwner) -> io::Result<()> {
        let left = owner.until.map(|until| until.saturating_sub(clock::now().since_boot()));
        if left == Some(Duration::ZERO) {
            return Ok(());
        }
        power::lock(name, left)?;
        // The app may have let go of it in this very moment.
        if self.record(name).is_some_and(|lock| lock.held == 0) { power::unlock(name) } else { Ok(()) }
    }
}
