//! Tells jobs, holds and watchers of each change, so that none has to poll.

use std::collections::BTreeMap;

use dozed_sys::kernel::clock;
use serde_json::Value as Json;

use super::agent::Agent;
use crate::control::server::Events;

#[derive(Default)]
pub struct Listeners {
    lines: BTreeMap<u64, Events>,
    /// Kept only while somebody watches the status.
    gist: Option<Json>,
}

impl Listeners {
    pub fn insert(&mut self, line: u64, events: Events) {
        self.lines.insert(line, events);
    }

    pub fn tell(&mut self, agent: &mut Agent) {
        let is_watched = self.lines.keys().any(|&line| agent.engine.watches_status(line));
        let gist = is_watched.then(|| {
            agent.engine.enforcement.wake_sources = agent.wake_sources();
            agent.engine.gist_of_status()
        });
        let is_news = std::mem::replace(&mut self.gist, gist) != self.gist;
        self.lines.retain(|&line, events| {
            let Some(state) = agent.engine.line_state(line, clock::now()) else { return false };
            let must_hear = is_news && agent.engine.watches_status(line);
            events.send_if_modified(|sent| sent.replace(state.clone()) != Some(state) || must_hear);
            true
        });
    }
}
