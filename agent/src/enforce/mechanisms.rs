//! Says how each job is done on this system, or what is missing and how to get it.

use std::io;
use std::os::fd::AsRawFd;
use std::path::Path;

use caps::{CapSet, Capability};
use dozed_sys::kernel::hooks::Hook;
use dozed_sys::kernel::mounts::CgroupRoot;
use dozed_sys::kernel::processes::{self, Process};
use dozed_sys::kernel::programs::Programs;
use dozed_sys::kernel::{sysfs, tcp};
use tracing::{info, warn};

use super::{scans, usable_freezer};
use crate::platform::Platform;
use crate::protocol::Mechanism;
use crate::protocol::jobs::{
    ATTRIBUTE_ALARMS, BLOCK_NETWORK, CATCH_PROCESSES, DEFER_ALARMS, FIND_WAITS, FREEZE, REFUSE_WAKELOCKS,
};

/// A platform that manages power itself leaves the agent only these.
const NETWORK_JOBS: [&str; 2] = [BLOCK_NETWORK, "close-connections"];
const TC: &str = "a tc program on each interface";

/// A security module may guard some processes, such as PID 1, and leave apps open.
const MOST_TRIALS: usize = 32;

const FOR_NETWORK: &[Capability] = &[Capability::CAP_BPF, Capability::CAP_NET_ADMIN];
const FOR_TRACING: &[Capability] = &[Capability::CAP_BPF, Capability::CAP_PERFMON];
const FOR_ALARMS: &[Capability] = &[Capability::CAP_SYS_PTRACE, Capability::CAP_WAKE_ALARM];
const FOR_WAITS: &[Capability] = &[Capability::CAP_SYS_PTRACE, Capability::CAP_IPC_OWNER];

/// What an agent would find. It restricts nothing, since the maps stay empty, and no link outlives the call.
pub fn probe(platform: &Platform) -> Vec<Mechanism> {
    let cgroup = CgroupRoot::open().map_err(|error| error.to_string());
    let programs = Programs::load(cgroup.as_ref().map_err(String::clone), platform.hooks);
    let no_freezer = cgroup.and_then(|root| usable_freezer(root, platform)).err();
    let surveyed = survey(programs.as_ref(), &tcp::can_destroy(), no_freezer, platform);
    surveyed.into_iter().chain(scans::mechanism().filter(|_| platform.agent_manages_power())).collect()
}

