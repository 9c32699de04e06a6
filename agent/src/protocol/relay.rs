//! How the bus service says whose request it passes on. The agent then answers as it would answer that process.

use serde::{Deserialize, Serialize};

/// It stands beside a request's own fields.
pub const FIELD: &str = "relayed_for";

/// What the bus and polkit say of the caller.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Caller {
    pub uid: u32,
    pub groups: Vec<u32>,
    pub pid: i32,
    /// When the call came, on `CLOCK_BOOTTIME`.
    pub called_at_ms: u64,
    pub authority: Authority,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Authority {
    Nobody,
    ActiveUser,
    Administrator,
}
