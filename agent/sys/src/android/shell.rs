//! Android's `cmd` and `dumpsys`. They are given their arguments as they are, with no shell in between.

use std::io::Read;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, ensure};

use crate::kernel::syscalls;

/// Both wait for system_server, which can hang. `dumpsys` gives up by itself after 10 s.
const TIMEOUT: Duration = Duration::from_secs(12);
const LONGEST_ANSWER: u64 = 16 << 20;

/// Every call blocks, so the agent makes them on threads.
#[derive(Clone, Debug)]
pub struct Shell {
    /// Android's `/system`.
    pub system: PathBuf,
}

impl Shell {
    /// Gives what it printed.
    pub fn cmd(&self, arguments: &[&str]) -> anyhow::Result<String> {
        let run = || {
            let (succeeded, answer) = self.run("cmd", arguments)?;
            ensure!(succeeded, "{}", answer.lines().next().unwrap_or("no message"));
            Ok(answer)
        };
        run().with_context(|| format!("`cmd {}` failed", arguments.join(" ")))
    }

    /// For a command whose answer `read` has to understand.
    pub fn ask<T>(&self, arguments: &[&str], read: impl FnOnce(&str) -> Option<T>) -> anyhow::Result<T> {
        read(&self.cmd(arguments)?).with_context(|| not_understood("cmd", arguments))
    }

    /// For a command that prints `true` or `false`.
    pub fn is(&self, arguments: &[&str]) -> anyhow::Result<bool> {
        self.ask(arguments, |answer| answer.parse().ok())
    }

    /// Dumps hold private data, so no error quotes one.
    pub fn dumpsys<T>(&self, arguments: &[&str], read: impl FnOnce(&str) -> Option<T>) -> anyhow::Result<T> {
        let run = || {
            let (succeeded, dump) = self.run("dumpsys", arguments)?;
            ensure!(!dump.starts_with("Can't find service"), "there is no such service");
            ensure!(!dump.lines().rev().take(3).any(|line| line.contains("DUMP TIMEOUT")), "it timed out");
            ensure!(succeeded, "it ended with an error");
            Ok(dump)
        };
        let dump = run().with_context(|| format!("`dumpsys {}` failed", arguments.join(" ")))?;
        read(&dump).with_context(|| not_understood("dumpsys", arguments))
    }

    pub(super) fn command(&self, program: &str) -> Command {
        let mut command = Command::new(self.system.join("bin").join(program));
        // The guardian has blocked them all.
        syscalls::unblock_signals(&mut command);
        command.stdin(Stdio::null());
        command
    }

    /// system_server gets the descriptors, and SELinux lets it write to a pipe.
    fn run(&self, program: &str, arguments: &[&str]) -> anyhow::Result<(bool, String)> {
        let (output, input) = std::io::pipe()?;
        let (sender, answer) = mpsc::channel();
        std::thread::Builder::new().spawn(move || {
            let mut bytes = Vec::new();
            let _ = output.take(LONGEST_ANSWER).read_to_end(&mut bytes);
            sender.send(bytes)
        })?;
        // The command holds the pipe open until it is dropped.
        let mut child =
            self.command(program).args(arguments).stdout(input.try_clone()?).stderr(input).spawn()?;
        let answer = answer.recv_timeout(TIMEOUT).inspect_err(|_| _ = child.kill());
        let status = child.wait()?;
        let answer = answer.ok().with_context(|| format!("no answer in {TIMEOUT:?}"))?;
        ensure!((answer.len() as u64) < LONGEST_ANSWER, "its answer is too long");
        Ok((status.success(), String::from_utf8_lossy(&answer).trim().to_owned()))
    }

    /// Android's API level: 30 is Android 11, and 36 is Android 16.
    pub fn sdk(&self) -> anyhow::Result<u32> {
        let file = self.system.join("build.prop");
        let properties = std::fs::read(&file).with_context(|| format!("cannot read {}", file.display()))?;
        let level = |line: &str| line.strip_prefix("ro.build.version.sdk=")?.trim().parse().ok();
        let found = String::from_utf8_lossy(&properties).lines().find_map(level);
        found.with_context(|| format!("{} has no ro.build.version.sdk", file.display()))
    }
}

fn not_understood(program: &str, arguments: &[&str]) -> String {
    format!("dozed does not understand what `{program} {}` prints", arguments.join(" "))
}
