//! A connection that stays open, on which the agent tells of each change.

use std::io::{BufRead, BufReader, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;

use super::client::{Socket, Transport, exchange_on};
use super::{ClientState, Request};

pub struct Subscription {
    stream: BufReader<UnixStream>,
}

impl Transport for Subscription {
    fn exchange(&mut self, request: &str) -> anyhow::Result<String> {
        exchange_on(&mut self.stream, request)
    }
}

impl Subscription {
    pub fn open(socket: &Socket, request: Request) -> anyhow::Result<(Self, ClientState)> {
        let mut subscription = Self { stream: socket.connect()? };
        let state = (&mut subscription as &mut dyn Transport).ask(request)?;
        Ok((subscription, state))
    }

    /// The answer comes from [`Self::next`], as does the news that the agent has gone.
    pub fn send(&mut self, request: &Request) {
        let _ = self.stream.get_mut().write_all(request.encode().as_bytes());
    }

    /// Waits for the next change. `None` once the agent has gone.
    pub fn next(&mut self) -> Option<ClientState> {
        self.stream.get_ref().set_read_timeout(None).ok()?;
        let mut text = String::new();
        self.stream.read_line(&mut text).ok()?;
        let line = text.parse::<serde_json::Value>().ok()?;
        serde::Deserialize::deserialize(line.get("event").or(line.get("result"))?).ok()
    }

    /// Whether [`Self::next`] has something that a poll would not show.
    pub fn has_buffered(&self) -> bool {
        !self.stream.buffer().is_empty()
    }
}

impl AsFd for Subscription {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.get_ref().as_fd()
    }
}
