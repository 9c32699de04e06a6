//! `simulate` over a recorded history.

use std::ops::Range;

use serde_json::Value as Json;

use super::simulated_scenarios::{BENCHMARK_APPS, HOUR, MINUTE, Workstation, column, night};
use crate::history::{App, Cause, Event, MIB, Record, Slice, State, Store, Usage, encode};

const START: i64 = 1_800_000_000_000;

#[derive(Default)]
struct Recording(Vec<Record>);

fn resting(phase: &str, observing: bool) -> State {
    let (phase, profile, motion) = (phase.into(), "android-14".into(), "stationary".into());
    State { phase, profile, motion, observing, ..State::default() }
}

fn app(uid: u32) -> Usage {
    Usage { app: App { name: format!("uid:{uid}"), user: Some(uid) }, ..Usage::default() }
}

/// As the recorder keeps them: all counted, and the first few timed.
fn alarms(usage: Usage, period: u64, slice: &Range<u64>) -> Usage {
    let times = (1..).map(|count| count * period).take_while(|time| *time < slice.end);
    let times: Vec<u32> =
        times.filter_map(|time| Some((time.checked_sub(slice.start)? / 1000) as u32)).collect();
    Usage { alarms: times.len() as u64, alarm_times: times.into_iter().take(16).collect(), ..usage }
}

impl Recording {
    fn note(&mut self, at: u64, event: Event) -> &mut Self {
        self.0.push(Record { at: START + at as i64, event });
        self
    }

    /// One state, in slices of an hour.
    fn spell(
        &mut self,
        state: State,
        time: Range<u64>,
        apps: impl Fn(&Range<u64>) -> Vec<Usage>,
    ) -> &mut Self {
        self.note(time.start, Event::State(state));
        for start in time.clone().step_by(HOUR as usize) {
            let slice = start..time.end.min(start + HOUR);
            self.note(
                slice.end,
                Event::Slice(Slice {
                    length_ms: slice.end - start,
                    apps: apps(&slice).into_iter().collect(),
                    ..Slice::default()
                }),
            );
        }
        self
    }

    fn stored(&mut self) -> Workstation {
        self.0.sort_by_key(|record| record.at);
        let workstation = Workstation::new();
        Store::at(workstation.paths().history()).append(&encode(&self.0), 16 * MIB, None).unwrap();
        workstation
    }

    #[track_caller]
    fn simulate(&mut self, arguments: &str) -> Json {
        self.stored().json(&format!("--since 2020-01-01 {arguments}"))
    }
}

fn quiet_night() -> Recording {
    let mut recording = Recording::default();
    recording.spell(resting("normal", true), 0..8 * HOUR, |_| Vec::new());
    recording
}

#[test]
fn an_observed_night_comes_out_as_its_scenario_does() {
    let apps = |slice: &Range<u64>| {
        let periodic = [307_u64, 449, 601, 751, 887].into_iter().zip(1501..);
        let usage =
            |(period, uid)| alarms(Usage { posix_timer: uid == 1503, ..app(uid) }, period * 1000, slice);
        let clock = alarms(Usage { alarm_class: Some("clock".into()), ..app(1506) }, 7 * HOUR, slice);
        periodic.map(usage).chain([clock]).collect()
    };
    let workstation = Recording::default().spell(resting("normal", true), 0..8 * HOUR, apps).stored();
    let expected = night(&format!("{BENCHMARK_APPS}]"), "");
    assert_eq!(workstation.json(""), expected);
    assert_eq!(workstation.json(&format!("--history {}", workstation.paths().history().display())), expected);
}

#[test]
fn alarms_beyond_those_that_were_timed_are_spread_over_their_slice() {
    let apps = |slice: &Range<u64>| vec![alarms(Usage { unmanaged: true, ..app(200) }, 47_000, slice)];
    let runs = Recording::default()
        .spell(resting("normal", true), 0..8 * HOUR, apps)
        .simulate("--with profile=eager");
    assert!(column(&runs, "resumes")[1].abs_diff(8 * 3600 / 47) < 10, "{runs:#}");
}

#[test]
fn leaks_and_chatter_are_found_in_the_sums() {
    let apps = |_: &Range<u64>| {
        vec![Usage { wakelock_ms: HOUR - 900, ..app(1507) }, Usage { packets_blocked: 3500, ..app(1508) }]
    };
    let runs = Recording::default().spell(resting("normal", true), 0..8 * HOUR, apps).simulate("");
    let careless =
        "app = [{ match = 'uid:1507', wakelock = 'always' }, { match = 'uid:1508', chatty = true }]";
    assert_eq!(runs, night(careless, ""));
}

