//! What one reader may see of the history.

use super::{App, Cause, Event, Record, Usage, lines};
use crate::protocol::HistoryPage;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum View {
    Everything,
    /// The device, the system's own parts, and this user's apps.
    User(u32),
    /// The device, and this app as this user has run it.
    App(String, u32),
}

impl View {
    fn shows(&self, app: &App) -> bool {
        match self {
            Self::Everything => true,
            Self::User(uid) => app.user.is_none_or(|user| user == *uid),
            Self::App(name, uid) => app.name == *name && Self::User(*uid).shows(app),
        }
    }

    pub fn filter(&self, page: HistoryPage) -> HistoryPage {
        if *self == Self::Everything {
            return page;
        }
        let lines::Decoded { mut records, damaged_lines } = lines::decode(&page.text);
        records.retain_mut(|record| self.censor(record));
        HistoryPage { text: lines::encode(&records), damaged_lines, is_filtered: true, ..page }
    }

    /// Says whether anything is left of it.
    fn censor(&self, record: &mut Record) -> bool {
        match &mut record.event {
            Event::Grant { app, .. } | Event::AlarmMissed { app } => return self.shows(app),
            Event::Sleep { cause: Cause::Alarm(app) | Cause::Packet(app), .. } if !self.shows(app) => {
                *app = App::default()
            }
            // Only root reaches the agent on Android.
            Event::Counted(_) => return false,
            Event::State(state) if matches!(self, Self::App(..)) => state.in_call = false,
            Event::Slice(slice) => {
                let mut others = Usage::default();
                let is_hidden = |usage: &mut Usage| usage.app.is_others() || !self.shows(&usage.app);
                let mut apps: Vec<Usage> = slice.apps.iter().collect();
                apps.extract_if(.., is_hidden).for_each(|usage| others.add(&usage));
                slice.apps = apps.into_iter().chain((others != Usage::default()).then_some(others)).collect();
                if matches!(self, Self::App(..)) {
                    slice.awake.clear();
                }
            }
            _ => {}
        }
        true
    }
}
