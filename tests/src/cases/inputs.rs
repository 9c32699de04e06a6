use anyhow::{Result, ensure};

use crate::rig::agent::{self, logged_state, put_down, reaches};
use crate::rig::peer::PEER;
use crate::rig::system::{DPMS, announce, fake_battery, fake_panel, light_panel, set, suspend_for};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until, within};

super::cases! {
    the_charger_and_the_screen_are_read_from_sysfs,
    a_real_supply_is_followed_by_its_uevents[FakeHardware],
    a_low_battery_starts_quick_doze[FakeHardware],
    a_silent_charger_is_found_before_a_step_and_on_a_sibling_s_event[SkippedTime],
    a_resume_reveals_a_silent_panel_and_charger[SkippedTime],
    a_resume_from_s3_reveals_them_too[RealSleep],
    a_silent_panel_is_found_by_its_backlight_or_the_slow_timer[SkippedTime],
    a_spoiled_file_restricts_nothing_and_is_logged_once[SkippedTime],
    a_route_that_comes_back_opens_the_waiting_window[SkippedTime],
    the_agent_s_own_timers_follow_android_14[SkippedTime, Minutes],
    without_a_sensor_only_light_idle_starts[SkippedTime],
}

const ONLINE: &str = "/sys/class/power_supply/usb/online";
const QUICK: &str = "timing.light_after_inactive_to = '3s'\n";
const UNPLUGGED: &str = "battery_status discharging, usb_online off, ac_online off";
const ACTIVE: &str = "deep ACTIVE, light ACTIVE";
const LIGHT_IDLE: &str = "deep INACTIVE, light IDLE";

fn dark_on_battery() -> Result<()> {
    fake_battery()?;
    fake_panel()?;
    light_panel(false)
}

fn the_charger_and_the_screen_are_read_from_sysfs() -> Result<()> {
    let peer = Peer::connect()?;
    fake_battery()?;
    fake_panel()?;
    let _agent = Agent::start("timing.light_after_inactive_to = \"1s\"\n")?;
    let app = App::start(1500)?;
    let goes = |online: bool, change: &str| {
        shell(change)?;
        within(seconds(10), change, || {
            // These files send no event, and the status has them read.
            ctl("status")?;
            // Idle may begin between the two halves of a look.
            Ok(is_online(&app, &peer).ok() == Some(online))
        })
        .map(drop)
    };
    sleep(seconds(3));
    ensure!(is_online(&app, &peer)?);
    goes(false, &format!("echo Off > {DPMS}"))?;
    goes(true, &format!("echo 1 > {ONLINE}"))?;
    goes(false, "dozectl battery unplug")?;
    goes(true, "dozectl battery reset")?;
    goes(false, &format!("echo 0 > {ONLINE}"))?;
    goes(true, &format!("echo On > {DPMS}"))?;
    goes(false, "dozectl screen off")?;
    goes(true, "dozectl screen reset")
}

/// The kernel's `test_power`. It is plugged in again afterwards, since it outlives a case.
struct TestPower;

impl TestPower {
    fn set(&self, parameters: &str) -> Result<()> {
        let mut pairs = parameters.split(", ").filter_map(|pair| pair.split_once(' '));
        pairs.try_for_each(|(name, value)| {
            Ok(std::fs::write(format!("/sys/module/test_power/parameters/{name}"), value)?)
        })
    }
}

impl Drop for TestPower {
    fn drop(&mut self) {
        let _ = self.set("usb_online on, ac_online on, battery_capacity 50, battery_status discharging");
    }
}

fn a_real_supply_is_followed_by_its_uevents() -> Result<()> {
    let power = TestPower;
    let _agent = Agent::start(QUICK)?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    sleep(seconds(10));
    ensure!(is_online(&app, &peer)?);
    for charger in ["ac_online on", "usb_online on", "battery_status charging"] {
        power.set(UNPLUGGED)?;
        reaches(LIGHT_IDLE, seconds(4))?;
        ensure!(!is_online(&app, &peer)?);
        power.set(charger)?;
        reaches(ACTIVE, seconds(1))?;
        ensure!(is_online(&app, &peer)?);
    }
    Ok(())
}

