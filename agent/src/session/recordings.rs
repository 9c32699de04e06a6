//! Which apps record sound, as one does in an internet call. PipeWire tells, through `pw-dump`.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, BufReader};
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::Value as Json;
use tokio::sync::watch;

const FIRST_RETRY: Duration = Duration::from_secs(2);
const LAST_RETRY: Duration = Duration::from_secs(300);

/// The apps, in the agent's words. Without PipeWire there are never any.
pub fn follow() -> watch::Receiver<BTreeSet<String>> {
    let (apps, receiver) = watch::channel(BTreeSet::new());
    let _ = std::thread::Builder::new().spawn(move || {
        let mut retry = FIRST_RETRY;
        while let Ok(was_there) = listen(&apps) {
            apps.send_if_modified(|apps| !std::mem::take(apps).is_empty());
            retry = if was_there { FIRST_RETRY } else { (retry * 2).min(LAST_RETRY) };
            std::thread::sleep(retry);
        }
    });
    receiver
}

/// Returns when PipeWire has gone, and says whether it was there at all.
fn listen(apps: &watch::Sender<BTreeSet<String>>) -> io::Result<bool> {
    let mut command = Command::new("pw-dump");
    command.args(["--monitor", "--no-colors"]).stdin(Stdio::null()).stderr(Stdio::null());
    let (mut dump, mut graph) = (command.stdout(Stdio::piped()).spawn()?, Graph::default());
    let output = BufReader::new(dump.stdout.take().ok_or(io::ErrorKind::BrokenPipe)?);
    for objects in
        serde_json::Deserializer::from_reader(output).into_iter::<Vec<Json>>().map_while(Result::ok)
    {
        objects.iter().for_each(|object| graph.update(object));
        let recording = graph.recording();
        apps.send_if_modified(|apps| std::mem::replace(apps, recording.clone()) != recording);
    }
    let _ = dump.kill();
    dump.wait().map(|_| !graph.clients.is_empty())
}

/// By PipeWire's ids.
#[derive(Default)]
struct Graph {
    clients: BTreeMap<u64, String>,
    /// Those that run, each with its client.
    streams: BTreeMap<u64, u64>,
}

impl Graph {
    /// An object comes whole each time, and with no `info` once it has gone.
    fn update(&mut self, object: &Json) {
        let (Some(id), info) = (object["id"].as_u64(), &object["info"]) else { return };
        let properties = &info["props"];
        self.clients.remove(&id);
        self.streams.remove(&id);
        if object["type"] == "PipeWire:Interface:Client" {
            // In a sandbox, the PID is not the system's.
            let sandboxed =
                properties["pipewire.access.portal.app_id"].as_str().map(|id| format!("app:{id}"));
            let plain = || Some(format!("pid:{}", properties["application.process.id"].as_u64()?));
            self.clients.extend(sandboxed.or_else(plain).map(|app| (id, app)));
        }
        // A level meter or a filter has such a stream too.
        let is_plumbing = ["stream.monitor", "node.virtual"].iter().any(|key| properties[key] == true);
        if properties["media.class"] == "Stream/Input/Audio" && info["state"] == "running" && !is_plumbing {
            self.streams.extend(properties["client.id"].as_u64().map(|client| (id, client)));
        }
    }

    fn recording(&self) -> BTreeSet<String> {
        self.streams.values().filter_map(|client| self.clients.get(client)).cloned().collect()
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn only_a_running_stream_of_an_app_s_own_counts() {
        let mut graph = Graph::default();
        let client = json!({"props": {"application.process.id": 77}});
        graph.update(&json!({"id": 1, "type": "PipeWire:Interface:Client", "info": client}));
        let mut records = |state: &str, is_meter: bool| {
            let properties =
                json!({"media.class": "Stream/Input/Audio", "client.id": 1, "stream.monitor": is_meter});
            graph.update(&json!({"id": 2, "info": {"state": state, "props": properties}}));
            graph.recording().contains("pid:77")
        };
        assert_eq!(
            [records("idle", false), records("running", true), records("running", false)],
            [false, false, true]
        );
        graph.update(&json!({"id": 2, "info": null}));
        assert!(graph.recording().is_empty());
    }
}
