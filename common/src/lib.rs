//! The layouts of the maps that the agent and its eBPF programs share.
//!
//! Every struct is `repr(C)` with no padding, and any bit pattern is a valid value.
#![no_std]

/// Apps whose verdict differs from the default, and apps with counts.
pub const MAX_APPS: u32 = 4096;
/// The cgroups of the apps that go by a name.
pub const MAX_CGROUPS: u32 = 2048;
/// Pending alarms of `clock`, `exact` and `while-idle` apps.
pub const MAX_TRACKED_ALARMS: u32 = 1024;
/// Changes that the agent has been told of and has not looked at yet.
pub const MAX_PENDING_CHANGES: u32 = 512;
/// Threads whose last wake alarm is kept.
pub const MAX_THREAD_ALARMS: u32 = 2048;
/// Named wakelocks with a known owner, and `EPOLLWAKEUP` registrations that wait to be given back.
pub const MAX_BLOCKERS: u32 = 512;
/// Pending alarms whose owner is remembered.
pub const MAX_OWNED_ALARMS: u32 = 2048;
/// Pending alarms of any process. Beyond these the agent reads `/proc/timer_list`.
pub const MAX_ARMED_ALARMS: u32 = 6144;
/// Fired alarms and sleeps that the agent has not read. Beyond these the oldest are lost.
pub const MAX_UNREAD_ALARMS: u32 = 1024;
pub const MAX_UNREAD_SLEEPS: u32 = 256;
/// Connections on which a packet has gone missing.
pub const MAX_GAPS: u32 = 256;
/// Addresses of the device itself.
pub const MAX_LOCAL_ADDRESSES: u32 = 256;

/// The bits of an app's verdict.
pub mod flag {
    /// Refuse its traffic, except on loopback.
    pub const BLOCK_NETWORK: u32 = 1 << 0;
    /// Note when it last used the network.
    pub const WATCH_TRAFFIC: u32 = 1 << 1;
    /// Refuse it new suspend blockers.
    pub const REFUSE_WAKELOCKS: u32 = 1 << 2;
    /// Report the process when it arms a wake alarm.
    pub const WATCH_ALARMS: u32 = 1 << 3;
    /// Keep the expiry of each of its wake alarms.
    pub const TRACK_ALARMS: u32 = 1 << 4;
    /// Report a process that takes on its UID or runs a new program.
    pub const WATCH_PROCESSES: u32 = 1 << 5;
    /// Count its traffic as what would have been refused.
    pub const WOULD_BLOCK: u32 = 1 << 6;
    /// Let in a packet that comes as the device resumes, blocked or not.
    pub const PAGEABLE: u32 = 1 << 7;
    /// Report that it forks.
    pub const WATCH_FORKS: u32 = 1 << 8;
    /// Count its traffic. The programs set this themselves, from [`super::watch::PACKETS`].
    pub const COUNT_TRAFFIC: u32 = 1 << 9;
}

/// The bits of [`Rules::watch`]: what to report, whoever does it.
pub mod watch {
    pub const FIRED_ALARMS: u32 = 1 << 0;
    pub const WAKELOCKS: u32 = 1 << 1;
    /// Some app is a cgroup, so a look-up by UID is not enough.
    pub const CGROUPS: u32 = 1 << 2;
    pub const PACKETS: u32 = 1 << 3;
    /// An app is what [`super::android_app`] makes of a UID.
    pub const ANDROID_UIDS: u32 = 1 << 4;
}

/// The app id that a UID stands for on Android, where each user has 100,000 and each app a second one
/// for its SDK sandbox.
#[inline(always)]
pub fn android_app(uid: u32) -> u32 {
    match uid % 100_000 {
        sandbox @ 20_000..30_000 => sandbox - 10_000,
        app => app,
    }
}

