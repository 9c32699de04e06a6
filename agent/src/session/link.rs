//! The way to the agent, which may be absent, hung or restarting. Nothing here makes the caller wait.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use dozed_sys::kernel::readiness::{if_present, readable};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::UnixStream;
use tokio::sync::watch;
use tokio::time::timeout;

use super::backlog::Backlog;
use super::warn;
use crate::protocol::{Request, Response, code};

const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Link {
    playing: watch::Sender<Vec<String>>,
    /// Pushes queue apart, so that a flood of notifications delays none.
    pushes: Backlog,
    uses: Backlog,
}

impl Link {
    pub fn to(socket: &Path) -> Self {
        let (playing, lists) = watch::channel(Vec::new());
        tokio::spawn(keep_told(socket.to_owned(), lists));
        let [pushes, uses] = [(); 2].map(|()| {
            let backlog = Backlog::default();
            tokio::spawn(send_each(socket.to_owned(), backlog.clone()));
            backlog
        });
        Self { playing, pushes, uses }
    }

    /// Every agent that runs from now on is told, until the list changes.
    pub fn set_playing(&self, apps: Vec<String>) {
        if *self.playing.borrow() != apps {
            self.playing.send_replace(apps);
        }
    }

    pub fn push(&self, request: Request) {
        self.pushes.add(request);
    }

    pub fn report_use(&self, request: Request) {
        self.uses.add(request);
    }
}

/// What no agent hears is dropped: without one, nothing is restricted.
async fn send_each(socket: PathBuf, backlog: Backlog) {
    while let Some(request) = backlog.take().await {
        let _ = timeout(TIMEOUT, Connection::open(&socket, &request)).await;
    }
}

/// The agent forgets the list when the connection closes, so there is one only while something plays.
async fn keep_told(socket: PathBuf, mut lists: watch::Receiver<Vec<String>>) -> Option<()> {
    let mut held: Option<Connection> = None;
    loop {
        let apps = lists.borrow_and_update().clone();
        if apps.is_empty() {
            held = None;
            lists.changed().await.ok()?;
            continue;
        }
        let request = Request::Playing { apps };
        // The watch comes first, so that an agent that starts just after the attempt is not missed.
        let arrivals = watch_for(&socket);
        if let Some(connection) = &mut held
            && connection.ask(&request).await.is_err()
        {
            held = None;
        }
        if held.is_none() {
            held = Connection::open(&socket, &request).await.ok();
        }
        let arrivals = arrivals.ok().filter(|_| held.is_none());
        tokio::select! {
            changed = lists.changed() => changed.ok()?,
            () = if_present(held.as_mut().map(Connection::closed)) => held = None,
            () = if_present(arrivals.as_ref().map(readable)) => {}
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

struct Connection(BufReader<UnixStream>);

impl Connection {
    async fn open(socket: &Path, first: &Request) -> anyhow::Result<Self> {
        let mut connection = Self(BufReader::new(UnixStream::connect(socket).await?));
        connection.ask(first).await?;
        Ok(connection)
    }

    async fn ask(&mut self, request: &Request) -> anyhow::Result<()> {
        // An agent that refuses at once has closed its end, and its reason is still there to read.
        let _ = self.0.write_all(request.encode().as_bytes()).await;
        let mut line = String::new();
        self.0.read_line(&mut line).await?;
        let Some(refusal) = serde_json::from_str::<Response>(&line)?.error else { return Ok(()) };
        // Much on the bus is not an app.
        if refusal.code != code::UNKNOWN_APP {
            warn(&format!("the agent refuses: {refusal}"));
        }
        Err(refusal.into())
    }

    /// The agent says nothing unasked.
    async fn closed(&mut self) {
        let _ = self.0.fill_buf().await;
    }
}
