//! When the device may be suspended, and by which route.

use crate::{AppId, Phase};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum SuspendMethod {
    #[default]
    Auto,
    Logind,
    Kernel,
    Off,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    Kernel,
    Logind,
}

/// Why the agent does not suspend the device now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Awake {
    NotIdle,
    ScreenOn,
    AlarmClock(AppId),
    Call,
    /// The app plays media, or has a hold.
    Foreground(AppId),
    /// The app has a temporary grant, a parole, a reprieve or the time of a `while-idle` alarm.
    Working(AppId),
    /// The app has its turn.
    Turn(AppId),
    /// The app's transfer makes progress.
    Transfer(AppId),
    /// A window or a turn waits for the link.
    LinkReturning,
    /// A sensor is being read, or a fix is awaited.
    Sensing,
    Grace,
    /// After this many failures in a row.
    BackingOff(u32),
    StepIsNear,
    TurnedOff,
    NoWakeTimer,
    NoLogind,
    NoDisplay,
    /// Another power manager, by name.
    Rival(String),
    ModemCannotWake,
    /// ModemManager let go of the modem for a sleep, and cannot tell of a call until it has found it again.
    ModemReturning,
    /// A push client would miss its messages.
    NetworkCannotWake,
    /// This `clock` app runs without the right to set wake alarms.
    ClockCannotWake(AppId),
    RemoteLogin,
    /// A logind inhibitor, by its holder's name.
    Inhibited(String),
}

/// What the platform can do, and who else has a say.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Platform {
    /// An RTC can wake the device, and the agent may set it.
    pub timer_wakes: bool,
    pub has_display: bool,
    pub has_logind: bool,
    pub rival: Option<String>,
    pub has_modem: bool,
    pub has_modem_that_cannot_wake: bool,
    pub network_wakes: bool,
    pub clock_that_cannot_wake: Option<AppId>,
    pub remote_login: bool,
    /// The holder of a sleep inhibitor that counts.
    pub inhibitor: Option<String>,
}

impl Platform {
    /// How the agent suspends this device, if it is the one that does.
    pub fn route(&self, method: SuspendMethod) -> Result<Route, Awake> {
        match method {
            SuspendMethod::Off => Err(Awake::TurnedOff),
            _ if !self.timer_wakes => Err(Awake::NoWakeTimer),
            SuspendMethod::Kernel => Ok(Route::Kernel),
            SuspendMethod::Logind if self.has_logind => Ok(Route::Logind),
            SuspendMethod::Logind => Err(Awake::NoLogind),
            SuspendMethod::Auto => match &self.rival {
                Some(rival) => Err(Awake::Rival(rival.clone())),
                None if !self.has_display => Err(Awake::NoDisplay),
                None if self.has_modem_that_cannot_wake => Err(Awake::ModemCannotWake),
                // Modem daemons and others wait for logind's signal.
                None => Ok(if self.has_logind { Route::Logind } else { Route::Kernel }),
            },
        }
    }

    pub(crate) fn objection(
        &self,
        method: SuspendMethod,
        phase: Phase,
        push_needs_packets: bool,
    ) -> Option<Awake> {
        let cautious = method == SuspendMethod::Auto;
        let delays_push = push_needs_packets && phase == Phase::LightIdle && !self.network_wakes;
        (self.remote_login.then_some(Awake::RemoteLogin))
            .or(self.inhibitor.clone().map(Awake::Inhibited))
            .or(self.clock_that_cannot_wake.filter(|_| cautious).map(Awake::ClockCannotWake))
            .or((cautious && delays_push).then_some(Awake::NetworkCannotWake))
    }
}
