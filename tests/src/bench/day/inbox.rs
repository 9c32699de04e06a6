//! When each message turned up in what a client writes out. The clients know nothing of this.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex};
use std::time::Duration;
use std::{fs, thread};

use anyhow::Result;
use nix::sys::inotify::{AddWatchFlags, InitFlags, Inotify};

use crate::rig::now;

const PREFIX: &str = "message-";

/// What the message with this number says.
pub fn text(number: usize) -> String {
    format!("{PREFIX}{number}.")
}

pub struct Inbox(Arc<Mutex<HashMap<usize, Duration>>>);

impl Inbox {
    pub fn watch(directories: impl IntoIterator<Item = PathBuf>) -> Result<Self> {
        let inotify = Inotify::init(InitFlags::IN_CLOEXEC)?;
        let watch =
            |directory: PathBuf| Ok((inotify.add_watch(&directory, AddWatchFlags::IN_MODIFY)?, directory));
        let watched: HashMap<_, _> = directories.into_iter().map(watch).collect::<Result<_>>()?;
        let inbox = Self(Arc::default());
        let arrivals = Arc::clone(&inbox.0);
        thread::spawn(move || {
            loop {
                for event in inotify.read_events().unwrap_or_default() {
                    let file = watched[&event.wd].join(event.name.unwrap_or_default());
                    let (at, contents) = (now(), fs::read_to_string(file).unwrap_or_default());
                    let numbers = contents.split(PREFIX).skip(1);
                    for number in numbers.filter_map(|rest| rest.split_once('.')?.0.parse().ok()) {
                        arrivals.lock().unwrap().entry(number).or_insert(at);
                    }
                }
            }
        });
        Ok(inbox)
    }

    pub fn arrival(&self, number: usize) -> Option<Duration> {
        self.0.lock().unwrap().get(&number).copied()
    }
}
