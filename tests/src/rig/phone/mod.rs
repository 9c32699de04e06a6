//! A real desktop, used as its owner would: by its keys and its grid of apps.

pub mod apps;
mod hardware;
mod home;
mod notifications;
mod screen_reader;
pub mod settings;
mod shell;
mod streams;

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use evdev::{EventType, KeyCode};

pub use self::hardware::{Hardware, is_lit, plug};
pub use self::home::Home;
pub use self::notifications::{Notifications, booted};
pub use self::shell::{POWER_SETTINGS, Shell};
use super::input::Input;
use super::session::{OWNER, owner_s_shell};
use super::system::{suspends, time_asleep, wake_at};
use super::{millis, minutes, now, seconds, shell, sleep, within};

/// In the order of their key codes. Each row starts at the code beside it.
const KEY_ROWS: [(KeyCode, &str); 5] = [
    (KeyCode::KEY_1, "1234567890-"),
    (KeyCode::KEY_TAB, "\tqwertyuiop[]\n"),
    (KeyCode::KEY_A, "asdfghjkl;"),
    (KeyCode::KEY_Z, "zxcvbnm,./"),
    (KeyCode::KEY_SPACE, " "),
];
/// The owner's password.
pub const PIN: &str = "1234";

pub struct Phone {
    keys: Input,
    pub shell: Shell,
    pub hardware: Hardware,
    pub notifications: Notifications,
}

/// How the phone has spent some time.
#[derive(Debug)]
pub struct Rest {
    pub asleep: Duration,
    pub resumes: u64,
}

