//! Runs the stand-in: answers its commands, keeps its time, and suspends the device as Android would.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::{UnixListener, UnixStream};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

use anyhow::Result;
use nix::sys::signal::{Signal, kill};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};
use nix::unistd::Pid;

use super::platform::Platform;
use super::{ROOT, programs};
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::{App, millis, minutes, now, seconds, sleep};

const NEVER: Duration = minutes(365 * 24 * 60);
/// The kernel refuses to suspend with an alarm this near. An RTC can be as early.
const MARGIN: Duration = seconds(2);

pub struct Server {
    platform: Mutex<Platform>,
    changed: Condvar,
    timer: TimerFd,
    /// It has the one wake alarm, under the system's UID. With when that is due.
    alarm_manager: Mutex<(App, Option<Duration>)>,
}

impl Server {
    pub fn start(platform: Platform) -> Result<Arc<Self>> {
        let system = App::start(1000)?;
        let (kind, clock, period) = (AlarmKind::Timerfd, Clock::Boottime, Duration::ZERO);
        system.arm(0, Alarm { kind, clock, first: NEVER, period, report_to: None })?;
        let server = Arc::new(Self {
            platform: Mutex::new(platform),
            changed: Condvar::new(),
            timer: TimerFd::new(ClockId::CLOCK_BOOTTIME, TimerFlags::TFD_CLOEXEC)?,
            alarm_manager: Mutex::new((system, None)),
        });
        let listener = UnixListener::bind(format!("{ROOT}{}", programs::SOCKET))?;
        let [answers, ticks, suspends] = [(); 3].map(|()| Arc::clone(&server));
        std::thread::spawn(move || {
            listener.incoming().flatten().for_each(|caller| _ = answers.answer(caller))
        });
        std::thread::spawn(move || {
            while ticks.timer.wait().is_ok() {
                ticks.with(|_| ())
            }
        });
        std::thread::spawn(move || {
            loop {
                let _ = suspends.suspend();
                sleep(millis(100));
            }
        });
        Ok(server)
    }

    fn lock(&self) -> MutexGuard<'_, Platform> {
        self.platform.lock().expect("the stand-in has not panicked")
    }

    pub fn with<T>(&self, change: impl FnOnce(&mut Platform) -> T) -> T {
        let mut platform = self.lock();
        platform.advance();
        let outcome = change(&mut platform);
        platform.advance();
        let (next, wake) = platform.deadlines();
        let next = Expiration::OneShot(next.unwrap_or(now() + NEVER).into());
        self.timer.set(next, TimerSetTimeFlags::TFD_TIMER_ABSTIME).expect("the time is valid");
        let (system, armed) = &mut *self.alarm_manager.lock().expect("nor has this");
        if std::mem::replace(armed, wake) != wake {
            let _ = system.tell(&Command::RearmAt { id: 0, due: wake.unwrap_or(now() + NEVER) });
        }
        self.changed.notify_all();
        outcome
    }

    fn answer(&self, mut caller: UnixStream) -> Result<()> {
        let mut line = String::new();
        BufReader::new(&caller).read_line(&mut line)?;
        let words: Vec<String> = serde_json::from_str(&line)?;
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let (status, text) = self.with(|platform| match &words[..] {
            ["getprop", "sys.boot_completed"] => (0, if platform.has_booted { "1" } else { "" }.into()),
            ["logcat", ..] => {
                platform.readers.extend(caller.try_clone());
                let _ = writeln!(caller, "0");
                (-1, String::new())
            }
            [program, service, ..] if platform.is_down => {
                let prefix = if *program == "cmd" { "cmd: " } else { "" };
                (if *program == "cmd" { 20 } else { 0 }, format!("{prefix}Can't find service: {service}"))
            }
            [program, rest @ ..] => run(platform, program, rest),
            [] => (1, String::new()),
        });
        Ok(if status < 0 { Ok(()) } else { writeln!(caller, "{status}\n{text}") }?)
    }

    fn suspend(&self) -> Result<()> {
        drop(self.changed.wait_while(self.lock(), |platform| !platform.may_suspend()));
        // This waits until no wake source is active.
        let count = fs::read_to_string("/sys/power/wakeup_count")?;
        let (may_suspend, due) = self.with(|platform| (platform.may_suspend(), platform.deadlines().1));
        if may_suspend && due.is_some_and(|due| due > now() + MARGIN) {
            fs::write("/sys/power/wakeup_count", count)?;
            fs::write("/sys/power/state", "mem")?;
            let is_foreign = due.is_some_and(|due| now() + MARGIN < due);
            self.with(|platform| {
                platform.resumes += 1;
                platform.foreign_resumes += u64::from(is_foreign);
            });
        }
        Ok(())
    }
}

fn run(platform: &mut Platform, program: &str, words: &[&str]) -> (i32, String) {
    platform.commands.push(format!("{program} {}", words.join(" ")));
    if platform.plays_at_command.take_if(|part| words.join(" ").contains(*part)).is_some() {
        let mail = platform.package(super::packages::MAIL);
        (mail.plays, mail.has_foreground_service) = (true, true);
    }
    if program == "dumpsys" {
        return (0, platform.dumpsys(words));
    }
    let (answer, is_change) = platform.cmd(words);
    platform.changes += usize::from(is_change);
    let changes = platform.changes;
    if let Some((_, pids)) = platform.kill_at_change.take_if(|(number, _)| *number == changes) {
        pids.into_iter().for_each(|pid| _ = kill(Pid::from_raw(pid), Signal::SIGKILL));
    }
    answer.map_or_else(|error| (255, error), |text| (0, text))
}
