//! Calls and messages from the real oFono.

use anyhow::{Result, ensure};

use super::{blocks_sleep, sleeps, sleeps_within, start_agent, stays_awake};
use crate::rig::agent::{enter_deep_idle, log};
use crate::rig::modem::ofono::{CALLER, Ofono};
use crate::rig::modem::{CallState, ModemManager};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, seconds, sleep};

pub fn ofono_s_calls_keep_the_device_awake() -> Result<()> {
    let ofono = Ofono::start()?;
    ofono.dial("5550123")?;
    let _agent = start_agent("logind")?;
    enter_deep_idle()?;
    stays_awake("in a call that is older than the agent")?;
    ofono.modem.hang_up()?;
    sleeps("after the call")?;

    ofono.modem.ring()?;
    blocks_sleep(true, seconds(1))?;
    stays_awake("while ringing")?;
    let other_daemon = ModemManager::start()?;
    other_daemon.add_call(1, CallState::Active)?;
    other_daemon.change_call(1, CallState::Terminated)?;
    stays_awake("when a call of ModemManager's had ended")?;
    ofono.modem.hang_up()?;
    sleeps("after the missed call")?;
    ensure!(ctl("get deep")? == "IDLE" && !log().contains(CALLER));
    Ok(())
}

pub fn ofono_s_call_ends_with_its_modem_or_the_daemon() -> Result<()> {
    let _agent = start_agent("kernel")?;
    let ofono = Ofono::start()?;
    ofono.dial("5550123")?;
    enter_deep_idle()?;
    stays_awake("in the call")?;
    ofono.hang(true)?;
    ensure!(sleeps_within(seconds(45))?, "an oFono that hangs keeps the device awake");
    ensure!(log().contains("oFono does not answer"));
    ofono.hang(false)?;
    ctl("config set suspend.method off")?;
    blocks_sleep(true, seconds(35))?;
    ofono.modem.unplug()?;
    blocks_sleep(false, seconds(12))?;
    drop(ofono);

    let ofono = Ofono::start()?;
    ofono.modem.ring()?;
    blocks_sleep(true, seconds(1))?;
    drop(ofono);
    blocks_sleep(false, seconds(1))
}

pub fn ofono_s_messages_give_the_messaging_app_its_time() -> Result<()> {
    let (ofono, peer) = (Ofono::start()?, Peer::connect()?);
    let _agent = Agent::start("app = [{ match = 'uid:1500', messaging = true }]")?;
    let (messenger, other) = (App::start(1500)?, App::start(1501)?);
    enter_deep_idle()?;
    for is_flash in [false, true] {
        ensure!(!is_online(&messenger, &peer)?, "the app is online with no message");
        ofono.modem.receive_sms(is_flash)?;
        sleep(seconds(1));
        ensure!(
            is_online(&messenger, &peer)? && !is_online(&other, &peer)?,
            "an SMS gave no grant, or one to all"
        );
        sleep(seconds(25));
    }
    ensure!(ctl("get deep")? == "IDLE" && !log().contains(CALLER));
    Ok(())
}
