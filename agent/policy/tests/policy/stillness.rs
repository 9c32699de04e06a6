//! The stillness check, and what the controller asks of a sensor.

use std::f64::consts::TAU;

use dozed_policy::{
    Acceleration, Awake, BURST_SAMPLES, DeepState, Event, LocationSource, MotionNeed, MotionSource, Saver,
    SaverSettings, SensorFault, Stillness,
};

use crate::rig::{Rig, android_14, minutes};

const FLAT: Acceleration = [0.0, 0.0, 9.81];
const ANDROID: Stillness = Stillness { max_angle: 2.0, max_energy: 5.0, average: 1 };

fn samples(sample: impl FnMut(usize) -> Acceleration) -> Vec<Acceleration> {
    (0..BURST_SAMPLES).map(sample).collect()
}

fn tilted(degrees: f64) -> Acceleration {
    [9.81 * degrees.to_radians().sin(), 0.0, 9.81 * degrees.to_radians().cos()]
}

fn is_still(check: Stillness, samples: &[Acceleration]) -> bool {
    check.is_still(FLAT, &check.burst(samples).unwrap())
}

/// Evenly spread within 0.5 m/s² of rest.
fn noisy(seed: u64) -> Vec<Acceleration> {
    let mut state = seed;
    let mut noise = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 40) as f64 / f64::from(1 << 24) - 0.5
    };
    samples(|_| FLAT.map(|axis| axis + noise()))
}

#[test]
fn two_degrees_is_the_limit() {
    assert!(is_still(Stillness::default(), &samples(|_| tilted(1.9))));
    assert!(!is_still(Stillness::default(), &samples(|_| tilted(2.1))));
    assert!(!is_still(Stillness::default(), &samples(|_| tilted(180.0))));
}

#[test]
fn without_averaging_the_energy_is_android_s() {
    let wavering = |step: f64| samples(|index| [0.0, 0.0, 9.81 + step * (index % 2) as f64]);
    assert!((ANDROID.burst(&wavering(0.25)).unwrap().energy - 62.0 * 0.0625).abs() < 1e-9);
    assert!(is_still(ANDROID, &wavering(0.28)));
    assert!(!is_still(ANDROID, &wavering(0.29)));
}

#[test]
fn a_noisy_part_at_rest_is_still_only_after_averaging() {
    for seed in 0..200 {
        assert!(is_still(Stillness::default(), &noisy(seed)), "seed {seed}");
        assert!(!is_still(ANDROID, &noisy(seed)), "seed {seed}");
    }
}

#[test]
fn a_walk_is_motion_though_it_tilts_nothing() {
    for steps_a_second in [1.0, 1.5, 2.0, 2.5] {
        let walk =
            samples(|index| [0.0, 0.0, 9.81 + 2.0 * (TAU * steps_a_second * index as f64 / 25.0).sin()]);
        assert!(!is_still(Stillness::default(), &walk), "{steps_a_second}");
    }
}

#[test]
fn a_walk_is_motion_on_a_slow_sensor_too() {
    for count in [8, 12, 30] {
        let sample =
            |index| [0.0, 0.0, 9.81 + 2.0 * (TAU * 1.8 * 3.0 * f64::from(index) / f64::from(count)).sin()];
        assert!(!is_still(Stillness::default(), &(0..count).map(sample).collect::<Vec<_>>()), "{count}");
    }
}

#[test]
fn zeros_and_tens_of_g_are_neither_still_nor_moving() {
    let fault = |sample: Acceleration| Stillness::default().burst(&samples(|_| sample)).unwrap_err();
    assert_eq!(fault([0.0; 3]), SensorFault::Zeros);
    assert_eq!(fault([0.0, 0.0, 300.0]), SensorFault::Implausible(300.0));
    assert_eq!(fault([0.0, 0.0, 1.0]), SensorFault::Implausible(1.0));
    assert!(matches!(fault([f64::NAN; 3]), SensorFault::Implausible(_)));
    assert_eq!(Stillness::default().burst(&[]), Err(SensorFault::NoSamples));
}

