//! The module's life: whatever ends the agent, Android is left as it was found.

use anyhow::{Result, ensure};

use crate::rig::android::packages::{CHAT, MAIL, STATS};
use crate::rig::android::platform::{Platform, Stored, Volatile};
use crate::rig::android::{Android, MODULE};
use crate::rig::{minutes, seconds, shell, sleep};

super::cases! {
    a_kill_at_any_step_leaves_android_as_it_was_found[Android, Minutes],
    a_disabled_module_and_an_uninstall_leave_android_as_it_was_found[Android],
    a_soft_reboot_leaves_one_agent_and_replaces_an_upgraded_one[Android, Minutes],
    a_power_cut_does_not_bring_back_what_was_undone[Android],
    an_old_kernel_has_android_s_controls_and_a_guardian[Android, Minutes],
}

/// It makes a change of every kind.
const EVERYTHING: &str = "
    timing.idle_to = '90m'
    android = { doze_after = '20s', force_idle = true, doze_play_services = true }
    app = [
        { match = 'org.example.mail' },
        { match = 'com.vendor.stats' },
        { match = 'org.example.chat', allowlist = true },
        { match = 'org.example.player', allowlist = 'except-idle' },
    ]";

type Settings = (Stored, Volatile, [bool; 3]);

/// A build with Doze turned off, whose owner has made some settings already.
fn found(sdk: u32) -> Result<(Android, Settings)> {
    let android = Android::new(sdk)?;
    android.with(|platform| platform.ships_without_doze = true);
    android.shell(
        "cmd settings put global device_idle_constants inactive_to=900000,max_idle_to=7200000
         cmd device_config put device_idle idle_to 1234567
         cmd appops set --user 10 org.example.mail RUN_ANY_IN_BACKGROUND default
         cmd deviceidle whitelist +org.example.clock",
    )?;
    sleep(seconds(11));
    android.with(Platform::start_system_server);
    let settings = android.with(|platform| platform.settings());
    Ok((android, settings))
}

fn restrains(platform: &Platform) -> bool {
    platform.is_forced && platform.stored.ops.get(&(MAIL.into(), 0)).is_some_and(|mode| mode == "ignore")
}

fn rest(android: &Android) -> Result<()> {
    sleep(seconds(5));
    android.light_screen(false)?;
    sleep(seconds(25));
    android.comes_to("it restrains", restrains)
}

fn a_kill_at_any_step_leaves_android_as_it_was_found() -> Result<()> {
    let (android, found) = found(36)?;
    android.install(&format!("mode = 'observe'\n{EVERYTHING}"))?;
    android.shell("manager post-fs-data; cmd deviceidle except-idle-whitelist +org.example.clock")?;
    let found = (found.0, android.with(|platform| platform.volatile.clone()), found.2);
    for step in 1.. {
        android.ctl("config set mode observe")?;
        // The guardian waits for Android to write what it has undone.
        sleep(seconds(12));
        android.shell(&format!("{MODULE}/bin/dozed </dev/null >/dev/null 2>&1 &"))?;
        android.await_agent()?;
        let agent = android.agent_pid()?.cast_signed();
        android.with(|platform| platform.kill_at_change = Some((platform.changes + step, vec![agent])));
        let is_alive = || android.with(|platform| platform.kill_at_change.is_some());
        for (change, length) in [("config set mode enforce", 5), ("dark", 25), ("lit", 3)] {
            let _ = match change {
                "dark" | "lit" => android.light_screen(change == "lit"),
                _ => android.ctl(change).map(drop),
            };
            sleep(seconds(if is_alive() { length } else { 0 }));
        }
        if is_alive() {
            ensure!(step > 20, "there were only {step} steps");
            println!("killed at each of {} steps", step - 1);
            android.with(|platform| platform.kill_at_change = None);
            shell(&format!("kill {agent}"))?;
            return android
                .comes_to("a clean stop leaves all as it was", |platform| platform.settings() == found);
        }
        android.comes_to(&format!("all is as it was after step {step}"), |platform| {
            platform.settings() == found
        })?;
    }
    Ok(())
}

