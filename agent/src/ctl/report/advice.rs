//! What the owner could do about a report's figures.
//!
//! The history cannot tell an alarm clock or a dialler from any other app, nor the modem from any other wake
//! source. So nothing here takes an exemption away, manages a service, or overrules a reason not to suspend.

use dozed_policy::AppChoice;
use serde::Serialize;

use super::apps::AppReport;
use super::phases::Phase;
use super::summary::{DAY, HOUR, MINUTE, Report, Waker};
use super::wording::{counted, length, name, share};
use crate::accounts::AppName;
use crate::history::awake;
use crate::protocol::Chosen;

/// Less than this is no pattern.
const OFTEN: u64 = 5;
const LONG: u64 = 5 * MINUTE;
/// One rule speaks of no more apps or reasons than this.
const MOST: usize = 2;
/// No unit has a longer name.
const LONGEST_OPERAND: usize = 260;

#[derive(Debug, Serialize)]
pub struct Advice {
    /// Sentences, of which the last leads to the command.
    pub text: String,
    pub command: String,
    /// The app that it is about, if it is about one.
    pub app: Option<String>,
    /// The choice for that app that follows the advice, if one does.
    pub choice: Option<Chosen>,
}

impl Advice {
    fn about(self, app: &str) -> Self {
        Self { app: Some(app.into()), ..self }
    }

    fn choosing(self, app: &str, choice: AppChoice) -> Self {
        Self { choice: Some(Chosen(choice)), ..self.about(app) }
    }
}

pub fn advise(text: String, arguments: &str) -> Advice {
    Advice { text, command: format!("dozectl {arguments}"), app: None, choice: None }
}

