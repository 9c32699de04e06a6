//! What the agent learns from Android, and what it gives to it.

use std::time::Duration;

use anyhow::{Result, ensure};

use super::android_network::{BLOCKS_STATS, STATS_ID, comes_to_send, sends};
use crate::rig::android::Android;
use crate::rig::android::packages::{CHAT, MAIL, PLAY_SERVICES, Package, STATS};
use crate::rig::android::platform::Platform;
use crate::rig::{Peer, agent, minutes, now, seconds, shell, sleep, within};

super::cases! {
    packages_are_followed_as_they_come_and_go[Android],
    the_user_s_allowlist_counts_as_text_and_as_binary[Android, Minutes],
    the_operator_s_lists_are_given_and_a_change_in_settings_wins[Android],
    doze_comes_sooner_on_android_11[Android, Minutes],
    doze_comes_sooner_on_android_13[Android, Minutes],
    doze_comes_no_later_on_android_16[Android],
    forcing_is_opt_in_and_ends_with_the_screen_or_a_crash[Android],
    without_the_event_log_android_is_asked[Android, Minutes],
    what_is_not_understood_or_not_taken_is_not_claimed[Android],
    play_services_comes_with_a_warning[Android],
    an_app_that_would_give_no_sign_or_starts_to_play_meanwhile_is_spared[Android],
}

const BLOCKS_MAIL: &str = "profile = 'eager'\n[[app]]\nmatch = 'org.example.mail'\n";

fn is_restricted(platform: &Platform) -> bool {
    platform.stored.ops.contains_key(&(MAIL.into(), 0))
}

fn notices(android: &Android) -> Result<String> {
    Ok(android.json("status")?["notices"].to_string())
}

fn packages_are_followed_as_they_come_and_go() -> Result<()> {
    let android = Android::with_agent("profile = 'eager'\n[[app]]\nmatch = 'org.example.late'")?;
    let told = notices(&android)?;
    ensure!(
        told.contains("no package `org.example.late`") && told.contains("torn.xml was skipped"),
        "{told}"
    );
    android.rest_until("light-idle")?;
    let give_id_to = |name| {
        android.with(|platform| {
            platform.packages.retain(|package| package.id != 10200);
            platform.stored.ops.clear();
            platform.packages.push(Package::new(name, 10200));
            platform.write_packages();
        })
    };
    give_id_to("org.example.late");
    android.comes_to("it is restrained", |platform| platform.stored.ops.len() == 1)?;
    give_id_to("org.example.heir");
    sleep(seconds(5));
    ensure!(android.with(|platform| platform.stored.ops.is_empty()));
    ensure!(!notices(&android)?.contains("has not taken"), "{}", notices(&android)?);
    Ok(())
}

fn the_user_s_allowlist_counts_as_text_and_as_binary() -> Result<()> {
    let android = Android::with_agent(BLOCKS_STATS)?;
    let (peer, stats) = (Peer::connect()?, android.app(STATS_ID)?);
    android.rest_until("deep-idle")?;
    for source in ["deviceidle.xml", "cmd deviceidle whitelist"] {
        comes_to_send(&stats, &peer, false)?;
        android.shell("cmd deviceidle whitelist +com.vendor.stats")?;
        comes_to_send(&stats, &peer, true)?;
        android.comes_to("it is let go", |platform| platform.has_network(STATS))?;
        ensure!(android.ctl("exemptions")?.lines().any(|line| line.contains(STATS) && line.contains(source)));
        ensure!(android.ctl("whitelist")?.contains("\nsystem,com.android.clock,10010\n"));
        let refusal = android.ctl("whitelist -com.vendor.stats");
        ensure!(refusal.is_err_and(|error| error.to_string().contains("Android's own")));
        android.with(|platform| platform.has_binary_files = true);
        android.shell("cmd deviceidle whitelist -com.vendor.stats")?;
    }
    comes_to_send(&stats, &peer, false)?;
    // A list that cannot be had might have any app on it.
    android.with(|platform| platform.is_down = true);
    android.with(|platform| platform.write_lists());
    comes_to_send(&stats, &peer, true)?;
    android.with(|platform| platform.is_down = false);
    within(seconds(90), "it is blocked again", || Ok(!sends(&stats, &peer)?)).map(drop)
}

