//! Safe wrappers for the kernel's helpers, contexts and map values.

use aya_ebpf::bindings::BPF_TCP_ESTABLISHED;
use aya_ebpf::helpers::generated::{bpf_ktime_get_boot_ns, bpf_ktime_get_ns, bpf_set_retval};
use aya_ebpf::helpers::{
    bpf_get_current_pid_tgid, bpf_get_current_uid_gid, bpf_probe_read_kernel, generated,
};
use aya_ebpf::macros::map;
use aya_ebpf::maps::Array;
use aya_ebpf::programs::{SkBuffContext, SockAddrContext, TracePointContext};
use aya_ebpf::{EbpfContext, Global};
use dozed_common::{Address, Registers, field};

/// One object serves every architecture, so the agent says where the registers are.
#[unsafe(no_mangle)]
static REGISTERS: Global<Registers> = Global::new([0; 5]);

/// The bits of a register or a pointer. What is read beyond them on a 32-bit kernel is its neighbour.
#[unsafe(no_mangle)]
static WORD_MASK: Global<u64> = Global::new(u64::MAX);

#[inline(always)]
pub fn word(read: u64) -> u64 {
    read & WORD_MASK.load()
}

pub enum Register {
    Argument(usize),
    Result,
}

/// For kprobes. Zero if it cannot be read.
#[inline(always)]
pub fn register(probe: &impl EbpfContext, register: Register) -> u64 {
    let offset = match register {
        Register::Argument(index) => REGISTERS.load()[index],
        Register::Result => REGISTERS.load()[4],
    };
    // SAFETY: the helper checks the address, and any bits are an integer.
    word(
        unsafe { bpf_probe_read_kernel(probe.as_ptr().wrapping_byte_add(offset as usize).cast()) }
            .unwrap_or(0),
    )
}

/// Zero if it cannot be read.
#[inline(always)]
pub fn read_word(address: u64) -> u32 {
    // SAFETY: the helper checks the address, and any bits are an integer.
    unsafe { bpf_probe_read_kernel(address as *const u32) }.unwrap_or(0)
}

/// Copies as much of a C string as fits before a final zero.
#[inline(always)]
pub fn read_text(address: u64, buffer: &mut [u8]) {
    // SAFETY: the helper checks the address, and writes no more than the buffer's length.
    unsafe {
        generated::bpf_probe_read_kernel_str(
            buffer.as_mut_ptr().cast(),
            buffer.len() as u32,
            address as *const _,
        )
    };
}

#[inline(always)]
pub fn current_thread() -> u32 {
    bpf_get_current_pid_tgid() as u32
}

#[inline(always)]
pub fn current_uid() -> u32 {
    bpf_get_current_uid_gid() as u32
}

#[inline(always)]
pub fn current_cgroup() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { generated::bpf_get_current_cgroup_id() }
}

#[inline(always)]
pub fn socket_cgroup(packet: &SkBuffContext) -> u64 {
    // SAFETY: the helper takes the program's own context.
    unsafe { generated::bpf_skb_cgroup_id(packet.skb.skb) }
}

#[inline(always)]
pub fn socket_cookie(packet: &SkBuffContext) -> u64 {
    // SAFETY: the helper takes the program's own context.
    unsafe { generated::bpf_get_socket_cookie(packet.as_ptr()) }
}

/// The sequence number that the packet's socket expects next, if that is an established TCP one.
#[inline(always)]
pub fn expected_sequence(packet: &SkBuffContext) -> Option<u32> {
    // SAFETY: the kernel passes a valid context, and each pointer that comes from it is checked for null.
    unsafe {
        let socket = (&raw const (*packet.skb.skb).__bindgen_anon_2.sk).read_volatile();
        if socket.is_null() || (&raw const (*socket).state).read_volatile() != BPF_TCP_ESTABLISHED {
            return None;
        }
        let tcp = generated::bpf_tcp_sock(socket);
        (!tcp.is_null()).then(|| (&raw const (*tcp).rcv_nxt).read_volatile())
    }
}

