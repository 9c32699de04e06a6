//! A rooted Android, as far as the module can tell. Only its scripts and programs run inside it.
//!
//! The stand-in follows what the sources of Android 11, 13, 14 and 16 do. It has met no phone.

mod cmd;
mod doze;
mod dumpsys;
pub mod packages;
pub mod platform;
pub mod programs;
mod server;

use std::fs;
use std::io::Write;
use std::os::unix::net::UnixDatagram;
use std::process::{Command, Output};
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;

use self::platform::Platform;
use self::server::Server;
use super::netd::Netd;
use super::{App, agent, seconds, shell, sleep, sleep_until, within};

pub const ROOT: &str = "/tmp/android";
pub const MODULE: &str = "/data/adb/modules/dozed";

pub struct Android {
    pub netd: Netd,
    server: Arc<Server>,
}

impl Android {
    /// Booted, lit and on battery, without the module. `sdk` is the API level.
    pub fn new(sdk: u32) -> Result<Self> {
        shell(&format!("/usr/share/android/image {ROOT} {sdk}"))?;
        let (logd, mut log) =
            (UnixDatagram::bind(format!("{ROOT}/dev/socket/logdw"))?, fs::File::create(agent::LOG)?);
        std::thread::spawn(move || {
            let mut entry = [0; 4096];
            while let Ok(size) = logd.recv(&mut entry) {
                // After the header and the priority come the tag and the message.
                let _ =
                    writeln!(log, "{}", String::from_utf8_lossy(&entry[12..size - 1]).replace('\0', ": "));
            }
        });
        let android = Self { netd: Netd::start()?, server: Server::start(Platform::new(sdk))? };
        android.with(|platform| platform.write_packages());
        Ok(android)
    }

    /// Android 14 with the module installed and its agent running, on this configuration.
    pub fn with_agent(config: &str) -> Result<Self> {
        let android = Self::new(34)?;
        android.start(config).map(|()| android)
    }

    pub fn install(&self, config: &str) -> Result<()> {
        self.shell("manager install /data/module.zip")?;
        Ok(fs::write(format!("{ROOT}/data/adb/dozed/config.toml"), config)?)
    }

    pub fn start(&self, config: &str) -> Result<()> {
        self.install(config)?;
        self.reboot()?;
        self.await_agent()
    }

    /// Looks at the platform, or changes it as its user or an app would.
    pub fn with<T>(&self, change: impl FnOnce(&mut Platform) -> T) -> T {
        self.server.with(change)
    }

    /// The module's processes, by their names.
    pub fn processes(&self) -> Result<Vec<(String, i32)>> {
        let is_inside =
            |pid: &i32| fs::read_link(format!("/proc/{pid}/root")).is_ok_and(|root| root.as_os_str() == ROOT);
        let pids =
            fs::read_dir("/proc")?.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
        let named =
            |pid| Some((fs::read_to_string(format!("/proc/{pid}/comm")).ok()?.trim().to_owned(), pid));
        Ok(pids.filter(is_inside).filter_map(named).collect())
    }

    /// Nothing gets a moment to clear up, as when the battery runs out.
    pub fn reboot(&self) -> Result<()> {
        self.reboot_with("")
    }

    /// `wrapper` runs the modules' late scripts.
    pub fn reboot_with(&self, wrapper: &str) -> Result<()> {
        for signal in [Signal::SIGSTOP, Signal::SIGKILL] {
            self.processes()?.into_iter().for_each(|(_, pid)| _ = kill(Pid::from_raw(pid), signal));
        }
        self.restart_android(&format!("manager post-fs-data; {wrapper} manager service"))
    }

    /// As KernelSU and APatch do it: the modules' processes live on.
    pub fn soft_reboot(&self) -> Result<()> {
        self.restart_android("manager post-fs-data; manager service")
    }

    /// Android's services come up a while after the late scripts have started.
    fn restart_android(&self, scripts: &str) -> Result<()> {
        self.with(Platform::stop_system_server);
        self.shell(scripts)?;
        sleep(seconds(20));
        self.with(|platform| {
            platform.start_system_server();
            platform.has_booted = true;
        });
        Ok(())
    }

