//! Which apps have asked gnome-session or the portal not to suspend. Those know only the names that apps give.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dozed_sys::bus::Service;
use dozed_sys::kernel::processes::Process;
use tokio::time::Instant;
use zbus::OwnedObjectPath;

use super::bus::Caller;
use super::launchers;
use super::link::Agent;
use super::traffic::{Event, Events, INHIBIT_SUSPEND, PORTAL, SESSION_MANAGER};
use crate::accounts::is_application_id;
use crate::protocol::session::Inhibitor;

const INHIBITOR: &str = "org.gnome.SessionManager.Inhibitor";
/// A request that has made no inhibitor by then was refused.
const LONGEST_DELAY: Duration = Duration::from_secs(10);
const MOST_REQUESTS: usize = 64;
/// With more, a report would not fit. The session manager's own inhibitor then counts for the rest.
const MOST_APPS: usize = 12;
const LONGEST_NAME: usize = 32;

struct Request {
    app: String,
    reason: String,
    made: Instant,
}

pub async fn follow(bus: Caller, agent: Agent, mut events: Events) {
    let (mut requests, mut known) = (VecDeque::new(), BTreeMap::new());
    // By handle. gnome-session refuses these for an app whose id the portal does not know.
    let mut through_portal: BTreeMap<String, Inhibitor> = BTreeMap::new();
    loop {
        let (session_manager, listed) = list(&bus, &mut known, &mut requests).await.unzip();
        let all: BTreeSet<_> = listed.into_iter().flatten().chain(through_portal.values().cloned()).collect();
        agent.report(|report| {
            report.session_manager = session_manager.filter(|_| all.len() <= MOST_APPS);
            report.inhibitors = all.into_iter().take(MOST_APPS).collect();
        });
        loop {
            match events.recv().await {
                None => return,
                Some(Event::InhibitorsChanged) => break,
                Some(Event::Owner { name, .. }) if name == SESSION_MANAGER => break known.clear(),
                Some(Event::Owner { name, .. }) if name == PORTAL => break through_portal.clear(),
                Some(Event::PortalClosed { handle }) if through_portal.remove(&handle).is_some() => break,
                Some(Event::Inhibit { by, reason, handle }) => {
                    // A portal only passes on what an app has asked.
                    let process = bus.pid(&by).await.and_then(|pid| Process::read(pid.cast_signed()));
                    let Some(process) = process.filter(|it| !it.name.starts_with("xdg-desktop-por")) else {
                        continue;
                    };
                    let app = format!("pid:{}", process.pid);
                    requests.truncate(MOST_REQUESTS - 1);
                    requests.push_front(Request { app: app.clone(), reason, made: Instant::now() });
                    if let Some(handle) = handle.filter(|_| through_portal.len() < MOST_REQUESTS) {
                        through_portal.insert(handle, Inhibitor { app, who: process.name });
                        break;
                    }
                }
                Some(_) => {}
            }
        }
    }
}

/// With the session manager's PID. `known` has those that were listed before, by their paths.
async fn list(
    bus: &Caller,
    known: &mut BTreeMap<String, Option<Inhibitor>>,
    requests: &mut VecDeque<Request>,
) -> Option<(i32, BTreeSet<Inhibitor>)> {
    let owner = bus.owner(SESSION_MANAGER).await?;
    let manager = bus.peer(&owner);
    let reply =
        manager.call("/org/gnome/SessionManager", SESSION_MANAGER, "GetInhibitors", &()).await.ok()?;
    let mut before = std::mem::take(known);
    requests.retain(|request| request.made.elapsed() < LONGEST_DELAY);
    for path in reply.body().deserialize::<Vec<OwnedObjectPath>>().ok()? {
        let inhibitor = match before.remove(path.as_str()) {
            Some(inhibitor) => inhibitor,
            None => describe(&manager, &path, requests).await,
        };
        known.insert(path.to_string(), inhibitor);
    }
    Some((bus.pid(&owner).await?.cast_signed(), known.values().flatten().cloned().collect()))
}

/// `None` for one that does not inhibit suspend, or has gone.
async fn describe(manager: &Service, path: &str, requests: &mut VecDeque<Request>) -> Option<Inhibitor> {
    let ask = async |method| manager.call(path, INHIBITOR, method, &()).await.ok();
    if ask("GetFlags").await?.body().deserialize::<u32>().ok()? & INHIBIT_SUSPEND == 0 {
        return None;
    }
    let id: String = ask("GetAppId").await?.body().deserialize().ok()?;
    let reason: String = ask("GetReason").await?.body().deserialize().ok()?;
    let request =
        requests.iter().rposition(|request| request.reason == reason).and_then(|at| requests.remove(at));
    // One that is older than the helper goes by its id, or else counts as the desktop's own.
    let by_id = || (is_application_id(&id) && launchers::has_visible(&id)).then(|| format!("app:{id}"));
    let app =
        request.map(|request| request.app).or_else(by_id).unwrap_or(format!("pid:{}", std::process::id()));
    let name = if id.is_empty() { &reason } else { &id };
    Some(Inhibitor {
        app,
        who: name.chars().filter(|letter| !letter.is_control()).take(LONGEST_NAME).collect(),
    })
}
