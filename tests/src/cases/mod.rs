//! The guest tests. Each judges by what an app, its peer or the kernel sees.

mod adaptive;
mod alarm_kinds;
mod alarms;
mod android_network;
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
mod logind;
mod media;
mod minimal;
mod motion;
mod named_apps;
mod network;
mod nights;
mod packages;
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
mod tunnel;
mod turns;
mod user_input;
mod wakelocks;
mod work;

use anyhow::Result;

use crate::machine::Need;

pub struct Case {
    path: &'static str,
    pub needs: &'static [Need],
    pub run: fn() -> Result<()>,
}

impl Case {
    pub fn name(&self) -> &'static str {
        self.path.trim_start_matches("dozed_lab::cases::")
    }
}

/// Lists a module's cases, each with what it needs of the machine.
macro_rules! cases {
    ($($function:ident $([$($need:ident),+])?,)+) => {
        pub const CASES: &[super::Case] = &[$(super::Case {
            path: concat!(module_path!(), "::", stringify!($function)),
            needs: &[$($(crate::machine::Need::$need),+)?],
            run: $function,
        }),+];
    };
}
use cases;

pub fn all() -> impl Iterator<Item = &'static Case> {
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
        doctor::CASES,
        history::CASES,
        nights::CASES,
        day::CASES,
        fail_open::CASES,
        faults::CASES,
        reuse::CASES,
        floods::CASES,
        soak::CASES,
        minimal::CASES,
        packages::CASES,
        android_network::CASES,
        android_platform::CASES,
    ]
    .into_iter()
    .flatten()
}
