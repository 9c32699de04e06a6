//! The settings app. All that it knows and does goes through dozed's interface on the system bus.

mod answers;
mod bus;
mod flags;
mod launchers;
mod pages;
mod text;
mod widgets;
mod window;

use adw::prelude::*;
use gtk::glib;

const ID: &str = "org.dozed.Settings";

fn main() -> glib::ExitCode {
    text::use_translations();
    let application = adw::Application::builder().application_id(ID).build();
    application.connect_activate(|application| match application.active_window() {
        Some(window) => window.present(),
        None => window::open(application),
    });
    application.run()
}
