//! Judges the mechanism that does each job.

use super::facts::Facts;
use super::finding::{Finding, Level};
use crate::protocol::Mechanism;
use crate::protocol::jobs::{BLOCK_NETWORK, loss};

pub fn judge(facts: &Facts) -> Vec<Finding> {
    let unchecked = facts.mechanisms.is_empty().then(|| {
        Finding::new("mechanisms", Level::Unchecked, "there is no agent to ask, and only root may probe")
            .effect("whether this kernel can block the network, defer alarms, freeze apps and refuse wakelocks is unknown")
            .fix("run `dozectl doctor` as root")
    });
    if facts.platform.has_android_services {
        return facts.mechanisms.iter().map(job_on_android).chain(unchecked).collect();
    }
    facts.mechanisms.iter().map(job).chain(unchecked).chain([named_wakelocks(facts)]).collect()
}

/// There the kernel's mechanisms only add to the platform's controls.
fn job_on_android(mechanism: &Mechanism) -> Finding {
    match job(mechanism) {
        finding @ Finding { level: Level::Failure, .. } => Finding { level: Level::Note, ..finding }.effect(
            "packages are restrained by Android's own controls alone, and a native daemon cannot be blocked",
        ),
        finding => finding,
    }
}

fn job(mechanism: &Mechanism) -> Finding {
    let Mechanism { job, using, problem } = mechanism;
    let (level, summary) = match (using, problem) {
        (Some(using), None) => return Finding::new(job, Level::Ok, using),
        (Some(using), Some(_)) => (Level::Warning, format!("only {using}")),
        (None, _) if job == BLOCK_NETWORK => (Level::Failure, "not available".to_owned()),
        (None, _) => (Level::Warning, "not available".to_owned()),
    };
    let effect = loss(mechanism).map(Into::into);
    Finding { effect, fix: problem.clone(), ..Finding::new(job, level, summary) }
}

fn named_wakelocks(facts: &Facts) -> Finding {
    let finding = |level, summary| Finding::new("named-wakelocks", level, summary);
    if facts.hardware.has_named_wakelocks {
        return finding(Level::Ok, "/sys/power/wake_lock");
    }
    finding(Level::Note, "this kernel has no /sys/power/wake_lock")
        .effect("programs can keep the device awake only with EPOLLWAKEUP or a logind inhibitor")
        .fix("if one needs that file, the kernel needs CONFIG_PM_WAKELOCKS")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn judged(name: &str, using: Option<&str>, problem: Option<&str>) -> Finding {
        job(&Mechanism { job: name.into(), using: using.map(Into::into), problem: problem.map(Into::into) })
    }

    #[test]
    fn a_fallback_is_named_with_its_loss_and_its_fix() {
        let finding = judged("attribute-alarms", Some("a scan"), Some("it needs CONFIG_BPF_EVENTS"));
        for phrase in ["only a scan", "30 s", "CONFIG_BPF_EVENTS"] {
            assert!(finding.says(Level::Warning, phrase), "{finding:?}");
        }
        assert_eq!(
            judged("freeze", Some("the freezer"), None),
            Finding::new("freeze", Level::Ok, "the freezer")
        );
    }

    #[test]
    fn only_the_network_is_indispensable() {
        assert_eq!(judged("block-network", None, Some("no eBPF")).level, Level::Failure);
        assert_eq!(judged("freeze", None, Some("no freezer")).level, Level::Warning);
        assert!(judged("a-newer-job", None, Some("its fix")).says(Level::Warning, "its fix"));
    }

    #[test]
    fn what_was_not_probed_is_not_called_broken() {
        let findings = judge(&Facts::of_tree(&[]));
        assert!(findings[0].says(Level::Unchecked, "as root"));
        assert!(findings[1].says(Level::Note, "CONFIG_PM_WAKELOCKS"));
        assert_eq!(named_wakelocks(&Facts::of_tree(&["../power wake_lock="])).level, Level::Ok);
    }
}
