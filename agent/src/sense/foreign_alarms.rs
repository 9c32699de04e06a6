//! Finds the wake alarms that are no app's: the system's timerfds, and those set in an RTC.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use dozed_policy::{BootTime, ForeignAlarm};
use dozed_sys::kernel::clock::{self, AlarmClock};
use dozed_sys::kernel::processes::field;
use dozed_sys::kernel::sysfs::{devices, name, number};

use super::alarms::{AlarmHolders, HeldTimer};

pub const RTC_REPORT: &str = "/proc/driver/rtc";
const RTC_PRECISION: Duration = Duration::from_secs(2);
const SLOWEST_RESUME: Duration = Duration::from_secs(10);

/// The kernel side reports only apps' alarms, so a new holder has to be searched for.
#[derive(Default)]
pub struct Search {
    /// The expiries that were pending at the last one.
    covered: Option<BTreeSet<Duration>>,
}

impl Search {
    /// Scans every process at first, and then only if an alarm has appeared that no known holder explains.
    pub fn run(&mut self, holders: &mut AlarmHolders, own_timer: Option<BootTime>) {
        let covered = std::mem::replace(&mut self.covered, holders.pending.new_expiries());
        let Some((pending, covered)) = self.covered.as_ref().zip(covered) else { return holders.scan_all() };
        let known = holders.read().into_iter().filter_map(|found| found.timer.expiry);
        let known = known.flat_map(|expiry| [expiry.earliest, expiry.latest]);
        let known: BTreeSet<Duration> = known.chain(own_timer.map(BootTime::since_boot)).collect();
        if !pending.difference(&covered).all(|expiry| known.contains(expiry)) {
            holders.scan_all();
        }
    }
}

/// The alarms of one kind, as they are now.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Alarms {
    pub pending: Vec<ForeignAlarm>,
    /// These have just fired, sooner than they were thought due, since their clock was set or has drifted.
    pub early: Vec<ForeignAlarm>,
}

#[derive(Default)]
pub struct TimerAlarms {
    /// Each with its expiry on its own clock.
    known: Vec<(ForeignAlarm, AlarmClock, Duration)>,
}

impl TimerAlarms {
    pub fn read(&mut self, timers: impl Iterator<Item = HeldTimer>) -> Alarms {
        let describe = |HeldTimer { process, timer, .. }| {
            let expiry = timer.expiry?.earliest;
            let alarm = ForeignAlarm { armer: process.name, due: timer.clock.boot_time_of(expiry) };
            Some((alarm, timer.clock, expiry))
        };
        let before = std::mem::replace(&mut self.known, timers.filter_map(describe).collect());
        let fired = before.into_iter().filter(|(_, clock, expiry)| *expiry <= clock.now());
        Alarms {
            pending: self.known.iter().map(|(alarm, ..)| alarm.clone()).collect(),
            early: fired.filter_map(|(alarm, ..)| if_early(alarm)).collect(),
        }
    }
}

fn if_early(fired: ForeignAlarm) -> Option<ForeignAlarm> {
    let now = clock::now();
    (fired.due > now).then_some(ForeignAlarm { due: now, ..fired })
}

/// `wakealarm` shows only what a program wrote there or set by ioctl, and never the kernel's own alarms.
#[derive(Default)]
pub struct RtcAlarms {
    /// Each setting with when it is due. Asking the RTC for the time is slow, and good only to a second.
    known: BTreeMap<PathBuf, (i64, BootTime)>,
    /// The last setting of each that is accounted for, pending or not.
    seen: BTreeMap<PathBuf, i64>,
}

impl RtcAlarms {
    /// Nothing tells when an RTC is corrected, so ask for its time again now and then.
    pub fn read(&mut self, sysfs: &Path, asks_the_time: bool) -> Alarms {
        let mut alarms = Alarms::default();
        let mut before = std::mem::take(&mut self.known);
        for rtc in devices(sysfs, "rtc") {
            let (mut known, setting) = (before.remove(&rtc), number(&rtc, "wakealarm"));
            if let Some((old, due)) = known.take_if(|(old, _)| Some(*old) != setting)
                && number(&rtc, "since_epoch").is_some_and(|time| time >= old)
            {
                alarms.early.extend(if_early(ForeignAlarm { armer: name(&rtc), due }));
            }
            let Some(setting) = setting else { continue };
            let known = known.map(|(_, due)| due);
            let afresh = (asks_the_time || known.is_none()).then(|| due_of(&rtc, setting)).flatten();
            let has_moved = |due: &BootTime| {
                known.is_none_or(|known| known.since_boot().abs_diff(due.since_boot()) >= RTC_PRECISION)
            };
            let Some(due) = afresh.filter(has_moved).or(known) else { continue };
            alarms.pending.push(ForeignAlarm { armer: name(&rtc), due });
            self.seen.insert(rtc.clone(), setting);
            self.known.insert(rtc, (setting, due));
        }
        alarms
    }

    /// Call this after a resume. It finds an alarm that was set as the sleep began, and has ended it.
    /// Unlike `wakealarm`, the `report` of the system's RTC goes on showing one that has fired.
    pub fn fired_unseen(&mut self, sysfs: &Path, report: &Path) -> Option<ForeignAlarm> {
        let report = std::fs::read_to_string(report).ok()?;
        let moment = |prefix: &str| {
            let part = |name: &str| field(&report, &format!("{prefix}_{name}\t"));
            format!("{}T{}Z", part("date")?, part("time")?).parse().ok().map(jiff::Timestamp::as_second)
        };
        let (setting, time) = (moment("alrm")?, moment("rtc")?);
        let age = u64::try_from(time - setting)
            .ok()
            .map(Duration::from_secs)
            .filter(|&age| age <= SLOWEST_RESUME)?;
        let rtc = devices(sysfs, "rtc").into_iter().min_by_key(|rtc| number(rtc, "hctosys") != Some(1))?;
        let alarm = ForeignAlarm { armer: name(&rtc), due: clock::now() - age };
        (self.seen.insert(rtc, setting) != Some(setting)).then_some(alarm)
    }
}

