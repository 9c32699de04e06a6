//! The way to the agent, which may be absent, hung or restarting. Nothing here makes the caller wait.

use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::Context;
use dozed_sys::bus::Retry;
use dozed_sys::kernel::readiness::{if_present, readable};
use rustix::fs::inotify::{self, CreateFlags, WatchFlags};
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, Lines};
use tokio::net::UnixStream;
use tokio::sync::watch;
use tokio::time::timeout;

use super::backlog::Backlog;
use super::warn;
use crate::protocol::session::{Orders, Report};
use crate::protocol::{Refusal, Request, Response, code};

const TIMEOUT: Duration = Duration::from_secs(10);

pub struct Link {
    playing: watch::Sender<Vec<String>>,
    desktop: Agent,
    /// Pushes queue apart, so that a flood of notifications delays none.
    pushes: Backlog,
    uses: Backlog,
}

impl Link {
    pub fn to(socket: &Path) -> Self {
        let (playing, lists) = watch::channel(Vec::new());
        let if_any = |apps: &Vec<String>| (!apps.is_empty()).then(|| Request::Playing { apps: apps.clone() });
        tokio::spawn(keep_told(socket.to_owned(), lists, if_any, watch::Sender::default()));
        let ((report, reports), (told, orders)) = (watch::channel(Report::default()), watch::channel(None));
        let always = |report: &Report| Some(Request::Session(report.clone()));
        tokio::spawn(keep_told(socket.to_owned(), reports.clone(), always, told));
        let [pushes, uses] = [(); 2].map(|()| {
            let backlog = Backlog::default();
            tokio::spawn(send_each(socket.to_owned(), backlog.clone()));
            backlog
        });
        Self { playing, desktop: Agent { report, reports, orders }, pushes, uses }
    }

    pub fn for_desktop(&self) -> Agent {
        self.desktop.clone()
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

/// The agent, for a task that reports on the desktop or carries out orders in it.
#[derive(Clone)]
pub struct Agent {
    report: watch::Sender<Report>,
    reports: watch::Receiver<Report>,
    /// `None` while no agent has answered.
    orders: watch::Receiver<Option<Orders>>,
}

impl Agent {
    pub fn report(&self, change: impl FnOnce(&mut Report)) {
        self.report.send_if_modified(|report| {
            let before = report.clone();
            change(report);
            *report != before
        });
    }

    pub fn reported(&self) -> Report {
        self.reports.borrow().clone()
    }

    pub fn is_there(&self) -> bool {
        self.orders.borrow().is_some()
    }

    pub fn orders(&self) -> Orders {
        self.orders.borrow().clone().unwrap_or_default()
    }

    /// Returns when there may be new orders. Cancel-safe.
    pub async fn changed(&mut self) {
        changed(&mut self.orders).await;
    }

    pub async fn changed_or_reported(&mut self) {
        tokio::select! {
            () = changed(&mut self.orders) => {}
            () = changed(&mut self.reports) => {}
        }
    }
}

async fn changed<T>(news: &mut watch::Receiver<T>) {
    if news.changed().await.is_err() {
        std::future::pending().await
    }
}

/// What no agent hears is dropped: without one, nothing is restricted.
async fn send_each(socket: PathBuf, backlog: Backlog) {
    while let Some(request) = backlog.take().await {
        let ask = async {
            let mut connection = Connection::open(&socket).await?;
            connection.send(&request).await;
            connection.hear().await
        };
        let _ = timeout(TIMEOUT, ask).await;
    }
}

/// The agent forgets a request when its connection closes, so there is one only while `request_for` has any.
async fn keep_told<T>(
    socket: PathBuf,
    mut news: watch::Receiver<T>,
    request_for: fn(&T) -> Option<Request>,
    orders: watch::Sender<Option<Orders>>,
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
            orders.send_if_modified(|orders| held.is_none() && orders.take().is_some());
            tokio::select! {
                changed = news.changed() => break changed.ok()?,
                heard = if_present(held.as_mut().map(Connection::hear)) => match heard {
                    Ok(state) => {
                        retry = Retry::default();
                        orders.send_replace(Orders::deserialize(&state["session"]).ok());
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

struct Connection(Lines<BufReader<UnixStream>>);

impl Connection {
    async fn open(socket: &Path) -> io::Result<Self> {
        Ok(Self(BufReader::new(UnixStream::connect(socket).await?).lines()))
    }

    async fn send(&mut self, request: &Request) {
        // An agent that refuses at once has closed its end, and its reason is still there to read.
        let _ = self.0.get_mut().write_all(request.encode().as_bytes()).await;
    }

    /// The next answer or event. Cancel-safe.
    async fn hear(&mut self) -> anyhow::Result<Json> {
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
