//! Prints the days' figures.

use std::iter::once;
use std::time::Duration;

use super::Days;
use super::figures::{Figures, Part};
use super::record::Day;
use super::runs::{HARDER_DAYS, describe};
use super::table::{self, row};

pub fn print(days: &Days) {
    section("The day", days.group("day"), |days| {
        summary(days, Part::Whole);
        by_client(days);
    });
    for (heading, part) in [("In the pocket", Part::Pocket), ("On the table", Part::Table)] {
        section(heading, days.group("day"), |days| summary(days, part));
    }
    for (group, _, heading) in HARDER_DAYS {
        section(heading, days.group(group), |days| {
            summary(days, Part::Whole);
            by_client(days);
        });
    }
    section("Time awake against delay", days.group("curve"), |days| summary(days, Part::Whole));
}

fn section(heading: &str, days: Vec<&Day>, print: impl Fn(&[&Day])) {
    if !days.is_empty() {
        println!("\n## {heading}");
        print(&days);
    }
}

fn summary(days: &[&Day], part: Part) {
    let heading =
        row(["", "Hours", "Time awake", "Resumes", "Bursts", "Lost", "Median delay", "Worst delay"]);
    let lines = days.iter().map(|day| {
        let figures = Figures::of(day, part);
        row([
            &describe(&day.plan.manager),
            &format!("{:.1}", figures.length.as_secs_f64() / 3600.0),
            &format!("{:.0} s, {:.1}%", figures.awake.as_secs_f64(), figures.percent_awake()),
            &figures.resumes.to_string(),
            &figures.bursts.to_string(),
            &format!("{} of {}", figures.lost, figures.sent),
            &delay(figures.median()),
            &delay(figures.worst()),
        ])
    });
    table::print(&once(heading).chain(lines).collect::<Vec<_>>());
}

fn by_client(days: &[&Day]) {
    let clients = &days[0].plan.clients;
    let heading = once("Median and worst delay")
        .chain(clients.iter().map(|client| client.program()))
        .map(str::to_owned);
    let lines = days.iter().map(|day| {
        let cells = clients.iter().map(|&client| {
            let figures = Figures::of_clients(day, Part::Whole, |other| other == client);
            let lost = if figures.lost > 0 { format!(", {} lost", figures.lost) } else { String::new() };
            format!("{}, {}{lost}", delay(figures.median()), delay(figures.worst()))
        });
        once(describe(&day.plan.manager)).chain(cells).collect()
    });
    table::print(&once(heading.collect()).chain(lines).collect::<Vec<_>>());
}

pub fn delay(delay: Option<Duration>) -> String {
    match delay.map(|delay| delay.as_secs_f64()) {
        None => "never".to_owned(),
        Some(seconds @ ..60.0) => format!("{seconds:.1} s"),
        Some(seconds @ ..7200.0) => format!("{:.1} min", seconds / 60.0),
        Some(seconds) => format!("{:.1} h", seconds / 3600.0),
    }
}
