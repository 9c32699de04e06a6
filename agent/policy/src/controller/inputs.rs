//! What the controller is told about the device.

use crate::BootTime;

/// How the device can know that it lies still.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MotionSource {
    Sensor,
    /// Declared never to move.
    Stationary,
    /// A sensor is needed and there is none, so deep idle does not start by itself.
    #[default]
    Missing,
}

/// What the controller asks of the motion sensor now.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum MotionNeed {
    #[default]
    Nothing,
    /// Only whether there is one that works.
    Presence,
    /// An [`crate::Event::Motion`] when the device moves.
    Watch,
    /// That, and an [`crate::Event::Stillness`].
    Check,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LocationSource {
    /// LOCATING passes at once.
    #[default]
    Off,
    /// No satellite receiver, so any fix will do.
    Coarse,
    /// A fix must be within `location_accuracy`.
    Precise,
}

/// The last that was heard of each input.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inputs {
    pub screen_on: bool,
    pub locked: bool,
    pub charging: bool,
    pub network: bool,
    pub emergency_call: bool,
    /// The user wants the device online until then.
    pub paused_until: Option<BootTime>,
    pub quick_doze: bool,
    pub motion: MotionSource,
    pub location: LocationSource,
    pub working: bool,
    pub last_traffic: Option<BootTime>,
    pub alarm_clock: Option<BootTime>,
}

impl Default for Inputs {
    /// A device counts as in use until it is reported otherwise.
    fn default() -> Self {
        Self {
            screen_on: true,
            locked: false,
            charging: true,
            network: true,
            emergency_call: false,
            paused_until: None,
            quick_doze: false,
            motion: MotionSource::default(),
            location: LocationSource::default(),
            working: false,
            last_traffic: None,
            alarm_clock: None,
        }
    }
}
