//! Whether the device runs on external power, and how full its battery is.

#[cfg(test)]
mod tests;
mod watch;

use std::path::{Path, PathBuf};

use dozed_sys::kernel::sysfs::{self, ReadError, integer, number, parsed, word};
pub use watch::PowerWatch;

use super::Reading;
use crate::config::PowerSettings;

const IN_DOUBT: &str = "the power counts as external; `power.ignore` leaves a supply out";
/// In points of percent. A full battery on a charger swings by less.
const CLEAR_DRAIN: u8 = 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Power {
    /// On means external.
    pub reading: Reading,
    pub percent: Option<u8>,
    /// The supply that is online although every battery discharges.
    pub idle_supply: Option<String>,
}

/// Tells a supply that is stuck online, or feeds nothing, from a charger that is short of power for a moment.
#[derive(Default)]
pub struct Drain {
    from_percent: Option<u8>,
}

impl Drain {
    pub fn judge(&mut self, mut power: Power) -> Power {
        let draining = power.idle_supply.as_ref().zip(power.percent);
        self.from_percent = draining.map(|(_, percent)| percent.max(self.from_percent.unwrap_or(0)));
        if let Some(((supply, percent), from)) = draining.zip(self.from_percent)
            && from - percent >= CLEAR_DRAIN
        {
            let problem = format!(
                "{supply} is online, but the battery has fallen from {from}% to {percent}%, so the device counts as \
                 on battery; if {supply} is no charger, add it to `power.ignore`"
            );
            power.reading =
                Reading { on: false, source: "the battery's charge".into(), problem: Some(problem) };
        }
        power
    }
}

impl Power {
    /// For a driver that does not answer.
    pub fn unknown(sysfs: &Path) -> Self {
        let class = sysfs.join("class/power_supply").display().to_string();
        let problem = format!("a supply in {class} does not answer, so {IN_DOUBT}");
        Self { reading: Reading::assumed_on(class, problem), percent: None, idle_supply: None }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Flow {
    Charging,
    Discharging,
    /// Says nothing of where the power comes from.
    Resting,
}

#[derive(Default)]
struct Supplies {
    batteries: Vec<PathBuf>,
    chargers: Vec<PathBuf>,
    doubt: Option<ReadError>,
}

pub fn read(sysfs: &Path, settings: &PowerSettings) -> Power {
    let supplies = Supplies::find(sysfs, settings);
    // The fullest, since the device runs until that one is empty.
    let percent = supplies.batteries.iter().filter_map(|battery| percent(battery)).max();
    let idle_supply = supplies.online_in_vain();
    let mut reading = supplies.judge(settings.assume_battery);
    if let Some((supply, percent)) =
        idle_supply.as_ref().zip(percent).filter(|&(_, it)| it <= 100 - CLEAR_DRAIN)
    {
        reading.problem = Some(format!(
            "{supply} is online while the battery discharges at {percent}%, so the power counts as external; \
             if {supply} is no charger, add it to `power.ignore`"
        ));
    }
    Power { reading, percent, idle_supply }
}

impl Supplies {
    fn find(sysfs: &Path, settings: &PowerSettings) -> Self {
        let mut found = Self::default();
        let all = sysfs::class(sysfs, "power_supply").map_err(|doubt| found.doubt = Some(doubt));
        for supply in all.unwrap_or_default() {
            // A mouse's battery, or a port that feeds one, says nothing about the system.
            if settings.ignore.contains(&sysfs::name(&supply))
                || word(&supply, "scope").as_deref() == Some("device")
            {
                continue;
            }
            let has_online = supply.join("online").exists();
            match parsed(&supply, "type", |kind| (!kind.is_empty()).then(|| kind.to_owned())) {
                Ok(kind) if kind == "battery" && number(&supply, "present") == Some(0) => {}
                Ok(kind) if kind == "battery" => found.batteries.push(supply),
                Ok(kind) if ["mains", "usb", "wireless"].iter().any(|known| kind.starts_with(known)) => {
                    found.chargers.push(supply);
                }
                // Vendors make up types, and a charger's changes with the cable.
                _ if has_online => found.chargers.push(supply),
                Ok(kind) if ["unknown", "ups", "bms"].contains(&kind.as_str()) => {}
                // It may have been the battery.
                Ok(kind) if found.doubt.is_none() && supply.join("status").exists() => {
                    found.doubt = Some(ReadError::nonsense(&supply.join("type"), &kind));
                }
                Ok(_) => {}
                Err(doubt) => found.doubt = Some(doubt),
            }
        }
        found
    }

    fn online_in_vain(&self) -> Option<String> {
        let online =
            self.chargers.iter().find(|charger| integer(charger, "online").is_ok_and(|it| it != 0))?;
        let discharges = |battery: &PathBuf| matches!(flow(battery), Ok(Flow::Discharging));
        (!self.batteries.is_empty() && self.batteries.iter().all(discharges)).then(|| sysfs::name(online))
    }

    fn judge(mut self, assume_battery: bool) -> Reading {
        let mut on_battery = None;
        for charger in &self.chargers {
            match integer(charger, "online") {
                Ok(0) => on_battery = on_battery.or(Some(charger.join("online"))),
                Ok(_) => return Reading::from_file(true, &charger.join("online")),
                Err(doubt) => self.doubt = Some(doubt),
            }
        }
        for battery in &self.batteries {
            match flow(battery) {
                Ok(Flow::Charging) => return Reading::from_file(true, &battery.join("status")),
                Ok(Flow::Discharging) => on_battery = on_battery.or(Some(battery.join("status"))),
                Ok(Flow::Resting) => {}
                Err(_) if assume_battery => {}
                Err(doubt) => self.doubt = Some(doubt),
            }
        }
        match (self.doubt, on_battery, self.batteries.first()) {
            (Some(doubt), ..) => Reading::in_doubt(&doubt, IN_DOUBT),
            (_, _, None) if !assume_battery => Reading::new(true, "no system battery"),
            (_, Some(file), _) => Reading::from_file(false, &file),
            (_, None, Some(resting)) if !assume_battery => Reading::from_file(true, &resting.join("status")),
            _ => Reading::new(false, "power.assume_battery"),
        }
    }
}

fn flow(battery: &Path) -> Result<Flow, ReadError> {
    parsed(battery, "status", |status| match status {
        "charging" => Some(Flow::Charging),
        "discharging" => Some(Flow::Discharging),
        "not charging" | "full" | "unknown" => Some(Flow::Resting),
        _ => None,
    })
}

fn percent(battery: &Path) -> Option<u8> {
    let share = |now, full| number(battery, now)?.checked_mul(100)?.checked_div(number(battery, full)?);
    let percent = number(battery, "capacity")
        .or_else(|| share("energy_now", "energy_full"))
        .or_else(|| share("charge_now", "charge_full"))?;
    percent.min(100).try_into().ok()
}
