//! The pages. Each has a `load`, which the window calls while it is the one that is shown.

mod app;
mod apps;
mod exemptions;
mod history;
mod overview;
mod timeline;

use adw::prelude::*;
pub use app::AppPage;
pub use apps::Apps;
pub use exemptions::Exemptions;
use gettextrs::gettext;
pub use history::History;
pub use overview::Overview;

use crate::{ID, widgets};

pub fn welcome() -> adw::StatusPage {
    let description = gettext(
        "While this device lies unused, Doze takes your apps offline and lets it sleep. It wakes the device for your alarm clock, and for the messages of the apps that you choose.",
    );
    let turn_on = widgets::pill(&gettext("_Turn On"), "win.turn-on", true);
    let not_now = widgets::pill(&gettext("_Not Now"), "win.skip-welcome", false);
    let buttons = widgets::column(12, &[turn_on.upcast_ref(), not_now.upcast_ref()]);
    let page = adw::StatusPage::builder().icon_name(ID).title(gettext("Welcome to Doze"));
    page.description(gtk::glib::markup_escape_text(&description)).child(&buttons).build()
}
