//! The stand-in's system_server: what it keeps, and how time and its controls act on packages.

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use super::doze::Machine;
use super::packages::{self, Package};
use crate::rig::{millis, minutes, now, seconds};

/// What survives a reboot.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Stored {
    pub allowlist: BTreeSet<String>,
    pub removed_from_image: BTreeSet<String>,
    /// `RUN_ANY_IN_BACKGROUND` by package and user, where it is not `allow`.
    pub ops: BTreeMap<(String, u32), String>,
    /// By `NAMESPACE/KEY`.
    pub config: BTreeMap<String, String>,
    pub constants: Option<String>,
}

/// What is cleared when system_server starts.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Volatile {
    pub except_idle: BTreeSet<String>,
    pub is_chain_on: bool,
    pub denied: BTreeSet<u32>,
}

pub struct Platform {
    pub sdk: u32,
    pub now: Duration,
    pub stored: Stored,
    /// Android writes what has changed some seconds later.
    pub on_disk: Stored,
    write_due: Option<Duration>,
    pub volatile: Volatile,
    pub deep: Machine,
    pub light: Machine,
    pub is_forced: bool,
    pub is_interactive: bool,
    pub in_call: bool,
    pub moves: bool,
    pub packages: Vec<Package>,
    /// When each alarm woke the device, with its app id.
    pub wakeups: Vec<(Duration, u32)>,

    pub ships_without_doze: bool,
    pub is_down: bool,
    pub has_booted: bool,
    pub logs: bool,
    pub has_binary_files: bool,
    /// The services whose dumps a vendor has changed beyond recognition.
    pub garbled: BTreeSet<&'static str>,
    /// The packages whose UID has a mode of its own, which overrides theirs.
    pub uid_modes: BTreeSet<String>,

    pub commands: Vec<String>,
    /// These are killed as the change with this number has been made, and before it is answered.
    pub kill_at_change: Option<(usize, Vec<i32>)>,
    pub changes: usize,
    /// The mail app starts to play at the first command that has these words.
    pub plays_at_command: Option<&'static str>,
    pub readers: Vec<UnixStream>,

    /// Whether it suspends the device when nothing holds it awake.
    pub suspends: bool,
    /// A case wants the device awake from then on.
    pub visit: Option<Duration>,
    pub awake_until: Duration,
    pub resumes: u64,
    /// Those for which none of its own alarms was due.
    pub foreign_resumes: u64,
}

impl Platform {
    pub fn new(sdk: u32) -> Self {
        Self {
            sdk,
            now: now(),
            stored: Stored::default(),
            on_disk: Stored::default(),
            write_due: None,
            volatile: Volatile::default(),
            deep: Machine::new(true),
            light: Machine::new(true),
            is_forced: false,
            is_interactive: true,
            in_call: false,
            moves: false,
            packages: packages::installed(),
            wakeups: Vec::new(),
            ships_without_doze: false,
            is_down: false,
            has_booted: true,
            logs: true,
            has_binary_files: false,
            garbled: BTreeSet::new(),
            uid_modes: BTreeSet::new(),
            commands: Vec::new(),
            kill_at_change: None,
            changes: 0,
            plays_at_command: None,
            readers: Vec::new(),
            suspends: false,
            visit: None,
            awake_until: Duration::ZERO,
            resumes: 0,
            foreign_resumes: 0,
        }
    }

    /// Every setting that a root shell can change.
    pub fn settings(&self) -> (Stored, Volatile, [bool; 3]) {
        (
            self.stored.clone(),
            self.volatile.clone(),
            [self.deep.is_enabled, self.light.is_enabled, self.is_forced],
        )
    }

    pub fn stop_system_server(&mut self) {
        (self.is_down, self.has_booted, self.stored) = (true, false, self.on_disk.clone());
        self.write_lists();
    }

    pub fn start_system_server(&mut self) {
        (self.volatile, self.is_forced, self.is_down) = (Volatile::default(), false, false);
        (self.deep, self.light) =
            (Machine::new(!self.ships_without_doze), Machine::new(!self.ships_without_doze));
        self.log("boot_progress_ams_ready", &self.now.as_millis().to_string());
        self.restart_doze();
    }

    pub fn set_interactive(&mut self, on: bool) {
        self.is_interactive = on;
        self.log("power_screen_state", &format!("[{},0,0,0,0]", u8::from(on)));
        if !self.is_forced {
            self.restart_doze();
        }
    }

    pub fn log(&mut self, tag: &str, value: &str) {
        let line =
            format!("{:14.3}   900   931 I {tag}: {value}\n", 1_767_225_600.0 + self.now.as_secs_f64());
        if self.logs {
            self.readers.retain_mut(|reader| reader.write_all(line.as_bytes()).is_ok());
        }
        self.awake_until = self.now + millis(300);
    }

    pub fn find(&self, name: &str) -> Option<&Package> {
        self.packages.iter().find(|package| package.name == name)
    }

    pub fn package(&mut self, name: &str) -> &mut Package {
        self.packages.iter_mut().find(|package| package.name == name).expect("it is installed")
    }

    pub fn is_allowlisted(&self, package: &Package) -> bool {
        let is_in_image = package.is_in_image && !self.stored.removed_from_image.contains(&package.name);
        is_in_image || self.stored.allowlist.contains(&package.name)
    }

    pub fn is_restricted(&self, package: &Package) -> bool {
        self.stored.ops.contains_key(&(package.name.clone(), 0)) && !self.uid_modes.contains(&package.name)
    }

