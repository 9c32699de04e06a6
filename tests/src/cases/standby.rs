use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::alarms::once;
use crate::app::protocol::{Alarm, AlarmKind, Clock};
use crate::rig::agent::put_down;
use crate::rig::session::{OWNER, User};
use crate::rig::system::{self, fake_battery, suspend_for, wake_at};
use crate::rig::traffic::{becomes_online, is_online};
use crate::rig::{Agent, App, Peer, ctl, minutes, now, seconds, sleep};

super::cases! {
    an_unused_app_sinks_is_paroled_daily_and_returns_when_launched[SkippedTime, Minutes],
    an_unused_unit_sinks_is_paroled_daily_and_returns_when_launched[Session, Minutes],
    android_s_verbs_block_and_free_an_app,
    a_bucket_rations_alarms_and_loses_none[SkippedTime],
    an_app_that_may_be_in_front_keeps_its_network[SkippedTime],
}

const fn hours(count: u64) -> Duration {
    minutes(60 * count)
}

fn bucket(app: &str) -> Result<String> {
    ctl(&format!("get-standby-bucket {app}"))
}

fn an_unused_app_sinks_is_paroled_daily_and_returns_when_launched() -> Result<()> {
    sinks_is_paroled_and_returns(|app| App::launch(app, 1000))
}

fn an_unused_unit_sinks_is_paroled_daily_and_returns_when_launched() -> Result<()> {
    let (user, mut instances) = (User::log_in()?, 1..);
    sinks_is_paroled_and_returns(|app| {
        let mut launcher = user.launcher(&format!("app-{app}@{}.service", instances.next().unwrap_or(0)));
        // An app that has the console could be in use.
        App::spawn(OWNER, launcher.args(["dozed-lab", "app", "0"]).stderr(Stdio::null()))
    })
}

fn sinks_is_paroled_and_returns(mut launch: impl FnMut(&str) -> Result<App>) -> Result<()> {
    const NEWS: &str = "org.example.News";
    const MAIL: &str = "org.example.Mail";
    // Windows are kept rare, and far from the paroles.
    let agent = Agent::start("profile = 'eager'\ntiming.idle_to = '13h'\ntiming.max_idle_to = '13h'")?;
    let peer = Peer::connect()?;
    let (news, mail) = (launch(NEWS)?, launch(MAIL)?);
    let use_the_device = |length| {
        // The clocks then cannot tell a sleep from hours with the screen lit.
        let _clock = system::ClockRunsOn::begin()?;
        ctl("screen on")?;
        suspend_for(length)?;
        ctl(&format!("use {MAIL}")).and_then(|_| bucket(NEWS))
    };
    ensure!(use_the_device(hours(11))? == "10" && use_the_device(hours(2))? == "20");
    agent.stop()?;
    let _agent = Agent::restart()?;
    ensure!(use_the_device(hours(10))? == "20" && use_the_device(hours(2))? == "30");
    ensure!(use_the_device(hours(22))? == "30" && use_the_device(hours(2))? == "40" && bucket(MAIL)? == "10");
    let entered = now();
    ensure!(is_online(&news, &peer)?, "it is not paroled while charging");

    ctl("config set suspend.method kernel")?;
    put_down()?;
    ensure!(
        ctl(&format!("get-inactive {NEWS}"))? == "Idle=true"
            && !is_online(&news, &peer)?
            && is_online(&mail, &peer)?
    );
    let suspends = system::suspends()?;
    wake_at(entered + hours(13) + seconds(75));
    ensure!(ctl("get deep")? == "IDLE_MAINTENANCE" && is_online(&mail, &peer)? && !is_online(&news, &peer)?);
    for day in 1..=3 {
        let parole = entered + hours(24 * day);
        let looks = [(parole - minutes(1), false), (parole + minutes(1), true), (parole + minutes(9), true)];
        for (time, online) in
            looks.into_iter().chain([11, 360, 720].map(|after| (parole + minutes(after), false)))
        {
            wake_at(time);
            // A parole that has ended in sleep is not worth a wake-up, so the agent has yet to act.
            sleep(seconds(1));
            ensure!(is_online(&news, &peer)? == online, "wrong on day {day}, at {:?}", time - entered);
        }
    }
    ensure!(system::suspends()? > suspends + 20, "the device did not sleep between the looks");
    ensure!(bucket(MAIL)? == "10" && bucket(NEWS)? == "40", "time in Doze was counted");

    ctl("screen on")?;
    ctl("screen off")?;
    ensure!(!is_online(&news, &peer)?);
    let _second = launch(NEWS)?;
    becomes_online(&news, &peer, true)?;
    ensure!(bucket(NEWS)? == "10");
    Ok(())
}

