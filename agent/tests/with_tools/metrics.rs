//! The metrics and the alert rules, as Prometheus's own checker sees them.

use std::fs::File;
use std::process::{Command, Stdio};

const RULES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../deploy/prometheus");
/// A unit test of the metrics keeps these equal to what the agent writes.
const SAMPLES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/with_tools/samples");

fn promtool(arguments: &[&str], input: Stdio) {
    let ran = Command::new("promtool").current_dir(RULES).args(arguments).stdin(input).output();
    let ran = ran.expect("cannot run promtool; use `cargo xtask test`, or put Prometheus's promtool on PATH");
    let said = String::from_utf8_lossy(&[ran.stdout, ran.stderr].concat()).into_owned();
    assert!(ran.status.success(), "promtool {arguments:?}:\n{said}");
}

pub fn promtool_accepts_the_metrics() {
    for name in ["empty.prom", "hostile.prom"] {
        promtool(&["check", "metrics"], File::open(format!("{SAMPLES}/{name}")).unwrap().into());
    }
}

pub fn promtool_accepts_the_rules_and_their_tests() {
    promtool(&["check", "rules", "alerts.yml"], Stdio::null());
    promtool(&["test", "rules", "alerts.test.yml"], Stdio::null());
}