    /// Taking a package off the image's list leaves it on the except-idle one.
    fn parks_alarms_of(&self, package: &Package) -> bool {
        let flag = self.stored.config.get("activity_manager/bg_auto_restricted_bucket_on_bg_restricted");
        let is_listed = package.is_in_image
            || self.stored.allowlist.contains(&package.name)
            || self.volatile.except_idle.contains(&package.name);
        self.is_restricted(package)
            && !package.is_active
            && !is_listed
            && flag.is_none_or(|flag| flag != "true")
    }

    fn dozes(&self, package: &Package) -> bool {
        self.phase().ends_with("idle") && !self.is_allowlisted(package) && !package.is_important()
    }

    /// Whether Android's own firewall lets it out. Chain 3 heeds neither the foreground nor a grant.
    pub fn has_network(&self, name: &str) -> bool {
        let is_denied =
            |package: &Package| self.volatile.is_chain_on && self.volatile.denied.contains(&package.id);
        self.find(name).is_some_and(|package| !is_denied(package) && !self.dozes(package))
    }

    pub fn holds_wakelock(&self, package: &Package) -> bool {
        package.has_service && !(self.phase() == "deep-idle" && self.dozes(package))
    }

    /// Setting the op takes a foreground service away at once.
    pub fn restrict(&mut self, name: &str) {
        let package = self.package(name);
        if std::mem::take(&mut package.has_foreground_service) {
            package.plays = false;
            package.lost.push("its foreground service");
        }
    }

    /// The next moment at which something is due, and the next that is worth waking the device for.
    pub fn deadlines(&self) -> (Option<Duration>, Option<Duration>) {
        let alarms = self.packages.iter().flat_map(|package| [package.next_alarm, package.alarm_clock]);
        let wake = alarms
            .chain([self.deep.due, self.light.due, self.visit])
            .flatten()
            .filter(|&due| due > self.now)
            .min();
        let others = self
            .packages
            .iter()
            .flat_map(|it| [it.next_job, it.grant_ends, it.turns_idle, it.starts_ringing]);
        (others.chain([wake, Some(self.awake_until)]).flatten().filter(|&due| due > self.now).min(), wake)
    }

    pub fn may_suspend(&self) -> bool {
        let is_busy = |it: &Package| {
            self.holds_wakelock(it) || it.has_foreground_service || it.starts_ringing.is_some()
        };
        self.suspends
            && !self.is_interactive
            && !self.phase().ends_with("maint")
            && self.visit.is_none_or(|from| from > self.now)
            && self.awake_until <= self.now
            && !self.packages.iter().any(is_busy)
    }

    /// Call this before and after each change.
    pub fn advance(&mut self) {
        let passed = now() - std::mem::replace(&mut self.now, now()).min(now());
        for place in 0..self.packages.len() {
            if self.holds_wakelock(&self.packages[place]) && !self.is_interactive {
                self.packages[place].wakelock_time += passed;
            }
        }
        if self.write_due.take_if(|due| *due <= self.now).is_some() {
            self.on_disk = self.stored.clone();
        } else if self.stored != self.on_disk {
            self.write_due.get_or_insert(self.now + seconds(10));
        }
        if self.deep.due.is_some_and(|due| due <= self.now) {
            self.step_deep();
        }
        if self.light.due.is_some_and(|due| due <= self.now) {
            self.step_light();
        }
        for place in 0..self.packages.len() {
            let mut package = self.packages[place].clone();
            self.follow_importance(&mut package);
            self.deliver_alarms(&mut package);
            self.run_jobs_and_services(&mut package);
            self.follow_importance(&mut package);
            self.packages[place] = package;
        }
    }

    fn follow_importance(&mut self, package: &mut Package) {
        package.grant_ends.take_if(|end| *end <= self.now);
        if package.is_important() {
            package.turns_idle = None;
            if !std::mem::replace(&mut package.is_active, true) {
                self.log("am_uid_active", &package.id.to_string());
            }
        } else if package.is_active && *package.turns_idle.get_or_insert(self.now + minutes(1)) <= self.now {
            (package.is_active, package.turns_idle) = (false, None);
            self.log("am_uid_idle", &package.id.to_string());
        }
    }

    /// An alarm that is parked has still woken the device, and a repeating one is not set again.
    fn deliver_alarms(&mut self, package: &mut Package) {
        let now = self.now;
        if package.next_alarm.take_if(|due| *due <= now).is_some() {
            package.has_parked_alarm = true;
            self.wakeups.push((now, package.id));
        }
        if package.has_parked_alarm && !self.parks_alarms_of(package) {
            package.alarms += u64::from(!self.is_interactive);
            (package.has_parked_alarm, package.has_service) = (false, package.leaks);
            package.next_alarm = package.alarm_every.map(|period| now + period);
            package.grant(now + seconds(10));
            self.awake_until = now + millis(300);
        }
        if package.alarm_clock.take_if(|due| *due <= now).is_some() {
            package.grant(now + seconds(10));
            self.ring(package, self.sdk >= 34, "an alarm clock");
        }
    }

    fn run_jobs_and_services(&mut self, package: &mut Package) {
        let now = self.now;
        if package.starts_ringing.take_if(|due| *due <= now).is_some() {
            self.ring(package, false, "a call");
        }
        let waits = self.parks_alarms_of(package)
            || (self.phase().ends_with("idle") && !self.is_allowlisted(package));
        if !waits && package.next_job.is_some_and(|due| due <= now) {
            (package.jobs, package.next_job) =
                (package.jobs + 1, package.job_every.map(|period| now + period));
        }
        package.has_service &= package.is_active || !self.is_restricted(package);
    }

    fn ring(&self, package: &mut Package, may_though_restricted: bool, what: &'static str) {
        if self.is_restricted(package) && !may_though_restricted {
            return package.lost.push(what);
        }
        package.has_foreground_service = true;
        package.rang.push(self.now);
    }
}
