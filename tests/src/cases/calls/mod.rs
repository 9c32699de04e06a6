//! Calls and messages from a stand-in for ModemManager, under the real logind.

mod emergencies;
mod ofono;

use std::fs;
use std::time::Duration;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use self::emergencies::*;
use self::ofono::*;
use super::alarms::once;
use crate::app::protocol::{AlarmKind, Clock};
use crate::rig::agent::{enter_deep_idle, log, put_down};
use crate::rig::modem::{CallState, ModemManager};
use crate::rig::session::User;
use crate::rig::system::{suspend_is_blocked, suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, now, seconds, shell, sleep, within};

super::cases! {
    a_call_thaws_apps_at_once[Session],
    every_state_keeps_the_device_awake_on_both_routes[Session],
    a_call_that_is_older_than_the_agent_counts[Session],
    a_call_that_is_still_unread_stops_the_kernel_s_suspend[Session],
    a_call_stops_a_suspend_that_logind_has_begun[Session],
    another_power_manager_is_held_off[Session],
    an_alarm_clock_and_foreground_work_hold_it_off_too[Session],
    a_call_ends_with_its_modem_or_its_manager[Session],
    a_message_gives_the_messaging_app_its_time[Session],
    a_modem_that_is_probed_after_a_sleep_is_awaited[Session],
    ofono_s_calls_keep_the_device_awake[Session],
    ofono_s_call_ends_with_its_modem_or_the_daemon[Session],
    ofono_s_messages_give_the_messaging_app_its_time[Session],
    an_emergency_call_through_ofono_ends_idle[Session],
    an_emergency_call_on_an_unregistered_modem_ends_idle[Session],
    a_cell_broadcast_from_either_daemon_ends_idle[Session],
}

const HOOK: &str = "/lib/systemd/system-sleep/lab-hook";
const MMS_PUSH: &[u8] = b"\x01\x06\x22application/vnd.wap.mms-message\0\xaf\x84\x8c\x82";

/// Whether the device suspends in a span that allows for the agent's pauses.
fn sleeps_within(span: Duration) -> Result<bool> {
    let before = suspends()?;
    wake_at(now() + span);
    sleep(millis(500));
    Ok(suspends()? > before)
}

pub fn stays_awake(when: &str) -> Result<()> {
    ensure!(!sleeps_within(seconds(15))?, "the device slept {when}");
    Ok(())
}

fn sleeps(when: &str) -> Result<()> {
    ensure!(sleeps_within(seconds(20))?, "the device stayed awake {when}");
    Ok(())
}

fn start_agent(route: &str) -> Result<Agent> {
    Agent::start(&format!("suspend.method = '{route}'"))
}

pub fn blocks_sleep(blocks: bool, limit: Duration) -> Result<()> {
    let is_agent_s = |line: &str| line.starts_with("dozed") && line.trim_end().ends_with("block");
    let listed = || Ok(shell("systemd-inhibit --list")?.lines().any(is_agent_s) == blocks);
    within(limit, &format!("the agent blocks sleep: {blocks}"), listed).map(drop)
}

fn a_call_thaws_apps_at_once() -> Result<()> {
    let (user, modems) = (User::log_in()?, ModemManager::start()?);
    let app = user.app("app-org.example.Ringer-1.scope")?;
    let _agent = Agent::start("freeze.enabled = true")?;
    // A unit is not frozen in its first 30 s.
    sleep(seconds(31));
    app.start_ticking(millis(5))?;
    enter_deep_idle()?;
    within(seconds(40), "the app is frozen", || Ok(!app.runs(millis(100))))?;

    let rang = now();
    modems.add_call(1, CallState::RingingIn)?;
    within(millis(200), "the app runs", || Ok(app.ran_since(rang)))?;
    let thawed = now() - rang;
    println!("a call thawed the app in {thawed:.1?}");
    ensure!(thawed < millis(200) && ctl("get deep")? == "IDLE");
    modems.change_call(1, CallState::Terminated)?;
    within(seconds(5), "the app is frozen again", || Ok(!app.runs(millis(100)))).map(drop)
}

