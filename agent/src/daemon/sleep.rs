//! Carries out the policy's plan for sleep: the suspend, the wake timer, and the inhibitor.

use std::io;
use std::path::Path;
use std::time::Duration;

use dozed_policy::{Awake, Block, BootTime, Platform, Route, SleepEvent, SleepPlan};
use dozed_sys::android;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::readiness::if_present;
use dozed_sys::kernel::{clock, power};
use dozed_sys::logind::{self, Inhibitor, Logind};
use tokio::sync::oneshot;
use tracing::{debug, info, warn};

use super::agent::Agent;
use super::helped_clocks;
use super::timers::Timers;
use super::watchdog::Watchdog;
use crate::enforce::RENEWAL;
use crate::engine::{app_behind, explain};
use crate::sense::platform;
use crate::sense::roles::{self, Role};

/// A few failures are normal: an alarm was about to fire, or a packet came in.
const FAILURES_WORTH_A_WARNING: u32 = 3;

pub enum Event {
    Timer,
    /// Nothing holds the device awake, as of this wakeup count.
    Unblocked(io::Result<String>),
    Logind(logind::Event),
}

/// A suspend of the agent's own.
struct Attempt {
    began: BootTime,
    kernel_failures: Option<String>,
}

pub struct Sleep {
    pub watchdog: Watchdog,
    timers: Timers,
    logind: Logind,
    session: Option<logind::State>,
    /// With when it was read, on the monotonic clock.
    platform: Option<(Platform, Duration)>,
    /// The thread that waits for the kernel's wakelocks to be released.
    unblocked: Option<oneshot::Receiver<io::Result<String>>>,
    attempt: Option<Attempt>,
    /// Why the agent holds a `block` inhibitor.
    block: Option<Block>,
    logged: Option<Awake>,
}

impl Sleep {
    pub fn new(timers: Timers) -> Self {
        let logind = Logind::start();
        Self {
            watchdog: Watchdog::new(),
            timers,
            logind,
            session: None,
            platform: None,
            unblocked: None,
            attempt: None,
            block: None,
            logged: None,
        }
    }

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

    /// Runs a pass of the agent too.
    pub fn handle(&mut self, event: Event, agent: &mut Agent) -> io::Result<()> {
        match event {
            Event::Timer => {}
            Event::Unblocked(count) => self.suspend(count, agent)?,
            Event::Logind(logind::Event::State(state)) => {
                agent.senses.heard_from_logind(state.as_ref().and_then(|state| state.hints));
                tell(agent, SleepEvent::Lid(state.as_ref().map(|state| state.lid_closed)));
                self.session = state;
            }
            Event::Logind(logind::Event::Sleeping(delay)) => {
                self.watchdog.expect_sleep();
                self.attempt.iter_mut().for_each(|attempt| attempt.began = clock::now());
                self.refresh_platform(agent);
                tell(agent, SleepEvent::Announced);
                agent.expect_sleep();
                self.run_pass(agent)?;
                drop(delay);
                return Ok(());
            }
            Event::Logind(logind::Event::Resumed) => {
                let was_vetoed = agent.engine.policy.vetoes_sleep();
                let was_aborted =
                    self.attempt.as_ref().is_some_and(|attempt| attempt.kernel_failures != power::failures());
                if was_vetoed || was_aborted {
                    self.logind.clear_failure();
                }
                tell(agent, SleepEvent::Ended);
                agent.senses.resumed();
                self.conclude(None, agent);
            }
            Event::Logind(logind::Event::Refused(cause)) => {
                power::withdraw_wakeup_count();
                self.conclude(Some(cause), agent);
            }
        }
        self.run_pass(agent)
    }

    pub fn run_pass(&mut self, agent: &mut Agent) -> io::Result<()> {
        agent.run_pass();
        self.plan(agent)
    }

    /// Sets the timers, and starts to wait for the kernel if the device may sleep.
    pub fn plan(&mut self, agent: &mut Agent) -> io::Result<()> {
        let decision = self.follow_plan(agent)?;
        if decision.is_ok() && self.unblocked.is_none() && self.attempt.is_none() {
            let (sender, receiver) = oneshot::channel();
            // If the thread cannot start, the dropped sender says so.
            let _ = std::thread::Builder::new().spawn(move || sender.send(power::read_wakeup_count()));
            self.unblocked = Some(receiver);
        }
        agent.engine.objection_to_sleep = decision.clone().err();
        let lasting =
            decision.err().filter(|_| agent.engine.policy.objection_to_sleep(clock::now()).is_none());
        if let Some(reason) =
            lasting.filter(|reason| self.logged.as_ref() != Some(reason) && agent.engine.enforcing())
        {
            let app = app_behind(&reason).map(|app| agent.engine.name(app));
            info!(app, "not suspending: {}", explain(&reason, |app| agent.engine.name(app)));
            self.logged = Some(reason);
        }
        Ok(())
    }

    /// Does all of it but the suspend.
    fn follow_plan(&mut self, agent: &mut Agent) -> io::Result<Result<Route, Awake>> {
        self.refresh_platform(agent);
        let SleepPlan { suspend, wake, next, block, stay_awake, veto } =
            agent.engine.policy.plan_sleep(clock::now());
        if std::mem::replace(&mut self.block, block) != block {
            self.logind.block(block.map(reason_to_block));
        }
        agent.own_alarm = wake;
        self.timers.veto_suspend(veto)?;
        self.timers.set(wake, next.into_iter().chain(agent.helped_clocks.next_due()).min(), stay_awake)?;
        Ok(suspend)
    }

