//! Alarm clocks whose wake-up another process arms.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command as Launcher, Stdio};
use std::time::Duration;

use anyhow::{Result, ensure};

use super::alarms::once;
use super::calls::{LastMoment, blocks_sleep, stays_awake};
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command};
use crate::rig::agent::{enter_deep_idle, logged_state, put_down};
use crate::rig::session::User;
use crate::rig::system::{self, suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    the_rtc_s_alarm_rings_a_clock[SkippedTime],
    a_helper_s_timerfd_rings_a_clock[SkippedTime],
    without_a_clock_the_system_s_alarms_end_nothing[SkippedTime],
    a_routine_alarm_ends_deep_idle_only_when_a_clock_starts[SkippedTime],
    auto_suspends_once_a_clock_has_its_helper[SkippedTime],
    a_wake_system_timer_starts_a_clock[Session],
    a_user_s_wake_system_timer_starts_a_clock[Session],
    a_ring_stops_a_suspend_that_has_begun_and_outlasts_the_agent[Session],
    an_alarm_that_is_set_as_the_sleep_begins_is_attended[Session],
    a_helper_s_alarm_that_the_wall_clock_steps_over_rings[Session],
    a_clock_s_own_alarm_that_the_wall_clock_steps_over_rings[Session],
}

const SUSPENDING: &str = "suspend.method = 'kernel'\nfreeze.enabled = true\n";
const CLOCK: &str = "app = [{ match = 'uid:1506', alarms = 'clock' }]\n";
const IN_DEEP_IDLE: &str = "deep IDLE, light OVERRIDE";

/// How often the device suspends from now until `time`, when it is woken.
fn suspends_until(time: Duration) -> Result<u64> {
    let before = suspends()?;
    wake_at(time);
    Ok(suspends()? - before)
}

/// Takes a device in deep idle through the alarm at `due`, and back to sleep. `other` is ticking.
fn expect_ringing(due: Duration, other: &App, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
    let before = suspends()?;
    // This does not wake the device.
    sleep_until(due - seconds(2));
    ensure!(now() < due, "the device woke {:?} late", now() - due);
    ensure!(suspends()? > before, "the device never slept");
    ensure!(logged_state() != IN_DEEP_IDLE, "deep idle did not end");
    let before = suspends()?;
    sleep_until(due + seconds(1));
    ensure!(other.ran_since(due - seconds(8)), "another app stayed frozen");
    meanwhile()?;
    wake_at(due + minutes(4));
    ensure!(suspends()? == before, "the device slept while the clock rang");
    ensure!(suspends_until(due + minutes(8))? > 0, "the device stayed awake afterwards");
    Ok(())
}

fn expect_frozen(app: &App) -> Result<()> {
    sleep(seconds(1));
    let since = now();
    wake_at(since + minutes(1));
    ensure!(!app.ran_since(since), "an app ran in deep idle");
    Ok(())
}

/// The clock has only ordinary timers, and `arm` sets a wake-up for it so far ahead.
fn rings_after(arm: impl FnOnce(Duration) -> Result<()>) -> Result<()> {
    let _agent = Agent::start(&format!("{SUSPENDING}{CLOCK}timing.min_time_to_alarm = '5m'"))?;
    let (peer, clock, other) = (Peer::connect()?, App::start(1506)?, App::start(1500)?);
    clock.tell(&Command::DropRights)?;
    other.start_ticking(seconds(2))?;
    enter_deep_idle()?;
    expect_frozen(&other)?;
    ensure!(!is_online(&clock, &peer)?, "the clock is online long before its alarm");
    // The grace after this alarm gives the test time to set the next.
    wake_at(now() + seconds(1));
    let due = now() + minutes(20);
    arm(minutes(20))?;
    expect_ringing(due, &other, || {
        ensure!(is_online(&clock, &peer)?, "the ringing clock is offline");
        Ok(())
    })
}

/// As waked does it.
fn the_rtc_s_alarm_rings_a_clock() -> Result<()> {
    rings_after(|ahead| Ok(fs::write("/sys/class/rtc/rtc0/wakealarm", format!("+{}", ahead.as_secs()))?))
}

/// As PowerDevil does it.
fn a_helper_s_timerfd_rings_a_clock() -> Result<()> {
    let helper = App::start(500)?;
    rings_after(|ahead| helper.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, ahead)).map(drop))
}

fn without_a_clock_the_system_s_alarms_end_nothing() -> Result<()> {
    let (_agent, service) = (Agent::start(SUSPENDING)?, App::start(500)?);
    let due = service.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, minutes(10)))?;
    enter_deep_idle()?;
    sleep_until(due);
    ensure!(suspends_until(due + seconds(15))? == 1 && logged_state() == IN_DEEP_IDLE);
    Ok(())
}

