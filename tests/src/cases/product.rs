//! What a headless product has around the agent: a watchdog, cron, sleep hooks and a read-only root.

use std::fs;
use std::net::{SocketAddr, UdpSocket};
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};

use super::alarms::{expect_firings, once};
use super::doctor::Report;
use super::turns::{SUSPENDING, internet};
use crate::app::protocol::{Alarm, AlarmKind, Clock};
use crate::bench::cgroup::is_frozen;
use crate::rig::agent::{self, enter_deep_idle, logged};
use crate::rig::peer::PEER;
use crate::rig::system::{suspends, time_asleep, wake_at};
use crate::rig::watchdog::Watchdog;
use crate::rig::{Agent, App, Process, ctl, minutes, now, seconds, shell, sleep, within};

super::cases! {
    a_watchdog_fires_in_a_long_sleep_and_not_with_max_sleep[Product],
    no_job_of_either_cron_is_dropped[Product],
    each_kind_of_exact_alarm_is_on_time_and_online[Product],
    sleep_hooks_run_around_each_sleep_and_within_their_time[Product],
    a_declared_wake_up_lets_a_board_with_no_rtc_sleep[Product],
    settings_change_on_a_read_only_root[Product],
    a_trial_sleep_warns_of_a_watchdog[Product],
    the_headless_build_says_what_it_leaves_out[Headless],
}

const ADAPTIVE: &str = "profile = 'adaptive'\n";

#[derive(Clone, Copy, Debug)]
pub enum Cron {
    BusyBox,
    Debian,
}

impl Cron {
    /// It notes its time.
    pub const JOB: &str = "/tmp/job";

    /// With root's crontab.
    pub fn start(self, crontab: &str) -> Result<Process> {
        shell(
            "mkdir -p /var/spool; mount -t tmpfs tmpfs /var/spool; mkdir -p /var/spool/cron/crontabs /etc/pam.d
             echo root:x:0:0::/root:/bin/sh >/etc/passwd
             printf '%s required pam_permit.so\\n' auth account session >/etc/pam.d/cron
             printf '#!/bin/sh\\ndate +%%s >>/tmp/jobs\\n' >/tmp/job; chmod +x /tmp/job; : >/tmp/jobs
             umask 077; : >/var/spool/cron/crontabs/root",
        )?;
        fs::write("/var/spool/cron/crontabs/root", crontab)?;
        let program = if matches!(self, Self::BusyBox) { "crond" } else { "/usr/sbin/cron" };
        Ok(Process(Command::new(program).arg("-f").spawn()?))
    }

    /// In seconds since 1970.
    pub fn runs() -> Result<Vec<u64>> {
        Ok(fs::read_to_string("/tmp/jobs")?.lines().map(str::parse).collect::<Result<_, _>>()?)
    }
}

pub fn set_clock(time: &str) -> Result<()> {
    shell(&format!("date -s '2026-03-02 {time}'; hwclock -w -u")).map(drop)
}

pub fn write_headless_settings() -> Result<()> {
    fs::create_dir_all("/etc/dozed")?;
    let shipped = include_str!("../../../deploy/yocto/meta-dozed/recipes-power/dozed/files/headless.toml");
    Ok(fs::write(agent::CONFIG, shipped)?)
}

/// From the start of deep idle. Gives the share of the time that the device slept.
fn rest_for(length: Duration) -> Result<f64> {
    enter_deep_idle()?;
    let before = time_asleep();
    wake_at(now() + length);
    let asleep = time_asleep().saturating_sub(before).div_duration_f64(length);
    ctl("screen on").map(|_| asleep)
}

fn a_watchdog_fires_in_a_long_sleep_and_not_with_max_sleep() -> Result<()> {
    let _agent = Agent::start(&format!("{ADAPTIVE}{SUSPENDING}"))?;
    let feeder = Watchdog::CountsOnInSleep.feed_every(2)?;
    Report::of(0, "")?.expect("watchdog", "warning", &["after 1m", "max_sleep 50s"])?;
    rest_for(minutes(3))?;
    ensure!(feeder.stop()?, "the watchdog does not count in sleep");

    ctl("config set suspend.max_sleep 50s")?;
    // The second is BusyBox's default, which leaves less than `max_sleep`.
    for (interval, least_asleep) in [(2, 0.9), (30, 0.35)] {
        let feeder = Watchdog::CountsOnInSleep.feed_every(interval)?;
        Report::of(0, "")?.expect("watchdog", "ok", &["at most 50s"])?;
        let asleep = rest_for(minutes(10))?;
        ensure!(!feeder.stop()? && asleep > least_asleep, "fed every {interval} s, and asleep for {asleep}");
    }
    ensure!(ctl("report")?.contains("the limit of suspend.max_sleep"));
    Ok(())
}