    fn refresh_platform(&mut self, agent: &mut Agent) {
        let policy = &agent.engine.policy;
        if policy.needs_platform() || (policy.adaptive && self.platform.is_none()) {
            agent.engine.policy.platform = self.platform(agent);
        }
    }

    /// A managed app's inhibitor is a wakelock.
    fn inhibitors(&self, agent: &Agent) -> (Vec<Inhibitor>, Vec<Inhibitor>) {
        let all = self.session.iter().flat_map(|session| session.inhibitors.iter().cloned());
        all.partition(|inhibitor| {
            let holder = Process::read(inhibitor.pid).filter(|process| process.uid == inhibitor.uid);
            let app = holder.map_or(inhibitor.uid, |process| agent.applied().owner(&process).number);
            agent.applied().on(app).wakelocks_ignored
        })
    }

    pub(super) fn platform(&mut self, agent: &Agent) -> Platform {
        let recent = self.platform.take().filter(|(_, read)| clock::monotonic() < *read + RENEWAL);
        let (platform, _) =
            self.platform.insert(recent.unwrap_or_else(|| (survey(agent), clock::monotonic())));
        let platform = platform.clone();
        let idle_action = self.session.as_ref().is_some_and(|session| session.suspends_when_idle);
        Platform {
            timer_wakes: platform.timer_wakes && self.timers.can_wake,
            has_display: agent.senses.has_display,
            has_logind: self.session.is_some(),
            rival: platform.rival.clone().or(idle_action.then(|| "logind's IdleAction".to_owned())),
            inhibitor: self.inhibitors(agent).1.into_iter().next().map(|inhibitor| inhibitor.who),
            ..platform
        }
    }

    /// Looks at everything once more, sets the wake timer, and only then suspends.
    fn suspend(&mut self, count: io::Result<String>, agent: &mut Agent) -> io::Result<()> {
        agent.expect_sleep();
        agent.run_pass();
        self.platform = None;
        let Ok(route) = self.follow_plan(agent)? else { return Ok(()) };
        self.attempt = Some(Attempt { began: clock::now(), kernel_failures: power::failures() });
        tell(agent, SleepEvent::Attempting);
        let _ = self.follow_plan(agent)?;
        match (count.map(|count| power::confirm_wakeup_count(&count)), route) {
            (Err(error), _) => {
                self.conclude(Some(format!("cannot read /sys/power/wakeup_count: {error}")), agent)
            }
            (Ok(Err(_)), _) => {
                self.attempt = None;
                tell(agent, SleepEvent::Interrupted);
            }
            (Ok(Ok(())), Route::Kernel) => {
                self.watchdog.expect_sleep();
                self.conclude(power::suspend().err().map(|error| error.to_string()), agent);
                agent.senses.resumed();
            }
            (Ok(Ok(())), Route::Logind) => self.logind.suspend(self.inhibitors(agent).0),
        }
        Ok(())
    }

    fn conclude(&mut self, error: Option<String>, agent: &mut Agent) {
        let Some(attempt) = self.attempt.take() else { return };
        let now = clock::now();
        let kernel_failed = power::failures() != attempt.kernel_failures;
        let slept = if kernel_failed || error.is_some() { Duration::ZERO } else { now.since(attempt.began) };
        tell(agent, SleepEvent::Attempted(slept));
        let detail = power::last_cause(kernel_failed).filter(|_| kernel_failed || error.is_none());
        let cause: Vec<String> = error.into_iter().chain(detail).collect();
        let cause = if cause.is_empty() { "the kernel names no cause".to_owned() } else { cause.join(", ") };
        self.logged = None;
        match agent.engine.policy.pacing.failures() {
            0 => debug!("slept for {slept:.1?}"),
            FAILURES_WORTH_A_WARNING => {
                warn!("suspend keeps failing or ending at once ({cause}); backing off")
            }
            _ => debug!("suspend failed or ended at once ({cause})"),
        }
    }
}

fn tell(agent: &mut Agent, event: SleepEvent) {
    agent.engine.policy.handle_sleep(event, clock::now());
}

fn reason_to_block(block: Block) -> &'static str {
    match block {
        Block::Call => "A call is going on",
        Block::AlarmClock => "An alarm clock is ringing",
        Block::Foreground => "An app is working in the foreground",
        Block::PossibleAlarmClock => "An alarm clock may be about to ring",
        Block::PossibleCall => "The modem may have a call to announce",
    }
}

/// The facts that take a scan of `/proc` or sysfs.
fn survey(agent: &Agent) -> Platform {
    if agent.engine.is_android() {
        return Platform { timer_wakes: true, rival: Some(android::NAME.into()), ..Platform::default() };
    }
    let (sysfs, processes) = (Path::new("/sys"), processes::all());
    // An app can give itself any name.
    let is_system = |process: &&Process| !agent.engine.is_managed(agent.applied().owner(process));
    Platform {
        timer_wakes: platform::rtc_wakes(sysfs),
        rival: platform::rival(sysfs, processes.iter().filter(is_system)),
        has_modem: !platform::modem_parts(sysfs).is_empty() || processes.iter().any(platform::serves_modems),
        has_modem_that_cannot_wake: platform::has_modem_that_cannot_wake(sysfs),
        network_wakes: platform::network_wakes(sysfs),
        clock_that_cannot_wake: helped_clocks::that_cannot_wake(&agent.engine, &processes),
        remote_login: roles::logins(&processes).any(|(_, role)| role == Role::RemoteLogin),
        ..Platform::default()
    }
}
