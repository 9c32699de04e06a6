//! `dozectl session`: tells the agent what happens on one user's session bus, which root cannot join,
//! and does in that session what the agent asks.
//!
//! It learns who talks to whom, and keeps or logs nothing of what they say.

mod alarm_warning;
mod backlog;
mod bus;
mod clock_settings;
mod gnome_clocks;
mod gsd_power;
mod gsettings;
mod hints;
mod inhibitors;
mod launchers;
mod link;
mod notice;
mod notifications;
mod pending_calls;
mod players;
mod power_manager;
mod powerdevil;
mod prompts;
mod recordings;
mod scopes;
mod traffic;

use std::path::Path;

use anyhow::{Context, Result};
use dozed_sys::kernel::readiness::if_present;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tokio::task::JoinHandle;
use tokio::time::{Instant, sleep_until};

use self::bus::{Caller, SessionBus};
use self::link::Link;
use self::notifications::Notifications;
use self::pending_calls::PendingCalls;
use self::players::Players;
use self::traffic::Event;
use crate::protocol::{Priority, Request, UseKind};
use crate::words::warn;

/// Returns when it is told to stop, or with an error when the bus has gone.
pub fn run(socket: &Path) -> Result<()> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let mut bus = SessionBus::connect(traffic::RULES).await?;
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let mut helper = Helper {
            bus: bus.caller.clone(),
            listeners: Vec::new(),
            agent: Link::to(socket),
            players: Players::default(),
            pending: PendingCalls::default(),
            notifications: Notifications::default(),
        };
        helper.find_players().await.context("cannot list the names on the session bus")?;
        let power_manager = helper.serve_desktop();
        let _ = sd_notify::notify(&[NotifyState::Ready]);
        let outcome = tokio::select! {
            outcome = helper.relay(&mut bus) => outcome,
            _ = terminate.recv() => Ok(()),
            _ = interrupt.recv() => Ok(()),
        };
        // The desktop gets its settings back before the helper goes.
        helper.listeners.clear();
        let _ = power_manager.await;
        outcome
    })
}

struct Helper {
    bus: Caller,
    /// The tasks that call on the desktop, which must delay no push.
    listeners: Vec<UnboundedSender<Event>>,
    agent: Link,
    players: Players,
    pending: PendingCalls,
    notifications: Notifications,
}

impl Helper {
    async fn find_players(&mut self) -> zbus::Result<()> {
        for name in self.bus.names().await?.into_iter().filter(|name| name.starts_with(traffic::PLAYERS)) {
            if let Some(owner) = self.bus.owner(&name).await {
                self.add_player(name, owner).await;
            }
        }
        Ok(())
    }

    /// Gives the task that holds the power manager off.
    fn serve_desktop(&mut self) -> JoinHandle<()> {
        let (bus, agent) = (|| self.bus.clone(), || self.agent.for_desktop());
        let mut events = || {
            let (listener, events) = unbounded_channel();
            self.listeners.push(listener);
            events
        };
        tokio::spawn(scopes::adopt_apps(bus(), events()));
        tokio::spawn(inhibitors::follow(bus(), agent(), events()));
        tokio::spawn(gnome_clocks::follow(bus(), agent(), events()));
        tokio::spawn(alarm_warning::warn_of_problems(bus(), agent()));
        tokio::spawn(prompts::ask_the_user(bus(), agent(), events()));
        tokio::spawn(hints::tell_at_unlock(bus(), agent(), events()));
        tokio::spawn(power_manager::darken_when_told(bus(), agent(), events()));
        tokio::spawn(power_manager::hold_off_when_told(bus(), agent(), events()))
    }

    async fn relay(&mut self, bus: &mut SessionBus) -> Result<()> {
        let mut recording = recordings::follow();
        loop {
            let (now, mut apps) = (Instant::now(), recording.borrow_and_update().clone());
            apps.extend(self.players.playing(now));
            self.agent.set_playing(apps.into_iter().collect());
            tokio::select! {
                Ok(()) = recording.changed() => {}
                message = bus.next() => {
                    if let Some(event) = Event::of(&message.context("the session bus has gone")?) {
                        self.listeners.iter().for_each(|listener| _ = listener.send(event.clone()));
                        self.handle(event).await;
                    }
                }
                (player, status) = self.pending.next_answer() => self.players.set(&player, status, Instant::now()),
                () = if_present(self.players.next_change(now).map(sleep_until)) => {}
            }
        }
    }

    /// A peer that has already left the bus cannot be told from any other, so it counts for nothing.
    async fn handle(&mut self, event: Event) -> Option<()> {
        match event {
            Event::Owner { name, owner: Some(owner) } if name.starts_with(traffic::PLAYERS) => {
                self.add_player(name, owner).await
            }
            Event::Owner { name, .. } => self.players.remove(&name),
            Event::NameRequested(_)
            | Event::Inhibit { .. }
            | Event::Closed { .. }
            | Event::PortalClosed { .. }
            | Event::InhibitorsChanged
            | Event::ClockSettingsChanged => {}
            Event::Playback { player, status: Some(status) } => {
                self.pending.withdraw(&player);
                self.players.set(&player, status, Instant::now());
            }
            Event::Playback { player, status: None } => self.ask(player),
            Event::AskedToPlay { player } => self.players.asked_to_play(&player, Instant::now()),
            Event::Posted { by, serial, .. } => {
                if let Some(serial) = serial {
                    self.notifications.requested(by.clone(), serial);
                }
                self.report(&by, UseKind::Notification).await?;
            }
            Event::Numbered { to, serial, id } => self.notifications.numbered(&to, serial, id),
            Event::Action { id, .. } => {
                self.report(self.notifications.author(id)?, UseKind::NotificationAction).await?;
            }
            Event::PortalAction { to } => self.report(&to, UseKind::NotificationAction).await?,
            Event::Activation { by, to } => {
                let (by, app) = (Some(self.bus.app(&by).await?), self.addressee(&to).await?);
                self.agent.report_use(Request::ReportUse { app, kind: UseKind::Activation, by });
            }
            Event::Push { by, to } => {
                let (by, app) = (Some(self.bus.app(&by).await?), self.addressee(&to).await?);
                // No urgency crosses the bus: a distributor holds back by itself what can wait.
                self.agent.push(Request::Push { app, priority: Priority::High, by });
            }
        }
        Some(())
    }

    async fn add_player(&mut self, name: String, owner: String) {
        self.players.remove(&name);
        if let Some(app) = self.bus.app(&owner).await {
            self.players.add(name, owner.clone(), app);
            self.ask(owner);
        }
    }

    fn ask(&mut self, player: String) {
        if self.players.contains(&player) {
            self.pending.ask(self.bus.peer(&player), player);
        }
    }

    async fn report(&self, peer: &str, kind: UseKind) -> Option<()> {
        self.agent.report_use(Request::ReportUse { app: self.bus.app(peer).await?, kind, by: None });
        Some(())
    }

    /// An app that the bus has yet to start has no process, but by convention its name there is its id.
    async fn addressee(&self, name: &str) -> Option<String> {
        self.bus.app(name).await.or_else(|| (!name.starts_with(':')).then(|| format!("app:{name}")))
    }
}