fn the_operator_s_lists_are_given_and_a_change_in_settings_wins() -> Result<()> {
    let android =
        Android::with_agent("mode = 'observe'\ntiming.idle_to = '90m'\ntiming.parole_interval = '2h'")?;
    android.shell(
        "cmd device_config put device_idle idle_to 1234; cmd deviceidle whitelist +org.example.mail",
    )?;
    let found = android.with(|platform| platform.settings());
    let has_listed = |names: &[&str]| {
        android
            .comes_to(&format!("{names:?} are listed"), |platform| platform.stored.allowlist.iter().eq(names))
    };
    android.ctl("config set idle_factor 1.5")?;
    android.ctl("whitelist +org.example.chat +org.example.mail")?;
    android.ctl("except-idle-whitelist +org.example.chat")?;
    ensure!(android.ctl("sys-whitelist -com.android.clock")? == "Removed com.android.clock");
    ensure!(
        android.ctl("whitelist '+x;reboot'").is_err() && android.ctl("whitelist +org.example.none").is_err()
    );
    sleep(seconds(5));
    ensure!(android.with(|platform| platform.settings()) == found, "observe mode changed Android");

    android.ctl("config set mode enforce")?;
    android.comes_to("it has the timings", |it| it.stored.config.values().eq(["1.5", "5400000"]))?;
    has_listed(&[CHAT, MAIL])?;
    ensure!(
        android.with(|it| it.volatile.except_idle.contains(CHAT) && it.stored.removed_from_image.len() == 1)
    );
    android.ctl("whitelist -org.example.chat")?;
    has_listed(&[MAIL])?;
    ensure!(android.ctl("sys-whitelist +com.android.clock")? == "Restored com.android.clock");
    android.comes_to("the clock is back", |platform| platform.stored.removed_from_image.is_empty())?;

    // What Android cannot take now, it is given later.
    android.with(|platform| platform.is_down = true);
    android.ctl("whitelist +org.example.chat")?;
    within(seconds(5), "a notice", || Ok(notices(&android)?.contains("has not taken")))?;
    android.with(|platform| platform.is_down = false);
    sleep(seconds(35));
    has_listed(&[CHAT, MAIL])?;

    let reload = |change: &str| {
        android.shell(&format!(
            "cd /data/adb/dozed/state; {change}; kill -HUP {}; sleep 5",
            android.agent_pid()?
        ))
    };
    reload("mv allowlist.json kept; echo { >allowlist.json")?;
    has_listed(&[CHAT, MAIL])?;
    reload("mv kept allowlist.json")?;

    // The owner makes one choice in Settings, and later the opposite.
    android.shell("cmd deviceidle whitelist -org.example.chat; sleep 11")?;
    android.ctl("config set mode observe")?;
    sleep(seconds(15));
    android.ctl("config set mode enforce")?;
    android.reboot()?;
    android.await_agent()?;
    sleep(seconds(10));
    has_listed(&[MAIL])?;
    ensure!(notices(&android)?.contains("in Android's Settings"), "{}", notices(&android)?);
    android
        .shell("cmd deviceidle whitelist +org.example.chat; cmd device_config put device_idle idle_to 777")?;
    android.ctl("config set mode observe")?;
    android.comes_to("only the owner's timing is left", |platform| {
        platform.stored.config.values().eq(["777"])
    })?;
    has_listed(&[CHAT, MAIL])?;
    ensure!(!android.with(|platform| platform.commands.concat()).contains("reboot"));
    Ok(())
}

fn time_to_deep_idle(android: &Android) -> Result<Duration> {
    android.light_screen(true)?;
    sleep(seconds(5));
    let dark = now();
    android.rest_until("deep-idle").map(|()| now() - dark)
}

