//! The benchmarks. Their figures come from the kernel and the peer, never from the agent's records.

mod baselines;
mod causes;
pub mod cgroup;
pub mod cost;
pub mod day;
mod figures;
pub mod history;
pub mod listener;
pub mod night;
pub mod phone;
mod report;
mod screen_on;
mod table;
mod targets;
mod trace;
pub mod workload;

use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

pub use self::causes::Cause;
use self::figures::Figures;
use self::night::{Manager, Plan};
use self::workload::Workload;
use crate::rig::{agent, system};

/// One measurement. Each has a process and namespaces of its own, so that none leaves anything to the next.
#[derive(Debug, Serialize, Deserialize)]
enum Measure {
    Night(Night, Manager),
    ScreenOn,
    BareThaw,
    Cost(cost::Measure),
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
enum Night {
    First,
    Pocket,
    Second,
}

impl Night {
    fn plan(self, manager: Manager) -> Plan {
        let workload = if self == Self::Second { Workload::AlarmsLeakAndPolling } else { Workload::Alarms };
        Plan { is_still: self != Self::Pocket, ..Plan::of_benchmark(workload, manager) }
    }

    fn managers(self) -> &'static [Manager] {
        if self == Self::Pocket { &[Manager::Android14, Manager::Adaptive] } else { &Manager::ALL }
    }

    fn heading(self) -> &'static str {
        match self {
            Self::First => "First night: those apps for 8 hours, and an alarm clock after 7",
            Self::Pocket => "The same in a pocket, where the device is never still",
            Self::Second => "Second night: also a leaked wakelock, and an app that polls every second",
        }
    }
}

pub fn cost() -> Result<()> {
    report::introduce()?;
    table::print_targets("Targets of the cost", cost::run()?);
    Ok(())
}

/// Runs those whose names, such as `first/eager` or `screen-on`, contain one of `filters`, or all.
pub fn nights(filters: &[String], list_resumes: bool) -> Result<()> {
    let wanted = |name: &str| filters.is_empty() || filters.iter().any(|filter| name.contains(filter));
    report::introduce()?;
    report::list_apps();
    let [first, pocket, second] =
        [Night::First, Night::Pocket, Night::Second].map(|which| night(which, wanted, list_resumes));
    let nights = [first?, pocket?, second?];
    let mut screen_on = Vec::new();
    if wanted("screen-on") {
        screen_on = in_child(&Measure::ScreenOn)?;
        report::screen_on(&screen_on, &in_child::<Vec<_>>(&Measure::BareThaw)?);
    }
    ensure!(!screen_on.is_empty() || nights.iter().any(|runs| !runs.is_empty()), "no night has such a name");
    table::print_targets("Targets of the nights", targets::of_nights(&nights, &screen_on));
    Ok(())
}

fn night(night: Night, wanted: impl Fn(&str) -> bool, list_resumes: bool) -> Result<Vec<Figures>> {
    let managers = night
        .managers()
        .iter()
        .filter(|manager| wanted(&format!("{night:?}/{}", manager.name()).to_lowercase()));
    let runs: Vec<Figures> =
        managers.map(|&manager| in_child(&Measure::Night(night, manager))).collect::<Result<_>>()?;
    if !runs.is_empty() {
        report::night(night.heading(), &runs);
    }
    if list_resumes {
        runs.iter().filter(|run| run.manager.is_dozed()).for_each(report::resumes);
    }
    Ok(runs)
}

fn in_child<T: DeserializeOwned>(measure: &Measure) -> Result<T> {
    let mut child = Command::new("dozed-lab");
    let output =
        child.arg("measure").arg(serde_json::to_string(measure)?).stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "{measure:?} failed");
    Ok(serde_json::from_slice(&output.stdout)?)
}

/// The other side of [`in_child`].
pub fn measure(request: &str) -> Result<()> {
    system::isolate()?;
    let answer = answer(&serde_json::from_str(request)?).inspect_err(|_| agent::print_log())?;
    println!("{answer}");
    Ok(())
}

fn answer(measure: &Measure) -> Result<String> {
    Ok(match *measure {
        Measure::Night(which, manager) => {
            let plan = which.plan(manager);
            serde_json::to_string(&Figures::of(&plan, &night::record(&plan)?))?
        }
        Measure::Cost(measure) => cost::answer(measure)?,
        Measure::ScreenOn => serde_json::to_string(&screen_on::with_dozed()?)?,
        Measure::BareThaw => serde_json::to_string(&screen_on::with_no_agent()?)?,
    })
}
