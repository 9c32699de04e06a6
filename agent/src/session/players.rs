//! Which MPRIS players count as playing.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;
use zbus::Variant;

/// Players say `Stopped` between two tracks, and one that was frozen then would never start the next.
const GAP: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Playing,
    Paused,
    Stopped,
}

impl Status {
    pub fn of(value: &Variant) -> Option<Self> {
        match <&str>::try_from(value).ok()? {
            "Playing" => Some(Self::Playing),
            "Paused" => Some(Self::Paused),
            "Stopped" => Some(Self::Stopped),
            _ => None,
        }
    }
}

#[derive(Clone, Copy)]
enum Sound {
    Silent,
    Playing,
    GapUntil(Instant),
}

struct Player {
    /// Its unique name, from which its signals come.
    owner: String,
    app: String,
    sound: Sound,
}

/// By well-known name, of which one connection may own several.
#[derive(Default)]
pub struct Players(BTreeMap<String, Player>);

impl Players {
    pub fn add(&mut self, name: String, owner: String, app: String) {
        self.0.insert(name, Player { owner, app, sound: Sound::Silent });
    }

    pub fn remove(&mut self, name: &str) {
        self.0.remove(name);
    }

    pub fn contains(&self, owner: &str) -> bool {
        self.0.values().any(|player| player.owner == owner)
    }

    pub fn set(&mut self, owner: &str, status: Status, now: Instant) {
        for player in self.0.values_mut().filter(|player| player.owner == owner) {
            player.sound = match (status, player.sound) {
                (Status::Playing, _) => Sound::Playing,
                (Status::Paused, _) => Sound::Silent,
                (Status::Stopped, Sound::Playing) => Sound::GapUntil(now + GAP),
                (Status::Stopped, unchanged) => unchanged,
            };
        }
    }

    /// A paused player may be frozen, and has to run to hear that. `name` is either of its names.
    pub fn asked_to_play(&mut self, name: &str, now: Instant) {
        let owner = self.0.get(name).map_or(name.to_owned(), |player| player.owner.clone());
        for player in self.0.values_mut().filter(|player| player.owner == owner) {
            if !matches!(player.sound, Sound::Playing) {
                player.sound = Sound::GapUntil(now + GAP);
            }
        }
    }

    /// The apps, in order and each once.
    pub fn playing(&self, now: Instant) -> Vec<String> {
        let counts = |player: &&Player| match player.sound {
            Sound::Silent => false,
            Sound::Playing => true,
            Sound::GapUntil(end) => now < end,
        };
        let mut apps: Vec<_> = self.0.values().filter(counts).map(|player| player.app.clone()).collect();
        apps.sort();
        apps.dedup();
        apps
    }

    /// When [`Self::playing`] next changes by itself.
    pub fn next_change(&self, now: Instant) -> Option<Instant> {
        let end_of_gap = |player: &Player| match player.sound {
            Sound::GapUntil(end) if now < end => Some(end),
            _ => None,
        };
        self.0.values().filter_map(end_of_gap).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(statuses: &[Status], start: Instant) -> Players {
        let mut players = Players::default();
        players.add("mpv".into(), ":1.7".into(), "pid:12".into());
        players.add("mpv.instance12".into(), ":1.7".into(), "pid:12".into());
        for (second, status) in (0..).zip(statuses) {
            players.set(":1.7", *status, start + Duration::from_secs(second));
        }
        players
    }

    #[test]
    fn a_stop_counts_for_one_gap_however_often_it_is_repeated() {
        let start = Instant::now();
        let players = after(&[Status::Playing, Status::Stopped, Status::Stopped], start);
        let end = start + Duration::from_secs(1) + GAP;
        assert_eq!(players.playing(start + GAP), ["pid:12"]);
        assert_eq!(players.next_change(start), Some(end));
        assert!(players.playing(end).is_empty());
        assert_eq!(players.next_change(end), None);
    }

    #[test]
    fn there_is_no_gap_after_a_pause_or_before_the_first_track() {
        let start = Instant::now();
        assert!(after(&[Status::Playing, Status::Paused, Status::Stopped], start).playing(start).is_empty());
        assert!(after(&[Status::Stopped], start).playing(start).is_empty());
    }
}
