//! What a recorded day, or a part of it, comes to.

use std::ops::Range;
use std::time::Duration;

use super::record::{Client, Day, Message};

#[derive(Clone, Copy)]
pub enum Part {
    Whole,
    Pocket,
    Table,
}

pub struct Figures {
    pub length: Duration,
    pub awake: Duration,
    pub resumes: usize,
    pub bursts: usize,
    pub sent: usize,
    pub lost: usize,
    /// Of the messages that came, shortest first.
    pub delays: Vec<Duration>,
    /// Those that had not come when the first resume after their sending was over.
    pub passed_over: usize,
}

impl Figures {
    pub fn of(day: &Day, part: Part) -> Self {
        Self::of_clients(day, part, |_| true)
    }

    pub fn of_clients(day: &Day, part: Part, counts: impl Fn(Client) -> bool) -> Self {
        let span = match part {
            Part::Whole => Duration::ZERO..day.length(),
            Part::Pocket => Duration::ZERO..day.plan.pocket,
            Part::Table => day.plan.pocket..day.length(),
        };
        let messages: Vec<_> = day
            .messages
            .iter()
            .filter(|message| counts(message.client) && span.contains(&message.sent))
            .collect();
        let mut delays: Vec<_> = messages.iter().filter_map(|message| message.delay).collect();
        delays.sort();
        Self {
            length: span.end - span.start,
            awake: day.awake_between(span.start, span.end),
            resumes: resumes(day).filter(|awake| span.contains(&awake.start)).count(),
            bursts: day.bursts.iter().filter(|at| span.contains(at)).count(),
            sent: messages.len(),
            lost: messages.len() - delays.len(),
            delays,
            passed_over: messages.iter().filter(|message| was_passed_over(day, message)).count(),
        }
    }

    pub fn median(&self) -> Option<Duration> {
        self.delays.get(self.delays.len() / 2).copied()
    }

    pub fn worst(&self) -> Option<Duration> {
        self.delays.last().copied()
    }

    pub fn percent_awake(&self) -> f64 {
        100.0 * self.awake.div_duration_f64(self.length)
    }
}

/// From each resume to the next sleep. The one that ends the day, to which the RTC may come early, is left out.
fn resumes(day: &Day) -> impl Iterator<Item = Range<Duration>> {
    let next_sleeps = day.sleeps.iter().skip(1).map(|sleep| sleep.0).chain([Duration::MAX]);
    let spells = day.sleeps.iter().zip(next_sleeps).map(|(sleep, next)| sleep.1..next);
    spells.filter(|awake| awake.start + Duration::from_secs(2) < day.length())
}

fn was_passed_over(day: &Day, message: &Message) -> bool {
    let next = resumes(day).find(|awake| awake.start > message.sent);
    message.delay.is_none_or(|delay| next.is_some_and(|awake| message.sent + delay > awake.end))
}

#[cfg(test)]
mod tests {
    use super::super::record::{Manager, Network, Plan};
    use super::*;

    #[test]
    fn a_day_is_counted_by_its_parts() {
        let seconds = Duration::from_secs;
        let message = |client, sent, delay: Option<u64>| Message {
            client,
            sent: seconds(sent),
            delay: delay.map(seconds),
        };
        let day = Day {
            plan: Plan {
                manager: Manager::NeverWakes,
                network: Network::Ordinary,
                clients: Client::PROMPT.into(),
                pocket: seconds(200),
                table: seconds(100),
            },
            sleeps: [(10, 100), (110, 250), (255, 299)].map(|(from, to)| (seconds(from), seconds(to))).into(),
            bursts: vec![seconds(100), seconds(250)],
            messages: vec![
                message(Client::Mqtt, 50, Some(52)),
                message(Client::Imap, 60, Some(191)),
                message(Client::Xmpp, 210, None),
            ],
        };
        let [whole, pocket, table] =
            [Part::Whole, Part::Pocket, Part::Table].map(|part| Figures::of(&day, part));
        assert_eq!([whole.awake, pocket.awake, table.awake], [26, 20, 6].map(seconds));
        assert_eq!([whole.resumes, pocket.resumes, table.bursts], [2, 1, 1]);
        assert_eq!((whole.sent, whole.lost, whole.worst()), (3, 1, Some(seconds(191))));
        assert_eq!((pocket.lost, pocket.passed_over), (0, 1));
    }
}
