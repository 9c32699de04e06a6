//! `cargo xtask guest`: one job in one guest, for development.

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Result;

use crate::binaries::{self, Package, Profile};
use crate::guest::{self, Guest, Machine};

#[derive(clap::Args)]
pub struct Options {
    machine: Machine,
    /// Build the programs as they are shipped
    #[arg(long)]
    release: bool,
    /// Take dozed and dozectl from this directory, to see how another build fares
    #[arg(long, value_name = "DIRECTORY")]
    agent: Option<PathBuf>,
    /// Keep the kernel's hardening, as the benchmarks do
    #[arg(long)]
    hardened: bool,
    /// End the guest after this much real time
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    limit: u64,
    /// Run this BusyBox script in place of dozed-lab
    #[arg(long, value_name = "SCRIPT", conflicts_with = "arguments")]
    shell: Option<String>,
    /// Arguments for dozed-lab
    #[arg(last = true, required_unless_present = "shell")]
    arguments: Vec<String>,
}

/// Exits as the job did.
pub fn run(options: Options) -> Result<ExitCode> {
    let Options { machine, release, agent, hardened, limit, shell, arguments } = options;
    let job = shell.map_or_else(|| guest::lab_job(arguments.iter().map(String::as_str)), Ok)?;
    let mut programs =
        binaries::for_guest(machine.arch(), if release { Profile::Release } else { machine.profile() })?;
    if let Some(directory) = agent {
        programs.retain(|program| program.ends_with("dozed-lab"));
        programs.extend(Package::Agent.programs().iter().map(|name| directory.join(name)));
    }
    let guest = Guest::prepare(machine, &programs)?;
    let guest = if hardened { guest } else { guest.without_hardening() };
    let status = guest.run(&job, &machine.name(), Duration::from_secs(limit), |line| println!("{line}"))?;
    Ok(status.into())
}
