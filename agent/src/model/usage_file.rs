//! App Standby's clocks and each app's last use, across restarts and reboots.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dozed_policy::{AppId, BootTime, Bucket, Clocks, Policy, Standby, Usage};
use dozed_sys::boot_file::boot_id;
use dozed_sys::files::{self, Survives};
use serde::{Deserialize, Serialize};
use tracing::warn;

use crate::accounts::{self, AppName};
use crate::words::millis;

const VERSION: u32 = 1;
/// Time that a crash loses only makes apps look more recently used.
const PERIOD: Duration = Duration::from_secs(30 * 60);

#[derive(Debug, Default, Serialize, Deserialize)]
struct Stored {
    version: u32,
    clocks: StoredClocks,
    boot_id: String,
    newest_cgroup: u64,
    apps: BTreeMap<AppName, StoredUsage>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
struct StoredClocks {
    elapsed_ms: u64,
    screen_on_ms: u64,
    total_ms: u64,
}

#[derive(Debug, Serialize, Deserialize)]
struct StoredUsage {
    last_used: StoredClocks,
    forced_bucket: Option<u8>,
    active_until_ms: u64,
    next_parole_ms: Option<u64>,
}

/// What of an app has an effect, so that a change to it is stored at once.
type Standing = (Option<Bucket>, Option<Bucket>, Option<Duration>);

pub struct UsageFile {
    /// `None` where the file is of a later release, and must not be written over.
    path: Option<PathBuf>,
    /// The highest id of a unit's cgroup that has been seen in this boot.
    pub newest_cgroup: u64,
    pub problem: Option<String>,
    saved: BTreeMap<AppId, Standing>,
    saved_at: BootTime,
}

impl UsageFile {
    /// Without a usable file every app starts as active, which restricts nothing. Gives the apps' names too.
    pub fn load(path: PathBuf, policy: &mut Policy, now: BootTime) -> (Self, Vec<AppName>) {
        let mut file =
            Self { path: None, newest_cgroup: 0, problem: None, saved: BTreeMap::new(), saved_at: now };
        let stored: Stored =
            files::read_versioned(&path, VERSION).map(Option::unwrap_or_default).unwrap_or_else(|cause| {
                let fate = if is_later(&path) {
                    "is not stored until dozed is upgraded or the file is moved away"
                } else {
                    let _ = std::fs::rename(&path, path.with_extension("damaged"));
                    "starts afresh, and the file is kept as standby.damaged"
                };
                warn!("{cause:#}; App Standby {fate}");
                file.problem = is_later(&path).then(|| format!("{cause:#}; App Standby {fate}"));
                Stored::default()
            });
        file.path = file.problem.is_none().then_some(path);
        file.newest_cgroup = if stored.boot_id == boot_id() { stored.newest_cgroup } else { 0 };
        let usage =
            stored.apps.iter().filter_map(|(name, usage)| Some((accounts::number_of(name)?, usage.into())));
        policy.restore_usage(stored.clocks.into(), usage.collect());
        (file, stored.apps.into_keys().collect())
    }

    pub fn is_due(&self, standby: &Standby, now: BootTime) -> bool {
        !standby.usage().is_empty() && (standing(standby) != self.saved || now >= self.saved_at + PERIOD)
    }

    pub fn save(&mut self, standby: &Standby, name: impl Fn(AppId) -> AppName, now: BootTime) {
        (self.saved, self.saved_at) = (standing(standby), now);
        let Some(path) = &self.path else { return };
        let stored = Stored {
            version: VERSION,
            clocks: standby.clocks().into(),
            boot_id: boot_id(),
            newest_cgroup: self.newest_cgroup,
            apps: standby.usage().iter().map(|(&app, usage)| (name(app), usage.into())).collect(),
        };
        // When each app was used is not for everyone to read.
        let written = files::replace(
            path,
            format!("{:#}\n", serde_json::json!(stored)).as_bytes(),
            0o600,
            Survives::PowerLoss,
        );
        let problem = written.err().map(|error| {
            format!("cannot write {}: {error}; App Standby will lose track at a restart", path.display())
        });
        if let Some(problem) = problem.as_ref().filter(|_| self.problem.is_none()) {
            warn!("{problem}");
        }
        self.problem = problem;
    }
}

fn standing(standby: &Standby) -> BTreeMap<AppId, Standing> {
    standby
        .usage()
        .iter()
        .map(|(&app, usage)| (app, (standby.bucket(app), usage.forced, usage.next_parole)))
        .collect()
}

fn is_later(path: &Path) -> bool {
    let stored =
        files::read_text(path).ok().flatten().and_then(|text| text.parse::<serde_json::Value>().ok());
    stored.is_some_and(|stored| stored["version"].as_u64() > Some(VERSION.into()))
}

impl From<Clocks> for StoredClocks {
    fn from(clocks: Clocks) -> Self {
        Self {
            elapsed_ms: millis(clocks.elapsed),
            screen_on_ms: millis(clocks.screen_on),
            total_ms: millis(clocks.total),
        }
    }
}

impl From<StoredClocks> for Clocks {
    fn from(stored: StoredClocks) -> Self {
        let [elapsed, screen_on, total] =
            [stored.elapsed_ms, stored.screen_on_ms, stored.total_ms].map(Duration::from_millis);
        Self { elapsed, screen_on, total }
    }
}

impl From<&Usage> for StoredUsage {
    fn from(usage: &Usage) -> Self {
        Self {
            last_used: usage.last_used.into(),
            forced_bucket: usage.forced.map(|bucket| bucket.0),
            active_until_ms: millis(usage.active_until),
            next_parole_ms: usage.next_parole.map(millis),
        }
    }
}

impl From<&StoredUsage> for Usage {
    fn from(stored: &StoredUsage) -> Self {
        Self {
            last_used: stored.last_used.into(),
            forced: stored.forced_bucket.map(Bucket),
            active_until: Duration::from_millis(stored.active_until_ms),
            next_parole: stored.next_parole_ms.map(Duration::from_millis),
        }
    }
}
