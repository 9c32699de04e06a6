//! `dozectl doctor` on real kernels. How it judges each kind of device is tested on the host.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, unshare};
use serde_json::Value;

use super::alarms::{expect_firings, once};
use crate::app::protocol::{AlarmKind, Clock, Command};
use crate::rig::accelerometer::{Accelerometer, TILTED};
use crate::rig::agent::{configure, ctl_as, enter_deep_idle};
use crate::rig::input::Input;
use crate::rig::session::OWNER;
use crate::rig::system::{agent_cgroups, fake_battery, fake_class, fake_panel, load_spare_modules, suspends};
use crate::rig::{Agent, App, ctl, minutes, now, seconds, shell, sleep_until, within};

super::cases! {
    a_probe_finds_what_the_agent_does_and_leaves_nothing,
    it_fails_only_when_the_agent_could_not_work[SkippedTime],
    it_sees_the_clocks_and_rivals_that_run[SkippedTime],
    it_knows_what_yama_forbids[SkippedTime, Yama],
    a_trial_sleeps_with_and_without_an_agent[SkippedTime],
    a_trial_says_why_it_failed[SkippedTime],
    a_trial_comes_back_from_s3[RealSleep],
    a_trial_goes_through_logind[Systemd],
    a_bundle_names_nobody[SkippedTime],
    a_bundle_replays_a_real_accelerometer[Sensors],
    it_says_why_iio_sensor_proxy_s_accelerometer_will_not_do[Session],
}

/// What one run of `doctor --json` said.
pub struct Report {
    pub succeeded: bool,
    findings: Vec<Value>,
}

impl Report {
    pub fn of(uid: u32, options: &str) -> Result<Self> {
        let output = ctl_as(uid, uid, format!("doctor --json {options}").trim_end())?;
        let report: Value = serde_json::from_slice(&output.stdout)
            .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())?;
        let findings = report["findings"].as_array().context("no findings")?.clone();
        Ok(Self { succeeded: output.status.success(), findings })
    }

    fn finding(&self, check: &str) -> Result<&Value> {
        self.findings.iter().find(|finding| finding["check"] == check).with_context(|| format!("no {check}"))
    }

    pub fn expect(&self, check: &str, level: &str, phrases: &[&str]) -> Result<()> {
        let finding = self.finding(check)?;
        let says_all = phrases.iter().all(|phrase| finding.to_string().contains(phrase));
        ensure!(finding["level"] == level && says_all, "wanted {level} with {phrases:?}, got {finding}");
        ensure!(level != "failure" || !self.succeeded, "it exited with 0 despite {finding}");
        Ok(())
    }
}

fn a_probe_finds_what_the_agent_does_and_leaves_nothing() -> Result<()> {
    shell("umount /sys/kernel/tracing")?;
    let traces = || shell("cat /proc/mounts; find /run /etc /var/lib");
    let before = traces()?;
    let (probed, unprivileged) = (Report::of(0, "")?, Report::of(1500, "")?);
    ensure!(traces()? == before && agent_cgroups()?.is_empty(), "it left something behind");
    ensure!(probed.succeeded && unprivileged.succeeded);
    probed.expect("agent", "warning", &["not running"])?;
    probed.expect("block-network", "ok", &["cgroup"])?;
    probed.expect("rtc", "ok", &["rtc0"])?;
    unprivileged.expect("mechanisms", "unchecked", &["as root"])?;

    let _agent = Agent::start("suspend.method = 'kernel'")?;
    let asked = Report::of(1500, "")?;
    asked.expect("agent", "ok", &[])?;
    asked.expect("suspend", "ok", &["/sys/power/state"])?;
    for mechanism in crate::rig::agent::status()?["mechanisms"].as_array().context("no mechanisms")? {
        let job = mechanism["job"].as_str().context("no job")?;
        ensure!(asked.finding(job)? == probed.finding(job)?, "the probe differs on {job}");
    }
    Ok(())
}

fn it_fails_only_when_the_agent_could_not_work() -> Result<()> {
    let agent = Agent::start("mode = 'observe'")?;
    let observing = Report::of(0, "")?;
    observing.expect("mode", "warning", &["mode enforce"])?;
    ensure!(observing.succeeded);
    configure("")?;
    Report::of(0, "")?.expect("configuration", "warning", &["SIGHUP"])?;
    configure("profile = 'eagre'")?;
    Report::of(0, "")?.expect("configuration", "failure", &["case.toml:1", "eager"])?;
    agent.stop()?;
    Report::of(1500, "")?.expect("configuration", "failure", &["case.toml:1"])?;

    configure("")?;
    for gone in [caps::Capability::CAP_BPF, caps::Capability::CAP_SYS_ADMIN] {
        caps::drop(None, caps::CapSet::Bounding, gone)?;
    }
    Report::of(0, "")?.expect("block-network", "failure", &["CAP_BPF"])
}

