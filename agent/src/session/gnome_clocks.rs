//! Follows GNOME Clocks, which cannot wake the device and rings only while it runs.

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use dozed_sys::kernel::processes;
use dozed_sys::kernel::readiness::if_present;
use tokio::time::{Instant, sleep_until};
use zbus::Variant;

use super::bus::Caller;
use super::link::Agent;
use super::traffic::{Event, Events};
use super::{clock_settings, warn};
use crate::apps::clocks::GNOME_CLOCKS as NAME;
use crate::protocol::session::{Clock, Orders};
use crate::words::millis;

/// Clocks tells nobody of its timers. But it wakes 10 times a second while one runs, and otherwise once a minute.
const SAMPLE: Duration = Duration::from_secs(2);
const WAKES_OF_A_TIMER: u64 = 12;
/// For the sound at a timer's end.
const TIME_TO_RING: Duration = Duration::from_secs(10);

/// The watch for a running timer.
struct Countdown {
    pid: u32,
    wakes: u64,
    next_sample: Instant,
    /// No timer lasts beyond this.
    latest_end: Instant,
}

pub async fn follow(bus: Caller, mut agent: Agent, mut events: Events) {
    let mut clock = Clock { app: format!("app:{NAME}"), ..Clock::default() };
    let (mut owner, mut alarms) = (bus.owner(NAME).await, clock_settings::alarms().await.ok());
    let (mut orders, mut countdown) = (Orders::default(), None);
    loop {
        let before = std::mem::replace(&mut orders, agent.orders());
        if orders.start_clock && !before.start_clock {
            tokio::spawn(start(bus.clone()));
        }
        if orders.unattended && !before.unattended {
            // A repeating alarm that has passed unseen needs a new time.
            alarms = clock_settings::alarms().await.ok();
            countdown = Countdown::begin(&bus).await;
        }
        countdown.take_if(|_| !orders.unattended);
        (clock.running, clock.counts_down) = (owner.is_some(), clock.counts_down && countdown.is_some());
        let followed = alarms.clone().map(|alarms| Clock { alarms, ..clock.clone() });
        agent.report(|report| report.clocks = followed.into_iter().collect());
        tokio::select! {
            () = agent.changed() => {}
            () = if_present(countdown.as_ref().map(|it: &Countdown| sleep_until(it.next_sample))) => {
                countdown.take_if(|countdown| !countdown.goes_on());
                clock.counts_down = countdown.is_some();
            }
            event = events.recv() => match event {
                None => return,
                Some(Event::ClockSettingsChanged) => alarms = clock_settings::alarms().await.ok(),
                Some(Event::Owner { name, owner: new }) if name == NAME => owner = new,
                Some(Event::Posted { by, .. }) if owner.as_ref() == Some(&by) => {
                    clock.last_rang_ms = SystemTime::UNIX_EPOCH.elapsed().ok().map(millis);
                }
                Some(_) => {}
            },
        }
    }
}

/// It watches its alarms only once it has a window.
async fn start(bus: Caller) {
    let no_data: HashMap<&str, Variant> = HashMap::new();
    let clocks = bus.peer(NAME);
    if let Err(error) =
        clocks.call("/org/gnome/clocks", "org.freedesktop.Application", "Activate", &no_data).await
    {
        warn(&format!("cannot start GNOME Clocks for its alarm: {error}"));
    }
}

impl Countdown {
    async fn begin(bus: &Caller) -> Option<Self> {
        let pid = bus.pid(NAME).await?;
        let latest_end =
            Instant::now().checked_add(clock_settings::longest_timer().await?.checked_add(TIME_TO_RING)?)?;
        Some(Self { pid, wakes: wakes_of(pid)?, next_sample: Instant::now() + SAMPLE, latest_end })
    }

    fn goes_on(&mut self) -> bool {
        let before = self.wakes;
        (self.wakes, self.next_sample) = (wakes_of(self.pid).unwrap_or(0), Instant::now() + SAMPLE);
        self.wakes >= before + WAKES_OF_A_TIMER && Instant::now() < self.latest_end
    }
}

/// Of its main thread.
fn wakes_of(pid: u32) -> Option<u64> {
    let status = std::fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    processes::field(&status, "voluntary_ctxt_switches")?.parse().ok()
}