fn doze_comes_sooner(sdk: u32) -> Result<()> {
    let android = Android::new(sdk)?;
    android.with(|platform| platform.ships_without_doze = true);
    android.start("")?;
    ensure!(android.finding("android-doze")?.starts_with("warning"));
    android.ctl("config set android.doze_after 1m")?;
    ensure!(time_to_deep_idle(&android)? < seconds(70) && android.finding("android-doze")?.starts_with("ok"));
    android.ctl("config set timing.sensing_to 1s")?;
    within(seconds(5), "a notice", || Ok(notices(&android)?.contains("does not use the timings sensing_to")))
        .map(drop)
}

fn doze_comes_sooner_on_android_11() -> Result<()> {
    doze_comes_sooner(30)
}

fn doze_comes_sooner_on_android_13() -> Result<()> {
    doze_comes_sooner(33)
}

fn doze_comes_no_later_on_android_16() -> Result<()> {
    let android = Android::new(36)?;
    android.start("profile = 'eager'")?;
    ensure!(time_to_deep_idle(&android)? < seconds(40), "the profile has lengthened Android's own countdown");
    // Another tool has left a longer one, in the place that wins.
    android.ctl("config set profile android-14")?;
    android.shell("sleep 5; cmd settings put global device_idle_constants inactive_to=3600000")?;
    android.ctl("config set profile eager")?;
    ensure!(time_to_deep_idle(&android)? < seconds(60));
    Ok(())
}

fn forcing_is_opt_in_and_ends_with_the_screen_or_a_crash() -> Result<()> {
    let android = Android::with_agent("android.doze_after = '30s'")?;
    let becomes_forced = |wanted| android.comes_to(&format!("forced: {wanted}"), |it| it.is_forced == wanted);
    android.with(|platform| platform.moves = true);
    android.rest_until("light-idle")?;
    sleep(minutes(3));
    ensure!(android.with(|platform| !platform.is_forced && platform.phase() != "deep-idle"));

    android.with(|platform| platform.package(CHAT).alarm_clock = Some(now() + minutes(20)));
    android.ctl("config set android.force_idle true")?;
    sleep(minutes(5));
    ensure!(
        android.with(|it| it.commands.iter().filter(|command| command.contains("force-idle")).count()) == 1
    );
    android.with(|platform| platform.package(CHAT).alarm_clock = None);

    // Under an always-on display, nothing but Android tells that a call has lit the screen.
    android.light_screen(true)?;
    sleep(seconds(1));
    android.show(false, true)?;
    sleep(seconds(30));
    becomes_forced(true)?;
    ensure!(android.json("status")?["phase"] == "deep-idle" && android.json("sensors")?["screen"] == "off");
    android.show(true, true)?;
    becomes_forced(false)?;
    for signal in ["KILL", "TERM"] {
        android.await_agent()?;
        android.light_screen(false)?;
        sleep(seconds(30));
        becomes_forced(true)?;
        shell(&format!("kill -{signal} {}", android.agent_pid()?))?;
        android.comes_to("Android has left idle", |platform| {
            !platform.is_forced && platform.phase() == "normal"
        })?;
    }
    ensure!(agent::log().contains("dozed: ready"), "nothing reached Android's log");
    Ok(())
}

fn without_the_event_log_android_is_asked() -> Result<()> {
    let android = Android::with_agent(BLOCKS_MAIL)?;
    let commands_in = |length| {
        let before = android.with(|platform| platform.commands.len());
        sleep(length);
        android.with(|platform| platform.commands.len()) - before
    };
    android.rest_until("deep-idle")?;
    ensure!(android.finding("event-log")?.starts_with("ok"));
    let count = commands_in(minutes(10));
    ensure!(count <= 6, "{count} commands in ten quiet minutes");

    android.with(|platform| platform.logs = false);
    android.light_screen(true)?;
    android.comes_to("the screen lets it go", |platform| !is_restricted(platform))?;
    android.rest_until("deep-idle")?;
    sleep(seconds(30));
    android.comes_to("it is restrained", is_restricted)?;
    ensure!(android.finding("event-log")?.starts_with("warning"));
    android.with(|platform| platform.package(MAIL).push(now(), false));
    within(seconds(3), "the push lets it go", || {
        Ok(android.with(|it| it.has_network(MAIL) && !is_restricted(it)))
    })?;
    sleep(seconds(20));
    android.comes_to("it is restrained again", is_restricted)?;
    android.with(Platform::step_deep);
    android.comes_to("the window lets it go", |platform| !is_restricted(platform))
}

