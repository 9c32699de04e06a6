//! Calls and playback, from `dumpsys audio`, `media_session` and `telecom`.

use std::collections::BTreeSet;

use super::{field, section};

/// Playing, winding either way, buffering, connecting and the three kinds of skipping.
const SESSION_AT_WORK: [u32; 8] = [3, 4, 5, 6, 8, 9, 10, 11];

#[derive(Debug, PartialEq, Eq)]
pub struct Audio {
    /// From ringing to hanging up, for an internet call too. `None` where the dump does not say.
    pub in_call: Option<bool>,
    pub players: BTreeSet<u32>,
}

pub fn audio(dump: &str) -> Option<Audio> {
    let mode = dump.lines().map(str::trim).find_map(|line| {
        let of_samsung = || field(line.strip_prefix("mAudioModeOwner:")?, "mMode=");
        line.strip_prefix("- Actual mode = ").or_else(of_samsung)
    });
    let mut players = BTreeSet::new();
    // The history below the players says `uid/pid:`, and other logs name a caller with no type.
    let typed = dump.lines().filter(|line| field(line, "type:").is_some());
    let listed = typed.filter_map(|line| Some((field(line, "u/pid:")?, field(line, "state:"))));
    let mut has_players = false;
    for (owner, state) in listed {
        let uid: u32 = owner.split('/').next()?.parse().ok()?;
        players.extend((state? == "started").then_some(uid));
        has_players = true;
    }
    let is_unlisted = !has_players && dump.contains("AudioPlaybackConfiguration");
    let in_call = mode.map(|mode| !["MODE_NORMAL", "0"].contains(&mode));
    ((has_players || dump.contains("PlaybackActivityMonitor")) && !is_unlisted)
        .then_some(Audio { in_call, players })
}

/// Their owners' UIDs. A session also plays while it casts to another device.
pub fn playing_sessions(dump: &str) -> Option<BTreeSet<u32>> {
    let (mut playing, mut owner) = (BTreeSet::new(), None);
    for line in dump.lines().map(str::trim) {
        if line.starts_with("ownerPid=") {
            owner = field(line, "ownerUid=")?.parse::<u32>().ok();
        } else if let Some(state) = line.strip_prefix("state=PlaybackState ") {
            // `3`, or `PLAYING(3)`.
            let number = field(state, "state=")?.trim_end_matches(')').rsplit('(').next()?.parse().ok()?;
            playing.extend(SESSION_AT_WORK.contains(&number).then_some(owner?));
        }
    }
    dump.contains("MEDIA SESSION SERVICE").then_some(playing)
}

pub fn has_call(dump: &str) -> Option<bool> {
    Some(section(dump, "mCalls:")?.any(|call| !call.contains("DISCONNECTED")))
}
