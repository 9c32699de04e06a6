//! What each of an app's exemptions does for it, and how it ends.

use std::time::Duration;

use dozed_policy::{WHILE_IDLE_GRANT, WHILE_IDLE_INTERVAL};

use super::app::Subject;
use super::{Engine, Reason, Reasons};
use crate::control::protocol::{Exemption, kind};
use crate::words::duration;

const ALLOWED: &str = "so it keeps the network, runs and may hold wakelocks";

impl Engine {
    pub(super) fn explain_exemptions(&self, app: &Subject, reasons: &mut Reasons) {
        let mut all = self.exemptions(reasons.now);
        all.retain(|exemption| exemption.uid == app.id.number);
        // Every entry of the image is on the except-idle list too, which adds nothing.
        let is_shipped = all.iter().any(|exemption| exemption.kind == kind::IMAGE);
        all.retain(|exemption| !(is_shipped && exemption.kind == kind::EXCEPT_IDLE));
        all.iter().for_each(|exemption| self.explain_exemption(app, exemption, reasons));
    }

    fn explain_exemption(&self, app: &Subject, exemption: &Exemption, reasons: &mut Reasons) {
        // A command must name the app as its entry does.
        let Exemption { app: name, source, .. } = exemption;
        let (reason, text) = match exemption.kind.as_str() {
            kind::USER => (Reason::UserAllowlist, format!("It is on the user's allowlist, {ALLOWED}")),
            kind::IMAGE => (Reason::ImageAllowlist, format!("It is on the image's allowlist, {ALLOWED}")),
            kind::TEMPORARY => (Reason::Grant, format!("It has a temporary grant, {ALLOWED}")),
            kind::EXCEPT_IDLE => (
                Reason::ExceptIdle,
                "It is on the except-idle list, which spares it App Standby but not Doze".into(),
            ),
            kind::NO_FREEZE => (Reason::NoFreeze, "It is never frozen".into()),
            kind::NO_STANDBY => (Reason::NoStandby, "App Standby leaves it alone".into()),
            kind::MESSAGING => (Reason::Messaging, "It gets a temporary grant for each SMS and MMS".into()),
            kind::FOREGROUND => {
                (Reason::Foreground, "It works in the foreground, so nothing restricts it".into())
            }
            kind::PAROLE => (Reason::Parole, "It is on parole, so nothing restricts it".into()),
            "clock" => (
                Reason::Clock,
                "It is an alarm clock, so it is never frozen and its alarms ring on time".into(),
            ),
            "while-idle" => {
                let (every, length) = (duration(WHILE_IDLE_INTERVAL), duration(WHILE_IDLE_GRANT));
                (
                    Reason::WhileIdle,
                    format!(
                        "In deep idle one of its alarms fires every {every}, and it may then run for {length}"
                    ),
                )
            }
            _ => return,
        };
        let end = exemption.ends_in_ms.map(|millis| reasons.now + Duration::from_millis(millis));
        let added = reasons.add(reason, format!("{text} ({source}).")).until(end);
        let has_watchdog = self.units.all.iter().any(|unit| unit.app == app.id && unit.traits.has_watchdog);
        let (field, value) = match reason {
            Reason::UserAllowlist => return added.command(&["whitelist", &format!("-{name}")]),
            Reason::ImageAllowlist => return added.command(&["sys-whitelist", &format!("-{name}")]),
            Reason::Grant => return added.command(&["tempwhitelist", "-r", name]),
            Reason::Parole => return added.command(&["set-inactive", name, "false"]),
            Reason::ExceptIdle if self.paths.allowlist().as_os_str() != source.as_str() => {
                ("allowlist", "false")
            }
            Reason::NoFreeze if !has_watchdog => ("freeze", "true"),
            Reason::NoStandby => ("standby", "true"),
            Reason::Messaging => ("messaging", "false"),
            Reason::Clock | Reason::WhileIdle => ("alarms", "deferred"),
            _ => return,
        };
        added.setting(&format!("app.{name}.{field}"), value);
    }
}
