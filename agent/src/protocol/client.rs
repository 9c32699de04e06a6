//! Asks the agent.

use std::io::{self, BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, anyhow};
use serde::de::DeserializeOwned;

use super::{Request, Response};

#[derive(Debug)]
pub struct NotRunning(PathBuf);

impl std::fmt::Display for NotRunning {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "no agent is listening on {}; start `dozed` as root", self.0.display())
    }
}

impl std::error::Error for NotRunning {}

/// Carries one line to the agent and one back.
pub trait Transport {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String>;
}

impl dyn Transport + '_ {
    /// The error is a `Refusal` if the agent said no, and [`NotRunning`] if there is none.
    pub fn ask<T: DeserializeOwned>(&mut self, request: Request) -> anyhow::Result<T> {
        const MISMATCH: &str = "cannot understand the agent's answer; restart dozed if it was upgraded";
        let response: Response =
            serde_json::from_str(&self.exchange(&request.encode())?).context(MISMATCH)?;
        match response.error {
            Some(refusal) => Err(refusal.into()),
            None => serde_json::from_value(response.result).context(MISMATCH),
        }
    }
}

pub struct Socket {
    pub path: PathBuf,
    pub timeout: Duration,
}

impl Socket {
    pub(super) fn connect(&self) -> anyhow::Result<BufReader<UnixStream>> {
        let stream = UnixStream::connect(&self.path).map_err(|error| match error.kind() {
            io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused => {
                NotRunning(self.path.clone()).into()
            }
            _ => anyhow!("cannot connect to {}: {error}", self.path.display()),
        })?;
        stream.set_read_timeout(Some(self.timeout))?;
        Ok(BufReader::new(stream))
    }
}

impl Transport for Socket {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String> {
        exchange_on(&mut self.connect()?, request)
    }
}

pub(super) fn exchange_on(stream: &mut BufReader<UnixStream>, request: &str) -> anyhow::Result<String> {
    // An agent that refuses at once has closed its end, and its reason is still there to read.
    let _ = stream.get_mut().write_all(request.as_bytes());
    let mut line = String::new();
    match stream.read_line(&mut line) {
        Ok(1..) => Ok(line),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
            let timeout = stream.get_ref().read_timeout()?.unwrap_or_default();
            Err(anyhow!("the agent did not answer in {} s; restart dozed", timeout.as_secs()))
        }
        _ => Err(anyhow!("the agent hung up without an answer; see its log")),
    }
}
