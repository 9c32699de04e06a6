//! Following Android's Doze, and restraining its packages.

use std::time::Duration;

use dozed_common::UidRange;
use dozed_policy::{
    AlarmClass, AppId, AppKeys, Author, BootTime, DeepState, Entry, Event, Inventory, LightState, Listed,
    Machine, Occupation, Origin, Phase, Policy, Scope, Settings, Survey,
};

use crate::rig::{BOTH_INACTIVE, DEEP_IDLE, android_14, hours, minutes, seconds, settings};

const APP: AppId = AppId { number: 10100 };
const LIGHT_IDLE: (DeepState, LightState) = (DeepState::Inactive, LightState::Idle);
const WINDOW: (DeepState, LightState) = (DeepState::IdleMaintenance, LightState::Override);
/// The network, alarms and wakelocks.
const ALL: [bool; 3] = [true; 3];
const NONE: [bool; 3] = [false; 3];

struct Phone {
    policy: Policy,
    now: BootTime,
}

impl Phone {
    /// Dark and on battery, with one package picked.
    fn new(settings: Settings, keys: AppKeys, listed: Listed) -> Self {
        let scope = Scope { app_uids: UidRange::NONE, vital_uids: &[], power_manager: Some("Android") };
        let now = BootTime::after_boot(seconds(100));
        let mut phone = Self { policy: Policy::new(scope, settings, now), now };
        let keys = AppKeys { managed: Some(true), ..keys };
        let entries = vec![Entry { app: APP, keys, author: Author::Operator, origin: Origin::default() }];
        phone.policy.set_inventory(Inventory {
            entries,
            packages: [(APP, listed)].into(),
            ..Default::default()
        });
        phone.enter(BOTH_INACTIVE);
        [Event::PlatformEvents(true), Event::Screen(false), Event::Charging(false)]
            .into_iter()
            .for_each(|it| phone.send(it));
        phone
    }

    fn plain() -> Self {
        Self::new(settings(android_14()), AppKeys::default(), Listed::No)
    }

    fn restrained() -> Self {
        let mut phone = Self::plain();
        phone.enter(DEEP_IDLE);
        phone.answer(None);
        assert_eq!(phone.restraints(), ALL);
        phone
    }

    fn send(&mut self, event: Event) {
        self.policy.handle(event, self.now);
        self.wait(Duration::ZERO);
    }

    fn wait(&mut self, length: Duration) {
        self.now = self.now + length;
        self.policy.advance(self.now);
        assert_eq!(self.policy.plan(self.now).sleep.wake, None, "it would wake the device");
    }

    fn enter(&mut self, (deep, light): (DeepState, LightState)) {
        self.send(Event::PlatformDoze(deep, light));
    }

    fn is_asking(&self) -> bool {
        self.policy.clone().take_survey_request(self.now).is_some()
    }

    fn answer(&mut self, occupation: Option<Occupation>) {
        let occupied = occupation.map(|occupation| (APP, occupation)).into_iter().collect();
        self.answer_with(Some(Survey { occupied, ..Survey::default() }));
    }

    fn answer_with(&mut self, survey: Option<Survey>) {
        self.policy.take_survey_request(self.now).expect("no survey is asked for");
        self.policy.observe_survey(survey, self.now);
        self.wait(Duration::ZERO);
    }

    fn restraints(&self) -> [bool; 3] {
        let verdict = self.policy.plan(self.now).restrictions.on(APP);
        [verdict.network_blocked, verdict.alarms.is_some(), verdict.wakelocks_ignored]
    }

    fn stays_awake(&self) -> bool {
        self.policy.plan(self.now).sleep.stay_awake
    }
}

#[test]
fn the_agent_has_no_schedule_of_its_own() {
    let mut phone = Phone::plain();
    phone.wait(hours(5));
    assert_eq!((phone.policy.controller().phase(), phone.policy.deadlines().next), (Phase::Normal, None));
    let mut phone = Phone::restrained();
    phone.wait(hours(9));
    assert!(phone.restraints() == ALL && !phone.is_asking() && !phone.stays_awake());
    phone.enter(WINDOW);
    phone.wait(hours(1));
    assert_eq!((phone.policy.controller().phase(), phone.restraints()), (Phase::DeepWindow, NONE));
}

#[test]
fn a_lit_screen_and_a_release_end_idle_and_forcing_overrules_the_platform() {
    for event in [Event::Screen(true), Event::UserInput] {
        let mut phone = Phone::restrained();
        phone.send(event);
        phone.enter(DEEP_IDLE);
        assert_eq!((phone.policy.controller().phase(), phone.restraints()), (Phase::Normal, NONE));
    }
    let mut phone = Phone::plain();
    phone.policy.force_idle(Machine::Deep, phone.now).unwrap();
    phone.wait(Duration::ZERO);
    phone.answer(None);
    assert_eq!(phone.restraints(), ALL);
    phone.send(Event::Unforce);
    assert_eq!(phone.restraints(), NONE);
}

