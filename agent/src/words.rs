//! Wording that the agent and `dozectl` share.

use std::time::Duration;

/// The candidate that `typed` most likely meant, if one is close.
pub fn closest<'a>(typed: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let typed = typed.trim().to_lowercase().replace('-', "_");
    let likeness =
        |candidate: &str| strsim::jaro_winkler(&typed, &candidate.to_lowercase().replace('-', "_"));
    let scored = candidates.into_iter().map(|candidate| (likeness(candidate), candidate));
    scored
        .filter(|(score, _)| *score > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0))
        .map(|(_, candidate)| candidate)
}

/// `a`, `a or b`, `a, b or c`.
pub fn either(choices: impl IntoIterator<Item = String>) -> String {
    let mut choices: Vec<String> = choices.into_iter().collect();
    let last = choices.pop().unwrap_or_default();
    if choices.is_empty() { last } else { format!("{} or {last}", choices.join(", ")) }
}

/// `1h30m`, in the form that the configuration takes.
pub fn duration(length: Duration) -> String {
    let millis = length.as_millis();
    let parts = [
        (millis / 3_600_000, "h"),
        (millis / 60_000 % 60, "m"),
        (millis / 1000 % 60, "s"),
        (millis % 1000, "ms"),
    ];
    let text: String =
        parts.iter().filter(|(count, _)| *count > 0).map(|(n, unit)| format!("{n}{unit}")).collect();
    if text.is_empty() { "0s".into() } else { text }
}

/// Text from an app or a file, with whatever a terminal would act on spelled out, so that it stays one line of text.
pub fn printable(text: &str) -> String {
    let reorders = |letter| matches!(letter, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let spell = |letter: char| match letter.is_control() || reorders(letter) {
        true => letter.escape_default().to_string(),
        false => letter.to_string(),
    };
    text.chars().map(spell).collect()
}

/// As [`printable`], for a message of several lines. All but the first are indented, so that none
/// passes for a message of its own.
pub fn printable_lines(text: &str) -> String {
    text.split('\n').map(printable).collect::<Vec<_>>().join("\n  ")
}

/// For those of `dozectl`'s commands that run as services.
pub fn warn(text: &str) {
    let _ = std::io::Write::write_all(
        &mut std::io::stderr(),
        format!("dozectl: {}\n", printable(text)).as_bytes(),
    );
}

/// The command line. clap repeats a bad argument as it is, so it is shown a printable one.
pub fn parse_arguments<T: clap::Parser>() -> T {
    T::try_parse().unwrap_or_else(|error| {
        let spelled = std::env::args_os().map(|word| printable(&word.to_string_lossy()));
        T::try_parse_from(spelled).err().unwrap_or(error).exit()
    })
}

pub fn millis(length: Duration) -> u64 {
    length.as_millis().try_into().unwrap_or(u64::MAX)
}
