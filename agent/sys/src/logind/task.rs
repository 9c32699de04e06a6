//! Follows the bus and logind as they come and go, and turns what they say into events.

use std::os::fd::OwnedFd;
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, sleep};
use tracing::{debug, warn};

use super::manager::{self, Manager};
use super::{Block, Delay, Event, Hints, Inhibitor, Request, State, systemd};
use crate::bus::{Bus, Retry, Signal};

/// logind need not signal the release of one inhibitor while another remains.
const RELIST: Duration = Duration::from_secs(30);
/// A logind that has gone is reported only after this. If it is just restarting, nobody may go around it.
const RESTART: Duration = Duration::from_secs(20);
/// Nothing tells which kind of sleep has begun, so that is looked for this often until the kernel takes over.
const HIBERNATION_CHECK: Duration = Duration::from_millis(20);
const ABSENT: &str = "logind is not running";

pub struct Task {
    requests: UnboundedReceiver<Request>,
    events: UnboundedSender<Event>,
    manager: Option<Manager>,
    /// When a logind last went away.
    lost: Option<Instant>,
    delay: Option<OwnedFd>,
    reason_to_block: Option<Block>,
    block: Option<(Block, OwnedFd)>,
    sleeping: bool,
    may_hibernate: bool,
    /// The last `Event::State`, once there has been one.
    reported: Option<Option<State>>,
    /// Whether something may change that no signal will tell of.
    must_look_again: bool,
}

impl Task {
    pub fn new(requests: UnboundedReceiver<Request>, events: UnboundedSender<Event>) -> Self {
        Self {
            requests,
            events,
            manager: None,
            lost: None,
            delay: None,
            reason_to_block: None,
            block: None,
            sleeping: false,
            may_hibernate: false,
            reported: None,
            must_look_again: false,
        }
    }

    pub async fn run(mut self) {
        let mut retry = Retry::default();
        loop {
            let ended = match Bus::connect().await {
                Ok(bus) => self.follow(bus).await,
                Err(error) => Err(error),
            };
            match ended {
                Ok(()) => retry = Retry::default(),
                Err(error) => debug!("no system bus: {error:#}"),
            }
            self.adopt(None).await;

            let mut another_chance = std::pin::pin!(retry.wait());
            loop {
                tokio::select! {
                    () = &mut another_chance => break,
                    Some(request) = self.requests.recv() => self.serve(request, None).await,
                    () = sleep(RELIST), if self.must_look_again => self.look().await,
                }
            }
        }
    }

    /// Returns when the bus has gone.
    async fn follow(&mut self, mut bus: Bus) -> Result<()> {
        bus.follow(manager::NAME, &manager::SIGNALS).await?;
        self.adopt(bus.service(manager::NAME).map(Manager)).await;
        loop {
            tokio::select! {
                biased;
                signal = bus.next() => match signal {
                    None => return Ok(()),
                    Some(Signal::OwnerChanged) => self.adopt(bus.service(manager::NAME).map(Manager)).await,
                    Some(Signal::Sent { member, message }) => match message.body().deserialize() {
                        Ok(sleeping) if member == "PrepareForSleep" => self.announce(sleeping).await,
                        _ => self.look().await,
                    },
                },
                Some(request) = self.requests.recv() => self.serve(request, Some(&bus)).await,
                () = sleep(HIBERNATION_CHECK), if self.sleeping && self.may_hibernate => {
                    if systemd::will_hibernate() {
                        self.may_hibernate = false;
                        self.send(Event::WillHibernate);
                    }
                }
                () = sleep(RELIST), if self.must_look_again => self.look().await,
            }
        }
    }

    async fn serve(&mut self, request: Request, bus: Option<&Bus>) {
        match (request, bus) {
            (Request::Suspend { ignored, announced }, _) => {
                if let Err(cause) = self.suspend(&ignored, announced).await {
                    self.send(Event::Refused(format!("{cause:#}")));
                }
            }
            (Request::Block(why), _) => {
                self.reason_to_block = why;
                self.look().await;
            }
            (Request::ClearFailure, Some(bus)) => {
                if let Err(error) = systemd::clear_failed_suspend(bus).await {
                    debug!("cannot reset systemd-suspend.service: {error}");
                }
            }
            (Request::ClearFailure, None) => {}
        }
    }

