//! The guest tests. Each judges by what an app, its peer or the kernel sees.

mod adaptive;
mod agreement;
mod alarm_kinds;
pub mod alarms;
mod android_module;
mod android_network;
mod android_nights;
mod android_platform;
mod calls;
mod clocks;
mod control;
mod day;
mod desktop;
mod doctor;
mod exemptions;
mod explaining;
mod fail_open;
mod faults;
mod floods;
mod freezing;
mod guests;
mod history;
mod inputs;
mod internet;
mod leftovers;
mod logind;
mod media;
mod minimal;
mod mistaken_alarms;
mod motion;
mod named_apps;
mod names;
mod network;
mod nights;
mod packages;
mod phone_apps;
mod phone_bus;
mod phone_nights;
mod phone_prompts;
mod phone_settings;
mod phone_setup;
mod product;
mod push;
mod reuse;
mod scans;
mod session_apps;
mod session_use;
mod soak;
mod ssh;
mod standby;
mod startup;
mod suspend;
mod tracker;
mod tunnel;
mod turns;
mod user_input;
mod vital;
mod waits;
mod wakelocks;
mod work;

use anyhow::Result;

use crate::machine::Need;

/// The promises that matter most are tried under the `adaptive` profile too: the cases whose names begin so.
const ALSO_ADAPTIVE: [&str; 6] = [
    "calls::",
    "clocks::",
    "alarms::an_alarm_clock",
    "suspend::others_cannot",
    "fail_open::apps_are_online_within",
    "fail_open::the_guardian_undoes_everything_after_a_hang",
];

#[derive(Clone, Copy)]
pub struct Case {
    path: &'static str,
    pub is_adaptive: bool,
    pub needs: &'static [Need],
    pub run: fn() -> Result<()>,
}

impl Case {
    pub fn name(&self) -> String {
        self.path.trim_start_matches("dozed_lab::cases::").to_owned()
            + if self.is_adaptive { "@adaptive" } else { "" }
    }
}

/// Lists a module's cases, each with what it needs of the machine.
macro_rules! cases {
    ($($function:ident $([$($need:ident),+])?,)+) => {
        pub const CASES: &[super::Case] = &[$(super::Case {
            path: concat!(module_path!(), "::", stringify!($function)),
            is_adaptive: false,
            needs: &[$($(crate::machine::Need::$need),+)?],
            run: $function,
        }),+];
    };
}
use cases;

pub fn all() -> impl Iterator<Item = Case> {
    let repeated = listed().filter(|case| ALSO_ADAPTIVE.iter().any(|start| case.name().starts_with(start)));
    let mut all: Vec<_> = listed().chain(repeated.map(|case| Case { is_adaptive: true, ..case })).collect();
    all.sort_by_key(|case| case.needs.contains(&Need::Yama));
    all.into_iter()
}

fn listed() -> impl Iterator<Item = Case> {
    [
        guests::CASES,
        internet::CASES,
        startup::CASES,
        network::CASES,
        exemptions::CASES,
        alarms::CASES,
        alarm_kinds::CASES,
        clocks::CASES,
        freezing::CASES,
        waits::CASES,
        vital::CASES,
        names::CASES,
        mistaken_alarms::CASES,
        leftovers::CASES,
        wakelocks::CASES,
        named_apps::CASES,
        standby::CASES,
        work::CASES,
        suspend::CASES,
        turns::CASES,
        adaptive::CASES,
        logind::CASES,
        desktop::CASES,
        calls::CASES,
        scans::CASES,
        session_apps::CASES,
        session_use::CASES,
        media::CASES,
        push::CASES,
        tunnel::CASES,
        ssh::CASES,
        inputs::CASES,
        user_input::CASES,
        motion::CASES,
        control::CASES,
        explaining::CASES,
        agreement::CASES,
        doctor::CASES,
        history::CASES,
        nights::CASES,
        day::CASES,
        product::CASES,
        tracker::CASES,
        fail_open::CASES,
        faults::CASES,
        reuse::CASES,
        floods::CASES,
        soak::CASES,
        minimal::CASES,
        packages::CASES,
        phone_nights::CASES,
        phone_apps::CASES,
        phone_setup::CASES,
        phone_bus::CASES,
        phone_settings::CASES,
        phone_prompts::CASES,
        android_network::CASES,
        android_platform::CASES,
        android_module::CASES,
        android_nights::CASES,
    ]
    .into_iter()
    .flatten()
    .copied()
}
