//! Puts the policy's state into the history's words.

use dozed_policy::{AppId, Awake, Policy, Source};

use crate::config::Choice;
use crate::history::{State, awake};
use crate::model::Model;
use crate::protocol::wording::{motion_name, phase_name, source_name};

pub fn recorded_state(model: &Model) -> State {
    let (controller, sensed) = (model.policy.controller(), model.policy.sensed());
    let inputs = controller.inputs();
    State {
        phase: phase_name(controller.phase()).into(),
        deep: controller.deep().name().into(),
        light: controller.light().name().into(),
        profile: model.config().profile.name().into(),
        observing: !model.policy.is_enforcing(),
        forced: controller.forced(),
        screen_on: inputs.screen_on,
        charging: inputs.charging,
        offline: !inputs.network,
        in_call: sensed.in_call,
        quick_doze: inputs.quick_doze,
        paused: controller.is_paused(),
        motion: motion_name(inputs.motion).into(),
        battery_percent: sensed.battery_percent,
        on_android: controller.platform_states().is_some(),
    }
}

/// Each with its reason.
pub fn grants_in_force(policy: &Policy) -> impl Iterator<Item = (AppId, String)> {
    policy.passing_exemptions().map(|exemption| match exemption.source {
        Source::Grant(_) => (exemption.app, source_name(&exemption.source)),
        _ => (exemption.app, exemption.kind.name().to_owned()),
    })
}

/// For the time since the last pass, which ended in `state`.
pub fn reason_for_being_awake(objection: Option<&Awake>, state: &State) -> &'static str {
    let Some(objection) = objection else { return awake::WAKELOCK };
    match objection {
        _ if state.observing => awake::OBSERVING,
        Awake::NotIdle if state.is_dozing() => awake::WINDOW,
        Awake::NotIdle if state.paused => awake::PAUSED,
        Awake::NotIdle => awake::NOT_IDLE,
        Awake::ScreenOn => awake::SCREEN_ON,
        Awake::AlarmClock(_) => awake::ALARM_CLOCK,
        Awake::Call => awake::CALL,
        Awake::Foreground(_) => awake::FOREGROUND,
        Awake::Working(..) | Awake::Message => awake::GRANT,
        Awake::Turn(_) => awake::TURN,
        Awake::Transfer(_) => awake::TRANSFER,
        Awake::ExactAlarm(_) => awake::EXACT_ALARM,
        Awake::Cron => awake::CRON,
        Awake::Watchdog => awake::WATCHDOG,
        Awake::SleepHooks => awake::SLEEP_HOOKS,
        Awake::LinkReturning => awake::LINK,
        Awake::Sensing => awake::SENSING,
        Awake::Grace | Awake::StepIsNear | Awake::ModemReturning => awake::WAKING,
        Awake::BackingOff(_) => awake::SUSPEND_FAILS,
        Awake::TurnedOff | Awake::NotEnforcing => awake::SUSPEND_OFF,
        Awake::NoWakeTimer => awake::NO_WAKE_TIMER,
        Awake::NoLogind => awake::NO_LOGIND,
        Awake::NoDisplay => awake::NO_DISPLAY,
        Awake::Rival(_) | Awake::PlatformSuspends(_) => awake::RIVAL,
        Awake::NoDbus => awake::NO_DBUS,
        Awake::ModemCannotWake => awake::MODEM_CANNOT_WAKE,
        Awake::NetworkCannotWake => awake::NETWORK_CANNOT_WAKE,
        Awake::ClockCannotWake(_) => awake::CLOCK_CANNOT_WAKE,
        Awake::RemoteLogin => awake::REMOTE_LOGIN,
        Awake::Inhibited(_) => awake::INHIBITOR,
    }
}