fn a_low_battery_starts_quick_doze() -> Result<()> {
    let power = TestPower;
    power.set(UNPLUGGED)?;
    let _agent = Agent::start("motion.source = 'auto'\nquick_doze.below_percent = 15")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    power.set("battery_capacity 15")?;
    sleep(minutes(2));
    ensure!(is_online(&app, &peer)?);
    power.set("battery_capacity 14")?;
    reaches("deep IDLE, light OVERRIDE", seconds(62))?;
    ensure!(!is_online(&app, &peer)? && ctl("status")?.contains("battery, 14%, quick doze"));
    power.set("ac_online on")?;
    reaches(ACTIVE, seconds(1))?;
    ensure!(is_online(&app, &peer)? && ctl("get quick")? == "false");
    Ok(())
}

fn a_silent_charger_is_found_before_a_step_and_on_a_sibling_s_event() -> Result<()> {
    fake_battery()?;
    let _agent = Agent::start(QUICK)?;
    set(ONLINE, "1")?;
    reaches(ACTIVE, seconds(4))?;
    ensure!(!agent::log().contains(LIGHT_IDLE), "the step came first");
    set(ONLINE, "0")?;
    reaches(LIGHT_IDLE, seconds(205))?;
    set(ONLINE, "1")?;
    announce("power_supply")?;
    reaches(ACTIVE, seconds(1)).map(drop)
}

fn a_resume_reveals_a_silent_panel_and_charger() -> Result<()> {
    dark_on_battery()?;
    let _agent = Agent::start(QUICK)?;
    for (file, in_use, unused) in [(DPMS, "On", "Off"), (ONLINE, "1", "0")] {
        reaches(LIGHT_IDLE, seconds(20))?;
        // Until the agent has stopped looking after what came before.
        sleep(seconds(3));
        set(file, in_use)?;
        suspend_for(seconds(4))?;
        // Only time that is skipped is exact.
        reaches(ACTIVE, seconds(if cfg!(target_arch = "aarch64") { 1 } else { 5 }))?;
        set(file, unused)?;
        ctl("unforce")?;
    }
    Ok(())
}

fn a_resume_from_s3_reveals_them_too() -> Result<()> {
    a_resume_reveals_a_silent_panel_and_charger()
}

fn a_silent_panel_is_found_by_its_backlight_or_the_slow_timer() -> Result<()> {
    dark_on_battery()?;
    let _agent = Agent::start(QUICK)?;
    sleep(seconds(10));
    ensure!(logged_state() == LIGHT_IDLE);
    light_panel(true)?;
    reaches(ACTIVE, seconds(1))?;
    for (poll, limit) in [("30s", seconds(31)), ("2s", seconds(3))] {
        set(DPMS, "Off")?;
        ctl(&format!("config set screen.poll {poll}"))?;
        sleep(seconds(6));
        ensure!(logged_state() == LIGHT_IDLE);
        set(DPMS, "On")?;
        reaches(ACTIVE, limit)?;
    }
    Ok(())
}

fn a_spoiled_file_restricts_nothing_and_is_logged_once() -> Result<()> {
    dark_on_battery()?;
    let _agent = Agent::start(QUICK)?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    for (file, unused) in [(DPMS, "Off"), (ONLINE, "0")] {
        for spoil in ["rm FILE", ": > FILE", "rm FILE; mkdir FILE", "echo wobble > FILE"] {
            reaches(LIGHT_IDLE, seconds(4))?;
            ensure!(!is_online(&app, &peer)?);
            shell(&spoil.replace("FILE", file))?;
            sleep(seconds(1));
            ensure!(
                ctl("status")?.contains(&format!("Note        {file} ")),
                "status is silent on `{spoil}`"
            );
            ensure!(is_online(&app, &peer)?, "`{spoil}` left {file} restricting");
            shell(&format!("rm -rf {file}; echo {unused} > {file}; dozectl unforce"))?;
        }
        ensure!(agent::log().matches(file).count() == 1);
    }
    Ok(())
}

