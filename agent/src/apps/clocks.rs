//! The alarm clocks that ship exempt, and how each gets the device woken.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Read;

use caps::Capability::CAP_WAKE_ALARM;
use dozed_policy::{AlarmClass, AppId, AppRule};
use dozed_sys::kernel::processes::Process;

use super::units::Units;
use crate::accounts::{AppName, number_of};

pub const GNOME_CLOCKS: &str = "org.gnome.clocks";
/// The kernel cuts a process's name to this many bytes.
const NAME_LENGTH: usize = 15;
/// Several times the size of any of these programs.
const LARGEST_PROGRAM: u64 = 8 << 20;

pub struct WellKnown {
    program: &'static str,
    /// As in `config/shipped.toml`.
    id: &'static str,
    waker: Waker,
}

enum Waker {
    Itself,
    /// It depends on the build, and as released it has only ordinary timers.
    GmobileOrWaked,
    PowerDevil,
    Systemd,
}

const WELL_KNOWN: [WellKnown; 7] = [
    WellKnown { program: "gnome-clocks", id: GNOME_CLOCKS, waker: Waker::GmobileOrWaked },
    WellKnown { program: "kclock", id: "org.kde.kclock", waker: Waker::PowerDevil },
    WellKnown { program: "kclockd", id: "org.kde.kclock", waker: Waker::PowerDevil },
    WellKnown { program: "birdie", id: "com.github.dejvino.birdie", waker: Waker::Systemd },
    WellKnown { program: "kalarm", id: "org.kde.kalarm", waker: Waker::Itself },
    WellKnown { program: "alarm-clock-applet", id: "alarm-clock-applet", waker: Waker::Itself },
    WellKnown { program: "lomiri-clock-app", id: "lomiri-clock-app", waker: Waker::Itself },
];

impl WellKnown {
    pub fn named(process_name: &str) -> Option<&'static Self> {
        let is_it = |clock: &&Self| clock.program.get(..NAME_LENGTH).unwrap_or(clock.program) == process_name;
        WELL_KNOWN.iter().find(is_it)
    }

    fn of(process: &Process) -> Option<&'static Self> {
        if !process.name.starts_with("python") {
            return Self::named(&process.name);
        }
        let command = fs::read_to_string(process.path("cmdline")).ok()?;
        Self::named(command.split('\0').nth(1)?.rsplit('/').next()?)
    }

    fn app(&self) -> Option<AppId> {
        number_of(&AppName::App(self.id.into()))
    }
}

/// The `clock` app that a process belongs to. One that the session bus has started may be in no app's unit,
/// and then goes by its name. A managed app's name counts for nothing, since it can give itself any.
pub fn app_of(process: &Process, units: &Units, rule_of: &dyn Fn(AppId) -> AppRule) -> Option<AppId> {
    let (owner, is_clock) = (units.owner(process), |&app: &AppId| rule_of(app).alarms == AlarmClass::Clock);
    let by_name = || WellKnown::of(process).filter(|_| !rule_of(owner).managed)?.app().filter(is_clock);
    Some(owner).filter(is_clock).or_else(by_name)
}

/// The first `clock` app that runs, and for which nothing would wake the device.
pub fn that_cannot_wake(all: &[Process], units: &Units, rule_of: &dyn Fn(AppId) -> AppRule) -> Option<AppId> {
    let mut running: BTreeMap<AppId, Vec<Waking>> = BTreeMap::new();
    for (app, process) in all.iter().filter_map(|process| Some((app_of(process, units, rule_of)?, process))) {
        running.entry(app).or_default().push(Waking::of(process, all));
    }
    running.into_iter().find_map(|(app, processes)| cannot_wake(processes).then_some(app))
}

/// What one process says of its clock. The greatest counts, so a wrapper cannot vouch for a well-known clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Waking {
    pub is_well_known: bool,
    pub can_wake: bool,
}

impl Waking {
    pub fn of(process: &Process, all: &[Process]) -> Self {
        Self { is_well_known: WellKnown::of(process).is_some(), can_wake: can_wake(process, all) }
    }
}

/// Whether a clock runs as these processes, and nothing would wake the device for it.
pub fn cannot_wake(processes: impl IntoIterator<Item = Waking>) -> bool {
    processes.into_iter().max().is_some_and(|waking| !waking.can_wake)
}

/// Whether a clock's process can have the device woken, by itself or by a helper among `all`.
fn can_wake(process: &Process, all: &[Process]) -> bool {
    // This alone proves little, since a session may hand the capability to all of its programs.
    let may_set_alarms = process.has(CAP_WAKE_ALARM);
    let running = |name: &'static str| all.iter().filter(move |helper| helper.name == name);
    match WellKnown::of(process).map_or(&Waker::Itself, |clock| &clock.waker) {
        Waker::Itself => may_set_alarms,
        Waker::GmobileOrWaked => {
            (may_set_alarms && mentions(process, "gm_wakeup_timeout_add"))
                || (running("waked").any(|waked| waked.uid == 0)
                    && mentions(process, "/de/seath/Waked/Alarm"))
        }
        Waker::PowerDevil => running("org_kde_powerde").any(|helper| helper.has(CAP_WAKE_ALARM)),
        Waker::Systemd => running("systemd").any(|manager| manager.pid == 1),
    }
}

/// Whether the process's program has `text` in it.
fn mentions(process: &Process, text: &str) -> bool {
    let mut program = Vec::new();
    let file = File::open(process.path("exe"));
    file.and_then(|file| file.take(LARGEST_PROGRAM).read_to_end(&mut program)).is_ok()
        && String::from_utf8_lossy(&program).contains(text)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::paths::Paths;

    #[test]
    fn the_well_known_clocks_are_the_shipped_ones() {
        const AUTOSTARTS: [&str; 3] = ["gnome-clocks", "org.kde.kclockd-autostart", "kalarm.autostart"];
        let empty = tempfile::tempdir().unwrap();
        let shipped = Config::load(&Paths::under(empty.path())).unwrap().shipped;
        let clocks = shipped.iter().filter(|entry| entry.keys.alarms == Some(AlarmClass::Clock));
        let ids: std::collections::BTreeSet<String> =
            clocks.map(|entry| entry.name.to_string().replace("app:", "")).collect();
        assert_eq!(
            ids,
            WELL_KNOWN.iter().map(|clock| clock.id).chain(AUTOSTARTS).map(String::from).collect()
        );
    }

    #[test]
    fn a_long_name_is_known_as_the_kernel_cuts_it() {
        assert_eq!(WellKnown::named("alarm-clock-app").map(|clock| clock.id), Some("alarm-clock-applet"));
        assert!(WellKnown::named("alarm").is_none());
    }
}
