//! An app for the tests. It knows nothing of dozed, and uses the kernel as any program would.

pub mod alarms;
pub mod blockers;
pub mod bus;
pub mod flood;
pub mod locks;
pub mod protocol;
pub mod servers;
pub mod services;
pub mod sockets;
mod terminal;

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;

use anyhow::Result;
use caps::{CapSet, Capability};
use nix::unistd::{Gid, Uid, setgroups, setresgid, setresuid};
use protocol::{Command, Message};

pub fn run(uid: u32) -> Result<()> {
    become_user(uid)?;
    let mut sockets = sockets::Sockets::default();
    let mut alarms = alarms::Alarms::default();
    let mut blockers = blockers::Blockers::default();
    let mut terminal = terminal::Terminal::default();
    let (mut bus, mut locks) = (None, Vec::new());
    for line in io::stdin().lines() {
        let done = |outcome: io::Result<()>| outcome.map(|()| String::new());
        let answer = match serde_json::from_str(&line?)? {
            Command::Hello => done(Ok(())),
            Command::Open { transport, peer } => done(sockets.open(transport, peer)),
            Command::Accept { port } => done(sockets.accept(port)),
            Command::Send { port, text } => done(sockets.send(port, &text)),
            Command::Receive { port } => sockets.receive(port),
            Command::Become { uid } => done(become_user(uid)),
            Command::Arm { id, alarm } => done(alarms.arm(id, alarm)),
            Command::Rearm { id, first } => done(alarms.rearm(id, first)),
            Command::RearmAt { id, due } => done(alarms.rearm_at(id, due)),
            Command::Close { id } => done(alarms.close(id).map(drop)),
            Command::Bequeath { id } => done(alarms.bequeath(id)),
            Command::BlockSuspend { id } => done(blockers.register(id)),
            Command::Lock { text } => done(std::fs::write("/sys/power/wake_lock", text)),
            Command::Unlock { name } => done(std::fs::write("/sys/power/wake_unlock", name)),
            Command::Tick { id, period } => done(alarms::tick(id, period)),
            Command::DropRights => done(drop_rights()),
            Command::Unblock { id } => done(blockers.unregister(id)),
            Command::Type { line } => done(terminal.type_line(&line)),
            Command::Take(kind) => done(kind.take().map(|lock| locks.push(lock))),
            Command::LetGo => {
                locks.clear();
                done(Ok(()))
            }
            Command::Pause(length) => {
                std::thread::sleep(length);
                done(Ok(()))
            }
            Command::Echo => done(servers::echo()),
            Command::Provide(service) => done(service.provide(0).map_err(io::Error::other)),
            Command::ServeFuse => done(servers::fuse()),
            Command::ReadChannel { length } => done(read_channel(length)),
            Command::WriteChannel => done(io::stderr().write_all(&1_u64.to_ne_bytes())),
            Command::Exit => return Ok(()),
            Command::EndMainThread => end_main_thread(),
            Command::OnBus(command) => match &mut bus {
                Some(bus) => bus,
                none => none.insert(bus::Bus::join()?),
            }
            .obey(command),
        };
        say(&Message::Answer(answer.map_err(|error| error.raw_os_error().unwrap_or(0))));
    }
    Ok(())
}

fn read_channel(length: usize) -> io::Result<()> {
    File::from(io::stderr().as_fd().try_clone_to_owned()?).read_exact(&mut vec![0; length])
}

/// As `pthread_exit` does, but without unwinding.
#[expect(unsafe_code, reason = "the standard library ends only whole processes")]
fn end_main_thread() -> ! {
    loop {
        // SAFETY: the other threads borrow nothing from this one, and its stack stays mapped.
        unsafe { libc::syscall(libc::SYS_exit, 0) };
    }
}

fn say(message: &Message) {
    println!("{}", serde_json::json!(message));
}

/// Keeps the capabilities that apps with alarms, wakelocks and raw sockets are given.
pub fn become_user(uid: u32) -> io::Result<()> {
    use Capability::{
        CAP_BLOCK_SUSPEND, CAP_DAC_OVERRIDE, CAP_NET_BIND_SERVICE, CAP_NET_RAW, CAP_WAKE_ALARM,
    };
    if uid == 0 {
        return Ok(());
    }
    let (user, group) = (Uid::from_raw(uid), Gid::from_raw(uid));
    nix::sys::prctl::set_keepcaps(true)?;
    setgroups(&[])?;
    setresgid(group, group, group)?;
    setresuid(user, user, user)?;
    let kept =
        [CAP_BLOCK_SUSPEND, CAP_DAC_OVERRIDE, CAP_NET_BIND_SERVICE, CAP_NET_RAW, CAP_WAKE_ALARM].into();
    [CapSet::Effective, CapSet::Permitted]
        .into_iter()
        .try_for_each(|set| caps::set(None, set, &kept))
        .map_err(io::Error::other)
}

fn drop_rights() -> io::Result<()> {
    [CapSet::Effective, CapSet::Permitted]
        .into_iter()
        .try_for_each(|set| caps::clear(None, set))
        .map_err(io::Error::other)
}