#[test]
fn zeros_from_a_part_that_powers_up_are_left_out_and_a_knock_is_not() {
    assert!(is_still(Stillness::default(), &samples(|index| if index < 3 { [0.0; 3] } else { FLAT })));
    assert!(!is_still(
        Stillness::default(),
        &samples(|index| if index == 30 { [0.0, 0.0, 80.0] } else { FLAT })
    ));
}

#[test]
fn a_glance_settles_only_what_is_plain() {
    let plain = |samples: &[Acceleration]| Stillness::default().is_plainly_still(FLAT, samples);
    assert!(plain(&[FLAT, tilted(1.0)]));
    assert!(
        !plain(&[FLAT, tilted(2.1)]) && !plain(&[[0.0, 0.0, 10.5]]) && !plain(&[[0.0; 3]]) && !plain(&[])
    );
}

#[test]
fn the_sensor_is_watched_from_idle_pending_on() {
    for (state, need) in [
        (DeepState::Active, MotionNeed::Nothing),
        (DeepState::Inactive, MotionNeed::Presence),
        (DeepState::IdlePending, MotionNeed::Watch),
        (DeepState::Sensing, MotionNeed::Check),
        (DeepState::Locating, MotionNeed::Watch),
        (DeepState::Idle, MotionNeed::Watch),
        (DeepState::IdleMaintenance, MotionNeed::Watch),
        (DeepState::QuickDozeDelay, MotionNeed::Nothing),
    ] {
        assert_eq!(Rig::in_deep(state).controller().motion_need(), need, "{state:?}");
    }
}

#[test]
fn no_sensor_is_needed_where_motion_would_change_nothing() {
    let mut quick = Rig::in_deep(DeepState::QuickDozeDelay);
    quick.run_until(|rig| rig.deep() == DeepState::Idle);
    assert_eq!(quick.controller().motion_need(), MotionNeed::Nothing);
    let stationary = Rig::resting(android_14(), MotionSource::Stationary);
    assert_eq!(stationary.controller().motion_need(), MotionNeed::Nothing);
    let waiting = Rig::resting(android_14(), MotionSource::Missing);
    assert_eq!(waiting.controller().motion_need(), MotionNeed::Presence);
}

#[test]
fn the_device_stays_awake_while_a_sensor_is_read_or_a_fix_is_awaited() {
    let mut rig = Rig::in_deep(DeepState::Idle);
    rig.now = rig.now + minutes(1);
    assert_eq!(rig.objection(), None);
    rig.send(Event::Sampling(true));
    assert_eq!(rig.objection(), Some(Awake::Sensing));
    assert!(Rig::in_deep(DeepState::Locating).policy.is_sensing());
}

#[test]
fn locating_passes_when_there_turns_out_to_be_no_provider() {
    let mut rig = Rig::in_deep(DeepState::Locating);
    rig.send(Event::LocationSource(LocationSource::Off));
    assert_eq!(rig.deep(), DeepState::Idle);
}

#[test]
fn a_low_battery_starts_quick_doze_and_a_wavering_gauge_does_not_end_it() {
    let settings = SaverSettings { below_percent: 15, in_power_saver: false };
    let mut saver = Saver::default();
    let levels = [Some(15), Some(14), Some(17), Some(18), Some(15), Some(3), None];
    let wanted = levels.map(|level| saver.wants_quick_doze(settings, level, true));
    assert_eq!(wanted, [false, true, true, false, false, true, false]);
}

#[test]
fn quick_doze_is_off_until_it_is_asked_for() {
    assert!(!Saver::default().wants_quick_doze(SaverSettings::default(), Some(0), true));
    let settings = SaverSettings { in_power_saver: true, ..SaverSettings::default() };
    assert!(Saver::default().wants_quick_doze(settings, None, true));
    assert!(!Saver::default().wants_quick_doze(settings, Some(1), false));
}
