//! An app asks for an exemption, and the helper tells of what Doze has held back, in Phosh's own notifications.

use std::fs;
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::phone_bus::{as_app, call, choice_of};
use crate::rig::phone::apps::{self, DOWNLOAD};
use crate::rig::phone::settings::Screen;
use crate::rig::phone::{Home, Phone, is_frozen, screenshot};
use crate::rig::session::{owner_s_command, owner_s_shell};
use crate::rig::{Process, ctl, minutes, now, reboot, seconds, shell, sleep, within};

super::cases! {
    a_request_is_granted_or_refused_and_that_outlasts_a_reboot[Desktop, Phosh, Minutes],
    a_cut_transfer_and_a_held_alarm_are_told_once[Desktop, Phosh, Minutes],
}

const GUIDE: &str = include_str!("../../../docs/guide/app-authors.md");
const EXAMPLE: &str = "/var/tmp/lab-ask.py";
const GRANTED: &str = "org.example.Demo";
const REFUSED: &str = "org.example.Nag";
/// Where Phosh draws the two buttons of our notifications.
const LEFT_BUTTON: [i32; 2] = [90, 180];
const RIGHT_BUTTON: [i32; 2] = [270, 180];

fn add_launcher(id: &str, name: &str) -> Result<()> {
    owner_s_shell(&format!(
        r"mkdir -p ~/.local/share/applications
          printf '[Desktop Entry]\nType=Application\nName={name}\nIcon=org.gnome.clocks\nExec=true\n' \
              >~/.local/share/applications/{id}.desktop"
    ))
    .map(drop)
}

fn is_told(phone: &Phone, text: &str, since: Duration) -> Result<bool> {
    Ok(phone.notifications.first_with(text, since)?.is_some())
}

fn wait_until_told(phone: &Phone, text: &str, since: Duration) -> Result<()> {
    within(seconds(40), text, || is_told(phone, text, since))?;
    sleep(seconds(2));
    Ok(())
}

/// Starts the guide's example, which then waits for the user.
fn ask(phone: &Phone, id: &str, title: &str) -> Result<()> {
    let began = now();
    owner_s_shell(&format!("dozectl run --app {id} -- python3 {EXAMPLE} >/tmp/lab-answer 2>&1 &"))?;
    wait_until_told(phone, title, began)
}

fn hears(answer: &str) -> Result<()> {
    let heard = || fs::read_to_string("/tmp/lab-answer");
    within(seconds(20), answer, || Ok(heard()?.contains(answer)))
        .with_context(|| heard().unwrap_or_default())
        .map(drop)
}

fn is_answered_unasked(phone: &Phone, id: &str, answer: &str) -> Result<()> {
    let (began, heard) = (now(), as_app(id, &format!("timeout 60 python3 {EXAMPLE}"))?);
    ensure!(heard.contains(answer) && !is_told(phone, "Allow", began)?, "{id} heard {heard:?}");
    Ok(())
}

fn a_request_is_granted_or_refused_and_that_outlasts_a_reboot() -> Result<()> {
    reboot::after(grant_and_refuse)?;
    let mut phone = Phone::as_it_is()?;
    is_answered_unasked(&phone, GRANTED, "Messages will arrive")?;
    is_answered_unasked(&phone, REFUSED, "Messages may be late")?;

    // Each notes when it runs, for which the kernel has to thaw it.
    let ticker = |id: &str| {
        let tick = format!("while sleep 1; do date +%s; done >/tmp/lab-{id}");
        anyhow::Ok(Process(
            owner_s_command("dozectl").args(["run", "--app", id, "--", "sh", "-c", &tick]).spawn()?,
        ))
    };
    let longest_gap = |id: &str| {
        let times: Vec<u64> =
            fs::read_to_string(format!("/tmp/lab-{id}"))?.lines().flat_map(str::parse).collect();
        anyhow::Ok(seconds(times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default()))
    };
    let _apps = [ticker(GRANTED)?, ticker(REFUSED)?];
    let _home = Home::join()?;
    phone.put_down()?;
    phone.rest(minutes(70))?;
    phone.pick_up()?;
    let gaps = [longest_gap(GRANTED)?, longest_gap(REFUSED)?];
    ensure!(gaps[0] <= minutes(10) && gaps[1] > minutes(14), "they were frozen for {gaps:?}");
    Ok(())
}

