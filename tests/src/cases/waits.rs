//! Nobody waits on a restricted app. The case itself, as root, is the one that waits.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::net::{UnixListener, UnixStream};
use std::process;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::socket::{AddressFamily, SockFlag, SockProtocol, SockType, SockaddrIn, bind, connect, socket};

use crate::app::locks::LockKind;
use crate::app::protocol::Command;
use crate::app::servers;
use crate::app::services::Service;
use crate::rig::agent::enter_deep_idle;
use crate::rig::system::{suspends, wake_at};
use crate::rig::traffic::is_online;
use crate::rig::{Agent, App, Peer, ctl, millis, minutes, now, seconds, shell, sleep, within};

super::cases! {
    each_kind_of_lock_is_let_go_for_root[SkippedTime, Disk],
    a_clock_gets_its_lock_before_the_device_sleeps[SkippedTime],
    a_full_pipe_or_socket_is_read[SkippedTime],
    a_reader_gets_what_it_waits_for[SkippedTime],
    a_request_is_answered_at_once[SkippedTime],
    a_descriptor_that_the_app_has_not_received_yet_counts[SkippedTime],
    a_parent_sees_its_child_end[SkippedTime],
    a_fuse_mount_answers_and_the_device_suspends[SkippedTime, Disk],
    help_passes_along_a_chain_and_why_names_both_sides[SkippedTime],
    help_is_bounded_and_no_app_frees_itself[SkippedTime],
    a_look_leaves_a_socket_its_traffic_class[SkippedTime, TrafficClasses],
}

const FREEZING: &str = "freeze.enabled = true\ntiming.idle_to = '6h'";
/// A round of the agent's, and the app's own work.
const SOON: Duration = seconds(36);
/// More than any pipe or socket holds.
const MUCH: usize = 1 << 20;

fn ticking(app: App) -> Result<App> {
    app.start_ticking(millis(200))?;
    Ok(app)
}

/// With `channel` as its standard error.
fn app_with(channel: impl Into<OwnedFd>) -> Result<App> {
    ticking(App::spawn(
        1500,
        process::Command::new("dozed-lab").args(["app", "1500"]).stderr(channel.into()),
    )?)
}

/// It is frozen before it gets that far.
fn will_do(app: &App, command: &Command) -> Result<()> {
    app.send(&Command::Pause(seconds(3))).and(app.send(command))
}

fn ends(waiter: JoinHandle<io::Result<()>>, limit: Duration, what: &str) -> Result<()> {
    within(limit, what, || Ok(waiter.is_finished()))?;
    waiter.join().ok().context("the waiter panicked")?.context(what.to_owned())
}

fn is_frozen_again(app: &App, what: &str) -> Result<()> {
    sleep(seconds(3));
    ensure!(!app.runs(seconds(2)), "uid {} runs on after {what}", app.uid);
    Ok(())
}

/// The wait begins once the app has been seen frozen.
fn is_helped(app: &App, what: &str, wait: impl FnOnce() -> io::Result<()> + Send + 'static) -> Result<()> {
    enter_deep_idle()?;
    ensure!(!app.runs(seconds(5)), "the app runs before {what}");
    ends(thread::spawn(wait), SOON, what)?;
    is_frozen_again(app, what)?;
    ctl("screen on").map(drop)
}

fn each_kind_of_lock_is_let_go_for_root() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    shell("mkdir -p /dev/shm; mount -t tmpfs tmpfs /dev/shm; echo 600 >/proc/sys/fs/lease-break-time")?;
    for kind in LockKind::ALL {
        shell(&format!("touch {0}; chown 1500 {0}", kind.path()))?;
        for waits_first in [false, true] {
            let (app, what) =
                (ticking(App::start(1500)?)?, format!("{kind:?}, waiting first: {waits_first}"));
            let wait = move || kind.take().map(drop);
            app.tell(&Command::Take(kind))?;
            will_do(&app, &Command::LetGo)?;
            if waits_first {
                let waiter = thread::spawn(wait);
                enter_deep_idle()?;
                ends(waiter, seconds(5), &what)?;
                is_frozen_again(&app, &what)?;
                ctl("screen on")?;
            } else {
                is_helped(&app, &what, wait)?;
            }
        }
    }
    Ok(())
}

