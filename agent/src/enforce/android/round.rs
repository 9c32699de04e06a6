//! One round of commands, which makes Android match what is wanted as far as its release allows.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::ensure;
use dozed_sys::android::{Setting, Settings, Shell};

use super::changes::{AndroidChanges, Failures, WRITE_DELAY};
use super::wanted::Wanted;
use crate::paths::Paths;
use crate::words::millis;

/// Android 12 to 14 read Doze's constants only from `device_config`.
const WITH_DEVICE_CONFIG: std::ops::RangeInclusive<u32> = 31..=34;
/// Android takes a changed constant up on a thread of its own.
const SETTLING: Duration = Duration::from_millis(500);

/// What lasts from one round to the next. The default knows nothing, and so makes everything anew.
#[derive(Clone, Default)]
pub struct Progress {
    /// What Android has taken.
    pub made: BTreeSet<Setting>,
    pub failures: Failures,
    /// What asking again would not change.
    pub notices: Vec<String>,
    /// When Android will have written what was undone, so that a round can forget it.
    pub written: Option<Instant>,
    has_begun: bool,
    /// The timings that have been dealt with.
    timings: Option<Wanted>,
    timing_notice: Option<String>,
    has_chain_3: Option<bool>,
    parks_alarms: Option<bool>,
}

impl Progress {
    /// Once it `is_superseded`, it makes no more changes.
    pub fn advance(
        &mut self,
        paths: &Paths,
        wanted: &Wanted,
        have_lists_changed: bool,
        is_superseded: &AtomicBool,
    ) -> anyhow::Result<()> {
        let (mut changes, shell) = (AndroidChanges::open(paths)?, paths.android_shell());
        if have_lists_changed {
            changes.heed_the_owner()?;
        }
        if !std::mem::replace(&mut self.has_begun, true) {
            changes.doubt_undone();
        } else if self.written.take_if(|written| *written <= Instant::now()).is_some() {
            changes.forget_undone()?;
        }
        let (timings, mut settings): (Settings, Settings) =
            wanted.settings.clone().into_iter().partition(|(setting, _)| setting.is_timing());
        // What lets an app go comes first.
        self.made.retain(|setting| settings.contains_key(setting));
        let overruled: Vec<Setting> = changes.overruled().filter(|_| wanted.is_paused).cloned().collect();
        let is_over = |it: &Setting| !it.is_timing() && !settings.contains_key(it) && !overruled.contains(it);
        let undone;
        (undone, self.failures) = changes.undo(is_over)?;
        self.expect_write(&changes, undone);

        self.leave_out_what_android_lacks(&mut settings, &shell)?;
        settings.retain(|setting, _| !self.made.contains(setting));
        let (made, failures) = changes.make(&settings, |setting| {
            // Restricting an app takes its foreground service for good, and one may have started since the survey.
            if let Setting::BackgroundRestricted(app) = setting {
                ensure!(
                    !shell.is_in_foreground(*wanted.uids.get(app).unwrap_or(&0))?,
                    "{} has come to the foreground",
                    app.package
                );
            }
            Ok(!is_superseded.load(Ordering::Relaxed))
        })?;
        self.made.extend(made);
        self.failures.extend(failures);

        let timings =
            Wanted { settings: timings, countdowns: wanted.countdowns.clone(), ..Wanted::default() };
        if self.timings.as_ref() != Some(&timings) && !is_superseded.load(Ordering::Relaxed) {
            self.set_timings(&mut changes, &shell, timings)?;
        }
        self.notices = self.notices(&changes);
        Ok(())
    }

    fn expect_write(&mut self, changes: &AndroidChanges, undone: usize) {
        if undone > 0 && changes.has_undone() {
            self.written = Some(Instant::now() + WRITE_DELAY);
        }
    }

    fn leave_out_what_android_lacks(&mut self, settings: &mut Settings, shell: &Shell) -> anyhow::Result<()> {
        if settings.contains_key(&Setting::Chain3)
            && !*self.has_chain_3.get_or_insert_with(|| shell.has_chain_3())
        {
            settings.retain(|setting, _| !matches!(setting, Setting::Chain3 | Setting::NetworkDenied(_)));
        }
        let is_op = |setting: &Setting| matches!(setting, Setting::BackgroundRestricted(_));
        if self.parks_alarms.is_none() && settings.keys().any(is_op) {
            self.parks_alarms = Some(shell.parks_restricted_alarms()?);
        }
        settings.retain(|setting, _| !is_op(setting) || self.parks_alarms == Some(true));
        Ok(())
    }

    /// Android's own values show only once the agent's are out of the way.
    fn set_timings(
        &mut self,
        changes: &mut AndroidChanges,
        shell: &Shell,
        wanted: Wanted,
    ) -> anyhow::Result<()> {
        let (undone, mut failures) = changes.undo(Setting::is_timing)?;
        self.expect_write(changes, undone);
        self.timing_notice = None;
        if wanted != Wanted::default() && failures.is_empty() {
            let in_force = || {
                std::thread::sleep(SETTLING);
                shell.doze()
            };
            let (own, mut values) = (in_force()?, Vec::new());
            for (setting, value) in &wanted.settings {
                values.extend(key_of(setting).map(|key| (key, value.clone())));
            }
            let sooner = wanted.countdowns.iter().filter(|&(key, length)| own.duration(key) > Some(*length));
            values.extend(sooner.map(|(&key, &length)| (key, millis(length).to_string())));
            let setting = if WITH_DEVICE_CONFIG.contains(&shell.sdk()?) {
                Setting::Timing
            } else {
                Setting::GlobalTiming
            };
            let settings = values.iter().map(|(key, it)| (setting((*key).into()), it.clone())).collect();
            failures = changes.make(&settings, |_| Ok(true))?.1;

            let after = in_force()?;
            let unused: Vec<&str> =
                values.iter().filter(|(key, it)| !after.uses(key, it)).map(|it| it.0).collect();
            self.timing_notice = (!unused.is_empty() && failures.is_empty()).then(|| {
                format!("this Android does not use the timings {}, which have no effect", unused.join(", "))
            });
        }
        self.timings = failures.is_empty().then_some(wanted);
        self.failures.extend(failures);
        Ok(())
    }

    fn notices(&self, changes: &AndroidChanges) -> Vec<String> {
        let overruled = changes.overruled().filter_map(key_of).map(|package| {
            format!(
                "{package} was taken off the allowlist in Android's Settings, so dozed does not add it again"
            )
        });
        let not_parking =
            "this Android does not hold a restricted app's alarms, so only the network is restrained";
        let not_parking = (self.parks_alarms == Some(false)).then(|| not_parking.to_owned());
        overruled.chain(not_parking).chain(self.timing_notice.clone()).collect()
    }
}

fn key_of(setting: &Setting) -> Option<&str> {
    match setting {
        Setting::Timing(key) | Setting::Allowlist(key) => Some(key),
        _ => None,
    }
}
