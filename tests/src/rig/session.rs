//! Real sessions of logind on seat0, whose desktop the case plays.

use std::fs;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::{App, seconds, shell, within};

/// The UID of `owner`, whom the session machine has.
pub const OWNER: u32 = 1000;
/// A service that may still be starting is not frozen, and none takes this long.
pub const START_UP: Duration = seconds(17);

const LOGIND: &str = "org.freedesktop.login1";
const SYSTEMD: &str = "org.freedesktop.systemd1";

pub struct Session {
    unit: String,
    path: String,
}

impl Session {
    /// Logs in and brings the session to the front. logind starts a getty on terminals below 7.
    pub fn open(kind: &str, terminal: u8) -> Result<Self> {
        Self::open_as(0, kind, terminal)
    }

    fn open_as(uid: u32, kind: &str, terminal: u8) -> Result<Self> {
        let unit = format!("lab-session{terminal}");
        shell(&format!(
            "systemd-run --unit {unit} -p User={uid} -p PAMName=lab -E XDG_SEAT=seat0 -E XDG_VTNR={terminal} \
                 -E XDG_SESSION_TYPE={kind} -E XDG_SESSION_CLASS=user sleep 1000d"
        ))?;
        let pid = shell(&format!("systemctl show --value -p MainPID {unit}"))?;
        let find =
            format!("busctl call {LOGIND} /org/freedesktop/login1 {LOGIND}.Manager GetSessionByPID u {pid}");
        within(seconds(60), "logind has the session", || Ok(shell(&find).is_ok()))?;
        let reply = shell(&find)?;
        let path = reply.split('"').nth(1).context("logind names no session")?.to_owned();
        let session = Self { unit, path };
        session.activate()?;
        Ok(session)
    }

    pub fn activate(&self) -> Result<()> {
        self.ask("call", "Activate")?;
        within(seconds(30), "the session is active", || {
            Ok(self.ask("get-property", "Active")?.contains("true"))
        })
        .map(drop)
    }

    pub fn set_idle(&self, idle: bool) -> Result<()> {
        self.ask("call", &format!("SetIdleHint b {idle}")).map(drop)
    }

    pub fn set_locked(&self, locked: bool) -> Result<()> {
        self.ask("call", &format!("SetLockedHint b {locked}")).map(drop)
    }

    fn ask(&self, verb: &str, member: &str) -> Result<String> {
        shell(&format!("busctl {verb} {LOGIND} {} {LOGIND}.Session {member}", self.path))
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        let _ = self.ask("call", "Terminate");
        let _ = shell(&format!("systemctl stop {}", self.unit));
        let _ = within(seconds(30), "the session ends", || Ok(self.ask("get-property", "Id").is_err()));
    }
}

/// The owner, logged in to a graphical session, with a service manager and a session bus.
pub struct User {
    pub session: Session,
}

impl User {
    pub fn log_in() -> Result<Self> {
        shell(&format!("mkdir -p /home/owner; chown {OWNER} /home/owner"))?;
        let user = Self { session: Session::open_as(OWNER, "wayland", 7)? };
        shell(&format!("systemctl start user@{OWNER}"))?;
        user.shell("systemctl --user start dbus")?;
        Ok(user)
    }

    pub fn command(&self, program: &str) -> Command {
        owner_s_command(program)
    }

    pub fn shell(&self, script: &str) -> Result<String> {
        owner_s_shell(script)
    }

    /// Add options of `systemd-run` and a command, which then runs with our pipes in `unit`: a name
    /// such as `app-org.example.Chat-1.scope` or `app-org.example.Chat@1.service`.
    pub fn launcher(&self, unit: &str) -> Command {
        let mut launcher = self.command("systemd-run");
        launcher.args(["--user", "--quiet", "--unit", unit]);
        launcher.arg(if unit.ends_with(".scope") { "--scope" } else { "--pipe" });
        launcher
    }

    /// The scripted app in `unit`. Only in a scope has it capabilities, and is `App::pid` its own.
    pub fn app(&self, unit: &str) -> Result<App> {
        if !unit.ends_with(".scope") {
            return App::spawn(OWNER, self.launcher(unit).args(["dozed-lab", "app", "0"]));
        }
        // As GNOME does it: the process comes first, and the scope adopts it.
        let app = App::start(OWNER)?;
        self.shell(&format!(
            "busctl --user call {SYSTEMD} /org/freedesktop/systemd1 {SYSTEMD}.Manager StartTransientUnit \
                 'ssa(sv)a(sa(sv))' '{unit}' fail 1 PIDs au 1 {} 0",
            app.pid()
        ))?;
        within(seconds(30), "the scope has the app", || Ok(cgroup_of(app.pid())?.ends_with(unit)))?;
        Ok(app)
    }

    /// The scripted app in the login session's own scope, where a shell runs.
    pub fn desktop(&self) -> Result<App> {
        let app = App::start(OWNER)?;
        let leader = shell(&format!("systemctl show --value -p MainPID {}", self.session.unit))?;
        fs::write(cgroup_of(leader.trim().parse()?)?.join("cgroup.procs"), app.pid().to_string())?;
        Ok(app)
    }

    /// Returns once `dozectl session` is listening.
    pub fn start_helper(&self) -> Result<()> {
        self.shell("systemctl --user start dozed-session").map(drop)
    }

    pub fn is_frozen(&self, unit: &str) -> Result<bool> {
        let slice = format!("/sys/fs/cgroup/user.slice/user-{OWNER}.slice/user@{OWNER}.service/app.slice");
        // The instances of a template have a slice of their own.
        let events = shell(&format!("cat \"$(find {slice} -name '{unit}')/cgroup.events\""))?;
        Ok(events.contains("frozen 1"))
    }

    pub fn becomes_frozen(&self, unit: &str) -> Result<()> {
        within(seconds(3), &format!("{unit} is frozen"), || self.is_frozen(unit)).map(drop)
    }
}

/// A program with the owner's UID and environment, which stays in the case's cgroup.
pub fn owner_s_command(program: &str) -> Command {
    let runtime = format!("/run/user/{OWNER}");
    let mut command = Command::new(program);
    command.uid(OWNER).gid(OWNER).stdin(Stdio::null()).env("HOME", "/home/owner");
    command.env("DBUS_SESSION_BUS_ADDRESS", format!("unix:path={runtime}/bus"));
    command.env("XDG_RUNTIME_DIR", runtime);
    command
}

/// Runs a line of shell, which must succeed.
pub fn owner_s_shell(script: &str) -> Result<String> {
    let output = owner_s_command("sh").args(["-ec", script]).output()?;
    ensure!(output.status.success(), "`{script}` failed: {}", String::from_utf8_lossy(&output.stderr));
    Ok(String::from_utf8_lossy(&output.stdout).trim_end().to_owned())
}

pub fn cgroup_of(pid: u32) -> Result<PathBuf> {
    let cgroups = fs::read_to_string(format!("/proc/{pid}/cgroup"))?;
    let path = cgroups.lines().find_map(|line| line.strip_prefix("0::")).context("no cgroup v2")?;
    Ok(format!("/sys/fs/cgroup{path}").into())
}
