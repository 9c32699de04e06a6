//! The system call that a thread is blocked in.

use std::os::fd::RawFd;

use super::clock::AlarmClock;
use super::processes;

/// These have a descriptor as their first argument.
const READS: &[libc::c_long] = &[
    libc::SYS_read,
    libc::SYS_readv,
    libc::SYS_recvfrom,
    libc::SYS_recvmsg,
    libc::SYS_recvmmsg,
    libc::SYS_mq_timedreceive,
    #[cfg(target_arch = "arm")]
    libc::SYS_recv,
];
const WRITES: &[libc::c_long] = &[
    libc::SYS_write,
    libc::SYS_writev,
    libc::SYS_sendto,
    libc::SYS_sendmsg,
    libc::SYS_sendmmsg,
    libc::SYS_sendfile,
    libc::SYS_vmsplice,
    libc::SYS_mq_timedsend,
    #[cfg(target_arch = "arm")]
    libc::SYS_send,
];
/// A shell's `wait` waits for a signal, and `vfork` for the child to run its program.
const CHILD_WAITS: &[libc::c_long] = &[
    libc::SYS_rt_sigsuspend,
    libc::SYS_rt_sigtimedwait,
    libc::SYS_clone,
    libc::SYS_clone3,
    #[cfg(any(target_arch = "x86_64", target_arch = "arm"))]
    libc::SYS_vfork,
];
const POLLS: &[libc::c_long] = &[
    libc::SYS_ppoll,
    libc::SYS_pselect6,
    #[cfg(any(target_arch = "x86_64", target_arch = "arm"))]
    libc::SYS_poll,
    #[cfg(target_arch = "x86_64")]
    libc::SYS_select,
    #[cfg(target_arch = "arm")]
    libc::SYS__newselect,
];
/// A 32-bit system has each of these a second time, for a 64-bit time or offset. That number comes first.
#[cfg(target_pointer_width = "32")]
const WIDE_CALLS: &[(libc::c_long, libc::c_long)] = &[
    (407, libc::SYS_clock_nanosleep),
    (413, libc::SYS_pselect6),
    (414, libc::SYS_ppoll),
    (417, libc::SYS_recvmmsg),
    (418, libc::SYS_mq_timedsend),
    (419, libc::SYS_mq_timedreceive),
    (420, libc::SYS_semtimedop),
    (421, libc::SYS_rt_sigtimedwait),
    (422, libc::SYS_futex),
    (libc::SYS_sendfile64, libc::SYS_sendfile),
];
#[cfg(target_pointer_width = "64")]
const WIDE_CALLS: &[(libc::c_long, libc::c_long)] = &[];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Call {
    pub number: libc::c_long,
    pub arguments: [u64; 3],
    pub instruction: u64,
}

/// What a call waits for, where another process may be the one to give it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Need {
    Read(RawFd),
    Write(RawFd),
    Splice {
        from: RawFd,
        to: RawFd,
    },
    Connect(RawFd),
    /// With its PID, unless any will do.
    Child(Option<i32>),
    Poll,
    /// At this address, which other processes may have mapped too.
    Futex(u64),
    /// Of System V, by their ids.
    Semaphores(i32),
    MessageQueue(i32),
}

impl Call {
    /// `None` for a thread that runs or has ended.
    pub fn of(pid: i32, thread: i32) -> Option<Self> {
        Self::parse(str::from_utf8(&processes::read_file(pid, &format!("task/{thread}/syscall"))?).ok()?)
    }

    /// The line has the call's number, six arguments, the stack pointer and the instruction.
    fn parse(line: &str) -> Option<Self> {
        let mut words = line.split_whitespace();
        let number = words.next()?.parse().ok().filter(|&number| number >= 0)?;
        let mut words = words.map(|word| u64::from_str_radix(word.strip_prefix("0x")?, 16).ok());
        Some(Self {
            number: WIDE_CALLS.iter().find(|&&(wide, _)| wide == number).map_or(number, |&(_, plain)| plain),
            arguments: [words.next()??, words.next()??, words.next()??],
            instruction: words.next_back()??,
        })
    }

