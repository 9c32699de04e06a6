//! The desktop files that make a name on the bus an app.

use std::env;
use std::path::PathBuf;

use anyhow::Context;

use crate::words::printable;

/// A longer one would push the question out of a notification.
const LONGEST_NAME: usize = 40;

/// The directory in this variable, or else that place in the user's home.
pub fn user_directory(variable: &str, in_home: &str) -> Option<PathBuf> {
    let path = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    path(variable).or_else(|| Some(path("HOME")?.join(in_home)))
}

/// Where the helper keeps what must outlast it.
pub fn state_file(name: &str) -> anyhow::Result<PathBuf> {
    let state = user_directory("XDG_STATE_HOME", ".local/state").context("HOME is not set")?;
    Ok(state.join("dozed").join(name))
}

/// Whether the user can start it from the desktop. A service of the desktop has a hidden launcher, or none.
pub fn has_visible(id: &str) -> bool {
    desktop_file(id).is_some_and(|text| is_visible(&text))
}

/// Its name and its icon. One with no launcher goes by its id.
pub fn name_and_icon(id: &str) -> (String, String) {
    let text = desktop_file(id).unwrap_or_default();
    let value = |wanted| {
        entries(&text).find(|&(key, value)| key == wanted && !value.is_empty()).map(|(_, value)| value)
    };
    let name = printable(value("Name").unwrap_or(id)).chars().take(LONGEST_NAME).collect();
    (name, printable(value("Icon").unwrap_or("application-x-executable")))
}

fn desktop_file(id: &str) -> Option<String> {
    let system = env::var_os("XDG_DATA_DIRS").unwrap_or("/usr/local/share:/usr/share".into());
    let mut places =
        user_directory("XDG_DATA_HOME", ".local/share").into_iter().chain(env::split_paths(&system));
    places.find_map(|data| {
        dozed_sys::files::read_text(&data.join(format!("applications/{id}.desktop"))).ok()?
    })
}

/// Those of the main group.
fn entries(desktop_file: &str) -> impl Iterator<Item = (&str, &str)> {
    let lines = desktop_file.lines().map(str::trim).skip_while(|&line| line != "[Desktop Entry]").skip(1);
    let entries = lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    entries.map(|(key, value)| (key.trim(), value.trim()))
}

fn is_visible(desktop_file: &str) -> bool {
    !entries(desktop_file).any(|(key, value)| ["NoDisplay", "Hidden"].contains(&key) && value == "true")
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_the_main_group_can_hide_an_app() {
        assert!(super::is_visible(
            "# NoDisplay=true\n[Desktop Entry]\nName=Maps\n[Desktop Action a]\nNoDisplay=true"
        ));
        assert!(!super::is_visible("[Desktop Entry]\nName=Portal\nNoDisplay = true\n"));
    }
}
