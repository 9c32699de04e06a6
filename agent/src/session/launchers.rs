//! The desktop files that make a name on the bus an app.

use std::env;
use std::path::PathBuf;

/// The directory in this variable, or else that place in the user's home.
pub fn user_directory(variable: &str, in_home: &str) -> Option<PathBuf> {
    let path = |name| env::var_os(name).map(PathBuf::from).filter(|path| path.is_absolute());
    path(variable).or_else(|| Some(path("HOME")?.join(in_home)))
}

/// Whether the user can start it from the desktop. A service of the desktop has a hidden launcher, or none.
pub fn has_visible(id: &str) -> bool {
    let system = env::var_os("XDG_DATA_DIRS").unwrap_or("/usr/local/share:/usr/share".into());
    let mut places =
        user_directory("XDG_DATA_HOME", ".local/share").into_iter().chain(env::split_paths(&system));
    let read =
        |data: PathBuf| dozed_sys::files::read_text(&data.join(format!("applications/{id}.desktop"))).ok()?;
    places.find_map(read).is_some_and(|text| is_visible(&text))
}

fn is_visible(desktop_file: &str) -> bool {
    let lines = desktop_file.lines().map(str::trim).skip_while(|&line| line != "[Desktop Entry]").skip(1);
    let mut entries = lines.take_while(|line| !line.starts_with('[')).filter_map(|line| line.split_once('='));
    !entries.any(|(key, value)| ["NoDisplay", "Hidden"].contains(&key.trim()) && value.trim() == "true")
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
