//! Suspends the device when the policy allows, and keeps the wake timer.

use std::io;
use std::path::Path;
use std::time::Duration;

use dozed_policy::{Awake, BootTime, Phase, Platform, Route, SuspendMethod};
use tokio::sync::oneshot;
use tracing::{debug, info, warn};

use super::agent::Agent;
use super::helped_clocks;
use super::timers::Timers;
use super::watchdog::Watchdog;
use crate::android;
use crate::enforce::RENEWAL;
use crate::engine::{app_behind, explain};
use crate::kernel::processes::{self, Process};
use crate::kernel::readiness::if_present;
use crate::kernel::{clock, power};
use crate::logind::{self, Inhibitor, Logind};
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
    /// The device is in a sleep that the user asked for, or has been woken from it with its lid still closed.
    user_sleep: bool,
    /// logind has announced a sleep, and not yet its end.
    sleep_has_begun: bool,
    /// Why the agent holds a `block` inhibitor.
    blocks_because: Option<&'static str>,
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
            user_sleep: false,
            sleep_has_begun: false,
            blocks_because: None,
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
                let was_closed = self.lid_closed();
                agent.senses.heard_from_logind(state.as_ref().and_then(|state| state.hints));
                self.session = state;
                if was_closed != self.lid_closed() {
                    agent.senses.last_touched = clock::now();
                }
                if self.session.is_none() || (was_closed && !self.lid_closed()) {
                    self.user_sleep = false;
                }
            }
            Event::Logind(logind::Event::Sleeping(delay)) => {
                self.sleep_has_begun = true;
                self.watchdog.expect_sleep();
                if let Some(attempt) = &mut self.attempt {
                    attempt.began = clock::now();
                } else {
                    // Where another power manager is in charge, most sleep is its doing and not the user's.
                    let unused = agent.engine.policy.controller.phase() != Phase::Normal;
                    self.user_sleep = self.is_in_charge(agent) || self.lid_closed() || !unused;
                }
                agent.expect_sleep();
                self.run_pass(agent)?;
                drop(delay);
                return Ok(());
            }
            Event::Logind(logind::Event::Resumed) => {
                let was_vetoed = self.vetoes_sleep(agent);
                let was_aborted =
                    self.attempt.as_ref().is_some_and(|attempt| attempt.kernel_failures != power::failures());
                if was_vetoed || was_aborted {
                    self.logind.clear_failure();
                }
                self.sleep_has_begun = false;
                self.user_sleep &= self.lid_closed();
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
        agent.leaves_sleep_alone = self.user_sleep && !agent.engine.config().wake_user_sleep;
        agent.run_pass();
        self.plan(agent)
    }

    /// Sets the timers, and starts to wait for the kernel if the device may sleep.
    pub fn plan(&mut self, agent: &mut Agent) -> io::Result<()> {
        self.block_others(agent);
        let decision = self.decide(agent);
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
        self.set_timers(agent)
    }

    /// Other power managers ask logind, which knows nothing of wakelocks.
    fn block_others(&mut self, agent: &mut Agent) {
        let why = reason_to_block(agent);
        if std::mem::replace(&mut self.blocks_because, why) != why {
            self.logind.block(why);
            // Time for logind to see the inhibitor go, and for a missed call to be shown.
            agent.engine.policy.pacing.woken(clock::now());
        }
    }

    /// A call stops anybody's sleep, since an older logind lets root pass root's inhibitor. So does an alarm,
    /// until the user may have silenced it. The agent's own also stops for whatever else has come up since it asked.
    fn vetoes_sleep(&self, agent: &Agent) -> bool {
        let policy = &agent.engine.policy;
        let regrets = self.attempt.is_some() && (self.blocks_because.is_some() || policy.apps_have_time());
        let mut alarms = policy.rings().map(|(_, due)| due).chain(agent.helped_clocks.attending_since());
        let is_unheeded = alarms.any(|due| due > agent.senses.last_touched);
        self.sleep_has_begun
            && agent.engine.guards_calls_and_clocks()
            && (policy.in_call || is_unheeded || regrets)
    }

    fn set_timers(&mut self, agent: &mut Agent) -> io::Result<()> {
        // Where the agent is the one that suspends, any other sleep is the user's.
        let in_charge = self.is_in_charge(agent);
        let own_sleep_or_nobodys = self.attempt.is_some() || !in_charge;
        let (engine, now) = (&agent.engine, clock::now());
        let deadlines = engine.policy.deadlines();
        let wake = match engine.config().wake_user_sleep || (own_sleep_or_nobodys && !self.user_sleep) {
            true if engine.steps_matter() => deadlines.wake,
            _ if !engine.guards_calls_and_clocks() || (engine.is_android() && !engine.steps_matter()) => None,
            _ => engine.policy.alarm_clock_wake(now),
        };
        // Another power manager knows nothing of windows and grants.
        let shares_suspend = !in_charge && engine.suspend_method() != SuspendMethod::Off;
        let is_busy = engine.policy.apps_have_time() || engine.policy.is_sensing();
        let stay_awake =
            self.blocks_because.is_some() || (engine.steps_matter() && shares_suspend && is_busy);
        let next = [deadlines.next, engine.policy.pacing.pause_ends(now), agent.helped_clocks.next_due()];
        let next = next.into_iter().flatten().min();
        agent.own_alarm = wake;
        self.timers.veto_suspend(self.vetoes_sleep(agent))?;
        self.timers.set(wake, next, stay_awake)
    }

    fn lid_closed(&self) -> bool {
        self.session.as_ref().is_some_and(|session| session.lid_closed)
    }

    fn is_in_charge(&mut self, agent: &Agent) -> bool {
        let method = agent.engine.suspend_method();
        let has_steps = agent.engine.policy.deadlines().wake.is_some();
        method != SuspendMethod::Off && has_steps && self.platform(agent).route(method).is_ok()
    }

    fn decide(&mut self, agent: &Agent) -> Result<Route, Awake> {
        let (policy, method) = (&agent.engine.policy, agent.engine.suspend_method());
        match policy.objection_to_sleep(clock::now()) {
            Some(in_use @ (Awake::NotIdle | Awake::ScreenOn)) => Err(in_use),
            _ if method == SuspendMethod::Off || !agent.engine.enforcing() => Err(Awake::TurnedOff),
            _ => policy.may_suspend(method, &self.platform(agent), clock::now()),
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
        let Ok(route) = self.decide(agent) else { return Ok(()) };
        self.attempt = Some(Attempt { began: clock::now(), kernel_failures: power::failures() });
        self.set_timers(agent)?;
        match (count.map(|count| power::confirm_wakeup_count(&count)), route) {
            (Err(error), _) => {
                self.conclude(Some(format!("cannot read /sys/power/wakeup_count: {error}")), agent)
            }
            (Ok(Err(_)), _) => {
                self.attempt = None;
                agent.engine.policy.pacing.interrupted(clock::now());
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
        let failures = agent.engine.policy.pacing.attempted(slept, now);
        let detail = power::last_cause(kernel_failed).filter(|_| kernel_failed || error.is_none());
        let cause: Vec<String> = error.into_iter().chain(detail).collect();
        let cause = if cause.is_empty() { "the kernel names no cause".to_owned() } else { cause.join(", ") };
        self.logged = None;
        match failures {
            0 => debug!("slept for {slept:.1?}"),
            FAILURES_WORTH_A_WARNING => {
                warn!("suspend keeps failing or ending at once ({cause}); backing off")
            }
            _ => debug!("suspend failed or ended at once ({cause})"),
        }
    }
}

/// What nobody may suspend the device in.
fn reason_to_block(agent: &Agent) -> Option<&'static str> {
    let policy = &agent.engine.policy;
    // On a lit screen, a mere maybe would only be in the user's way.
    let is_dark = !policy.controller.inputs().screen_on;
    let attends = agent.helped_clocks.attending_since().is_some();
    (policy.in_call.then_some("A call is going on"))
        .or(policy.ringing().map(|_| "An alarm clock is ringing"))
        .or(policy.foreground_app().map(|_| "An app is working in the foreground"))
        .or((is_dark && attends).then_some("An alarm clock may be about to ring"))
        .or((is_dark && policy.awaits_modem).then_some("The modem may have a call to announce"))
        .filter(|_| agent.engine.guards_calls_and_clocks())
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
        has_modem_that_cannot_wake: platform::has_modem_that_cannot_wake(sysfs),
        network_wakes: platform::network_wakes(sysfs),
        clock_that_cannot_wake: helped_clocks::that_cannot_wake(&agent.engine, &processes),
        remote_login: roles::logins(&processes).any(|(_, role)| role == Role::RemoteLogin),
        ..Platform::default()
    }
}
