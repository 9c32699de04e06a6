//! The Debian package, and the start-up scripts.

use std::fs;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

use super::alarms::{expect_firings, once};
use super::doctor::Report;
use crate::app::protocol::{AlarmKind, Clock};
use crate::rig::agent::{configure, enter_deep_idle, next_deep_step, status};
use crate::rig::system::{suspends, wake_at};
use crate::rig::traffic::{becomes_online, is_online};
use crate::rig::{App, Peer, ctl, millis, minutes, now, report, seconds, shell, sleep, within};

super::cases! {
    the_deb_installs_enforces_upgrades_and_purges[Debian],
    the_watchdog_does_not_take_a_sleep_for_a_hang[Session],
    the_sysv_script_starts_reloads_and_stops[SkippedTime],
    the_openrc_script_also_restarts_after_a_crash[OpenRc],
    the_layer_s_kernel_has_every_first_choice[FakeHardware],
}

/// The guest has the packages that it depends on, but no record of them.
fn dpkg(arguments: &str) -> Result<String> {
    shell(&format!("PATH=/usr/sbin:/sbin:$PATH /usr/bin/dpkg --force-depends {arguments} 2>&1"))
}

fn property(name: &str) -> Result<String> {
    Ok(shell(&format!("systemctl show --value -p {name} dozed"))?.trim().to_owned())
}

fn expect_first_choices() -> Result<()> {
    let (status, report) = (status()?, Report::of(0, "")?);
    let mechanisms = status["mechanisms"].as_array().filter(|all| all.len() > 10).context("no mechanisms")?;
    mechanisms
        .iter()
        .try_for_each(|mechanism| report.expect(mechanism["job"].as_str().unwrap_or_default(), "ok", &[]))
}

fn runs_sleep_hooks() -> Result<()> {
    within(seconds(30), "the sleep hooks are run", || Ok(status()?["runs_sleep_hooks"] == true)).map(drop)
}

fn the_deb_installs_enforces_upgrades_and_purges() -> Result<()> {
    debian_life().inspect_err(|_| println!("{}", shell("journalctl --no-pager -u dozed").unwrap_or_default()))
}

