//! Describes apps and their exemptions.

use std::collections::BTreeSet;

use dozed_policy::{
    AlarmClass, AppChoice, AppId, AppRule, Exemption, ExemptionKind, Source, StandbyPause, Verdict,
};

use super::Snapshot;
use super::status::restricted;
use crate::config::Choice;
use crate::protocol::wording::source_name;
use crate::protocol::{self, AppInfo, Chosen};
use crate::words;

impl Snapshot<'_> {
    /// What the plan has for the app, less what has not come about.
    pub(super) fn in_force(&self, app: AppId) -> Verdict {
        let (verdict, runs) = (self.plan.restrictions.on(app), self.model.apps.is_running(app));
        let is_frozen = runs && !self.facts.unfrozen.contains(&app);
        if let Some(held) = self.facts.android.as_ref().and_then(|android| android.in_force.get(&app)) {
            let by_kernel = self.facts.shortfall.leaves(verdict).network_blocked;
            return Verdict { network_blocked: held.network_blocked || by_kernel, ..*held };
        }
        // A UID is restricted from its first process, but any other app only once its cgroup is known.
        if runs || app.is_uid() {
            self.facts.shortfall.leaves_app(verdict, is_frozen)
        } else {
            Verdict::default()
        }
    }

    pub(super) fn exemption_list(&self) -> Vec<protocol::Exemption> {
        let shown = self.policy.exemptions().into_iter().filter(|exemption| self.shows_exemption(exemption));
        let mut list: Vec<_> = shown.map(|exemption| self.describe(&exemption)).collect();
        list.sort();
        list
    }

    /// In the order of the listing.
    pub(super) fn exemptions_of(&self, app: AppId, all: &[Exemption]) -> Vec<Exemption> {
        let mut own: Vec<Exemption> = all.iter().filter(|exemption| exemption.app == app).cloned().collect();
        own.sort_by_cached_key(|exemption| self.describe(exemption));
        own
    }

    pub(super) fn describe(&self, exemption: &Exemption) -> protocol::Exemption {
        protocol::Exemption {
            app: match &exemption.source {
                Source::Entry(origin) | Source::List(origin) => origin.name.clone(),
                _ => self.name(exemption.app),
            },
            uid: exemption.app.number,
            kind: exemption.kind.name().into(),
            source: source_name(&exemption.source),
            ends_in_ms: exemption.until.map(|until| words::millis(until.since(self.now))),
        }
    }

    pub(super) fn app_list(&self) -> Vec<AppInfo> {
        let (apps, exemptions) = (&self.model.apps, self.policy.exemptions());
        let all: BTreeSet<AppId> = (apps.running_uids.iter().map(|&number| AppId { number }))
            .chain(apps.units.all.iter().map(|unit| unit.app))
            .chain(self.policy.named_apps())
            .chain(exemptions.iter().map(|exemption| exemption.app).filter(|app| app.is_application()))
            .chain(self.policy.standby().usage().keys().copied())
            .collect();
        let shown = all.into_iter().filter(|&app| self.shows(app));
        let mut list: Vec<AppInfo> = shown.map(|app| self.app_info(app, &exemptions)).collect();
        list.sort_by(|a, b| (!a.managed, &a.app).cmp(&(!b.managed, &b.app)));
        list
    }

    pub(super) fn app_info(&self, app: AppId, exemptions: &[Exemption]) -> AppInfo {
        let (exemptions, standby) = (self.exemptions_of(app, exemptions), self.policy.standby_plan(app));
        let units = self.model.apps.units.all.iter().filter(|unit| unit.app == app);
        let is_clock = self.policy.rule_of(app).alarms == AlarmClass::Clock;
        let mut fixed =
            vec![("choice", AppChoice::Optimised), ("alarm-clock", AppChoice::AlarmClock(!is_clock))];
        fixed.retain(|&(_, other)| self.policy.rules_out(app, other));
        AppInfo {
            app: self.name(app),
            managed: self.policy.is_managed(app),
            reason: self.reason_to_manage(app, &exemptions),
            running: self.model.apps.is_running(app),
            units: units.map(|unit| format!("/{}", unit.path.display())).collect(),
            exemptions: exemptions.iter().map(|exemption| exemption.kind.name().into()).collect(),
            restricted: restricted(self.in_force(app)),
            would_restrict: restricted(self.plan.decided().on(app)),
            standby_bucket: standby.bucket.0,
            inactive: standby.is_inactive,
            on_parole: standby.pause == Some(StandbyPause::Parole),
            choice: Some(Chosen(self.policy.choice_of(app))),
            fixed: fixed.into_iter().map(|(name, _)| name.into()).collect(),
        }
    }

    /// Or not to. It is a file, or a phrase such as `is logged in`.
    pub(super) fn reason_to_manage(&self, app: AppId, exemptions: &[Exemption]) -> String {
        let (scope, managed) = (self.policy.scope(), self.policy.is_managed(app));
        let unmanaged = exemptions.iter().find(|exemption| exemption.kind == ExemptionKind::Unmanaged);
        let mut reason = match (unmanaged, scope.power_manager) {
            (Some(exemption), _) => source_name(&exemption.source),
            _ if app.is_application() => "is an application".into(),
            _ if managed && AppRule::by_default(app, scope.app_uids).managed => "is a UID from 1000".into(),
            _ if managed => "is named in the configuration".into(),
            _ if !app.is_uid() => "is a service, and not named to be managed".into(),
            (_, Some(platform)) => format!("is left to {platform}, and not named to be managed"),
            _ => "is a system user".into(),
        };
        if let sharers @ 1.. = self.model.apps.accounts.packages_of(app).skip(1).count() {
            reason += &format!(", and shares app id {} with {sharers} more", app.number);
        }
        reason
    }
}
