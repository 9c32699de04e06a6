//! Windows and turns serve apps whose connections, or whose link, did not last through a sleep.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};
use serde_json::Value;

use super::alarms::once;
use crate::app::protocol::{Alarm, AlarmKind, Clock, Command, Transport};
use crate::rig::agent::{self, enter_deep_idle, put_down};
use crate::rig::internet::{Conditions, Internet};
use crate::rig::peer::PEER;
use crate::rig::system::{suspends, time_asleep, wake_at};
use crate::rig::{Agent, App, ctl, millis, minutes, now, seconds, shell, sleep, sleep_until};

super::cases! {
    a_window_ends_dead_connections_and_leaves_live_ones[SkippedTime, ClockStops],
    a_silent_nat_is_found_out[SkippedTime, ClockStops],
    a_turn_waits_for_what_a_live_server_sent_in_the_sleep[SkippedTime, ClockStops],
    apps_share_their_turns_and_others_stay_offline[SkippedTime, ClockStops],
    a_slow_link_wastes_no_window_or_turn[SkippedTime, ClockStops, Minutes],
    a_link_that_does_not_come_is_tried_again_soon[SkippedTime, ClockStops],
}

pub const SUSPENDING: &str = "suspend.method = 'kernel'\nfreeze.enabled = true\n";
pub const IN_A_POCKET: &str = "motion.source = 'auto'\n";
pub const HASTY: u16 = 1000;
pub const PATIENT: u16 = 2000;

pub fn internet(change: impl FnOnce(&mut Conditions)) -> Result<Internet> {
    let timeouts = vec![(HASTY, minutes(2)), (PATIENT, minutes(600))];
    let mut conditions = Conditions { round_trip: millis(50), timeouts, ..Conditions::default() };
    change(&mut conditions);
    Internet::connect(conditions)
}

/// Gives the server's end.
pub fn connect(app: &App, internet: &Internet, port: u16) -> Result<TcpStream> {
    let peer = SocketAddr::new(PEER[0], port);
    let listener = internet.peer.inside(|| Ok(TcpListener::bind(peer)?))?;
    app.tell(&Command::Open { transport: Transport::Tcp, peer })?;
    Ok(listener.accept()?.0)
}

/// Ends idle with nothing more learnt of the app's connections, and asks what it can read.
fn last_word(agent: Agent, app: &App, ports: [u16; 2]) -> Result<[Result<String, Errno>; 2]> {
    agent.stop()?;
    Ok([app.ask(&Command::Receive { port: ports[0] })?, app.ask(&Command::Receive { port: ports[1] })?])
}

/// Hears what GLib's network monitor would, and what Chromium's would.
struct RouteListener(std::os::fd::OwnedFd);

impl RouteListener {
    fn open() -> Result<Self> {
        let (family, protocol) = (AddressFamily::Netlink, SockProtocol::NetlinkRoute);
        let listener = socket::socket(family, SockType::Raw, SockFlag::SOCK_NONBLOCK, protocol)?;
        let groups = (libc::RTMGRP_IPV4_ROUTE | libc::RTMGRP_IPV4_IFADDR).cast_unsigned();
        socket::bind(listener.as_raw_fd(), &NetlinkAddr::new(0, groups))?;
        Ok(Self(listener))
    }

    fn message_types(&self) -> Vec<u16> {
        let mut message = [0; 1024];
        let next = || {
            socket::recv(self.0.as_raw_fd(), &mut message, MsgFlags::empty()).ok()?;
            Some(u16::from_ne_bytes([message[4], message[5]]))
        };
        std::iter::from_fn(next).collect()
    }
}

