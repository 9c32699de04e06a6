//! The commands that last: `run`, `job`, `hold`, `watch`, `sleep-hooks` and `use --follow`.
//!
//! A command is run here, as the caller. The agent only says when.

mod child;
mod sleep_hooks;

use std::ffi::OsString;
use std::io::{self, BufRead};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Context, anyhow, bail};
use child::Child;
use clap::Args;
pub use sleep_hooks::serve as serve_sleep_hooks;

use super::output::{Output, note};
use super::stream::{self, Woken};
use crate::apps::units::names;
use crate::paths::Paths;
use crate::platform::CgroupManager;
use crate::protocol::client::{NotRunning, Socket, Transport};
use crate::protocol::subscription::Subscription;
use crate::protocol::{ClientState, Refusal, Request, States, code};
use crate::words;

const RETRY: Duration = Duration::from_secs(10);

#[derive(Args)]
pub struct Program {
    #[arg(value_name = "CMD", required = true, trailing_var_arg = true)]
    words: Vec<OsString>,
}

pub type Ended = anyhow::Result<ExitCode>;

/// With no agent there is nothing to say. Any other trouble must not cost the command either.
fn or_without_agent<T>(outcome: anyhow::Result<T>, consequence: &str) -> Option<T> {
    outcome
        .inspect_err(|error| {
            _ = (!error.is::<NotRunning>()).then(|| note(format!("{error:#}; {consequence}")))
        })
        .ok()
}

pub fn run(socket: &mut Socket, app: &str, program: &Program) -> Ended {
    const CONSEQUENCE: &str = "the command runs, but not as an app of its own";
    let id = app.strip_prefix("app:").unwrap_or(app);
    anyhow::ensure!(
        crate::accounts::is_application_id(id),
        "{app:?} cannot name an app; use letters, digits, `.`, `_` and `-`"
    );
    let mut words = program.words.clone();
    if Paths::system().platform.cgroups == CgroupManager::Systemd {
        words.splice(..0, or_without_agent(in_scope(id), CONSEQUENCE).unwrap_or_default());
    } else {
        or_without_agent(
            (socket as &mut dyn Transport).ask::<States>(Request::Launch { app: id.into() }),
            CONSEQUENCE,
        );
    }
    Ok(child::cannot_run(&words, &child::command(&words).exec()))
}

/// The words that have systemd run the rest in a scope.
fn in_scope(id: &str) -> anyhow::Result<Vec<OsString>> {
    let has_manager = || {
        std::env::var_os("XDG_RUNTIME_DIR")
            .is_some_and(|runtime| Path::new(&runtime).join("systemd/private").exists())
    };
    let manager = match rustix::process::geteuid().is_root() {
        true => "--system",
        false if has_manager() => "--user",
        false => bail!("this user has no service manager, or XDG_RUNTIME_DIR is not set"),
    };
    let unit = format!("--unit={}", names::own_scope(id, std::process::id().cast_signed()));
    Ok(["systemd-run", manager, "--scope", "--quiet", "--collect", &unit, "--"].map(OsString::from).into())
}

pub fn job(socket: &Socket, defer: bool, program: &Program) -> Ended {
    let opened = loop {
        match Subscription::open(socket, Request::Job { defer }) {
            // Running it now could be running it offline.
            Err(error)
                if error.downcast_ref::<Refusal>().is_some_and(|refusal| refusal.code == code::LIMIT) =>
            {
                std::thread::sleep(RETRY);
            }
            opened => break opened,
        }
    };
    let opened = or_without_agent(opened, "the command runs now");
    let mut may_work = opened.as_ref().is_none_or(|(_, state)| state.may_work);
    let mut subscription = opened.map(|(subscription, _)| subscription);
    while !may_work {
        may_work = subscription.as_mut().and_then(Subscription::next).is_none_or(|state| state.may_work);
    }
    Child::supervise(&program.words, subscription, |child, state| {
        child.set_paused(state.is_some_and(|state| !state.may_work))
    })
}

pub fn hold(socket: &Socket, length: Option<Duration>, program: &Program) -> Ended {
    let subscription =
        match Subscription::open(socket, Request::Hold { duration_ms: length.map(words::millis) }) {
            Err(refusal) if refusal.is::<Refusal>() => return Err(refusal),
            opened => or_without_agent(opened, "the command runs without a hold")
                .map(|(subscription, _)| subscription),
        };
    let mut is_held = true;
    Child::supervise(&program.words, subscription, |_, state| {
        if state.is_some_and(|state| !state.holding) && std::mem::take(&mut is_held) {
            note("the hold has reached its time limit; the command goes on without it");
        }
    })
}

pub fn watch(socket: &Socket, json: bool) -> Ended {
    let (mut subscription, mut state) = Subscription::open(socket, Request::Watch)?;
    let mut output = Output::standard();
    loop {
        let ClientState { phase, states: States { deep, light }, restricted, .. } = &state;
        let states = format!("{phase} (deep {deep}, light {light})");
        match json {
            true => output.json_line(&state),
            false if restricted.is_empty() => output.line(states),
            false => output.line(format!("{states}; restricted: {}", restricted.join(", "))),
        }
        if !output.flush()? || stream::wait(Some(&subscription), None)? == Woken::ReaderLeft {
            return Ok(ExitCode::SUCCESS);
        }
        state = subscription.next().context("the agent has stopped, and nothing is restricted")?;
    }
}

/// Each line of input names the app that is in front, or is empty.
pub fn follow_use(socket: &Socket) -> Ended {
    let (mut subscription, _) = Subscription::open(socket, Request::InFront { app: None })?;
    for typed in io::stdin().lock().lines() {
        let typed = typed.context("cannot read the input")?;
        let mut tell =
            |app| (&mut subscription as &mut dyn Transport).ask::<ClientState>(Request::InFront { app });
        match tell(Some(typed.trim().to_owned()).filter(|app| !app.is_empty())) {
            // The user has left the app that was in front all the same.
            Err(unknown) if unknown.is::<Refusal>() => tell(None).map(|_| note(unknown))?,
            told => told.map(drop).map_err(|error| anyhow!("{error:#}; start this again when it is back"))?,
        }
    }
    Ok(ExitCode::SUCCESS)
}
