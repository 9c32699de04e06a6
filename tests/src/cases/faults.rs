//! A system that misbehaves: its clock, its disks and its services.

use std::fs;

use anyhow::{Result, ensure};

use super::alarms::{expect_firings, once};
use crate::app::protocol::{AlarmKind, Clock};
use crate::rig::agent::{self, CONFIG, ctl_as, enter_deep_idle, logged};
use crate::rig::system::{suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{
    Agent, App, Peer, ctl, millis, minutes, now, report, seconds, shell, sleep, sleep_until, stepper, within,
};

super::cases! {
    a_clock_that_is_set_back_in_another_zone_loses_no_alarm[SkippedTime],
    a_full_runtime_directory_leaves_apps_running[SkippedTime],
    apps_that_were_frozen_before_the_runtime_directory_filled_are_called_so[SkippedTime],
    a_read_only_disk_refuses_changes_and_stops_nothing_else[SkippedTime],
    power_may_fail_at_any_step_of_a_write[Disk],
    logind_and_the_bus_may_restart[Systemd],
}

/// A TZif file with one offset.
fn set_zone(hours: i32) -> Result<()> {
    let counts = [0, 0, 0, 0, 1, 4_u32].map(u32::to_be_bytes).concat();
    let zone = [&b"TZif"[..], &[0; 16], &counts, &(hours * 3600).to_be_bytes(), b"\0\0LAB\0"].concat();
    Ok(fs::write("/etc/localtime", zone)?)
}

fn a_clock_that_is_set_back_in_another_zone_loses_no_alarm() -> Result<()> {
    let clock_app = "[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'";
    let agent = Agent::start(&format!(
        "profile = 'eager'\nsuspend.method = 'kernel'\nfreeze.enabled = true\n{clock_app}"
    ))?;
    let (app, clock) = (App::start(1500)?, App::start(1506)?);
    app.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(25)))?;
    let (start, ring) = (now(), clock.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(30)))?);
    set_zone(2)?;
    enter_deep_idle()?;

    // By the second resume, a batch of the history has been written.
    [16, 20].into_iter().for_each(|minute| wake_at(start + minutes(minute)));
    set_zone(-8)?;
    let wall = nix::time::ClockId::CLOCK_REALTIME;
    wall.set_time((std::time::Duration::from(wall.now()?) - minutes(25)).into())?;
    // Both alarms go by the wall clock. The app's comes when deep idle ends for the other.
    sleep_until(ring + minutes(26));
    expect_firings(&clock, 1, &[ring + minutes(25)], millis(100))?;
    expect_firings(&app, 1, &[ring + minutes(25) - seconds(5)], seconds(2))?;
    agent.stop()?;
    ensure!(shell("cat /var/lib/dozed/history/* | grep -c clock-set")?.trim() == "1");
    report::read("").map(drop)
}

fn a_full_runtime_directory_leaves_apps_running() -> Result<()> {
    const NOTICE: &str = "cannot write /run/dozed/journal.json: No space left";
    shell("mount -t tmpfs -o size=64k,mode=0755 tmpfs /run")?;
    let _agent = Agent::start("freeze.enabled = true")?;
    let app = App::start(1500)?;
    app.start_ticking(millis(100))?;
    let due = app.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, seconds(5)))?;
    shell("cat /dev/zero > /run/filler || true")?;
    enter_deep_idle()?;
    sleep(seconds(70));
    ensure!(app.runs(seconds(1)), "it was frozen, and a crash would have left it so");
    expect_firings(&app, 1, &[due], millis(100))?;
    let status = agent::status()?;
    ensure!(
        status["notices"].to_string().contains(NOTICE)
            && !status["apps"].to_string().contains("\"frozen\":true")
    );
    ensure!(logged(NOTICE) == 1);

    fs::remove_file("/run/filler")?;
    within(seconds(40), "the app is frozen", || Ok(!app.runs(seconds(1))))?;
    // What was done is undone, though that cannot be written down either.
    let due = now();
    shell("cat /dev/zero > /run/filler || true")?;
    ctl("screen on")?;
    ensure!(app.runs(seconds(1)) && app.ran_since(due));
    Ok(())
}

