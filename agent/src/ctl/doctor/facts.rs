//! Looks at the agent and the system, and changes neither.

use std::collections::BTreeSet;
use std::path::Path;
use std::time::Duration;

use dozed_policy::{AppId, AppRule, ExemptionKind, SuspendMethod};
use dozed_sys::bus::sensor_proxy_has_accelerometer;
use dozed_sys::kernel::{clock, processes, sysfs};
use dozed_sys::logind::{self, Logind};
use serde_json::json;

use super::android::AndroidFacts;
use super::hardware::Hardware;
use super::{block_on, modem_manager, network_manager};
use crate::accounts::Accounts;
use crate::apps::android::Allowlists;
use crate::apps::clocks::{GNOME_CLOCKS, Waking};
use crate::apps::units::{Search, Units};
use crate::apps::{clocks, roles};
use crate::config::{self, Choice, Config, Mode, Problems};
use crate::control::{self, server::Peer};
use crate::ctl::sleep_hooks;
use crate::enforce::mechanisms;
use crate::features;
use crate::model::Model;
use crate::paths::Paths;
use crate::platform::Platform;
use crate::protocol::client::{NotRunning, Transport};
use crate::protocol::{
    AndroidStatus, DesktopStatus, Exemption, Mechanism, Request, Response, Settings, Status,
};
use crate::sense::cron::CronDaemons;
use crate::sense::input_report::{InputReport, Row};
use crate::sense::watchdog::Watchdog;
use crate::sense::{SYSFS, power_managers, screen};

const LOGIND_TIMEOUT: Duration = Duration::from_secs(30);
const SENSOR_PROXY_TIMEOUT: Duration = Duration::from_secs(5);

#[derive(Default)]
pub struct Facts {
    pub is_root: bool,
    pub platform: Platform,
    pub agent: Agent,
    /// Why the configuration files are refused.
    pub refusal: Option<Problems>,
    /// The files hold other settings than the running agent.
    pub needs_reload: bool,
    pub rules: Rules,
    /// Empty if there is neither an agent to ask nor the right to probe.
    pub mechanisms: Vec<Mechanism>,
    pub inputs: Vec<Row>,
    pub sensor_proxy_has_accelerometer: bool,
    pub hardware: Hardware,
    pub watchdog: Option<Watchdog>,
    /// `None` if no cron runs that has a job.
    pub cron_jobs_in_a_day: Option<usize>,
    /// By name.
    pub sleep_hooks: Vec<String>,
    pub has_display: bool,
    pub logind: Option<logind::State>,
    pub rival: Option<String>,
    pub network_manager_drops_wifi: bool,
    pub modem_manager_drops_modems: bool,
    pub programs: Vec<Program>,
    /// It cannot wake the device by itself, and need not be running while it has an alarm set.
    pub has_gnome_clocks: bool,
    pub android: Option<AndroidFacts>,
}

#[derive(Default)]
pub enum Agent {
    #[default]
    Running,
    Absent,
    /// With the error.
    Unreachable(String),
}

/// What the running agent goes by, or else what one would that started now.
#[derive(Default)]
pub struct Rules {
    pub settings: Settings,
    pub exemptions: Vec<Exemption>,
    pub notices: Vec<String>,
    pub desktop: Option<DesktopStatus>,
    pub runs_sleep_hooks: bool,
    pub android: Option<AndroidStatus>,
}

pub struct Program {
    pub name: String,
    /// The number of its app, and the name of one that is not a UID.
    pub uid: u32,
    pub app: Option<String>,
    /// Only for a clock's.
    pub waking: Waking,
}