fn only_the_dead_one_ends(silent_nat: bool, expected: Errno) -> Result<()> {
    let allowed = "app = [{ match = 'uid:1501', allowlist = true }]";
    let agent = Agent::start(&format!("{SUSPENDING}{IN_A_POCKET}{allowed}"))?;
    let internet = internet(|conditions| conditions.silent_nat = silent_nat)?;
    let apps = [App::start(1500)?, App::start(1501)?];
    let mut live = Vec::new();
    for app in &apps {
        live.push((connect(app, &internet, PATIENT)?, connect(app, &internet, HASTY)?));
    }
    let (routes, listener) = (shell("ip route show table all")?, RouteListener::open()?);
    put_down()?;
    // Light idle begins after 4 min, and its first window 5 min later.
    wake_at(now() + minutes(11));
    agent.stop()?;
    for (app, (server, _)) in apps.iter().zip(&mut live) {
        let dead = app.ask(&Command::Receive { port: HASTY })?;
        ensure!(dead == Err(expected), "uid {} read {dead:?} on the dead connection", app.uid);
        server.write_all(b"still here")?;
        sleep(millis(200));
        ensure!(app.tell(&Command::Receive { port: PATIENT })? == "still here");
    }
    ensure!(listener.message_types() == [libc::RTM_NEWROUTE, libc::RTM_DELROUTE], "no single announcement");
    ensure!(shell("ip route show table all")? == routes, "the announcement left a route");
    // The third field of a socket's timers is 2 while keep-alive is on.
    ensure!(!shell("cat /proc/net/tcp")?.contains(" 02:"), "the probe left keep-alive on");
    Ok(())
}

fn a_window_ends_dead_connections_and_leaves_live_ones() -> Result<()> {
    only_the_dead_one_ends(false, Errno::ECONNRESET)
}

fn a_silent_nat_is_found_out() -> Result<()> {
    only_the_dead_one_ends(true, Errno::ECONNABORTED)
}

/// The server has backed off, and answers a probe without sending the message again.
fn a_turn_waits_for_what_a_live_server_sent_in_the_sleep() -> Result<()> {
    let agent = Agent::start(&format!("{SUSPENDING}app = [{{ match = 'uid:1500', reach = '10m' }}]"))?;
    let (internet, app) = (internet(|_| ())?, App::start(1500)?);
    let (mut server, _idle) = (connect(&app, &internet, PATIENT)?, connect(&app, &internet, PATIENT + 1)?);
    internet.change(|conditions| conditions.timeout = minutes(600))?;
    enter_deep_idle()?;
    internet.send_at(now() + minutes(3), PATIENT, move || Ok(server.write_all(b"news")?))?;
    wake_at(now() + minutes(13));
    let read = last_word(agent, &app, [PATIENT, PATIENT + 1])?;
    ensure!(read == [Ok("news".into()), Ok(String::new())], "{read:?}");
    Ok(())
}

/// An app that sends a datagram at each of its wake alarms, and when each arrived.
struct Poller {
    app: App,
    arrivals: std::sync::mpsc::Receiver<Duration>,
}

impl Poller {
    fn start(uid: u16, internet: &Internet) -> Result<Self> {
        let (app, address) = (App::start(uid.into())?, SocketAddr::new(PEER[0], uid));
        let server = internet.peer.inside(|| Ok(std::net::UdpSocket::bind(address)?))?;
        let (sender, arrivals) = std::sync::mpsc::channel();
        std::thread::spawn(move || while server.recv(&mut [0; 64]).is_ok() && sender.send(now()).is_ok() {});
        let first = once(AlarmKind::Timerfd, Clock::Boottime, minutes(2));
        app.arm(1, Alarm { period: minutes(2), report_to: Some(address), ..first })?;
        Ok(Self { app, arrivals })
    }

    /// The minutes after `start` in which something arrived.
    fn served(&self, start: Duration) -> Vec<u64> {
        let mut served: Vec<u64> = self.arrivals.try_iter().map(|at| (at - start).as_secs() / 60).collect();
        served.dedup();
        served
    }
}

pub fn report() -> Result<Value> {
    Ok(serde_json::from_str(&ctl("report --json")?)?)
}

