//! The stretch of history that `report` and `simulate` work on.

use std::path::PathBuf;

use anyhow::{Context, anyhow, bail};
use jiff::{Timestamp, civil};

use super::Session;
use crate::config::Config;
use crate::history::{self, History, Moment, Reach, Store};
use crate::protocol::Request;
use crate::protocol::client::NotRunning;
use crate::{config, words};

const HOUR: Moment = 3_600_000;
const TAKES: &str = "--history takes a copy of /var/lib/dozed/history";

#[derive(clap::Args, Default)]
pub struct Period {
    /// Cover the time since then, such as 12h, 7d or "2026-03-01 22:00", and not the current or last rest
    #[arg(long, value_name = "WHEN", value_parser = moment)]
    pub since: Option<Moment>,
    /// Read this copy of /var/lib/dozed/history
    #[arg(long, value_name = "DIR")]
    pub history: Option<PathBuf>,
}

pub fn moment(typed: &str) -> Result<Moment, String> {
    let local =
        || typed.parse::<civil::DateTime>()?.to_zoned(super::zone::local()).map(|time| time.timestamp());
    match typed.parse::<Timestamp>().or_else(|_| local()) {
        Ok(time) => Ok(time.as_millisecond()),
        Err(_) => config::parse_duration(typed)
            .map(|ago| Timestamp::now().as_millisecond().saturating_sub_unsigned(words::millis(ago)))
            .map_err(|_| "write a length such as 12h or 7d, or a time such as \"2026-03-01 22:00\"".into()),
    }
}

impl Session<'_> {
    pub(super) fn history(&mut self, period: &Period) -> anyhow::Result<History> {
        let reach = period.since.map_or(Reach::LastRest, Reach::Since);
        let Some(history) = self.read_history(reach, period)? else { bail!(self.why_nothing(reach, period)) };
        if reach == Reach::LastRest && history.end - history.start < HOUR {
            let earlier =
                self.read_history(Reach::Since(history.start - 12 * HOUR), period)?.unwrap_or_default();
            let dozed = earlier
                .states()
                .into_iter()
                .filter(|(_, end, state)| *end <= history.start && state.is_dozing());
            if dozed.map(|(start, end, _)| end - start).sum::<i64>() > HOUR {
                self.output.note(
                    "this is the last rest, a short one; `--since 12h` also covers the longer one before it",
                );
            }
        }
        Ok(history)
    }

    pub(super) fn history_since(&mut self, since: Moment) -> anyhow::Result<Option<History>> {
        self.read_history(Reach::Since(since), &Period::default())
    }

    pub(super) fn last_night(&mut self) -> anyhow::Result<Option<History>> {
        Ok(self.history_since(Timestamp::now().as_millisecond() - 36 * HOUR)?.and_then(History::last_night))
    }

    /// From the agent, which alone has the last minutes and may show a user a part. Else from the files.
    fn read_history(&mut self, reach: Reach, period: &Period) -> anyhow::Result<Option<History>> {
        match &period.history {
            Some(copy) if !copy.is_dir() => bail!("{} is not a directory; {TAKES}", copy.display()),
            Some(copy) => from_files(reach, copy.clone(), "make it readable"),
            None => match History::read(reach, |before| self.agent.ask(Request::History { before })) {
                Err(error) if error.is::<NotRunning>() => from_files(
                    reach,
                    self.paths.history(),
                    "with no agent running, that needs root or the `dozed` group",
                ),
                history => history,
            },
        }
    }

    fn why_nothing(&self, reach: Reach, period: &Period) -> String {
        let directory = period.history.clone().unwrap_or(self.paths.history());
        let (name, store) = (directory.display().to_string(), Store::at(directory));
        let newest = store.page(None).unwrap_or_default().text;
        let is_off = || Config::load(&self.paths).is_ok_and(|config| config.history_mib == 0);
        match reach {
            _ if period.history.is_none() && is_off() => "nothing is recorded, because history.max_mib is 0; set it to 16".into(),
            _ if newest.is_empty() && store.has_other_formats() => format!("{name} is in a later format; upgrade dozed to read it"),
            _ if newest.is_empty() && period.history.is_some() => format!("{name} has no history files; {TAKES}"),
            _ if history::is_ruined(&newest) => format!("every line of the newest file in {name} is damaged; try an older copy"),
            Reach::LastRest => {
                "no rest is recorded yet; leave the device on battery with its screen off and dozed running, or give --since".into()
            }
            Reach::Since(_) => "nothing is recorded since then; give an earlier --since".into(),
        }
    }
}

fn from_files(reach: Reach, directory: PathBuf, fix: &str) -> anyhow::Result<Option<History>> {
    let (name, store) = (directory.display().to_string(), Store::at(directory));
    History::read(reach, |before| store.page(before).map_err(|error| anyhow!("{error}; {fix}")))
        .with_context(|| format!("cannot read {name}"))
}