/// The UIDs that are apps unless the agent lists them otherwise.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct UidRange {
    pub first: u32,
    /// A gap in the range, for UIDs that the system keeps for itself.
    pub gap_first: u32,
    pub gap_last: u32,
}

impl UidRange {
    pub const NONE: Self = Self { first: u32::MAX, gap_first: u32::MAX, gap_last: u32::MAX };

    #[inline(always)]
    pub fn contains(&self, uid: u32) -> bool {
        uid >= self.first && (uid < self.gap_first || uid > self.gap_last)
    }
}

/// What holds for all apps.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rules {
    /// `CLOCK_MONOTONIC` nanoseconds. Past this the programs refuse nothing.
    pub lease_until: u64,
    pub apps: UidRange,
    /// The verdict of an app in `apps` that has none of its own.
    pub default_flags: u32,
    /// The agent's own alarms are not an app's.
    pub agent_pid: u32,
    pub watch: u32,
}

/// What the programs tell the agent without waking it.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default)]
pub struct Notes {
    /// `CLOCK_BOOTTIME` nanoseconds of the last packet of a watched app.
    pub last_traffic: u64,
    /// Each goes up whenever a change, or a tracked alarm, did not fit in its map.
    pub lost_changes: u64,
    pub lost_alarms: u64,
    /// The last lease whose end was logged.
    pub lapsed_lease: u64,
    /// `CLOCK_MONOTONIC` nanoseconds.
    pub fell_asleep: u64,
    /// The same, and zero unless a sleep is yet to be reported.
    pub woke: u64,
    /// How far the boot clock was ahead as that sleep began, and how much of the sleep the monotonic clock ran for.
    pub clocks_apart: u64,
    pub monotonic_sleep: u64,
    /// `CLOCK_BOOTTIME` nanoseconds. A packet that comes in before then may have caused the resume.
    pub resuming_until: u64,
    /// `CLOCK_BOOTTIME` nanoseconds.
    pub watchdog_fed: u64,
}

/// `CLOCK_BOOTTIME` nanoseconds.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Sleep {
    pub woke: u64,
    pub length: u64,
}

/// What one app has been refused, and what it has not.
#[repr(C)]
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    /// Refused `connect` and `sendto` calls, packets and wakelocks.
    pub calls: u64,
    pub packets_out: u64,
    pub packets_in: u64,
    pub wakelocks: u64,
    /// Packets that went through, and those of them that would have been refused.
    pub passed: u64,
    pub unwanted: u64,
    /// Of those that went through: their size without headers, and `CLOCK_BOOTTIME` nanoseconds of the last.
    pub bytes: u64,
    pub last_packet: u64,
    /// The kernel's tick in which `last_packet` was read.
    pub last_jiffy: u64,
    /// Only in a slot: [`Counts::owner`] of the app that has taken it, or zero.
    pub owner: u64,
}

impl Counts {
    /// On each CPU, the first app to want one of these counts its packets there, which spares it a hash look-up.
    pub const SLOTS: u32 = 64;

    #[inline(always)]
    pub fn slot(app: u32) -> u32 {
        app % Self::SLOTS
    }

    #[inline(always)]
    pub fn owner(app: u32) -> u64 {
        u64::from(app) + 1
    }
}

/// Something for the agent to look at. It is reported once until the agent has done so.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Change {
    pub kind: u32,
    /// Zero where no process is known.
    pub pid: u32,
}

