//! Shows systemd's watchdog that the agent is well.

use std::time::Duration;

use dozed_sys::kernel::clock;
use sd_notify::NotifyState;

pub struct Watchdog {
    period: Option<Duration>,
    /// On the monotonic clock.
    fed: Duration,
}

impl Watchdog {
    pub fn new() -> Self {
        Self { period: sd_notify::watchdog_enabled(), fed: clock::monotonic() }
    }

    /// Gives how long the agent may wait before it calls this again.
    pub fn feed(&mut self) -> Duration {
        let Some(period) = self.period else { return Duration::MAX };
        if clock::monotonic() >= self.fed + period / 4 {
            self.allow(period);
        }
        period / 2
    }

    /// On some boards systemd's clock runs on in sleep, and it would take a night for a hang.
    /// The next feeding sets the period back.
    pub fn expect_sleep(&mut self) {
        if self.period.is_some() {
            self.allow(Duration::from_secs(366 * 24 * 3600));
        }
    }

    fn allow(&mut self, silence: Duration) {
        self.fed = clock::monotonic();
        // The crate's own variant holds no more than 71 minutes.
        let period = format!("WATCHDOG_USEC={}", silence.as_micros());
        let _ = sd_notify::notify(&[NotifyState::Custom(&period), NotifyState::Watchdog]);
    }
}
