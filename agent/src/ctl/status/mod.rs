//! `status`, for people and as JSON.

mod layout;
mod rows;
mod watch;

use std::time::Duration;

use serde::Deserialize;
use serde_json::Value as Json;
pub use watch::watch;

use super::arguments::Format;
use super::{Done, Output, Session};
use crate::protocol::{Request, Status};
use crate::words;

#[derive(clap::Args)]
pub struct Options {
    /// Leave nothing out, even if that takes more than one screen
    #[arg(long)]
    all: bool,
    /// Go on to show each change, until Ctrl-C
    #[arg(long)]
    pub watch: bool,
    #[command(flatten)]
    format: Format,
}

pub fn to_the_second(millis: u64) -> String {
    words::duration(Duration::from_secs(millis.saturating_add(500) / 1000))
}

impl Session<'_> {
    pub(super) fn status(&mut self, options: &Options) -> Done {
        print(&self.agent.ask(Request::Status)?, options, &mut self.output)
    }
}

fn print(answer: &Json, options: &Options, output: &mut Output) -> Done {
    match (options.format.json, options.watch) {
        (true, true) => output.json_line(answer),
        (true, false) => output.json(answer),
        (false, _) => {
            let status = Status::deserialize(answer)?;
            let (main, details) = (rows::main(&status), rows::details(&status));
            let rows = match options.all {
                true => main.into_iter().chain(details.into_iter().flatten()).collect(),
                false => layout::one_screen(main, details),
            };
            rows.iter().for_each(|row| row.print(output));
        }
    }
    Ok(())
}
