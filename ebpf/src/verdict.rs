//! Looks up what the agent has decided.

use aya_ebpf::EbpfContext;
use aya_ebpf::macros::map;
use aya_ebpf::maps::{Array, HashMap};
use aya_ebpf::programs::SkBuffContext;
use aya_log_ebpf::warn;
use dozed_common::{MAX_APPS, MAX_CGROUPS, Rules, android_app, flag, watch};

use crate::{kernel, report};

#[map]
static RULES: Array<Rules> = Array::with_max_entries(1, 0);

/// By app: its UID, or the number of its name. Only for the apps that differ from the default.
#[map]
static APPS: HashMap<u32, u32> = HashMap::with_max_entries(MAX_APPS, 0);

#[inline(always)]
pub fn rules() -> Option<&'static Rules> {
    RULES.get(0)
}

/// The low half of a cgroup's id, which is its inode number on any architecture, to its app.
#[map]
static CGROUPS: HashMap<u32, u32> = HashMap::with_max_entries(MAX_CGROUPS, 0);

#[inline(always)]
fn app_of(cgroup: impl FnOnce() -> u64, uid: impl FnOnce() -> u32) -> u32 {
    let watched = rules().map_or(0, |rules| rules.watch);
    if watched & watch::CGROUPS != 0
        && let Some(app) = kernel::found(CGROUPS.get_ptr_mut(cgroup() as u32))
    {
        return *app;
    }
    let uid = uid();
    if watched & watch::ANDROID_UIDS != 0 { android_app(uid) } else { uid }
}

#[inline(always)]
pub fn current_app() -> u32 {
    app_of(kernel::current_cgroup, kernel::current_uid)
}

const SLOT_BITS: u32 = 8;
/// An odd number whose products spread their bits.
const MIX: u64 = 0x9e37_79b9_7f4a_7c15;

/// The verdicts of recent packets, which an array gives for a fraction of two hash look-ups.
#[map]
static RECENT: Array<Recent> = Array::with_max_entries(1 << SLOT_BITS, 0);

#[repr(C)]
struct Recent {
    /// Of the socket's owner, the lease and `verdict` together. So an entry fits no other owner, ends
    /// when the agent next writes the rules, and needs no lock: a torn one fits nothing.
    seal: u64,
    verdict: u64,
}

/// The packet's app and its flags. A socket stays with the cgroup and the UID that made it.
#[inline(always)]
pub fn on_packet(packet: &SkBuffContext) -> (u32, u32) {
    let (lease, watched) = rules().map_or((0, 0), |rules| (rules.lease_until, rules.watch));
    let cgroup = if watched & watch::CGROUPS != 0 { kernel::socket_cgroup(packet) } else { 0 };
    let uid = packet.get_socket_uid();
    let owner = (cgroup << 32 | u64::from(uid)).wrapping_mul(MIX);
    let Some(recent) = kernel::found(RECENT.get_ptr_mut((owner >> (64 - SLOT_BITS)) as u32)) else {
        return (uid, 0);
    };
    let seal = |verdict: u64| ((owner ^ lease).wrapping_mul(MIX).rotate_left(32) ^ verdict).wrapping_mul(MIX);
    let mut verdict = kernel::read_once(&recent.verdict);
    if recent.seal != seal(verdict) {
        let app = app_of(|| cgroup, || uid);
        let counted = if watched & watch::PACKETS != 0 { flag::COUNT_TRAFFIC } else { 0 };
        verdict = u64::from(app) << 32 | u64::from(flags(app) | counted);
        *recent = Recent { seal: seal(verdict), verdict };
    }
    ((verdict >> 32) as u32, verdict as u32)
}

#[inline(always)]
pub fn flags(app: u32) -> u32 {
    if let Some(own) = kernel::found(APPS.get_ptr_mut(app)) {
        return *own;
    }
    match rules() {
        Some(rules) if rules.apps.contains(app) => rules.default_flags,
        _ => 0,
    }
}

/// Whether the agent still stands behind its verdicts. Ask before refusing anything.
#[inline(always)]
pub fn lease_holds<C: EbpfContext>(context: &C) -> bool {
    let Some(rules) = rules() else { return false };
    if kernel::monotonic_now() < rules.lease_until {
        return true;
    }
    if let Some(notes) = report::notes()
        && notes.lapsed_lease != rules.lease_until
    {
        notes.lapsed_lease = rules.lease_until;
        warn!(context, "the agent did not renew its lease in time, so apps were let through");
    }
    false
}

#[inline(always)]
pub fn in_agent() -> bool {
    rules().is_some_and(|rules| rules.agent_pid == kernel::current_pid())
}

#[inline(always)]
pub fn extend_lease(by: u64) {
    if let Some(rules) = kernel::found(RULES.get_ptr_mut(0)) {
        rules.lease_until = rules.lease_until.saturating_add(by);
    }
}
