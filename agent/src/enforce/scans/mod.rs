//! Pauses background scans by changing settings of wpa_supplicant, NetworkManager, iwd and ModemManager,
//! and shortens the scan after a sleep.

mod control_socket;
mod iwd;
mod journal;
mod network_manager;
mod partial;
mod receiver;
mod rounds;
mod setting;
mod supplicant_bus;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, anyhow};
use dozed_policy::{PartialScan, PausedScans};
use dozed_sys::bus::Worker;
use dozed_sys::kernel::sysfs;
use tokio::sync::watch;

use crate::features;
use crate::protocol::Mechanism;
use crate::protocol::jobs::PAUSE_SCANS;

/// A daemon that hangs must not hold up a stop or a repair.
const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Scans {
    journal: PathBuf,
    pause: watch::Sender<PausedScans>,
    partial_scan: watch::Sender<PartialScan>,
    tasks: Vec<Worker<()>>,
}

impl Scans {
    pub fn start(journal: PathBuf) -> Self {
        let (pause, wanted) = watch::channel(PausedScans::default());
        let (partial_scan, step) = watch::channel(PartialScan::default());
        let tasks = vec![
            Worker::spawn(|_| rounds::run(journal::open(journal.clone()), wanted)),
            Worker::spawn(|_| partial::run(step)),
        ];
        Self { journal, pause, partial_scan, tasks }
    }

    /// Returns at once.
    pub fn apply(&self, pause: PausedScans, partial_scan: PartialScan) {
        self.partial_scan.send_if_modified(|step| std::mem::replace(step, partial_scan) != partial_scan);
        self.pause.send_if_modified(|paused| std::mem::replace(paused, pause) != pause);
    }

    /// Says whether every setting is back.
    pub fn stop(&mut self) -> bool {
        self.tasks.clear();
        repair(&self.journal).is_ok()
    }
}

/// Puts back what the journal holds, and says how many settings that was. It blocks.
pub fn repair(journal: &Path) -> Result<usize> {
    let mut journal = journal::open(journal.to_owned());
    let changes = journal.changes().len();
    if changes == 0 {
        return Ok(0);
    }
    let undo = || -> Result<()> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let resume = rounds::resume(&mut journal, PausedScans::default());
        runtime.block_on(async { tokio::time::timeout(TIMEOUT, resume).await? })
    };
    // The caller may be inside an event loop already.
    let outcome = std::thread::scope(|scope| {
        std::thread::Builder::new().spawn_scoped(scope, undo)?.join().unwrap_or(Err(anyhow!("a panic")))
    });
    let advice = "restart that daemon, and run `dozectl release` again";
    outcome.map(|()| changes).map_err(|cause| anyhow!("scans are still paused: {cause:#}; {advice}"))
}

/// `None` on a device without Wi-Fi.
pub fn mechanism() -> Option<Mechanism> {
    const PROBLEM: &str = "no wpa_supplicant can be reached, and iwd does not run; run wpa_supplicant with \
                           `-u` or `ctrl_interface=/run/wpa_supplicant`";
    const WITHOUT_DBUS: &str =
        "this build has no D-Bus; run wpa_supplicant with `ctrl_interface=/run/wpa_supplicant`";
    has_wifi().then(|| {
        let supplicant =
            (!control_socket::all().is_empty()).then_some("wpa_supplicant's control socket").or_else(|| {
                (features::DBUS && supplicant_bus::is_offered()).then_some("wpa_supplicant's D-Bus interface")
            });
        // A wpa_supplicant with no interface often runs beside it.
        let iwd = running("iwd")
            .next()
            .filter(|_| features::DBUS)
            .map(|_| "iwd's D-Bus interface, for a station with no connection");
        let using = supplicant
            .into_iter()
            .chain(iwd)
            .map(String::from)
            .reduce(|one, other| format!("{one} and {other}"));
        let problem = using.is_none().then(|| if features::DBUS { PROBLEM } else { WITHOUT_DBUS }.into());
        Mechanism { job: PAUSE_SCANS.into(), using, problem }
    })
}

fn running(name: &str) -> impl Iterator<Item = procfs::process::Process> {
    let processes = procfs::process::all_processes().into_iter().flatten().flatten();
    processes.filter(move |process| process.stat().is_ok_and(|stat| stat.comm == name))
}

fn has_wifi() -> bool {
    sysfs::list(Path::new("/sys/class/ieee80211")).is_ok_and(|radios| !radios.is_empty())
}
