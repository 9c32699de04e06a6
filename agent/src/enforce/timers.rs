//! The agent's timers. All ignore the wall clock; one wakes the device for its steps.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use dozed_policy::BootTime;
use dozed_sys::kernel::clock::{self, timespec};
use dozed_sys::kernel::hold::Hold;
use dozed_sys::kernel::readiness::{Readiness, if_present};
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

/// The kernel refuses to suspend with an alarm under 2 s away.
const VETO_SPACING: Duration = Duration::from_millis(1500);
/// The agent is frozen for the last part of a suspend, and these last it out.
const VETO_ALARMS: u32 = 8;

pub struct Timers {
    wake: Timer,
    lazy: Timer,
    veto: Vec<Timer>,
    /// A fired alarm is no wake event to the kernel. Without this, a timer that fires while a suspend is
    /// under way would let the device sleep with none set.
    hold: Hold,
    pub can_wake: bool,
}

impl Timers {
    pub fn new() -> io::Result<Self> {
        let waking = Timer::on(TimerfdClockId::BoottimeAlarm);
        let can_wake = waking.is_ok();
        if !can_wake {
            tracing::warn!(
                "the agent lacks CAP_WAKE_ALARM, so it cannot wake the device for a window; run it as root"
            );
        }
        let lazy = || Timer::on(TimerfdClockId::Boottime);
        let wake = waking.or_else(|_| lazy())?;
        Ok(Self { hold: Hold::while_readable(&wake.timer)?, wake, lazy: lazy()?, veto: Vec::new(), can_wake })
    }

    /// `stay_awake` keeps others from suspending the device.
    pub fn set(
        &mut self,
        wake: Option<BootTime>,
        next: Option<BootTime>,
        stay_awake: bool,
    ) -> io::Result<()> {
        self.wake.set(wake)?;
        self.lazy.set(next.filter(|&next| Some(next) != wake))?;
        self.hold.update(stay_awake)
    }

    /// Makes the kernel refuse a suspend that logind has begun, and cannot call off. A wakelock is not
    /// enough: it aborts one attempt, and systemd then tries its next sleep state without the handshake.
    pub fn veto_suspend(&mut self, on: bool) -> io::Result<()> {
        if !on || !self.can_wake {
            self.veto.clear();
        } else if self.veto.is_empty() {
            let alarms = (0..VETO_ALARMS).map(|_| Timer::on(TimerfdClockId::BoottimeAlarm));
            self.veto = alarms.collect::<io::Result<_>>()?;
        }
        let now = clock::now();
        self.veto
            .iter_mut()
            .zip(1..)
            .try_for_each(|(alarm, place)| alarm.set(Some(now + VETO_SPACING * place)))
    }

    pub async fn expired(&mut self) {
        tokio::select! {
            () = if_present(self.veto.first_mut().map(Timer::expired)) => {}
            () = self.wake.expired() => {}
            () = self.lazy.expired() => {}
        }
    }
}

/// For the agent's rounds. A long sleep of tokio's wakes the thread at each level of its wheel.
pub struct MonotonicTimer(Timer);

impl MonotonicTimer {
    pub fn new() -> io::Result<Self> {
        Timer::on(TimerfdClockId::Monotonic).map(Self)
    }

    /// Cancel-safe. It may return early after it was cancelled.
    pub async fn wait(&mut self, length: Duration) -> io::Result<()> {
        self.0.arm(length.max(Duration::from_nanos(1)), TimerfdTimerFlags::empty())?;
        self.0.expired().await;
        Ok(())
    }
}

struct Timer {
    timer: OwnedFd,
    expiry: Readiness,
    set_to: Option<BootTime>,
}

impl Timer {
    fn on(clock: TimerfdClockId) -> io::Result<Self> {
        let timer = timerfd_create(clock, TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK)?;
        Ok(Self { expiry: Readiness::of(&timer)?, timer, set_to: None })
    }

    fn set(&mut self, at: Option<BootTime>) -> io::Result<()> {
        // Setting it also clears an expiry.
        if at != self.set_to || at.is_some_and(|at| at <= clock::now()) {
            // Zero disarms.
            let value = at.map_or(Duration::ZERO, |at| at.since_boot().max(Duration::from_nanos(1)));
            self.arm(value, TimerfdTimerFlags::ABSTIME)?;
            self.set_to = at;
        }
        Ok(())
    }

    fn arm(&self, value: Duration, flags: TimerfdTimerFlags) -> io::Result<()> {
        let setting = Itimerspec { it_value: timespec(value), it_interval: timespec(Duration::ZERO) };
        Ok(timerfd_settime(&self.timer, flags, &setting).map(drop)?)
    }

    async fn expired(&mut self) {
        self.expiry.edge().await;
    }
}
