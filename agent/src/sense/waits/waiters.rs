//! Searches the processes that run for any that needs what a restricted app holds.

use std::cell::{LazyCell, OnceCell};
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::os::fd::{OwnedFd, RawFd};

use dozed_policy::{AppId, Resource, Wait};
use dozed_sys::kernel::blocked::{self, Call, Need};
use dozed_sys::kernel::descriptors::{self, Descriptor, Kind};
use dozed_sys::kernel::processes::{self, field};
use dozed_sys::kernel::sockets::{Address, Endpoint};
use dozed_sys::kernel::{locks, tcp};

use super::Party;
use super::holdings::{End, Holdings, Name, Side};

/// Of one app on another, so that no two can make a look take all memory.
const MOST_WAITS: usize = 256;

struct Search<'a> {
    holdings: &'a Holdings<'a>,
    parties: &'a [Party],
    /// By file.
    blocked_on_locks: HashMap<String, Vec<i32>>,
    own_addresses: LazyCell<Vec<IpAddr>>,
    open_ends: OnceCell<HashSet<u64>>,
    listening_ports: LazyCell<BTreeSet<u16>>,
    found: Vec<Wait>,
    /// By waiter and holder.
    counts: HashMap<(AppId, AppId), usize>,
}

pub fn search(holdings: &Holdings, parties: &[Party], is_frozen: impl Fn(AppId) -> bool) -> Vec<Wait> {
    let mut search = Search {
        holdings,
        parties,
        blocked_on_locks: if holdings.locks.is_empty() { HashMap::new() } else { locks::blocked() },
        own_addresses: LazyCell::new(tcp::own_addresses),
        open_ends: OnceCell::new(),
        listening_ports: LazyCell::new(tcp::listening_ports),
        found: Vec::new(),
        counts: HashMap::new(),
    };
    search.mounts();
    for party in parties.iter().filter(|party| !holdings.processes.is_empty() && !is_frozen(party.app)) {
        search.process(party);
    }
    search.found
}

/// The inodes of the sockets and pipes that some process can write to.
fn open_ends(parties: &[Party]) -> HashSet<u64> {
    let mut inodes = HashSet::new();
    for Party { process, .. } in parties {
        let writes = |fd| descriptors::access(&process.descriptor_info(fd).unwrap_or_default()).1;
        let ends = Descriptor::all_of(process)
            .filter(|it| it.kind == Kind::Socket || it.kind == Kind::Pipe && writes(it.fd));
        inodes.extend(ends.map(|it| it.file.inode));
    }
    inodes
}

fn each_lock(locks: &BTreeMap<AppId, BTreeSet<String>>) -> impl Iterator<Item = (AppId, &String)> {
    locks.iter().flat_map(|(&holder, locks)| locks.iter().map(move |lock| (holder, lock)))
}

