//! Blocking with tc, where another program holds the root cgroup.

use anyhow::{Result, ensure};
use nix::errno::Errno;

use super::doctor::Report;
use crate::app::protocol::Transport;
use crate::rig::android::{Android, MODULE};
use crate::rig::netd::Netd;
use crate::rig::peer::{LOOPBACK, PEER};
use crate::rig::traffic::{Channel, expect_open};
use crate::rig::{Agent, App, Peer, agent, children_of, ctl, now, seconds, shell, sleep, within};

super::cases! {
    the_module_blocks_a_named_package_in_two_users[Android],
    interfaces_come_and_go_and_their_filters_stay[Android, Minutes],
    a_crash_lets_go_and_the_agent_comes_back[Android, Minutes],
    deep_idle_closes_connections_and_spares_android_itself[Android, Minutes],
    any_linux_falls_back_to_tc[Android],
}

const CHAT_ID: u32 = 10101;
/// Android's own Doze blocks an ordinary package. This one's maker has exempted it.
pub const STATS_ID: u32 = 10020;
const SECOND_USER: u32 = 1_000_000;
const SANDBOX: u32 = 10_000;
pub const BLOCKS_STATS: &str = "profile = 'eager'\n[[app]]\nmatch = 'com.vendor.stats'\n";

pub fn sends(app: &App, peer: &Peer) -> Result<bool> {
    Channel::open(app, peer, Transport::Udp, PEER[0])?.gets_out()
}

pub fn comes_to_send(app: &App, peer: &Peer, wanted: bool) -> Result<()> {
    within(seconds(5), &format!("uid {} sends: {wanted}", app.uid), || Ok(sends(app, peer)? == wanted))
        .map(drop)
}

fn filters() -> Result<String> {
    shell("/sbin/tc -s filter show dev veth0 egress")
}

fn the_module_blocks_a_named_package_in_two_users() -> Result<()> {
    let (android, peer) = (Android::new(33)?, Peer::connect()?);
    ensure!(
        android
            .shell("ARCH=x64 manager install /data/module.zip")
            .is_err_and(|error| error.to_string().contains("is for arm64"))
    );
    let printed = android.shell("manager install /data/module.zip")?;
    android.reboot()?;
    android.await_agent()?;
    android.ctl("config set app.com.vendor.stats.managed true")?;
    let named =
        [STATS_ID, SECOND_USER + STATS_ID, SECOND_USER + STATS_ID + SANDBOX].map(|uid| android.app(uid));
    let (named, other) =
        (named.into_iter().collect::<Result<Vec<_>>>()?, android.app(SECOND_USER + CHAT_ID)?);
    let all_send = |wanted| named.iter().try_for_each(|app| comes_to_send(app, &peer, wanted));
    let channels = Channel::all(&named[1], &peer)?;

    android.rest_until("light-idle")?;
    all_send(true)?;
    android.shell(printed.lines().last().unwrap_or_default())?;
    all_send(false)?;
    for channel in &channels {
        ensure!(!channel.gets_out()?, "a kind of socket got through");
    }
    ensure!(Channel::open(&named[0], &peer, Transport::Udp, LOOPBACK[0])?.gets_out()?);
    ensure!(Channel::try_open(&named[0], &peer, Transport::Udp, (PEER[0], 53).into())??.gets_out()?);
    android.netd.expect_to_count(|| sends(&other, &peer))?;
    ensure!(android.ctl("why com.vendor.stats")?.starts_with("com.vendor.stats is offline."));
    for host in PEER {
        let began = now();
        let refusal = Channel::try_new(&named[0], &peer, Transport::Tcp, host)?.err();
        ensure!(
            refusal == Some(Errno::ECONNABORTED) && now() < began + seconds(1),
            "connect gave {refusal:?}"
        );
    }
    ensure!(android.shell(&format!("sh {MODULE}/action.sh"))?.contains("light idle"));
    ensure!(android.json("doctor")?.to_string().contains("a tc program"));

    android.reaches("light-maint")?;
    all_send(true)?;
    android.reaches("light-idle")?;
    all_send(false)?;
    android.light_screen(true)?;
    all_send(true)?;
    // TCP has backed off.
    sleep(seconds(120));
    expect_open(&channels)?;
    android.netd.expect_to_count(|| sends(&named[1], &peer))?;
    ensure!(filters()?.is_empty(), "a filter is left: {}", filters()?);
    Ok(())
}