/// `app` between `before` and `after`, as one word of a shell. `APP` stands for a name that no command takes.
pub fn operand(before: &str, app: &str, after: &str) -> String {
    let is_name = app.parse::<AppName>().is_ok_and(|parsed| parsed.to_string() == app);
    let fits = is_name && app.is_ascii() && app.len() <= LONGEST_OPERAND && !app.starts_with('-');
    let word = format!("{before}{}{after}", if fits { app } else { "APP" });
    match word.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-+:@".contains(letter)) {
        true => word,
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

pub fn named(report: &Report) -> impl Iterator<Item = (&str, &AppReport)> {
    report.apps.iter().filter_map(|sum| Some((sum.app.as_deref()?, sum)))
}

/// Whether it is long, and a tenth of the time at rest.
pub fn is_much(report: &Report, ms: u64) -> bool {
    ms >= LONG.max(report.resting_ms / 10)
}

/// Whether it is often, and at least once in two hours at rest.
pub fn is_frequent(report: &Report, count: u64) -> bool {
    count >= OFTEN.max(report.resting_ms / (2 * HOUR))
}

/// Whether the profile's countdowns are short already.
fn is_eager(report: &Report) -> bool {
    ["eager", "adaptive"].contains(&report.last_state.profile.as_str())
}

pub fn on(report: &Report) -> Vec<Advice> {
    let mut advice: Vec<_> = missed_alarms(report).into_iter().chain(no_window(report)).collect();
    advice.extend(cut_transfers(report).take(MOST));
    advice.extend(kept_awake(report).take(MOST));
    advice.extend(failed_suspends(report));
    advice.extend(waking_apps(report).take(MOST));
    advice.extend(unused_turns(report).take(MOST));
    advice.extend(paged_apps(report).take(MOST));
    advice.extend(wakelock_holders(report).take(MOST));
    advice.extend(waking_source(report));
    advice.extend(unattributed(report));
    advice.extend(restarted_countdown(report));
    // These hold more alarms, so the advice on alarm clocks goes before them.
    let deeper = no_sensor(report).or_else(|| slow_to_deep_idle(report));
    let observing = report.last_state.observing;
    advice.extend(alarm_clocks(report, observing || deeper.is_some()));
    advice.extend(deeper);
    if observing {
        let offline = "An app that takes calls or messages over its own connection is offline in idle. \
                       If its messages can wait, `dozectl config set app.APP.reach 10m` is enough. \
                       Allowlist the others before you enforce";
        advice.push(advise(offline.into(), "allowlist +APP"));
        advice.push(enforcement(report));
    }
    advice
}

fn enforcement(report: &Report) -> Advice {
    let worst = named(report).find(|(_, sum)| sum.alarms_would_be_held > 0);
    let gain = worst.map(|(app, sum)| {
        format!(", which would have held {} of {}", counted(sum.alarms_would_be_held, "alarm"), name(app))
    });
    advise(format!("Then turn enforcement on{}", gain.unwrap_or_default()), "config set mode enforce")
}

fn missed_alarms(report: &Report) -> Option<Advice> {
    let (count, last) = (report.missed_alarms.len() as u64, report.missed_alarms.last()?);
    let text =
        format!("{} missed {}. See what keeps it from ringing", name(&last.app), counted(count, "alarm"));
    Some(advise(text, "doctor"))
}

/// With the default timings the first window of a rest comes within minutes, and the longest gap is 6 hours.
fn no_window(report: &Report) -> Option<Advice> {
    let gap = report.longest_without_window_ms;
    let text = format!(
        "Apps had no window for {}. Unless you suspended the device yourself, another program did, and dozed \
         did not wake it. See who suspends it",
        length(gap)
    );
    let is_long = gap >= if report.windows == 0 { 3 * HOUR } else { 7 * HOUR };
    (is_long && report.asleep_ms >= gap / 2).then(|| advise(text, "doctor"))
}

fn cut_transfers(report: &Report) -> impl Iterator<Item = Advice> {
    named(report).filter(|(_, sum)| sum.transfers_cut_off > 0).map(|(app, sum)| {
        let text = format!(
            "Doze cut off {} of {}. To give it longer, allowlist it",
            counted(sum.transfers_cut_off, "transfer"),
            name(app)
        );
        advise(text, &format!("allowlist {}", operand("+", app, ""))).choosing(app, AppChoice::Unrestricted)
    })
}

fn kept_awake(report: &Report) -> impl Iterator<Item = Advice> {
    report.awake.iter().filter(|time| is_much(report, time.length_ms)).filter_map(|time| {
        let (because, arguments) = match time.reason.as_str() {
            awake::NOT_IDLE if !is_eager(report) => (
                "while it counted down to idle. To begin light idle, where alarms still fire, sooner",
                "config set light_after_inactive_to 30s",
            ),
            awake::WINDOW => (
                "in maintenance windows, which stay open while an app uses the network or a job runs. \
                 See which apps run",
                "apps",
            ),
            awake::GRANT | awake::FOREGROUND => {
                ("for grants, holds or playing media. See which apps have them", "exemptions")
            }
            awake::TURN => ("for turns. A longer reach means fewer. See which apps have one", "status"),
            awake::TRANSFER => {
                ("for transfers of exempt or system processes. While it is idle, see whose", "status")
            }
            awake::CRON => ("for cron's jobs. See how many there are", "doctor"),
            awake::WATCHDOG => (
                "waiting for the watchdog to be fed. Have it fed more often, and check its timeout",
                "doctor",
            ),
            awake::LINK => ("waiting for the network to come back after a sleep. Check the device", "doctor"),
            awake::WAKELOCK => ("because of a wakelock. While it is idle, see what holds it", "status"),
            awake::INHIBITOR => ("because of a logind inhibitor. While it is idle, see whose", "status"),
            awake::REMOTE_LOGIN => {
                ("because of a remote login. Log out when you are done, and check for others", "status")
            }
            awake::MODEM_CANNOT_WAKE => {
                ("so as not to miss a call, since its modem cannot wake it. See how to let it", "doctor")
            }
            awake::NETWORK_CANNOT_WAKE => (
                "so that messages are not late, since no interface can wake it. See how to let one",
                "doctor",
            ),
            awake::CLOCK_CANNOT_WAKE => (
                "so as not to miss an alarm, since an alarm clock cannot wake it. See what it lacks",
                "doctor",
            ),
            awake::RIVAL => ("with suspend left to another power manager. See which", "doctor"),
            awake::SUSPEND_OFF | awake::NO_DISPLAY | awake::NO_LOGIND | awake::NO_WAKE_TIMER => {
                ("because the agent does not suspend it. See why, and whether it safely could", "doctor")
            }
            _ => return None,
        };
        Some(advise(format!("The device stayed awake for {} {because}", length(time.length_ms)), arguments))
    })
}

fn failed_suspends(report: &Report) -> Option<Advice> {
    let failed = report.failed_suspends;
    let text =
        format!("{} failed. The agent's log gives the cause. Check the device", counted(failed, "suspend"));
    (failed >= OFTEN.max(report.resumes / 10)).then(|| advise(text, "doctor"))
}

fn waking_apps(report: &Report) -> impl Iterator<Item = Advice> {
    named(report).filter(|(_, sum)| is_frequent(report, sum.resumes)).map(|(app, sum)| {
        let woke = format!("{} woke the device {}", name(app), counted(sum.resumes, "time"));
        let word = operand("", app, "");
        let because = match sum.rule.alarm_class.as_deref() {
            _ if sum.rule.unmanaged => "It is not managed, so its alarms are never held",
            Some("clock") => "It is an alarm clock, so its alarms are never held",
            Some("exact") => "Its alarms are exact, so they are never held",
            Some(_) => {
                "It may have one alarm in each `alarms.while_idle_interval`, by default every 15 minutes"
            }
            None if sum.rule.posix_timer => "The kernel cannot defer its POSIX timer, as it could a timerfd",
            None if sum.rule.allowlisted => "It is allowlisted, so only deep idle holds its alarms",
            None => {
                let standby = "If it can do with one alarm an hour and no network until you next use it, \
                               put it in standby";
                return advise(format!("{woke}. {standby}"), &format!("set-standby-bucket {word} rare"))
                    .about(app);
            }
        };
        let text = format!("{woke}. {because}. Look in its own settings for a longer interval. See its rule");
        advise(text, &format!("apps {word}")).about(app)
    })
}

fn unused_turns(report: &Report) -> impl Iterator<Item = Advice> {
    // It may have used the windows, or only the turn in which it learnt that its connection had died.
    let never_used = |sum: &AppReport| sum.turns_unused >= OFTEN && sum.turns_unused + 1 >= sum.turns;
    named(report).filter(move |(_, sum)| never_used(sum)).map(|(app, sum)| {
        let text = format!(
            "{} sent and received nothing in {} of its {}. It may wait on a timer that stands still while the \
             device sleeps. See what it needs",
            name(app),
            sum.turns_unused,
            counted(sum.turns, "turn")
        );
        advise(text, &format!("why {}", operand("", app, ""))).about(app)
    })
}

fn paged_apps(report: &Report) -> impl Iterator<Item = Advice> {
    let is_often = |count| is_frequent(report, count) && count >= report.resumes / 2;
    named(report).filter(move |(_, sum)| is_often(sum.packet_resumes)).map(|(app, sum)| {
        let text = format!(
            "Packets for {} woke the device {}. Unless those were messages, look in its own settings for less \
             frequent updates. See its rule",
            name(app),
            counted(sum.packet_resumes, "time")
        );
        advise(text, &format!("apps {}", operand("", app, ""))).about(app)
    })
}

fn wakelock_holders(report: &Report) -> impl Iterator<Item = Advice> {
    named(report).filter(|(_, sum)| is_much(report, sum.wakelock_ms)).map(|(app, sum)| {
        let because = match sum.rule.unmanaged || sum.rule.allowlisted || sum.rule.alarm_class.is_some() {
            true => "It has an exemption, so look in its own settings",
            false => "Only deep idle, when enforced, ignores them",
        };
        let held = length(sum.wakelock_ms);
        let text = format!("{} held wakelocks for {held}. {because}. See its rule", name(app));
        advise(text, &format!("apps {}", operand("", app, ""))).about(app)
    })
}

fn waking_source(report: &Report) -> Option<Advice> {
    let (source, count) = report.causes.iter().find_map(|entry| match &entry.cause {
        Waker::Source { source } => Some((source, entry.count)),
        _ => None,
    })?;
    let text = format!(
        "The wake source {} ended {count} of {} sleeps. Leave it on if it is the modem, the RTC or a network \
         that brings calls. See what may wake the device",
        name(source),
        report.resumes
    );
    (is_frequent(report, count) && count >= report.resumes / 4).then(|| advise(text, "doctor"))
}

fn unattributed(report: &Report) -> Option<Advice> {
    let count = report.resumes_by(|cause| matches!(cause, Waker::Unknown | Waker::UnownedAlarm));
    let text = format!(
        "{} of the resumes could not be attributed. See whether the kernel lacks a mechanism",
        share(count, report.resumes)
    );
    (count >= OFTEN.max(report.resumes / 10)).then(|| advise(text, "doctor"))
}

fn restarted_countdown(report: &Report) -> Option<Advice> {
    if is_frequent(report, report.touched) {
        let text = format!(
            "Input on the dark device started the countdown again {}. If nobody touched it, see which input \
             devices count",
            counted(report.touched, "time")
        );
        return Some(advise(text, "sensors"));
    }
    let text = format!(
        "Motion kept the device from deep idle {}. If it lay still, watch the sensor",
        counted(report.moved, "time")
    );
    let is_stuck =
        is_frequent(report, report.moved) && report.time_in(Phase::DeepIdle) < report.resting_ms / 4;
    is_stuck.then(|| advise(text, "sensors --watch"))
}

fn no_sensor(report: &Report) -> Option<Advice> {
    let text = "The device never reached deep idle, since it has no motion sensor. If it never moves, say so";
    let is_stuck = report.time_in(Phase::LightIdle) >= HOUR && report.time_in(Phase::DeepIdle) == 0;
    (is_stuck && report.last_state.motion == "none")
        .then(|| advise(text.into(), "config set motion.source stationary"))
}

fn slow_to_deep_idle(report: &Report) -> Option<Advice> {
    let light = report.time_in(Phase::LightIdle);
    let text = format!(
        "Light idle, where every wake alarm fires, took {} of the time at rest. See what reaching deep idle \
         sooner would have done",
        share(light, report.resting_ms)
    );
    let could_be_held =
        named(report).any(|(_, sum)| is_deferred(sum) && is_frequent(report, sum.alarms_fired));
    let can_go_deep = report.last_state.motion != "none" && !is_eager(report);
    (could_be_held && can_go_deep && light >= (30 * MINUTE).max(report.resting_ms / 3))
        .then(|| advise(text, "simulate --with profile=eager"))
}

fn is_deferred(sum: &AppReport) -> bool {
    !sum.rule.unmanaged && sum.rule.alarm_class.is_none()
}

/// An app that sets few alarms may be a clock. One that sets many is polling, which under enforcement
/// shows only in that it is held again after a window.
fn alarm_clocks(report: &Report, more_will_be_held: bool) -> Vec<Advice> {
    let days = report.recorded_ms.div_ceil(DAY);
    // In a short period, a few alarms are a high rate.
    let few = (3 * days).min(1 + report.recorded_ms / HOUR);
    let sets_few = |sum: &AppReport| sum.wakeups <= few && sum.alarms_held <= days;
    let held = |sum: &AppReport| sum.alarms_held.saturating_add(sum.alarms_would_be_held);
    let mark = |text, app| advise(text, &format!("config set {} clock", operand("app.", app, ".alarms")));
    let likely = named(report).filter(|(_, sum)| is_deferred(sum) && held(sum) > 0 && sets_few(sum));
    let warn = |(app, sum): (_, &AppReport)| {
        let verb = if sum.alarms_held > 0 { "held" } else { "would have held" };
        let alarms = counted(if sum.alarms_held > 0 { sum.alarms_held } else { held(sum) }, "alarm");
        let text = format!(
            "Deep idle {verb} {alarms} of {}. A clock keeps the device awake for 5 minutes at each alarm, so mark it as one only if it is",
            name(app)
        );
        mark(text, app).choosing(app, AppChoice::AlarmClock(true))
    };
    let general = "Deep idle holds the alarms of every app that lacks alarms = \"clock\", even an allowlisted \
                   one. First mark each alarm clock that dozectl exemptions does not list as one";
    likely.take(MOST).map(warn).chain(more_will_be_held.then(|| mark(general.into(), "APP"))).collect()
}
