//! Really suspends the device, to see whether a wake alarm brings it back.

use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use dozed_policy::BootTime;
use dozed_sys::kernel::hold::Hold;
use dozed_sys::kernel::{clock, power};
use dozed_sys::logind::{Event, Logind};
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

use super::facts::{Facts, logind_state};
use super::finding::{Finding, Level};
use super::{product, sleep};
use crate::ctl::output::note;
use crate::ctl::sleep_hooks;
use crate::paths::Paths;
use crate::words;

const CHECK: &str = "trial-sleep";
/// The kernel refuses to suspend with an alarm under 2 s away, and getting that far takes time.
const SHORTEST: Duration = Duration::from_secs(5);
/// Many RTCs reach no further.
const LONGEST: Duration = Duration::from_secs(24 * 3600);
/// An RTC counts whole seconds.
const EARLY: Duration = Duration::from_secs(2);
/// Resuming takes time.
const LATE: Duration = Duration::from_secs(20);
/// A second alarm follows by this much, in case the first has fired before the device is asleep.
const BACKSTOP: Duration = Duration::from_secs(30);
const WAKELOCK_TIMEOUT: Duration = Duration::from_secs(10);
const TIME_TO_CANCEL: Duration = Duration::from_secs(10);
const LOGIND_TIMEOUT: Duration = Duration::from_secs(60);

/// Reads the argument of `--trial-sleep`.
pub fn length(text: &str) -> Result<Duration, String> {
    let length = humantime::parse_duration(text).ok().filter(|length| (SHORTEST..=LONGEST).contains(length));
    length.ok_or_else(|| {
        format!(
            "write a time from {} to {}, such as 30s or 5m",
            words::duration(SHORTEST),
            words::duration(LONGEST)
        )
    })
}

pub async fn run(length: Duration, facts: &Facts, paths: &Paths) -> Finding {
    if let Some(refusal) = refusal(facts) {
        return refusal;
    }
    if let Some(warning) = product::warning_for_trial(length, facts) {
        note(format!(
            "{warning}. Press Ctrl-C within {} to call the trial off.",
            words::duration(TIME_TO_CANCEL)
        ));
        tokio::time::sleep(TIME_TO_CANCEL).await;
    }
    // This cannot wait for the report, which comes only if the device wakes.
    let _ = writeln!(
        io::stderr(),
        "dozectl: suspending for {}. If the device has not woken a minute after that, press its power button.",
        words::duration(length)
    );
    match attempt(length, paths).await {
        Ok(sleep) => judge(&sleep, length),
        // The cause may quote the holder of an inhibitor.
        Err(error) if error.is::<Held>() => {
            failure("something holds the device awake").private_fix(error.to_string())
        }
        Err(error) => failure(format!("the device did not sleep: {error:#}")).fix("`dmesg` may say more"),
    }
}

fn failure(summary: impl Into<String>) -> Finding {
    Finding::new(CHECK, Level::Failure, summary)
}

fn refusal(facts: &Facts) -> Option<Finding> {
    let rtc = sleep::rtc(&facts.hardware.rtc);
    if !facts.is_root {
        Some(failure("not tried: only root may suspend the device").fix("run it as root"))
    } else if !facts.hardware.can_suspend {
        Some(failure("not tried: this kernel cannot suspend").fix("the kernel needs CONFIG_SUSPEND"))
    } else {
        (rtc.level != Level::Ok && !facts.rules.is_on(sleep::ASSUME_WAKEUP))
            .then(|| Finding { fix: rtc.fix, ..failure(format!("not tried: {}", rtc.summary)) })
    }
}

/// Names a wakelock or an inhibitor, in its holder's words.
#[derive(Debug)]
struct Held(String);

impl std::fmt::Display for Held {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "try again without {}", self.0)
    }
}

impl std::error::Error for Held {}

struct Sleep {
    route: &'static str,
    /// From when the alarm was set until the device was back.
    away: Duration,
    /// The part of that in which the monotonic clock stood still. On some boards it never does.
    stopped: Duration,
    woken_by: Option<String>,
}

async fn attempt(length: Duration, paths: &Paths) -> Result<Sleep> {
    let mut alarms = Alarms::new(length).context("cannot make a wake alarm; that needs CAP_WAKE_ALARM")?;
    let mut logind = Logind::start();
    let state = logind_state(&mut logind).await;
    if let Some(held) = state.iter().flat_map(|state| &state.inhibitors).next() {
        bail!(Held(format!("the sleep inhibitor of {:?}", held.who)));
    }
    let (successes, failures) = (power::successes(), power::failures());
    if state.is_none() {
        sleep_hooks::before_sleep(paths, Some(length));
    }
    let (route, outcome) = match state {
        Some(_) => ("logind", through_logind(&mut logind, &mut alarms).await),
        None => ("/sys/power/state", through_kernel(&mut alarms)),
    };
    let (away, awake) =
        (clock::now().since(alarms.set_at.0), clock::monotonic().saturating_sub(alarms.set_at.1));
    if state.is_none() {
        sleep_hooks::after_sleep(paths);
    }
    let slept = if successes.is_some() { power::successes() != successes } else { outcome.is_ok() };
    if slept {
        return Ok(Sleep {
            route,
            away,
            stopped: away.saturating_sub(awake),
            woken_by: power::last_cause(false),
        });
    }
    let error = outcome.err().unwrap_or_else(|| anyhow::anyhow!("logind's attempt failed"));
    match power::last_cause(true).filter(|_| power::failures() != failures) {
        Some(stage) => bail!("{error:#}, {stage}"),
        None => Err(error),
    }
}

