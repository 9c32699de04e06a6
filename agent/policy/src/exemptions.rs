//! Who is exempt from what: the keys that can be set, the exemptions that follow, and each app's rule.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_common::UidRange;

use crate::apps::NOT_APPS;
use crate::{AppId, BootTime, GrantReason, Inventory, Occupation, Origin, Policy, Role, Scope};

/// What an `[[app]]` table can set.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AppKeys {
    pub managed: Option<bool>,
    pub allowlist: Option<Listed>,
    pub alarms: Option<AlarmClass>,
    pub freeze: Option<bool>,
    /// Short for being allowlisted and `while-idle`, which is what makes one.
    pub push_client: Option<bool>,
    pub messaging: Option<bool>,
    pub hold: Option<bool>,
    pub standby: Option<bool>,
    pub restricted: Option<bool>,
    /// Whether it may ask the user for an exemption.
    pub ask: Option<bool>,
    /// Zero for none.
    pub reach: Option<Duration>,
}

/// Which of the image's lists an app is on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listed {
    No,
    ExceptIdle,
    Fully,
}

/// What deep idle does to an app's wake alarms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum AlarmClass {
    /// They wait for the next window.
    #[default]
    Deferred,
    /// One fires in each [`crate::AlarmSettings::while_idle_interval`].
    WhileIdle,
    /// They fire on time, and the app is then online until it is quiet. Idle goes on.
    Exact,
    /// They fire on time, and deep idle ends for them.
    Clock,
}

/// What comes of an app's standing exemptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AppRule {
    /// A system app, which is not managed, is never restricted.
    pub managed: bool,
    /// On the image's or the user's allowlist.
    pub allowlisted: bool,
    pub alarms: AlarmClass,
    pub freezable: bool,
    /// Whether App Standby may apply to it.
    pub standby: bool,
    /// It gets a turn at least this often. Zero refuses the reach that the profile would give it.
    pub reach: Option<Duration>,
}

impl AppRule {
    /// A managed app with no exemption.
    pub const PLAIN: Self = Self {
        managed: true,
        allowlisted: false,
        alarms: AlarmClass::Deferred,
        freezable: true,
        standby: true,
        reach: None,
    };
    pub const SYSTEM: Self = Self { managed: false, ..Self::PLAIN };

    /// For an app that nothing names. A service has to be named to be managed.
    pub fn by_default(app: AppId, app_uids: UidRange) -> Self {
        let is_app =
            app_uids.contains(app.number) && app.number < AppId::FIRST_UNIT && !NOT_APPS.contains(&app);
        if is_app { Self::PLAIN } else { Self::SYSTEM }
    }

    /// Exemptions add up.
    pub fn with(self, exemption: ExemptionKind) -> Self {
        use ExemptionKind::*;
        match exemption {
            Unmanaged => Self { managed: false, ..self },
            ImageAllowlist | UserAllowlist => Self { allowlisted: true, standby: false, ..self },
            ExceptIdle | NoStandby => Self { standby: false, ..self },
            NoFreeze => Self { freezable: false, ..self },
            Clock => Self { alarms: AlarmClass::Clock, standby: false, ..self },
            Exact => Self { alarms: AlarmClass::Exact, standby: false, ..self },
            WhileIdle => Self { alarms: AlarmClass::WhileIdle, ..self },
            Messaging | Reach | Foreground | Parole | Temporary => self,
        }
    }

    /// Whether the policy treats the app otherwise than one of the system's.
    pub(crate) fn has_effect(&self) -> bool {
        self.managed || self.alarms != AlarmClass::Deferred || self.own_reach().is_some()
    }

    pub fn own_reach(&self) -> Option<Duration> {
        self.reach.filter(|every| !every.is_zero())
    }

    pub fn is_push_client(&self) -> bool {
        self.allowlisted && self.alarms == AlarmClass::WhileIdle
    }

    /// Whether its messages come only if a packet can wake the device.
    pub fn needs_waking_packets(&self) -> bool {
        self.is_push_client() && self.own_reach().is_none()
    }

    pub(crate) fn has_rationed_alarms(&self) -> bool {
        self.alarms == AlarmClass::Deferred
    }
}

