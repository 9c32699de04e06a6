//! The names of apps, and their numbers.

use std::fmt;
use std::str::FromStr;

use dozed_policy::AppId;
use serde::{Deserialize, Serialize};

const NUMBERS: u32 = 0x1fff_0000;
/// With its type, as in systemd.
const LONGEST_UNIT: usize = 255;

/// An app as people write it: `uid:1500`, `app:org.gnome.Maps`, `unit:sync.service`, or a bare name.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub enum AppName {
    Uid(u32),
    /// A user if there is one of that name, and otherwise an application.
    Bare(String),
    App(String),
    Unit(String),
}

/// It depends on the name alone, so it stays the same across restarts. A bare name has none.
pub fn number_of(name: &AppName) -> Option<AppId> {
    let fnv = |text: &str| {
        text.bytes().fold(0x811c_9dc5_u32, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
    };
    let uid = match name {
        &AppName::Uid(uid) => uid,
        AppName::App(id) => AppId::FIRST_APPLICATION + fnv(id) % NUMBERS,
        AppName::Unit(unit) => AppId::FIRST_UNIT + fnv(unit) % NUMBERS,
        AppName::Bare(_) => return None,
    };
    Some(AppId { number: uid })
}

pub fn is_application_id(text: &str) -> bool {
    (1..=200).contains(&text.len())
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "._-+".contains(letter))
}

/// `alarm@.service` for `alarm@morning.service`.
pub fn template(unit: &str) -> Option<String> {
    Some(format!("{}@.{}", unit.split_once('@')?.0, unit.rsplit_once('.')?.1))
}

impl FromStr for AppName {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const FORMS: &str = "write `uid:1500` or a user name, an application id such as `org.gnome.Maps`, or `unit:NAME.service`";
        let text = text.trim();
        let in_user_name = |letter: char| letter.is_alphanumeric() || "._-$@".contains(letter);
        match text.split_once(':') {
            Some((kind, number)) if kind.trim().eq_ignore_ascii_case("uid") => match number.trim().parse() {
                Ok(uid) if uid < AppId::FIRST_APPLICATION => Ok(Self::Uid(uid)),
                _ => Err(format!("{number:?} is not a UID; {FORMS}")),
            },
            Some((kind, id)) if kind.trim().eq_ignore_ascii_case("app") && is_application_id(id.trim()) => {
                Ok(Self::App(id.trim().into()))
            }
            Some((kind, unit)) if kind.trim().eq_ignore_ascii_case("unit") => {
                unit_name(unit.trim()).map(Self::Unit)
            }
            None if text.parse::<u32>().is_ok() => {
                Err(format!("{text} is a bare number; write `uid:{text}`"))
            }
            None if is_application_id(text)
                || ((1..=64).contains(&text.len()) && text.chars().all(in_user_name)) =>
            {
                Ok(Self::Bare(text.into()))
            }
            _ => Err(format!("{text:?} is not the name of an app; {FORMS}")),
        }
    }
}

/// As with `systemctl`, a name without a type is a service's.
fn unit_name(unit: &str) -> Result<String, String> {
    let in_name = |letter: char| letter.is_ascii_alphanumeric() || ":._-@\\".contains(letter);
    let whole = match unit.rsplit_once('.').map(|(_, kind)| kind) {
        Some("service" | "scope") => unit.into(),
        Some(kind @ ("slice" | "timer" | "socket" | "target" | "path" | "mount")) => {
            return Err(format!("a {kind} cannot be an app; name the service that does the work"));
        }
        _ => format!("{unit}.service"),
    };
    let is_valid = !unit.is_empty() && whole.len() <= LONGEST_UNIT && unit.chars().all(in_name);
    is_valid.then_some(whole).ok_or_else(|| format!("{unit:?} is not the name of a unit"))
}

impl fmt::Display for AppName {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        match self {
            &Self::Uid(uid) => AppId { number: uid }.fmt(formatter),
            Self::Bare(name) => formatter.write_str(name),
            Self::App(id) => write!(formatter, "app:{id}"),
            Self::Unit(unit) => write!(formatter, "unit:{unit}"),
        }
    }
}

impl TryFrom<String> for AppName {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl From<AppName> for String {
    fn from(name: AppName) -> Self {
        name.to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_longest_name_of_a_unit_opens_again_once_it_has_its_type() {
        let typed = |length| format!("unit:{}", "a".repeat(length)).parse::<AppName>();
        assert_eq!(typed(247).unwrap().to_string().parse(), typed(247));
        assert!(typed(248).is_err());
    }

    #[test]
    fn fuzzed_names() {
        dozed_sys::fuzz::text(
            &["uid:1500", "app:org.gnome.Maps2", "unit:sync@1.service", "unit:sync", "mail1"],
            |typed| {
                let Ok(name) = typed.parse::<AppName>() else { return false };
                assert_eq!(name.to_string().parse(), Ok(name), "it would not open again once it is stored");
                true
            },
        );
    }
}