fn no_job_of_either_cron_is_dropped() -> Result<()> {
    let _agent = Agent::start(&format!("{ADAPTIVE}{SUSPENDING}timing.idle_to = '6h'"))?;
    for cron in [Cron::BusyBox, Cron::Debian] {
        set_clock("00:10:10")?;
        // The last comes after a gap that either would give up on, and works for longer than a wake lasts.
        let _cron = cron.start(&format!("17,47 0-1 * * * {0}\n17 5 * * * sleep 90; {0}\n", Cron::JOB))?;
        shell("echo app:x:1500:1500::: >>/etc/passwd; echo '* * * * * true' >/var/spool/cron/crontabs/app")?;
        ctl("apps")?;
        Report::of(0, "")?.expect("cron", "ok", &["5 times"])?;
        let asleep = rest_for(minutes(5 * 60 + 15))?;
        let (runs, dues) = (Cron::runs()?, [17 * 60, 47 * 60, 77 * 60, 107 * 60, 317 * 60 + 90]);
        let is_on_time = |(run, due): (&u64, u64)| (due..=due + 62).contains(&(run % 86_400));
        ensure!(
            runs.len() == dues.len() && runs.iter().zip(dues).all(is_on_time),
            "{cron:?} ran at {runs:?}"
        );
        ensure!(asleep > 0.96, "with {cron:?}, asleep for {asleep}");
    }
    Ok(())
}

fn each_kind_of_exact_alarm_is_on_time_and_online() -> Result<()> {
    let _agent = Agent::start(&format!("{SUSPENDING}app = [{{ match = 'uid:1500', alarms = 'exact' }}]"))?;
    let internet = internet(|conditions| conditions.link_delay = seconds(40))?;
    let server = SocketAddr::new(PEER[0], 4000);
    let uploads = internet.peer.inside(|| Ok(UdpSocket::bind(server)?))?;
    uploads.set_nonblocking(true)?;
    let (app, other) = (App::start(1500)?, App::start(1501)?);
    let kinds = [(1, AlarmKind::Timerfd), (2, AlarmKind::Nanosleep), (3, AlarmKind::PosixTimer)];
    let alarm = |id, kind| Alarm { report_to: Some(server), ..once(kind, Clock::Boottime, minutes(10) * id) };
    let dues = kinds.map(|(id, kind)| app.arm(id, alarm(id, kind)));
    other.arm(9, alarm(1, AlarmKind::Timerfd))?;
    enter_deep_idle()?;
    let before = time_asleep();
    wake_at(now() + minutes(35));
    ensure!(
        ctl("get deep")? == "IDLE" && is_frozen(app.pid())? && other.firings(9).is_empty(),
        "idle did not go on"
    );
    ensure!(time_asleep() - before > minutes(31), "asleep for only {:?}", time_asleep() - before);
    for ((id, kind), due) in kinds.into_iter().zip(dues) {
        expect_firings(&app, id, &[due?], seconds(1))?;
        let mut text = [0];
        ensure!(uploads.recv(&mut text).is_ok() && text == [b'0' + id as u8], "{kind:?} fired offline");
    }
    Ok(())
}