fn debian_life() -> Result<()> {
    shell("mkdir -p /var/lib/dpkg/info /var/lib/dpkg/updates; touch /var/lib/dpkg/status")?;
    let printed = dpkg("--install /usr/share/lab/old.deb")?;
    ensure!(property("ActiveState")? == "active" && property("UnitFileState")? == "enabled", "{printed}");
    shell("grep ^dozed: /etc/group; ls /etc/systemd/user/default.target.wants/dozed-session.service")?;
    shell(
        "cd /usr/share; ls man/man1/dozed.1.gz man/man1/dozectl-why.1.gz bash-completion/completions/dozectl",
    )?;
    expect_first_choices()?;
    shell("cd /etc/dozed; mkdir system-sleep; touch system-sleep/modem; systemctl start dozed-sleep-hooks")?;
    runs_sleep_hooks()?;
    shell("systemctl stop dozed-sleep-hooks; rm -r /etc/dozed/system-sleep")?;
    let exposure = shell("systemd-analyze security --no-pager dozed")?;
    let rating =
        exposure.lines().last().and_then(|line| line.split_once("dozed.service: ")?.1.split(' ').next());
    let quoted = format!("dozed.service: {} ", rating.with_context(|| exposure.clone())?);
    ensure!(
        include_str!("../../../docs/reference/debian.md").contains(&quoted),
        "docs/reference/debian.md should quote {exposure}"
    );

    let mut launcher = Command::new("systemd-run");
    launcher
        .args(["--scope", "--unit", "app-org.example.Mail-1", "dozed-lab", "app", "1500"])
        .stderr(Stdio::null());
    let (peer, app) = (Peer::connect()?, App::spawn(1500, &mut launcher)?);
    app.start_ticking(millis(200))?;
    let is_free = || anyhow::Ok(app.runs(seconds(1)) && is_online(&app, &peer)?);
    let becomes_frozen = || within(seconds(20), "the app is frozen", || Ok(!app.runs(seconds(1))));
    ctl("config set motion.source stationary")?;
    ctl("config set suspend.method off")?;
    enter_deep_idle()?;
    ensure!(is_free()?, "a new install restricts");
    let due = app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, seconds(10)))?;
    let command =
        printed.lines().find(|line| line.starts_with("  dozectl")).with_context(|| printed.clone())?;
    let asked = shell(&format!("echo no | {command} || true"))?;
    ensure!(asked.contains("no display") && is_free()?, "it went on without a yes: {asked}");
    shell(&format!("echo yes | {command}"))?;
    becomes_frozen()?;
    ensure!(ctl("why org.example.Mail")?.contains("offline"));
    ctl("whitelist +uid:1600")?;
    let (settings, agent) = (fs::read("/etc/dozed/config.toml")?, property("MainPID")?);
    crate::rig::sleep_until(due + seconds(1));
    ensure!(app.firings(1).is_empty());

    let (began, printed) = (now(), dpkg("--install /usr/share/lab/new.deb")?);
    ensure!(property("MainPID")? != agent && !printed.contains("observes"), "{printed}");
    ensure!(is_free()?, "the upgrade left the app restricted");
    expect_firings(&app, 1, &[began], now() - began)?;
    ensure!(fs::read("/etc/dozed/config.toml")? == settings && ctl("whitelist =uid:1600")? == "true");
    let history = report::read("--since 1h")?;
    ensure!(
        report::figure(&history, "observed_ms")? > 0 && history["phases"].to_string().contains("deep-idle"),
        "{history}"
    );

    // From inside its sandbox it can suspend, and a watchdog that is fed leaves it alone.
    shell(
        "mkdir /run/systemd/system/dozed.service.d; cd /run/systemd/system/dozed.service.d; printf '[Service]\\nWatchdogSec=12\\n' >lab.conf",
    )?;
    shell(
        "systemctl daemon-reload; dozectl config set idle_to 20s; dozectl config set suspend.method logind; systemctl restart dozed",
    )?;
    let before = suspends()?;
    enter_deep_idle()?;
    within(seconds(60), "it has slept", || Ok(suspends()? > before))?;
    ctl("config set suspend.method off")?;
    ctl("config set idle_to 1h")?;
    sleep(seconds(15));
    ensure!(property("NRestarts")? == "0");
    ctl("force-idle")?;
    becomes_frozen()?;
    shell(&format!("kill -STOP {}", property("MainPID")?))?;
    within(seconds(60), "a new agent runs", || {
        Ok(property("NRestarts")? == "1" && property("ActiveState")? == "active")
    })?;
    ensure!(is_free()?, "the hang left the app restricted");
    shell("rm -r /run/systemd/system/dozed.service.d")?;

    shell("echo 'mood = 1' >/etc/dozed/conf.d/typo.toml; ! systemctl restart dozed")?;
    sleep(seconds(3));
    ensure!(property("ActiveState")? == "failed" && property("ExecMainStatus")? == "78");
    shell("rm /etc/dozed/conf.d/typo.toml; systemctl reset-failed")?;

    // Not even an agent that systemd knows nothing of is left behind.
    let _by_hand = crate::rig::Agent::restart()?;
    ctl("force-idle")?;
    becomes_frozen()?;
    dpkg("--purge dozed")?;
    ensure!(is_free()?, "the purge left the app restricted");
    ensure!(crate::rig::agent::log().contains("stopped; nothing is restricted"));
    let left = shell(
        "find /etc /lib /usr /var /run/dozed* /sys/fs/cgroup -name '*doze*' ! -name dozed-lab 2>/dev/null || true",
    )?;
    ensure!(left.is_empty() && shell("systemctl --failed --no-legend")?.is_empty(), "left: {left}");
    Ok(())
}

