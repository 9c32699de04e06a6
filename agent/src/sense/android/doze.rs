//! Follows Android's screen and Doze. The event log tells of each change. `cmd` is asked to check on the log,
//! and in its place where it does not work.
//!
//! sysfs only says when to ask: it takes an always-on display for a lit one, and many phones show no panel there.

use std::collections::BTreeSet;
use std::time::Duration;

use dozed_common::android_app;
use dozed_policy::{AppId, DeepState, Event, LightState, Policy};
use dozed_sys::android::Shell;
use dozed_sys::android::events::{EventLog, LogEvent};
use dozed_sys::blocking::BlockingTask;
use dozed_sys::kernel::readiness::if_present;
use tokio::time::{Instant, sleep_until};

use crate::sense::Reading;
use crate::sense::screen::Screen;

const BY_CMD: &str = "cmd deviceidle get screen";
const BY_LOG: &str = "Android's event log";
/// Android hears of a change a moment after the panel or the key does.
const FOLLOW_UP: Duration = Duration::from_secs(1);
const FOLLOW_UPS: u8 = 3;
const URGENT_POLL: Duration = Duration::from_secs(2);
/// In time awake: between two checks on a log that works, and two tries to start `logcat`.
const CHECK: Duration = Duration::from_secs(5 * 60);
/// One answer may simply have overtaken the log.
const MOST_MISSES: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Following {
    EventLog,
    /// The log has not told of a change yet.
    Untried,
    Polling,
}

#[derive(Clone, Copy, Default, PartialEq)]
struct State {
    is_interactive: bool,
    doze: (DeepState, LightState),
}

pub struct DozeWatch {
    shell: Shell,
    log: Option<EventLog>,
    log_started: Instant,
    unread: Vec<LogEvent>,
    has_heard: bool,
    /// The changes in a row that only `cmd` has told of.
    misses: u32,
    /// `None` until the first answer has come.
    state: Option<Result<State, String>>,
    /// The panel has lit, and Android has yet to say why.
    may_be_lit: bool,
    asking: Option<BlockingTask<anyhow::Result<State>>>,
    /// The log has told of a change since then.
    is_answer_stale: bool,
    asked: Option<Instant>,
    due: Instant,
    follow_ups: u8,
    panel_was_lit: bool,
    /// Only their activity is worth a pass.
    pub picked: BTreeSet<AppId>,
    pub system_starts: u64,
}

impl DozeWatch {
    pub fn start(shell: Shell) -> Self {
        Self {
            log: EventLog::follow(&shell).ok(),
            log_started: Instant::now(),
            shell,
            unread: Vec::new(),
            has_heard: false,
            misses: 0,
            state: None,
            may_be_lit: false,
            asking: None,
            is_answer_stale: false,
            asked: None,
            due: Instant::now(),
            follow_ups: 0,
            panel_was_lit: false,
            picked: BTreeSet::new(),
            system_starts: 0,
        }
    }

    pub fn following(&self) -> Following {
        match () {
            () if self.log.is_none() || self.misses > MOST_MISSES => Following::Polling,
            () if self.has_heard && self.misses == 0 => Following::EventLog,
            () => Following::Untried,
        }
    }

    pub fn problem(&self) -> Option<String> {
        let cause = self.state.as_ref()?.as_ref().err()?;
        Some(format!("nothing is restricted, because Android's Doze cannot be followed: {cause}"))
    }

    fn known(&self) -> Option<State> {
        self.state.as_ref()?.as_ref().ok().copied()
    }

    pub fn read(
        &mut self,
        panel: Screen,
        has_resumed: bool,
        has_input: bool,
        policy: &Policy,
        poll: Duration,
    ) -> (Screen, Vec<Event>) {
        let is_lit = panel.reading.on;
        let panel_changed = std::mem::replace(&mut self.panel_was_lit, is_lit) != is_lit;
        self.may_be_lit |= panel_changed && is_lit;
        let mut events = self.take_events();
        self.take_answer();

        let (has_log, is_urgent) = (self.following() == Following::EventLog, policy.depends_on_platform());
        if panel_changed || (has_input && is_urgent) || ((has_input || has_resumed) && !has_log) {
            self.follow_ups = if has_log { 1 } else { FOLLOW_UPS };
        }
        let pause = match self.follow_ups {
            _ if self.state.is_none() || (panel_changed && !has_log) => Duration::ZERO,
            1.. => FOLLOW_UP,
            0 if has_log && self.known().is_some() => CHECK,
            0 if is_urgent => URGENT_POLL.min(poll),
            0 => poll,
        };
        self.ask_after(pause);

        let (deep, light) = self.known().unwrap_or_default().doze;
        events.extend([Event::PlatformDoze(deep, light), Event::PlatformEvents(has_log)]);
        let answer = self.state.clone().map(|state| state.map(|state| state.is_interactive));
        let mut screen = judge_screen(answer.filter(|_| !self.may_be_lit), panel);
        if has_log && screen.reading.source == BY_CMD {
            screen.reading.source = BY_LOG.into();
        }
        (screen, events)
    }

