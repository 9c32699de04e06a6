//! Prometheus's text format. Names and labels are only ever added.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use super::{CAUSES, MODES, Metrics, PHASES};
use crate::history::{Moment, PackageUsage, Usage};
use crate::protocol::Status;
use crate::words;

const MOST_REACHES: usize = 48;

type Count = fn(&Usage) -> u64;
type CountOfAndroid = fn(&PackageUsage) -> u64;

impl Metrics {
    pub fn render(&self, status: &Status, now: Moment) -> String {
        let mut file = Textfile::default();
        present(&mut file, status, now);
        self.device(&mut file);
        self.apps(&mut file);
        file.text
    }

    fn device(&self, file: &mut Textfile) {
        for (name, help, counts) in [
            ("phase_seconds_total", "Time in each phase.", &self.phase_ms),
            ("phase_entries_total", "Times that each phase began.", &self.phase_entries),
        ] {
            file.begin(name, help);
            for (phase, by_mode) in PHASES.iter().zip(counts) {
                for (mode, &count) in MODES.iter().zip(by_mode) {
                    file.count(&[("phase", phase), ("mode", mode)], count);
                }
            }
        }
        file.begin("rest_seconds_total", "Time unused: counting down to idle, or idle.");
        MODES.iter().zip(self.rest_ms).for_each(|(mode, millis)| file.count(&[("mode", mode)], millis));
        file.begin("asleep_seconds_total", "Time suspended.").count(&[], self.asleep_ms);
        file.begin("failed_suspends_total", "Suspends that failed.").count(&[], self.failed_suspends);
        file.begin("resumes_total", "Resumes, by cause.");
        for cause in CAUSES {
            file.count(&[("cause", cause)], self.resumes.get(cause).copied().unwrap_or(0));
        }
        for (name, help, label, tally) in [
            ("awake_seconds_total", "Time awake in a rest, by reason.", "reason", &self.awake_ms),
            ("source_resumes_total", "Resumes by a wake source.", "source", &self.source_resumes),
            (
                "source_active_seconds_total",
                "Time a wake source was active in a rest.",
                "source",
                &self.source_ms,
            ),
            (
                "wake_reasons_total",
                "The kernel's wake reasons in a rest, on Android.",
                "reason",
                &self.wake_reasons,
            ),
        ] {
            file.begin(name, help);
            tally.iter().for_each(|(value, &count)| file.count(&[(label, value)], count));
        }
    }

    fn apps(&self, file: &mut Textfile) {
        file.begin("app_resumes_total", "Resumes by the app's alarms.");
        self.apps.iter().for_each(|(app, counts)| {
            file.count(&[("app", app)], counts.resumes.saturating_add(counts.counted.resumes))
        });
        file.begin("app_packet_resumes_total", "Resumes by packets for the app.");
        self.apps.iter().for_each(|(app, counts)| file.count(&[("app", app)], counts.packet_resumes));
        file.begin("app_grants_total", "Spells in which the app was let work.");
        self.apps.iter().for_each(|(app, counts)| file.count(&[("app", app)], counts.grants));

        // Android's counters take in what the kernel has seen of a package, so the greater of the two stands.
        let deeds: [(_, _, Count, CountOfAndroid); 6] = [
            ("app_turns_total", "Turns that the app has had.", |it| it.turns, |_| 0),
            ("app_turns_unused_total", "Turns in which no packet passed.", |it| it.turns_unused, |_| 0),
            ("app_alarms_total", "Wake alarms that fired.", |it| it.alarms, |it| it.alarms),
            (
                "app_wakelock_seconds_total",
                "Time holding a wakelock in a rest.",
                |it| it.wakelock_ms,
                |it| it.wakelock_ms,
            ),
            ("app_cpu_seconds_total", "CPU time in a rest.", |it| it.cpu_ms, |it| it.cpu_ms),
            (
                "app_packets_passed_total",
                "Packets let through in a rest or in standby.",
                |it| it.packets_passed,
                |_| 0,
            ),
        ];
        for (name, help, by_kernel, by_android) in deeds {
            file.begin(name, help);
            for (app, counts) in self.apps.iter() {
                let count = counts.usage.iter().map(by_kernel).fold(0, u64::saturating_add);
                file.count(&[("app", app)], count.max(by_android(&counts.counted)));
            }
        }
        let only_on_android: [(_, _, CountOfAndroid); 3] = [
            ("app_jobs_total", "Jobs run in a rest, on Android.", |it| it.jobs),
            ("app_job_seconds_total", "Time in those jobs.", |it| it.job_ms),
            ("app_traffic_bytes_total", "Bytes sent and received in a rest, on Android.", |it| {
                it.traffic_bytes
            }),
        ];
        for (name, help, count) in only_on_android {
            file.begin(name, help);
            for (app, counts) in
                self.apps.iter().filter(|(_, counts)| counts.counted != PackageUsage::default())
            {
                file.count(&[("app", app)], count(&counts.counted));
            }
        }
        let restrictions: [(_, _, Count); 3] = [
            ("app_alarms_held_total", "Wake alarms held", |usage| usage.alarms_held),
            ("app_wakelocks_refused_total", "Wakelocks refused", |usage| usage.wakelocks_refused),
            ("app_packets_blocked_total", "Packets blocked", |usage| usage.packets_blocked),
        ];
        for (name, help, count) in restrictions {
            file.begin(name, &format!("{help}. In mode observe, those that would have been."));
            for (app, counts) in self.apps.iter() {
                for (mode, usage) in MODES.iter().zip(&counts.usage) {
                    file.count(&[("app", app), ("mode", mode)], count(usage));
                }
            }
        }
    }
}

