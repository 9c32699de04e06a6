//! Finds the UIDs that must never be restricted: logins, resolvers, VPN daemons and what calls depend on.
//!
//! Each sign takes a privilege to make, so an app cannot give itself a role.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs;
use std::os::fd::RawFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use dozed_policy::Role;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::{descriptors, sysfs};

/// Their children are logins, where they run as root. Names are cut at 15 letters.
const REMOTE_LOGIN_DAEMONS: [&str; 5] = ["sshd", "sshd-session", "dropbear", "telnetd", "tinysshd"];
const LOCAL_LOGIN_DAEMONS: [&str; 6] =
    ["login", "autologin", "greetd", "lightdm", "sddm-helper", "gdm-session-wor"];
/// The second is Android's.
const TUN_DEVICES: [&str; 2] = ["/dev/net/tun", "/dev/tun"];
const DNS_PORT: u16 = 53;
/// They carry on a login that began over SSH.
const REMOTE_SHELL_SERVERS: [&str; 2] = ["mosh-server", "etterminal"];
/// By the start of their paths. A modem's serial ports are left out, since they look like any other.
const VITAL_DEVICES: [(&str, Role); 4] = [
    ("/dev/watchdog", Role::Watchdog),
    ("/dev/cdc-wdm", Role::Modem),
    ("/dev/wwan", Role::Modem),
    ("/dev/smd", Role::Modem),
];
/// Halium's has the modem's daemon, and Waydroid's a Doze of its own.
const ANDROID_CONTAINERS: [&str; 2] = ["android", "waydroid"];

pub fn scan() -> BTreeMap<u32, Role> {
    let processes = processes::all();
    let mut roles: BTreeMap<u32, Role> = dns_sockets().map(|(uid, _)| (uid, Role::Resolver)).collect();
    roles.extend(tunnel_holders(&processes).map(|process| (process.uid, Role::Tunnel)));
    let system = processes.iter().filter(|process| is_system(process));
    roles.extend(system.map(|process| (process.uid, Role::System)));

    roles.extend(console_owners().map(|uid| (uid, Role::Login)));
    roles.extend(logins(&processes));
    let ports = DnsPorts::default();
    for process in &processes {
        if let Entry::Vacant(entry) = roles.entry(process.uid) {
            let _ = of_service(process, &ports).map(|role| entry.insert(role));
        }
    }
    roles
}

/// The sockets on which DNS is served, as descriptors link to them. They are read when they are first needed.
#[derive(Default)]
pub struct DnsPorts(OnceCell<Vec<String>>);

/// A daemon often opens these as root, and then takes a UID of its own.
pub fn by_descriptor(process: &Process, fd: RawFd, link: &str, ports: &DnsPorts) -> Option<Role> {
    let sockets = || dns_sockets().map(|(_, inode)| format!("socket:[{inode}]")).collect();
    let serves_dns = link.starts_with("socket:") && ports.0.get_or_init(sockets).iter().any(|it| it == link);
    let device = VITAL_DEVICES.iter().find(|(path, _)| link.starts_with(path));
    let device = device.filter(|_| descriptors::is_open_device(process, fd, link));
    device.map(|&(_, role)| role).or(serves_dns.then_some(Role::Resolver))
}

fn of_service(process: &Process, ports: &DnsPorts) -> Option<Role> {
    let is_android = is_in_android_container(&String::from_utf8_lossy(&process.file("cgroup")?));
    is_android
        .then_some(Role::Vital)
        .or_else(|| process.descriptors().find_map(|(fd, link)| by_descriptor(process, fd, &link, ports)))
}

/// Only root makes a cgroup at the top of a tree. An older kernel has several trees.
fn is_in_android_container(cgroups: &str) -> bool {
    let container = |path: &'_ str| {
        let inside = path
            .strip_prefix("/lxc.payload.")
            .or(path.strip_prefix("/lxc.payload/"))
            .or(path.strip_prefix("/lxc/"));
        // LXC adds a number to a name that is taken.
        inside
            .and_then(|inside| inside.split(['/', '-']).next())
            .is_some_and(|name| ANDROID_CONTAINERS.contains(&name))
    };
    cgroups.lines().filter_map(|line| line.splitn(3, ':').nth(2)).any(container)
}

