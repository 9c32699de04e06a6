//! Keeps the file up to date.

use std::fs::{self, OpenOptions, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};

use tracing::warn;

use super::Metrics;
use crate::history::Moment;
use crate::protocol::Status;

#[derive(Default)]
pub struct Exporter {
    pub metrics: Metrics,
    /// Whether enough has changed for a new file.
    pub is_stale: bool,
    file: Option<PathBuf>,
    problem: Arc<Mutex<Option<String>>>,
}

impl Exporter {
    pub fn is_due(&self, file: Option<&Path>) -> bool {
        file != self.file.as_deref() || (file.is_some() && self.is_stale)
    }

    /// Gives the work that touches the disk.
    pub fn export(
        &mut self,
        file: Option<&Path>,
        status: &Status,
        now: Moment,
    ) -> impl FnOnce() + Send + use<> {
        self.is_stale = false;
        let new = file.map(|file| (file.to_owned(), self.metrics.render(status, now)));
        let old = std::mem::replace(&mut self.file, file.map(Path::to_owned));
        let (abandoned, known) = (old.filter(|old| Some(&**old) != file), Arc::clone(&self.problem));
        move || {
            // node_exporter would serve its last figures for ever.
            abandoned.iter().for_each(|old| _ = fs::remove_file(old));
            let problem = new.and_then(|(file, text)| {
                let error = replace(&file, &text).err()?;
                Some(format!(
                    "the metrics cannot be written to {} ({error}); set metrics.file to a file in node_exporter's textfile directory",
                    file.display()
                ))
            });
            let Ok(mut known) = known.lock() else { return };
            problem.iter().filter(|_| *known != problem).for_each(|problem| warn!("{problem}"));
            *known = problem;
        }
    }

    pub fn problem(&self) -> Option<String> {
        self.problem.lock().ok()?.clone()
    }
}

/// The directory is often another user's, so no link in it is followed.
fn replace(file: &Path, text: &str) -> io::Result<()> {
    let draft = file.with_extension("dozed-draft");
    let _ = fs::remove_file(&draft);
    let mut open = OpenOptions::new().write(true).create_new(true).mode(0o644).open(&draft)?;
    open.set_permissions(Permissions::from_mode(0o644))
        .and_then(|()| open.write_all(text.as_bytes()))
        .and_then(|()| fs::rename(&draft, file))
        .inspect_err(|_| _ = fs::remove_file(&draft))
}