fn every_state_keeps_the_device_awake_on_both_routes() -> Result<()> {
    use CallState::*;
    for route in ["kernel", "logind"] {
        let (modems, _agent) = (ModemManager::start()?, start_agent(route)?);
        enter_deep_idle()?;
        modems.add_call(1, Unknown)?;
        for state in [Unknown, Dialling, RingingOut, RingingIn, Active, Held, Waiting] {
            modems.change_call(1, state)?;
            stays_awake(&format!("in a call that is {state:?}, through the {route}"))?;
        }
        modems.add_call(2, Active)?;
        modems.change_call(1, Terminated)?;
        stays_awake("in the second call")?;
        modems.change_call(2, Terminated)?;
        sleeps("after the calls")?;
        ensure!(modems.indiscretions().is_empty(), "the agent asked for {:?}", modems.indiscretions());
    }
    Ok(())
}

fn a_call_that_is_older_than_the_agent_counts() -> Result<()> {
    let modems = ModemManager::start()?;
    modems.add_call(1, CallState::Terminated)?;
    modems.add_call(2, CallState::Active)?;
    let _agent = start_agent("kernel")?;
    enter_deep_idle()?;
    stays_awake("in the call")?;
    modems.change_call(2, CallState::Terminated)?;
    sleeps("after the call")
}

fn a_call_that_is_still_unread_stops_the_kernel_s_suspend() -> Result<()> {
    let (modems, agent) = (ModemManager::start()?, start_agent("kernel")?);
    sleep(seconds(3));
    enter_deep_idle()?;
    // The agent is about to suspend when it goes on.
    agent.signal(Signal::SIGSTOP)?;
    let count = fs::read_to_string("/sys/power/wakeup_count")?;
    fs::write("/sys/power/wakeup_count", count)?;
    modems.add_call(1, CallState::RingingIn)?;
    let refusal = shell("echo +5 >/sys/class/rtc/rtc0/wakealarm; echo mem >/sys/power/state");
    ensure!(refusal.is_err() && suspend_is_blocked()?, "the signal was no wake event");
    sleep(seconds(8));
    agent.signal(Signal::SIGCONT)?;
    stays_awake("while ringing")?;
    modems.change_call(1, CallState::Terminated)?;
    sleeps("after the call")
}

/// Holds systemd-sleep up once, just before it asks the kernel.
pub struct LastMoment;

impl LastMoment {
    pub fn install() -> Result<Self> {
        shell(&format!(
            "rm -f /run/lab-hook; mkfifo /run/lab-hook; mkdir -p $(dirname {HOOK})
             printf '%s\\n' '#!/bin/sh' '/bin/busybox rm $0; read -r go </run/lab-hook' >{HOOK}; chmod +x {HOOK}"
        ))?;
        Ok(Self)
    }

    /// Waits for that moment, and lets the suspend go on after `event`.
    pub fn is_when(&self, event: impl FnOnce() -> Result<()>) -> Result<()> {
        let _hook = fs::OpenOptions::new().write(true).open("/run/lab-hook")?;
        event()
    }
}

impl Drop for LastMoment {
    fn drop(&mut self) {
        let _ = fs::remove_file(HOOK);
    }
}

fn a_call_stops_a_suspend_that_logind_has_begun() -> Result<()> {
    for (route, whose) in [("logind", "the agent's"), ("off", "another's")] {
        let (modems, _agent) = (ModemManager::start()?, start_agent(route)?);
        let (last_moment, before) = (LastMoment::install()?, suspends()?);
        enter_deep_idle()?;
        if route == "off" {
            blocks_sleep(false, seconds(1))?;
            shell("sleep 2; systemctl suspend")?;
        }
        last_moment.is_when(|| modems.add_call(1, CallState::RingingIn))?;
        stays_awake("while ringing")?;
        ensure!(suspends()? == before, "{whose} suspend went through");
        blocks_sleep(true, seconds(1))?;
        let failed = shell("systemctl list-units --failed --no-legend")?;
        ensure!(failed.is_empty(), "after {whose} suspend: {failed}");
        modems.change_call(1, CallState::Terminated)?;
        if route == "logind" {
            sleeps("after the call")?;
        }
    }
    Ok(())
}

fn another_power_manager_is_held_off() -> Result<()> {
    let root_can_suspend = || {
        let before = suspends()?;
        shell("echo +8 >/sys/class/rtc/rtc0/wakealarm; systemctl suspend --check-inhibitors=no")?;
        sleep(seconds(10));
        anyhow::Ok(suspends()? > before)
    };
    let (modems, _agent) = (ModemManager::start()?, start_agent("off")?);
    modems.add_call(1, CallState::Dialling)?;
    blocks_sleep(true, seconds(5))?;
    shell("systemctl restart systemd-logind")?;
    blocks_sleep(true, seconds(5))?;
    ensure!(!root_can_suspend()?, "the device slept in a call");

    modems.change_call(1, CallState::Terminated)?;
    blocks_sleep(false, seconds(5))?;
    ensure!(root_can_suspend()?, "the device does not sleep after the call");
    Ok(())
}

