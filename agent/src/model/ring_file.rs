//! Lets a ring outlast a restart of the agent. An alarm that has fired is nowhere else to be found.

use std::path::PathBuf;

use dozed_policy::{AppId, BootTime, CLOCK_LEAD, Policy};
use dozed_sys::boot_file;
use serde::{Deserialize, Serialize};
use tracing::debug;

use crate::paths::Paths;

const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct Stored {
    /// Each app's number, with its alarm's time since boot.
    rings: Vec<(u32, std::time::Duration)>,
}

pub struct RingFile {
    path: PathBuf,
    inherited: Vec<(AppId, BootTime)>,
    written: Vec<(AppId, BootTime)>,
}

impl RingFile {
    pub fn open(paths: &Paths, now: BootTime) -> Self {
        let path = paths.runtime().join("rings.json");
        let stored: Option<Stored> = boot_file::read(&path, VERSION).ok().flatten();
        let rings = stored
            .into_iter()
            .flat_map(|stored| stored.rings)
            .map(|(uid, due)| (AppId { number: uid }, BootTime::after_boot(due)));
        Self {
            path,
            inherited: rings.filter(|&(_, due)| due <= now + CLOCK_LEAD).collect(),
            written: Vec::new(),
        }
    }

    pub fn restore(&self, policy: &mut Policy) {
        self.inherited.iter().for_each(|&(app, due)| policy.resume_ring(app, due));
    }

    pub fn store(&mut self, policy: &Policy) {
        let rings: Vec<_> = policy.rings().collect();
        if rings.is_empty() || rings == self.written {
            return;
        }
        self.written = rings;
        let rings = self.written.iter().map(|(app, due)| (app.number, due.since_boot())).collect();
        if let Err(error) = boot_file::write(&self.path, VERSION, &Stored { rings }) {
            debug!("{error}");
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use dozed_policy::CLOCK_HOLD;

    use super::*;
    use crate::model::Model;

    #[test]
    fn the_next_agent_goes_on_with_a_ring_for_the_time_that_is_left() {
        let root = tempfile::tempdir().unwrap();
        let (app, due) = (AppId { number: 1506 }, BootTime::after_boot(Duration::from_secs(900)));
        let paths = Paths::under(root.path());
        std::fs::create_dir_all(paths.config_fragments()).unwrap();
        std::fs::write(paths.config_file(), "app = [{ match = 'uid:1506', alarms = 'clock' }]").unwrap();
        let start = |alarm, now| {
            let mut model = Model::load(paths.clone(), now).unwrap();
            model.policy.observe_alarms([(app, alarm)], now);
            model.advance(now);
            model.store(false, now);
            model.policy.ringing()
        };
        assert_eq!(start(Some(due), due), Some(app));
        assert_eq!(start(None, due + CLOCK_HOLD / 2), Some(app));
        assert_eq!(start(None, due + CLOCK_HOLD), None);
        assert_eq!(start(None, BootTime::BOOT), None, "the file is from the future");
    }

    #[test]
    fn a_file_of_version_1_opens_whole() {
        let root = tempfile::tempdir().unwrap();
        let (paths, due) =
            (Paths::under(root.path()), BootTime::after_boot(Duration::from_millis(25_200_250)));
        std::fs::create_dir_all(paths.runtime()).unwrap();
        std::fs::write(paths.runtime().join("rings.json"), boot_file::fixture("rings-v1.json")).unwrap();
        assert_eq!(RingFile::open(&paths, due).inherited, [(AppId { number: 1506 }, due)]);
    }
}
