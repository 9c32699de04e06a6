//! What a recorded night comes to.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Cause;
use super::history::{Freeze, Sleep};
use super::night::{Manager, Plan, Recording};
use super::workload::{self, CLOCK, PERIODIC};
use crate::app::protocol::AlarmKind;
use crate::rig::internet::BURST_GAP;
use crate::rig::seconds;

/// An app is served if the peer hears from it this soon after a thaw.
const SERVED_WITHIN: Duration = seconds(30);
/// How far ahead of the alarm clock a resume of dozed's counts as being for it.
const CLOCK_APPROACH: Duration = seconds(10);
/// For how long dozed takes an alarm clock to ring.
const RING: Duration = seconds(300);

#[derive(Serialize, Deserialize)]
pub struct Figures {
    pub manager: Manager,
    pub resumes: Vec<Resume>,
    pub aborted_suspends: usize,
    pub awake: Duration,
    /// Less the time for which the alarm clock kept the device up.
    pub awake_but_for_ring: Duration,
    pub percent_asleep: f64,
    pub packets: usize,
    pub bursts: usize,
    /// `None` if it rang early, or never.
    pub clock_late: Option<Duration>,
    pub clock_heard: bool,
    /// For dozed, the windows that thaw the apps, and the end of idle before the alarm clock.
    pub thaws: usize,
    pub thaws_serving_all: usize,
    /// Resumes that frozen apps caused, beyond one for each POSIX timer in each spell.
    pub excess_resumes: usize,
    /// Those that no app caused, and in which dozed took no step.
    pub needless_resumes: usize,
}

#[derive(Serialize, Deserialize)]
pub struct Resume {
    pub at: Duration,
    pub awake_for: Duration,
    pub reason: String,
}

impl Figures {
    pub fn of(plan: &Plan, night: &Recording) -> Self {
        let asleep = night.asleep(plan.length);
        let silences = night.packets.windows(2).filter(|pair| pair[1].at - pair[0].at > BURST_GAP).count();
        let thaws = night.freezes.iter().map(|freeze| freeze.span.end).filter(|&thaw| thaw < plan.length);
        let resumes = resumes(plan, night);
        Self {
            manager: plan.manager,
            needless_resumes: resumes.iter().filter(|resume| is_needless(resume, night)).count(),
            awake_but_for_ring: (plan.length - asleep).saturating_sub(ring(plan, &resumes)),
            resumes,
            aborted_suspends: night.aborted_suspends,
            awake: plan.length - asleep,
            percent_asleep: 100.0 * asleep.div_duration_f64(plan.length),
            packets: night.packets.len(),
            bursts: silences + usize::from(!night.packets.is_empty()),
            clock_late: night.rang_at.and_then(|at| at.checked_sub(plan.alarm_clock)),
            clock_heard: night.packets.iter().any(|packet| packet.uid == CLOCK),
            thaws: thaws.clone().count(),
            thaws_serving_all: thaws.filter(|&thaw| serves_all(plan, night, thaw)).count(),
            excess_resumes: night.freezes.iter().map(|freeze| excess_resumes(night, freeze)).sum(),
        }
    }
}

fn ring(plan: &Plan, resumes: &[Resume]) -> Duration {
    let ends = resumes
        .iter()
        .filter(|resume| resume.at <= plan.alarm_clock)
        .map(|resume| resume.at + resume.awake_for);
    ends.max().map_or(Duration::ZERO, |end| end.saturating_sub(plan.alarm_clock).min(RING))
}

fn resumes(plan: &Plan, night: &Recording) -> Vec<Resume> {
    let next_sleeps = night.sleeps.iter().skip(1).map(|sleep| sleep.span.start).chain([plan.length]);
    let resume = |(sleep, next): (&Sleep, Duration)| Resume {
        at: sleep.span.end,
        awake_for: next.saturating_sub(sleep.span.end),
        reason: reason(plan, night, sleep, next),
    };
    night.sleeps.iter().zip(next_sleeps).filter(|(sleep, _)| !plan.ends(sleep)).map(resume).collect()
}

/// Whose alarm it was and, for dozed's, what the kernel saw it do before the `next` sleep.
fn reason(plan: &Plan, night: &Recording, sleep: &Sleep, next: Duration) -> String {
    let awake = sleep.span.end..next;
    let any_freeze = |test: &dyn Fn(&Freeze) -> bool| night.freezes.iter().any(test);
    let frozen = any_freeze(&|freeze| freeze.span.contains(&awake.start));
    match sleep.ended_by {
        Cause::App(uid) if frozen && uid != CLOCK => return format!("{}, frozen", workload::name(uid)),
        Cause::App(uid) => workload::name(uid),
        Cause::Harness => "the model's thaw",
        Cause::Unknown => "unknown",
        Cause::Dozed if awake.start.abs_diff(plan.alarm_clock) < CLOCK_APPROACH => "dozed: alarm clock",
        Cause::Dozed if any_freeze(&|freeze| awake.contains(&freeze.span.end)) => "dozed: window that thaws",
        Cause::Dozed if any_freeze(&|freeze| awake.contains(&freeze.span.start)) => {
            "dozed: start of freezing"
        }
        Cause::Dozed if frozen => "dozed: nothing thawed",
        Cause::Dozed => "dozed: light window or step",
    }
    .to_owned()
}

fn is_needless(resume: &Resume, night: &Recording) -> bool {
    let awake = resume.at.saturating_sub(seconds(1))..resume.at + resume.awake_for;
    let is_no_app_s = resume.reason.starts_with("dozed") || resume.reason == "unknown";
    is_no_app_s
        && resume.at.abs_diff(night.rang_at.unwrap_or_default()) >= CLOCK_APPROACH
        && !night.steps.iter().any(|step| awake.contains(step))
}

fn serves_all(plan: &Plan, night: &Recording, thaw: Duration) -> bool {
    // The first apps to be thawed can send before the last one is.
    let window = thaw.saturating_sub(seconds(1))..thaw + SERVED_WITHIN;
    let heard = |uid| night.packets.iter().any(|packet| packet.uid == uid && window.contains(&packet.at));
    // A light window can come before an app's next alarm.
    let has_nothing_waiting = |uid| {
        let earlier = night.packets.iter().filter(|packet| packet.uid == uid && packet.at < window.start);
        let last_heard = earlier.map(|packet| packet.at).max().unwrap_or_default();
        let alarms_by = |time: Duration, period: Duration| time.as_secs() / period.as_secs();
        PERIODIC
            .iter()
            .any(|app| app.uid == uid && alarms_by(thaw, app.period) == alarms_by(last_heard, app.period))
    };
    plan.workload.senders().all(|uid| heard(uid) || has_nothing_waiting(uid))
}

fn excess_resumes(night: &Recording, freeze: &Freeze) -> usize {
    let excess = PERIODIC.iter().map(|app| {
        let caused =
            |sleep: &&Sleep| sleep.ended_by == Cause::App(app.uid) && freeze.span.contains(&sleep.span.end);
        let allowed = usize::from(app.kind == AlarmKind::PosixTimer);
        night.sleeps.iter().filter(caused).count().saturating_sub(allowed)
    });
    excess.sum()
}
