//! Tells the user, once, when Doze has cut off an app's transfer or held what looks like an alarm clock.

use std::collections::{BTreeMap, BTreeSet};
use std::process::{Command, Stdio};

use anyhow::{Context, Result};
use dozed_policy::AppChoice;
use dozed_sys::files::{self, Survives};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::bus::Caller;
use super::link::Agent;
use super::notice::{self, Notice};
use super::traffic::{Event, Events};
use super::{launchers, warn};
use crate::protocol::Chosen;

const VERSION: u32 = 1;
/// While this file is in the user's configuration, there are no hints. The settings app has a switch for it.
const TURNED_OFF: &str = "dozed/no-hints";
const EXEMPT: &str = "exempt";
const TURN_OFF: &str = "turn-off";

#[derive(Serialize, Deserialize)]
struct Told {
    version: u32,
    /// By application id, the choices that have been offered.
    offered: BTreeMap<String, BTreeSet<String>>,
}

#[derive(Deserialize)]
struct Report {
    advice: Vec<Advice>,
}

#[derive(Deserialize)]
struct Advice {
    app: Option<String>,
    choice: Option<Chosen>,
}

pub async fn tell_at_unlock(bus: Caller, mut agent: Agent, mut events: Events) {
    let (mut dozing_since, mut open) = (None, BTreeMap::<u32, (String, Chosen)>::new());
    loop {
        let orders = agent.orders();
        // A lock screen would let anyone press the buttons.
        for (id, _) in std::iter::from_fn(|| if orders.user_is_present { None } else { open.pop_first() }) {
            notice::close(&bus, id).await;
        }
        if orders.dozing {
            dozing_since.get_or_insert_with(Timestamp::now);
        } else if let Some(since) = dozing_since.take_if(|_| orders.user_is_present && agent.is_there())
            && let Err(error) = tell(&bus, since, &mut open).await
        {
            warn(&format!("cannot tell what Doze has held back: {error:#}"));
        }
        let event = tokio::select! {
            () = agent.changed() => continue,
            event = events.recv() => event,
        };
        match event {
            None => return,
            Some(Event::Closed { id, .. }) => _ = open.remove(&id),
            Some(Event::Action { id, key }) => match (open.remove(&id), key.as_str()) {
                (Some((app, choice)), EXEMPT) => notice::choose(&bus, &app, &[choice]).await,
                (Some(_), TURN_OFF) => turn_off().unwrap_or_else(|error| warn(&format!("{error:#}"))),
                _ => {}
            },
            Some(_) => {}
        }
    }
}

fn switch() -> Result<std::path::PathBuf> {
    Ok(launchers::user_directory("XDG_CONFIG_HOME", ".config").context("HOME is not set")?.join(TURNED_OFF))
}

fn turn_off() -> Result<()> {
    let file = switch()?;
    files::replace(&file, b"", 0o644, Survives::PowerLoss)
        .with_context(|| format!("cannot write {}", file.display()))
}

async fn tell(bus: &Caller, since: Timestamp, open: &mut BTreeMap<u32, (String, Chosen)>) -> Result<()> {
    if switch()?.exists() {
        return Ok(());
    }
    let file = launchers::state_file("hints.json")?;
    let mut told =
        files::read_versioned(&file, VERSION)?.unwrap_or(Told { version: VERSION, offered: BTreeMap::new() });
    for Advice { app, choice } in tokio::task::spawn_blocking(move || advice_since(since)).await? {
        let Some((app, choice)) = app.zip(choice) else { continue };
        let app = app.trim_start_matches("app:");
        if !launchers::has_visible(app)
            || !told.offered.entry(app.into()).or_default().insert(choice.to_string())
        {
            continue;
        }
        // Stored first, since saying it at every unlock would be worse than not saying it.
        files::replace(&file, &serde_json::to_vec(&told)?, 0o600, Survives::PowerLoss)
            .with_context(|| format!("cannot write {}", file.display()))?;
        open.extend(show(bus, app, choice).await.map(|id| (id, (app.to_owned(), choice))));
    }
    Ok(())
}

/// In a process of its own, which gives back the memory that a report takes. With no history there is none.
fn advice_since(since: Timestamp) -> Vec<Advice> {
    let mut report = Command::new("/proc/self/exe");
    report.args(["report", "--json", "--since", &since.to_string()]).stdin(Stdio::null());
    let report =
        report.output().ok().and_then(|output| serde_json::from_slice::<Report>(&output.stdout).ok());
    report.map(|report| report.advice).unwrap_or_default()
}

async fn show(bus: &Caller, app: &str, choice: Chosen) -> Option<u32> {
    let (name, icon) = launchers::name_and_icon(app);
    let (title, body, button) = match choice.0 {
        AppChoice::AlarmClock(true) => (
            format!("An alarm of {name} was held back"),
            "It came due while the device slept. If this app is an alarm clock, its alarms can ring on time.",
            "It’s an Alarm Clock",
        ),
        AppChoice::Unrestricted => (
            format!("A transfer of {name} was cut off"),
            "The app went offline while the device lay unused. Unrestricted, it gets longer, and uses more battery.",
            "Unrestrict",
        ),
        _ => return None,
    };
    Notice { icon: &icon, title: &title, body, buttons: &[[TURN_OFF, "Turn Off Hints"], [EXEMPT, button]] }
        .post(bus)
        .await
}

#[cfg(test)]
mod tests {
    #[test]
    fn version_1_opens() {
        let file = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/hints-v1.json");
        let told: super::Told =
            dozed_sys::files::read_versioned(file.as_ref(), super::VERSION).unwrap().unwrap();
        assert_eq!(Vec::from_iter(&told.offered["org.example.Egg"]), ["alarm-clock", "unrestricted"]);
    }
}
