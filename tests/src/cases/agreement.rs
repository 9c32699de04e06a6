//! `apps` and `why` say of each app just what the kernel does to it.

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::bench::cgroup::is_frozen;
use crate::rig::agent::enter_deep_idle;
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl};

super::cases! {
    over_a_random_history_the_answers_are_what_the_apps_see[SkippedTime],
    an_app_that_systemd_gives_no_unit_is_not_called_frozen[Systemd],
}

const STEPS: usize = 60;
const OBSERVED_STEPS: usize = 5;
const UIDS: [u32; 4] = [200, 1500, 1501, 65534];
/// `APP` stands for one of the apps.
const COMMANDS: [&str; 14] = [
    "force-idle",
    "force-idle",
    "force-idle light",
    "step",
    "unforce",
    "screen on",
    "screen off",
    "whitelist +APP",
    "whitelist -APP",
    "tempwhitelist -d 300000 APP",
    "tempwhitelist -r APP",
    "set-inactive APP true",
    "config set app.APP.freeze false",
    "config set app.APP.managed true",
];

/// Whether `apps` and `why` call it offline and frozen. They must agree.
fn told(uid: u32) -> Result<[bool; 2]> {
    let info: Value = ctl(&format!("apps uid:{uid} --json"))?.parse()?;
    let why: Value = ctl(&format!("why uid:{uid} --json"))?.parse()?;
    let listed = ["network", "cpu"]
        .map(|name| info[0]["restricted"].as_array().is_some_and(|all| all.contains(&json!(name))));
    let summary = why["summary"].as_str().unwrap_or_default();
    // What follows these is what does not hold.
    let is = [", but ", ". It "].iter().fold(summary, |text, end| text.split(end).next().unwrap_or(text));
    ensure!(["offline", "frozen"].map(|word| is.contains(word)) == listed, "{info} and {why}");
    Ok(listed)
}

fn over_a_random_history_the_answers_are_what_the_apps_see() -> Result<()> {
    // No window closes by itself between a question and the look at the app.
    let _agent = Agent::start(
        "mode = 'observe'
         freeze.enabled = true
         timing = { min_light_maintenance_time = '1m', min_deep_maintenance_time = '5m' }",
    )?;
    let (peer, apps) = (Peer::connect()?, UIDS.into_iter().map(App::start).collect::<Result<Vec<_>>>()?);
    enter_deep_idle()?;
    let (mut random, mut seen) = (fastrand::Rng::with_seed(13), Vec::new());
    for step in 0..STEPS {
        let app = &apps[random.usize(..apps.len())];
        let command = if step == OBSERVED_STEPS {
            "config set mode enforce"
        } else {
            COMMANDS[random.usize(..COMMANDS.len())]
        };
        // Some have nothing to do, and say so.
        let _ = ctl(&command.replace("APP", &format!("uid:{}", app.uid)));
        let (said, frozen) = (told(app.uid)?, is_frozen(app.pid())?);
        // A frozen app cannot try to send.
        let real = [frozen || !is_online(app, &peer)?, frozen];
        ensure!(
            said == real,
            "after `{command}` in step {step}, uid {} is {real:?} and not {said:?}",
            app.uid
        );
        seen.push(real);
    }
    ensure!(
        [[false, false], [true, false], [true, true]].iter().all(|state| seen.contains(state)),
        "{seen:?}"
    );
    Ok(())
}

fn an_app_that_systemd_gives_no_unit_is_not_called_frozen() -> Result<()> {
    let _agent = Agent::start("freeze.enabled = true")?;
    // It shares the unit of the tests, which run as root.
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    enter_deep_idle()?;
    ensure!(!is_frozen(app.pid())? && !is_online(&app, &peer)?);
    ensure!(told(1500)? == [true, false] && ctl("why uid:1500 --json")?.contains("not-frozen"));
    Ok(())
}