fn what_is_not_understood_or_not_taken_is_not_claimed() -> Result<()> {
    let android = Android::with_agent(BLOCKS_MAIL)?;
    let restricted = || {
        android.light_screen(true)?;
        android.rest_until("light-idle")?;
        anyhow::Ok(android.json("apps")?[0]["restricted"].to_string())
    };
    for (service, check) in [("alarm", "alarm-clocks"), ("audio", "calls-and-playback")] {
        android.with(|platform| platform.garbled = [service, "batterystats"].into());
        ensure!(
            restricted()? == "[]" && android.with(|it| !is_restricted(it) && it.volatile.denied.is_empty())
        );
        ensure!(android.finding(check)?.starts_with("failure") && notices(&android)?.contains(service));
    }
    ensure!(android.finding("counters")?.starts_with("warning"));
    let bundle = android.ctl("doctor --bundle /data/bundle >/dev/null 2>&1 || cat /data/bundle/*.json")?;
    ensure!(
        bundle.contains("does not understand what `dumpsys audio`") && bundle.contains("\"sdk\": 34"),
        "{bundle}"
    );
    ensure!(
        !bundle.contains("secret") && !bundle.contains("org.example") && !agent::log().contains("secret"),
        "{bundle}"
    );

    android.with(|platform| (platform.garbled, platform.uid_modes) = ([].into(), [MAIL.into()].into()));
    ensure!(restricted()? == r#"["network"]"# && notices(&android)?.contains("stays `allow`"));
    android.with(|platform| platform.uid_modes.clear());
    android.shell(
        "cmd device_config put activity_manager bg_auto_restricted_bucket_on_bg_restricted true; sleep 11",
    )?;
    android.soft_reboot()?;
    ensure!(restricted()? == r#"["network"]"# && android.finding("restrain-alarms")?.starts_with("warning"));
    Ok(())
}

fn play_services_comes_with_a_warning() -> Result<()> {
    let android = Android::with_agent("")?;
    for key in ["android.doze_play_services".to_owned(), format!("app.{PLAY_SERVICES}.managed")] {
        ensure!(android.ctl(&format!("config set {key} true 2>&1"))?.contains("push messages"));
        android.comes_to("it is off the list", |platform| {
            platform.stored.removed_from_image.contains(PLAY_SERVICES)
        })?;
        ensure!(notices(&android)?.contains(&format!("{key} false")));
        android.ctl(&format!("config set {key} false"))?;
        android.comes_to("it is back", |platform| platform.stored.removed_from_image.is_empty())?;
        ensure!(!notices(&android)?.contains("push"));
    }
    Ok(())
}

fn an_app_that_would_give_no_sign_or_starts_to_play_meanwhile_is_spared() -> Result<()> {
    let android = Android::with_agent(BLOCKS_MAIL)?;
    android.with(|platform| platform.package(MAIL).is_bound = true);
    android.rest_until("light-idle")?;
    ensure!(
        !android.with(|platform| is_restricted(platform))
            && android.why(MAIL)?.contains("bound by the system")
    );
    android.with(|platform| platform.package(MAIL).is_bound = false);

    // It starts after the survey, as the agent reads what it is about to change.
    android.light_screen(true)?;
    android.with(|platform| platform.plays_at_command = Some("appops get"));
    android.rest_until("light-idle")?;
    let mail = android.with(|platform| platform.package(MAIL).clone());
    ensure!(
        mail.plays && mail.lost.is_empty() && !android.with(|platform| is_restricted(platform)),
        "{:?}",
        mail.lost
    );
    ensure!(
        android.ctl("step")? == format!("Stepped to deep: {}", android.with(|platform| platform.deep.state))
    );
    Ok(())
}
