//! `dozed-lab`: the tests, demo and benchmarks that run inside guests. `cargo xtask` boots them.

mod app;
mod bench;
mod cases;
mod demo;
mod demo_messages;
mod demo_night;
mod machine;
mod rig;
mod runner;
mod soak;
mod webui;

use anyhow::Result;
use clap::Parser;
use socket2::{SockAddr, SockRef};

#[derive(Parser)]
enum Task {
    /// Run the cases whose names contain one of the filters, or all
    Test {
        filters: Vec<String>,
        /// Skip the longest cases, and those that another machine of the default run has
        #[arg(long)]
        quick: bool,
    },
    /// Show one rest from screen off to screen on
    Demo,
    /// Show a few hours with real suspends
    DemoNight,
    /// Show a real client getting its messages through real suspends
    DemoMessages,
    /// Measure whole nights, and the return from deep idle
    Nights {
        filters: Vec<String>,
        /// Also list each resume under dozed
        #[arg(long)]
        resumes: bool,
    },
    /// Measure what the agent costs
    Cost,
    /// Live one day of the benchmark, which is planned and told in JSON
    Day { plan: String },
    /// Measure a night, a song and a download on a real desktop
    Phone,
    /// Use the device at random for days, and check that nothing is lost
    Soak { days: u64, seed: u64 },
    /// Be a phone for the Android module's WebUI
    Webui,
    /// Take one measurement of the benchmark, in namespaces of its own
    #[command(hide = true)]
    Measure { request: String },
    /// Be an app that sends every second
    #[command(hide = true)]
    Poller,
    /// Run one case, in namespaces of its own
    #[command(hide = true)]
    Case { name: String },
    /// Be an app that obeys commands on standard input
    #[command(hide = true)]
    App { uid: u32 },
    /// Wait for the timerfd on standard input
    #[command(hide = true)]
    Heir,
    /// Be an app of the soak
    #[command(hide = true)]
    Tenant { habits: String },
    /// Be an app that never lets up
    #[command(hide = true)]
    Flood { flood: String, uid: u32 },
    /// Be an app that sends again and again, with this many milliseconds in between
    #[command(hide = true)]
    Retry { uid: u32, pause: u64 },
    /// Time the calls of an allowed app
    #[command(hide = true)]
    Calls,
    /// Connect the socket on standard input to the agent
    #[command(hide = true)]
    Dial,
}

fn main() -> Result<()> {
    rig::android::programs::run_if_called()?;
    let task = Task::parse();
    let machine = machine::Machine::detect()?;
    match task {
        Task::Test { filters, quick } => runner::run_all(&machine, &filters, quick),
        Task::Demo => demo::run(),
        Task::DemoNight => demo_night::run(),
        Task::DemoMessages => demo_messages::run(),
        Task::Nights { filters, resumes } => bench::nights(&filters, resumes),
        Task::Phone => bench::phone::compare(),
        Task::Webui => webui::serve(),
        Task::Cost => bench::cost(),
        Task::Day { plan } => bench::day::measure(&plan),
        Task::Soak { days, seed } => rig::system::isolate()
            .and_then(|()| soak::run(rig::minutes(days * 24 * 60), seed))
            .inspect_err(|_| rig::agent::print_log()),
        Task::Tenant { habits } => soak::tenant::live(&serde_json::from_str(&habits)?),
        Task::Flood { flood, uid } => app::flood::run(serde_json::from_str(&flood)?, uid),
        Task::Retry { uid, pause } => app::flood::retry(uid, rig::millis(pause)),
        Task::Calls => bench::cost::calls::make(),
        Task::Dial => Ok(SockRef::from(&std::io::stdin()).connect(&SockAddr::unix(rig::agent::SOCKET)?)?),
        Task::Measure { request } => bench::measure(&request),
        Task::Poller => bench::workload::poll(),
        Task::Case { name } => runner::run_one(&name),
        Task::App { uid } => app::run(uid),
        Task::Heir => app::alarms::wait_as_heir(),
    }
}
