//! Times, counts and choices in the user's words.

use gettextrs::{gettext, ngettext};
use gtk::glib;

use crate::answers::{Choice, Exemption};

const DOMAIN: &str = "dozed-settings";

/// Without a catalogue the app speaks English.
pub fn use_translations() {
    let _ = gettextrs::textdomain(DOMAIN).and(gettextrs::bind_textdomain_codeset(DOMAIN, "UTF-8").map(drop));
}

/// Puts each value where the template has its `{name}`. A value is never searched for names itself.
pub fn fill(template: String, values: &[(&str, &str)]) -> String {
    let mut pieces = template.split('{');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |text, piece| {
        let known = |(name, rest)| Some((values.iter().find(|it| it.0 == name)?.1, rest));
        let (value, rest) = piece.split_once('}').and_then(known).unwrap_or(("{", piece));
        text + value + rest
    })
}

/// `translate` picks the plural form, which has `{n}` for the number.
pub fn counted(count: i64, translate: fn(u32) -> String) -> String {
    fill(translate(count.try_into().unwrap_or(u32::MAX)), &[("n", &count.to_string())])
}

pub fn wake_ups(count: i64) -> String {
    counted(count, |n| ngettext("{n} wake-up", "{n} wake-ups", n))
}

/// To the minute, or to the second if it is shorter.
pub fn length(ms: i64) -> String {
    let (seconds, minutes) = (ms / 1000, ms / 60_000);
    let in_hours = counted(minutes / 60, |n| ngettext("{n} hour", "{n} hours", n));
    let in_minutes = counted(minutes % 60, |n| ngettext("{n} minute", "{n} minutes", n));
    match (minutes / 60, minutes % 60) {
        (0, 0) => counted(seconds, |n| ngettext("{n} second", "{n} seconds", n)),
        (0, _) => in_minutes,
        (_, 0) => in_hours,
        _ => fill(gettext("{hours} {minutes}"), &[("hours", &in_hours), ("minutes", &in_minutes)]),
    }
}

/// Rounded down, so that nothing is made to look better than it is.
pub fn share(part: i64, whole: i64) -> String {
    let tenths = part.saturating_mul(1000) / whole.max(1);
    // Translators: a percentage, such as 97.5%
    fill(
        gettext("{whole}.{tenth}%"),
        &[("whole", &(tenths / 10).to_string()), ("tenth", &(tenths % 10).to_string())],
    )
}

pub fn now() -> i64 {
    glib::real_time() / 1000
}

/// `at` is in milliseconds since 1970. It is rounded, since an alarm's time is read a moment off.
pub fn local_time(at: i64) -> Option<glib::DateTime> {
    glib::DateTime::from_unix_local(at.saturating_add(2000) / 1000).ok()
}

fn formatted(at: i64, format: String) -> String {
    local_time(at).and_then(|time| time.format(&format).ok()).unwrap_or_default().into()
}

pub fn time(at: i64) -> String {
    // Translators: a strftime format, for 21:46
    formatted(at, gettext("%H:%M"))
}

pub fn day(at: i64) -> String {
    // Translators: a strftime format, for Mon
    formatted(at, gettext("%a"))
}

pub fn day_and_time(at: i64) -> String {
    // Translators: a strftime format, for Mon 21:46
    formatted(at, gettext("%a %H:%M"))
}

pub fn choice(choice: Choice) -> String {
    match choice {
        Choice::Unrestricted => gettext("Unrestricted"),
        Choice::Reach(seconds) => {
            fill(gettext("Messages within {time}"), &[("time", &length(seconds * 1000))])
        }
        Choice::Optimised => gettext("Optimised"),
        Choice::Restricted => gettext("Restricted"),
    }
}

/// What it gives, and on a second line where it comes from.
pub fn exemption(exemption: &Exemption) -> (String, String) {
    let kind = match exemption.kind.as_str() {
        "unmanaged" => gettext("Never held back"),
        "image" | "user" => gettext("Unrestricted"),
        "except-idle" | "no-standby" => gettext("Not held back for going unused"),
        "no-freeze" => gettext("Keeps running"),
        "clock" => gettext("Alarm clock"),
        "exact" => gettext("Alarms on time"),
        "while-idle" => gettext("An alarm now and then"),
        "messaging" => gettext("Runs for each text message"),
        "reach" => gettext("Gets its messages in time"),
        "foreground" => gettext("Working for you now"),
        "parole" | "temporary" => gettext("Online for a moment"),
        newer => newer.into(),
    };
    let source = match exemption.source.as_str() {
        file if file.contains("/conf.d/choices-") || exemption.kind == "user" => gettext("Chosen by a user"),
        "shipped with dozed" => gettext("Comes with dozed"),
        file if file.starts_with('/') => fill(gettext("Set in {file}"), &[("file", file)]),
        cause => sentence(cause),
    };
    match exemption.ends_in_ms {
        Some(left) => {
            let values = [("source", &*source), ("time", &time(now() + left))];
            (kind, fill(gettext("{source}, until {time}"), &values))
        }
        None => (kind, source),
    }
}

/// dozed's own phrases begin in lower case. A name, a path or a command at the start has to stay as it is.
pub fn sentence(phrase: &str) -> String {
    let first = phrase.split(' ').next().unwrap_or_default();
    let is_a_word = first != "dozed" && first.bytes().all(|letter| letter.is_ascii_lowercase());
    match phrase.split_at_checked(1).filter(|_| is_a_word) {
        Some((initial, rest)) => initial.to_uppercase() + rest,
        None => phrase.into(),
    }
}
