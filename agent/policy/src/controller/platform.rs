//! Following the Doze of a platform that has its own. The two machines here then stand still, unless an
//! operator forces them.

use super::{Controller, DeepState, LightState};

#[derive(Clone, Copy, Debug)]
pub(super) struct Followed {
    states: (DeepState, LightState),
    /// The operator has ended this spell of idle.
    is_released: bool,
}

impl Controller {
    pub(crate) fn follow(&mut self, states: (DeepState, LightState)) {
        if self.followed.is_none() && !self.forced {
            self.wake();
        }
        if self.platform_states() != Some(states) {
            self.followed = Some(Followed { states, is_released: false });
        }
    }

    /// As the platform has them, if it has a Doze of its own.
    pub fn platform_states(&self) -> Option<(DeepState, LightState)> {
        self.followed.map(|followed| followed.states)
    }

    pub fn is_following(&self) -> bool {
        self.followed.is_some() && !self.forced
    }

    pub(super) fn release_from_platform(&mut self) {
        self.followed.iter_mut().for_each(|followed| followed.is_released = true);
    }

    pub(super) fn states(&self) -> (DeepState, LightState) {
        match self.followed.filter(|_| !self.forced) {
            None => (self.deep.state, self.light.state),
            // Android may stay idle under a lit lock screen.
            Some(followed) if followed.is_released || self.inputs.screen_on => Default::default(),
            Some(Followed { states: (deep, light), .. }) => (
                if self.deep.disabled { DeepState::Active } else { deep },
                if self.light.disabled { LightState::Active } else { light },
            ),
        }
    }
}
