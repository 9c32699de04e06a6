//! A night on each release of Android, with real suspends: who is blamed, what is restrained, and what gets through.

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use super::android_network::sends;
use crate::rig::android::Android;
use crate::rig::android::packages::{CHAT, CLOCK, MAIL, PLAYER, STATS};
use crate::rig::{Peer, minutes, now, seconds, shell, sleep};

super::cases! {
    a_night_on_android_11[Android, Minutes],
    a_night_on_android_13[Android, Minutes],
    a_night_on_android_14[Android],
    a_night_on_android_16[Android, Minutes],
}

fn a_night_on_android_11() -> Result<()> {
    night(30)
}

fn a_night_on_android_13() -> Result<()> {
    night(33)
}

fn a_night_on_android_14() -> Result<()> {
    night(34)
}

fn a_night_on_android_16() -> Result<()> {
    night(36)
}

fn night(sdk: u32) -> Result<()> {
    let (android, peer) = (Android::new(sdk)?, Peer::connect()?);
    let found = android.with(|platform| platform.settings());
    android.start("mode = 'observe'")?;
    android.with(|platform| {
        let now = platform.now;
        // It is hardly ever idle by itself, since each alarm brings a grant.
        platform.package(MAIL).misbehave(now, seconds(65));
        platform.package(STATS).misbehave(now, minutes(20));
        platform.suspends = true;
    });
    blame(&android, sdk)?;
    ensure!(android.with(|platform| platform.settings()) == found, "observing changed Android");

    for package in [MAIL, STATS, CHAT, PLAYER, CLOCK] {
        android.ctl(&format!("config set app.{package}.managed true"))?;
    }
    android.ctl("config set mode enforce")?;
    let (bedtime, rings) = (now(), now() + minutes(8 * 60));
    android.with(|platform| {
        platform.package(CLOCK).alarm_clock = Some(rings);
        (platform.package(PLAYER).plays, platform.package(PLAYER).has_foreground_service) = (true, true);
        (platform.commands, platform.resumes) = Default::default();
    });
    let [mail, stats, chat, player] = [10102, 10020, 10101, 10103].map(|uid| android.app(uid));
    let (mail, stats, chat, player) = (mail?, stats?, chat?, player?);
    let is_online = |name, app| anyhow::Ok(android.with(|it| it.has_network(name)) && sends(app, &peer)?);
    let used = |name| {
        android.with(|it| (it.package(name).alarms, it.package(name).jobs, it.package(name).wakelock_time))
    };

    android.rest_until(if sdk >= 35 { "deep-idle" } else { "light-idle" })?;
    android.visit(now() + seconds(30));
    let before = used(MAIL);
    android.visit(now() + minutes(4));
    ensure!(used(MAIL) == before, "its alarms, jobs or wakelock went on: {before:?}, then {:?}", used(MAIL));
    ensure!(!is_online(MAIL, &mail)? && !is_online(STATS, &stats)? && is_online(PLAYER, &player)?);
    ensure!(
        android.with(|platform| !platform.has_network(STATS)),
        "Android itself does not block the vendor's app"
    );
    ensure!(
        android
            .json(&format!("apps {MAIL}"))?
            .to_string()
            .contains(r#""restricted":["network","alarms","wakelocks"]"#)
    );
    ensure!(android.why(PLAYER)?.contains("playing media"));
    ensure!(android.why(CLOCK)?.contains("alarm clock"));
    android.with(|it| (it.package(PLAYER).plays, it.package(PLAYER).has_foreground_service) = (false, false));

    android.reaches("deep-maint")?;
    let in_window = used(MAIL);
    ensure!(in_window.0 > before.0 && in_window.1 > before.1, "what waited was not delivered");
    ensure!(is_online(MAIL, &mail)? && is_online(STATS, &stats)?);
    android.reaches("deep-idle")?;
    let stats_held = used(STATS).2;

    android.visit(bedtime + minutes(150));
    ensure!(!is_online(CHAT, &chat)? && !is_online(PLAYER, &player)?);
    ensure!(used(STATS).2 < stats_held + minutes(1), "the vendor's app held its wakelock in deep idle");
    android.with(|platform| platform.package(CHAT).push(now(), false));
    sleep(seconds(1));
    ensure!(is_online(CHAT, &chat)?, "the push did not get through");
    android.visit(now() + minutes(5));
    ensure!(!is_online(CHAT, &chat)?, "it stayed free after its push");

    android.with(|platform| platform.package(CHAT).push(now(), true));
    sleep(seconds(3));
    android.with(|platform| platform.in_call = true);
    android.visit(now() + minutes(6));
    ensure!(android.with(|platform| platform.package(CHAT).rang.len()) == 1 && is_online(CHAT, &chat)?);
    ensure!(android.why(CHAT)?.contains("a call"));
    android.with(|it| (it.in_call, it.package(CHAT).has_foreground_service) = (false, false));

    let alarms = shell(&format!(
        "grep -h -A4 'clockid: [89]' /proc/{}/fdinfo/* | grep it_value",
        android.agent_pid()?
    ))?;
    ensure!(alarms.lines().all(|alarm| alarm.contains("(0, 0)")), "the agent has set a wake alarm: {alarms}");
    android.visit(rings + seconds(5));
    let rang = android.with(|platform| platform.package(CLOCK).rang.clone());
    ensure!(
        rang.len() == 1 && rang[0] < rings + seconds(2),
        "the clock rang at {rang:?}, and not at {rings:?}"
    );
    android.light_screen(true)?;
    let report = android.json("report")?;
    let (lost, commands, resumes, foreign) = android.with(|it| {
        let lost: Vec<_> = it.packages.iter().flat_map(|package| package.lost.clone()).collect();
        (lost, it.commands.clone(), it.resumes, it.foreign_resumes)
    });
    ensure!(lost.is_empty(), "lost: {lost:?}");
    ensure!(resumes > 10 && foreign == 0, "{foreign} of {resumes} resumes were not Android's");
    ensure!(!commands.iter().any(|it| it.contains("--checkin") || it.contains("--reset")));
    let asleep =
        100.0 * report["asleep_ms"].as_f64().context("no sleep")? / minutes(8 * 60).as_millis() as f64;
    let dumps = commands.iter().filter(|command| command.starts_with("dumpsys")).count();
    println!(
        "API {sdk}: asleep for {asleep:.1}% with {resumes} resumes and {} windows; {} commands, {dumps} of them dumps",
        report["windows"],
        commands.len()
    );
    ensure!(asleep > 80.0, "{}", android.ctl("report")?);
    android.ctl("config set mode observe")?;
    android.comes_to("all is as it was found", |platform| platform.settings() == found)
}

/// An hour in which the agent only observes.
fn blame(android: &Android, sdk: u32) -> Result<()> {
    let renderer = "(d=/sys/fs/cgroup/uid_99001/pid_1; mkdir -p $d; echo 0 >$d/cgroup.procs
                     i=0; while [ $((i += 1)) -lt 5000 ]; do :; done; sleep 9999) >/dev/null 2>&1 &";
    android.light_screen(false)?;
    sleep(seconds(1));
    shell(renderer)?;
    android.visit(now() + minutes(30));
    let why = android.why(MAIL)?;
    ensure!(why.contains("*walarm*:poll") && why.contains("the wakelock \"poll\""), "{why}");
    android.light_screen(true)?;
    let (report, mail) = (android.json("report")?, android.with(|platform| platform.package(MAIL).clone()));
    let worst = &report["apps"][0];
    let is =
        |field: &str, count: u64| worst[field].as_u64().is_some_and(|it| it.abs_diff(count) <= count / 50);
    ensure!(worst["app"] == MAIL && is("alarms_fired", mail.alarms) && is("jobs", mail.jobs), "{report}");
    ensure!(
        is("wakelock_ms", mail.wakelock_time.as_millis() as u64) && is("traffic_bytes", mail.alarms * 8000),
        "{worst}"
    );
    ensure!(
        is("cpu_ms", mail.alarms * 150 + mail.jobs * 400)
            && is("resumes", if sdk >= 34 { mail.alarms } else { 0 }),
        "{worst}"
    );
    let tags: Vec<&Value> = worst["tags"].as_array().into_iter().flatten().map(|tag| &tag["name"]).collect();
    ensure!(tags.contains(&&"*walarm*:poll".into()) && tags.contains(&&"poll".into()), "{worst}");
    ensure!(!report.to_string().contains("uid:99001"), "{report}");
    ensure!(
        report["advice"][0]["command"] == format!("dozectl config set app.{MAIL}.managed true"),
        "{report}"
    );
    Ok(())
}
