//! Keeping two cores busy with guests, without starving those that run in real time.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::thread;

use super::tally::Tally;
use crate::guest::Pace;

/// The three longest start together, so that none of them is left to run alone at the end.
const SKIPPING_GUESTS_AT_ONCE: usize = 3;
/// Enough to leave a real-time guest a core of its own, and too little to be starved on a busy host.
const NICENESS: i32 = 5;

type Job = Box<dyn FnOnce() -> Tally + Send>;

/// Jobs of each kind start in the order in which they were added.
#[derive(Default)]
pub struct Queue {
    in_real_time: VecDeque<Job>,
    skipping_time: VecDeque<Job>,
}

impl Queue {
    pub fn add(&mut self, pace: Pace, job: impl FnOnce() -> Tally + Send + 'static) {
        let jobs = match pace {
            Pace::RealTime => &mut self.in_real_time,
            Pace::SkipsTime => &mut self.skipping_time,
        };
        jobs.push_back(Box::new(job));
    }

    /// A real-time guest often waits, and the others use that time. Once they are done, a second one starts.
    pub fn run(self) -> Tally {
        let (in_real_time, skipping_time) = (Mutex::new(self.in_real_time), Mutex::new(self.skipping_time));
        let total = Mutex::new(Tally::default());
        let work_through = |jobs: &Mutex<VecDeque<Job>>| {
            let next = || jobs.lock().expect("no worker panics").pop_front();
            for tally in std::iter::from_fn(next).map(|job| job()) {
                total.lock().expect("no worker panics").add(tally);
            }
        };
        thread::scope(|scope| {
            scope.spawn(|| work_through(&in_real_time));
            thread::scope(|scope| {
                for _ in 0..SKIPPING_GUESTS_AT_ONCE {
                    scope.spawn(|| {
                        // On Linux this holds for one thread and what it starts. Anyone may give way.
                        let _ = rustix::process::nice(NICENESS);
                        work_through(&skipping_time);
                    });
                }
            });
            work_through(&in_real_time);
        });
        total.into_inner().expect("no worker panics")
    }
}

#[cfg(test)]
mod tests {
    use rustix::process::getpriority_process;

    use super::*;

    #[test]
    fn every_job_runs_and_only_those_that_skip_time_give_way() {
        let own = getpriority_process(None).unwrap();
        let mut queue = Queue::default();
        for pace in [Pace::SkipsTime, Pace::RealTime].repeat(5) {
            let expected = if pace == Pace::SkipsTime { (own + NICENESS).min(19) } else { own };
            queue.add(pace, move || match getpriority_process(None) {
                Ok(niceness) if niceness == expected => Tally { passed: 1, ..Tally::default() },
                other => Tally::failure("niceness", format!("{other:?}")),
            });
        }
        assert_eq!(queue.run(), Tally { passed: 10, ..Tally::default() });
    }
}
