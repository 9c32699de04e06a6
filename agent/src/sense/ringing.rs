//! Signs that an alarm clock has begun to ring.

use std::path::Path;
use std::time::Duration;

use dozed_policy::BootTime;
use dozed_sys::kernel::processes::Process;
use dozed_sys::kernel::sysfs::{list, name, word};

pub const SOUND_CARDS: &str = "/proc/asound";

/// Whether any ALSA device is playing.
pub fn sound_plays(cards: &Path) -> bool {
    let inside = |directory: &Path, is_wanted: fn(&str) -> bool| {
        list(directory).unwrap_or_default().into_iter().filter(move |entry| is_wanted(&name(entry)))
    };
    inside(cards, |card| card.starts_with("card"))
        .flat_map(|card| inside(&card, |device| device.starts_with("pcm") && device.ends_with('p')))
        .flat_map(|device| inside(&device, |stream| stream.starts_with("sub")))
        .any(|stream| word(&stream, "status").is_some_and(|status| status.starts_with("state: running")))
}

/// Whether a clock's process was started for the alarm at `due`. A script that waits starts `sleep` all the time.
pub fn was_started_for(process: &Process, due: BootTime) -> bool {
    process.name != "sleep" && process.started().is_some_and(|start| start + Duration::from_secs(1) >= due)
}

#[cfg(test)]
mod tests {
    use super::*;
    use dozed_sys::kernel::sysfs::tree;

    #[test]
    fn only_running_playback_is_sound() {
        let plays = |stream: &str| sound_plays(&tree(&[stream]).path().join("class"));
        assert!(plays("card1/pcm0p/sub0 status=state:~RUNNING"));
        assert!(!plays("card1/pcm0c/sub0 status=state:~RUNNING"));
        assert!(!plays("card1/pcm0p/sub0 status=closed"));
        assert!(!sound_plays(Path::new("/nowhere")));
    }
}
