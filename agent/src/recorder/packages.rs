//! Records what Android's counters say: at the start and the end of a rest, at each deep window, and when
//! somebody asks.

use std::collections::BTreeMap;
use std::time::Duration;

use dozed_policy::{AppId, BootTime, Exemption, ExemptionKind, Phase};
use dozed_sys::android::dumps::{Amount, Kind};
use dozed_sys::kernel::readiness::if_present;

use super::Recorder;
use crate::features;
use crate::history::{Counted, Event, PackageUsage, State, Tag};
use crate::model::Model;
use crate::protocol::wording::phase_name;
use crate::sense::android::counters::{CounterWatch, Used};
use crate::words::millis;

/// A request is answered from a reading that is this new.
const FRESH: Duration = Duration::from_secs(5);

pub struct PackageMeter {
    pub watch: CounterWatch,
    /// In this rest, or else in the last.
    pub totals: BTreeMap<AppId, PackageUsage>,
    rest_began: BootTime,
}

impl PackageMeter {
    pub fn new(watch: CounterWatch) -> Self {
        Self { watch, totals: BTreeMap::new(), rest_began: BootTime::BOOT }
    }
}

impl Recorder {
    pub fn packages(&self) -> Option<&PackageMeter> {
        self.packages.as_ref().filter(|_| features::ANDROID)
    }

    pub fn is_reading_counters(&self) -> bool {
        self.packages().is_some_and(|meter| meter.watch.is_reading())
    }

    pub async fn counters_changed(&self) {
        if_present(self.packages().map(|meter| meter.watch.changed())).await;
    }

    /// For a request that shows them. Says whether a reading has begun.
    pub fn refresh_counters(&mut self, now: BootTime) -> bool {
        let is_resting = self.is_resting();
        let meter = self.packages.as_mut().filter(|_| features::ANDROID && is_resting);
        let stale = meter.filter(|it| !it.watch.is_reading() && !it.watch.is_fresher_than(FRESH));
        stale.map(|meter| meter.watch.read(now, true)).is_some()
    }

    /// Call this before `state` is recorded.
    pub(super) fn follow_counters(&mut self, model: &Model, state: &State, now: BootTime) {
        let was_resting = self.is_resting();
        let is_new_phase = self.state.as_ref().is_none_or(|old| old.phase != state.phase);
        let Some(meter) = self.packages.as_mut().filter(|_| features::ANDROID) else { return };
        let used = meter.watch.take();
        if was_resting != state.is_resting() || (is_new_phase && state.phase == phase_name(Phase::DeepWindow))
        {
            meter.watch.read(now, was_resting);
        }
        if state.is_resting() && !was_resting {
            (meter.totals, meter.rest_began) = (BTreeMap::new(), now);
        }
        let Some(used) = used else { return };
        let ((mut packages, wake_reasons), exemptions) = (sorted(&used), model.policy.exemptions());
        if used.from >= meter.rest_began {
            packages.iter().for_each(|(&app, usage)| meter.totals.entry(app).or_default().add(usage));
        }
        for (&app, usage) in &mut packages {
            let is_user_s = |it: &Exemption| it.app == app && it.kind == ExemptionKind::UserAllowlist;
            (usage.app, usage.unmanaged) = (self.names.of(app, model), !model.policy.is_managed(app));
            usage.is_installed_app = model.policy.is_package(app);
            usage.allowlisted = exemptions.iter().any(is_user_s);
        }
        let length_ms = millis(used.until.since(used.from));
        let counted = Counted::new(length_ms, packages.into_values().collect(), wake_reasons);
        self.note(used.until, Event::Counted(counted));
        self.exporter.is_stale = true;
    }
}

fn sorted(used: &Used) -> (BTreeMap<AppId, PackageUsage>, Vec<Tag>) {
    let (mut packages, mut wake_reasons) = (BTreeMap::<AppId, PackageUsage>::new(), Vec::new());
    for ((app, kind, name), &Amount { count, ms }) in &used.amounts {
        let (tags, none) = (|kind| vec![Tag::new(kind, name, count, ms)], PackageUsage::default());
        let more = match kind {
            Kind::WakeAlarm => PackageUsage { alarms: count, tags: tags(Tag::ALARM), ..none },
            Kind::Wakelock => PackageUsage { tags: tags(Tag::WAKELOCK), ..none },
            Kind::AnyWakelock => PackageUsage { wakelock_ms: ms, ..none },
            Kind::Job => PackageUsage { jobs: count, job_ms: ms, tags: tags(Tag::JOB), ..none },
            Kind::Cpu => PackageUsage { cpu_ms: ms, ..none },
            Kind::Traffic => PackageUsage { traffic_bytes: count, ..none },
            Kind::WakeReason => {
                wake_reasons.extend(tags(Tag::WAKE_REASON));
                continue;
            }
        };
        packages.entry(*app).or_default().add(&more);
    }
    used.resumes.iter().for_each(|(&app, &resumes)| packages.entry(app).or_default().resumes = resumes);
    (packages, wake_reasons)
}
