//! Judges the agent and its configuration.

use super::facts::{Agent, Facts};
use super::finding::{Finding, Level};
use super::inputs;
use crate::features;

pub fn judge(facts: &Facts) -> Vec<Finding> {
    let notice = |notice: &String| {
        Finding::new("notice", Level::Warning, "something needs attention").private_fix(notice)
    };
    let notices = facts.rules.notices.iter().filter(|notice| !inputs::covers(facts, notice)).map(notice);
    [agent(facts), configuration(facts)].into_iter().chain(mode(facts)).chain(notices).collect()
}

fn agent(facts: &Facts) -> Finding {
    let finding = |level, summary| Finding::new("agent", level, summary);
    match &facts.agent {
        Agent::Running => finding(Level::Ok, "running"),
        Agent::Absent => finding(Level::Warning, "not running")
            .effect("the device does not doze")
            .fix("start `dozed` as root"),
        Agent::Unreachable(error) => finding(Level::Warning, "cannot be asked").fix(error),
    }
}

fn configuration(facts: &Facts) -> Finding {
    let finding = |level, summary| Finding::new("configuration", level, summary);

    match &facts.refusal {
        Some(problems) if problems.0.iter().all(|problem| facts.was_not_allowed(&problem.message)) => {
            finding(Level::Unchecked, "this user may not read it").fix("run `dozectl doctor` as root")
        }
        Some(problems) => finding(Level::Failure, "refused")
            .effect("the agent does not start with it, and one that runs keeps its old settings")
            .private_fix(problems.to_string()),
        None if facts.needs_reload => finding(Level::Warning, "valid, but changed since the agent read it")
            .effect("the agent goes by the old settings")
            .fix("send dozed SIGHUP, or restart it"),
        None => finding(Level::Ok, "valid"),
    }
}

fn mode(facts: &Facts) -> Option<Finding> {
    (!facts.rules.enforces()).then(|| {
        Finding::new("mode", Level::Warning, "observe")
            .effect("the agent restricts nothing, and does not suspend the device")
            .fix(if facts.has_display && features::DESKTOP {
                "`sudo dozectl setup`"
            } else {
                "`dozectl config set mode enforce`"
            })
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Problem, Problems};

    fn refused(is_root: bool, line: Option<usize>, message: &str) -> Finding {
        let problem = Problem { file: "config.toml".into(), line, message: message.into() };
        configuration(&Facts { is_root, refusal: Some(Problems(vec![problem])), ..Facts::default() })
    }

    #[test]
    fn a_refused_configuration_is_a_failure_and_a_closed_one_is_not() {
        assert!(refused(false, Some(2), "unknown key").says(Level::Failure, "config.toml:2: unknown key"));
        let closed = format!("cannot read it: {}", std::io::Error::from_raw_os_error(libc::EACCES));
        assert!(refused(false, None, &closed).says(Level::Unchecked, "as root"));
        assert_eq!(refused(true, None, &closed).level, Level::Failure);
    }

    #[test]
    fn an_idle_agent_is_only_a_warning() {
        let facts = Facts { agent: Agent::Absent, ..Facts::default() }.with_setting("mode", "observe");
        let findings = judge(&facts);
        assert!(findings[0].says(Level::Warning, "start `dozed`"));
        assert!(findings[2].says(Level::Warning, "config set mode enforce"));
        assert!(judge(&Facts::default()).iter().all(|finding| finding.level == Level::Ok));
    }
}
