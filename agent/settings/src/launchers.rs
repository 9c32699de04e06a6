//! The names and icons of apps.

use std::collections::BTreeMap;

use gettextrs::gettext;
use gtk::gio;
use gtk::prelude::*;

use crate::text::fill;

/// By application id.
pub struct Launchers(BTreeMap<String, gio::AppInfo>);

/// `None` for a UID or a service. `app` is a name of dozed's.
pub fn application_id(app: &str) -> Option<&str> {
    app.strip_prefix("app:").or((!app.contains(':')).then_some(app))
}

impl Launchers {
    pub fn read() -> Self {
        let with_id = |app: gio::AppInfo| Some((app.id()?.strip_suffix(".desktop")?.to_owned(), app));
        Self(gio::AppInfo::all().into_iter().filter_map(with_id).collect())
    }

    /// The ids of those in the desktop's grid.
    pub fn visible(&self) -> impl Iterator<Item = &str> {
        self.0.iter().filter(|(_, app)| app.should_show()).map(|(id, _)| id.as_str())
    }

    pub fn name(&self, app: &str) -> String {
        match (self.find(app), app.split_once(':')) {
            (Some(launcher), _) => launcher.display_name().split_whitespace().collect::<Vec<_>>().join(" "),
            (_, Some(("uid", "0"))) => gettext("The System"),
            (_, Some(("uid", number))) => fill(gettext("User {number}"), &[("number", number)]),
            (_, Some((_, name))) => name.into(),
            (_, None) => app.into(),
        }
    }

    pub fn icon(&self, app: &str, size: i32) -> gtk::Image {
        let image =
            gtk::Image::builder().pixel_size(size).accessible_role(gtk::AccessibleRole::Presentation).build();
        let is_there = |icon: &gio::Icon| gtk::IconTheme::for_display(&image.display()).has_gicon(icon);
        match self.find(app).and_then(gio::AppInfo::icon).filter(is_there) {
            Some(icon) => image.set_from_gicon(&icon),
            None => image.set_icon_name(Some("application-x-executable")),
        }
        image
    }

    fn find(&self, app: &str) -> Option<&gio::AppInfo> {
        self.0.get(application_id(app)?)
    }
}
