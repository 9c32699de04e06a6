//! The real iwd.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::{QUIET, SHORTEST_WINDOW, has_complained, mechanism, open_a_window};
use crate::rig::agent::enter_deep_idle;
use crate::rig::wifi::Wifi;
use crate::rig::{Agent, ctl, seconds, sleep};

/// One round to hear a scan, and one in which the station may connect.
const TWO_ROUNDS: Duration = seconds(65);

pub fn iwd_pauses_and_connects_in_the_window() -> Result<()> {
    let wifi = Wifi::new()?;
    wifi.start_iwd()?;
    let agent = Agent::start("")?;
    ensure!(mechanism()?.contains("iwd's"), "status says {}", mechanism()?);
    wifi.keeps_scanning()?;
    enter_deep_idle()?;
    wifi.falls_silent(TWO_ROUNDS, QUIET)?;
    agent.crash()?;
    wifi.keeps_scanning()?;

    let _agent = Agent::restart()?;
    enter_deep_idle()?;
    wifi.falls_silent(TWO_ROUNDS, QUIET)?;
    wifi.start_access_point()?;
    open_a_window()?;
    ensure!(wifi.connects()? < SHORTEST_WINDOW, "the window was too short to connect");
    ensure!(!has_complained(), "the agent complained");
    Ok(())
}

pub fn iwd_keeps_its_connection_and_its_user_s_disconnection() -> Result<()> {
    let wifi = Wifi::new()?;
    wifi.start_access_point()?;
    wifi.start_iwd()?;
    wifi.connects()?;
    let (_agent, link_changes) = (Agent::start("")?, wifi.link_changes()?);
    enter_deep_idle()?;
    wifi.falls_silent(TWO_ROUNDS, QUIET)?;
    ensure!(wifi.is_connected() && wifi.link_changes()? == link_changes, "the connection broke");

    ctl("screen on")?;
    wifi.disconnect_iwd()?;
    enter_deep_idle()?;
    sleep(TWO_ROUNDS + QUIET);
    ctl("screen on")?;
    ensure!(
        wifi.scans_in(QUIET)? == 0 && !wifi.is_connected(),
        "the station searches against its user's will"
    );
    Ok(())
}
