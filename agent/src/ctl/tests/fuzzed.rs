//! Damaged requests and files, through everything that acts on them.

use std::cell::{Cell, RefCell};
use std::fs;
use std::path::PathBuf;

use dozed_sys::fuzz;

use super::rig::{IMAGE, Rig, dozectl};
use super::simulated_scenarios::{HOUR, Workstation};
use crate::paths::Paths;
use crate::protocol::client::{Socket, Transport};

const REQUESTS: &[&str] = &[
    r#"{"version":1,"command":"why","app":"uid:1500"}"#,
    r#"{"version":1,"command":"app","app":"unit:sync@2.service"}"#,
    r#"{"version":1,"command":"grant","app":"uid:1500","duration_ms":5000}"#,
    r#"{"version":1,"command":"hold","duration_ms":5000}"#,
    r#"{"version":1,"command":"set-bucket","app":"app:org.example.Chat2","bucket":40}"#,
    r#"{"version":1,"command":"list-add","list":"user","app":"uid:1501"}"#,
    r#"{"version":1,"command":"push","app":"uid:1500","priority":"high","by":"uid:0"}"#,
    r#"{"version":1,"command":"report-use","app":"uid:1500","kind":"notification-action"}"#,
    r#"{"version":1,"command":"playing","apps":["uid:1500","app:mpv"]}"#,
    r#"{"version":1,"command":"set-setting","key":"timing.idle_to","value":"1h30m"}"#,
    r#"{"version":1,"command":"set-setting","key":"timing.idle_factor","value":"1.5"}"#,
    r#"{"version":1,"command":"set-setting","key":"app.uid:1506.alarms","value":"clock"}"#,
];

/// Whatever it has been given, the agent rests, explains itself, and lets every app go.
fn lives_through_a_night(rig: &mut Rig) {
    rig.run_all(&["battery unplug", "screen off"]);
    for hours in [1, 5, 100] {
        rig.wait_ms(hours * HOUR);
        rig.run_all(&["status --json", "why", "why mail", "apps", "exemptions"]);
        rig.model.store(true, rig.now());
    }
    rig.run_all(&["unforce", "screen on"]);
    assert!(rig.plan().restrictions.verdicts().all(|verdict| !verdict.frozen));
}

/// `takes` gives a rig the input. `afterwards` is for the morning.
fn fuzz_a_night(
    good: &[&str],
    new_rig: fn() -> Rig,
    takes: impl Fn(&mut Rig, &[u8]) -> bool,
    afterwards: impl Fn(&mut Rig, &[u8]),
) {
    let unchanged = Cell::new(None);
    fuzz::bytes(good, |input| {
        let mut rig = unchanged.take().unwrap_or_else(new_rig);
        let is_taken = takes(&mut rig, input);
        // Most of what libFuzzer tries is refused, and the night after that is always the same.
        if cfg!(fuzzing) && !is_taken {
            unchanged.set(Some(rig));
            return false;
        }
        lives_through_a_night(&mut rig);
        afterwards(&mut rig, input);
        is_taken
    });
}

fn restart_with(rig: &mut Rig, file: fn(&Paths) -> PathBuf, stored: &[u8]) {
    fs::create_dir_all(rig.paths.state()).unwrap();
    fs::write(file(&rig.paths), stored).unwrap();
    rig.restart();
}

#[test]
fn fuzzed_requests() {
    let takes = |rig: &mut Rig, request: &[u8]| {
        let response = rig.exchange(&String::from_utf8_lossy(request)).unwrap();
        let response: serde_json::Value = response.parse().unwrap();
        assert!(response.get("result").is_some() != response["error"]["message"].is_string(), "{response}");
        response.get("result").is_some()
    };
    fuzz_a_night(
        REQUESTS,
        || Rig::configured("motion.source = 'stationary'"),
        takes,
        |rig, _| {
            rig.restart();
            assert!(!rig.has_notice("is damaged"), "what it has stored does not open");
        },
    );
}

#[test]
fn fuzzed_configuration() {
    let timing = "motion.source = 'stationary'\n[timing]\nidle_to = '1h30m'\nidle_factor = 2\nmax_idle_to = 21600000\n\
                  light_idle_to = '1.5 hours'\nlight_idle_factor = 1.5\nparole_interval = '+1d0h0m0s0ms'\n";
    let takes = |rig: &mut Rig, config: &[u8]| {
        fs::write(rig.paths.config_file(), config).unwrap();
        rig.reload();
        !rig.has_notice("the last reload was refused")
    };
    let good = [include_str!("../../../tests/fixtures/config.toml"), timing];
    fuzz_a_night(&good, || Rig::configured(IMAGE), takes, |_, _| {});
}

#[test]
fn fuzzed_allowlist() {
    let takes = |rig: &mut Rig, stored: &[u8]| {
        restart_with(rig, Paths::allowlist, stored);
        rig.model.policy.is_enforcing()
    };
    let is_kept = |rig: &mut Rig, stored: &[u8]| assert_eq!(fs::read(rig.paths.allowlist()).unwrap(), stored);
    fuzz_a_night(&[include_str!("../../../tests/fixtures/allowlist-v1.json")], Rig::in_use, takes, is_kept);
}

#[test]
fn fuzzed_standby() {
    let takes = |rig: &mut Rig, stored: &[u8]| {
        restart_with(rig, Paths::standby, stored);
        !rig.model.policy.standby().usage().is_empty()
    };
    fuzz_a_night(&[include_str!("../../../tests/fixtures/standby-v1.json")], Rig::in_use, takes, |_, _| {});
}

/// The checksums are made to fit, since damage that they catch gets no further.
#[test]
fn fuzzed_history() {
    let stored = include_str!("../../../tests/fixtures/history-v1/00000001.v1.log");
    let records: String =
        stored.lines().map(|line| format!("{}\n", line.split_once(' ').unwrap().1)).collect();
    let workstation = Workstation::new();
    let (file, page) = (workstation.file("00000001.v1.log", ""), workstation.file("page.html", ""));
    let directory = file.rsplit_once('/').unwrap().0;
    let nobody = RefCell::new(Socket {
        path: workstation.paths().socket(),
        timeout: std::time::Duration::from_secs(1),
    });
    fuzz::text(&[&records], |records| {
        let line = |json: &str| format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes()));
        fs::write(&file, records.lines().map(line).collect::<String>()).unwrap();
        let run = |verb: &str| {
            dozectl(&mut *nobody.borrow_mut(), workstation.paths(), &format!("{verb} --history {directory}"))
        };
        let outputs = ["report", "report --json", &format!("report --html {page}"), "simulate"].map(run);
        outputs.iter().all(|output| !output.failed)
    });
}

#[test]
fn fuzzed_scenario() {
    let workstation = Workstation::new();
    fuzz::bytes(&[include_str!("../../../../deploy/scenarios/night.toml")], |scenario| {
        let output = workstation.simulate(&workstation.file("night.toml", scenario));
        assert!(!output.failed || output.err.contains("night.toml"), "{output:?}");
        !output.failed
    });
}
