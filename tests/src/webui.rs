//! A stand-in phone for `cargo xtask webui`. It takes one request a line from the console, and prints each answer.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::fd::AsFd;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::{Value, json};

use crate::rig::android::packages::{MAIL, PLAY_SERVICES, Package, STATS};
use crate::rig::android::{Android, ROOT};
use crate::rig::{minutes, now, seconds, shell, sleep, system};

const HOSTILE: &str = "org.example.hostile";

pub fn serve() -> Result<()> {
    system::isolate()?;
    shell("date -u -s '2026-03-01 22:00' >/dev/null; hwclock -w -u")?;
    let android = Android::new(34)?;
    android.with(|platform| {
        let fillers = (1..200)
            .map(|n| Package::new(&format!("org.example.with.a.rather.long.name.number{n}"), 11000 + n));
        platform.packages.extend(fillers.chain([Package::new(HOSTILE, 10999)]));
        platform.write_packages();
    });
    shell(&format!("mount -o remount,rw {ROOT}; rm {ROOT}/system/etc/sysconfig/torn.xml"))?;
    android.shell("manager install /data/module.zip")?;
    android.reboot()?;
    android.await_agent()?;

    let mut console = BufReader::new(File::open("/dev/console")?);
    let mut answer = json!({});
    loop {
        println!("answer: {answer}");
        // A guest that waits would skip time, and its clock would race.
        while poll(&mut [PollFd::new(console.get_ref().as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO)? == 0
        {
        }
        let mut line = String::new();
        console.read_line(&mut line)?;
        let request: Value = line.parse()?;
        answer = match (request["command"].as_str(), request["night"].as_str()) {
            (Some(command), _) => {
                let ran = android.run(command)?;
                let [output, errors] =
                    [ran.stdout, ran.stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
                json!({"status": ran.status.code(), "output": output, "errors": errors})
            }
            (_, Some(hostile_tag)) => night(&android, hostile_tag)?,
            _ => return Ok(()),
        };
    }
}

/// Gives what Android itself has seen of the mail app. With a tag, one more app uses it.
fn night(android: &Android, hostile_tag: &str) -> Result<Value> {
    let before = android.with(|platform| {
        platform.package(MAIL).misbehave(now(), minutes(4));
        platform.package(STATS).misbehave(now(), minutes(45));
        platform.package(PLAY_SERVICES).misbehave(now(), minutes(70));
        (platform.package(STATS).leaks, platform.package(PLAY_SERVICES).leaks) = (false, false);
        if !hostile_tag.is_empty() {
            platform.package(HOSTILE).misbehave(now(), minutes(30));
            platform.package(HOSTILE).tag = hostile_tag.into();
        }
        platform.suspends = true;
        platform.package(MAIL).alarms
    });
    sleep(seconds(5));
    android.light_screen(false)?;
    android.visit(now() + minutes(if hostile_tag.is_empty() { 8 * 60 } else { 40 }));
    let is_restricted = android.with(|platform| platform.stored.ops.contains_key(&(MAIL.into(), 0)));
    android.light_screen(true)?;
    sleep(seconds(5));
    Ok(
        json!({"alarms": android.with(|platform| platform.package(MAIL).alarms) - before, "restricted": is_restricted}),
    )
}
