//! Why an app is restricted, or is not.

use dozed_policy::{
    AlarmClass, AppId, AppPlan, Bucket, Cause, Exemption, Phase, StandbyPause, StandbyPlan, Thaw, Verdict,
};

use super::{Reason, Reasons, idle_name};
use crate::control::Snapshot;
use crate::features;
use crate::platform::CgroupManager;
use crate::protocol::jobs::{BLOCK_NETWORK, DEFER_ALARMS, FREEZE, REFUSE_WAKELOCKS, loss};
use crate::protocol::wording::bucket_name;

/// The app that is asked about.
pub(super) struct Subject {
    pub id: AppId,
    pub name: String,
    pub exemptions: Vec<Exemption>,
    pub plan: AppPlan,
    pub in_force: Verdict,
}

impl Subject {
    pub fn key(&self, field: &str) -> String {
        format!("app.{}.{field}", self.name)
    }
}

/// The cause is a file, or a phrase such as `is logged in`.
fn why_unmanaged(name: &str, cause: &str) -> String {
    let cause = if cause.contains('/') { format!("{cause} says so") } else { format!("it {cause}") };
    format!("{name} is not managed, because {cause}.")
}

fn is_or_would_be(is_in_force: bool) -> &'static str {
    if is_in_force { "is" } else { "would be" }
}

fn states(verdict: Verdict) -> Vec<&'static str> {
    let states = [
        (verdict.network_blocked, "offline"),
        (verdict.frozen, "frozen"),
        (verdict.wakelocks_ignored, "denied wakelocks"),
        (verdict.alarms.is_some(), "made to wait for its alarms"),
    ];
    states.into_iter().filter_map(|(holds, state)| holds.then_some(state)).collect()
}

fn all_of(states: &[&str]) -> Option<String> {
    let (last, others) = states.split_last()?;
    Some(if others.is_empty() { (*last).into() } else { format!("{} and {last}", others.join(", ")) })
}

