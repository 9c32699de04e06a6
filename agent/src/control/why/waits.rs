//! Who waits for a restricted app, and whether that app is let run for it.

use dozed_policy::{Resource, Wait};

use super::{Reason, Reasons};
use crate::control::Snapshot;
use crate::control::privacy::HIDDEN;

/// Anyone can ask, and one app can have hundreds.
const MOST_WAITS: usize = 8;

impl Snapshot<'_> {
    pub(super) fn explain_waits(&self, is_asked_about: impl Fn(&Wait) -> bool, reasons: &mut Reasons) {
        let is_shown = |wait: &Wait| self.shows(wait.holder) || self.shows(wait.waiter);
        let waits = self.policy.waits().filter(|(wait, _)| is_asked_about(wait) && is_shown(wait));
        for (wait, is_helped) in waits.take(MOST_WAITS) {
            let (waiter, holder) = (self.waiter_of(wait), self.name_if_shown(wait.holder));
            let waits = if wait.is_certain { "waits" } else { "may be waiting" };
            let what = match wait.resource {
                Resource::Lock => format!("a lock that {holder} holds"),
                Resource::Reader => format!("{holder} to read from a pipe or a socket"),
                Resource::Writer => format!("{holder} to write to it"),
                Resource::Answer => format!("an answer from {holder}"),
                Resource::Child => format!("its child, which belongs to {holder}"),
                Resource::Mount => format!("a FUSE mount that {holder} serves"),
            };
            if is_helped {
                let text =
                    format!("{waiter} {waits} for {what}, so dozed lets {holder} run, for up to 1 min.");
                reasons.add(Reason::Awaited, text);
            } else {
                let text = format!(
                    "{waiter} {waits} for {what}, and the time that dozed lends for that is used up."
                );
                let added = reasons.add(Reason::AwaitedTooLong, text);
                if self.shows(wait.holder) {
                    added.command(&["whitelist", &format!("+{holder}")]);
                }
            }
        }
    }

    fn waiter_of(&self, wait: &Wait) -> String {
        match self.shows(wait.waiter) {
            true => format!("{} ({:?})", self.name(wait.waiter), wait.process),
            false => format!("A process of {HIDDEN}"),
        }
    }
}