/// Android has no logins, and so many processes that only those which `might_be_blocked` are searched.
pub fn scan_android(might_be_blocked: impl Fn(&Process) -> bool) -> BTreeMap<u32, Role> {
    let processes: Vec<Process> = processes::all().into_iter().filter(might_be_blocked).collect();
    tunnel_holders(&processes).map(|process| (process.uid, Role::Tunnel)).collect()
}

/// The logins that have a session or a login daemon.
pub fn logins(processes: &[Process]) -> impl Iterator<Item = (u32, Role)> {
    let daemons: BTreeMap<i32, Role> =
        processes.iter().filter_map(|parent| Some((parent.pid, login_under(parent)?))).collect();
    let serves_a_shell = move |uid| {
        processes.iter().any(|process| process.uid == uid && REMOTE_SHELL_SERVERS.contains(&&*process.name))
    };
    sessions(serves_a_shell)
        .chain(processes.iter().filter_map(move |child| Some((child.uid, *daemons.get(&child.parent)?))))
}

/// The role that a process which has just appeared gives its UID.
pub fn of_newcomer(process: &Process) -> Option<Role> {
    by_parent(process)
        .or_else(|| sessions(|_| false).find(|&(uid, _)| uid == process.uid).map(|(_, role)| role))
        .or_else(|| console_owners().any(|uid| uid == process.uid).then_some(Role::Login))
        .or_else(|| of_service(process, &DnsPorts::default()))
}

pub fn by_parent(process: &Process) -> Option<Role> {
    Process::read(process.parent).as_ref().and_then(login_under)
}

pub fn is_system(process: &Process) -> bool {
    process.pid == 1 || process.pid.cast_unsigned() == std::process::id()
}

fn login_under(parent: &Process) -> Option<Role> {
    let is_one_of = |daemons: &[&str]| {
        parent.uid == 0 && daemons.contains(&parent.name.as_str()) && runs_its_namesake(parent)
    };
    match (is_one_of(&REMOTE_LOGIN_DAEMONS), is_one_of(&LOCAL_LOGIN_DAEMONS)) {
        (true, _) => Some(Role::RemoteLogin),
        (_, true) => Some(Role::Login),
        _ => None,
    }
}

/// A process takes its name from a link, which an app could point at any set-user-ID program.
fn runs_its_namesake(process: &Process) -> bool {
    let Ok(program) = fs::read_link(process.path("exe")) else { return true };
    let program = program.file_name().unwrap_or_default().to_string_lossy();
    [process.name.as_str(), "busybox", "toybox"].iter().any(|name| program.starts_with(name))
}

/// The sessions of logind or elogind, from the files that `sd_login` reads too.
fn sessions(serves_a_shell: impl Fn(u32) -> bool) -> impl Iterator<Item = (u32, Role)> {
    let files = fs::read_dir("/run/systemd/sessions").into_iter().flatten().flatten();
    // The directory also holds FIFOs, which would block a read.
    let files = files.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    files.filter_map(move |entry| {
        session(&String::from_utf8_lossy(&fs::read(entry.path()).ok()?), &serves_a_shell)
    })
}

/// One that is closing has only what was left running in it.
fn session(text: &str, serves_a_shell: impl Fn(u32) -> bool) -> Option<(u32, Role)> {
    let value = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    let is_service =
        value("CLASS").is_some_and(|class| class.starts_with("background") || class.starts_with("manager"));
    let role = if value("REMOTE") == Some("1") { Role::RemoteLogin } else { Role::Login };
    let uid = value("UID")?.parse().ok()?;
    let is_open = value("STATE") != Some("closing") || (role == Role::RemoteLogin && serves_a_shell(uid));
    (!is_service && is_open).then_some((uid, role))
}

