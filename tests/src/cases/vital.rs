//! What the system depends on, although it runs under the UID of an app.

use std::fs::{self, File};
use std::net::UdpSocket;
use std::os::fd::OwnedFd;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use anyhow::{Result, ensure};
use nix::fcntl::OFlag;

use crate::app::protocol;
use crate::bench::cgroup::{Cgroup, is_frozen};
use crate::rig::agent::enter_deep_idle;
use crate::rig::system::{suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, Process, ctl, millis, minutes, now, seconds, shell, sleep};

super::cases! {
    a_daemon_that_opens_its_port_or_device_as_root_is_spared[SkippedTime],
    an_app_cannot_pass_for_such_a_daemon[SkippedTime],
    the_android_container_is_spared[SkippedTime],
    a_mosh_server_keeps_its_login_alive[SkippedTime],
}

fn is_spared(app: &App, peer: &Peer) -> Result<bool> {
    sleep(millis(500));
    Ok(!is_frozen(app.pid())? && is_online(app, peer)?)
}

fn fake_devices() -> Result<()> {
    shell(
        "mkdir /tmp/dev; cp -a /dev/null /dev/urandom /tmp/dev; mount --bind /tmp/dev /dev
         cp -a /dev/null /dev/cdc-wdm0; cp -a /dev/null /dev/watchdog",
    )
    .map(drop)
}

fn an_app_cannot_pass_for_such_a_daemon() -> Result<()> {
    let (_agent, peer) = (Agent::start("freeze.enabled = true")?, Peer::connect()?);
    fake_devices()?;
    let only_named = File::options().read(true).custom_flags(OFlag::O_PATH.bits()).open("/dev/watchdog")?;
    let start = |(uid, held): (u32, File)| {
        App::spawn(uid, Command::new("dozed-lab").args(["app", &uid.to_string()]).stderr(held))
    };
    let apps = [start((1500, only_named))?, start((1501, File::create("/dev/smd0")?))?];
    enter_deep_idle()?;
    for app in &apps {
        ensure!(!is_spared(app, &peer)?, "uid {} is spared", app.uid);
    }
    Ok(())
}

fn a_daemon_that_opens_its_port_or_device_as_root_is_spared() -> Result<()> {
    let (_agent, peer) = (Agent::start("freeze.enabled = true")?, Peer::connect()?);
    fake_devices()?;
    let device = |path| File::create(path).map(OwnedFd::from);
    for drops_in_idle in [false, true] {
        let held =
            [UdpSocket::bind("127.0.0.1:53")?.into(), device("/dev/cdc-wdm0")?, device("/dev/watchdog")?];
        let start = |held: OwnedFd| App::spawn(0, Command::new("dozed-lab").args(["app", "0"]).stderr(held));
        let daemons = held.into_iter().map(start).collect::<Result<Vec<_>>>()?;
        drops_in_idle.then(enter_deep_idle).transpose()?;
        for (uid, daemon) in (1053 + 10 * u32::from(drops_in_idle)..).zip(&daemons) {
            daemon.tell(&protocol::Command::Become { uid })?;
        }
        (!drops_in_idle).then(enter_deep_idle).transpose()?;
        for (number, daemon) in daemons.iter().enumerate() {
            ensure!(is_spared(daemon, &peer)?, "daemon {number} is restricted; in idle: {drops_in_idle}");
        }
        ctl("screen on")?;
    }
    Ok(())
}

fn the_android_container_is_spared() -> Result<()> {
    let (_agent, peer) = (Agent::start("freeze.enabled = true")?, Peer::connect()?);
    let (rild, other) = (App::start(1001)?, App::start(1002)?);
    Cgroup::create("lxc.payload.android", [rild.pid()])?;
    Cgroup::create("lxc.payload.web", [other.pid()])?;
    enter_deep_idle()?;
    ensure!(is_spared(&rild, &peer)? && !is_spared(&other, &peer)?);
    Ok(())
}

fn a_mosh_server_keeps_its_login_alive() -> Result<()> {
    fs::create_dir_all("/run/systemd/sessions")?;
    fs::write("/run/systemd/sessions/4", "UID=1500\nCLASS=user\nREMOTE=1\nSTATE=closing\n")?;
    shell("ln -s $(which dozed-lab) /tmp/mosh-server")?;
    let server = App::spawn(1500, Command::new("/tmp/mosh-server").args(["app", "1500"]))?;
    let left_running = Process(Command::new("sleep").arg("9999").uid(1500).spawn()?);
    let (_agent, peer) =
        (Agent::start("freeze.enabled = true\nsuspend.method = 'kernel'")?, Peer::connect()?);
    let slept = suspends()?;
    enter_deep_idle()?;
    wake_at(now() + minutes(3));
    ensure!(suspends()? == slept && is_spared(&server, &peer)?, "the login is cut off");
    drop(server);
    sleep(seconds(1));
    wake_at(now() + minutes(3));
    ensure!(suspends()? > slept && is_frozen(left_running.0.id())?, "what else is left counts as a login");
    Ok(())
}