fn through_kernel(alarms: &mut Alarms) -> Result<()> {
    // With the handshake, an alarm that fires on the way down aborts the suspend.
    let _hold = Hold::while_readable(&alarms.timers[0])?;
    for _ in 0..5 {
        let count = wakeup_count()?;
        alarms.set()?;
        if power::confirm_wakeup_count(&count).is_ok() {
            return Ok(power::suspend()?);
        }
    }
    bail!("wake events keep arriving")
}

fn wakeup_count() -> Result<String> {
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || sender.send(power::read_wakeup_count()))?;
    match receiver.recv_timeout(WAKELOCK_TIMEOUT) {
        Ok(count) => count.context("cannot read /sys/power/wakeup_count"),
        Err(_) => bail!(Held(format!("the wakelocks {:?}", power::active_wakeup_sources()))),
    }
}

async fn through_logind(logind: &mut Logind, alarms: &mut Alarms) -> Result<()> {
    alarms.set()?;
    logind.suspend(Vec::new());
    let limit = alarms.length + LOGIND_TIMEOUT;
    let until_resumed = async {
        loop {
            match logind.next().await {
                // logind may have been slow to begin.
                Event::Sleeping(_delay) => alarms.set()?,
                Event::Resumed => return Ok(()),
                Event::Refused(cause) if cause.contains("inhibits") => {
                    bail!(Held("a sleep inhibitor".into()))
                }
                Event::Refused(cause) => bail!(cause),
                _ => {}
            }
        }
    };
    tokio::time::timeout(limit, until_resumed).await.ok().context("logind does not answer")?
}

/// Alarm timerfds, and not the RTC's `wakealarm`, which may hold someone else's alarm.
struct Alarms {
    timers: [OwnedFd; 2],
    length: Duration,
    /// On the boot-time and the monotonic clock.
    set_at: (BootTime, Duration),
}

impl Alarms {
    fn new(length: Duration) -> io::Result<Self> {
        let timer = || timerfd_create(TimerfdClockId::BoottimeAlarm, TimerfdFlags::CLOEXEC);
        Ok(Self { timers: [timer()?, timer()?], length, set_at: (clock::now(), clock::monotonic()) })
    }

    fn set(&mut self) -> Result<()> {
        self.set_at = (clock::now(), clock::monotonic());
        for (timer, after) in self.timers.iter().zip([self.length, self.length + BACKSTOP]) {
            let setting =
                Itimerspec { it_value: clock::timespec(after), it_interval: clock::timespec(Duration::ZERO) };
            timerfd_settime(timer, TimerfdTimerFlags::empty(), &setting)
                .context("cannot set the wake alarm")?;
        }
        Ok(())
    }
}

fn judge(sleep: &Sleep, length: Duration) -> Finding {
    let asleep = if sleep.stopped > Duration::from_millis(500) { sleep.stopped } else { sleep.away };
    let slept = format!("slept for {:.1} s through {}", asleep.as_secs_f64(), sleep.route);
    let cause = sleep.woken_by.as_ref().map(|cause| format!(" ({cause})")).unwrap_or_default();
    if sleep.away + EARLY < length {
        failure(format!("{slept}, and woke before the timer{cause}"))
            .effect("whether the timer can wake the device is still unknown")
            .fix("leave the device alone and try again; /proc/interrupts names an interrupt that keeps waking it")
    } else if sleep.away > length + LATE {
        failure(format!("{slept}, and the timer did not wake it on time{cause}"))
            .effect("windows and alarm clocks would be missed")
            .fix("try a longer trial, or another mode in /sys/power/mem_sleep; until one passes, run `dozectl config set suspend.method off`")
    } else {
        Finding::new(CHECK, Level::Ok, format!("{slept}, and the timer woke it"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_wake_near_the_alarm_is_the_timer_s() {
        let after = |away, stopped| {
            let (away, stopped) = (Duration::from_secs(away), Duration::from_secs(stopped));
            let woken_by = Some("woken by interrupt 9".into());
            judge(&Sleep { route: "logind", away, stopped, woken_by }, Duration::from_secs(10))
        };
        assert!(after(11, 8).says(Level::Ok, "slept for 8.0 s through logind, and the timer woke it"));
        assert!(after(10, 0).says(Level::Ok, "slept for 10.0 s"));
        assert!(after(3, 2).says(Level::Failure, "before the timer (woken by interrupt 9)"));
        assert!(after(70, 68).says(Level::Failure, "did not wake it"));
    }

    #[test]
    fn it_takes_root_and_an_rtc_that_wakes() {
        let device = |wakeup: &str| {
            Facts::of_tree(&["rtc/rtc0/alarmtimer.0.auto", &format!("rtc/rtc0/device/power {wakeup}")])
        };
        let as_root = |facts| refusal(&Facts { is_root: true, ..facts });
        assert!(refusal(&device("wakeup=enabled")).unwrap().says(Level::Failure, "as root"));
        assert!(as_root(device("wakeup=disabled")).unwrap().says(Level::Failure, "power/wakeup"));
        assert_eq!(as_root(device("wakeup=enabled")), None);
    }

    #[test]
    fn a_length_has_a_unit_and_bounds() {
        assert_eq!(length("1m 30s"), Ok(Duration::from_secs(90)));
        for bad in ["10", "1s", "2d", "soon"] {
            assert!(length(bad).unwrap_err().contains("from 5s to 24h"));
        }
    }
}
