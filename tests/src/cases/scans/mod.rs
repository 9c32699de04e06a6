//! Wi-Fi scans as the kernel sees them, and fixes as the receiver does.

mod iwd;
mod satellites;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use self::iwd::*;
use self::satellites::*;
use crate::rig::agent::{enter_deep_idle, log, status};
use crate::rig::geoclue::{Client, GeoClue, Receiver};
use crate::rig::peer::PEER;
use crate::rig::session::User;
use crate::rig::wifi::{Reach, Wifi};
use crate::rig::{Agent, Peer, children_of, ctl, now, seconds, shell, sleep, within};

super::cases! {
    a_searching_station_pauses_over_the_socket[Session],
    a_searching_station_pauses_over_the_bus[Session],
    a_connected_station_pauses_and_stays_connected[Session],
    the_operator_can_leave_them_running[Session],
    foreground_work_keeps_them_running[Session],
    a_push_client_without_a_route_keeps_them_running[Session],
    a_daemon_that_hangs_or_restarts_is_caught_up_with[Session],
    network_manager_pauses_and_connects_in_the_window[Session],
    iwd_pauses_and_connects_in_the_window[Session],
    iwd_keeps_its_connection_and_its_user_s_disconnection[Session],
    the_receiver_stops_before_a_still_device_sleeps_and_comes_back[Session],
    the_receiver_runs_on_for_whoever_may_need_it[Session],
    geoclue_s_clients_keep_their_fixes_and_are_logged[Systemd],
}

/// Longer than the 5 s between a station's scans.
const SETTLING: Duration = seconds(7);
/// Longer than the 30 s between the agent's rounds.
const QUIET: Duration = seconds(35);
const SHORTEST_WINDOW: Duration = seconds(30);

fn pause(wifi: &Wifi) -> Result<()> {
    enter_deep_idle()?;
    wifi.falls_silent(SETTLING, QUIET)
}

fn mechanism() -> Result<String> {
    let status = status()?;
    let mut mechanisms = status["mechanisms"].as_array().context("no mechanisms")?.iter();
    Ok(mechanisms
        .find(|mechanism| mechanism["job"] == "pause-scans")
        .map(ToString::to_string)
        .unwrap_or_default())
}

fn has_complained() -> bool {
    ["cannot pause", "cannot resume", "cannot stop"].iter().any(|complaint| log().contains(complaint))
}

fn open_a_window() -> Result<()> {
    ensure!(ctl("step")? == "Stepped to deep: IDLE_MAINTENANCE");
    Ok(())
}

fn a_searching_station_pauses(reach: Reach, mechanism_name: &str) -> Result<()> {
    let wifi = Wifi::new()?;
    wifi.start_station(reach, "", "")?;
    let agent = Agent::start("")?;
    ensure!(mechanism()?.contains(mechanism_name), "status says {}", mechanism()?);
    ctl("force-idle light")?;
    wifi.keeps_scanning()?;
    ctl("unforce")?;
    ctl("screen on")?;

    pause(&wifi)?;
    ctl("screen on")?;
    wifi.keeps_scanning()?;
    pause(&wifi)?;
    agent.crash()?;
    wifi.keeps_scanning()?;

    let _agent = Agent::restart()?;
    pause(&wifi)?;
    wifi.start_access_point()?;
    open_a_window()?;
    ensure!(wifi.connects()? < SHORTEST_WINDOW, "the window was too short to connect");
    Ok(())
}

fn a_searching_station_pauses_over_the_socket() -> Result<()> {
    a_searching_station_pauses(Reach::Socket, "control socket")
}

fn a_searching_station_pauses_over_the_bus() -> Result<()> {
    a_searching_station_pauses(Reach::Bus, "D-Bus")
}

fn a_connected_station_pauses_and_stays_connected() -> Result<()> {
    const ROAMING: &str = "bgscan=\"simple:3:-100:3\"";
    for (reach, global, network) in [(Reach::Socket, ROAMING, ""), (Reach::Bus, "", ROAMING)] {
        let wifi = Wifi::new()?;
        wifi.start_access_point()?;
        wifi.start_station(reach, global, network)?;
        wifi.connects()?;
        let (agent, link_changes) = (Agent::start("")?, wifi.link_changes()?);
        wifi.keeps_scanning()?;
        pause(&wifi)?;
        agent.stop()?;
        wifi.keeps_scanning()?;
        ensure!(wifi.link_changes()? == link_changes, "the connection broke over the {reach:?}");

        // As after a sleep without WoWLAN, a link that drops comes back without waiting for a window.
        let _agent = Agent::restart()?;
        enter_deep_idle()?;
        sleep(SETTLING);
        shell("ip link set wlan0 down; sleep 1; ip link set wlan0 up")?;
        wifi.connects()?;
    }
    Ok(())
}

