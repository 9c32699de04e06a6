//! The real GeoClue, which has a stand-in for ModemManager run its receiver, on a device with a real IIO sensor.

use anyhow::{Result, ensure};

use super::{QUIET, has_complained};
use crate::rig::accelerometer::{Accelerometer, FLAT, TILTED};
use crate::rig::agent::{logged, put_down, reaches};
use crate::rig::geoclue::{self, Client};
use crate::rig::modem::{CELL_ID, GPS_NMEA, GPS_UNMANAGED, ModemManager};
use crate::rig::system::{load_spare_modules, suspends, wake_at};
use crate::rig::{Agent, ctl, minutes, now, seconds, sleep, within};

const QUICK: &str = "motion.source = 'auto'\nmotion.poll = '20s'\ntiming.inactive_to = '5s'\n\
                     timing.idle_after_inactive_to = '5s'\n";
const STILL_LOCATING: &str = "an app keeps GeoClue locating";

struct Phone {
    modems: ModemManager,
    sensor: Accelerometer,
}

impl Phone {
    fn new() -> Result<Self> {
        load_spare_modules()?;
        let phone = Self { modems: ModemManager::start()?, sensor: Accelerometer::plug_in(FLAT)? };
        geoclue::run_by_hand("[modem-gps]\nenable=true")?;
        Ok(phone)
    }

    fn locates_with(&self, sources: u32, when: &str) -> Result<()> {
        let what = format!("the sources are {sources} {when}");
        within(seconds(30), &what, || Ok(self.modems.location().sources == sources)).map(drop)
    }

    fn goes_on_with(&self, sources: u32, when: &str) -> Result<()> {
        sleep(QUIET);
        let found = self.modems.location();
        ensure!(found.sources == sources, "{found:?} {when}");
        Ok(())
    }
}

fn lie_still() -> Result<()> {
    put_down()?;
    reaches("deep IDLE, light OVERRIDE", minutes(1)).map(drop)
}

pub fn the_receiver_stops_before_a_still_device_sleeps_and_comes_back() -> Result<()> {
    let phone = Phone::new()?;
    let client = Client::start()?;
    phone.locates_with(GPS_NMEA, "for GeoClue")?;
    phone.modems.locate_with(GPS_NMEA | CELL_ID);
    let agent = Agent::start(&format!("{QUICK}suspend.method = 'kernel'"))?;
    let (before, put_down_at) = (suspends()?, now());
    put_down()?;
    wake_at(now() + minutes(5));
    let location = phone.modems.location();
    ensure!(suspends()? > before, "the device did not sleep");
    ensure!(location.sources == CELL_ID && location.set_at < put_down_at + minutes(1), "{location:?}");
    ctl("config set suspend.method off")?;
    phone.sensor.follow(|_| TILTED);
    phone.locates_with(GPS_NMEA | CELL_ID, "after motion")?;
    ensure!(phone.modems.location().signals, "GeoClue no longer hears of fixes");

    ctl("screen on")?;
    lie_still()?;
    phone.locates_with(CELL_ID, "in the second idle")?;
    ensure!(!has_complained(), "the agent complained");
    agent.crash()?;
    phone.locates_with(GPS_NMEA | CELL_ID, "after a crash")?;

    let _agent = Agent::restart()?;
    lie_still()?;
    phone.locates_with(CELL_ID, "in the third idle")?;
    drop(client);
    phone.locates_with(0, "once GeoClue has no client")?;
    ctl("screen on")?;
    phone.goes_on_with(0, "with nobody left to stop the receiver")
}

pub fn the_receiver_runs_on_for_whoever_may_need_it() -> Result<()> {
    let phone = Phone::new()?;
    let _agent = Agent::start(QUICK)?;
    phone.modems.locate_with(GPS_NMEA);
    lie_still()?;
    phone.goes_on_with(GPS_NMEA, "when it was started by hand")?;

    ctl("screen on")?;
    let _client = Client::start()?;
    sleep(seconds(5));
    phone.modems.locate_with(GPS_NMEA | GPS_UNMANAGED);
    lie_still()?;
    phone.goes_on_with(GPS_NMEA | GPS_UNMANAGED, "for gpsd")?;

    ctl("whitelist +uid:1500")?;
    sleep(seconds(1));
    phone.modems.locate_with(GPS_NMEA);
    phone.goes_on_with(GPS_NMEA, "for an exempt app")?;
    ctl("whitelist -uid:1500")?;
    phone.locates_with(0, "without that exemption")?;
    phone.modems.locate_with(GPS_NMEA);
    phone.goes_on_with(GPS_NMEA, "when somebody had started it again")?;

    ctl("screen on")?;
    ctl("config set motion.source stationary")?;
    let told = logged(STILL_LOCATING);
    lie_still()?;
    within(seconds(5), "the log tells", || Ok(logged(STILL_LOCATING) > told))?;
    phone.goes_on_with(GPS_NMEA, "on a device that no sensor has found still")
}
