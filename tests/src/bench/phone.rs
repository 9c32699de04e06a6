//! A night, a song and a download on a real desktop, as Debian ships it and after `dozectl setup`.

use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::rig::phone::apps::{self, CHAT};
use crate::rig::phone::{Home, Phone};
use crate::rig::session::owner_s_shell;
use crate::rig::system::{suspends, time_asleep, wake_at};
use crate::rig::{minutes, now, seconds, sleep, sleep_until, xmpp};

const NIGHT: Duration = minutes(8 * 60);
pub const MESSAGES: usize = 16;
/// Both outlast the 15 minutes after which the desktop suspends.
const SONG: Duration = minutes(18);
const DOWNLOAD: Duration = minutes(18);
const SEED: u64 = 14;

#[derive(Debug)]
pub struct Night {
    /// From the power key to the alarm.
    pub length: Duration,
    pub asleep: Duration,
    pub resumes: u64,
    pub times_lit: usize,
    pub longest_lit: Duration,
    /// Of the messages that came before the alarm.
    pub delays: Vec<Duration>,
    /// How long after the alarm's time the notification and the sound came.
    pub rang: Option<Duration>,
    pub sounded: Option<Duration>,
}

impl Night {
    /// With Dino open, and an alarm set in the desktop's clock.
    pub fn live(phone: &mut Phone, home: &Home, clocks_is_open: bool) -> Result<Self> {
        phone.open_chat(home)?;
        let due = apps::set_alarm(NIGHT + minutes(1))?;
        if clocks_is_open {
            phone.open_clocks()?;
        }
        phone.put_down()?;
        let (began, mut random) = (now(), fastrand::Rng::with_seed(SEED));
        let times = (0..MESSAGES).map(|_| began + seconds(random.u64(..(NIGHT - minutes(12)).as_secs())));
        let messages: Vec<_> =
            times.enumerate().map(|(number, at)| (format!("night-{number:02}"), at)).collect();
        for (text, at) in messages.clone() {
            home.internet.send_at(at, xmpp::PORT, move || xmpp::send("me", &text))?;
        }
        let (asleep_before, resumes_before) = (time_asleep(), suspends()?);
        // For a phone that sleeps through its alarm. It comes after the time for which Clocks would ring late.
        thread::spawn(move || wake_at(due + minutes(6)));
        sleep_until(due + seconds(5));
        let overslept = now().saturating_sub(due + seconds(5));
        let asleep = time_asleep().saturating_sub(asleep_before + overslept);
        sleep(seconds(3));
        let mut delays = Vec::new();
        for (text, at) in messages {
            delays.extend(
                apps::arrival_of(&text)?
                    .filter(|came| (began..due).contains(came))
                    .map(|came| came.saturating_sub(at)),
            );
        }
        let after_due = |at: Option<Duration>| at.map(|at| at.saturating_sub(due));
        let rang = phone.notifications.first_with("Get up", began)?;
        let mut lit = phone.hardware.lit_since(began)?;
        lit.retain(|&(at, _)| at < due);
        Ok(Self {
            length: due - began,
            asleep,
            resumes: suspends()? - resumes_before,
            times_lit: lit.len(),
            longest_lit: lit.iter().map(|&(_, length)| length).max().unwrap_or_default(),
            delays,
            rang: after_due(rang),
            sounded: after_due(phone.hardware.sound_since(due - seconds(1))?),
        })
    }

    pub fn percent_asleep(&self) -> f64 {
        100.0 * self.asleep.as_secs_f64() / self.length.as_secs_f64()
    }
}

/// Something that goes on with the screen off.
#[derive(Debug)]
pub struct Work {
    /// With no sleep in between.
    pub finished: bool,
    /// In the half hour after that.
    pub awake_afterwards: Duration,
}

impl Work {
    pub fn song(phone: &mut Phone, length: Duration) -> Result<Self> {
        phone.play_song(length)?;
        Self::watch(phone, length, || apps::pid_of("mpv").is_none())
    }

    pub fn download(phone: &mut Phone, home: &Home, inhibitor: &str) -> Result<Self> {
        let download = phone.download(home, inhibitor, DOWNLOAD)?;
        Self::watch(phone, DOWNLOAD, || download.has_finished())
    }

    fn watch(phone: &mut Phone, length: Duration, has_finished: impl Fn() -> bool) -> Result<Self> {
        let end = now() + length;
        phone.put_down()?;
        // It began while its app was being opened.
        let resumes = phone.rest_until(end - seconds(30))?.resumes;
        let afterwards = minutes(30) + seconds(30);
        let awake_afterwards = minutes(30).saturating_sub(phone.rest(afterwards)?.asleep);
        Ok(Self { finished: has_finished() && resumes == 0, awake_afterwards })
    }

    fn in_words(&self) -> String {
        let outcome = if self.finished { "Finishes" } else { "Is interrupted" };
        format!("{outcome}; awake for {} s afterwards", self.awake_afterwards.as_secs())
    }
}

/// As the guide says: `dozectl setup`, and a reach for the chat app.
pub fn set_up_with_chat() -> Result<Phone> {
    let phone = Phone::set_up()?;
    owner_s_shell(&format!("sudo dozectl config set app.{CHAT}.reach 10m"))?;
    Ok(phone)
}

/// Prints the guide's table, a column at a time.
pub fn compare() -> Result<()> {
    let home = Home::join()?;
    [false, true].into_iter().try_for_each(|with_dozed| measure(&home, with_dozed))
}

fn measure(home: &Home, with_dozed: bool) -> Result<()> {
    let start = if with_dozed { set_up_with_chat } else { Phone::stock };
    let row = |name: &str, value: String| {
        println!("{:6}| {name} | {value}", if with_dozed { "dozed" } else { "stock" })
    };
    let night = Night::live(&mut start()?, home, true)?;
    let worst = night.delays.iter().max().map(|delay| format!(", the latest after {} s", delay.as_secs()));
    row("Asleep", format!("{:.1}%, with {} resumes", night.percent_asleep(), night.resumes));
    row("Screen lit", format!("{} times", night.times_lit));
    row("Messages", format!("{} of {MESSAGES}{}", night.delays.len(), worst.unwrap_or_default()));
    row(
        "Alarm",
        night
            .sounded
            .filter(|_| night.rang.is_some())
            .map_or("Missed".into(), |late| format!("Sounds after {late:.1?}")),
    );
    row("Song", Work::song(&mut start()?, SONG)?.in_words());
    row("Download", Work::download(&mut start()?, home, "gnome-session")?.in_words());
    Ok(())
}
