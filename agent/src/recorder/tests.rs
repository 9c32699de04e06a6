use super::resume::Owner;
use super::*;
use crate::config::Config;
use crate::history::{App, Cause, Usage};

const DAY: u64 = 24 * 3600;

fn at(seconds: u64) -> BootTime {
    BootTime::after_boot(Duration::from_secs(seconds))
}

fn app(name: &str) -> App {
    App { name: name.into(), user: Some(1000) }
}

fn sleep() -> Event {
    Event::Sleep { length_ms: 500, cause: Cause::Alarm(app("app:org.example.Restless")) }
}

/// Of a sleep from second 100 to second 200. Each alarm is when it fired, when it was due, and whose it is.
fn cause(source: Option<&str>, alarms: Vec<(u64, u64, Owner)>) -> Cause {
    let mut resume = Resume::new(at(200), Duration::from_secs(100), source.map(String::from));
    alarms.into_iter().for_each(|(fired, due, owner)| resume.alarm_fired(at(fired), at(due), || owner));
    let Event::Sleep { length_ms: 100_000, cause } = resume.event() else { panic!("not this sleep") };
    cause
}

#[test]
fn the_first_alarm_that_was_due_at_the_resume_is_its_cause() {
    let of = |name| Owner::App(app(name));
    assert_eq!(cause(Some("rtc0"), vec![(201, 201, of("a")), (201, 201, of("b"))]), Cause::Alarm(app("a")));
    assert_eq!(cause(Some("rtc0"), vec![(200, 199, Owner::Agent), (200, 199, of("a"))]), Cause::Step);
    assert_eq!(cause(None, vec![(200, 200, Owner::Unknown)]), Cause::UnownedAlarm);
}

#[test]
fn an_rtc_that_wakes_early_for_the_agent_s_timer_is_not_blamed() {
    for (due, expected) in [(201, Cause::Step), (260, Cause::Source("rtc0".into()))] {
        let mut resume = Resume::new(at(200), Duration::from_secs(100), Some("rtc0".into()));
        resume.own_timer = Some(at(due));
        assert_eq!(resume.event(), Event::Sleep { length_ms: 100_000, cause: expected });
    }
}

#[test]
fn an_alarm_that_only_fires_near_a_resume_is_not_its_cause() {
    for (fired, due) in [(200, 150), (203, 203), (99, 99)] {
        let alarm = || vec![(fired, due, Owner::App(app("a")))];
        assert_eq!(cause(Some("modem"), alarm()), Cause::Source("modem".into()));
        assert_eq!(cause(None, alarm()), Cause::Unknown);
    }
}

#[test]
fn a_flood_is_summed_so_that_a_week_still_fits() {
    let mut buffer = RecordBuffer::default();
    for second in 0..7 * DAY {
        buffer.settle(MIB, at(second));
        buffer.note(at(second), sleep());
        if second % BATCH_TIME.as_secs() == 0 {
            buffer.sum_up(at(second));
            assert!(!matches!(buffer.open_flood(at(second)), Some(Event::Skipped { resumes: 1.., .. })));
        }
    }
    let open = buffer.open_flood(at(7 * DAY)).map(|event| (at(7 * DAY), event));
    let records = buffer.records(open.into_iter().collect(), 1_800_000_000_000);
    assert!(history::encode(&records).len() as u64 <= MIB * 7 / 8);
    let sums = records.iter().fold((0, 0), |(count, asleep), record| match record.event {
        Event::Sleep { length_ms, .. } => (count + 1, asleep + length_ms),
        Event::Skipped { resumes, asleep_ms, .. } => (count + resumes, asleep + asleep_ms),
        _ => (count, asleep),
    });
    assert_eq!(sums, (7 * DAY, 7 * DAY * 500));
}

#[test]
fn a_busy_phone_is_recorded_in_full() {
    let (mut buffer, limit) = (RecordBuffer::default(), u64::from(Config::default().history_mib) * MIB);
    let mut totals = SliceTotals::default();
    (0..30).for_each(|uid| (0..3).for_each(|n| totals.alarm(AppId { number: uid }, at(n * 300))));
    let describe =
        |_, usage| Usage { app: app("app:org.example.Chat"), cpu_ms: 900, packets_blocked: 9, ..usage };
    // A resume every minute, and 30 busy apps in a slice every 5 minutes.
    for minute in 0..7 * DAY / 60 {
        let now = at(minute * 60);
        buffer.settle(limit, now);
        assert!(!buffer.is_flooded(), "minute {minute}");
        buffer.note(now, sleep());
        if minute % 5 == 0 {
            buffer.note(now, Event::Slice(totals.slice(at(300), describe)));
        }
        buffer.clear(0);
    }
}

#[test]
fn a_step_of_the_wall_clock_is_recorded_and_a_slew_is_not() {
    let mut buffer = RecordBuffer::default();
    let mut batch = |second, offset| {
        buffer.note(at(second), Event::Moved);
        let records = buffer.records(Vec::new(), offset);
        buffer.clear(offset);
        records.into_iter().map(|record| (record.at, record.event)).collect::<Vec<_>>()
    };
    assert_eq!(batch(1, 50_000), [(51_000, Event::Moved)]);
    assert_eq!(batch(2, 50_400), [(52_000, Event::Moved)]);
    assert_eq!(batch(3, 10_000), [(13_000, Event::ClockSet { by_ms: -40_000 }), (13_000, Event::Moved)]);
}

#[test]
fn a_slice_names_the_busiest_apps_and_sums_the_others() {
    let mut totals = SliceTotals::default();
    (1..=1000).for_each(|uid| totals.of(AppId { number: uid }).alarms = uid.into());
    let slice = totals.slice(at(1), |id, usage| Usage { app: app(&id.to_string()), ..usage });
    let apps: Vec<_> = slice.apps.iter().collect();
    assert_eq!((apps.len(), apps[0].app.name.as_str()), (65, "uid:1000"));
    assert!(apps[64].app.is_others());
    assert_eq!(slice.apps.iter().map(|usage| usage.alarms).sum::<u64>(), 500_500);
}
