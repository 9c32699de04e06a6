//! Every reason that `why` can give.

use serde::Serialize;

/// A variant's name is its code in JSON, so none is ever renamed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[cfg_attr(test, derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    // What the operator has set.
    ObserveMode,
    AllowlistDamaged,
    TooManyApps,
    Forced,
    ScreenOverridden,
    BatteryOverridden,
    LightDisabled,
    DeepDisabled,

    // On the way to idle.
    ScreenOn,
    Charging,
    NoCountdown,
    LightCountdown,
    DeepCountdown,
    NoMotionSensor,
    AlarmClockNear,
    NotIdle,
    Window,
    LightIdle,
    DeepIdle,

    // Against sleep.
    Call,
    AlarmClockRinging,
    Foreground,
    Working,
    Turn,
    Transfer,
    ExactAlarm,
    Cron,
    Watchdog,
    SleepHooks,
    LinkReturning,
    Sensing,
    JustWoken,
    BackingOff,
    StepNear,
    SuspendOff,
    NoWakeTimer,
    NoLogind,
    NoDisplay,
    OtherPowerManager,
    NoDbus,
    ModemCannotWake,
    ModemReturning,
    NetworkCannotWake,
    ClockCannotWake,
    RemoteLogin,
    OwnRemoteLogin,
    Inhibitor,
    Wakelock,
    AboutToSuspend,

    // What restricts an app.
    Frozen,
    Spinning,
    WakelocksIgnored,
    AlarmsHeld,
    Standby,
    AlarmsRationed,
    AllowlistDefersAlarms,
    NoReach,
    TurnsUnused,
    AwaitedTooLong,

    // What spares an app.
    Unmanaged,
    UserAllowlist,
    ImageAllowlist,
    ExceptIdle,
    NoFreeze,
    NoStandby,
    Clock,
    Exact,
    WhileIdle,
    Messaging,
    Grant,
    Parole,
    Reach,
    StandbyPaused,
    FreezingOff,
    Thawed,
    Awaited,
    MissingMechanism,
    NotFrozen,
}
