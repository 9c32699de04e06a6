//! The locks that keep agents, guardians and `dozectl release` out of each other's way.
//!
//! The agent's lock is tried only while holding the repair lock. So an agent that starts during a
//! repair waits for it, and does not take the repairer for another agent.

use std::fs::{self, File};
use std::io::{self, Write};

use dozed_sys::files;
use rustix::fs::{FlockOperation, flock};

use crate::paths::Paths;

/// The kernel lets go of it however its holder ends.
pub struct Lock(File);

/// Waits for a repair that is under way.
pub fn lock_repair(paths: &Paths) -> io::Result<Lock> {
    files::lock(&paths.repair_lock()).map(Lock)
}

/// The inner error is the PID of the agent that runs, or 0 if that is unknown.
pub fn try_lock_agent(paths: &Paths, _repair: &Lock) -> io::Result<Result<Lock, i32>> {
    let file = files::open_lock(&paths.lock())?;
    Ok(match flock(&file, FlockOperation::NonBlockingLockExclusive) {
        Ok(()) => Ok(Lock(file)),
        Err(_) => Err(fs::read_to_string(paths.lock())?.trim().parse().unwrap_or(0)),
    })
}

impl Lock {
    /// Says who holds it.
    pub fn sign(&mut self) {
        let _ = self.0.set_len(0).and_then(|()| writeln!(self.0, "{}", std::process::id()));
    }
}
