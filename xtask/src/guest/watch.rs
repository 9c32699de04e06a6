//! Running an emulator until its guest gives a verdict, crashes or runs out of time.

use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use fs_err as fs;

use super::console::Console;
use crate::paths;
use crate::process::Run;

/// Passes the job's lines to `on_line` as they come, and returns the job's exit status.
/// The whole console goes to `target/guest-logs/<log_name>.log`.
pub fn watch(
    emulator: &Command,
    input: Stdio,
    log_name: &str,
    limit: Duration,
    mut on_line: impl FnMut(&str),
) -> Result<u8> {
    fs::create_dir_all(paths::output("guest-logs"))?;
    let mut log = fs::File::create(paths::output(format!("guest-logs/{log_name}.log")))?;
    writeln!(log, "{}", emulator.describe())?;

    let (_running, output) = Emulator::start(emulator, input)?;
    let lines = lines_of(output);
    let started = Instant::now();
    let mut console = Console::default();
    let trouble = loop {
        // A guest that never stops talking would always have a line waiting.
        let remaining = limit.checked_sub(started.elapsed()).ok_or(RecvTimeoutError::Timeout);
        match remaining.and_then(|remaining| lines.recv_timeout(remaining)) {
            Ok(line) => {
                log.write_all(&line)?;
                if let Some(line) = console.read(&String::from_utf8_lossy(&line)) {
                    on_line(&line);
                }
            }
            Err(RecvTimeoutError::Timeout) => break format!("gave no verdict within {} s", limit.as_secs()),
            Err(RecvTimeoutError::Disconnected) => break "stopped without a verdict".to_owned(),
        }
        if let (Some(status), None) = (console.verdict, &console.crash) {
            return Ok(status);
        }
    };
    let trouble = console.crash.map_or(trouble, |crash| format!("crashed: {crash}"));
    bail!("the guest {trouble}; see {}", paths::relative(log.path()).display())
}

/// Ends the emulator when dropped.
struct Emulator(Child);

impl Emulator {
    fn start(emulator: &Command, input: Stdio) -> Result<(Self, PipeReader)> {
        let (output, sink) = io::pipe()?;
        // The parent-death signal ends the guest even if xtask is killed.
        let child = Command::new("setpriv")
            .args(["--pdeathsig", "KILL", "--"])
            .arg(emulator.get_program())
            .args(emulator.get_args())
            .envs(emulator.get_envs().filter_map(|(name, value)| Some((name, value?))))
            .stdin(input)
            .stdout(sink.try_clone()?)
            .stderr(sink)
            .spawn()
            .context("cannot start setpriv; install util-linux")?;
        Ok((Self(child), output))
    }
}

impl Drop for Emulator {
    fn drop(&mut self) {
        // Either fails only if it has already gone.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

fn lines_of(output: PipeReader) -> Receiver<Vec<u8>> {
    let (sender, lines) = mpsc::channel();
    thread::spawn(move || {
        let mut lines = BufReader::new(output).split(b'\n').map_while(Result::ok);
        lines.try_for_each(|line| sender.send([&line[..], b"\n"].concat()))
    });
    lines
}
