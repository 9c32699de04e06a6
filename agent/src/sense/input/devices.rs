//! Which input devices are a user, by what they can report.

use std::path::Path;

use dozed_sys::kernel::sysfs;

use crate::config::Names;

pub const EV_KEY: u16 = 1;
pub const EV_REL: u16 = 2;
pub const EV_ABS: u16 = 3;
const BTN_TOUCH: u16 = 0x14a;
const ABS_MT_POSITION_X: u16 = 0x35;
const INPUT_PROP_ACCELEROMETER: u16 = 6;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Device {
    /// Such as `event3`.
    pub node: String,
    pub name: String,
    /// A bit for each type of event that shows a user. None for a sensor, a switch or what is ignored.
    pub types: u8,
}

pub fn find(sysfs: &Path, ignore: &Names) -> Vec<Device> {
    let nodes =
        sysfs::devices(sysfs, "input").into_iter().filter(|node| sysfs::name(node).starts_with("event"));
    let describe = |node: &Path| {
        let device = node.join("device");
        let name = sysfs::text(&device.join("name")).unwrap_or_default();
        let types = if ignore.contains(&name) { 0 } else { user_types(&device) };
        Device { node: sysfs::name(node), name, types }
    };
    nodes.map(|node| describe(&node)).collect()
}

fn user_types(device: &Path) -> u8 {
    let has = |attribute, bit| Bitmap::read(device, attribute).is_some_and(|bits| bits.has(bit));
    if has("properties", INPUT_PROP_ACCELEROMETER) {
        return 0;
    }
    // If in doubt a key is a user, since that ends idle.
    let has_keys =
        Bitmap::read(device, "capabilities/key").is_none_or(|keys| keys.0.iter().any(|&word| word != 0));
    // Sensors report on the axes of mice and joysticks, and a joystick drifts.
    let is_pointer = has_keys && has("capabilities/ev", EV_REL);
    let is_touched = has("capabilities/key", BTN_TOUCH) || has("capabilities/abs", ABS_MT_POSITION_X);
    u8::from(has_keys) << EV_KEY | u8::from(is_pointer) << EV_REL | u8::from(is_touched) << EV_ABS
}

/// The lowest word first. The kernel prints words as wide as the reader's own.
struct Bitmap(Vec<u64>);

impl Bitmap {
    fn read(device: &Path, attribute: &str) -> Option<Self> {
        let words = |text: &str| text.rsplit(' ').map(|word| u64::from_str_radix(word, 16).ok()).collect();
        sysfs::parsed(device, attribute, words).ok().map(Self)
    }

    fn has(&self, bit: u16) -> bool {
        let (bit, width) = (usize::from(bit), usize::BITS as usize);
        self.0.get(bit / width).is_some_and(|word| word >> (bit % width) & 1 == 1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NONE: [u16; 0] = [];

    fn types(attributes: &str) -> Vec<u16> {
        let line = format!("input/event0/device name=Thing {}", attributes.replace('@', "capabilities/"));
        let types = find(sysfs::tree(&[&line, "input/mice"]).path(), &Names::default())[0].types;
        (0..8).filter(|kind| types >> kind & 1 == 1).collect()
    }

    #[test]
    fn keys_mice_and_touch_are_a_user() {
        assert_eq!(types("@ev=3 @key=10000000000000~0"), [EV_KEY]);
        assert_eq!(types("@ev=7 @key=70000~0~0~0~0 @rel=3"), [EV_KEY, EV_REL]);
        assert_eq!(types("@ev=b @key=400~0~0~0~0~0 @abs=3"), [EV_KEY, EV_ABS]);
        assert_eq!(types("@ev=9 @key=0 @abs=60000000000000"), [EV_ABS]);
    }

    #[test]
    fn sensors_switches_and_a_joystick_s_axes_are_not() {
        assert_eq!(types("@ev=9 @key=0 @abs=7"), NONE);
        assert_eq!(types("@ev=5 @key=0 @rel=7"), NONE);
        assert_eq!(types("@ev=21 @key=0 @sw=1"), NONE);
        assert_eq!(types("properties=40 @ev=b @key=400~0~0~0~0~0 @abs=7"), NONE);
        assert_eq!(types("@ev=b @key=7fdb000000000000~0~0~0~0 @abs=3003f"), [EV_KEY]);
    }

    #[test]
    fn a_device_that_cannot_be_read_counts_unless_it_is_ignored() {
        for line in sysfs::spoiled("properties=0", "@key") {
            assert_eq!(types(&line), [EV_KEY], "{line}");
        }
        let tree = sysfs::tree(&["input/event0/device name=Pocket~Touch"]);
        assert_eq!(find(tree.path(), &Names(vec!["pocket touch".into()]))[0].types, 0);
    }
}
