use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::agent::{self, ctl_as};
use crate::rig::report::{self, figure, of_app};
use crate::rig::system::{suspend_for, suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, within};

super::cases! {
    wakelocks_grants_and_cpu_time_are_put_down_to_their_apps[SkippedTime],
    a_held_alarm_of_each_kind_counts_once[SkippedTime],
    a_named_wakelock_is_its_owner_s_and_its_name_stays_text[Wakelocks],
    another_s_suspend_is_recorded_with_its_wake_source[RealSleep],
    a_user_reads_nothing_of_another_s_apps,
    a_crash_loses_only_the_last_batch[SkippedTime],
    a_full_disk_stops_neither_dozing_nor_releasing[SkippedTime],
    the_metrics_file_counts_what_was_blocked,
}

const FILES: &str = "/var/lib/dozed/history";
/// As docs/reference/history.md promises, with the wait for a pass.
const BATCH: Duration = minutes(16);

fn is_near(value: u64, expected: Duration) -> bool {
    millis(value).abs_diff(expected) < expected / 10
}

fn wakelocks_grants_and_cpu_time_are_put_down_to_their_apps() -> Result<()> {
    let _agent = Agent::start("app = [{ match = 'uid:1501', allowlist = true }]")?;
    let (holder, bystander) = (App::start(1501)?, App::start(1502)?);
    agent::enter_deep_idle()?;
    holder.tell(&Command::BlockSuspend { id: 1 })?;
    ctl("tempwhitelist -d 20000 uid:1502")?;
    sleep(seconds(120));
    ctl("screen on")?;

    let report = report::read("")?;
    let (holder, bystander) = (of_app(&report, holder.uid)?, of_app(&report, bystander.uid)?);
    ensure!(
        is_near(figure(holder, "wakelock_ms")?, seconds(120)) && figure(holder, "grants")? == 0,
        "{holder}"
    );
    ensure!(figure(bystander, "wakelock_ms")? == 0 && figure(bystander, "grants")? == 1, "{bystander}");

    shell("echo 'busy:x:1503:1503::/:/bin/sh' > /etc/passwd")?;
    agent::put_down()?;
    ctl("force-idle light")?;
    let mut busy = std::process::Command::new("su")
        .args(["busy", "-c", "i=0; while [ $i -lt 20000 ]; do i=$((i+1)); done; exec sleep 600"])
        .spawn()?;
    sleep(seconds(60));
    let stat = fs::read_to_string(format!("/proc/{}/stat", busy.id()))?;
    let ticks: u64 = stat.split(' ').skip(13).take(4).filter_map(|field| field.parse::<u64>().ok()).sum();
    let counted = figure(of_app(&report::read("")?, 1503)?, "cpu_ms")?;
    ensure!(ticks > 0 && counted == 10 * ticks, "{ticks} ticks were counted as {counted} ms");
    busy.kill()?;
    Ok(busy.wait().map(drop)?)
}

fn a_held_alarm_of_each_kind_counts_once() -> Result<()> {
    let _agent = Agent::start("profile = 'adaptive'\nsuspend.method = 'kernel'\nfreeze.enabled = true")?;
    let mut apps = Vec::new();
    for (uid, kind) in (1500..).zip([AlarmKind::Timerfd, AlarmKind::PosixTimer, AlarmKind::Nanosleep]) {
        let app = App::start(uid)?;
        let (first, period) = (minutes(2), Duration::ZERO);
        app.arm(1, Alarm { kind, clock: Clock::Boottime, first, period, report_to: None })?;
        apps.push(app);
    }
    agent::put_down()?;
    wake_at(now() + minutes(4));
    ctl("screen on")?;
    sleep(seconds(10));

    let report = report::read("")?;
    for app in &apps {
        let usage = of_app(&report, app.uid)?;
        ensure!([figure(usage, "alarms_held")?, figure(usage, "alarms_fired")?] == [1, 1], "{report}");
    }
    Ok(())
}

fn a_named_wakelock_is_its_owner_s_and_its_name_stays_text() -> Result<()> {
    let hostile = "<b>\"\x1b[31m";
    fs::write("/sys/power/wake_lock", hostile)?;
    let _agent = Agent::start("metrics.file = '/tmp/dozed.prom'")?;
    let app = App::start(1500)?;
    agent::put_down()?;
    ctl("force-idle light")?;
    app.tell(&Command::Lock { text: "sync 40000000000".into() })?;
    sleep(seconds(100));
    ctl("unforce")?;
    ctl("screen on")?;

    let report = report::read("")?;
    ensure!(is_near(figure(of_app(&report, app.uid)?, "wakelock_ms")?, seconds(40)), "{report}");
    ctl("report --html /tmp/page.html")?;
    let page = fs::read_to_string("/tmp/page.html")?;
    ensure!(!page.contains("<b>\""));
    for text in [ctl("report")?, ctl("report --json")?, page, fs::read_to_string("/tmp/dozed.prom")?] {
        ensure!(text.contains("[31m") && !text.contains('\x1b'), "{text:?}");
    }
    Ok(())
}