fn it_sees_the_clocks_and_rivals_that_run() -> Result<()> {
    let clock = App::start(1506)?;
    configure("suspend.method = 'auto'\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'")?;
    Report::of(0, "")?.expect("alarm-clock", "ok", &["uid:1506"])?;
    clock.tell(&Command::DropRights)?;
    Report::of(0, "")?.expect("alarm-clock", "warning", &["CAP_WAKE_ALARM"])?;

    shell(
        r"for name in repowerd kalarm; do
              printf '#!/bin/sh\ntouch $0.runs\nsleep 600\nexit\n' >/tmp/$name; chmod +x /tmp/$name
              /tmp/$name >/dev/null 2>&1 &
          done",
    )?;
    within(seconds(10), "both run", || Ok(shell("ls /tmp")?.matches(".runs").count() == 2))?;
    let report = Report::of(0, "")?;
    report.expect("alarm-clock", "warning", &["kalarm", "app.uid:0.alarms clock"])?;
    report.expect("suspend", "note", &["left to repowerd"])
}

fn it_knows_what_yama_forbids() -> Result<()> {
    for (scope, forbids) in [("2", false), ("3", true)] {
        std::fs::write("/proc/sys/kernel/yama/ptrace_scope", scope)?;
        let (_agent, app) = (Agent::start("")?, App::start(1500)?);
        let due = app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(2)))?;
        enter_deep_idle()?;
        sleep_until(due + seconds(2));
        expect_firings(&app, 1, forbids.then_some(due).as_slice(), seconds(1))?;
        let report = Report::of(0, "")?;
        for check in ["defer-alarms", "find-waits"] {
            match forbids {
                true => report.expect(check, "warning", &["ptrace_scope is 3"]),
                false => report.expect(check, "ok", &[]),
            }?;
        }
    }
    Ok(())
}

pub fn expect_a_trial_to_pass(options: &str, route: &str) -> Result<()> {
    let before = suspends()?;
    let report = Report::of(0, options)?;
    report.expect("trial-sleep", "ok", &[route, "the timer woke it"])?;
    ensure!(report.succeeded && suspends()? == before + 1, "{} resumes", suspends()? - before);
    Ok(())
}

fn a_trial_sleeps_with_and_without_an_agent() -> Result<()> {
    let output = ctl_as(0, 0, "doctor --trial-sleep")?;
    ensure!(output.status.success() && String::from_utf8_lossy(&output.stderr).contains("power button"));
    ensure!(String::from_utf8_lossy(&output.stdout).contains("slept for "));

    let _agent = Agent::start("suspend.method = 'kernel'")?;
    let (start, wakealarm) = (now(), "/sys/class/rtc/rtc0/wakealarm");
    let other_alarm = shell(&format!("echo +86000 >{wakealarm}; cat {wakealarm}"))?;
    expect_a_trial_to_pass("--trial-sleep 5m", "/sys/power/state")?;
    ensure!((minutes(4)..minutes(6)).contains(&(now() - start)), "it took {:?}", now() - start);
    ensure!(
        shell(&format!("cat {wakealarm}; echo 0 >{wakealarm}"))? == other_alarm,
        "the RTC's alarm was lost"
    );

    enter_deep_idle()?;
    expect_a_trial_to_pass("--trial-sleep 5m", "/sys/power/state")?;
    ensure!(ctl("get deep")? == "IDLE");
    Ok(())
}

fn a_trial_says_why_it_failed() -> Result<()> {
    let trial = |uid| Report::of(uid, "--trial-sleep 5m");
    let before = suspends()?;
    trial(1500)?.expect("trial-sleep", "failure", &["as root"])?;

    let set_rtc = |state| shell(&format!("echo {state} >/sys/class/rtc/rtc0/device/power/wakeup"));
    set_rtc("disabled")?;
    let without_rtc = trial(0);
    set_rtc("enabled")?;
    without_rtc?.expect("trial-sleep", "failure", &["not tried", "rtc0/device/power/wakeup"])?;

    let holder = App::start(500)?;
    holder.tell(&Command::BlockSuspend { id: 1 })?;
    trial(0)?.expect("trial-sleep", "failure", &["holds the device awake", "eventfd"])?;
    drop(holder);
    ensure!(suspends()? == before, "it slept");

    shell("echo +60 >/sys/class/rtc/rtc0/wakealarm")?;
    trial(0)?.expect("trial-sleep", "failure", &["woke before the timer"])?;
    shell(
        "echo mem >/tmp/state; mount --bind /tmp/state /sys/power/state; mount -o remount,ro,bind /sys/power/state",
    )?;
    trial(0)?.expect("trial-sleep", "failure", &["did not sleep: Read-only file system"])
}

