//! Reads Android's running totals, and gives what has been added since the last reading. Each reading has
//! Android collect from the modem and Wi-Fi, so they are few.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_common::android_app;
use dozed_policy::{AppId, BootTime};
use dozed_sys::android::dumps::{Amount, Counters, HeldLock, Kind, Wakeup};
use dozed_sys::android::{FIRST_WITH_WAKEUPS, Shell};
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::clock;
use dozed_sys::kernel::readiness::if_present;

/// What was used between two readings.
pub struct Used {
    pub from: BootTime,
    pub until: BootTime,
    /// An app is the same in every user.
    pub amounts: BTreeMap<(AppId, Kind, String), Amount>,
    /// Those that Android has put down to each.
    pub resumes: BTreeMap<AppId, u64>,
}

struct Reading {
    counters: Counters,
    wakeups: Vec<Wakeup>,
    held_locks: Vec<HeldLock>,
}

#[derive(Clone, Copy)]
struct Request {
    at: BootTime,
    /// Otherwise it is only where the next begins.
    counts: bool,
}

pub struct CounterWatch {
    shell: Shell,
    waiting: Option<Request>,
    task: Option<(Request, BlockingTask<anyhow::Result<Reading>>)>,
    last: Option<(BootTime, Counters)>,
    /// On the monotonic clock.
    ended: Option<Duration>,
    /// As of the last reading.
    pub held_locks: Vec<HeldLock>,
    pub problem: Option<String>,
}

impl CounterWatch {
    pub fn new(shell: Shell) -> Self {
        Self {
            shell,
            waiting: None,
            task: None,
            last: None,
            ended: None,
            held_locks: Vec::new(),
            problem: None,
        }
    }

    /// `counts` says whether the time up to `at` is wanted.
    pub fn read(&mut self, at: BootTime, counts: bool) {
        // A rest that began and ended during one reading has nothing to tell.
        let counts = counts && self.waiting.is_none_or(|earlier| earlier.counts);
        self.waiting = Some(Request { at, counts });
        self.start_next();
    }

    pub fn is_reading(&self) -> bool {
        self.task.is_some()
    }

    pub fn is_fresher_than(&self, age: Duration) -> bool {
        self.ended.is_some_and(|ended| clock::monotonic() < ended + age)
    }

    fn start_next(&mut self) {
        let Some(request) = self.waiting.take_if(|_| self.task.is_none()) else { return };
        let shell = self.shell.clone();
        let read = move || {
            let (counters, counts) = (shell.counters()?, request.counts);
            // The figures stand without these two, and `doctor` says if either is not understood.
            let has_wakeups = counts && shell.sdk().is_ok_and(|sdk| sdk >= FIRST_WITH_WAKEUPS);
            let wakeups = has_wakeups.then(|| shell.wakeups().ok()).flatten().unwrap_or_default();
            let held_locks = counts.then(|| shell.held_locks().ok()).flatten().unwrap_or_default();
            Ok(Reading { counters, wakeups, held_locks })
        };
        self.task = BlockingTask::start(read).ok().map(|task| (request, task));
    }

    pub fn take(&mut self) -> Option<Used> {
        let (request, task) = self.task.as_ref()?;
        let (request, outcome) = (*request, task.take()?);
        (self.task, self.ended) = (None, Some(clock::monotonic()));
        self.start_next();
        self.problem =
            outcome.as_ref().err().map(|error| format!("packages' figures are missing: {error:#}"));
        let Ok(Reading { counters, wakeups, held_locks }) = outcome else {
            // The next reading would take in a time of use.
            self.last.take_if(|_| !request.counts);
            self.held_locks.clear();
            return None;
        };
        self.held_locks = held_locks;
        let earlier = self.last.take().filter(|_| request.counts);
        let used = earlier.map(|(from, earlier)| used(&earlier, &counters, &wakeups, from, request.at));
        self.last = Some((request.at, counters));
        used
    }

    pub async fn changed(&self) {
        if_present(self.task.as_ref().map(|(_, task)| task.finished())).await;
    }
}

fn used(
    earlier: &Counters,
    counters: &Counters,
    wakeups: &[Wakeup],
    from: BootTime,
    until: BootTime,
) -> Used {
    let mut used = Used { from, until, amounts: BTreeMap::new(), resumes: BTreeMap::new() };
    let app = |uid| AppId { number: android_app(uid) };
    for (counter, Amount { count, ms }) in counters.since(earlier, until.since(from)) {
        let sum = used.amounts.entry((app(counter.uid), counter.kind, counter.tag.clone())).or_default();
        *sum = Amount { count: sum.count.saturating_add(count), ms: sum.ms.saturating_add(ms) };
    }
    let is_new = |wakeup: &&Wakeup| (from..until).contains(&BootTime::after_boot(wakeup.since_boot));
    for &uid in wakeups.iter().filter(is_new).flat_map(|wakeup| &wakeup.uids) {
        *used.resumes.entry(app(uid)).or_default() += 1;
    }
    used
}
