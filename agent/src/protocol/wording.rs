//! The words for the policy's states, causes and exemptions.

use dozed_policy::{
    AlarmProblem, Allowance, AppId, Awake, Bucket, GrantReason, MotionSource, Occupation, Phase, Role, Source,
};

/// The source of a reach that no entry sets.
pub const BY_PROFILE: &str = "the adaptive profile";

pub const BUCKETS: [(Bucket, &str); 7] = [
    (Bucket::EXEMPTED, "exempted"),
    (Bucket::ACTIVE, "active"),
    (Bucket::WORKING_SET, "working_set"),
    (Bucket::FREQUENT, "frequent"),
    (Bucket::RARE, "rare"),
    (Bucket::RESTRICTED, "restricted"),
    (Bucket::NEVER, "never"),
];

pub fn bucket_name(number: u8) -> &'static str {
    BUCKETS.iter().rfind(|(bucket, _)| bucket.0 <= number).map_or("", |(_, name)| name)
}

/// The words of Android's idling history.
pub fn phase_name(phase: Phase) -> &'static str {
    match phase {
        Phase::Normal => "normal",
        Phase::LightIdle => "light-idle",
        Phase::LightWindow => "light-maint",
        Phase::DeepIdle => "deep-idle",
        Phase::DeepWindow => "deep-maint",
    }
}

pub fn motion_name(source: MotionSource) -> &'static str {
    match source {
        MotionSource::Sensor => "sensor",
        MotionSource::Stationary => "stationary",
        MotionSource::Missing => "none",
    }
}

/// A file, or who or what gave an exemption.
pub fn source_name(source: &Source) -> String {
    match source {
        Source::Entry(origin) | Source::List(origin) => origin.file.clone(),
        Source::Role(role) => role_name(*role).into(),
        Source::Watchdog => "has a watchdog".into(),
        Source::Profile => BY_PROFILE.into(),
        Source::Hold { pid } => format!("a hold of process {pid}"),
        Source::Media => "playing media".into(),
        Source::Inhibitor => "an inhibitor in its session".into(),
        Source::Countdown => "a timer that is running".into(),
        Source::Standby => "App Standby".into(),
        Source::Grant(reason) => grant_name(*reason).into(),
        Source::Platform(Occupation::Active) => "Android says that it is active".into(),
        Source::Platform(Occupation::Foreground) => {
            "on top, a foreground service, or bound by the system".into()
        }
        Source::Platform(Occupation::Call) => "a call".into(),
        Source::Platform(Occupation::Playback) => "playing media".into(),
        Source::Platform(Occupation::Grant { .. }) => "Android's temporary allowlist".into(),
    }
}

fn role_name(role: Role) -> &'static str {
    match role {
        Role::System => "runs PID 1 or the agent",
        Role::Login => "is logged in",
        Role::RemoteLogin => "is logged in remotely",
        Role::Resolver => "serves DNS",
        Role::Tunnel => "runs a tunnel",
        Role::Modem => "talks to the modem",
        Role::Watchdog => "feeds the watchdog",
        Role::FileServer => "serves a FUSE mount",
        Role::Terminal => "is a terminal with a command running",
        Role::Desktop => "runs a user session",
        Role::Vital => "is a part of Android that calls or the network depend on",
    }
}

fn grant_name(reason: GrantReason) -> &'static str {
    match reason {
        GrantReason::Shell => "shell",
        GrantReason::Push => "push",
        GrantReason::Sms => "sms",
        GrantReason::Mms => "mms",
        GrantReason::NotificationAction => "notification action",
    }
}

/// It follows the app's name.
pub fn allowance(allowance: Allowance) -> String {
    match allowance {
        Allowance::Grant(reason) => format!("has a temporary grant ({})", grant_name(reason)),
        Allowance::Push => "has had a push, and gets a moment to act on it".into(),
        Allowance::StartingOrStopping => "is starting or stopping".into(),
        Allowance::Awaited => "runs because another process waits for it".into(),
        Allowance::Parole => "is on parole from App Standby, and has not gone quiet".into(),
        Allowance::WhileIdleAlarm => "has a moment to work after a `while-idle` alarm".into(),
    }
}

