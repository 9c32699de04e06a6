//! `cargo xtask`: set-up, builds and guests. Nothing here touches the host's network, cgroups or sleep.

mod arch;
mod bench;
mod binaries;
mod bitbake;
mod build_dir;
mod cache;
mod demo;
mod digest;
mod dist;
mod ebpf;
mod explore;
mod fuzz;
mod guest;
mod lint;
mod paths;
mod process;
mod settings;
mod setup;
mod soak;
mod suite;
mod webui;
mod yocto;

use std::process::ExitCode;

use anyhow::Result;
use clap::Parser;

/// Builds and tests dozed.
///
/// Each task installs what it lacks, and says so first. Slow things are kept in ~/.cache/dozed
/// (or $DOZED_CACHE); delete that to move on to Debian's newest kernels.
#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// Watch a real kernel go idle, hold apps back, sleep and still get its messages, in guests
    Demo,
    /// Run the tests, on the host and in guests
    Test(suite::Options),
    /// Measure whole days and nights with and without dozed, and what it costs, in guests
    Bench(bench::Options),
    /// Use a guest at random for 14 skipped days, and check that nothing is lost
    Soak(soak::Options),
    /// Fuzz each parser with libFuzzer, for 10 minutes
    Fuzz(fuzz::Options),
    /// Run dozed-lab or a script in one guest
    Guest(explore::Options),
    /// Serve the Android module's WebUI on localhost, with a recording or a guest for a phone
    Webui(webui::Options),
    /// Rebuild the committed eBPF object
    Ebpf,
    /// Build static dozed and dozectl, the .debs and the Android module into target/dist/<ARCH>/
    Dist(dist::Options),
    /// Write the template of the settings app's translations
    Translations,
    /// Rewrite the Yocto layer's list of crates from Cargo.lock
    Yocto,
    /// Check the Yocto layer with checkouts of BitBake and OpenEmbedded-Core
    Bitbake(bitbake::Options),
    /// Run rustfmt, clippy, shellcheck and oelint-adv
    Lint,
}

fn main() -> ExitCode {
    run(Task::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(task: Task) -> Result<ExitCode> {
    match task {
        Task::Demo => demo::run(|line| println!("{line}"))?,
        Task::Test(options) => return Ok(suite::run(&options)),
        Task::Bench(options) => bench::run(&options)?,
        Task::Soak(options) => soak::run(&options)?,
        Task::Fuzz(options) => fuzz::run(&options)?,
        Task::Guest(options) => return explore::run(options),
        Task::Webui(options) => webui::run(&options)?,
        Task::Ebpf => ebpf::build()?,
        Task::Dist(options) => dist::run(&options)?,
        Task::Translations => println!("{}", paths::relative(&settings::write_template()?).display()),
        Task::Yocto => yocto::write_crate_list()?,
        Task::Bitbake(options) => bitbake::check(&options)?,
        Task::Lint => lint::run()?,
    }
    Ok(ExitCode::SUCCESS)
}
