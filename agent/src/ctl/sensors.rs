//! `sensors`: each reading, and the file that decided it. It needs neither root nor the agent.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, anyhow, bail, ensure};
use clap::Args;
use dozed_policy::{Acceleration, Burst, Stillness, angle_between};
use dozed_sys::blocking::BlockingTask;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use serde_json::json;

use super::arguments::Format;
use super::{Done, Session};
use crate::config::Config;
use crate::sense::input_report::{InputReport, MotionReading};
use crate::sense::motion::sampler::{Cancel, Sampler};
use crate::sense::motion::{DEADLINE, Device, HANGS, IioPaths};
use crate::undo::sysfs::TIMEOUT;

#[derive(Args)]
pub struct Options {
    /// Read a copy of /sys, or a bundle from `doctor`, and change nothing in it
    #[arg(long, value_name = "DIR")]
    sysfs: Option<PathBuf>,
    /// Go on to show each burst of the accelerometer beside the thresholds, until Ctrl-C
    #[arg(long)]
    watch: bool,
    #[command(flatten)]
    format: Format,
}

impl Session<'_> {
    pub(super) fn sensors(&mut self, options: Options) -> Done {
        let Options { sysfs, watch, format: Format { json } } = options;
        sysfs.as_deref().map(check_tree).transpose()?;
        let own = sysfs.as_ref().map(|tree| tree.join("config.toml")).filter(|file| file.exists());
        let config = own.map_or_else(|| Config::load(&self.paths), |file| Config::load_file(&file));
        let config = config.unwrap_or_else(|problems| {
            self.output.note(format!("the default settings are used, because of these:\n{problems}"));
            Config::default()
        });
        let interrupts =
            (watch || sysfs.is_none()).then(hold_interrupts).transpose().context("cannot wait for Ctrl-C")?;
        let check = config.inputs.motion.stillness;
        let (survey, place) = match &sysfs {
            Some(tree) => (InputReport::of_tree(tree, &config), IioPaths::copy(tree)),
            None => (InputReport::live(&config), IioPaths::system(self.paths.sensor_settings())),
        };
        match (json, watch) {
            (true, true) => {}
            (true, false) => self.output.json(&survey.json()),
            (false, _) => self.describe(&survey),
        }
        let Some(interrupts) = interrupts.filter(|_| watch) else { return Ok(()) };
        match survey.motion {
            MotionReading::Sensor(device, _) => {
                self.watch(|| next_burst(&place, &device, check, &interrupts), check, json)
            }
            MotionReading::Stationary => bail!("no sensor is read while `motion.source` is stationary"),
            MotionReading::Missing(cause) => bail!("there is no motion to watch: {cause}"),
        }
    }

    fn describe(&mut self, survey: &InputReport) {
        for row in survey.rows() {
            self.output.line(format!("{:<9}{} ({})", row.name, row.value, row.source));
            for line in survey.details(&row).into_iter().chain(row.problem) {
                self.output.line(format!("{:<9}{line}", ""));
            }
        }
    }

    fn watch(
        &mut self,
        next_burst: impl Fn() -> anyhow::Result<Option<Burst>>,
        check: Stillness,
        json: bool,
    ) -> Done {
        if !json {
            let Stillness { max_angle, max_energy, .. } = check;
            self.output.line("");
            self.output.line(format!(
                "Still is an angle under {max_angle}° (motion.max_angle) and an energy under {max_energy} \
                 (motion.max_energy)."
            ));
            self.output.line("      x       y       z   angle   energy");
        }
        let mut before = None;
        // Until nobody reads any more.
        while self.output.flush()? {
            let Some(burst) = next_burst()? else { break };
            self.output.line(burst_line(
                &check,
                before.replace(burst.mean).unwrap_or(burst.mean),
                &burst,
                json,
            ));
        }
        Ok(())
    }
}

fn check_tree(tree: &Path) -> Done {
    let name = tree.display();
    std::fs::read_dir(tree)
        .with_context(|| format!("--sysfs needs a directory that holds `class`; cannot list {name}"))?;
    ensure!(
        tree.join("class").exists() || !tree.join("sys/class").exists(),
        "{name} has no `class`; did you mean {}?",
        tree.join("sys").display()
    );
    Ok(())
}

/// So that the sensor's settings are put back first.
fn hold_interrupts() -> nix::Result<SignalFd> {
    let signals = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    signals.thread_block()?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)
}

/// `None` after an interrupt.
fn next_burst(
    place: &IioPaths,
    device: &Device,
    check: Stillness,
    interrupts: &SignalFd,
) -> anyhow::Result<Option<Burst>> {
    let (place, cancel, began) = (place.clone(), Cancel::default(), Instant::now());
    let (their_device, their_cancel) = (device.clone(), cancel.clone());
    let task =
        BlockingTask::start(move || Sampler::open(&place, &their_device, &their_cancel)?.burst(&check))?;
    while interrupts.read_signal()?.is_none() {
        if let Some(burst) = task.wait(Duration::from_millis(100)) {
            return burst.map(Some).map_err(|cause| anyhow!("{device}: {cause}"));
        }
        ensure!(began.elapsed() < DEADLINE, "{device}: {HANGS}");
    }
    cancel.cancel();
    task.wait(TIMEOUT);
    Ok(None)
}

fn burst_line(check: &Stillness, before: Acceleration, burst: &Burst, json: bool) -> String {
    let (Burst { mean: [x, y, z], energy }, angle) = (*burst, angle_between(before, burst.mean));
    let still = check.is_still(before, burst);
    if json {
        json!({"acceleration": burst.mean, "angle": angle, "energy": energy, "still": still}).to_string()
    } else {
        format!(
            "{x:7.2} {y:7.2} {z:7.2} {angle:6.1}° {energy:8.2}  {}",
            if still { "still" } else { "moving" }
        )
    }
}
