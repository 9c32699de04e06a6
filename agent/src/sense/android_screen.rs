//! Asks Android whether the screen is in use. sysfs only says when to ask: it takes an always-on
//! display for a lit one, and many phones show no panel there at all.

use std::time::Duration;

use dozed_sys::android::Cmd;
use dozed_sys::blocking::BlockingTask;
use tokio::time::{Instant, sleep_until};

use crate::sense::Reading;
use crate::sense::screen::Screen;

const SOURCE: &str = "cmd deviceidle get screen";
/// Android hears of a change a moment after the panel or the key does.
const FOLLOW_UP: Duration = Duration::from_secs(1);
const FOLLOW_UPS: u8 = 3;
const BLIND_POLL: Duration = Duration::from_secs(2);

pub struct Interactive {
    cmd: Cmd,
    /// `None` until the first has come, and from when the panel lights until the next.
    answer: Option<Result<bool, String>>,
    asking: Option<BlockingTask<anyhow::Result<bool>>>,
    asked: Option<Instant>,
    due: Instant,
    follow_ups: u8,
    panel_was_lit: bool,
}

impl Interactive {
    pub fn new(cmd: Cmd) -> Self {
        Self {
            cmd,
            answer: None,
            asking: None,
            asked: None,
            due: Instant::now(),
            follow_ups: 0,
            panel_was_lit: false,
        }
    }

    /// Whether the screen could come into use with no sign in sysfs.
    fn is_blind(&self, panel: &Screen) -> bool {
        self.answer == Some(Ok(false)) && (self.panel_was_lit || !panel.has_display)
    }

    /// `may_have_changed` is input or a resume. `is_urgent` says that something is restricted.
    pub fn read(&mut self, panel: Screen, may_have_changed: bool, is_urgent: bool, poll: Duration) -> Screen {
        if let Some(answer) = self.asking.as_ref().and_then(BlockingTask::take) {
            (self.answer, self.asking) = (Some(answer.map_err(|error| format!("{error:#}"))), None);
        }
        let is_lit = panel.reading.on;
        let has_changed = std::mem::replace(&mut self.panel_was_lit, is_lit) != is_lit;
        if has_changed && is_lit {
            self.answer = None;
        }
        // A dark panel that Android agrees with would tell of any change itself.
        if has_changed || (may_have_changed && (self.answer != Some(Ok(false)) || self.is_blind(&panel))) {
            self.follow_ups = FOLLOW_UPS;
        }
        let pause = match self.follow_ups {
            _ if has_changed => Duration::ZERO,
            1.. => FOLLOW_UP,
            0 if is_urgent && self.is_blind(&panel) => BLIND_POLL.min(poll),
            0 => poll,
        };
        self.due = self.asked.map_or(Instant::now(), |asked| asked + pause);
        if self.asking.is_none() && self.due <= Instant::now() {
            let cmd = self.cmd.clone();
            self.asking = BlockingTask::start(move || cmd.is_interactive()).ok();
            self.follow_ups = self.follow_ups.saturating_sub(1);
            (self.asked, self.due) = (Some(Instant::now()), Instant::now() + FOLLOW_UP);
        }
        Self::judge(self.answer.clone(), panel)
    }

    pub fn judge(answer: Option<Result<bool, String>>, panel: Screen) -> Screen {
        let reading = match answer {
            Some(Ok(on)) => Reading::new(on, SOURCE),
            None => Reading::new(true, SOURCE),
            Some(Err(_)) if panel.has_display => panel.reading,
            Some(Err(cause)) => Reading::assumed_on(SOURCE, format!("{cause}, so the screen counts as on")),
        };
        Screen { reading, has_display: true }
    }

    /// Returns when [`Self::read`] has something to do.
    pub async fn changed(&self) {
        match &self.asking {
            Some(asking) => asking.finished().await,
            None => sleep_until(self.due).await,
        }
    }
}
