//! The test's end of an app.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::os::fd::AsFd;
use std::process::{self, Child, ChildStdout, Stdio};
use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

use super::{now, seconds};
use crate::app::protocol::{Alarm, Command, Firing, Message, OnBus};

const TICK: u32 = u32::MAX;

/// Listens as an event loop does. Blocked in a read, the case would count as waiting for the app.
struct Listener(ChildStdout);

impl Read for Listener {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        poll(&mut [PollFd::new(self.0.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE)?;
        self.0.read(buffer)
    }
}

pub fn lines_of(child: &mut Child) -> Result<impl Iterator<Item = io::Result<String>> + use<>> {
    Ok(BufReader::new(Listener(child.stdout.take().context("no pipe")?)).lines())
}

pub struct App {
    pub uid: u32,
    child: Child,
    answers: mpsc::Receiver<Result<String, i32>>,
    firings: Arc<Mutex<Vec<Firing>>>,
}

impl App {
    pub fn start(uid: u32) -> Result<Self> {
        Self::spawn(uid, process::Command::new("dozed-lab").args(["app", &uid.to_string()]))
    }

    /// As the app `name`, through `dozectl run`.
    pub fn launch(name: &str, uid: u32) -> Result<Self> {
        Self::spawn(uid, &mut Self::launcher(name, uid))
    }

    pub fn launcher(name: &str, uid: u32) -> process::Command {
        let mut launcher = process::Command::new("dozectl");
        // An app that has the console could be in use.
        launcher
            .args(["run", "--app", name, "--", "dozed-lab", "app", &uid.to_string()])
            .stderr(Stdio::null());
        launcher
    }

    /// `launcher` must end up running `dozed-lab app UID`.
    pub fn spawn(uid: u32, launcher: &mut process::Command) -> Result<Self> {
        let mut child = launcher.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let lines = lines_of(&mut child)?;
        let (sender, answers) = mpsc::channel();
        let firings = Arc::<Mutex<Vec<Firing>>>::default();
        let record = Arc::clone(&firings);
        std::thread::spawn(move || {
            for message in lines.map_while(|line| serde_json::from_str(&line.ok()?).ok()) {
                match message {
                    Message::Answer(answer) => drop(sender.send(answer)),
                    Message::Fired(firing) => record.lock().unwrap().push(firing),
                }
            }
        });
        let app = Self { uid, child, answers, firings };
        app.tell(&Command::Hello)?;
        Ok(app)
    }

    /// Does not wait for the answer, so nothing can be asked afterwards.
    pub fn send(&self, command: &Command) -> Result<()> {
        Ok(writeln!(self.child.stdin.as_ref().context("no pipe")?, "{}", serde_json::json!(command))?)
    }

    /// The inner error is the one that the app got from the kernel.
    pub fn ask(&self, command: &Command) -> Result<Result<String, Errno>> {
        self.send(command)?;
        let answer = self
            .answers
            .recv_timeout(seconds(20))
            .with_context(|| format!("uid {} did not answer", self.uid))?;
        Ok(answer.map_err(Errno::from_raw))
    }

    /// For a command that must succeed.
    pub fn tell(&self, command: &Command) -> Result<String> {
        self.ask(command)?.map_err(|errno| anyhow!("uid {}: {command:?}: {errno}", self.uid))
    }

    pub fn on_bus(&self, command: OnBus) -> Result<String> {
        self.tell(&Command::OnBus(command))
    }

    /// Gives a time just before the alarm is first due.
    pub fn arm(&self, id: u32, alarm: Alarm) -> Result<Duration> {
        let asked = now();
        self.tell(&Command::Arm { id, alarm })?;
        Ok(asked + alarm.first)
    }

    pub fn firings(&self, id: u32) -> Vec<Firing> {
        self.firings.lock().unwrap().iter().copied().filter(|firing| firing.id == id).collect()
    }

    /// Starts an ordinary timer for [`Self::runs`].
    pub fn start_ticking(&self, period: Duration) -> Result<()> {
        self.tell(&Command::Tick { id: TICK, period }).map(drop)
    }

    /// Whether the ordinary timer has fired since `time`.
    pub fn ran_since(&self, time: Duration) -> bool {
        self.firings
            .lock()
            .unwrap()
            .iter()
            .rev()
            .take_while(|firing| firing.at > time)
            .any(|firing| firing.id == TICK)
    }

    pub fn first_run_since(&self, time: Duration) -> Option<Duration> {
        self.firings(TICK).into_iter().map(|firing| firing.at).find(|&at| at > time)
    }

    /// Whether it fires within `span` from now.
    pub fn runs(&self, span: Duration) -> bool {
        let start = now();
        super::sleep(span);
        self.ran_since(start)
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Ends the process, and goes on hearing from its heirs.
    pub fn end(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for App {
    fn drop(&mut self) {
        self.end();
    }
}
