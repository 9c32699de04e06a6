//! All that restricted apps hold and another process could wait for.

use std::cell::OnceCell;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::os::fd::OwnedFd;

use dozed_policy::AppId;
use dozed_sys::kernel::descriptors::{self, Descriptor, FileId, Kind};
use dozed_sys::kernel::locks;
use dozed_sys::kernel::processes::field;
use dozed_sys::kernel::readiness::Group;
use dozed_sys::kernel::sockets::{self, Address, Endpoint};

use super::Party;

/// With less unread, only a writer that is blocked is looked for.
const BACKLOG: u64 = 2048;
/// Of one app on one file. Each makes a wait for everyone who has that file open.
const MOST_LOCKS: usize = 16;
/// The kernel gives clients the ports from here on.
const FIRST_EPHEMERAL_PORT: u16 = 32768;

/// How the process at the other end can name one end of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Name {
    /// A pipe or a message queue.
    File(FileId),
    Socket(Address),
    /// An end of a socket pair, by its inode and the process that made both.
    Pair(u64, Option<i32>),
    /// A client of a Unix socket.
    Client(i32),
    /// The UDP socket whose next datagram came from this port.
    AskedFrom(u16),
    EventFd(u32),
    Terminal(u32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Server,
    /// It chose to connect, so that the server waits for its next word means nothing.
    Client,
    Peer,
}

/// An app's end of a channel.
#[derive(Clone, Copy, Debug)]
pub struct End {
    pub app: AppId,
    pub side: Side,
    pub reads: bool,
    pub writes: bool,
    pub has_input: bool,
}

#[derive(Default)]
pub struct Holdings<'a> {
    pub processes: BTreeMap<i32, &'a Party>,
    pub parents: BTreeSet<i32>,
    pub ends: HashMap<Name, Vec<End>>,
    pub locks: HashMap<FileId, BTreeMap<AppId, BTreeSet<String>>>,
    /// The servers of FUSE mounts, and whether each has a request that it has not read.
    pub mounts: BTreeMap<AppId, bool>,
    /// The apps with a Unix socket on which a connection waits to be accepted.
    pub not_accepting: BTreeSet<AppId>,
    /// The apps that have been passed a descriptor, and have not received it yet.
    pub not_receiving: BTreeSet<AppId>,
    /// Somebody may wait in an event loop, which shows only in the descriptors that it has.
    pub has_busy_channel: bool,
    pub idle_servers: Option<Group>,
    memory: OnceCell<HashSet<(FileId, AppId)>>,
}

impl<'a> Holdings<'a> {
    pub fn new() -> Self {
        Self { idle_servers: Group::new().ok(), ..Self::default() }
    }

    pub fn add(&mut self, party: &'a Party, is_frozen: bool) {
        let Party { app, process } = party;
        self.processes.insert(process.pid, party);
        self.parents.insert(process.parent);
        let plain = End { app: *app, side: Side::Peer, reads: true, writes: true, has_input: false };
        self.name(Name::Client(process.pid), End { side: Side::Client, ..plain });
        let mut sockets = Vec::new();
        for Descriptor { fd, kind, file } in Descriptor::all_of(process) {
            if kind == Kind::Socket {
                sockets.extend(process.borrow(fd).ok().and_then(Endpoint::of).map(|end| (fd, file, end)));
                continue;
            }
            let info = process.descriptor_info(fd).unwrap_or_default();
            for lock in locks::held(&info) {
                let known = self.locks.entry(file).or_default().entry(*app).or_default();
                if known.len() < MOST_LOCKS {
                    known.insert(lock.to_owned());
                }
            }
            let (reads, writes) = descriptors::access(&info);
            let number = |name| field(&info, name).and_then(|number| number.parse().ok());
            let (name, end) = match kind {
                Kind::Pipe => {
                    let borrowed = reads.then(|| process.borrow(fd).ok()).flatten();
                    let has_input = borrowed.is_some_and(|pipe| self.note_input(&pipe));
                    (Some(Name::File(file)), End { reads, writes, has_input, ..plain })
                }
                Kind::File => (Some(Name::File(file)), End { reads, writes, ..plain }),
                Kind::EventFd => (number("eventfd-id").map(Name::EventFd), plain),
                // A shell at its prompt waits for the user.
                Kind::TerminalMaster => {
                    (number("tty-index").map(Name::Terminal), End { writes: false, ..plain })
                }
                Kind::Fuse => {
                    let has_input = process.borrow(fd).is_ok_and(|device| self.watch(&device, is_frozen));
                    *self.mounts.entry(*app).or_default() |= has_input;
                    continue;
                }
                Kind::Socket | Kind::Terminal(_) | Kind::OtherDevice => continue,
            };
            name.into_iter().for_each(|name| self.name(name, end));
        }
        let port = |address| if let Address::Tcp(address) = address { Some(address.port()) } else { None };
        let listening = sockets.iter().filter(|(.., end)| end.listens);
        let listening: BTreeSet<u16> = listening.filter_map(|(.., end)| port(end.local)).collect();
        for (fd, file, endpoint) in sockets {
            if let Ok(socket) = process.borrow(fd) {
                let end = End { side: side(&endpoint, &listening), ..plain };
                let has_input = self.add_socket(&socket, file, endpoint, end, is_frozen);
                let info = has_input.then(|| process.descriptor_info(fd)).flatten().unwrap_or_default();
                self.not_receiving
                    .extend(field(&info, "scm_fds").filter(|&count| count != "0").map(|_| *app));
            }
        }
    }

