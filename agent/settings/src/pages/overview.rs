//! On or off, the next alarm clock, and what `doctor` finds.

use std::cell::Cell;
use std::rc::Rc;

use adw::prelude::*;
use gettextrs::gettext;

use crate::answers::{Finding, Status};
use crate::bus::{self, Error};
use crate::flags::NO_HINTS;
use crate::text::{self, fill, sentence};
use crate::widgets::{self, Rows, Shown};

const HOUR: u32 = 3600;
/// The checks of `doctor` that an alarm depends on.
const ALARM_CHECKS: [&str; 2] = ["alarm-clock", "rtc"];

pub struct Overview {
    pub page: adw::PreferencesPage,
    enabled: adw::SwitchRow,
    /// As dozed last said. A switch that differs has been moved by the user.
    is_enabled: Cell<bool>,
    pause: adw::ActionRow,
    pause_button: gtk::Button,
    alarm: adw::ActionRow,
    alarm_icon: gtk::Image,
    problems: Rows,
    findings: Shown<Vec<Finding>>,
    hints: adw::SwitchRow,
}

impl Overview {
    pub fn new() -> Rc<Self> {
        let enabled = widgets::plain(adw::SwitchRow::new(), &gettext("Doze When Unused"), "");
        let (pause, pause_button) =
            (widgets::row("", ""), gtk::Button::builder().valign(gtk::Align::Center).build());
        pause_button.set_action_target(Some(HOUR));
        pause_button.set_action_name(Some("win.pause"));
        pause.add_suffix(&pause_button);
        pause.set_activatable_widget(Some(&pause_button));
        let (alarm, alarm_icon) = (widgets::row("", ""), widgets::icon("alarm-symbolic"));
        alarm.add_prefix(&alarm_icon);
        let exemptions = gettext("Everything that Doze spares, and why");
        let exemptions = widgets::link(&gettext("Exemptions"), &exemptions, "win.show-page", "exemptions");
        let hints = gettext("Tell me when Doze has cut off a transfer or held back an alarm");
        let hints = widgets::plain(adw::SwitchRow::new(), &gettext("Hints"), &hints);

        let [state, clock, more] = [(); 3].map(|()| adw::PreferencesGroup::new());
        state.add(&enabled);
        state.add(&pause);
        clock.add(&alarm);
        more.add(&exemptions);
        more.add(&hints);
        let problems = Rows::new(&gettext("Checks"));
        let page = widgets::page(&[&state, &clock, &problems.group, &more]);
        let (is_enabled, findings) = Default::default();
        let this = Rc::new(Self {
            page,
            enabled,
            is_enabled,
            pause,
            pause_button,
            alarm,
            alarm_icon,
            problems,
            findings,
            hints,
        });

        let overview = Rc::clone(&this);
        this.enabled.connect_active_notify(move |switch| {
            if switch.is_active() != overview.is_enabled.get() {
                let _ = switch
                    .activate_action(if switch.is_active() { "win.turn-on" } else { "win.turn-off" }, None);
            }
        });
        this.hints.connect_active_notify(|switch| {
            if let Err(error) = NO_HINTS.set(!switch.is_active()) {
                widgets::show_error(switch, &Error::Other(error.to_string()));
                switch.set_active(!NO_HINTS.is_set());
            }
        });
        this
    }

    pub async fn load(&self, status: &Status) -> Result<(), Error> {
        self.is_enabled.set(status.mode != "observe");
        self.enabled.set_active(self.is_enabled.get());
        self.enabled.set_subtitle(&state(status));
        self.hints.set_active(!NO_HINTS.is_set());
        self.show_pause(status);
        self.show_alarm(status, None);
        let mut findings: Vec<Finding> = bus::call("Diagnose", ()).await?;
        findings.retain(|finding| !["ok", "note"].contains(&finding.level.as_str()));
        // The switch says that already.
        findings.retain(|finding| finding.check != "mode");
        findings.sort_by_key(|finding| finding.level != "failure");
        self.show_alarm(status, Some(&findings));
        self.findings.update(findings, |findings| {
            let is_well = findings.is_empty().then(all_is_well);
            self.problems.set(findings.iter().map(problem).chain(is_well));
        });
        Ok(())
    }

