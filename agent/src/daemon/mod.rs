//! `dozed`: start-up, the wait for events, and a clean stop.

mod agent;
mod awake;
mod census;
mod counts;
mod exempt_alarms;
mod helped_clocks;
mod listeners;
mod recording;
mod requests;
mod ring_file;
mod senses;
mod service;
mod sleep;
mod timers;
mod watchdog;

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::time::Duration;

use agent::Agent;
use anyhow::{Context, bail};
use clap::Parser;
use dozed_sys::files;
use dozed_sys::kernel::clock;
use dozed_sys::kernel::readiness::if_present;
use listeners::Listeners;
use sd_notify::NotifyState;
use senses::Senses;
use sleep::Sleep;
use timers::{Patience, Timers};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};

use crate::config::Problems;
use crate::control::protocol::Request;
use crate::control::server::{self, Call, Incoming};
use crate::enforce::android::Handover;
use crate::enforce::journal::Journal;
use crate::enforce::scans::Scans;
use crate::enforce::{Enforcer, SharedMaps};
use crate::engine::Engine;
use crate::guardian::{self, Guardian};
use crate::paths::Paths;
use crate::sense::reports::Reports;
use crate::sense::roles;
use crate::{enforce, instance, logging, words};

/// `EX_CONFIG`, after which a restart is of no use.
const BAD_CONFIGURATION: u8 = 78;
/// Reports are gathered for this long, or as long as the last of them took, so that a busy app gets at
/// most half of the agent's time.
const GATHER: Duration = Duration::from_millis(20);
const LONGEST_GATHER: Duration = Duration::from_secs(1);

/// Android's Doze for any Linux kernel. Runs in the foreground; `dozectl` operates it.
///
/// Reads /etc/dozed/config.toml and /etc/dozed/conf.d/*.toml, and again on SIGHUP.
/// On Android they are in /data/adb/dozed.
#[derive(Parser)]
#[command(name = "dozed", version, after_help = "Example:\n  dozed --verbose")]
pub struct Arguments {
    /// Also log details, and the diagnostics of the eBPF programs
    #[arg(short, long)]
    verbose: bool,
    /// How the agent starts its guardian
    #[arg(long, hide = true)]
    guardian: bool,
    #[command(flatten)]
    maps: SharedMaps,
}

pub fn main() -> ExitCode {
    let arguments: Arguments = words::parse_arguments();
    let paths = Paths::system();
    logging::start(arguments.verbose, paths.is_android);
    let outcome = if arguments.guardian {
        guardian::watch(&paths, arguments.maps)
    } else {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        runtime.context("cannot start the event loop").and_then(|runtime| runtime.block_on(run(paths)))
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error:#}");
            if error.is::<Problems>() { ExitCode::from(BAD_CONFIGURATION) } else { ExitCode::FAILURE }
        }
    }
}

/// Becomes the one agent, and undoes what an earlier one has left. `None` without privileges.
fn take_over(paths: &Paths) -> anyhow::Result<Option<instance::Lock>> {
    let repair = match instance::lock_repair(paths) {
        Ok(repair) => repair,
        Err(_) if UnixStream::connect(paths.socket()).is_ok() => {
            bail!("another dozed is already running; stop it first")
        }
        Err(error) => {
            let directory = paths.runtime();
            warn!(
                "cannot write to {}: {error}; dozectl will not work until dozed runs as root",
                directory.display()
            );
            return Ok(None);
        }
    };
    let mut lock = match instance::try_lock_agent(paths, &repair)? {
        Ok(lock) => lock,
        Err(pid) => bail!("another dozed is already running, as process {pid}; stop it first"),
    };
    lock.sign();
    if paths.is_android {
        // Android's apps may not learn of each other.
        std::fs::set_permissions(paths.runtime(), PermissionsExt::from_mode(0o700))?;
    }
    match enforce::repair(paths, Default::default()) {
        Ok(0) => {}
        Ok(changes) => warn!("undid {changes} changes that an earlier agent had left"),
        Err(error) => warn!("an earlier agent had left changes: {error:#}"),
    }
    Ok(Some(lock))
}

