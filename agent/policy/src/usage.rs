//! Which apps App Standby applies to, and what counts as their use.

use std::collections::{BTreeMap, BTreeSet};

use crate::standby::Subject;
use crate::{AppId, BootTime, Bucket, Clocks, GrantReason, Policy, Usage};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Use {
    Interaction,
    /// It was started on behalf of this app, or of something that is no app.
    Activation(Option<AppId>),
    /// It has posted one, which counts once the user can have seen it.
    Notification,
    NotificationAction,
}

/// Where an app stands with App Standby.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct StandbyPlan {
    pub bucket: Bucket,
    /// It was put there by hand.
    pub is_forced: bool,
    /// It has `restricted = true`, so being used does not lift it for long.
    pub is_pinned: bool,
    /// Android's "idle": the app has no network, and its jobs wait.
    pub is_inactive: bool,
    /// Whether its bucket limits its alarms.
    pub is_rationed: bool,
    /// Why its bucket has no effect now.
    pub pause: Option<StandbyPause>,
    pub next_parole: Option<BootTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StandbyPause {
    Parole,
    Charging,
    DozePaused,
    /// No shell says which app is in front, so the user may be working in this one.
    ScreenOn,
}

impl Policy {
    /// Goes on from what an earlier agent has stored.
    pub fn restore_usage(&mut self, clocks: Clocks, usage: BTreeMap<AppId, Usage>) {
        self.standby.restore(clocks, usage);
        self.choose_subjects();
    }

    pub fn report_use(&mut self, app: AppId, kind: Use, now: BootTime) {
        // Two apps that nobody uses must not keep each other active.
        let is_in_use = |by| {
            let is_active = self.standby.bucket(by).is_none_or(|bucket| bucket == Bucket::ACTIVE);
            by != app && is_active && self.controller.inputs().screen_on
        };
        match kind {
            _ if !self.is_managed(app) => {}
            Use::Notification => self.standby.notified(app),
            Use::Activation(by) if !by.is_none_or(is_in_use) => {}
            Use::Activation(_) | Use::Interaction => self.standby.used(app, now),
            Use::NotificationAction => {
                self.standby.used(app, now);
                let length = self.controller.timing().notification_allowlist_duration_ms;
                self.grant(app, length, GrantReason::NotificationAction, now);
            }
        }
        self.choose_subjects();
    }

    /// With no bucket, the app counts as just used. An exempt one is left alone, as on Android.
    pub fn set_bucket(&mut self, app: AppId, bucket: Option<Bucket>, now: BootTime) {
        match bucket {
            _ if !self.may_be_in_standby(app) => {}
            Some(bucket) => self.standby.force(app, bucket, now),
            None => self.standby.used(app, now),
        }
        self.choose_subjects();
    }

    pub fn standby_plan(&self, app: AppId) -> StandbyPlan {
        let bucket = match self.standby.bucket(app) {
            Some(bucket) => bucket,
            None if !self.may_be_in_standby(app) => Bucket::EXEMPTED,
            None if app.is_application() => Bucket::NEVER,
            None => Bucket::ACTIVE,
        };
        StandbyPlan {
            bucket,
            is_forced: self.standby.usage().get(&app).is_some_and(|usage| usage.forced.is_some()),
            is_pinned: self.is_pinned(app),
            is_inactive: self.standby.is_inactive(app),
            is_rationed: self.rule_of(app).has_rationed_alarms()
                && self.scope.power_manager.is_none()
                && self.standby.allowance(app).is_some(),
            pause: self.standby.pause(app),
            next_parole: self.standby.next_parole(app),
        }
    }

    pub(crate) fn is_pinned(&self, app: AppId) -> bool {
        self.inventory.key_of(app, |keys| keys.restricted) == Some(true)
    }

    fn may_be_in_standby(&self, app: AppId) -> bool {
        let rule = self.rule_of(app);
        self.settings.standby && rule.managed && rule.standby
    }

    /// An application is seen when it is launched. A UID or a service is not, so it is followed only
    /// once its use has been reported or its bucket set, or if the configuration says so.
    pub(crate) fn choose_subjects(&mut self) {
        let units = &self.inventory.units;
        let running: BTreeSet<AppId> =
            units.iter().map(|unit| unit.app).filter(|app| !app.is_uid()).collect();
        let with_window = units.iter().filter(|unit| unit.may_have_window && !unit.app.is_uid());
        let told = self.clients.apps_in_front();
        let sees_use = told.is_some();
        let in_front = told.unwrap_or_else(|| with_window.map(|unit| unit.app).collect());
        let pinned = self.inventory.apps_with(|keys| keys.restricted, true);
        let subject = |app: AppId| Subject {
            is_running: app.is_uid() || running.contains(&app),
            may_be_in_front: in_front.contains(&app),
            is_pinned: pinned.contains_key(&app),
        };
        let candidates = (running.iter().copied().filter(|app| app.is_application()))
            .chain(self.inventory.apps_with(|keys| keys.standby, true).into_keys())
            .chain(pinned.keys().copied().filter(|app| !app.is_application()))
            .chain(self.standby.usage().keys().copied());
        let subjects = candidates.filter(|&app| self.may_be_in_standby(app)).map(|app| (app, subject(app)));
        self.standby.follow(subjects.collect(), sees_use);
    }
}
