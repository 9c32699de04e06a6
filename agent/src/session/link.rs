//! The way to the agent, which may be absent, hung or restarting. Nothing here makes the caller wait.

use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Deserialize;
use tokio::sync::watch;
use tokio::time::timeout;

use super::backlog::Backlog;
use crate::protocol::Request;
use crate::protocol::session::{Orders, Report};
use crate::protocol::standing::{Connection, keep_told};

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
        tokio::spawn(keep_told(socket.to_owned(), lists, if_any, |_| Some(()), watch::Sender::default()));
        let ((report, reports), (told, orders)) = (watch::channel(Report::default()), watch::channel(None));
        let always = |report: &Report| Some(Request::Session(report.clone()));
        let read = |state: &serde_json::Value| Orders::deserialize(&state["session"]).ok();
        tokio::spawn(keep_told(socket.to_owned(), reports.clone(), always, read, told));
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
