//! `config get` and `set` with and without an agent, reloading, and observe mode.

use std::fs;

use serde_json::json;

use super::rig::{IMAGE, MAIL, Rig, dozectl, write};
use crate::ctl::Output;
use crate::protocol::client::Socket;

/// Nothing listens under the temporary root.
fn without_agent(rig: &Rig, line: &str) -> Output {
    dozectl(
        &mut Socket { path: rig.paths.socket(), timeout: std::time::Duration::from_secs(1) },
        rig.paths.clone(),
        line,
    )
}

#[test]
fn get_prints_one_value_bare_or_as_json() {
    let mut rig = Rig::in_use();
    rig.prints("config get timing.idle_to", "1h\n");
    rig.prints("config get idle_factor", "2.0\n");
    rig.prints("config get app.push.allowlist", "true\n");
    rig.prints("config get mode --json", "\"enforce\"\n");
}

#[test]
fn get_without_a_key_lists_every_setting() {
    let mut rig = Rig::in_use();
    assert!(rig.out("config get").lines().any(|line| line == "timing.idle_to = \"1h\""));
    assert_eq!(rig.json("config get --json")["app.maps.allowlist"], "except-idle");
}

#[test]
fn get_fails_for_an_unknown_or_unset_key() {
    let mut rig = Rig::in_use();
    rig.is_refused("config get profil", "did you mean `profile`");
    rig.is_refused("config get app.mail.alarms", "app.mail.alarms is not set");
}

#[test]
fn set_takes_effect_at_once_and_survives_a_restart() {
    let mut rig = Rig::unused();
    rig.prints("config set light_after_inactive_to 2s", "");
    rig.wait_ms(2000);
    rig.prints("get light", "IDLE\n");
    rig.restart();
    rig.prints("config get light_after_inactive_to", "2s\n");
}

#[test]
fn a_bad_set_changes_neither_the_agent_nor_the_file() {
    let mut rig = Rig::in_use();
    rig.is_refused("config set idle_to -5m", "is not a duration");
    rig.prints("config get idle_to", "1h\n");
    assert_eq!(fs::read_to_string(rig.paths.config_file()).unwrap(), IMAGE);
}

#[test]
fn without_an_agent_set_and_get_work_on_the_files() {
    let rig = Rig::in_use();
    let set = without_agent(&rig, "config set profile eager");
    assert!(!set.failed && set.err.contains("it applies when dozed starts"), "{set:?}");
    assert_eq!(without_agent(&rig, "config get inactive_to").out, "30s\n");
}

#[test]
fn without_an_agent_other_commands_say_how_to_start_it() {
    let output = without_agent(&Rig::in_use(), "status");
    assert!(output.failed && output.err.contains("start `dozed` as root"), "{output:?}");
}

#[test]
fn check_without_a_file_reads_the_fragments_too() {
    let mut rig = Rig::in_use();
    rig.prints("config check", "The configuration is valid.\n");
    write(&rig.paths.config_fragments().join("a.toml"), "mode = 1\n");
    rig.is_refused("config check", "a.toml:1: mode:");
}

#[test]
fn a_bad_reload_keeps_the_settings_until_a_good_one() {
    let mut rig = Rig::configured("profile = \"eager\"\n");
    rig.run_all(&["force-idle"]);
    write(&rig.paths.config_file(), "mode = \"observe\"\nprofile = \"eagre\"\n");
    rig.reload();
    rig.prints("config get profile", "eager\n");
    assert!(rig.verdict(MAIL).network_blocked);
    assert!(rig.has_notice("config.toml:2: profile:"));

    write(&rig.paths.config_file(), "profile = \"android-7\"\n");
    rig.reload();
    rig.prints("config get profile", "android-7\n");
    assert!(!rig.has_notice("reload"));
}

#[test]
fn observe_mode_decides_and_restricts_nothing() {
    let mut rig = Rig::configured("mode = \"observe\"\n");
    rig.run_all(&["force-idle"]);
    let status = rig.json("status --json");
    assert_eq!((&status["phase"], &status["restricted"]), (&json!("deep-idle"), &json!([])));
    assert!(rig.plan().restrictions.verdicts().all(|verdict| verdict.is_free()));

    rig.run_all(&["config set mode enforce"]);
    assert!(rig.verdict(MAIL).network_blocked);
}

#[test]
fn constants_are_taken_as_android_prints_them_and_as_its_tools_share_them() {
    let mut rig = Rig::in_use();
    rig.prints("config set location_accuracy 25.0m", "");
    rig.prints("config get location_accuracy", "25.0\n");
    rig.prints(
        "config set sensing_to=500,locating_to=0,location_accuracy=20.0m,idle_to=+1d2h0m0s0ms,idle_factor=3,",
        "",
    );
    let keys = ["sensing_to", "locating_to", "location_accuracy", "idle_to", "idle_factor"];
    assert_eq!(keys.map(|key| rig.out(&format!("config get {key}"))).concat(), "500ms\n0s\n20.0\n26h\n3.0\n");

    rig.is_refused("config set sensing_to=700,idle_to=soon", "\"soon\" is not a duration");
    rig.is_refused("config set sensing_to=700,idel_to=1000", "did you mean `idle_to`");
    rig.is_refused("config set mode", "\"mode\" has no value");
    rig.prints("config get sensing_to", "500ms\n");

    write(
        &rig.paths.config_file(),
        "[timing]\nconstants = '''\n  Settings:\n    sensing_to=250\n    wait_for_unlock=true'''",
    );
    rig.reload();
    rig.prints("config get sensing_to", "250ms\n");
    rig.prints("config set sensing_to 3s", "");
    rig.prints("config get sensing_to", "3s\n");

    write(&rig.paths.config_file(), "[timing]\nsensing_to = '1s'\nconstants = 'sensing_to=250'");
    rig.is_refused("config set sensing_to 3s", "config.toml sets this later; change it there");
}

#[test]
fn settings_that_are_made_at_once_without_an_agent_are_all_kept() {
    let rig = Rig::in_use();
    std::thread::scope(|scope| {
        for uid in 2000..2016 {
            let paths = rig.paths.clone();
            scope.spawn(move || {
                crate::config::set(&paths, &format!("app.uid:{uid}.alarms"), "clock").unwrap()
            });
        }
    });
    assert_eq!(without_agent(&rig, "config get").out.matches("app.uid:20").count(), 16);
}

#[test]
fn an_entry_that_matches_nothing_gets_a_notice() {
    let rig = Rig::in_use();
    write(&rig.paths.applications()[0].join("org.example.Clock.desktop"), "");
    write(&rig.paths.systemd_config().join("system/alarm@.service"), "");
    let notices = |name: &str| {
        write(&rig.paths.config_file(), &format!("[[app]]\nmatch = '{name}'\nalarms = 'clock'"));
        without_agent(&rig, "config check").err
    };
    for name in ["org.example.Clock.desktop", "alarm@.service", "unit:alarm@morning", "uid:4000"] {
        assert_eq!(notices(name), "", "{name}");
    }
    assert!(notices("wake.service").contains("no unit `wake.service` is installed or runs"));
    assert!(notices("net.other.Timer").contains("no application `net.other.Timer` is installed or has run"));
}
