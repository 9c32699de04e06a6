//! Loads the eBPF programs, and attaches them in groups. No link is pinned, so each ends with the agent.

use std::any::Any;
use std::collections::BTreeMap;
use std::path::Path;
use std::thread::JoinHandle;

use anyhow::{Context, anyhow};
use aya::programs::{CgroupAttachMode, CgroupSkbAttachType, Program, ProgramError, SchedClassifier};
use aya::{Btf, Ebpf, EbpfLoader, VerifierLogLevel};
use tracing::{Level, debug};

use super::egress::{self, Egress};
use super::hooks::{Architecture, Hook};
use super::mounts::{self, CgroupRoot};
use super::readiness::if_present;
use super::self_test;

static OBJECT: &[u8] = aya::include_bytes_aligned!("../../../bpf/dozed.bpf.o");

const BTF: &str = "/sys/kernel/btf";
/// The smallest ring that is a whole number of pages of any size.
const LOG_SIZE: u32 = 64 * 1024;
const NOT_USED: &str = "it is not used here";

/// Detaches its program when it is dropped.
type Link = Box<dyn Any + Send>;

pub struct Programs {
    pub object: Ebpf,
    /// Otherwise a refused call gets `EPERM`.
    pub chooses_errno: bool,
    cgroup: Result<std::fs::File, String>,
    attached: BTreeMap<Hook, Vec<Link>>,
    /// The threads that close links.
    closing: BTreeMap<Hook, JoinHandle<()>>,
    egress: Option<Egress>,
    /// Why a hook cannot be used, and how to get it.
    problems: BTreeMap<Hook, String>,
}

impl Programs {
    /// Loads every program and tries each of `hooks`. With the maps still empty they have no effect.
    pub fn load(cgroup: Result<&CgroupRoot, String>, hooks: &[Hook]) -> anyhow::Result<Self> {
        let cgroup = cgroup.and_then(|root| root.directory.try_clone().map_err(|error| error.to_string()));
        let mut programs = Self::load_with(true, cgroup, hooks)?;
        if programs.problems.contains_key(&Hook::Calls) && programs.works(Hook::Packets) {
            // Before Linux 5.18 a program cannot choose the errno.
            programs = Self::load_with(false, programs.cgroup, hooks)?;
        }
        Ok(programs)
    }

    fn load_with(
        choose_errno: bool,
        cgroup: Result<std::fs::File, String>,
        hooks: &[Hook],
    ) -> anyhow::Result<Self> {
        let log_level =
            if tracing::enabled!(Level::DEBUG) { aya_log::Level::Debug } else { aya_log::Level::Warn };
        let architecture = Architecture::of_kernel();
        // A new loader parses the kernel's BTF if it can see it, though nothing here is relocated.
        let mut loader = mounts::with_mount("tmpfs", BTF, EbpfLoader::new).unwrap_or_default();
        let object = loader
            .btf(None)
            .verifier_log_level(VerifierLogLevel::STATS)
            .override_global("CHOOSE_ERRNO", &u8::from(choose_errno), true)
            .override_global("REGISTERS", &architecture.registers.unwrap_or_default(), true)
            .override_global("WORD_MASK", &architecture.word_mask, true)
            .override_global(aya_log::LEVEL, &(log_level as u8), false)
            .map_max_entries("AYA_LOGS", LOG_SIZE)
            .load(OBJECT)?;
        let mut programs = Self {
            object,
            chooses_errno: choose_errno,
            cgroup,
            attached: BTreeMap::new(),
            closing: BTreeMap::new(),
            egress: None,
            problems: BTreeMap::new(),
        };
        for hook in Hook::ALL {
            let is_spare = hook == Hook::AlarmRequests
                || (hook == Hook::WatchdogFeeds && !programs.works(Hook::NewUids))
                || (hook == Hook::Egress && programs.works(Hook::Packets));
            if !hooks.contains(&hook) || is_spare {
                programs.problems.insert(hook, NOT_USED.into());
            } else if let Err(error) = programs.load_hook(hook).and_then(|()| programs.try_out(hook)) {
                programs.note_problem(hook, &error);
            }
        }
        Hook::ALL.into_iter().for_each(|hook| programs.check_values(hook));
        if programs.works(Hook::Blockers) && !lsm_is_active() {
            programs.detach(Hook::Blockers);
            programs.note_problem(Hook::Blockers, &anyhow!("BPF LSM is built in but not turned on"));
        }
        Ok(programs)
    }

