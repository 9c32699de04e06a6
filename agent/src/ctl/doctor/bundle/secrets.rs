//! Finds the names and numbers that would tell whose device a bundle is from.

use std::fs;
use std::path::Path;

use dozed_sys::kernel::sysfs::{self, devices};

use super::copy::{TIMEOUT, read_within};
use super::redactor::Redactor;
use crate::accounts::AppName;
use crate::config::{Names, PowerSettings};
use crate::paths::Paths;
use crate::protocol::Settings;

/// A shorter one is a placeholder such as `0000`, and would match by chance.
const SHORTEST_SERIAL: usize = 6;
/// The `BUS_*` of soldered input devices, which their drivers name: none, PCI, ISA, i8042, I2C, host and SPI.
const BUILT_IN_BUSES: [&str; 7] = ["0000", "0001", "0010", "0011", "0018", "0019", "001c"];

pub fn gather(sysfs: &Path, paths: &Paths, host: &str, settings: &Settings) -> Redactor {
    let mut redactor = Redactor::default();
    if !["localhost", "(none)"].contains(&host) {
        [host].into_iter().chain(host.split('.').next()).for_each(|name| redactor.learn_name("host", name));
    }
    learn_people(&String::from_utf8_lossy(&fs::read(paths.passwd()).unwrap_or_default()), &mut redactor);
    for (name, _) in settings.keys().filter_map(|key| app_and_field(key)) {
        match name {
            AppName::Bare(name) if name != "root" => redactor.learn_name("user", &name),
            _ => {}
        }
    }
    let supplies = learn_supplies(sysfs, &mut redactor);
    let inputs = learn_input_devices(sysfs, &mut redactor);
    // A setting may name a headset that is not connected now.
    for (key, kind, public) in [("power.ignore", "peripheral", supplies), ("input.ignore", "input", inputs)] {
        let listed = settings.get(key).and_then(|list| list.as_array()).into_iter().flatten();
        let private = listed.filter_map(|name| name.as_str()).filter(|name| !public.contains(name));
        private.for_each(|name| redactor.learn_name(kind, name));
    }
    redactor
}

/// Splits a key such as `app.anna.alarms`.
pub fn app_and_field(key: &str) -> Option<(AppName, &str)> {
    let (name, field) = key.strip_prefix("app.")?.rsplit_once('.')?;
    Some((name.parse().ok()?, field))
}

/// System accounts are the same everywhere, and have names such as `sys` and `bin`.
fn learn_people(passwd: &str, redactor: &mut Redactor) {
    for line in passwd.lines() {
        let fields: Vec<&str> = line.split(':').collect();
        let [login, _, uid, _, details, ..] = fields[..] else { continue };
        if uid.parse::<u32>().is_ok_and(|uid| uid >= 1000 && uid != 65534) {
            let full_name = details.split(',').next().unwrap_or_default();
            let names = full_name.split(' ').filter(|name| name.len() > 2);
            [login].into_iter().chain(names).for_each(|name| redactor.learn_name("user", name));
        }
    }
}

fn attribute(device: &Path, name: &str) -> String {
    let bytes = read_within(&device.join(name), TIMEOUT).unwrap_or_default();
    String::from_utf8_lossy(&bytes).trim().to_owned()
}

fn learn_serial(serial: &str, redactor: &mut Redactor) {
    if serial.len() >= SHORTEST_SERIAL {
        redactor.learn_code("serial", serial);
    }
}

/// Gives the names that are no secret.
fn learn_supplies(sysfs: &Path, redactor: &mut Redactor) -> Names {
    let mut public = PowerSettings::default().ignore;
    for supply in devices(sysfs, "power_supply") {
        let name = sysfs::name(&supply);
        // A peripheral's battery is named after its serial number or address, in no fixed form.
        if name.starts_with("hid-") || attribute(&supply, "scope").eq_ignore_ascii_case("device") {
            redactor.learn_name("peripheral", &name);
        } else {
            public.0.push(name);
        }
        learn_serial(&attribute(&supply, "serial_number"), redactor);
    }
    public
}

/// People name their own headsets and keyboards, and programs their virtual devices. Gives the others.
fn learn_input_devices(sysfs: &Path, redactor: &mut Redactor) -> Names {
    let mut public = Names::default();
    for device in
        devices(sysfs, "input").iter().map(|event| event.join("device")).filter(|device| device.is_dir())
    {
        let is_virtual = device.canonicalize().is_ok_and(|real| real.iter().any(|part| part == "virtual"));
        let name = attribute(&device, "name");
        if is_virtual || !BUILT_IN_BUSES.contains(&attribute(&device, "id/bustype").as_str()) {
            redactor.learn_name("input", &name);
        } else {
            public.0.push(name);
        }
        learn_serial(&attribute(&device, "uniq"), redactor);
    }
    public
}
