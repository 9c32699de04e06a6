//! Accepts connections, and hands each request to the main loop with the peer's credentials.

use std::collections::HashMap;
use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use dozed_policy::{AppId, BootTime};
use dozed_sys::kernel::{clock, syscalls};
use serde::Deserialize;
use serde_json::Value as Json;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{mpsc, oneshot, watch};
use tokio::time::timeout;

use crate::protocol::relay::{self, Authority, Caller};
use crate::protocol::{ClientState, MAX_REQUEST_SIZE, Outcome, Refusal, Request, Response, VERSION, code};

const MAX_CONNECTIONS_PER_USER: usize = 32;
/// Root is not counted against this, so that nobody can lock it out.
const MAX_CONNECTIONS: usize = 256;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Who connected, as the kernel tells it.
#[derive(Clone, Debug)]
pub struct Peer {
    pub uid: u32,
    pub groups: Vec<u32>,
    pub pid: i32,
    /// A process with that PID that has started since is another.
    pub connected: BootTime,
    /// Its UID, until the agent has looked at its cgroup.
    pub app: AppId,
    /// The connection's serial number.
    pub serial: u64,
    /// For a request that has come over the bus. The other fields are then those of the bus's caller.
    pub relay: Option<Box<Relay>>,
}

#[derive(Clone, Debug)]
pub struct Relay {
    pub by: Peer,
    pub authority: Authority,
}

impl Peer {
    /// Whose request `line` is. Only root can relay one.
    pub fn or_relayed(&self, line: &[u8]) -> Result<Self, Refusal> {
        let message = serde_json::from_slice::<Json>(line).ok().filter(|_| self.uid == 0).unwrap_or_default();
        let Some(caller) = message.get(relay::FIELD) else { return Ok(self.clone()) };
        let Caller { uid, groups, pid, called_at_ms, authority } = Caller::deserialize(caller)
            .map_err(|cause| Refusal::new(code::BAD_REQUEST, format!("not a caller: {cause}")))?;
        let connected = BootTime::after_boot(Duration::from_millis(called_at_ms));
        let relay = Some(Box::new(Relay { by: self.clone(), authority }));
        Ok(Self { uid, groups, pid, connected, app: AppId { number: uid }, serial: self.serial, relay })
    }
}

pub struct Call {
    pub peer: Peer,
    pub request: Request,
    pub reply: oneshot::Sender<Outcome>,
    pub events: Events,
}

/// A peer that is slow to read, or frozen, gets only the latest.
pub type Events = watch::Sender<Option<ClientState>>;

pub enum Incoming {
    Call(Call),
    /// Only for a connection that a request has kept.
    HungUp(u64),
}

/// Only the holder of the agent's lock may call this, since it replaces a socket that is there.
pub fn listen(path: &Path, calls: mpsc::Sender<Incoming>) -> io::Result<()> {
    if fs::symlink_metadata(path).is_ok_and(|stale| stale.file_type().is_socket()) {
        fs::remove_file(path)?;
    }
    let listener = UnixListener::bind(path)?;
    fs::set_permissions(path, Permissions::from_mode(0o666))?;
    tokio::spawn(accept(listener, calls));
    Ok(())
}

async fn accept(listener: UnixListener, calls: mpsc::Sender<Incoming>) {
    // Each connection holds a clone of its user's token.
    let mut tokens: HashMap<u32, Arc<()>> = HashMap::new();
    for serial in 0.. {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors: retrying at once would spin.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let Ok(credentials) = stream.peer_cred() else { continue };
        let (uid, groups) = (credentials.uid(), syscalls::peer_groups(&stream).unwrap_or_default());
        let (pid, connected) = (credentials.pid().unwrap_or(0), clock::now());
        let mut peer = Peer { uid, groups, pid, connected, app: AppId { number: uid }, serial, relay: None };
        peer.groups.push(credentials.gid());

        let open = |token: &Arc<()>| Arc::strong_count(token) - 1;
        tokens.retain(|_, token| open(token) > 0);
        let crowded = peer.uid != 0 && tokens.values().map(open).sum::<usize>() >= MAX_CONNECTIONS;
        let token = tokens.entry(peer.uid).or_default();
        if crowded || open(token) >= MAX_CONNECTIONS_PER_USER {
            let refusal = Refusal::new(code::LIMIT, "too many connections are open to the agent; close some");
            // A fresh socket has room for one line, and tokio would not try before it has polled it.
            let _ = stream.into_std().map(|mut stream| io::Write::write(&mut stream, &encode(Err(refusal))));
            continue;
        }
        let (mut token, calls) = (Some(Arc::clone(token)), calls.clone());
        tokio::spawn(async move {
            serve(stream, peer, &calls, &mut token).await;
            if token.is_none() {
                let _ = calls.send(Incoming::HungUp(serial)).await;
            }
        });
    }
}

/// Answers requests until the peer hangs up, falls silent or sends too much.
/// A connection that is kept gives up its token, since those have a limit of their own, and may be silent.
async fn serve(
    stream: UnixStream,
    peer: Peer,
    calls: &mpsc::Sender<Incoming>,
    token: &mut Option<Arc<()>>,
) -> Option<()> {
    let (mut stream, mut unfinished) = (BufReader::new(stream), Vec::new());
    let (events, mut news) = watch::channel(None);
    loop {
        let mut bounded = (&mut stream).take((MAX_REQUEST_SIZE + 1).saturating_sub(unfinished.len()) as u64);
        tokio::select! {
            read = bounded.read_until(b'\n', &mut unfinished) => read.ok().filter(|_| !unfinished.is_empty())?,
            () = tokio::time::sleep(TIMEOUT), if token.is_some() => return None,
            Ok(()) = news.changed() => {
                let event = serde_json::json!({"version": VERSION, "event": *news.borrow_and_update()});
                stream.write_all(format!("{event}\n").as_bytes()).await.ok()?;
                continue;
            }
        };
        let line = std::mem::take(&mut unfinished);
        let too_long = line.len() > MAX_REQUEST_SIZE;
        let outcome = match Request::decode(&line).and_then(|request| Ok((request, peer.or_relayed(&line)?)))
        {
            _ if too_long => {
                Err(Refusal::new(code::LIMIT, format!("a request may have {MAX_REQUEST_SIZE} bytes")))
            }
            Err(refusal) => Err(refusal),
            Ok((request, peer)) => {
                let (reply, answer) = oneshot::channel();
                let keeps_the_connection = request.keeps_the_connection();
                calls
                    .send(Incoming::Call(Call { peer, request, reply, events: events.clone() }))
                    .await
                    .ok()?;
                answer.await.ok()?.inspect(|_| _ = token.take_if(|_| keeps_the_connection))
            }
        };
        timeout(TIMEOUT, stream.write_all(&encode(outcome))).await.ok()?.ok()?;
        if too_long {
            return None;
        }
    }
}

fn encode(outcome: Outcome) -> Vec<u8> {
    format!("{}\n", serde_json::json!(Response::from(outcome))).into_bytes()
}
