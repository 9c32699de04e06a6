//! Wake alarms that the system has armed, perhaps for a clock.
//!
//! The kernel does not say what an alarm is for, and systemd uses one timer for all of its units. So each
//! counts as an alarm clock, until its armer has shown itself to be a routine. Even then a clock may be
//! behind the next one, so the device stays up after each for long enough to notice one ringing.
//!
//! An armer that keeps putting its alarm off, as a watchdog does, is not believed until one fires.

use std::collections::BTreeMap;
use std::time::Duration;

use crate::BootTime;

/// An armer is a routine once this many of its alarms in [`MEMORY`] have shown no sign of a clock.
const BENEFIT_OF_THE_DOUBT: usize = 3;
const MEMORY: Duration = Duration::from_secs(12 * 3600);
/// How long a clock has to give a sign. Some helpers wake the device 10 s early.
const RING_TIMEOUT: Duration = Duration::from_secs(20);
/// A look that has been over for this long was cut short by a sleep, and what shows now is no sign.
const TOO_LATE: Duration = Duration::from_secs(10);
/// Two readings of one alarm differ by less than this, since an RTC counts whole seconds.
const JITTER: Duration = Duration::from_secs(2);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ForeignAlarm {
    /// The name of a program, which outlasts its processes, or of an RTC.
    pub armer: String,
    pub due: BootTime,
}

#[derive(Clone, Debug, Default)]
pub struct ForeignAlarms {
    pending: Vec<ForeignAlarm>,
    /// Those that have fired, and after which a clock may yet give a sign.
    awaiting_ring: Vec<ForeignAlarm>,
    /// Alarms that fired and gave none.
    silent: Occurrences,
    /// Alarms that gave way to a later one while nobody used the device.
    put_off: Occurrences,
}

impl ForeignAlarm {
    fn is_among(&self, others: &[Self]) -> bool {
        let distance = |other: &Self| other.due.since_boot().abs_diff(self.due.since_boot());
        others.iter().any(|other| other.armer == self.armer && distance(other) < JITTER)
    }
}

/// The last few times of each armer.
#[derive(Clone, Debug, Default)]
struct Occurrences(BTreeMap<String, Vec<BootTime>>);

impl Occurrences {
    fn add(&mut self, armer: &str, at: BootTime) {
        self.0.retain(|_, times| times.iter().any(|&time| time + MEMORY > at));
        let times = self.0.entry(armer.to_owned()).or_default();
        times.insert(0, at);
        times.truncate(BENEFIT_OF_THE_DOUBT);
    }

    fn rule_out(&self, alarm: &ForeignAlarm) -> bool {
        let times = self.0.get(&alarm.armer).into_iter().flatten();
        times.filter(|&&time| time + MEMORY > alarm.due).count() >= BENEFIT_OF_THE_DOUBT
    }
}

impl ForeignAlarms {
    /// Takes the alarms that are pending now. One that was, and whose time has come, has fired.
    /// True if that is an alarm clock of which [`Self::next_alarm_clock`] gave no notice.
    pub fn set_pending(&mut self, mut pending: Vec<ForeignAlarm>, is_in_use: bool, now: BootTime) -> bool {
        pending.retain(|alarm| alarm.due > now);
        let before = std::mem::replace(&mut self.pending, pending);
        let mut surprises = false;
        for (index, alarm) in before.iter().enumerate() {
            let succeeds = |new: &ForeignAlarm| {
                new.armer == alarm.armer && new.due > alarm.due && !new.is_among(&before)
            };
            if alarm.due <= now {
                let was_doubted = self.put_off.rule_out(alarm) && alarm.due + RING_TIMEOUT > now;
                surprises |= self.fired(alarm.clone()) && was_doubted;
            } else if !is_in_use
                && !alarm.is_among(&self.pending)
                // Several descriptors may lead to one timer.
                && !alarm.is_among(&before[..index])
                && self.pending.iter().any(succeeds)
            {
                self.put_off.add(&alarm.armer, now);
            }
        }
        self.give_up_looks(now - TOO_LATE);
        surprises
    }

