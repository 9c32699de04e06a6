//! One app: the user's choices for it, and what the simulation expects of a change.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::rc::Rc;

use adw::prelude::*;
use gettextrs::gettext;
use gtk::glib;

use crate::answers::{App, Choice, Exemption, Outcome, Preview};
use crate::bus::{self, Error};
use crate::launchers::Launchers;
use crate::text::{self, fill};
use crate::widgets::{self, Rows, Shown};

/// In seconds.
const REACHES: [i64; 5] = [5 * 60, USUAL_REACH, 15 * 60, 30 * 60, 60 * 60];
const USUAL_REACH: i64 = 10 * 60;

pub struct AppPage {
    pub page: adw::NavigationPage,
    content: adw::PreferencesPage,
    heading: adw::Bin,
    background: adw::PreferencesGroup,
    options: [(Choice, gtk::CheckButton); 4],
    reach: adw::ComboRow,
    /// Those that `reach` offers.
    reaches: RefCell<Vec<i64>>,
    alarm_clock: adw::SwitchRow,
    /// A banner would cut this off after three lines.
    expectation: gtk::Label,
    exemptions: Rows,
    listed: Shown<Vec<Exemption>>,
    app: RefCell<String>,
    /// While this is set, it is not the user who moves the controls.
    is_loading: Cell<bool>,
    /// Each with its app. The first is being made.
    changes: RefCell<VecDeque<(String, String)>>,
}

impl AppPage {
    pub fn new() -> Rc<Self> {
        let background =
            adw::PreferencesGroup::builder().title(gettext("While the Device Lies Unused")).build();
        let reach = widgets::plain(adw::ComboRow::new(), &gettext("Messages Within"), "");
        let options = [
            (
                Choice::Unrestricted,
                gettext("Unrestricted"),
                gettext("Stays online whenever the device is awake. Uses the most battery."),
            ),
            (
                Choice::Reach(USUAL_REACH),
                gettext("Get Messages"),
                gettext("The device wakes regularly to let it fetch them."),
            ),
            (Choice::Optimised, gettext("Optimised"), gettext("Catches up now and then. Suits most apps.")),
            (
                Choice::Restricted,
                gettext("Restricted"),
                gettext("Stays offline, but for ten minutes a day. Its messages wait."),
            ),
        ];
        let options = options.map(|(choice, title, subtitle)| {
            let (row, button) = (
                widgets::row(&title, &subtitle),
                gtk::CheckButton::builder().valign(gtk::Align::Center).build(),
            );
            row.add_prefix(&button);
            row.set_activatable_widget(Some(&button));
            background.add(&row);
            if matches!(choice, Choice::Reach(_)) {
                background.add(&reach);
            }
            (choice, button)
        });
        options[1..].iter().for_each(|(_, button)| button.set_group(Some(&options[0].1)));
        let alarm_clock = gettext("Doze never holds its alarms back");
        let alarm_clock = widgets::plain(adw::SwitchRow::new(), &gettext("Alarm Clock"), &alarm_clock);
        let (heading, [top, alarms]) = (adw::Bin::new(), [(); 2].map(|()| adw::PreferencesGroup::new()));
        top.add(&heading);
        alarms.add(&alarm_clock);
        let exemptions = Rows::new(&gettext("Exemptions"));
        let content = widgets::page(&[&top, &background, &alarms, &exemptions.group]);
        content.set_vexpand(true);
        let expectation = widgets::label("", &["heading"]);
        expectation.set_justify(gtk::Justification::Center);
        let (line, text) = (
            gtk::Separator::new(gtk::Orientation::Horizontal),
            widgets::column(0, &[expectation.upcast_ref()]),
        );
        let foot = widgets::column(0, &[line.upcast_ref(), widgets::padded(text).upcast_ref()]);
        expectation.bind_property("visible", &foot, "visible").build();
        let page = widgets::subpage(
            "app",
            &gettext("App"),
            &widgets::column(0, &[content.upcast_ref(), foot.upcast_ref()]),
        );

        let (reaches, listed, app, is_loading, changes) = Default::default();
        let this = Rc::new(Self {
            page,
            content,
            heading,
            background,
            options,
            reach,
            reaches,
            alarm_clock,
            expectation,
            exemptions,
            listed,
            app,
            is_loading,
            changes,
        });
        this.follow_controls();
        this
    }

    fn follow_controls(self: &Rc<Self>) {
        for &(choice, ref button) in &self.options {
            let this = Rc::clone(self);
            button.connect_toggled(move |button| {
                if button.is_active() {
                    this.choose(choice.on_the_bus());
                }
            });
        }
        let this = Rc::clone(self);
        self.reach.connect_selected_notify(move |row| {
            let every = this.reaches.borrow().get(row.selected() as usize).copied();
            every.into_iter().for_each(|every| this.choose(Choice::Reach(every).on_the_bus()));
        });
        let this = Rc::clone(self);
        self.alarm_clock.connect_active_notify(move |switch| {
            this.choose(if switch.is_active() { "alarm-clock" } else { "no-alarm-clock" }.into());
        });
    }

    /// The controls are another app's until [`Self::load`] has run.
    pub fn show(&self, app: &str) {
        let launchers = Launchers::read();
        let name = widgets::label(&launchers.name(app), &["title-2"]);
        name.set_justify(gtk::Justification::Center);
        name.set_ellipsize(gtk::pango::EllipsizeMode::End);
        name.set_lines(3);
        self.heading
            .set_child(Some(&widgets::column(6, &[launchers.icon(app, 64).upcast_ref(), name.upcast_ref()])));
        self.page.set_title(&launchers.name(app));
        self.app.replace(app.into());
        self.expectation.set_visible(false);
        self.content.set_sensitive(false);
        self.content.scroll_to_top();
    }

