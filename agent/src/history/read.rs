//! Reads the history from its end, and picks a period out of it.

use super::{Counted, Event, Moment, Record, Slice, State, lines};
use crate::protocol::HistoryPage;

/// What is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reach {
    /// The current or last rest. One that never got as far as idle counts only if there is no other.
    LastRest,
    Since(Moment),
}

/// One period. Its records are in order, and the first is a state.
#[derive(Clone, Debug, Default)]
pub struct History {
    pub records: Vec<Record>,
    pub start: Moment,
    pub end: Moment,
    /// In what had to be read for it.
    pub damaged_lines: usize,
    /// Whether other users' apps are summed under no name.
    pub is_filtered: bool,
}

impl History {
    /// `page` gives the page before a cursor. `None` if nothing is recorded for the period.
    pub fn read(
        reach: Reach,
        mut page: impl FnMut(Option<u64>) -> anyhow::Result<HistoryPage>,
    ) -> anyhow::Result<Option<Self>> {
        let (mut history, mut clock, mut search) = (Self::default(), Clock::default(), Search::new(reach));
        let mut cursor = None;
        'pages: loop {
            let page = page(cursor)?;
            let decoded = lines::decode(&page.text);
            history.damaged_lines += decoded.damaged_lines + page.damaged_lines;
            history.is_filtered |= page.is_filtered;
            for record in decoded.records.into_iter().rev().filter_map(|record| clock.correct(record)) {
                let is_done = search.step_back(&record);
                history.records.push(record);
                if is_done {
                    break 'pages;
                }
            }
            match page.before.filter(|&before| cursor.is_none_or(|cursor| before < cursor)) {
                None => break,
                before => cursor = before,
            }
        }
        history.records.reverse();
        Ok(search.period().and_then(|(start, end)| history.clipped(start, end)))
    }

    /// The last rest of some hours, or else the longest. A short look at the device does not end a night.
    pub fn last_night(self) -> Option<Self> {
        const MINUTE: Moment = 60_000;
        const LEAST_PART: Moment = 60 * MINUTE;
        const LONGEST_LOOK: Moment = 15 * MINUTE;
        const LEAST_NIGHT: Moment = 180 * MINUTE;
        let states = self.states();
        let runs = states.chunk_by(|earlier, later| earlier.2.is_resting() == later.2.is_resting());
        let mut rests: Vec<(Moment, Moment)> = runs
            .filter(|run| run.iter().any(|(.., state)| state.is_dozing()))
            .filter_map(|run| Some((run.first()?.0, run.last()?.1)))
            .collect();
        let longest = rests.iter().copied().max_by_key(|(start, end)| end - start);
        rests.retain(|(start, end)| end - start >= LEAST_PART);
        rests.dedup_by(|later, earlier| {
            let goes_on = later.0 - earlier.1 <= LONGEST_LOOK;
            earlier.1 = if goes_on { later.1 } else { earlier.1 };
            goes_on
        });
        let (start, end) = rests.into_iter().rfind(|(start, end)| end - start >= LEAST_NIGHT).or(longest)?;
        self.clipped(start, end)
    }

    fn clipped(mut self, start: Moment, end: Moment) -> Option<Self> {
        let is_state = |record: &Record| matches!(record.event, Event::State(_));
        let in_force = self.records.iter().rposition(|record| record.at <= start && is_state(record));
        let first = in_force.or_else(|| self.records.iter().position(is_state))?;
        self.records.drain(..first);
        let opening = self.records.first_mut()?;
        opening.at = opening.at.max(start);
        (self.start, self.end) = (opening.at, end);
        let mut is_opening = true;
        // What ended as the period began belongs to the one before.
        self.records
            .retain(|record| std::mem::take(&mut is_opening) || (record.at > self.start && record.at <= end));
        (self.start < self.end).then_some(self)
    }

    /// Each state with when it began and ended. There are gaps where the agent did not run.
    pub fn states(&self) -> Vec<(Moment, Moment, &State)> {
        let (mut spans, mut is_open) = (Vec::new(), false);
        for record in &self.records {
            is_open &= record.event != Event::Started;
            if let Some((_, end, _)) = spans.last_mut().filter(|_| is_open) {
                *end = record.at;
            }
            if let Event::State(state) = &record.event {
                spans.push((record.at, record.at, state));
                is_open = true;
            }
        }
        spans
    }
}

/// Puts records, met newest first, on the wall clock as it was set last.
#[derive(Default)]
struct Clock {
    shift: i64,
    later: Option<Moment>,
}

impl Clock {
    /// Year 9999 and its mirror. Within them no sum of times overflows.
    const LIMIT: Moment = 253_402_000_000_000;

    fn correct(&mut self, mut record: Record) -> Option<Record> {
        if let Event::ClockSet { by_ms } = record.event {
            self.shift = self.shift.saturating_add(by_ms);
            return None;
        }
        record.at = record.at.saturating_add(self.shift).clamp(-Self::LIMIT, Self::LIMIT);
        // A device with no RTC starts each boot in the past.
        if let Some(later) = self.later.filter(|&later| record.at > later) {
            self.shift = self.shift.saturating_sub(record.at - later);
            record.at = later;
        }
        self.later = Some(record.at);
        if record.event == Event::Started {
            self.shift = 0;
        }
        Some(record)
    }
}

/// Looks for the period among records that are met newest first.
struct Search {
    reach: Reach,
    /// Until when the state that is met next held.
    state_ends: Option<Moment>,
    period: Option<(Moment, Moment)>,
    has_dozed: bool,
    short_rest: Option<(Moment, Moment)>,
}

impl Search {
    fn new(reach: Reach) -> Self {
        Self { reach, state_ends: None, period: None, has_dozed: false, short_rest: None }
    }

    /// Says whether the period is known, and nothing earlier is needed.
    fn step_back(&mut self, record: &Record) -> bool {
        let end = *self.state_ends.get_or_insert(record.at);
        match (self.reach, &record.event) {
            (Reach::Since(since), event) => {
                let (start, _) = self.period.get_or_insert((since, end));
                // A slice cannot be divided, so the period grows to hold it.
                if let Event::Slice(Slice { length_ms, .. }) | Event::Counted(Counted { length_ms, .. }) =
                    event
                    && record.at > since
                {
                    *start = record.at.saturating_sub_unsigned(*length_ms).min(*start);
                }
                return matches!(event, Event::State(_)) && record.at <= *start;
            }
            (Reach::LastRest, Event::Started) => self.state_ends = None,
            (Reach::LastRest, Event::State(state)) => {
                self.state_ends = Some(record.at);
                if state.is_resting() {
                    self.period.get_or_insert((record.at, end)).0 = record.at;
                    self.has_dozed |= state.is_dozing();
                } else if self.has_dozed {
                    return true;
                } else {
                    self.short_rest = self.short_rest.or(self.period.take());
                    self.period = None;
                }
            }
            _ => {}
        }
        false
    }

    fn period(&self) -> Option<(Moment, Moment)> {
        if self.has_dozed { self.period } else { self.short_rest.or(self.period) }
    }
}
