//! How the device slept last night or last week, what woke it, and what to do about that.

use adw::prelude::*;
use gettextrs::gettext;

use super::timeline;
use crate::answers::{Advice, Cause, Report};
use crate::bus::{self, Error};
use crate::launchers::{Launchers, application_id};
use crate::text::{self, fill};
use crate::widgets::{self, Rows, Shown};

pub struct History {
    pub page: gtk::Box,
    week: gtk::ToggleButton,
    content: gtk::Stack,
    chart: adw::Bin,
    figures: Rows,
    causes: Rows,
    advice: Rows,
    shown: Shown<(bool, Report)>,
}

impl History {
    pub fn new() -> Self {
        let toggle =
            |label| gtk::ToggleButton::builder().label(label).use_underline(true).can_shrink(true).build();
        let (night, week) = (toggle(gettext("Last _Night")), toggle(gettext("Last _Week")));
        week.set_group(Some(&night));
        night.set_active(true);
        week.connect_toggled(|button| _ = button.activate_action("win.refresh", None));
        let periods =
            gtk::Box::builder().css_classes(["linked"]).homogeneous(true).halign(gtk::Align::Center);
        let periods = periods.margin_top(6).margin_bottom(6).margin_start(12).margin_end(12).build();
        periods.append(&night);
        periods.append(&week);

        let (chart, top) = (adw::Bin::new(), adw::PreferencesGroup::new());
        top.add(&chart);
        let [figures, causes, advice] = [String::new(), gettext("What Woke the Device"), gettext("Advice")]
            .map(|title| Rows::new(&title));
        let empty = adw::StatusPage::builder().icon_name("weather-clear-night-symbolic").build();
        widgets::describe(&empty, &Error::NoHistory);
        let content = gtk::Stack::builder().vexpand(true).build();
        content
            .add_named(&widgets::page(&[&top, &figures.group, &causes.group, &advice.group]), Some("report"));
        content.add_named(&empty, Some("empty"));
        let page = widgets::column(0, &[periods.upcast_ref(), content.upcast_ref()]);
        Self { page, week, content, chart, figures, causes, advice, shown: Shown::default() }
    }

    pub async fn load(&self) -> Result<(), Error> {
        let is_week = self.week.is_active();
        let since = if is_week { timeline::start_of_week() } else { String::new() };
        match bus::call("GetReport", (since,)).await {
            Ok(report) => {
                self.shown.update((is_week, report), |(_, report)| self.show(report, is_week));
                self.content.set_visible_child_name("report");
            }
            Err(Error::NoHistory) => self.content.set_visible_child_name("empty"),
            Err(error) => return Err(error),
        }
        Ok(())
    }

    fn show(&self, report: &Report, is_week: bool) {
        let launchers = Launchers::read();
        self.chart.set_child(Some(&timeline::chart(report, is_week)));
        let asleep = [
            ("time", &*text::length(report.asleep_ms)),
            ("share", &text::share(report.asleep_ms, report.recorded_ms)),
        ];
        let battery = report.battery.as_ref().map(|battery| {
            let used =
                [("n", &*battery.used_percent.to_string()), ("time", &text::length(battery.on_battery_ms))];
            (gettext("Battery Used"), fill(gettext("{n}% in {time}"), &used))
        });
        let figures = [
            (gettext("Asleep"), fill(gettext("{time} ({share})"), &asleep)),
            (gettext("Woken"), text::wake_ups(report.resumes)),
        ];
        self.figures.set(figures.into_iter().chain(battery).map(|(title, figure)| {
            let row = widgets::row(&title, &figure);
            row.add_css_class("property");
            row
        }));
        self.causes.set(report.causes.iter().map(|cause| cause_row(cause, report, &launchers)));
        self.advice.set(report.advice.iter().map(|advice| advice_row(advice, &launchers)));
    }
}

