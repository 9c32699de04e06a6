//! Installing Debian packages on the host.

use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result, ensure};
use nix::unistd::geteuid;

use crate::process::Run;

/// Installs those of `packages` that are missing. `purpose` completes "Installing … to".
pub fn install(purpose: &str, packages: &[&str]) -> Result<()> {
    // `apt-get update` does not wait for its lock, and guests are started from several threads.
    static INSTALLING: Mutex<()> = Mutex::new(());
    let _alone = INSTALLING.lock();
    let missing: Vec<_> = packages.iter().copied().filter(|name| installed_version(name).is_none()).collect();
    if missing.is_empty() {
        return Ok(());
    }
    let names = missing.join(" ");
    ensure!(
        Command::new("apt-get").arg("--version").read().is_ok(),
        "set-up needs apt to install what it takes to {purpose} ({names}); use Debian 12, or a container of it"
    );
    eprintln!("Installing with apt, to {purpose}: {names}");

    // Stale lists name files that are gone. One broken source fails the update, but need not fail the install.
    if let Err(error) = apt_get().arg("update").run() {
        eprintln!("warning: {error:#}");
    }
    apt_get()
        .args(["install", "--yes", "--no-install-recommends", "--no-remove"])
        .args(&missing)
        .run()
        .with_context(|| format!("cannot install packages; as root, run `apt-get install {names}`"))
}

pub fn installed_version(package: &str) -> Option<String> {
    let format = "--showformat=${db:Status-Status} ${Version}\n";
    let states = Command::new("dpkg-query").args(["--show", format, package]).read().ok()?;
    states.lines().find_map(|state| state.strip_prefix("installed ")).map(str::to_owned)
}

/// Add a program and its arguments.
pub fn as_root() -> Command {
    Command::new(if geteuid().is_root() { "env" } else { "sudo" })
}

fn apt_get() -> Command {
    let mut command = as_root();
    command.args(["DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq", "-o", "DPkg::Lock::Timeout=300"]);
    command.stdout(std::io::stderr());
    command
}
