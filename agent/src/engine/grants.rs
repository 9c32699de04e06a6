//! Brief exemptions: by hand, for a push, and for a message.

use std::time::Duration;

use dozed_policy::{AppId, BootTime, Pushed};
use dozed_sys::bus::Message;
use serde_json::json;
use tracing::info;

use super::Engine;
use super::requests::{MAX_LIST_ENTRIES, list_is_full};
use crate::control::protocol::{Outcome, Priority, PushResult, Refusal};

impl Engine {
    /// Whether a grant would have any effect.
    fn takes_grant(&self, app: AppId) -> Result<bool, Refusal> {
        if self.policy.grants().len() >= MAX_LIST_ENTRIES && !self.policy.grants().contains_key(&app) {
            return Err(list_is_full());
        }
        // The policy takes the holder of a grant for an app, and would hold a system user's alarms.
        Ok(self.app_uids.contains(app.number) || self.is_managed(app))
    }

    pub(super) fn grant(
        &mut self,
        app: AppId,
        length: Duration,
        reason: &str,
        now: BootTime,
    ) -> Result<(), Refusal> {
        if self.takes_grant(app)? {
            self.policy.grant(app, length, reason, now);
        }
        Ok(())
    }

    pub(super) fn push(&mut self, app: AppId, priority: Priority, now: BootTime) -> Outcome {
        let is_logged = self.policy.has_push_over_limit(app);
        let pushed = if self.takes_grant(app)? && self.is_managed(app) {
            self.policy.push(app, priority == Priority::High, now)
        } else {
            self.policy.push_to_unmanaged(app, now);
            Pushed::Granted
        };
        if pushed == Pushed::OverLimit && !is_logged {
            let cause =
                format!("{} has had its pushes for the hour, so more wait for a window", self.name(app));
            info!("{cause}; `push.most_per_hour` raises the limit");
        }
        Ok(json!(PushResult { granted: pushed == Pushed::Granted }))
    }

    pub fn message_arrived(&mut self, message: Message, now: BootTime) {
        let timing = self.policy.controller.timing();
        let (length, reason) = match message {
            Message::Sms => (timing.sms_temp_app_allowlist_duration_ms, "sms"),
            Message::Mms => (timing.mms_temp_app_allowlist_duration_ms, "mms"),
        };
        let apps = self.configured(|entry| entry.messaging).into_iter().filter(|(_, (_, on))| *on);
        let apps: Vec<AppId> = apps.map(|(app, _)| app).collect();
        for &app in &apps {
            let _ = self.grant(app, length, reason, now);
        }
        // Whatever fetches and announces the message is then a part of the system.
        if !apps.iter().any(|app| self.policy.grants().contains_key(app)) {
            self.policy.keep_awake_for(apps.first().copied().unwrap_or(AppId { number: 0 }), length, now);
        }
    }
}
