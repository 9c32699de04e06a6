//! `status --watch`. It asks the agent only when told of a change, and its timers cannot wake the device.

use std::io::{self, Write};
use std::time::Duration;

use dozed_sys::kernel::clock;
use serde_json::Value as Json;

use super::{Options, print};
use crate::ctl::stream::{self, Woken};
use crate::ctl::{Done, Output};
use crate::protocol::Request;
use crate::protocol::client::{Socket, Transport};
use crate::protocol::subscription::Subscription;
use crate::words;

/// How often a terminal's countdowns move.
const TICK: Duration = Duration::from_secs(1);
/// Changes that come faster are taken together.
const GATHER: Duration = Duration::from_millis(500);
/// How often an agent that has gone is looked for.
const RETRY: Duration = Duration::from_secs(2);
const CLEAR: &[u8] = b"\x1b[H\x1b[J";

struct Watcher<'a> {
    socket: &'a mut Socket,
    options: &'a Options,
    output: Output,
    redraws: bool,
    /// Without its times.
    shown: Option<Json>,
}

pub fn watch(socket: &mut Socket, options: &Options) -> Done {
    let output = Output::standard();
    let has_cursor = output.is_terminal && std::env::var("TERM").is_ok_and(|term| term != "dumb");
    let mut watcher =
        Watcher { socket, options, output, redraws: has_cursor && !options.format.json, shown: None };
    let mut subscription = watcher.connect()?;
    while watcher.follow(subscription)? == Woken::News {
        watcher.output.note("the agent has stopped or does not answer; waiting for it");
        watcher.output.flush()?;
        watcher.shown = None;
        subscription = loop {
            if stream::wait(None, Some(RETRY))? == Woken::ReaderLeft {
                return Ok(());
            }
            if let Ok(subscription) = watcher.connect() {
                break subscription;
            }
        };
    }
    Ok(())
}

impl Watcher<'_> {
    fn connect(&self) -> anyhow::Result<Subscription> {
        Subscription::open(self.socket, Request::WatchStatus).map(|(subscription, _)| subscription)
    }

    /// Until the reader has left, or there is the news that the agent has.
    fn follow(&mut self, mut subscription: Subscription) -> anyhow::Result<Woken> {
        // Not on the subscription, where an event could come before the answer.
        while let Ok(status) = (self.socket as &mut dyn Transport).ask::<Json>(Request::Status) {
            let asked = clock::now();
            let mut woken = Woken::Timeout;
            while woken == Woken::Timeout {
                woken = match self.show(&status, clock::now().since(asked))? {
                    true => stream::wait(Some(&subscription), self.redraws.then_some(TICK))?,
                    false => Woken::ReaderLeft,
                };
            }
            if woken == Woken::ReaderLeft {
                return Ok(woken);
            }
            std::thread::sleep(GATHER.saturating_sub(clock::now().since(asked)));
            while stream::wait(Some(&subscription), Some(Duration::ZERO))? == Woken::News {
                if subscription.next().is_none() {
                    return Ok(Woken::News);
                }
            }
        }
        Ok(Woken::News)
    }

    /// Says whether anyone still reads.
    fn show(&mut self, status: &Json, age: Duration) -> anyhow::Result<bool> {
        let before = self.shown.replace(with_times(status, &|_, _| 0));
        if self.redraws {
            // It waits in the buffer for the text, so the screen is never blank.
            let _ = io::stdout().write_all(CLEAR);
        } else if before == self.shown {
            return Ok(true);
        } else if before.is_some() && !self.options.format.json {
            self.output.line("");
        }
        print(&aged(status, age), self.options, &mut self.output)?;
        self.output.flush()
    }
}

/// The status as it is a while later, if nothing has changed.
fn aged(status: &Json, age: Duration) -> Json {
    let age = words::millis(age);
    with_times(status, &|key, millis| match key {
        "ago_ms" => millis.saturating_add(age),
        _ => millis.saturating_sub(age),
    })
}

fn with_times(value: &Json, change: &dyn Fn(&str, u64) -> u64) -> Json {
    let field = |(key, value): (&String, &Json)| match value.as_u64().filter(|_| key.ends_with("_ms")) {
        Some(millis) => (key.clone(), change(key, millis).into()),
        None => (key.clone(), with_times(value, change)),
    };
    match value {
        Json::Array(items) => items.iter().map(|item| with_times(item, change)).collect(),
        Json::Object(fields) => Json::Object(fields.iter().map(field).collect()),
        plain => plain.clone(),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn ages_grow_and_countdowns_run_down_to_zero() {
        let status = |ago, deep, light| {
            json!({
                "history": [{"ago_ms": ago}],
                "deep": {"next_step_in_ms": deep},
                "light": {"next_step_in_ms": light},
                "inputs": {"alarm_clock_in_ms": null, "battery_percent": 50},
            })
        };
        assert_eq!(aged(&status(1000, 9000, 500), Duration::from_secs(2)), status(3000, 7000, 0));
    }
}