fn grant_and_refuse() -> Result<()> {
    let (phone, mut screen) = (Phone::set_up()?, Screen::new()?);
    let example = GUIDE.split("```python\n").nth(1).and_then(|rest| rest.split("```").next());
    fs::write(EXAMPLE, example.context("the guide has no example")?)?;
    add_launcher(GRANTED, "Demo")?;
    add_launcher(REFUSED, "<b>Nag</b>")?;

    ask(&phone, GRANTED, "Let Demo get messages within 10 minutes?")?;
    screenshot("prompt");
    ensure!(is_told(&phone, "org.gnome.clocks", Duration::ZERO)?, "the prompt lacks the app's icon");
    let press_each = "for id in $(seq 30); do gdbus emit --session --object-path /org/freedesktop/Notifications \
                          --signal org.freedesktop.Notifications.ActionInvoked \"uint32 $id\" allow; done";
    as_app(GRANTED, &format!("sh -c '{press_each}'"))?;
    as_app(GRANTED, &call(&format!("Choose {GRANTED} reach=10m")))?;
    ensure!(choice_of(GRANTED)? == "optimised", "the app has answered for itself");
    screen.touch([RIGHT_BUTTON])?;
    hears("Messages will arrive")?;

    ask(&phone, REFUSED, "Let <b>Nag</b> get messages")?;
    screenshot("prompt-markup");
    // Starting again brings no second prompt.
    let began = now();
    apps::close_all()?;
    owner_s_shell(&format!("dozectl run --app {REFUSED} -- python3 {EXAMPLE} >/tmp/lab-answer 2>&1 &"))?;
    sleep(seconds(3));
    ensure!(!is_told(&phone, "Allow", began)?);
    screen.touch([LEFT_BUTTON])?;
    hears("Messages may be late")?;
    is_answered_unasked(&phone, REFUSED, "Messages may be late")?;
    ensure!([choice_of(GRANTED)?, choice_of(REFUSED)?] == ["reach=10m", "optimised"]);

    for (id, permission) in [("org.example.Denied", "no"), ("org.example.Allowed", "yes")] {
        let store = "org.freedesktop.impl.portal.PermissionStore";
        let path = store.replace('.', "/");
        owner_s_shell(&format!(
            "busctl --user call {store} /{path} {store} SetPermission sbssas background true background {id} 1 {permission}"
        ))?;
    }
    is_answered_unasked(&phone, "org.example.Denied", "Messages may be late")?;
    ask(&phone, "org.example.Allowed", "may run in the background already")
}

fn a_cut_transfer_and_a_held_alarm_are_told_once() -> Result<()> {
    const CUT: &str = "A transfer of Download was cut off";
    const HELD: &str = "An alarm of Egg Timer was held back";
    let (mut phone, home, mut screen) = (Phone::set_up()?, Home::join()?, Screen::new()?);
    let (began, download) = (now(), phone.download(&home, "none", minutes(60))?);
    phone.put_down()?;
    phone.rest(minutes(8))?;
    ensure!(is_frozen(download.pid)? && !is_told(&phone, CUT, began)?, "it is told to a dark screen");
    let report = ctl("report --since 20m")?;
    ensure!(report.contains("Doze cut off 1 transfer"), "{report}");
    phone.pick_up()?;
    wait_until_told(&phone, CUT, began)?;
    screenshot("hint");
    screen.touch([RIGHT_BUTTON])?;
    within(seconds(20), "the button exempts it", || Ok(choice_of(DOWNLOAD)? == "unrestricted"))?;
    apps::close_all()?;

    add_launcher("org.example.Egg", "Egg Timer")?;
    add_launcher("org.example.Tea", "Tea Timer")?;
    let hold_alarm = |phone: &mut Phone, id: &str| {
        let timer = "import os, time; timer = os.timerfd_create(9); os.timerfd_settime(timer, initial=120); time.sleep(9999)";
        shell(&format!(
            "systemd-run --scope --collect --unit app-{id}-{}.scope setpriv --reuid 1000 \
                 --inh-caps +wake_alarm --ambient-caps +wake_alarm python3 -c '{timer}' >/dev/null 2>&1 &",
            now().as_secs()
        ))?;
        let began = now();
        phone.put_down()?;
        phone.rest(minutes(4))?;
        phone.pick_up()?;
        sleep(seconds(10));
        let report = ctl(&format!("report --since {}s", (now() - began).as_secs()))?;
        ensure!(report.contains(&format!("app.{id}.alarms clock")), "no alarm was held: {report}");
        apps::close_all()?;
        anyhow::Ok(began)
    };
    let began = hold_alarm(&mut phone, "org.example.Egg")?;
    ensure!(is_told(&phone, HELD, began)? && !is_told(&phone, CUT, began)?);
    let began = hold_alarm(&mut phone, "org.example.Egg")?;
    ensure!(!is_told(&phone, HELD, began)?, "it is told twice");
    owner_s_shell("mkdir -p ~/.config/dozed; touch ~/.config/dozed/no-hints")?;
    let began = hold_alarm(&mut phone, "org.example.Tea")?;
    ensure!(!is_told(&phone, "Tea Timer", began)?, "it is told with hints off");
    Ok(())
}
