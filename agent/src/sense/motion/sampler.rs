//! Takes samples from an accelerometer. Any call here can block for ever, so none runs on the main loop.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use dozed_policy::{
    Acceleration, BURST_SAMPLES, Burst, LONGEST_BURST, SAMPLE_INTERVAL, SensorFault, Stillness,
};
use dozed_sys::kernel::sysfs::{self, ReadError};

use super::buffer::{Buffer, IN_USE};
use super::devices::{AXES, Device, IioPaths};
use crate::undo::sysfs::SysfsOverride;

const GLANCE_SAMPLES: usize = 4;
/// A driver may wake the agent for each axis of each.
const PEEK_SAMPLES: usize = 2;
const BUFFER_HERTZ: f64 = 25.0;
/// Some drivers wait for several periods in each read of one axis.
const FILE_HERTZ: f64 = 200.0;

/// Ends the sampling at its next sample.
#[derive(Clone, Debug, Default)]
pub struct Cancel(Arc<AtomicBool>);

impl Cancel {
    pub fn cancel(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub fn is_cancelled(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }

    pub fn pause(&self, length: Duration) {
        let end = Instant::now() + length;
        while let Some(left) = end.checked_duration_since(Instant::now()).filter(|_| !self.is_cancelled()) {
            std::thread::sleep(left.min(Duration::from_millis(250)));
        }
    }
}

enum Source {
    Files([PathBuf; 3]),
    Buffer(Buffer),
}

/// Each error says why the sensor is of no use, and what to do.
pub struct Sampler {
    source: Source,
    scale: [f64; 3],
    offset: [f64; 3],
    cancel: Cancel,
    _rate: SysfsOverride,
}

impl Sampler {
    pub fn open(place: &IioPaths, device: &Device, cancel: &Cancel) -> Result<Self, String> {
        let mut rate = SysfsOverride::new(place.undo_logs.as_deref());
        let is_in_use = device.buffer_is_on();
        if !is_in_use {
            raise_rate(&device.path, if device.has_files() { FILE_HERTZ } else { BUFFER_HERTZ }, &mut rate);
        }
        let buffer = || Buffer::open(place, device).map(|buffer| (Source::Buffer(buffer), true));
        let (source, is_raw) = match AXES.map(|axis| device.file(axis)) {
            [Some((x, is_raw)), Some((y, _)), Some((z, _))] => match read_number(&x) {
                Ok(_) => (Source::Files([x, y, z]), is_raw),
                Err(_) if is_in_use => return Err(IN_USE.into()),
                // It may pass: a part that is powering up can refuse a read.
                Err(_) => device
                    .has_buffer()
                    .then(buffer)
                    .and_then(Result::ok)
                    .unwrap_or((Source::Files([x, y, z]), is_raw)),
            },
            _ => buffer()?,
        };
        let factor =
            |name, neutral| if is_raw { per_axis(&device.path, name, neutral) } else { Ok([neutral; 3]) };
        let factor = |name, neutral| factor(name, neutral).map_err(|doubt: ReadError| doubt.to_string());
        Ok(Self {
            source,
            scale: factor("scale", 1.0)?,
            offset: factor("offset", 0.0)?,
            cancel: cancel.clone(),
            _rate: rate,
        })
    }

    pub fn glance(&mut self) -> Result<Vec<Acceleration>, String> {
        self.take(GLANCE_SAMPLES)
    }

    pub fn peek(&mut self) -> Result<Vec<Acceleration>, String> {
        self.take(PEEK_SAMPLES)
    }

    pub fn burst(&mut self, check: &Stillness) -> Result<Burst, String> {
        summarise(check, &self.take(BURST_SAMPLES)?)
    }