/// Counted from the IP header, whether or not a link's header comes before it.
#[inline(always)]
pub fn ip_bytes<const N: usize>(packet: &SkBuffContext, offset: u32) -> Option<[u8; N]> {
    const FROM_NETWORK_HEADER: u32 = 1;
    let mut bytes = [0; N];
    // SAFETY: the helper takes the program's own context, and writes no more than the buffer's length.
    let failure = unsafe {
        generated::bpf_skb_load_bytes_relative(
            packet.as_ptr(),
            offset,
            bytes.as_mut_ptr().cast(),
            N as u32,
            FROM_NETWORK_HEADER,
        )
    };
    (failure == 0).then_some(bytes)
}

/// The verdict of a tc program that sends the packet to no interface. TCP would take a plain drop for a
/// full queue, retry twice a second, and give the connection up after 8 s.
#[inline(always)]
pub fn lose_packet() -> i32 {
    // SAFETY: the helper takes plain integers.
    unsafe { generated::bpf_redirect(0, 0) as i32 }
}

#[inline(always)]
pub fn current_pid() -> u32 {
    (bpf_get_current_pid_tgid() >> 32) as u32
}

#[inline(always)]
pub fn monotonic_now() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_ktime_get_ns() }
}

#[inline(always)]
pub fn boot_now() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { bpf_ktime_get_boot_ns() }
}

#[inline(always)]
pub fn jiffies() -> u64 {
    // SAFETY: the helper takes no arguments.
    unsafe { generated::bpf_jiffies64() }
}

/// Chooses the errno of the call that the running cgroup program is about to refuse.
#[inline(always)]
pub fn set_errno(errno: i32) {
    // SAFETY: the helper takes a plain integer.
    unsafe { bpf_set_retval(-errno) };
}

/// The value that a map look-up found. Use it at once, and let no second reference to it live.
#[inline(always)]
pub fn found<'a, T>(value: Option<*mut T>) -> Option<&'a mut T> {
    // SAFETY: the kernel keeps a map value alive until the program returns, and the values are
    // plain integers, which a write from another CPU cannot make invalid.
    value.map(|value| unsafe { &mut *value })
}

/// For a word that another CPU may be writing.
#[inline(always)]
pub fn read_once(word: &u64) -> u64 {
    // SAFETY: a reference is valid to read.
    unsafe { core::ptr::read_volatile(word) }
}

/// Offsets, by [`field`].
#[map]
static FIELDS: Array<u32> = Array::with_max_entries(field::COUNT, 0);

#[inline(always)]
pub fn tracepoint_field<T>(context: &TracePointContext, field: u32) -> Option<T> {
    let offset = *FIELDS.get(field)?;
    // SAFETY: the helper checks the address, and callers ask only for integers.
    unsafe { context.read_at(offset as usize) }.ok()
}

/// Reads one field with one load, which is the only access that the verifier allows to a context.
macro_rules! context_field {
    ($pointer:expr, $($field:tt)+) => {
        // SAFETY: the kernel passes a valid context, and the verifier checks each access to it.
        unsafe { (&raw const (*$pointer).$($field)+).read_volatile() }
    };
}

#[inline(always)]
pub fn output_interface(packet: &SkBuffContext) -> u32 {
    context_field!(packet.skb.skb, ifindex)
}

#[inline(always)]
pub fn input_interface(packet: &SkBuffContext) -> u32 {
    context_field!(packet.skb.skb, ingress_ifindex)
}

#[inline(always)]
pub fn destination_port(call: &SockAddrContext) -> u16 {
    u16::from_be(context_field!(call.sock_addr, user_port) as u16)
}

#[inline(always)]
pub fn destination_v4(call: &SockAddrContext) -> Address {
    [0, 0, 0xffff_u32.to_be(), context_field!(call.sock_addr, user_ip4)]
}

#[inline(always)]
pub fn destination_v6(call: &SockAddrContext) -> Address {
    [
        context_field!(call.sock_addr, user_ip6[0]),
        context_field!(call.sock_addr, user_ip6[1]),
        context_field!(call.sock_addr, user_ip6[2]),
        context_field!(call.sock_addr, user_ip6[3]),
    ]
}
