//! The nights against what dozed aims for. A target whose runs are missing is left out.

use std::time::Duration;

use super::figures::Figures;
use super::history::clock_time;
use super::night::Manager::{self, Adaptive, Android14, Eager, FreezeOnly, NoAgent};
use super::report::milliseconds;
use super::table::target;
use crate::rig::{millis, seconds};

type Row = Vec<String>;

pub fn of_nights([first, pocket, second]: &[Vec<Figures>; 3], screen_on: &[Duration]) -> Vec<Row> {
    let dozed: Vec<_> = first.iter().chain(second).filter(|run| run.manager.is_dozed()).collect();
    let slowest = screen_on.iter().max();
    let mut rows = Vec::from_iter(first_night(first).into_iter().flatten());
    rows.extend(adaptive_on_the_table(first).into_iter().flatten());
    rows.extend(adaptive_in_the_pocket(pocket).into_iter().flatten());
    rows.extend(second_night(second).into_iter().flatten());
    rows.extend(every_profile(&dozed).into_iter().filter(|_| !dozed.is_empty()));
    rows.extend(
        slowest.map(|&time| {
            target("Screen on: all online within 50 ms", &milliseconds(time), time <= millis(50))
        }),
    );
    rows
}

fn first_night(runs: &[Figures]) -> Option<Vec<Row>> {
    let (alone, model) = (find(runs, NoAgent)?, find(runs, FreezeOnly)?);
    let (android, eager) = (find(runs, Android14)?, find(runs, Eager)?);
    let fewer = |run: &Figures, factor: f64| {
        let ratio = alone.resumes.len() as f64 / run.resumes.len() as f64;
        let aim =
            format!("First night: {} has {factor} times fewer resumes than no agent", run.manager.name());
        target(&aim, &format!("{ratio:.1} times"), ratio >= factor)
    };
    let beats_model = |run: &Figures| {
        let (ours, theirs) = (run.resumes.len(), model.resumes.len());
        let aim = format!("First night: {} has fewer resumes than freeze-only", run.manager.name());
        target(&aim, &format!("{ours} against {theirs}"), ours < theirs)
    };
    let awake = format!("{} against {}", clock_time(eager.awake), clock_time(alone.awake));
    Some(vec![
        fewer(eager, 10.0),
        fewer(eager, 20.0),
        fewer(android, 2.5),
        beats_model(eager),
        beats_model(android),
        target("First night: eager is awake for less time than no agent", &awake, eager.awake < alone.awake),
    ])
}

fn adaptive_on_the_table(runs: &[Figures]) -> Option<[Row; 2]> {
    let (adaptive, eager) = (find(runs, Adaptive)?, find(runs, Eager)?);
    let (ours, theirs) = (adaptive.resumes.len(), eager.resumes.len());
    let awake = format!("{} against {}", clock_time(adaptive.awake), clock_time(eager.awake));
    Some([
        target(
            "First night: adaptive has no more resumes than eager",
            &format!("{ours} against {theirs}"),
            ours <= theirs,
        ),
        target(
            "First night: adaptive is awake for no longer than eager",
            &awake,
            adaptive.awake <= eager.awake,
        ),
    ])
}

fn adaptive_in_the_pocket(runs: &[Figures]) -> Option<[Row; 5]> {
    let run = find(runs, Adaptive)?;
    let resumes = run.resumes.len();
    let at_most = |limit| {
        target(
            &format!("Pocket: adaptive has at most {limit} resumes"),
            &resumes.to_string(),
            resumes <= limit,
        )
    };
    Some([
        at_most(80),
        at_most(40),
        target(
            "Pocket: adaptive is awake for at most 500 s besides the ring",
            &format!("{:.0} s", run.awake_but_for_ring.as_secs_f64()),
            run.awake_but_for_ring <= seconds(500),
        ),
        target(
            "Pocket: adaptive serves every app in each window",
            &format!("{} of {} windows", run.thaws_serving_all, run.thaws),
            run.thaws > 0 && run.thaws_serving_all == run.thaws,
        ),
        target(
            "Pocket: the alarm clock rings within 1 s and has the network",
            &run.clock_late.map_or("never".to_owned(), milliseconds),
            rang_on_time(run),
        ),
    ])
}

fn second_night(runs: &[Figures]) -> Option<[Row; 2]> {
    let (alone, eager) = (find(runs, NoAgent)?.percent_asleep, find(runs, Eager)?.percent_asleep);
    Some([
        target("Second night: no agent never sleeps", &format!("{alone:.1}% asleep"), alone == 0.0),
        target("Second night: eager sleeps for over 90%", &format!("{eager:.1}% asleep"), eager > 90.0),
    ])
}

fn every_profile(runs: &[&Figures]) -> [Row; 4] {
    let total = |count: fn(&Figures) -> usize| runs.iter().map(|run| count(run)).sum::<usize>();
    let excess = total(|run| run.excess_resumes);
    let needless = total(|run| run.needless_resumes);
    let (served, windows) = (total(|run| run.thaws_serving_all), total(|run| run.thaws));
    let on_time = total(|run| rang_on_time(run).into());
    // A run that froze nothing had no deep idle to judge.
    let all_idled = runs.iter().all(|run| run.thaws > 0);
    [
        target(
            "Deep idle: apps cause no resume but one per POSIX timer per period",
            &format!("{excess} more"),
            all_idled && excess == 0,
        ),
        target(
            "dozed causes no resume but for a step or the alarm clock",
            &format!("{needless} more"),
            needless == 0,
        ),
        target(
            "The alarm clock rings within 1 s and has the network",
            &format!("{on_time} of {} runs", runs.len()),
            on_time == runs.len(),
        ),
        target(
            "Every other app is served in each deep window",
            &format!("{served} of {windows} windows"),
            all_idled && served == windows,
        ),
    ]
}

fn rang_on_time(run: &Figures) -> bool {
    run.clock_heard && run.clock_late.is_some_and(|late| late <= seconds(1))
}

fn find(runs: &[Figures], manager: Manager) -> Option<&Figures> {
    runs.iter().find(|run| run.manager == manager)
}
