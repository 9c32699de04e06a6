//! Why the device is not idle, or not in deep idle.

use dozed_policy::{DeepState, LightState, Machine, MotionSource, Phase};

use super::{Reason, Reasons, idle_name};
use crate::control::Snapshot;
use crate::sense::Reading;
use crate::words;

fn evidence(reading: Reading) -> String {
    reading.problem.unwrap_or(reading.source)
}

impl Snapshot<'_> {
    pub(super) fn explain_idle(&self, reasons: &mut Reasons) {
        self.explain_use(reasons);
        self.explain_forcing(reasons);
        self.explain_overrides(reasons);
        let controller = self.policy.controller();
        match controller.phase() {
            Phase::Normal => {}
            Phase::LightWindow | Phase::DeepWindow => self.explain_window(reasons),
            Phase::LightIdle | Phase::DeepIdle => {
                self.in_idle("Apps with no exemption wait", reasons).command(&["release"]);
            }
        }
        if !controller.enabled(Machine::Light) {
            reasons.add(Reason::LightDisabled, "Light idle is disabled.").command(&["enable", "light"]);
        } else if matches!(controller.light(), LightState::Inactive | LightState::PreIdle) {
            let text = match controller.light() {
                LightState::PreIdle => "Light idle waits for running jobs to end.",
                _ => "The countdown to light idle is running.",
            };
            let added = reasons.add(Reason::LightCountdown, text).until(controller.next_step(Machine::Light));
            added.command(&["step", "light"]);
        }
        if !controller.enabled(Machine::Deep) {
            reasons.add(Reason::DeepDisabled, "Deep idle is disabled.").command(&["enable", "deep"]);
        } else if !matches!(controller.phase(), Phase::DeepIdle | Phase::DeepWindow) {
            self.explain_deep_wait(reasons);
        }
    }

    pub(super) fn explain_use(&self, reasons: &mut Reasons) {
        let controller = self.policy.controller();
        let (inputs, forced) = (controller.inputs(), controller.forced());
        if inputs.screen_on {
            let effect = if controller.screen_in_use() && !forced { "goes idle" } else { "is suspended" };
            let source = evidence(self.screen());
            let text = format!("The screen is on ({source}). The device {effect} only with it off.");
            reasons.add(Reason::ScreenOn, text);
        }
        if inputs.charging && !forced {
            let source = evidence(self.power());
            let text = format!("The device is on external power ({source}). It goes idle only on battery.");
            reasons.add(Reason::Charging, text).command(&["battery", "unplug"]);
        }
        if controller.is_paused() && !forced {
            let text = "Doze is paused, so the device stays online and awake.";
            reasons.add(Reason::Paused, text).until(inputs.paused_until).command(&["pause", "0"]);
        }
        if inputs.emergency_call && !forced {
            reasons.add(Reason::Call, "An emergency call is under way.");
        }
        let is_stopped = |machine| controller.enabled(machine) && controller.state_name(machine) == "ACTIVE";
        if controller.may_rest()
            && !forced
            && !controller.is_following()
            && (is_stopped(Machine::Light) || is_stopped(Machine::Deep))
        {
            let text = "No countdown is running. After `force-active`, one starts only when the device has been used.";
            reasons.add(Reason::NoCountdown, text).command(&["release"]);
        }
    }

    pub(super) fn explain_forcing(&self, reasons: &mut Reasons) {
        if self.policy.controller().forced() {
            let text = "The state is forced, so the screen, input and the charger do not change it.";
            reasons.add(Reason::Forced, text).command(&["unforce"]);
        }
    }

    pub(super) fn explain_overrides(&self, reasons: &mut Reasons) {
        if let Some(on) = self.policy.sensed().screen_override {
            let told = if on { "on" } else { "off" };
            let text = format!("`dozectl screen {told}` is in force, so the real screen is ignored.");
            reasons.add(Reason::ScreenOverridden, text).command(&["screen", "reset"]);
        }
        if self.policy.sensed().ignores_charger {
            let text = "`dozectl battery unplug` is in force, so a charger is ignored.";
            reasons.add(Reason::BatteryOverridden, text).command(&["battery", "reset"]);
        }
    }

    pub(super) fn explain_window(&self, reasons: &mut Reasons) {
        let (controller, machine) = (self.policy.controller(), self.policy.controller().leading_machine());
        if controller.is_following() {
            reasons.add(Reason::Window, "Android has opened a window, in which apps catch up.");
            return;
        }
        let end =
            if controller.inputs().working { "running jobs have ended" } else { "they have gone quiet" };
        let text = format!("A window is open, in which apps catch up. It closes early once {end}.");
        let step = ["step", if machine == Machine::Deep { "deep" } else { "light" }];
        reasons.add(Reason::Window, text).until(controller.next_step(machine)).command(&step);
    }

    /// Adds that something lasts until the next window.
    pub(super) fn in_idle<'a>(&self, what: &str, reasons: &'a mut Reasons) -> super::Added<'a> {
        let (controller, machine) = (self.policy.controller(), self.policy.controller().leading_machine());
        let reason = if machine == Machine::Deep { Reason::DeepIdle } else { Reason::LightIdle };
        let is_put_off = machine == Machine::Light && !controller.inputs().network;
        let delay = if is_put_off { " With no network, that is put off once." } else { "" };
        let text = format!("{what} in {}, until the next window.{delay}", idle_name(machine));
        reasons.add(reason, text).until(controller.next_step(machine))
    }

    fn explain_deep_wait(&self, reasons: &mut Reasons) {
        let controller = self.policy.controller();
        let (inputs, margin) = (controller.inputs(), controller.timing().min_time_to_alarm);
        let earliest = controller.earliest_deep_idle();
        let alarm = controller.near_alarm_clock(earliest.unwrap_or(self.now));
        if alarm.is_some() {
            let text = format!(
                "An alarm clock is set, and deep idle does not begin in the {} before one (timing.min_time_to_alarm).",
                words::duration(margin)
            );
            reasons.add(Reason::AlarmClockNear, text).until(alarm);
        } else if earliest.is_some() {
            let text = match controller.deep() {
                DeepState::Sensing => "Deep idle waits for the check that the device lies still.",
                DeepState::Locating => "Deep idle waits for a location fix.",
                DeepState::QuickDozeDelay => "The short countdown of quick doze is running.",
                _ => "The countdown to deep idle is running. The device must lie still and unused for it.",
            };
            reasons.add(Reason::DeepCountdown, text).until(earliest).command(&["force-idle"]);
        }
        if inputs.motion == MotionSource::Missing && !inputs.quick_doze {
            let (Ok(cause) | Err(cause)) = &self.facts.readings.motion_sensor;
            let text = format!(
                "No motion sensor is in use ({cause}), so deep idle does not start by itself. \
                 A device that never moves needs none."
            );
            reasons.add(Reason::NoMotionSensor, text).setting("motion.source", "stationary");
        }
    }
}
