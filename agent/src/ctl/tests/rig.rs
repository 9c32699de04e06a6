//! The agent's model in a temporary root on a virtual clock, and command lines to run against it.

use std::fs;
use std::path::Path;
use std::time::Duration;

use clap::Parser;
use dozed_policy::{AppId, BootTime, Event, Plan, SleepConditions, Verdict};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::control::server::{Peer, Relay};
use crate::control::{self, Connections, Facts, Snapshot};
use crate::ctl::{Arguments, Output, Session};
use crate::history::View;
use crate::model::Model;
use crate::paths::Paths;
use crate::protocol::client::Transport;
use crate::protocol::relay::Authority;
use crate::protocol::{Request, Response};
use crate::sense::power::Power;
use crate::sense::{Reading, Readings};

pub const ROOT: u32 = 0;
/// A system user, and so not a managed app.
pub const SERVICE: u32 = 200;
pub const MAIL: u32 = 1500;
pub const CHAT: u32 = 1501;
pub const PUSH: u32 = 1502;
pub const MAPS: u32 = 1503;
pub const DOZED_GROUP: u32 = 990;

const USERS: [(&str, u32); 7] = [
    ("root", ROOT),
    ("service", SERVICE),
    ("mail", MAIL),
    ("chat", CHAT),
    ("push", PUSH),
    ("maps", MAPS),
    ("hub", 1504),
];

/// An image with one app on each of its lists.
pub const IMAGE: &str = r#"
[[app]]
match = "push"
allowlist = true

[[app]]
match = "maps"
allowlist = "except-idle"
"#;

pub fn write(path: &Path, text: &str) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
}

pub fn dozectl(agent: &mut dyn Transport, paths: Paths, line: &str) -> Output {
    dozectl_into(Output::default(), agent, paths, line)
}

fn dozectl_into(output: Output, agent: &mut dyn Transport, paths: Paths, line: &str) -> Output {
    let arguments = Arguments::try_parse_from(["dozectl"].into_iter().chain(line.split_whitespace()));
    let command = arguments.unwrap_or_else(|error| panic!("{line}: {error}")).command;
    let mut session = Session { agent, paths, output };
    session.run(command);
    session.output
}

pub struct Rig {
    pub model: Model,
    pub facts: Facts,
    connections: Connections,
    pub paths: Paths,
    peer: Peer,
    now: BootTime,
    _root: TempDir,
}

impl Transport for Rig {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String> {
        let request = Request::decode(request.as_bytes());
        let Self { model, connections, facts, peer, now, .. } = self;
        let outcome =
            request.and_then(|request| control::handle(model, connections, facts, peer, request, *now));
        self.model.advance(self.now);
        Ok(json!(Response::from(outcome)).to_string())
    }
}

pub fn peer(uid: u32, groups: &[u32]) -> Peer {
    Peer {
        uid,
        groups: groups.to_vec(),
        pid: 7,
        connected: Default::default(),
        app: AppId { number: uid },
        serial: 0,
        relay: None,
    }
}

fn start(paths: &Paths, now: BootTime) -> Model {
    let mut model = Model::load(paths.clone(), now).unwrap();
    readings(true).events().into_iter().for_each(|event| model.policy.handle(event, now));
    model.policy.set_sleep_conditions(SleepConditions {
        timer_wakes: true,
        has_display: true,
        has_logind: true,
        network_wakes: true,
        ..SleepConditions::default()
    });
    model
}

/// Those of a device with no motion sensor that is lit and charging, or neither.
pub fn readings(is_in_use: bool) -> Readings {
    let power = Power { reading: Reading::new(is_in_use, "charger"), percent: None, idle_supply: None };
    let (screen, motion_sensor) = (Reading::new(is_in_use, "panel"), Err("no accelerometer".into()));
    Readings { screen, power, motion_sensor, ..Readings::default() }
}

impl Rig {
    /// A lit, charging device with [`IMAGE`], operated by root.
    pub fn in_use() -> Self {
        Self::configured(IMAGE)
    }

    /// As [`Self::in_use`], but dark and on battery.
    pub fn unused() -> Self {
        let mut rig = Self::in_use();
        rig.run_all(&["battery unplug", "screen off"]);
        rig
    }

    pub fn configured(config: &str) -> Self {
        Self::in_root(tempfile::tempdir().unwrap(), config)
    }