    /// Gives up a hook that attaches and reports what is not so.
    fn check_values(&mut self, hook: Hook) {
        if !self.works(hook) {
            return;
        }
        let Err(wrong) = self_test::run(hook, &mut self.object) else { return };
        let mut fix = "try another kernel".to_owned();
        if hook == Hook::AlarmEvents {
            let spare = Hook::AlarmRequests;
            match self.load_hook(spare).and_then(|()| self.attach(spare)) {
                Ok(()) if self_test::run(hook, &mut self.object).is_ok() => {
                    return drop(self.problems.remove(&spare));
                }
                Ok(()) => self.detach(spare),
                Err(_) => fix = format!("on Linux 7.2 and 7.3 the kernel needs {}", spare.needs()),
            }
        }
        self.detach(hook);
        self.problems.insert(hook, format!("the hook attaches, but {wrong}; {fix}"));
    }

    fn try_out(&mut self, hook: Hook) -> anyhow::Result<()> {
        match hook {
            Hook::Egress => {}
            // Few devices need it, and its driver may be loaded later.
            Hook::WatchdogFeeds => return Ok(()),
            _ => return self.attach(hook),
        }
        self.egress = Some(Egress::probe(classifier(&mut self.object)?)?);
        Ok(())
    }

    fn note_problem(&mut self, hook: Hook, error: &anyhow::Error) {
        debug!("{hook:?}: {error:?}");
        let problem = match &self.cgroup {
            Err(no_cgroup) if matches!(hook, Hook::Packets | Hook::Calls) => no_cgroup.clone(),
            _ => format!("{}; the kernel needs {}", error.root_cause(), hook.needs()),
        };
        self.problems.insert(hook, problem);
    }

    pub fn problem(&self, hook: Hook) -> Option<&str> {
        self.problems.get(&hook).map(String::as_str)
    }

    pub fn works(&self, hook: Hook) -> bool {
        self.problem(hook).is_none()
    }

    /// Attaches a hook that works and is not attached yet. One that fails now is tried again next time.
    pub fn ensure(&mut self, hook: Hook) -> anyhow::Result<()> {
        if self.works(hook) {
            self.attach(hook).with_context(|| format!("cannot attach {hook:?}"))
        } else {
            Ok(())
        }
    }

    pub fn detach(&mut self, hook: Hook) {
        // Closing a tracing link waits for every CPU to be done with it, which takes tens of milliseconds.
        if let Some(links) =
            self.attached.remove(&hook).filter(|_| !matches!(hook, Hook::Packets | Hook::Calls))
        {
            self.closing
                .extend(std::thread::Builder::new().spawn(|| drop(links)).map(|thread| (hook, thread)));
        }
        self.egress.iter_mut().filter(|_| hook == Hook::Egress).for_each(Egress::detach);
    }

    /// Returns when an interface may have come that lacks its program. Cancel-safe.
    pub async fn changed(&mut self) {
        if_present(self.egress.as_mut().map(Egress::changed)).await;
    }

    fn program(&mut self, name: &str) -> anyhow::Result<&mut Program> {
        self.object.program_mut(name).with_context(|| format!("the eBPF object has no program {name}"))
    }

    fn load_hook(&mut self, hook: Hook) -> anyhow::Result<()> {
        anyhow::ensure!(
            !hook.reads_registers() || Architecture::of_kernel().registers.is_some(),
            "it is not written for this architecture"
        );
        for &(name, place) in hook.programs() {
            match self.program(name)? {
                Program::CgroupSkb(program) => program.load(),
                Program::CgroupSockAddr(program) => program.load(),
                Program::SchedClassifier(program) => program.load(),
                Program::TracePoint(program) => program.load(),
                Program::RawTracePoint(program) => program.load(),
                Program::KProbe(program) => program.load(),
                Program::Lsm(program) => program.load(place, &kernel_btf()?),
                _ => Err(ProgramError::UnexpectedProgramType),
            }?;
        }
        Ok(())
    }

