//! Nothing stays restricted behind the agent, and nothing slips past it.

use std::fs;
use std::process;

use anyhow::{Result, ensure};

use crate::app::protocol::Command;
use crate::bench::cgroup::{Cgroup, is_frozen};
use crate::rig::agent::enter_deep_idle;
use crate::rig::system::{agent_cgroups, suspend_is_blocked};
use crate::rig::{Agent, App, Process, children_of, ctl, millis, seconds, shell, sleep, within};

super::cases! {
    killing_the_agent_by_name_spares_the_guardian[SkippedTime],
    apps_are_thawed_though_the_runtime_directory_is_gone[SkippedTime],
    the_agent_makes_its_runtime_directory_again[SkippedTime],
    an_app_whose_main_thread_has_ended_is_like_any_other[SkippedTime],
    a_program_that_daemonizes_in_deep_idle_is_frozen[SkippedTime],
    an_app_that_retries_without_pause_is_frozen_until_the_window[SkippedTime],
}

const FREEZING: &str = "freeze.enabled = true";

/// A UID and a unit.
fn frozen_apps() -> Result<[App; 2]> {
    let apps = [App::start(1500)?, App::start(1501)?];
    Cgroup::create("app-chat-1.scope", [apps[1].pid()])?;
    apps.iter().try_for_each(|app| app.start_ticking(millis(200)))?;
    enter_deep_idle()?;
    ensure!(apps.iter().all(|app| !app.runs(seconds(1))), "they are not frozen");
    Ok(apps)
}

fn run_again(apps: &[App], after: &str) -> Result<()> {
    sleep(seconds(2));
    ensure!(
        apps.iter().all(|app| app.runs(seconds(1))) && agent_cgroups()?.is_empty(),
        "frozen after {after}"
    );
    Ok(())
}

fn killing_the_agent_by_name_spares_the_guardian() -> Result<()> {
    let by_part_of_name = "for name in $(grep -l dozed /proc/[0-9]*/comm); do
                               grep -q lab $name || kill -9 $(echo $name | cut -d/ -f3); done";
    for script in ["kill -9 $(pidof dozed)", "killall -9 dozed", by_part_of_name] {
        let (_agent, apps) = (Agent::start(FREEZING)?, frozen_apps()?);
        shell(script)?;
        run_again(&apps, script)?;
    }
    Ok(())
}

fn apps_are_thawed_though_the_runtime_directory_is_gone() -> Result<()> {
    for repairer in ["the guardian", "release", "the next agent"] {
        let (agent, apps) = (Agent::start(FREEZING)?, frozen_apps()?);
        agent.signal(nix::sys::signal::Signal::SIGSTOP)?;
        fs::remove_dir_all("/run/dozed")?;
        if repairer != "the guardian" {
            shell(&format!("kill -9 {}", children_of(agent.pid())[0]))?;
        }
        agent.crash()?;
        (repairer == "release").then(|| ctl("release")).transpose()?;
        let _next = (repairer == "the next agent").then(Agent::restart).transpose()?;
        run_again(&apps, repairer)?;
    }
    Ok(())
}

fn the_agent_makes_its_runtime_directory_again() -> Result<()> {
    let (_agent, _apps) = (Agent::start(FREEZING)?, frozen_apps()?);
    fs::remove_dir_all("/run/dozed")?;
    within(seconds(35), "the agent answers", || Ok(ctl("get deep").is_ok_and(|state| state == "IDLE")))?;
    ensure!(fs::read_to_string("/run/dozed/journal.json")?.contains("app-chat-1.scope"));
    ensure!(shell("timeout 5 dozed 2>&1 || true")?.contains("already running"));
    Ok(())
}

fn an_app_whose_main_thread_has_ended_is_like_any_other() -> Result<()> {
    let (agent, app) = (Agent::start(FREEZING)?, App::start(1500)?);
    app.start_ticking(millis(200))?;
    app.tell(&Command::BlockSuspend { id: 1 })?;
    app.send(&Command::EndMainThread)?;
    sleep(seconds(1));
    enter_deep_idle()?;
    ensure!(!app.runs(seconds(1)) && !suspend_is_blocked()?, "it runs, or keeps its wakelock");
    shell(&format!("kill -9 {}", children_of(agent.pid())[0]))?;
    agent.crash()?;
    ctl("release")?;
    ensure!(suspend_is_blocked()?, "its wakelock is not back");
    run_again(&[app], "release")
}

fn a_program_that_daemonizes_in_deep_idle_is_frozen() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    shell("echo 'daemon:x:1500:1500::/:/bin/sh' >/etc/passwd; mkfifo -m 666 /tmp/fifo")?;
    enter_deep_idle()?;
    // As with `daemon(3)`, each parent ends at once, and the child runs no new program.
    let detach = "detach() { if [ $1 = 0 ]; then read line <>/tmp/fifo; else detach $(($1 - 1)) & fi; }";
    let forking =
        [1, 2, 100, 200, 300].map(|forks| format!("setsid su daemon -c '{detach}; detach {forks}'"));
    let running_another = "su daemon -c '(setsid cat <>/tmp/fifo &) &'".to_owned();
    for (started, daemon) in (1..).zip([running_another].into_iter().chain(forking)) {
        shell(&format!("{daemon} >/dev/null 2>&1"))?;
        sleep(seconds(2));
        let living = shell("ps -o pid,user,stat | awk '$2 == \"daemon\" && $3 !~ /Z/ { print $1 }'")?;
        let frozen = living.lines().map(|pid| is_frozen(pid.parse()?)).collect::<Result<Vec<_>>>()?;
        ensure!(frozen.len() >= started && !frozen.contains(&false), "after {daemon}: {frozen:?}");
    }
    Ok(())
}

fn an_app_that_retries_without_pause_is_frozen_until_the_window() -> Result<()> {
    let (_agent, _peer) = (Agent::start(FREEZING)?, crate::rig::Peer::connect()?);
    let retrying = |uid: &str, pause: &str| {
        process::Command::new("dozed-lab").args(["retry", uid, pause]).spawn().map(Process)
    };
    let (hasty, patient) = (retrying("1500", "5")?, retrying("1501", "1000")?);
    ctl("screen off")?;
    ctl("force-idle light")?;
    within(seconds(35), "it is frozen", || is_frozen(hasty.0.id()))?;
    ensure!(!is_frozen(patient.0.id())? && ctl("why uid:1500 --json")?.contains("spinning"));
    ctl("step light")?;
    ensure!(!is_frozen(hasty.0.id())?, "it is frozen in the window");
    Ok(())
}
