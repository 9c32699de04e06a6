//! Waits for the modems after a resume. By default ModemManager drops them for a sleep and probes them
//! afresh, and until then it cannot tell of the call that woke the device.
//!
//! What is heard here may be sent as the device goes to sleep, so it has a connection that is not urgent.

use std::time::Duration;

use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};
use tracing::info;

use super::manager::NAME;
use super::objects;
use crate::bus::worker::{self, Worker};
use crate::bus::{Bus, Retry, Service};

const MODEM: &str = "org.freedesktop.ModemManager1.Modem";
const STATE_CHANGED: &str = "interface='org.freedesktop.ModemManager1.Modem',member='StateChanged'";
/// The `MMModemState` from which a modem tells of calls.
const ENABLED: i32 = 6;

const LONGEST_WAIT: Duration = Duration::from_secs(60);
/// A modem that is back has this long to list its calls.
const TIME_TO_LIST: Duration = Duration::from_secs(5);
/// ModemManager may not have finished dropping a modem when the device went to sleep.
const TIME_TO_DROP: Duration = Duration::from_secs(3);
const COUNT_INTERVAL: Duration = Duration::from_secs(1);
/// Well within the grace after a resume.
const ANSWER_LIMIT: Duration = Duration::from_secs(2);

pub struct ModemReturns {
    resumes: watch::Sender<()>,
    news: Option<Worker<News>>,
    last: News,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct News {
    is_awaited: bool,
    has_seen_modem: bool,
}

impl ModemReturns {
    pub fn start() -> Self {
        let (resumes, heard) = watch::channel(());
        Self { resumes, news: Worker::on_bus(|news| run(heard, news)), last: News::default() }
    }

    pub fn resumed(&self) {
        self.resumes.send_replace(());
    }

    /// Cancel-safe.
    pub async fn changed(&mut self) {
        loop {
            let mut news = worker::next_of(&mut self.news).await;
            // A modem that is being probed again is listed nowhere.
            news.has_seen_modem |= self.last.has_seen_modem;
            if std::mem::replace(&mut self.last, news) != news {
                return;
            }
        }
    }

    pub fn is_awaited(&self) -> bool {
        self.last.is_awaited
    }

    /// At any time since the start.
    pub fn has_seen_modem(&self) -> bool {
        self.last.has_seen_modem
    }
}

async fn run(mut resumes: watch::Receiver<()>, news: UnboundedSender<News>) {
    let mut retry = Retry::default();
    loop {
        if follow(&mut resumes, &news).await.is_ok() {
            retry = Retry::default();
        }
        let _ = news.send(News::default());
        retry.wait().await;
    }
}

/// Returns when the bus has gone.
async fn follow(resumes: &mut watch::Receiver<()>, news: &UnboundedSender<News>) -> anyhow::Result<()> {
    let mut bus = Bus::connect().await?;
    bus.follow(NAME, &[STATE_CHANGED]).await?;
    let mut count = ModemCount::default();
    loop {
        let states = match bus.service(NAME) {
            Some(manager) => timeout(ANSWER_LIMIT, states(&manager)).await.unwrap_or_default(),
            None => Vec::new(),
        };
        let enabled = states.iter().filter(|&&state| state >= Some(ENABLED)).count();
        let _ = news.send(News {
            is_awaited: count.counted(enabled, Instant::now()),
            has_seen_modem: !states.is_empty(),
        });
        tokio::select! {
            biased;
            Ok(()) = resumes.changed() => count.resumed(Instant::now()),
            signal = bus.next() => if signal.is_none() {
                return Ok(());
            },
            () = sleep(COUNT_INTERVAL), if count.resumed.is_some() => {}
        }
    }
}

async fn states(manager: &Service) -> Vec<Option<i32>> {
    let mut states = Vec::new();
    for modem in objects::modems(manager).await.unwrap_or_default() {
        states.push(manager.get(&modem, MODEM, "State").await.and_then(i32::try_from).ok());
    }
    states
}

/// A modem comes back under another path, so they are only counted.
#[derive(Default)]
struct ModemCount {
    /// It falls only after a wait in vain, since a modem that leaves for a sleep looks like any other that leaves.
    expected: usize,
    /// While they are being counted after a resume.
    resumed: Option<Instant>,
    last_missed: Option<Instant>,
}

impl ModemCount {
    fn resumed(&mut self, now: Instant) {
        self.resumed = (self.expected > 0).then_some(now);
    }

    /// Whether the device must stay awake.
    fn counted(&mut self, enabled: usize, now: Instant) -> bool {
        self.expected = self.expected.max(enabled);
        let Some(resumed) = self.resumed else { return false };
        if enabled < self.expected && now >= resumed + LONGEST_WAIT {
            info!(
                "a modem is not back {LONGEST_WAIT:?} after the resume, so the device may sleep without it"
            );
            *self = Self { expected: enabled, ..Self::default() };
        } else if enabled < self.expected {
            self.last_missed = Some(now);
        }
        let is_awaited = self.last_missed.is_some_and(|missed| now < missed + TIME_TO_LIST);
        self.resumed.take_if(|_| !is_awaited && now >= resumed + TIME_TO_DROP);
        is_awaited
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds after a resume in which the device is kept awake.
    fn awaited(count: &mut ModemCount, is_there: impl Fn(u64) -> bool) -> Vec<u64> {
        let start = Instant::now();
        count.resumed(start);
        let count =
            |&second: &u64| count.counted(is_there(second).into(), start + Duration::from_secs(second));
        (0..100).filter(count).collect()
    }

    fn with_a_modem() -> ModemCount {
        let mut count = ModemCount::default();
        // The second count is as the sleep begins.
        assert_eq!([1, 0].map(|enabled| count.counted(enabled, Instant::now())), [false; 2]);
        count
    }

    #[test]
    fn a_modem_that_was_dropped_is_awaited_and_one_that_stayed_is_not() {
        assert_eq!(awaited(&mut with_a_modem(), |second| second > 20), Vec::from_iter(0..25));
        assert_eq!(awaited(&mut with_a_modem(), |second| !(2..=20).contains(&second)), Vec::from_iter(2..25));
        assert!(awaited(&mut with_a_modem(), |_| true).is_empty());
    }

    #[test]
    fn a_modem_that_has_gone_for_good_is_awaited_once() {
        let mut count = with_a_modem();
        assert_eq!(awaited(&mut count, |_| false), Vec::from_iter(0..60));
        assert!(awaited(&mut count, |_| false).is_empty());
    }
}
