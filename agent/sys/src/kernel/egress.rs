//! Keeps the tc program on every interface, for systems on which another program holds the cgroup hooks.
//!
//! From Linux 6.6 it is attached by links, which end with the agent. Before that it is a filter, which stays
//! until it is removed: the lease then bounds what a crash can leave.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::{Context, bail};
use aya::programs::tc::{self, NlOptions, SchedClassifierLink, TcAttachOptions, TcError, TcHandle};
use aya::programs::{LinkOrder, ProgramError, SchedClassifier, TcAttachType};
use netlink_sys::protocols::NETLINK_ROUTE;
use nix::net::if_::InterfaceFlags;
use tokio::time::{Instant, sleep_until};

use super::netlink::Subscription;
use super::qdiscs;
use super::readiness::if_present;

/// Also the name of the filters, by which they are told from other programs'.
pub const PROGRAM: &str = "dozed_egress";
/// With a handle of its own, attaching twice fails and changes nothing.
const HANDLE: TcHandle = TcHandle::new(0, 0xd02e);
/// Ahead of 464xlat's filter, which passes nothing on. One that another kind of filter has is refused.
const PRIORITIES: [u16; 4] = [1, 2, 3, 0xd02e];
/// Android adds its own qdisc to a new interface, and goes without its offload if one is there already.
const SETTLING: Duration = Duration::from_secs(1);

pub struct Egress {
    uses_links: bool,
    links: BTreeMap<String, SchedClassifierLink>,
    /// While the program is attached.
    changes: Option<Subscription>,
    /// When to look at the interfaces next.
    due: Option<Instant>,
    has_failed: bool,
    /// The new interfaces that have no qdisc yet, and when each gets the agent's.
    settling: BTreeMap<String, Instant>,
}

impl Egress {
    /// Tries it on loopback.
    pub fn probe(program: &mut SchedClassifier) -> anyhow::Result<Self> {
        let uses_links = link(program, "lo").is_ok();
        if !uses_links {
            let _ = tc::qdisc_add_clsact("lo");
            drop(attach(program, "lo", TcAttachOptions::Netlink(NlOptions::default()))?);
        }
        Ok(Self {
            uses_links,
            links: BTreeMap::new(),
            changes: None,
            due: None,
            has_failed: false,
            settling: BTreeMap::new(),
        })
    }

    /// Attaches the program wherever it is missing, if anything has changed or failed since the last call.
    pub fn cover(&mut self, program: &mut SchedClassifier) -> anyhow::Result<()> {
        let is_new = self.changes.is_none();
        if is_new {
            // A filter goes when its qdisc is replaced.
            let groups = libc::RTMGRP_LINK | if self.uses_links { 0 } else { libc::RTMGRP_TC };
            self.changes = Some(Subscription::open(NETLINK_ROUTE, groups.cast_unsigned())?);
        }
        if self.due.take_if(|due| *due <= Instant::now()).is_none() && !is_new && !self.has_failed {
            return Ok(());
        }
        self.has_failed = true;
        let interfaces = interfaces(InterfaceFlags::IFF_UP);
        self.links.retain(|name, _| interfaces.contains(name));
        self.settling.retain(|name, _| interfaces.contains(name));
        let qdiscs = if self.uses_links { BTreeMap::new() } else { qdiscs::for_filters()? };
        let cover = |name: &String| {
            let outcome = match qdiscs.get(name).map(String::as_str) {
                _ if self.uses_links => {
                    link(program, name).map(|link| _ = self.links.insert(name.clone(), link))
                }
                Some("clsact") => filter(program, name),
                Some(kind) => bail!(
                    "apps are not blocked on {name}, whose `{kind}` qdisc has no egress side; use `clsact`"
                ),
                None if is_new || self.has_settled(name) => {
                    let _ = tc::qdisc_add_clsact(name);
                    filter(program, name)
                }
                None => Ok(()),
            };
            match outcome {
                Err(error) if matches!(errno(&error), Some(libc::EEXIST | libc::ENODEV)) => Ok(()),
                outcome => outcome.with_context(|| format!("apps are not blocked on {name}")),
            }
        };
        interfaces.iter().map(cover).fold(Ok(()), Result::and).inspect(|()| self.has_failed = false)
    }

    /// If not, it is looked at again when it has.
    fn has_settled(&mut self, interface: &str) -> bool {
        let settles = *self.settling.entry(interface.into()).or_insert(Instant::now() + SETTLING);
        if settles > Instant::now() {
            self.due = Some(self.due.map_or(settles, |due| due.min(settles)));
            return false;
        }
        self.settling.remove(interface).is_some()
    }

    pub fn detach(&mut self) {
        self.links.clear();
        self.due = None;
        if self.changes.take().is_some() && !self.uses_links {
            remove_filters();
        }
    }

    /// Returns when [`Self::cover`] has something to do. Cancel-safe.
    pub async fn changed(&mut self) {
        let Some(changes) = &self.changes else { return std::future::pending().await };
        // Whoever has just made a qdisc gets the first choice of priorities.
        let pause = if self.uses_links { Duration::ZERO } else { SETTLING };
        loop {
            tokio::select! {
                () = if_present(self.due.map(sleep_until)) => return,
                () = changes.arrived() => {}
            }
            changes.drain(|_| {});
            self.due.get_or_insert(Instant::now() + pause);
        }
    }
}

fn filter(program: &mut SchedClassifier, interface: &str) -> Result<(), ProgramError> {
    let mut outcome = Ok(());
    for priority in PRIORITIES {
        let options = NlOptions { priority, handle: HANDLE, classid: None };
        // Dropped, it would remove whatever has its place by then.
        outcome = attach(program, interface, TcAttachOptions::Netlink(options)).map(std::mem::forget);
        if outcome.as_ref().err().and_then(errno) != Some(libc::EINVAL) {
            break;
        }
    }
    outcome
}

/// Removes the filters of any agent, and gives the number of interfaces that had one.
/// The qdiscs stay, since others may have added filters to them.
pub fn remove_filters() -> usize {
    let remove =
        |interface: &&String| tc::qdisc_detach_program(interface, TcAttachType::Egress, PROGRAM).is_ok();
    interfaces(InterfaceFlags::empty()).iter().filter(remove).count()
}

fn interfaces(flags: InterfaceFlags) -> BTreeSet<String> {
    let all = nix::ifaddrs::getifaddrs().into_iter().flatten();
    // A name with a colon is the label of an address.
    let wanted =
        all.filter(|interface| interface.flags.contains(flags) && !interface.interface_name.contains(':'));
    wanted.map(|interface| interface.interface_name).collect()
}

fn link(program: &mut SchedClassifier, interface: &str) -> Result<SchedClassifierLink, ProgramError> {
    attach(program, interface, TcAttachOptions::TcxOrder(LinkOrder::first()))
}

fn attach(
    program: &mut SchedClassifier,
    interface: &str,
    options: TcAttachOptions,
) -> Result<SchedClassifierLink, ProgramError> {
    let id = program.attach_with_options(interface, TcAttachType::Egress, options)?;
    program.take_link(id)
}

fn errno(error: &ProgramError) -> Option<i32> {
    match error {
        ProgramError::SyscallError(error) => error.io_error.raw_os_error(),
        ProgramError::TcError(TcError::NetlinkError(error)) => error.raw_os_error(),
        ProgramError::TcError(TcError::IoError(error)) => error.raw_os_error(),
        _ => None,
    }
}
