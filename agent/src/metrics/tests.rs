use std::collections::BTreeMap;
use std::fs;

use serde_json::json;

use super::*;
use crate::protocol::Status;

const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/with_tools/samples");
/// As docs/reference/fleets.md promises.
const MOST_SERIES: usize = 1100;

fn status() -> Status {
    let machine = json!({"state": "IDLE", "enabled": true});
    let status = json!({
        "mode": "enforce", "profile": "eager", "phase": "deep-idle", "forced": false,
        "deep": machine, "light": machine, "restricted": [], "history": [], "notices": ["no sensor"],
        "inputs": {
            "screen": "off", "screen_source": "", "screen_locked": false, "power": "battery", "power_source": "",
            "battery_percent": 57, "network": true, "network_source": "", "quick_doze": false,
            "motion": "none", "motion_source": "",
        },
        "mechanisms": [{"job": "network", "using": "cgroup hooks"}, {"job": "freezing"}],
        "apps": [], "unattributed_wakelocks": [],
    });
    serde_json::from_value(status).unwrap()
}

fn app(name: &str) -> App {
    App { name: name.into(), user: Some(1000) }
}

fn state(phase: &str, observing: bool) -> Event {
    Event::State(State { phase: phase.into(), observing, ..State::default() })
}

fn slice(usage: Usage) -> Event {
    Event::Slice(Slice { length_ms: 1500, apps: [usage].into_iter().collect(), ..Slice::default() })
}

fn fed(events: impl IntoIterator<Item = (Moment, Event)>) -> Metrics {
    let mut metrics = Metrics::default();
    events.into_iter().for_each(|(at, event)| metrics.add(&Record { at, event }));
    metrics
}

/// Every kind of record that carries a name.
fn meet(metrics: &mut Metrics, name: &str, count: u64) {
    let counts = BTreeMap::from([(name.to_owned(), count)]);
    let apps = vec![Usage { app: app(name), alarms: count, cpu_ms: count, ..Usage::default() }];
    for event in [
        Event::Sleep { length_ms: count, cause: Cause::Alarm(app(name)) },
        Event::Sleep { length_ms: count, cause: Cause::Source(name.into()) },
        Event::Grant { app: app(name), reason: name.into(), length_ms: count },
        Event::Slice(Slice {
            length_ms: count,
            apps: apps.into_iter().collect(),
            awake: counts.clone(),
            sources: counts,
            failed_suspends: count,
        }),
        state(name, false),
    ] {
        metrics.add(&Record { at: 0, event });
    }
}

/// Fails on a series that is there twice.
fn series(metrics: &Metrics) -> BTreeMap<String, f64> {
    let mut series = BTreeMap::new();
    for line in metrics.render(&status(), 1_700_000_000_250).lines().filter(|line| !line.starts_with('#')) {
        let (name, value) = line.strip_prefix("dozed_").unwrap().rsplit_once(' ').unwrap();
        assert_eq!(series.insert(name.to_owned(), value.parse().unwrap()), None, "{line}");
    }
    series
}

#[track_caller]
fn assert_has(metrics: &Metrics, expected: &[(&str, f64)]) {
    let series = series(metrics);
    expected.iter().for_each(|(name, value)| assert_eq!(series.get(*name), Some(value), "{name}"));
}

fn hostile() -> Metrics {
    let (mut metrics, long) = (Metrics::default(), "é\\".repeat(50_000));
    let (longer, injected) = (format!("{long}x"), "x\"} 1\ndozed_enforcing 0\n#");
    for name in ["a\nb", "a\\nb", "q\"", "end\\", "\u{1b}[2J\0\r", "", "(other)", injected, &long, &longer] {
        meet(&mut metrics, name, u64::MAX);
    }
    metrics
}

