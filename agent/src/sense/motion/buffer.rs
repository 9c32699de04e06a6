//! Reads an accelerometer through its buffer, if nobody else does.

use std::fs::{File, OpenOptions};
use std::io::{self, Read};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use dozed_sys::kernel::sysfs::{self, ReadError};

use super::devices::{AXES, Device, IioPaths};
use crate::undo::sysfs::SysfsOverride;

pub const IN_USE: &str = "another program, most likely iio-sensor-proxy, has its buffer; \
     stop that program, or have it poll the sensor";
const LENGTH: i64 = 64;

pub struct Buffer {
    /// First, so that the buffer is off again before anyone else can open the node.
    _settings: SysfsOverride,
    node: File,
    /// Where each axis is in a scan.
    axes: [(usize, Format); 3],
    scan_size: usize,
}

impl Buffer {
    pub fn open(place: &IioPaths, device: &Device) -> Result<Self, String> {
        let path = place.node(device);
        if device.buffer_is_on() {
            return Err(IN_USE.into());
        }
        // The kernel lets one program at a time open it.
        let node = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(&path);
        let node = node.map_err(|error| match error.kind() {
            io::ErrorKind::ResourceBusy => IN_USE.into(),
            _ => format!("its buffer, {}, cannot be opened: {error}", path.display()),
        })?;
        let mut settings = SysfsOverride::new(place.undo_logs.as_deref());
        switch_on(place, device, &mut settings)
            .map_err(|error| format!("its buffer cannot be started: {error}"))?;
        let (axes, scan_size) =
            layout(&device.path.join("scan_elements")).map_err(|doubt| doubt.to_string())?;
        Ok(Self { _settings: settings, node, axes, scan_size })
    }

    /// The newest scan since the last call, so that a fast sensor is sampled no faster than any other.
    pub fn latest(&mut self) -> io::Result<Option<[f64; 3]>> {
        let (mut latest, mut bytes) = (None, vec![0; self.scan_size * 256]);
        for _ in 0..16 {
            let length = match self.node.read(&mut bytes) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => 0,
                read => read?,
            };
            let Some(scan) = bytes[..length].chunks_exact(self.scan_size).last() else { break };
            latest = Some(self.axes.map(|(offset, format)| format.decode(&scan[offset..])));
        }
        Ok(latest)
    }
}

fn switch_on(place: &IioPaths, device: &Device, settings: &mut SysfsOverride) -> io::Result<()> {
    for axis in AXES {
        settings.set(&device.path.join(format!("scan_elements/{axis}_en")), "1")?;
    }
    let current = device.path.join("trigger/current_trigger");
    if sysfs::text(&current).is_ok_and(|name| name.is_empty())
        && let Some(trigger) = own_trigger(place, device)
    {
        settings.set(&current, &trigger)?;
    }
    if sysfs::number(&device.path, "buffer/length").is_some_and(|length| length < LENGTH) {
        settings.set(&device.path.join("buffer/length"), &LENGTH.to_string())?;
    }
    if sysfs::number(&device.path, "buffer/watermark").is_some_and(|scans| scans > 1) {
        settings.set(&device.path.join("buffer/watermark"), "1")?;
    }
    settings.set(&device.path.join("buffer/enable"), "1")
}

/// Drivers name it `<name>-dev<number>` or `<name>-trigger`.
fn own_trigger(place: &IioPaths, device: &Device) -> Option<String> {
    let number = sysfs::name(&device.path).replace("iio:device", "");
    let names = [format!("{}-dev{number}", device.name), format!("{}-trigger", device.name)];
    let entries = sysfs::list(&place.sysfs.join("bus/iio/devices")).ok()?;
    entries.iter().filter_map(|entry| sysfs::text(&entry.join("name")).ok()).find(|name| names.contains(name))
}