    fn show_pause(&self, status: &Status) {
        let (title, subtitle, button, seconds) = match status.pause_ends_in_ms {
            Some(left) => {
                let until = fill(gettext("Until {time}"), &[("time", &text::time(text::now() + left))]);
                (gettext("Staying Online"), until, gettext("End"), 0)
            }
            None => {
                let effect = gettext("The device stays awake, and no app is held back");
                (gettext("Stay Online for an Hour"), effect, gettext("Start"), HOUR)
            }
        };
        widgets::plain(self.pause.clone(), &title, &subtitle).set_sensitive(status.enforcing);
        self.pause_button.set_label(&button);
        self.pause_button.set_action_target(Some(seconds));
    }

    /// Nothing is promised until the `problems` are known.
    fn show_alarm(&self, status: &Status, problems: Option<&[Finding]>) {
        let [next, possible] = [status.inputs.known_alarm_clock_in_ms, status.inputs.alarm_clock_in_ms]
            .map(|left| left.map(|left| text::day_and_time(text::now() + left)));
        let found = problems.into_iter().flatten().find(|it| ALARM_CHECKS.contains(&it.check.as_str()));
        let doubt = match (&status.inputs.alarm_clock_problem, found) {
            (Some(_), _) if status.mode == "observe" => Some(gettext("Doze is off")),
            (Some(problem), _) => Some(sentence(problem)),
            (None, found) => found.map(|finding| sentence(&finding.summary)),
        };
        let title = match &next {
            Some(time) => fill(gettext("Next Alarm: {time}"), &[("time", time)]),
            None if doubt.is_some() => gettext("Alarm Clock"),
            None => gettext("No Alarm Known"),
        };
        let subtitle = match &doubt {
            Some(cause) => {
                fill(gettext("An alarm may not ring while the device sleeps. {cause}."), &[("cause", cause)])
            }
            None if problems.is_none() => gettext("Checking…"),
            None if next.is_some() => gettext("The device will wake for it"),
            None => match &possible {
                Some(time) => fill(
                    gettext("The system has set a wake-up for {time}, which may be for one."),
                    &[("time", time)],
                ),
                None => gettext("If you have set one, mark its app as an alarm clock."),
            },
        };
        widgets::plain(self.alarm.clone(), &title, &subtitle);
        self.alarm_icon.set_css_classes(if doubt.is_some() { &["warning"] } else { &[] });
    }
}

fn state(status: &Status) -> String {
    match status.phase.as_str() {
        _ if status.mode == "observe" => gettext("Off. No app is held back."),
        _ if !status.enforcing => gettext("On, but a problem keeps it from holding any app back."),
        "light-idle" | "deep-idle" => gettext("Dozing. Apps are held back now."),
        "light-maint" | "deep-maint" => gettext("Dozing. Apps are catching up for a moment."),
        _ if status.pause_ends_in_ms.is_some() => gettext("Paused. No app is held back."),
        _ if status.inputs.power != "battery" => {
            gettext("On. No app is held back while the device is plugged in.")
        }
        _ => gettext("On. Apps will be held back once the screen has been off for a while."),
    }
}

fn problem(finding: &Finding) -> adw::ActionRow {
    let needs_setup = finding.fix.as_deref() == Some("`sudo dozectl setup`");
    let fix = finding
        .fix
        .as_deref()
        .filter(|_| !needs_setup)
        .map(|fix| fill(gettext("Fix: {fix}"), &[("fix", fix)]));
    let details: Vec<String> = finding.effect.as_deref().map(sentence).into_iter().chain(fix).collect();
    let (icon, class, heading) = match finding.level.as_str() {
        "failure" => ("dialog-error-symbolic", "error", gettext("Problem with {check}: {summary}")),
        "warning" => ("dialog-warning-symbolic", "warning", gettext("Warning about {check}: {summary}")),
        _ => ("dialog-question-symbolic", "dim-label", gettext("Could not check {check}: {summary}")),
    };
    let title = fill(heading, &[("check", &finding.check), ("summary", &finding.summary)]);
    let row = with_icon(widgets::row(&title, &details.join("\n")), icon, class);
    // A fix may be a command to copy.
    row.set_subtitle_selectable(true);
    if needs_setup {
        let button = gtk::Button::builder().label(gettext("Turn On")).action_name("win.turn-on");
        row.add_suffix(&button.valign(gtk::Align::Center).build());
    }
    row
}

fn all_is_well() -> adw::ActionRow {
    with_icon(widgets::row(&gettext("No Problems Found"), ""), "object-select-symbolic", "success")
}

fn with_icon(row: adw::ActionRow, name: &str, class: &str) -> adw::ActionRow {
    let icon = widgets::icon(name);
    icon.add_css_class(class);
    row.add_prefix(&icon);
    row
}
