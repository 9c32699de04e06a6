//! Android's `cmd`. It is given its arguments as they are, with no shell in between.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::kernel::syscalls;

/// It waits for system_server, which can hang.
const TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_ANSWER: u64 = 1 << 20;

#[derive(Clone, Debug)]
pub struct Cmd(pub PathBuf);

impl Cmd {
    /// Gives what it printed. This blocks, so the agent calls it on a thread.
    pub fn run(&self, arguments: &[&str]) -> anyhow::Result<String> {
        self.try_run(arguments).with_context(|| format!("`cmd {}` failed", arguments.join(" ")))
    }

    fn try_run(&self, arguments: &[&str]) -> anyhow::Result<String> {
        let (output, input) = std::io::pipe()?;
        let (sender, answer) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            let mut bytes = Vec::new();
            let _ = output.take(LONGEST_ANSWER).read_to_end(&mut bytes);
            sender.send(String::from_utf8_lossy(&bytes).trim().to_owned())
        })?;
        let mut command = Command::new(&self.0);
        // The guardian has blocked them all.
        syscalls::unblock_signals(&mut command);
        let mut child =
            command.args(arguments).stdin(Stdio::null()).stdout(input.try_clone()?).stderr(input).spawn()?;
        // It holds the pipe open.
        drop(command);
        let answer = answer.recv_timeout(TIMEOUT).inspect_err(|_| _ = child.kill());
        let status = child.wait()?;
        let answer = answer.ok().with_context(|| format!("no answer in {TIMEOUT:?}"))?;
        ensure!(status.success(), "{} ({status})", answer.lines().next().unwrap_or("no message"));
        Ok(answer)
    }

    /// For a command that prints `true` or `false`.
    pub fn ask(&self, arguments: &[&str]) -> anyhow::Result<bool> {
        let answer = self.run(arguments)?;
        answer.parse().ok().with_context(|| format!("`cmd {}` printed {answer:?}", arguments.join(" ")))
    }

    /// Whether the user can use the screen. An always-on display does not count.
    pub fn is_interactive(&self) -> anyhow::Result<bool> {
        self.ask(&["deviceidle", "get", "screen"])
    }
}
