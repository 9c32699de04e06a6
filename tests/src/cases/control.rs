use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use crate::rig::agent::{self, CONFIG, SOCKET, ctl_as};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, seconds, shell, within};

super::cases! {
    a_change_goes_by_the_peer_s_credentials,
    settings_change_at_once_and_a_bad_reload_changes_nothing,
    the_socket_refuses_what_is_not_a_request,
    a_flood_of_requests_does_not_starve_the_agent[RealSleep, Minutes],
}

fn a_change_goes_by_the_peer_s_credentials() -> Result<()> {
    shell("echo 'dozed:x:900:operator' > /etc/group; echo 'operator:x:600:600::/:/bin/sh' > /etc/passwd")?;
    let _agent = Agent::start("[[app]]\nmatch = \"uid:1501\"\nallowlist = true\n")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    ctl("force-idle")?;

    ensure!(ctl_as(1500, 1500, "get deep")?.stdout == b"IDLE\n");
    for (uid, gid) in [(1500, 1500), (1500, 900), (1501, 900), (600, 600)] {
        for change in ["whitelist +uid:1500", "tempwhitelist uid:1500", "unforce", "config set mode observe"]
        {
            let refused = ctl_as(uid, gid, change)?;
            let reason = String::from_utf8_lossy(&refused.stderr);
            ensure!(
                !refused.status.success() && reason.contains("permission denied"),
                "{uid}:{gid} did `{change}`"
            );
        }
    }
    ensure!(!is_online(&app, &peer)?);

    // `su` gives the group as a supplementary one.
    let as_member =
        |change: &str| Command::new("su").args(["operator", "-c", &format!("dozectl {change}")]).output();
    ensure!(as_member("whitelist +uid:1500")?.status.success() && is_online(&app, &peer)?);
    ensure!(ctl_as(601, 900, "whitelist -uid:1500")?.status.success() && !is_online(&app, &peer)?);
    ensure!(!as_member("sys-whitelist -uid:1501")?.status.success(), "a user removed what the image ships");
    Ok(())
}

fn settings_change_at_once_and_a_bad_reload_changes_nothing() -> Result<()> {
    let agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let commented = format!("# Mine.\nmode = \"enforce\" # for now\n{}", fs::read_to_string(CONFIG)?);
    fs::write(CONFIG, &commented)?;
    ctl("force-idle")?;

    ctl("config set mode observe")?;
    ensure!(is_online(&app, &peer)? && ctl("get deep")? == "IDLE", "observing must decide and not restrict");
    ensure!(fs::read_to_string(CONFIG)? == commented.replace("enforce", "observe"));

    fs::write(CONFIG, &commented)?;
    agent.signal(Signal::SIGHUP)?;
    within(seconds(10), "the reload enforces", || Ok(is_online(&app, &peer).ok() == Some(false)))?;

    fs::write(CONFIG, "mode = \"observe\"\n[timing]\nidle_too = \"1h\"\n")?;
    agent.signal(Signal::SIGHUP)?;
    let complaint = "/etc/dozed/config.toml:3: unknown key `timing.idle_too`; did you mean `idle_to`";
    within(seconds(10), "the reload is refused", || Ok(agent::log().contains(complaint)))?;
    ensure!(
        !is_online(&app, &peer)?
            && ctl("config get mode")? == "enforce"
            && ctl("status")?.contains(complaint)
    );
    Ok(())
}

fn the_socket_refuses_what_is_not_a_request() -> Result<()> {
    let _agent = Agent::start("")?;
    let exchange = |request: &[u8]| {
        let mut stream = UnixStream::connect(SOCKET)?;
        let _ = stream.write_all(request);
        let mut line = String::new();
        BufReader::new(stream).read_line(&mut line)?;
        anyhow::Ok(serde_json::from_str::<serde_json::Value>(&line)?)
    };
    ensure!(exchange(b"{\"version\":1,\"command\":\"status\"}\n")?["result"]["deep"]["state"] == "ACTIVE");
    ensure!(exchange(b"{\"version\":2,\"command\":\"status\"}\n")?["error"]["code"] == "unsupported-version");
    ensure!(exchange(b"\xff\x00status\n")?["error"]["code"] == "bad-request");
    ensure!(exchange(&[b' '; 10_000])?["error"]["code"] == "limit");

    // Silent connections use up their own user's share and nobody else's.
    let silent: Vec<UnixStream> = (0..32).map(|_| UnixStream::connect(SOCKET)).collect::<Result<_, _>>()?;
    ensure!(exchange(b"")?["error"]["code"] == "limit");
    ensure!(ctl_as(1500, 1500, "get deep")?.stdout == b"ACTIVE\n");
    drop(silent);
    Ok(())
}

/// Needs real time: a guest that is never idle has none to skip.
fn a_flood_of_requests_does_not_starve_the_agent() -> Result<()> {
    let agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    ctl("force-idle light")?;
    let end = crate::rig::now() + seconds(55);
    let flood = || {
        let mut stream = BufReader::new(UnixStream::connect(SOCKET)?);
        while crate::rig::now() < end {
            stream.get_mut().write_all(&b"{\"version\":1,\"command\":\"exemptions\"}\n".repeat(20))?;
            (0..20).try_for_each(|_| stream.read_line(&mut String::new()).map(drop))?;
        }
        anyhow::Ok(())
    };
    std::thread::scope(|scope| {
        let floods: Vec<_> = (0..8).map(|_| scope.spawn(flood)).collect();
        floods.into_iter().try_for_each(|flood| flood.join().unwrap())
    })?;
    ensure!(!is_online(&app, &peer)?, "the lease ran out");
    agent.stop()
}