impl Phone {
    /// As Debian ships it: on battery, unlocked, with no app open and without dozed.
    pub fn stock() -> Result<Self> {
        wait_for_desktop()?;
        shell(
            "dpkg --purge dozed-settings dozed 2>&1; systemctl start ModemManager; cd /home/owner
             rm -rf /tmp/lab-* /usr/lib/systemd/system-sleep/lab .config/dozed .local/state/dozed/hints.json \
                 .local/share/applications/*",
        )?;
        Self::as_it_is()
    }

    /// The same, but with whatever is installed.
    pub fn as_it_is() -> Result<Self> {
        wait_for_desktop()?;
        let mut phone = Self {
            keys: Input::keyboard()?,
            shell: Shell::of_this_guest()?,
            hardware: Hardware::watch()?,
            notifications: Notifications::watch()?,
        };
        apps::close_all()?;
        phone.shell.reset()?;
        plug(false)?;
        phone.pick_up()?;
        Ok(phone)
    }

    /// With the package installed, and so observing.
    pub fn installed() -> Result<Self> {
        let phone = Self::stock()?;
        shell("dpkg --install /usr/share/lab/new.deb")?;
        Ok(phone)
    }

    pub fn set_up() -> Result<Self> {
        let phone = Self::installed()?;
        owner_s_shell("sudo dozectl setup --yes")?;
        Ok(phone)
    }

    /// Lights the screen and unlocks it.
    pub fn pick_up(&mut self) -> Result<()> {
        within(minutes(1), "the screen is lit", || {
            self.keys.press(KeyCode::KEY_LEFTSHIFT)?;
            sleep(seconds(1));
            is_lit()
        })?;
        shell("loginctl unlock-sessions")?;
        sleep(seconds(3));
        Ok(())
    }

    pub fn press(&mut self, key: KeyCode) -> Result<()> {
        self.keys.press(key)
    }

    /// In GNOME Clocks, which is in front and has one timer. Gives the time.
    pub fn start_timer(&mut self) -> Result<Duration> {
        for key in [KeyCode::KEY_TAB, KeyCode::KEY_TAB, KeyCode::KEY_SPACE] {
            sleep(seconds(1));
            self.keys.press(key)?;
        }
        Ok(now())
    }

    /// With the power key. GNOME would suspend for that, so there it locks the screen.
    pub fn put_down(&mut self) -> Result<()> {
        self.pick_up()?;
        match self.shell {
            Shell::Gnome => {
                // gsd-power undoes a blank that comes within 15 s of a wake of the screen.
                sleep(seconds(15));
                self.press_with(KeyCode::KEY_LEFTMETA, KeyCode::KEY_L)?;
            }
            _ => self.keys.press(KeyCode::KEY_POWER)?,
        }
        within(seconds(20), "the screen is dark", || Ok(!is_lit()?)).map(drop)
    }

    pub fn press_with(&mut self, modifier: KeyCode, key: KeyCode) -> Result<()> {
        self.keys.send(EventType::KEY, modifier.0, 1)?;
        self.keys.press(key)?;
        self.keys.send(EventType::KEY, modifier.0, 0)
    }

    pub fn type_in(&mut self, text: &str) -> Result<()> {
        for letter in text.chars() {
            let code =
                |(first, row): &(KeyCode, &str)| Some(first.0 + u16::try_from(row.find(letter)?).ok()?);
            self.keys.press(KeyCode(KEY_ROWS.iter().find_map(code).context("no key has that letter")?))?;
            sleep(millis(400));
        }
        Ok(())
    }

    /// Starts the app with this id as the desktop's grid does. Gives the PID of `program`.
    pub fn open(&mut self, id: &str, program: &str) -> Result<u32> {
        self.pick_up()?;
        match self.shell {
            // Its grid takes no keys. This is the same launcher.
            Shell::PlasmaMobile => in_session(&format!("kstart --application {id}")).map(drop)?,
            _ => self.search_grid(&id.rsplit('.').next().unwrap_or(id).to_lowercase())?,
        }
        within(seconds(30), &format!("{id} starts"), || Ok(apps::pid_of(program).is_some()))?;
        sleep(seconds(15));
        apps::pid_of(program).with_context(|| format!("{id} has ended"))
    }

    /// Types `name`, and starts what that finds.
    pub fn search_grid(&mut self, name: &str) -> Result<()> {
        // Whatever was shown, this closes the grid and opens it with an empty search.
        for _ in 0..2 {
            self.keys.press(KeyCode::KEY_ESC)?;
            sleep(seconds(1));
        }
        self.press_with(KeyCode::KEY_LEFTMETA, KeyCode::KEY_A)?;
        sleep(seconds(2));
        self.type_in(name)?;
        sleep(seconds(2));
        self.keys.press(KeyCode::KEY_ENTER)
    }

    /// Leaves the phone to itself, and wakes it at the end with an alarm that no desktop hears of.
    pub fn rest_until(&self, end: Duration) -> Result<Rest> {
        let (asleep, resumes) = (time_asleep(), suspends()?);
        wake_at(end);
        // The session is still frozen.
        sleep(seconds(1));
        Ok(Rest { asleep: time_asleep().saturating_sub(asleep), resumes: suspends()? - resumes })
    }

    pub fn wait_for_resume(&self) -> Result<()> {
        let (before, end) = (suspends()?, now() + minutes(30));
        while suspends()? == before {
            ensure!(now() < end, "the phone has not slept and woken");
            sleep(millis(100));
        }
        Ok(())
    }

    pub fn rest(&self, length: Duration) -> Result<Rest> {
        self.rest_until(now() + length)
    }
}

/// An earlier case may have left it about to suspend, so this presses a key.
fn wait_for_desktop() -> Result<()> {
    let is_up = Shell::of_this_guest()?.is_up();
    within(minutes(10), "the desktop is up", || Ok(shell(is_up).inspect_err(|_| sleep(seconds(1))).is_ok()))?;
    let mut keys = Input::keyboard()?;
    sleep(seconds(1));
    keys.press(KeyCode::KEY_LEFTSHIFT)?;
    sleep(seconds(1));
    Ok(())
}

/// As the owner's terminal would run it, so that polkit sees the session.
pub fn in_session(command: &str) -> Result<String> {
    owner_s_shell(&format!("systemd-run --user --quiet --pipe --slice session.slice {command} 2>&1"))
}

/// Has the host save the screen beside the console's log.
pub fn screenshot(name: &str) {
    println!("guest: screenshot {name}");
    sleep(seconds(2));
}

/// For a failure.
pub fn print_log() {
    screenshot(&format!("failure-{}", now().as_secs()));
    let units = "-t dozed -t dozectl -t systemd-logind -t gsd-power -t org_kde_powerdevil";
    let log =
        shell(&format!("journalctl --no-hostname -o short-monotonic -n 30 {units}; dozectl why || true"));
    eprintln!("--- the journal ---\n{}", log.unwrap_or_default());
}

pub fn is_frozen(pid: u32) -> Result<bool> {
    Ok(fs::read_to_string(super::session::cgroup_of(pid)?.join("cgroup.events"))?.contains("frozen 1"))
}

fn owner_s_processes(pattern: &str) -> String {
    format!("--uid {OWNER} --exact '{pattern}'")
}
