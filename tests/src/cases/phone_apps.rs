//! Apps that are started from a real desktop's grid: those that the bus starts, players and downloads.

use std::process::{Command, Stdio};

use anyhow::{Result, ensure};
use evdev::{EventType, SwitchCode};

use crate::bench::phone::Work;
use crate::rig::input::Input;
use crate::rig::phone::apps::{self, DOWNLOAD};
use crate::rig::phone::{Home, Phone, Shell, in_session, is_frozen, plug};
use crate::rig::session::{cgroup_of, owner_s_shell};
use crate::rig::system::suspends;
use crate::rig::{Process, ctl, minutes, seconds, shell, sleep, within};

super::cases! {
    an_app_that_the_bus_starts_is_an_app_like_any_other[Desktop, Phosh, Minutes],
    a_song_plays_to_its_end_and_the_phone_then_sleeps[Desktop, Minutes],
    music_stops_neither_the_user_nor_the_lid_nor_an_empty_battery[Desktop, Phosh, Minutes],
    a_paused_and_frozen_player_answers_play[Desktop, Phosh, Minutes],
    an_app_that_records_is_in_the_foreground[Desktop, Phosh, Minutes],
    a_download_under_an_inhibitor_finishes[Desktop, Phosh, Minutes],
    an_inhibitor_is_a_hold_of_its_app_and_has_its_limit[Desktop, Minutes],
}

fn an_app_that_the_bus_starts_is_an_app_like_any_other() -> Result<()> {
    let (mut phone, home) = (Phone::set_up()?, Home::join()?);
    let download = phone.download(&home, "none", minutes(60))?;
    let unit = cgroup_of(download.pid)?;
    ensure!(unit.to_string_lossy().contains(DOWNLOAD), "it runs in {}", unit.display());
    let received = || shell("ss --tcp --info --no-header dport 8000 | grep -o 'bytes_received:[0-9]*'");
    let gets_data = || {
        let before = received()?;
        sleep(seconds(5));
        anyhow::Ok(received()? != before)
    };
    ensure!(gets_data()? && !is_frozen(download.pid)?);

    // Awake, so that the server goes on sending.
    ctl("config set suspend.method off")?;
    phone.put_down()?;
    within(minutes(10), "it is frozen", || is_frozen(download.pid))?;
    ensure!(!gets_data()?, "it is online in idle");
    let why = ctl(&format!("why {DOWNLOAD}"))?;
    ensure!(why.contains("offline") && why.contains("frozen"), "{why}");

    phone.pick_up()?;
    ensure!(!is_frozen(download.pid)?);
    within(minutes(2), "it is online again", gets_data)?;
    ensure!(!download.was_cut_off());
    Ok(())
}

/// The desktop's own time to suspend comes in the middle of the song.
fn a_song_plays_to_its_end_and_the_phone_then_sleeps() -> Result<()> {
    for is_set_up in [true, false] {
        let mut phone = if is_set_up { Phone::set_up()? } else { Phone::installed()? };
        ctl("config set mode enforce")?;
        owner_s_shell("systemctl --user start dozed-session")?;
        phone.shell.suspend_after(minutes(1))?;
        let song = Work::song(&mut phone, seconds(170))?;
        ensure!(song.finished && song.awake_afterwards < minutes(3), "set up: {is_set_up}; {song:?}");
    }
    Ok(())
}

