//! Builds the module that lets the RTC of QEMU's RISC-V board end a sleep.

use std::path::PathBuf;
use std::process::Command;

use anyhow::Result;
use fs_err as fs;

use crate::arch::Arch;
use crate::process::Run;
use crate::setup::archive::Archive;
use crate::{cache, digest, paths};

const FLAGS: &str = "-c -O2 -nostdinc -std=gnu11 -fno-pie -mcmodel=medany -mno-relax -mabi=lp64 -march=rv64imac \
                     -fno-stack-protector -fno-asynchronous-unwind-tables \
                     -D__KERNEL__ -DMODULE -DKBUILD_MODNAME=\"waking_rtc\" \
                     -include linux/kconfig.h -include linux/compiler_types.h";
const INCLUDES: [&str; 7] = [
    "arch/riscv/include",
    "arch/riscv/include/generated",
    "include",
    "arch/riscv/include/uapi",
    "arch/riscv/include/generated/uapi",
    "include/uapi",
    "include/generated/uapi",
];

/// For Debian's kernel `release`. Its Kbuild is not used, since that runs only on its own release of Debian.
pub fn module(release: &str) -> Result<PathBuf> {
    let source = paths::checkout().join("tests/guest/waking_rtc.c");
    let inputs = digest::of([release, FLAGS, &fs::read_to_string(&source)?]);
    let built = cache::directory(&format!("boards/waking-rtc-{}", &inputs[..16]), |built| {
        let (unpacked, archive) = (tempfile::tempdir()?, Archive::open(Arch::Riscv64)?);
        let mut gcc = Command::new(Arch::Riscv64.tool_prefix() + "gcc");
        for flavour in [release, &release.replace("riscv64", "common")] {
            let package = format!("linux-headers-{flavour}");
            archive.unpack(&package, unpacked.path())?;
            for include in INCLUDES {
                gcc.arg("-I").arg(unpacked.path().join("usr/src").join(&package).join(include));
            }
        }
        gcc.args(FLAGS.split(' ')).arg(&source).arg("-o").arg(built.join("waking_rtc.ko")).run()
    })?;
    Ok(built.join("waking_rtc.ko"))
}
