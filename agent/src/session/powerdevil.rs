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
/// This loads its profile again, as a change of the charger does.
pub async fn restart_idle_timers(bus: &Caller) -> Option<()> {
    let daemon = bus.peer(&bus.owner(NAME).await?);
    daemon.call("/org/kde/Solid/PowerManagement", NAME, "refreshStatus", &()).await.ok().map(drop)
}

pub async fn darken(bus: &Caller) {
    let (shortcuts, path) = (bus.peer("org.kde.kglobalaccel"), "/component/org_kde_powerdevil");
    let _ =
        shortcuts.call(path, "org.kde.kglobalaccel.Component", "invokeShortcut", &"Turn Off Screen").await;
}

/// The name and the reason that each gives, and its holder where logind knows that. Every kind of
/// inhibition stops its automatic suspend.
pub async fn inhibitions(bus: &Caller) -> Option<Vec<((String, String), Option<i32>)>> {
    let daemon = bus.peer(&bus.owner(NAME).await?);
    let reply = daemon.call(POLICY_PATH, POLICY_AGENT, "ListInhibitions", &()).await.ok()?;
    let mut listed: Vec<(String, String)> = reply.body().deserialize().ok()?;
    listed.retain(|(who, _)| who != WHO);
    // It lists logind's too. The agent follows those of sleep by itself.
    let of_logind =
        if listed.is_empty() { Vec::new() } else { logind::all_inhibitors().await.unwrap_or_default() };
    let with_holder = |(who, why)| match of_logind.iter().find(|(held, _)| held.who == who && held.why == why)
    {
        Some((_, true)) => None,
        Some((held, false)) if held.uid == rustix::process::getuid().as_raw() => {
            Some(((who, why), Some(held.pid)))
        }
        _ => Some(((who, why), None)),
    };
    Some(listed.into_iter().filter_map(with_holder).collect())
}
