//! What the processes of a unit show it to be.

use std::cell::LazyCell;
use std::fs;

use dozed_policy::{BootTime, Role};
use dozed_sys::kernel::processes::{self, Process};

use crate::apps::roles;

/// Names are cut at 15 letters.
const SHELLS: [&str; 9] = ["sh", "ash", "bash", "dash", "fish", "ksh", "mksh", "tcsh", "zsh"];
const DISPLAY_DEVICES: [&str; 5] = ["/dev/dri/", "/dev/fb", "/dev/input/", "/dev/tty", "/dev/pts/"];
const FIRST_PTS_MAJOR: u32 = 136;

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
}

/// What a unit's descriptors show.
#[derive(Default)]
struct OpenFiles {
    tunnel: bool,
    fuse: bool,
    dns: bool,
    command: bool,
    display: bool,
}

impl OpenFiles {
    fn of(processes: &[Process]) -> Self {
        let dns = LazyCell::new(|| {
            roles::dns_sockets().map(|socket| format!("socket:[{}]", socket.inode)).collect::<Vec<_>>()
        });
        let mut holds = Self::default();
        for process in processes {
            for (fd, link) in process.descriptors() {
                holds.tunnel |= link.starts_with("/dev/net/tun");
                holds.fuse = holds.fuse || (link == "/dev/fuse" && sees_fuse_mount(process));
                holds.dns |= link.starts_with("socket:") && dns.contains(&link);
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
            let environment = fs::read(format!("/proc/{}/environ", process.pid)).unwrap_or_default();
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
            .or(holds.dns.then_some(Role::Resolver))
            .or(holds.command.then_some(Role::Terminal));
        Self {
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
    let mounts = fs::read(format!("/proc/{}/mountinfo", process.pid)).unwrap_or_default();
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
    let device = rustix::fs::makedev(FIRST_PTS_MAJOR, index);
    let on_it: Vec<Process> =
        processes::all().into_iter().filter(|process| process.terminal() == Some(device)).collect();
    on_it.len() > 1 || on_it.iter().any(|process| !SHELLS.contains(&process.name.as_str()))
}
