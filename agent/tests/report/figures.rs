//! The figures, in JSON and in the text.

use serde_json::{Value as Json, json};

use crate::diary::{Diary, HOUR, MINUTE, SECOND, START, alarm_of, usage};
use crate::nights::{self, CHAT, CLOCK, MAIL};

fn column(rows: &Json, field: &str) -> Json {
    rows.as_array().unwrap().iter().map(|row| row[field].clone()).collect()
}

#[test]
fn a_night_is_summed() {
    let report = nights::enforced().json(&[]);
    assert_eq!(report["start_ms"], START);
    assert_eq!(report["recorded_ms"], 8 * HOUR);
    assert_eq!(report["asleep_ms"], 8 * HOUR - 14 * MINUTE - 50 * SECOND);
    assert_eq!([&report["resumes"], &report["windows"], &report["failed_suspends"]], [9, 1, 1]);
    assert_eq!(
        report["causes"],
        json!([
            {"cause": "alarm", "app": MAIL, "count": 5},
            {"cause": "window", "count": 1},
            {"cause": "alarm-clock", "count": 1},
            {"cause": "source", "source": "wlan0", "count": 1},
            {"cause": "unknown", "count": 1},
        ])
    );
    assert_eq!(
        report["sleeps"][5],
        json!({"woke_at_ms": START + 90 * MINUTE, "length_ms": 30 * MINUTE, "cause": "source", "source": "wlan0"})
    );
    assert_eq!(
        column(&report["phases"], "phase"),
        json!(["countdown", "light-idle", "deep-idle", "deep-maint"])
    );
    assert_eq!(
        column(&report["phases"], "length_ms"),
        json!([10, 50, 418, 2].map(|minutes| minutes * MINUTE))
    );
    assert_eq!(report["battery"]["percent_per_hour"], 0.5);
    assert_eq!(column(&report["apps"], "app"), json!([MAIL, CLOCK, CHAT]));
    assert_eq!(column(&report["apps"], "grants"), json!([0, 0, 1]));
    assert_eq!(
        report["apps"][0],
        json!({
            "app": MAIL, "wakeups": 6, "resumes": 5, "alarms_fired": 6, "alarms_held": 1, "alarms_would_be_held": 0,
            "wakelock_ms": 4000, "wakelocks_refused": 0, "wakelocks_would_be_refused": 0, "packets_passed": 40,
            "packets_blocked": 15, "packets_would_be_blocked": 0, "cpu_ms": 1000, "grants": 0,
            "packet_resumes": 0, "turns": 0, "turns_unused": 0, "longest_out_of_reach_ms": 0,
            "jobs": 0, "job_ms": 0, "traffic_bytes": 0, "tags": [], "transfers_cut_off": 0,
        })
    );
}

