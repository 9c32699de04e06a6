//! Why the device is not asleep.

use dozed_policy::{AppId, Awake, BootTime, Event, Pacing, Phase, Platform, Policy, SuspendMethod};

use super::{Engine, Reason, Reasons, quoted};
use crate::control::protocol::WakeSource;
use crate::engine::awake;
use crate::engine::privacy::HIDDEN;

/// Anyone can ask, and each takes a look at every app.
const MOST_OBJECTIONS: usize = 64;

/// A copy of all that decides on sleep. The policy names only its first objection, so each is
/// taken away here to hear the next.
struct Trial {
    policy: Policy,
    platform: Platform,
    method: SuspendMethod,
}

impl Trial {
    fn lift(&mut self, objection: &Awake, now: BootTime) {
        let Self { policy, platform, method } = self;
        match *objection {
            Awake::ScreenOn => policy.controller.handle(Event::Screen(false), now),
            Awake::Call => policy.in_call = false,
            Awake::Foreground(app) => _ = policy.work.foreground.remove(&app),
            Awake::AlarmClock(app) | Awake::Working(app) | Awake::Turn(app) => {
                let mut apps = policy.apps().clone();
                apps.remove(&app);
                policy.set_apps(apps);
                policy.revoke(app);
                policy.work.reprieves.remove(&app);
                policy.standby.subjects.remove(&app);
                policy.advance(now);
            }
            Awake::Sensing => policy.sampling = false,
            Awake::Grace | Awake::BackingOff(_) => policy.pacing = Pacing::default(),
            Awake::TurnedOff => *method = SuspendMethod::Auto,
            Awake::NoWakeTimer => platform.timer_wakes = true,
            Awake::NoLogind => platform.has_logind = true,
            Awake::NoDisplay => platform.has_display = true,
            Awake::Rival(_) => platform.rival = None,
            Awake::ModemCannotWake => platform.has_modem_that_cannot_wake = false,
            Awake::NetworkCannotWake => platform.network_wakes = true,
            Awake::ClockCannotWake(_) => platform.clock_that_cannot_wake = None,
            Awake::RemoteLogin => platform.remote_login = false,
            Awake::Inhibited(_) => platform.inhibitor = None,
            Awake::Transfer(_) => policy.adaptive = false,
            Awake::LinkReturning => policy.controller.handle(Event::Network(true), now),
            Awake::NotIdle | Awake::StepIsNear | Awake::ModemReturning => {}
        }
    }
}

impl Engine {
    fn objections(&self, now: BootTime) -> Vec<Awake> {
        let mut platform = self.platform.clone().unwrap_or(Platform {
            timer_wakes: true,
            has_display: true,
            has_logind: true,
            network_wakes: true,
            ..Platform::default()
        });
        platform.remote_login |= self.caller_is_remote;
        let mut trial = Trial { policy: self.policy.clone(), platform, method: self.suspend_method() };
        let mut all = Vec::new();
        while let Err(objection) = trial.policy.may_suspend(trial.method, &trial.platform, now) {
            if all.contains(&objection) || all.len() == MOST_OBJECTIONS {
                break;
            }
            trial.lift(&objection, now);
            all.push(objection);
        }
        // The daemon also says `TurnedOff` for a mode that enforces nothing.
        let is_news = |last: &Awake| {
            !matches!(last, Awake::NotIdle | Awake::ScreenOn | Awake::TurnedOff) && !all.contains(last)
        };
        let last = self.objection_to_sleep.clone().filter(is_news);
        last.into_iter().chain(all).collect()
    }

    pub(super) fn explain_sleep(&self, reasons: &mut Reasons) {
        let objections = self.objections(reasons.now);
        objections.iter().for_each(|objection| self.explain_objection(objection, reasons));
        let sources = &self.enforcement.wake_sources;
        for WakeSource { name, app } in sources {
            let text = match app {
                Some(app) if !self.shows_named(&reasons.view, app) => {
                    format!("The wakelock {name:?} is held by {HIDDEN}.")
                }
                Some(app) => {
                    format!(
                        "{app} holds the wakelock {name:?}. `dozectl why {}` says why it may.",
                        quoted(app)
                    )
                }
                None => format!("The kernel's wake source {name:?} is active. No app is known to own it."),
            };
            reasons.add(Reason::Wakelock, text);
        }
        if objections.is_empty() && sources.is_empty() && self.enforcing() {
            let text =
                "Nothing is known to hold the device awake. It is suspended as soon as the kernel agrees.";
            reasons.add(Reason::AboutToSuspend, text);
        }
    }

