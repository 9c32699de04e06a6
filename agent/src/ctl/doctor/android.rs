//! Asks Android all that the agent would, and judges the answers.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use dozed_sys::android::dumps::Doze;
use dozed_sys::android::{FIRST_WITH_WAKEUPS, SYSTEM_ID, Shell};
use serde::Serialize;

use super::facts::Facts;
use super::finding::{Finding, Level};
use crate::protocol::AndroidStatus;
use crate::words;

/// Android 11 to 16.
const KNOWN: std::ops::RangeInclusive<u32> = 30..=36;
const SEND_BUNDLE: &str = "please report it, with what `dozectl doctor --bundle DIRECTORY` writes";
const PROPERTIES: [&str; 4] =
    ["ro.product.system.manufacturer", "ro.product.system.model", "ro.build.version.release", "ro.build.id"];

/// None of it is private, so a bundle has it all.
#[derive(Default, Serialize)]
pub struct AndroidFacts {
    sdk: Option<u32>,
    properties: BTreeMap<String, String>,
    timings: BTreeMap<String, String>,
    #[serde(skip)]
    doze: Option<Doze>,
    has_chain_3: bool,
    parks_alarms: bool,
    questions: Vec<Question>,
}

#[derive(Serialize)]
struct Question {
    about: &'static str,
    took_ms: u64,
    /// In the agent's words, which quote no dump.
    problem: Option<String>,
}

impl AndroidFacts {
    pub fn gather(shell: &Shell) -> Self {
        let mut facts = Self { sdk: shell.sdk().ok(), has_chain_3: shell.has_chain_3(), ..Self::default() };
        let properties = std::fs::read_to_string(shell.system.join("build.prop")).unwrap_or_default();
        let properties = properties.lines().filter_map(|line| line.split_once('='));
        facts.properties = properties
            .filter(|(key, _)| PROPERTIES.contains(key))
            .map(|(key, it)| (key.into(), it.into()))
            .collect();
        facts.ask("doze", || shell.is_interactive().and(shell.doze_states()));
        facts.doze = facts.ask("timings", || shell.doze());
        facts.timings = facts.doze.clone().unwrap_or_default().timings;
        facts.ask("foreground", || shell.is_in_foreground(SYSTEM_ID).and(shell.temporary_grants()));
        facts.ask("calls-and-playback", || shell.call_and_players());
        facts.ask("alarm-clocks", || shell.alarm_clocks());
        facts.parks_alarms = facts.ask("app-ops", || shell.parks_restricted_alarms()).unwrap_or(false);
        facts.ask("counters", || shell.counters());
        facts.ask("held-wakelocks", || shell.held_locks());
        if facts.sdk >= Some(FIRST_WITH_WAKEUPS) {
            facts.ask("resumes", || shell.wakeups());
        }
        facts
    }

    fn ask<T>(&mut self, about: &'static str, question: impl FnOnce() -> anyhow::Result<T>) -> Option<T> {
        let (began, answer) = (Instant::now(), question());
        let problem = answer.as_ref().err().map(|error| format!("{error:#}"));
        self.questions.push(Question { about, took_ms: words::millis(began.elapsed()), problem });
        answer.ok()
    }

    /// Whether a package can be restrained at all.
    fn can_survey(&self) -> bool {
        let is_needed = |about| ["doze", "foreground", "calls-and-playback", "alarm-clocks"].contains(&about);
        self.questions.iter().all(|question| question.problem.is_none() || !is_needed(question.about))
    }
}

pub fn judge(facts: &Facts, android: &AndroidFacts) -> Vec<Finding> {
    let understood = android.questions.iter().all(|question| question.problem.is_none());
    let understood = understood.then(|| Finding::new("android-output", Level::Ok, "all of it is understood"));
    [release(android)]
        .into_iter()
        .chain(android.doze.as_ref().map(doze))
        .chain(facts.rules.android.as_ref().map(event_log))
        .chain(understood)
        .chain(android.questions.iter().filter_map(not_understood))
        .chain(android.can_survey().then(|| restraints(android)).into_iter().flatten())
        .collect()
}