fn a_clock_gets_its_lock_before_the_device_sleeps() -> Result<()> {
    let _agent = Agent::start(&format!(
        "{FREEZING}\nsuspend.method = 'kernel'\n[[app]]\nmatch = 'uid:1506'\nalarms = 'clock'"
    ))?;
    let (app, clock) = (App::start(1500)?, App::start(1506)?);
    app.tell(&Command::Take(LockKind::Flock))?;
    will_do(&app, &Command::LetGo)?;
    enter_deep_idle()?;
    let (asked, slept) = (now(), suspends()?);
    clock.tell(&Command::Take(LockKind::Flock))?;
    ensure!(now() < asked + seconds(15), "the clock waited for {:?}", now() - asked);
    wake_at(now() + minutes(5));
    ensure!(suspends()? > slept, "the device stays awake afterwards");
    Ok(())
}

fn pair() -> Result<(OwnedFd, OwnedFd)> {
    let (ours, theirs) = UnixStream::pair()?;
    Ok((ours.into(), theirs.into()))
}

/// The app is the client.
fn connection() -> Result<(OwnedFd, OwnedFd)> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let theirs = TcpStream::connect(listener.local_addr()?)?;
    Ok((listener.accept()?.0.into(), theirs.into()))
}

fn a_full_pipe_or_socket_is_read() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    let pipe = || anyhow::Ok(io::pipe().map(|(theirs, ours)| (ours.into(), theirs.into()))?);
    for blocks in [true, false] {
        for (name, (ours, theirs)) in [("pipe", pipe()?), ("pair", pair()?), ("connection", connection()?)] {
            let (app, length) = (app_with(theirs)?, if name == "connection" { 16 * MUCH } else { MUCH });
            will_do(&app, &Command::ReadChannel { length })?;
            let mut ours = File::from(ours);
            is_helped(&app, &format!("a full {name}, blocking: {blocks}"), move || {
                (0..length / 4096).try_for_each(|_| {
                    if !blocks {
                        poll(&mut [PollFd::new(ours.as_fd(), PollFlags::POLLOUT)], PollTimeout::NONE)?;
                    }
                    ours.write_all(&[0; 4096])
                })
            })?;
        }
    }
    Ok(())
}

fn a_reader_gets_what_it_waits_for() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    let pipe = io::pipe().map(|(ours, theirs)| (ours.into(), theirs.into()))?;
    let event = OwnedFd::from(EventFd::from_flags(EfdFlags::EFD_CLOEXEC)?);
    for (name, (ours, theirs)) in
        [("pipe", pipe), ("pair", pair()?), ("eventfd", (event.try_clone()?, event))]
    {
        let app = app_with(theirs)?;
        will_do(&app, &Command::WriteChannel)?;
        is_helped(&app, name, move || File::from(ours).read_exact(&mut [0; 8]))?;
    }
    Ok(())
}

fn ask(server: &mut (impl Read + Write)) -> io::Result<()> {
    server.write_all(b"?").and_then(|()| server.read_exact(&mut [0]))
}

fn a_request_is_answered_at_once() -> Result<()> {
    let (_agent, app) = (Agent::start(FREEZING)?, ticking(App::start(1500)?)?);
    app.tell(&Command::Echo)?;
    enter_deep_idle()?;
    let over_udp = |connects: bool| {
        let socket = UdpSocket::bind("127.0.0.1:0")?;
        connects.then(|| socket.connect(servers::ADDRESS)).transpose()?;
        socket.send_to(b"?", servers::ADDRESS).and_then(|_| socket.recv(&mut [0])).map(drop)
    };
    for way in ["TCP", "Unix", "UDP", "connected UDP"] {
        is_frozen_again(&app, &format!("the request before {way}"))?;
        let request = thread::spawn(move || match way {
            "TCP" => ask(&mut TcpStream::connect(servers::ADDRESS)?),
            "Unix" => ask(&mut UnixStream::connect(servers::PATH)?),
            _ => over_udp(way != "UDP"),
        });
        ends(request, seconds(2), way)?;
    }
    let mut standing = UnixStream::connect(servers::PATH)?;
    sleep(minutes(2));
    is_frozen_again(&app, "a connection on which nothing is asked")?;
    ends(thread::spawn(move || ask(&mut standing)), seconds(2), "a request on it")?;
    is_frozen_again(&app, "that")
}

