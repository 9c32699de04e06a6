//! Draws when the device was in use, awake and asleep: one bar for a night, and one a day for a week.

use std::ops::Range;

use adw::prelude::*;
use gettextrs::gettext;
use gtk::gdk::RGBA;
use gtk::glib;

use crate::answers::Report;
use crate::text::{self, fill};
use crate::widgets;

const DAYS: i32 = 7;
/// The part of a bar's height that the marks of the wake-ups take.
const MARKS: f64 = 0.25;

#[derive(Clone, Copy)]
enum Ink {
    InUse,
    Awake,
    Asleep,
    WakeUp,
}

impl Ink {
    /// Blue and orange are from GNOME's palette. They stay apart in both styles, and for colour-blind eyes.
    fn colour(self, text: RGBA) -> RGBA {
        match self {
            Self::InUse => text.with_alpha(0.3),
            Self::Awake | Self::WakeUp => RGBA::new(1.0, 0.47, 0.0, 1.0),
            Self::Asleep => RGBA::new(0.21, 0.52, 0.89, 1.0),
        }
    }
}

/// As `GetReport` takes it.
pub fn start_of_week() -> String {
    midnight(text::now(), 1 - DAYS)
        .and_then(|start| start.format_iso8601().ok())
        .map_or("7d".into(), Into::into)
}

fn midnight(at: i64, days_later: i32) -> Option<glib::DateTime> {
    let (year, month, day) = text::local_time(at)?.ymd();
    glib::DateTime::from_local(year, month, day, 0, 0, 0.0).and_then(|day| day.add_days(days_later)).ok()
}

pub fn chart(report: &Report, is_week: bool) -> gtk::Box {
    let day = |index| {
        let start = |later| Some(midnight(report.end_ms, later)?.to_unix() * 1000);
        Some(start(index)?..start(index + 1)?)
    };
    let night = std::iter::once(report.start_ms..report.end_ms);
    let periods: Vec<_> = if is_week { (1 - DAYS..=0).filter_map(day).collect() } else { night.collect() };
    let grid = gtk::Grid::builder().column_spacing(if is_week { 6 } else { 0 }).row_spacing(6).build();
    for (period, line) in periods.iter().zip(0..) {
        if is_week {
            grid.attach(&caption(&text::day(period.start), 0.0), 0, line, 1, 1);
        }
        grid.attach(&bar(report, period.clone(), if is_week { 20 } else { 48 }), 1, line, 1, 1);
    }
    // Time runs to the right in the bars, whatever the language.
    let axis = gtk::Box::builder().homogeneous(true).build();
    axis.set_direction(gtk::TextDirection::Ltr);
    if let Some(&Range { start, end }) = periods.first() {
        for (at, place) in [(start, 0.0), (start.midpoint(end), 0.5), (end, 1.0)] {
            let label = caption(&text::time(at), place);
            label.set_direction(gtk::TextDirection::Ltr);
            axis.append(&label);
        }
    }
    grid.attach(&axis, 1, DAYS, 1, 1);

    let ends =
        [("start", &*text::day_and_time(report.start_ms)), ("end", &text::day_and_time(report.end_ms))];
    let title = widgets::label(&fill(gettext("{start} to {end}"), &ends), &["heading"]);
    let content =
        widgets::padded(widgets::column(12, &[title.upcast_ref(), grid.upcast_ref(), legend().upcast_ref()]));
    let card = widgets::column(0, &[content.upcast_ref()]);
    card.add_css_class("card");
    card
}

fn caption(text: &str, place: f32) -> gtk::Label {
    gtk::Label::builder().label(text).xalign(place).css_classes(["caption", "dim-label", "numeric"]).build()
}

fn bar(report: &Report, period: Range<i64>, height: i32) -> gtk::DrawingArea {
    let awake = report.timeline.iter().filter(|span| span.phase != "not-recorded");
    let awake = awake.map(|span| {
        (span.start_ms..span.end_ms, if span.phase == "active" { Ink::InUse } else { Ink::Awake })
    });
    let asleep =
        report.sleeps.iter().map(|sleep| (sleep.woke_at_ms - sleep.length_ms..sleep.woke_at_ms, Ink::Asleep));
    let woken = report.sleeps.iter().map(|sleep| (sleep.woke_at_ms..sleep.woke_at_ms, Ink::WakeUp));
    let strokes: Vec<_> = (awake.chain(asleep).chain(woken))
        .filter(|(time, _)| time.end >= period.start && time.start <= period.end)
        .map(|(time, ink)| (time.start.max(period.start)..time.end.min(period.end), ink))
        .collect();

    let slept =
        strokes.iter().filter(|(_, ink)| matches!(ink, Ink::Asleep)).map(|(time, _)| time.end - time.start);
    let values = [("start", &*text::day_and_time(period.start)), ("time", &text::length(slept.sum()))];
    let bar = gtk::DrawingArea::builder().content_height(height).hexpand(true);
    let bar = bar.accessible_role(gtk::AccessibleRole::Img).build();
    bar.update_property(&[gtk::accessible::Property::Label(&fill(
        gettext("Timeline from {start}: asleep for {time}"),
        &values,
    ))]);
    bar.set_draw_func(move |bar, canvas, width, height| {
        let (width, height) = (f64::from(width), f64::from(height));
        let place = |at: i64| (at - period.start) as f64 / (period.end - period.start).max(1) as f64 * width;
        let paint = |colour: RGBA, from: f64, to: f64, top: f64, bottom: f64| {
            canvas.set_source_color(&colour);
            canvas.rectangle(from, top, to - from, bottom - top);
            let _ = canvas.fill();
        };
        let foot = (height * (1.0 - MARKS)).round();
        paint(bar.color().with_alpha(0.08), 0.0, width, 0.0, foot);
        for (time, ink) in &strokes {
            let (colour, from) = (ink.colour(bar.color()), place(time.start));
            match ink {
                Ink::WakeUp => {
                    let pixel = from.floor().min(width - 1.0);
                    paint(colour, pixel, pixel + 1.0, foot + 1.0, height);
                }
                _ => paint(colour, from, place(time.end), 0.0, foot),
            }
        }
    });
    bar
}

fn legend() -> gtk::Box {
    let legend = gtk::Box::builder().spacing(12).halign(gtk::Align::Center).build();
    for (ink, name) in [
        (Ink::Asleep, gettext("Asleep")),
        (Ink::Awake, gettext("Awake, unused")),
        (Ink::InUse, gettext("In use")),
    ] {
        let swatch =
            gtk::DrawingArea::builder().content_width(10).content_height(10).valign(gtk::Align::Center);
        let swatch = swatch.accessible_role(gtk::AccessibleRole::Presentation).build();
        swatch.set_draw_func(move |swatch, canvas, _, _| {
            canvas.set_source_color(&ink.colour(swatch.color()));
            let _ = canvas.paint();
        });
        let entry = gtk::Box::new(gtk::Orientation::Horizontal, 4);
        entry.append(&swatch);
        entry.append(&widgets::label(&name, &["caption"]));
        legend.append(&entry);
    }
    legend
}