impl Snapshot<'_> {
    /// Gives the summary.
    pub(super) fn explain_app(&self, id: AppId, reasons: &mut Reasons) -> String {
        let (rule, exemptions) = (self.policy.rule_of(id), self.exemptions_of(id, &self.policy.exemptions()));
        let app = Subject {
            id,
            name: self.name(id),
            exemptions,
            plan: self.policy.app_plan(id),
            in_force: self.in_force(id),
        };
        if !rule.managed {
            let cause = self.reason_to_manage(id, &app.exemptions);
            let added = reasons.add(Reason::Unmanaged, why_unmanaged(&app.name, &cause));
            if id != AppId::ROOT && self.policy.role_of(id).is_none() {
                added.setting(&app.key("managed"), "true");
            }
            self.explain_turns(&app, reasons);
            return format!("{} is not restricted.", app.name);
        }
        self.explain_mode(reasons);
        self.explain_shortfall(&app, reasons);
        match self.policy.controller().phase() {
            Phase::Normal => {
                _ = reasons.add(Reason::NotIdle, "The device is not idle, so Doze restricts no app.")
            }
            Phase::LightWindow | Phase::DeepWindow => self.explain_window(reasons),
            Phase::LightIdle | Phase::DeepIdle => {
                match features::ANDROID && self.policy.is_package(id) {
                    true => self.explain_restraint(&app, reasons),
                    false => self.explain_doze(&app, reasons),
                }
                self.explain_forcing(reasons);
                self.explain_overrides(reasons);
            }
        }
        self.explain_standby(&app, reasons);
        self.explain_exemptions(&app, reasons);
        self.explain_turns(&app, reasons);
        if rule.allowlisted
            && !matches!(rule.alarms, AlarmClass::Clock | AlarmClass::Exact)
            && self.model.paths.platform.agent_manages_power()
        {
            let text = "An allowlist does not make an alarm ring on time: deep idle still holds alarms back. \
                        An alarm clock needs `alarms = \"clock\"`.";
            reasons.add(Reason::AllowlistDefersAlarms, text).setting(&app.key("alarms"), "clock");
        }
        if app.plan.alarms.is_some_and(|(cause, _)| cause != Cause::Standby)
            && !self.policy.reaches().contains_key(&id)
            && !self.policy.is_package(id)
        {
            let text = "If it sets alarms to reconnect or to fetch messages, it is no alarm clock. Give it a reach, \
                        and it gets its alarms and the network at least that often.";
            reasons.add(Reason::NoReach, text).setting(&app.key("reach"), "10m");
        }
        self.summary(&app)
    }

    fn summary(&self, Subject { id, name, plan, in_force, .. }: &Subject) -> String {
        let (holding, mut lacking) = (states(*in_force), states(plan.verdict()));
        lacking.retain(|state| !holding.contains(state));
        let is = format!("{name} is {}", all_of(&holding).unwrap_or("not restricted".into()));
        let runs = self.model.apps.is_running(*id) || self.policy.is_package(*id);
        let not_running = if runs { "" } else { " It is not running." };
        match all_of(&lacking) {
            None => format!("{is}.{not_running}"),
            Some(lacking) if !self.policy.is_enforcing() => {
                format!("{is}, but with enforcement it would be {lacking}.{not_running}")
            }
            Some(lacking) if !runs => format!("{is}.{not_running} If it were, it would be {lacking}."),
            Some(lacking) => format!("{is}. It should be {lacking}, but dozed cannot bring that about."),
        }
    }

    /// Why less holds than idle would have.
    fn explain_shortfall(&self, app: &Subject, reasons: &mut Reasons) {
        let mut lacks = |text| _ = reasons.add(Reason::MissingMechanism, text);
        let missing = self.facts.enforcement.mechanisms.iter().filter(|mechanism| mechanism.using.is_none());
        let missing = missing.filter(|_| !self.policy.is_package(app.id));
        for mechanism in
            missing.filter(|it| [BLOCK_NETWORK, FREEZE, DEFER_ALARMS, REFUSE_WAKELOCKS].contains(&&*it.job))
        {
            let (loss, problem) = (loss(mechanism).unwrap_or_default(), mechanism.problem.as_deref());
            lacks(format!(
                "`{}` is not available, so {loss}: {}.",
                mechanism.job,
                problem.unwrap_or_default()
            ));
        }
        let shortfall = self.facts.shortfall;
        if shortfall.undo_log_failed {
            let loss = "so no more apps are frozen, and no more alarms or wakelocks held back";
            lacks(format!("The undo log cannot be written, {loss}; `dozectl status` has the error."));
        }
        if shortfall.verdicts_failed {
            lacks(
                "The kernel has not taken the agent's verdicts, so no network is blocked; see the log."
                    .into(),
            );
        }
        if !self.policy.sensed().has_guardian {
            lacks(
                "No guardian runs that would undo the rest, so only the network is restricted; see the log."
                    .into(),
            );
        }
        if shortfall.leaves(app.plan.verdict()).frozen && self.facts.unfrozen.contains(&app.id) {
            let cause = match self.model.paths.platform.cgroups {
                CgroupManager::Systemd => {
                    "Under systemd, dozed can freeze only a service or an application's unit that holds nothing else."
                }
                _ => "One may be waiting for a device, or the log may say why.",
            };
            let text = format!("Some of its processes are not frozen. {cause}");
            reasons.add(Reason::NotFrozen, text);
        }
    }

    fn explain_doze(&self, app: &Subject, reasons: &mut Reasons) {
        let (Subject { name, plan, in_force, .. }, controller) = (app, self.policy.controller());
        let allow = ["whitelist", &format!("+{name}")];
        if self.policy.rings().any(|(clock, _)| clock == app.id) {
            reasons.add(Reason::AlarmClockRinging, "Its alarm clock is ringing, so it has the network.");
        }
        if let Some(Cause::Idle(_)) = plan.network {
            let is = is_or_would_be(in_force.network_blocked);
            self.in_idle(&format!("It {is} offline"), reasons).command(&allow);
        }
        let window = controller.next_step(controller.leading_machine());
        let window = window.into_iter().chain(self.policy.next_turn(app.id)).min();
        if let Some(Cause::Idle(machine)) = plan.frozen {
            let (is, idle) = (is_or_would_be(in_force.frozen), idle_name(machine));
            let text = format!("It {is} frozen in {idle}, so its timers and its code do not run.");
            reasons.add(Reason::Frozen, text).until(window).setting(&app.key("freeze"), "false");
        }
        if plan.frozen == Some(Cause::Spinning) {
            let text = "It is frozen and denied wakelocks until the next window, because it kept retrying \
                        what it was refused, many times a second.";
            reasons.add(Reason::Spinning, text).until(window).command(&allow);
        }
        self.policy.thaws(app.id).into_iter().for_each(|thaw| explain_thaw(thaw, reasons));
        if let Some(Cause::Idle(machine)) = plan.wakelocks {
            let (is, idle) = (is_or_would_be(in_force.wakelocks_ignored), idle_name(machine));
            let text = format!("It {is} denied wakelocks in {idle}, and so cannot hold the device awake.");
            reasons.add(Reason::WakelocksIgnored, text).until(window).command(&allow);
        }
        if let Some((Cause::Idle(machine), hold)) = plan.alarms {
            let (is, idle) = (is_or_would_be(in_force.alarms.is_some()), idle_name(machine));
            let text =
                format!("Each of its wake alarms {is} held back in {idle}, and fires late. None is lost.");
            let until = window.map(|window| window.min(hold.until));
            reasons.add(Reason::AlarmsHeld, text).until(until).setting(&app.key("alarms"), "clock");
        }
    }

    fn explain_standby(&self, app: &Subject, reasons: &mut Reasons) {
        let StandbyPlan { bucket, is_forced, is_pinned, is_inactive, is_rationed, pause, next_parole } =
            self.policy.standby_plan(app.id);
        if bucket <= Bucket::ACTIVE || self.policy.standby().bucket(app.id).is_none() {
            return;
        }
        let how = if is_forced || is_pinned { "It was put in" } else { "Unused, it has sunk to" };
        let place = format!("{how} the standby bucket `{}`", bucket_name(bucket.0));
        let mut paused =
            |when| _ = reasons.add(Reason::StandbyPaused, format!("{place}, which has no effect {when}."));
        match pause {
            Some(StandbyPause::Charging) => paused("on external power"),
            Some(StandbyPause::DozePaused) => paused("while Doze is paused"),
            Some(StandbyPause::ScreenOn) => paused("while the screen is on"),
            // It is told with the exemptions.
            Some(StandbyPause::Parole) | None => {}
        }
        let key = format!("app.{}.restricted", app.name);
        let revive: &[&str] =
            if is_pinned { &["config", "set", &key, "false"] } else { &["set-inactive", &app.name, "false"] };
        if is_inactive && app.plan.network.is_some() {
            let is = is_or_would_be(app.in_force.network_blocked);
            let text = format!("{place}, so it {is} offline until it is used or has its next parole.");
            reasons.add(Reason::Standby, text).until(next_parole).command(revive);
        }
        if is_rationed {
            let hold =
                app.plan.alarms.filter(|&(cause, _)| cause == Cause::Standby).map(|(_, hold)| hold.until);
            let is = is_or_would_be(self.policy.is_enforcing());
            let text = format!("{place}, so the number of its wake alarms {is} rationed.");
            reasons.add(Reason::AlarmsRationed, text).until(hold).command(revive);
        }
    }
}

fn explain_thaw(thaw: Thaw, reasons: &mut Reasons) {
    let (cause, until) = match thaw {
        // It is told with the exemptions.
        Thaw::Exempt => return,
        Thaw::TurnedOff => {
            let text = "It is not frozen, because freezing is turned off.";
            return reasons.add(Reason::FreezingOff, text).setting("freeze.enabled", "true");
        }
        Thaw::ScreenOn => ("the screen is on", None),
        Thaw::Call => ("a call is under way", None),
        Thaw::AlarmClock => ("an alarm clock is ringing", None),
        Thaw::StartingOrStopping { until } => ("it is starting or stopping", Some(until)),
        Thaw::HoldsWakelock => ("it may hold a wakelock that nobody else can release", None),
    };
    reasons.add(Reason::Thawed, format!("It is not frozen while {cause}.")).until(until);
}
