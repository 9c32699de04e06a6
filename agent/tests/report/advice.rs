//! Each piece of advice, from the figures that call for it.

use std::process::Command;

use serde_json::{Value as Json, json};

use crate::diary::{Diary, HOUR, MINUTE, alarm_of, app, usage};
use crate::nights::{self, CHAT, MAIL};

/// Each with its command, whose verb and flags `dozectl` must know.
fn advice(diary: &Diary) -> Vec<String> {
    let line = |advice: &Json| {
        let command = advice["command"].as_str().unwrap();
        let mut words = command.strip_prefix("dozectl ").unwrap().split(' ');
        let mut dozectl = Command::new(env!("CARGO_BIN_EXE_dozectl"));
        let help = dozectl.args(["help", words.next().unwrap()]).output().unwrap();
        let mut flags = words.filter(|word| word.starts_with("--"));
        assert!(help.status.success(), "{command}");
        assert!(flags.all(|flag| String::from_utf8_lossy(&help.stdout).contains(flag)), "{command}");
        format!("{}: {command}", advice["text"].as_str().unwrap())
    };
    diary.json(&[])["advice"].as_array().unwrap().iter().map(line).collect()
}

#[track_caller]
fn assert_advises(diary: &Diary, figure: &str, command: &str) {
    let all = advice(diary);
    let ending = format!(": dozectl {command}");
    assert!(all.iter().any(|line| line.contains(figure) && line.ends_with(&ending)), "{all:#?}");
}

fn deep() -> Diary {
    Diary::resting(json!({"phase": "deep-idle"}))
}

fn woken(times: usize, cause: &Json) -> Diary {
    let mut diary = deep();
    (0..times).for_each(|_| _ = diary.sleep(10 * MINUTE, cause.clone()));
    diary
}

#[test]
fn a_quiet_night_gets_none() {
    let diary = woken(4, &alarm_of(MAIL));
    assert_eq!(advice(&diary), [""; 0]);
    assert!(diary.words().ends_with("Advice Nothing in these figures calls for a change."));
}

#[test]
fn observe_mode_ends_with_the_command_that_enforces() {
    let night = nights::observed();
    assert!(night.printed(&[]).ends_with(" dozectl config set mode enforce\n"));
    assert_advises(&night, &format!("108 alarms of {MAIL}"), "config set mode enforce");
    assert_advises(&night, "would have held 2 alarms", &format!("config set app.{CHAT}.alarms clock"));
    assert_advises(&night, "calls or messages", "allowlist +APP");
    assert!(!advice(&night).concat().contains(&format!("app.{MAIL}")), "an app that polls is no alarm clock");
    assert!(!advice(&nights::enforced()).concat().contains("mode enforce"));
}

#[test]
fn a_poller_that_is_held_until_each_window_is_no_alarm_clock() {
    let is_suggested = |count: u64| {
        let held = json!({"apps": [usage(MAIL, json!({"alarms": count, "alarms_held": count}))]});
        advice(deep().wait(7 * HOUR).slice(held)).concat().contains("alarms clock")
    };
    assert_eq!([1, 3].map(is_suggested), [true, false]);
}

#[test]
fn half_an_hour_of_observing_does_not_take_a_poller_for_an_alarm_clock() {
    let is_suggested = |count: u64| {
        let mut diary = Diary::resting(json!({"observing": true, "phase": "deep-idle"}));
        let apps = [usage(MAIL, json!({"alarms": count, "alarms_held": 1}))];
        let mark = format!("app.{MAIL}.alarms clock");
        advice(diary.wait(30 * MINUTE).slice(json!({"apps": apps}))).concat().contains(&mark)
    };
    assert_eq!([1, 3].map(is_suggested), [true, false]);
}

#[test]
fn frequent_resumes_are_traced_to_their_cause() {
    assert_advises(
        &woken(6, &alarm_of(MAIL)),
        "woke the device 6 times",
        &format!("set-standby-bucket {MAIL} rare"),
    );
    assert_advises(&woken(6, &json!({"source": "gpio-keys"})), "gpio-keys ended 6 of 6", "doctor");
    assert_advises(&woken(6, &json!("unknown")), "100% of the resumes could not be attributed", "doctor");
}

#[test]
fn an_app_is_named_once_its_packets_cause_half_of_many_resumes() {
    let packet = json!({"packet": app(CHAT)});
    let among_windows = |packets, windows| {
        let mut diary = woken(packets, &packet);
        (0..windows).for_each(|_| _ = diary.sleep(10 * MINUTE, json!("window")));
        diary
    };
    let figure = format!("Packets for {CHAT} woke the device 5 times");
    assert_advises(&among_windows(5, 5), &figure, &format!("apps {CHAT}"));
    assert_eq!(advice(&among_windows(4, 0)), [""; 0]);
    assert_eq!(advice(&among_windows(5, 7)), [""; 0]);
}

