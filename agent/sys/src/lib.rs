//! Thin access to the kernel, the system bus, logind and Android's commands. Nothing here decides anything,
//! and all of the agent's `unsafe` is in [`kernel::syscalls`].
//!
//! This crate is a part of the agent, and its items are not an interface for other programs.

pub mod android;
pub mod blocking;
pub mod boot_file;
pub mod bus;
pub mod files;
#[cfg(any(test, feature = "testing"))]
pub mod fuzz;
pub mod kernel;
pub mod logind;