fn release(android: &AndroidFacts) -> Finding {
    let finding = |level, summary| Finding::new("android-release", level, summary);
    match android.sdk {
        Some(sdk) if KNOWN.contains(&sdk) => finding(Level::Ok, format!("API level {sdk}")),
        Some(sdk) => finding(Level::Warning, format!("API level {sdk}"))
            .effect("dozed was written for Android 11 to 16, and the controls of this one may differ"),
        None => finding(Level::Warning, "unknown".into()).effect("no timing can be set").fix(SEND_BUNDLE),
    }
}

fn doze(doze: &Doze) -> Finding {
    let finding = |level, summary: String| Finding::new("android-doze", level, summary);
    let after = |keys: &[&str]| {
        let sum: Option<Duration> = keys.iter().map(|key| doze.duration(key)).sum();
        sum.map_or("an unknown time".into(), words::duration)
    };
    let (off, effect) = match (doze.is_light_enabled, doze.is_deep_enabled) {
        (true, true) => {
            let (light, deep) =
                (after(&["light_after_inactive_to"]), after(&["inactive_to", "idle_after_inactive_to"]));
            return finding(Level::Ok, format!("light idle after {light}, deep idle after {deep}"));
        }
        (false, false) => ("Doze", "the phone never goes idle, so no app is restrained"),
        (true, false) => ("deep idle", "apps get a window every few minutes, all night"),
        (false, true) => ("light idle", "no app is restrained before deep idle"),
    };
    finding(Level::Warning, format!("{off} is turned off"))
        .effect(effect)
        .fix("`dozectl config set android.doze_after 1m` turns it on, in enforce mode")
}

fn event_log(status: &AndroidStatus) -> Finding {
    let finding = |level, summary| Finding::new("event-log", level, summary);
    match status.event_log.as_str() {
        AndroidStatus::LOG_WORKS => finding(Level::Ok, "the agent follows it"),
        AndroidStatus::LOG_UNTRIED => {
            finding(Level::Unchecked, "it has told of no change yet").fix("turn the screen off and on")
        }
        _ => finding(Level::Warning, "it tells of nothing")
            .effect("the agent asks Android again and again, and lets an app go up to 2 s late")
            .fix("turn logging on: in the developer options, set the logger's buffer size"),
    }
}

fn not_understood(Question { about, problem, .. }: &Question) -> Option<Finding> {
    let (level, effect) = match *about {
        "doze" => (Level::Failure, "nothing is restricted"),
        "timings" => (Level::Warning, "no timing is set"),
        "app-ops" => (Level::Warning, "no package is restrained by Android's own controls"),
        "counters" => (Level::Warning, "the report has no alarms, wakelocks or jobs for packages"),
        "held-wakelocks" => (Level::Note, "`why` does not say which wakelocks are held"),
        "resumes" => (Level::Note, "the report does not put resumes down to packages"),
        _ => (Level::Failure, "no package is restrained"),
    };
    Some(
        Finding::new(about, level, format!("unknown: {}", problem.as_ref()?)).effect(effect).fix(SEND_BUNDLE),
    )
}

fn restraints(android: &AndroidFacts) -> [Finding; 2] {
    let network =
        if android.has_chain_3 { "Android's Doze, and chain 3 of its firewall" } else { "Android's Doze" };
    let alarms = match android.parks_alarms {
        true => {
            Finding::new("restrain-alarms", Level::Ok, "with jobs and wakelocks, by RUN_ANY_IN_BACKGROUND")
        }
        false => Finding::new("restrain-alarms", Level::Warning, "not available").effect(
            "a package that you pick keeps its alarms and jobs, and only deep idle ignores its wakelocks",
        ),
    };
    [Finding::new("restrain-network", Level::Ok, network), alarms]
}
