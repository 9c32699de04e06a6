//! Calls to one running logind.

use std::os::fd::OwnedFd;

use serde::Serialize;
use zbus::{DynamicType, Message, OwnedVariant, fdo};

use super::{Block, Inhibitor, State, hints};
use crate::bus::{Bus, Service};

pub const NAME: &str = "org.freedesktop.login1";
const PATH: &str = "/org/freedesktop/login1";
const INTERFACE: &str = "org.freedesktop.login1.Manager";
/// Match rules for the signals of the manager, the seats and the sessions.
pub const SIGNALS: [&str; 2] = ["member='PrepareForSleep'", "member='PropertiesChanged'"];

/// The agent's name on its inhibitors.
const WHO: &str = "dozed";

/// Flags of `SuspendWithFlags`.
const ROOT_CHECK_INHIBITORS: u64 = 1 << 0;
const SKIP_INHIBITORS: u64 = 1 << 4;

const SLEEP_ACTIONS: [&str; 5] = ["suspend", "hibernate", "hybrid-sleep", "suspend-then-hibernate", "sleep"];

/// What, who, why, mode, UID and PID.
type Listed = (String, String, String, String, u32, u32);

pub struct Manager(pub Service);

/// Each with whether it inhibits sleep, and not only something else such as idle.
pub async fn all_inhibitors() -> anyhow::Result<Vec<(Inhibitor, bool)>> {
    let listed = Manager(Bus::connect().await?.by_name(NAME)).inhibitors().await?;
    let inhibitor = |(what, who, why, _, uid, pid): Listed| {
        (Inhibitor { uid, pid: pid.cast_signed(), who, why }, what.split(':').any(|what| what == "sleep"))
    };
    Ok(listed.into_iter().map(inhibitor).collect())
}

impl Manager {
    pub async fn state(&self) -> zbus::Result<State> {
        let listed = self.inhibitors().await?;
        let idle_action = String::try_from(self.property("IdleAction").await?)?;
        // An old logind does not tell.
        let lid_closed = self.property("LidClosed").await.and_then(bool::try_from).unwrap_or(false);
        Ok(State {
            inhibitors: blocking_sleep(listed),
            lid_closed,
            suspends_when_idle: SLEEP_ACTIONS.contains(&idle_action.as_str()),
            hints: hints::read(&self.0).await?,
        })
    }

    /// logind waits before each sleep until this is closed, for a few seconds at most.
    pub async fn delay_sleep(&self) -> zbus::Result<OwnedFd> {
        self.inhibit_sleep("Setting the wake timer", "delay").await
    }

    /// logind refuses this once a sleep has begun.
    pub async fn block_sleep(&self, Block { why, is_weak }: Block) -> zbus::Result<OwnedFd> {
        // Before systemd 257 there is no such mode, and every `block` is weak.
        if is_weak && let Ok(lock) = self.inhibit_sleep(why, "block-weak").await {
            return Ok(lock);
        }
        self.inhibit_sleep(why, "block").await
    }

    async fn inhibit_sleep(&self, why: &str, mode: &str) -> zbus::Result<OwnedFd> {
        let lock: zbus::OwnedFd =
            self.call("Inhibit", &("sleep", WHO, why, mode)).await?.body().deserialize()?;
        Ok(lock.into())
    }

    pub async fn suspend(&self, pass_inhibitors: bool) -> zbus::Result<()> {
        // With none to pass, logind's own check catches one that was taken since they were listed.
        let flags = if pass_inhibitors { SKIP_INHIBITORS } else { ROOT_CHECK_INHIBITORS };
        match self.call("SuspendWithFlags", &flags).await {
            // A logind too old for the method or the flag lets root pass every inhibitor.
            Err(zbus::Error::FDO(error))
                if matches!(*error, fdo::Error::UnknownMethod(_) | fdo::Error::InvalidArgs(_)) =>
            {
                self.call("Suspend", &false).await.map(drop)
            }
            outcome => outcome.map(drop),
        }
    }

    async fn inhibitors(&self) -> zbus::Result<Vec<Listed>> {
        self.call("ListInhibitors", &()).await?.body().deserialize()
    }

    /// One at a time, since `GetAll` has logind search the boot partition.
    async fn property(&self, name: &str) -> zbus::Result<OwnedVariant> {
        self.0.get(PATH, INTERFACE, name).await
    }

    async fn call(&self, method: &str, arguments: &(impl Serialize + DynamicType)) -> zbus::Result<Message> {
        self.0.call(PATH, INTERFACE, method, arguments).await
    }
}

/// Those of others. Sorted, since logind's order changes though the inhibitors do not.
fn blocking_sleep(mut listed: Vec<Listed>) -> Vec<Inhibitor> {
    listed.sort();
    listed
        .into_iter()
        .filter(|(what, _, _, mode, ..)| {
            what.split(':').any(|what| what == "sleep") && ["block", "block-weak"].contains(&mode.as_str())
        })
        .filter(|(_, who, _, _, uid, _)| !(who == WHO && *uid == rustix::process::geteuid().as_raw()))
        .map(|(_, who, why, _, uid, pid)| Inhibitor { uid, pid: pid.cast_signed(), who, why })
        .collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_inhibitors_of_others_that_block_sleep_count() {
        let listed = [
            ("sleep", "player", "block-weak"),
            ("sleep", "modem", "delay"),
            ("shutdown:sleep:idle", "backup", "block"),
            ("sleep", "dozed", "block"),
            ("idle:handle-suspend-key", "shell", "block"),
        ];
        let uid = rustix::process::geteuid().as_raw();
        let listed =
            listed.map(|(what, who, mode)| (what.into(), who.into(), String::new(), mode.into(), uid, 1));
        let holders: Vec<_> = super::blocking_sleep(listed.into()).into_iter().map(|held| held.who).collect();
        assert_eq!(holders, ["backup", "player"]);
    }
}
