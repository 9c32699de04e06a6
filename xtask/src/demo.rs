//! `cargo xtask demo`: `dozed-lab demo` on a stock kernel, among the host's real programs,
//! then `demo-night` and `demo-messages` on guests that can suspend.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fs_err as fs;

use crate::binaries::{self, Profile};
use crate::guest::{self, Guest, Machine, console};
use crate::paths;
use crate::process::Run;
use crate::setup::{apt, qemu, virtme};

pub const NAME: &str = "demo";

/// The first part uses this machine's kernel and emulator.
const MACHINE: Machine = Machine::X86Linux6_12;
/// virtme-ng's guest hangs at suspend. This one wakes again, and skips the hours between.
const NIGHT_MACHINE: Machine = Machine::Arm64Linux6_12;
const LIMIT: Duration = Duration::from_secs(20 * 60);
/// Where the guest finds its job. virtme-ng covers this directory anyway, so nothing more is hidden.
const SHARE_IN_GUEST: &str = "/var/tmp";

/// Passes the demo's lines to `on_line` as they come.
pub fn run(mut on_line: impl FnMut(&str)) -> Result<()> {
    show_rest(&mut on_line)?;
    on_line("");
    show_sleep(NIGHT_MACHINE, "demo-night", &mut on_line)?;
    on_line("");
    show_sleep(Machine::Messaging, "demo-messages", on_line)
}

fn show_rest(on_line: impl FnMut(&str)) -> Result<()> {
    ensure!(
        MACHINE.arch().is_host(),
        "the demo runs the host's programs in an x86-64 guest, so it needs an x86-64 host"
    );
    apt::install("give the demo real apps", &["curl", "iproute2", "util-linux"])?;
    let programs = binaries::for_guest(MACHINE.arch(), Profile::Guest)?;

    let scratch = tempfile::TempDir::with_prefix("dozed-demo-")?;
    let emulator = emulator(&share(&programs, scratch.path())?, scratch.path())?;
    eprintln!("Booting Debian's Linux 6.12 in a guest with no network card");
    require_success(guest::watch(&emulator, std::process::Stdio::null(), NAME, LIMIT, on_line)?, NAME)
}

fn show_sleep(machine: Machine, name: &str, on_line: impl FnMut(&str)) -> Result<()> {
    let guest = Guest::prepare(machine, &binaries::for_guest(machine.arch(), Profile::Guest)?)?;
    eprintln!("Booting Debian's Linux 6.12 for arm64, in a guest that can suspend");
    require_success(guest.run(&guest::lab_job([name])?, name, LIMIT, on_line)?, name)
}

fn require_success(status: u8, log_name: &str) -> Result<()> {
    ensure!(status == 0, "the demo ended with status {status}; see target/guest-logs/{log_name}.log");
    Ok(())
}

/// Gathers the job and `programs` in one directory.
fn share(programs: &[PathBuf], scratch: &Path) -> Result<PathBuf> {
    let share = scratch.join("share");
    fs::create_dir_all(share.join("bin"))?;
    fs::copy(paths::checkout().join("tests/guest/demo"), share.join("job"))?;
    for program in programs {
        fs::copy(program, share.join("bin").join(program.file_name().context("a program needs a name")?))?;
    }
    Ok(share)
}

/// Has virtme-ng prepare the guest but not start it. As our own child, QEMU cannot outlive its time limit.
fn emulator(share: &Path, scratch: &Path) -> Result<Command> {
    let mut qemu = qemu::command(MACHINE.arch())?;
    let plan = virtme::command()?
        .arg("--qemu-bin")
        .arg(qemu.get_program())
        .envs(qemu.get_envs().filter_map(|(name, value)| Some((name, value?))))
        .args(["--dry-run", "--show-command", "--show-boot-console"])
        .args(["--disable-kvm", "--force-9p", "--cpus", "1", "--memory", "1G", "--name", NAME])
        .args(["--mods", "use", "--kimg"])
        .arg(MACHINE.kernel()?.image)
        .arg("--busybox")
        .arg(guest::busybox(MACHINE.arch())?)
        .arg("--save-initramfs")
        .arg(scratch.join("initramfs"))
        // Writes to these stay in the guest's memory. virtme-ng links the modules into /usr/lib.
        .args(["--overlay-rwdir", "/etc", "--overlay-rwdir", "/usr"])
        .arg(format!("--rodir={SHARE_IN_GUEST}={}", share.display()))
        .args(console::kernel_arguments(NAME).iter().map(|argument| format!("--kopt={argument}")))
        .args(["--script-sh", &format!("sh {SHARE_IN_GUEST}/job")])
        .env("TMPDIR", scratch)
        .read()?;

    let words = shlex::split(&plan).unwrap_or_default();
    let (_, arguments) = words.split_first().context("virtme-ng printed no QEMU command")?;
    qemu.args(arguments);
    Ok(qemu)
}
