//! Reads the supplies off the main loop: a gauge is a chip on a slow bus, which can hang.

use std::path::{Path, PathBuf};
use std::time::Duration;

use dozed_sys::blocking::BlockingTask;
use tokio::time::{Instant, sleep_until};

use super::{Drain, Power};
use crate::config::PowerSettings;
use crate::sense::Reading;

/// Most readings are in by then, and so count in the pass that asked.
const MOMENT: Duration = Duration::from_millis(200);
const DEADLINE: Duration = Duration::from_secs(10);
/// For a charger that sends no uevent, on a device that neither sleeps nor steps. It falls to every fifth round.
const RESCAN: Duration = Duration::from_secs(140);

pub struct PowerWatch {
    sysfs: PathBuf,
    reader: fn(&Path, &PowerSettings) -> Power,
    last: Power,
    drain: Drain,
    task: Option<BlockingTask<Power>>,
    began: Instant,
    is_overdue: bool,
    /// Nothing suggests a change, so the reading under way is left for the next pass, and wakes nobody.
    is_routine: bool,
    /// Something may have changed since the last reading began.
    is_stale: bool,
}

impl PowerWatch {
    pub fn new(sysfs: PathBuf) -> Self {
        let last = Power { reading: Reading::new(true, "not read yet"), percent: None, idle_supply: None };
        Self {
            sysfs,
            reader: super::read,
            last,
            drain: Drain::default(),
            task: None,
            began: Instant::now(),
            is_overdue: false,
            is_routine: false,
            is_stale: true,
        }
    }

    pub fn mark_stale(&mut self) {
        self.is_stale = true;
    }

    /// With `in_a_hurry`, what is known now, and a fresh reading comes later.
    pub fn read(&mut self, settings: &PowerSettings, in_a_hurry: bool) -> &Power {
        let timeout = if self.is_stale && !in_a_hurry { MOMENT } else { Duration::ZERO };
        self.collect(if self.is_routine { timeout } else { Duration::ZERO });
        if self.is_routine && self.is_stale {
            // Nobody has waited for it so far, and a suspend may have held it up.
            (self.began, self.is_routine) = (Instant::now(), false);
        }
        if self.task.is_none() && (self.is_stale || self.began.elapsed() >= RESCAN) {
            let (read, sysfs, settings) = (self.reader, self.sysfs.clone(), settings.clone());
            self.task = BlockingTask::start(move || read(&sysfs, &settings)).ok();
            (self.began, self.is_routine, self.is_stale) =
                (Instant::now(), !self.is_stale, self.task.is_none());
            self.collect(timeout);
        }
        self.is_overdue = self.task.is_some() && self.began.elapsed() >= DEADLINE;
        self.is_routine &= !self.is_overdue;
        if self.is_overdue || (self.task.is_none() && self.is_stale) {
            self.last = Power::unknown(&self.sysfs);
        }
        &self.last
    }

    fn collect(&mut self, timeout: Duration) {
        if let Some(power) = self.task.as_ref().and_then(|task| task.wait(timeout)) {
            (self.last, self.task) = (self.drain.judge(power), None);
        }
    }

    /// Returns when a late reading is in, or is given up.
    pub async fn changed(&self) {
        let awaited = self.task.as_ref().filter(|_| !self.is_routine);
        let Some(task) = awaited else { return std::future::pending().await };
        tokio::select! {
            () = task.finished() => {}
            () = sleep_until(self.began + DEADLINE), if !self.is_overdue => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use tempfile::TempDir;
    use tokio::time::{advance, timeout};

    use super::*;
    use dozed_sys::kernel::sysfs::tree;

    /// With a gauge that hangs from now on.
    fn on_battery() -> (TempDir, PowerWatch) {
        let battery = tree(&["power_supply/bat type=Battery status=Discharging"]);
        let mut watch = PowerWatch::new(battery.path().into());
        (watch.last, watch.is_stale) = (super::super::read(battery.path(), &Default::default()), false);
        watch.reader = |_, _| loop {
            std::thread::park();
        };
        (battery, watch)
    }

    fn reading(watch: &mut PowerWatch) -> Reading {
        watch.read(&Default::default(), false).reading.clone()
    }

    async fn wakes_the_agent(watch: &PowerWatch) -> bool {
        timeout(2 * DEADLINE, watch.changed()).await.is_ok()
    }

    #[tokio::test(start_paused = true)]
    async fn a_gauge_that_hangs_comes_to_count_as_external_power() {
        let (_battery, mut watch) = on_battery();
        watch.mark_stale();
        assert!(!reading(&mut watch).on, "a slow gauge is no charger");
        assert!(wakes_the_agent(&watch).await);
        let reading = reading(&mut watch);
        assert!(reading.on && reading.problem.is_some());
    }

    #[tokio::test(start_paused = true)]
    async fn a_routine_reading_is_left_for_the_next_pass() {
        let (_battery, mut watch) = on_battery();
        advance(RESCAN).await;
        assert!(!reading(&mut watch).on);
        assert!(!wakes_the_agent(&watch).await);
        assert!(reading(&mut watch).on);
    }

    #[tokio::test(start_paused = true)]
    async fn a_routine_reading_is_awaited_once_something_may_have_changed() {
        let (_battery, mut watch) = on_battery();
        advance(RESCAN).await;
        reading(&mut watch);
        advance(2 * DEADLINE).await;
        watch.mark_stale();
        assert!(!reading(&mut watch).on, "its deadline starts now");
        assert!(wakes_the_agent(&watch).await);
    }
}
