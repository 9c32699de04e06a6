//! Translates between the session helper and the policy.

use std::time::Duration;

use dozed_policy::{Desktop, DesktopPlan, FollowedClock};

use super::requests::resolve;
use crate::model::Model;
use crate::protocol::Chosen;
use crate::protocol::session::{Alarm, Clock, Inhibitor, Orders, Prompt, Report};
use crate::protocol::wording::alarm_problem;

/// What has no name any more is left out.
pub fn desktop(model: &mut Model, report: Report) -> Desktop {
    let Report { power_manager, session_manager, inhibitors, clocks } = report;
    let inhibitors =
        inhibitors.into_iter().filter_map(|Inhibitor { app, who }| Some((resolve(model, &app).ok()?, who)));
    let inhibitors = inhibitors.collect();
    let clocks =
        clocks.into_iter().filter_map(|clock| Some((resolve(model, &clock.app).ok()?, followed(clock))));
    Desktop { power_manager, session_manager, inhibitors, clocks: clocks.collect() }
}

fn followed(clock: Clock) -> FollowedClock {
    let alarm = |Alarm { at_ms, length_ms }| (Duration::from_millis(at_ms), Duration::from_millis(length_ms));
    FollowedClock {
        alarms: clock.alarms.into_iter().map(alarm).collect(),
        is_running: clock.running,
        counts_down: clock.counts_down,
        last_rang: clock.last_rang_ms.map(Duration::from_millis),
    }
}

pub fn orders(model: &Model, plan: DesktopPlan) -> Orders {
    let prompt = |prompt: dozed_policy::Prompt| Prompt {
        app: model.apps.name(prompt.app).trim_start_matches("app:").into(),
        choice: Chosen(prompt.choice),
        to_grant: model.policy.choices_to_grant(&prompt).into_iter().map(Chosen).collect(),
        reason: prompt.reason,
    };
    Orders {
        unattended: plan.is_unattended,
        hold_off_suspend: plan.holds_off_suspend,
        darken: plan.darkens,
        light: plan.lights,
        start_clock: plan.starts_clock.is_some(),
        alarm_problem: plan.alarm_problem.map(|problem| alarm_problem(problem, |app| model.apps.name(app))),
        user_is_present: plan.user_is_present,
        dozing: plan.is_dozing,
        prompts: plan.prompts.into_iter().map(prompt).collect(),
    }
}
