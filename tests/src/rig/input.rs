//! Input devices, through uinput.

use anyhow::Result;
use evdev::uinput::VirtualDevice;
use evdev::{
    AbsInfo, AbsoluteAxisCode, AttributeSet, EventType, InputEvent, KeyCode, PropType, SwitchCode,
    UinputAbsSetup,
};

use super::{millis, sleep};

pub struct Input(pub VirtualDevice);

impl Input {
    /// A power button, on one device with a lid switch, as GPIO keys often are.
    pub fn buttons() -> Result<Self> {
        let keys = AttributeSet::from_iter([KeyCode::KEY_POWER, KeyCode::KEY_WAKEUP]);
        let switches = AttributeSet::from_iter([SwitchCode::SW_LID]);
        Self::announced(
            VirtualDevice::builder()?.name("Buttons").with_keys(&keys)?.with_switches(&switches)?.build()?,
        )
    }

    /// With a power key.
    pub fn keyboard() -> Result<Self> {
        let keys = AttributeSet::from_iter((KeyCode::KEY_ESC.0..=KeyCode::KEY_LEFTMETA.0).map(KeyCode));
        Self::announced(VirtualDevice::builder()?.name("Keyboard").with_keys(&keys)?.build()?)
    }

    pub fn touchscreen() -> Result<Self> {
        let builder = VirtualDevice::builder()?.name("Touch");
        Self::announced(builder.with_absolute_axis(&axis(AbsoluteAxisCode::ABS_MT_POSITION_X))?.build()?)
    }

    /// Older drivers do not say that they are one.
    pub fn accelerometer(says_so: bool) -> Result<Self> {
        let properties = AttributeSet::from_iter(says_so.then_some(PropType::ACCELEROMETER));
        let builder = VirtualDevice::builder()?.name("Sensor").with_properties(&properties)?;
        Self::announced(builder.with_absolute_axis(&axis(AbsoluteAxisCode::ABS_X))?.build()?)
    }

    /// No finger is faster than this.
    fn announced(device: VirtualDevice) -> Result<Self> {
        sleep(millis(500));
        Ok(Self(device))
    }

    pub fn send(&mut self, kind: EventType, code: u16, value: i32) -> Result<()> {
        Ok(self.0.emit(&[InputEvent::new(kind.0, code, value)])?)
    }

    pub fn press(&mut self, key: KeyCode) -> Result<()> {
        [1, 0].into_iter().try_for_each(|value| self.send(EventType::KEY, key.0, value))
    }
}

fn axis(code: AbsoluteAxisCode) -> UinputAbsSetup {
    UinputAbsSetup::new(code, AbsInfo::new(0, 0, 1000, 0, 0, 0))
}