    fn attach(&mut self, hook: Hook) -> anyhow::Result<()> {
        if let Some(egress) = self.egress.as_mut().filter(|_| hook == Hook::Egress) {
            return egress.cover(classifier(&mut self.object)?);
        }
        if self.attached.contains_key(&hook) {
            return Ok(());
        }
        // Or its programs would run twice.
        let _ = self.closing.remove(&hook).map(JoinHandle::join);
        let links = match hook.fields() {
            [] => self.link_all(hook),
            _ => mounts::with_tracefs(|tracefs| {
                self.describe_fields(hook, tracefs)?;
                self.link_all(hook)
            }),
        }?;
        self.attached.insert(hook, links);
        Ok(())
    }

    fn link_all(&mut self, hook: Hook) -> anyhow::Result<Vec<Link>> {
        hook.programs().iter().map(|&(name, place)| self.link(name, place)).collect()
    }

    fn link(&mut self, name: &str, place: &str) -> anyhow::Result<Link> {
        macro_rules! owned {
            ($program:ident, $($argument:expr),*) => {{
                let id = $program.attach($($argument),*)?;
                Box::new($program.take_link(id)?)
            }};
        }
        let cgroup = self.cgroup.as_ref().map_err(|problem| anyhow!("{problem}"));
        // For aya `Single` means a plain link, which leaves other programs on the cgroup in place.
        let mode = CgroupAttachMode::Single;
        Ok(match self.object.program_mut(name) {
            Some(Program::CgroupSkb(program)) if place == "egress" => {
                owned!(program, cgroup?, CgroupSkbAttachType::Egress, mode)
            }
            Some(Program::CgroupSkb(program)) => owned!(program, cgroup?, CgroupSkbAttachType::Ingress, mode),
            Some(Program::CgroupSockAddr(program)) => owned!(program, cgroup?, mode),
            Some(Program::TracePoint(program)) => {
                let (group, event) = place.split_once('/').unwrap_or_default();
                owned!(program, group, event)
            }
            Some(Program::RawTracePoint(program)) => owned!(program, place),
            Some(Program::KProbe(program)) => {
                let id = match (program.attach(place, 0), Architecture::of_kernel().after_ftrace) {
                    (Err(_), Some(offset)) => program.attach(place, offset),
                    (outcome, _) => outcome,
                }?;
                Box::new(program.take_link(id)?)
            }
            Some(Program::Lsm(program)) => owned!(program,),
            _ => return Err(ProgramError::UnexpectedProgramType.into()),
        })
    }

    /// The offsets differ between kernels, and Rust programs cannot be relocated by the loader.
    fn describe_fields(&mut self, hook: Hook, tracefs: &Path) -> anyhow::Result<()> {
        let event = hook.programs().first().map_or("", |&(_, event)| event);
        let format = std::fs::read_to_string(tracefs.join(format!("events/{event}/format")))?;
        let map = self.object.map_mut("FIELDS").context("the eBPF object has no map FIELDS")?;
        let mut offsets = aya::maps::Array::try_from(map)?;
        hook.fields().iter().try_for_each(|&(field, name)| {
            let offset = field_offset(&format, name).with_context(|| format!("{event} has no `{name}`"))?;
            Ok(offsets.set(field, offset, 0)?)
        })
    }
}

fn classifier(object: &mut Ebpf) -> anyhow::Result<&mut SchedClassifier> {
    Ok(object.program_mut(egress::PROGRAM).context("the eBPF object has no tc program")?.try_into()?)
}

fn kernel_btf() -> anyhow::Result<Btf> {
    anyhow::ensure!(Path::new(BTF).join("vmlinux").exists(), "there is no BTF");
    Ok(Btf::from_sys_fs()?)
}

/// An LSM program attaches even when `bpf` is not among the active modules, and then never runs.
fn lsm_is_active() -> bool {
    mounts::active_security_modules()
        .is_none_or(|modules| modules.trim().split(',').any(|name| name == "bpf"))
}

/// Reads a line such as `field:s64 expires; offset:24; size:8; signed:1;`.
fn field_offset(format: &str, name: &str) -> Option<u32> {
    format.lines().find_map(|line| {
        let mut parts = line.split(';').map(str::trim);
        parts.next().filter(|declaration| declaration.rsplit([' ', '*']).next() == Some(name))?;
        parts.next()?.strip_prefix("offset:")?.parse().ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzzed_tracepoint_format() {
        let format =
            "format:\n\tfield:void * alarm;\toffset:8;\tsize:8;\n\tfield:s64 expires;\toffset:24;\tsize:8;\n";
        crate::fuzz::text(&[format], |format| field_offset(format, "expires") == Some(24));
    }
}