impl Change {
    /// The process armed or cancelled a wake alarm.
    pub const ALARM_SET: u32 = 1;
    /// A wake alarm fired that is not the agent's.
    pub const ALARM_FIRED: u32 = 2;
    /// The process took on an app's UID or ran a new program.
    pub const PROCESS: u32 = 3;
    /// A named wakelock changed, or the process's `EPOLLWAKEUP` registrations did.
    pub const BLOCKER: u32 = 4;
    /// The device resumed, or a suspend was given up.
    pub const RESUMED: u32 = 5;
    /// A cgroup was made or removed.
    pub const CGROUP: u32 = 6;
    /// The process was asked to end, or systemd has started it. Either way, somebody waits for it.
    pub const AWAITED: u32 = 7;
    /// A packet came in as the device resumed. Its app stands in place of a process.
    pub const PAGED: u32 = 8;
    /// An app that is to be frozen has forked, so some of it still runs. No process is given.
    pub const FORKED: u32 = 9;
    pub const WATCHDOG_FED: u32 = 10;
    /// The tc program has dropped the first packet of a connection. No process is given.
    pub const CONNECT_DROPPED: u32 = 11;
}

/// A pending wake alarm.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Alarm {
    /// Nanoseconds on the alarm's own clock.
    pub expires: i64,
    pub app: u32,
    /// The kernel's `enum alarmtimer_type`.
    pub clock: u32,
}

impl Alarm {
    pub const REALTIME: u32 = 0;
    /// In place of an app.
    pub const UNOWNED: u32 = u32::MAX;
    pub const OF_AGENT: u32 = u32::MAX - 1;
}

#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct FiredAlarm {
    pub alarm: Alarm,
    /// `CLOCK_BOOTTIME` nanoseconds.
    pub at: u64,
}

/// A pending wake alarm, whoever it is for.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct ArmedAlarm {
    /// Nanoseconds on the alarm's own clock.
    pub expires: i64,
    /// The process that armed it.
    pub pid: u64,
}

/// The last wake alarm that a thread armed or cancelled.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ThreadAlarm {
    pub alarm: Alarm,
    /// `CLOCK_BOOTTIME` nanoseconds, or zero while it is armed. Freezing cancels a `clock_nanosleep`.
    pub cancelled_at: u64,
}

/// Padded with zeros. A longer name is cut, and so gets no owner.
pub type WakelockName = [u8; 96];

/// The last that was done with a name in `/sys/power/wake_lock`.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Wakelock {
    /// `CLOCK_BOOTTIME` nanoseconds.
    pub at: u64,
    pub app: u32,
    pub held: u32,
    /// What followed the name: nothing, or a space and a number of nanoseconds.
    pub timeout: [u8; 24],
}

impl Wakelock {
    /// In place of an app, while two of them hold one name.
    pub const SHARED: u32 = u32::MAX;

    #[inline(always)]
    pub fn is_timed(&self) -> bool {
        self.timeout[0] == b' '
    }
}

/// One descriptor in one epoll set, by the numbers that its process has for them.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Registration {
    pub pid: u32,
    pub epoll_fd: i32,
    pub fd: i32,
}

/// The offsets in `struct pt_regs` of a function's first four arguments, then of its result.
pub type Registers = [u32; 5];

/// The fields of tracepoints that the programs read. The agent says at which offset each is.
pub mod field {
    pub const ALARM: u32 = 0;
    pub const ALARM_TYPE: u32 = 1;
    pub const EXPIRES: u32 = 2;
    pub const SIGNAL: u32 = 3;
    pub const SIGNALLED: u32 = 4;
    pub const CHILD: u32 = 5;
    pub const NOW: u32 = 6;
    pub const COUNT: u32 = 7;
}

/// An IPv6 address, or an IPv4 one mapped into it, as words in network byte order.
pub type Address = [u32; 4];

#[cfg(feature = "user")]
#[expect(unsafe_code, reason = "aya copies map values as plain bytes")]
mod pod {
    macro_rules! plain_data {
        ($($layout:ident),*) => {$(
            // SAFETY: `repr(C)` integers with no padding, so every bit pattern is valid.
            unsafe impl aya::Pod for super::$layout {}
        )*};
    }
    plain_data!(
        Rules,
        Notes,
        Sleep,
        Counts,
        Change,
        Alarm,
        FiredAlarm,
        ArmedAlarm,
        ThreadAlarm,
        Wakelock,
        Registration
    );
}