    async fn adopt(&mut self, manager: Option<Manager>) {
        if std::mem::replace(&mut self.manager, manager).is_some() {
            warn!("logind has gone; until it is back, its idle hint does not count and its inhibitors stand");
            self.lost = Some(Instant::now());
        }
        (self.delay, self.block) = (None, None);
        // Only the logind that began a sleep would have told of its end.
        if std::mem::take(&mut self.sleeping) {
            self.send(Event::Resumed);
        }
        self.look().await;
    }

    async fn announce(&mut self, sleeping: bool) {
        (self.sleeping, self.may_hibernate) = (sleeping, sleeping);
        // Not every logind signals the lid, which tells whose sleep this is.
        self.look().await;
        let event = if sleeping {
            Event::Sleeping(Delay { _lock: self.delay.take(), ..Delay::default() })
        } else {
            Event::Resumed
        };
        self.send(event);
    }

    async fn suspend(&mut self, ignored: &[Inhibitor], announced: bool) -> Result<()> {
        ensure!(!self.sleeping, "a sleep has already begun");
        let State { inhibitors, .. } = self.refresh().await?.context(ABSENT)?;
        if let Some(Inhibitor { uid, who, why, .. }) = inhibitors.iter().find(|held| !ignored.contains(held))
        {
            bail!("{who:?} of uid {uid} inhibits sleep: {why:?}");
        }
        if !announced {
            let (delay, dropped) = tokio::sync::oneshot::channel();
            self.send(Event::Sleeping(Delay { _task: Some(delay), ..Delay::default() }));
            let _ = dropped.await;
            if let Err(cause) = systemd::suspend().await {
                self.send(Event::Refused(format!("systemd will not suspend: {cause:#}")));
            }
            self.send(Event::Resumed);
            return Ok(());
        }
        let manager = self.manager.as_ref().context(ABSENT)?;
        manager.suspend(!inhibitors.is_empty()).await.context(match inhibitors.is_empty() {
            true => "logind will not suspend",
            false => "logind will not pass an app's inhibitor; install polkit and dozed.rules, or set suspend.method to kernel",
        })
    }

    async fn look(&mut self) {
        if let Err(error) = self.refresh().await {
            debug!("{error:#}");
            // A logind that is slow to answer is still there, and must not be bypassed.
            self.report(Some(self.last_known().unwrap_or_default()));
        }
    }

    /// Reads and reports the state, and takes the inhibitors that are wanted and not held.
    async fn refresh(&mut self) -> Result<Option<State>> {
        self.block.take_if(|_| self.reason_to_block.is_none());
        self.must_look_again =
            self.manager.is_some() || self.lost.is_some_and(|lost| lost.elapsed() < RESTART);
        let Some(manager) = &self.manager else {
            self.report(self.last_known().filter(|_| self.must_look_again));
            return Ok(None);
        };
        let held = self.block.as_ref().map(|(why, _)| *why);
        if let Some(why) = self.reason_to_block.filter(|&why| held != Some(why) && !self.sleeping) {
            match manager.block_sleep(why).await {
                Ok(lock) => self.block = Some((why, lock)),
                Err(error) => debug!("logind lets nobody block sleep now: {error}"),
            }
        }
        if self.delay.is_none() && !self.sleeping {
            let delay = manager.delay_sleep().await;
            self.delay = delay.inspect_err(|error| debug!("logind grants no delay: {error}")).ok();
        }
        let state = manager.state().await.context("cannot ask logind")?;
        let lacks_block = self.reason_to_block.is_some() && self.block.is_none();
        self.must_look_again = !state.inhibitors.is_empty() || self.delay.is_none() || lacks_block;
        self.report(Some(state.clone()));
        Ok(Some(state))
    }

    /// The hints are cleared, since the user's return would go unheard.
    fn last_known(&self) -> Option<State> {
        let last = self.reported.clone().flatten()?;
        Some(State { hints: last.hints.map(|_| Hints::default()), ..last })
    }

    fn report(&mut self, state: Option<State>) {
        if self.reported.as_ref() != Some(&state) {
            self.reported = Some(state.clone());
            self.send(Event::State(state));
        }
    }

    fn send(&self, event: Event) {
        // Nobody listens while the agent stops.
        let _ = self.events.send(event);
    }
}
