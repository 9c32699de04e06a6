//! Gives an app that the bus has started a scope of its own, as a shell does for those that it starts.

use dozed_sys::kernel::cgroups;
use dozed_sys::kernel::processes::Process;
use zbus::Variant;

use super::bus::Caller;
use super::traffic::{Event, Events};
use super::{launchers, warn};
use crate::accounts::is_application_id;
use crate::apps::units::names;

const SYSTEMD: &str = "org.freedesktop.systemd1";

pub async fn adopt_apps(bus: Caller, mut events: Events) {
    for name in bus.names().await.unwrap_or_default() {
        adopt(&bus, &name).await;
    }
    while let Some(event) = events.recv().await {
        if let Event::NameRequested(name) = event {
            adopt(&bus, &name).await;
        }
    }
}

async fn adopt(bus: &Caller, name: &str) -> Option<()> {
    if !is_application_id(name) || !launchers::has_visible(name) {
        return None;
    }
    let process = Process::read(bus.pid(name).await?.try_into().ok()?)?;
    let unit = process.cgroup()?.file_name()?.to_str()?;
    if unit != "dbus.service" && names::bus_activated_id(unit).is_none() {
        return None;
    }
    let properties = vec![
        ("Description", Variant::from("An app that the session bus has started")),
        ("PIDs", with_descendants(&process)?.into()),
        ("Slice", "app.slice".into()),
        ("CollectMode", "inactive-or-failed".into()),
    ];
    let no_more: Vec<(&str, Vec<(&str, Variant)>)> = Vec::new();
    let scope = (names::own_scope(name, process.pid), "fail", properties, no_more);
    let manager = "org.freedesktop.systemd1.Manager";
    let reply =
        bus.peer(SYSTEMD).call("/org/freedesktop/systemd1", manager, "StartTransientUnit", &scope).await;
    reply
        .inspect_err(|error| warn(&format!("{name} is not restricted, since it gets no scope: {error}")))
        .ok()
        .map(drop)
}

/// Those in its cgroup. Any others have a unit already.
fn with_descendants(process: &Process) -> Option<Vec<u32>> {
    let neighbours = cgroups::processes(&std::path::Path::new("/sys/fs/cgroup").join(process.cgroup()?));
    let mut others: Vec<Process> = neighbours.into_iter().filter_map(Process::read).collect();
    let mut family = vec![process.pid];
    while let Some(child) = others.iter().position(|other| family.contains(&other.parent)) {
        family.push(others.swap_remove(child).pid);
    }
    Some(family.into_iter().map(i32::cast_unsigned).collect())
}
