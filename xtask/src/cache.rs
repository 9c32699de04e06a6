//! Slow-to-make things, kept outside the checkout so that every clone shares them.

use std::env;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;
use nix::fcntl::{Flock, FlockArg};

/// Held while one process works on a cache entry.
pub type Lock = Flock<std::fs::File>;

pub fn path(entry: &str) -> Result<PathBuf> {
    let variable = |name| env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from);
    let root = variable("DOZED_CACHE")
        .or_else(|| Some(variable("XDG_CACHE_HOME")?.join("dozed")))
        .or_else(|| Some(variable("HOME")?.join(".cache/dozed")))
        .context("HOME is not set, so there is no place for the cache; set DOZED_CACHE to a directory")?;
    Ok(std::path::absolute(root)?.join(entry))
}

/// Returns the directory `entry`, having `fill` make it if it is not there yet.
pub fn directory(entry: &str, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    let finished = path(entry)?;
    make_once(&finished, fill)?;
    Ok(finished)
}

/// `fill` works under another name, so an interrupted run leaves nothing that looks finished.
fn make_once(finished: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<()> {
    if finished.exists() {
        return Ok(());
    }
    let _lock = lock(finished)?;
    if finished.exists() {
        return Ok(());
    }
    let partial = sibling(finished, ".partial");
    if partial.exists() {
        fs::remove_dir_all(&partial)?;
    }
    fs::create_dir(&partial)?;
    fill(&partial)?;
    Ok(fs::rename(&partial, finished)?)
}

/// Waits until no other process is working on `entry`.
pub fn lock(entry: &Path) -> Result<Lock> {
    let lock_file = sibling(entry, ".lock");
    fs::create_dir_all(lock_file.parent().context("a cache entry needs a parent directory")?)?;
    let file = fs::File::create(&lock_file)?.into_file();
    Flock::lock(file, FlockArg::LockExclusiveNonblock)
        .or_else(|(file, _)| {
            eprintln!("Waiting for another run to finish with {}", entry.display());
            Flock::lock(file, FlockArg::LockExclusive)
        })
        .map_err(|(_, errno)| errno)
        .with_context(|| format!("cannot lock {}", lock_file.display()))
}

pub fn sibling(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_attempt_leaves_nothing_for_the_next() -> Result<()> {
        let cache = tempfile::tempdir()?;
        let entry = cache.path().join("kernel-6.1");
        let failed = make_once(&entry, |partial| {
            fs::write(partial.join("half"), "")?;
            anyhow::bail!("interrupted")
        });
        assert!(failed.is_err() && !entry.exists());

        make_once(&entry, |partial| Ok(fs::write(partial.join("whole"), "")?))?;
        assert!(entry.join("whole").exists() && !entry.join("half").exists());

        make_once(&entry, |_| anyhow::bail!("made twice"))
    }
}