    fn explain_objection(&self, objection: &Awake, reasons: &mut Reasons) {
        let (policy, now) = (&self.policy, reasons.now);
        let (reason, until) = match *objection {
            // These two are told with the idle state.
            Awake::ScreenOn => return,
            Awake::NotIdle if policy.controller.phase() != Phase::Normal => return,
            Awake::NotIdle => {
                reasons.add(Reason::NotIdle, "dozed suspends the device only in light or deep idle.");
                return;
            }
            Awake::RemoteLogin if self.caller_is_remote => {
                let text = "Your own remote login keeps the device awake, so that it is not cut off. \
                            Log out to let it sleep; `dozectl report` shows afterwards how it slept.";
                reasons.add(Reason::OwnRemoteLogin, text);
                return;
            }
            Awake::Working(app) if self.shows(&reasons.view, app) => return self.explain_work(app, reasons),
            Awake::Working(_) => (Reason::Working, None),
            Awake::Turn(_) => (Reason::Turn, None),
            Awake::Transfer(_) => (Reason::Transfer, None),
            Awake::LinkReturning => (Reason::LinkReturning, policy.controller.link_wait_ends()),
            Awake::Call => (Reason::Call, None),
            Awake::AlarmClock(_) => (Reason::AlarmClockRinging, None),
            Awake::Foreground(app) => {
                (Reason::Foreground, policy.work.foreground.get(&app).copied().flatten())
            }
            Awake::Sensing => (Reason::Sensing, None),
            Awake::Grace => (Reason::JustWoken, policy.pacing.pause_ends(now)),
            Awake::BackingOff(_) => (Reason::BackingOff, policy.pacing.pause_ends(now)),
            Awake::StepIsNear => (Reason::StepNear, policy.deadlines().wake),
            Awake::TurnedOff => (Reason::SuspendOff, None),
            Awake::NoWakeTimer => (Reason::NoWakeTimer, None),
            Awake::NoLogind => (Reason::NoLogind, None),
            Awake::NoDisplay => (Reason::NoDisplay, None),
            Awake::Rival(_) => (Reason::OtherPowerManager, None),
            Awake::ModemCannotWake => (Reason::ModemCannotWake, None),
            Awake::ModemReturning => (Reason::ModemReturning, None),
            Awake::NetworkCannotWake => (Reason::NetworkCannotWake, None),
            Awake::ClockCannotWake(_) => (Reason::ClockCannotWake, None),
            Awake::RemoteLogin => (Reason::RemoteLogin, None),
            Awake::Inhibited(_) => (Reason::Inhibitor, None),
        };
        let risk = match reason {
            Reason::ModemCannotWake => " If you overrule that, calls are missed in sleep.",
            Reason::ClockCannotWake => " If you overrule that, its alarms do not ring in sleep.",
            Reason::NetworkCannotWake => " If you overrule that, messages wait for a window.",
            Reason::RemoteLogin => " It may sleep once they have logged out.",
            _ => "",
        };
        let cause = awake::cause(objection, |app| self.name_for(&reasons.view, app));
        let added =
            reasons.add(reason, format!("dozed does not suspend the device: {cause}.{risk}")).until(until);
        if matches!(objection, Awake::TurnedOff | Awake::NoLogind) {
            added.setting("suspend.method", "auto");
        } else if awake::is_only_caution(objection) {
            // Modem daemons and others wait for logind's signal.
            let has_logind = self.platform.as_ref().is_some_and(|platform| platform.has_logind);
            added.setting("suspend.method", if has_logind { "logind" } else { "kernel" });
        }
    }

    fn explain_work(&self, app: AppId, reasons: &mut Reasons) {
        let (policy, name) = (&self.policy, self.name(app));
        let grant = policy.grants().get(&app);
        let parole = policy.standby.paroles().find(|&(paroled, ..)| paroled == app);
        let (what, until) = match (grant, policy.work.reprieves.get(&app), parole) {
            (Some(grant), ..) => (format!("has a temporary grant ({})", grant.reason), Some(grant.until)),
            (_, Some(&end), _) => ("is starting or stopping".into(), Some(end)),
            (.., Some((.., end))) => {
                ("is on parole from App Standby, and has not gone quiet".into(), Some(end))
            }
            _ => ("has a moment to work after a `while-idle` alarm".into(), None),
        };
        let added =
            reasons.add(Reason::Working, format!("dozed does not suspend the device: {name} {what}."));
        let revoke = ["tempwhitelist", "-r", &name];
        added.until(until).command(if grant.is_some() { &revoke } else { &[] });
    }
}
