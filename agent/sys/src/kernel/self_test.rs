//! Makes a known event, and checks what an attached hook reports of it. One may attach and still be wrong,
//! since a kernel promises neither its tracepoints nor its functions' arguments.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, ensure};
use aya::Ebpf;
use aya::maps::{HashMap, MapData};
use dozed_common::{Alarm, Registration, ThreadAlarm, Wakelock, WakelockName};
use rustix::event::epoll;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

use super::clock::{self, AlarmClock};
use super::hooks::Hook;
use super::power;

/// Far enough ahead never to fire.
const YEAR: Duration = Duration::from_secs(365 * 24 * 3600);
/// The wall clock may be set meanwhile, but hardly by this much.
const TOLERANCE: Duration = Duration::from_secs(24 * 3600);

/// Passes if the agent may not make the event, since another check tells of that.
pub fn run(hook: Hook, object: &mut Ebpf) -> anyhow::Result<()> {
    match hook {
        Hook::AlarmEvents => alarms(object),
        Hook::EpollCalls => epoll_calls(object),
        Hook::NamedWakelocks => named_wakelocks(object),
        _ => Ok(()),
    }
}

fn table<'a, K: aya::Pod, V: aya::Pod>(
    object: &'a mut Ebpf,
    name: &str,
) -> anyhow::Result<HashMap<&'a mut MapData, K, V>> {
    Ok(object.map_mut(name).with_context(|| format!("the eBPF object has no map {name}"))?.try_into()?)
}

/// On the wall clock, which no time namespace shifts.
fn alarms(object: &mut Ebpf) -> anyhow::Result<()> {
    let Ok(timer) = timerfd_create(TimerfdClockId::RealtimeAlarm, TimerfdFlags::CLOEXEC) else {
        return Ok(());
    };
    let (records, thread) = (table(object, "THREAD_ALARMS")?, nix::unistd::gettid().as_raw().cast_unsigned());
    let set = |value, flags| {
        let setting = Itimerspec { it_value: clock::timespec(value), it_interval: Default::default() };
        timerfd_settime(&timer, flags, &setting)?;
        let record: ThreadAlarm =
            records.get(&thread, 0).context("it does not report an alarm that is set")?;
        ensure!(record.alarm.clock == Alarm::REALTIME, "it reports the wrong clock for an alarm");
        Ok((Duration::from_nanos(record.alarm.expires.cast_unsigned()), record.cancelled_at != 0))
    };
    let (now, relative) = (AlarmClock::Realtime.now(), TimerfdTimerFlags::empty());
    let (first, second) = (set(now + YEAR, TimerfdTimerFlags::ABSTIME)?, set(2 * YEAR, relative)?);
    let are_right = first == (now + YEAR, false) && second.0.abs_diff(now + 2 * YEAR) < TOLERANCE;
    ensure!(are_right, "it reports the wrong time for an alarm");
    ensure!(set(Duration::ZERO, relative)?.1, "it does not report an alarm that is cancelled");
    Ok(())
}

/// The program forgets a refusal when its registration changes, which takes the right arguments.
fn epoll_calls(object: &mut Ebpf) -> anyhow::Result<()> {
    let (set, (reader, _writer)) = (epoll::create(epoll::CreateFlags::CLOEXEC)?, io::pipe()?);
    let registration =
        Registration { pid: std::process::id(), epoll_fd: set.as_raw_fd(), fd: reader.as_raw_fd() };
    let mut denied = table::<_, u32>(object, "DENIED_WAKEUPS")?;
    denied.insert(registration, 0, 0)?;
    epoll::add(&set, &reader, epoll::EventData::new_u64(0), epoll::EventFlags::IN)?;
    ensure!(denied.remove(&registration).is_err(), "it reports the wrong arguments for `epoll_ctl`");
    Ok(())
}

/// Releasing a lock that nobody has taken changes nothing.
fn named_wakelocks(object: &mut Ebpf) -> anyhow::Result<()> {
    const NAME: &str = "dozed-self-test";
    if !power::unlock(NAME).is_err_and(|error| error.kind() == io::ErrorKind::InvalidInput) {
        return Ok(());
    }
    let name: WakelockName = std::array::from_fn(|index| NAME.as_bytes().get(index).copied().unwrap_or(0));
    let was_reported = table::<_, Wakelock>(object, "WAKELOCKS")?.remove(&name).is_ok();
    ensure!(was_reported, "it reports the wrong name for a wakelock");
    Ok(())
}