fn apps_that_were_frozen_before_the_runtime_directory_filled_are_called_so() -> Result<()> {
    let says = |command: &str, expected: &str| {
        // The agent reads the cgroups again only so often.
        sleep(seconds(2));
        let output = ctl(command)?;
        ensure!(output.contains(expected), "{command}: {output}");
        Ok(())
    };
    shell("mount -t tmpfs -o size=64k,mode=0755 tmpfs /run")?;
    let _agent = Agent::start("freeze.enabled = true")?;
    let early = App::start(1500)?;
    early.start_ticking(millis(100))?;
    early.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(20)))?;
    enter_deep_idle()?;
    shell("cat /dev/zero > /run/filler || true")?;
    let late = App::start(1501)?;
    late.start_ticking(millis(100))?;
    late.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(20)))?;

    says("apps uid:1500", "restricted: network, alarms, wakelocks, cpu")?;
    says("why uid:1500", "It is frozen")?;
    says("apps uid:1501", "restricted: network, wakelocks; not in force: alarms, cpu")?;
    says("status", "network, wakelocks; not in force: alarms, cpu")?;
    ensure!(!early.runs(seconds(1)) && late.runs(seconds(1)));

    fs::remove_file("/run/filler")?;
    within(seconds(40), "the later app is frozen", || Ok(!late.runs(seconds(1))))?;
    says("status", "network, alarms, wakelocks, cpu")
}

fn a_read_only_disk_refuses_changes_and_stops_nothing_else() -> Result<()> {
    let agent = Agent::start("suspend.method = 'kernel'")?;
    ctl("whitelist +uid:1501")?;
    agent.stop()?;
    shell("mount -o remount,ro /var/lib; mount -o remount,ro /etc")?;
    let agent = Agent::restart()?;
    let (peer, app, listed) = (Peer::connect()?, App::start(1500)?, App::start(1501)?);
    for (change, file) in [("whitelist +uid:1500", "allowlist.json"), ("config set mode observe", CONFIG)] {
        let refusal = String::from_utf8(ctl_as(0, 0, change)?.stderr)?;
        ensure!(refusal.contains(file) && refusal.contains("Read-only file system"), "{change}: {refusal}");
    }
    let before = suspends()?;
    enter_deep_idle()?;
    ensure!(!is_online(&app, &peer)? && is_online(&listed, &peer)?);
    wake_at(now() + minutes(40));
    ctl("screen on")?;
    ensure!(suspends()? > before && is_online(&app, &peer)?);
    agent.stop()?;
    ensure!(logged("the history cannot be written") == 1);
    Ok(())
}

/// What has reached the image of a real ext4 is what a disk would hold.
fn power_may_fail_at_any_step_of_a_write() -> Result<()> {
    shell(
        "truncate -s 8M /tmp/before; /sbin/mke2fs -q -t ext4 /tmp/before; mount -o loop -t ext4 /tmp/before /var/lib",
    )?;
    let agent = Agent::start("")?;
    ctl("whitelist +uid:1501")?;
    agent.stop()?;
    shell("umount -d /var/lib")?;
    for steps in 1.. {
        shell("cp /tmp/before /tmp/disk; mount -o loop -t ext4 /tmp/disk /var/lib")?;
        let agent = Agent::restart()?;
        let was_answered = stepper::kill_after(agent.pid(), steps, "whitelist +uid:1502")?;
        shell("cp /tmp/disk /tmp/after; umount -dl /var/lib; mount -o loop -t ext4 /tmp/after /var/lib")?;
        drop(agent);

        let agent = Agent::restart()?;
        let has =
            |app| Ok::<_, anyhow::Error>(ctl_as(0, 0, &format!("whitelist ={app}"))?.stdout == b"true\n");
        ensure!(
            has("uid:1501")? && (has("uid:1502")? || !was_answered),
            "an entry was lost after {steps} steps"
        );
        agent.stop()?;
        shell("umount -d /var/lib; rm /tmp/disk /tmp/after")?;
        if was_answered {
            ensure!(steps > 4, "only {steps} steps were seen");
            break;
        }
    }
    Ok(())
}

fn logind_and_the_bus_may_restart() -> Result<()> {
    let agent = Agent::start("freeze.enabled = true")?;
    let peer = Peer::connect()?;
    let app = App::start(1500)?;
    let delays_sleep = || {
        let is_listed = || Ok(shell("systemd-inhibit --list || true")?.contains("Setting the wake timer"));
        within(seconds(60), "logind waits for the agent before a sleep", is_listed)
    };
    delays_sleep()?;
    enter_deep_idle()?;
    for (round, units) in ["systemd-logind", "dbus systemd-logind"].into_iter().enumerate() {
        shell(&format!("for unit in {units}; do systemctl restart $unit; done"))?;
        delays_sleep()?;
        ensure!(!is_online(&app, &peer)? && logged("logind has gone") == round + 1, "after {units}");
    }
    ctl("screen on")?;
    ensure!(is_online(&app, &peer)?);
    agent.stop()
}
