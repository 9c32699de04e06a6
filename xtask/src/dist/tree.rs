//! The files of a package, laid out in a temporary directory.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use fs_err as fs;
use tempfile::TempDir;

use crate::paths;

pub struct Tree(TempDir);

impl Tree {
    pub fn new() -> Result<Self> {
        Ok(Self(tempfile::tempdir()?))
    }

    pub fn root(&self) -> &Path {
        self.0.path()
    }

    /// Programs and scripts are known by their first bytes, so the checkout's own modes do not matter.
    pub fn write(&self, place: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> Result<()> {
        let (file, contents) = (self.root().join(place), contents.as_ref());
        fs::create_dir_all(file.parent().context("a file needs a directory")?)?;
        fs::write(&file, contents)?;
        let is_program = contents.starts_with(b"#!") || contents.starts_with(b"\x7fELF");
        Ok(fs::set_permissions(file, PermissionsExt::from_mode(if is_program { 0o755 } else { 0o644 }))?)
    }

    pub fn add(&self, in_checkout: &str, place: &str) -> Result<()> {
        self.fill(in_checkout, place, &[])
    }

    /// Puts each value where the file has `@NAME@`.
    pub fn fill(&self, in_checkout: &str, place: &str, values: &[(&str, &str)]) -> Result<()> {
        let template = fs::read_to_string(paths::checkout().join(in_checkout))?;
        self.write(
            place,
            values.iter().fold(template, |text, (name, value)| text.replace(&format!("@{name}@"), value)),
        )
    }

    /// The tests' own program is never shipped.
    pub fn add_programs(&self, programs: &[PathBuf], directory: &str) -> Result<()> {
        ["dozed", "dozectl"].into_iter().try_for_each(|name| {
            let program = programs.iter().find(|program| program.ends_with(name));
            self.write(
                format!("{directory}/{name}"),
                fs::read(program.with_context(|| format!("no {name}"))?)?,
            )
        })
    }
}