    /// Waits for a ring after an alarm, whether or not it was known to be pending. False if its armer is a routine.
    pub fn fired(&mut self, alarm: ForeignAlarm) -> bool {
        let counts = !self.silent.rule_out(&alarm);
        if !alarm.is_among(&self.awaiting_ring) {
            self.awaiting_ring.push(alarm);
        }
        counts
    }

    /// Since when a sign of a clock counts. Until this is `None`, stay awake and call [`Self::observe`].
    pub fn awaiting_ring_since(&self) -> Option<BootTime> {
        self.awaiting_ring.iter().map(|alarm| alarm.due).min()
    }

    pub fn observe(&mut self, clock_rings: bool, now: BootTime) {
        if clock_rings {
            self.awaiting_ring.clear();
        }
        self.give_up_looks(now);
    }

    fn give_up_looks(&mut self, ended_by: BootTime) {
        for alarm in self.awaiting_ring.extract_if(.., |alarm| alarm.due + RING_TIMEOUT <= ended_by) {
            self.silent.add(&alarm.armer, alarm.due);
        }
    }

    /// The first pending alarm that counts as an alarm clock.
    pub fn next_alarm_clock(&self) -> Option<BootTime> {
        let counts = |alarm: &&ForeignAlarm| !self.silent.rule_out(alarm) && !self.put_off.rule_out(alarm);
        self.pending.iter().filter(counts).map(|alarm| alarm.due).min()
    }

    /// The first pending alarm of any kind.
    pub fn next_due(&self) -> Option<BootTime> {
        self.pending.iter().map(|alarm| alarm.due).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(minute: u64) -> BootTime {
        BootTime::after_boot(Duration::from_secs(60 * minute))
    }

    /// Lets an alarm fire, and says whether it counted as an alarm clock beforehand.
    fn fire(alarms: &mut ForeignAlarms, armer: &str, minute: u64, rings: bool) -> bool {
        let due = at(minute);
        alarms.set_pending(vec![ForeignAlarm { armer: armer.into(), due }], false, at(minute - 1));
        let counted = alarms.next_alarm_clock() == Some(due);
        alarms.set_pending(Vec::new(), false, due);
        alarms.observe(false, due);
        assert_eq!(alarms.awaiting_ring_since(), Some(due));
        alarms.observe(rings, due + RING_TIMEOUT);
        assert_eq!(alarms.awaiting_ring_since(), None);
        counted
    }

    #[test]
    fn a_routine_loses_the_benefit_of_the_doubt_and_regains_it_by_stopping() {
        for period in [3, 60, 230] {
            let mut alarms = ForeignAlarms::default();
            let counted = (1..=50).filter(|round| fire(&mut alarms, "sync", round * period, false));
            assert_eq!(counted.collect::<Vec<_>>(), [1, 2, 3]);
            assert!(fire(&mut alarms, "rtc0", 50 * period + 2, false));
            assert!(fire(&mut alarms, "sync", 50 * period + 720, false));
        }
    }

    #[test]
    fn a_clock_that_is_snoozed_or_daily_is_no_routine() {
        let mut alarms = ForeignAlarms::default();
        assert!((1..10).all(|round| fire(&mut alarms, "rtc0", 5 * round, true)));
        assert!((1..10).all(|day| fire(&mut alarms, "rtc0", 1440 * day, false)));
    }

    #[test]
    fn a_cancelled_alarm_has_not_fired() {
        let mut alarms = ForeignAlarms::default();
        alarms.set_pending(vec![ForeignAlarm { armer: "rtc0".into(), due: at(9) }], false, at(1));
        alarms.set_pending(Vec::new(), false, at(2));
        alarms.set_pending(Vec::new(), false, at(10));
        assert_eq!((alarms.next_alarm_clock(), alarms.awaiting_ring_since()), (None, None));
    }
}
