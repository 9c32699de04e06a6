//! The client of logind: the desktop's hints, who inhibits sleep, when the device sleeps, and asking it to.
//!
//! A task of its own does the talking, so the main loop never waits for D-Bus.

mod hints;
mod manager;
mod systemd;
mod task;

use std::os::fd::OwnedFd;

pub use hints::{Hints, hints_now};
pub use manager::all_inhibitors;
use tokio::sync::{mpsc, oneshot};

use crate::bus;

/// A `block` or `block-weak` inhibitor of `sleep`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Inhibitor {
    pub uid: u32,
    pub pid: i32,
    pub who: String,
    pub why: String,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct State {
    pub inhibitors: Vec<Inhibitor>,
    pub lid_closed: bool,
    /// logind's `IdleAction` is some kind of sleep.
    pub suspends_when_idle: bool,
    /// `None` unless the active session of seat0 is graphical.
    pub hints: Option<Hints>,
}

/// The agent's `delay` inhibitor. Dropping it lets the sleep go on.
#[derive(Debug, Default)]
pub struct Delay {
    /// `None` if logind granted none, and so does not wait.
    _lock: Option<OwnedFd>,
    /// For a sleep that logind does not begin.
    _task: Option<oneshot::Sender<()>>,
}

/// An inhibitor of the agent's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Block {
    pub why: &'static str,
    /// Root may pass it, as UPower must for a battery that is nearly empty.
    pub is_weak: bool,
}

enum Request {
    Suspend { ignored: Vec<Inhibitor>, announced: bool },
    Block(Option<Block>),
    ClearFailure,
}

#[derive(Debug)]
pub enum Event {
    /// At the start and on every change, ahead of a `Sleeping` or `Resumed`. `None`: there is no logind.
    State(Option<State>),
    /// The device is about to sleep, whoever asked.
    Sleeping(Delay),
    /// That sleep is a suspend-then-hibernate.
    WillHibernate,
    /// The sleep is over, or it failed.
    Resumed,
    /// Why a `suspend` did not begin.
    Refused(String),
}

pub struct Logind {
    requests: mpsc::UnboundedSender<Request>,
    events: mpsc::UnboundedReceiver<Event>,
}

impl Logind {
    pub fn start() -> Self {
        let (requests, their_requests) = mpsc::unbounded_channel();
        let (their_events, events) = mpsc::unbounded_channel();
        if bus::IS_BUILT {
            tokio::spawn(task::Task::new(their_requests, their_events).run());
        } else {
            let _ = their_events.send(Event::State(None));
        }
        Self { requests, events }
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Event {
        match self.events.recv().await {
            Some(event) => event,
            None => std::future::pending().await,
        }
    }

    /// Suspends unless there is an inhibitor outside `ignored`. Returns at once; either `Refused`
    /// follows, or `Sleeping` and `Resumed`.
    pub fn suspend(&self, ignored: Vec<Inhibitor>) {
        self.send(Request::Suspend { ignored, announced: true });
    }

    /// The same, but systemd is asked. It runs its sleep hooks, and logind's other clients hear nothing.
    pub fn suspend_unannounced(&self, ignored: Vec<Inhibitor>) {
        self.send(Request::Suspend { ignored, announced: false });
    }

    /// Keeps others from suspending for as long as there is a reason. `State` leaves this inhibitor out.
    pub fn block(&self, block: Option<Block>) {
        self.send(Request::Block(block));
    }

    /// systemd counts a suspend that the kernel has aborted as a failed unit.
    pub fn clear_failure(&self) {
        self.send(Request::ClearFailure);
    }

    fn send(&self, request: Request) {
        // The task lives as long as the runtime.
        let _ = self.requests.send(request);
    }
}
