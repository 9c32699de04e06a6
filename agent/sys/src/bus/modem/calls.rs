//! The calls that have not ended, on all modems.

use std::collections::BTreeMap;
use std::time::Duration;

use tokio::time::Instant;
use zbus::OwnedObjectPath;

use super::objects::{modems, unless_gone};
use crate::bus::Service;

const VOICE: &str = "org.freedesktop.ModemManager1.Modem.Voice";
const CALL: &str = "org.freedesktop.ModemManager1.Call";

/// Values of `MMCallState`. The first is that of a call which has been made and not yet dialled.
const UNKNOWN: i32 = 0;
const TERMINATED: i32 = 7;
/// ModemManager keeps a call that is never dialled for ever.
const DIAL_LIMIT: Duration = Duration::from_secs(5 * 60);

struct Open {
    first_seen: Instant,
    is_dialled: bool,
    is_emergency: bool,
}

#[derive(Default)]
pub struct Calls {
    /// By path.
    open: BTreeMap<String, Open>,
    /// Whether those that are older than the subscription have been found.
    listed: bool,
}

impl Calls {
    pub fn any(&self) -> bool {
        !self.open.is_empty()
    }

    pub fn any_emergency(&self) -> bool {
        self.open.values().any(|call| call.is_emergency)
    }

    pub fn need_another_check(&self) -> bool {
        self.any() || !self.listed
    }

    pub fn add(&mut self, call: &str) {
        self.entry(call);
    }

    fn entry(&mut self, call: &str) -> &mut Open {
        let new = Open { first_seen: Instant::now(), is_dialled: false, is_emergency: false };
        self.open.entry(call.to_owned()).or_insert(new)
    }

    pub fn remove(&mut self, call: &str) {
        self.open.remove(call);
    }

    pub fn set_state(&mut self, call: &str, state: i32) {
        let is_forgotten = self.open.get(call).is_some_and(|call| call.first_seen.elapsed() >= DIAL_LIMIT);
        if state == TERMINATED || (state == UNKNOWN && is_forgotten) {
            self.remove(call);
        } else {
            self.entry(call).is_dialled |= state != UNKNOWN;
        }
    }

    /// Cancel-safe.
    pub async fn check(&mut self, manager: &Service) {
        let listing = if self.listed { Ok(Vec::new()) } else { list(manager).await };
        let state_of =
            |call: String| async move { manager.get(&call, CALL, "State").await.and_then(i32::try_from) };
        self.read_states(listing, state_of).await;
        if self.any() {
            self.mark_emergencies(&on_emergency_only_modems(manager).await.unwrap_or_default());
        }
    }

    /// ModemManager marks no call as an emergency, but dials no other on a modem that is not registered.
    /// The mark stays, since the modem may register during the call.
    fn mark_emergencies(&mut self, calls: &[String]) {
        self.open
            .iter_mut()
            .for_each(|(path, call)| call.is_emergency |= call.is_dialled && calls.contains(path));
    }

    async fn read_states<F>(&mut self, listing: zbus::Result<Vec<String>>, state_of: impl Fn(String) -> F)
    where
        F: Future<Output = zbus::Result<i32>>,
    {
        let mut is_whole = listing.is_ok();
        let calls: Vec<String> = self.open.keys().cloned().chain(listing.unwrap_or_default()).collect();
        for call in calls {
            match unless_gone(state_of(call.clone()).await) {
                Ok(state) => self.set_state(&call, state.unwrap_or(TERMINATED)),
                Err(_) => is_whole = false,
            }
        }
        self.listed |= is_whole;
    }
}

async fn list(manager: &Service) -> zbus::Result<Vec<String>> {
    let mut calls = Vec::new();
    for modem in modems(manager).await? {
        calls.extend(calls_of(manager, &modem).await?);
    }
    Ok(calls)
}

async fn on_emergency_only_modems(manager: &Service) -> zbus::Result<Vec<String>> {
    let mut calls = Vec::new();
    for modem in modems(manager).await? {
        if matches!(manager.get(&modem, VOICE, "EmergencyOnly").await.and_then(bool::try_from), Ok(true)) {
            calls.extend(calls_of(manager, &modem).await?);
        }
    }
    Ok(calls)
}

async fn calls_of(manager: &Service, modem: &str) -> zbus::Result<Vec<String>> {
    let calls = manager.get(modem, VOICE, "Calls").await.and_then(Vec::<OwnedObjectPath>::try_from);
    // Not every modem has a voice.
    Ok(unless_gone(calls)?.iter().flatten().map(|call| call.as_str().to_owned()).collect())
}

#[cfg(test)]
mod tests {
    use std::future::ready;

    use zbus::fdo;

    use super::*;

    const ACTIVE: i32 = 4;

    fn busy<T>() -> zbus::Result<T> {
        Err(fdo::Error::LimitsExceeded("too many replies are pending".into()).into())
    }

    #[tokio::test]
    async fn a_call_ends_when_its_object_has_gone_and_on_no_other_error() {
        let mut calls = Calls::default();
        calls.add("/call");
        calls.read_states(Ok(Vec::new()), |_| ready(busy())).await;
        assert!(calls.any());
        let gone = |_| ready(Err(fdo::Error::UnknownMethod("no such object".into()).into()));
        calls.read_states(Ok(Vec::new()), gone).await;
        assert!(!calls.need_another_check());
    }

    #[tokio::test]
    async fn older_calls_are_looked_for_until_all_have_been_read() {
        let (mut calls, listing) = (Calls::default(), || Ok(vec!["/call".to_owned()]));
        calls.read_states(busy(), |_| ready(Ok(ACTIVE))).await;
        assert!(calls.need_another_check() && !calls.listed);
        calls.read_states(listing(), |_| ready(busy())).await;
        assert!(calls.need_another_check() && !calls.listed);
        calls.read_states(listing(), |_| ready(Ok(ACTIVE))).await;
        assert!(calls.any() && calls.listed);
    }

    #[tokio::test(start_paused = true)]
    async fn only_a_call_that_is_never_dialled_runs_out() {
        let mut calls = Calls::default();
        calls.set_state("/call", UNKNOWN);
        assert!(calls.any());
        tokio::time::advance(DIAL_LIMIT).await;
        for state in UNKNOWN + 1..TERMINATED {
            calls.set_state("/call", state);
            assert!(calls.any());
        }
        calls.set_state("/call", UNKNOWN);
        assert!(!calls.any());
        calls.set_state("/call", UNKNOWN + 1);
        assert!(calls.any(), "it was dialled after all");
    }
}
