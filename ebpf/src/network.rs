//! Blocks apps' traffic. The packet programs enforce; the call programs add a prompt, plain error.

use aya_ebpf::Global;
use aya_ebpf::bindings::TC_ACT_UNSPEC;
use aya_ebpf::macros::{cgroup_skb, cgroup_sock_addr, classifier, map};
use aya_ebpf::maps::{HashMap, LruHashMap};
use aya_ebpf::programs::{SkBuffContext, SockAddrContext, TcContext};
use dozed_common::{Address, Change, MAX_GAPS, MAX_LOCAL_ADDRESSES, flag, watch};

use crate::{kernel, report, verdict};

const REFUSE: i32 = 0;
const ALLOW: i32 = 1;
const ENETUNREACH: i32 = 101;
/// The same in every network namespace.
const LOOPBACK_INTERFACE: u32 = 1;
/// What the kernel gives as the UID of a packet without a socket, such as one that is forwarded.
const NO_SOCKET: u32 = 65534;
const DNS_PORT: u16 = 53;
const TCP: u8 = 6;
const UDP: u8 = 17;
/// The size of IPv6's and TCP's, with time stamps. Taking it off leaves acknowledgements and trickles uncounted.
const HEADERS: u32 = 72;
const TCP_SYN: u8 = 0x02;
const TCP_RESET: u8 = 0x04;

/// Zero on kernels before 5.18, whose verifier must not see the call to `bpf_set_retval`.
#[unsafe(no_mangle)]
static CHOOSE_ERRNO: Global<u8> = Global::new(1);

#[map]
static LOCAL_ADDRESSES: HashMap<Address, u8> = HashMap::with_max_entries(MAX_LOCAL_ADDRESSES, 0);

/// By its cookie, each watched socket whose peer has sent more than has arrived.
#[map]
static GAPS: LruHashMap<u64, u8> = LruHashMap::with_max_entries(MAX_GAPS, 0);

#[cgroup_skb(egress)]
pub fn packet_out(packet: SkBuffContext) -> i32 {
    let (app, flags) = verdict::on_packet(&packet);
    if may_leave(&packet, app, flags) { ALLOW } else { REFUSE }
}

/// What it lets through goes on to the interface's other filters.
#[classifier]
pub fn dozed_egress(packet: TcContext) -> i32 {
    let packet = SkBuffContext::new(packet.skb.skb);
    let (app, flags) = verdict::on_packet(&packet);
    // Android's resolver sends a query under the app's UID, and other apps would wait behind a lost one.
    let is_shared =
        verdict::rules().is_some_and(|rules| rules.watch & watch::ANDROID_UIDS != 0) && is_dns_query(&packet);
    if app == NO_SOCKET || is_shared || may_leave(&packet, app, flags) {
        TC_ACT_UNSPEC
    } else {
        // The app would try for two minutes, so the agent ends the attempt.
        if has_tcp_flag(&packet, TCP_SYN) {
            report::change(Change::CONNECT_DROPPED, 0);
        }
        kernel::lose_packet()
    }
}

#[inline(always)]
fn may_leave(packet: &SkBuffContext, app: u32, flags: u32) -> bool {
    // A resolver on loopback would send a query on under its own name.
    if !is_of_interest(flags)
        || (kernel::output_interface(packet) == LOOPBACK_INTERFACE && !is_dns_query(packet))
        || passes(packet, app, flags)
    {
        return true;
    }
    if let Some(denials) = report::denials(packet, app) {
        denials.packets_out += 1;
    }
    false
}

#[cgroup_skb(ingress)]
pub fn packet_in(packet: SkBuffContext) -> i32 {
    let (app, flags) = verdict::on_packet(&packet);
    if !is_of_interest(flags) || kernel::input_interface(&packet) == LOOPBACK_INTERFACE {
        return ALLOW;
    }
    let is_page = is_resuming();
    if is_page {
        report::change(Change::PAGED, app);
    }
    if flags & flag::WATCH_TRAFFIC != 0 {
        note_gap(&packet);
    }
    let lifted = if is_page && flags & flag::PAGEABLE != 0 { flag::BLOCK_NETWORK } else { 0 };
    if passes(&packet, app, flags & !lifted) {
        return ALLOW;
    }
    if let Some(denials) = report::denials(&packet, app) {
        denials.packets_in += 1;
    }
    REFUSE
}

/// Reads the clock only for the packets just after a resume.
#[inline(always)]
fn is_resuming() -> bool {
    let Some(notes) = report::notes().filter(|notes| notes.resuming_until != 0) else { return false };
    if kernel::boot_now() >= notes.resuming_until {
        notes.resuming_until = 0;
    }
    notes.resuming_until != 0
}

