//! Carries out the plan for sleep: the wake timer, the inhibitor and the suspend.

use std::io;
use std::time::Duration;

use dozed_policy::{Block, BootTime, Route, SleepEvent, SleepPlan};
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{clock, power};
use dozed_sys::logind::{self, Inhibitor, Logind};
use tokio::sync::oneshot;
use tracing::{debug, warn};

use super::timers::Timers;

/// A few failures are normal: an alarm was about to fire, or a packet came in.
const FAILURES_WORTH_A_WARNING: u32 = 3;

pub enum Event {
    Timer,
    /// Nothing holds the device awake, as of this wakeup count.
    Unblocked(io::Result<String>),
    Logind(logind::Event),
}

/// How a suspend of the agent's own has ended.
pub struct Ending {
    pub event: SleepEvent,
    cause: String,
}

struct Attempt {
    began: BootTime,
    kernel_failures: Option<String>,
}

pub struct Suspender {
    timers: Timers,
    logind: Logind,
    /// The thread that waits for the kernel's wakelocks to be released.
    unblocked: Option<oneshot::Receiver<io::Result<String>>>,
    attempt: Option<Attempt>,
    /// As they are in force.
    block: Option<Block>,
    veto: bool,
    /// When the agent's own timer wakes the device.
    pub wake: Option<BootTime>,
}

impl Suspender {
    pub fn start() -> io::Result<Self> {
        let (timers, logind) = (Timers::new()?, Logind::start());
        Ok(Self { timers, logind, unblocked: None, attempt: None, block: None, veto: false, wake: None })
    }

    pub fn can_wake(&self) -> bool {
        self.timers.can_wake
    }

    /// Cancel-safe.
    pub async fn next(&mut self) -> Event {
        tokio::select! {
            () = self.timers.expired() => Event::Timer,
            event = self.logind.next() => Event::Logind(event),
            count = if_present(self.unblocked.as_mut()) => {
                self.unblocked = None;
                Event::Unblocked(count.unwrap_or_else(|_| Err(io::ErrorKind::Other.into())))
            }
        }
    }

    /// Does all of it but the suspend.
    pub fn apply(&mut self, plan: &SleepPlan) -> io::Result<()> {
        if std::mem::replace(&mut self.block, plan.block) != plan.block {
            self.logind.block(plan.block.map(inhibitor_for));
        }
        (self.wake, self.veto) = (plan.wake, plan.veto);
        self.timers.veto_suspend(plan.veto)?;
        self.timers.set(plan.wake, plan.next, plan.stay_awake)
    }

    /// [`Event::Unblocked`] comes once the kernel has no wakelock.
    pub fn wait_for_kernel(&mut self) {
        if self.unblocked.is_none() && self.attempt.is_none() {
            let (sender, receiver) = oneshot::channel();
            // If the thread cannot start, the dropped sender says so.
            let _ = std::thread::Builder::new().spawn(move || sender.send(power::read_wakeup_count()));
            self.unblocked = Some(receiver);
        }
    }

    /// By the kernel's route this returns after the resume. `None` while logind is at work.
    pub fn suspend(
        &mut self,
        route: Route,
        count: io::Result<String>,
        ignored: Vec<Inhibitor>,
    ) -> Option<Ending> {
        self.attempt = Some(Attempt { began: clock::now(), kernel_failures: power::failures() });
        match (count.map(|count| power::confirm_wakeup_count(&count)), route) {
            (Err(error), _) => self.conclude(Some(format!("cannot read /sys/power/wakeup_count: {error}"))),
            (Ok(Err(_)), _) => {
                self.attempt = None;
                Some(Ending { event: SleepEvent::Interrupted, cause: String::new() })
            }
            (Ok(Ok(())), Route::Kernel) => {
                self.conclude(power::suspend().err().map(|error| error.to_string()))
            }
            (Ok(Ok(())), Route::Logind) => {
                self.logind.suspend(ignored);
                None
            }
            (Ok(Ok(())), Route::Systemd) => {
                self.logind.suspend_unannounced(ignored);
                None
            }
        }
    }

    pub fn logind_begins(&mut self) {
        self.attempt.iter_mut().for_each(|attempt| attempt.began = clock::now());
    }

    /// `None` if the sleep was somebody else's.
    pub fn logind_resumed(&mut self) -> Option<Ending> {
        let was_aborted =
            self.attempt.as_ref().is_some_and(|attempt| attempt.kernel_failures != power::failures());
        if self.veto || was_aborted {
            self.logind.clear_failure();
        }
        self.conclude(None)
    }

    pub fn logind_refused(&mut self, cause: String) -> Option<Ending> {
        power::withdraw_wakeup_count();
        self.conclude(Some(cause))
    }

    fn conclude(&mut self, error: Option<String>) -> Option<Ending> {
        let attempt = self.attempt.take()?;
        let kernel_failed = power::failures() != attempt.kernel_failures;
        let slept =
            if kernel_failed || error.is_some() { Duration::ZERO } else { clock::now().since(attempt.began) };
        let detail = power::last_cause(kernel_failed).filter(|_| kernel_failed || error.is_none());
        let cause: Vec<String> = error.into_iter().chain(detail).collect();
        let cause = if cause.is_empty() { "the kernel names no cause".to_owned() } else { cause.join(", ") };
        Some(Ending { event: SleepEvent::Attempted(slept), cause })
    }
}

impl Ending {
    /// With how many attempts in a row have now failed.
    pub fn log(&self, failures: u32) {
        let (SleepEvent::Attempted(slept), cause) = (self.event, &self.cause) else { return };
        match failures {
            0 => debug!("slept for {slept:.1?}"),
            FAILURES_WORTH_A_WARNING => {
                warn!("suspend keeps failing or ending at once ({cause}); backing off")
            }
            _ => debug!("suspend failed or ended at once ({cause})"),
        }
    }
}

fn inhibitor_for(block: Block) -> logind::Block {
    let why = match block {
        Block::Call => "A call is going on",
        Block::AlarmClock => "An alarm clock is ringing",
        Block::Foreground => "An app is working in the foreground",
        Block::Pause => "The user has asked to stay online",
        Block::PossibleAlarmClock => "An alarm clock may be about to ring",
        Block::PossibleCall => "The modem may have a call to announce",
    };
    logind::Block { why, is_weak: matches!(block, Block::Foreground | Block::Pause) }
}