#[test]
fn the_present_state_is_shown() {
    let expected = [
        ("enforcing", 1.0),
        ("written_timestamp_seconds", 1_700_000_000.25),
        (r#"phase{phase="deep-idle"}"#, 1.0),
        (r#"phase{phase="normal"}"#, 0.0),
        ("battery_ratio", 0.57),
        ("notices", 1.0),
        (r#"mechanism_available{task="network"}"#, 1.0),
        (r#"mechanism_available{task="freezing"}"#, 0.0),
    ];
    assert_has(&Metrics::default(), &expected);
}

#[test]
fn sleeps_are_counted_by_cause() {
    let causes = [Cause::Alarm(app("mail")), Cause::Window, Cause::Window, Cause::Source("wlan".into())];
    let sleeps = causes.map(|cause| Event::Sleep { length_ms: 2005, cause });
    let skipped = Event::Skipped { length_ms: 9000, resumes: 7, asleep_ms: 1000 };
    let expected = [
        ("asleep_seconds_total", 9.02),
        (r#"resumes_total{cause="alarm"}"#, 1.0),
        (r#"resumes_total{cause="window"}"#, 2.0),
        (r#"resumes_total{cause="source"}"#, 1.0),
        (r#"resumes_total{cause="unknown"}"#, 7.0),
        (r#"app_resumes_total{app="mail"}"#, 1.0),
        (r#"source_resumes_total{source="wlan"}"#, 1.0),
    ];
    assert_has(&fed(sleeps.into_iter().chain([skipped]).map(|event| (0, event))), &expected);
}

#[test]
fn what_would_have_been_blocked_is_kept_apart() {
    let blocked =
        |count| slice(Usage { app: app("mail"), alarms: 1, packets_blocked: count, ..Usage::default() });
    let expected = [
        (r#"app_packets_blocked_total{app="mail",mode="observe"}"#, 5.0),
        (r#"app_packets_blocked_total{app="mail",mode="enforce"}"#, 3.0),
        (r#"app_alarms_total{app="mail"}"#, 2.0),
        (r#"phase_seconds_total{phase="light-idle",mode="observe"}"#, 1.5),
        (r#"phase_seconds_total{phase="deep-idle",mode="enforce"}"#, 1.5),
        (r#"phase_entries_total{phase="deep-idle",mode="enforce"}"#, 1.0),
        (r#"rest_seconds_total{mode="enforce"}"#, 1.5),
    ];
    let mut events =
        [(0, state("light-idle", true)), (9, blocked(5)), (9, state("deep-idle", false)), (20, blocked(3))];
    assert_has(&fed(events.clone()), &expected);
    events.swap(1, 2);
    assert_has(&fed(events), &expected);
}

#[test]
fn series_are_bounded_and_none_goes_down() {
    let (mut metrics, mut before) = (Metrics::default(), BTreeMap::new());
    for number in 0..100 {
        meet(&mut metrics, &format!("name{}", 100 - number), number);
        let after = series(&metrics);
        before.iter().for_each(|(name, value)| assert!(after[name] >= *value, "{name}"));
        before = after;
    }
    assert!(before.len() <= MOST_SERIES, "{}", before.len());
    let others =
        [(r#"app_resumes_total{app="(other)"}"#, 36.0), (r#"source_resumes_total{source="(other)"}"#, 84.0)];
    assert_has(&metrics, &others);
}

#[test]
fn an_app_that_wakes_the_device_is_named_after_many_that_only_ran() {
    let ran =
        (0..200).map(|number| Usage { app: app(&format!("unit:{number}")), cpu_ms: 1, ..Usage::default() });
    let woke = Usage { app: app("late"), alarms: 4, ..Usage::default() };
    let metrics = fed(ran.chain([woke]).map(|usage| (0, slice(usage))));
    assert_has(&metrics, &[(r#"app_alarms_total{app="late"}"#, 4.0)]);
}

#[test]
fn hostile_names_stay_text() {
    let expected = [
        ("enforcing", 1.0),
        (r#"app_resumes_total{app="a\\nb"}"#, 2.0),
        (r#"app_resumes_total{app="q\""}"#, 1.0),
        (r#"app_resumes_total{app="end\\"}"#, 1.0),
        (r#"app_resumes_total{app="(other)"}"#, 2.0),
    ];
    assert_has(&hostile(), &expected);
    let text = hostile().render(&status(), 0);
    assert!(text.split('\n').all(|line| line.len() < 400 && !line.contains(char::is_control)));
}

/// The tests that run promtool cannot reach this module, so they read its output from files.
#[test]
fn the_samples_for_promtool_are_what_is_rendered() {
    for (name, metrics) in [("empty.prom", Metrics::default()), ("hostile.prom", hostile())] {
        let (sample, text) = (format!("{SAMPLES}/{name}"), metrics.render(&status(), -1));
        if std::env::var_os("UPDATE_SAMPLES").is_some() {
            fs::write(&sample, &text).unwrap();
        }
        let is_current = fs::read_to_string(&sample).unwrap() == text;
        assert!(is_current, "{name} is stale; run this test with UPDATE_SAMPLES=1 and review the change");
    }
}

#[test]
fn the_manual_lists_every_metric_and_the_rules_use_no_other() {
    let text = Metrics::default().render(&status(), 0);
    let names: Vec<_> =
        text.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()).collect();
    let manual = include_str!("../../../docs/reference/fleets.md");
    names.iter().for_each(|name| assert!(manual.contains(&format!("`{name}`")), "{name}"));
    let rules = include_str!("../../../deploy/prometheus/alerts.yml");
    let words = rules.split(|letter: char| !letter.is_ascii_lowercase() && letter != '_');
    words.filter(|word| word.starts_with("dozed_")).for_each(|word| assert!(names.contains(&word), "{word}"));
}

#[test]
fn the_file_follows_its_setting_and_no_link() {
    let directory = tempfile::TempDir::new().unwrap();
    let [file, victim, lost] =
        ["dozed.prom", "victim", "none/a.prom"].map(|name| directory.path().join(name));
    fs::write(&victim, "mine").unwrap();
    std::os::unix::fs::symlink(&victim, &file).unwrap();
    std::os::unix::fs::symlink(&victim, file.with_extension("dozed-draft")).unwrap();

    let mut exporter = Exporter::default();
    assert!(!exporter.is_due(None) && exporter.is_due(Some(&file)));
    exporter.export(Some(&file), &status(), 0)();
    assert!(fs::read_to_string(&file).unwrap().contains("dozed_enforcing 1\n"));
    assert_eq!(fs::read_to_string(&victim).unwrap(), "mine");
    assert!(!exporter.is_due(Some(&file)) && exporter.problem().is_none());

    exporter.export(Some(&lost), &status(), 0)();
    assert!(!file.exists() && exporter.problem().unwrap().contains("metrics.file"));
    exporter.export(None, &status(), 0)();
    assert_eq!(exporter.problem(), None);
}

#[test]
fn android_s_counters_stand_for_what_the_kernel_has_seen_of_a_package() {
    use crate::history::{Counted, PackageUsage, Tag};

    let app = App { name: "org.a.Mail".into(), user: None };
    let seen = Slice {
        apps: [Usage { app: app.clone(), cpu_ms: 1000, ..Usage::default() }].into_iter().collect(),
        ..Slice::default()
    };
    let usage = PackageUsage {
        app,
        alarms: 7,
        resumes: 6,
        jobs: 2,
        cpu_ms: 3000,
        traffic_bytes: 900,
        ..PackageUsage::default()
    };
    let counted = Counted::new(1, vec![usage], vec![Tag::new(Tag::WAKE_REASON, "18 rtc", 5, 0)]);
    let mut metrics = Metrics::default();
    [Event::Slice(seen), Event::Counted(counted)]
        .into_iter()
        .for_each(|event| metrics.add(&Record { at: 0, event }));
    let expected = [
        (r#"app_alarms_total{app="org.a.Mail"}"#, 7.0),
        (r#"app_resumes_total{app="org.a.Mail"}"#, 6.0),
        (r#"app_cpu_seconds_total{app="org.a.Mail"}"#, 3.0),
        (r#"app_jobs_total{app="org.a.Mail"}"#, 2.0),
        (r#"app_traffic_bytes_total{app="org.a.Mail"}"#, 900.0),
        (r#"wake_reasons_total{reason="18 rtc"}"#, 5.0),
    ];
    assert_has(&metrics, &expected);
}
