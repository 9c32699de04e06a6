//! The user's own two switches. Each is a file that is there or not.

use std::path::PathBuf;
use std::{fs, io};

use gtk::glib;

pub struct Flag(&'static str);

/// dozed's session helper looks for this one.
pub const NO_HINTS: Flag = Flag("no-hints");
pub const WELCOMED: Flag = Flag("welcomed");

impl Flag {
    pub fn is_set(&self) -> bool {
        self.file().exists()
    }

    pub fn set(&self, is_set: bool) -> io::Result<()> {
        match is_set {
            _ if is_set == self.is_set() => Ok(()),
            true => fs::create_dir_all(directory()).and_then(|()| fs::write(self.file(), "")),
            false => fs::remove_file(self.file()),
        }
    }

    fn file(&self) -> PathBuf {
        directory().join(self.0)
    }
}

fn directory() -> PathBuf {
    glib::user_config_dir().join("dozed")
}
