//! Restrains Android's packages with the platform's own controls.
//!
//! Those controls know nothing of calls, playback or pushes. So a package is restrained only after a survey
//! has found it unoccupied, and is let go at the first sign of activity.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use crate::time::Timer;
use crate::{
    AlarmClass, AlarmHold, AppId, AppPlan, BootTime, Cause, Exemption, ExemptionKind, Listed, Phase, Policy,
    Source,
};

/// Time for a package that has turned active to show what for.
const SETTLING: Duration = Duration::from_secs(1);
/// For a package that is occupied. The event log usually tells sooner that it is done.
const RESURVEY: Duration = Duration::from_secs(5 * 60);
const RETRY: Duration = Duration::from_secs(30);
/// Without the event log.
const POLL: Duration = Duration::from_secs(2);
/// The device stays awake for the end of a grant that is this near. Otherwise it would sleep with the
/// package free, until that package's next alarm brought the next grant.
const LONGEST_WAIT: Duration = Duration::from_secs(30);

/// Why a package is left alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Occupation {
    /// The event log says that it is active, and no survey has said why yet.
    Active,
    /// It is on top, has a foreground service, or serves an app that does.
    Foreground,
    Call,
    Playback,
    /// As for a high-priority push.
    Grant {
        until: BootTime,
    },
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SurveyRequest {
    pub apps: BTreeSet<AppId>,
    /// Otherwise only the foreground and the grants are wanted, which are quick to ask for.
    pub is_full: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Survey {
    pub occupied: BTreeMap<AppId, Occupation>,
    /// The packages that have an alarm clock set.
    pub clocks: BTreeSet<AppId>,
}

/// Why a package that is restrained keeps its alarms and jobs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeepsAlarms {
    AlarmClock,
    /// The operator has given its alarms a class.
    Configured,
    /// Android never parks those of a package on this list.
    ExceptIdle,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Packages {
    /// Those that the last full survey of this spell of idle was about.
    surveyed: BTreeSet<AppId>,
    found: Survey,
    /// Those that it found unoccupied, and that were free until then.
    newly_restrained: BTreeSet<AppId>,
    under_way: Option<UnderWay>,
    full_due: Option<BootTime>,
    check_due: Option<BootTime>,
    /// The packages that the surveys are to be about.
    wanted: BTreeSet<AppId>,
    pub hears_events: bool,
    pub is_commanding: bool,
}

#[derive(Clone, Debug)]
struct UnderWay {
    request: SurveyRequest,
    /// What it finds of these may be out of date.
    turned_active: BTreeSet<AppId>,
    /// Idle has ended since it began.
    is_void: bool,
}

fn sooner(due: &mut Option<BootTime>, at: BootTime) {
    *due = Some(due.map_or(at, |due| due.min(at)));
}

impl Policy {
    /// The packages that the operator has picked.
    pub fn picked_packages(&self) -> impl Iterator<Item = AppId> {
        let is_picked = |app: &AppId| self.is_package(*app) && !self.is_exempt(*app);
        self.apps().keys().copied().filter(is_picked)
    }

    pub fn is_package(&self, app: AppId) -> bool {
        self.controller.platform_states().is_some() && self.inventory.packages.contains_key(&app)
    }

    /// Whether the platform's image exempts it from Doze, or did until the agent changed that.
    pub fn is_in_image(&self, app: AppId) -> bool {
        self.inventory.packages.get(&app).is_some_and(|&listed| listed != Listed::No)
    }

    pub(crate) fn advance_packages(&mut self, now: BootTime) {
        let is_idle = self.controller.phase().is_idle();
        let wanted: BTreeSet<AppId> = self.picked_packages().filter(|_| is_idle).collect();
        let packages = &mut self.packages;
        if wanted.is_empty() {
            packages.under_way.iter_mut().for_each(|survey| survey.is_void = true);
            (packages.surveyed, packages.found, packages.full_due, packages.check_due) = Default::default();
        } else if wanted != packages.wanted {
            packages.full_due = Some(now);
        }
        packages.wanted = wanted;
    }

    /// It says so once. Give the answer to [`Self::observe_survey`].
    pub fn take_survey_request(&mut self, now: BootTime) -> Option<SurveyRequest> {
        let packages = Some(&mut self.packages).filter(|packages| packages.under_way.is_none())?;
        let is_full = packages.full_due.take_if(|due| *due <= now).is_some();
        let is_check = packages.check_due.take_if(|due| *due <= now).is_some();
        let request =
            (is_full || is_check).then(|| SurveyRequest { apps: packages.wanted.clone(), is_full })?;
        packages.under_way =
            Some(UnderWay { request: request.clone(), turned_active: BTreeSet::new(), is_void: false });
        Some(request)
    }

    /// `None` if Android gave no answer that was understood. Nothing is restrained then.
    pub fn observe_survey(&mut self, survey: Option<Survey>, now: BootTime) {
        let packages = &mut self.packages;
        let Some(asked) = packages.under_way.take().filter(|asked| !asked.is_void) else { return };
        let Some(survey) = survey else {
            (packages.surveyed, packages.found) = Default::default();
            return sooner(&mut packages.full_due, now + RETRY);
        };
        for occupation in survey.occupied.values() {
            let due = if let Occupation::Grant { until } = *occupation { until } else { now + RESURVEY };
            sooner(&mut packages.full_due, due.max(now + SETTLING));
        }
        if asked.request.is_full {
            let was_free =
                |app: &AppId| !packages.surveyed.contains(app) || packages.found.occupied.contains_key(app);
            let now_restrained =
                asked.request.apps.iter().filter(|app| was_free(app) && !survey.occupied.contains_key(app));
            packages.newly_restrained = now_restrained.copied().collect();
            (packages.surveyed, packages.found) = (asked.request.apps, survey);
        } else {
            for (app, new) in survey.occupied {
                let known = packages.found.occupied.entry(app).or_insert(new);
                *known = if *known == Occupation::Active { new } else { *known };
            }
            // Only a full survey may find a package unoccupied.
            if packages.found.occupied.values().any(|&it| it == Occupation::Active) {
                sooner(&mut packages.full_due, now);
            }
        }
        for app in asked.turned_active {
            packages.found.occupied.entry(app).or_insert(Occupation::Active);
        }
        self.poll_packages_if_deaf(now);
    }

    pub(crate) fn poll_packages_if_deaf(&mut self, now: BootTime) {
        if !self.packages.hears_events && self.restrains_packages() {
            sooner(&mut self.packages.check_due, now + POLL);
        }
    }

    fn restrains_packages(&self) -> bool {
        self.is_enforcing() && self.packages.surveyed.iter().any(|&app| self.occupation(app).is_none())
    }

    pub(crate) fn package_turned_active(&mut self, app: AppId, now: BootTime) {
        let packages = &mut self.packages;
        if packages.wanted.contains(&app) {
            packages.found.occupied.entry(app).or_insert(Occupation::Active);
            packages.under_way.iter_mut().for_each(|survey| _ = survey.turned_active.insert(app));
            sooner(&mut packages.check_due, now + SETTLING);
        }
    }

    pub(crate) fn package_turned_idle(&mut self, app: AppId, now: BootTime) {
        if self.occupation(app).is_some() {
            sooner(&mut self.packages.full_due, now);
        }
    }

    /// A package that was active already gives no event if it gets a push or sets an alarm clock while it is being
    /// restrained.
    pub(crate) fn commanding_changed(&mut self, is_commanding: bool, now: BootTime) {
        let was_commanding = std::mem::replace(&mut self.packages.is_commanding, is_commanding);
        if was_commanding && !is_commanding && self.restrains_packages() {
            let restrained = std::mem::take(&mut self.packages.newly_restrained);
            let may_hold_a_clock = restrained.into_iter().any(|app| self.keeps_alarms(app).is_none());
            let Packages { full_due, check_due, .. } = &mut self.packages;
            sooner(if may_hold_a_clock { full_due } else { check_due }, now);
        }
    }

    pub fn is_surveying(&self) -> bool {
        self.packages.under_way.is_some()
    }

    /// Whether a survey has said what the package is doing. Until then it is left alone.
    pub fn is_surveyed(&self, app: AppId) -> bool {
        self.packages.surveyed.contains(&app)
    }

    pub fn occupation(&self, app: AppId) -> Option<Occupation> {
        self.packages.found.occupied.get(&app).copied()
    }

    pub fn keeps_alarms(&self, app: AppId) -> Option<KeepsAlarms> {
        let is_listed = |it: &Exemption| it.app == app && it.kind == ExemptionKind::ExceptIdle;
        (self.packages.found.clocks.contains(&app).then_some(KeepsAlarms::AlarmClock))
            .or((self.rule_of(app).alarms != AlarmClass::Deferred).then_some(KeepsAlarms::Configured))
            .or((self.is_in_image(app) || self.standing.iter().any(is_listed))
                .then_some(KeepsAlarms::ExceptIdle))
    }

    /// For a package whose `network` idle would block.
    pub(crate) fn package_plan(&self, app: AppId, network: Option<Cause>) -> AppPlan {
        if !self.is_surveyed(app) || self.occupation(app).is_some() {
            return AppPlan::default();
        }
        let (keeps_alarms, cause) = (self.keeps_alarms(app), network.filter(|_| self.sensed.has_guardian));
        // Off the image's list, a package has its wakelocks disabled by deep idle itself.
        let is_unlisted = self.is_in_image(app) && self.controller.phase() == Phase::DeepIdle;
        let until_let_go = AlarmHold { after: BootTime::BOOT, until: BootTime::BOOT + Duration::MAX };
        AppPlan {
            network,
            alarms: cause.filter(|_| keeps_alarms.is_none()).map(|cause| (cause, until_let_go)),
            wakelocks: cause.filter(|_| keeps_alarms.is_none() || is_unlisted),
            frozen: None,
        }
    }

    pub(crate) fn package_exemptions(&self) -> impl Iterator<Item = Exemption> {
        self.packages.found.occupied.iter().map(|(&app, &occupation)| {
            let (kind, until) = match occupation {
                Occupation::Grant { until } => (ExemptionKind::Temporary, Some(until)),
                _ => (ExemptionKind::Foreground, None),
            };
            Exemption { app, kind, source: Source::Platform(occupation), until }
        })
    }

    /// The platform suspends the device as soon as it can, also in the middle of the agent's commands.
    pub(crate) fn packages_need_time(&self, now: BootTime) -> bool {
        let Packages { is_commanding, under_way, found, .. } = &self.packages;
        let ends_soon = |occupation: &Occupation| match *occupation {
            Occupation::Active => true,
            Occupation::Grant { until } => until <= now + LONGEST_WAIT,
            _ => false,
        };
        *is_commanding
            || under_way.is_some()
            || (self.is_enforcing() && found.occupied.values().any(ends_soon))
    }

    pub(crate) fn package_timers(&self) -> impl Iterator<Item = Timer> {
        let Packages { full_due, check_due, under_way, .. } = &self.packages;
        full_due.iter().chain(check_due).filter(|_| under_way.is_none()).copied().map(Timer::lazy)
    }
}
