//! What the user has changed in the lists, and its file.

use std::collections::BTreeSet;
use std::io;
use std::path::Path;

use dozed_sys::files::{self, Survives};
use serde::{Deserialize, Serialize};

use crate::accounts::AppName;

const VERSION: u32 = 1;

/// Names are kept as they were typed, so an entry follows a user whose UID changes.
/// An unknown field counts as damage, since the next save would drop it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Lists {
    version: u32,
    pub user: BTreeSet<AppName>,
    pub except_idle: BTreeSet<AppName>,
    pub removed_from_image: BTreeSet<AppName>,
}

impl Lists {
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        Ok(files::read_versioned(path, VERSION)?.unwrap_or(Self { version: VERSION, ..Self::default() }))
    }

    pub fn save(&self, path: &Path) -> io::Result<()> {
        let text = serde_json::to_string_pretty(self)? + "\n";
        files::replace(path, text.as_bytes(), 0o644, Survives::PowerLoss)
    }
}
