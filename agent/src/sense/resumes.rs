//! Tells of a resume without eBPF: the kernel treats one as a change to the wall clock.

use std::io;
use std::os::fd::OwnedFd;
use std::time::Duration;

use dozed_sys::kernel::clock::timespec;
use dozed_sys::kernel::readiness::Readiness;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

pub struct Resumes {
    timer: OwnedFd,
    cancelled: Readiness,
}

impl Resumes {
    pub fn open() -> io::Result<Self> {
        let timer = timerfd_create(TimerfdClockId::Realtime, TimerfdFlags::CLOEXEC | TimerfdFlags::NONBLOCK)?;
        let never = Itimerspec { it_value: timespec(Duration::MAX), it_interval: timespec(Duration::ZERO) };
        timerfd_settime(&timer, TimerfdTimerFlags::ABSTIME | TimerfdTimerFlags::CANCEL_ON_SET, &never)?;
        Ok(Self { cancelled: Readiness::of(&timer)?, timer })
    }

    /// Whether there has been one since the last call. Setting the clock counts too.
    pub fn take(&self) -> bool {
        rustix::io::read(&self.timer, &mut [0; 8]) == Err(rustix::io::Errno::CANCELED)
    }

    /// Returns when there may be one to take.
    pub async fn arrived(&self) {
        self.cancelled.edge().await;
    }
}
