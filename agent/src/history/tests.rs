use std::fs;
use std::path::Path;
use std::time::Duration;

use tempfile::TempDir;
use tokio::sync::oneshot;

use super::*;
use crate::protocol::HistoryPage;

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-v1");

fn app(name: &str, user: Option<u32>) -> App {
    App { name: name.into(), user }
}

fn state(phase: &str) -> Event {
    let is_used = phase == "used";
    let machine = if is_used { "ACTIVE" } else { "INACTIVE" };
    Event::State(State {
        phase: if is_used { "normal" } else { phase }.into(),
        deep: machine.into(),
        light: machine.into(),
        screen_on: is_used,
        ..State::default()
    })
}

fn sleep(length_ms: u64) -> Event {
    Event::Sleep { length_ms, cause: Cause::Window }
}

fn records(events: impl IntoIterator<Item = (Moment, Event)>) -> Vec<Record> {
    events.into_iter().map(|(at, event)| Record { at, event }).collect()
}

/// A rest of `count` records, a second apart.
fn rest(count: i64) -> Vec<Record> {
    records((0..count).map(|n| (n * 1000, if n == 0 { state("deep-idle") } else { sleep(n as u64) })))
}

fn page(records: &[Record]) -> HistoryPage {
    HistoryPage { text: encode(records), ..HistoryPage::default() }
}

fn pick(reach: Reach, events: impl IntoIterator<Item = (Moment, Event)>) -> Option<History> {
    let page = page(&records(events));
    History::read(reach, |_| Ok(page.clone())).unwrap()
}

fn span(reach: Reach, events: impl IntoIterator<Item = (Moment, Event)>) -> Option<(Moment, Moment)> {
    pick(reach, events).map(|history| (history.start, history.end))
}

fn read_all(directory: &Path) -> History {
    let store = Store::at(directory.to_owned());
    History::read(Reach::Since(0), |before| Ok(store.page(before)?)).unwrap().unwrap()
}

fn append(directory: &Path, records: &[Record]) {
    Store::at(directory.to_owned()).append(&encode(records), MIB, None).unwrap();
}

#[test]
fn records_come_back_across_segments() {
    let (directory, written) = (TempDir::new().unwrap(), rest(6000));
    written.chunks(100).for_each(|batch| append(directory.path(), batch));
    assert!(fs::read_dir(directory.path()).unwrap().count() > 2);
    let history = read_all(directory.path());
    assert_eq!((history.records, history.damaged_lines), (written, 0));
}

#[test]
fn the_oldest_segments_go_when_the_limit_is_reached() {
    let (directory, written) = (TempDir::new().unwrap(), rest(30_000));
    fs::write(directory.path().join("notes.txt"), "mine").unwrap();
    let size = || fs::read_dir(directory.path()).unwrap().flatten().map(|it| it.metadata().unwrap().len());
    for batch in written.chunks(500) {
        append(directory.path(), batch);
        assert!(size().sum::<u64>() <= MIB + 4);
    }
    assert!(size().sum::<u64>() > MIB * 3 / 4);
    let newest = Store::at(directory.path().to_owned()).page(None).unwrap();
    assert_eq!(lines::decode(&newest.text).records.last(), written.last());
    assert!(directory.path().join("notes.txt").exists());
}

#[test]
fn a_write_torn_at_any_byte_loses_only_its_own_end() {
    let written = rest(6);
    let (whole, torn) = (encode(&written[..2]), encode(&written[2..4]));
    for kept in 0..torn.len() {
        let directory = TempDir::new().unwrap();
        fs::write(directory.path().join("00000001.v1.log"), [&whole, &torn[..kept]].concat()).unwrap();
        append(directory.path(), &written[4..]);
        let finished = torn[..=kept].matches('\n').count();
        let expected = [&written[..2 + finished], &written[4..]].concat();
        assert_eq!(read_all(directory.path()).records, expected, "{kept} bytes");
    }
}

#[test]
fn a_changed_byte_loses_only_its_record() {
    let written = rest(4);
    let text = encode(&written);
    for place in 0..text.len() {
        let line = text[..place].matches('\n').count();
        for wrong in [0, b'\n', b'7', 0xff].into_iter().filter(|&wrong| wrong != text.as_bytes()[place]) {
            let mut bytes = text.clone().into_bytes();
            bytes[place] = wrong;
            let mut decoded = lines::decode(&String::from_utf8_lossy(&bytes));
            decoded.records.retain(|record| *record != written[line]);
            assert_eq!(decoded.records, [&written[..line], &written[line + 1..]].concat(), "byte {place}");
        }
    }
}