fn another_s_suspend_is_recorded_with_its_wake_source() -> Result<()> {
    let _agent = Agent::start("mode = 'observe'")?;
    agent::put_down()?;
    let before = suspends()?;
    suspend_for(seconds(8))?;
    ensure!(suspends()? == before + 1);
    let report = report::read("")?;
    ensure!(figure(&report, "resumes")? == 1, "{report}");
    ensure!((3000..10_000).contains(&figure(&report, "asleep_ms")?), "{report}");
    // No app's alarm did it, and the kernel may not say what did.
    let cause = &report["sleeps"][0]["cause"];
    ensure!(cause == "source" || cause == "unknown", "{report}");
    Ok(())
}

fn a_user_reads_nothing_of_another_s_apps() -> Result<()> {
    shell("echo 'dozed:x:900:' > /etc/group")?;
    let agent = Agent::start("")?;
    let (peer, apps) = (Peer::connect()?, [App::start(1500)?, App::start(1501)?]);
    agent::put_down()?;
    ctl("force-idle light")?;
    for app in &apps {
        ensure!(!is_online(app, &peer)?);
    }
    let named_for = |uid, gid| {
        let output = ctl_as(uid, gid, "report --json")?;
        let text = String::from_utf8_lossy(&output.stdout);
        anyhow::Ok(output.status.success().then(|| ["uid:1500", "uid:1501"].map(|app| text.contains(app))))
    };
    ensure!(named_for(0, 0)? == Some([true, true]) && named_for(600, 900)? == Some([true, true]));
    ensure!(named_for(1500, 1500)? == Some([true, false]) && named_for(600, 600)? == Some([false, false]));

    agent.stop()?;
    ensure!(named_for(600, 900)? == Some([true, true]) && named_for(1500, 1500)?.is_none());
    Ok(())
}

/// Gives an app with an alarm each minute, in a rest that lets it fire.
fn rest_with_alarms() -> Result<App> {
    let app = App::start(1500)?;
    agent::put_down()?;
    ctl("force-idle light")?;
    let (kind, clock) = (AlarmKind::Timerfd, Clock::Boottime);
    app.arm(1, Alarm { kind, clock, first: minutes(1), period: minutes(1), report_to: None })?;
    Ok(app)
}

fn a_crash_loses_only_the_last_batch() -> Result<()> {
    let agent = Agent::start("suspend.method = 'kernel'")?;
    let app = rest_with_alarms()?;
    sleep(minutes(25));
    agent.crash()?;
    let (fired, kept) =
        (app.firings(1).len() as u64, figure(of_app(&report::read("")?, app.uid)?, "alarms_fired")?);
    ensure!((fired - BATCH.as_secs() / 60..fired).contains(&kept), "{kept} of {fired} alarms were kept");

    // As a power loss leaves it.
    shell(&format!("printf '0badc0de {{\"at\":17' >> {FILES}/00000001.v1.log"))?;
    let agent = Agent::restart()?;
    agent::put_down()?;
    sleep(minutes(3));
    agent.stop()?;
    let total = figure(of_app(&report::read("--since 1h")?, app.uid)?, "alarms_fired")?;
    ensure!(total == kept + 3, "{total} alarms after {kept}");
    Ok(())
}

fn a_full_disk_stops_neither_dozing_nor_releasing() -> Result<()> {
    shell("mount -t tmpfs -o size=64k,mode=0755 tmpfs /var/lib; cat /dev/zero > /var/lib/filler || true")?;
    let agent = Agent::start("freeze.enabled = true\nsuspend.method = 'kernel'")?;
    let (peer, app) = (Peer::connect()?, rest_with_alarms()?);
    let before = suspends()?;
    sleep(BATCH + minutes(1));
    ensure!(suspends()? > before && !is_online(&app, &peer)?);
    within(seconds(5), "a notice", || Ok(ctl("status --json")?.contains("the history cannot be written")))?;

    app.start_ticking(millis(100))?;
    ctl("force-idle")?;
    ensure!(!app.runs(seconds(1)), "the app is not frozen");
    ctl("unforce")?;
    ctl("screen on")?;
    ensure!(app.runs(seconds(1)) && is_online(&app, &peer)?, "the app was not let go");

    fs::remove_file("/var/lib/filler")?;
    agent.stop()?;
    ensure!(agent::log().matches("the history cannot be written").count() == 1);
    ensure!(figure(of_app(&report::read("")?, app.uid)?, "alarms_fired")? >= BATCH.as_secs() / 60);
    Ok(())
}

fn the_metrics_file_counts_what_was_blocked() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let says = |line: &str| {
        let has_it = || Ok(fs::read_to_string("/tmp/dozed.prom").is_ok_and(|text| text.contains(line)));
        within(seconds(10), line, has_it).map(drop)
    };
    ctl("config set metrics.file /tmp/dozed.prom")?;
    says("dozed_phase{phase=\"normal\"} 1\n")?;
    ctl("force-idle")?;
    says("dozed_phase{phase=\"deep-idle\"} 1\n")?;
    // It tries one datagram each way.
    ensure!(!is_online(&app, &peer)?);
    ctl("unforce")?;
    says("dozed_app_packets_blocked_total{app=\"uid:1500\",mode=\"enforce\"} 2\n")
}