impl Facts {
    pub fn gather(transport: &mut dyn Transport, paths: &Paths) -> anyhow::Result<Self> {
        let is_root = rustix::process::geteuid().is_root();
        let (agent, rules, mechanisms) = match ask(transport) {
            Ok((rules, mechanisms)) => (Agent::Running, rules, mechanisms),
            Err(error) => (
                if error.is::<NotRunning>() {
                    Agent::Absent
                } else {
                    Agent::Unreachable(format!("{error:#}"))
                },
                rules_in_files(paths).unwrap_or_default(),
                if is_root { mechanisms::probe(&paths.platform) } else { Vec::new() },
            ),
        };
        let files = Config::load(paths);
        let config = files.clone().unwrap_or_default();
        let logind = block_on(async { logind_state(&mut Logind::start()).await })?;
        let hints = logind.as_ref().and_then(|logind| logind.hints);
        let (sysfs, processes) = (Path::new(SYSFS), processes::all());
        let named = rules.exemptions.iter().filter_map(|entry| entry.app.parse().ok()).collect();
        let search = Search {
            root: Path::new("/sys/fs/cgroup"),
            named: &named,
            listed: &named,
            installed: &Default::default(),
            services_of: None,
            known: &Units::default(),
        };
        let units = Units::scan(&search).unwrap_or_default();
        let rule_of = |app| rules.rule_of(app, &paths.platform);
        // An app can give itself any name.
        let system = || processes.iter().filter(|process| !rule_of(units.owner(process)).managed);
        let program = |process: &processes::Process| {
            let clock = clocks::app_of(process, &units, &rule_of);
            let app = clock.unwrap_or(units.owner(process));
            Program {
                name: process.name.clone(),
                uid: app.number,
                app: units.unit_of(process).filter(|unit| unit.app == app).map(|unit| unit.name.to_string()),
                waking: clock.map(|_| Waking::of(process, &processes)).unwrap_or_default(),
            }
        };
        Ok(Self {
            is_root,
            platform: paths.platform,
            agent,
            needs_reload: files.as_ref().is_ok_and(|config| config::listing(config) != rules.settings),
            refusal: files.err(),
            mechanisms,
            inputs: read_inputs(&config, paths),
            sensor_proxy_has_accelerometer: features::DESKTOP && block_on(ask_sensor_proxy())?,
            hardware: Hardware::read(sysfs),
            watchdog: Watchdog::find(sysfs, &processes),
            cron_jobs_in_a_day: CronDaemons::find(&processes, &Accounts::load(paths), &rule_of)
                .map(|cron| jobs_in_a_day(&cron)),
            sleep_hooks: sleep_hooks::find(paths).iter().map(|hook| sysfs::name(hook)).collect(),
            has_display: screen::read(sysfs, &config.inputs.screen, hints).has_display,
            rival: power_managers::rival(sysfs, system()),
            logind,
            network_manager_drops_wifi: system().any(|process| process.name == network_manager::PROCESS)
                && !network_manager::has_wake_on_wlan(Path::new("/")),
            modem_manager_drops_modems: system().any(modem_manager::drops_modems),
            has_gnome_clocks: paths.has_launcher(GNOME_CLOCKS),
            android: (features::ANDROID && paths.platform.has_android_services)
                .then(|| AndroidFacts::gather(&paths.android_shell())),
            programs: processes.iter().map(program).collect(),
            rules,
        })
    }

    pub fn is_running(&self, app: u32) -> bool {
        self.programs.iter().any(|program| program.uid == app)
    }

    /// An app by its number.
    pub fn name(&self, uid: u32) -> String {
        let named =
            self.programs.iter().find(|program| program.uid == uid).and_then(|program| program.app.clone());
        let listed =
            || self.rules.exemptions.iter().find(|entry| entry.uid == uid).map(|entry| entry.app.clone());
        let app = AppId { number: uid };
        if app.is_uid() { app.to_string() } else { named.or_else(listed).unwrap_or_default() }
    }

    /// Whether a complaint comes only of `doctor` not being root, as the agent is.
    pub fn was_not_allowed(&self, complaint: &str) -> bool {
        !self.is_root && complaint.contains(&std::io::Error::from_raw_os_error(libc::EACCES).to_string())
    }
}

impl Rules {
    pub fn choice<T: Choice + Default>(&self, key: &str) -> T {
        let named =
            T::NAMES.iter().find(|(name, _)| self.settings.get(key).is_some_and(|value| value == name));
        named.map(|&(_, choice)| choice).unwrap_or_default()
    }

    pub fn suspend_method(&self) -> SuspendMethod {
        self.choice("suspend.method")
    }

    pub fn enforces(&self) -> bool {
        self.choice::<Mode>("mode") == Mode::Enforce
    }

    pub fn takes_over(&self) -> bool {
        self.is_on("suspend.take_over")
    }

    pub fn is_on(&self, key: &str) -> bool {
        self.settings.get(key).is_some_and(|value| value == true)
    }

    pub fn max_sleep(&self) -> Option<Duration> {
        config::parse_duration(self.settings.get("suspend.max_sleep")?.as_str()?).ok()
    }

    /// The power manager that the session helper can hold off.
    pub fn held_power_manager(&self) -> Option<&str> {
        self.desktop.as_ref()?.power_manager.as_deref()
    }

    pub fn follows_clock(&self, app: &str) -> bool {
        self.desktop
            .iter()
            .flat_map(|desktop| &desktop.clocks)
            .any(|clock| clock.trim_start_matches("app:") == app.trim_start_matches("app:"))
    }

