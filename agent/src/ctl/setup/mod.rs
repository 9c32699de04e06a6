//! `setup`: from a fresh install to a device that dozes, and back.

mod changes;
mod device;
mod services;

use std::io::{self, IsTerminal};
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use dozed_sys::files::{self, Survives};

use self::changes::Change;
use self::device::Device;
use super::output::{COLUMNS, wrap};
use super::{Done, Session};
use crate::config::{self, Config, Mode};
use crate::protocol::client::NotRunning;
use crate::protocol::{Request, Settings, Status};

const TIME_TO_TAKE_EFFECT: Duration = Duration::from_secs(20);

#[derive(clap::Args)]
pub struct Options {
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
    /// Take back all that `setup` has changed
    #[arg(long)]
    undo: bool,
}

impl Session<'_> {
    pub(super) fn setup(&mut self, options: &Options) -> Done {
        if let Some(platform) = self.paths.platform.scope.power_manager {
            bail!(
                "{platform} suspends this device; to turn enforcement on, run `dozectl config set mode enforce`"
            );
        }
        ensure!(rustix::process::geteuid().is_root(), "this needs root; run it through `sudo`");
        let caller = std::env::var("SUDO_UID").ok().and_then(|uid| uid.parse().ok());
        if options.undo { self.undo_setup() } else { self.do_setup(options.yes, caller) }
    }

    /// As a switch does it, so off also holds where enforcement was turned on by hand.
    pub(super) fn set_up_for(&mut self, caller: u32, is_on: bool) -> Done {
        if is_on {
            return self.do_setup(true, Some(caller));
        }
        self.remove_files()?;
        if Config::load(&self.paths)?.mode == Mode::Enforce {
            config::set(&self.paths, "mode", "observe")?;
            self.reload_agent()?;
        }
        Ok(())
    }

    fn do_setup(&mut self, is_agreed: bool, caller: Option<u32>) -> Done {
        let before = Config::load(&self.paths)?;
        let device = Device::find(&self.paths, &before, caller);
        let (changes, needs_helper) = (
            changes::plan(&self.paths, &device, before.suspend),
            changes::needs_helper(&device, before.suspend),
        );
        ensure!(
            device.user.is_some() || !needs_helper,
            "found no session of yours under systemd; log in to the desktop, and run this through `sudo` as that user"
        );
        self.show(&device, &changes);
        if !is_agreed && !self.agrees()? {
            bail!("nothing has changed");
        }
        let files = changes.iter().map(|change| Ok((&change.file, files::read_text(&change.file)?)));
        let earlier = files.collect::<io::Result<Vec<_>>>()?;
        let written = changes.iter().try_for_each(|change| put(&change.file, Some(&change.text)));
        // Half a set-up can be worse than none, and an earlier one must not be lost.
        if let Err(error) = written.and_then(|()| self.take_effect(&device, needs_helper)) {
            earlier.iter().try_for_each(|(file, text)| put(file, text.as_deref()))?;
            self.reload_agent()?;
            return Err(error.context("the set-up failed, and the device is as it was"));
        }
        self.output.line(
            "Done. `sudo dozectl doctor` checks the device, and `sudo dozectl setup --undo` puts it back.",
        );
        Ok(())
    }

    fn show(&mut self, device: &Device, changes: &[Change]) {
        self.output.line(match (device.desktop, device.has_display) {
            (Some(desktop), _) => format!("This device runs {desktop}. dozed will:"),
            (None, true) => "This device runs no desktop that dozed knows. dozed will:".into(),
            (None, false) => "This device has no display. dozed will:".into(),
        });
        let helper = device.user.map(|_| "Start the session helper now.".to_owned());
        for effect in changes.iter().flat_map(|change| &change.effects).chain(&helper) {
            let marks = std::iter::once('-').chain(std::iter::repeat(' '));
            marks
                .zip(wrap(effect, COLUMNS - 2))
                .for_each(|(mark, line)| self.output.line(format!("{mark} {line}")));
        }
        changes.iter().for_each(|change| self.output.line(format!("This writes {}.", change.file.display())));
    }

    fn agrees(&mut self) -> anyhow::Result<bool> {
        self.output.out += "Go on? [y/N] ";
        self.output.flush()?;
        let mut answer = String::new();
        if io::stdin().read_line(&mut answer)? == 0 || !io::stdin().is_terminal() {
            self.output.line("");
        }
        ensure!(!answer.is_empty(), "nothing has changed; to go on without being asked, add `--yes`");
        Ok(["y", "yes"].contains(&answer.trim().to_lowercase().as_str()))
    }

    fn take_effect(&mut self, device: &Device, needs_helper: bool) -> Done {
        let config = Config::load(&self.paths)?;
        ensure!(
            config.mode == Mode::Enforce && config.take_over,
            "a later file in {} sets `mode` or `suspend.take_over`; remove those lines",
            self.paths.config_fragments().display()
        );
        if !self.reload_agent()? {
            ensure!(device.has_systemd, "no agent runs; start `dozed` as root first");
            services::start_agent()?;
        }
        let Some(user) = device.user else { return Ok(()) };
        services::restart_helper(user)?;
        self.wait_until("the session helper does not hold the desktop's suspend off; see `journalctl --user -u dozed-session`", |session| {
            let desktop = session.agent.ask::<Status>(Request::Status)?.desktop;
            Ok(!needs_helper || desktop.is_some_and(|desktop| desktop.power_manager.is_some()))
        })
    }

    fn undo_setup(&mut self) -> Done {
        match self.remove_files()? {
            true => self.output.line("The set-up is undone."),
            false => self.output.line("There is no set-up to undo."),
        }
        Ok(())
    }

    /// Says whether there was any.
    fn remove_files(&mut self) -> anyhow::Result<bool> {
        let written: Vec<_> = changes::files(&self.paths).into_iter().filter(|file| file.exists()).collect();
        for file in &written {
            put(file, None)?;
            // It goes only if it is empty.
            let _ = file
                .parent()
                .filter(|place| place.starts_with(self.paths.systemd_config()))
                .map(std::fs::remove_dir);
        }
        if !written.is_empty() {
            self.reload_agent()?;
        }
        Ok(!written.is_empty())
    }

    /// Returns once it goes by the files. False if none runs.
    fn reload_agent(&mut self) -> anyhow::Result<bool> {
        match self.agent.ask::<Settings>(Request::Settings) {
            Err(error) if error.is::<NotRunning>() => return Ok(false),
            answer => answer.map(drop)?,
        }
        let wanted = config::listing(&Config::load(&self.paths)?);
        services::reload_agent(&self.paths)?;
        let has_read = |session: &mut Self| Ok(session.agent.ask::<Settings>(Request::Settings)? == wanted);
        self.wait_until("the agent has not read its new settings; restart dozed", has_read).map(|()| true)
    }

    fn wait_until(&mut self, otherwise: &str, holds: impl Fn(&mut Self) -> anyhow::Result<bool>) -> Done {
        let began = Instant::now();
        while !holds(self)? {
            ensure!(began.elapsed() < TIME_TO_TAKE_EFFECT, "{otherwise}");
            std::thread::sleep(Duration::from_millis(200));
        }
        Ok(())
    }
}

/// With no text, the file is removed.
fn put(file: &Path, text: Option<&str>) -> Done {
    let outcome = match text {
        Some(text) => (file.parent().map_or(Ok(()), files::create_directory))
            .and_then(|()| files::replace(file, text.as_bytes(), 0o644, Survives::PowerLoss)),
        None if file.exists() => std::fs::remove_file(file),
        None => Ok(()),
    };
    outcome.with_context(|| format!("cannot change {}", file.display()))
}
