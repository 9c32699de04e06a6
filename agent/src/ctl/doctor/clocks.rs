//! Judges whether alarm clocks will ring.

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::ExemptionKind;

use super::facts::Facts;
use super::finding::{Finding, Level};
use super::hardware::Rtc;
use crate::apps::clocks::{self, GNOME_CLOCKS, WellKnown};
use crate::protocol::jobs::ATTRIBUTE_ALARMS;

const CHECK: &str = "alarm-clock";

pub fn judge(facts: &Facts) -> Vec<Finding> {
    let configured = configured(facts);
    let overlooked: BTreeMap<u32, &str> = (facts.programs.iter())
        .filter(|program| WellKnown::named(&program.name).is_some() && !configured.contains(&program.uid))
        .map(|program| (program.uid, program.name.as_str()))
        .collect();
    let overlooked = overlooked.into_iter().map(|(uid, name)| not_configured(name, &facts.name(uid)));
    let unable = that_cannot_wake(facts).map(|uid| facts.name(uid)).filter(|app| !is_gnome_clocks(app));
    let trouble: Vec<Finding> = overlooked
        .chain(unable.map(|app| cannot_wake(&app)))
        .chain(gnome_clocks(facts))
        .chain(unattributed(facts))
        .collect();
    if !trouble.is_empty() {
        return trouble;
    }
    let apps: Vec<String> = configured.into_iter().map(|uid| facts.name(uid)).collect();
    let summary = if apps.is_empty() {
        "none is configured, and no well-known one runs".into()
    } else {
        apps.join(", ")
    };
    vec![Finding::new(CHECK, Level::Ok, summary)]
}

fn configured(facts: &Facts) -> BTreeSet<u32> {
    facts.rules.uids_with(ExemptionKind::Clock)
}

/// The `clock` apps that run, and for which nothing would wake the device.
pub fn that_cannot_wake(facts: &Facts) -> impl Iterator<Item = u32> {
    configured(facts).into_iter().filter(|&uid| !facts.rules.follows_clock(&facts.name(uid))).filter(|&uid| {
        let own = facts.programs.iter().filter(|program| program.uid == uid);
        clocks::cannot_wake(own.map(|program| program.waking))
    })
}

fn unattributed(facts: &Facts) -> Option<Finding> {
    let problem = facts.mechanisms.iter().find(|it| it.job == ATTRIBUTE_ALARMS)?.problem.as_ref()?;
    let mut on_time = configured(facts).into_iter().chain(facts.rules.uids_with(ExemptionKind::Exact));
    let app = facts.name(on_time.find(|&app| facts.is_running(app))?);
    let finding = Finding::new(
        CHECK,
        Level::Warning,
        format!("only a timerfd of {app} can be told from others' alarms"),
    );
    Some(
        finding
            .effect("if it sets another kind, any app's alarm may count as its own and keep the device awake")
            .fix(problem),
    )
}

fn is_gnome_clocks(app: &str) -> bool {
    app.trim_start_matches("app:") == GNOME_CLOCKS
}

/// It may have an alarm set though it does not run. A build that can wake the device shows that only while it runs.
fn gnome_clocks(facts: &Facts) -> Option<Finding> {
    let (rules, mut running) =
        (&facts.rules, facts.programs.iter().filter(|program| program.name == "gnome-clocks").peekable());
    let is_there = facts.has_gnome_clocks || running.peek().is_some();
    let is_configured = configured(facts).into_iter().any(|uid| is_gnome_clocks(&facts.name(uid)));
    let fix = match (rules.enforces(), rules.follows_clock(GNOME_CLOCKS)) {
        _ if !is_there || running.any(|program| program.waking.can_wake) => return None,
        (true, true) if !is_configured => &format!("`dozectl config set app.{GNOME_CLOCKS}.alarms clock`"),
        (true, true) if matches!(facts.hardware.rtc, Rtc::Wakes(_)) => return None,
        (true, true) => "see `rtc`",
        (false, _) => "`sudo dozectl setup`",
        (true, false) => "the session helper does not follow it; see `systemctl --user status dozed-session`",
    };
    // Until it enforces, the agent has promised nothing.
    let level = if rules.enforces() { Level::Failure } else { Level::Warning };
    let finding = Finding::new(CHECK, level, "nothing wakes the device for GNOME Clocks");
    Some(finding.effect("an alarm that is set in it does not ring while the device sleeps").fix(fix))
}

