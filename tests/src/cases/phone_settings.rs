//! The settings app on Phosh, by touch and by keys.

use std::fs;

use anyhow::{Context, Result, ensure};
use evdev::KeyCode;

use super::phone_bus::choice_of;
use super::phone_nights::was_good;
use crate::bench::phone::Night;
use crate::rig::phone::apps::{self, CHAT};
use crate::rig::phone::settings::{PHONE, Settings, TABLET};
use crate::rig::phone::{Home, PIN, Phone, booted, is_frozen, screenshot};
use crate::rig::session::owner_s_shell;
use crate::rig::{ctl, minutes, seconds, shell, sleep, within};

super::cases! {
    a_new_user_turns_it_on_gives_a_reach_and_reads_the_night[Desktop, Phosh],
    it_says_what_to_do_and_works_by_keys_alone[Desktop, Phosh, Minutes],
    every_page_fits_when_it_is_empty[Desktop, Phosh, Minutes],
    every_page_fits_with_200_apps_and_long_names[Desktop, Phosh, Minutes],
}

/// Into the dialog that Phosh shows for polkit.
fn enter_password(phone: &mut Phone) -> Result<()> {
    within(seconds(30), "polkit asks", || Ok(shell("pgrep polkit-agent-he").is_ok()))?;
    sleep(seconds(3));
    phone.type_in(&format!("{PIN}\n"))
}

/// How often its threads have run.
fn wake_ups_of(pid: u32) -> Result<u64> {
    let counts = shell(&format!("sed -n 's/.*ctxt_switches:\\s*//p' /proc/{pid}/task/*/status"))?;
    Ok(counts.lines().flat_map(str::parse::<u64>).sum())
}

fn a_new_user_turns_it_on_gives_a_reach_and_reads_the_night() -> Result<()> {
    let (mut phone, home) = (Phone::stock()?, Home::join()?);
    let mut app = Settings::new()?;
    phone.open("org.example.Terminal", "foot")?;
    phone.type_in("cd /usr/share/lab\nsudo dpkg -i new.deb settings.deb; exit\n")?;
    within(minutes(2), "both are installed", || Ok(apps::pid_of("foot").is_none()))?;

    app.open(&mut phone)?;
    app.shows("Welcome to Doze")?;
    app.tap("Turn On")?;
    enter_password(&mut phone)?;
    app.shows("On. Apps will be held back")?;
    let chat = phone.open_chat(&home)?;
    phone.put_down()?;
    let rest = phone.rest(minutes(4))?;
    ensure!(rest.asleep > minutes(2) && is_frozen(chat)?, "turned on: {rest:?}");

    phone.pick_up()?;
    app.open(&mut phone)?;
    apps::set_alarm(minutes(9 * 60))?;
    app.shows("The device will wake for it")?;
    screenshot("settings-overview");
    for name in ["Apps", "Dino", "Get Messages"] {
        app.tap(name)?;
    }
    println!("{}", app.shows("Simulated for a quiet night")?);
    app.shows("10 minutes")?;
    ensure!(choice_of(CHAT)? == "reach=10m");
    screenshot("settings-app");
    app.tap("Back")?;
    app.shows("Messages within 10 minutes")?;
    screenshot("settings-apps");

    shell(&format!("kill {chat}"))?;
    let night = Night::live(&mut phone, &home, false)?;
    was_good(&phone, &night)?;
    apps::answer_alarm("stop-alarm")?;

    phone.pick_up()?;
    app.open(&mut phone)?;
    app.tap("Sleep")?;
    app.shows("Fetching Messages")?;
    screenshot("settings-night");
    let texts = app.texts()?;
    let woken =
        texts.iter().skip_while(|text| *text != "Woken").find_map(|text| text.strip_suffix(" wake-ups"));
    let woken: u64 = woken.context("it does not say how often the phone woke")?.parse()?;
    ensure!(woken == night.resumes, "it says {woken} wake-ups, and the kernel {}", night.resumes);
    ensure!(
        ["Dino", "Your Alarm Clock", "Battery Used"].iter().all(|text| texts.contains(&(*text).into())),
        "{texts:?}"
    );
    app.check_page()
}

fn installed() -> Result<(Phone, Settings)> {
    let phone = Phone::installed()?;
    shell("dpkg --install /usr/share/lab/settings.deb")?;
    Ok((phone, Settings::new()?))
}

