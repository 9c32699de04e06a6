//! The fields of dozed's answers that the app shows. Times are in milliseconds.

use serde::Deserialize;

#[derive(Deserialize)]
pub struct Status {
    pub mode: String,
    pub enforcing: bool,
    pub phase: String,
    pub pause_ends_in_ms: Option<i64>,
    pub inputs: Inputs,
}

#[derive(Deserialize)]
pub struct Inputs {
    pub power: String,
    pub alarm_clock_in_ms: Option<i64>,
    pub known_alarm_clock_in_ms: Option<i64>,
    pub alarm_clock_problem: Option<String>,
}

#[derive(Deserialize, PartialEq)]
pub struct Finding {
    pub check: String,
    pub level: String,
    pub summary: String,
    pub effect: Option<String>,
    pub fix: Option<String>,
}

#[derive(Deserialize)]
pub struct App {
    pub app: String,
    pub managed: bool,
    pub exemptions: Vec<String>,
    pub choice: Choice,
    pub fixed: Vec<String>,
}

impl App {
    pub fn is_alarm_clock(&self) -> bool {
        self.exemptions.iter().any(|kind| kind == "clock")
    }
}

#[derive(Clone, Copy, Deserialize, PartialEq)]
#[serde(from = "String")]
pub enum Choice {
    Unrestricted,
    /// In seconds.
    Reach(i64),
    Optimised,
    Restricted,
}

impl From<String> for Choice {
    fn from(name: String) -> Self {
        // As in `1h30m`.
        let part = |part: &str| {
            let (count, unit) = part.split_at_checked(part.len().checked_sub(1)?)?;
            let unit =
                [("d", 86_400), ("h", 3600), ("m", 60), ("s", 1)].into_iter().find(|it| it.0 == unit)?.1;
            Some(count.parse::<i64>().ok()?.saturating_mul(unit))
        };
        match (name.as_str(), name.strip_prefix("reach=")) {
            (_, Some(every)) => {
                Self::Reach(every.split_inclusive(char::is_alphabetic).filter_map(part).sum())
            }
            ("unrestricted", _) => Self::Unrestricted,
            ("restricted", _) => Self::Restricted,
            _ => Self::Optimised,
        }
    }
}

impl Choice {
    pub fn on_the_bus(self) -> String {
        match self {
            Self::Unrestricted => "unrestricted".into(),
            Self::Reach(seconds) => format!("reach={seconds}s"),
            Self::Optimised => "optimised".into(),
            Self::Restricted => "restricted".into(),
        }
    }
}

#[derive(Deserialize, PartialEq)]
pub struct Exemption {
    pub app: String,
    pub kind: String,
    pub source: String,
    pub ends_in_ms: Option<i64>,
}

#[derive(Deserialize)]
pub struct Preview {
    pub is_recorded: bool,
    pub length_ms: i64,
    pub before: Outcome,
    pub after: Outcome,
}

#[derive(Deserialize)]
pub struct Outcome {
    pub resumes: i64,
    pub asleep_ms: i64,
}

#[derive(Deserialize, PartialEq)]
pub struct Report {
    pub start_ms: i64,
    pub end_ms: i64,
    pub recorded_ms: i64,
    pub asleep_ms: i64,
    pub resumes: i64,
    pub timeline: Vec<Span>,
    pub sleeps: Vec<Sleep>,
    pub causes: Vec<Cause>,
    pub battery: Option<Battery>,
    pub apps: Vec<AppUsage>,
    pub advice: Vec<Advice>,
}

#[derive(Deserialize, PartialEq)]
pub struct Span {
    pub start_ms: i64,
    pub end_ms: i64,
    pub phase: String,
}

#[derive(Deserialize, PartialEq)]
pub struct Sleep {
    pub woke_at_ms: i64,
    pub length_ms: i64,
}

#[derive(Deserialize, PartialEq)]
pub struct Cause {
    pub cause: String,
    pub app: Option<String>,
    pub source: Option<String>,
    pub count: i64,
}

#[derive(Deserialize, PartialEq)]
pub struct Battery {
    pub on_battery_ms: i64,
    pub used_percent: i64,
}

#[derive(Deserialize, PartialEq)]
pub struct AppUsage {
    pub app: Option<String>,
    pub turns: i64,
}

#[derive(Deserialize, PartialEq)]
pub struct Advice {
    pub text: String,
    pub command: String,
    pub app: Option<String>,
    pub choice: Option<String>,
}