fn android_s_verbs_block_and_free_an_app() -> Result<()> {
    fake_battery()?;
    let agent = Agent::start("")?;
    let (peer, app, other) = (Peer::connect()?, App::start(1500)?, App::start(1501)?);
    ctl("screen on")?;
    ensure!(is_online(&app, &peer)?);
    ctl("set-inactive uid:1500 true")?;
    ensure!(!is_online(&app, &peer)? && is_online(&other, &peer)?);
    agent.crash()?;
    ensure!(is_online(&app, &peer)?);

    let _agent = Agent::restart()?;
    let _another_process = App::start(1500)?;
    ensure!(ctl("get-idle uid:1500")? == "Idle=true" && !is_online(&app, &peer)?);
    ctl("except-idle-whitelist +uid:1500")?;
    ensure!(bucket("uid:1500")? == "5" && is_online(&app, &peer)?);
    ctl("except-idle-whitelist reset")?;
    ensure!(!is_online(&app, &peer)?);
    ctl("set-inactive uid:1500 false")?;
    ensure!(is_online(&app, &peer)?);
    Ok(())
}

fn a_bucket_rations_alarms_and_loses_none() -> Result<()> {
    fake_battery()?;
    let _agent = Agent::start("")?;
    let (app, other) = (App::launch("news", 1000)?, App::launch("mail", 1000)?);
    ctl("disable")?;
    ctl("set-standby-bucket news frequent")?;
    let start = now();
    let alarm = Alarm { period: minutes(7), ..once(AlarmKind::Timerfd, Clock::Boottime, minutes(7)) };
    app.arm(1, alarm)?;
    let sleep_through = |until: Duration| {
        while now() < until {
            suspend_for(until - now() + seconds(3))?;
            sleep(seconds(2));
        }
        anyhow::Ok(())
    };
    other.arm(1, Alarm { period: minutes(20), first: minutes(20), ..alarm })?;
    // For the agent to hear of the alarms.
    sleep(seconds(1));
    sleep_through(start + minutes(110))?;
    let fired = |app: &App| {
        app.firings(1).iter().map(|firing| (firing.at - start).as_secs() / 60).collect::<Vec<_>>()
    };
    ensure!(fired(&app) == [7, 14, 67, 74] && fired(&other).len() == 5, "{:?}", fired(&app));
    ctl("use news")?;
    sleep(seconds(1));
    ensure!(fired(&app) == [7, 14, 67, 74, 110], "the held one did not fire at once: {:?}", fired(&app));
    Ok(())
}

fn an_app_that_may_be_in_front_keeps_its_network() -> Result<()> {
    fake_battery()?;
    let _agent = Agent::start("timing.elapsed_threshold_rare = '1m'\ntiming.screen_threshold_rare = '1m'")?;
    let peer = Peer::connect()?;
    ctl("screen on")?;
    let editor = App::spawn(1000, App::launcher("editor", 1000).env("WAYLAND_DISPLAY", "wayland-0"))?;
    let (daemon, by_uid) = (App::launch("daemon", 1000)?, App::start(1500)?);
    let online = || {
        [&editor, &daemon, &by_uid].into_iter().map(|app| is_online(app, &peer)).collect::<Result<Vec<_>>>()
    };
    sleep(minutes(2));
    ensure!(online()? == [true; 3], "a guess restricted an app on a lit screen");
    ctl("screen off")?;
    ensure!(online()? == [true, false, true]);

    ctl("screen on")?;
    let mut shell = Command::new("dozectl").args(["use", "--follow"]).stdin(Stdio::piped()).spawn()?;
    let mut reports = shell.stdin.take().context("no pipe")?;
    writeln!(reports, "daemon")?;
    sleep(minutes(2));
    ensure!(online()? == [false, true, true]);
    writeln!(reports, "editor")?;
    sleep(minutes(2));
    ensure!(online()? == [true, false, true]);
    drop(reports);
    ensure!(shell.wait()?.success() && online()? == [true; 3], "it went on guessing without the shell");
    Ok(())
}