#[test]
fn nothing_is_restrained_without_a_survey_of_this_spell_of_idle() {
    let mut phone = Phone::plain();
    phone.enter(LIGHT_IDLE);
    phone.policy.take_survey_request(phone.now).unwrap();
    assert!(phone.restraints() == NONE && phone.stays_awake());
    phone.enter(WINDOW);
    phone.enter(DEEP_IDLE);
    phone.policy.observe_survey(Some(Survey::default()), phone.now);
    assert_eq!(phone.restraints(), NONE);
    phone.answer_with(None);
    assert!(phone.restraints() == NONE && !phone.is_asking() && !phone.stays_awake());
    phone.wait(seconds(30));
    phone.answer(None);
    assert_eq!(phone.restraints(), ALL);
}

#[test]
fn a_push_lifts_all_at_once_and_the_device_stays_up_to_restrain_it_again() {
    let mut phone = Phone::restrained();
    phone.send(Event::PackageActive(APP));
    assert!(phone.restraints() == NONE && phone.stays_awake());
    phone.wait(seconds(1));
    phone.answer(Some(Occupation::Grant { until: phone.now + seconds(19) }));
    phone.wait(seconds(18));
    assert!(phone.restraints() == NONE && phone.stays_awake() && !phone.is_asking());
    phone.wait(seconds(1));
    phone.answer(None);
    assert!(phone.restraints() == ALL && !phone.stays_awake());
}

#[test]
fn activity_during_a_survey_or_a_command_is_not_missed() {
    let mut phone = Phone::plain();
    phone.enter(DEEP_IDLE);
    phone.policy.take_survey_request(phone.now).unwrap();
    phone.send(Event::PackageActive(APP));
    phone.policy.observe_survey(Some(Survey::default()), phone.now);
    assert_eq!(phone.restraints(), NONE);

    let mut phone = Phone::restrained();
    [true, false].into_iter().for_each(|on| phone.send(Event::Commanding(on)));
    phone.answer(Some(Occupation::Foreground));
    assert!(phone.restraints() == NONE && !phone.stays_awake());
    phone.send(Event::PackageIdle(APP));
    phone.answer(None);
    assert_eq!(phone.restraints(), ALL);
}

#[test]
fn without_the_event_log_android_is_asked_again_and_again() {
    let mut phone = Phone::restrained();
    phone.send(Event::PlatformEvents(false));
    for occupation in [None, None, Some(Occupation::Foreground)] {
        phone.wait(seconds(2));
        phone.answer(occupation);
    }
    assert_eq!(phone.restraints(), NONE);
}

#[test]
fn alarms_are_left_alone_where_one_could_be_a_clock_s_or_android_would_not_hold_it() {
    let restraints = |alarms, listed, has_clock: bool, states| {
        let mut phone = Phone::new(settings(android_14()), AppKeys { alarms, ..AppKeys::default() }, listed);
        phone.enter(states);
        phone.answer_with(Some(Survey {
            clocks: has_clock.then_some(APP).into_iter().collect(),
            ..Survey::default()
        }));
        phone.restraints()
    };
    assert_eq!(restraints(None, Listed::No, true, DEEP_IDLE), [true, false, false]);
    assert_eq!(restraints(Some(AlarmClass::Exact), Listed::No, false, DEEP_IDLE), [true, false, false]);
    assert_eq!(restraints(None, Listed::Fully, false, LIGHT_IDLE), [true, false, false]);
    assert_eq!(restraints(None, Listed::Fully, false, DEEP_IDLE), [true, false, true]);
}

#[test]
fn forcing_begins_after_its_wait_and_again_after_motion() {
    let settings =
        Settings { forces_platform_idle: true, doze_after: Some(minutes(1)), ..settings(android_14()) };
    let mut phone = Phone::new(settings, AppKeys::default(), Listed::No);
    let forces_after = |phone: &mut Phone, length| {
        phone.wait(seconds(length));
        phone.policy.plan(phone.now).forces_platform_idle
    };
    for _ in 0..2 {
        assert!(!forces_after(&mut phone, 59) && forces_after(&mut phone, 1));
        phone.enter(DEEP_IDLE);
        phone.enter(WINDOW);
        assert!(forces_after(&mut phone, 7200));
        phone.enter(BOTH_INACTIVE);
    }
    assert!(forces_after(&mut phone, 60));
    phone.send(Event::Screen(true));
    assert!(!forces_after(&mut phone, 0));
}