#[test]
fn a_waking_app_is_explained_by_its_rule() {
    for (rule, because) in [
        (json!({"unmanaged": true}), "not managed"),
        (json!({"alarm_class": "clock"}), "an alarm clock"),
        (json!({"alarm_class": "while-idle"}), "every 15 minutes"),
        (json!({"posix_timer": true}), "POSIX timer"),
        (json!({"allowlisted": true}), "allowlisted"),
    ] {
        let mut diary = woken(6, &alarm_of(MAIL));
        assert_advises(diary.slice(json!({"apps": [usage(MAIL, rule)]})), because, &format!("apps {MAIL}"));
    }
}

#[test]
fn a_long_time_awake_is_traced_to_its_reason() {
    for (reason, command) in [
        ("not-idle", "config set light_after_inactive_to 30s"),
        ("window", "apps"),
        ("grant", "exemptions"),
        ("wakelock", "status"),
        ("remote-login", "status"),
        ("modem-cannot-wake", "doctor"),
        ("suspend-off", "doctor"),
    ] {
        let awake = |ms| json!({"awake": {reason: ms}});
        assert_advises(deep().wait(2 * HOUR).slice(awake(HOUR)), "stayed awake for 1h", command);
        assert_eq!(advice(deep().wait(2 * HOUR).slice(awake(10 * MINUTE))), [""; 0]);
    }
}

#[test]
fn wakelocks_and_failed_suspends_are_named() {
    let mut diary = deep();
    diary
        .wait(HOUR)
        .slice(json!({"apps": [usage(CHAT, json!({"wakelock_ms": 20 * MINUTE}))], "failed_suspends": 9}));
    assert_advises(&diary, "held wakelocks for 20m", &format!("apps {CHAT}"));
    assert_advises(&diary, "9 suspends failed", "doctor");
}

#[test]
fn a_device_that_stays_out_of_deep_idle_is_told_why() {
    let light = |motion| Diary::resting(json!({"phase": "light-idle", "motion": motion}));
    let polling = json!({"apps": [usage(MAIL, json!({"alarms": 24}))]});
    let mut diary = light("none");
    assert_advises(
        diary.wait(2 * HOUR).slice(json!({})),
        "no motion sensor",
        "config set motion.source stationary",
    );
    assert_advises(&diary, "First mark each alarm clock", "config set app.APP.alarms clock");
    assert_advises(
        light("sensor").wait(2 * HOUR).slice(polling),
        "took 100%",
        "simulate --with profile=eager",
    );
    for (event, command) in [("moved", "sensors --watch"), ("touched", "sensors")] {
        let mut diary = light("sensor");
        (0..8).for_each(|_| _ = diary.wait(10 * MINUTE).note(json!(event)));
        assert_advises(&diary, "8 times", command);
    }
}

#[test]
fn a_missed_alarm_and_a_sleep_that_no_window_has_ended_are_told() {
    let mut diary = Diary::resting(json!({}));
    diary.sleep(8 * HOUR, json!("unknown")).note(json!({"alarm-missed": {"app": crate::diary::app(CHAT)}}));
    assert_advises(&diary, "no window for 8h", "doctor");
    assert_advises(&diary, &format!("{CHAT} missed 1 alarm"), "doctor");
    assert_eq!(diary.json(&[])["missed_alarms"][0]["app"], CHAT);
    assert!(!advice(&nights::enforced()).concat().contains("no window"));
}

#[test]
fn a_transfer_that_was_cut_off_is_told_with_the_choice_that_helps() {
    let mut diary = Diary::resting(json!({}));
    let apps = [crate::diary::usage(CHAT, json!({"transfers_cut_off": 2}))];
    diary.phase("light-idle").sleep(HOUR, json!("window")).state(json!({"battery_percent": 50}));
    diary.sleep(HOUR, json!("window")).note(json!({"slice": {"length_ms": 2 * HOUR, "apps": apps}}));
    assert_advises(&diary, "cut off 2 transfers", &format!("allowlist +{CHAT}"));
    let (report, start) = (diary.json(&[]), crate::diary::START);
    assert_eq!([&report["advice"][0]["app"], &report["advice"][0]["choice"]], [CHAT, "unrestricted"]);
    assert_eq!(report["timeline"], json!([{"phase": "light-idle", "start_ms": start, "end_ms": diary.now}]));
}
