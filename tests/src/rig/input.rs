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

    /// One that a compositor takes for its panel's.
    pub fn touch_panel() -> Result<Self> {
        use AbsoluteAxisCode as Axis;
        let mut builder = VirtualDevice::builder()?
            .name("Panel")
            .with_keys(&AttributeSet::from_iter([KeyCode::BTN_TOUCH]))?;
        for code in [Axis::ABS_X, Axis::ABS_Y] {
            builder = builder.with_absolute_axis(&axis(code))?;
        }
        Self::announced(builder.with_properties(&AttributeSet::from_iter([PropType::DIRECT]))?.build()?)
    }

    /// A finger comes down at the first place, and leaves at the last. Each is in thousandths of the panel.
    pub fn stroke(&mut self, places: impl IntoIterator<Item = [i32; 2]>) -> Result<()> {
        let touch = |is_down| InputEvent::new(EventType::KEY.0, KeyCode::BTN_TOUCH.0, is_down);
        let along = |axis: AbsoluteAxisCode, value| InputEvent::new(EventType::ABSOLUTE.0, axis.0, value);
        for [x, y] in places {
            self.0.emit(&[along(AbsoluteAxisCode::ABS_X, x), along(AbsoluteAxisCode::ABS_Y, y), touch(1)])?;
            sleep(millis(100));
        }
        Ok(self.0.emit(&[touch(0)])?)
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
