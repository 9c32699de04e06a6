//! What the history needs to know of the engine.

use dozed_policy::{AppId, Awake, MotionSource};

use super::{Engine, phase_name};
use crate::config::Choice;
use crate::control::server::Peer;
use crate::history::{State, Store, View, awake};

impl Engine {
    /// What the peer may see of the history.
    pub fn view_of(&self, peer: &Peer) -> View {
        match self.is_managed(peer.app) {
            true => View::App(self.name(peer.app), peer.uid),
            false if peer.uid == 0 || self.is_operator(peer) => View::Everything,
            false => View::User(peer.uid),
        }
    }

    pub fn history_store(&self) -> Store {
        Store::at(self.paths.history())
    }

    /// The id of the `dozed` group.
    pub fn operators(&self) -> Option<u32> {
        self.accounts.operators
    }

    /// `None` for a UID of the system's.
    pub fn person(&self, uid: u32) -> Option<u32> {
        self.app_uids.contains(uid).then_some(uid)
    }

    pub fn recorded_state(&self) -> State {
        let controller = &self.policy.controller;
        let inputs = controller.inputs();
        let motion = match inputs.motion {
            MotionSource::Sensor => "sensor",
            MotionSource::Stationary => "stationary",
            MotionSource::Missing => "none",
        };
        State {
            phase: phase_name(controller.phase()).into(),
            deep: controller.deep().name().into(),
            light: controller.light().name().into(),
            profile: self.config.profile.name().into(),
            observing: !self.enforcing(),
            forced: controller.forced(),
            screen_on: inputs.screen_on,
            charging: inputs.charging,
            offline: !inputs.network,
            in_call: self.policy.in_call,
            quick_doze: inputs.quick_doze,
            motion: motion.into(),
            battery_percent: self.sensed.power.percent,
        }
    }

    /// Each with its reason.
    pub fn grants_in_force(&self) -> impl Iterator<Item = (AppId, String)> {
        let policy = &self.policy;
        let brief = policy.grants().iter().map(|(&app, grant)| (app, grant.reason.clone()));
        let paroles = policy.standby.paroles().map(|(app, ..)| (app, "parole".to_owned()));
        brief.chain(paroles).chain(policy.work.foreground.keys().map(|&app| (app, "foreground".to_owned())))
    }

    /// For the time since the last pass, which ended in `state`.
    pub fn reason_for_being_awake(&self, state: &State) -> &'static str {
        let Some(objection) = &self.objection_to_sleep else { return awake::WAKELOCK };
        match objection {
            _ if state.observing => awake::OBSERVING,
            Awake::NotIdle if state.is_dozing() => awake::WINDOW,
            Awake::NotIdle => awake::NOT_IDLE,
            Awake::ScreenOn => awake::SCREEN_ON,
            Awake::AlarmClock(_) => awake::ALARM_CLOCK,
            Awake::Call => awake::CALL,
            Awake::Foreground(_) => awake::FOREGROUND,
            Awake::Working(_) => awake::GRANT,
            Awake::Turn(_) => awake::TURN,
            Awake::Transfer(_) => awake::TRANSFER,
            Awake::LinkReturning => awake::LINK,
            Awake::Sensing => awake::SENSING,
            Awake::Grace | Awake::StepIsNear | Awake::ModemReturning => awake::WAKING,
            Awake::BackingOff(_) => awake::SUSPEND_FAILS,
            Awake::TurnedOff => awake::SUSPEND_OFF,
            Awake::NoWakeTimer => awake::NO_WAKE_TIMER,
            Awake::NoLogind => awake::NO_LOGIND,
            Awake::NoDisplay => awake::NO_DISPLAY,
            Awake::Rival(_) => awake::RIVAL,
            Awake::ModemCannotWake => awake::MODEM_CANNOT_WAKE,
            Awake::NetworkCannotWake => awake::NETWORK_CANNOT_WAKE,
            Awake::ClockCannotWake(_) => awake::CLOCK_CANNOT_WAKE,
            Awake::RemoteLogin => awake::REMOTE_LOGIN,
            Awake::Inhibited(_) => awake::INHIBITOR,
        }
    }
}