fn a_disabled_module_and_an_uninstall_leave_android_as_it_was_found() -> Result<()> {
    let (android, found) = found(34)?;
    android.start(EVERYTHING)?;
    for (ending, is_soft) in [("touch disable", false), ("touch disable", true), ("touch remove", false)] {
        android.shell(&format!("rm -f {MODULE}/disable"))?;
        android.light_screen(true)?;
        android.soft_reboot()?;
        android.await_agent()?;
        rest(&android)?;
        android.shell(&format!("cd {MODULE}; {ending}"))?;
        if is_soft { android.soft_reboot() } else { android.reboot() }?;
        sleep(seconds(45));
        android
            .comes_to(&format!("`{ending}` leaves all as it was"), |platform| platform.settings() == found)?;
        ensure!(android.processes()?.is_empty(), "still running: {:?}", android.processes()?);
    }
    let left = android.shell("find /data/adb /dev -name '*dozed*'")?;
    ensure!(left.is_empty(), "left: {left}");
    Ok(())
}

fn a_power_cut_does_not_bring_back_what_was_undone() -> Result<()> {
    let (android, found) = found(34)?;
    android.start(EVERYTHING)?;
    rest(&android)?;
    sleep(seconds(11));
    android
        .shell(&format!("{MODULE}/bin/dozectl config set mode observe; sleep 2; touch {MODULE}/disable"))?;
    android.reboot()?;
    sleep(seconds(30));
    android.comes_to("all is as it was", |platform| platform.settings() == found)
}

fn a_soft_reboot_leaves_one_agent_and_replaces_an_upgraded_one() -> Result<()> {
    let (android, found) = found(34)?;
    android.start(EVERYTHING)?;
    rest(&android)?;
    ensure!(android.shell("find /dev -name '*dozed*'")?.is_empty());
    let first = android.agent_pid()?;
    android.soft_reboot()?;
    sleep(seconds(40));
    // What system_server has forgotten is set again.
    for _ in 0..10 {
        android.with(|platform| ensure_restrained(platform))?;
        sleep(minutes(1));
    }
    let shells = android.processes()?.iter().filter(|(name, _)| name == "sh").count();
    ensure!(android.agent_pid()? == first && shells == 1, "{:?}", android.processes()?);

    // Bytes after the end of a program make it another, and do no harm.
    android.shell("manager install /data/module.zip; echo new >>/data/adb/modules_update/dozed/bin/dozed")?;
    android.soft_reboot()?;
    sleep(seconds(60));
    ensure!(android.agent_pid()? != first && android.ctl("config get android.force_idle")? == "true");
    android.with(|platform| ensure_restrained(platform))?;
    android.shell(&format!("sh {MODULE}/uninstall.sh"))?;
    android.comes_to("all is as it was", |platform| platform.settings() == found)
}

fn ensure_restrained(platform: &Platform) -> Result<()> {
    let is_set = platform.volatile.is_chain_on && !platform.volatile.except_idle.is_empty();
    ensure!(restrains(platform) && is_set && !platform.has_network(STATS), "{:?}", platform.settings());
    Ok(())
}

fn an_old_kernel_has_android_s_controls_and_a_guardian() -> Result<()> {
    let (android, found) = found(30)?;
    android.install(EVERYTHING)?;
    android.reboot_with("old-kernel")?;
    android.await_agent()?;
    rest(&android)?;
    ensure!(android.with(|platform| !platform.has_network(STATS) && platform.has_network(CHAT)));
    ensure!(android.ctl(&format!("why {STATS}"))?.starts_with(&format!("{STATS} is offline")));
    let finding = android.finding("block-network")?;
    ensure!(finding.starts_with("note") && finding.contains("controls alone"), "{finding}");
    android.ctl("doctor")?;
    android.shell(&format!("touch {MODULE}/disable; kill -STOP {}", android.agent_pid()?))?;
    sleep(seconds(55));
    android.comes_to("a hang leaves all as it was", |platform| platform.settings() == found)
}
