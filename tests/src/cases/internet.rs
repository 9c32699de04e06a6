//! The relay behaves as servers that stayed awake. No agent runs here.

use std::io::{ErrorKind, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use crate::rig::internet::{Conditions, Internet, LINK};
use crate::rig::peer::PEER;
use crate::rig::system::{suspend_for, suspend_is_blocked};
use crate::rig::{millis, minutes, now, seconds, shell, sleep, within};

super::cases! {
    the_servers_behave_as_if_they_had_stayed_awake[SkippedTime, ClockStops],
}

const HASTY: u16 = 1000;
const PATIENT: u16 = 2000;

fn the_servers_behave_as_if_they_had_stayed_awake() -> Result<()> {
    let conditions = Conditions {
        round_trip: millis(50),
        timeouts: vec![(PATIENT, minutes(60))],
        ..Conditions::default()
    };
    let internet = Internet::connect(conditions)?;
    packets_make_bursts(&internet).context("bursts")?;
    a_silent_client_is_dropped(&internet).context("a timeout")?;
    what_is_sent_in_a_sleep_backs_off(&internet).context("retransmission")?;
    a_server_gives_up_sending(&internet).context("giving up")?;
    a_silent_nat_says_nothing(&internet).context("a silent NAT")?;
    the_link_takes_its_time(&internet).context("a slow link")
}

/// The device's end and the server's.
fn connect(internet: &Internet, port: u16) -> Result<(TcpStream, TcpStream)> {
    let listener = internet.peer.inside(|| Ok(TcpListener::bind((PEER[0], port))?))?;
    Ok((TcpStream::connect((PEER[0], port))?, listener.accept()?.0))
}

fn sleep_for(length: Duration) -> Result<()> {
    within(seconds(5), "the device may sleep", || Ok(!suspend_is_blocked()?))?;
    suspend_for(length)
}

/// `WouldBlock` if nothing comes within `limit`.
fn read(mut end: &TcpStream, limit: Duration) -> Result<u8, ErrorKind> {
    let mut byte = [0];
    let outcome = end.set_read_timeout(Some(limit)).and_then(|()| end.read_exact(&mut byte));
    outcome.map(|()| byte[0]).map_err(|error| error.kind())
}

fn carries(mut from: &TcpStream, to: &TcpStream) -> Result<bool> {
    from.write_all(b"!")?;
    Ok(read(to, seconds(1)) == Ok(b'!'))
}

fn send_at(internet: &Internet, at: Duration, server: &TcpStream) -> Result<()> {
    let mut server = server.try_clone()?;
    internet.send_at(at, PATIENT, move || Ok(server.write_all(b"m")?))
}

fn packets_make_bursts(internet: &Internet) -> Result<()> {
    let (client, server) = connect(internet, HASTY)?;
    for (silence, bursts) in [(5, 1), (15, 2)] {
        sleep(seconds(silence));
        ensure!(carries(&client, &server)? && carries(&server, &client)?);
        ensure!(internet.seen()?.bursts.len() == bursts, "{:?}", internet.seen()?.bursts);
    }
    Ok(())
}

fn a_silent_client_is_dropped(internet: &Internet) -> Result<()> {
    let ((mut client, server), live) = (connect(internet, HASTY)?, connect(internet, PATIENT)?);
    sleep_for(minutes(10))?;
    ensure!(read(&server, millis(100)) == Err(ErrorKind::ConnectionReset), "the server still has it");
    ensure!(read(&client, seconds(30)) == Err(ErrorKind::WouldBlock), "the client was told");
    client.write_all(b"?")?;
    ensure!(read(&client, seconds(1)) == Err(ErrorKind::ConnectionReset), "the client got no reset");
    ensure!(carries(&live.0, &live.1)? && carries(&live.1, &live.0)?, "a live connection suffered");
    ensure!(internet.seen()?.dropped == 1);
    Ok(())
}

fn what_is_sent_in_a_sleep_backs_off(internet: &Internet) -> Result<()> {
    let (client, server) = connect(internet, PATIENT)?;
    let sent = now() + minutes(1);
    send_at(internet, sent, &server)?;
    send_at(internet, sent + minutes(2), &server)?;
    sleep_for(minutes(10))?;
    ensure!(carries(&client, &server)?, "the connection is not alive");
    ensure!(read(&client, minutes(2)) == Ok(b'm') && read(&client, seconds(1)) == Ok(b'm'));
    // Ten retransmissions take 204.6 s, and then there is one every 120 s.
    ensure!((now() - sent).abs_diff(millis(564_600)) < seconds(1), "it came after {:?}", now() - sent);

    let sent = now() + seconds(5);
    send_at(internet, sent, &server)?;
    ensure!(read(&client, seconds(6)) == Ok(b'm') && now() > sent, "not at its time, though awake");
    Ok(())
}

fn a_server_gives_up_sending(internet: &Internet) -> Result<()> {
    let (client, server) = connect(internet, PATIENT)?;
    send_at(internet, now() + minutes(1), &server)?;
    sleep_for(minutes(17))?;
    ensure!(read(&server, millis(100)) == Err(ErrorKind::ConnectionReset), "the server still has it");
    ensure!(read(&client, minutes(3)) == Err(ErrorKind::WouldBlock), "the client heard something");
    Ok(())
}

fn a_silent_nat_says_nothing(internet: &Internet) -> Result<()> {
    internet.change(|conditions| conditions.silent_nat = true)?;
    let (mut client, server) = connect(internet, HASTY)?;
    sleep_for(minutes(10))?;
    client.write_all(b"?")?;
    ensure!(read(&client, minutes(1)) == Err(ErrorKind::WouldBlock), "the client heard something");
    ensure!(read(&server, millis(100)) == Err(ErrorKind::ConnectionReset), "the server still has it");
    let (client, server) = connect(internet, HASTY)?;
    ensure!(carries(&client, &server)?, "a new connection does not work");
    Ok(())
}

fn the_link_takes_its_time(internet: &Internet) -> Result<()> {
    internet.change(|conditions| conditions.link_delay = seconds(40))?;
    let (client, server) = connect(internet, PATIENT)?;
    sleep_for(minutes(1))?;
    let has_carrier = || Ok(!shell(&format!("ip link show {LINK}"))?.contains("NO-CARRIER"));
    let resumed = now();
    ensure!(!has_carrier()? && !carries(&client, &server)?, "the link is up at the resume");
    within(minutes(1), "the link returns", has_carrier)?;
    ensure!((now() - resumed).abs_diff(seconds(40)) < seconds(1), "it returned after {:?}", now() - resumed);
    ensure!(read(&server, minutes(1)) == Ok(b'!'), "what the link lost was not sent again");
    Ok(())
}
