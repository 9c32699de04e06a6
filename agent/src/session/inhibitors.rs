//! Which apps have asked gnome-session not to suspend. It knows only the names that they give.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dozed_sys::bus::Service;
use dozed_sys::kernel::processes::Process;
use tokio::time::Instant;
use zbus::OwnedObjectPath;

use super::bus::Caller;
use super::launchers;
use super::link::Agent;
use super::traffic::{Event, Events, INHIBIT_SUSPEND, SESSION_MANAGER};
use crate::accounts::is_application_id;
use crate::protocol::session::Inhibitor;

const INHIBITOR: &str = "org.gnome.SessionManager.Inhibitor";
/// A request that has made no inhibitor by then was refused.
const LONGEST_DELAY: Duration = Duration::from_secs(10);
const MOST_REQUESTS: usize = 64;
/// With more, a report would not fit. The session manager's own inhibitor then counts for them all.
const MOST_APPS: usize = 12;
const LONGEST_NAME: usize = 32;

struct Request {
    app: String,
    reason: String,
    made: Instant,
}

pub async fn follow(bus: Caller, agent: Agent, mut events: Events) {
    let (mut requests, mut known) = (VecDeque::new(), BTreeMap::new());
    loop {
        let listed = list(&bus, &mut known, &mut requests).await.filter(|(_, apps)| apps.len() <= MOST_APPS);
        agent.report(|report| {
            report.session_manager = listed.as_ref().map(|&(pid, _)| pid);
            report.inhibitors = listed.into_iter().flat_map(|(_, apps)| apps).collect();
        });
        loop {
            match events.recv().await {
                None => return,
                Some(Event::InhibitorsChanged) => break,
                Some(Event::Owner { name, .. }) if name == SESSION_MANAGER => break known.clear(),
                Some(Event::Inhibit { by, reason }) => {
                    // A portal only passes on what an app has asked.
                    let process = bus.pid(&by).await.and_then(|pid| Process::read(pid.cast_signed()));
                    if let Some(process) =
                        process.filter(|process| !process.name.starts_with("xdg-desktop-por"))
                    {
                        requests.truncate(MOST_REQUESTS - 1);
                        requests.push_front(Request {
                            app: format!("pid:{}", process.pid),
                            reason,
                            made: Instant::now(),
                        });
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