fn music_stops_neither_the_user_nor_the_lid_nor_an_empty_battery() -> Result<()> {
    let mut phone = Phone::set_up()?;
    plug(true)?;
    phone.play_song(minutes(10))?;
    let suspends_by = |phone: &Phone, ask: &mut dyn FnMut() -> Result<()>| {
        let before = suspends()?;
        ensure!(ctl("exemptions")?.contains("playing media"));
        ask()?;
        phone.rest(seconds(40))?;
        ensure!(suspends()? > before, "the phone stayed awake");
        Ok(())
    };
    suspends_by(&phone, &mut || in_session("systemctl suspend").map(drop))?;
    // The call that Phosh's menu makes, and that UPower makes as root.
    let call = "busctl call org.freedesktop.login1 /org/freedesktop/login1 org.freedesktop.login1.Manager Suspend b false";
    phone.pick_up()?;
    suspends_by(&phone, &mut || in_session(call).map(drop))?;
    phone.pick_up()?;
    // logind ignores the lid for half a minute after a resume.
    let mut buttons = Input::buttons()?;
    sleep(seconds(35));
    suspends_by(&phone, &mut || buttons.send(EventType::SWITCH, SwitchCode::SW_LID.0, 1))?;
    buttons.send(EventType::SWITCH, SwitchCode::SW_LID.0, 0)?;
    plug(false)?;
    for helper in ["true", "systemctl --user stop dozed-session"] {
        phone.put_down()?;
        let mut hold = Command::new("dozectl");
        let _hold = Process(hold.args(["hold", "--", "sleep", "1h"]).stdin(Stdio::null()).spawn()?);
        owner_s_shell(helper)?;
        sleep(seconds(5));
        shell(call)?;
        ensure!(phone.rest(seconds(40))?.resumes > 0, "root cannot suspend after `{helper}`");
    }
    Ok(())
}

/// As BlueZ's `mpris-proxy` passes a headset's button on, with no input event.
fn a_paused_and_frozen_player_answers_play() -> Result<()> {
    const MPV: &str = "org.mpris.MediaPlayer2.mpv /org/mpris/MediaPlayer2 org.mpris.MediaPlayer2.Player";
    let mut phone = Phone::set_up()?;
    let player = phone.play_song(minutes(10))?;
    owner_s_shell(&format!("busctl --user call {MPV} Pause"))?;
    phone.put_down()?;
    ensure!(phone.rest(minutes(2))?.resumes > 0 && is_frozen(player)?);
    owner_s_shell(&format!("busctl --user --timeout 2 call {MPV} Play"))?;
    ensure!(phone.rest(minutes(1))?.resumes == 0, "the phone slept while it played");
    ensure!(
        owner_s_shell(&format!("busctl --user --timeout 2 get-property {MPV} PlaybackStatus"))?
            .contains("Playing")
    );
    Ok(())
}

fn an_app_that_records_is_in_the_foreground() -> Result<()> {
    let mut phone = Phone::set_up()?;
    let recorder = phone.open("org.example.Record", "pw-record")?;
    phone.put_down()?;
    ensure!(phone.rest(minutes(2))?.resumes == 0 && !is_frozen(recorder)? && ctl("get light")? == "IDLE");
    let seconds_recorded = std::fs::metadata("/tmp/lab-recording.wav")?.len() / (2 * 8000);
    ensure!(seconds_recorded > 120, "it has recorded {seconds_recorded} s");
    apps::close_all()?;
    ensure!(phone.rest(minutes(2))?.asleep > minutes(1), "the phone stays awake after the recording");
    Ok(())
}

fn a_download_under_an_inhibitor_finishes() -> Result<()> {
    let home = Home::join()?;
    for inhibitor in Shell::of_this_guest()?.inhibitors() {
        let download = Work::download(&mut Phone::set_up()?, &home, inhibitor)?;
        ensure!(
            download.finished && download.awake_afterwards < minutes(2),
            "through {inhibitor}: {download:?}"
        );
    }
    Ok(())
}

fn an_inhibitor_is_a_hold_of_its_app_and_has_its_limit() -> Result<()> {
    let home = Home::join()?;
    for inhibitor in Shell::of_this_guest()?.inhibitors() {
        let mut phone = Phone::set_up()?;
        ctl("config set hold.limit 4m")?;
        let download = phone.download(&home, inhibitor, minutes(120))?;
        phone.put_down()?;
        ensure!(phone.rest(minutes(2))?.resumes == 0 && !is_frozen(download.pid)?);
        let why = ctl("why")?;
        ensure!(
            why.contains(DOWNLOAD) && !why.contains("owner") && !why.contains("uid:1000"),
            "through {inhibitor}: {why}"
        );
        let rest = phone.rest(minutes(15))?;
        ensure!(rest.asleep > minutes(8), "through {inhibitor}, past the limit: {rest:?}");
    }
    Ok(())
}
