//! Judges what a sleep does to the system's own machinery: its watchdog, its cron and its sleep hooks.

use std::time::Duration;

use dozed_policy::{Route, WATCHDOG_MARGIN, wakes_for_cron};

use super::facts::Facts;
use super::finding::{Finding, Level};
use super::sleep::route;
use crate::protocol::jobs::CATCH_PROCESSES;
use crate::sense::watchdog::Watchdog;
use crate::words::duration;

/// With more, waiting for cron can take a sixth of the time.
const MANY_JOBS: usize = 240;

/// Only where the agent suspends, or would if it enforced.
pub fn judge(facts: &Facts) -> Vec<Finding> {
    let Ok(route) = route(facts) else { return Vec::new() };
    [watchdog(facts), cron(facts), sleep_hooks(facts, route)].into_iter().flatten().collect()
}

fn describe(watchdog: &Watchdog) -> String {
    match watchdog.known_timeout {
        Some(timeout) => format!("{} resets the device after {}", watchdog.name, duration(timeout)),
        None => {
            format!("{} is taken to reset the device after {}", watchdog.name, duration(watchdog.timeout()))
        }
    }
}

fn watchdog(facts: &Facts) -> Option<Finding> {
    let watchdog = facts.watchdog.as_ref()?;
    let finding =
        |level, rest: &str| Finding::new("watchdog", level, format!("{}, {rest}", describe(watchdog)));
    let longest = watchdog.timeout().saturating_sub(2 * WATCHDOG_MARGIN).max(WATCHDOG_MARGIN);
    let lacks_kprobes = facts.mechanisms.iter().any(|it| it.job == CATCH_PROCESSES && it.problem.is_some());
    let bound = format!("`dozectl config set suspend.max_sleep {}`", duration(longest));
    Some(match facts.rules.max_sleep() {
        _ if facts.rules.is_on("suspend.watchdog_pauses") => {
            finding(Level::Ok, "and is declared to pause in sleep")
        }
        None => finding(Level::Warning, "and sleeps have no limit")
            .effect("unless it pauses in sleep, it resets the device in the first one")
            .fix(format!("{bound}\nif it pauses, `dozectl config set suspend.watchdog_pauses true`")),
        Some(_) if watchdog.known_timeout.is_none() => {
            finding(Level::Warning, "since this kernel does not show its timeout")
                .effect("if the timeout is shorter, it may reset the device in a sleep")
                .fix("the kernel needs CONFIG_WATCHDOG_SYSFS")
        }
        Some(_) if watchdog.timeout() <= 2 * WATCHDOG_MARGIN => {
            finding(Level::Warning, "which is too soon for any sleep")
                .effect("the device stays awake")
                .fix("have its feeder set a longer timeout")
        }
        Some(_) if lacks_kprobes => finding(Level::Warning, "and the agent cannot see when it is fed")
            .effect("the device stays awake for a whole timeout after each sleep")
            .fix("the kernel needs CONFIG_KPROBES and CONFIG_KPROBE_EVENTS"),
        Some(limit) if limit > longest => {
            finding(Level::Note, &format!("so no sleep lasts the {} allowed", duration(limit)))
                .effect("the agent ends each sleep in time for the next feed")
                .fix(bound)
        }
        Some(limit) => finding(Level::Ok, &format!("and a sleep lasts at most {}", duration(limit))),
    })
}

/// What to say before a trial sleep that nothing else limits.
pub fn warning_for_trial(length: Duration, facts: &Facts) -> Option<String> {
    let watchdog = facts.watchdog.as_ref().filter(|watchdog| length >= watchdog.timeout() / 2)?;
    Some(format!("{}, and may do so in this sleep unless it pauses", describe(watchdog)))
}

