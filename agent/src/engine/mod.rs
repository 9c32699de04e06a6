//! Feeds the policy: settings, lists, sensed inputs and requests. It does not touch the kernel.

mod access;
mod android;
mod apps;
mod awake;
mod exemptions;
mod grants;
mod history;
mod inputs;
mod lines;
mod lists;
mod privacy;
mod requests;
mod standby;
mod status;
mod usage_file;
mod why;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::rc::Rc;

pub use awake::{app_behind, explain};
use dozed_common::{MAX_APPS, MAX_CGROUPS, UidRange};
use dozed_policy::{
    AppId, AppNumbers, Awake, BootTime, Mandate, Phase, Platform, Policy, Restrictions, Saver, Verdict,
};
pub use exemptions::BY_PROFILE;
use inputs::Overrides;
pub use inputs::Sensed;
use lines::{HoldBudgets, Line};
pub use lists::Lists;
pub use status::{BUCKETS, bucket_name, phase_name};
use tracing::{error, info, warn};
use usage_file::UsageFile;
#[cfg(test)]
pub use why::Reason;

use crate::accounts::{Accounts, AppName};
use crate::config::{Config, Mode, Problems};
use crate::control::protocol::Enforcement;
use crate::paths::Paths;
use crate::sense::roles::Role;
use crate::sense::units::Units;

const HISTORY_LENGTH: usize = 100;

pub struct Engine {
    pub policy: Policy,
    /// Shown by `status`.
    pub enforcement: Enforcement,
    /// Shown by `apps`.
    pub running_uids: BTreeSet<u32>,
    /// With none, only a wakelock keeps the device awake.
    pub objection_to_sleep: Option<Awake>,
    /// For `why`, which with this finds the objections behind the first.
    pub platform: Option<Platform>,
    /// Whether whoever asks `why` does so from a remote login.
    pub caller_is_remote: bool,
    /// Why a restriction, the history, the metrics or Android's settings are not being written. Shown among the notices.
    pub output_problems: Vec<String>,
    /// The kernel's table of verdicts has no room for them all.
    pub verdicts_overflow: bool,
    paths: Paths,
    config: Config,
    /// Why the last reload was refused.
    bad_reload: Option<Problems>,
    accounts: Accounts,
    android: Option<android::Android>,
    app_uids: UidRange,
    roles: BTreeMap<u32, Role>,
    units: Rc<Units>,
    /// Of the apps that are not UIDs.
    names: BTreeMap<AppId, AppName>,
    owners: privacy::Owners,
    /// The processes that somebody waits for, with their apps and how long those may run for it.
    awaited: BTreeMap<i32, (AppId, BootTime)>,
    lines: BTreeMap<u64, Line>,
    hold_budgets: HoldBudgets,
    usage_file: UsageFile,
    spared_standby: BTreeSet<AppId>,
    unseen_notifications: BTreeSet<AppId>,
    /// While the stored lists cannot be read nothing is restricted, and they are not written over.
    lists: Result<Lists, String>,
    sensed: Sensed,
    overrides: Overrides,
    saver: Saver,
    history: VecDeque<(Phase, BootTime)>,
}

impl Engine {
    pub fn new(paths: Paths, app_uids: UidRange, now: BootTime) -> Result<Self, Problems> {
        let config = Config::load(&paths)?;
        let mut policy = Policy::new(config.timing());
        policy.blocks_network_only = paths.is_android;
        policy.app_numbers =
            AppNumbers { first: app_uids.first, except: app_uids.gap_first..=app_uids.gap_last };
        let (usage_file, followed) = UsageFile::load(paths.standby(), &mut policy.standby, now);
        let mut engine = Self {
            policy,
            usage_file,
            running_uids: BTreeSet::new(),
            objection_to_sleep: Some(Awake::NotIdle),
            platform: None,
            caller_is_remote: false,
            output_problems: Vec::new(),
            verdicts_overflow: false,
            android: paths.is_android.then(Default::default),
            units: Rc::new(Units { is_android: paths.is_android, ..Units::default() }),
            names: BTreeMap::new(),
            owners: BTreeMap::new(),
            awaited: BTreeMap::new(),
            lines: BTreeMap::new(),
            hold_budgets: HoldBudgets::default(),
            spared_standby: BTreeSet::new(),
            unseen_notifications: BTreeSet::new(),
            enforcement: Enforcement::default(),
            lists: load_lists(&paths),
            accounts: Accounts::default(),
            paths,
            config: Config::default(),
            bad_reload: None,
            app_uids,
            roles: BTreeMap::new(),
            sensed: Sensed::default(),
            overrides: Overrides::default(),
            saver: Saver::default(),
            history: VecDeque::from([(Phase::Normal, now)]),
        };
        followed.iter().for_each(|name| engine.learn_name(name));
        engine.configure(config, now);
        Ok(engine)
    }

    /// Reads the files again. A bad configuration leaves the settings as they are.
    pub fn reload(&mut self, now: BootTime) {
        self.lists = load_lists(&self.paths);
        match Config::load(&self.paths) {
            Ok(config) => {
                self.configure(config, now);
                info!("configuration reloaded");
            }
            Err(problems) => {
                error!("the configuration was not reloaded, and the settings in force stay:\n{problems}");
                self.bad_reload = Some(problems);
                self.refresh_apps();
            }
        }
    }

