use dozed_sys::kernel::sysfs::{spoiled, tree};

use super::{Power, PowerSettings};
use crate::config::Names;

const DRAINING: &str = "power_supply/bat type=Battery status=Discharging";
const UNPLUGGED: &str = "power_supply/ac type=Mains online=0";

fn read_with(settings: &PowerSettings, devices: &[&str]) -> Power {
    super::read(tree(devices).path(), settings)
}

#[track_caller]
fn external(devices: &[&str]) -> bool {
    let reading = read_with(&PowerSettings::default(), devices).reading;
    assert_eq!(reading.problem, None);
    reading.on
}

#[test]
fn a_draining_battery_with_no_charger_online_is_battery_power() {
    assert!(!external(&[DRAINING]));
    assert!(!external(&[DRAINING, UNPLUGGED]));
    assert!(!external(&["power_supply/bat type=Battery status=Full", UNPLUGGED]));
    assert!(!external(&["power_supply/a type=Battery status=Unknown", DRAINING]));
    assert!(!external(&[DRAINING, "power_supply/pump type=Unknown status=Unknown"]));
}

#[test]
fn a_device_without_a_system_battery_is_on_external_power() {
    assert!(external(&[]));
    assert!(external(&["power_supply/port type=USB online=0"]));
    assert!(external(&["power_supply/mouse type=Battery scope=Device status=Discharging"]));
    assert!(external(&["power_supply/bat type=Battery present=0 status=Unknown", UNPLUGGED]));
}

#[test]
fn a_setting_stands_in_for_a_missing_gauge_and_the_charger_still_counts() {
    let settings = PowerSettings { assume_battery: true, ..PowerSettings::default() };
    let external = |devices: &[&str]| read_with(&settings, devices).reading.on;
    assert!(!external(&[]));
    assert!(!external(&[UNPLUGGED]));
    assert!(!external(&[UNPLUGGED, "power_supply/gauge type=Battery capacity=50"]));
    assert!(external(&["power_supply/ac type=Mains online=1"]));
}

#[test]
fn an_accessory_is_ignored_and_any_other_scope_is_the_system_s() {
    assert!(!external(&[
        DRAINING,
        "power_supply/headset type=Battery scope=Device status=Charging online=1"
    ]));
    assert!(!external(&[DRAINING, "power_supply/port type=USB scope=Device online=1"]));
    for scope in ["Unknown", "System"] {
        assert!(!external(&[&format!("{DRAINING} scope={scope}")]));
    }
}

#[test]
fn mains_wins_whatever_the_battery_says() {
    for status in ["Not~charging", "Unknown", "Full", "Discharging"] {
        let battery = format!("power_supply/bat type=Battery status={status}");
        assert!(external(&[&battery, "power_supply/ac type=Mains online=1"]), "{status}");
    }
}

#[test]
fn one_charger_of_several_is_enough_whatever_its_type_and_code() {
    for charger in ["type=USB_PD online=2", "type=Unknown online=1", "type=USB_HVDCP_3 online=1", "online=1"]
    {
        let charger = format!("power_supply/usb {charger}");
        let devices = [DRAINING, UNPLUGGED, &charger, "power_supply/wireless type=Wireless online=0"];
        let reading = read_with(&PowerSettings::default(), &devices).reading;
        assert!(reading.on && reading.source.ends_with("/usb/online"), "{reading:?}");
    }
}

#[test]
fn a_battery_that_is_not_draining_needs_no_charger_entry() {
    assert!(external(&["power_supply/bat type=Battery status=Charging"]));
    assert!(external(&["power_supply/bat type=Battery status=Full"]));
    assert!(external(&["power_supply/bat type=Battery status=Charging", UNPLUGGED]));
}

#[test]
fn android_s_helper_supplies_are_ignored_until_the_operator_says_otherwise() {
    for name in ["pc_port", "bms", "main", "parallel"] {
        let stuck = format!("power_supply/{name} type=USB online=1");
        assert!(!external(&[DRAINING, &stuck]), "{name}");
        let own = PowerSettings { ignore: Names(vec!["DC".into()]), assume_battery: false };
        assert!(read_with(&own, &[DRAINING, &stuck]).reading.on);
        assert!(!read_with(&own, &[DRAINING, "power_supply/dc type=Mains online=1"]).reading.on);
    }
}

#[test]
fn a_spoiled_file_means_external_power_and_is_named() {
    for (line, attribute, beside) in [
        ("power_supply/ac type=Mains", "online", DRAINING),
        ("power_supply/bat type=Battery", "status", UNPLUGGED),
        ("power_supply/bat status=Discharging", "type", UNPLUGGED),
    ] {
        for line in spoiled(line, attribute) {
            let reading = read_with(&PowerSettings::default(), &[&line, beside]).reading;
            assert!(reading.on && reading.source.ends_with(attribute), "{line}: {reading:?}");
            assert!(reading.problem.is_some_and(|problem| problem.contains(&reading.source)), "{line}");
        }
    }
    assert!(read_with(&PowerSettings::default(), &["../class power_supply=x"]).reading.problem.is_some());
}

#[test]
fn the_level_is_the_fullest_system_battery_s() {
    let level = |devices: &[&str]| read_with(&PowerSettings::default(), devices).percent;
    let with = |attributes: &str| level(&[&format!("{DRAINING} {attributes}")]);
    assert_eq!(with("capacity=42"), Some(42));
    assert_eq!(with("energy_now=10000000 energy_full=40000000"), Some(25));
    assert_eq!(with("charge_now=1100 charge_full=1000"), Some(100));
    for unknown in
        ["capacity=-1", "capacity=low", "charge_now=5 charge_full=0", "energy_now=9223372036854775807"]
    {
        assert_eq!(with(unknown), None, "{unknown}");
    }
    let (low, mouse) =
        (format!("{DRAINING} capacity=5"), "power_supply/m type=Battery scope=Device capacity=99");
    assert_eq!(level(&[&low, "power_supply/b type=Battery status=Unknown capacity=80", mouse]), Some(80));
}

#[test]
fn a_supply_that_is_online_while_the_battery_runs_down_is_named_and_then_not_believed() {
    let mut drain = super::Drain::default();
    let mut at = |status, percent| {
        let battery = format!("power_supply/bat type=Battery status={status} capacity={percent}");
        let supplies = ["power_supply/ucsi type=USB online=1", &battery];
        let reading = drain.judge(read_with(&PowerSettings::default(), &supplies)).reading;
        let advice = "if ucsi is no charger, add it to `power.ignore`";
        (reading.on, reading.problem.is_some_and(|problem| problem.ends_with(advice)))
    };
    let falling = [100, 95, 90, 70].map(|percent| at("Discharging", percent));
    assert_eq!(falling, [(true, false), (true, false), (false, true), (false, true)]);
    assert_eq!([at("Charging", 70), at("Discharging", 69)], [(true, false), (true, true)]);
}