    fn take_events(&mut self) -> Vec<Event> {
        if self.log.is_none() && self.log_started.elapsed() >= CHECK {
            (self.log, self.log_started) = (EventLog::follow(&self.shell).ok(), Instant::now());
            self.has_heard = false;
        }
        let waiting = std::iter::from_fn(|| self.log.as_mut()?.events.try_recv().ok());
        let logged: Vec<LogEvent> = std::mem::take(&mut self.unread).into_iter().chain(waiting).collect();
        let app = |uid| AppId { number: android_app(uid) };
        let mut events = Vec::new();
        for event in logged {
            match event {
                LogEvent::UidActive(uid) => events.push(Event::PackageActive(app(uid))),
                LogEvent::UidIdle(uid) => events.push(Event::PackageIdle(app(uid))),
                LogEvent::SystemStarted => {
                    (self.system_starts, self.state) = (self.system_starts + 1, None);
                    self.is_answer_stale = true;
                }
                // Older releases log nothing for the light machine then.
                LogEvent::Deep(DeepState::Idle) => {
                    self.hear(|state| state.doze = (DeepState::Idle, LightState::Override))
                }
                LogEvent::Deep(deep) => self.hear(|state| state.doze.0 = deep),
                LogEvent::Light(light) => self.hear(|state| state.doze.1 = light),
                LogEvent::Screen(on) => {
                    self.hear(|state| state.is_interactive = on);
                    self.may_be_lit = false;
                }
            }
        }
        events
    }

    fn hear(&mut self, change: impl FnOnce(&mut State)) {
        (self.has_heard, self.misses, self.is_answer_stale) = (true, 0, true);
        match &mut self.state {
            Some(Ok(state)) => change(state),
            // Android is there again.
            unknown => *unknown = None,
        }
    }

    fn take_answer(&mut self) {
        let Some(answer) = self.asking.as_ref().and_then(BlockingTask::take) else { return };
        self.asking = None;
        if self.is_answer_stale {
            self.follow_ups = self.follow_ups.max(self.may_be_lit.into());
            return;
        }
        let is_news = self.known().zip(answer.as_ref().ok()).is_some_and(|(known, new)| known != *new);
        self.misses = self.misses.saturating_add(is_news.into());
        (self.state, self.may_be_lit) = (Some(answer.map_err(|error| format!("{error:#}"))), false);
    }

    fn ask_after(&mut self, pause: Duration) {
        self.due = self.asked.map_or(Instant::now(), |asked| asked + pause);
        if self.asking.is_none() && self.due <= Instant::now() {
            let shell = self.shell.clone();
            let ask =
                move || Ok(State { is_interactive: shell.is_interactive()?, doze: shell.doze_states()? });
            (self.asking, self.is_answer_stale) = (BlockingTask::start(ask).ok(), false);
            self.follow_ups = self.follow_ups.saturating_sub(1);
            (self.asked, self.due) = (Some(Instant::now()), Instant::now() + FOLLOW_UP);
        }
    }

    /// Returns when [`Self::read`] has something to do. Cancel-safe.
    pub async fn changed(&mut self) {
        loop {
            let event = tokio::select! {
                event = if_present(self.log.as_mut().map(|log| log.events.recv())) => event,
                () = if_present(self.asking.as_ref().map(BlockingTask::finished)) => return,
                () = sleep_until(self.due), if self.asking.is_none() => return,
            };
            match event {
                Some(LogEvent::UidActive(uid) | LogEvent::UidIdle(uid))
                    if !self.picked.contains(&AppId { number: android_app(uid) }) => {}
                Some(event) => return self.unread.push(event),
                None => return self.log = None,
            }
        }
    }
}

/// `answer` is whether Android is interactive, if it has said.
pub fn judge_screen(answer: Option<Result<bool, String>>, panel: Screen) -> Screen {
    let reading = match answer {
        Some(Ok(on)) => Reading::new(on, BY_CMD),
        None => Reading::new(true, BY_CMD),
        Some(Err(_)) if panel.has_display => panel.reading,
        Some(Err(cause)) => Reading::assumed_on(BY_CMD, format!("{cause}, so the screen counts as on")),
    };
    Screen { reading, has_display: true }
}
