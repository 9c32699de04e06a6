//! What the owner of an Android phone could do about a report's figures.

use dozed_sys::android::PLAY_SERVICES;

use super::advice::{Advice, advise, is_frequent, is_much, named, operand};
use super::apps::AppReport;
use super::phases::Phase;
use super::summary::{HOUR, MINUTE, Report};
use super::wording::{counted, length, name};

const MOST: usize = 3;

pub fn on(report: &Report) -> Vec<Advice> {
    let is_costly =
        |sum: &AppReport| is_frequent(report, sum.alarms_fired / 2) || is_much(report, sum.wakelock_ms);
    let costly = named(report).filter(|(_, sum)| is_costly(sum) && sum.rule.is_installed_app);
    let mut advice: Vec<Advice> = costly.take(MOST).map(|(app, sum)| on_package(app, sum)).collect();
    advice.extend(slow_to_doze(report));
    if report.last_state.observing {
        advice.push(advise(
            "dozed only observes. To let it act on your choices".into(),
            "config set mode enforce",
        ));
    }
    advice
}

fn on_package(app: &str, sum: &AppReport) -> Advice {
    let cost = format!(
        "{} had {} and held wakelocks for {}",
        name(app),
        counted(sum.alarms_fired, "wake-up alarm"),
        length(sum.wakelock_ms)
    );
    if app == PLAY_SERVICES {
        let text = format!(
            "{cost}. It carries other apps' push messages, and much of this is done for them. Only if those may come \
             late, subject it to Doze"
        );
        advise(text, "config set android.doze_play_services true")
    } else if sum.rule.allowlisted || !sum.rule.unmanaged {
        advise(format!("{cost}. See what spares it"), &format!("why {}", operand("", app, "")))
    } else {
        let text = format!("{cost}. Unless it is an alarm clock or rings for calls, restrain it");
        advise(text, &format!("config set {} true", operand("app.", app, ".managed")))
    }
}

fn slow_to_doze(report: &Report) -> Option<Advice> {
    let (deep, light) = (report.time_in(Phase::DeepIdle), report.time_in(Phase::LightIdle));
    let (text, arguments) = match () {
        () if report.resting_ms < 2 * HOUR => return None,
        () if deep + light == 0 => ("Android never went idle. See whether its Doze is turned off", "doctor"),
        () if deep == 0 => (
            "Android never reached deep idle, as when the phone moves. To have it do so all the same",
            "config set android.force_idle true",
        ),
        () if light + report.time_in(Phase::Countdown) >= (45 * MINUTE).max(report.resting_ms / 10) => (
            "Android took long to reach deep idle. To have it begin sooner",
            "config set android.doze_after 1m",
        ),
        () => return None,
    };
    Some(advise(text.into(), arguments))
}