/// The client hangs up at once, and waits only on the pipe that it has passed.
fn a_descriptor_that_the_app_has_not_received_yet_counts() -> Result<()> {
    let (_agent, app) = (Agent::start(FREEZING)?, ticking(App::start(1500)?)?);
    app.tell(&Command::Provide(Service::Answer))?;
    is_helped(&app, "an answer into a pipe", || Service::Answer.call(0).map_err(io::Error::other))
}

fn a_parent_sees_its_child_end() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    fs::write("/etc/passwd", "job:x:1500:1500::/:/bin/sh\n")?;
    let job = "su job -c 'sleep 1; sleep 1; sleep 1'";
    for script in [format!("{job}; true"), format!("{job} & wait"), format!("echo $({job})")] {
        for starts_first in [true, false] {
            let start =
                |script: String| thread::spawn(move || shell(&script).map(drop).map_err(io::Error::other));
            let first = starts_first.then(|| start(script.clone()));
            enter_deep_idle()?;
            ends(first.unwrap_or_else(|| start(script.clone())), seconds(6), &script)?;
            ctl("screen on")?;
        }
    }
    Ok(())
}

fn a_fuse_mount_answers_and_the_device_suspends() -> Result<()> {
    let device = File::options().read(true).write(true).open("/dev/fuse")?;
    let options = "fd=0,rootmode=40000,user_id=1500,group_id=1500,allow_other";
    fs::create_dir("/tmp/mount")?;
    let mut mount = process::Command::new("mount");
    ensure!(
        mount
            .args(["-t", "fuse", "-o", options, "lab", "/tmp/mount"])
            .stdin(device.try_clone()?)
            .status()?
            .success()
    );
    drop(mount);
    let app = app_with(device)?;
    app.tell(&Command::ServeFuse)?;
    let _agent = Agent::start(&format!("{FREEZING}\nsuspend.method = 'kernel'"))?;
    enter_deep_idle()?;
    ensure!(!app.runs(seconds(1)), "nobody uses the mount");
    let look = || match nix::sys::statfs::statfs("/tmp/mount") {
        Err(nix::errno::Errno::ENODATA) => Ok(()),
        _ => Err(io::Error::other("that is not the server's answer")),
    };
    ends(thread::spawn(look), seconds(2), "root's look at the mount")?;
    let slept = suspends()?;
    wake_at(now() + minutes(5));
    ensure!(suspends()? > slept, "the device does not suspend");
    Ok(())
}

fn help_passes_along_a_chain_and_why_names_both_sides() -> Result<()> {
    let (_agent, peer) = (Agent::start(FREEZING)?, Peer::connect()?);
    let (near, far) = (App::start(1500)?, App::start(1501)?);
    far.tell(&Command::Take(LockKind::Posix))?;
    near.tell(&Command::Take(LockKind::Flock))?;
    near.send(&Command::Take(LockKind::Posix)).and(near.send(&Command::LetGo))?;
    let waiter = thread::spawn(|| LockKind::Flock.take().map(drop));
    enter_deep_idle()?;
    sleep(seconds(2));
    for (asked, expected) in [
        ("why uid:1500", "uid:0 (\"dozed-lab\") waits for a lock that uid:1500 holds"),
        ("why uid:1501", "uid:1500 (\"dozed-lab\") waits for a lock that uid:1501 holds"),
    ] {
        let said = ctl(asked)?.split_whitespace().collect::<Vec<_>>().join(" ");
        ensure!(said.contains(expected), "{said}");
    }
    ensure!(!is_online(&far, &peer)?, "a lock needs no network");
    far.tell(&Command::LetGo)?;
    ends(waiter, seconds(2), "the chain")
}

