//! Sleeping, waking and ringing on a real desktop.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use evdev::KeyCode;

use crate::bench::phone::{MESSAGES, Night, set_up_with_chat};
use crate::rig::agent::status;
use crate::rig::modem::{CallState, ModemManager};
use crate::rig::phone::{Home, POWER_SETTINGS, Phone, Shell, apps, in_session, is_lit, screenshot};
use crate::rig::session::owner_s_shell;
use crate::rig::system::suspends;
use crate::rig::{ctl, millis, minutes, now, report, seconds, shell, sleep, within};

super::cases! {
    a_night_is_dark_and_ends_with_the_alarm[Desktop, Minutes],
    so_is_one_with_the_clock_open[Desktop, Phosh, Minutes],
    an_alarm_and_its_snooze_end_the_user_s_own_sleep[Desktop, Phosh, Minutes],
    suspend_then_hibernate_reaches_its_hibernation[Desktop, Phosh, Minutes],
    wi_fi_is_back_soon_after_a_wake_also_on_another_channel[Desktop, Phosh, Minutes],
    a_timer_rings_on_time[Desktop, Phosh, Minutes],
    with_a_modem_each_sleep_is_announced_and_the_screen_darkened_again[Desktop, Minutes],
    the_agent_alone_suspends_whatever_the_desktop_is_set_to[Desktop, Phosh, Minutes],
}

const ON_TIME: Duration = seconds(2);

fn a_night_is_dark_and_ends_with_the_alarm() -> Result<()> {
    a_good_night(false)
}

fn so_is_one_with_the_clock_open() -> Result<()> {
    a_good_night(true)
}

fn a_good_night(clocks_is_open: bool) -> Result<()> {
    let mut phone = set_up_with_chat()?;
    let night = Night::live(&mut phone, &Home::join()?, clocks_is_open)?;
    was_good(&phone, &night)
}

pub fn was_good(phone: &Phone, night: &Night) -> Result<()> {
    println!("{:.1}% asleep: {night:.1?}", night.percent_asleep());
    // GNOME's power key needs logind's notice of each sleep, which lights the screen and disconnects Wi-Fi.
    let (least_asleep, longest_flash) =
        if phone.shell == Shell::Gnome { (95.0, seconds(1)) } else { (96.0, Duration::ZERO) };
    ensure!(night.percent_asleep() >= least_asleep && night.longest_lit <= longest_flash);
    ensure!(night.delays.len() == MESSAGES && night.delays.iter().all(|&delay| delay <= minutes(11)));
    ensure!([night.rang, night.sounded].iter().all(|late| late.is_some_and(|late| late <= ON_TIME)));
    let report = report::read("--since 9h")?;
    ensure!(
        report::figure(&report, "windows")? > 10 && report["missed_alarms"] == serde_json::json!([]),
        "{report}"
    );
    Ok(())
}

fn wi_fi_is_back_soon_after_a_wake_also_on_another_channel() -> Result<()> {
    let (mut phone, home) = (Phone::set_up()?, Home::join()?);
    phone.put_down()?;
    // A scan of every channel takes 4 s.
    for (channel, limit) in [(1, seconds(2)), (11, seconds(7)), (11, seconds(2))] {
        home.choose_channel(channel)?;
        phone.wait_for_resume()?;
        let took = within(limit, &format!("Wi-Fi is back on channel {channel}"), || home.has_station())?;
        println!("Wi-Fi was back on channel {channel} after {took:.1?}");
    }
    Ok(())
}

fn rings_at(phone: &Phone, due: Duration, text: &str) -> Result<()> {
    let rest = phone.rest_until(due + seconds(5))?;
    let rang = phone.notifications.first_with(text, due - ON_TIME)?.context("it did not ring")?;
    let sounded = phone.hardware.sound_since(due - ON_TIME)?.context("it made no sound")?;
    ensure!(
        rang.max(sounded) <= due + ON_TIME,
        "due at {due:?}, it rang at {rang:?} and sounded at {sounded:?}; {rest:?}"
    );
    Ok(())
}

