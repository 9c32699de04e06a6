//! Application ids in the names of units, by systemd's convention for desktops:
//! `app[-LAUNCHER]-ID[@RANDOM].service` and `app[-LAUNCHER]-ID-RANDOM.scope`.

use crate::accounts::is_application_id;

/// The launcher in the names of the units that `dozectl run` makes.
pub const OWN_PREFIX: &str = "app-dozed-";

/// The ids that the name can be read as, the likeliest first. A dash in an id should be escaped, but not every
/// launcher does that, so the first and the last part may each belong to the id.
pub fn application_ids(unit: &str) -> Vec<String> {
    let Some((stem, kind)) = unit.strip_prefix("app-").and_then(|rest| rest.rsplit_once('.')) else {
        return Vec::new();
    };
    let parts: Vec<&str> = stem.split('@').next().unwrap_or_default().split('-').collect();
    let stems = match (kind, &parts[..]) {
        ("scope", [stem @ .., last]) if !stem.is_empty() && is_random(last) => vec![stem, &parts],
        ("scope", [stem @ .., _]) if stem.len() > 1 && !stem[0].contains('.') => vec![stem, &parts],
        ("scope" | "service", _) => vec![&parts[..]],
        _ => Vec::new(),
    };
    let readings = stems.into_iter().flat_map(|parts| {
        let may_have_launcher = parts.len() > 1 && !parts[0].contains('.');
        may_have_launcher.then(|| &parts[1..]).into_iter().chain([parts])
    });
    // If the likeliest is nonsense, so is the name.
    readings.map(|parts| unescape(&parts.join("-"))).take_while(|id| is_application_id(id)).collect()
}

/// dbus-broker starts desktop services and apps alike as `dbus-:1.2-ID@0.service`.
pub fn bus_activated_id(unit: &str) -> Option<String> {
    let (_, id) = unit.strip_prefix("dbus-:")?.strip_suffix(".service")?.split_once('-')?;
    Some(unescape(id.split('@').next()?)).filter(|id| is_application_id(id))
}

pub fn own_scope(id: &str, pid: i32) -> String {
    format!("{OWN_PREFIX}{}-{pid}.scope", id.replace('-', "\\x2d").replace('+', "\\x2b"))
}

fn is_random(part: &str) -> bool {
    part.chars().all(|letter| letter.is_ascii_alphanumeric())
        && part.chars().any(|letter| letter.is_ascii_digit())
}

fn unescape(text: &str) -> String {
    let mut pieces = text.split("\\x");
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |done, piece| {
        let letter = piece
            .split_at_checked(2)
            .and_then(|(code, rest)| Some((u8::from_str_radix(code, 16).ok()?, rest)));
        letter.map_or(format!("{done}\\x{piece}"), |(letter, rest)| {
            format!("{done}{}{rest}", char::from(letter))
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn application_id(unit: &str) -> Option<String> {
        application_ids(unit).into_iter().next()
    }

    #[test]
    fn the_id_is_found_whoever_launched_the_app() {
        for (unit, id) in [
            ("app-gnome-org.gnome.Maps-2143.scope", "org.gnome.Maps"),
            ("app-flatpak-org.telegram.desktop-12345.scope", "org.telegram.desktop"),
            ("app-org.kde.kate-0b5c3a1f9e.scope", "org.kde.kate"),
            ("app-org.kde.kate@0b5c3a1f9e.service", "org.kde.kate"),
            ("app-org.kde.kclockd\\x2dautostart@autostart.service", "org.kde.kclockd-autostart"),
            ("app-gnome-firefox\\x2desr-77.scope", "firefox-esr"),
            ("app-KDE-mail-abcdef.scope", "mail"),
            ("app-gnome-org.example.Chat.service", "org.example.Chat"),
            ("app-org.example.my-app.scope", "org.example.my-app"),
            ("app-chat-1.scope", "chat"),
            ("app-chat.scope", "chat"),
            (&own_scope("g++-ide", 9), "g++-ide"),
        ] {
            assert_eq!(application_id(unit).as_deref(), Some(id), "{unit}");
        }
        assert_eq!(bus_activated_id("dbus-:1.2-org.gnome.Maps@0.service").as_deref(), Some("org.gnome.Maps"));
    }

    #[test]
    fn other_units_and_nonsense_have_none() {
        for unit in [
            "app.slice",
            "app-gnome\\x2dsession.slice",
            "dbus.service",
            "app-.scope",
            "app-a\\x0ab.scope",
            "app-\\xé.scope",
        ] {
            assert_eq!(application_id(unit), None, "{unit}");
        }
    }

    #[test]
    fn fuzzed_unit_names() {
        let units = [
            "app-gnome-firefox\\x2desr-77.scope",
            "app-org.kde.kate@0b5.service",
            "dbus-:1.2-org.gnome.Maps@0.service",
        ];
        dozed_sys::fuzz::text(&units, |unit| {
            let Some(id) = application_id(unit).or(bus_activated_id(unit)) else { return false };
            assert_eq!(application_id(&own_scope(&id, 9)), Some(id));
            true
        });
    }
}