/// Tabs on to the control of this name.
fn focus(phone: &mut Phone, app: &Settings, name: &str) -> Result<()> {
    for _ in 0..20 {
        if app.read()?.iter().any(|element| element.is_focused && element.name == name) {
            return Ok(());
        }
        phone.type_in("\t")?;
    }
    anyhow::bail!("Tab does not reach {name:?}")
}

fn it_says_what_to_do_and_works_by_keys_alone() -> Result<()> {
    let (mut phone, app) = installed()?;
    let press = |phone: &mut Phone, name: &str| focus(phone, &app, name).and_then(|()| phone.type_in(" "));
    shell("systemctl stop dozed")?;
    let pid = app.open(&mut phone)?;
    app.shows("dozed Is Not Running")?;
    screenshot("settings-not-running");
    press(&mut phone, "Start dozed")?;
    enter_password(&mut phone)?;
    app.shows("Welcome to Doze")?;

    press(&mut phone, "Turn On")?;
    sleep(seconds(8));
    phone.press(KeyCode::KEY_ESC)?;
    app.shows("Permission Refused")?;
    screenshot("settings-refused");
    ensure!(ctl("config get mode")? == "observe");
    press(&mut phone, "Close")?;
    press(&mut phone, "Not Now")?;
    let due = apps::set_alarm(minutes(90))?;
    app.shows("An alarm may not ring while the device sleeps")?;
    press(&mut phone, "Doze When Unused")?;
    enter_password(&mut phone)?;
    app.shows("The device will wake for it")?;
    app.shows(&format!(
        "Next Alarm: {}",
        shell(&format!("date -d @{} '+%a %H:%M'", (booted() + due).as_secs() + 1))?.trim()
    ))?;

    press(&mut phone, "Stay Online for an Hour")?;
    app.shows("Staying Online")?;
    ensure!(ctl("why")?.contains("Doze is paused"));
    // A change that is made elsewhere shows by itself.
    ctl("pause 0")?;
    app.shows("Stay Online for an Hour")?;
    press(&mut phone, "Hints")?;
    within(seconds(5), "hints are off", || Ok(fs::exists("/home/owner/.config/dozed/no-hints")?))?;
    phone.press_with(KeyCode::KEY_LEFTALT, KeyCode::KEY_2)?;
    app.shows("Nothing Recorded Yet")?;

    phone.press_with(KeyCode::KEY_LEFTCTRL, KeyCode::KEY_F)?;
    sleep(seconds(3));
    phone.type_in("dino")?;
    press(&mut phone, "Dino")?;
    app.shows("Get Messages")?;
    for (name, choice) in [("Restricted", "restricted"), ("Unrestricted", "unrestricted")] {
        press(&mut phone, name)?;
        within(seconds(20), choice, || Ok(choice_of(CHAT)? == choice))?;
        app.find(name, |element| element.name == name && element.is_checked)?;
    }
    press(&mut phone, "Alarm Clock")?;
    within(seconds(20), "it is a clock", || Ok(ctl(&format!("apps {CHAT}"))?.contains("clock")))?;

    phone.press_with(KeyCode::KEY_LEFTALT, KeyCode::KEY_1)?;
    sleep(seconds(3));
    press(&mut phone, "Doze When Unused")?;
    app.shows("Off. No app is held back.")?;
    ensure!(ctl("config get mode")? == "observe");
    app.check_page()?;

    // Behind another app it hears of no change, and lets the service end.
    phone.open_clocks()?;
    sleep(seconds(25));
    phone.press(KeyCode::KEY_LEFTSHIFT)?;
    let before = wake_ups_of(pid)?;
    ctl("pause 5s")?;
    sleep(seconds(40));
    ensure!(wake_ups_of(pid)? == before, "it has run {} times", wake_ups_of(pid)? - before);
    ensure!(shell("systemctl is-active dozed-bus").is_err(), "the app keeps the service running");
    Ok(())
}

/// In both styles and both sizes.
fn review(app: &mut Settings, name: &str) -> Result<()> {
    for (size, width) in [(TABLET, "wide"), (PHONE, "narrow")] {
        app.screen.resize(size)?;
        for (scheme, style) in [("prefer-dark", "dark"), ("default", "light")] {
            owner_s_shell(&format!("gsettings set org.gnome.desktop.interface color-scheme {scheme}"))?;
            sleep(seconds(4));
            screenshot(&format!("page-{name}-{width}-{style}"));
        }
        app.check_page().with_context(|| format!("on {name}, {width}"))?;
    }
    Ok(())
}

