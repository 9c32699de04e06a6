//! What the desktop tells logind about its user.

use std::time::Duration;

use zbus::{OwnedObjectPath, fdo};

use super::manager::NAME;
use crate::bus::{self, Bus, Service};

const SEAT_PATH: &str = "/org/freedesktop/login1/seat/seat0";
const SEAT: &str = "org.freedesktop.login1.Seat";
const SESSION: &str = "org.freedesktop.login1.Session";
/// On a console logind guesses idleness from the last key press, and signals nothing.
const GRAPHICAL: [&str; 3] = ["wayland", "x11", "mir"];
const ONE_LOOK_LIMIT: Duration = Duration::from_secs(2);

/// `IdleHint` and `LockedHint` of the graphical session that is active on seat0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Hints {
    pub idle: bool,
    pub locked: bool,
}

/// Blocks, so it is not for the agent. It needs no privilege and starts no service.
pub fn hints_now() -> Option<Hints> {
    if !bus::IS_BUILT {
        return None;
    }
    let look = async {
        let mut bus = Bus::connect().await.ok()?;
        bus.follow(NAME, &[]).await.ok()?;
        read(&bus.service(NAME)?).await.ok()?
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().ok()?;
    runtime.block_on(async { tokio::time::timeout(ONE_LOOK_LIMIT, look).await.ok()? })
}

/// Fails only if logind does not answer.
pub(super) async fn read(logind: &Service) -> zbus::Result<Option<Hints>> {
    match of_active_session(logind).await {
        // There is no seat, or the session has just ended.
        Err(zbus::Error::FDO(error)) if !matches!(*error, fdo::Error::NoReply(_)) => Ok(None),
        Err(zbus::Error::MethodError(..)) => Ok(None),
        outcome => outcome,
    }
}

async fn of_active_session(logind: &Service) -> zbus::Result<Option<Hints>> {
    let (id, path): (String, OwnedObjectPath) =
        logind.get(SEAT_PATH, SEAT, "ActiveSession").await?.try_into()?;
    let property = |name| logind.get(&path, SESSION, name);
    if id.is_empty() || !GRAPHICAL.contains(&String::try_from(property("Type").await?)?.as_str()) {
        return Ok(None);
    }
    let idle = property("IdleHint").await?.try_into()?;
    let locked = property("LockedHint").await?.try_into()?;
    Ok(Some(Hints { idle, locked }))
}
