//! `dozed`: start-up, the wait for events, and a clean stop.

mod agent;
mod log;
mod requests;
mod sleep;
mod watchdog;

use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;
use std::time::Duration;

use agent::Agent;
use anyhow::{Context, bail};
use clap::Parser;
use dozed_sys::files;
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{clock, syscalls};
use requests::Requests;
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};
use tracing::{info, warn};
use watchdog::Watchdog;

use crate::config::Problems;
use crate::control::server::{self, Incoming};
use crate::enforce::SharedMaps;
use crate::enforce::android::AndroidSettings;
use crate::enforce::timers::MonotonicTimer;
use crate::model::Model;
use crate::paths::Paths;
use crate::platform::AppModel;
use crate::sense::reports::Reports;
use crate::{enforce, features, guardian, instance, logging, words};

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
    abort_on_panic();
    // In time the kernel would fill what the heap has given back, to make a huge page of it.
    let _ = nix::sys::prctl::set_thp_disable(true);
    let arguments: Arguments = words::parse_arguments();
    let paths = Paths::system();
    logging::start(arguments.verbose, paths.platform.has_android_services);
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

/// A build that unwinds would lose one thread or task, and go on restricting without it.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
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
    let lock = claim(paths, &repair)?;
    match enforce::repair(paths, Default::default()) {
        Ok(0) => {}
        Ok(changes) => warn!("undid {changes} changes that an earlier agent had left"),
        Err(error) => warn!("an earlier agent had left changes: {error:#}"),
    }
    Ok(Some(lock))
}

fn claim(paths: &Paths, repair: &instance::Lock) -> anyhow::Result<instance::Lock> {
    let mut lock = match instance::try_lock_agent(paths, repair)? {
        Ok(lock) => lock,
        Err(pid) => bail!("another dozed is already running, as process {pid}; stop it first"),
    };
    lock.sign();
    if paths.platform.apps == AppModel::Packages {
        // They may not learn of each other.
        std::fs::set_permissions(paths.runtime(), PermissionsExt::from_mode(0o700))?;
    }
    Ok(lock)
}

fn listen(paths: &Paths, calls: &mpsc::Sender<Incoming>) -> anyhow::Result<()> {
    let socket = paths.socket();
    server::listen(&socket, calls.clone()).with_context(|| format!("cannot listen on {}", socket.display()))
}

/// Somebody has cleared the runtime directory. Without it nobody can reach the agent, or tell that it runs.
fn settle_again(
    paths: &Paths,
    lock: &mut instance::Lock,
    calls: &mpsc::Sender<Incoming>,
) -> anyhow::Result<()> {
    if !paths.lock().exists() {
        *lock = claim(paths, &instance::lock_repair(paths)?)?;
    }
    listen(paths, calls)
}

async fn run(paths: Paths) -> anyhow::Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    let mut child_ended = signal(SignalKind::child())?;

    if paths.platform.has_android_services && !features::ANDROID {
        return Err(features::left_out("android"));
    }
    if features::lacks_dbus() {
        warn!("{}", features::WITHOUT_DBUS);
    }
    let mut lock = take_over(&paths)?;
    let model = Model::load(paths.clone(), clock::now())?;
    if let Err(error) = files::create_directory(&paths.state()) {
        warn!("cannot create {}: {error}; changes to the allowlist will be refused", paths.state().display());
    }
    const NO_TIMER: &str = "cannot set a timer; the kernel needs CONFIG_TIMERFD";
    let mut round = MonotonicTimer::new().context(NO_TIMER)?;
    let mut agent = Agent::start(model, lock.is_some()).context(NO_TIMER)?;

    let (sender, mut calls) = mpsc::channel::<Incoming>(16);
    if lock.is_some() {
        listen(&paths, &sender)?;
    }
    let mut outcome = agent.update();
    agent.sensors.introduce_old_alarms(&agent.model);
    // The loader does not run again, and the parsers seldom do.
    syscalls::release_code();
    let _ = sd_notify::notify(&[NotifyState::Ready]);
    info!("ready");

    let (mut requests, mut watchdog) = (Requests::default(), Watchdog::new());
    let (mut gathered, mut gathering_takes) = (None, GATHER);
    while outcome.is_ok() {
        if let Some(lock) = lock.as_mut().filter(|_| !paths.socket().exists())
            && settle_again(&paths, lock, &sender).is_ok()
        {
            warn!("{} was deleted, and is there again", paths.socket().display());
            // A failure is told when the journal is next needed.
            let _ = agent.enforcer.journaled.journal.save();
        }
        requests.tell_subscribers(&agent);
        let longest_wait = agent.longest_wait().min(watchdog.feed());
        outcome = tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => {
                agent.model.reload(clock::now());
                agent.sensors.apps.scan_new(&mut agent.model);
                agent.update()
            }
            Some(incoming) = calls.recv() => match incoming {
                Incoming::Call(call) => requests.serve(&mut agent, call).await,
                Incoming::HungUp(serial) => requests.hang_up(&mut agent, serial),
            },
            event = agent.suspender.next() => agent.handle_sleep(event, &mut watchdog),
            () = if_present(agent.sensors.reports.as_ref().map(Reports::arrived)), if gathered.is_none() => {
                gathered = Some(Instant::now() + gathering_takes);
                Ok(())
            }
            () = if_present(gathered.map(sleep_until)) => {
                let began = Instant::now();
                let outcome = agent.update();
                (gathered, gathering_takes) = (None, began.elapsed().clamp(GATHER, LONGEST_GATHER));
                outcome
            }
            waited = round.wait(longest_wait) => waited.and_then(|()| agent.update()),
            () = agent.sensors.inputs.changed() => agent.update(),
            () = agent.sensors.waits.request_arrived() => agent.update(),
            () = agent.enforcer.changed() => agent.update(),
            () = if_present(agent.android.as_ref().map(AndroidSettings::changed)) => agent.update(),
            () = agent.recorder.counters_changed() => agent.update(),
            _ = child_ended.recv() => {
                // Each of Android's commands ends too, and must keep nothing waiting.
                if !agent.has_lost_guardian() {
                    continue;
                }
                // A guardian that cannot live must not be restarted in a tight loop.
                tokio::time::sleep(GATHER).await;
                agent.update()
            }
        };
        if features::ANDROID && outcome.is_ok() {
            outcome = requests.serve_postponed(&mut agent).await;
        }
    }
    agent.stop();
    if lock.is_some() {
        let _ = std::fs::remove_file(paths.socket());
    }
    info!("stopped; nothing is restricted");
    outcome.context(NO_TIMER)
}

#[cfg(test)]
mod tests {
    use std::os::unix::process::ExitStatusExt;
    use std::process::Command;

    #[test]
    fn a_panic_on_any_thread_ends_the_process() {
        const IS_CHILD: &str = "DOZED_TEST_PANICS";
        if std::env::var_os(IS_CHILD).is_some() {
            rustix::process::set_dumpable_behavior(rustix::process::DumpableBehavior::NotDumpable).unwrap();
            super::abort_on_panic();
            return drop(std::thread::spawn(|| panic!("on purpose")).join());
        }
        let mut this_test = Command::new(std::env::current_exe().unwrap());
        let ended =
            this_test.arg("a_panic_on_any_thread_ends_the_process").env(IS_CHILD, "1").output().unwrap();
        assert_eq!(ended.status.signal(), Some(libc::SIGABRT));
    }
}