#[test]
fn the_manual_shows_the_text_of_that_night_and_every_field() {
    let (manual, night) = (include_str!("../../../docs/reference/report.md"), nights::enforced());
    let text = night.printed(&[]);
    assert!(manual.contains(&text), "docs/reference/report.md lacks:\n{text}");
    let report = night.json(&[]);
    for object in
        [&report, &report["apps"][0], &report["sleeps"][0], &report["battery"], &report["advice"][0]]
    {
        for field in object.as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{field}`")), "docs/reference/report.md lacks `{field}`");
        }
    }
}

#[test]
fn observe_mode_keeps_what_would_have_been_apart_from_what_was() {
    let night = nights::observed();
    let apps = &night.json(&[])["apps"];
    assert_eq!(column(apps, "app"), json!([MAIL, CHAT]));
    assert_eq!(column(apps, "alarms_would_be_held"), json!([108, 2]));
    assert_eq!(column(apps, "packets_would_be_blocked"), json!([330, 0]));
    assert_eq!(
        [column(apps, "alarms_held"), column(apps, "packets_blocked")],
        [json!([0, 0]), json!([0, 0])]
    );
    let words = night.words();
    assert!(words.contains("This is observe mode") && words.contains("Drain unknown (no gauge"), "{words}");
    let (_, would_be) = words.split_once("What would have been held").unwrap();
    assert!(would_be.contains(&format!("{MAIL} 108 330 7 {CHAT} 2 - -")), "{words}");
}

#[test]
fn a_change_of_mode_divides_the_counts() {
    let mut night = nights::observed();
    night.state(json!({"observing": false})).wait(HOUR);
    night.slice(json!({"apps": [usage(MAIL, json!({"alarms_held": 1}))]}));
    let mail = &night.json(&[])["apps"][0];
    assert_eq!([&mail["alarms_would_be_held"], &mail["alarms_held"]], [108, 1]);
    assert!(night.words().contains("For 2h of this, the agent only observed"));
}

#[test]
fn an_app_that_was_held_ranks_by_what_it_asked_for() {
    let mut diary = Diary::resting(json!({"phase": "deep-idle"}));
    let apps = [usage(CHAT, json!({"alarms": 1, "cpu_ms": 9000})), usage(MAIL, json!({"alarms_held": 3}))];
    diary.sleep(HOUR, alarm_of(CHAT)).slice(json!({"apps": apps}));
    let apps = &diary.json(&[])["apps"];
    assert_eq!([column(apps, "app"), column(apps, "wakeups")], [json!([MAIL, CHAT]), json!([3, 1])]);
}

#[test]
fn the_last_rest_is_the_default_and_since_reaches_further() {
    let mut diary = nights::enforced();
    diary.wait(HOUR).put_down().phase("light-idle").sleep(HOUR, json!("step")).pick_up();
    // Too short to count as the last rest.
    diary.wait(MINUTE).put_down().wait(MINUTE).pick_up();
    let last = diary.json(&[]);
    assert_eq!([&last["resumes"], &last["asleep_ms"]], [1, HOUR]);
    let all = diary.json(&["--since", "2026-03-01 12:00"]);
    assert_eq!([&all["resumes"], &all["resting_ms"]], [10, 9 * HOUR + MINUTE]);
    let part = diary.json(&["--since", "2026-03-02 07:45"]);
    assert_eq!([&part["resumes"], &part["asleep_ms"]], [1, 15 * MINUTE]);
}

#[test]
fn what_has_no_known_cause_is_shown_as_that() {
    let mut diary = Diary::resting(json!({"phase": "deep-idle"}));
    diary.sleep(MINUTE, json!("unknown")).sleep(MINUTE, json!("unowned-alarm")).sleep(MINUTE, json!("step"));
    diary.wait(HOUR).note(json!({"skipped": {"length_ms": HOUR, "resumes": 7, "asleep_ms": 30 * MINUTE}}));
    let report = diary.json(&[]);
    assert_eq!([&report["resumes"], &report["asleep_ms"]], [10, 33 * MINUTE]);
    assert_eq!(report["phases"][1], json!({"phase": "not-recorded", "length_ms": HOUR}));
    let words = diary.words();
    assert!(words.contains("Resumes 10 (9 unattributed"), "{words}");
    assert!(words.contains("7 70.0% unattributed: too many to record"), "{words}");
}

#[test]
fn damage_costs_only_its_line_and_is_said() {
    let mut night = nights::enforced();
    night.text = night.text.replacen("wlan0", "wl\0\0\0", 1) + "12345678 {\"at\":17";
    let report = night.json(&[]);
    assert_eq!([&report["resumes"], &report["damaged_lines"]], [8, 2]);
    assert!(night.words().contains("The history has 2 damaged lines"));
    assert!(night.page(&[]).contains("The history has 2 damaged lines"));
}

#[test]
fn time_without_the_agent_counts_for_neither_sleep_nor_drain() {
    let mut diary = Diary::resting(json!({"phase": "deep-idle", "battery_percent": 90}));
    diary.sleep(2 * HOUR, json!("step")).state(json!({"battery_percent": 88}));
    diary.wait(5 * HOUR).note(json!("started")).state(json!({"battery_percent": 50}));
    diary.sleep(2 * HOUR, json!("step")).state(json!({"battery_percent": 48}));
    let words = diary.words();
    for part in ["Asleep 100% (4h of 4h", "Drain 1.0%/h (4% in 4h", "For 5h nothing is recorded"] {
        assert!(words.contains(part), "{part}: {words}");
    }
}

#[test]
fn drain_leaves_out_charging_and_needs_enough_for_a_rate() {
    let mut diary = Diary::resting(json!({"phase": "deep-idle", "battery_percent": 90}));
    diary.wait(20 * MINUTE).state(json!({"battery_percent": 89}));
    assert_eq!(diary.json(&[])["battery"]["percent_per_hour"], Json::Null);
    diary
        .state(json!({"charging": true}))
        .wait(HOUR)
        .state(json!({"battery_percent": 100, "charging": false}));
    diary.wait(100 * MINUTE).state(json!({"battery_percent": 95}));
    assert_eq!(diary.json(&[])["battery"]["percent_per_hour"], 3.0);
}

#[test]
fn absurd_numbers_neither_crash_nor_widen_the_text() {
    let diary = nights::absurd();
    for options in [&[][..], &["--since", "1970-01-02 00:00"]] {
        assert_eq!(diary.json(options)["apps"][0]["alarms_fired"], u64::MAX);
        assert!(diary.printed(options).lines().all(|line| line.len() <= 80));
        assert!(!diary.page(options).contains("NaN"));
    }
}

#[test]
fn a_failure_names_its_cause_and_fix() {
    let failure = |diary: &Diary, options: &[&str]| {
        let output = diary.run(options);
        assert!(!output.status.success() && output.stdout.is_empty(), "{output:?}");
        String::from_utf8(output.stderr).unwrap()
    };
    let mut night = nights::enforced();
    assert!(failure(&night, &["--since", "2030-01-01"]).contains("give an earlier --since"));
    assert!(failure(&night, &["--since", "yesterday"]).contains("write a length such as 12h"));
    let directory = tempfile::tempdir().unwrap();
    let unwritable = failure(&night, &["--html", directory.path().to_str().unwrap()]);
    assert!(unwritable.contains("cannot write the page to") && unwritable.contains("Is a directory"));
    night.text.clear();
    assert!(failure(&night, &[]).contains("no rest is recorded yet"));
}

#[test]
fn a_busy_week_makes_a_small_file() {
    let page = nights::week().page(&["--since", "2026-03-01"]);
    assert!(
        page.len() < 300_000 && page.contains("And 10 more, which --json lists."),
        "{} bytes",
        page.len()
    );
}