    pub async fn load(&self) -> Result<(), Error> {
        let name = self.app.borrow().clone();
        let app: App = bus::call("GetApp", (name,)).await?;
        let mut exemptions: Vec<Exemption> = bus::call("ListExemptions", ()).await?;
        let bare = |name: &str| name.trim_start_matches("app:").to_owned();
        exemptions.retain(|exemption| bare(&exemption.app) == bare(&app.app));
        self.listed.update(exemptions, |exemptions| {
            self.exemptions.set(
                exemptions.iter().map(text::exemption).map(|(kind, source)| widgets::row(&kind, &source)),
            );
        });
        // The last change will load the page again.
        if self.changes.borrow().is_empty() {
            self.is_loading.set(true);
            self.set_controls(&app);
            self.is_loading.set(false);
        }
        Ok(())
    }

    fn set_controls(&self, app: &App) {
        let is_fixed = |what| app.fixed.iter().any(|other| other == what);
        for (choice, button) in &self.options {
            button.set_active(std::mem::discriminant(choice) == std::mem::discriminant(&app.choice));
        }
        if let Choice::Reach(every) = app.choice {
            let mut reaches = REACHES.to_vec();
            let place = reaches.binary_search(&every).unwrap_or_else(|place| {
                reaches.insert(place, every);
                place
            });
            if self.reaches.replace(reaches.clone()) != reaches {
                let names =
                    gtk::StringList::from_iter(reaches.iter().map(|every| text::length(every * 1000)));
                self.reach.set_model(Some(&names));
            }
            self.reach.set_selected(place as u32);
        }
        self.reach.set_visible(matches!(app.choice, Choice::Reach(_)));
        self.alarm_clock.set_active(app.is_alarm_clock());
        self.alarm_clock.set_sensitive(!is_fixed("alarm-clock"));
        self.background.set_sensitive(!is_fixed("choice"));
        let note = match app.choice {
            _ if is_fixed("choice") => gettext("The system needs this app, so this cannot be changed here."),
            Choice::Restricted if app.is_alarm_clock() => {
                gettext("An alarm clock is treated as optimised, so that it rings.")
            }
            _ => String::new(),
        };
        self.background.set_description(Some(&glib::markup_escape_text(&note)));
        if !self.content.get_sensitive() {
            self.content.set_sensitive(true);
            self.content.child_focus(gtk::DirectionType::TabForward);
        }
    }

    /// Changes are made in the order of the taps.
    fn choose(self: &Rc<Self>, choice: String) {
        if self.is_loading.get() {
            return;
        }
        self.changes.borrow_mut().push_back((self.app.borrow().clone(), choice));
        if self.changes.borrow().len() > 1 {
            return;
        }
        let this = Rc::clone(self);
        glib::spawn_future_local(async move {
            // Closing the window must not lose a change.
            let _running = gtk::gio::Application::default().map(|application| application.hold());
            let next = || this.changes.borrow().front().cloned();
            while let Some(change) = next() {
                this.make(change).await;
                this.changes.borrow_mut().pop_front();
            }
            let _ = this.page.activate_action("win.refresh", None);
        });
    }

    async fn make(&self, change: (String, String)) {
        // The simulation compares with the settings in force, so it comes first. The change does not depend on it.
        let preview = bus::call::<Preview>("Simulate", change.clone()).await.ok();
        match bus::call("Choose", change.clone()).await {
            Ok(()) if *self.app.borrow() == change.0 => {
                let expected = preview.map(|preview| expectation(&preview, &change.1));
                self.expectation.set_text(expected.as_deref().unwrap_or_default());
                self.expectation.set_visible(expected.is_some());
                expected.iter().for_each(|text| {
                    self.expectation.announce(text, gtk::AccessibleAnnouncementPriority::Medium)
                });
            }
            Ok(()) => {}
            Err(error) => widgets::show_error(&self.page, &error),
        }
    }
}

fn expectation(preview: &Preview, choice: &str) -> String {
    let figures = |outcome: &Outcome| {
        let asleep = text::share(outcome.asleep_ms, preview.length_ms);
        fill(
            gettext("{wake-ups} and {share} asleep"),
            &[("wake-ups", &text::wake_ups(outcome.resumes)), ("share", &asleep)],
        )
    };
    let (before, after) = (figures(&preview.before), figures(&preview.after));
    let template = match (preview.is_recorded, before == after) {
        (true, true) => gettext("Simulated for last night: {after}, as before."),
        (true, false) => gettext("Simulated for last night: {after}, instead of {before}."),
        (false, true) => gettext("Simulated for a quiet night: {after}, as before."),
        (false, false) => gettext("Simulated for a quiet night: {after}, instead of {before}."),
    };
    let limit = match choice {
        "restricted" => Some(gettext("What restricting saves beyond that is not simulated.")),
        "alarm-clock" => Some(gettext(
            "But if this app cannot wake the device, the device stays awake while it runs. Overview then warns of it.",
        )),
        _ => None,
    };
    Vec::from_iter([fill(template, &[("before", &before), ("after", &after)])].into_iter().chain(limit))
        .join(" ")
}
