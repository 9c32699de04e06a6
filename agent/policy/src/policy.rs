//! All that the policy knows, and the order in which its parts advance.

use std::collections::{BTreeMap, BTreeSet};

use dozed_common::MAX_APPS;

use crate::alarms::ExemptAlarms;
use crate::clients::Clients;
use crate::cron::CronJobs;
use crate::desktop::Attendance;
use crate::followed_clocks::Rings;
use crate::forcing::Forcing;
use crate::grants::Grants;
use crate::helped_clocks::HelpedClocks;
use crate::packages::Packages;
use crate::service::Service;
use crate::sleep_hooks::SleepHooks;
use crate::spinning::Spinning;
use crate::standby::Conditions;
use crate::suspend::Sleep;
use crate::waits::Waits;
use crate::watchdog::Feeds;
use crate::work::Work;
use crate::{
    AppId, AppRule, Apps, BootTime, Controller, Deadlines, Exemption, Inventory, LightState, Machine, Pacing,
    Phase, Prompt, Role, Saver, Scope, Sensed, Settings, Standby, exemptions,
};

/// Tell it what has happened, call [`Self::advance`], and read [`Self::plan`]. Time never runs backwards.
#[derive(Clone, Debug)]
pub struct Policy {
    // What it has been told.
    pub(crate) scope: Scope,
    pub(crate) settings: Settings,
    pub(crate) sensed: Sensed,
    pub(crate) inventory: Inventory,
    pub(crate) wakelock_holders: BTreeSet<AppId>,
    pub(crate) prompts: Vec<Prompt>,

    // What follows from the inventory.
    roles: BTreeMap<AppId, Role>,
    pub(crate) standing: Vec<Exemption>,
    apps: Apps,

    // Its parts.
    pub(crate) controller: Controller,
    pub(crate) saver: Saver,
    pub(crate) standby: Standby,
    pub(crate) clients: Clients,
    pub(crate) grants: Grants,
    pub(crate) work: Work,
    pub(crate) waits: Waits,
    pub(crate) spinning: Spinning,
    pub(crate) alarms: BTreeMap<AppId, ExemptAlarms>,
    pub(crate) helped_clocks: HelpedClocks,
    pub(crate) followed: Rings,
    pub(crate) attendance: Attendance,
    pub(crate) service: Service,
    pub(crate) pacing: Pacing,
    pub(crate) sleep: Sleep,
    pub(crate) sleep_hooks: SleepHooks,
    pub(crate) cron: CronJobs,
    pub(crate) feeds: Feeds,
    pub(crate) packages: Packages,
    pub(crate) forcing: Forcing,

    // As they were at the last advance.
    pub(crate) advanced: BootTime,
    pub(crate) verdicts_overflow: bool,
    enforced_phase: Phase,
    pub(crate) needs_app_scan: bool,
    pub(crate) stops_receiver: bool,
}

impl Policy {
    pub fn new(scope: Scope, settings: Settings, now: BootTime) -> Self {
        let mut policy = Self {
            scope,
            controller: Controller::new(settings.timing.clone()),
            settings,
            sensed: Sensed::default(),
            inventory: Inventory::default(),
            wakelock_holders: BTreeSet::new(),
            prompts: Vec::new(),
            roles: BTreeMap::new(),
            standing: Vec::new(),
            apps: Apps::new(),
            saver: Saver::default(),
            standby: Standby::default(),
            clients: Clients::default(),
            grants: Grants::default(),
            work: Work::default(),
            waits: Waits::default(),
            spinning: Spinning::default(),
            alarms: BTreeMap::new(),
            helped_clocks: HelpedClocks::default(),
            followed: Rings::default(),
            attendance: Attendance::default(),
            service: Service::default(),
            pacing: Pacing::default(),
            sleep: Sleep::default(),
            sleep_hooks: SleepHooks::default(),
            cron: CronJobs::default(),
            feeds: Feeds::default(),
            packages: Packages::default(),
            forcing: Forcing::default(),
            advanced: now,
            verdicts_overflow: false,
            enforced_phase: Phase::Normal,
            needs_app_scan: false,
            stops_receiver: false,
        };
        policy.change_sensed(|_| {}, now);
        policy.set_inventory(Inventory::default());
        policy
    }

    pub fn configure(&mut self, settings: Settings, now: BootTime) {
        self.controller.set_timing(settings.timing.clone(), now);
        self.settings = settings;
        self.track_exempt_alarms();
        self.change_sensed(|_| {}, now);
        self.choose_subjects();
    }

