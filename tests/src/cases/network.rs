use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use anyhow::{Result, ensure};
use nix::errno::Errno;

use crate::app::protocol::{Command, Transport};
use crate::machine::{Machine, Need};
use crate::rig::peer::{DEVICE, LOOPBACK, PEER};
use crate::rig::traffic::{Channel, TRANSPORTS, expect_blocked, expect_online, expect_open, is_online};
use crate::rig::{Agent, App, Peer, agent, ctl, millis, now, seconds, sleep, sleep_until, within};

super::cases! {
    doctor_says_that_a_refusal_is_eperm[NoChoiceOfErrno],
    light_idle_blocks_every_protocol_both_ways,
    deep_idle_blocks_every_protocol_and_closes_tcp,
    loopback_passes_except_dns,
    a_socket_stays_with_the_uid_that_made_it,
    traffic_holds_a_window_open_up_to_its_budget[SkippedTime],
}

fn expect_new_sockets_blocked(app: &App, peer: &Peer) -> Result<()> {
    let mut connectionless = Vec::new();
    for (transport, host) in TRANSPORTS.into_iter().flat_map(|transport| PEER.map(|host| (transport, host))) {
        match (transport, Channel::try_new(app, peer, transport, host)?) {
            (Transport::Tcp | Transport::ConnectedUdp, Err(errno)) if errno == refusal()? => {}
            (Transport::TcpListener, Err(Errno::ETIMEDOUT)) => {}
            (Transport::Udp, Ok(channel)) => {
                let sent = channel.send_out("")?;
                ensure!(sent == Err(refusal()?), "a datagram for {host}: {sent:?}");
                connectionless.push(channel);
            }
            (Transport::Icmp | Transport::Raw, Ok(channel)) => connectionless.push(channel),
            (_, other) => anyhow::bail!("{transport:?} with {host}: {:?}", other.map(|_| "connected")),
        }
    }
    expect_blocked(&connectionless)
}

fn light_idle_blocks_every_protocol_both_ways() -> Result<()> {
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    // These sockets are older than the agent.
    let old = Channel::all(&app, &peer)?;
    let _agent = Agent::start("")?;
    expect_open(&old)?;

    ctl("force-idle light")?;
    expect_blocked(&old)?;
    let newcomer = App::start(1501)?;
    expect_new_sockets_blocked(&newcomer, &peer)?;
    let mapped = IpAddr::V6(Ipv4Addr::new(192, 0, 2, 2).to_ipv6_mapped());
    ensure!(Channel::try_new(&app, &peer, Transport::Tcp, mapped)?.err() == Some(refusal()?));

    for field in ["denied_calls", "denied_packets_out", "denied_packets_in"] {
        ensure!(agent::count(1500, field)? > 0 && agent::count(1501, field)? > 0, "nothing in {field}");
    }
    ensure!(agent::log().contains("first denial for app 1501"), "the kernel side's log did not arrive");

    // Light idle has left the TCP connections standing.
    ctl("unforce")?;
    expect_open(&old)?;
    expect_open(&Channel::all(&newcomer, &peer)?)
}

fn deep_idle_blocks_every_protocol_and_closes_tcp() -> Result<()> {
    let _agent = Agent::start("[[app]]\nmatch = \"uid:1501\"\nallowlist = true\n")?;
    let (peer, app, allowed) = (Peer::connect()?, App::start(1500)?, App::start(1501)?);
    let mut datagrams = Channel::all(&app, &peer)?;
    expect_open(&datagrams)?;
    let streams: Vec<Channel> = datagrams.drain(..4).collect();
    let local =
        [LOOPBACK, DEVICE].concat().into_iter().map(|host| Channel::open(&app, &peer, Transport::Tcp, host));
    let (local, spared) = (local.collect::<Result<Vec<_>>>()?, Channel::all(&allowed, &peer)?);

    ctl("force-idle")?;
    for stream in &streams {
        ensure!(
            stream.arrived_at_app()? == Err(Errno::ECONNABORTED),
            "the app did not see its connection end"
        );
        let reset =
            stream.arrived_at_peer().is_err_and(|error| error.raw_os_error() == Some(libc::ECONNRESET));
        ensure!(reset, "the peer saw no reset");
    }
    expect_blocked(&datagrams)?;
    expect_new_sockets_blocked(&app, &peer)?;
    expect_open(&local)?;
    expect_open(&spared)?;

    ctl("config set min_deep_maintenance_time 5m")?;
    ensure!(ctl("step")? == "Stepped to deep: IDLE_MAINTENANCE");
    expect_open(&datagrams)?;
    let in_window = Channel::all(&app, &peer)?;
    expect_open(&in_window)?;

    ensure!(ctl("step")? == "Stepped to deep: IDLE");
    ensure!(in_window[0].arrived_at_app()? == Err(Errno::ECONNABORTED), "a window's connection outlived it");
    expect_blocked(&datagrams)?;
    ctl("unforce")?;
    expect_open(&datagrams)
}