    pub fn is_alarm_sleep(&self) -> bool {
        // A relative sleep that was interrupted once goes on under another number, with the same arguments.
        [libc::SYS_clock_nanosleep, libc::SYS_restart_syscall].contains(&self.number)
            && self.arguments[0].try_into().ok().and_then(AlarmClock::from_id).is_some()
    }

    pub fn need(&self) -> Option<Need> {
        let [first, second, third] = self.arguments.map(|argument| argument as i32);
        Some(match self.number {
            number if READS.contains(&number) => Need::Read(first),
            number if WRITES.contains(&number) => Need::Write(first),
            number if CHILD_WAITS.contains(&number) => Need::Child(None),
            number if POLLS.contains(&number) => Need::Poll,
            libc::SYS_splice => Need::Splice { from: first, to: third },
            libc::SYS_connect => Need::Connect(first),
            libc::SYS_wait4 => Need::Child((first > 0).then_some(first)),
            libc::SYS_waitid => Need::Child((first.cast_unsigned() == libc::P_PID).then_some(second)),
            libc::SYS_futex if second & libc::FUTEX_PRIVATE_FLAG == 0 => Need::Futex(self.arguments[0]),
            libc::SYS_semop | libc::SYS_semtimedop => Need::Semaphores(first),
            libc::SYS_msgsnd | libc::SYS_msgrcv => Need::MessageQueue(first),
            _ => return None,
        })
    }
}

/// Whether the thread waits for the server of a FUSE mount. The kernel does not say of which.
pub fn waits_for_fuse(pid: i32, thread: i32) -> bool {
    let function = processes::read_file(pid, &format!("task/{thread}/wchan")).unwrap_or_default();
    let function = String::from_utf8_lossy(&function);
    // A server waits in `fuse_dev_do_read`.
    function.starts_with("request_wait_answer")
        || (function.contains("fuse") && !function.contains("fuse_dev"))
}

/// The processes that last used what the System V call waits for.
pub fn last_users(need: Need) -> Vec<i32> {
    const MOST_SEMAPHORES: i32 = 64;
    match need {
        Need::Semaphores(set) => (0..MOST_SEMAPHORES)
            .map_while(|index| super::syscalls::last_user_of_semaphore(set, index).ok())
            .collect(),
        Need::MessageQueue(queue) => {
            let queues = std::fs::read_to_string("/proc/sysvipc/msg").unwrap_or_default();
            // After the key come the id, three more columns, the last sender and the last receiver.
            let users = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
                [_, id, _, _, _, sender, receiver, ..] if id.parse() == Ok(queue) => {
                    Some(vec![sender.parse().ok()?, receiver.parse().ok()?])
                }
                _ => None,
            };
            queues.lines().find_map(users).unwrap_or_default()
        }
        _ => Vec::new(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn need(number: libc::c_long, arguments: &str) -> Option<Need> {
        Call::parse(&format!("{number} {arguments} 0x0 0x0 0x0 0x7ffc 0x4012\n"))?.need()
    }

    #[test]
    fn a_call_shows_what_it_waits_for() {
        assert_eq!(need(libc::SYS_read, "0x3 0x7f00 0x10"), Some(Need::Read(3)));
        assert_eq!(need(libc::SYS_wait4, "0xffffffffffffffff 0x0 0x0"), Some(Need::Child(None)));
        assert_eq!(need(libc::SYS_waitid, "0x1 0x2a 0x0"), Some(Need::Child(Some(42))));
        assert_eq!(need(libc::SYS_futex, "0x7f0000001000 0x0 0x2"), Some(Need::Futex(0x7f00_0000_1000)));
        assert_eq!(need(libc::SYS_futex, "0x7f0000001000 0x80 0x2"), None);
        assert_eq!([Call::parse("running"), Call::parse("-1 0x7ffc 0x4012")], [None, None]);
    }

    #[test]
    fn fuzzed_calls() {
        crate::fuzz::text(&["0 0x3 0x7f00 0x10 0x0 0x0 0x0 0x7ffc 0x4012\n"], |line| {
            Call::parse(line).inspect(|call| _ = call.need()).is_some()
        });
    }
}