impl Search<'_> {
    fn add(&mut self, waiter: &Party, holder: AppId, resource: Resource, what: impl Hash, is_certain: bool) {
        let count = self.counts.entry((waiter.app, holder)).or_default();
        if *count == MOST_WAITS {
            return;
        }
        *count += 1;
        let mut id = DefaultHasher::new();
        (waiter.process.pid, resource as u8, what).hash(&mut id);
        let process = waiter.process.name.clone();
        self.found.push(Wait { holder, waiter: waiter.app, process, resource, id: id.finish(), is_certain });
    }

    fn mounts(&mut self) {
        let is_waiting = |&party: &&Party| {
            let pid = party.process.pid;
            processes::threads(pid).any(|thread| blocked::waits_for_fuse(pid, thread))
        };
        let (mounts, parties) = (&self.holdings.mounts, self.parties);
        let waiters: Vec<&Party> =
            parties.iter().filter(|party| !mounts.is_empty() && is_waiting(party)).collect();
        for (&holder, &has_request) in mounts {
            waiters.iter().for_each(|waiter| self.add(waiter, holder, Resource::Mount, (), true));
            if has_request && waiters.is_empty() {
                // Such as a write that the kernel makes later. Whose it was is not known, so it gives no network.
                let (process, resource) = ("the kernel".to_owned(), Resource::Mount);
                self.found.push(Wait { holder, waiter: holder, process, resource, id: 0, is_certain: true });
            }
        }
    }

    fn process(&mut self, party: &Party) {
        let (pid, mut reads) = (party.process.pid, Vec::new());
        let memory = LazyCell::new(|| descriptors::shared_memory(&party.process));
        for (thread, need) in processes::threads(pid).filter_map(|it| Some((it, Call::of(pid, it)?.need()?)))
        {
            match need {
                Need::Read(fd) => reads.push(fd),
                Need::Write(fd) => self.write(party, fd),
                Need::Splice { from, to } => {
                    reads.push(from);
                    if party.process.borrow(to).is_ok_and(descriptors::is_full) {
                        self.write(party, to);
                    }
                }
                Need::Connect(fd) => self.connect(party, fd),
                Need::Child(Some(child)) => self.child(party, child),
                Need::Child(None) => self.last_child(party, |_| true),
                // So `sudo` waits. A desktop's shell looks the same, but gives its apps units of their own.
                // So does whoever has inherited a daemon, which has a session of its own.
                Need::Poll if thread == pid => {
                    let session = |pid| processes::stat(pid).map(|stat| stat.session);
                    self.last_child(party, |child| {
                        child.app.is_uid() && session(child.process.pid) == session(pid)
                    })
                }
                Need::Poll => {}
                Need::Futex(address) => {
                    let shared = memory.iter().filter(|(addresses, _)| addresses.contains(&address));
                    for holder in shared.flat_map(|&(_, file)| self.holdings.sharers_of(file)) {
                        self.add(party, holder, Resource::Lock, address, false);
                    }
                }
                Need::Semaphores(id) | Need::MessageQueue(id) => {
                    let resource =
                        if need == Need::Semaphores(id) { Resource::Lock } else { Resource::Writer };
                    for user in
                        blocked::last_users(need).iter().filter_map(|pid| self.holdings.processes.get(pid))
                    {
                        self.add(party, user.app, resource, id, false);
                    }
                }
            }
        }
        self.leases(party);
        let ends = |fd| Descriptor::of(&party.process, fd).map(|it| (it, self.ends_of(party, it)));
        let reads: Vec<_> = reads.into_iter().filter_map(ends).collect();
        let awaited = |end: &&End| end.writes && end.side != Side::Client && end.app != party.app;
        let reads_from_one = reads.iter().any(|(_, ends)| ends.iter().any(|end| awaited(&end)));
        let searches_channels = reads_from_one || self.holdings.has_busy_channel;
        let mut asked = BTreeSet::new();
        if searches_channels || !self.holdings.locks.is_empty() {
            for descriptor in Descriptor::all_of(&party.process) {
                self.locks(party, descriptor);
                if searches_channels {
                    asked.extend(self.channel(party, descriptor));
                }
            }
        }
        for (descriptor, ends) in &reads {
            for end in ends.iter().filter(awaited).filter(|end| end.side == Side::Peer) {
                // Over the same socket, or over a second pipe.
                let has_asked = asked.contains(&end.app);
                self.add(party, end.app, Resource::Writer, descriptor.file, has_asked);
            }
            let receivers = &self.holdings.not_receiving;
            if !receivers.is_empty() && self.other_end_is_in_flight(party, *descriptor) {
                receivers
                    .iter()
                    .for_each(|&app| self.add(party, app, Resource::Writer, descriptor.file, false));
            }
        }
    }

    /// A read blocks only while the other end is open, so if no process has that end, it has been sent to one.
    fn other_end_is_in_flight(&self, party: &Party, Descriptor { fd, kind, file }: Descriptor) -> bool {
        let is_pair = || {
            let endpoint = party.process.borrow(fd).ok().and_then(Endpoint::of);
            endpoint.is_some_and(|it| (it.local, it.peer) == (Address::Unnamed, Some(Address::Unnamed)))
        };
        let is_held = |inode| self.open_ends.get_or_init(|| open_ends(self.parties)).contains(&inode);
        match kind {
            Kind::Pipe => !is_held(file.inode),
            Kind::Socket => {
                is_pair() && !is_held(file.inode.wrapping_sub(1)) && !is_held(file.inode.wrapping_add(1))
            }
            _ => false,
        }
    }

    fn write(&mut self, party: &Party, fd: RawFd) {
        let Some(descriptor) = Descriptor::of(&party.process, fd) else { return };
        for end in self.ends_of(party, descriptor).iter().filter(|end| end.reads) {
            self.add(party, end.app, Resource::Reader, descriptor.file, true);
        }
    }

    /// The call does not show where to, but it blocks only while a listener's queue is full.
    fn connect(&mut self, party: &Party, fd: RawFd) {
        let endpoint = || Endpoint::of(party.process.borrow(fd).ok()?);
        let is_unix = || endpoint().is_some_and(|it| matches!(it.local, Address::Unix(_) | Address::Unnamed));
        for &holder in self.holdings.not_accepting.iter().filter(|_| is_unix()) {
            self.add(party, holder, Resource::Answer, fd, true);
        }
    }

    fn child(&mut self, party: &Party, pid: i32) {
        if let Some(child) = self.holdings.processes.get(&pid) {
            self.add(party, child.app, Resource::Child, (pid, child.process.started()), false);
        }
    }

    /// A shell waits for the command that it started last. PID 1 only inherits its children.
    fn last_child(&mut self, party: &Party, counts: impl Fn(&Party) -> bool) {
        let pid = party.process.pid;
        if pid != 1 && self.holdings.parents.contains(&pid) {
            let children = self.parties.iter().filter(|other| other.process.parent == pid);
            let last = children.max_by_key(|child| (child.process.started(), child.process.pid));
            last.filter(|child| counts(child))
                .into_iter()
                .for_each(|child| self.child(party, child.process.pid));
        }
    }

    /// One that only has the file open may be trying again and again, as SQLite does. Everyone has
    /// `/dev/null` open, so that goes only for files.
    fn locks(&mut self, party: &Party, descriptor: Descriptor) {
        for (holder, lock) in self.holdings.locks.get(&descriptor.file).into_iter().flat_map(each_lock) {
            let blocked = locks::file_of(lock).and_then(|file| self.blocked_on_locks.get(file));
            let is_blocked =
                blocked.is_some_and(|pids| pids.iter().any(|&pid| pid == party.process.pid || pid < 0));
            if is_blocked || descriptor.kind == Kind::File {
                self.add(party, holder, Resource::Lock, lock, is_blocked);
            }
        }
    }

    /// Whoever breaks a lease is still opening the file.
    fn leases(&mut self, party: &Party) {
        let files = self.blocked_on_locks.iter().filter(|(_, pids)| pids.contains(&party.process.pid));
        let files: BTreeSet<String> = files.map(|(file, _)| file.clone()).collect();
        for (holder, lock) in
            self.holdings.locks.values().take_while(|_| !files.is_empty()).flat_map(each_lock)
        {
            if locks::file_of(lock).is_some_and(|file| files.contains(file)) {
                self.add(party, holder, Resource::Lock, lock, true);
            }
        }
    }

    /// Finds what shows with no blocked call. Gives the apps that have not read all that was sent on it.
    fn channel(&mut self, party: &Party, descriptor: Descriptor) -> Vec<AppId> {
        let (process, fd) = (&party.process, descriptor.fd);
        let mut ends = match descriptor.kind {
            Kind::Pipe | Kind::Socket => self.ends_of(party, descriptor),
            _ => Vec::new(),
        };
        ends.retain(|end| end.reads && end.app != party.app);
        if ends.is_empty() || !descriptors::access(&process.descriptor_info(fd).unwrap_or_default()).1 {
            return Vec::new();
        }
        let borrowed = process.borrow(fd).ok();
        let is_full = borrowed.as_ref().is_some_and(descriptors::is_full);
        for end in &ends {
            if end.side == Side::Server && !borrowed.as_ref().is_some_and(|it| self.was_accepted(it)) {
                self.add(party, end.app, Resource::Answer, descriptor.file, end.has_input);
            } else if is_full {
                self.add(party, end.app, Resource::Reader, descriptor.file, true);
            }
        }
        ends.iter().filter(|end| end.has_input).map(|end| end.app).collect()
    }

    /// An app can connect from a port that makes it look like the server.
    fn was_accepted(&self, socket: &OwnedFd) -> bool {
        let local = Endpoint::of(socket).map(|endpoint| endpoint.local);
        matches!(local, Some(Address::Tcp(local)) if self.listening_ports.contains(&local.port()))
    }

    /// The ends that restricted apps have of the channel that this is one end of.
    fn ends_of(&self, party: &Party, Descriptor { fd, kind, file }: Descriptor) -> Vec<End> {
        let names = match kind {
            Kind::Pipe | Kind::File => vec![Name::File(file)],
            Kind::Terminal(number) => vec![Name::Terminal(number)],
            Kind::EventFd => {
                let info = party.process.descriptor_info(fd).unwrap_or_default();
                field(&info, "eventfd-id")
                    .and_then(|id| id.parse().ok())
                    .map(Name::EventFd)
                    .into_iter()
                    .collect()
            }
            Kind::Socket => {
                let endpoint = party.process.borrow(fd).ok().and_then(Endpoint::of);
                endpoint.map(|endpoint| self.names_of_peer(endpoint, file.inode)).unwrap_or_default()
            }
            Kind::Fuse | Kind::TerminalMaster | Kind::OtherDevice => Vec::new(),
        };
        // Of one app's several, the first says most.
        let mut by_app = BTreeMap::new();
        for &end in names.iter().filter_map(|name| self.holdings.ends.get(name)).flatten() {
            by_app.entry(end.app).or_insert(end);
        }
        by_app.into_values().collect()
    }

    fn names_of_peer(&self, endpoint: Endpoint, inode: u64) -> Vec<Name> {
        let on_device = |peer: SocketAddr, protocol: fn(SocketAddr) -> Address| {
            let is_own = peer.ip().is_loopback() || self.own_addresses.contains(&peer.ip());
            let bound_to = [peer.ip(), Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into()];
            let name = |ip| Name::Socket(protocol(SocketAddr::new(ip, peer.port())));
            bound_to.into_iter().filter(|_| is_own).map(name).collect()
        };
        match (endpoint.local, endpoint.peer) {
            (_, Some(Address::Tcp(peer))) => on_device(peer, Address::Tcp),
            (_, Some(Address::Udp(peer))) => on_device(peer, Address::Udp),
            (_, Some(peer @ Address::Unix(_))) => vec![Name::Socket(peer)],
            // The kernel numbers the two ends of a pair one after the other.
            (Address::Unnamed, Some(Address::Unnamed)) => [inode.wrapping_sub(1), inode.wrapping_add(1)]
                .map(|it| Name::Pair(it, endpoint.peer_pid))
                .into(),
            (_, Some(Address::Unnamed)) => endpoint.peer_pid.map(Name::Client).into_iter().collect(),
            (Address::Udp(local), None) => vec![Name::AskedFrom(local.port())],
            (_, None) => Vec::new(),
        }
    }
}
