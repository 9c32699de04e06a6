//! `simulate` over scenario files.

use std::fs;

use serde_json::Value as Json;
use tempfile::TempDir;

use super::rig::{dozectl, write};
use crate::ctl::Output;
use crate::paths::Paths;
use crate::protocol::client::Socket;

pub const MINUTE: u64 = 60_000;
pub const HOUR: u64 = 60 * MINUTE;
const EXAMPLE: &str = include_str!("../../../../deploy/scenarios/night.toml");
const STATIONARY: &str = "version = 1\nlength = \"8h\"\nmotion = \"stationary\"\n";
/// The first night of docs/development/benchmarks.md.
pub const BENCHMARK_APPS: &str = r#"app = [
    { match = "uid:1501", every = "307s" },
    { match = "uid:1502", every = "449s", timer = "nanosleep" },
    { match = "uid:1503", every = "601s", timer = "posix" },
    { match = "uid:1504", every = "751s" },
    { match = "uid:1505", every = "887s", timer = "nanosleep" },
    { match = "uid:1506", at = "7h", alarms = "clock" },
"#;

/// A machine with no agent.
pub struct Workstation(TempDir);

impl Workstation {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn paths(&self) -> Paths {
        Paths::under(self.0.path())
    }

    pub fn file(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.0.path().join(name);
        fs::write(&path, content).unwrap();
        path.display().to_string()
    }

    pub fn simulate(&self, arguments: &str) -> Output {
        let mut nobody = Socket { path: self.paths().socket(), timeout: std::time::Duration::from_secs(1) };
        dozectl(&mut nobody, self.paths(), &format!("simulate {arguments}"))
    }

    #[track_caller]
    pub fn json(&self, arguments: &str) -> Json {
        let output = self.simulate(&format!("{arguments} --json"));
        assert!(!output.failed, "{output:?}");
        serde_json::from_str(&output.out).unwrap()
    }
}

#[test]
fn a_scenario_of_version_1_opens_whole() {
    let workstation = Workstation::new();
    let kept = workstation.file("kept.toml", include_str!("../../../tests/fixtures/scenario-v1.toml"));
    assert_eq!(column(&workstation.json(&kept), "resumes")[..3], [65, 61, 13]);
}

pub fn column(comparison: &Json, field: &str) -> Vec<u64> {
    comparison["runs"].as_array().unwrap().iter().map(|run| run[field].as_u64().unwrap()).collect()
}

#[track_caller]
pub fn night(tables: &str, arguments: &str) -> Json {
    let workstation = Workstation::new();
    workstation
        .json(&format!("{} {arguments}", workstation.file("night.toml", format!("{STATIONARY}{tables}"))))
}

/// Under `eager`, which is in deep idle after a minute, and has windows after 1, 3 and 7 hours.
#[track_caller]
fn eager(tables: &str, field: &str) -> u64 {
    column(&night(tables, "--with profile=eager"), field)[1]
}

#[test]
fn an_empty_night_follows_the_timings() {
    let runs = night("", "--with profile=eager --with profile=eager,idle_to=1.5h,idle_factor=1");
    assert_eq!(runs["runs"][1]["name"], "profile=eager");
    assert_eq!(runs["length_ms"], 8 * HOUR);
    assert_eq!(column(&runs, "light_windows"), [4, 0, 0]);
    assert_eq!(column(&runs, "deep_windows"), [2, 3, 5]);
    // One more, to begin deep idle.
    assert_eq!(column(&runs, "resumes")[1..], [4, 6]);
    assert_eq!(column(&runs, "longest_wait_ms")[1..], [4 * HOUR, 90 * MINUTE + 30_000]);
    assert_eq!(column(&runs, "asleep_ms")[1], 8 * HOUR - 30_000 - 5000 - 3 * 30_000);
}

