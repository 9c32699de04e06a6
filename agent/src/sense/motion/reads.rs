//! What the agent asks of an accelerometer. Each blocks.

use std::time::Duration;

use dozed_policy::{Acceleration, BURST_PAUSE, Stillness, angle_between};
use dozed_sys::kernel::clock;

use super::devices::{Device, IioPaths};
use super::sampler::{Cancel, Sampler, summarise};

/// The device has slept between two bursts that are further apart, and may lie still by now.
const LONGEST_GAP: Duration = Duration::from_secs(120);

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum ReadKind {
    /// Whether it works.
    Probe,
    /// How the device lies.
    Reference,
    /// Whether it still lies that way.
    Compare(Acceleration),
    /// The same by a whole burst, after a jolt.
    Confirm(Acceleration),
    /// That, and Android's stillness check.
    Check(Acceleration),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Finding {
    Works,
    Lies(Acceleration),
    Moved,
    /// The verdict of a check, with how the device lies if it is still.
    Checked(Option<Acceleration>),
}

impl ReadKind {
    pub fn take(
        self,
        place: &IioPaths,
        device: &Device,
        check: &Stillness,
        cancel: &Cancel,
    ) -> Result<Finding, String> {
        let mut sampler = Sampler::open(place, device, cancel)?;
        Ok(match self {
            Self::Probe => {
                // A part may need longer than a glance to power up.
                summarise(check, &sampler.glance()?).or_else(|_| sampler.burst(check))?;
                Finding::Works
            }
            Self::Reference => {
                let burst = sampler.burst(check)?;
                if check.is_calm(&burst) { Finding::Lies(burst.mean) } else { Finding::Moved }
            }
            // The reference stays as it was, so that a slow tilt adds up.
            Self::Compare(before) if check.is_plainly_still(before, &sampler.peek()?) => {
                Finding::Lies(before)
            }
            Self::Compare(before) | Self::Confirm(before) => {
                if check.is_still(before, &sampler.burst(check)?) {
                    Finding::Lies(before)
                } else {
                    Finding::Moved
                }
            }
            Self::Check(before) => {
                let mut earlier = sampler.burst(check)?;
                if angle_between(before, earlier.mean) >= check.max_angle {
                    return Ok(Finding::Moved);
                }
                loop {
                    let paused = clock::now();
                    cancel.pause(BURST_PAUSE);
                    let later = sampler.burst(check)?;
                    let is_still = check.is_still(earlier.mean, &later);
                    if is_still || clock::now().since(paused) < LONGEST_GAP {
                        break Finding::Checked(is_still.then_some(later.mean));
                    }
                    earlier = later;
                }
            }
        })
    }
}
