//! The architectures we build for, and what each tool calls them.

use std::fmt;

use anyhow::{Context, Result};

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Arch {
    Arm64,
    #[value(name = "x86_64")]
    X86_64,
    Armv7,
    Riscv64,
}

impl Arch {
    pub fn host() -> Result<Self> {
        let host = [Self::Arm64, Self::X86_64].into_iter().find(|arch| arch.is_host());
        host.context("this task needs an x86-64 or arm64 host")
    }

    pub fn is_host(self) -> bool {
        self.gnu_name() == std::env::consts::ARCH
    }

    pub fn gnu_name(self) -> &'static str {
        match self {
            Self::Arm64 => "aarch64",
            Self::X86_64 => "x86_64",
            Self::Armv7 => "arm",
            Self::Riscv64 => "riscv64",
        }
    }

    pub fn debian_name(self) -> &'static str {
        match self {
            Self::Arm64 => "arm64",
            Self::X86_64 => "amd64",
            Self::Armv7 => "armhf",
            Self::Riscv64 => "riscv64",
        }
    }

    pub fn rust_target(self) -> String {
        match self {
            Self::Armv7 => "armv7-unknown-linux-gnueabihf".into(),
            Self::Riscv64 => "riscv64gc-unknown-linux-gnu".into(),
            _ => format!("{}-unknown-linux-gnu", self.gnu_name()),
        }
    }

    /// What comes before `gcc` in the name of the C compiler, native or cross.
    pub fn tool_prefix(self) -> String {
        format!("{}-linux-gnu{}-", self.gnu_name(), if self == Self::Armv7 { "eabihf" } else { "" })
    }

    /// The Debian packages with that compiler and a static C library.
    pub fn c_toolchain_packages(self) -> [&'static str; 2] {
        match self {
            _ if self.is_host() => ["gcc", "libc6-dev"],
            Self::Arm64 => ["gcc-aarch64-linux-gnu", "libc6-dev-arm64-cross"],
            Self::X86_64 => ["gcc-x86-64-linux-gnu", "libc6-dev-amd64-cross"],
            Self::Armv7 => ["gcc-arm-linux-gnueabihf", "libc6-dev-armhf-cross"],
            Self::Riscv64 => ["gcc-riscv64-linux-gnu", "libc6-dev-riscv64-cross"],
        }
    }
}

impl fmt::Display for Arch {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(clap::ValueEnum::to_possible_value(self).ok_or(fmt::Error)?.get_name())
    }
}
