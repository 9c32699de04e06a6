//! When deep idle stops the satellite receiver, and when one channel is scanned.

use dozed_policy::{
    AppKeys, AppRule, Author, Awake, DeepState, Entry, Event, GRACE, Inventory, Machine, Origin, PartialScan,
    PausedScans, Phase, Role,
};

use crate::rig::*;

const ALL: PausedScans = PausedScans { wifi: true, satellites: true };
const ONLY_WIFI: PausedScans = PausedScans { wifi: true, satellites: false };
const ALLOWLISTED: AppRule = AppRule { allowlisted: true, ..AppRule::PLAIN };

fn with_modem(state: DeepState) -> Rig {
    let mut rig = Rig::in_deep(state);
    rig.send(Event::ModemSeen(true));
    rig
}

fn paused_after(change: impl FnOnce(&mut Rig)) -> PausedScans {
    let mut rig = with_modem(DeepState::Idle);
    change(&mut rig);
    rig.plan().pauses_scans
}

#[test]
fn the_receiver_stops_only_on_a_device_that_a_sensor_finds_still() {
    assert_eq!(paused_after(|_| ()), ALL);
    assert_eq!(paused_after(|rig| rig.send(Event::Motion)), PausedScans::default());
    assert_eq!(paused_after(|rig| rig.force_idle(Machine::Deep).unwrap()), ONLY_WIFI);
    assert_eq!(paused_after(|rig| rig.configure(|settings| settings.is_stationary = true)), ONLY_WIFI);

    let mut quick_doze = with_modem(DeepState::QuickDozeDelay);
    quick_doze.run_until(|rig| rig.phase() == Phase::DeepIdle);
    assert_eq!(quick_doze.plan().pauses_scans, ONLY_WIFI);
}

#[test]
fn it_runs_for_a_call_a_window_and_the_operator() {
    assert_eq!(paused_after(|rig| rig.send(Event::Call(true))), PausedScans::default());
    assert_eq!(paused_after(|rig| rig.step(Machine::Deep)), PausedScans::default());
    assert_eq!(paused_after(|rig| rig.configure(|it| it.pauses_scans = false)), PausedScans::default());
}

#[test]
fn it_runs_while_an_app_is_exempt_for_an_unknown_purpose() {
    for rule in [ALLOWLISTED, AppRule::SYSTEM, AppRule { freezable: false, ..AppRule::PLAIN }] {
        assert_eq!(paused_after(|rig| rig.set_rule(APP, rule)), ONLY_WIFI, "{rule:?}");
    }
    for rule in [CLOCK, WHILE_IDLE, AppRule { reach: Some(minutes(10)), ..AppRule::PLAIN }] {
        assert!(paused_after(|rig| rig.set_rule(APP, rule)).satellites, "{rule:?}");
    }
    let having = |inventory| paused_after(|rig| rig.change(|policy, _| policy.set_inventory(inventory)));
    let keys = AppKeys::from(ALLOWLISTED);
    let shipped = Entry { app: APP, keys, author: Author::Dozed, origin: Origin::default() };
    assert_eq!(having(Inventory { entries: vec![shipped], ..Inventory::default() }), ALL);
    assert_eq!(having(Inventory { roles: vec![(APP, Role::Desktop)], ..Inventory::default() }), ALL);
    assert_eq!(having(Inventory { roles: vec![(APP, Role::Terminal)], ..Inventory::default() }), ONLY_WIFI);
}

#[test]
fn the_device_stays_up_until_the_receiver_has_had_time_to_stop() {
    let mut rig = with_modem(DeepState::Locating);
    rig.run_for(seconds(20));
    rig.step(Machine::Deep);
    assert_eq!((rig.phase(), rig.objection()), (Phase::DeepIdle, Some(Awake::Grace)));
    assert_eq!(rig.time_until_sleep(), GRACE);
}

#[test]
fn one_channel_is_scanned_while_the_device_waits_for_its_link() {
    assert_eq!(Rig::in_use(android_14()).plan().partial_scan, PartialScan::No);
    let mut rig = Rig::in_phase(Phase::LightIdle);
    assert_eq!(rig.plan().partial_scan, PartialScan::NoteChannel);
    rig.sleep_with_link(false);
    assert_eq!(rig.plan().partial_scan, PartialScan::ScanChannel);
    rig.configure(|it| it.pauses_scans = false);
    assert_eq!(rig.plan().partial_scan, PartialScan::No);
}
