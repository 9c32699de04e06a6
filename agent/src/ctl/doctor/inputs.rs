//! Judges the readings that `sensors` shows.

use super::facts::Facts;
use super::finding::{Finding, Level};
use crate::sense::input_report::{Row, WITHOUT_SENSOR};
use crate::sense::motion::NO_SENSOR;

const NO_BATTERY: &str = "no system battery";
const ONLY_ORIENTATION: &str = "iio-sensor-proxy has an accelerometer, but tells only which side is up, which does \
                                not show whether the device lies still; so only light idle starts by itself";
const WITHOUT_IIO: &str = "use an IIO driver for the sensor, if there is one; or set `quick_doze.in_power_saver` or \
                           `quick_doze.below_percent`, which start deep idle even while the device moves";

pub fn judge(facts: &Facts) -> Vec<Finding> {
    let finding = |Row { name, value, source, problem }: &Row| {
        let finding = |level| Finding::new(&name.to_lowercase(), level, format!("{value} ({source})"));
        match problem {
            None if source == NO_BATTERY => finding(Level::Note)
                .effect("the device never dozes by itself")
                .fix("if it has a battery with no gauge, run `dozectl config set power.assume_battery true`"),
            None => finding(Level::Ok),
            Some(problem) if facts.was_not_allowed(source) || facts.was_not_allowed(problem) => {
                finding(Level::Unchecked).fix("run `dozectl doctor` as root")
            }
            Some(_) if source == NO_SENSOR && facts.sensor_proxy_has_accelerometer => {
                finding(Level::Warning).effect(ONLY_ORIENTATION).fix(WITHOUT_IIO)
            }
            Some(problem) => finding(Level::Warning).fix(problem),
        }
    };
    facts.inputs.iter().map(finding).collect()
}

/// Whether a notice of the agent's says nothing that this section does not.
pub fn covers(facts: &Facts, notice: &str) -> bool {
    // An agent that is only imagined has no sensor either.
    notice == WITHOUT_SENSOR || facts.inputs.iter().any(|row| row.problem.as_deref() == Some(notice))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ctl::doctor::setup;

    #[test]
    fn a_reading_in_doubt_is_one_warning_that_names_its_file() {
        let mut facts = Facts::of_tree(&[
            "power_supply/BAT0 type=Battery status=Discharging",
            "drm/card0-DSI-1 status=connected dpms=!",
        ]);
        facts.rules.notices = facts.inputs.iter().filter_map(|row| row.problem.clone()).collect();
        let findings = judge(&facts);
        let of = |check: &str| findings.iter().find(|finding| finding.check == check).unwrap();
        assert!(of("power").says(Level::Ok, "BAT0/status"));
        assert!(of("screen").says(Level::Warning, "card0-DSI-1/dpms cannot be read"));
        assert!(of("motion").says(Level::Warning, "motion.source stationary"));
        assert!(setup::judge(&facts).iter().all(|finding| finding.check != "notice"));
    }

    #[test]
    fn a_device_with_no_battery_is_told_that_it_never_dozes() {
        assert!(judge(&Facts::of_tree(&[]))[0].says(Level::Note, "power.assume_battery"));
    }

    #[test]
    fn a_sensor_that_only_root_may_read_is_not_called_broken() {
        let level = |is_root| {
            let source = format!("it cannot be opened: {}", std::io::Error::from_raw_os_error(libc::EACCES));
            let row =
                Row { name: "Motion", value: "none".into(), source, problem: Some(WITHOUT_SENSOR.into()) };
            judge(&Facts { is_root, inputs: vec![row], ..Facts::default() })[0].level
        };
        assert_eq!([level(false), level(true)], [Level::Unchecked, Level::Warning]);
    }
}
