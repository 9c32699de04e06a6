//! What the policy is told about the device.

use std::time::Duration;

use crate::{
    AppId, BootTime, DeepState, ForceError, GrantReason, LightState, LocationSource, Machine, MotionSource,
    Policy, SleepEvent,
};

/// On this channel some networks broadcast the name of the area, again and again.
const AREA_CHANNEL: u32 = 50;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Screen(bool),
    Locked(bool),
    Charging(bool),
    /// The charge in percent, where there is a gauge.
    Battery(Option<u8>),
    /// Whether the power-saver profile is on.
    PowerSaver(bool),
    Network(bool),
    /// A key press or a touch.
    UserInput,
    /// Whether there is a sensor that works.
    MotionSource(MotionSource),
    /// Whether the sensor is being read.
    Sampling(bool),
    Motion,
    /// The verdict of a stillness check.
    Stillness {
        still: bool,
    },
    LocationSource(LocationSource),
    LocationFix {
        accuracy_metres: f64,
    },

    /// From ringing or dialling to hanging up.
    Call(bool),
    EmergencyCall(bool),
    /// Since a resume, a modem cannot yet tell of the call that may have caused it.
    ModemReturning(bool),
    /// ModemManager has had a modem, which sysfs need not show.
    ModemSeen(bool),
    Sms,
    Mms,
    /// With its channel, if that is known.
    CellBroadcast {
        channel: Option<u32>,
    },

    Sleep(SleepEvent),
    /// To hear of one resume several times is harmless.
    Resumed,
    /// The device has slept for this long since the last such event.
    Slept(Duration),
    /// What the wall clock showed at boot, as it is set now.
    WallClock(Duration),
    /// A wake alarm has fired that is not the agent's.
    AlarmFired,
    /// A packet came for the app as the device resumed.
    Paged(AppId),
    /// A watched app used the network at this moment.
    Traffic(BootTime),
    /// The watchdog was last fed at this moment.
    WatchdogFed(BootTime),

    /// The states of the platform's own Doze. From the first of these on, the policy follows it.
    PlatformDoze(DeepState, LightState),
    /// Whether the platform's event log works, and so tells of the next two.
    PlatformEvents(bool),
    PackageActive(AppId),
    PackageIdle(AppId),
    /// Whether some of the platform's commands are running.
    Commanding(bool),

    Launched(AppId),
    /// Somebody waits for this process to start or to end, which it cannot do frozen.
    Awaited {
        app: AppId,
        pid: i32,
    },
    Exited {
        pid: i32,
    },
    /// Whether a guardian runs. Without one, nothing is done that would outlive the agent.
    Guardian(bool),

    /// An operator has given a command, and may have more to give.
    Commanded,
    /// Stay online and awake for this long. Zero ends that.
    Pause(Duration),
    OverrideScreen(Option<bool>),
    /// Whether the charger is to be ignored.
    OverrideBattery(bool),
    Step(Machine),
    ForceInactive,
    ForceActive,
    Unforce,
}

/// What has been heard and is not the controller's to know, or not as it was heard.
#[derive(Clone, Debug)]
pub struct Sensed {
    screen_on: bool,
    charging: bool,
    power_saver: bool,
    motion: MotionSource,
    pub battery_percent: Option<u8>,
    pub screen_override: Option<bool>,
    pub ignores_charger: bool,
    pub in_call: bool,
    pub(crate) awaits_modem: bool,
    pub(crate) has_seen_modem: bool,
    pub(crate) sampling: bool,
    pub has_guardian: bool,
}

impl Default for Sensed {
    /// A device counts as in use until it is reported otherwise.
    fn default() -> Self {
        Self {
            screen_on: true,
            charging: true,
            power_saver: false,
            motion: MotionSource::Missing,
            battery_percent: None,
            screen_override: None,
            ignores_charger: false,
            in_call: false,
            awaits_modem: false,
            has_seen_modem: false,
            sampling: false,
            has_guardian: true,
        }
    }
}