/// Even a bare answer to a probe shows how much the peer has sent.
#[inline(always)]
fn note_gap(packet: &SkBuffContext) -> Option<()> {
    let (TCP, header) = transport(packet)? else { return None };
    let sequence = u32::from_be_bytes(kernel::ip_bytes(packet, header + 4)?);
    let (expected, socket) = (kernel::expected_sequence(packet)?, kernel::socket_cookie(packet));
    match sequence.wrapping_sub(expected).cast_signed() {
        1.. => GAPS.insert(socket, 0, 0).ok(),
        0 => GAPS.get_ptr(socket).and_then(|_| GAPS.remove(socket).ok()),
        // An old segment, or the peer's own probe.
        _ => None,
    }
}

#[inline(always)]
fn is_of_interest(flags: u32) -> bool {
    flags & (flag::BLOCK_NETWORK | flag::WATCH_TRAFFIC | flag::WOULD_BLOCK | flag::COUNT_TRAFFIC) != 0
}

/// Judges a packet that would use the radio.
#[inline(always)]
fn passes(packet: &SkBuffContext, app: u32, flags: u32) -> bool {
    let is_blocked = flags & flag::BLOCK_NETWORK != 0;
    // A reset ends a connection for both sides, and nothing answers it.
    if is_blocked && !has_tcp_flag(packet, TCP_RESET) && verdict::lease_holds(packet) {
        return false;
    }
    if flags & flag::WATCH_TRAFFIC != 0
        && !is_blocked
        && let Some(notes) = report::notes()
    {
        notes.last_traffic = kernel::boot_now();
    }
    if let Some(counts) = report::traffic(app) {
        counts.passed += 1;
        counts.bytes += u64::from(packet.len().saturating_sub(HEADERS));
        counts.unwanted += u64::from(flags & flag::WOULD_BLOCK != 0);
        // The clock is slow to read, and a busy app sends many packets in one tick.
        let jiffy = kernel::jiffies();
        if counts.last_jiffy != jiffy {
            (counts.last_jiffy, counts.last_packet) = (jiffy, kernel::boot_now());
        }
    }
    true
}

/// The transport protocol and where its header starts.
#[inline(always)]
fn transport(packet: &SkBuffContext) -> Option<(u8, u32)> {
    let [first] = kernel::ip_bytes(packet, 0)?;
    match first >> 4 {
        4 => Some((kernel::ip_bytes::<1>(packet, 9)?[0], u32::from(first & 0x0f) * 4)),
        6 => Some((kernel::ip_bytes::<1>(packet, 6)?[0], 40)),
        _ => None,
    }
}

#[inline(always)]
fn is_dns_query(packet: &SkBuffContext) -> bool {
    let Some((TCP | UDP, header)) = transport(packet) else { return false };
    kernel::ip_bytes(packet, header + 2).is_some_and(|port| u16::from_be_bytes(port) == DNS_PORT)
}

#[inline(always)]
fn has_tcp_flag(packet: &SkBuffContext, flag: u8) -> bool {
    let Some((TCP, header)) = transport(packet) else { return false };
    kernel::ip_bytes(packet, header + 13).is_some_and(|[flags]| flags & flag != 0)
}

#[cgroup_sock_addr(connect4)]
pub fn connect4(call: SockAddrContext) -> i32 {
    judge_call(&call, kernel::destination_v4(&call))
}

#[cgroup_sock_addr(connect6)]
pub fn connect6(call: SockAddrContext) -> i32 {
    judge_call(&call, kernel::destination_v6(&call))
}

#[cgroup_sock_addr(sendmsg4)]
pub fn sendmsg4(call: SockAddrContext) -> i32 {
    judge_call(&call, kernel::destination_v4(&call))
}

#[cgroup_sock_addr(sendmsg6)]
pub fn sendmsg6(call: SockAddrContext) -> i32 {
    judge_call(&call, kernel::destination_v6(&call))
}

#[inline(always)]
fn judge_call(call: &SockAddrContext, destination: Address) -> i32 {
    let app = verdict::current_app();
    if verdict::flags(app) & flag::BLOCK_NETWORK == 0
        || (kernel::destination_port(call) != DNS_PORT && is_local(&destination))
        || !verdict::lease_holds(call)
    {
        return ALLOW;
    }
    if let Some(denials) = report::denials(call, app) {
        denials.calls += 1;
    }
    // Programs wait and retry on "network is unreachable"; many spin or exit on the default, EPERM.
    if CHOOSE_ERRNO.load() != 0 {
        kernel::set_errno(ENETUNREACH);
    }
    REFUSE
}

/// The unspecified addresses count, because the kernel sends them to loopback.
#[inline(always)]
fn is_local(address: &Address) -> bool {
    let [first, second, third, last] = *address;
    let (third, last) = (u32::from_be(third), u32::from_be(last));
    let loopback = first | second == 0
        && ((third == 0 && last <= 1) || (third == 0xffff && (last >> 24 == 127 || last == 0)));
    loopback || LOCAL_ADDRESSES.get_ptr(address).is_some()
}