fn interfaces_come_and_go_and_their_filters_stay() -> Result<()> {
    let android = Android::with_agent(BLOCKS_STATS)?;
    let (stats, chat) = (android.app(STATS_ID)?, android.app(CHAT_ID)?);
    android.rest_until("light-idle")?;
    // The second filter has the agent's first choice of place. Both end the chain, as 464xlat's does.
    for theirs in ["prio 4 protocol ip matchall action pass", "prio 1 protocol ipv6 matchall action pass"] {
        let peer = Peer::connect()?;
        shell(&format!(
            "/sbin/tc qdisc replace dev veth0 clsact; /sbin/tc filter add dev veth0 egress {theirs}"
        ))?;
        comes_to_send(&stats, &peer, false)?;
        let before = filters()?;
        ensure!(
            sends(&chat, &peer)? && (theirs.contains("ipv6") || filters()? != before),
            "their filter saw nothing"
        );

        // As netd does when it gives the interface to another network.
        shell(&format!(
            "/sbin/tc qdisc del dev veth0 clsact; /sbin/tc qdisc add dev veth0 clsact
             /sbin/tc filter add dev veth0 egress {theirs}"
        ))?;
        comes_to_send(&stats, &peer, false)?;
        android.light_screen(true)?;
        comes_to_send(&stats, &peer, true)?;
        ensure!(filters()?.contains("matchall") && !filters()?.contains("dozed"), "{}", filters()?);
        android.rest_until("light-idle")?;
        shell("ip link del veth0")?;
    }
    ensure!(!agent::log().contains("not blocked"));
    // This qdisc has no place for an egress filter, which only a link can do without.
    let peer = Peer::connect()?;
    shell("/sbin/tc qdisc add dev veth0 ingress")?;
    sleep(seconds(3));
    ensure!(sends(&stats, &peer)? == agent::log().contains("apps are not blocked on veth0"));
    Ok(())
}

fn a_crash_lets_go_and_the_agent_comes_back() -> Result<()> {
    let (android, peer) = (Android::with_agent(BLOCKS_STATS)?, Peer::connect()?);
    let stats = android.app(STATS_ID)?;
    let block = || android.rest_until("deep-idle").and_then(|()| comes_to_send(&stats, &peer, false));
    block()?;
    let first = android.agent_pid()?;
    shell(&format!("kill -9 {first}"))?;
    sleep(seconds(1));
    ensure!(sends(&stats, &peer)? && filters()?.is_empty());
    android.await_agent()?;
    ensure!(android.agent_pid()? != first);

    // With nobody left to remove a filter, the lease ends the block.
    block()?;
    let agent = android.agent_pid()?;
    let supervisor = shell(&format!("cut -d' ' -f4 /proc/{agent}/stat"))?;
    let guardians: Vec<String> = children_of(agent).iter().map(i32::to_string).collect();
    shell(&format!("kill -STOP {agent}; kill -9 {} {} {agent}", supervisor.trim(), guardians.join(" ")))?;
    within(seconds(60), "the app sends", || sends(&stats, &peer))?;
    // The next agent does not take that filter for its own.
    android.reboot()?;
    android.await_agent()?;
    block()?;

    shell(&format!("kill {}", android.agent_pid()?))?;
    sleep(seconds(60));
    ensure!(android.ctl("status").is_err(), "an agent that was asked to stop came back");
    android.netd.expect_to_count(|| sends(&stats, &peer))
}

fn deep_idle_closes_connections_and_spares_android_itself() -> Result<()> {
    let named = ["com.vendor.updater", "uid:1001", "uid:2950"]
        .map(|name| format!("[[app]]\nmatch = '{name}'\n"))
        .concat();
    let android = Android::with_agent(&format!(
        "motion.source = 'stationary'\nsuspend.method = 'kernel'\n{BLOCKS_STATS}{named}"
    ))?;
    let (peer, stats, daemon) = (Peer::connect()?, android.app(SECOND_USER + STATS_ID)?, App::start(2950)?);
    let system = [App::start(1000)?, App::start(SECOND_USER + 1001)?];
    let stream = Channel::open(&stats, &peer, Transport::Tcp, PEER[0])?;
    stats.start_ticking(seconds(1))?;
    let suspends = crate::rig::system::suspends()?;
    android.rest_until("deep-idle")?;
    sleep(seconds(60));
    ensure!(stream.send_out("late")? == Err(Errno::ECONNABORTED));
    ensure!(!sends(&daemon, &peer)? && sends(&system[0], &peer)? && sends(&system[1], &peer)?);
    ensure!(android.ctl("why com.vendor.updater")?.contains("part of Android"));
    ensure!(stats.runs(seconds(3)) && crate::rig::system::suspends()? == suspends, "it froze or suspended");
    Ok(())
}

fn any_linux_falls_back_to_tc() -> Result<()> {
    let (netd, peer, app) = (Netd::start()?, Peer::connect()?, App::start(1500)?);
    let _agent = Agent::start("")?;
    Report::of(0, "")?.expect(
        "block-network",
        "warning",
        &["only a tc program", "still receives", "exclusive"],
    )?;
    let unit = App::launch("org.example.Mail", 0)?;
    ensure!(sends(&app, &peer)? && sends(&unit, &peer)?);
    // Only tc can stop it: no call hook runs for a send on a connected socket.
    let connected = Channel::open(&app, &peer, Transport::ConnectedUdp, PEER[0])?;
    ctl("force-idle light")?;
    ensure!(!sends(&app, &peer)? && !sends(&unit, &peer)? && !connected.gets_out()?);
    netd.expect_to_count(|| sends(&App::start(0)?, &peer))?;
    ctl("unforce")?;
    ensure!(sends(&app, &peer)? && sends(&unit, &peer)? && connected.gets_out()?);
    Ok(())
}
