//! Why an app is restricted, or is not.

use dozed_policy::{AlarmClass, AppId, AppRule, Bucket, Machine, Phase, Verdict};

use super::{Engine, Reason, Reasons};
use crate::control::jobs::{BLOCK_NETWORK, loss};
use crate::engine::bucket_name;

const FREEZE: &str = "freeze";
/// The jobs without which a restriction does not hold.
const RESTRICTING_JOBS: [&str; 4] = [BLOCK_NETWORK, FREEZE, "defer-alarms", "refuse-wakelocks"];

/// The app that is asked about.
pub(super) struct Subject {
    pub id: AppId,
    pub name: String,
    pub rule: AppRule,
    /// What the policy wants, less what this kernel cannot do.
    pub verdict: Verdict,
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

impl Engine {
    /// Gives the summary.
    pub(super) fn explain_app(&self, id: AppId, reasons: &mut Reasons) -> String {
        let rule = self.policy.apps().get(&id).copied().unwrap_or(AppRule::PLAIN);
        let mut app = Subject { id, name: self.name(id), rule, verdict: self.policy.restrictions().on(id) };
        let info = self.app_info(id, reasons.now);
        if !info.managed {
            let added = reasons.add(Reason::Unmanaged, why_unmanaged(&app.name, &info.reason));
            if id.number != 0 && !self.roles().contains_key(&id) {
                added.setting(&app.key("managed"), "true");
            }
            self.explain_turns(&app, reasons);
            return format!("{} is not restricted.", app.name);
        }
        self.explain_mode(reasons);
        self.explain_mechanisms(&mut app.verdict, reasons);
        match self.policy.controller.phase() {
            Phase::Normal => {
                _ = reasons.add(Reason::NotIdle, "The device is not idle, so Doze restricts no app.")
            }
            Phase::LightWindow | Phase::DeepWindow => self.explain_window(reasons),
            Phase::LightIdle | Phase::DeepIdle => {
                self.explain_doze(&app, reasons);
                self.explain_forcing(reasons);
                self.explain_overrides(reasons);
            }
        }
        self.explain_standby(&app, reasons);
        self.explain_exemptions(&app, reasons);
        self.explain_turns(&app, reasons);
        if rule.allowlisted && rule.alarms != AlarmClass::Clock && !self.is_android() {
            let text = "An allowlist does not make an alarm ring on time: deep idle still holds alarms back. \
                        An alarm clock needs `alarms = \"clock\"`.";
            reasons.add(Reason::AllowlistDefersAlarms, text).setting(&app.key("alarms"), "clock");
        }
        self.summary(&app) + if info.running { "" } else { " It is not running." }
    }

    fn summary(&self, Subject { name, verdict, .. }: &Subject) -> String {
        let states = [
            (verdict.network_blocked, "offline"),
            (verdict.frozen, "frozen"),
            (verdict.wakelocks_ignored, "denied wakelocks"),
            (verdict.alarms.is_some(), "made to wait for its alarms"),
        ];
        let mut states: Vec<&str> =
            states.iter().filter(|(holds, _)| *holds).map(|&(_, state)| state).collect();
        let Some(last) = states.pop() else { return format!("{name} is not restricted.") };
        let all = if states.is_empty() { last.into() } else { format!("{} and {last}", states.join(", ")) };
        match self.enforcing() {
            true => format!("{name} is {all}."),
            false => format!("{name} is not restricted, but with enforcement it would be {all}."),
        }
    }

    fn explain_mechanisms(&self, verdict: &mut Verdict, reasons: &mut Reasons) {
        let missing = self.enforcement.mechanisms.iter().filter(|mechanism| mechanism.using.is_none());
        for mechanism in missing.filter(|mechanism| RESTRICTING_JOBS.contains(&&*mechanism.job)) {
            verdict.network_blocked &= mechanism.job != BLOCK_NETWORK;
            verdict.frozen &= mechanism.job != FREEZE;
            let (loss, problem) = (loss(mechanism), mechanism.problem.as_deref());
            let (job, loss, problem) =
                (&mechanism.job, loss.unwrap_or_default(), problem.unwrap_or_default());
            reasons.add(Reason::MissingMechanism, format!("`{job}` is not available, so {loss}: {problem}."));
        }
    }