#[test]
fn what_deep_idle_hid_is_put_back_at_the_apps_rate() {
    let mail = |slice: &Range<u64>| vec![alarms(app(1500), 7 * MINUTE, slice)];
    let held = |_: &Range<u64>| vec![Usage { alarms_held: 1, ..app(1500) }];
    let mut recording = Recording::default();
    recording.spell(resting("normal", false), 0..HOUR, mail).spell(
        resting("deep-idle", false),
        HOUR..8 * HOUR,
        held,
    );
    let arguments = "--with inactive_to=9h --with app.uid:1500.managed=false";
    assert_eq!(
        recording.simulate(arguments),
        night("app = [{ match = 'uid:1500', every = '7m' }]", arguments)
    );

    let runs = Recording::default().spell(resting("deep-idle", false), 0..8 * HOUR, held).simulate("");
    assert!(runs["notes"][0].as_str().unwrap().starts_with("Deep idle hid how often 1 of"));
    assert_eq!(column(&runs, "light_windows"), [0; 4], "it began in deep idle");
}

#[test]
fn only_resumes_that_no_setting_decides_are_replayed() {
    let before = column(&quiet_night().simulate(""), "resumes")[0];
    let mut recording = quiet_night();
    for (cause, minute) in
        [Cause::Source("wlan".into()), Cause::Unknown, Cause::Window, Cause::Step].into_iter().zip(300..)
    {
        recording.note(minute * MINUTE, Event::Sleep { length_ms: 50_000, cause });
    }
    assert_eq!(column(&recording.simulate(""), "resumes")[0], before + 2);
}

#[test]
fn grants_keep_the_device_awake() {
    let asleep = |recording: &mut Recording| column(&recording.simulate("--with push.grant=1m"), "asleep_ms");
    let before = asleep(&mut quiet_night());
    for (reason, costs) in [("push", [20_000, MINUTE]), ("sms", [90_000; 2]), ("foreground", [95_000; 2])] {
        let grant = Event::Grant { app: app(1500).app, reason: reason.into(), length_ms: 90_000 };
        assert_eq!(asleep(quiet_night().note(5 * HOUR, grant)), [before[0] - costs[0], before[1] - costs[1]]);
    }
}

#[test]
fn time_without_the_agent_is_left_out() {
    let mut recording = quiet_night();
    recording
        .note(20 * HOUR, Event::Started)
        .spell(resting("normal", true), 20 * HOUR..28 * HOUR, |_| Vec::new());
    let (one, two) = (quiet_night().simulate(""), recording.simulate(""));
    assert_eq!(two["length_ms"], 16 * HOUR);
    for field in ["light_windows", "deep_windows", "asleep_ms"] {
        assert_eq!(column(&two, field)[0], 2 * column(&one, field)[0], "{field}");
    }
}

#[test]
fn a_low_battery_starts_quick_doze_by_the_simulated_threshold() {
    let low = State { battery_percent: Some(40), motion: "none".into(), ..resting("normal", true) };
    let runs = Recording::default()
        .spell(low, 0..8 * HOUR, |_| Vec::new())
        .simulate("--with quick_doze.below_percent=50");
    assert_eq!(column(&runs, "deep_windows"), [0, 3]);
}

#[test]
fn absurd_records_cause_no_panic() {
    let most = u64::MAX;
    let usage = Usage {
        app: App { name: "\u{1b}[2J".into(), user: None },
        alarm_class: Some("?".into()),
        alarm_times: vec![u32::MAX, 0, 7],
        alarms: most,
        alarms_held: most,
        wakelock_ms: most,
        packets_passed: most,
        packets_blocked: most,
        ..Usage::default()
    };
    let slice = Event::Slice(Slice {
        length_ms: most,
        apps: std::iter::repeat_n(usage.clone(), 2).collect(),
        ..Slice::default()
    });
    let odd = State { profile: "\u{1b}[2J".into(), forced: true, ..resting("deep-idle", false) };
    let mut recording = quiet_night();
    recording.note(HOUR, Event::State(odd)).note(2 * HOUR, slice.clone());
    recording.note(HOUR, Event::Grant { app: usage.app, reason: String::new(), length_ms: most });
    let output = recording.stored().simulate("");
    assert!(!output.failed && !output.out.contains('\u{1b}'), "{output:?}");
    let output = recording.note(20_000 * HOUR, slice).stored().simulate("");
    assert!(output.failed && output.err.contains("too many alarms"), "{output:?}");
}

#[test]
fn a_history_of_centuries_is_refused_at_once() {
    let mut recording = Recording::default();
    recording.note(0, Event::State(resting("light-idle", false))).note(1_000_000 * HOUR, Event::Moved);
    let output = recording.stored().simulate("");
    assert!(output.failed && output.err.contains("spans 41666 days"), "{output:?}");
}
