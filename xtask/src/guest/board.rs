//! QEMU's arm64 board, with an idle state added.
//!
//! Linux stops the monotonic clock in s2idle only if the CPU has such a state, as real ones do.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;

use crate::process::Run;
use crate::setup::apt;
use crate::{cache, digest};

const STATES: &str = "/cpus/idle-states";
const STATE: &str = "/cpus/idle-states/sleep";
const CPU: &str = "/cpus/cpu@0";
/// Above those that QEMU hands out.
const HANDLE: &str = "65000";

/// A node, a property, its type for `fdtput` and its value.
const ADDITIONS: [[&str; 4]; 9] = [
    [STATES, "entry-method", "s", "psci"],
    [STATE, "compatible", "s", "arm,idle-state"],
    [STATE, "arm,psci-suspend-param", "u", "1"],
    [STATE, "entry-latency-us", "u", "10"],
    [STATE, "exit-latency-us", "u", "10"],
    // Longer than a guest that is awake ever idles, since entering the state is slow to emulate.
    [STATE, "min-residency-us", "u", "100000000"],
    [STATE, "phandle", "u", HANDLE],
    [CPU, "cpu-idle-states", "u", HANDLE],
    [CPU, "enable-method", "s", "psci"],
];

/// The device tree of the board that `qemu` would emulate, with the state.
pub fn with_idle_state(mut qemu: Command) -> Result<PathBuf> {
    let emulator = qemu.describe();
    let inputs = digest::of(ADDITIONS.into_iter().flatten().chain([emulator.as_str()]));
    let tree = |directory: &Path| directory.join("board.dtb");
    let directory = cache::directory(&format!("boards/{}", &inputs[..16]), |directory| {
        apt::install("describe the guests' board", &["device-tree-compiler"])?;
        qemu.args(["-machine", "dumpdtb=board.dtb"]).current_dir(directory).read()?;
        ADDITIONS.into_iter().try_for_each(|[node, property, kind, value]| {
            let mut fdtput = Command::new("fdtput");
            fdtput
                .args(["--auto-path", "--type", kind])
                .arg(tree(directory))
                .args([node, property, value])
                .run()
        })
    })?;
    Ok(tree(&directory))
}