/// The watchdog goes by the monotonic clock.
fn the_watchdog_does_not_take_a_sleep_for_a_hang() -> Result<()> {
    let _clock = crate::rig::system::ClockRunsOn::begin()?;
    configure("suspend.method = 'logind'")?;
    shell("systemd-run --unit lab-dozed -p Type=notify -p WatchdogSec=90 dozed")?;
    let before = suspends()?;
    enter_deep_idle()?;
    wake_at(next_deep_step()? - minutes(10));
    ensure!(suspends()? > before && ctl("get deep")? == "IDLE");
    ctl("screen on")?;
    sleep(minutes(1));
    ensure!(shell("systemctl show --value -p WatchdogUSec lab-dozed")?.trim() == "1min 30s");
    Ok(())
}

/// Gives what the script said, and then `runs` if its status is that.
fn service(verb: &str) -> Result<String> {
    let script = "/etc/init.d/dozed";
    let said = shell(&format!(
        "chmod +x {script}; {script} {verb} >/tmp/said 2>&1 || true; cat /tmp/said
         ! {script} status >/dev/null 2>&1 || echo runs"
    ))?;
    // OpenRC waits for its supervisor to go, which takes an init to reap it.
    if let Ok(pid) = fs::read_to_string("/run/supervise-dozed.pid").unwrap_or_default().trim().parse() {
        std::thread::spawn(move || nix::sys::wait::waitpid(nix::unistd::Pid::from_raw(pid), None));
    }
    Ok(said)
}

fn runs_the_agent(script: &str) -> Result<()> {
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    nix::sys::prctl::set_child_subreaper(true)?;
    fs::create_dir_all("/etc/init.d")?;
    fs::write("/etc/init.d/dozed", script)?;
    let answers = || within(seconds(30), "the agent answers", || Ok(ctl("get deep").is_ok()));
    configure("profile = 'eagre'")?;
    let refusal = service("start")?;
    ensure!(refusal.contains("did you mean") && !refusal.ends_with("runs\n"), "{refusal}");

    configure("")?;
    let started = service("start")?;
    ensure!(started.ends_with("runs\n"), "{started}");
    answers()?;
    configure("profile = 'eager'")?;
    service("reload")?;
    within(seconds(5), "it has reloaded", || Ok(ctl("config get profile")? == "eager"))?;
    service("restart")?;
    answers()?;
    ctl("force-idle light")?;
    ensure!(!is_online(&app, &peer)?);
    ensure!(!service("stop")?.ends_with("runs\n") && ctl("status").is_err());
    becomes_online(&app, &peer, true)?;
    service("start")?;
    answers().map(drop)
}

fn the_sysv_script_starts_reloads_and_stops() -> Result<()> {
    runs_the_agent(include_str!("../../../deploy/sysv/dozed"))
}

fn the_openrc_script_also_restarts_after_a_crash() -> Result<()> {
    shell(
        "mkdir -p /run/openrc /etc/init.d /etc/runlevels/default; cd /run/openrc; echo default >softlevel
         mkdir daemons exclusive failed hotplugged inactive options scheduled started starting stopping tmp wasinactive
         printf '#!/sbin/openrc-run\\nstart() { :; }\\n' >/etc/init.d/localmount; chmod +x /etc/init.d/localmount",
    )?;
    runs_the_agent(include_str!("../../../deploy/openrc/dozed"))?;
    let agent = || fs::read_to_string("/run/dozed/agent.lock");
    let first = agent()?;
    shell(&format!("kill -9 {first}"))?;
    within(seconds(30), "a new agent runs", || Ok(agent()? != first && ctl("get deep").is_ok()))?;
    shell("grep -q ready /var/log/dozed.log")?;

    fs::write("/etc/init.d/dozed-sleep-hooks", include_str!("../../../deploy/openrc/dozed-sleep-hooks"))?;
    shell("chmod +x /etc/init.d/dozed-sleep-hooks; /etc/init.d/dozed-sleep-hooks start >/dev/null 2>&1")?;
    runs_sleep_hooks()?;
    service("stop").map(drop)
}

fn the_layer_s_kernel_has_every_first_choice() -> Result<()> {
    let _agent = crate::rig::Agent::start("")?;
    Report::of(0, "")?.expect("named-wakelocks", "ok", &[])?;
    expect_first_choices()
}