    fn explain_doze(&self, app: &Subject, reasons: &mut Reasons) {
        let (Subject { name, verdict, rule, .. }, is) = (app, self.is_or_would_be());
        let (controller, allow) = (&self.policy.controller, ["whitelist", &format!("+{name}")]);
        let is_ringing = self.policy.ringing() == Some(app.id);
        if is_ringing {
            reasons.add(Reason::AlarmClockRinging, "Its alarm clock is ringing, so it has the network.");
        } else if verdict.network_blocked {
            self.in_idle(&format!("It {is} offline"), reasons).command(&allow);
        }
        if !self.policy.defers() {
            return;
        }
        let (machine, idle) = match controller.phase() {
            Phase::DeepIdle => (Machine::Deep, "deep idle"),
            _ => (Machine::Light, "light idle"),
        };
        let window = controller.next_step(machine).into_iter().chain(self.policy.next_turn(app.id)).min();
        if verdict.frozen {
            let text = format!("It {is} frozen in {idle}, so its timers and its code do not run.");
            reasons.add(Reason::Frozen, text).until(window).setting(&app.key("freeze"), "false");
        } else if verdict.wakelocks_ignored && rule.freezable {
            self.explain_thaw(app.id, reasons);
        }
        if verdict.wakelocks_ignored {
            let text = format!("It {is} denied wakelocks in {idle}, and so cannot hold the device awake.");
            reasons.add(Reason::WakelocksIgnored, text).until(window).command(&allow);
        }
        if let Some(hold) = verdict.alarms {
            let text =
                format!("Each of its wake alarms {is} held back in {idle}, and fires late. None is lost.");
            reasons
                .add(Reason::AlarmsHeld, text)
                .until(window.map(|window| window.min(hold.until)))
                .setting(&app.key("alarms"), "clock");
        }
    }

    fn explain_thaw(&self, app: AppId, reasons: &mut Reasons) {
        let (policy, inputs) = (&self.policy, self.policy.controller.inputs());
        if !policy.freezes {
            let text = "It is not frozen, because freezing is turned off.";
            reasons.add(Reason::FreezingOff, text).setting("freeze.enabled", "true");
        }
        let reprieve = policy.work.reprieves.get(&app).copied();
        let causes = [
            (inputs.screen_on, "the screen is on", None),
            (policy.in_call || inputs.emergency_call, "a call is under way", None),
            (policy.ringing().is_some(), "an alarm clock is ringing", None),
            (reprieve.is_some(), "it is starting or stopping", reprieve),
        ];
        for (_, cause, end) in causes.into_iter().filter(|(holds, ..)| *holds) {
            reasons.add(Reason::Thawed, format!("It is not frozen while {cause}.")).until(end);
        }
    }

    fn explain_standby(&self, app: &Subject, reasons: &mut Reasons) {
        let (standby, inputs) = (&self.policy.standby, self.policy.controller.inputs());
        let bucket = standby.bucket(app.id).filter(|&bucket| bucket > Bucket::ACTIVE);
        let Some((bucket, usage)) = bucket.zip(standby.usage.get(&app.id)) else { return };
        if standby.is_paroled(app.id) {
            return;
        }
        let how = if usage.forced.is_some() { "It was put in" } else { "Unused, it has sunk to" };
        let (place, is) =
            (format!("{how} the standby bucket `{}`", bucket_name(bucket.0)), self.is_or_would_be());
        let is_a_guess = inputs.screen_on && !standby.sees_use && usage.forced.is_none();
        if inputs.charging || is_a_guess {
            let pause = if inputs.charging { "on external power" } else { "while the screen is on" };
            reasons.add(Reason::StandbyPaused, format!("{place}, which has no effect {pause}."));
            return;
        }
        let revive = ["set-inactive", &app.name, "false"];
        if standby.is_inactive(app.id) && app.verdict.network_blocked {
            let parole = usage.next_parole.map(|due| reasons.now + due.saturating_sub(standby.clocks.total));
            let text = format!("{place}, so it {is} offline until it is used or has its next parole.");
            reasons.add(Reason::Standby, text).until(parole).command(&revive);
        }
        if app.rule.alarms == AlarmClass::Deferred {
            let hold = app.verdict.alarms.filter(|_| !self.policy.defers()).map(|hold| hold.until);
            let text = format!("{place}, so the number of its wake alarms {is} rationed.");
            reasons.add(Reason::AlarmsRationed, text).until(hold).command(&revive);
        }
    }
}