/// `login` hands the console to its user, and getty takes it back. Anyone can own a pseudo-terminal.
fn console_owners() -> impl Iterator<Item = u32> {
    let is_console = |name: &str| name == "console" || name.starts_with("tty") || name.starts_with("hvc");
    let consoles = fs::read_dir("/dev").into_iter().flatten().flatten();
    let consoles = consoles.filter(move |entry| is_console(&entry.file_name().to_string_lossy()));
    let owned = consoles.filter_map(|entry| entry.metadata().ok());
    // A serial port may be given to an app for its modem or sensor, so someone must also be on it.
    let owned = owned.filter(|device| device.file_type().is_char_device() && device.uid() != 0);
    owned.filter(|device| controls_a_session(device.rdev(), device.uid())).map(|device| device.uid())
}

fn controls_a_session(terminal: u64, uid: u32) -> bool {
    processes::all().iter().any(|process| process.uid == uid && process.terminal() == Some(terminal))
}

/// The UID that made each, and its inode.
fn dns_sockets() -> impl Iterator<Item = (u32, u64)> {
    let sockets = procfs::net::udp().into_iter().chain(procfs::net::udp6()).flatten();
    sockets.filter(|socket| socket.local_address.port() == DNS_PORT).map(|socket| (socket.uid, socket.inode))
}

pub fn tunnel_holders(processes: &[Process]) -> impl Iterator<Item = &Process> {
    let mut tunnels = sysfs::devices(Path::new("/sys"), "net");
    tunnels.retain(|interface| interface.join("tun_flags").exists());
    let own_network = fs::read_link("/proc/self/ns/net").ok();
    let holds_one = move |process: &&Process| {
        !tunnels.is_empty()
            && fs::read_link(process.path("ns/net")).ok() == own_network
            && process.descriptors().filter(|(_, file)| TUN_DEVICES.contains(&&**file)).any(|(fd, _)| {
                let info = process.descriptor_info(fd).unwrap_or_default();
                processes::field(&info, "iff").is_some_and(|name| {
                    tunnels.iter().any(|tunnel| tunnel.ends_with(name) && !name.is_empty())
                })
            })
    };
    processes.iter().filter(holds_one)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn session(text: &str) -> Option<(u32, Role)> {
        super::session(text, |uid| uid == 1001)
    }

    #[test]
    fn a_remote_session_that_is_closing_lasts_as_long_as_its_mosh_server() {
        let closing =
            |uid, remote| session(&format!("UID={uid}\nCLASS=user\nSTATE=closing\nREMOTE={remote}\n"));
        assert_eq!(
            [closing(1001, 1), closing(1000, 1), closing(1001, 0)],
            [Some((1001, Role::RemoteLogin)), None, None]
        );
    }

    #[test]
    fn only_root_s_android_containers_count() {
        for cgroups in
            ["0::/lxc.payload.android", "5:pids:/lxc/android/rild\n0::/", "0::/lxc.payload.waydroid-1/x"]
        {
            assert!(is_in_android_container(cgroups), "{cgroups}");
        }
        for cgroups in
            ["0::/user.slice/lxc.payload.android", "0::/lxc.payload.androidx", "0::/lxc.payload.web"]
        {
            assert!(!is_in_android_container(cgroups), "{cgroups}");
        }
    }

    #[test]
    fn only_a_person_s_open_session_is_a_login() {
        assert_eq!(session("UID=1000\nCLASS=user\nSTATE=active\nREMOTE=0\n"), Some((1000, Role::Login)));
        assert_eq!(
            session("UID=1000\nCLASS=user\nSTATE=online\nREMOTE=1\n"),
            Some((1000, Role::RemoteLogin))
        );
        assert_eq!(session("UID=1000\nCLASS=background\nSTATE=active\n"), None);
        assert_eq!(session("UID=1000\nCLASS=manager-early\nSTATE=active\n"), None);
        assert_eq!(session("UID=1000\nCLASS=user\nSTATE=closing\n"), None);
    }

    #[test]
    fn fuzzed_session() {
        dozed_sys::fuzz::text(&["UID=1000\nCLASS=user\nSTATE=active\nREMOTE=0\n"], |text| {
            session(text).is_some()
        });
    }
}
