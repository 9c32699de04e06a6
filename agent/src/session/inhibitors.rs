//! Which apps have asked the desktop not to suspend. The desktop knows only the names that apps give.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use dozed_sys::bus::Service;
use dozed_sys::kernel::processes::Process;
use tokio::time::Instant;
use zbus::OwnedObjectPath;

use super::bus::Caller;
use super::link::Agent;
use super::traffic::{Event, Events, INHIBIT_SUSPEND, PORTAL, SESSION_MANAGER};
use super::{launchers, powerdevil};
use crate::accounts::is_application_id;
use crate::protocol::session::Inhibitor;

const INHIBITOR: &str = "org.gnome.SessionManager.Inhibitor";
/// A request that has made no inhibitor by then was refused. PowerDevil waits for 5 s.
const LONGEST_DELAY: Duration = Duration::from_secs(10);
const MOST_REQUESTS: usize = 64;
/// With more, a report would not fit. The session manager's own inhibitor then counts for the rest.
const MOST_APPS: usize = 12;
const LONGEST_NAME: usize = 32;
/// These only pass on what an app has asked.
const RELAYS: [&str; 3] = ["xdg-desktop-por", "kwin_wayland", "ksmserver"];

/// An inhibitor as the desktop lists it: the name and the reason that it gives.
type Listed = (String, String);

struct Request {
    app: String,
    reason: String,
    made: Instant,
}

impl Request {
    fn new(pid: i32, reason: String) -> Self {
        Self { app: format!("pid:{pid}"), reason, made: Instant::now() }
    }
}

pub async fn follow(bus: Caller, agent: Agent, mut events: Events) {
    let (mut requests, mut known) = (VecDeque::<Request>::new(), Vec::<(Listed, Inhibitor)>::new());
    // By handle. gnome-session refuses these for an app whose id the portal does not know.
    let mut through_portal: BTreeMap<String, Inhibitor> = BTreeMap::new();
    loop {
        let (session_manager, of_gnome) = of_gnome_session(&bus).await.unzip();
        let mut listed = of_gnome.unwrap_or_default();
        for (names, holder) in powerdevil::inhibitions(&bus).await.unwrap_or_default() {
            let is_new = known.iter().all(|(other, _)| *other != names);
            requests.extend(holder.filter(|_| is_new).map(|pid| Request::new(pid, names.1.clone())));
            listed.push(names);
        }
        requests.retain(|request| request.made.elapsed() < LONGEST_DELAY);
        known = attribute(listed, known, &mut requests);
        let all: BTreeSet<_> = known.iter().map(|(_, it)| it).chain(through_portal.values()).collect();
        agent.report(|report| {
            report.session_manager = session_manager.filter(|_| all.len() <= MOST_APPS);
            report.inhibitors = all.into_iter().take(MOST_APPS).cloned().collect();
        });
        loop {
            match events.recv().await {
                None => return,
                Some(Event::InhibitorsChanged) => break,
                Some(Event::Owner { name, .. }) if [SESSION_MANAGER, powerdevil::NAME].contains(&&*name) => {
                    break;
                }
                Some(Event::Owner { name, .. }) if name == PORTAL => break through_portal.clear(),
                Some(Event::PortalClosed { handle }) if through_portal.remove(&handle).is_some() => break,
                Some(Event::Inhibit { by, reason, handle }) => {
                    let process = bus.pid(&by).await.and_then(|pid| Process::read(pid.cast_signed()));
                    let Some(process) = process.filter(|it| !RELAYS.contains(&&*it.name)) else {
                        continue;
                    };
                    let request = Request::new(process.pid, reason);
                    let app = request.app.clone();
                    requests.truncate(MOST_REQUESTS - 1);
                    requests.push_front(request);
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

/// Gives each its app. Where two that read alike have become one, both apps keep their hold until it ends too.
fn attribute(
    listed: Vec<Listed>,
    mut known: Vec<(Listed, Inhibitor)>,
    requests: &mut VecDeque<Request>,
) -> Vec<(Listed, Inhibitor)> {
    known.retain(|(names, _)| listed.contains(names));
    for (place, names @ (id, reason)) in listed.iter().enumerate() {
        let so_far = listed[..=place].iter().filter(|other| *other == names).count();
        if known.iter().filter(|(other, _)| other == names).count() >= so_far {
            continue;
        }
        let request =
            requests.iter().rposition(|request| request.reason == *reason).and_then(|at| requests.remove(at));
        // One that is older than the helper goes by its id, or else counts as the desktop's own.
        let by_id = || (is_application_id(id) && launchers::has_visible(id)).then(|| format!("app:{id}"));
        let app = request
            .map(|request| request.app)
            .or_else(by_id)
            .unwrap_or(format!("pid:{}", std::process::id()));
        let name = if id.is_empty() { reason } else { id };
        let who = name.chars().filter(|letter| !letter.is_control()).take(LONGEST_NAME).collect();
        known.push((names.clone(), Inhibitor { app, who }));
    }
    known
}

/// With its PID.
async fn of_gnome_session(bus: &Caller) -> Option<(i32, Vec<Listed>)> {
    let owner = bus.owner(SESSION_MANAGER).await?;
    let (manager, mut listed) = (bus.peer(&owner), Vec::new());
    let reply =
        manager.call("/org/gnome/SessionManager", SESSION_MANAGER, "GetInhibitors", &()).await.ok()?;
    for path in reply.body().deserialize::<Vec<OwnedObjectPath>>().ok()? {
        listed.extend(describe(&manager, &path).await);
    }
    Some((bus.pid(&owner).await?.cast_signed(), listed))
}

/// `None` for one that does not inhibit suspend, or has gone.
async fn describe(manager: &Service, path: &str) -> Option<Listed> {
    let ask = async |method| manager.call(path, INHIBITOR, method, &()).await.ok();
    if ask("GetFlags").await?.body().deserialize::<u32>().ok()? & INHIBIT_SUSPEND == 0 {
        return None;
    }
    Some((
        ask("GetAppId").await?.body().deserialize().ok()?,
        ask("GetReason").await?.body().deserialize().ok()?,
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_inhibitor_is_its_first_requester_s_until_none_like_it_is_left() {
        let request = |app: &str| Request { app: app.into(), reason: "Video".into(), made: Instant::now() };
        let listed = |count| vec![("player".to_owned(), "Video".to_owned()); count];
        let apps = |known: &[(Listed, Inhibitor)]| Vec::from_iter(known.iter().map(|(_, it)| it.app.clone()));

        let known = attribute(listed(1), Vec::new(), &mut [request("later"), request("first")].into());
        let known = attribute(listed(2), known, &mut [request("second")].into());
        assert_eq!(apps(&known), ["first", "second"]);
        let known = attribute(listed(1), known, &mut VecDeque::new());
        assert_eq!(apps(&known), ["first", "second"], "either may be the one that is left");
        assert!(attribute(listed(0), known, &mut VecDeque::new()).is_empty());
    }
}