fn an_alarm_and_its_snooze_end_the_user_s_own_sleep() -> Result<()> {
    let mut phone = Phone::set_up()?;
    let due = apps::set_alarm(minutes(90))?;
    within(seconds(10), "`status` has the alarm", || {
        let left = status()?["inputs"]["alarm_clock_in_ms"].as_u64().map(Duration::from_millis);
        Ok(left.is_some_and(|left| (now() + left).abs_diff(due) < ON_TIME))
    })?;
    let before = suspends()?;
    in_session("systemctl suspend")?;
    rings_at(&phone, due, "Get up")?;
    ensure!(suspends()? == before + 1, "something else ended the user's sleep");
    phone.pick_up()?;
    screenshot("alarm");
    apps::answer_alarm("snooze-alarm")?;
    sleep(seconds(2));
    // The ring is over, so the user is not refused.
    in_session("systemctl suspend")?;
    rings_at(&phone, due + minutes(10), "Get up")?;
    ensure!(suspends()? == before + 2, "the phone did not sleep in the snooze");
    apps::answer_alarm("stop-alarm")
}

/// Any wake before then would cancel it.
fn suspend_then_hibernate_reaches_its_hibernation() -> Result<()> {
    let mut phone = Phone::set_up()?;
    // With `pm_test`, the kernel turns back before it writes the image.
    shell(
        r#"mkdir -p /run/systemd/sleep.conf.d /usr/lib/systemd/system-sleep; cd /usr/lib/systemd/system-sleep
           printf '[Sleep]\nHibernateDelaySec=1h\n' >/run/systemd/sleep.conf.d/lab.conf
           printf '#!/bin/sh\n[ $1 = pre ] && echo $SYSTEMD_SLEEP_ACTION >>/tmp/lab-hook
                   [ $1-$SYSTEMD_SLEEP_ACTION = pre-hibernate ] && echo freezer >/sys/power/pm_test\n' >lab; chmod +x lab
           fallocate -l 2G /swap; chmod 600 /swap; mkswap /swap; swapon /swap
           python3 -c 'import fcntl; FIBMAP = 1; print(int.from_bytes(fcntl.ioctl(0, FIBMAP, bytes(4)), "little"))' \
               </swap >/sys/power/resume_offset
           cat /sys/block/vda/dev >/sys/power/resume"#,
    )?;
    phone.put_down()?;
    let (began, before) = (now(), suspends()?);
    let has_hibernated =
        || Ok(fs::read_to_string("/tmp/lab-hook").is_ok_and(|log| log.contains("hibernate")));
    let outcome = shell("systemctl suspend-then-hibernate")
        .and_then(|_| within(minutes(62), "it hibernates", has_hibernated));
    let (took, sleeps) = (now() - began, suspends()? - before);
    sleep(seconds(10));
    shell("echo none >/sys/power/pm_test; swapoff /swap; rm /swap /run/systemd/sleep.conf.d/lab.conf")?;
    outcome.with_context(|| shell("cat /tmp/lab-hook; dozectl report --since 70m").unwrap_or_default())?;
    ensure!(sleeps == 1 && took > minutes(59), "it hibernated after {took:?} and {sleeps} sleeps");
    Ok(())
}

fn a_timer_rings_on_time() -> Result<()> {
    let mut phone = Phone::set_up()?;
    owner_s_shell(
        r#"gsettings set org.gnome.clocks timers "[{'duration': <300>}]"
                      gsettings set org.gnome.clocks.state.window panel-id timer"#,
    )?;
    phone.open_clocks()?;
    phone.put_down()?;
    ensure!(phone.rest(minutes(3))?.asleep > minutes(2), "a timer that is not running keeps the phone awake");

    phone.pick_up()?;
    let started = phone.start_timer()?;
    phone.put_down()?;
    rings_at(&phone, started + minutes(5), "Time is up")?;
    ensure!(phone.rest(minutes(5))?.asleep > minutes(4), "the phone stays awake after the timer");
    Ok(())
}

fn add_sleep_hook() -> Result<()> {
    shell(
        r#"mkdir -p /usr/lib/systemd/system-sleep; cd /usr/lib/systemd/system-sleep
           printf '#!/bin/sh\necho $1 >>/tmp/lab-hook\n' >lab; chmod +x lab"#,
    )
    .map(drop)
}