    fn configure(&mut self, config: Config, now: BootTime) {
        config.apply_to(&mut self.policy, now);
        self.accounts.find_installed(&self.paths);
        self.config = config;
        self.feed_inputs(now);
        self.bad_reload = None;
        self.refresh_apps();
        for notice in self.unknown_apps() {
            warn!("{notice}");
        }
    }

    /// Names are resolved afresh, since users come and go.
    fn refresh_apps(&mut self) {
        self.accounts.read_users(&self.paths);
        self.refresh_android_entries();
        self.refresh_names();
        self.policy.set_apps(self.rules());
        self.choose_subjects();
    }

    fn refresh_names(&mut self) {
        let policy = &self.policy;
        let is_followed = |app: &AppId| policy.standby.usage.contains_key(app);
        let followed = self.names.iter().filter(|(app, _)| is_followed(app)).map(|(_, name)| name);
        self.accounts.seen = followed.chain(self.units.named().map(|unit| &unit.name)).cloned().collect();
        let playing = self.foreground(BootTime::BOOT);
        self.names.retain(|app, _| {
            is_followed(app) || policy.grants().contains_key(app) || playing.contains_key(app)
        });
        for name in self.written_names().chain(&self.accounts.seen).cloned().collect::<Vec<_>>() {
            self.learn_name(&name);
        }
    }

    pub fn advance(&mut self, now: BootTime) {
        self.see_notifications(now);
        self.charge_holds(now);
        let (jobs, foreground, reprieves) = (self.jobs(), self.foreground(now), self.reprieves());
        let work = &mut self.policy.work;
        (work.jobs, work.foreground, work.reprieves) = (jobs, foreground, reprieves);
        self.policy.mandate = self.mandate();
        self.policy.advance(now);
        let phase = self.policy.controller.phase();
        if self.history.back().is_none_or(|&(last, _)| last != phase) {
            if self.history.len() == HISTORY_LENGTH {
                self.history.pop_front();
            }
            self.history.push_back((phase, now));
        }
    }

    fn mandate(&self) -> Mandate {
        let guards_calls_and_clocks = self.guards_calls_and_clocks();
        Mandate {
            method: self.suspend_method(),
            wakes_user_sleep: self.config.wake_user_sleep,
            enforces: self.enforcing(),
            wakes_for_steps: self.steps_matter(),
            wakes_for_clocks: guards_calls_and_clocks && (!self.is_android() || self.steps_matter()),
            guards_calls_and_clocks,
        }
    }

    /// Stores App Standby's state if that is due, or the agent is stopping.
    pub fn store(&mut self, is_last: bool, now: BootTime) {
        let standby = &mut self.policy.standby;
        if self.usage_file.is_due(standby, now) || (is_last && !standby.usage.is_empty()) {
            let name = |app: AppId| self.names.get(&app).cloned().unwrap_or(AppName::Uid(app.number));
            self.usage_file.save(standby, name, now);
        }
    }

    fn verdict(&self, app: AppId) -> Verdict {
        if self.is_managed(app) { self.restrictions().on(app) } else { Verdict::default() }
    }

    pub fn config(&self) -> &Config {
        &self.config
    }

    pub fn enforcing(&self) -> bool {
        self.guards_calls_and_clocks() && !self.has_too_many_apps()
    }

    /// An app can make too many cgroups, and that must not cost the user a call.
    pub fn guards_calls_and_clocks(&self) -> bool {
        self.config.mode == Mode::Enforce && self.lists.is_ok() && self.knows_android_lists()
    }

    /// An exemption or an alarm clock could be among those that do not fit.
    fn has_too_many_apps(&self) -> bool {
        self.verdicts_overflow || self.units.are_too_many
    }

    pub fn overflow_notice(&self) -> Option<String> {
        self.has_too_many_apps().then(|| {
            format!(
                "nothing is restricted, because dozed takes at most {MAX_APPS} apps with a rule and \
                 {MAX_CGROUPS} cgroups of apps; remove some"
            )
        })
    }

    /// Work in the foreground may need to roam or to be located, and a lit screen to pick a network.
    pub fn pauses_scans(&self) -> bool {
        let Policy { controller, in_call, .. } = &self.policy;
        let is_in_use = *in_call || self.policy.foreground_app().is_some() || controller.inputs().screen_on;
        // Without a scan, messages would be cut off until the next window.
        let is_wanted = self.policy.expects_messages() || controller.link_wait_ends().is_some();
        let must_reconnect = is_wanted && !self.sensed.network.on;
        let may_pause = controller.phase() == Phase::DeepIdle && !is_in_use && !must_reconnect;
        self.config.pause_scans && !self.is_android() && self.enforcing() && may_pause
    }

    /// What the enforcers should bring about.
    pub fn restrictions(&self) -> Restrictions {
        if self.enforcing() { self.policy.restrictions() } else { Restrictions::default() }
    }
}

fn load_lists(paths: &Paths) -> Result<Lists, String> {
    Lists::load(&paths.allowlist()).map_err(|cause| {
        let fix = "mend it, upgrade dozed or move it away, then send dozed SIGHUP";
        let notice =
            format!("nothing is restricted, because the stored allowlist is unknown: {cause:#}; {fix}");
        error!("{notice}");
        notice
    })
}