#[test]
fn a_zeroed_block_and_a_ruined_segment_leave_the_rest() {
    let (directory, written) = (TempDir::new().unwrap(), rest(6000));
    written.chunks(100).for_each(|batch| append(directory.path(), batch));
    let [first, second] = ["00000001.v1.log", "00000002.v1.log"].map(|name| directory.path().join(name));
    let (mut bytes, ruined) = (fs::read(&first).unwrap(), fs::read_to_string(&second).unwrap());
    let touched = 1 + bytes[4096..8192].iter().filter(|&&byte| byte == b'\n').count();
    bytes[4096..8192].fill(0);
    fs::write(first, bytes).unwrap();
    fs::write(second, [0xfe; 999]).unwrap();

    let history = read_all(directory.path());
    assert_eq!(history.records.len(), written.len() - touched - ruined.lines().count());
    assert_eq!(history.damaged_lines, 2);
}

#[test]
fn what_a_later_release_adds_is_passed_over() {
    let line = |json: &str| format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
    let text = line(r#"{"at":1,"event":{"new":{}}}"#)
        + &line(r#"{"at":2,"new":1,"event":{"sleep":{"length_ms":5,"cause":"window","new":1}}}"#);
    let decoded = lines::decode(&text);
    assert_eq!((decoded.records, decoded.damaged_lines), (records([(2, sleep(5))]), 0));
}

#[test]
fn a_sleep_with_a_later_release_s_cause_still_counts() {
    let json = r#"{"at":2,"event":{"sleep":{"length_ms":5,"cause":{"new":1}}}}"#;
    let decoded = lines::decode(&format!("{:08x} {json}", crc32fast::hash(json.as_bytes())));
    assert_eq!(decoded.records, records([(2, Event::Sleep { length_ms: 5, cause: Cause::Unknown })]));
}

#[test]
fn a_lost_line_end_loses_no_record() {
    let written = rest(2);
    assert_eq!(lines::decode(&encode(&written).replacen('\n', "\0", 1)).records, written);
}

#[test]
fn a_history_of_version_1_opens_whole() {
    let text = fs::read_to_string(format!("{FIXTURE}/00000001.v1.log")).unwrap();
    let decoded = lines::decode(&text);
    assert_eq!(encode(&decoded.records), text);
    assert_eq!(read_all(FIXTURE.as_ref()).damaged_lines, 0);
}

#[test]
fn the_last_rest_is_the_last_that_got_to_idle() {
    let night = [(0, state("used")), (10, state("normal")), (20, state("deep-idle")), (90, state("used"))];
    let glance = [(100, state("normal")), (110, state("used"))];
    assert_eq!(span(Reach::LastRest, night.clone()), Some((10, 90)));
    assert_eq!(span(Reach::LastRest, night.iter().chain(&glance).cloned()), Some((10, 90)));
    assert_eq!(span(Reach::LastRest, glance), Some((100, 110)));
    let going_on = [(100, state("light-idle")), (150, sleep(40))];
    assert_eq!(span(Reach::LastRest, night.into_iter().chain(going_on)), Some((100, 150)));
    assert_eq!(span(Reach::LastRest, [(0, state("used")), (5, Event::Touched)]), None);
}

#[test]
fn a_period_opens_with_the_state_in_force_and_holds_whole_slices() {
    let slice = Event::Slice(Slice { length_ms: 30, ..Slice::default() });
    let events = [(0, state("deep-idle")), (10, sleep(5)), (50, slice.clone()), (60, sleep(5))];
    let expected = records([(20, state("deep-idle")), (50, slice), (60, sleep(5))]);
    assert_eq!(pick(Reach::Since(40), events.clone()).unwrap().records, expected);
    assert_eq!(span(Reach::Since(61), events), None);
}

#[test]
fn time_without_an_agent_is_in_no_state() {
    let before = [(0, state("deep-idle")), (10, sleep(5))];
    let after = [(50, Event::Started), (50, state("light-idle")), (70, sleep(5))];
    let history = pick(Reach::LastRest, before.into_iter().chain(after)).unwrap();
    let spans: Vec<_> = history.states().iter().map(|&(start, end, _)| (start, end)).collect();
    assert_eq!(spans, [(0, 10), (50, 70)]);
}

#[test]
fn setting_the_clock_changes_no_length() {
    for by_ms in [3_600_000, -3_600_000] {
        let set = (by_ms + 20, Event::ClockSet { by_ms });
        let events = [(0, state("deep-idle")), (10, sleep(5)), set, (by_ms + 30, state("used"))];
        assert_eq!(span(Reach::LastRest, events), Some((by_ms, by_ms + 30)));
    }
}

#[test]
fn a_boot_that_starts_in_the_past_keeps_the_order() {
    let first_boot = [(1000, state("deep-idle")), (1100, state("used"))];
    let events = first_boot.into_iter().chain([(5, Event::Started), (5, state("used"))]);
    assert_eq!(span(Reach::LastRest, events), Some((-95, 5)));
}

#[test]
fn extreme_times_are_read_without_overflow() {
    let slice = Event::Slice(Slice { length_ms: u64::MAX, ..Slice::default() });
    let set = Event::ClockSet { by_ms: i64::MIN };
    let events = [(i64::MIN, state("deep-idle")), (0, set), (i64::MAX, slice)];
    for reach in [Reach::LastRest, Reach::Since(i64::MIN)] {
        let (start, end) = span(reach, events.clone()).unwrap();
        assert!(end.checked_sub(start).is_some());
    }
}

#[test]
fn a_reader_sees_only_what_is_theirs() {
    let apps = [
        app("app:mine", Some(1000)),
        app("app:theirs", Some(1001)),
        app("app:both", Some(App::SHARED)),
        app("unit:system.service", None),
    ];
    let usage = |app: &App| Usage { app: app.clone(), alarms: 1, alarm_times: vec![7], ..Usage::default() };
    let deeds = |app: &App| {
        let grant = Event::Grant { app: app.clone(), reason: "push".into(), length_ms: 1 };
        [grant, Event::Sleep { length_ms: 1, cause: Cause::Alarm(app.clone()) }]
    };
    let slice = Event::Slice(Slice { apps: apps.iter().map(usage).collect(), ..Slice::default() });
    let all = page(&records(apps.iter().flat_map(deeds).chain([slice]).map(|event| (1, event))));

    for (view, visible) in [
        (View::Everything, &[0, 1, 2, 3][..]),
        (View::User(1000), &[0, 3]),
        (View::User(1002), &[3]),
        (View::App("app:mine".into(), 1000), &[0]),
        (View::App("app:theirs".into(), 1000), &[]),
        (View::App("app:both".into(), 1000), &[]),
    ] {
        let text = view.filter(all.clone()).text;
        for (index, app) in apps.iter().enumerate() {
            assert_eq!(text.contains(&app.name), visible.contains(&index), "{view:?} and {app:?}");
        }
        let seen = lines::decode(&text).records;
        let Event::Slice(slice) = &seen[seen.len() - 1].event else { panic!("the slice is gone") };
        assert_eq!(slice.apps.iter().map(|usage| usage.alarms).sum::<u64>(), 4);
        assert_eq!(slice.apps.iter().flat_map(|usage| usage.alarm_times).count(), visible.len());
        assert_eq!(seen.iter().filter(|record| matches!(record.event, Event::Sleep { .. })).count(), 4);
    }
}

#[test]
fn what_cannot_be_written_waits_in_memory_until_it_can() {
    let (root, written) = (TempDir::new().unwrap(), rest(4));
    let directory = root.path().join("history");
    std::os::unix::fs::symlink("nowhere", &directory).unwrap();
    let writer = Writer::start(Store::at(directory.clone()));
    assert!(writer.append(encode(&written[..2]), MIB, None));

    let (reply, answer) = oneshot::channel();
    writer.read(None, encode(&written[2..3]), View::Everything, reply);
    let page: HistoryPage = serde_json::from_value(answer.blocking_recv().unwrap().unwrap()).unwrap();
    assert_eq!(lines::decode(&page.text).records, written[..3]);
    assert!(writer.problem().unwrap().contains("make room"));

    fs::remove_file(&directory).unwrap();
    assert!(writer.append(encode(&written[2..]), MIB, None));
    writer.drain(Duration::from_secs(600));
    assert_eq!((read_all(&directory).records, writer.problem()), (written, None));
}

#[test]
fn last_night_is_the_last_long_rest_with_any_short_looks_in_it() {
    let night = |rests: &[(i64, i64)]| {
        let state = |minute: i64, phase: &str| Record {
            at: minute * 60_000,
            event: Event::State(super::State {
                phase: phase.into(),
                deep: "ACTIVE".into(),
                light: "ACTIVE".into(),
                screen_on: phase == "normal",
                ..Default::default()
            }),
        };
        let records =
            rests.iter().flat_map(|&(start, end)| [state(start, "light-idle"), state(end, "normal")]);
        let history = History { records: records.collect(), ..History::default() };
        history.last_night().map(|night| (night.start / 60_000, night.end / 60_000))
    };
    assert_eq!(night(&[(0, 600), (1400, 1600), (1605, 1800), (1802, 1830)]), Some((1400, 1800)));
    assert_eq!(night(&[(0, 20), (100, 190), (300, 310)]), Some((100, 190)));
    assert_eq!(night(&[]), None);
}
