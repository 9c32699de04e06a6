//! Debian's QEMU, run from the cache. Installing it would fail beside any QEMU package from backports.

use std::process::Command;

use anyhow::Result;

use super::archive::Archive;
use crate::arch::Arch;
use crate::cache;

/// The C library has to match the host's loader.
const FROM_HOST: [&str; 1] = ["libc6"];

/// The emulator for guests of `arch`, fetched first if need be.
pub fn command(arch: Arch) -> Result<Command> {
    let host = Arch::host()?;
    let (entry, packages): (_, &[_]) = match arch {
        Arch::Riscv64 => ("debian/qemu-misc", &["qemu-system-misc"]),
        _ => ("debian/qemu", &["qemu-system-arm", "qemu-system-x86"]),
    };
    let root = cache::directory(entry, |root| {
        Archive::open(host)?.unpack_with_dependencies(packages, &FROM_HOST, root)
    })?;
    let libraries =
        ["usr/lib", "lib"].map(|lib| root.join(lib).join(format!("{}-linux-gnu", host.gnu_name())));
    let mut qemu = Command::new(root.join(format!("usr/bin/qemu-system-{}", arch.gnu_name())));
    qemu.env("LD_LIBRARY_PATH", std::env::join_paths(&libraries)?);
    qemu.env("QEMU_MODULE_DIR", libraries[0].join("qemu"));
    for firmware in ["usr/share/qemu", "usr/share/seabios", "usr/lib/ipxe/qemu"] {
        qemu.arg("-L").arg(root.join(firmware));
    }
    Ok(qemu)
}
