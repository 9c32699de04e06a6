//! `dozectl setup` on a real desktop, what is said of a phone without it, and the ways back to stock.

use anyhow::{Result, ensure};

use super::doctor::Report;
use crate::rig::phone::{POWER_SETTINGS, Phone, apps, screenshot};
use crate::rig::session::owner_s_shell;
use crate::rig::{ctl, minutes, now, seconds, shell, sleep, within};

super::cases! {
    after_a_crash_an_undo_or_a_purge_the_phone_is_as_stock[Desktop, Minutes],
    a_helper_that_is_killed_gives_the_settings_back[Desktop, Phosh, Minutes],
    doctor_fails_each_bad_combination[Desktop, Phosh, Minutes],
    an_alarm_that_cannot_ring_is_told_before_and_after[Desktop, Phosh, Minutes],
    the_report_tells_of_a_night_without_a_window[Desktop, Phosh, Minutes],
}

fn system_files() -> Result<String> {
    shell("cd /etc; find systemd dozed/conf.d 2>&- | grep -v 'wants\\|dozed.service' | sort || true")
}

/// The desktop suspends once, after its own time, and nothing wakes it.
fn rests_as_stock(phone: &Phone, after: &str) -> Result<()> {
    let rest = phone.rest(minutes(40))?;
    let awake = minutes(40).saturating_sub(rest.asleep);
    ensure!(rest.resumes == 1 && (seconds(100)..seconds(150)).contains(&awake), "after {after}: {rest:?}");
    Ok(())
}

fn after_a_crash_an_undo_or_a_purge_the_phone_is_as_stock() -> Result<()> {
    const CRASH: &str = "mkdir -p /run/systemd/system/dozed.service.d; cd /run/systemd/system/dozed.service.d
        printf '[Service]\nRestart=no\n' >lab.conf; systemctl daemon-reload
        kill -9 $(systemctl show --value -p MainPID dozed); sleep 3; rm lab.conf; systemctl daemon-reload";
    for end in [CRASH, "dozectl setup --undo", "apt-get purge --yes dozed 2>&1"] {
        let mut phone = Phone::installed()?;
        phone.shell.suspend_after(minutes(2))?;
        let (settings, files) =
            (phone.shell.power_settings()?, system_files()?.replace("dozed/conf.d\n", ""));
        owner_s_shell("sudo dozectl setup --yes")?;
        phone.put_down()?;
        sleep(seconds(8));
        ensure!(phone.shell.power_settings()? != settings, "the desktop is not held off");
        shell(end)?;
        rests_as_stock(&phone, end)?;
        ensure!(phone.shell.power_settings()? == settings, "after {end}: {}", phone.shell.power_settings()?);
        ensure!(
            end == CRASH || system_files()?.replace("dozed/conf.d\n", "") == files,
            "after {end}: {}",
            system_files()?
        );
    }
    ensure!(apps::pid_of("dozectl").is_none(), "the helper outlives its package");
    Ok(())
}

fn a_helper_that_is_killed_gives_the_settings_back() -> Result<()> {
    let mut phone = Phone::set_up()?;
    owner_s_shell(&format!("gsettings set {POWER_SETTINGS} sleep-inactive-ac-type hibernate"))?;
    let settings = phone.shell.power_settings()?;
    for end in ["kill --signal KILL", "stop"] {
        phone.put_down()?;
        sleep(seconds(8));
        ensure!(phone.shell.power_settings()? != settings, "the desktop is not held off");
        owner_s_shell(&format!("systemctl --user {end} dozed-session"))?;
        if end == "stop" {
            ensure!(
                phone.shell.power_settings()? == settings,
                "after a stop: {}",
                phone.shell.power_settings()?
            );
        } else {
            ensure!(phone.rest(minutes(20))?.resumes > 1, "the new helper does not hand suspend over");
            phone.pick_up()?;
            within(seconds(10), "the settings are back", || Ok(phone.shell.power_settings()? == settings))?;
        }
    }
    Ok(())
}

fn doctor_fails_each_bad_combination() -> Result<()> {
    let _phone = Phone::installed()?;
    Report::of(0, "")?.expect("alarm-clock", "warning", &["GNOME Clocks", "dozectl setup"])?;
    ctl("config set mode enforce")?;
    for (method, fault) in [("auto", "has not handed suspend over"), ("logind", "suspends the device too")] {
        ctl(&format!("config set suspend.method {method}"))?;
        let report = Report::of(0, "")?;
        report.expect("power-manager", "failure", &["gsd-power", fault, "dozectl setup"])?;
        report.expect("alarm-clock", "failure", &["GNOME Clocks", "dozed-session"])?;
    }
    ctl("config set suspend.method auto")?;
    ensure!(ctl("why")?.contains("To change it: dozectl setup"));

    ensure!(owner_s_shell("dozectl setup --yes").is_err() && owner_s_shell("sudo dozectl setup").is_err());
    ensure!(ctl("config get suspend.take_over")? == "false", "it went on without a yes");
    println!("{}", owner_s_shell("echo y | sudo dozectl setup")?);
    let report = Report::of(0, "")?;
    report.expect("power-manager", "ok", &["held off"])?;
    report.expect("suspend", "ok", &["dark"])?;
    report.expect("alarm-clock", "ok", &["org.gnome.clocks"])?;
    Report::of(0, "--trial-sleep")?.expect("trial-sleep", "ok", &[])?;
    owner_s_shell("systemctl --user stop dozed-session")?;
    Report::of(0, "")?.expect("power-manager", "failure", &["dozed-session"])
}

fn an_alarm_that_cannot_ring_is_told_before_and_after() -> Result<()> {
    const WARNING: &str = "Your alarm may not ring";
    let mut phone = Phone::set_up()?;
    let (began, due) = (now(), apps::set_alarm(minutes(60))?);
    sleep(seconds(20));
    ensure!(phone.notifications.first_with(WARNING, began)?.is_none(), "it warns of an alarm that will ring");
    for (cause, words) in [
        ("systemctl stop dozed", "not running"),
        ("dozectl setup --undo; systemctl start dozed", "only observes"),
    ] {
        shell(cause)?;
        within(seconds(15), "the user is told", || {
            Ok(phone.notifications.first_with(words, began)?.is_some())
        })?;
    }
    screenshot("warning");
    phone.put_down()?;
    phone.rest_until(due + minutes(10))?;
    ensure!(phone.notifications.first_with("Get up", began)?.is_none(), "the warning was wrong");
    sleep(seconds(2));
    let report = ctl("report --since 2h")?.replace(char::is_whitespace, " ");
    ensure!(report.contains("org.gnome.clocks missed 1 alarm"), "{report}");
    Ok(())
}

/// As when the desktop suspends a phone on which no helper runs.
fn the_report_tells_of_a_night_without_a_window() -> Result<()> {
    let mut phone = Phone::installed()?;
    ctl("config set mode enforce")?;
    phone.shell.suspend_after(minutes(1))?;
    phone.put_down()?;
    phone.rest(minutes(8 * 60))?;
    let report = ctl("report --since 8h")?;
    ensure!(report.contains("Apps had no window"), "{report}");
    Ok(())
}