    pub fn await_agent(&self) -> Result<()> {
        within(seconds(60), "the agent answers", || Ok(self.ctl("status").is_ok())).map(drop)
    }

    pub fn agent_pid(&self) -> Result<u32> {
        Ok(self.shell("cat /data/adb/dozed/run/agent.lock")?.parse()?)
    }

    /// As root.
    pub fn run(&self, script: &str) -> Result<Output> {
        let mut command = Command::new("/bin/chroot");
        Ok(command
            .args([ROOT, "/system/bin/sh", "-ec", script])
            .env_clear()
            .env("PATH", "/system/bin")
            .output()?)
    }

    /// It must succeed.
    pub fn shell(&self, script: &str) -> Result<String> {
        let output = self.run(script)?;
        let (out, err) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
        ensure!(output.status.success(), "`{script}` failed: {out}{err}");
        Ok(out.trim_end().to_owned())
    }

    pub fn ctl(&self, arguments: &str) -> Result<String> {
        self.shell(&format!("{MODULE}/bin/dozectl {arguments}"))
    }

    /// Also from a `doctor` that fails.
    pub fn json(&self, arguments: &str) -> Result<Value> {
        Ok(self.ctl(&format!("{arguments} --json || true"))?.parse()?)
    }

    /// On one line.
    pub fn why(&self, app: &str) -> Result<String> {
        Ok(self.ctl(&format!("why {app}"))?.split_whitespace().collect::<Vec<_>>().join(" "))
    }

    /// The level of one of `doctor`'s findings, and all of its words.
    pub fn finding(&self, check: &str) -> Result<String> {
        let all = self.json("doctor")?;
        let found =
            all["findings"].as_array().into_iter().flatten().find(|finding| finding["check"] == check);
        Ok(found.map_or_else(
            || format!("none in {all}"),
            |it| format!("{} {it}", it["level"].as_str().unwrap_or_default()),
        ))
    }

    pub fn light_screen(&self, on: bool) -> Result<()> {
        self.show(on, on)
    }

    /// An always-on display is lit, and not interactive.
    pub fn show(&self, is_interactive: bool, is_lit: bool) -> Result<()> {
        self.with(|platform| platform.set_interactive(is_interactive));
        Ok(fs::write(
            format!("{ROOT}/sys/class/leds/lcd-backlight/brightness"),
            u8::from(is_lit).to_string(),
        )?)
    }

    /// Darkens the screen, and waits for Android to get there.
    pub fn rest_until(&self, phase: &str) -> Result<()> {
        self.light_screen(false)?;
        self.reaches(phase)
    }

    /// The agent has had a moment to act by then.
    pub fn reaches(&self, phase: &str) -> Result<()> {
        for _ in 0..100 {
            let (is_there, due) =
                self.with(|it| (it.phase() == phase, it.deep.due.into_iter().chain(it.light.due).min()));
            let Some(due) = due.filter(|_| !is_there) else { break };
            self.visit(due + Duration::from_millis(10));
        }
        ensure!(self.with(|platform| platform.phase()) == phase, "Android does not reach {phase}");
        sleep(seconds(3));
        Ok(())
    }

    /// Lets the device sleep until then, if Android suspends it, and keeps it awake afterwards.
    pub fn visit(&self, time: Duration) {
        self.with(|platform| platform.visit = Some(time));
        sleep_until(time);
    }

    pub fn comes_to(&self, what: &str, holds: impl Fn(&Platform) -> bool) -> Result<()> {
        let waited = within(seconds(10), what, || Ok(self.with(|platform| holds(platform))));
        waited
            .map(drop)
            .map_err(|error| error.context(format!("{:?}", self.with(|platform| platform.settings()))))
    }

    /// In the cgroup that zygote would give it.
    pub fn app(&self, uid: u32) -> Result<App> {
        let app = App::start(uid)?;
        shell(&format!(
            "d=/sys/fs/cgroup/uid_{uid}/pid_{0}; mkdir -p $d; echo {0} >$d/cgroup.procs",
            app.pid()
        ))?;
        Ok(app)
    }
}
