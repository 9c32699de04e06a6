//! When sound begins. Plasma's level meters keep the card running, so there the card tells nothing.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};

use crate::rig::session::owner_s_command;
use crate::rig::{Process, now};

/// The times at which PipeWire has linked a stream to the card.
pub struct Streams {
    linked: Arc<Mutex<Vec<Duration>>>,
    _monitor: Process,
}

impl Streams {
    pub fn watch() -> Result<Self> {
        let mut monitor =
            owner_s_command("pw-link").args(["--monitor", "--links"]).stdout(Stdio::piped()).spawn()?;
        let lines = BufReader::new(monitor.stdout.take().context("pw-link has no output")?).lines();
        let linked = Arc::<Mutex<Vec<Duration>>>::default();
        let times = Arc::clone(&linked);
        thread::spawn(move || {
            let links = lines
                .map_while(Result::ok)
                .filter(|line| line.starts_with('+') && line.contains(":playback_"));
            links.for_each(|_| times.lock().expect("nobody panics with it").push(now()));
        });
        Ok(Self { linked, _monitor: Process(monitor) })
    }

    pub fn first_since(&self, start: Duration) -> Option<Duration> {
        self.linked.lock().ok()?.iter().copied().find(|&at| at >= start)
    }
}
