//! A user's choice for an app, as the socket and the bus spell it.

use std::fmt;
use std::str::FromStr;

use dozed_policy::AppChoice;
use serde::{Deserialize, Serialize};

use crate::config::values;
use crate::words;

const REACH: &str = "reach=";
const NAMES: [(&str, AppChoice); 6] = [
    ("unrestricted", AppChoice::Unrestricted),
    ("optimised", AppChoice::Optimised),
    ("restricted", AppChoice::Restricted),
    ("alarm-clock", AppChoice::AlarmClock(true)),
    ("no-alarm-clock", AppChoice::AlarmClock(false)),
    ("refuse", AppChoice::Refuse),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Chosen(pub AppChoice);

impl FromStr for Chosen {
    type Err = String;

    fn from_str(typed: &str) -> Result<Self, String> {
        if let Some(every) = typed.strip_prefix(REACH) {
            return values::period(&every.into(), values::REACH).map(|every| Self(AppChoice::Reach(every)));
        }
        let found = NAMES.into_iter().find(|&(name, _)| name == typed);
        found.map(|(_, choice)| Self(choice)).ok_or_else(|| {
            let names = NAMES.into_iter().map(|(name, _)| name).chain(["reach=10m"]);
            format!("{typed:?} is no choice; write {}", words::either(names.map(|name| format!("`{name}`"))))
        })
    }
}

impl fmt::Display for Chosen {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            AppChoice::Reach(every) => write!(formatter, "{REACH}{}", words::duration(every)),
            choice => formatter.write_str(NAMES.iter().find(|it| it.1 == choice).ok_or(fmt::Error)?.0),
        }
    }
}

impl TryFrom<String> for Chosen {
    type Error = String;

    fn try_from(typed: String) -> Result<Self, String> {
        typed.parse()
    }
}

impl From<Chosen> for String {
    fn from(choice: Chosen) -> Self {
        choice.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzzed_choices() {
        dozed_sys::fuzz::text(&["reach=10m", "reach=1h30m", "unrestricted", "no-alarm-clock"], |typed| {
            let Ok(choice) = typed.parse::<Chosen>() else { return false };
            assert_eq!(choice.to_string().parse(), Ok(choice));
            true
        });
    }

    #[test]
    fn a_mistake_is_answered_with_what_to_write() {
        for (typed, fix) in [("optimized", "`optimised`"), ("reach=5s", "from 1m to"), ("reach=off", "write")]
        {
            assert!(typed.parse::<Chosen>().is_err_and(|error| error.contains(fix)), "{typed}");
        }
    }
}