fn a_routine_alarm_ends_deep_idle_only_when_a_clock_starts() -> Result<()> {
    let waits = "timing = { light_after_inactive_to = '30s', inactive_to = '30s', idle_after_inactive_to = '30s', \
                 min_time_to_alarm = '10m' }\n";
    let _agent = Agent::start(&format!("{waits}{SUSPENDING}{CLOCK}"))?;
    let (service, other) = (App::start(500)?, App::start(1500)?);
    let period = minutes(3);
    let first = service.arm(1, Alarm { period, ..once(AlarmKind::Timerfd, Clock::Boottime, period) })?;
    other.start_ticking(seconds(5))?;
    put_down()?;
    sleep_until(first + period * 6 + seconds(1));
    ensure!(logged_state() == IN_DEEP_IDLE, "a routine keeps the device out of deep idle");

    let (since, due) = (now(), first + period * 10);
    ensure!(suspends_until(due + seconds(1))? == 4, "not one sleep for each alarm");
    ensure!(!other.ran_since(since) && logged_state() == IN_DEEP_IDLE, "a routine thawed an app");

    // This time the same timer was a clock's, which is slow to start.
    let before = suspends()?;
    sleep_until(due + seconds(12));
    let _clock = App::start(1506)?;
    wake_at(due + seconds(30));
    ensure!(logged_state() != IN_DEEP_IDLE && other.ran_since(due), "the clock was not noticed");
    wake_at(due + minutes(5));
    ensure!(suspends()? == before, "the device slept while the clock rang");
    sleep_until(due + period * 4 + seconds(1));
    ensure!(logged_state() == IN_DEEP_IDLE, "deep idle did not return");
    Ok(())
}

/// BusyBox under this name, which waits, with `text` in its file.
fn program(name: &str, text: &str) -> Result<Child> {
    shell(&format!("cp -L /proc/$$/exe /tmp/{name}; echo '{text}' >> /tmp/{name}"))?;
    Ok(Launcher::new(format!("/tmp/{name}")).arg0("sleep").arg("1000000").stdin(Stdio::null()).spawn()?)
}

/// The clocks are in no app's unit, as when the session bus starts them.
fn auto_suspends_once_a_clock_has_its_helper() -> Result<()> {
    shell(
        "mkdir -p /var/lib/flatpak/exports/share/applications; cd /var/lib/flatpak/exports/share/applications
         touch org.gnome.clocks.desktop org.kde.kclock.desktop",
    )?;
    let _agent = Agent::start("suspend.method = 'auto'\ntiming.idle_to = '6h'")?;
    system::fake_class("backlight/panel")?;
    shell("ln -s /tmp/sys/class/rtc /sys/class/rtc; echo 4 > /sys/class/backlight/panel/bl_power")?;
    let sleeps = || {
        wake_at(now() + seconds(35));
        Ok::<_, anyhow::Error>(suspends_until(now() + seconds(30))? > 0)
    };
    enter_deep_idle()?;
    ensure!(sleeps()?, "a clock that does not run keeps the device awake");

    // It has the capability, as in a session of systemd 254 or later, and makes no use of it.
    let mut plain = program("gnome-clocks", "")?;
    let mut waked = program("waked", "")?;
    ensure!(!sleeps()?, "the device slept though nothing would wake it for the clock");
    ensure!(ctl("status")?.contains("org.gnome.clocks"), "the status does not name the clock");
    plain.kill().and_then(|()| plain.wait())?;

    let mut patched = program("gnome-clocks", "/de/seath/Waked/Alarm")?;
    ensure!(sleeps()?, "the device stayed awake despite waked");
    waked.kill().and_then(|()| waked.wait())?;
    ensure!(!sleeps()?, "the device slept without waked");
    patched.kill().and_then(|()| patched.wait())?;

    let _newer = program("gnome-clocks", "gm_wakeup_timeout_add_seconds_once_full")?;
    ensure!(sleeps()?, "the device stayed awake for a clock that sets its own alarms");
    let _kclockd = program("kclockd", "")?;
    ensure!(!sleeps()?, "the device slept without PowerDevil");
    let _powerdevil = program("org_kde_powerdevil", "")?;
    ensure!(!sleeps()? && ctl("status")?.contains("left to org_kde_powerde"));
    Ok(())
}