fn the_operator_can_leave_them_running() -> Result<()> {
    for reach in [Reach::Socket, Reach::Bus] {
        let wifi = Wifi::new()?;
        let agent = Agent::start("")?;
        ensure!(mechanism()?.contains("no wpa_supplicant"), "status says {}", mechanism()?);
        wifi.start_station(reach, "autoscan=periodic:1", "")?;
        let own_pace = wifi.scans_in(seconds(30))?;
        ensure!(own_pace > 7, "{own_pace} scans cannot be told from the default pace");
        enter_deep_idle()?;
        for (key, running, paused) in [("mode", "observe", "enforce"), ("scans.pause", "false", "true")] {
            wifi.falls_silent(SETTLING, seconds(15))?;
            ctl(&format!("config set {key} {running}"))?;
            sleep(SETTLING);
            let pace = wifi.scans_in(seconds(30))?;
            ensure!(pace.abs_diff(own_pace) <= 2, "{pace} scans over the {reach:?}, and {own_pace} before");
            ctl(&format!("config set {key} {paused}"))?;
        }
        agent.stop()?;
    }
    Ok(())
}

fn foreground_work_keeps_them_running() -> Result<()> {
    let (user, wifi) = (User::log_in()?, Wifi::new()?);
    wifi.start_station(Reach::Socket, "", "")?;
    let _agent = Agent::start("")?;
    let mut work = user
        .launcher("app-org.example.Maps-1.scope")
        .args(["dozectl", "hold", "--", "sleep", "40"])
        .spawn()?;
    sleep(seconds(3));
    enter_deep_idle()?;
    sleep(SETTLING);
    wifi.keeps_scanning()?;
    work.wait()?;
    wifi.falls_silent(SETTLING, seconds(15))
}

fn a_push_client_without_a_route_keeps_them_running() -> Result<()> {
    let (_peer, wifi) = (Peer::connect()?, Wifi::new()?);
    wifi.start_station(Reach::Socket, "", "")?;
    let _agent = Agent::start("app = [{ match = 'uid:1502', push_client = true }]")?;
    enter_deep_idle()?;
    wifi.falls_silent(SETTLING, seconds(15))?;
    shell("ip route del default")?;
    wifi.keeps_scanning()?;
    shell(&format!("ip route add default via {}", PEER[0]))?;
    wifi.falls_silent(SETTLING, seconds(15))
}

fn a_daemon_that_hangs_or_restarts_is_caught_up_with() -> Result<()> {
    let wifi = Wifi::new()?;
    wifi.start_station(Reach::Socket, "", "")?;
    let agent = Agent::start("")?;
    enter_deep_idle()?;
    shell("systemctl restart lab-station")?;
    wifi.falls_silent(QUIET + SETTLING, seconds(15))?;

    shell("systemctl kill --signal STOP lab-station")?;
    agent.signal(Signal::SIGSTOP)?;
    children_of(agent.pid())
        .into_iter()
        .try_for_each(|guardian| kill(Pid::from_raw(guardian), Signal::SIGKILL))?;
    agent.crash()?;
    let asked = now();
    let refusal = ctl("release").err().context("`release` hides that scans are still paused")?.to_string();
    ensure!(refusal.contains("does not answer") && now() < asked + seconds(7), "{refusal}");
    shell("systemctl kill --signal CONT lab-station")?;
    ctl("release")?;
    wifi.keeps_scanning()
}

fn network_manager_pauses_and_connects_in_the_window() -> Result<()> {
    let wifi = Wifi::new()?;
    wifi.start_network_manager()?;
    let agent = Agent::start("")?;
    wifi.keeps_scanning()?;
    enter_deep_idle()?;
    // It waits 2 min at most between scans.
    wifi.falls_silent(QUIET, seconds(130))?;
    agent.crash()?;
    wifi.keeps_scanning()?;

    let _agent = Agent::restart()?;
    enter_deep_idle()?;
    sleep(QUIET);
    wifi.start_access_point()?;
    open_a_window()?;
    ensure!(wifi.connects()? < SHORTEST_WINDOW, "the window was too short to connect");
    within(seconds(60), "the window closes", || Ok(ctl("get deep")? == "IDLE"))?;
    let link_changes = wifi.link_changes()?;
    wifi.falls_silent(SETTLING, QUIET)?;
    ensure!(wifi.is_connected() && wifi.link_changes()? == link_changes, "the connection broke");
    ensure!(!has_complained(), "the agent complained");
    Ok(())
}

fn geoclue_s_clients_keep_their_fixes_and_are_logged() -> Result<()> {
    let mut receiver = Receiver::plug_in()?;
    let geoclue = GeoClue::install(&receiver.settings())?;
    geoclue.authorise_root()?;
    let client = Client::start()?;
    receiver.turns(true)?;
    let _agent = Agent::start("")?;
    enter_deep_idle()?;
    within(seconds(60), "the log tells", || Ok(log().contains("an app keeps GeoClue locating")))?;
    ensure!(client.stop_as_root().is_err(), "GeoClue now lets root stop a client; the agent could use that");
    ensure!(receiver.is_on()?);
    drop(client);
    receiver.turns(false)
}
