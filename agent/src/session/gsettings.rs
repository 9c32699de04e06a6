//! GNOME's settings, through the `gsettings` program, which knows the schemas and their defaults.

use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// A default can depend on `desktop`, the session's `XDG_CURRENT_DESKTOP`.
pub async fn run(desktop: Option<&str>, arguments: &[&str]) -> Result<String> {
    let mut command = Command::new("gsettings");
    command.args(arguments).envs(desktop.map(|name| ("XDG_CURRENT_DESKTOP", name))).stdin(Stdio::null());
    let output = tokio::task::spawn_blocking(move || command.output()).await?;
    let output = output.context("cannot run gsettings; install it, as from libglib2.0-bin")?;
    ensure!(output.status.success(), "gsettings: {}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The dictionaries of an `aa{sv}` as `gsettings` prints it. A text loses its quotes.
pub fn dictionaries(printed: &str) -> Vec<Vec<(String, String)>> {
    let (mut all, mut entries, mut key, mut text) = (Vec::new(), Vec::new(), String::new(), String::new());
    let (mut letters, mut depth) = (printed.chars(), 0_u32);
    while let Some(letter) = letters.next() {
        match letter {
            '\'' | '"' => {
                text.clear();
                while let Some(inside) = letters.next().filter(|&inside| inside != letter) {
                    text.extend(if inside == '\\' { letters.next() } else { Some(inside) });
                }
            }
            '<' if depth == 0 => (key, depth) = (std::mem::take(&mut text), 1),
            '<' => depth += 1,
            '>' if depth == 1 => {
                entries.push((std::mem::take(&mut key), std::mem::take(&mut text)));
                depth = 0;
            }
            '>' => depth = depth.saturating_sub(1),
            '}' if depth == 0 && !entries.is_empty() => all.push(std::mem::take(&mut entries)),
            _ if depth > 0 => text.push(letter),
            _ => {}
        }
    }
    all
}

#[cfg(test)]
mod tests {
    use super::*;

    const TWO: &str =
        r#"[{'name': <"it's <7> o'clock}, \"Al\"">, 'hour': <7>}, {'days': <@ai []>, 'at': <[1, 5]>}]"#;

    #[test]
    fn no_name_can_pass_for_structure() {
        let entries =
            |pairs: [(&str, &str); 2]| pairs.map(|(key, value)| (key.into(), value.into())).to_vec();
        let expected = [
            entries([("name", r#"it's <7> o'clock}, "Al""#), ("hour", "7")]),
            entries([("days", "@ai []"), ("at", "[1, 5]")]),
        ];
        assert_eq!(dictionaries(TWO), expected);
        assert!(dictionaries("@aa{sv} []").is_empty());
    }

    #[test]
    fn fuzzed_settings() {
        dozed_sys::fuzz::text(&[TWO], |text| !dictionaries(text).is_empty());
    }
}
