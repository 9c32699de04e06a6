//! Why, where Android's own Doze decides and its controls restrain.

use dozed_policy::{AppId, DeepState, KeepsAlarms, LightState, Phase};

use super::app::Subject;
use super::{Reason, Reasons, idle_name, quoted};
use crate::control::Snapshot;
use crate::history::{PackageUsage, Tag};
use crate::words::{self, printable};

const MOST_LOCKS: usize = 16;

fn length(ms: u64) -> String {
    words::duration(std::time::Duration::from_millis(if ms < 1000 { ms } else { ms / 1000 * 1000 }))
}

impl Snapshot<'_> {
    /// Gives the summary.
    pub(super) fn explain_android(&self, reasons: &mut Reasons) -> String {
        self.explain_mode(reasons);
        self.explain_use(reasons);
        let controller = self.policy.controller();
        let (deep, light) = controller.platform_states().unwrap_or_default();
        let text = format!(
            "Android's own Doze decides when the device is idle, and when it sleeps. Its deep state is {}, and its \
             light state is {}.",
            deep.name(),
            light.name()
        );
        let is_stuck = (deep, light) == (DeepState::Active, LightState::Active) && controller.may_rest();
        let hint = if is_stuck {
            " It has not begun to count down; `dozectl doctor` says if it is turned off."
        } else {
            ""
        };
        reasons.add(Reason::AndroidDoze, text + hint);
        self.explain_held_locks(None, reasons);
        match controller.phase() {
            Phase::Normal => "The device is not idle.".into(),
            phase if phase.is_window() => {
                format!("The device is in a window of {}.", idle_name(controller.leading_machine()))
            }
            _ => format!("The device is in {}.", idle_name(controller.leading_machine())),
        }
    }

    fn explain_held_locks(&self, only: Option<AppId>, reasons: &mut Reasons) {
        let locks = self.facts.android.iter().flat_map(|android| &android.held_locks);
        let locks = locks.map(|lock| (AppId { number: dozed_common::android_app(lock.uid) }, lock));
        let locks = locks.filter(|(app, lock)| only.map_or(!lock.is_disabled, |only| only == *app));
        for (app, lock) in locks.filter(|_| self.plan.is_resting).take(MOST_LOCKS) {
            let (name, tag) = (self.name(app), printable(&lock.tag));
            let held =
                lock.held_for.map(|held| format!(" for {}", length(words::millis(held)))).unwrap_or_default();
            let remark = match only {
                _ if lock.is_disabled => "Android ignores it.".into(),
                Some(_) => "It keeps the device awake.".into(),
                None => format!("`dozectl why {}` says why it may.", quoted(&name)),
            };
            reasons.add(Reason::Wakelock, format!("{name} has held the wakelock \"{tag}\"{held}. {remark}"));
        }
    }

    /// What Android's counters say of the app.
    pub(super) fn explain_usage(&self, app: AppId, reasons: &mut Reasons) {
        if let Some(usage) = self.facts.android.as_ref().and_then(|android| android.usage.get(&app)) {
            let when = if self.plan.is_resting {
                "Since the device was last used"
            } else {
                "While the device last lay unused"
            };
            reasons.add(Reason::Usage, format!("{when}: {}.", figures(usage)));
        }
        self.explain_held_locks(Some(app), reasons);
    }

    /// For a package that the operator has picked, in idle.
    pub(super) fn explain_restraint(&self, app: &Subject, reasons: &mut Reasons) {
        let (policy, leave) =
            (self.policy, |added: super::Added| added.setting(&app.key("managed"), "false"));
        if policy.is_exempt(app.id)
            || policy.occupation(app.id).is_some()
            || app.plan.network.is_none() && policy.is_surveyed(app.id)
        {
            // It is told with the exemptions.
            return;
        }
        if !policy.is_surveyed(app.id) {
            let text = "It is left alone until Android has said whether it is in a call, plays or has an alarm clock. \
                        If that lasts, `dozectl doctor` says what is not understood.";
            reasons.add(Reason::NotSurveyed, text);
            return;
        }
        let is = |holds: bool| if holds { "is" } else { "would be" };
        leave(self.in_idle(&format!("It {} offline", is(app.in_force.network_blocked)), reasons));
        if app.plan.alarms.is_some() {
            let text = format!(
                "It {} restricted as in Android's Settings, so its alarms and jobs wait for the next window.",
                is(app.in_force.alarms.is_some())
            );
            reasons.add(Reason::AlarmsHeld, text).setting(&app.key("alarms"), "exact");
        }
        if app.plan.wakelocks.is_some() {
            let is = is(app.in_force.wakelocks_ignored);
            leave(reasons.add(
                Reason::WakelocksIgnored,
                format!("It {is} denied wakelocks while it is in the background."),
            ));
        }
        let cause = match policy.keeps_alarms(app.id) {
            Some(KeepsAlarms::AlarmClock) => Some("it has an alarm clock set, or an alarm that may be one"),
            Some(KeepsAlarms::ExceptIdle) => {
                Some("Android never holds those of an app on its except-idle list")
            }
            // It is told with the exemptions.
            Some(KeepsAlarms::Configured) | None => None,
        };
        if let Some(cause) = cause {
            let text = format!(
                "Its alarms and jobs are left to Android, because {cause}. Only deep idle ignores its wakelocks."
            );
            reasons.add(Reason::AlarmsLeftToAndroid, text);
        }
    }
}

fn figures(usage: &PackageUsage) -> String {
    let tags = |kind| {
        let tags = usage.tags.iter().filter(|tag| tag.kind == kind).take(2);
        let names: Vec<String> = tags.map(|tag| format!("\"{}\"", printable(&tag.name))).collect();
        if names.is_empty() { String::new() } else { format!(" ({})", names.join(", ")) }
    };
    format!(
        "wake-up alarms {}{}, wakelocks {}{}, jobs {}{}, traffic {} bytes, CPU {}",
        usage.alarms,
        tags(Tag::ALARM),
        length(usage.wakelock_ms),
        tags(Tag::WAKELOCK),
        usage.jobs,
        tags(Tag::JOB),
        usage.traffic_bytes,
        length(usage.cpu_ms)
    )
}
