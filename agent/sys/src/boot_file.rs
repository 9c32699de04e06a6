//! JSON files whose entries mean nothing in another boot. `/run` is not emptied at boot everywhere.

use std::io;
use std::path::Path;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::files::{self, Survives};

#[derive(Serialize, Deserialize)]
struct Stored<T> {
    version: u32,
    boot_id: String,
    #[serde(flatten)]
    contents: T,
}

pub fn boot_id() -> String {
    procfs::sys::kernel::random::boot_id().unwrap_or_default()
}

/// `None` if there is no such file, or it is of another boot.
pub fn read<T: DeserializeOwned>(path: &Path, version: u32) -> anyhow::Result<Option<T>> {
    let stored: Option<Stored<T>> = files::read_versioned(path, version)?;
    Ok(stored.filter(|stored| stored.boot_id == boot_id()).map(|stored| stored.contents))
}

pub fn write(path: &Path, version: u32, contents: &impl Serialize) -> io::Result<()> {
    let text = serde_json::to_vec(&Stored { version, boot_id: boot_id(), contents })?;
    files::replace(path, &text, 0o600, Survives::Crash)
        .map_err(|error| io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display())))
}

/// A file from `tests/fixtures`, as if it had been written in this boot.
#[cfg(any(test, feature = "testing"))]
pub fn fixture(name: &str) -> String {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("../tests/fixtures").join(name);
    std::fs::read_to_string(path).unwrap().replace("00000000-0000-0000-0000-000000000000", &boot_id())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use super::*;

    #[test]
    fn a_file_counts_in_its_own_boot_and_version_only() {
        let directory = tempfile::tempdir().unwrap();
        let (path, contents) = (directory.path().join("file"), BTreeMap::from([("count".to_owned(), 7)]));
        let read = |version| read::<BTreeMap<String, u32>>(&path, version);
        write(&path, 1, &contents).unwrap();
        assert_eq!(read(1).unwrap(), Some(contents));
        assert!(read(2).unwrap_err().to_string().contains("has format version 1"));
        std::fs::write(&path, r#"{"version": 1, "boot_id": "another", "count": 7}"#).unwrap();
        assert_eq!(read(1).unwrap(), None);
    }
}
