//! Android's verbs for the two machines and their inputs.

use std::time::Duration;

use clap::Parser;
use dozed_policy::{AppId, BootTime};

use super::rig::{MAIL, Rig};
use crate::ctl::Arguments;

#[test]
fn step_moves_the_deep_machine_by_default() {
    let mut rig = Rig::unused();
    rig.prints("step", "Stepped to deep: IDLE_PENDING\n");
    rig.prints("step deep", "Stepped to deep: IDLE\n");
    rig.prints("step", "Stepped to deep: IDLE_MAINTENANCE\n");
}

#[test]
fn step_light_moves_the_light_machine() {
    let mut rig = Rig::unused();
    rig.prints("step light", "Stepped to light: IDLE\n");
    rig.prints("step light", "Stepped to light: IDLE_MAINTENANCE\n");
    rig.prints("get deep", "INACTIVE\n");
}

#[test]
fn step_leaves_a_device_in_use_active() {
    Rig::in_use().prints("step", "Stepped to deep: ACTIVE\n");
}

#[test]
fn a_bad_mode_word_fails() {
    for verb in ["step", "force-idle", "enable", "disable", "enabled"] {
        Rig::in_use().fails_printing(&format!("{verb} medium"), "Unknown idle mode: medium\n");
    }
    Rig::in_use().fails_printing("step all", "Unknown idle mode: all\n");
}

#[test]
fn force_idle_goes_deep_whatever_the_screen_and_charger() {
    for line in ["force-idle", "force-idle deep"] {
        let mut rig = Rig::in_use();
        rig.prints(line, "Now forced in to deep idle mode\n");
        rig.prints("get deep", "IDLE\n");
        rig.prints("get force", "true\n");
        assert!(rig.verdict(MAIL).network_blocked);
    }
}

#[test]
fn force_idle_fails_when_deep_idle_is_disabled() {
    let mut rig = Rig::in_use();
    rig.run_all(&["disable deep"]);
    rig.fails_printing("force-idle", "Unable to go deep idle; not enabled\n");
}

#[test]
fn force_idle_stops_before_an_alarm_clock_and_is_not_left_forced() {
    let mut rig = Rig::configured("[[app]]\nmatch = \"mail\"\nalarms = \"clock\"\n");
    let soon = BootTime::after_boot(Duration::from_secs(600));
    let now = rig.now();
    rig.model.policy.observe_alarms([(AppId { number: MAIL }, Some(soon))], now);
    rig.fails_printing("force-idle", "Unable to go deep idle; stopped at INACTIVE\n");
    rig.prints("get force", "false\n");
}

#[test]
fn force_idle_light_goes_light() {
    let mut rig = Rig::in_use();
    rig.prints("force-idle light", "Now forced in to light idle mode\n");
    rig.prints("get light", "IDLE\n");
}

#[test]
fn force_idle_light_fails_when_disabled_or_overridden() {
    for (before, state) in [("disable light", "ACTIVE"), ("force-idle deep", "OVERRIDE")] {
        let mut rig = Rig::in_use();
        rig.run_all(&[before]);
        rig.fails_printing("force-idle light", &format!("Unable to go light idle; stopped at {state}\n"));
    }
}

#[test]
fn force_inactive_starts_the_countdown() {
    let mut rig = Rig::in_use();
    rig.prints("force-inactive", "Light state: INACTIVE, deep state: INACTIVE\n");
    rig.prints("get force", "true\n");
}

#[test]
fn force_active_wakes_an_unused_device() {
    let mut rig = Rig::unused();
    rig.prints("force-active", "Light state: ACTIVE, deep state: ACTIVE\n");
    rig.prints("get force", "true\n");
}

#[test]
fn unforce_wakes_only_a_device_in_use() {
    for (mut rig, states) in [
        (Rig::in_use(), "Light state: ACTIVE, deep state: ACTIVE\n"),
        (Rig::unused(), "Light state: OVERRIDE, deep state: IDLE\n"),
    ] {
        rig.run_all(&["force-idle"]);
        rig.prints("unforce", states);
        rig.prints("get force", "false\n");
    }
}

