//! The allowlists that Android keeps itself: from its files or, where those are binary, from its shell.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use dozed_policy::Listed;
use dozed_sys::android::packages;

use super::xml::{self, Contents};
use crate::paths::Paths;

const SHELL: &str = "cmd deviceidle whitelist";

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allowlists {
    /// By package, with the file that lists it.
    pub image: BTreeMap<String, (Listed, PathBuf)>,
    /// The error says why they are not known.
    pub user: Result<BTreeMap<String, PathBuf>, String>,
    /// What was skipped.
    pub problems: Vec<String>,
}

impl Default for Allowlists {
    fn default() -> Self {
        Self { image: BTreeMap::new(), user: Err("it has not been read yet".into()), problems: Vec::new() }
    }
}

impl Allowlists {
    pub fn read(paths: &Paths) -> Self {
        let problems = packages::read(&paths.packages()).problem.into_iter().collect();
        let mut lists = Self { problems, ..Self::default() };
        let has_all = lists.read_image(paths) & lists.read_user(paths);
        if !has_all {
            match paths.android_shell().cmd(&["deviceidle", "whitelist"]) {
                Ok(listing) => lists.adopt(&listing),
                Err(error) if lists.user.is_ok() => {
                    lists.problems.push(format!("a part of the image's allowlist is unknown: {error:#}"));
                }
                Err(error) => lists.user = Err(format!("{error:#}")),
            }
        }
        lists
    }

    fn contents(&mut self, file: &Path, attribute: &str) -> Option<Contents> {
        let skip = |error| self.problems.push(format!("{} was skipped: {error:#}", file.display()));
        xml::read(file, attribute).map_err(skip).ok()
    }

    /// False if a file is binary. Android skips a malformed one too.
    fn read_image(&mut self, paths: &Paths) -> bool {
        let entries = paths.sysconfig().into_iter().flat_map(fs::read_dir).flatten().flatten();
        let files: BTreeSet<PathBuf> = entries.map(|entry| entry.path()).collect();
        let mut is_text = true;
        for file in
            files.iter().filter(|file| file.extension().is_some_and(|kind| kind == "xml") && file.is_file())
        {
            match self.contents(file, "package") {
                Some(Contents::Tags(tags)) => {
                    for (tag, package) in tags {
                        match &*tag {
                            "allow-in-power-save" => {
                                _ = self.image.insert(package, (Listed::Fully, file.clone()))
                            }
                            "allow-in-power-save-except-idle" => {
                                self.image.entry(package).or_insert((Listed::ExceptIdle, file.clone()));
                            }
                            _ => {}
                        }
                    }
                }
                Some(Contents::Binary) => is_text = false,
                None => {}
            }
        }
        is_text
    }

    fn read_user(&mut self, paths: &Paths) -> bool {
        let file = paths.android_allowlist();
        let Some(Contents::Tags(tags)) = self.contents(&file, "n") else { return false };
        let mut user = BTreeMap::new();
        for (tag, package) in tags {
            match &*tag {
                "wl" => _ = user.insert(package, file.clone()),
                "un-wl" => _ = self.image.entry(package).and_modify(|(list, _)| *list = Listed::ExceptIdle),
                _ => {}
            }
        }
        self.user = Ok(user);
        true
    }

    /// The listing is what holds. A package that is fully listed is in it twice, and last as `system`.
    fn adopt(&mut self, listing: &str) {
        let (from_files, mut user) = (std::mem::take(&mut self.image), BTreeMap::new());
        for line in listing.lines() {
            let mut fields = line.trim().split(',');
            let Some((list, package)) = fields.next().zip(fields.next()) else { continue };
            let source = from_files.get(package).map_or(SHELL.into(), |(_, file)| file.clone());
            match list {
                "system-excidle" => {
                    _ = self.image.entry(package.into()).or_insert((Listed::ExceptIdle, source))
                }
                "system" => _ = self.image.insert(package.into(), (Listed::Fully, source)),
                "user" => _ = user.insert(package.into(), SHELL.into()),
                _ => {}
            }
        }
        self.user = Ok(user);
    }
}
