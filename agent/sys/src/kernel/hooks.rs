//! The eBPF programs by group: where each goes, and what the kernel needs for it.

use dozed_common::{Registers, field};

/// How the running kernel passes arguments. A 32-bit agent may run on a 64-bit one.
#[derive(Clone, Copy)]
pub struct Architecture {
    pub registers: Option<Registers>,
    pub word_mask: u64,
    /// Some kernels keep a function's first bytes for ftrace, and refuse a kprobe there. At this offset the
    /// arguments are still in their registers.
    pub after_ftrace: Option<u64>,
}

impl Architecture {
    pub fn of_kernel() -> Self {
        let system = rustix::system::uname();
        let machine = system.machine().to_bytes();
        let (registers, word_mask) = match machine {
            b"x86_64" => (Some([112, 104, 96, 88, 80]), u64::MAX),
            // The second is how an arm64 kernel calls itself to a process that asks for 32 bits.
            b"aarch64" | b"armv8l" => (Some([0, 8, 16, 24, 0]), u64::MAX),
            b"riscv64" => (Some([80, 88, 96, 104, 80]), u64::MAX),
            [b'a', b'r', b'm', .., b'l'] => (Some([0, 4, 8, 12, 0]), u32::MAX.into()),
            _ => (None, usize::MAX as u64),
        };
        Self { registers, word_mask, after_ftrace: (machine == b"riscv64").then_some(8) }
    }
}

/// Programs that are attached together.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Hook {
    Packets,
    /// In place of `Packets`, where that cannot be had.
    Egress,
    Calls,
    AlarmEvents,
    /// Beside `AlarmEvents`, where those alone give the wrong time.
    AlarmRequests,
    SleepEvents,
    NamedWakelocks,
    EpollCalls,
    Blockers,
    NewPrograms,
    NewUids,
    Cgroups,
    Signals,
    Forks,
    WatchdogFeeds,
}

impl Hook {
    pub const ALL: [Self; 15] = [
        Self::Packets,
        Self::Egress,
        Self::Calls,
        Self::AlarmEvents,
        Self::AlarmRequests,
        Self::SleepEvents,
        Self::NamedWakelocks,
        Self::EpollCalls,
        Self::Blockers,
        Self::NewPrograms,
        Self::NewUids,
        Self::Cgroups,
        Self::Signals,
        Self::Forks,
        Self::WatchdogFeeds,
    ];

    /// Each program's name, and the kernel's name for where it goes.
    pub fn programs(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Packets => &[("packet_out", "egress"), ("packet_in", "ingress")],
            Self::Egress => &[(super::egress::PROGRAM, "")],
            Self::Calls => &[("connect4", ""), ("connect6", ""), ("sendmsg4", ""), ("sendmsg6", "")],
            Self::AlarmEvents => &[
                ("alarm_started", "alarmtimer/alarmtimer_start"),
                ("alarm_cancelled", "alarmtimer/alarmtimer_cancel"),
                ("alarm_fired", "alarmtimer/alarmtimer_fired"),
            ],
            Self::AlarmRequests => &[("alarm_requested", "alarm_start_timer")],
            Self::WatchdogFeeds => {
                &[("watchdog_written", "watchdog_write"), ("watchdog_asked", "watchdog_ioctl")]
            }
            Self::SleepEvents => &[("sleep_stage", "suspend_resume")],
            // The returns come first, so that no call is noted and never cleared.
            Self::NamedWakelocks => &[
                ("lock_answered", "pm_wake_lock"),
                ("unlock_answered", "pm_wake_unlock"),
                ("lock_asked", "pm_wake_lock"),
                ("unlock_asked", "pm_wake_unlock"),
            ],
            Self::EpollCalls => &[("epoll_changed", "do_epoll_ctl")],
            Self::Blockers => &[("refuse_blocker", "capable")],
            Self::NewPrograms => &[("program_started", "sched_process_exec")],
            Self::NewUids => &[("uid_changed", "commit_creds")],
            Self::Cgroups => &[("cgroup_made", "cgroup_mkdir"), ("cgroup_removed", "cgroup_rmdir")],
            Self::Signals => &[("signal_sent", "signal/signal_generate")],
            Self::Forks => &[("process_forked", "sched/sched_process_fork")],
        }
    }

    /// The fields that it reads from its first tracepoint, each with the kernel's name for it.
    pub fn fields(self) -> &'static [(u32, &'static str)] {
        match self {
            Self::AlarmEvents => &[
                (field::ALARM, "alarm"),
                (field::ALARM_TYPE, "alarm_type"),
                (field::EXPIRES, "expires"),
                (field::NOW, "now"),
            ],
            Self::Signals => &[(field::SIGNAL, "sig"), (field::SIGNALLED, "pid")],
            Self::Forks => &[(field::CHILD, "child_pid")],
            _ => &[],
        }
    }

    pub fn reads_registers(self) -> bool {
        matches!(self, Self::NamedWakelocks | Self::EpollCalls | Self::AlarmRequests | Self::WatchdogFeeds)
    }

    pub fn needs(self) -> &'static str {
        match self {
            Self::Packets | Self::Calls => "CONFIG_CGROUP_BPF, and no exclusive program on the root cgroup",
            Self::Egress => "CONFIG_NET_SCH_INGRESS and CONFIG_NET_CLS_BPF",
            Self::AlarmEvents
            | Self::SleepEvents
            | Self::NewPrograms
            | Self::Cgroups
            | Self::Signals
            | Self::Forks => "CONFIG_BPF_EVENTS and CONFIG_FTRACE",
            Self::Blockers if cfg!(target_arch = "arm") => {
                "CONFIG_BPF_LSM and 64 bits, since 32-bit ARM cannot attach such a program"
            }
            Self::Blockers => {
                "CONFIG_BPF_LSM, CONFIG_DEBUG_INFO_BTF, `bpf` in the `lsm=` boot option, and on arm64 Linux 6.4 \
                 with CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS"
            }
            Self::NamedWakelocks if cfg!(target_arch = "riscv64") => {
                "CONFIG_KPROBES and CONFIG_KPROBE_EVENTS, and on RISC-V perhaps CONFIG_DYNAMIC_FTRACE turned off"
            }
            Self::NamedWakelocks
            | Self::EpollCalls
            | Self::NewUids
            | Self::AlarmRequests
            | Self::WatchdogFeeds => "CONFIG_KPROBES and CONFIG_KPROBE_EVENTS",
        }
    }
}
