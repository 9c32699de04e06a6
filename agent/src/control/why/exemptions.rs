//! What each of an app's exemptions does for it, and how it ends.

use dozed_policy::{Exemption, ExemptionKind, Source, WHILE_IDLE_GRANT};

use super::app::Subject;
use super::{Reason, Reasons};
use crate::control::Snapshot;
use crate::protocol;
use crate::words::duration;

const ALLOWED: &str = "so it keeps the network, runs and may hold wakelocks";

impl Snapshot<'_> {
    pub(super) fn explain_exemptions(&self, app: &Subject, reasons: &mut Reasons) {
        // Every entry of the image is on the except-idle list too, which adds nothing.
        let is_shipped =
            app.exemptions.iter().any(|exemption| exemption.kind == ExemptionKind::ImageAllowlist);
        let told = app.exemptions.iter().filter(|it| !(is_shipped && it.kind == ExemptionKind::ExceptIdle));
        told.for_each(|exemption| self.explain_exemption(exemption, reasons));
    }

    fn explain_exemption(&self, exemption: &Exemption, reasons: &mut Reasons) {
        use ExemptionKind::*;
        // A command must name the app as its entry does.
        let protocol::Exemption { app: name, source, .. } = self.describe(exemption);
        let mut say = |reason, text: &str, command: &[&str]| {
            reasons.add(reason, format!("{text} ({source}).")).until(exemption.until).command(command);
        };
        let (minus, key) = (format!("-{name}"), |field| format!("app.{name}.{field}"));
        let mut say_of_key = |reason, text: &str, field, value| {
            let is_a_key = matches!(exemption.source, Source::Entry(_));
            let command = ["config", "set", &key(field), value];
            say(reason, text, if is_a_key { &command } else { &[] });
        };
        match exemption.kind {
            // These two are told by themselves.
            Unmanaged | Reach => {}
            ExceptIdle => {
                let text = "It is on the except-idle list, which spares it App Standby but not Doze";
                say_of_key(Reason::ExceptIdle, text, "allowlist", "false");
            }
            NoFreeze => say_of_key(Reason::NoFreeze, "It is never frozen", "freeze", "true"),
            NoStandby => say_of_key(Reason::NoStandby, "App Standby leaves it alone", "standby", "true"),
            Messaging => say_of_key(
                Reason::Messaging,
                "It gets a temporary grant for each SMS and MMS",
                "messaging",
                "false",
            ),
            Clock | Exact | WhileIdle if self.policy.is_package(exemption.app) => {
                say_of_key(
                    Reason::AlarmsLeftToAndroid,
                    "dozed leaves its alarms to Android",
                    "alarms",
                    "deferred",
                );
            }
            Clock => {
                let text = "It is an alarm clock, so it is never frozen and its alarms ring on time";
                say_of_key(Reason::Clock, text, "alarms", "deferred");
            }
            Exact => {
                let text = "Its alarms fire on time, and after each it is online until it is quiet";
                say_of_key(Reason::Exact, text, "alarms", "deferred");
            }
            WhileIdle => {
                let (every, length) =
                    (duration(self.policy.settings().alarms.while_idle_interval), duration(WHILE_IDLE_GRANT));
                let text = format!(
                    "In deep idle one of its alarms fires every {every}, and it may then run for {length}"
                );
                say_of_key(Reason::WhileIdle, &text, "alarms", "deferred");
            }
            UserAllowlist => say(
                Reason::UserAllowlist,
                &format!("It is on the user's allowlist, {ALLOWED}"),
                &["whitelist", &minus],
            ),
            ImageAllowlist => {
                let text = format!("It is on the image's allowlist, {ALLOWED}");
                say(Reason::ImageAllowlist, &text, &["sys-whitelist", &minus]);
            }
            Temporary if matches!(exemption.source, Source::Platform(_)) => {
                say(Reason::Grant, "It has a temporary grant, as for a push, so nothing restricts it", &[]);
            }
            Temporary => say(
                Reason::Grant,
                &format!("It has a temporary grant, {ALLOWED}"),
                &["tempwhitelist", "-r", &name],
            ),
            Foreground => say(Reason::Foreground, "It works in the foreground, so nothing restricts it", &[]),
            Parole => say(
                Reason::Parole,
                "It is on parole, so nothing restricts it",
                &["set-inactive", &name, "false"],
            ),
        }
    }
}
