//! The pieces that the pages are made of. Apps choose their own names, so nothing here takes markup.

use std::cell::RefCell;

use adw::prelude::*;
use gettextrs::gettext;

use crate::bus::Error;
use crate::text::{fill, sentence};

pub fn row(title: &str, subtitle: &str) -> adw::ActionRow {
    plain(adw::ActionRow::new(), title, subtitle)
}

pub fn plain<Row: IsA<adw::ActionRow> + IsA<adw::PreferencesRow>>(
    row: Row,
    title: &str,
    subtitle: &str,
) -> Row {
    row.set_use_markup(false);
    row.set_title(title);
    row.set_subtitle(subtitle);
    row
}

/// One that leads to another page, by the window's `action`.
pub fn link(title: &str, subtitle: &str, action: &str, target: &str) -> adw::ActionRow {
    let row = row(title, subtitle);
    lead(&row, action, target);
    row
}

pub fn lead(row: &adw::ActionRow, action: &str, target: &str) {
    row.set_activatable(true);
    row.set_action_target(Some(target));
    row.set_action_name(Some(action));
    row.add_suffix(&icon("go-next-symbolic"));
}

pub fn padded(content: gtk::Box) -> gtk::Box {
    for side in ["margin-top", "margin-bottom", "margin-start", "margin-end"] {
        content.set_property(side, 12);
    }
    content
}

/// It says nothing that the text beside it does not.
pub fn icon(name: &str) -> gtk::Image {
    gtk::Image::builder().icon_name(name).accessible_role(gtk::AccessibleRole::Presentation).build()
}

pub fn label(text: &str, classes: &[&str]) -> gtk::Label {
    let label = gtk::Label::builder().label(text).wrap(true).wrap_mode(gtk::pango::WrapMode::WordChar);
    label.css_classes(classes).build()
}

pub fn pill(label: &str, action: &str, is_suggested: bool) -> gtk::Button {
    let classes: &[&str] = if is_suggested { &["pill", "suggested-action"] } else { &["pill"] };
    let button = gtk::Button::builder().label(label).action_name(action).use_underline(true).can_shrink(true);
    button.halign(gtk::Align::Center).css_classes(classes).build()
}

pub fn column(spacing: i32, children: &[&gtk::Widget]) -> gtk::Box {
    let column = gtk::Box::new(gtk::Orientation::Vertical, spacing);
    children.iter().for_each(|child| column.append(*child));
    column
}

pub fn page(groups: &[&adw::PreferencesGroup]) -> adw::PreferencesPage {
    let page = adw::PreferencesPage::new();
    groups.iter().for_each(|group| page.add(*group));
    page
}

/// One that slides in over the main pages.
pub fn subpage(tag: &str, title: &str, content: &impl IsA<gtk::Widget>) -> adw::NavigationPage {
    let view = adw::ToolbarView::builder().content(content).build();
    view.add_top_bar(&adw::HeaderBar::new());
    adw::NavigationPage::with_tag(&view, title, tag)
}

/// A group whose rows come and go. It is hidden while it has none.
pub struct Rows {
    pub group: adw::PreferencesGroup,
    rows: RefCell<Vec<gtk::Widget>>,
}

impl Rows {
    pub fn new(title: &str) -> Self {
        let title = gtk::glib::markup_escape_text(title);
        Self {
            group: adw::PreferencesGroup::builder().title(title).visible(false).build(),
            rows: RefCell::default(),
        }
    }

    pub fn set(&self, rows: impl IntoIterator<Item = impl IsA<gtk::Widget>>) {
        self.rows.take().iter().for_each(|row| self.group.remove(row));
        let rows: Vec<gtk::Widget> = rows.into_iter().map(Cast::upcast).collect();
        rows.iter().for_each(|row| self.group.add(row));
        self.group.set_visible(!rows.is_empty());
        self.rows.replace(rows);
    }
}

/// What a page shows now. Making the same rows again would lose the focus and the place in the page.
pub struct Shown<T>(RefCell<Option<T>>);

impl<T> Default for Shown<T> {
    fn default() -> Self {
        Self(RefCell::new(None))
    }
}

impl<T: PartialEq> Shown<T> {
    pub fn update(&self, new: T, show: impl FnOnce(&T)) {
        if self.0.borrow().as_ref() != Some(&new) {
            show(&new);
            self.0.replace(Some(new));
        }
    }
}

/// A heading, and what the user can do.
pub fn explain(error: &Error) -> (String, String) {
    match error {
        Error::NotInstalled => (
            gettext("dozed Is Not Installed"),
            gettext("Install the dozed package, and then come back here."),
        ),
        Error::NotRunning => (
            gettext("dozed Is Not Running"),
            gettext("No app is held back, and dozed will not wake the device for an alarm."),
        ),
        Error::NoHistory => (
            gettext("Nothing Recorded Yet"),
            gettext("Leave the device unplugged for a night with its screen off, and then come back here."),
        ),
        Error::NotAuthorized(cause) => {
            let advice = gettext(
                "Try again and enter an administrator’s password, or ask whoever looks after this device.\n\n{cause}",
            );
            (gettext("Permission Refused"), fill(advice, &[("cause", &sentence(cause))]))
        }
        Error::Other(cause) => (gettext("That Did Not Work"), sentence(cause)),
    }
}

pub fn show_error(parent: &impl IsA<gtk::Widget>, error: &Error) {
    let (heading, body) = explain(error);
    let dialog = adw::AlertDialog::new(Some(&heading), Some(&body));
    dialog.add_response("close", &gettext("_Close"));
    dialog.present(Some(parent));
}

pub fn describe(page: &adw::StatusPage, error: &Error) {
    let (title, description) = explain(error);
    page.set_title(&title);
    page.set_description(Some(&gtk::glib::markup_escape_text(&description)));
}
