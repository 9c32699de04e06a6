//! What ends idle for every app: an emergency call, and a cell broadcast.

use anyhow::{Result, ensure};

use crate::rig::agent::enter_deep_idle;
use crate::rig::modem::ofono::Ofono;
use crate::rig::modem::{CallState, ModemManager};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, minutes, seconds, sleep};

const AREA_NAME: u16 = 50;
const EARTHQUAKE: u16 = 4352;
const NATIONAL_WARNING: u16 = 4370;

type Broadcast<'a> = &'a dyn Fn(u16) -> Result<()>;

/// In deep idle, with an app that has no exemption.
struct Phone {
    app: App,
    peer: Peer,
    _agent: Agent,
}

impl Phone {
    fn idle() -> Result<Self> {
        let phone = Self { peer: Peer::connect()?, _agent: Agent::start("")?, app: App::start(1500)? };
        enter_deep_idle()?;
        Ok(phone)
    }

    fn is(&self, deep_state: &str, when: &str) -> Result<()> {
        sleep(seconds(2));
        let found = (ctl("get deep")?, is_online(&self.app, &self.peer)?);
        ensure!(
            found == (deep_state.to_owned(), deep_state != "IDLE"),
            "state and network {when}: {found:?}"
        );
        Ok(())
    }
}

pub fn an_emergency_call_through_ofono_ends_idle() -> Result<()> {
    let (ofono, phone) = (Ofono::start()?, Phone::idle()?);
    ofono.dial("5550123")?;
    phone.is("IDLE", "in an ordinary call")?;
    ofono.modem.hang_up()?;
    sleep(seconds(2));

    ofono.dial("112")?;
    phone.is("ACTIVE", "in an emergency call")?;
    sleep(minutes(5));
    phone.is("ACTIVE", "later in the call")?;
    ofono.modem.hang_up()?;
    phone.is("INACTIVE", "after the call")?;

    ofono.dial("911")?;
    phone.is("ACTIVE", "in the second emergency call")?;
    ofono.modem.unplug()?;
    sleep(seconds(10));
    phone.is("INACTIVE", "once the modem was lost")
}

pub fn an_emergency_call_on_an_unregistered_modem_ends_idle() -> Result<()> {
    let (modems, phone) = (ModemManager::start()?, Phone::idle()?);
    modems.add_call(1, CallState::Dialling)?;
    phone.is("IDLE", "in an ordinary call")?;
    modems.change_call(1, CallState::Terminated)?;

    modems.set_emergency_only(true);
    modems.add_call(2, CallState::Unknown)?;
    phone.is("IDLE", "before ModemManager had agreed to dial")?;
    modems.change_call(2, CallState::Dialling)?;
    phone.is("ACTIVE", "in an emergency call")?;
    modems.set_emergency_only(false);
    modems.change_call(2, CallState::Active)?;
    sleep(seconds(30));
    phone.is("ACTIVE", "once the modem had registered")?;
    modems.change_call(2, CallState::Terminated)?;
    phone.is("INACTIVE", "after the call")?;
    ensure!(modems.indiscretions().is_empty(), "the agent asked for {:?}", modems.indiscretions());
    Ok(())
}

pub fn a_cell_broadcast_from_either_daemon_ends_idle() -> Result<()> {
    let (ofono, modems, phone) = (Ofono::start()?, ModemManager::start()?, Phone::idle()?);
    let daemons: [(&str, Broadcast); 2] = [
        ("oFono", &|channel| ofono.modem.receive_broadcast(channel)),
        ("ModemManager", &|channel| modems.add_broadcast(channel.into())),
    ];
    for (daemon, broadcast) in daemons {
        broadcast(AREA_NAME)?;
        phone.is("IDLE", &format!("after the area's name from {daemon}"))?;
        for channel in [EARTHQUAKE, NATIONAL_WARNING] {
            broadcast(channel)?;
            phone.is("INACTIVE", &format!("after channel {channel} from {daemon}"))?;
            enter_deep_idle()?;
        }
    }
    ensure!(modems.indiscretions().is_empty(), "the agent asked for {:?}", modems.indiscretions());
    Ok(())
}
