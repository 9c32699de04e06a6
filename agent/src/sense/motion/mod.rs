//! Motion, from IIO. The sensor is sampled only when the controller needs it, and never on the main loop.

mod alerts;
mod buffer;
mod devices;
pub mod events;
mod reads;
pub mod sampler;
mod sensor_list;
#[cfg(test)]
mod tests;

use std::time::Duration;

use alerts::Alerts;
pub use devices::{Device, IioPaths};
use dozed_policy::{Acceleration, BootTime, Event, MotionNeed};
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{clock, sysfs};
use events::Kind;
use reads::{Finding, ReadKind};
use sampler::Cancel;
use sensor_list::SensorList;
pub use sensor_list::{HANGS, NO_SENSOR};
use tokio::time::{Instant, sleep, sleep_until};
use tracing::{debug, warn};

use crate::config::MotionSettings;
use crate::undo::sysfs::TIMEOUT;

/// Android gives up on a check after as long.
pub const DEADLINE: Duration = Duration::from_secs(30);
/// After this many in one rest that prove to be nothing, jolts are not listened to until the next.
const MOST_FALSE_JOLTS: u8 = 5;
/// From this `motion.poll` on, a look waits for the agent's next round, and needs no wake-up of its own.
const RIDES_ALONG: Duration = Duration::from_secs(120);

struct Job {
    look: ReadKind,
    device: Device,
    task: BlockingTask<Result<Finding, String>>,
    cancel: Cancel,
    began: Instant,
}

pub struct MotionWatch {
    place: IioPaths,
    settings: MotionSettings,
    sensors: SensorList,
    /// The devices that have motion events.
    announcers: Vec<Device>,
    alerts: Alerts,
    /// A jolt has been reported, and the samples have yet to show whether the device moved.
    jolted: bool,
    false_jolts: u8,
    need: MotionNeed,
    job: Option<Job>,
    /// How the device has lain since the watch began, and by which sensor.
    reference: Option<(Device, Acceleration)>,
    last_look: BootTime,
    look_is_due: bool,
}

impl MotionWatch {
    pub fn new(place: IioPaths, settings: MotionSettings) -> Self {
        let mut watch = Self {
            place,
            settings,
            sensors: SensorList::default(),
            announcers: Vec::new(),
            alerts: Alerts::default(),
            jolted: false,
            false_jolts: 0,
            need: MotionNeed::Nothing,
            job: None,
            reference: None,
            last_look: clock::now(),
            look_is_due: false,
        };
        watch.rescan();
        watch
    }

    pub fn configure(&mut self, settings: MotionSettings) {
        self.settings = settings;
        self.rescan();
    }

    pub fn rescan(&mut self) {
        self.sensors.update(self.place.accelerometers(&self.settings.ignore));
        self.announcers = self.place.devices(&self.settings.ignore);
        self.announcers.retain(|device| self.settings.events && !events::switches(device).is_empty());
    }

    /// The device has resumed, or the controller has stepped.
    pub fn look_soon(&mut self) {
        self.look_is_due = true;
    }

    /// On some boards time asleep counts towards the deadline.
    pub fn resumed(&mut self) {
        self.job.iter_mut().for_each(|job| job.began = Instant::now());
        self.look_soon();
    }

    /// The sensor in use, or why there is none.
    pub fn sensor(&self) -> Result<&Device, String> {
        self.sensors.in_use()
    }

    /// Whether the device should stay awake for it. Trying a sensor is not worth that: a dead one is slow.
    pub fn is_sampling(&self) -> bool {
        self.job.as_ref().is_some_and(|job| job.look != ReadKind::Probe && !job.cancel.is_cancelled())
    }

    /// What there is to tell the controller.
    pub fn take(&mut self) -> Option<Event> {
        let alert = self.alerts.take().filter(|_| self.is_watching());
        self.jolted |= alert == Some(Kind::Jolt);
        let found = self.take_finding();
        // What another sensor has seen says nothing of how the device lay.
        let lost = self.reference.as_ref().is_some_and(|(device, _)| self.sensor() != Ok(device));
        if alert == Some(Kind::Steps) || lost {
            self.forget();
            return Some(Event::Motion);
        }
        found
    }

