//! Which scans deep idle pauses, and which one shortens the wait for Wi-Fi after a sleep.

use crate::{Author, BootTime, Exemption, ExemptionKind, MotionNeed, Phase, Policy, Role, Source};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PausedScans {
    pub wifi: bool,
    /// Whether a modem's satellite receiver is stopped, where it runs for GeoClue's clients.
    pub satellites: bool,
}

/// A scan of every channel takes seconds, and the access point is nearly always where it was.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum PartialScan {
    #[default]
    No,
    /// The link is up, and the device may sleep soon.
    NoteChannel,
    /// The device stays awake only for the link.
    ScanChannel,
}

impl Policy {
    pub(crate) fn partial_scan(&self, is_resting: bool) -> PartialScan {
        match self.controller.link_wait_ends() {
            _ if !is_resting || !self.may_steer_scans() => PartialScan::No,
            Some(_) => PartialScan::ScanChannel,
            None if self.controller.inputs().network => PartialScan::NoteChannel,
            None => PartialScan::No,
        }
    }

    fn may_steer_scans(&self) -> bool {
        self.settings.pauses_scans && self.may_change_the_system() && self.scope.power_manager.is_none()
    }

    pub(crate) fn pauses_scans(&self) -> PausedScans {
        let (controller, inputs) = (&self.controller, self.controller.inputs());
        // Work in the foreground may need to roam or to be located, and a lit screen to pick a network.
        let is_in_use = self.sensed.in_call || !self.clients.foreground.is_empty() || inputs.screen_on;
        let pauses = self.may_steer_scans() && controller.phase() == Phase::DeepIdle && !is_in_use;
        // Without a scan, messages would be cut off until the next window.
        let must_reconnect =
            !inputs.network && (self.expects_messages() || controller.link_wait_ends().is_some());
        // Nobody tells who uses the receiver, but nobody navigates with a device that a sensor finds still.
        let lies_still = controller.motion_need() == MotionNeed::Watch && !controller.forced();
        PausedScans {
            wifi: pauses && !must_reconnect,
            satellites: pauses
                && lies_still
                && self.sensed.has_seen_modem
                && !self.standing.iter().any(|exemption| self.may_be_for_locating(exemption)),
        }
    }

    /// Whether it lets an app run through deep idle for a purpose that the agent does not know.
    fn may_be_for_locating(&self, exemption: &Exemption) -> bool {
        use ExemptionKind::{ImageAllowlist, NoFreeze, Unmanaged, UserAllowlist};
        let purpose_is_known = || match &exemption.source {
            Source::Entry(origin) => self
                .inventory
                .entries
                .iter()
                .any(|entry| entry.author == Author::Dozed && entry.origin == *origin),
            Source::Role(role) => *role != Role::Terminal,
            _ => false,
        };
        matches!(exemption.kind, Unmanaged | ImageAllowlist | UserAllowlist | NoFreeze) && !purpose_is_known()
    }

    /// A modem's receiver runs on in sleep, so it has to be stopped before the device suspends.
    pub(crate) fn advance_scans(&mut self, now: BootTime) {
        let stops_receiver = self.pauses_scans().satellites;
        if !std::mem::replace(&mut self.stops_receiver, stops_receiver) && stops_receiver {
            self.pacing.woken(now);
        }
    }
}