fn a_route_that_comes_back_opens_the_waiting_window() -> Result<()> {
    fake_battery()?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let _agent =
        Agent::start(&format!("{QUICK}timing.light_idle_to = '20s'\ntiming.light_max_idle_to = '20s'"))?;
    let on_device = |script: &str| shell(script).map(drop);
    let on_peer = |script: &str| peer.inside(|| on_device(script));
    let [v4, v6] = PEER.map(|gateway| format!("ip route add default via {gateway}"));
    type Runner<'a> = &'a dyn Fn(&str) -> Result<()>;
    let outages: [(Runner, &str, &str); 3] = [
        (&on_device, "ip route del default", &v4),
        (&on_peer, "ip link set veth1 down", "ip link set veth1 up"),
        (&on_device, "ip route del default", &v6),
    ];
    for (run, outage, repair) in outages {
        reaches(LIGHT_IDLE, seconds(20))?;
        ensure!(!is_online(&app, &peer)?);
        run(outage)?;
        reaches("deep INACTIVE, light WAITING_FOR_NETWORK", seconds(21))?;
        sleep(seconds(5));
        ensure!(
            ctl("get network")? == "false" && ctl("get light")? == "WAITING_FOR_NETWORK",
            "after `{outage}`"
        );
        run(repair)?;
        // The kernel tells of a carrier at most once a second.
        reaches("deep INACTIVE, light IDLE_MAINTENANCE", millis(1500))?;
        ensure!(is_online(&app, &peer)?, "after `{repair}`");
    }
    Ok(())
}

fn the_agent_s_own_timers_follow_android_14() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    put_down()?;
    let start = now();
    // Each look comes early enough in a window for the window to last its minimum all the same.
    for (after, online, states) in [
        (minutes(4) - seconds(2), true, "INACTIVE mLightState=INACTIVE"),
        (minutes(4) + seconds(1), false, "INACTIVE mLightState=IDLE"),
        (minutes(9) + seconds(1), true, "INACTIVE mLightState=IDLE_MAINTENANCE"),
        (minutes(9) + seconds(7), false, "INACTIVE mLightState=IDLE"),
        (minutes(19) + seconds(6), true, "INACTIVE mLightState=IDLE_MAINTENANCE"),
        (minutes(31), false, "IDLE_PENDING mLightState=IDLE"),
        (minutes(61), false, "IDLE mLightState=OVERRIDE"),
        (minutes(120) + seconds(5), true, "IDLE_MAINTENANCE mLightState=OVERRIDE"),
        (minutes(240), false, "IDLE mLightState=OVERRIDE"),
        (minutes(240) + seconds(35), true, "IDLE_MAINTENANCE mLightState=OVERRIDE"),
    ] {
        sleep_until(start + after);
        let dump = ctl("dump")?;
        ensure!(dump.lines().any(|line| line == format!("  mState={states}")), "after {after:?}: {dump}");
        ensure!(is_online(&app, &peer)? == online, "after {after:?} the app's network is wrong");
    }
    Ok(())
}

fn without_a_sensor_only_light_idle_starts() -> Result<()> {
    let _agent = Agent::start("profile = \"eager\"\nmotion.source = \"auto\"\n")?;
    let _peer = Peer::connect()?;
    put_down()?;
    sleep(minutes(30));
    ensure!(ctl("get deep")? == "INACTIVE" && ctl("get light")? == "IDLE");
    ensure!(ctl("status")?.contains("no motion sensor"));
    Ok(())
}