    fn take_finding(&mut self) -> Option<Event> {
        let outcome = self.job.as_ref()?.task.take();
        let job = self.job.take_if(|job| outcome.is_some() || job.began.elapsed() >= DEADLINE)?;
        debug!("{:?}: {outcome:?}", job.look);
        let finding = match outcome {
            None => {
                job.cancel.cancel();
                self.sensors.hung(&job.device, job.task);
                return None;
            }
            Some(_) if job.cancel.is_cancelled() => return None,
            Some(outcome) => outcome.map_err(|cause| self.sensors.failed(&job.device, cause)).ok()?,
        };
        self.sensors.worked(&job.device);
        let (lies, event) = match finding {
            Finding::Works => (None, None),
            Finding::Lies(lies) => (Some(lies), None),
            Finding::Moved => (None, Some(Event::Motion)),
            Finding::Checked(lies) => (lies, Some(Event::Stillness { still: lies.is_some() })),
        };
        if matches!((job.look, lies), (ReadKind::Confirm(_), Some(_))) {
            self.false_jolts = self.false_jolts.saturating_add(1);
            if self.false_jolts == MOST_FALSE_JOLTS {
                warn!("motion events keep coming while the device lies still; raise their threshold");
            }
        }
        self.reference = lies.map(|lies| (job.device, lies));
        event
    }

    fn is_watching(&self) -> bool {
        matches!(self.need, MotionNeed::Watch | MotionNeed::Check)
    }

    fn forget(&mut self) {
        (self.reference, self.jolted, self.false_jolts) = (None, false, 0);
        self.job.iter().for_each(|job| job.cancel.cancel());
    }

    /// Starts and stops the sampling and the events, to give the controller what it needs now.
    pub fn follow(&mut self, need: MotionNeed) {
        let (was_watching, before) = (self.is_watching(), std::mem::replace(&mut self.need, need));
        if before != need && (need == MotionNeed::Nothing || was_watching != self.is_watching()) {
            self.forget();
        }
        let is_time = self.time_to_next_look().is_some_and(|time| time.is_zero());
        if need == MotionNeed::Presence && (before != need || is_time) {
            self.last_look = clock::now();
            self.rescan();
        }
        self.look_is_due |= is_time;
        let announcers = if self.is_watching() { self.announcers.as_slice() } else { &[] };
        self.alerts.follow(&self.place, announcers, self.false_jolts < MOST_FALSE_JOLTS);
        if self.job.is_none()
            && let Some((look, device)) = self.next_look()
        {
            self.start(look, device);
        }
    }

    fn next_look(&self) -> Option<(ReadKind, Device)> {
        let look = match (self.need, self.reference.as_ref().map(|&(_, lies)| lies)) {
            (MotionNeed::Nothing, _) => return None,
            (MotionNeed::Presence, _) => return Some((ReadKind::Probe, self.sensors.next_to_try()?.clone())),
            (_, None) => ReadKind::Reference,
            (MotionNeed::Check, Some(lies)) => ReadKind::Check(lies),
            (MotionNeed::Watch, Some(lies)) if self.jolted => ReadKind::Confirm(lies),
            (MotionNeed::Watch, Some(lies)) => self.look_is_due.then_some(ReadKind::Compare(lies))?,
        };
        Some((look, self.sensor().ok()?.clone()))
    }

    fn start(&mut self, look: ReadKind, device: Device) {
        (self.last_look, self.look_is_due, self.jolted) = (clock::now(), false, false);
        let (place, check, cancel) = (self.place.clone(), self.settings.stillness, Cancel::default());
        let (their_device, their_cancel) = (device.clone(), cancel.clone());
        match BlockingTask::start(move || look.take(&place, &their_device, &check, &their_cancel)) {
            Ok(task) => self.job = Some(Job { look, device, task, cancel, began: Instant::now() }),
            Err(error) => {
                self.sensors.failed(&device, format!("no thread can be started to read it: {error}"))
            }
        }
    }

    /// The slow timer, for comparing or for trying a faulty sensor again. It does not wake the device.
    fn time_to_next_look(&self) -> Option<Duration> {
        let is_needed = match self.need {
            _ if self.job.is_some() => false,
            MotionNeed::Presence => self.sensor().is_err(),
            // Also with events on: some have no interrupt wired, or a threshold that nothing reaches.
            MotionNeed::Watch => self.sensor().is_ok(),
            MotionNeed::Nothing | MotionNeed::Check => false,
        };
        is_needed.then(|| (self.last_look + self.settings.poll).since(clock::now()))
    }

    /// Returns when there is something to take, or to follow up.
    pub async fn changed(&self) {
        let job = self.job.as_ref();
        tokio::select! {
            () = if_present(job.map(|job| job.task.finished())) => {}
            () = if_present(job.map(|job| sleep_until(job.began + DEADLINE))) => {}
            () = if_present(self.time_to_next_look().filter(|_| self.settings.poll < RIDES_ALONG).map(sleep)) => {}
            () = self.alerts.changed() => {}
        }
    }

    /// Puts the sensors' settings back, and says whether that is done.
    pub fn stop(&mut self) -> bool {
        self.forget();
        self.alerts.stop();
        self.job.take().map(|job| job.task.wait(TIMEOUT));
        self.place.undo_logs.iter().all(|undo_logs| sysfs::list(undo_logs).unwrap_or_default().is_empty())
    }
}