fn visit(app: &mut Settings, taps: &[&str], text: &str, name: &str) -> Result<()> {
    taps.iter().try_for_each(|name| app.tap(name))?;
    app.shows(text)?;
    review(app, name)
}

fn every_page_fits_when_it_is_empty() -> Result<()> {
    let (mut phone, mut app) = installed()?;
    app.open(&mut phone)?;
    visit(&mut app, &[], "Welcome to Doze", "welcome")?;
    visit(&mut app, &["Not Now"], "Warning about", "overview-off")?;
    visit(&mut app, &["Sleep"], "Nothing Recorded Yet", "sleep-empty")?;
    app.tap("Apps")?;
    app.tap("Search apps")?;
    phone.type_in("zzz")?;
    visit(&mut app, &[], "No Results Found", "apps-empty")
}

fn every_page_fits_with_200_apps_and_long_names() -> Result<()> {
    const MARKUP: &str = "<b>A &amp; B</b> {time}";
    let (mut phone, mut app) = installed()?;
    let (long, unbroken) =
        ("An App Whose Makers Could Not Agree on a Short Name for It, ".repeat(3), "W".repeat(90));
    let names = [MARKUP.to_owned(), format!("AA{unbroken}"), "אפליקציה".into()];
    owner_s_shell("mkdir -p ~/.local/share/applications")?;
    for (number, name) in
        names.into_iter().chain((3..200).map(|number| format!("{long}{number}"))).enumerate()
    {
        let launcher =
            format!("[Desktop Entry]\nType=Application\nName={name}\nExec=true\nIcon=org.example.None\n");
        fs::write(
            format!("/home/owner/.local/share/applications/org.example.App{number}.desktop"),
            launcher,
        )?;
    }
    owner_s_shell("sudo dozectl setup --yes")?;
    for number in 0..4 {
        ctl(&format!("config set app.app:org.example.App{number}.reach {}m", 7 + 40 * number))?;
        owner_s_shell(&format!(
            "dozectl run --app org.example.App{number} -- python3 -c 'import signal; signal.pause()' >/dev/null 2>&1 &"
        ))?;
    }
    let _home = Home::join()?;
    phone.put_down()?;
    phone.rest(minutes(75))?;
    phone.pick_up()?;
    // Reading 200 rows takes longer than the screen stays lit.
    owner_s_shell("gsettings set org.gnome.desktop.session idle-delay 0")?;
    apps::set_alarm(minutes(600))?;
    app.open(&mut phone)?;
    visit(&mut app, &[], "The device will wake for it", "overview")?;
    visit(&mut app, &["Exemptions"], MARKUP, "exemptions")?;
    visit(&mut app, &["Back", "Sleep"], MARKUP, "night")?;
    app.screen.scroll(400)?;
    visit(&mut app, &[], "Advice", "night-advice")?;
    app.screen.scroll(-400)?;
    visit(&mut app, &["Last Week"], "Timeline from", "week")?;
    visit(&mut app, &["Apps"], MARKUP, "apps")?;
    visit(&mut app, &[MARKUP, "Alarm Clock"], "Simulated for last night", "app")?;
    visit(&mut app, &["Back", &format!("AA{unbroken}")], "47 minutes", "app-long")?;
    visit(&mut app, &["Back", "Overview"], "org.example.App0 lacks CAP_WAKE_ALARM", "overview-warning")?;
    apps::close_all()?;

    // The package has a translation into capitals. glibc translates nothing in the C locale.
    shell(
        "rm /home/owner/.local/share/applications/*; cp -RT /usr/lib/locale/C.utf8 /usr/lib/locale/xx_XX.utf8",
    )?;
    fs::write("/tmp/lab-language", "xx_XX.UTF-8")?;
    app.open(&mut phone)?;
    for (tap, text) in [("SLEEP", "WHAT WOKE THE DEVICE"), ("APPS", "OPTIMISED"), ("Dino", "GET MESSAGES")] {
        app.tap(tap)?;
        app.shows(text)?;
        app.check_page()?;
    }
    Ok(())
}