/// A scan has every enabled channel, by index, each aligned to its own size.
fn layout(elements: &Path) -> Result<([(usize, Format); 3], usize), ReadError> {
    let mut channels = Vec::new();
    for file in sysfs::list(elements)? {
        let name = sysfs::name(&file);
        if let Some(channel) = name.strip_suffix("_en").filter(|_| sysfs::number(elements, &name) == Some(1))
        {
            let format = sysfs::parsed(elements, &format!("{channel}_type"), Format::parse)?;
            channels.push((
                sysfs::integer(elements, &format!("{channel}_index"))?,
                channel.to_owned(),
                format,
            ));
        }
    }
    channels.sort_by_key(|&(index, ..)| index);
    let (mut axes, mut end, mut widest) = ([None; 3], 0_usize, 1);
    for (_, channel, format) in channels {
        let offset = end.next_multiple_of(format.size());
        (end, widest) = (offset + format.size(), widest.max(format.size()));
        if let Some(axis) = AXES.iter().position(|axis| *axis == channel) {
            axes[axis] = Some((offset, format));
        }
    }
    match axes {
        [Some(x), Some(y), Some(z)] => Ok(([x, y, z], end.next_multiple_of(widest))),
        _ => Err(ReadError::nonsense(elements, "an axis that stays disabled")),
    }
}

#[derive(Clone, Copy, Debug)]
struct Format {
    big_endian: bool,
    signed: bool,
    bits: u8,
    bytes: u8,
    repeats: u8,
    shift: u8,
}

impl Format {
    /// Such as `le:s12/16>>4`, or with repeats `le:s16/32x4>>0`.
    fn parse(text: &str) -> Option<Self> {
        let (order, rest) = text.split_once(':')?;
        let (sign, rest) = rest.split_at_checked(1)?;
        let (bits, rest) = rest.split_once('/')?;
        let (storage, shift) = rest.split_once(">>")?;
        let (storage, repeats) = storage.split_once('x').unwrap_or((storage, "1"));
        let [bits, storage, repeats, shift] =
            [bits, storage, repeats, shift].map(|number| number.parse::<u8>().ok());
        let (bits, storage, repeats, shift) = (bits?, storage?, repeats?, shift?);
        let fits = [8, 16, 32, 64].contains(&storage)
            && bits > 0
            && repeats > 0
            && bits.checked_add(shift)? <= storage;
        fits.then_some(Self {
            big_endian: order == "be",
            signed: sign == "s",
            bits,
            bytes: storage / 8,
            repeats,
            shift,
        })
    }

    fn size(self) -> usize {
        usize::from(self.bytes) * usize::from(self.repeats)
    }

    fn decode(self, bytes: &[u8]) -> f64 {
        let (stored, push) =
            (bytes.iter().take(self.bytes.into()), |sum: u64, &byte: &u8| sum << 8 | u64::from(byte));
        let word = if self.big_endian { stored.fold(0, push) } else { stored.rev().fold(0, push) };
        let at_top = word >> self.shift << (64 - self.bits);
        if self.signed {
            (at_top.cast_signed() >> (64 - self.bits)) as f64
        } else {
            (at_top >> (64 - self.bits)) as f64
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Format;

    #[test]
    fn values_are_decoded_by_their_type() {
        let decode = |text, bytes: &[u8]| Format::parse(text).unwrap().decode(bytes);
        assert_eq!(decode("le:s12/16>>4", &[0xef, 0xff]), -2.0);
        assert_eq!(decode("be:s16/16>>0", &[0x01, 0x02]), 258.0);
        assert_eq!(decode("le:u10/16>>0", &[0xff, 0xff]), 1023.0);
        assert_eq!(decode("le:s16/32>>0", &[0xff, 0xff, 0, 0]), -1.0);
        assert_eq!(decode("le:s64/64>>0", &[0xff; 8]), -1.0);
        for nonsense in ["", "le:s0/16>>0", "le:s16/16>>4", "le:s12/12>>0", "le:s16/16x0>>0", "le:é/16>>0"] {
            assert!(Format::parse(nonsense).is_none(), "{nonsense}");
        }
    }

    #[test]
    fn fuzzed_scan_layout() {
        let names =
            ["x", "y", "z"].map(|axis| ["en", "index", "type"].map(|file| format!("in_accel_{axis}_{file}")));
        let contents = ["1", "0", "le:s12/16>>4", "1", "1", "be:u16/32x2>>0", "1", "2", "le:s64/64>>0"];
        let files: Vec<_> = names.iter().flatten().map(String::as_str).zip(contents).collect();
        dozed_sys::fuzz::tree(&files, |elements| {
            let Ok((axes, size)) = super::layout(elements) else { return false };
            let scan = vec![0xa5; size];
            axes.iter()
                .all(|&(offset, format)| format.decode(&scan[offset..offset + format.size()]).is_finite())
        });
    }
}
