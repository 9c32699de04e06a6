//! Devices and attributes in a sysfs tree.

use std::fs::{self, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

/// No attribute is longer than a page.
const LONGEST: u64 = 4096;

/// Why a file gave no answer.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ReadError {
    pub file: PathBuf,
    pub is_missing: bool,
    cause: String,
}

impl ReadError {
    pub fn unreadable(file: &Path, error: &io::Error) -> Self {
        let is_missing = error.kind() == io::ErrorKind::NotFound;
        let cause = if is_missing { "is missing".into() } else { format!("cannot be read: {error}") };
        Self { file: file.to_owned(), is_missing, cause }
    }

    pub fn nonsense(file: &Path, text: &str) -> Self {
        let start: String = text.chars().take(40).collect();
        let cause = if text.is_empty() { "is empty".into() } else { format!("holds {start:?}") };
        Self { file: file.to_owned(), is_missing: false, cause }
    }
}

impl std::fmt::Display for ReadError {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} {}", self.file.display(), self.cause)
    }
}

/// The entries of a directory, by name. One that does not exist has none.
pub fn list(directory: &Path) -> Result<Vec<PathBuf>, ReadError> {
    let mut entries: Vec<PathBuf> = match fs::read_dir(directory) {
        Ok(entries) => entries.flatten().map(|entry| entry.path()).collect(),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Vec::new(),
        Err(error) => return Err(ReadError::unreadable(directory, &error)),
    };
    entries.sort();
    Ok(entries)
}

pub fn class(sysfs: &Path, class: &str) -> Result<Vec<PathBuf>, ReadError> {
    list(&sysfs.join("class").join(class))
}

/// For where a class that cannot be listed is as good as empty.
pub fn devices(sysfs: &Path, name: &str) -> Vec<PathBuf> {
    class(sysfs, name).unwrap_or_default()
}

pub fn name(device: &Path) -> String {
    device.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// Does not wait for a pipe that a copied tree may hold.
pub fn text(file: &Path) -> io::Result<String> {
    read_trimmed(OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(file)?)
}

pub fn read_trimmed(file: fs::File) -> io::Result<String> {
    let mut bytes = Vec::new();
    file.take(LONGEST).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).trim().to_owned())
}

/// `parse` gets the attribute in lower case.
pub fn parsed<T>(
    device: &Path,
    attribute: &str,
    parse: impl FnOnce(&str) -> Option<T>,
) -> Result<T, ReadError> {
    let file = device.join(attribute);
    let text = text(&file).map_err(|error| ReadError::unreadable(&file, &error))?;
    parse(&text.to_lowercase()).ok_or_else(|| ReadError::nonsense(&file, &text))
}

/// An attribute, in lower case. `None` if it is missing, unreadable or empty.
pub fn word(device: &Path, attribute: &str) -> Option<String> {
    parsed(device, attribute, |word| (!word.is_empty()).then(|| word.to_owned())).ok()
}

pub fn integer(device: &Path, attribute: &str) -> Result<i64, ReadError> {
    parsed(device, attribute, |word| word.parse().ok())
}

pub fn number(device: &Path, attribute: &str) -> Option<i64> {
    integer(device, attribute).ok()
}

/// Builds a tree from lines such as `drm/card0-DSI-1 status=connected dpms=On`. A `~` is a space, and
/// the value `!` cannot be read.
#[cfg(any(test, feature = "testing"))]
pub fn tree(devices: &[&str]) -> tempfile::TempDir {
    let root = tempfile::tempdir().unwrap();
    for line in devices {
        let mut words = line.split(' ');
        let device = root.path().join("class").join(words.next().unwrap());
        fs::create_dir_all(&device).unwrap();
        for (attribute, value) in words.map(|word| word.split_once('=').unwrap()) {
            let file = device.join(attribute);
            fs::create_dir_all(if value == "!" { &file } else { file.parent().unwrap() }).unwrap();
            if value != "!" {
                fs::write(file, format!("{}\n", value.replace('~', " "))).unwrap();
            }
        }
    }
    root
}

/// A device's line with `attribute` missing, empty, unreadable and nonsensical in turn.
#[cfg(any(test, feature = "testing"))]
pub fn spoiled(line: &str, attribute: &str) -> [String; 4] {
    ["", "=", "=!", "=wobble"].map(|value| match value {
        "" => line.to_owned(),
        value => format!("{line} {attribute}{value}"),
    })
}
