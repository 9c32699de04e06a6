//! Counting results, from what `cargo test` and `dozed-lab test` print.

use std::fmt;

#[derive(Debug, Default, PartialEq)]
pub struct Tally {
    pub passed: usize,
    pub skipped: usize,
    /// What failed, and where.
    pub failures: Vec<String>,
}

impl Tally {
    pub fn failure(place: &str, what: impl fmt::Display) -> Self {
        Self { failures: vec![format!("{place}: {what:#}")], ..Self::default() }
    }

    pub fn left_to_full(name: &str) -> Self {
        println!("[{name}] skipped: `--full` builds and runs it");
        Self { skipped: 1, ..Self::default() }
    }

    /// Counts `line` if it has the form `test NAME ... RESULT`.
    pub fn count(&mut self, place: &str, line: &str) {
        let Some((name, result)) = line.strip_prefix("test ").and_then(|case| case.split_once(" ... "))
        else {
            return;
        };
        match result.split([' ', ',']).next() {
            Some("ok") => self.passed += 1,
            Some("skipped" | "ignored") => self.skipped += 1,
            Some("FAILED") => self.add(Self::failure(place, name.trim_end())),
            _ => {}
        }
    }

    pub fn add(&mut self, other: Self) {
        self.passed += other.passed;
        self.skipped += other.skipped;
        self.failures.extend(other.failures);
    }

    pub fn ran_any(&self) -> bool {
        self.passed > 0 || !self.failures.is_empty()
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} passed, {} failed, {} skipped", self.passed, self.failures.len(), self.skipped)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cases_are_counted_and_other_text_is_not() {
        let mut tally = Tally::default();
        for line in [
            "test network::tcp ... ok",
            "test network::udp   ... FAILED",
            "test alarms::s3 ... skipped (no S3 here)",
            "test slow ... ignored, takes a night",
            "test result: ok. 7 passed; 0 failed",
            "waiting ... ok",
        ] {
            tally.count("x86-6.1", line);
        }
        assert_eq!(tally.to_string(), "1 passed, 1 failed, 2 skipped");
        assert_eq!(tally.failures, ["x86-6.1: network::udp"]);
    }
}
