//! `report`: what the device did in a period, and which apps are to blame.

mod advice;
mod android_advice;
mod apps;
mod battery;
mod outline;
mod page;
mod phases;
mod summary;
#[cfg(test)]
mod tests;
mod text;
mod wording;

use std::fs;
use std::path::PathBuf;

use anyhow::Context;

pub use self::summary::Report;
use self::wording::Locale;
use super::arguments::Format;
use super::period::Period;
use super::{Done, Session};

#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    period: Period,
    /// Write one self-contained page with a timeline, in place of the text
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    #[command(flatten)]
    format: Format,
}

impl Session<'_> {
    pub(super) fn report(&mut self, options: Options) -> Done {
        let history = self.history(&options.period)?;
        let report = Report::of(&history);
        // A copy may be from another device, with other users.
        let passwd = options.period.history.is_none().then(|| fs::read(self.paths.passwd()).ok()).flatten();
        let locale = Locale::new(super::zone::local(), &String::from_utf8_lossy(&passwd.unwrap_or_default()));
        if let Some(file) = &options.html {
            fs::write(file, page::render(&history, &report, &locale)).with_context(|| {
                format!("cannot write the page to {}; --html takes a file that you may write", file.display())
            })?;
        }
        if options.format.json {
            self.output.json(&report);
        } else if options.html.is_none() {
            self.output.out += &text::render(&report, &locale);
        }
        Ok(())
    }
}