fn help_is_bounded_and_no_app_frees_itself() -> Result<()> {
    let _agent = Agent::start(FREEZING)?;
    let (app, twin, other) = (ticking(App::start(1500)?)?, App::start(1500)?, App::start(1501)?);
    app.tell(&Command::Take(LockKind::Flock))?;
    other.tell(&Command::Take(LockKind::Posix))?;
    app.send(&Command::Take(LockKind::Posix))?;
    twin.send(&Command::Take(LockKind::Flock)).and(other.send(&Command::Take(LockKind::Flock)))?;
    // A server of root's waits for a word from it.
    let listener = UnixListener::bind("/tmp/root")?;
    let client = app_with(UnixStream::connect("/tmp/root")?)?;
    thread::spawn(move || listener.accept()?.0.read(&mut [0]));
    // It connects to another from a port that a server might have, and locks a device that root has open.
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    let from_low_port = socket(AddressFamily::Inet, SockType::Stream, SockFlag::SOCK_CLOEXEC, None)?;
    bind(from_low_port.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, 2000))?;
    connect(from_low_port.as_raw_fd(), &SockaddrIn::new(127, 0, 0, 1, listener.local_addr()?.port()))?;
    let (_accepted, _open, locked) = (listener.accept()?, File::open("/dev/null")?, File::open("/dev/null")?);
    locked.lock()?;
    let _posers = [app_with(from_low_port)?, app_with(locked)?];
    enter_deep_idle()?;
    ensure!(!app.runs(minutes(2)) && !client.runs(seconds(1)), "an app has freed itself");

    thread::spawn(|| LockKind::Flock.take().map(drop));
    ensure!(app.runs(SOON), "root gets no help");
    sleep(minutes(1));
    ensure!(!app.runs(minutes(10)), "the help goes on");
    ensure!(ctl("why uid:1500 --json")?.contains("awaited-too-long"));
    Ok(())
}

/// Asks `sock_diag` for every TCP socket, with `INET_DIAG_CLASS_ID`.
fn some_socket_has_class(class: u32) -> Result<bool> {
    let (kind, flags) = (SockType::Datagram, SockFlag::SOCK_CLOEXEC);
    let mut kernel = File::from(socket(AddressFamily::Netlink, kind, flags, SockProtocol::NetlinkSockDiag)?);
    let header = [72, 0, 0, 0, 20, 0, 1, 3, 0, 0, 0, 0, 0, 0, 0, 0];
    kernel.write_all(&[&header[..], &[2, 6, 1 << 5, 0], &[0xff; 4], &[0; 48]].concat())?;
    let (mut answer, attribute) = ([0; 8192], [[8, 0, 17, 0], class.to_le_bytes()].concat());
    let length = kernel.read(&mut answer)?;
    Ok(answer[..length].windows(8).any(|bytes| bytes == attribute))
}

/// A VPN's split tunnel goes by it. The socket is root's, and the connection has the agent search for clients.
fn a_look_leaves_a_socket_its_traffic_class() -> Result<()> {
    shell(
        "cd /tmp; mkdir classes; mount -t cgroup -o net_cls none classes; mkdir classes/vpn
         echo 7 >classes/vpn/net_cls.classid",
    )?;
    let (_agent, app) = (Agent::start(FREEZING)?, ticking(App::start(1500)?)?);
    app.tell(&Command::Echo)?;
    fs::write("/tmp/classes/vpn/cgroup.procs", process::id().to_string())?;
    let _client = TcpStream::connect(servers::ADDRESS)?;
    ensure!(some_socket_has_class(7)?, "it has none to begin with");
    enter_deep_idle()?;
    sleep(SOON);
    ensure!(some_socket_has_class(7)?, "the agent has taken its class away");
    fs::write("/tmp/classes/cgroup.procs", process::id().to_string())?;
    Ok(fs::remove_dir("/tmp/classes/vpn")?)
}