async fn run(paths: Paths) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let mut child_ended = signal(SignalKind::child())?;

    let lock = take_over(&paths)?;
    let app_uids = roles::app_uids(paths.is_android);
    let engine = Engine::new(paths.clone(), app_uids, clock::now())?;
    if let Err(error) = files::create_directory(&paths.state()) {
        warn!("cannot create {}: {error}; changes to the allowlist will be refused", paths.state().display());
    }
    const NO_TIMER: &str = "cannot set a timer; the kernel needs CONFIG_TIMERFD";
    let mut sleep = Sleep::new(Timers::new().context(NO_TIMER)?);
    let mut round = Patience::new().context(NO_TIMER)?;
    let (enforcer, reports) = Enforcer::start(Journal::open(paths.journal()), app_uids, paths.is_android);
    let guardian =
        lock.as_ref().map(|_| Guardian::new(enforcer.lasting.shared_maps)).transpose().context(NO_TIMER)?;
    let senses = Senses::start(&paths, engine.config().inputs.clone());
    let mut agent =
        Agent::new(engine, senses, enforcer, Scans::start(paths.scans()), reports, guardian, app_uids);
    agent.handover = (paths.is_android && lock.is_some()).then(|| Handover::new(paths.clone()));

    let (sender, mut calls) = mpsc::channel::<Incoming>(16);
    if lock.is_some() {
        let socket = paths.socket();
        server::listen(&socket, sender.clone())
            .with_context(|| format!("cannot listen on {}", socket.display()))?;
    }
    let mut outcome = sleep.run_pass(&mut agent);
    agent.introduce_old_alarms();
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    info!("ready");

    let mut listeners = Listeners::default();
    let (mut gathered, mut gathering_takes) = (None, GATHER);
    while outcome.is_ok() {
        listeners.tell(&mut agent);
        let patience = agent.patience().min(sleep.watchdog.feed());
        outcome = tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => {
                agent.engine.reload(clock::now());
                agent.census.update(&mut agent.engine);
                sleep.run_pass(&mut agent)
            }
            Some(incoming) = calls.recv() => match incoming {
                Incoming::Call(call) => answer(call, &mut agent, &mut sleep, &mut listeners).await,
                Incoming::HungUp(line) => {
                    agent.engine.hang_up(line, clock::now());
                    sleep.run_pass(&mut agent)
                }
            },
            event = sleep.next() => sleep.handle(event, &mut agent),
            () = if_present(agent.reports.as_ref().map(Reports::arrived)), if gathered.is_none() => {
                gathered = Some(Instant::now() + gathering_takes);
                Ok(())
            }
            () = if_present(gathered.map(sleep_until)) => {
                let began = Instant::now();
                let outcome = sleep.run_pass(&mut agent);
                (gathered, gathering_takes) = (None, began.elapsed().clamp(GATHER, LONGEST_GATHER));
                outcome
            }
            waited = round.wait(patience) => waited.and_then(|()| sleep.run_pass(&mut agent)),
            () = agent.senses.changed() => sleep.run_pass(&mut agent),
            () = agent.enforcer.changed() => sleep.run_pass(&mut agent),
            () = if_present(agent.handover.as_ref().map(Handover::changed)) => sleep.run_pass(&mut agent),
            _ = child_ended.recv() => {
                // A guardian that cannot live must not be restarted in a tight loop.
                tokio::time::sleep(GATHER).await;
                sleep.run_pass(&mut agent)
            }
        };
    }
    agent.stop();
    if lock.is_some() {
        let _ = std::fs::remove_file(paths.socket());
    }
    info!("stopped; nothing is restricted");
    outcome.context(NO_TIMER)
}

async fn answer(
    call: Call,
    agent: &mut Agent,
    sleep: &mut Sleep,
    listeners: &mut Listeners,
) -> std::io::Result<()> {
    let Call { peer, request, reply, events } = call;
    if let Request::History { before } = request {
        agent.tell_history(&peer, before, reply);
        return if agent.is_behind() { sleep.run_pass(agent) } else { Ok(()) };
    }
    let wants_events = request.wants_events();
    if request == (Request::Why { app: None }) {
        agent.engine.platform = Some(sleep.platform(agent));
    }
    let answer = agent.answer(&peer, request);
    if let Some(told) = answer.as_ref().ok().filter(|_| wants_events) {
        // The answer has the first state, so that is no news.
        events.send_if_modified(|sent| {
            *sent = serde::Deserialize::deserialize(told).ok();
            false
        });
        listeners.insert(peer.line, events);
    }
    let planned = if agent.is_behind() { sleep.run_pass(agent) } else { sleep.plan(agent) };
    // The answer goes out once the wake timer is set, and before the device can suspend.
    let _ = reply.send(answer);
    tokio::task::yield_now().await;
    planned
}