fn not_configured(name: &str, app: &str) -> Finding {
    Finding::new(CHECK, Level::Warning, format!("{name} runs as {app}, which is not configured as a clock"))
        .effect("its alarms may ring hours late; allowlisting does not change that")
        .fix(format!("`dozectl config set app.{app}.alarms clock`"))
}

fn cannot_wake(app: &str) -> Finding {
    Finding::new(
        CHECK,
        Level::Warning,
        format!("{app} runs without CAP_WAKE_ALARM or a helper"),
    )
    .effect("its own timers cannot wake the device, so `auto` does not suspend while it runs")
    .fix(
        "if it can use wake alarms, give it the capability, as with `AmbientCapabilities=CAP_WAKE_ALARM`; \
             KClock needs PowerDevil",
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_well_known_clock_must_be_configured() {
        assert_eq!(judge(&Facts::default().with_program("mail", 1500, false))[0].level, Level::Ok);
        let facts = Facts::default().with_program("kclock", 1506, false).with_program("kclockd", 1506, true);
        let findings = judge(&facts);
        assert!(
            findings.len() == 1 && findings[0].says(Level::Warning, "config set app.uid:1506.alarms clock")
        );
        assert!(judge(&facts.with_exemption(1506, "clock"))[0].says(Level::Ok, "uid:1506"));
    }

    #[test]
    fn a_clock_that_runs_needs_the_right_to_wake() {
        let facts = Facts::default().with_exemption(1506, "clock");
        assert_eq!(judge(&facts)[0].level, Level::Ok);
        assert!(judge(&facts.with_program("ring", 1506, false))[0].says(Level::Warning, "CAP_WAKE_ALARM"));
    }

    #[test]
    fn a_clock_is_not_ok_where_alarms_have_no_known_owner() {
        let mut facts = Facts::default().with_exemption(1506, "clock").with_program("ring", 1506, true);
        let (job, problem) = (ATTRIBUTE_ALARMS.into(), Some("it needs CONFIG_KPROBES".into()));
        facts.mechanisms.push(crate::protocol::Mechanism { job, using: Some("a scan".into()), problem });
        assert!(judge(&facts)[0].says(Level::Warning, "CONFIG_KPROBES"));
    }

    #[test]
    fn a_wrapper_vouches_only_for_a_clock_that_is_not_well_known() {
        let wrapped = |name| {
            let facts = Facts::default().with_exemption(1506, "clock").with_program("sh", 1506, true);
            judge(&facts.with_program(name, 1506, false))[0].level
        };
        assert_eq!([wrapped("gnome-clocks"), wrapped("ring")], [Level::Warning, Level::Ok]);
    }

    #[test]
    fn gnome_clocks_needs_the_helper_even_while_it_does_not_run() {
        let mut facts =
            Facts { has_gnome_clocks: true, ..Facts::default() }.with_exemption(u32::MAX, "clock");
        (facts.rules.exemptions[0].app, facts.hardware.rtc) =
            (GNOME_CLOCKS.into(), Rtc::Wakes("rtc0".into()));
        assert!(judge(&facts)[0].says(Level::Failure, "dozed-session"));
        facts.rules.desktop = Some(crate::protocol::DesktopStatus {
            clocks: vec!["app:org.gnome.clocks".into()],
            ..Default::default()
        });
        assert_eq!(judge(&facts)[0].level, Level::Ok);
        assert!(judge(&facts.with_setting("mode", "observe"))[0].says(Level::Warning, "dozectl setup"));
    }
}