#[test]
fn the_benchmarks_nights_come_out_as_a_kernel_measured_them() {
    let careless = r#"{ match = "uid:1507", wakelock = "always" }, { match = "uid:1508", chatty = true }"#;
    // From `cargo xtask bench --night`: the resumes and the seconds awake of android-14, android-7 and eager.
    let nights = [("", [(76, 989), (72, 1042), (8, 425)]), (careless, [(6, 8120), (6, 8120), (7, 1290)])];
    for (more, measured) in nights {
        let runs = night(&format!("{BENCHMARK_APPS}{more}]"), "");
        let simulated = column(&runs, "resumes").into_iter().zip(column(&runs, "asleep_ms"));
        assert!(simulated.len() >= measured.len());
        for ((resumes, asleep), (real_resumes, real_awake)) in simulated.zip(measured) {
            assert!(resumes.abs_diff(real_resumes) <= (real_resumes / 10).min(2), "{runs:#}");
            assert!(((8 * HOUR - asleep) / 1000).abs_diff(real_awake) * 10 <= real_awake, "{runs:#}");
        }
    }
}

#[test]
fn so_does_the_first_night_under_adaptive() {
    let runs = night(&format!("{BENCHMARK_APPS}]"), "--with profile=adaptive");
    // The kernel counted 8 resumes and 357 s awake.
    let awake = (8 * HOUR - column(&runs, "asleep_ms")[1]) / 1000;
    assert!(column(&runs, "resumes")[1] == 8 && awake.abs_diff(357) * 10 <= 357, "{runs:#}");
}

#[test]
fn and_so_do_the_nights_in_a_pocket() {
    let (workstation, scenario) = (Workstation::new(), STATIONARY.replace("stationary", "none"));
    let file = workstation.file("pocket.toml", format!("{scenario}{BENCHMARK_APPS}]"));
    let runs = &workstation.json(&format!("{file} --with profile=adaptive"));
    for (simulated, real) in column(runs, "resumes").into_iter().zip([281, 62]) {
        assert!(simulated.abs_diff(real) <= 2, "{runs:#}");
    }
}

#[test]
fn nobody_is_no_app_unless_it_is_named() {
    let resumes =
        |keys| eager(&format!("app = [{{ match = 'uid:65534', every = '421s', {keys} }}]"), "resumes");
    assert_eq!([resumes("timer = 'timerfd'"), resumes("managed = true")], [72, 4]);
}

#[test]
fn on_android_no_alarm_is_held() {
    let workstation = Workstation::new();
    write(&workstation.0.path().join("system/build.prop"), "");
    let file = workstation
        .file("night.toml", format!("{STATIONARY}app = [{{ match = 'uid:10123', every = '421s' }}]"));
    let told = workstation.json(&format!("{file} --with profile=eager,app.uid:10123.managed=true"));
    let (resumes, windows) = (column(&told, "resumes"), column(&told, "deep_windows"));
    assert!((0..2).all(|run| resumes[run] >= 68 + windows[run]), "{told:#}");
    assert!(told["notes"].to_string().contains("do to alarms is left out"), "{told:#}");
}

#[test]
fn a_reach_costs_a_resume_for_each_turn() {
    let runs = night("app = [{ match = 'uid:1500', reach = '10m' }]", "--with profile=adaptive");
    assert_eq!(column(&runs, "longest_out_of_reach_ms"), [9 * MINUTE; 2]);
    let (turns, resumes) = (column(&runs, "turns")[1], column(&runs, "resumes")[1]);
    assert!((50..=54).contains(&turns) && resumes == turns + 4, "{runs:#}");
}

#[test]
fn each_kind_of_alarm_costs_what_it_does_on_a_kernel() {
    let extra = |keys: &str| {
        eager(&format!("app = [{{ match = 'uid:1500', every = '421s', {keys} }}]"), "resumes") - 4
    };
    assert_eq!(extra("timer = 'timerfd'"), 0);
    assert_eq!(extra("timer = 'nanosleep', allowlist = true"), 0);
    assert_eq!(extra("timer = 'posix'"), 4, "one in each period of deep idle");
    assert_eq!(extra("timer = 'posix', freeze = false"), 68);
    assert_eq!(extra("managed = false"), 68);
    assert!((28..=34).contains(&extra("alarms = 'while-idle'")), "about one in 15 minutes");
}