/// `set_timer` gets the options of `systemd-run` for a timer that starts the clock.
fn a_timer_starts_a_clock(user: &User, set_timer: impl FnOnce(&str) -> Result<String>) -> Result<()> {
    let _agent = Agent::start(
        "suspend.method = 'logind'\nfreeze.enabled = true\ntiming.min_time_to_alarm = '5m'\n\
         app = [{ match = 'app:org.example.Clock', alarms = 'clock' }]",
    )?;
    let other = user.app("app-org.example.Chat-1.scope")?;
    other.start_ticking(seconds(2))?;
    // A unit is not frozen while it is young.
    sleep(seconds(35));
    shell("rm -f /tmp/rang")?;
    let (wall_clock, start) = (std::time::UNIX_EPOCH.elapsed()?, now());
    let at = wall_clock.as_secs() + 20 * 60;
    let due = start + seconds(at) - wall_clock;
    set_timer(&format!(
        "--unit app-org.example.Clock@1 --on-calendar @{at} --timer-property WakeSystem=true \
         --timer-property AccuracySec=1us sh -c 'cat /proc/uptime > /tmp/rang; sleep 200'"
    ))?;
    enter_deep_idle()?;
    expect_frozen(&other)?;
    expect_ringing(due, &other, || Ok(()))?;
    let rang =
        Duration::from_secs_f64(fs::read_to_string("/tmp/rang")?.split(' ').next().unwrap_or("").parse()?);
    println!("the clock rang {:?} after its time", rang.saturating_sub(due));
    ensure!(rang.abs_diff(due) < seconds(2), "the clock rang at {rang:?}, not {due:?}");
    Ok(())
}

fn a_wake_system_timer_starts_a_clock() -> Result<()> {
    a_timer_starts_a_clock(&User::log_in()?, |timer| shell(&format!("systemd-run {timer}")))
}

fn a_user_s_wake_system_timer_starts_a_clock() -> Result<()> {
    // From version 254, systemd grants this by itself.
    shell(
        "mkdir -p /run/systemd/system/user@.service.d; cd /run/systemd/system/user@.service.d
         printf '[Service]\nAmbientCapabilities=CAP_WAKE_ALARM\n' > lab.conf; systemctl daemon-reload",
    )?;
    let user = User::log_in();
    shell("rm -r /run/systemd/system/user@.service.d; systemctl daemon-reload")?;
    let user = user?;
    a_timer_starts_a_clock(&user, |timer| user.shell(&format!("systemd-run --user {timer}")))
}

fn a_ring_stops_a_suspend_that_has_begun_and_outlasts_the_agent() -> Result<()> {
    let (agent, clock) = (Agent::start(CLOCK)?, App::start(1506)?);
    let (last_moment, before) = (LastMoment::install()?, suspends()?);
    let due = clock.arm(1, once(AlarmKind::Timerfd, Clock::Boottime, seconds(20)))?;
    shell("systemctl suspend")?;
    last_moment.is_when(|| {
        sleep_until(due + seconds(1));
        Ok(())
    })?;
    stays_awake("while the clock rang")?;
    ensure!(suspends()? == before, "another's suspend went through");
    blocks_sleep(true, seconds(5))?;

    agent.crash()?;
    blocks_sleep(false, seconds(5))?;
    let _agent = Agent::restart()?;
    blocks_sleep(true, seconds(5))?;
    sleep_until(due + minutes(5));
    blocks_sleep(false, seconds(5))
}

/// As a hook of systemd-sleep, or Sxmo, sets it.
fn an_alarm_that_is_set_as_the_sleep_begins_is_attended() -> Result<()> {
    let _agent = Agent::start(&format!("suspend.method = 'logind'\n{CLOCK}"))?;
    let (last_moment, before) = (LastMoment::install()?, suspends()?);
    enter_deep_idle()?;
    last_moment.is_when(|| Ok(fs::write("/sys/class/rtc/rtc0/wakealarm", "+600")?))?;
    let due = now() + minutes(10);
    sleep_until(due + seconds(12));
    ensure!(now() < due + seconds(15) && suspends()? == before + 1, "the device went back to sleep");
    ensure!(shell("systemd-inhibit --list")?.contains("may be about to ring"), "others may suspend it");
    let _clock = App::start(1506)?;
    ensure!(suspends_until(due + minutes(2))? == 0, "the device slept while the clock rang");
    Ok(())
}

fn a_helper_s_alarm_that_the_wall_clock_steps_over_rings() -> Result<()> {
    rings_when_stepped_over(500)
}

fn a_clock_s_own_alarm_that_the_wall_clock_steps_over_rings() -> Result<()> {
    rings_when_stepped_over(1506)
}

fn rings_when_stepped_over(uid: u32) -> Result<()> {
    let (_agent, armer) = (Agent::start(CLOCK)?, App::start(uid)?);
    armer.arm(1, once(AlarmKind::Timerfd, Clock::Realtime, minutes(10)))?;
    // For the agent's round to find it.
    sleep(seconds(35));
    blocks_sleep(false, seconds(1))?;
    shell("date -s @$(($(date +%s) + 700))")?;
    sleep(seconds(30));
    let inhibitors = shell("systemd-inhibit --list; date -s @$(($(date +%s) - 700))")?;
    ensure!(inhibitors.contains("An alarm clock is ringing"), "{inhibitors}");
    Ok(())
}