    pub fn in_root(root: TempDir, config: &str) -> Self {
        let paths = Paths::under(root.path());
        let passwd = USERS.map(|(name, uid)| format!("{name}:x:{uid}:{uid}::/:/bin/sh\n")).concat();
        write(&paths.passwd(), &passwd);
        write(&paths.group(), &format!("root:x:0:\ndozed:x:{DOZED_GROUP}:\n"));
        write(&paths.config_file(), config);
        let now = BootTime::after_boot(Duration::from_secs(100));
        let peer = peer(ROOT, &[ROOT]);
        let (facts, connections) =
            (Facts { readings: readings(true), ..Facts::default() }, Connections::default());
        Self { model: start(&paths, now), facts, connections, paths, peer, now, _root: root }
    }

    pub fn restart(&mut self) {
        self.model = start(&self.paths, self.now);
    }

    pub fn reload(&mut self) {
        self.model.reload(self.now);
    }

    pub fn act_as(&mut self, uid: u32, groups: &[u32]) {
        self.peer = peer(uid, groups);
    }

    /// As the bus service would, for a process of `uid` in this app.
    pub fn relay_for(&mut self, uid: u32, app: Option<&str>, authority: Authority) {
        let app = app.map_or(AppId { number: uid }, |app| self.model.apps.resolve(app).unwrap().1);
        self.peer =
            Peer { app, relay: Some(Box::new(Relay { by: peer(ROOT, &[]), authority })), ..peer(uid, &[]) };
    }

    pub fn wait_ms(&mut self, millis: u64) {
        self.skip_ms(millis);
        self.model.advance(self.now);
    }

    /// The policy has yet to hear of it.
    pub fn skip_ms(&mut self, millis: u64) {
        self.now = self.now + Duration::from_millis(millis);
    }

    /// The result of a request about one app.
    pub fn ask(&mut self, command: &str, app: &str) -> Json {
        let response = self.exchange(&json!({"version": 1, "command": command, "app": app}).to_string());
        response.unwrap().parse::<Json>().unwrap()["result"].take()
    }

    pub fn now(&self) -> BootTime {
        self.now
    }

    pub fn tell(&mut self, event: Event) {
        self.model.policy.handle(event, self.now);
    }

    pub fn sense(&mut self, readings: Readings) {
        readings.events().into_iter().for_each(|event| self.tell(event));
        self.facts.readings = readings;
    }

    pub fn set_conditions(&mut self, change: impl FnOnce(&mut SleepConditions)) {
        let mut conditions = self.model.policy.sleep_conditions().clone();
        change(&mut conditions);
        self.model.policy.set_sleep_conditions(conditions);
    }

    pub fn plan(&self) -> Plan {
        self.model.policy.plan(self.now)
    }

    pub fn status_to_compare(&self) -> Json {
        Snapshot::new(&self.model, &self.facts, View::Everything, self.now).status_to_compare()
    }

    pub fn verdict(&self, uid: u32) -> Verdict {
        self.plan().restrictions.on(AppId { number: uid })
    }

    pub fn run(&mut self, line: &str) -> Output {
        let paths = self.paths.clone();
        dozectl(self, paths, line)
    }

    pub fn on_terminal(&mut self, line: &str) -> String {
        let paths = self.paths.clone();
        dozectl_into(Output { is_terminal: true, ..Output::default() }, self, paths, line).out
    }

    /// The standard output of a command that must succeed.
    #[track_caller]
    pub fn out(&mut self, line: &str) -> String {
        let output = self.run(line);
        assert!(!output.failed, "{line}: {output:?}");
        output.out
    }

    #[track_caller]
    pub fn run_all(&mut self, lines: &[&str]) {
        for line in lines {
            self.out(line);
        }
    }

    #[track_caller]
    pub fn json(&mut self, line: &str) -> Json {
        serde_json::from_str(&self.out(line)).unwrap()
    }

    #[track_caller]
    pub fn prints(&mut self, line: &str, expected: &str) {
        assert_eq!(self.run(line), Output { out: expected.into(), ..Output::default() }, "{line}");
    }

    #[track_caller]
    pub fn fails_printing(&mut self, line: &str, expected: &str) {
        let output = self.run(line);
        assert_eq!((&*output.out, output.failed), (expected, true), "{line}");
    }

    #[track_caller]
    pub fn is_refused(&mut self, line: &str, reason: &str) {
        let output = self.run(line);
        assert!(output.failed && output.out.is_empty() && output.err.contains(reason), "{line}: {output:?}");
    }

    #[track_caller]
    pub fn has_notice(&mut self, text: &str) -> bool {
        let status = self.json("status --json");
        status["notices"].as_array().unwrap().iter().any(|notice| notice.as_str().unwrap().contains(text))
    }
}
