//! Finds the UIDs that must never be restricted: logins, resolvers and VPN daemons.
//!
//! Each sign takes a privilege to make, so an app cannot give itself a role.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::Path;

use dozed_policy::Role;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::sysfs;

/// Their children are logins, where they run as root. Names are cut at 15 letters.
const REMOTE_LOGIN_DAEMONS: [&str; 5] = ["sshd", "sshd-session", "dropbear", "telnetd", "tinysshd"];
const LOCAL_LOGIN_DAEMONS: [&str; 6] =
    ["login", "autologin", "greetd", "lightdm", "sddm-helper", "gdm-session-wor"];
/// The second is Android's.
const TUN_DEVICES: [&str; 2] = ["/dev/net/tun", "/dev/tun"];
const DNS_PORT: u16 = 53;

pub fn scan() -> BTreeMap<u32, Role> {
    let processes = processes::all();
    let mut roles: BTreeMap<u32, Role> = dns_sockets().map(|socket| (socket.uid, Role::Resolver)).collect();
    roles.extend(tunnel_holders(&processes).map(|process| (process.uid, Role::Tunnel)));
    let system = processes.iter().filter(|process| is_system(process));
    roles.extend(system.map(|process| (process.uid, Role::System)));

    roles.extend(console_owners().map(|uid| (uid, Role::Login)));
    roles.extend(logins(&processes));
    roles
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
    sessions()
        .chain(processes.iter().filter_map(move |child| Some((child.uid, *daemons.get(&child.parent)?))))
}

/// The role that a process which has just appeared gives its UID.
pub fn of_newcomer(process: &Process) -> Option<Role> {
    by_parent(process)
        .or_else(|| sessions().find(|&(uid, _)| uid == process.uid).map(|(_, role)| role))
        .or_else(|| console_owners().any(|uid| uid == process.uid).then_some(Role::Login))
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
    let Ok(program) = fs::read_link(format!("/proc/{}/exe", process.pid)) else { return true };
    let program = program.file_name().unwrap_or_default().to_string_lossy();
    [process.name.as_str(), "busybox", "toybox"].iter().any(|name| program.starts_with(name))
}

/// The sessions of logind or elogind, from the files that `sd_login` reads too.
fn sessions() -> impl Iterator<Item = (u32, Role)> {
    let files = fs::read_dir("/run/systemd/sessions").into_iter().flatten().flatten();
    // The directory also holds FIFOs, which would block a read.
    let files = files.filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_file()));
    files.filter_map(|entry| session(&String::from_utf8_lossy(&fs::read(entry.path()).ok()?)))
}

fn session(text: &str) -> Option<(u32, Role)> {
    let value = |key: &str| text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix('='));
    let is_service =
        value("CLASS").is_some_and(|class| class.starts_with("background") || class.starts_with("manager"));
    let role = if value("REMOTE") == Some("1") { Role::RemoteLogin } else { Role::Login };
    (!is_service && value("STATE") != Some("closing")).then_some((value("UID")?.parse().ok()?, role))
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

pub fn dns_sockets() -> impl Iterator<Item = procfs::net::UdpNetEntry> {
    let sockets = procfs::net::udp().into_iter().chain(procfs::net::udp6()).flatten();
    sockets.filter(|socket| socket.local_address.port() == DNS_PORT)
}

pub fn tunnel_holders(processes: &[Process]) -> impl Iterator<Item = &Process> {
    let mut tunnels = sysfs::devices(Path::new("/sys"), "net");
    tunnels.retain(|interface| interface.join("tun_flags").exists());
    let own_network = fs::read_link("/proc/self/ns/net").ok();
    let holds_one = move |process: &&Process| {
        !tunnels.is_empty()
            && fs::read_link(format!("/proc/{}/ns/net", process.pid)).ok() == own_network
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
