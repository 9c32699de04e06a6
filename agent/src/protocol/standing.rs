//! A request that stands, with each agent that comes and goes.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use anyhow::Context;
use dozed_sys::bus::Retry;
use dozed_sys::kernel::readiness::{if_present, readable};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::UnixStream;
use tokio::sync::watch;

use super::{Refusal, Request, Response, code};
use crate::words::warn;

/// The agent forgets a request when its connection closes, so there is one only while `request_for` has any.
/// `heard` has what `read` makes of the agent's last word, and `None` while there is no agent.
pub async fn keep_told<T, Heard>(
    socket: PathBuf,
    mut news: watch::Receiver<T>,
    request_for: fn(&T) -> Option<Request>,
    read: fn(&Json) -> Option<Heard>,
    heard: watch::Sender<Option<Heard>>,
) -> Option<()> {
    let (mut held, mut retry) = (None::<Connection>, Retry::default());
    loop {
        let request = request_for(&news.borrow_and_update());
        // The watch comes first, so that an agent that starts just after the attempt is not missed.
        let arrivals = watch_for(&socket);
        let mut was_refused = false;
        if let Some(request) = &request {
            held = if held.is_some() { held } else { Connection::open(&socket).await.ok() };
            if let Some(connection) = &mut held {
                connection.send(request).await;
            }
        } else {
            held = None;
        }
        let arrivals = arrivals.ok().filter(|_| held.is_none() && request.is_some());
        loop {
            heard.send_if_modified(|heard| held.is_none() && heard.take().is_some());
            tokio::select! {
                changed = news.changed() => break changed.ok()?,
                state = if_present(held.as_mut().map(Connection::hear)) => match state {
                    Ok(state) => {
                        retry = Retry::default();
                        heard.send_replace(read(&state));
                    }
                    Err(error) => {
                        (held, was_refused) = (None, error.is::<Refusal>());
                        if !was_refused {
                            break;
                        }
                    }
                },
                // At login the agent may not know yet that the user is there.
                () = retry.wait(), if was_refused => break,
                () = if_present(arrivals.as_ref().map(readable)) => break,
            }
        }
    }
}

/// Becomes readable when an agent may have begun to listen. Its last step is to set the socket's mode.
fn watch_for(socket: &Path) -> io::Result<OwnedFd> {
    let watcher = inotify::init(CreateFlags::CLOEXEC | CreateFlags::NONBLOCK)?;
    // From the top down, as far as the directories exist, so that none can appear unseen.
    let places: Vec<_> = socket.ancestors().skip(1).take(2).collect();
    for place in places.into_iter().rev() {
        let _ = inotify::add_watch(&watcher, place, WatchFlags::CREATE | WatchFlags::ATTRIB);
    }
    Ok(watcher)
}

pub struct Connection(Lines<BufReader<UnixStream>>);

impl Connection {
    pub async fn open(socket: &Path) -> io::Result<Self> {
        Ok(Self(BufReader::new(UnixStream::connect(socket).await?).lines()))
    }

    pub async fn send(&mut self, request: &Request) {
        // An agent that refuses at once has closed its end, and its reason is still there to read.
        let _ = self.0.get_mut().write_all(request.encode().as_bytes()).await;
    }

    /// The next answer or event. Cancel-safe.
    pub async fn hear(&mut self) -> anyhow::Result<Json> {
        let mut line: Json = self.0.next_line().await?.context("the agent has gone")?.parse()?;
        let event = line.get_mut("event").map(Json::take);
        let Response { result, error, .. } = Response::deserialize(line)?;
        let Some(refusal) = error else { return Ok(event.unwrap_or(result)) };
        // Much on the bus is not an app.
        if refusal.code != code::UNKNOWN_APP {
            warn(&format!("the agent refuses: {refusal}"));
        }
        Err(refusal.into())
    }
}