#[test]
fn a_systems_timer_counts_as_an_alarm_clock_only_beside_a_clock() {
    let asleep = |kind: &str, clock: &str| {
        eager(&format!("app = [{{ match = 'uid:0', at = '7h30m', timer = '{kind}' }}, {clock}]"), "asleep_ms")
    };
    let clock = "{ match = 'uid:1506', alarms = 'clock' }";
    assert_eq!(asleep("nanosleep", clock), asleep("timerfd", ""));
    assert!(asleep("timerfd", clock) < asleep("timerfd", "") - 4 * MINUTE);
}

#[test]
fn wakelocks_count_in_deep_idle_only_for_the_allowlist() {
    let leak = "app = [{ match = 'uid:1500', wakelock = 'always' }]";
    let asleep = column(&night(leak, "--with profile=eager --with app.uid:1500.allowlist=true"), "asleep_ms");
    assert!((6 * HOUR..7 * HOUR).contains(&asleep[0]) && asleep[1] > 7 * HOUR + 55 * MINUTE, "{asleep:?}");
    assert_eq!(asleep[2], 0);
    let work = "app = [{ match = 'unit:sync', at = '2h', wakelock = '10m' }]";
    assert_eq!(eager("", "asleep_ms") - eager(work, "asleep_ms"), 10 * MINUTE);
}

#[test]
fn events_reach_the_policy() {
    let event = |keys: &str, field| eager(&format!("event = [{{ {keys} }}]"), field);
    assert_eq!(event("what = 'charger', at = '0s', for = '8h'", "asleep_ms"), 0);
    assert_eq!(event("what = 'screen', every = '30m', for = '1m'", "deep_windows"), 0);
    assert_eq!(event("what = 'wake', at = '10m', every = '1h'", "resumes"), 4 + 8);
    assert_eq!(
        event("what = 'call', at = '2h', for = '10m'", "asleep_ms"),
        eager("", "asleep_ms") - 10 * MINUTE - 5000
    );
    let offline = night("event = [{ what = 'offline', at = '0s', for = '8h' }]", "");
    assert!(column(&offline, "light_windows")[0] < 4);
}

#[test]
fn deep_idle_needs_a_device_that_is_known_to_be_still() {
    let workstation = Workstation::new();
    write(&workstation.paths().config_file(), "quick_doze.in_power_saver = true");
    let deep_windows = |text: &str| {
        let file = workstation.file("day.toml", format!("version = 1\nlength = '8h'\n{text}"));
        column(&workstation.json(&format!("{file} --with motion.source=stationary")), "deep_windows")
    };
    assert_eq!(deep_windows(""), [2, 2]);
    assert_eq!(deep_windows("motion = 'none'"), [0, 2]);
    assert_eq!(deep_windows("event = [{ what = 'motion', at = '0s', for = '8h' }]"), [0, 2]);
    assert_eq!(
        deep_windows("motion = 'none'\nevent = [{ what = 'power-saver', at = '0s', for = '8h' }]"),
        [3, 3]
    );
}

