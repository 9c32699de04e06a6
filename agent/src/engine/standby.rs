//! Tells App Standby which apps it applies to, and when each is used.

use std::collections::{BTreeMap, BTreeSet};

use dozed_policy::{AlarmClass, AppId, BootTime, Bucket, Subject};

use super::Engine;
use crate::accounts::AppName;
use crate::control::protocol::{Refusal, UseKind, code, kind};

impl Engine {
    /// Whether nothing exempts it.
    pub(super) fn may_be_in_standby(&self, app: AppId) -> bool {
        let is_exempt = self
            .policy
            .apps()
            .get(&app)
            .is_some_and(|rule| rule.allowlisted || rule.alarms == AlarmClass::Clock);
        self.config.standby && self.is_managed(app) && !is_exempt && !self.spared_standby.contains(&app)
    }

    /// An application is seen when it is launched. A UID or a service is not, so it is followed only
    /// once its use has been reported or its bucket set, or if the configuration says so.
    pub(super) fn choose_subjects(&mut self) {
        let configured = self.configured(|entry| entry.standby);
        let by_choice =
            |wanted| configured.iter().filter(move |(_, (_, on))| *on == wanted).map(|(&app, _)| app);
        let listed = self.lasting_exemptions().into_iter().filter(|entry| entry.kind == kind::EXCEPT_IDLE);
        let spared = listed.map(|entry| AppId { number: entry.uid }).chain(by_choice(false)).collect();
        let launched =
            self.units.all.iter().filter(|unit| matches!(unit.name, AppName::App(_))).map(|unit| unit.app);
        let candidates: Vec<AppId> =
            launched.chain(by_choice(true)).chain(self.policy.standby.usage.keys().copied()).collect();
        self.spared_standby = spared;

        let in_front = self.apps_in_front();
        let running: BTreeSet<AppId> = self.units.named().map(|unit| unit.app).collect();
        let with_window: BTreeSet<AppId> =
            self.units.named().filter(|unit| unit.traits.may_have_window).map(|unit| unit.app).collect();
        let subject = |app: AppId| Subject {
            is_running: !self.names.contains_key(&app) || running.contains(&app),
            may_be_in_front: in_front.as_ref().map_or(with_window.contains(&app), |apps| apps.contains(&app)),
        };
        let subjects: BTreeMap<_, _> = candidates
            .into_iter()
            .filter(|&app| self.may_be_in_standby(app))
            .map(|app| (app, subject(app)))
            .collect();
        self.policy.standby.subjects = subjects;
        self.policy.standby.sees_use = in_front.is_some();
    }

    /// A cgroup's id is higher than that of any before it, so this also finds a launch that no agent saw.
    pub(super) fn note_launches(&mut self, now: BootTime) {
        for unit in self.units.all.iter().filter(|unit| matches!(unit.name, AppName::App(_))) {
            if unit.id() > self.usage_file.newest_cgroup {
                self.policy.standby.used(unit.app, now);
            }
        }
        let ids = self.units.named().map(|unit| unit.id());
        self.usage_file.newest_cgroup = ids.fold(self.usage_file.newest_cgroup, u64::max);
    }

    pub(super) fn report_use(&mut self, app: AppId, kind: UseKind, by: Option<AppId>, now: BootTime) {
        // Two apps that nobody uses must not keep each other active.
        let is_in_use = |by| {
            let is_active = self.policy.standby.bucket(by).is_none_or(|bucket| bucket == Bucket::ACTIVE);
            by != app && is_active && self.policy.controller.inputs().screen_on
        };
        match kind {
            UseKind::Notification => {
                self.unseen_notifications.extend(self.policy.standby.bucket(app).map(|_| app))
            }
            UseKind::Activation if !by.is_none_or(is_in_use) => {}
            UseKind::Activation | UseKind::Interaction => self.policy.standby.used(app, now),
            UseKind::NotificationAction => {
                self.policy.standby.used(app, now);
                let length = self.policy.controller.timing().notification_allowlist_duration_ms;
                let _ = self.grant(app, length, "notification action", now);
            }
        }
    }

    pub(super) fn see_notifications(&mut self, now: BootTime) {
        if self.screen().on && !self.sensed.locked {
            for app in std::mem::take(&mut self.unseen_notifications) {
                if self.policy.standby.bucket(app).is_some() {
                    self.policy.standby.noticed(app, now);
                }
            }
        }
    }

    /// With no bucket, the app counts as just used. An exempt one is left alone, as on Android.
    pub(super) fn set_bucket(
        &mut self,
        app: AppId,
        bucket: Option<u8>,
        now: BootTime,
    ) -> Result<(), Refusal> {
        match bucket.map(Bucket) {
            Some(bucket) if !(Bucket::ACTIVE..=Bucket::NEVER).contains(&bucket) => {
                return Err(Refusal::new(
                    code::BAD_REQUEST,
                    format!("{} is no bucket; they go from 10 to 50", bucket.0),
                ));
            }
            _ if !self.may_be_in_standby(app) => {}
            Some(bucket) => self.policy.standby.force(app, bucket, now),
            None => self.policy.standby.used(app, now),
        }
        Ok(())
    }
}