fn loopback_passes_except_dns() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let hosts = [LOOPBACK, DEVICE].concat();
    let transports = [Transport::Tcp, Transport::Udp, Transport::ConnectedUdp];
    let resolver = |transport, host| Channel::try_open(&app, &peer, transport, SocketAddr::new(host, 53));
    let queries_pass = || {
        let mut outcomes = Vec::new();
        for (&host, transport) in hosts.iter().flat_map(|host| transports.map(|transport| (host, transport)))
        {
            outcomes.push(resolver(transport, host)?.map_or(Ok(false), |channel| channel.gets_out())?);
        }
        anyhow::Ok(outcomes)
    };
    ensure!(!queries_pass()?.contains(&false));

    // A socket that is already connected is stopped packet by packet.
    for host in LOOPBACK {
        let connected = resolver(Transport::ConnectedUdp, host)??;
        ctl("force-idle light")?;
        ensure!(!connected.gets_out()?, "a query to {host} passed");
        ctl("unforce")?;
    }
    ctl("force-idle light")?;
    ensure!(!queries_pass()?.contains(&true), "a query passed");
    for (&host, transport) in hosts.iter().flat_map(|host| transports.map(|transport| (host, transport))) {
        ensure!(
            Channel::open(&app, &peer, transport, host)?.gets_out()?,
            "{transport:?} to {host} is blocked"
        );
    }
    ctl("unforce")?;
    ensure!(!queries_pass()?.contains(&false));
    Ok(())
}

fn a_socket_stays_with_the_uid_that_made_it() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, daemon) = (Peer::connect()?, App::start(0)?);
    let connected = [Transport::Tcp, Transport::ConnectedUdp]
        .map(|transport| Channel::open(&daemon, &peer, transport, PEER[0]));
    let connected = connected.into_iter().collect::<Result<Vec<_>>>()?;
    let unconnected = Channel::open(&daemon, &peer, Transport::Udp, PEER[0])?;
    daemon.tell(&Command::Become { uid: 1500 })?;

    ctl("force-idle")?;
    expect_open(&connected)?;
    // Naming a destination is judged by who does it.
    ensure!(unconnected.send_out("query")? == Err(refusal()?));
    expect_online(&[&daemon], &peer, &[])
}

fn traffic_holds_a_window_open_up_to_its_budget() -> Result<()> {
    let _agent = Agent::start("")?;
    let (peer, app) = (Peer::connect()?, App::start(1500)?);
    let channel = Channel::open(&app, &peer, Transport::ConnectedUdp, PEER[0])?;
    ctl("force-idle light")?;

    ctl("step light")?;
    let opened = now();
    within(seconds(100), "the window closes on a busy app", || Ok(!channel.gets_out()?))?;
    ensure!((seconds(59)..seconds(62)).contains(&(now() - opened)), "it lasted {:?}", now() - opened);

    ctl("step light")?;
    let opened = now();
    sleep_until(opened + millis(4500));
    ensure!(ctl("get light")? == "IDLE_MAINTENANCE", "a quiet window closed before its minimum");
    sleep(seconds(1));
    ensure!(!is_online(&app, &peer)?, "a quiet window outlasted its minimum");
    Ok(())
}

fn refusal() -> Result<Errno> {
    Ok(if Machine::detect()?.has(Need::NoChoiceOfErrno) { Errno::EPERM } else { Errno::ENETUNREACH })
}

fn doctor_says_that_a_refusal_is_eperm() -> Result<()> {
    super::doctor::Report::of(0, "")?.expect("refuse-connections", "warning", &["EPERM", "Linux 5.18"])
}
