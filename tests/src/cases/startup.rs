use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use super::alarms::{expect_firings, once};
use crate::app::protocol::{AlarmKind, Clock};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, agent, ctl, now, seconds, shell, sleep};

super::cases! {
    no_huge_page_refills_the_agent_s_heap,
    a_bare_system_needs_no_set_up,
    a_second_agent_or_a_bad_configuration_refuses_to_start,
    without_privileges_it_says_so_and_runs_on,
    without_ebpf_it_still_defers_alarms,
}

/// Holds an alarm in forced deep idle, and lets it go.
fn expect_an_alarm_to_be_deferred(app: &App, arm_during_idle: bool) -> Result<()> {
    let alarm = once(AlarmKind::Timerfd, Clock::Boottime, seconds(4));
    if arm_during_idle {
        ctl("force-idle")?;
    }
    app.arm(1, alarm)?;
    ctl("force-idle")?;
    sleep(seconds(6));
    let ended = now();
    ctl("unforce")?;
    sleep(seconds(1));
    expect_firings(app, 1, &[ended], seconds(2))
}

/// No configuration, no passwd file, and neither cgroup v2 nor tracefs mounted.
fn a_bare_system_needs_no_set_up() -> Result<()> {
    shell("umount /sys/fs/cgroup /sys/kernel/tracing")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let mounts = shell("cat /proc/mounts")?;
    let agent = Agent::spawn(&mut Command::new("dozed"))?;
    ensure!(Path::new("/run/dozed").is_dir() && Path::new("/var/lib/dozed").is_dir());
    ensure!(agent::log().contains("cgroup v2 is not mounted"));

    ensure!(is_online(&app, &peer)?);
    ensure!(ctl("force-idle light")? == "Now forced in to light idle mode");
    ensure!(!is_online(&app, &peer)?);
    ctl("unforce")?;
    ensure!(is_online(&app, &peer)?);
    // Allowlisted, it runs and can set an alarm in deep idle.
    ctl("whitelist +uid:1500")?;
    expect_an_alarm_to_be_deferred(&app, true)?;
    ctl("whitelist -uid:1500")?;

    app.start_ticking(seconds(1))?;
    ctl("force-idle")?;
    ensure!(!app.runs(seconds(2)), "the app is not frozen");
    agent.stop()?;
    ensure!(is_online(&app, &peer)? && shell("cat /proc/mounts")? == mounts);
    Ok(())
}

fn a_second_agent_or_a_bad_configuration_refuses_to_start() -> Result<()> {
    let refusal = |uid| {
        let output = Command::new("dozed").uid(uid).output()?;
        ensure!(!output.status.success(), "it started");
        Ok(String::from_utf8_lossy(&output.stderr).into_owned())
    };
    agent::configure("\nprofile = \"eagre\"\n")?;
    let complaint = refusal(0)?;
    ensure!(
        complaint.contains("case.toml:2:") && complaint.contains("did you mean \"eager\"?"),
        "{complaint}"
    );

    let first = Agent::start("")?;
    ensure!(refusal(0)?.contains(&format!("already running, as process {}", first.pid())));
    ensure!(refusal(1500)?.contains("already running"));
    ensure!(ctl("get deep")? == "ACTIVE", "the first agent lost its socket");
    Ok(())
}

fn without_privileges_it_says_so_and_runs_on() -> Result<()> {
    let agent = Agent::spawn(Command::new("dozed").uid(600))?;
    for missing in
        ["CAP_BPF and CAP_NET_ADMIN; run it as root", "CAP_WAKE_ALARM", "cannot write to /run/dozed"]
    {
        ensure!(agent::log().contains(missing), "the log does not mention {missing}");
    }
    agent.stop()
}

fn without_ebpf_it_still_defers_alarms() -> Result<()> {
    use caps::Capability::{CAP_BPF, CAP_SYS_ADMIN};
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    agent::configure("")?;
    // What root runs gets only the capabilities that are left in the bounding set.
    [CAP_BPF, CAP_SYS_ADMIN]
        .into_iter()
        .try_for_each(|gone| caps::drop(None, caps::CapSet::Bounding, gone))?;
    let _agent = Agent::restart()?;
    ensure!(ctl("status")?.contains("block-network: the agent lacks CAP_BPF; run it as root"));
    expect_an_alarm_to_be_deferred(&app, false)?;
    ctl("force-idle")?;
    ensure!(is_online(&app, &peer)?);
    Ok(())
}

fn no_huge_page_refills_the_agent_s_heap() -> Result<()> {
    let agent = Agent::start("")?;
    shell(&format!("grep 'THP_enabled:.0' /proc/{}/status", agent.pid())).map(drop)
}