/// The apps that have a rule of their own. Every other has [`AppRule::by_default`].
pub type Apps = BTreeMap<AppId, AppRule>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ExemptionKind {
    Unmanaged,
    ImageAllowlist,
    UserAllowlist,
    ExceptIdle,
    NoFreeze,
    Clock,
    Exact,
    WhileIdle,
    Messaging,
    NoStandby,
    Reach,
    Foreground,
    Parole,
    Temporary,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Source {
    /// An `[[app]]` table, or the platform's image.
    Entry(Origin),
    /// A list that the user changes.
    List(Origin),
    Role(Role),
    Watchdog,
    Profile,
    Hold {
        pid: i32,
    },
    Media,
    /// The app has asked its desktop session not to suspend.
    Inhibitor,
    /// A clock's timer is running.
    Countdown,
    Standby,
    Grant(GrantReason),
    /// The platform says what the app is doing.
    Platform(Occupation),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Exemption {
    pub app: AppId,
    pub kind: ExemptionKind,
    pub source: Source,
    pub until: Option<BootTime>,
}

impl ExemptionKind {
    /// Scripts read these, so none ever changes.
    pub const NAMES: &[(&str, Self)] = &[
        ("unmanaged", Self::Unmanaged),
        ("image", Self::ImageAllowlist),
        ("user", Self::UserAllowlist),
        ("except-idle", Self::ExceptIdle),
        ("no-freeze", Self::NoFreeze),
        ("clock", Self::Clock),
        ("exact", Self::Exact),
        ("while-idle", Self::WhileIdle),
        ("messaging", Self::Messaging),
        ("no-standby", Self::NoStandby),
        ("reach", Self::Reach),
        ("foreground", Self::Foreground),
        ("parole", Self::Parole),
        ("temporary", Self::Temporary),
    ];
}

impl AppKeys {
    pub fn listed(&self) -> Option<Listed> {
        self.allowlist.or(self.push_client.map(|on| if on { Listed::Fully } else { Listed::No }))
    }

    pub(crate) fn alarm_class(&self) -> Option<AlarmClass> {
        self.alarms
            .or(self.push_client.map(|on| if on { AlarmClass::WhileIdle } else { AlarmClass::Deferred }))
    }

    fn exempts(&self) -> bool {
        self.listed().is_some_and(|listed| listed != Listed::No)
            || self.freeze == Some(false)
            || self.messaging == Some(true)
            || self.standby == Some(false)
            || self.alarm_class().is_some_and(|class| class != AlarmClass::Deferred)
    }

    /// Whether the agent should look for an application because of these. It is managed once it is found, so
    /// naming it only to exempt it does not count, unless its alarms must fire on time.
    pub fn is_worth_finding(&self) -> bool {
        self.managed
            .unwrap_or(!self.exempts() || matches!(self.alarms, Some(AlarmClass::Clock | AlarmClass::Exact)))
    }
}

impl From<AppRule> for AppKeys {
    /// The keys that would give an app this rule.
    fn from(rule: AppRule) -> Self {
        Self {
            managed: Some(rule.managed),
            allowlist: rule.allowlisted.then_some(Listed::Fully),
            alarms: Some(rule.alarms).filter(|&class| class != AlarmClass::Deferred),
            freeze: (!rule.freezable).then_some(false),
            reach: rule.reach,
            ..Self::default()
        }
    }
}

/// Those that have no end.
pub(crate) fn standing(
    inventory: &Inventory,
    roles: &BTreeMap<AppId, Role>,
    scope: &Scope,
) -> Vec<Exemption> {
    use ExemptionKind::*;
    let mut all = Vec::new();
    let mut add = |app, kind, source| all.push(Exemption { app, kind, source, until: None });

    let listed = inventory.apps_with(AppKeys::listed, Listed::Fully);
    let mut in_image = listed.clone();
    in_image.retain(|app, _| !inventory.removed_from_image.contains(app));
    let reaches = inventory.reaches().into_iter().filter(|(_, (_, every))| !every.is_zero());
    let by_key = [
        (Unmanaged, inventory.apps_with(|keys| keys.managed, false)),
        (ImageAllowlist, in_image),
        (ExceptIdle, listed),
        (ExceptIdle, inventory.apps_with(AppKeys::listed, Listed::ExceptIdle)),
        (NoFreeze, inventory.apps_with(|keys| keys.freeze, false)),
        (Clock, inventory.apps_with(AppKeys::alarm_class, AlarmClass::Clock)),
        (Exact, inventory.apps_with(AppKeys::alarm_class, AlarmClass::Exact)),
        (WhileIdle, inventory.apps_with(AppKeys::alarm_class, AlarmClass::WhileIdle)),
        (Messaging, inventory.apps_with(|keys| keys.messaging, true)),
        (NoStandby, inventory.apps_with(|keys| keys.standby, false)),
        (Reach, reaches.map(|(app, (entry, _))| (app, &entry.origin)).collect()),
    ];
    for (kind, apps) in by_key {
        apps.into_iter().for_each(|(app, origin)| add(app, kind, Source::Entry(origin.clone())));
    }
    for (kind, list) in [(UserAllowlist, &inventory.user_allowlist), (ExceptIdle, &inventory.except_idle)] {
        list.iter().for_each(|(app, origin)| add(*app, kind, Source::List(origin.clone())));
    }
    let named = inventory.configured(|_| Some(()));
    for (&app, &role) in roles {
        if scope.app_uids.contains(app.number) || named.contains_key(&app) {
            add(app, Unmanaged, Source::Role(role));
        }
    }
    for unit in inventory.units.iter().filter(|unit| unit.has_watchdog) {
        add(unit.app, NoFreeze, Source::Watchdog);
    }
    all
}

pub(crate) fn rules(inventory: &Inventory, standing: &[Exemption], scope: &Scope) -> Apps {
    let mut rules = Apps::new();
    let mut change = |app, change: &dyn Fn(AppRule) -> AppRule| {
        let rule = rules.entry(app).or_insert(AppRule::by_default(app, scope.app_uids));
        *rule = change(*rule);
    };
    // The kernel side goes by the range alone, so it has to be told which of its numbers are no apps.
    NOT_APPS
        .into_iter()
        .chain(inventory.units.iter().map(|unit| unit.app))
        .for_each(|app| change(app, &|it| it));

    // Naming a system UID only to exempt it must not be what gets it restricted.
    let exempted = inventory.configured(|keys| keys.exempts().then_some(()));
    let named = inventory.entries.iter().map(|entry| entry.app).filter(|app| !exempted.contains_key(app));
    for app in named.chain(inventory.apps_with(|keys| keys.managed, true).into_keys()) {
        change(app, &|rule| AppRule { managed: app != AppId::ROOT, ..rule });
    }
    for (app, (_, every)) in inventory.reaches() {
        change(app, &|rule| AppRule { reach: Some(every), ..rule });
    }
    standing.iter().for_each(|exemption| change(exemption.app, &|rule| rule.with(exemption.kind)));
    rules.retain(|app, rule| rule.has_effect() || scope.app_uids.contains(app.number));
    rules
}

impl Policy {
    /// Every exemption in force.
    pub fn exemptions(&self) -> Vec<Exemption> {
        let implied = self.reaches().keys().filter(|&&app| self.rule_of(app).reach.is_none());
        let implied = implied.map(|&app| Exemption {
            app,
            kind: ExemptionKind::Reach,
            source: Source::Profile,
            until: None,
        });
        self.standing.iter().cloned().chain(implied).chain(self.passing_exemptions()).collect()
    }

    /// Those that come and go with what apps do.
    pub fn passing_exemptions(&self) -> impl Iterator<Item = Exemption> {
        use ExemptionKind::{Parole, Temporary};
        let paroles = self.standby.paroles().map(|(app, _, end)| (app, Parole, Source::Standby, Some(end)));
        let grants = self.grants().iter();
        let grants =
            grants.map(|(&app, grant)| (app, Temporary, Source::Grant(grant.reason), Some(grant.until)));
        let timed =
            paroles.chain(grants).map(|(app, kind, source, until)| Exemption { app, kind, source, until });
        timed.chain(self.clients.foreground_work()).chain(self.package_exemptions())
    }
}
