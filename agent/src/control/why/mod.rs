//! Says why the device is not idle or not asleep, and why an app is restricted or is not.

mod android;
mod app;
mod exemptions;
mod idle;
mod reason;
mod sleep;
mod turns;
mod waits;

use dozed_policy::{AppId, BootTime, Machine, NotEnforced, Phase};
pub use reason::Reason;
use serde_json::json;

use super::Snapshot;
use crate::protocol::{Explanation, Why};
use crate::{features, words};

struct Reasons {
    now: BootTime,
    all: Vec<Explanation>,
}

/// The reason that was added last.
struct Added<'a>(&'a mut Explanation, BootTime);

impl Reasons {
    fn add(&mut self, reason: Reason, text: impl Into<String>) -> Added<'_> {
        let reason = json!(reason).as_str().unwrap_or_default().to_owned();
        let place = self.all.len();
        self.all.push(Explanation { reason, text: text.into(), until_ms: None, command: None });
        Added(&mut self.all[place], self.now)
    }
}

impl Added<'_> {
    fn until(self, end: Option<BootTime>) -> Self {
        self.0.until_ms = end.map(|end| words::millis(end.since(self.1)));
        self
    }

    /// The arguments of the `dozectl` command that ends it. With none, there is no such command.
    fn command(self, arguments: &[&str]) {
        let arguments: Vec<String> = arguments.iter().map(|word| quoted(word)).collect();
        self.0.command = (!arguments.is_empty()).then(|| format!("dozectl {}", arguments.join(" ")));
    }

    fn setting(self, key: &str, value: &str) {
        self.command(&["config", "set", key, value]);
    }
}

/// The command is for pasting into root's shell, and an app chooses its own name.
fn quoted(word: &str) -> String {
    let is_plain = word.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-+:@".contains(letter));
    if is_plain { word.into() } else { format!("'{}'", word.replace('\'', r"'\''")) }
}

fn idle_name(machine: Machine) -> &'static str {
    match machine {
        Machine::Deep => "deep idle",
        Machine::Light => "light idle",
    }
}

impl Snapshot<'_> {
    pub(super) fn why(&self, app: Option<AppId>) -> Why {
        let mut reasons = Reasons { now: self.now, all: Vec::new() };
        let summary = match app {
            Some(app) => self.explain_app(app, &mut reasons),
            None if features::ANDROID && self.policy.controller().is_following() => {
                self.explain_android(&mut reasons)
            }
            None => self.explain_device(&mut reasons),
        };
        app.filter(|_| features::ANDROID).into_iter().for_each(|app| self.explain_usage(app, &mut reasons));
        self.explain_waits(
            |wait| app.is_none_or(|app| [wait.holder, wait.waiter].contains(&app)),
            &mut reasons,
        );
        Why { app: app.map(|app| self.name(app)), summary, reasons: reasons.all }
    }

    fn explain_device(&self, reasons: &mut Reasons) -> String {
        self.explain_mode(reasons);
        self.explain_idle(reasons);
        self.explain_sleep(reasons);
        let summary = match self.policy.controller().phase() {
            Phase::Normal => "The device is not idle.",
            Phase::LightIdle => "The device is in light idle, and awake.",
            Phase::DeepIdle => "The device is in deep idle, and awake.",
            Phase::LightWindow => "The device is awake for a window in light idle.",
            Phase::DeepWindow => "The device is awake for a window in deep idle.",
        };
        summary.into()
    }

    fn explain_mode(&self, reasons: &mut Reasons) {
        let stopped = |notice| format!("dozed does not suspend the device, and {notice}.");
        for cause in self.policy.not_enforced() {
            match cause {
                NotEnforced::Observing => {
                    let text = "dozed only observes: it restricts no app, and does not suspend the device.";
                    reasons.add(Reason::ObserveMode, text).setting("mode", "enforce");
                }
                NotEnforced::TooManyApps => {
                    reasons
                        .add(Reason::TooManyApps, stopped(self.model.overflow_notice().unwrap_or_default()));
                }
                NotEnforced::UnknownLists => {
                    let notices = self.model.apps.unknown_lists();
                    notices.for_each(|notice| _ = reasons.add(Reason::AllowlistDamaged, stopped(notice)));
                }
            }
        }
    }
}