/// With its fix.
pub fn alarm_problem(problem: AlarmProblem, name: impl Fn(AppId) -> String) -> String {
    match problem {
        AlarmProblem::Observing => "dozed only observes; run `sudo dozectl setup`".into(),
        AlarmProblem::NoWakeTimer => "no RTC can wake the device; `dozectl doctor` says what it lacks".into(),
        AlarmProblem::NotAClock(app) => {
            format!(
                "its app does not count as a clock; run `sudo dozectl config set app.{}.alarms clock`",
                name(app)
            )
        }
    }
}

/// With the way to overrule it, if there is one.
pub fn explain(reason: &Awake, name: impl Fn(AppId) -> String) -> String {
    const OVERRULE: &str = "`dozectl config set suspend.method kernel` (or logind) suspends it all the same";
    let cause = cause(reason, name);
    if reason.is_only_caution() { format!("{cause}; {OVERRULE}") } else { cause }
}

pub fn cause(reason: &Awake, name: impl Fn(AppId) -> String) -> String {
    match reason {
        Awake::NotIdle => "the device is not idle".into(),
        Awake::NotEnforcing => "dozed enforces nothing".into(),
        Awake::ScreenOn => "the screen is on".into(),
        Awake::AlarmClock(app) => format!("the alarm clock of {} is ringing", name(*app)),
        Awake::Call => "a call is under way".into(),
        Awake::Foreground(app) => format!("{} plays media or has a hold", name(*app)),
        Awake::Message => "an SMS or MMS has just come in".into(),
        Awake::Working(app, _) => format!("{} has been given time to work", name(*app)),
        Awake::Turn(app) => format!("{} has its turn", name(*app)),
        Awake::Transfer(app) => format!("a transfer of {} is making progress", name(*app)),
        Awake::ExactAlarm(app) => format!("an exact alarm of {} is about to fire, or has just fired", name(*app)),
        Awake::Cron => "a cron job is about to start, or is running".into(),
        Awake::Watchdog => "the watchdog has to be fed before the next sleep".into(),
        Awake::SleepHooks => "the sleep hooks are running".into(),
        Awake::LinkReturning => "a window or a turn is waiting for the network".into(),
        Awake::Sensing => "it is finding out whether the device lies still".into(),
        Awake::Grace => "it has just been woken".into(),
        Awake::BackingOff(failures) => format!("suspend has failed or ended at once, {failures} in a row; see the log"),
        Awake::StepIsNear => "the next step is about to come".into(),
        Awake::TurnedOff => "suspend.method is off".into(),
        Awake::NoWakeTimer => {
            "no RTC can wake the device; one needs `wakealarm`, and `enabled` in /sys/class/rtc/rtcN/device/power/wakeup".into()
        }
        Awake::NoLogind if !crate::features::DBUS => "suspend.method is logind, and this build has no D-Bus".into(),
        Awake::NoLogind => "suspend.method is logind, and logind does not run".into(),
        Awake::NoDbus => "this build has no D-Bus, so it would not hear of an inhibitor or a call".into(),
        Awake::NoDisplay => "the device has no display".into(),
        Awake::PlatformSuspends(name) => format!("suspend is left to {name}"),
        Awake::Rival(name) => format!("suspend is left to {name}"),
        Awake::ModemCannotWake => "the modem cannot wake the device for a call".into(),
        Awake::ModemReturning => "ModemManager has not found the modem again since the last sleep".into(),
        Awake::NetworkCannotWake => "no network interface can wake the device for a push message".into(),
        Awake::ClockCannotWake(app) => format!("the clock {} lacks CAP_WAKE_ALARM or a helper, so it cannot wake the device", name(*app)),
        Awake::RemoteLogin => "someone is logged in remotely".into(),
        Awake::Inhibited(holder) => format!("{holder:?} holds a sleep inhibitor"),
    }
}