fn present(file: &mut Textfile, status: &Status, now: Moment) {
    file.begin("info", "The release and the profile.")
        .count(&[("version", env!("CARGO_PKG_VERSION")), ("profile", &status.profile)], 1);
    file.begin("written_timestamp_seconds", "When this was written.").count(&[], now.try_into().unwrap_or(0));
    file.begin("enforcing", "0 in observe mode.").count(&[], (status.mode == "enforce").into());
    file.begin("phase", "1 for the present phase.");
    PHASES.iter().for_each(|phase| file.count(&[("phase", phase)], (*phase == status.phase).into()));
    file.begin("notices", "Problems that dozectl status names.").count(&[], status.notices.len() as u64);
    if let Some(percent) = status.inputs.battery_percent {
        file.begin("battery_ratio", "The battery's charge, from 0 to 1.")
            .sample(&[], f64::from(percent) / 100.0);
    }
    let reaches =
        || status.reaches.iter().take(MOST_REACHES).map(|reach| (words::printable(&reach.app), reach));
    file.begin("app_reach_seconds", "How often, at the least, the app is to have a turn.");
    reaches().for_each(|(app, reach)| file.count(&[("app", &app)], reach.reach_ms));
    file.begin("app_longest_out_of_reach_seconds", "Its longest time without one, or a window.");
    reaches().for_each(|(app, reach)| file.count(&[("app", &app)], reach.longest_out_of_reach_ms));
    file.begin("mechanism_available", "0 for a task that the agent has no way to do.");
    let mechanisms = status.enforcement.mechanisms.iter();
    let jobs: BTreeMap<_, _> = mechanisms.map(|it| (words::printable(&it.job), it.using.is_some())).collect();
    jobs.iter().for_each(|(job, &is_done)| file.count(&[("task", job)], is_done.into()));
}

#[derive(Default)]
struct Textfile {
    text: String,
    /// The metric that is being written.
    name: &'static str,
}

impl Textfile {
    fn begin(&mut self, name: &'static str, help: &str) -> &mut Self {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let _ = writeln!(self.text, "# HELP dozed_{name} {help}\n# TYPE dozed_{name} {kind}");
        self.name = name;
        self
    }

    /// A metric in seconds takes milliseconds.
    fn count(&mut self, labels: &[(&str, &str)], count: u64) {
        match self.name.contains("_seconds") {
            true => self.sample(labels, format_args!("{}.{:03}", count / 1000, count % 1000)),
            false => self.sample(labels, count),
        }
    }

    /// The labels' values are printable already.
    fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        let quoted = |(label, text): &(&str, &str)| {
            format!("{label}=\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""))
        };
        let labels = labels.iter().map(quoted).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        let _ = writeln!(self.text, "dozed_{}{labels} {value}", self.name);
    }
}
