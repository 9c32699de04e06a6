//! `doctor`: what works on this device, what does not, and how to mend it.
//!
//! `facts` looks at the system. `setup`, `jobs`, `inputs`, `sleep`, `product` and `clocks` only judge what it found.

mod android;
mod bundle;
mod clocks;
mod facts;
mod finding;
mod hardware;
mod inputs;
mod jobs;
mod modem_manager;
mod network_manager;
mod product;
mod setup;
mod sleep;
mod trial;

use std::path::Path;

use anyhow::Context;
use bundle::Bundle;
use facts::Facts;
pub use finding::Finding;
use finding::{Level, Section};
use serde_json::json;
pub use trial::length as trial_length;

use super::arguments::DoctorOptions;
use super::{Done, Session};
use crate::features;
use crate::sense::SYSFS;

impl Session<'_> {
    pub(super) fn doctor(&mut self, asked: DoctorOptions) -> Done {
        // First, so that nobody sits through a trial for a bundle that cannot be written.
        let bundle = asked.bundle.as_deref().map(Bundle::create).transpose()?;
        let facts = Facts::gather(self.agent, &self.paths)?;
        let mut sections = judge(&facts);
        if let Some(length) = asked.trial_sleep {
            let findings = vec![block_on(trial::run(length, &facts, &self.paths))?];
            sections.push(Section { title: "Trial", findings });
        }

        let findings: Vec<&Finding> = sections.iter().flat_map(|section| &section.findings).collect();
        self.output.failed = findings.iter().any(|finding| finding.level == Level::Failure);
        if asked.format.json {
            self.output.json(&json!({ "findings": findings }));
        } else {
            self.output.out += &finding::render(&sections);
        }
        if let Some(bundle) = bundle {
            facts.android.iter().try_for_each(|android| bundle.add("android.json", &json!(android)))?;
            let directory = bundle.write(Path::new(SYSFS), &self.paths, &facts.rules.settings, &findings)?;
            self.output.note(format!("wrote {}; look through it before you share it", directory.display()));
        }
        Ok(())
    }

    pub(super) fn findings(&mut self) -> anyhow::Result<Vec<Finding>> {
        let sections = judge(&Facts::gather(self.agent, &self.paths)?);
        Ok(sections.into_iter().flat_map(|section| section.findings).collect())
    }
}

/// A client of logind ends with its event loop, and so does the inhibitor that it holds.
fn block_on<T>(work: impl Future<Output = T>) -> anyhow::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    Ok(runtime.context("cannot start the event loop")?.block_on(work))
}

fn judge(facts: &Facts) -> Vec<Section> {
    let sleep = match facts.platform.scope.power_manager {
        Some(name) => vec![Finding::new("suspend", Level::Ok, format!("left to {name}"))],
        None => [sleep::judge(facts), product::judge(facts), clocks::judge(facts)].concat(),
    };
    let android = facts.android.as_ref().filter(|_| features::ANDROID);
    let sections = [
        Some(Section { title: "Set-up", findings: setup::judge(facts) }),
        android.map(|android| Section { title: "Android", findings: android::judge(facts, android) }),
        Some(Section { title: "Jobs", findings: jobs::judge(facts) }),
        Some(Section { title: "Inputs", findings: inputs::judge(facts) }),
        Some(Section { title: "Sleep", findings: sleep }),
    ];
    sections.into_iter().flatten().collect()
}