#[test]
fn get_prints_a_state() {
    let mut rig = Rig::unused();
    rig.wait_ms(4 * 60_000);
    rig.prints("get light", "IDLE\n");
    rig.prints("get deep", "INACTIVE\n");
}

#[test]
fn get_prints_an_input() {
    let mut rig = Rig::in_use();
    for (what, value) in
        [("force", false), ("screen", true), ("charging", true), ("network", true), ("quick", false)]
    {
        rig.prints(&format!("get {what}"), &format!("{value}\n"));
    }
}

#[test]
fn get_fails_without_a_known_option() {
    let mut rig = Rig::in_use();
    rig.fails_printing("get", "Argument required\n");
    rig.fails_printing("get weather", "Unknown get option: weather\n");
}

#[test]
fn disable_reports_only_what_it_changed() {
    let mut rig = Rig::in_use();
    rig.prints("disable", "Deep idle mode disabled\nLight idle mode disabled\n");
    rig.prints("disable all", "");
}

#[test]
fn disabling_one_machine_wakes_both() {
    let mut rig = Rig::unused();
    rig.prints("disable light", "Light idle mode disabled\n");
    rig.prints("get light", "ACTIVE\n");
    rig.prints("get deep", "ACTIVE\n");
}

#[test]
fn enable_reports_only_what_it_changed_and_starts_the_countdown() {
    let mut rig = Rig::unused();
    rig.run_all(&["disable"]);
    rig.prints("enable", "Deep idle mode enabled\nLight idle mode enable\n");
    rig.prints("enable deep", "");
    rig.prints("get deep", "INACTIVE\n");
}

#[test]
fn enabled_means_both_by_default() {
    let mut rig = Rig::in_use();
    rig.prints("enabled", "1\n");
    rig.run_all(&["disable deep"]);
    for (machine, answer) in [("", "0\n"), ("all", "0\n"), ("deep", "0\n"), ("light", "1\n")] {
        rig.prints(&format!("enabled {machine}"), answer);
    }
}

#[test]
fn motion_ends_deep_idle() {
    let mut rig = Rig::unused();
    rig.run_all(&["step", "step"]);
    rig.prints("motion", "Light state: INACTIVE, deep state: INACTIVE\n");
}

#[test]
fn battery_unplug_holds_until_reset() {
    let mut rig = Rig::in_use();
    for (unplug, reset) in [("battery unplug", "battery reset"), ("battery unplug -f", "battery reset -f")] {
        rig.prints(unplug, "");
        rig.prints("get charging", "false\n");
        rig.prints(reset, "");
        rig.prints("get charging", "true\n");
    }
}

#[test]
fn screen_overrides_the_display_until_reset() {
    let mut rig = Rig::unused();
    rig.prints("get screen", "false\n");
    rig.prints("screen on", "");
    rig.prints("get deep", "ACTIVE\n");
    assert_eq!(rig.json("status --json")["inputs"]["screen_source"], "dozectl screen");
    rig.prints("screen reset", "");
    assert_eq!(rig.json("status --json")["inputs"]["screen_source"], "panel");
}

#[test]
fn an_unknown_command_fails_and_suggests_the_closest() {
    let mut rig = Rig::in_use();
    rig.fails_printing("force_idel deep", "Unknown command: force_idel\n");
    assert_eq!(rig.run("force_idel").err, "dozectl: did you mean `force-idle`?\n");
}

#[test]
fn a_line_that_cannot_be_parsed_exits_2() {
    for line in ["dozectl", "dozectl -x", "dozectl screen dim", "dozectl battery set", "dozectl step a b"] {
        let error = Arguments::try_parse_from(line.split(' ')).err();
        assert_eq!(error.map(|error| error.exit_code()), Some(2), "{line}");
    }
}
