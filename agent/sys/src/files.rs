//! Reading text as people save it, and writing files so that a crash leaves the old or the new.

use std::fs::{self, File, OpenOptions, Permissions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::Path;

use anyhow::{Context, bail};
use serde::Deserialize;
use serde::de::DeserializeOwned;

const MAX_FILE_SIZE: u64 = 4 << 20;

/// `None` if there is no such file.
pub fn read_text(path: &Path) -> io::Result<Option<String>> {
    let mut bytes = Vec::new();
    match File::open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        file => file?.take(MAX_FILE_SIZE + 1).read_to_end(&mut bytes)?,
    };
    if bytes.len() as u64 > MAX_FILE_SIZE {
        return Err(io::Error::other("it is over 4 MiB, the most that dozed reads; is it the right file?"));
    }
    decode(&bytes).map(Some)
}

fn decode(bytes: &[u8]) -> io::Result<String> {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let (units, rest) = bytes.as_chunks();
        let text = char::decode_utf16(units.iter().copied().map(unit)).collect::<Result<String, _>>().ok();
        text.filter(|_| rest.is_empty())
            .ok_or_else(|| io::Error::other("it is broken UTF-16; save it as UTF-8"))
    };
    let text = match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(bytes, u16::from_le_bytes)?,
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(bytes, u16::from_be_bytes)?,
        _ => String::from_utf8(bytes.to_vec()).map_err(|error| {
            let line =
                1 + bytes[..error.utf8_error().valid_up_to()].iter().filter(|&&byte| byte == b'\n').count();
            io::Error::other(format!("line {line} is not UTF-8; save the file as UTF-8"))
        })?,
    };
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}

/// Reads a JSON file whose `version` field must be `version`. `None` if there is no such file.
pub fn read_versioned<T: DeserializeOwned>(path: &Path, version: u32) -> anyhow::Result<Option<T>> {
    #[derive(Deserialize)]
    struct Header {
        version: u32,
    }
    let name = path.display();
    let Some(text) = read_text(path).with_context(|| format!("cannot read {name}"))? else { return Ok(None) };
    let damaged = || format!("{name} is damaged");
    let found = serde_json::from_str::<Header>(&text).with_context(damaged)?.version;
    if found != version {
        bail!("{name} has format version {found}, and this release of dozed reads version {version}");
    }
    serde_json::from_str(&text).map(Some).with_context(damaged)
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Survives {
    Crash,
    PowerLoss,
}

/// Replaces a file in one step. An existing one keeps its owner and mode, and a link stays a link.
pub fn replace(path: &Path, contents: &[u8], new_mode: u32, survives: Survives) -> io::Result<()> {
    let path = fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let directory = path.parent().unwrap_or(Path::new("."));
    // Hidden, and not a name that someone would give a copy of their own.
    let draft = directory.join(format!(".{}.dozed-draft", path.file_name().unwrap_or_default().display()));
    let write = || {
        create_directory(directory)?;
        let _ = fs::remove_file(&draft);
        let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&draft)?;
        let old = fs::metadata(&path).ok();
        if let Some(old) = &old {
            // Only root may give a file away, and for anyone else the contents matter more.
            let _ = std::os::unix::fs::fchown(&file, Some(old.uid()), Some(old.gid()));
        }
        file.set_permissions(old.map_or(Permissions::from_mode(new_mode), |old| old.permissions()))?;
        file.write_all(contents)?;
        if survives == Survives::PowerLoss {
            file.sync_all()?;
        }
        fs::rename(&draft, &path)
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))?;
    if survives == Survives::PowerLoss {
        File::open(directory)?.sync_all()?;
    }
    Ok(())
}

/// For a file that does not exist, that of its nearest directory that does.
pub fn is_on_read_only_mount(path: &Path) -> bool {
    let mount = path.ancestors().find_map(|path| rustix::fs::statvfs(path).ok());
    mount.is_some_and(|mount| mount.f_flag.contains(rustix::fs::StatVfsMountFlags::RDONLY))
}

/// A file to lock. Whoever can open it can lock it, so only its owner may.
pub fn open_lock(path: &Path) -> io::Result<File> {
    path.parent().map_or(Ok(()), create_directory)?;
    OpenOptions::new().write(true).create(true).truncate(false).mode(0o600).open(path)
}

/// Waits for the lock. The kernel lets go of it when the file is closed, or its holder ends.
pub fn lock(path: &Path) -> io::Result<File> {
    let file = open_lock(path)?;
    rustix::io::retry_on_intr(|| rustix::fs::flock(&file, rustix::fs::FlockOperation::LockExclusive))?;
    Ok(file)
}

/// Creates a directory and its parents so that anyone can enter them, whatever the umask.
pub fn create_directory(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    path.parent().map_or(Ok(()), create_directory)?;
    match fs::create_dir(path) {
        // Another process has just done the same.
        Err(_) if path.is_dir() => Ok(()),
        created => created.and_then(|()| fs::set_permissions(path, Permissions::from_mode(0o755))),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_reads_the_same_however_it_was_saved() {
        let saved = "mode = \"é\"\r\n";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        let forms = [
            saved.as_bytes().to_vec(),
            [b"\xef\xbb\xbf", saved.as_bytes()].concat(),
            [b"\xff\xfe", &little[..]].concat(),
            [b"\xfe\xff", &big[..]].concat(),
            little,
            big,
        ];
        for form in forms {
            assert_eq!(decode(&form).unwrap(), "mode = \"é\"\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        let error = decode(b"a = 1\n# caf\xe9\n").unwrap_err();
        assert_eq!(error.to_string(), "line 2 is not UTF-8; save the file as UTF-8");
    }

    #[test]
    fn replacing_keeps_the_mode_and_the_link() {
        let directory = tempfile::tempdir().unwrap();
        let (real, link) = (directory.path().join("real"), directory.path().join("link"));
        replace(&real, b"old", 0o640, Survives::PowerLoss).unwrap();
        std::os::unix::fs::symlink(&real, &link).unwrap();
        replace(&link, b"new", 0o644, Survives::PowerLoss).unwrap();
        assert!(link.is_symlink());
        assert_eq!(fs::read(&real).unwrap(), b"new");
        assert_eq!(fs::metadata(&real).unwrap().mode() & 0o777, 0o640);
    }

    #[test]
    fn fuzzed_encodings() {
        crate::fuzz::bytes(&["a = 1\r\n", "\u{feff}a = 1", "a\0=\x001\0", "\0a\0=\x001"], |bytes| {
            decode(bytes).inspect(|text| assert!(!text.contains('\r'))).is_ok()
        });
    }
}
