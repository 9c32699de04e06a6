//! What the processes of a unit show it to be.

use std::collections::BTreeSet;
use std::path::PathBuf;

use dozed_policy::{BootTime, Role};
use dozed_sys::kernel::cgroups;
use dozed_sys::kernel::descriptors::PTS_MAJOR;
use dozed_sys::kernel::processes::{self, Process};

use crate::apps::roles;

/// Names are cut at 15 letters.
const SHELLS: [&str; 9] = ["sh", "ash", "bash", "dash", "fish", "ksh", "mksh", "tcsh", "zsh"];
const DISPLAY_DEVICES: [&str; 5] = ["/dev/dri/", "/dev/fb", "/dev/input/", "/dev/tty", "/dev/pts/"];

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct UnitProperties {
    /// Why it must never be restricted.
    pub role: Option<Role>,
    /// systemd would kill it for being frozen.
    pub has_watchdog: bool,
    /// The user could be working in it.
    pub may_have_window: bool,
    pub started: BootTime,
    /// The highest of its processes', since a launcher may still be root.
    pub uid: Option<u32>,
    /// The cgroups of the parents that its processes have outside it.
    pub parents: BTreeSet<PathBuf>,
}

/// What a unit's descriptors show.
#[derive(Default)]
struct OpenFiles {
    tunnel: bool,
    fuse: bool,
    service: Option<Role>,
    command: bool,
    display: bool,
}

impl OpenFiles {
    fn of(processes: &[Process]) -> Self {
        let (mut holds, ports) = (Self::default(), roles::DnsPorts::default());
        for process in processes {
            for (fd, link) in process.descriptors() {
                holds.tunnel |= link.starts_with("/dev/net/tun");
                holds.fuse = holds.fuse || (link == "/dev/fuse" && sees_fuse_mount(process));
                holds.service = holds.service.or_else(|| roles::by_descriptor(process, fd, &link, &ports));
                holds.command = holds.command || (link.ends_with("/ptmx") && runs_a_command(process, fd));
                holds.display |= DISPLAY_DEVICES.iter().any(|device| link.starts_with(device));
            }
        }
        holds
    }
}

impl UnitProperties {
    pub fn of(processes: &[Process], now: BootTime) -> Self {
        let holds = OpenFiles::of(processes);
        let (mut has_watchdog, mut has_display) = (false, holds.display);
        for process in processes {
            let environment = process.file("environ").unwrap_or_default();
            let has = |name: &str| {
                environment.split(|&byte| byte == 0).any(|entry| entry.starts_with(name.as_bytes()))
            };
            has_watchdog |= has("WATCHDOG_USEC=");
            has_display |= ["WAYLAND_DISPLAY=", "WAYLAND_SOCKET=", "DISPLAY="].into_iter().any(has);
        }
        let runs_a_tunnel = || holds.tunnel && roles::tunnel_holders(processes).next().is_some();
        let role = (processes.iter().any(roles::is_system).then_some(Role::System))
            .or_else(|| processes.iter().find_map(roles::by_parent))
            .or_else(|| runs_a_tunnel().then_some(Role::Tunnel))
            .or(holds.fuse.then_some(Role::FileServer))
            .or(holds.service)
            .or(holds.command.then_some(Role::Terminal));
        let own: BTreeSet<i32> = processes.iter().map(|process| process.pid).collect();
        let parents: BTreeSet<i32> = processes.iter().map(|process| process.parent).collect();
        Self {
            parents: parents.difference(&own).filter_map(|&pid| cgroups::of_process(pid)).collect(),
            role,
            has_watchdog,
            may_have_window: processes.is_empty() || has_display,
            started: processes.iter().filter_map(Process::started).min().unwrap_or(now),
            uid: processes.iter().map(|process| process.uid).max(),
        }
    }
}

/// The kernel does not say which mount a descriptor serves.
fn sees_fuse_mount(process: &Process) -> bool {
    let mounts = process.file("mountinfo").unwrap_or_default();
    String::from_utf8_lossy(&mounts)
        .lines()
        .any(|mount| mount.contains(" - fuse") && mount.contains("user_id="))
}

/// Whether more than a waiting shell is on the terminal. It may be in another unit.
fn runs_a_command(terminal: &Process, fd: i32) -> bool {
    let info = terminal.descriptor_info(fd).unwrap_or_default();
    let Some(index) = processes::field(&info, "tty-index").and_then(|index| index.parse().ok()) else {
        return true;
    };
    let device = rustix::fs::makedev(PTS_MAJOR, index);
    let on_it: Vec<Process> =
        processes::all().into_iter().filter(|process| process.terminal() == Some(device)).collect();
    on_it.len() > 1 || on_it.iter().any(|process| !SHELLS.contains(&process.name.as_str()))
}