    fn take(&mut self, count: usize) -> Result<Vec<Acceleration>, String> {
        let (start, mut samples, mut failures) = (Instant::now(), Vec::new(), Vec::new());
        if let Source::Buffer(buffer) = &mut self.source {
            // What it gathered during a pause.
            let _ = buffer.latest();
        }
        while start.elapsed() < LONGEST_BURST && !self.cancel.is_cancelled() {
            let next = Instant::now() + SAMPLE_INTERVAL;
            match self.read() {
                Ok(raw) => samples
                    .extend(raw.map(|raw| [0, 1, 2].map(|n| (raw[n] + self.offset[n]) * self.scale[n]))),
                Err(cause) => failures.push(cause),
            }
            if samples.len() == count || failures.len() > samples.len() + GLANCE_SAMPLES {
                break;
            }
            self.cancel.pause(next.saturating_duration_since(Instant::now()));
        }
        let is_broken = failures.len() > samples.len();
        failures.pop().filter(|_| is_broken).map_or(Ok(samples), Err)
    }

    /// `None` if there is no new sample yet.
    fn read(&mut self) -> Result<Option<[f64; 3]>, String> {
        match &mut self.source {
            Source::Files([x, y, z]) => {
                let axis = |file| read_number(file).map_err(|doubt| doubt.to_string());
                Ok(Some([axis(x)?, axis(y)?, axis(z)?]))
            }
            Source::Buffer(buffer) => {
                buffer.latest().map_err(|error| format!("its buffer cannot be read: {error}"))
            }
        }
    }
}

pub fn summarise(check: &Stillness, samples: &[Acceleration]) -> Result<Burst, String> {
    check.burst(samples).map_err(|fault| match fault {
        SensorFault::NoSamples => "it gives no samples".into(),
        SensorFault::Zeros => "it reads all zeros".into(),
        SensorFault::Implausible(size) => {
            format!("it reads {size:.1} m/s², where gravity is 9.8; check its scale")
        }
    })
}

fn read_text(file: &Path) -> Result<String, ReadError> {
    File::open(file).and_then(sysfs::read_trimmed).map_err(|error| ReadError::unreadable(file, &error))
}

fn parse_number(text: &str) -> Option<f64> {
    text.parse().ok().filter(|number: &f64| number.is_finite())
}

fn read_number(file: &Path) -> Result<f64, ReadError> {
    let text = read_text(file)?;
    parse_number(&text).ok_or_else(|| ReadError::nonsense(file, &text))
}

/// From the axis's own file, or else from one for all, which may hold a value for each.
fn per_axis(device: &Path, name: &str, neutral: f64) -> Result<[f64; 3], ReadError> {
    let mut values = [neutral; 3];
    for (index, axis) in AXES.iter().enumerate() {
        let files = [format!("{axis}_{name}"), format!("in_accel_{name}"), name.to_owned()];
        let Some(file) = files.iter().map(|file| device.join(file)).find(|file| file.exists()) else {
            continue;
        };
        let text = read_text(&file)?;
        values[index] = match text.split_whitespace().map(parse_number).collect::<Vec<_>>()[..] {
            [Some(value)] => value,
            [Some(x), Some(y), Some(z)] => [x, y, z][index],
            _ => return Err(ReadError::nonsense(&file, &text)),
        };
    }
    Ok(values)
}

/// A part may start at 0 Hz. If its rate cannot be raised, the samples show whether that matters.
fn raise_rate(device: &Path, wanted: f64, settings: &mut SysfsOverride) {
    let names = ["in_accel_sampling_frequency", "sampling_frequency"];
    let is_slow = |name: &&str| read_number(&device.join(name)).is_ok_and(|hertz| hertz < wanted);
    let Some(name) = names.into_iter().find(is_slow) else { return };
    let offered = names.iter().find_map(|name| read_text(&device.join(format!("{name}_available"))).ok());
    // Brackets mark a range.
    let offered = offered.filter(|offered| !offered.starts_with('[')).unwrap_or_default();
    let mut rates: Vec<(f64, &str)> =
        offered.split_whitespace().filter_map(|rate| Some((parse_number(rate)?, rate))).collect();
    rates.sort_by(|a, b| a.0.total_cmp(&b.0));
    let rate = rates.iter().find(|(hertz, _)| *hertz >= wanted).or(rates.last());
    let _ =
        settings.set(&device.join(name), &rate.map_or(wanted.to_string(), |(_, rate)| (*rate).to_owned()));
}