fn sleep_hooks_run_around_each_sleep_and_within_their_time() -> Result<()> {
    agent::configure(&format!("{ADAPTIVE}{SUSPENDING}suspend.max_sleep = '2m'"))?;
    shell("mkdir -p /etc/init.d /etc/dozed/system-sleep")?;
    let script = "#!/bin/sh\necho $1 $2 $(cat /sys/power/suspend_stats/success) $DOZED_WAKE_IN >>/tmp/hooks\n\
                  [ $1 = post ] || [ ! -e /tmp/hang ] || sleep 1000\n";
    fs::write("/etc/dozed/system-sleep/modem", script)?;
    fs::write("/etc/init.d/dozed", include_str!("../../../deploy/sysv/dozed"))?;
    shell("chmod +x /etc/init.d/dozed /etc/dozed/system-sleep/modem")?;
    Report::of(0, "")?.expect("sleep-hooks", "warning", &["nothing runs modem"])?;
    shell("/etc/init.d/dozed start")?;
    within(seconds(10), "the hooks are run", || Ok(agent::status()?["runs_sleep_hooks"] == true))?;
    Report::of(0, "")?.expect("sleep-hooks", "ok", &["modem"])?;
    let calls = || {
        Ok::<_, anyhow::Error>(
            shell("cat /tmp/hooks; : >/tmp/hooks")?.lines().map(String::from).collect::<Vec<_>>(),
        )
    };

    let before = suspends()?;
    rest_for(minutes(5))?;
    sleep(seconds(1));
    let around = |count| [format!("pre suspend {count} 119"), format!("post suspend {}", count + 1)];
    let (calls_made, expected): (_, Vec<_>) = (calls()?, (before..before + 3).flat_map(around).collect());
    ensure!(calls_made == expected, "{calls_made:?}");

    fs::write("/tmp/hang", "")?;
    let asleep = rest_for(minutes(2))?;
    ensure!((0.8..0.85).contains(&asleep) && shell("pidof sleep").is_err(), "asleep for {asleep}");

    // What a hook has turned off is turned on again when the agent dies.
    sleep(seconds(1));
    calls()?;
    enter_deep_idle()?;
    within(seconds(30), "a hook hangs", || Ok(shell("pidof sleep").is_ok()))?;
    shell("kill -9 $(cat /run/dozed/agent.lock)")?;
    sleep(seconds(20));
    let calls_made = calls()?;
    ensure!(calls_made.len() == 2 && calls_made[1].starts_with("post"), "{calls_made:?}");
    shell("/etc/init.d/dozed stop")?;
    within(seconds(10), "the runner ends", || {
        Ok(shell("grep hooks /proc/$(cat /run/dozed-sleep-hooks.pid)/cmdline").is_err())
    })
    .map(drop)
}

/// The RTC is hidden from the agent, and stands in for a timer outside the kernel.
fn a_declared_wake_up_lets_a_board_with_no_rtc_sleep() -> Result<()> {
    shell("mount -t tmpfs tmpfs /sys/class/rtc")?;
    let _agent = Agent::start(&format!("{ADAPTIVE}{SUSPENDING}"))?;
    Report::of(0, "")?.expect("rtc", "warning", &["suspend.assume_wakeup"])?;
    ensure!(rest_for(minutes(1))? < 0.01, "it slept with nothing to wake it");
    ctl("config set suspend.assume_wakeup true")?;
    Report::of(0, "")?.expect("rtc", "note", &["declared"])?;
    ensure!(rest_for(minutes(5))? > 0.9, "it stayed awake");
    Ok(())
}

fn settings_change_on_a_read_only_root() -> Result<()> {
    write_headless_settings()?;
    shell("mount -o remount,ro /etc")?;
    ctl("config set profile eager")?;
    let agent = Agent::restart()?;
    for setting in ["mode enforce", "app.uid:1500.alarms exact", "profile android-7"] {
        ctl(&format!("config set {setting}"))?;
    }
    agent.stop()?;
    let _agent = Agent::restart()?;
    let values = ["profile", "mode", "app.uid:1500.alarms", "idle_to"]
        .map(|key| ctl(&format!("config get {key}")).ok());
    ensure!(values == ["android-7", "enforce", "exact", "15m"].map(|value| Some(value.into())), "{values:?}");
    ensure!(logged("cannot") == 0);
    Ok(())
}

fn a_trial_sleep_warns_of_a_watchdog() -> Result<()> {
    let _feeder = Watchdog::PausesInSleep.feed_every(2)?;
    let warns = |length| {
        anyhow::Ok(shell(&format!("dozectl doctor --trial-sleep {length} 2>&1"))?.contains("in this sleep"))
    };
    ensure!(!warns("10s")? && warns("40s")?);
    Ok(())
}

fn the_headless_build_says_what_it_leaves_out() -> Result<()> {
    let refusal = |command: &str| shell(&format!("! {command} 2>&1"));
    ensure!(refusal("dozectl setup --yes")?.contains("leaves out the `desktop` feature"));

    crate::rig::system::fake_panel()?;
    let agent = Agent::start(&format!("{ADAPTIVE}suspend.method = 'auto'"))?;
    crate::rig::system::light_panel(false)?;
    ensure!(rest_for(minutes(2))? > 0.9, "{}", ctl("why")?);
    shell("mkdir /run/dbus; touch /run/dbus/system_bus_socket")?;
    ensure!(rest_for(minutes(2))? < 0.01, "it slept beside a bus that it cannot hear");
    Report::of(0, "")?.expect("suspend", "warning", &["no D-Bus"])?;
    ensure!(ctl("status")?.contains("`dbus` feature"));
    agent.stop()?;

    // Its programs on the root cgroup would break netd.
    shell("mkdir -p /system; touch /system/build.prop")?;
    let said = refusal("timeout 10 dozed");
    shell("rm -r /system")?;
    ensure!(said?.contains("leaves out the `android` feature"));
    Ok(())
}