fn a_trial_comes_back_from_s3() -> Result<()> {
    expect_a_trial_to_pass("--trial-sleep", "/sys/power/state")
}

fn a_trial_goes_through_logind() -> Result<()> {
    let _agent = Agent::start("suspend.method = 'logind'")?;
    let inhibited = shell("! systemd-inhibit --what sleep --who holder dozectl doctor --trial-sleep")?;
    ensure!(inhibited.contains("the sleep inhibitor of \"holder\""), "{inhibited}");
    expect_a_trial_to_pass("--trial-sleep 15s", "logind")
}

fn a_bundle_names_nobody() -> Result<()> {
    unshare(CloneFlags::CLONE_NEWUTS)?;
    fake_class("power_supply/hid-aa:bb:cc:00:11:22-battery")?;
    fake_class("backlight/tardis-panel")?;
    fake_class("net/wlxa0b1c2d3e4f5/device")?;
    shell("hostname tardis; echo 'zofia:x:1500:1500::/:/bin/sh' >/etc/passwd")?;
    let _agent =
        Agent::start("app = [{ match = 'zofia', alarms = 'clock' }, { match = 'ghost', allowlist = true }]")?;
    let shown = ctl("doctor --bundle /tmp/bundle")?;
    ensure!(shown.contains("wlxa0b1c2d3e4f5") && shown.contains("ghost"), "{shown}");

    let all = shell("cd /tmp/bundle; find .; find . -type f | xargs cat")?;
    for secret in ["aa:bb", "tardis", "a0b1c2", "zofia", "ghost"] {
        ensure!(!all.contains(secret), "{secret} is in {all}");
    }
    ensure!(all.contains(shell("uname -r")?.trim()) && all.contains("app.uid:1500.alarms"), "{all}");
    ensure!(Path::new("/tmp/bundle/class/backlight/host-1-panel").is_dir());
    ensure!(ctl("doctor --bundle /tmp/bundle").is_err_and(|error| error.to_string().contains("not empty")));
    Ok(())
}

fn a_bundle_replays_a_real_accelerometer() -> Result<()> {
    let sensor = Accelerometer::plug_in(TILTED)?;
    fake_battery()?;
    fake_panel()?;
    let traces = || shell(&format!("find /run; cat {}/in_accel_sampling_frequency", sensor.path.display()));
    let before = traces()?;
    let report = Report::of(0, "--bundle /tmp/bundle")?;
    ensure!(traces()? == before, "it left something behind: {}", traces()?);
    report.expect("motion", "ok", &["m/s²"])?;
    report.expect("power", "ok", &["battery"])?;

    let live: Value = serde_json::from_str(&ctl("sensors --json")?)?;
    drop(sensor);
    let replayed: Value = serde_json::from_str(&ctl("sensors --json --sysfs /tmp/bundle")?)?;
    for field in ["power", "battery_percent", "screen", "motion", "acceleration"] {
        ensure!(
            replayed[field] == live[field],
            "{field} was {}, and replays as {}",
            live[field],
            replayed[field]
        );
    }
    Ok(())
}

fn it_says_why_iio_sensor_proxy_s_accelerometer_will_not_do() -> Result<()> {
    load_spare_modules()?;
    let _sensor = Input::accelerometer(true)?;
    configure("motion.source = 'auto'")?;
    Report::of(0, "")?.expect("motion", "warning", &["motion.source stationary"])?;

    // The machine has no udev, whose rule would mark the sensor so.
    let offered = shell(
        "mkdir -p /run/udev/data
         echo E:IIO_SENSOR_PROXY_TYPE=input-accel >/run/udev/data/c$(cat /sys/devices/virtual/input/*/event*/dev)
         systemd-run --unit lab-sensors -p Type=dbus -p BusName=net.hadess.SensorProxy /usr/sbin/iio-sensor-proxy
         sleep 2; rm -r /run/udev/data
         busctl introspect net.hadess.SensorProxy /net/hadess/SensorProxy net.hadess.SensorProxy",
    )?;
    let readings = offered.lines().filter(|line| line.starts_with(".Accel") && line.contains("property"));
    let readings: Vec<_> = readings.filter_map(|line| line.split(' ').next()).collect();
    ensure!(
        readings == [".AccelerometerOrientation"],
        "it now offers {readings:?}, which may show stillness"
    );
    for uid in [0, OWNER] {
        Report::of(uid, "")?.expect(
            "motion",
            "warning",
            &["no IIO accelerometer", "iio-sensor-proxy has", "quick_doze"],
        )?;
    }

    let _iio = Accelerometer::plug_in(TILTED)?;
    Report::of(0, "")?.expect("motion", "ok", &[])
}