    pub fn set_inventory(&mut self, mut inventory: Inventory) {
        inventory.yield_to_operator();
        let vital = self.scope.vital_uids.iter().map(|&number| (AppId { number }, Role::Vital));
        self.roles = inventory.roles.iter().copied().chain(vital).collect();
        self.standing = exemptions::standing(&inventory, &self.roles, &self.scope);
        self.apps = exemptions::rules(&inventory, &self.standing, &self.scope);
        self.inventory = inventory;
        self.forget_answered_prompts();
        self.track_exempt_alarms();
        self.choose_subjects();
    }

    /// The apps that may hold a wakelock which the agent cannot release. Frozen, they never could either.
    pub fn set_wakelock_holders(&mut self, apps: BTreeSet<AppId>) {
        self.wakelock_holders = apps;
    }

    /// Does all that is due. An early call is harmless.
    pub fn advance(&mut self, now: BootTime) {
        self.advanced = now;
        self.begin_inhibitors(now);
        self.clients.advance(self.controller.phase(), now);
        self.controller.set_serving(self.is_serving());
        self.controller.advance(now);
        // Frozen apps and held alarms cannot wait for a network as Android's apps do.
        let awaits_network = self.controller.light() == LightState::WaitingForNetwork;
        if self.settings.adaptive && awaits_network && self.controller.link_wait_ends().is_none() {
            self.controller.step(Machine::Light, now);
        }
        self.clients.foreground.keys().for_each(|&app| self.standby.worked(app, now));
        self.advance_standby(now);
        self.advance_grants(now);
        self.advance_work(now);
        // The end of the last job may have closed a window.
        self.advance_standby(now);
        self.advance_alarms(now);
        self.find_missed_alarms(now);
        self.advance_cron(now);
        self.advance_service(now);
        self.controller.set_serving(self.is_serving());
        self.advance_spinning();
        self.advance_waits(now);

        let others: BTreeSet<AppId> =
            self.apps_with_a_verdict().filter(|app| !self.apps.contains_key(app)).collect();
        self.verdicts_overflow = self.apps.len() + others.len() > MAX_APPS as usize;
        let phase = if self.is_enforcing() { self.controller.phase() } else { Phase::Normal };
        self.needs_app_scan |= std::mem::replace(&mut self.enforced_phase, phase) != phase && phase.is_idle();
        self.advance_packages(now);
        self.advance_forcing(now);
        self.advance_scans(now);
        self.advance_attendance(now);
        self.advance_sleep(now);
        self.advance_watchdog(now);
        self.advance_sleep_hooks(now);
    }

    fn advance_standby(&mut self, now: BootTime) {
        let (phase, inputs) = (self.controller.phase(), self.controller.inputs());
        let conditions = Conditions {
            dozing: phase != Phase::Normal,
            defers: self.defers(),
            lit: inputs.screen_on,
            locked: inputs.locked,
            charging: inputs.charging,
            paused: self.controller.is_paused(),
        };
        self.standby.advance(conditions, self.controller.timing(), now);
    }

    /// Whether every process has to be looked at before the plan is carried out, since the plan restricts
    /// more than the last did. It says so once.
    pub fn take_app_scan_request(&mut self) -> bool {
        std::mem::take(&mut self.needs_app_scan)
    }

    pub fn deadlines(&self) -> Deadlines {
        self.controller
            .timers()
            .chain(self.grants.timers())
            .chain(self.alarm_timers())
            .chain(self.cron_timers())
            .chain(self.standby.timers())
            .chain(self.work_timers())
            .chain(self.wait_timers())
            .chain(self.service_timers())
            .chain(self.package_timers())
            .chain(self.forcing_timer())
            .collect()
    }

    pub fn scope(&self) -> &Scope {
        &self.scope
    }

    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub fn sensed(&self) -> &Sensed {
        &self.sensed
    }

    pub fn controller(&self) -> &Controller {
        &self.controller
    }

    pub fn standby(&self) -> &Standby {
        &self.standby
    }

    pub fn pacing(&self) -> &Pacing {
        &self.pacing
    }

    pub fn apps(&self) -> &Apps {
        &self.apps
    }

    pub fn rule_of(&self, app: AppId) -> AppRule {
        self.apps.get(&app).copied().unwrap_or(AppRule::by_default(app, self.scope.app_uids))
    }

    pub fn is_managed(&self, app: AppId) -> bool {
        self.rule_of(app).managed
    }

    pub fn role_of(&self, app: AppId) -> Option<Role> {
        self.roles.get(&app).copied()
    }

    /// Whether the app may come up in the plan although it is neither named nor running.
    pub fn remembers(&self, app: AppId) -> bool {
        self.standby.usage().contains_key(&app)
            || self.grants.mention(app)
            || self.prompts.iter().any(|prompt| prompt.app == app)
            || self.clients.foreground.contains_key(&app)
    }

    /// The apps that some entry names.
    pub fn named_apps(&self) -> impl Iterator<Item = AppId> {
        self.inventory.entries.iter().map(|entry| entry.app)
    }
}
