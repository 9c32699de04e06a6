//! PowerDevil, the power manager of Plasma, which also keeps the session's inhibitors.

use dozed_sys::bus::Service;
use dozed_sys::logind;

use super::bus::Caller;

pub const NAME: &str = "org.kde.Solid.PowerManagement";
pub const POLICY_AGENT: &str = "org.kde.Solid.PowerManagement.PolicyAgent";
const POLICY_PATH: &str = "/org/kde/Solid/PowerManagement/PolicyAgent";
/// It stops only the automatic suspend, and logind does not hear of it.
const INTERRUPT_SESSION: u32 = 1;
const WHO: &str = "dozed";

/// It ends with the helper's connection too, so nothing has to be stored.
pub struct Inhibition {
    daemon: Service,
    cookie: u32,
}

impl Inhibition {
    pub async fn add(daemon: Service) -> zbus::Result<Self> {
        let request = (INTERRUPT_SESSION, WHO, "dozed suspends the device");
        let reply = daemon.call(POLICY_PATH, POLICY_AGENT, "AddInhibition", &request).await?;
        Ok(Self { cookie: reply.body().deserialize()?, daemon })
    }

    pub async fn release(self) {
        // A daemon that has gone has forgotten it.
        let _ = self.daemon.call(POLICY_PATH, POLICY_AGENT, "ReleaseInhibition", &self.cookie).await;
    }
}

/// It does not come back to a suspend whose time passed under an inhibition, unless the user does.
pub async fn restart_idle_timers(bus: &Caller) -> Option<()> {
    let daemon = bus.peer(&bus.owner(NAME).await?);
    daemon.call("/org/kde/Solid/PowerManagement", NAME, "refreshStatus", &()).await.ok().map(drop)
}

pub async fn darken(bus: &Caller) {
    let (shortcuts, path) = (bus.peer("org.kde.kglobalaccel"), "/component/org_kde_powerdevil");
    let _ =
        shortcuts.call(path, "org.kde.kglobalaccel.Component", "invokeShortcut", &"Turn Off Screen").await;
}

/// The name and the reason that each gives. Every kind of inhibition stops its automatic suspend.
pub async fn inhibitions(bus: &Caller) -> Option<Vec<(String, String)>> {
    let daemon = bus.peer(&bus.owner(NAME).await?);
    let reply = daemon.call(POLICY_PATH, POLICY_AGENT, "ListInhibitions", &()).await.ok()?;
    let mut listed: Vec<(String, String)> = reply.body().deserialize().ok()?;
    listed.retain(|(who, _)| who != WHO);
    if !listed.is_empty() {
        // It lists logind's too, whose holders the agent knows better.
        let of_logind = logind::inhibitor_names().await.unwrap_or_default();
        listed.retain(|names| !of_logind.contains(names));
    }
    Some(listed)
}