impl Policy {
    pub fn handle(&mut self, event: Event, now: BootTime) {
        let Self { controller, sensed, .. } = self;
        match event {
            Event::Screen(on) => self.change_sensed(|sensed| sensed.screen_on = on, now),
            Event::Locked(locked) => controller.lock_changed(locked, now),
            Event::Charging(on) => self.change_sensed(|sensed| sensed.charging = on, now),
            Event::Battery(percent) => self.change_sensed(|sensed| sensed.battery_percent = percent, now),
            Event::PowerSaver(on) => self.change_sensed(|sensed| sensed.power_saver = on, now),
            Event::Network(is_up) => controller.link_changed(is_up, now),
            Event::UserInput => controller.touched(now),
            Event::MotionSource(source) => self.change_sensed(|sensed| sensed.motion = source, now),
            Event::Sampling(on) => sensed.sampling = on,
            Event::Motion => controller.motion_sensed(now),
            Event::Stillness { still } => controller.stillness_known(still, now),
            Event::LocationSource(source) => controller.location_source_changed(source, now),
            Event::LocationFix { accuracy_metres } => controller.located(accuracy_metres, now),

            Event::Call(on) => self.change_sensed(|sensed| sensed.in_call = on, now),
            Event::EmergencyCall(on) => controller.emergency_call_changed(on, now),
            Event::ModemReturning(on) => sensed.awaits_modem = on,
            Event::ModemSeen(seen) => sensed.has_seen_modem = seen,
            Event::Sms => self.message_arrived(GrantReason::Sms, now),
            Event::Mms => self.message_arrived(GrantReason::Mms, now),
            Event::CellBroadcast { channel: Some(AREA_CHANNEL) } => {}
            // Countries differ in their channels for warnings, so any other may carry one.
            Event::CellBroadcast { .. } => {
                controller.alerted(now);
                // The screen that shows it must not be darkened as one that a resume has lit.
                self.handle_sleep(SleepEvent::Touched, now);
            }

            Event::Sleep(event) => self.handle_sleep(event, now),
            Event::Resumed => self.resumed(now),
            Event::Slept(length) => self.standby.slept(length, now),
            Event::WallClock(at_boot) => self.set_wall_clock(at_boot),
            Event::AlarmFired => self.alarm_fired(now),
            Event::Paged(app) => self.paged(app, now),
            Event::Traffic(at) => controller.traffic_seen(at.min(now)),
            Event::WatchdogFed(at) => self.watchdog_fed(at.min(now)),

            Event::PlatformDoze(deep, light) => controller.follow((deep, light)),
            Event::PlatformEvents(on) => {
                if std::mem::replace(&mut self.packages.hears_events, on) != on {
                    self.poll_packages_if_deaf(now);
                }
            }
            Event::PackageActive(app) => self.package_turned_active(app, now),
            Event::PackageIdle(app) => self.package_turned_idle(app, now),
            Event::Commanding(on) => self.commanding_changed(on, now),

            Event::Launched(app) => self.standby.used(app, now),
            Event::Awaited { app, pid } => self.await_process(app, pid, now),
            Event::Exited { pid } => self.forget_process(pid),
            Event::Guardian(runs) => sensed.has_guardian = runs,

            Event::Commanded => self.pacing.woken(now),
            Event::Pause(length) => controller.pause((!length.is_zero()).then(|| now + length), now),
            Event::OverrideScreen(on) => self.change_sensed(|sensed| sensed.screen_override = on, now),
            Event::OverrideBattery(on) => self.change_sensed(|sensed| sensed.ignores_charger = on, now),
            Event::Step(machine) => controller.step(machine, now),
            Event::ForceInactive => controller.force_inactive(now),
            Event::ForceActive => controller.force_active(),
            Event::Unforce => controller.unforce(),
        }
    }

    pub fn force_idle(&mut self, machine: Machine, now: BootTime) -> Result<(), ForceError> {
        self.controller.force_idle(machine, now)
    }

    /// Says whether anything changed.
    pub fn set_enabled(&mut self, machine: Machine, enabled: bool, now: BootTime) -> bool {
        self.controller.set_enabled(machine, enabled, now)
    }

    /// Tells the controller what comes of the readings, the overrides and the settings together.
    pub(crate) fn change_sensed(&mut self, change: impl FnOnce(&mut Sensed), now: BootTime) {
        change(&mut self.sensed);
        self.attendance.lit_by_resume = self.light_is_resume_s_until(now).filter(|_| self.sensed.screen_on);
        let is_lit = self.sensed.screen_on && self.attendance.lit_by_resume.is_none();
        let Self { controller, sensed, settings, saver, .. } = self;
        let charging = sensed.charging && !sensed.ignores_charger;
        let motion = if settings.is_stationary { MotionSource::Stationary } else { sensed.motion };
        let level = sensed.battery_percent.filter(|_| !charging);
        controller.screen_changed(sensed.screen_override.unwrap_or(is_lit), now);
        controller.charger_changed(charging, now);
        controller.motion_source_changed(motion, now);
        controller
            .quick_doze_changed(saver.wants_quick_doze(settings.quick_doze, level, sensed.power_saver), now);
    }
}
