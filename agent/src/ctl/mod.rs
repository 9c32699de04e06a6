//! `dozectl`: turns a command line into requests, and the answers into text.

mod apps;
mod arguments;
mod bus;
mod doctor;
mod dump;
mod exemptions;
mod lists;
mod machines;
mod output;
mod period;
mod release;
mod report;
mod sensors;
mod settings;
mod setup;
mod simulate;
mod sleep_hooks;
mod status;
mod stream;
#[cfg(test)]
mod tests;
mod why;
mod wrappers;
mod zone;

use std::process::ExitCode;
use std::time::Duration;

use arguments::{Arguments, Battery, Command, LongRunning, Screen};
use output::Output;

use crate::features;
use crate::paths::Paths;
use crate::protocol::client::{Socket, Transport};
use crate::protocol::{Request, States, UseKind};

pub fn command() -> clap::Command {
    <Arguments as clap::CommandFactory>::command()
}

pub fn main() -> ExitCode {
    let paths = Paths::system();
    let command = crate::words::parse_arguments::<Arguments>().command;
    // Whoever runs `release` suspects that the agent hangs.
    let timeout = Duration::from_secs(if matches!(command, Command::Release { .. }) { 5 } else { 30 });
    let mut socket = Socket { path: paths.socket_in_use(), timeout };
    let ended = match command {
        Command::LongRunning(command) => run_until_ended(command, &mut socket),
        Command::Status(options) if options.watch => {
            status::watch(&mut socket, &options).map(|()| ExitCode::SUCCESS)
        }
        command => {
            let mut session = Session { agent: &mut socket, paths, output: Output::standard() };
            session.run(command);
            let status = if session.output.failed { ExitCode::FAILURE } else { ExitCode::SUCCESS };
            session.output.flush().map(|_| status)
        }
    };
    ended.unwrap_or_else(|error| {
        output::note(format!("{error:#}"));
        ExitCode::FAILURE
    })
}

fn run_until_ended(command: LongRunning, socket: &mut Socket) -> wrappers::Ended {
    match command {
        LongRunning::Run { app, program } => wrappers::run(socket, &app, &program),
        LongRunning::Job { defer, program } => wrappers::job(socket, defer, &program),
        LongRunning::Hold { length, program } => wrappers::hold(socket, length, &program),
        LongRunning::SleepHooks => wrappers::serve_sleep_hooks(socket),
        LongRunning::Watch(format) => wrappers::watch(socket, format.json),
        LongRunning::Use { app: None, .. } => wrappers::follow_use(socket),
        LongRunning::Use { app: Some(app), .. } => {
            let report = Request::ReportUse { app, kind: UseKind::Interaction, by: None };
            (socket as &mut dyn Transport).ask::<States>(report).map(|_| ExitCode::SUCCESS)
        }
    }
}

fn on_desktop(command: impl FnOnce() -> Done) -> Done {
    if features::DESKTOP { command() } else { Err(features::left_out("desktop")) }
}

struct Session<'a> {
    agent: &'a mut dyn Transport,
    paths: Paths,
    output: Output,
}

type Done = anyhow::Result<()>;

impl Session<'_> {
    fn run(&mut self, command: Command) {
        let outcome = match command {
            Command::Status(options) => self.status(&options),
            Command::Why { app, format } => self.why(app, format.json),
            Command::Report(options) => self.report(options),
            Command::Simulate(options) => self.simulate(options),
            Command::Sensors(options) => self.sensors(options),
            Command::Apps { app, format } => self.apps(app, format.json),
            Command::Push { app, priority } => self.push(app, priority),
            Command::LongRunning(_) => Err(anyhow::anyhow!("this command needs a process of its own")),
            Command::SetInactive { app, value, .. } => self.set_inactive(app, &value),
            Command::GetInactive { app, .. } => self.get_inactive(app),
            Command::SetStandbyBucket { words, .. } => self.set_buckets(&words),
            Command::GetStandbyBucket { app, .. } => self.get_bucket(app),
            Command::Exemptions(format) => self.exemptions(format.json),
            Command::Doctor(asked) => self.doctor(asked),
            Command::Setup(options) => on_desktop(|| self.setup(&options)),
            Command::Config(action) => self.config(action),
            Command::Screen { state } => {
                let on = (state != Screen::Reset).then_some(state == Screen::On);
                self.quietly(Request::OverrideScreen { on })
            }
            Command::Battery { action, .. } => {
                self.quietly(Request::OverrideBattery { unplugged: action == Battery::Unplug })
            }
            Command::Release { android } => self.release(android),
            Command::Session => on_desktop(|| crate::session::run(&self.paths.socket())),
            Command::Pause { length } => {
                self.quietly(Request::Pause { duration_ms: crate::words::millis(length) })
            }
            Command::Bus => on_desktop(|| bus::run(&self.paths)),
            Command::Dump => self.dump(),
            Command::Step { machine } => self.step(machine.as_deref()),
            Command::ForceIdle { machine } => self.force_idle(machine.as_deref()),
            Command::ForceInactive => self.print_states(Request::ForceInactive),
            Command::ForceActive => self.print_states(Request::ForceActive),
            Command::Unforce => self.print_states(Request::Unforce),
            Command::Motion => self.print_states(Request::Motion),
            Command::Get { what } => self.get(what.as_deref()),
            Command::Enable { machine } => self.set_enabled(machine.as_deref(), true),
            Command::Disable { machine } => self.set_enabled(machine.as_deref(), false),
            Command::Enabled { machine } => self.enabled(machine.as_deref()),
            Command::Whitelist(operands) => self.user_list(&operands.words),
            Command::SysWhitelist(operands) => self.image_list(&operands.words),
            Command::ExceptIdleWhitelist(operands) => self.except_idle_list(&operands.words),
            Command::Tempwhitelist(operands) => self.temporary_list(&operands.words),
            Command::Unknown(words) => {
                self.unknown_command(words.first().map_or("", String::as_str));
                Ok(())
            }
        };
        if let Err(error) = outcome {
            self.output.failure(format!("{error:#}"));
        }
    }

    fn quietly(&mut self, request: Request) -> Done {
        self.agent.ask::<States>(request).map(drop)
    }

    fn unknown_command(&mut self, typed: &str) {
        self.output.android_failure(format!("Unknown command: {typed}"));
        self.output.note(match arguments::closest_command(typed) {
            Some(meant) => format!("did you mean `{meant}`?"),
            None => "`dozectl --help` lists the commands".to_owned(),
        });
    }
}
