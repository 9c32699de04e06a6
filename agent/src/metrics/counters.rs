//! Counts under a bounded number of names that nobody vouches for.

use std::collections::BTreeMap;

use crate::words;

const OTHER: &str = "(other)";
const LONGEST_LABEL: usize = 128;

/// Keyed by the label as it is shown, so names that come out alike share one series.
#[derive(Default)]
pub struct LabelledCounters<T> {
    named: BTreeMap<String, T>,
    other: T,
}

impl<T: Default> LabelledCounters<T> {
    /// A name keeps its place for good: moving its counts would take a counter down.
    pub fn entry(&mut self, name: &str, places: usize) -> &mut T {
        let label = label(name);
        let has_place = self.named.len() < places || self.named.contains_key(&label);
        match has_place && !label.is_empty() && label != OTHER {
            true => self.named.entry(label).or_default(),
            false => &mut self.other,
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&str, &T)> {
        self.named.iter().map(|(label, counts)| (label.as_str(), counts)).chain([(OTHER, &self.other)])
    }
}

fn label(name: &str) -> String {
    let beginning = |text: &str| text.chars().take(LONGEST_LABEL).collect::<String>();
    beginning(&words::printable(&beginning(name)))
}
