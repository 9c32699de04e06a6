//! `status` on one screen, and names that try to be more than text.

use dozed_policy::{AppId, Bucket};
use serde_json::json;
use textwrap::core::display_width;

use super::rig::Rig;
use super::why::Scene;
use crate::protocol::{AppStatus, Mechanism, WakeSource};
use crate::sense::power::Power;
use crate::sense::{Reading, Readings};

const HOSTILE: &str = "<b>\"x'\nState       forged\r\x1b[2J\x1b]0;t\x07\u{9b}1m\u{202e}\x7f";

/// An idle device on which whatever can have a name has this one, `count` times.
fn crowded(name: &str, count: u32) -> Rig {
    let mut rig = Scene::resting().rig;
    let dark = || Reading { problem: Some(name.into()), ..Reading::new(false, name) };
    let power = Power { reading: dark(), percent: Some(50), idle_supply: None };
    let (motion_sensor, now) = (Err(name.into()), rig.now());
    rig.sense(Readings { screen: dark(), network: dark(), power, motion_sensor, ..Readings::default() });
    rig.run_all(&["config set motion.source auto", "force-idle"]);
    rig.set_conditions(|it| {
        (it.rival, it.inhibitors) = (Some(name.into()), vec![(AppId::ROOT, name.into())])
    });
    for number in 0..count {
        let (enforcement, app) = (&mut rig.facts.enforcement, format!("{name}{number}"));
        enforcement.apps.push(AppStatus {
            app: app.clone(),
            held_alarms: number.into(),
            frozen: true,
            ..AppStatus::default()
        });
        enforcement.wake_sources.push(WakeSource { name: name.into(), app: Some(app) });
        enforcement.unattributed_wakelocks.push(name.into());
        enforcement.mechanisms.push(Mechanism {
            job: "freeze".into(),
            using: None,
            problem: Some(name.into()),
        });
        let id = AppId { number: 2000 + number };
        rig.model.policy.set_bucket(id, Some(Bucket::RARE), now);
    }
    rig.reload();
    rig.wait_ms(0);
    rig
}

#[test]
fn status_has_the_state_the_next_step_the_inputs_the_restrictions_and_what_keeps_it_awake() {
    let mut rig = Scene::resting().after(&["step", "step"]).rig;
    rig.wait_ms(90_000);
    rig.facts.enforcement.wake_sources.push(WakeSource { name: "sync".into(), app: Some("uid:1502".into()) });
    rig.prints(
        "status",
        "State       deep idle, for 1m30s\n\
         Next        a window opens in 58m30s\n\
         Deep        IDLE, next step in 58m30s\n\
         Light       OVERRIDE\n\
         Screen      off (panel)\n\
         Power       battery (charger)\n\
         Motion      stationary (motion.source)\n\
         Profile     android-14\n\
         Mode        enforce; `dozectl config set mode observe` turns it off\n\
         Restricted  network, alarms, wakelocks, cpu\n\
         Awake       a wakelock is held; held by \"sync\" of uid:1502\n",
    );
}

#[test]
fn status_fits_80_by_24_with_1000_apps_of_any_name() {
    for name in ["app", HOSTILE, &"w".repeat(300), &"語".repeat(200), &"a few words ".repeat(40)] {
        let mut rig = crowded(name, 1000);
        let screen = rig.on_terminal("status");
        assert!(
            screen.lines().count() < 24 && screen.lines().all(|line| display_width(line) <= 80),
            "{screen}"
        );
        for label in ["State", "Next", "Screen", "Power", "Motion", "Restricted", "Awake", "Note", "More"] {
            assert!(screen.lines().any(|line| line.starts_with(label)), "no {label} in:\n{screen}");
        }
        assert_eq!(rig.out("status --all").lines().filter(|line| line.starts_with("App ")).count(), 1000);
    }
}

#[test]
fn the_app_with_the_most_held_alarms_is_the_one_shown() {
    let screen = crowded("app", 1000).on_terminal("status");
    assert!(screen.contains("App         app999: frozen, alarms held: 999\n"), "{screen}");
}

#[test]
fn a_name_stays_text_on_the_terminal_and_whole_in_json() {
    let mut rig = crowded(HOSTILE, 1);
    for line in ["status", "status --all", "why", "why mail", "status --json", "why --json"] {
        let text = rig.out(line);
        assert!(text.contains("forged"), "{line}");
        assert!(!text.lines().any(|line| line.starts_with("State       forged")), "{text}");
        for text in [text, rig.on_terminal(line)] {
            assert!(text.chars().all(|letter| matches!(letter, '\n' | ' '..='~')), "{line}: {text:?}");
        }
    }
    assert_eq!(rig.json("status --json")["wake_sources"][0]["name"], json!(HOSTILE));
}

#[test]
fn a_typed_name_comes_back_as_text() {
    let mut rig = Rig::in_use();
    for verb in [
        "",
        "why ",
        "apps ",
        "whitelist +",
        "whitelist ",
        "step ",
        "get ",
        "config get ",
        "set-standby-bucket mail ",
    ] {
        let output = rig.run(&format!("{verb}a\x1b[2J\u{9b}b"));
        assert!(output.failed && !(output.out + &output.err).contains(['\x1b', '\u{9b}']), "{verb}");
    }
}

#[test]
fn a_watcher_is_told_of_changes_and_not_of_time_or_counts() {
    let mut rig = Scene::resting().after(&["step", "step"]).rig;
    let mut told = rig.status_to_compare();
    rig.wait_ms(60_000);
    rig.facts.enforcement.apps.push(AppStatus::default());
    assert_eq!(rig.status_to_compare(), told);
    for line in
        ["config set mode observe", "set-inactive mail true", "step", "motion", "release", "screen on"]
    {
        rig.wait_ms(1000);
        rig.out(line);
        assert_ne!(std::mem::replace(&mut told, rig.status_to_compare()), told, "{line}");
    }
}
