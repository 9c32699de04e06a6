//! Works out what ended a sleep, from the alarms that fire just after it.

use std::time::Duration;

use dozed_policy::BootTime;

use crate::history::{App, Cause, Event};
use crate::words::millis;

/// An RTC counts whole seconds, so it can wake the device before the alarm is due.
const EARLY: Duration = Duration::from_millis(1500);
/// Or after, and firmware takes its time too.
const LATE: Duration = Duration::from_secs(4);

pub enum Owner {
    App(App),
    Agent,
    /// Android's, which sets one alarm for all packages.
    AlarmManager,
    Unknown,
}

pub struct Resume {
    pub woke: BootTime,
    length: Duration,
    /// What the kernel names. An RTC often wakes through another chip's interrupt, so an alarm counts for more.
    source: Option<String>,
    first_alarm: Option<Owner>,
    /// When the agent's timer was to end this sleep. After an early wake it is set anew, and never fires.
    pub own_timer: Option<BootTime>,
    /// The app of the first packet that came in with it.
    pub paged: Option<App>,
    /// What the agent's own timer turned out to be for.
    pub purpose: Cause,
    /// With a slow link, that shows only later.
    pub awaits_link: bool,
}

impl Resume {
    pub fn new(woke: BootTime, length: Duration, source: Option<String>) -> Self {
        Self {
            woke,
            length,
            source,
            first_alarm: None,
            own_timer: None,
            paged: None,
            purpose: Cause::Step,
            awaits_link: false,
        }
    }

    /// Call this in the order of firing. An alarm that was held fires after the timer that ends the hold.
    pub fn alarm_fired(&mut self, at: BootTime, due: BootTime, owner: impl FnOnce() -> Owner) {
        let fell_asleep = self.woke - self.length;
        if self.first_alarm.is_none() && self.could_be_for(due) && at > fell_asleep {
            self.first_alarm = Some(owner());
        }
    }

    pub fn could_be_for(&self, due: BootTime) -> bool {
        due > self.woke - self.length && (self.woke - LATE..=self.woke + EARLY).contains(&due)
    }

    /// Whether any alarm that could be the cause has fired by now, and been acted on.
    pub fn is_settled(&self, now: BootTime) -> bool {
        now > self.woke + LATE
    }

    pub fn event(&self) -> Event {
        let cause = match (&self.first_alarm, &self.source) {
            (Some(Owner::App(app)), _) => Cause::Alarm(app.clone()),
            (Some(Owner::Agent), _) => self.purpose.clone(),
            (Some(Owner::AlarmManager), _) => Cause::Source("AlarmManager".into()),
            (Some(Owner::Unknown), _) => Cause::UnownedAlarm,
            (None, _) if self.own_timer.is_some_and(|due| self.could_be_for(due)) => self.purpose.clone(),
            (None, source) => {
                let by_source = source.clone().map_or(Cause::Unknown, Cause::Source);
                self.paged.clone().map_or(by_source, Cause::Packet)
            }
        };
        Event::Sleep { length_ms: millis(self.length), cause }
    }
}