pub(super) fn survey(
    programs: Result<&Programs, &anyhow::Error>,
    destroy: &io::Result<()>,
    no_freezer: Option<String>,
    platform: &Platform,
) -> Vec<Mechanism> {
    let hook = |hook, privileges| {
        let problem = match programs {
            Ok(programs) => programs.problem(hook)?.to_owned(),
            Err(error) => format!(
                "eBPF does not load: {}; it needs Linux 5.8 with CONFIG_BPF_SYSCALL",
                error.root_cause()
            ),
        };
        Some(lacking(privileges).unwrap_or(problem))
    };
    let destroy = destroy.as_ref().err().map(|error| {
        lacking(&[Capability::CAP_NET_ADMIN]).unwrap_or_else(|| {
            format!("{error}; the kernel needs CONFIG_INET_DIAG_DESTROY and the tcp_diag module")
        })
    });
    let named_locks =
        dozed_sys::kernel::power::has_named_wakelocks().then(|| hook(Hook::NamedWakelocks, FOR_TRACING));
    let attribution = hook(Hook::EpollCalls, FOR_TRACING).or(named_locks.flatten());
    let only_eperm = programs.is_ok_and(|programs| programs.works(Hook::Calls) && !programs.chooses_errno);
    let no_borrowing = cannot_borrow();
    let no_egress = hook(Hook::Egress, FOR_NETWORK);
    let network = match platform.hooks.contains(&Hook::Packets) {
        false => job(BLOCK_NETWORK, TC, no_egress, None),
        true => job(
            BLOCK_NETWORK,
            "cgroup packet programs",
            hook(Hook::Packets, FOR_NETWORK),
            no_egress.is_none().then_some(TC),
        ),
    };
    let mut mechanisms = vec![
        network,
        job(
            "refuse-connections",
            "cgroup connect and sendmsg programs",
            hook(Hook::Calls, FOR_NETWORK)
                .or(only_eperm.then(|| "choosing the error takes Linux 5.18".into())),
            only_eperm.then_some("refusing with EPERM"),
        ),
        job("close-connections", "SOCK_DESTROY", destroy, None),
        job(
            ATTRIBUTE_ALARMS,
            "alarmtimer tracepoints",
            hook(Hook::AlarmEvents, FOR_TRACING),
            Some("a scan of /proc"),
        ),
        job(DEFER_ALARMS, "pidfd_getfd", lacking(FOR_ALARMS).or(no_borrowing.clone()), None),
        job(FREEZE, "the cgroup v2 freezer", no_freezer, None),
        job(FIND_WAITS, "/proc and pidfd_getfd", lacking(FOR_WAITS).or(no_borrowing), None),
        job(
            CATCH_PROCESSES,
            "a probe on commit_creds",
            hook(Hook::NewUids, FOR_TRACING),
            Some("exec events and a scan of /proc"),
        ),
        job(
            "find-units",
            "cgroup tracepoints",
            hook(Hook::Cgroups, FOR_TRACING),
            Some("a scan of the cgroup tree"),
        ),
        job(
            "thaw-to-stop",
            "signal and fork tracepoints",
            hook(Hook::Signals, FOR_TRACING).or(hook(Hook::Forks, FOR_TRACING)),
            None,
        ),
        job("attribute-wakelocks", "probes on epoll_ctl and wake_lock", attribution.clone(), None),
        job(
            REFUSE_WAKELOCKS,
            "BPF LSM",
            hook(Hook::Blockers, FOR_TRACING).or(attribution.clone()),
            attribution.is_none().then_some("releasing them once they are taken"),
        ),
    ];
    mechanisms.retain(|mechanism| platform.agent_manages_power() || NETWORK_JOBS.contains(&&*mechanism.job));
    for Mechanism { job, using, problem } in &mechanisms {
        match (using, problem) {
            (Some(using), None) => info!(job, "{job}: {using}"),
            (Some(using), Some(problem)) => warn!(job, "{job}: only {using}: {problem}"),
            (None, problem) => warn!(job, "{job}: not available: {}", problem.as_deref().unwrap_or_default()),
        }
    }
    mechanisms
}

fn job(job: &str, first_choice: &str, problem: Option<String>, fallback: Option<&str>) -> Mechanism {
    let using = if problem.is_none() { Some(first_choice) } else { fallback };
    Mechanism { job: job.into(), using: using.map(Into::into), problem }
}

/// A missing privilege explains a failure better than the kernel's error does.
fn lacking(needed: &[Capability]) -> Option<String> {
    let has = |capability| caps::has_cap(None, CapSet::Effective, capability).unwrap_or(true);
    // For eBPF the kernel also takes CAP_SYS_ADMIN.
    let covered = |capability| {
        matches!(capability, Capability::CAP_BPF | Capability::CAP_PERFMON) && has(Capability::CAP_SYS_ADMIN)
    };
    let missing = needed.iter().filter(|&&capability| !has(capability) && !covered(capability));
    let missing: Vec<String> = missing.map(Capability::to_string).collect();
    (!missing.is_empty()).then(|| format!("the agent lacks {}; run it as root", missing.join(" and ")))
}

fn cannot_borrow() -> Option<String> {
    let own = std::process::id().cast_signed();
    let attempt = || {
        let agent = Process::read(own).ok_or(io::Error::other("/proc is not mounted"))?;
        agent.borrow(std::fs::File::open("/proc")?.as_raw_fd())
    };
    if let Err(error) = attempt() {
        return Some(format!("{error}; it needs Linux 5.6, and /proc mounted"));
    }
    // The kernel asks for no right when a process borrows from itself.
    let others = processes::all().into_iter().filter(|process| process.pid != own).take(MOST_TRIALS);
    let refusals: Vec<bool> = others.filter_map(|process| process.refuses_borrowing()).collect();
    let is_yama_s = || sysfs::number(Path::new("/proc/sys/kernel/yama"), "ptrace_scope") == Some(3);
    (refusals.iter().all(|&refuses| refuses) && !refusals.is_empty()).then(|| match is_yama_s() {
        true => "kernel.yama.ptrace_scope is 3, which forbids it; set that to 2 or less, and reboot".into(),
        false => "a security module forbids it; allow the agent to ptrace other processes".into(),
    })
}
