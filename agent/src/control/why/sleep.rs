//! Why the device is not asleep.

use dozed_policy::{Allowance, Awake, Objection, Phase};

use super::{Reason, Reasons, quoted};
use crate::control::Snapshot;
use crate::control::privacy::HIDDEN;
use crate::protocol::{WakeSource, wording};
use crate::sense::power_managers::can_be_held_off;

/// Anyone can ask, and there can be one for each app.
const MOST_OBJECTIONS: usize = 64;

impl Snapshot<'_> {
    pub(super) fn explain_sleep(&self, reasons: &mut Reasons) {
        let (objections, is_remote) = (&self.plan.sleep.objections, self.facts.caller_is_remote);
        if is_remote {
            let text = "Your own remote login keeps the device awake, so that it is not cut off. \
                        Log out to let it sleep; `dozectl report` shows afterwards how it slept.";
            reasons.add(Reason::OwnRemoteLogin, text);
        }
        objections
            .iter()
            .take(MOST_OBJECTIONS)
            .for_each(|objection| self.explain_objection(objection, reasons));
        let sources = &self.facts.enforcement.wake_sources;
        for WakeSource { name, app } in sources {
            let text = match app {
                Some(app) if !self.shows_named(app) => format!("The wakelock {name:?} is held by {HIDDEN}."),
                Some(app) => {
                    format!(
                        "{app} holds the wakelock {name:?}. `dozectl why {}` says why it may.",
                        quoted(app)
                    )
                }
                None => format!("The kernel's wake source {name:?} is active. No app is known to own it."),
            };
            reasons.add(Reason::Wakelock, text);
        }
        if self.plan.sleep.suspend.is_ok() && sources.is_empty() && !is_remote {
            let text =
                "Nothing is known to hold the device awake. It is suspended as soon as the kernel agrees.";
            reasons.add(Reason::AboutToSuspend, text);
        }
    }

    fn explain_objection(&self, Objection { reason: awake, until }: &Objection, reasons: &mut Reasons) {
        let (reason, remark) = match *awake {
            Awake::NotIdle if self.policy.controller().phase() == Phase::Normal => {
                reasons.add(Reason::NotIdle, "dozed suspends the device only in light or deep idle.");
                return;
            }
            // These are told with the mode and the idle state.
            Awake::ScreenOn | Awake::NotIdle | Awake::NotEnforcing => return,
            Awake::RemoteLogin if self.facts.caller_is_remote => return,
            Awake::RemoteLogin => (Reason::RemoteLogin, " It may sleep once they have logged out."),
            Awake::Working(app, _) if !self.shows(app) => {
                let text =
                    format!("dozed does not suspend the device: {HIDDEN} has been given time to work.");
                reasons.add(Reason::Working, text);
                return;
            }
            Awake::Working(..) | Awake::Message => (Reason::Working, ""),
            Awake::Turn(_) => (Reason::Turn, ""),
            Awake::Transfer(_) => (Reason::Transfer, ""),
            Awake::ExactAlarm(_) => (Reason::ExactAlarm, ""),
            Awake::Cron => (Reason::Cron, ""),
            Awake::Watchdog => {
                (Reason::Watchdog, " The more often its feeder feeds it, the shorter this wait.")
            }
            Awake::SleepHooks => (Reason::SleepHooks, ""),
            Awake::LinkReturning => (Reason::LinkReturning, ""),
            Awake::Call => (Reason::Call, ""),
            Awake::AlarmClock(_) => (Reason::AlarmClockRinging, ""),
            Awake::Foreground(_) => (Reason::Foreground, ""),
            Awake::Sensing => (Reason::Sensing, ""),
            Awake::Grace => (Reason::JustWoken, ""),
            Awake::BackingOff(_) => (Reason::BackingOff, ""),
            Awake::StepIsNear => (Reason::StepNear, ""),
            Awake::TurnedOff => (Reason::SuspendOff, ""),
            Awake::NoWakeTimer => (Reason::NoWakeTimer, ""),
            Awake::NoLogind => (Reason::NoLogind, ""),
            Awake::NoDbus => (Reason::NoDbus, ""),
            Awake::NoDisplay => (Reason::NoDisplay, ""),
            Awake::Rival(_) | Awake::PlatformSuspends(_) => (Reason::OtherPowerManager, ""),
            Awake::ModemReturning => (Reason::ModemReturning, ""),
            Awake::Inhibited(_) => (Reason::Inhibitor, ""),
            Awake::ModemCannotWake => {
                (Reason::ModemCannotWake, " If you overrule that, calls are missed in sleep.")
            }
            Awake::NetworkCannotWake => {
                (Reason::NetworkCannotWake, " If you overrule that, messages wait for a window.")
            }
            Awake::ClockCannotWake(_) => {
                (Reason::ClockCannotWake, " If you overrule that, its alarms do not ring in sleep.")
            }
        };
        let cause = match *awake {
            Awake::Working(app, allowance) => format!("{} {}", self.name(app), wording::allowance(allowance)),
            _ => wording::cause(awake, |app| self.name_if_shown(app)),
        };
        let added =
            reasons.add(reason, format!("dozed does not suspend the device: {cause}.{remark}")).until(*until);
        match *awake {
            Awake::Working(app, Allowance::Grant(_)) => {
                added.command(&["tempwhitelist", "-r", &self.name(app)])
            }
            Awake::Cron => added.setting("suspend.wake_for_cron", "false"),
            Awake::TurnedOff | Awake::NoLogind => added.setting("suspend.method", "auto"),
            Awake::Rival(ref name) if can_be_held_off(name) => added.command(&["setup"]),
            // Modem daemons and others wait for logind's signal.
            _ if awake.is_only_caution() && self.policy.sleep_conditions().has_logind => {
                added.setting("suspend.method", "logind")
            }
            _ if awake.is_only_caution() => added.setting("suspend.method", "kernel"),
            _ => {}
        }
    }
}