fn hook_has_run(times: u64) -> Result<()> {
    let log = fs::read_to_string("/tmp/lab-hook")?;
    ensure!(log == "pre\npost\n".repeat(times.try_into()?), "in {times} sleeps the hook heard {log:?}");
    Ok(())
}

/// How many times logind has begun a sleep, and so told its clients.
fn announcements() -> Result<u64> {
    Ok(shell("journalctl -t systemd-logind")?.matches("The system will suspend now").count().try_into()?)
}

fn with_a_modem_each_sleep_is_announced_and_the_screen_darkened_again() -> Result<()> {
    let mut phone = Phone::set_up()?;
    shell("systemctl stop ModemManager")?;
    let modems = ModemManager::start()?;
    add_sleep_hook()?;
    let due = apps::set_alarm(minutes(25))?;
    phone.put_down()?;
    let (began, announced, before) = (now(), announcements()?, suspends()?);
    rings_at(&phone, due, "Get up")?;
    let sleeps = suspends()? - before;
    ensure!(
        sleeps >= 3 && announcements()? - announced == sleeps,
        "not each of {sleeps} sleeps was announced"
    );
    hook_has_run(sleeps)?;
    let lit = phone.hardware.lit_since(began)?;
    println!(
        "in {sleeps} sleeps the screen lit for {:.2?}",
        Vec::from_iter(lit.iter().map(|(_, length)| length))
    );
    ensure!(lit.iter().all(|&(at, length)| at >= due || length <= seconds(1)), "{lit:?}");
    let report = report::read("--since 24m")?;
    let phases = report["phases"].as_array().into_iter().flatten();
    let outside_idle = phases.filter(|phase| phase["phase"].to_string().contains("active"));
    let outside_idle: u64 =
        outside_idle.map(|phase| report::figure(phase, "length_ms")).sum::<Result<_>>()?;
    // Only the alarm may have ended idle.
    ensure!(report::figure(&report, "windows")? >= 2 && millis(outside_idle) <= now() - due, "{report}");
    phone.shell.reset()?;
    apps::close_all()?;

    // The user and a call get the screen, even just after a wake of the agent's.
    phone.put_down()?;
    for is_a_call in [false, true] {
        phone.wait_for_resume()?;
        sleep(seconds(2));
        if is_a_call {
            modems.add_call(1, CallState::RingingIn)?;
            phone.shell.light_screen()?;
        } else {
            phone.press(if phone.shell == Shell::Gnome { KeyCode::KEY_SPACE } else { KeyCode::KEY_POWER })?;
        }
        sleep(seconds(3));
        ensure!(is_lit()? && ctl("get screen")? == "true", "the screen is dark; is it a call? {is_a_call}");
        phone.put_down()?;
    }
    Ok(())
}

fn the_agent_alone_suspends_whatever_the_desktop_is_set_to() -> Result<()> {
    let mut phone = Phone::set_up()?;
    add_sleep_hook()?;
    let mut sleeps = 0;
    for setting in ["sleep-inactive-battery-timeout 20", "sleep-inactive-battery-type nothing"] {
        owner_s_shell(&format!("gsettings set {POWER_SETTINGS} {setting}"))?;
        let chosen = || owner_s_shell(&format!("gsettings list-recursively {POWER_SETTINGS}"));
        let (settings, announced) = (chosen()?, announcements()?);
        phone.put_down()?;
        let (began, rest) = (now(), phone.rest(minutes(60))?);
        ensure!(rest.asleep > minutes(57) && rest.resumes >= 5, "with {setting}: {rest:?}");
        ensure!(announcements()? == announced, "with {setting}, the desktop suspended too");
        ensure!(phone.hardware.lit_since(began)?.is_empty());
        sleeps += rest.resumes;
        hook_has_run(sleeps)?;
        phone.press(KeyCode::KEY_POWER)?;
        sleep(seconds(2));
        ensure!(is_lit()?, "the power key does not light the screen after a dark wake");
        phone.pick_up()?;
        ensure!(chosen()? == settings, "the user finds the settings changed");
    }
    ensure!(report::figure(&report::read("--since 3h")?, "failed_suspends")? == 0);
    Ok(())
}