fn cause_row(cause: &Cause, report: &Report, launchers: &Launchers) -> adw::ActionRow {
    let owner = || cause.app.as_deref().map_or(gettext("Other Apps"), |app| launchers.name(app));
    let (title, subtitle) = match cause.cause.as_str() {
        "alarm" => (owner(), gettext("For its timers")),
        "packet" => (owner(), gettext("For data from the network")),
        "turn" => {
            let served = report.apps.iter().filter(|app| app.turns > 0).filter_map(|app| app.app.as_deref());
            (
                gettext("Fetching Messages"),
                served.map(|app| launchers.name(app)).collect::<Vec<_>>().join(", "),
            )
        }
        "window" => (gettext("Letting Apps Catch Up"), String::new()),
        "alarm-clock" => (gettext("Your Alarm Clock"), String::new()),
        "cron" => (gettext("Scheduled Jobs"), String::new()),
        "step" | "max-sleep" => (gettext("Doze’s Own Timer"), String::new()),
        "source" => (gettext("Hardware"), cause.source.clone().unwrap_or_default()),
        "unowned-alarm" => (gettext("A Timer of Unknown Owner"), String::new()),
        "not-recorded" => (gettext("Not Recorded"), String::new()),
        _ => (gettext("Unknown"), String::new()),
    };
    let row = widgets::row(&title, &subtitle);
    row.set_title_lines(2);
    row.set_subtitle_lines(3);
    row.add_suffix(
        &gtk::Label::builder()
            .label(text::wake_ups(cause.count))
            .css_classes(["dim-label", "numeric"])
            .build(),
    );
    if let Some(app) = cause.app.as_deref().filter(|app| application_id(app).is_some()) {
        row.add_prefix(&launchers.icon(app, 32));
        widgets::lead(&row, "win.show-app", app);
    }
    row
}

/// The button stands in for the command that the report would give. One with no button is shown.
fn advice_row(advice: &Advice, launchers: &Launchers) -> adw::PreferencesRow {
    let app = advice.app.as_deref().filter(|app| application_id(app).is_some());
    let page = |label, name: &str| Some((label, "win.show-page", Some(name.to_variant())));
    let choice = |label| Some((label, "win.choose", Some(app.zip(advice.choice.as_deref())?.to_variant())));
    let button = match (advice.choice.as_deref(), app, advice.command.trim_start_matches("dozectl ")) {
        (Some("alarm-clock"), Some(_), _) => choice(gettext("It’s an Alarm Clock")),
        (Some("unrestricted"), Some(_), _) => choice(gettext("Unrestrict")),
        (_, Some(app), _) => Some((gettext("Change Its Settings"), "win.show-app", Some(app.to_variant()))),
        (.., "doctor") => page(gettext("Show Checks"), "overview"),
        (.., "exemptions") => page(gettext("Show Exemptions"), "exemptions"),
        (.., "apps" | "allowlist +APP" | "config set app.APP.alarms clock") => {
            page(gettext("Show Apps"), "apps")
        }
        (.., "config set mode enforce") => Some((gettext("Turn On"), "win.turn-on", None)),
        _ => None,
    };
    let action: gtk::Widget = match button {
        Some((label, action, target)) => {
            let button = gtk::Button::builder().label(label).can_shrink(true).halign(gtk::Align::End).build();
            button.set_action_target_value(target.as_ref());
            button.set_action_name(Some(action));
            button.upcast()
        }
        None => {
            let command = widgets::label(&advice.command, &["monospace", "dim-label"]);
            command.set_selectable(true);
            command.set_xalign(0.0);
            command.upcast()
        }
    };
    let text = match app {
        Some(app) => advice.text.replacen(app, &launchers.name(app), 1) + ".",
        // The report says this in the words of the configuration.
        None if advice.command.ends_with("app.APP.alarms clock") => gettext(
            "Doze holds back the alarms of every app that is not marked as an alarm clock. Check that yours is.",
        ),
        None => advice.text.clone() + ".",
    };
    let label = widgets::label(&text, &[]);
    label.set_xalign(0.0);
    let content = widgets::padded(widgets::column(12, &[label.upcast_ref(), &action]));
    let row = adw::PreferencesRow::builder().activatable(false).child(&content).build();
    row.upcast_ref::<gtk::Widget>().update_property(&[gtk::accessible::Property::Label(&text)]);
    row
}
