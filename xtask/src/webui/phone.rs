//! What answers the WebUI's commands. None is ever run on the host.

use std::collections::BTreeMap;
use std::io::{PipeWriter, Write};
use std::path::Path;
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use fs_err as fs;
use serde_json::{Value as Json, json};

use crate::binaries::{self, Profile};
use crate::guest::{self, Guest, Machine};

const MACHINE: Machine = Machine::Android6_12;
const LIMIT: Duration = Duration::from_secs(60 * 60);

pub trait Phone: Send {
    /// Gives `status`, `output` and `errors`.
    fn exec(&mut self, command: &str) -> Result<Json>;
}

impl Phone for Box<dyn Phone> {
    fn exec(&mut self, command: &str) -> Result<Json> {
        (**self).exec(command)
    }
}

/// The output of each command.
#[derive(Default)]
pub struct Recording(pub BTreeMap<String, String>);

impl Recording {
    pub fn open(file: &Path) -> Result<Self> {
        let outputs = serde_json::from_str(&fs::read_to_string(file)?);
        outputs
            .map(Self)
            .with_context(|| format!("{} is no object of commands and their output", file.display()))
    }
}

impl Phone for Recording {
    fn exec(&mut self, command: &str) -> Result<Json> {
        Ok(match self.0.get(command) {
            Some(output) => json!({"status": 0, "output": output, "errors": ""}),
            None => json!({"status": 1, "output": "", "errors": "a recording cannot change; use `--guest`"}),
        })
    }
}

/// A guest in which the module has just been installed.
pub struct StandIn {
    console: PipeWriter,
    answers: Receiver<Result<Json>>,
    pub commands: Vec<String>,
    pub recording: Recording,
}

impl StandIn {
    pub fn prepare() -> Result<Guest> {
        Guest::prepare(MACHINE, &binaries::for_guest(MACHINE.arch(), Profile::Guest)?)
            .map(Guest::without_hardening)
    }

    pub fn boot(mut guest: Guest) -> Result<Self> {
        let (input, console) = std::io::pipe()?;
        let (sender, answers) = mpsc::channel();
        guest.input = Some(input);
        let job = guest::lab_job(["webui"])?;
        thread::spawn(move || {
            let ended = guest.run(&job, "webui", LIMIT, |line| {
                let answer =
                    line.strip_prefix("answer: ").map(|json| json.parse().context("a damaged answer"));
                answer.into_iter().for_each(|answer| _ = sender.send(answer));
            });
            sender
                .send(ended.and(Err(anyhow::anyhow!("the guest has ended; see target/guest-logs/webui.log"))))
        });
        answers.recv()??;
        Ok(Self { console, answers, commands: Vec::new(), recording: Recording::default() })
    }

    fn ask(&mut self, request: &Json) -> Result<Json> {
        writeln!(self.console, "{request}")?;
        self.answers.recv()?
    }

    /// Gives how many `alarms` the mail app had, and whether it was `restricted` in the end.
    pub fn night(&mut self, hostile_tag: &str) -> Result<Json> {
        self.ask(&json!({"night": hostile_tag}))
    }
}

impl Phone for StandIn {
    fn exec(&mut self, command: &str) -> Result<Json> {
        let answer = self.ask(&json!({"command": command}))?;
        self.commands.push(command.into());
        if let Some(output) = answer["output"].as_str().filter(|output| !output.is_empty()) {
            self.recording.0.insert(command.into(), output.into());
        }
        Ok(answer)
    }
}

impl Drop for StandIn {
    fn drop(&mut self) {
        let _ = self.ask(&json!({}));
    }
}