    /// For an app that runs, and so lacks only the network. Says whether it has any.
    pub fn add_mounts(&mut self, party: &Party) -> bool {
        let has_any = party.process.descriptors().any(|(_, link)| link == "/dev/fuse");
        if has_any {
            self.mounts.entry(party.app).or_default();
        }
        has_any
    }

    /// Says whether it has input.
    fn add_socket(
        &mut self,
        socket: &OwnedFd,
        file: FileId,
        endpoint: Endpoint,
        end: End,
        is_frozen: bool,
    ) -> bool {
        let is_server = end.side == Side::Server;
        let has_input = if is_server { self.watch(socket, is_frozen) } else { self.note_input(socket) };
        let end = End { has_input, ..end };
        self.has_busy_channel |= is_server && (has_input || endpoint.peer.is_some());
        match endpoint.local {
            Address::Unnamed if end.side == Side::Peer => {
                self.name(Name::Pair(file.inode, endpoint.peer_pid), end)
            }
            Address::Unnamed => {}
            address => self.name(Name::Socket(address), end),
        }
        match endpoint.local {
            Address::Unix(_) if endpoint.listens && has_input => _ = self.not_accepting.insert(end.app),
            Address::Udp(_) if is_server && has_input => sockets::next_sender(socket)
                .into_iter()
                .for_each(|it| self.name(Name::AskedFrom(it.port()), end)),
            _ => {}
        }
        has_input
    }

    fn name(&mut self, name: Name, end: End) {
        // A server has one name for all its connections.
        let ends = self.ends.entry(name).or_default();
        match ends.iter_mut().find(|other| (other.app, other.side) == (end.app, end.side)) {
            Some(other) => {
                other.reads |= end.reads;
                other.writes |= end.writes;
                other.has_input |= end.has_input;
            }
            None => ends.push(end),
        }
    }

    /// Says whether it has input.
    fn note_input(&mut self, channel: &OwnedFd) -> bool {
        let unread = rustix::io::ioctl_fionread(channel).unwrap_or(0);
        self.has_busy_channel |= unread >= BACKLOG;
        unread > 0
    }

    /// Says whether it has input.
    fn watch(&mut self, server: &OwnedFd, is_frozen: bool) -> bool {
        // Any other would be ready for ever.
        if let Some(group) = self.idle_servers.as_ref().filter(|_| is_frozen && descriptors::is_quiet(server))
        {
            let _ = group.add(server);
        }
        descriptors::has_input(server)
    }

    pub fn sharers_of(&self, memory: FileId) -> impl Iterator<Item = AppId> {
        let mapped = |party: &&Party| {
            let app = party.app;
            descriptors::shared_memory(&party.process).into_iter().map(move |(_, file)| (file, app))
        };
        let all = self.memory.get_or_init(|| self.processes.values().flat_map(mapped).collect());
        all.iter().filter(move |(file, _)| *file == memory).map(|&(_, app)| app)
    }
}

fn side(endpoint: &Endpoint, listening: &BTreeSet<u16>) -> Side {
    match (endpoint.local, endpoint.peer) {
        (Address::Unnamed, Some(Address::Unnamed)) => Side::Peer,
        (Address::Unix(_), None | Some(Address::Unnamed)) | (Address::Udp(_), None) => Side::Server,
        // Another process may have accepted it.
        (Address::Tcp(local), _) if listening.contains(&local.port()) => Side::Server,
        (Address::Tcp(local), Some(_)) if local.port() < FIRST_EPHEMERAL_PORT => Side::Server,
        _ => Side::Client,
    }
}