fn cron(facts: &Facts) -> Option<Finding> {
    let (jobs, rules) = (facts.cron_jobs_in_a_day?, &facts.rules);
    let finding = |level, summary: &str| Finding::new("cron", level, summary);
    let chosen = rules.settings.get("suspend.wake_for_cron").and_then(|it| it.as_bool());
    let wakes = wakes_for_cron(chosen, rules.takes_over());
    let summary = format!("the device wakes for its jobs, {jobs} times in the next day");
    Some(match jobs {
        _ if !wakes => finding(Level::Note, "the device does not wake for its jobs")
            .effect("a job that comes due in a sleep runs late, or not at all")
            .fix("`dozectl config set suspend.wake_for_cron true`"),
        ..=MANY_JOBS => finding(Level::Ok, &summary),
        _ => finding(Level::Warning, &summary)
            .effect("each keeps it awake for up to a minute")
            .fix("run them less often, or `dozectl config set suspend.wake_for_cron false`"),
    })
}

fn sleep_hooks(facts: &Facts, route: Route) -> Option<Finding> {
    let finding = |level, summary: &str| Finding::new("sleep-hooks", level, summary);
    let names = facts.sleep_hooks.join(", ");
    (route == Route::Kernel && !names.is_empty()).then(|| match facts.rules.runs_sleep_hooks {
        true => finding(Level::Ok, &names),
        false => finding(Level::Warning, &format!("nothing runs {names}"))
            .effect("the device sleeps without them")
            .fix("start `dozectl sleep-hooks` as root, as the `dozed-sleep-hooks` service does"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with_watchdog(attributes: &str) -> Facts {
        Facts::of_tree(&[&format!("watchdog/watchdog0 {attributes}")])
    }

    #[test]
    fn max_sleep_is_compared_with_the_timeout_of_a_watchdog_that_runs() {
        assert_eq!(watchdog(&with_watchdog("state=inactive timeout=60")), None);
        let active = || with_watchdog("state=active timeout=60");
        let with_limit = |limit| watchdog(&active().with_setting("suspend.max_sleep", limit)).unwrap();
        assert!(with_limit("off").says(Level::Warning, "suspend.max_sleep 50s"));
        assert!(with_limit("50s").says(Level::Ok, "after 1m, and a sleep lasts at most 50s"));
        assert!(with_limit("5m").says(Level::Note, "no sleep lasts the 5m"));
        let mut pausing = active();
        pausing.rules.settings.insert("suspend.watchdog_pauses".into(), true.into());
        assert!(watchdog(&pausing).unwrap().says(Level::Ok, "declared"));
        let unknown = with_watchdog("state=active").with_setting("suspend.max_sleep", "10s");
        assert!(watchdog(&unknown).unwrap().says(Level::Warning, "CONFIG_WATCHDOG_SYSFS"));
        let hasty = with_watchdog("state=active timeout=8").with_setting("suspend.max_sleep", "5s");
        assert!(watchdog(&hasty).unwrap().says(Level::Warning, "too soon"));
        let mut blind = active().with_setting("suspend.max_sleep", "50s");
        let (job, problem) = (CATCH_PROCESSES.into(), Some(String::new()));
        blind.mechanisms.push(crate::protocol::Mechanism { job, using: None, problem });
        assert!(watchdog(&blind).unwrap().says(Level::Warning, "CONFIG_KPROBE_EVENTS"));
    }

    #[test]
    fn a_trial_warns_from_half_of_the_timeout() {
        let facts = with_watchdog("state=active timeout=60");
        let warns = |seconds| warning_for_trial(Duration::from_secs(seconds), &facts).is_some();
        assert_eq!([warns(29), warns(30)], [false, true]);
    }

    #[test]
    fn cron_is_judged_by_how_often_it_wakes_the_device() {
        let with_jobs = |jobs| Facts { cron_jobs_in_a_day: Some(jobs), ..Facts::default() };
        assert!(cron(&with_jobs(24)).unwrap().says(Level::Ok, "24 times"));
        assert!(cron(&with_jobs(1440)).unwrap().says(Level::Warning, "less often"));
        let mut phone = with_jobs(24);
        phone.rules.settings.insert("suspend.take_over".into(), true.into());
        assert!(cron(&phone).unwrap().says(Level::Note, "does not wake"));
    }

    #[test]
    fn hooks_need_their_runner_only_without_logind() {
        let facts = Facts { sleep_hooks: vec!["modem".into()], ..Facts::default() };
        assert!(sleep_hooks(&facts, Route::Kernel).unwrap().says(Level::Warning, "nothing runs modem"));
        assert_eq!(sleep_hooks(&facts, Route::Logind), None);
    }
}
