//! The D-Bus interface, with the real bus, polkit and logind.

use std::fs;

use anyhow::{Result, ensure};

use crate::rig::phone::apps::CHAT;
use crate::rig::phone::{Phone, in_session};
use crate::rig::session::owner_s_shell;
use crate::rig::{ctl, minutes, seconds, shell, sleep, within};

super::cases! {
    only_the_active_user_changes_an_app_and_only_their_own[Desktop, Phosh],
    a_pause_keeps_the_phone_awake_and_is_signalled[Desktop, Phosh, Minutes],
}

const OBJECT: &str = "--system --dest org.dozed.Doze1 --object-path /org/dozed/Doze1";

/// A command that prints the answer or the error, and succeeds either way.
pub fn call(method: &str) -> String {
    format!("sh -c 'gdbus call {OBJECT} --method org.dozed.Doze1.{method} 2>&1 || true'")
}

pub fn as_app(id: &str, command: &str) -> Result<String> {
    owner_s_shell(&format!("dozectl run --app {id} -- {command}"))
}

pub fn choice_of(app: &str) -> Result<String> {
    let apps: serde_json::Value = ctl(&format!("apps app:{app} --json"))?.parse()?;
    Ok(apps[0]["choice"].as_str().unwrap_or_default().to_owned())
}

fn says(answer: Result<String>, parts: &[&str]) -> Result<()> {
    let answer = answer?;
    ensure!(parts.iter().all(|part| answer.contains(part)), "{parts:?} is not in {answer:?}");
    Ok(())
}

fn only_the_active_user_changes_an_app_and_only_their_own() -> Result<()> {
    const REFUSED: &str = "org.dozed.Doze1.Error.NotAuthorized";
    let _phone = Phone::set_up()?;
    // With a session of their own, the guest is a person and not an app.
    shell(
        "id guest 2>&1 || useradd --create-home --uid 1001 guest; systemctl start user@1001; dozectl apps",
    )?;
    let as_guest =
        |command: &str| shell(&format!("setpriv --reuid 1001 --regid 1001 --clear-groups {command}"));
    let exempt_chat = call(&format!("Choose {CHAT} unrestricted"));
    for change in [exempt_chat.clone(), call("Pause 60"), call("SetEnabled false")] {
        says(as_app(CHAT, &change), &[REFUSED, "managed app"])?;
        says(as_guest(&change), &[REFUSED])?;
    }
    says(in_session(&call("SetEnabled false")), &[REFUSED, "administrator"])?;
    ensure!(choice_of(CHAT)? == "optimised" && ctl("config get mode")? == "enforce");
    ensure!(!ctl("status")?.contains("Paused"));

    ensure!(in_session(&exempt_chat)? == "()" && choice_of(CHAT)? == "unrestricted");
    says(as_guest(&call(&format!("Choose {CHAT} restricted"))), &[REFUSED, "administrator"])?;
    says(as_guest(&call("Choose org.example.Record restricted")), &[REFUSED, "active local session"])?;
    ctl("config set app.app:org.example.Song.reach 20m")?;
    for wider in ["uid:1001 unrestricted", "unit:job.service restricted", "org.example.Song optimised"] {
        says(in_session(&call(&format!("Choose {wider}"))), &[REFUSED, "administrator"])?;
    }
    says(in_session(&call("Choose org.gnome.clocks no-alarm-clock")), &[REFUSED, "part of the system"])?;
    says(in_session(&call(&format!("Choose {CHAT} reach=5s"))), &["InvalidArgs", "from 1m"])?;

    // Each sees what the socket would show them.
    says(as_app(CHAT, &call("GetApp \"\"")), &[CHAT, "'choice': <'unrestricted'>"])?;
    says(as_app(CHAT, &call("GetApp org.gnome.clocks")), &[REFUSED])?;
    says(in_session(&call("ListApps")), &[CHAT, "org.gnome.clocks"])?;
    ensure!(
        !as_guest(&call("ListApps"))?.contains(CHAT)
            && !as_app("org.example.Song", &call("ListApps"))?.contains(CHAT)
    );
    says(as_guest(&format!("gdbus introspect {OBJECT}")), &["RequestExemption(", "Enforcing = true"])?;

    // With no agent to filter it, root's service must not read the history for anyone.
    shell("systemctl stop dozed user@1001")?;
    says(as_guest(&call("GetReport 1h")), &["org.dozed.Doze1.Error.NotRunning"])?;
    within(minutes(1), "the service ends unused", || {
        Ok(shell("sleep 5; systemctl is-active dozed-bus").is_err())
    })
    .map(drop)
}

fn a_pause_keeps_the_phone_awake_and_is_signalled() -> Result<()> {
    let mut phone = Phone::set_up()?;
    // It reads a property, as a shell's proxy does, and prints each change.
    fs::write(
        "/tmp/lab-shell.py",
        "from gi.repository import Gio, GLib\n\
         doze = Gio.DBusProxy.new_for_bus_sync(1, 0, None, 'org.dozed.Doze1', '/org/dozed/Doze1', 'org.dozed.Doze1')\n\
         doze.connect('g-properties-changed', lambda _, changed, __: print(changed, flush=True))\n\
         GLib.MainLoop().run()",
    )?;
    owner_s_shell("python3 /tmp/lab-shell.py >/tmp/lab-signals 2>&1 &")?;
    sleep(seconds(5));
    // Phosh by itself would suspend long before the pause ends.
    phone.shell.suspend_after(minutes(1))?;
    ensure!(in_session(&call("Pause 600"))? == "()");
    phone.put_down()?;
    let rest = phone.rest(minutes(9))?;
    ensure!(rest.resumes == 0 && ctl("get light")? == "ACTIVE", "in the pause: {rest:?}");
    let rest = phone.rest(minutes(21))?;
    ensure!(rest.asleep > minutes(17) && rest.resumes > 1, "after the pause: {rest:?}");
    says(
        Ok(fs::read_to_string("/tmp/lab-signals")?),
        &["'PausedUntil': <int64 19", "'PausedUntil': <int64 0>", "'Phase': <'light-idle'>"],
    )
}
