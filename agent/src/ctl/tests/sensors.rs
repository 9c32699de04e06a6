//! `sensors --sysfs`, and the settings of the inputs.

use std::fs;

use dozed_sys::kernel::sysfs::tree;
use serde_json::json;

use super::rig::Rig;

const PHONE: [&str; 5] = [
    "power_supply/battery type=Battery status=Discharging capacity=61",
    "drm/card0-DSI-1 status=connected dpms=Off",
    "input/event0/device name=Power capabilities/key=10000000000000~0",
    "input/event1/device name=Lid capabilities/key=0",
    "../bus/iio/devices/iio:device3 name=part in_accel_x_raw=0 in_accel_y_raw=0 in_accel_z_raw=39 scale=0.25 \
     sampling_frequency=0",
];

#[test]
fn each_reading_comes_with_its_file_and_the_tree_is_not_changed() {
    let (mut rig, phone) = (Rig::in_use(), tree(&PHONE));
    let root = phone.path().display().to_string();
    assert_eq!(
        rig.out(&format!("sensors --sysfs {root}")).replace(&root, ""),
        "Power    battery, 61% (/class/power_supply/battery/status)\n\
         Screen   off (/class/drm/card0-DSI-1/dpms)\n\
         Motion   0.00 0.00 9.75 m/s² (/bus/iio/devices/iio:device3 (part))\n\
         Input    1 of 2 devices (keys, touch and pointers)\n         \
         event0: \"Power\", ends idle\n         \
         event1: \"Lid\", not a user\n"
    );
    let readings = rig.json(&format!("sensors --json --sysfs {root}"));
    assert_eq!(
        ["power", "screen", "motion", "acceleration", "problems"].map(|field| readings[field].clone()),
        [json!("battery"), json!("off"), json!("sensor"), json!([0.0, 0.0, 9.75]), json!([])]
    );
    let rate = phone.path().join("bus/iio/devices/iio:device3/sampling_frequency");
    assert_eq!(fs::read_to_string(rate).unwrap(), "0\n");
}

#[test]
fn a_tree_s_own_settings_outrank_the_system_s_and_bad_ones_are_named() {
    let (mut rig, phone) = (Rig::configured("power.ignore = ['battery']"), tree(&PHONE));
    let line = format!("sensors --json --sysfs {}", phone.path().display());
    assert_eq!(rig.json(&line)["power"], "external");
    fs::write(phone.path().join("config.toml"), "").unwrap();
    assert_eq!(rig.json(&line)["power"], "battery");
    fs::write(phone.path().join("config.toml"), "power.ignore = 3").unwrap();
    let output = rig.run(&line);
    assert!(
        !output.failed && output.err.contains("config.toml:1: power.ignore: 3 is not a list"),
        "{output:?}"
    );
}

#[test]
fn a_wrong_directory_is_refused_and_an_empty_one_is_not() {
    let (mut rig, copy) = (Rig::in_use(), tree(&[]));
    let root = copy.path().display();
    let readings = rig.json(&format!("sensors --json --sysfs {root}"));
    assert_eq!([&readings["power"], &readings["screen"], &readings["motion"]], ["external", "off", "none"]);
    rig.is_refused(&format!("sensors --watch --json --sysfs {root}"), "no IIO accelerometer");
    rig.is_refused(&format!("sensors --sysfs {root}/nowhere"), "cannot list");
    fs::create_dir_all(copy.path().join("sys/class")).unwrap();
    rig.is_refused(&format!("sensors --sysfs {root}"), "did you mean");
}

#[test]
fn lists_counts_and_periods_are_set_as_a_shell_user_types_them() {
    let mut rig = Rig::in_use();
    for (key, typed, value) in [
        ("power.ignore", "bms,dc", json!(["bms", "dc"])),
        ("power.ignore", "[\"usb\"]", json!(["usb"])),
        ("power.ignore", "[]", json!([])),
        ("quick_doze.below_percent", "15%", json!(15)),
        ("motion.max_angle", "3", json!(3.0)),
        ("screen.poll", "2s", json!("2s")),
    ] {
        rig.out(&format!("config set {key} {typed}"));
        assert_eq!(rig.json(&format!("config get --json {key}")), value, "{typed}");
    }
    rig.is_refused("config set power.ignore [bms]", "not a list of names");
    rig.is_refused("config set quick_doze.below_percent 0.15", "a whole number from 0 to 100");
    rig.is_refused("config set motion.average 0", "from 1 to 30");
    rig.is_refused("config set screen.poll 1h", "from 100ms to 30s");
    rig.is_refused("config set screen.ignor x", "`ignore` under [screen]");
}

#[test]
fn a_battery_that_has_charged_in_sleep_starts_no_quick_doze() {
    let mut rig = Rig::configured("quick_doze.below_percent = 15");
    for (is_charging, percent) in [(true, 10), (false, 90)] {
        let mut readings = super::rig::readings(false);
        (readings.power.reading.on, readings.power.percent) = (is_charging, Some(percent));
        rig.sense(readings);
    }
    rig.prints("get deep", "INACTIVE\n");
}