/// By the RTC's own time, which on many phones cannot be set and is years off. Errs early.
fn due_of(rtc: &Path, setting: i64) -> Option<BootTime> {
    let now = clock::now();
    let left = u64::try_from(setting.checked_sub(number(rtc, "since_epoch")?)?).ok()?;
    Some(now + Duration::from_secs(left.saturating_sub(1)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use dozed_sys::kernel::sysfs::{spoiled, tree};

    #[test]
    fn an_rtc_s_alarm_goes_by_its_own_time_and_stays_put() {
        let sysfs = tree(&["rtc/rtc0 wakealarm= since_epoch=9", "rtc/rtc1 wakealarm=700 since_epoch=100"]);
        let (mut rtcs, before) = (RtcAlarms::default(), clock::now());
        let alarms = rtcs.read(sysfs.path(), true).pending;
        let [ForeignAlarm { armer, due }] = &alarms[..] else { panic!("{alarms:?}") };
        assert_eq!(armer, "rtc1");
        assert!((before..=clock::now()).contains(&(*due - Duration::from_secs(599))));
        assert_eq!(rtcs.read(sysfs.path(), false).pending, alarms);
    }

    #[test]
    fn an_alarm_that_is_past_or_unreadable_is_none() {
        let past = "rtc/rtc0 wakealarm=5 since_epoch=9".to_owned();
        for line in spoiled("rtc/rtc0 wakealarm=700", "since_epoch").into_iter().chain([past]) {
            assert_eq!(RtcAlarms::default().read(tree(&[&line]).path(), true), Alarms::default());
        }
    }

    /// Reads an alarm that is 10 min away, and then `later`.
    fn after_a_change(later: &str) -> Alarms {
        let (sysfs, mut rtcs) = (tree(&["rtc/rtc0 wakealarm=700 since_epoch=100"]), RtcAlarms::default());
        rtcs.read(sysfs.path(), true);
        for (attribute, value) in later.split(' ').filter_map(|pair| pair.split_once('=')) {
            std::fs::write(sysfs.path().join("class/rtc/rtc0").join(attribute), value).unwrap();
        }
        rtcs.read(sysfs.path(), true)
    }

    #[test]
    fn an_rtc_that_is_corrected_moves_its_alarm_or_fires_it() {
        assert!(after_a_change("since_epoch=640").pending[0].due < clock::now() + Duration::from_secs(60));
        assert!(after_a_change("wakealarm= since_epoch=700").early[0].due <= clock::now());
        assert_eq!(after_a_change("wakealarm= since_epoch=699"), Alarms::default());
    }

    #[test]
    fn a_timer_that_the_wall_clock_stepped_over_has_fired_and_a_cancelled_one_has_not() {
        let hour = Duration::from_secs(3600);
        let armed = |armer: &str, expiry| {
            (ForeignAlarm { armer: armer.into(), due: clock::now() + hour }, AlarmClock::Realtime, expiry)
        };
        let time = AlarmClock::Realtime.now();
        let mut timers =
            TimerAlarms { known: vec![armed("stepped", time - hour), armed("cancelled", time + hour)] };
        let early = timers.read(std::iter::empty()).early;
        assert!(matches!(&early[..], [alarm] if alarm.armer == "stepped" && alarm.due <= clock::now()));
    }

    #[test]
    fn an_alarm_that_was_never_seen_pending_is_found_once_and_only_if_it_has_just_fired() {
        let (sysfs, mut rtcs) = (tree(&["rtc/rtc0 hctosys=0", "rtc/rtc1 hctosys=1"]), RtcAlarms::default());
        let report = sysfs.path().join("report");
        let mut armer_at = |time: &str| {
            let alarm = "alrm_time\t: 06:59:50\nalrm_date\t: 1970-03-01\nalarm_IRQ\t: no\n";
            std::fs::write(&report, format!("rtc_time\t: {time}\nrtc_date\t: 1970-03-01\n{alarm}")).unwrap();
            rtcs.fired_unseen(sysfs.path(), &report).map(|alarm| alarm.armer)
        };
        let found = ["06:59:49", "07:30:00", "**:**:**", "06:59:52", "06:59:53"].map(&mut armer_at);
        assert_eq!(found, [None, None, None, Some("rtc1".into()), None]);
    }

    #[test]
    fn fuzzed_rtc() {
        let report = "rtc_time\t: 05:26:23\nrtc_date\t: 2026-12-24\nalrm_time\t: 05:26:20\nalrm_date\t: 2026-12-24\nalarm_IRQ\t: no\n";
        let files = [
            ("class/rtc/rtc0/wakealarm", "1798090583"),
            ("class/rtc/rtc0/since_epoch", "1798089983"),
            ("report", report),
        ];
        dozed_sys::fuzz::tree(&files, |root| {
            let mut alarms = RtcAlarms::default();
            alarms.fired_unseen(root, &root.join("report"));
            !alarms.read(root, true).pending.is_empty()
        });
    }
}
