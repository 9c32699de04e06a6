//! Finds accelerometers by their channels. Only files that no driver serves are read, so this cannot hang.

use std::path::{Path, PathBuf};

use dozed_sys::kernel::sysfs;

use crate::config::Names;

pub const AXES: [&str; 3] = ["in_accel_x", "in_accel_y", "in_accel_z"];

/// Where IIO devices are.
#[derive(Clone, Debug)]
pub struct IioPaths {
    pub sysfs: PathBuf,
    pub dev: PathBuf,
    /// Where borrowed settings are written down. Without it none is changed.
    pub undo_logs: Option<PathBuf>,
}

impl IioPaths {
    pub fn system(undo_logs: PathBuf) -> Self {
        Self { sysfs: crate::sense::SYSFS.into(), dev: "/dev".into(), undo_logs: Some(undo_logs) }
    }

    pub fn copy(sysfs: &Path) -> Self {
        Self { sysfs: sysfs.to_owned(), dev: sysfs.join("dev"), undo_logs: None }
    }

    pub fn devices(&self, ignore: &Names) -> Vec<Device> {
        let entries = sysfs::list(&self.sysfs.join("bus/iio/devices")).unwrap_or_default().into_iter();
        let devices = entries.filter(|entry| sysfs::name(entry).starts_with("iio:device")).map(Device::at);
        devices.filter(|device| !ignore.contains(&device.name) && !ignore.contains(&device.label)).collect()
    }

    /// The best first.
    pub fn accelerometers(&self, ignore: &Names) -> Vec<Device> {
        let mut found = self.devices(ignore);
        found.retain(|device| device.has_files() || device.has_buffer());
        found.sort_by_key(|device| {
            (device.rank(), !device.has_files(), device.name.clone(), device.identity.clone())
        });
        found
    }

    pub fn node(&self, device: &Device) -> PathBuf {
        self.dev.join(sysfs::name(&device.path))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    pub path: PathBuf,
    pub name: String,
    label: String,
    /// Its place on its bus, which stays when the numbers change.
    identity: PathBuf,
}

impl Device {
    fn at(path: PathBuf) -> Self {
        let text = |attribute| sysfs::text(&path.join(attribute)).ok();
        Self {
            name: text("name").unwrap_or_default(),
            label: text("label").or_else(|| text("location")).unwrap_or_default(),
            identity: path.canonicalize().unwrap_or_default(),
            path,
        }
    }

    /// An axis's reading, and whether it still needs scale and offset.
    pub fn file(&self, axis: &str) -> Option<(PathBuf, bool)> {
        let forms = [("raw", true), ("input", false)].into_iter();
        forms
            .map(|(form, is_raw)| (self.path.join(format!("{axis}_{form}")), is_raw))
            .find(|(file, _)| file.exists())
    }

    pub fn has_files(&self) -> bool {
        AXES.iter().all(|axis| self.file(axis).is_some())
    }

    pub fn has_buffer(&self) -> bool {
        AXES.iter().all(|axis| self.path.join(format!("scan_elements/{axis}_en")).exists())
    }

    pub fn buffer_is_on(&self) -> bool {
        sysfs::number(&self.path, "buffer/enable").is_some_and(|enabled| enabled != 0)
    }

    /// The part with the screen is the one that gets picked up.
    fn rank(&self) -> u8 {
        match self.label.as_str() {
            label if label.contains("display") || label.contains("lid") => 0,
            label if label.contains("base") || label.contains("camera") => 2,
            _ => 1,
        }
    }
}

impl std::fmt::Display for Device {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        let names: Vec<&str> =
            [&*self.name, &*self.label].into_iter().filter(|name| !name.is_empty()).collect();
        write!(formatter, "{}", self.path.display())?;
        if names.is_empty() { Ok(()) } else { write!(formatter, " ({})", names.join(", ")) }
    }
}
