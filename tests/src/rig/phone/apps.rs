//! The apps on the phone, and the servers that they talk to.

use std::fs;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use super::notifications::booted;
use super::{Home, Phone, Shell, owner_s_processes};
use crate::rig::peer::PEER;
use crate::rig::session::owner_s_shell;
use crate::rig::{minutes, now, seconds, shell, sleep, within, xmpp};

pub const CHAT: &str = "im.dino.Dino";
pub const DOWNLOAD: &str = "org.example.Download";
const PROGRAMS: &str = "dino|gnome-clocks|kclock|download.py|mpv|pw-record|dozed-settings|foot|python3";
const DATABASE: &str = "/home/owner/.local/share/dino/dino.db";
/// The server sends one of these every other second.
const PIECE: [u8; 1024] = [0; _];

/// Of one that has not ended. What a case starts in the background is reaped only after the case.
pub fn pid_of(program: &str) -> Option<u32> {
    shell(&format!("pgrep --oldest --runstates D,R,S,T {}", owner_s_processes(program)))
        .ok()?
        .trim()
        .parse()
        .ok()
}

pub fn close_all() -> Result<()> {
    shell(&format!("pkill --signal KILL {} || true", owner_s_processes(PROGRAMS)))?;
    within(seconds(20), "the apps have ended", || Ok(pid_of(PROGRAMS).is_none())).map(drop)
}

/// The only alarm of the desktop's clock, at the first full minute after that long.
pub fn set_alarm(after: Duration) -> Result<Duration> {
    let wall = (booted() + now() + after).as_secs().next_multiple_of(60);
    Shell::of_this_guest()?.set_alarm(wall)?;
    Ok(seconds(wall) - booted())
}

/// As the buttons of the alarm's notification do: `stop-alarm` or `snooze-alarm`.
pub fn answer_alarm(action: &str) -> Result<()> {
    owner_s_shell(&format!(r#"gapplication action org.gnome.clocks {action} "'one'""#)).map(drop)
}

/// A download of the test app's.
pub struct Download {
    pub pid: u32,
    size: usize,
    was_cut_off: Arc<AtomicBool>,
}

impl Download {
    /// Whether the app has the whole file.
    pub fn has_finished(&self) -> bool {
        fs::read_to_string("/tmp/lab-download.log").is_ok_and(|outcome| outcome == self.size.to_string())
    }

    /// Whether the server has given the app up.
    pub fn was_cut_off(&self) -> bool {
        self.was_cut_off.load(Ordering::Relaxed)
    }
}

impl Phone {
    pub fn open_clocks(&mut self) -> Result<u32> {
        match self.shell {
            Shell::PlasmaMobile => self.open("org.kde.kclock", "kclock"),
            _ => self.open("org.gnome.clocks", "gnome-clocks"),
        }
    }

    pub fn play_song(&mut self, length: Duration) -> Result<u32> {
        fs::write("/tmp/lab-song", vec![128; usize::try_from(length.as_secs() * 8000)?])?;
        self.open("org.example.Song", "mpv")
    }

    /// `inhibitor` is one of the shell's, or `none`.
    pub fn download(&mut self, home: &Home, inhibitor: &str, length: Duration) -> Result<Download> {
        shell(&format!("rm -f /tmp/lab-download.log; printf {inhibitor} >/tmp/lab-download"))?;
        let listener = home.internet.peer.inside(|| Ok(TcpListener::bind((PEER[0], 8000))?))?;
        let (pieces, was_cut_off) = (usize::try_from(length.as_secs() / 2)?, Arc::<AtomicBool>::default());
        let failure = Arc::clone(&was_cut_off);
        thread::spawn(move || {
            let accepted = listener.accept();
            drop(listener);
            let send_all = |(mut app, _): (TcpStream, _)| {
                (0..pieces).try_for_each(|_| app.write_all(&PIECE).map(|()| sleep(seconds(2))))
            };
            failure.store(accepted.and_then(send_all).is_err(), Ordering::Relaxed);
        });
        Ok(Download { pid: self.open(DOWNLOAD, "download.py")?, size: pieces * PIECE.len(), was_cut_off })
    }

    /// Starts Prosody, and Dino with an account on it. Returns once a first message has come.
    pub fn open_chat(&mut self, home: &Home) -> Result<u32> {
        shell(&format!(
            r#"systemctl stop lab-prosody || true; rm -rf /run/lab; mkdir -p /run/lab/prosody/lab%2eexample/accounts
               for name in friend me; do echo 'return {{ password = "lab" }}' >/run/lab/prosody/lab%2eexample/accounts/$name.dat; done
               chown -R prosody: /run/lab/prosody
               systemd-run --collect --unit lab-prosody --uid prosody -p NetworkNamespacePath={} \
                   prosody --config /etc/lab/prosody.cfg.lua -F"#,
            home.internet.peer.namespace_path()
        ))?;
        if !fs::exists(DATABASE)? {
            self.open(CHAT, "dino")?;
            close_all()?;
        }
        owner_s_shell(&format!(
            r#"sqlite3 {DATABASE} "INSERT OR IGNORE INTO account (bare_jid, resourcepart, password, enabled)
                                   VALUES ('me@lab.example', 'phone', 'lab', 1)""#
        ))?;
        let (pid, hello) = (self.open(CHAT, "dino")?, format!("hello-{}", now().as_secs()));
        home.internet.peer.inside(|| xmpp::send("me", &hello))?;
        within(minutes(1), "Dino has a message", || Ok(arrival_of(&hello)?.is_some()))?;
        Ok(pid)
    }
}

/// When Dino last stored a message with this text, to the second. It may post no notification for the chat in front.
pub fn arrival_of(text: &str) -> Result<Option<Duration>> {
    let query = format!("SELECT max(local_time) FROM message WHERE body = '{text}'");
    let stored = owner_s_shell(&format!(r#"sqlite3 -cmd '.timeout 5000' {DATABASE} "{query}""#))?;
    Ok(stored.parse().ok().map(|wall| seconds(wall).saturating_sub(booted())))
}
