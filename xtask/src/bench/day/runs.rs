//! The days that the benchmark lives.

use std::time::Duration;

use super::record::{Client, Manager, Network, Plan};

/// The reaches of the curve, which are also the script's sleeps, and how long each is run. Both are minutes.
/// It is the turns that are slow to emulate, so the short reaches get short days.
pub const REACHES: [(u64, u64); 4] = [(2, 45), (10, 120), (30, 120), (60, 240)];
const SLOW_CLIENT: &str = "slow-client";
/// The group of each, its network and what it is.
pub const HARDER_DAYS: [(&str, Network, &str); 4] = [
    ("slow-link", Network::SlowLink, "The link takes 40 s after each resume"),
    ("silent-nat", Network::SilentNat, "A dropped connection gets no reset"),
    ("patient", Network::PatientServers, "The IMAP and XMPP servers wait 30 min for a silent client"),
    (SLOW_CLIENT, Network::Ordinary, "One more client, which waits 30 s before it connects again"),
];

pub struct Run {
    /// `GROUP/MANAGER`
    pub name: String,
    pub plan: Plan,
}

pub const fn minutes(count: u64) -> Duration {
    Duration::from_secs(60 * count)
}

pub fn all() -> Vec<Run> {
    let dozed = |profile: &str, reach| Manager::Dozed { profile: profile.to_owned(), reach };
    let script = |sleep| Manager::Script { sleep: minutes(sleep) };
    let adaptive = |reach| dozed("adaptive", Some(minutes(reach)));
    let mut runs = Vec::new();
    let mut add = |name: String, manager, network, length: u64| {
        let clients = Client::PROMPT
            .into_iter()
            .chain(name.starts_with(SLOW_CLIENT).then_some(Client::SlowXmpp))
            .collect();
        let plan =
            Plan { manager, network, clients, pocket: minutes(length * 2 / 3), table: minutes(length / 3) };
        runs.push(Run { name, plan });
    };

    for (name, manager) in [
        ("adaptive", adaptive(10)),
        ("script", script(10)),
        ("android-14", dozed("android-14", None)),
        ("eager", dozed("eager", None)),
        ("never-wakes", Manager::NeverWakes),
    ] {
        add(format!("day/{name}"), manager, Network::Ordinary, 24 * 60);
    }
    // The emulator skips only the time that the guest is idle, and these programs never are for long.
    add("day/never-suspends".to_owned(), Manager::NeverSuspends, Network::Ordinary, 60);
    for (group, network, _) in HARDER_DAYS {
        add(format!("{group}/adaptive"), adaptive(10), network, 120);
        add(format!("{group}/script"), script(10), network, 120);
        add(format!("{group}/android-14"), dozed("android-14", None), network, 120);
    }
    for (reach, length) in REACHES {
        add(format!("curve/adaptive-{reach:02}"), adaptive(reach), Network::Ordinary, length);
        add(format!("curve/script-{reach:02}"), script(reach), Network::Ordinary, length);
    }
    runs
}

pub fn describe(manager: &Manager) -> String {
    match manager {
        Manager::NeverSuspends => "never suspends".to_owned(),
        Manager::NeverWakes => "suspends and never wakes".to_owned(),
        Manager::Script { sleep } => {
            format!("30 s after each {} min (model of sleepwalk)", sleep.as_secs() / 60)
        }
        Manager::Dozed { profile, reach: None } => profile.clone(),
        Manager::Dozed { profile, reach: Some(reach) } => {
            format!("{profile}, reach {} min", reach.as_secs() / 60)
        }
    }
}
