//! The temporary allowlist: brief exemptions by hand, for a push, and for a message.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use crate::time::Timer;
use crate::{Allowance, AppId, Awake, BootTime, ExemptionKind, Objection, Phase, Policy};

/// Leaves most of the kernel's table for the apps that the image names.
pub const MAX_LIST_ENTRIES: usize = 1024;
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    pub until: BootTime,
    pub reason: GrantReason,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum GrantReason {
    Shell,
    Push,
    Sms,
    Mms,
    NotificationAction,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PushSettings {
    pub grant: Duration,
    /// For each app, in whole grants. A push is charged only the time that it adds.
    pub most_per_hour: usize,
}

impl Default for PushSettings {
    fn default() -> Self {
        Self { grant: Duration::from_secs(20), most_per_hour: 60 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pushed {
    Granted,
    /// It is granted when deep idle pauses or ends.
    Waits,
    /// The app has had its time for the hour, so this one waits for a window.
    OverLimit,
    /// The temporary allowlist is full.
    NoRoom,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Grants {
    granted: BTreeMap<AppId, Grant>,
    /// The time that each app's pushes have added in the last hour, and when.
    pushes: BTreeMap<AppId, VecDeque<(BootTime, Duration)>>,
    waiting_pushes: BTreeSet<AppId>,
    over_limit: BTreeSet<AppId>,
    /// These have had a push and need no grant, being never restricted. The device stays awake until then.
    unmanaged: BTreeMap<AppId, BootTime>,
    /// The same for a message that no app has a grant for.
    message_until: Option<BootTime>,
}

impl Policy {
    pub fn grants(&self) -> &BTreeMap<AppId, Grant> {
        &self.grants.granted
    }

    /// A second grant never adds to the first, nor cuts it short. False if the list is full.
    pub fn grant(&mut self, app: AppId, length: Duration, reason: GrantReason, now: BootTime) -> bool {
        let has_room = self.has_room_for(app);
        if has_room && (self.is_managed(app) || self.scope.app_uids.contains(app.number)) {
            let until = self.end_of_grant(length, now);
            let until = self.grants().get(&app).map_or(until, |first| first.until.max(until));
            self.grants.granted.insert(app, Grant { until, reason });
        }
        has_room
    }

    pub fn revoke(&mut self, app: AppId) {
        self.grants.granted.remove(&app);
    }

    fn has_room_for(&self, app: AppId) -> bool {
        self.grants().len() < MAX_LIST_ENTRIES || self.grants().contains_key(&app)
    }

    fn end_of_grant(&self, length: Duration, now: BootTime) -> BootTime {
        now + length.min(self.controller.timing().max_temp_app_allowlist_duration_ms)
    }

    pub fn push(&mut self, app: AppId, is_urgent: bool, now: BootTime) -> Pushed {
        let length = self.settings.push.grant;
        if !self.has_room_for(app) {
            Pushed::NoRoom
        } else if !self.is_managed(app) {
            // It lacks only a device that is awake. The same limit applies.
            if self.charge_push(app, self.grants.unmanaged.get(&app).copied(), now) {
                self.grants.unmanaged.insert(app, self.end_of_grant(length, now));
            }
            Pushed::Granted
        } else if !is_urgent && self.controller.phase() == Phase::DeepIdle {
            self.grants.waiting_pushes.insert(app);
            Pushed::Waits
        } else if self.charge_push(app, self.grants().get(&app).map(|grant| grant.until), now) {
            self.grant(app, length, GrantReason::Push, now);
            Pushed::Granted
        } else {
            self.grants.over_limit.insert(app);
            Pushed::OverLimit
        }
    }

    pub fn has_push_over_limit(&self, app: AppId) -> bool {
        self.grants.over_limit.contains(&app)
    }

    pub(crate) fn message_arrived(&mut self, reason: GrantReason, now: BootTime) {
        let timing = self.controller.timing();
        let length = match reason {
            GrantReason::Mms => timing.mms_temp_app_allowlist_duration_ms,
            _ => timing.sms_temp_app_allowlist_duration_ms,
        };
        let messaging = self.standing.iter().filter(|exemption| exemption.kind == ExemptionKind::Messaging);
        let apps: Vec<AppId> = messaging.map(|exemption| exemption.app).collect();
        apps.iter().for_each(|&app| _ = self.grant(app, length, reason, now));
        // Whatever fetches and announces the message is then a part of the system.
        if !apps.iter().any(|app| self.grants().contains_key(app)) {
            self.grants.message_until = self.grants.message_until.max(Some(self.end_of_grant(length, now)));
        }
    }

    /// A push costs nothing while the app could fetch anyway.
    fn push_costs(&self, app: AppId) -> bool {
        self.controller.phase().is_idle() || self.standby.is_inactive(app)
    }

    /// False if the app cannot afford what a push adds to the time that it `has_until`.
    fn charge_push(&mut self, app: AppId, has_until: Option<BootTime>, now: BootTime) -> bool {
        if !self.push_costs(app) {
            return true;
        }
        let PushSettings { grant, most_per_hour } = self.settings.push;
        let grant = self.end_of_grant(grant, now).since(now);
        let added = (now + grant).since(has_until.unwrap_or(now).max(now));
        let recent = self.grants.pushes.entry(app).or_default();
        let spent: Duration = recent.iter().map(|&(_, added)| added).sum();
        if spent + added > grant.saturating_mul(most_per_hour.try_into().unwrap_or(u32::MAX)) {
            return false;
        }
        match recent.back_mut() {
            // A flood takes no more memory than a trickle.
            Some((at, sum)) if *at + grant > now => *sum += added,
            _ => recent.push_back((now, added)),
        }
        true
    }

    /// Call this once App Standby has advanced.
    pub(crate) fn advance_grants(&mut self, now: BootTime) {
        let grants = &mut self.grants;
        grants.granted.retain(|_, grant| grant.until > now);
        grants.pushes.retain(|_, recent| {
            recent.retain(|&(at, _)| at + HOUR > now);
            !recent.is_empty()
        });
        grants.unmanaged.retain(|_, &mut end| end > now);
        grants.message_until.take_if(|end| *end <= now);
        for app in std::mem::take(&mut self.grants.over_limit) {
            if self.controller.phase().is_window() {
                self.grants.waiting_pushes.insert(app);
            } else if self.push_costs(app) {
                self.grants.over_limit.insert(app);
            }
        }
        if self.controller.phase() != Phase::DeepIdle {
            for app in std::mem::take(&mut self.grants.waiting_pushes) {
                // The window does not serve an app that is in standby.
                if self.push_costs(app) {
                    self.grant(app, self.settings.push.grant, GrantReason::Push, now);
                }
            }
        }
    }
}

impl Grants {
    pub fn mention(&self, app: AppId) -> bool {
        self.granted.contains_key(&app)
            || self.unmanaged.contains_key(&app)
            || self.waiting_pushes.contains(&app)
            || self.over_limit.contains(&app)
    }

    pub fn objections(&self) -> impl Iterator<Item = Objection> {
        let granted = self.granted.iter();
        let granted = granted.map(|(&app, it)| (Awake::Working(app, Allowance::Grant(it.reason)), it.until));
        let pushed = self.unmanaged.iter().map(|(&app, &end)| (Awake::Working(app, Allowance::Push), end));
        let message = self.message_until.map(|end| (Awake::Message, end));
        granted.chain(pushed).chain(message).map(|(reason, end)| reason.until(Some(end)))
    }

    pub fn timers(&self) -> impl Iterator<Item = Timer> {
        self.objections().filter_map(|objection| objection.until).map(Timer::lazy)
    }
}