fn apps_share_their_turns_and_others_stay_offline() -> Result<()> {
    let reaches = [(1500, "10m"), (1501, "25m"), (1503, "10m")]
        .map(|(uid, reach)| format!("{{ match = 'uid:{uid}', reach = '{reach}' }}"));
    let _agent = Agent::start(&format!("{SUSPENDING}app = [{}]", reaches.join(", ")))?;
    let (internet, _mute) = (internet(|_| ())?, App::start(1503)?);
    let pollers = [1500, 1501, 1502].map(|uid| Poller::start(uid, &internet));
    let pollers: Vec<Poller> = pollers.into_iter().collect::<Result<_>>()?;
    enter_deep_idle()?;
    let (start, before, asleep) = (now(), suspends()?, time_asleep());
    wake_at(start + minutes(50));
    let served: Vec<_> = pollers.iter().map(|poller| poller.served(start - seconds(10))).collect();
    ensure!(served == [vec![9, 18, 27, 36, 45], vec![18, 36], vec![]], "{served:?}");
    ensure!(suspends()? - before == 6, "{} resumes", suspends()? - before);
    let awake = now() - start - (time_asleep() - asleep);
    ensure!(awake < seconds(35), "awake for {awake:?}");
    ensure!(pollers[2].app.firings(1).is_empty(), "an app with no reach had an alarm");

    let status = agent::status()?;
    ensure!(status["reaches"][1]["app"] == "uid:1501" && status["reaches"][1]["turns"] == 2, "{status}");
    ensure!(ctl("exemptions")?.contains("reach"));
    ensure!(ctl("why uid:1503")?.contains("its last 5 turns") && !ctl("why uid:1500")?.contains("its last"));
    let report = report()?;
    let apps = report["apps"].as_array().context("no apps")?;
    let app = apps.iter().find(|app| app["app"] == "uid:1500").context("uid:1500 is not in the report")?;
    let longest = millis(app["longest_out_of_reach_ms"].as_u64().unwrap_or(0));
    ensure!(app["turns"] == 5 && (seconds(539)..seconds(543)).contains(&longest), "{app}");
    ensure!(report["causes"][0] == serde_json::json!({"cause": "turn", "count": 5}), "{}", report["causes"]);
    ensure!(
        report["advice"].to_string().contains("uid:1503 sent and received nothing"),
        "{}",
        report["advice"]
    );
    Ok(())
}

fn a_slow_link_wastes_no_window_or_turn() -> Result<()> {
    let reach = "app = [{ match = 'uid:1501', reach = '10m' }]";
    let _agent = Agent::start(&format!("profile = 'adaptive'\n{SUSPENDING}{IN_A_POCKET}{reach}"))?;
    let internet = internet(|conditions| conditions.link_delay = seconds(40))?;
    let (plain, reached) = (Poller::start(1500, &internet)?, Poller::start(1501, &internet)?);
    put_down()?;
    let (start, before) = (now(), suspends()?);
    sleep_until(start + minutes(60));
    ctl("config set motion.source stationary")?;
    sleep_until(start + minutes(130));
    wake_at(now() + minutes(2));
    let (resumes, windows) = (suspends()? - before, report()?["windows"].as_u64().unwrap_or(0));
    let (plain, reached) = (plain.served(start), reached.served(start));
    ensure!(plain.len() as u64 == windows && windows >= 5, "{windows} windows served it in {plain:?}");
    ensure!(plain.last() > Some(&120), "no deep window served it: {plain:?}");
    ensure!(reached.windows(2).all(|pair| pair[1] - pair[0] <= 10), "{reached:?}");
    // The others are the steps to deep idle, and the test's own.
    ensure!(reached.len() as u64 + 3 >= resumes, "{resumes} resumes served it in {reached:?}");
    Ok(())
}

fn a_link_that_does_not_come_is_tried_again_soon() -> Result<()> {
    let _agent = Agent::start(SUSPENDING)?;
    let internet = internet(|conditions| conditions.link_delay = minutes(600))?;
    let poller = Poller::start(1500, &internet)?;
    enter_deep_idle()?;
    let start = now();
    // The window waits from 60 to 61 min, the first retry from 63 to 64, and the second from 68.
    sleep_until(start + minutes(63) + seconds(30));
    ensure!(!poller.app.firings(1).is_empty(), "the window without a link kept its alarms back");
    internet.change(|conditions| conditions.link_delay = seconds(20))?;
    wake_at(start + minutes(75));
    let served = poller.served(start);
    ensure!(served == [68], "{served:?}");
    Ok(())
}
