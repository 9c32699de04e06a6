//! Puts into words why the device is awake.

use dozed_policy::{AppId, Awake};

/// With the way to overrule it, if there is one.
pub fn explain(reason: &Awake, name: impl Fn(AppId) -> String) -> String {
    const OVERRULE: &str = "`dozectl config set suspend.method kernel` (or logind) suspends it all the same";
    let cause = cause(reason, name);
    if is_only_caution(reason) { format!("{cause}; {OVERRULE}") } else { cause }
}

pub fn app_behind(reason: &Awake) -> Option<AppId> {
    use Awake::{AlarmClock, ClockCannotWake, Foreground, Transfer, Turn, Working};
    match *reason {
        AlarmClock(app) | Foreground(app) | Working(app) | Turn(app) | Transfer(app)
        | ClockCannotWake(app) => Some(app),
        _ => None,
    }
}

/// Whether it holds only for `suspend.method = "auto"`.
pub(super) fn is_only_caution(reason: &Awake) -> bool {
    use Awake::{ClockCannotWake, ModemCannotWake, NetworkCannotWake, NoDisplay, Rival};
    matches!(reason, Rival(name) if name != dozed_sys::android::NAME)
        || matches!(reason, NoDisplay | ModemCannotWake | NetworkCannotWake | ClockCannotWake(_))
}

pub(super) fn cause(reason: &Awake, name: impl Fn(AppId) -> String) -> String {
    match reason {
        Awake::NotIdle => "the device is not idle".into(),
        Awake::ScreenOn => "the screen is on".into(),
        Awake::AlarmClock(app) => format!("the alarm clock of {} is ringing", name(*app)),
        Awake::Call => "a call is under way".into(),
        Awake::Foreground(app) => format!("{} plays media or has a hold", name(*app)),
        Awake::Working(app) => format!("{} has been given time to work", name(*app)),
        Awake::Turn(app) => format!("{} has its turn", name(*app)),
        Awake::Transfer(app) => format!("a transfer of {} is making progress", name(*app)),
        Awake::LinkReturning => "a window or a turn is waiting for the network".into(),
        Awake::Sensing => "it is finding out whether the device lies still".into(),
        Awake::Grace => "it has just been woken".into(),
        Awake::BackingOff(failures) => format!("suspend has failed or ended at once, {failures} in a row; see the log"),
        Awake::StepIsNear => "the next step is about to come".into(),
        Awake::TurnedOff => "suspend.method is off".into(),
        Awake::NoWakeTimer => {
            "no RTC can wake the device; one needs `wakealarm`, and `enabled` in /sys/class/rtc/rtcN/device/power/wakeup".into()
        }
        Awake::NoLogind => "suspend.method is logind, and logind does not run".into(),
        Awake::NoDisplay => "the device has no display".into(),
        Awake::Rival(name) => format!("suspend is left to {name}"),
        Awake::ModemCannotWake => "the modem cannot wake the device for a call".into(),
        Awake::ModemReturning => "ModemManager has not found the modem again since the last sleep".into(),
        Awake::NetworkCannotWake => "no network interface can wake the device for a push message".into(),
        Awake::ClockCannotWake(app) => format!("the clock {} lacks CAP_WAKE_ALARM or a helper, so it cannot wake the device", name(*app)),
        Awake::RemoteLogin => "someone is logged in remotely".into(),
        Awake::Inhibited(holder) => format!("{holder:?} holds a sleep inhibitor"),
    }
}
