//! When the device may be suspended, and by which route.

use std::time::Duration;

use crate::{AppId, BootTime, GrantReason};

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
    /// systemd runs its sleep hooks, and logind tells nobody.
    Systemd,
}

/// Why the agent does not suspend the device now.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Awake {
    NotIdle,
    NotEnforcing,
    ScreenOn,
    AlarmClock(AppId),
    Call,
    /// The app plays media, or has a hold.
    Foreground(AppId),
    Working(AppId, Allowance),
    /// An SMS or MMS has come, and the system fetches and announces it.
    Message,
    /// The app has its turn.
    Turn(AppId),
    /// The app's transfer makes progress.
    Transfer(AppId),
    /// The app's `exact` alarm is about to fire, or has just fired.
    ExactAlarm(AppId),
    /// A cron job is about to start, or runs.
    Cron,
    /// The watchdog has to be fed first.
    Watchdog,
    SleepHooks,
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
    /// The platform's own power manager, by name. Nothing overrules it.
    PlatformSuspends(&'static str),
    /// Another power manager, by name.
    Rival(String),
    ModemCannotWake,
    /// There is a system bus, and the build has no client for it.
    NoDbus,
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

/// Why an app has been given time to work.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Allowance {
    Grant(GrantReason),
    /// It needs no grant for its push, not being managed.
    Push,
    StartingOrStopping,
    /// A process that may run waits for it.
    Awaited,
    Parole,
    WhileIdleAlarm,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Objection {
    pub reason: Awake,
    pub until: Option<BootTime>,
}

impl Awake {
    pub(crate) fn until(self, until: Option<BootTime>) -> Objection {
        Objection { reason: self, until }
    }

    pub fn app(&self) -> Option<AppId> {
        use Awake::{AlarmClock, ClockCannotWake, ExactAlarm, Foreground, Transfer, Turn, Working};
        match *self {
            AlarmClock(app)
            | Foreground(app)
            | Working(app, _)
            | Turn(app)
            | ExactAlarm(app)
            | Transfer(app)
            | ClockCannotWake(app) => Some(app),
            _ => None,
        }
    }

    /// Whether it holds only for `suspend.method = "auto"`.
    pub fn is_only_caution(&self) -> bool {
        use Awake::{ClockCannotWake, ModemCannotWake, NetworkCannotWake, NoDbus, NoDisplay, Rival};
        matches!(
            self,
            Rival(_) | NoDisplay | NoDbus | ModemCannotWake | NetworkCannotWake | ClockCannotWake(_)
        )
    }

    /// Whether it comes of the device or its set-up, and so does not pass by itself.
    pub fn is_standing(&self) -> bool {
        use Awake::{Inhibited, NoLogind, NoWakeTimer, PlatformSuspends, RemoteLogin, TurnedOff};
        self.is_only_caution()
            || matches!(
                self,
                TurnedOff | NoWakeTimer | NoLogind | PlatformSuspends(_) | RemoteLogin | Inhibited(_)
            )
    }
}

/// What can wake the device, and who else has a say in its sleep.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SleepConditions {
    /// An RTC can wake the device, and the agent may set it.
    pub timer_wakes: bool,
    /// Of a watchdog that some process feeds.
    pub watchdog_timeout: Option<Duration>,
    pub has_display: bool,
    pub has_logind: bool,
    pub has_systemd: bool,
    /// Services on the system bus may have a say that the agent cannot hear.
    pub lacks_dbus: bool,
    /// The power key lights the screen as it wakes the device, with no notice of the resume from logind.
    pub key_lights_screen: bool,
    pub rival: Option<String>,
    /// There is a modem, or a daemon that could find one.
    pub has_modem: bool,
    /// There is one, whatever ModemManager says.
    pub has_modem_device: bool,
    pub has_modem_that_cannot_wake: bool,
    pub network_wakes: bool,
    pub clock_that_cannot_wake: Option<AppId>,
    pub remote_login: bool,
    /// The holder of each sleep inhibitor, with the name that it gives.
    pub inhibitors: Vec<(AppId, String)>,
}

impl SleepConditions {
    /// For an operator who wants the agent to suspend. `held` is the power manager that a helper can hold off.
    pub fn taken_over(self, held: Option<&str>) -> Self {
        Self { rival: self.rival.filter(|rival| Some(rival.as_str()) != held), has_display: true, ..self }
    }

    /// How the agent suspends this device, if it is the one that does.
    pub fn route(&self, method: SuspendMethod) -> Result<Route, Awake> {
        match (self.against_any_route(method).next(), method) {
            (Some(reason), _) => Err(reason),
            // Modem daemons and others wait for logind's signal.
            (None, SuspendMethod::Auto | SuspendMethod::Logind) if self.has_logind => Ok(Route::Logind),
            (None, _) => Ok(Route::Kernel),
        }
    }

    /// The same, if its clocks and its logins let it.
    pub fn usable_route(&self, method: SuspendMethod) -> Result<Route, Awake> {
        let route = self.route(method)?;
        self.against_sleep(method, false).next().map_or(Ok(route), Err)
    }

    /// With suspend off, these go on to what `auto` would say, since that is how one turns it on.
    pub(crate) fn against_any_route(&self, method: SuspendMethod) -> impl Iterator<Item = Awake> {
        let cautions = [
            self.rival.clone().map(Awake::Rival),
            (!self.has_display).then_some(Awake::NoDisplay),
            self.lacks_dbus.then_some(Awake::NoDbus),
            self.has_modem_that_cannot_wake.then_some(Awake::ModemCannotWake),
        ];
        let obstacles = [
            (method == SuspendMethod::Off).then_some(Awake::TurnedOff),
            (!self.timer_wakes).then_some(Awake::NoWakeTimer),
            (method == SuspendMethod::Logind && !self.has_logind).then_some(Awake::NoLogind),
        ];
        obstacles.into_iter().chain(cautions.into_iter().filter(move |_| method.is_cautious())).flatten()
    }

    pub(crate) fn against_sleep(
        &self,
        method: SuspendMethod,
        awaits_push: bool,
    ) -> impl Iterator<Item = Awake> {
        let cautions = [
            self.clock_that_cannot_wake.map(Awake::ClockCannotWake),
            (awaits_push && !self.network_wakes).then_some(Awake::NetworkCannotWake),
        ];
        let cautions = cautions.into_iter().flatten().filter(move |_| method.is_cautious());
        self.remote_login.then_some(Awake::RemoteLogin).into_iter().chain(cautions)
    }
}

impl SuspendMethod {
    fn is_cautious(self) -> bool {
        matches!(self, Self::Auto | Self::Off)
    }
}