fn an_alarm_clock_and_foreground_work_hold_it_off_too() -> Result<()> {
    let user = User::log_in()?;
    let _agent = Agent::start("suspend.method = 'logind'\napp = [{ match = 'uid:1506', alarms = 'clock' }]")?;
    let mut work = user
        .launcher("app-org.example.Maps-1.scope")
        .args(["dozectl", "hold", "--", "sleep", "20"])
        .spawn()?;
    // With the screen lit, the user may suspend.
    put_down()?;
    blocks_sleep(true, seconds(10))?;
    enter_deep_idle()?;
    stays_awake("during a hold")?;
    work.wait()?;
    blocks_sleep(false, seconds(2))?;
    sleeps("after the hold")?;

    let clock = App::start(1506)?;
    clock.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, seconds(8)))?;
    sleep(seconds(9));
    blocks_sleep(true, seconds(2))
}

fn a_call_ends_with_its_modem_or_its_manager() -> Result<()> {
    let _agent = start_agent("kernel")?;
    let modems = ModemManager::start()?;
    modems.add_call(1, CallState::Active)?;
    enter_deep_idle()?;
    stays_awake("in the call")?;
    modems.hang(true);
    ensure!(sleeps_within(seconds(45))?, "a ModemManager that hangs keeps the device awake");
    ensure!(log().contains("ModemManager does not answer"));

    modems.hang(false);
    modems.change_call(1, CallState::Held)?;
    stays_awake("once ModemManager answered again")?;
    modems.unplug();
    ensure!(sleeps_within(seconds(25))?, "a modem that has gone keeps the device awake");

    modems.add_call(2, CallState::RingingIn)?;
    stays_awake("in the second call")?;
    drop(modems);
    sleeps("after ModemManager had gone")
}

fn a_message_gives_the_messaging_app_its_time() -> Result<()> {
    let (modems, peer) = (ModemManager::start()?, Peer::connect()?);
    let _agent = Agent::start("app = [{ match = 'uid:1500', messaging = true }]")?;
    let (messenger, other) = (App::start(1500)?, App::start(1501)?);
    enter_deep_idle()?;
    let online_after = |wait: u64| {
        sleep(seconds(wait));
        is_online(&messenger, &peer)
    };
    modems.add_message(1, false, Some(b""))?;
    ensure!(!online_after(1)?, "a message that is being sent gave a grant");

    modems.add_message(2, true, Some(b""))?;
    ensure!(online_after(1)? && !is_online(&other, &peer)?, "an SMS gave no grant, or one to all");
    ensure!(!online_after(25)?, "an SMS's grant did not lapse");

    modems.add_message(3, true, None)?;
    sleep(seconds(10));
    modems.complete_message(3, MMS_PUSH);
    ensure!(online_after(50)?, "an MMS in two parts did not get the longer grant");
    ensure!(!online_after(20)? && ctl("get deep")? == "IDLE");
    ensure!(modems.indiscretions().is_empty(), "the agent asked for {:?}", modems.indiscretions());
    Ok(())
}

fn a_modem_that_is_probed_after_a_sleep_is_awaited() -> Result<()> {
    let (modems, _agent) = (ModemManager::start()?, start_agent("logind")?);
    let sleeps_and_drops_the_modem = || {
        let (last_moment, before) = (LastMoment::install()?, suspends()?);
        last_moment.is_when(|| {
            modems.probe(true);
            Ok(())
        })?;
        wake_at(now() + seconds(20));
        ensure!(suspends()? == before + 1, "not one sleep");
        Ok(())
    };
    enter_deep_idle()?;
    sleeps_and_drops_the_modem()?;
    stays_awake("while the modem was probed")?;
    blocks_sleep(true, seconds(1))?;
    modems.probe(false);
    sleep(seconds(3));
    modems.add_call(1, CallState::RingingIn)?;
    stays_awake("in the call that had woken it")?;
    modems.change_call(1, CallState::Terminated)?;

    sleeps_and_drops_the_modem()?;
    ensure!(!sleeps_within(seconds(55))?, "the device gave up on the modem early");
    sleeps("for a modem that is gone")?;
    sleeps("again for a modem that is gone")
}