    /// What the policy makes of the app's exemptions.
    pub fn rule_of(&self, app: AppId, platform: &Platform) -> AppRule {
        let own = self.exemptions.iter().filter(|entry| entry.uid == app.number);
        let kinds = own.filter_map(|entry| ExemptionKind::NAMES.iter().find(|(name, _)| *name == entry.kind));
        kinds.fold(AppRule::by_default(app, platform.scope.app_uids), |rule, &(_, kind)| rule.with(kind))
    }

    pub fn uids_with(&self, kind: ExemptionKind) -> BTreeSet<u32> {
        self.exemptions.iter().filter(|entry| entry.kind == kind.name()).map(|entry| entry.uid).collect()
    }
}

fn jobs_in_a_day(cron: &CronDaemons) -> usize {
    let now = clock::AlarmClock::Realtime.now().as_secs().cast_signed();
    let jobs = std::iter::successors(cron.next_job_after(now), |&job| cron.next_job_after(job));
    jobs.take_while(|&job| job <= now + 24 * 3600).count()
}

fn read_inputs(config: &Config, paths: &Paths) -> Vec<Row> {
    let had_runtime = paths.runtime().exists();
    let mut rows = InputReport::live(config).rows();
    // Android senses motion itself.
    rows.retain(|row| row.name != "Motion" || paths.platform.agent_manages_power());
    // They were made to record a sensor's changed settings, and go only if they are empty again.
    if !had_runtime {
        let _ =
            std::fs::remove_dir(paths.sensor_settings()).and_then(|()| std::fs::remove_dir(paths.runtime()));
    }
    rows
}

async fn ask_sensor_proxy() -> bool {
    matches!(tokio::time::timeout(SENSOR_PROXY_TIMEOUT, sensor_proxy_has_accelerometer()).await, Ok(Ok(true)))
}

fn ask(agent: &mut dyn Transport) -> anyhow::Result<(Rules, Vec<Mechanism>)> {
    let Status { notices, enforcement, desktop, runs_sleep_hooks, android, .. } =
        agent.ask(Request::Status)?;
    let rules = Rules {
        settings: agent.ask(Request::Settings)?,
        exemptions: agent.ask(Request::Exemptions)?,
        notices,
        desktop,
        runs_sleep_hooks,
        android,
    };
    Ok((rules, enforcement.mechanisms))
}

fn rules_in_files(paths: &Paths) -> anyhow::Result<Rules> {
    let mut model = Model::load(paths.clone(), clock::now())?;
    model.set_roles(roles::scan());
    if paths.platform.has_android_services {
        model.set_android_lists(Allowlists::read(paths));
    }
    Ok(ask(&mut StandIn(model))?.0)
}

/// Answers as an agent would.
struct StandIn(Model);

impl Transport for StandIn {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String> {
        let reader = Peer {
            uid: u32::MAX,
            groups: Vec::new(),
            pid: 0,
            connected: Default::default(),
            app: AppId { number: 0 },
            serial: 0,
            relay: None,
        };
        let (request, (mut connections, facts)) = (Request::decode(request.as_bytes())?, Default::default());
        let outcome = control::handle(&mut self.0, &mut connections, &facts, &reader, request, clock::now());
        Ok(json!(Response::from(outcome)).to_string())
    }
}

/// The first thing that a new client hears. `None` if there is no logind.
pub async fn logind_state(logind: &mut Logind) -> Option<logind::State> {
    match tokio::time::timeout(LOGIND_TIMEOUT, logind.next()).await {
        Ok(logind::Event::State(state)) => state,
        // A logind that is slow to answer is still there.
        _ => Some(logind::State::default()),
    }
}

#[cfg(test)]
impl Facts {
    /// A device that can sleep, with a display and these devices.
    pub fn of_tree(devices: &[&str]) -> Self {
        let tree = dozed_sys::kernel::sysfs::tree(&[&["../power state=freeze~mem"], devices].concat());
        let inputs = InputReport::of_tree(tree.path(), &Config::default()).rows();
        let (hardware, watchdog) = (Hardware::read(tree.path()), Watchdog::find(tree.path(), &[]));
        Self { inputs, hardware, watchdog, has_display: true, ..Self::default() }
    }

    pub fn with_setting(mut self, key: &str, value: &str) -> Self {
        self.rules.settings.insert(key.into(), value.into());
        self
    }

    pub fn with_exemption(mut self, uid: u32, kind: &str) -> Self {
        let (app, kind) = (format!("uid:{uid}"), kind.into());
        self.rules.exemptions.push(Exemption { app, uid, kind, source: String::new(), ends_in_ms: None });
        self
    }

    pub fn with_program(mut self, name: &str, uid: u32, can_wake: bool) -> Self {
        let waking = Waking { is_well_known: clocks::WellKnown::named(name).is_some(), can_wake };
        self.programs.push(Program { name: name.into(), uid, app: None, waking });
        self
    }
}