#[test]
fn the_machines_settings_are_current_and_are_enforced_whatever_the_mode() {
    let workstation = Workstation::new();
    write(&workstation.paths().config_file(), "mode = 'observe'\nprofile = 'eager'");
    let file = workstation
        .file("night.toml", format!("{STATIONARY}app = [{{ match = 'uid:1500', wakelock = 'always' }}]"));
    let arguments = format!("{file} --config {}", workstation.file("other.toml", "suspend.method = 'off'"));
    let runs = workstation.json(&arguments);
    assert_eq!((column(&runs, "resumes"), column(&runs, "deep_windows")), (vec![3, 0], vec![3, 2]));
    assert!(runs["notes"][0].as_str().unwrap().contains("never sleeps"));
    write(&workstation.paths().allowlist(), r#"{"version": 1, "user": ["uid:1500"]}"#);
    assert_eq!(column(&workstation.json(&arguments), "asleep_ms"), [0, 0]);
}

#[test]
fn a_change_that_does_nothing_is_pointed_out() {
    let runs = night("", "--with mode=observe --with app.mial.allowlist=true --with idle_to=2h");
    let notes = runs["notes"].as_array().unwrap();
    assert!(
        notes.len() == 2 && notes[0].to_string().contains("`mode`") && notes[1].to_string().contains("mial")
    );
}

#[test]
fn the_manual_shows_the_example_and_its_output() {
    let (workstation, manual) = (Workstation::new(), include_str!("../../../../docs/reference/simulate.md"));
    let output = workstation.simulate(&format!(
        "{} --with profile=eager --with idle_to=30m,max_idle_to=1h",
        workstation.file("night.toml", EXAMPLE)
    ));
    assert!(!output.failed && manual.contains(&output.out), "{}{}", output.out, output.err);
}

#[test]
fn a_scenario_is_read_however_it_was_saved_or_typed() {
    let workstation = Workstation::new();
    let run = |bytes: Vec<u8>| workstation.json(&workstation.file("night.toml", bytes));
    let windows = format!("\u{feff}{}", EXAMPLE.replace('\n', " \t\r\n  "));
    let typed = EXAMPLE.replace("7h30m", " 7.5 H ").replace("90s", "1m 30s").replace("\"posix", "\" POSIX");
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for variant in [windows.into_bytes(), typed.into_bytes(), utf16] {
        assert_eq!(run(variant), run(EXAMPLE.into()));
    }
}

#[test]
fn each_mistake_is_named_with_its_line_and_fix() {
    let workstation = Workstation::new();
    let refusal = |text: &str, arguments: &str| {
        let output = workstation.simulate(&format!("{} {arguments}", workstation.file("s.toml", text)));
        assert!(output.failed && output.out.is_empty(), "{text}");
        output.err
    };
    for (text, expected) in [
        ("", ":1: `version` is missing here; add a line such as version = 1"),
        ("version = 2\nnew = 1", ":1: version: this dozectl reads version 1, not \"2\"; upgrade it"),
        ("version = 1", ":1: `length` is missing"),
        ("version = 1\nlength = 8h", "did you mean `length = \"8h\"`?"),
        ("version = 1\nlength = '2y'", ":2: length: \"2y\" is longer than a year"),
        ("version = 1\nlength = '1y'\n[[event]]\nwhat = 'wake'\nevery = '1s'", ":3: this makes over"),
    ] {
        assert!(refusal(text, "").contains(expected), "{}", refusal(text, ""));
    }
    for (tables, expected) in [
        ("[app]", ":4: write each app as [[app]]"),
        ("[[app]]\nevery = '5m'", ":4: `match` is missing"),
        ("[[app]]\nmatch = 1500", ":5: match: 1500 is a bare number; write `uid:1500`"),
        ("[[app]]\nevry = '5m'", ":5: unknown key `evry` in [[app]]; did you mean `every`?"),
        ("[[app]]\nlength = '5m'", ":5: unknown key `length` in [[app]]; move it above"),
        ("[[app]]\nevery = 5", ":5: every: 5 has no unit"),
        ("[[app]]\nevery = '0s'", ":5: every: \"0s\" is too short"),
        ("[[app]]\nmatch = 'a'\nalarms = 'clok'", "did you mean \"clock\"?"),
        ("[[app]]\nmatch = 'a'\nwakelock = '5s'", ":4: this wakelock follows each alarm"),
        ("[[event]]\nwhat = 'screen'\nat = '1h'", ":4: `for` is missing"),
        ("[[event]]\nwhat = 'wake'", ":4: this event has no time"),
        ("[[event]]\n\"\\u001b[2J\" = 1", "unknown key `\\u{1b}[2J`"),
    ] {
        let said = refusal(&format!("{STATIONARY}{tables}"), "");
        assert!(said.contains(expected), "{said}");
    }
    for (arguments, expected) in [
        ("--with eager", "--with eager: write KEY=VALUE"),
        ("--with profile=eagre", "did you mean \"eager\"?"),
        ("--with idel_to=1h", "did you mean `idle_to`"),
        ("--config /no/such.toml", "/no/such.toml: there is no such file"),
    ] {
        assert!(refusal(STATIONARY, arguments).contains(expected), "{arguments}");
    }
}
