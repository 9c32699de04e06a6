//! `apps`, and Android's verbs for App Standby, with Android's output.

use dozed_policy::Bucket;

use super::{Done, Session};
use crate::protocol::wording::{BUCKETS, bucket_name};
use crate::protocol::{AppInfo, Priority, PushResult, Request, States};
use crate::words::printable;

/// Android goes by the first two letters.
fn parse_bucket(typed: &str) -> Option<u8> {
    let by_name = BUCKETS[1..].iter().find(|(_, name)| typed.to_lowercase().starts_with(&name[..2]));
    let number = by_name.map(|(bucket, _)| bucket.0).or_else(|| typed.parse().ok());
    number.filter(|number| (Bucket::ACTIVE.0..=Bucket::NEVER.0).contains(number))
}

impl Session<'_> {
    pub(super) fn apps(&mut self, app: Option<String>, json: bool) -> Done {
        let apps: Vec<AppInfo> = match app {
            Some(app) => vec![self.agent.ask(Request::App { app })?],
            None => self.agent.ask(Request::Apps)?,
        };
        if json {
            self.output.json(&apps);
            return Ok(());
        }
        let width = apps.iter().map(|info| info.app.chars().count()).fold("APP".len(), usize::max);
        self.output.line(format!("{:width$}  MANAGED  STANDBY      WHY", "APP"));
        for info in apps {
            let listed = |label: &str, words: &[String]| {
                (!words.is_empty()).then(|| format!("{label}: {}", words.join(", ")))
            };
            let mut lacking = info.would_restrict;
            lacking.retain(|restriction| !info.restricted.contains(restriction));
            let notes = [
                Some(info.reason),
                (!info.running).then(|| "not running".into()),
                listed("exempt", &info.exemptions).filter(|_| info.managed),
                listed("restricted", &info.restricted),
                listed("not in force", &lacking).filter(|_| info.running),
            ];
            let (managed, bucket) =
                (if info.managed { "yes" } else { "no" }, bucket_name(info.standby_bucket));
            let notes = notes.into_iter().flatten().collect::<Vec<_>>().join("; ");
            self.output.line(format!("{:width$}  {managed:7}  {bucket:11}  {notes}", info.app));
        }
        Ok(())
    }

    pub(super) fn set_inactive(&mut self, app: String, value: &str) -> Done {
        self.quietly(Request::SetBucket {
            app,
            bucket: value.eq_ignore_ascii_case("true").then_some(Bucket::RARE.0),
        })
    }

    pub(super) fn get_inactive(&mut self, app: String) -> Done {
        let info: AppInfo = self.agent.ask(Request::App { app })?;
        self.output.line(format!("Idle={}", info.inactive));
        Ok(())
    }

    pub(super) fn set_buckets(&mut self, words: &[String]) -> Done {
        anyhow::ensure!(
            words.len().is_multiple_of(2),
            "each app needs a bucket, as in `set-standby-bucket mail rare`"
        );
        for [app, typed] in words.as_chunks().0 {
            let Some(bucket) = parse_bucket(typed) else {
                self.output.err += &format!("Error: Unknown bucket: {}\n", printable(typed));
                self.output.failed = true;
                continue;
            };
            self.agent.ask::<States>(Request::SetBucket { app: app.clone(), bucket: Some(bucket) })?;
        }
        Ok(())
    }

    pub(super) fn get_bucket(&mut self, app: Option<String>) -> Done {
        let lines = match app {
            Some(app) => vec![self.agent.ask::<AppInfo>(Request::App { app })?.standby_bucket.to_string()],
            None => {
                let apps =
                    self.agent.ask::<Vec<AppInfo>>(Request::Apps)?.into_iter().filter(|info| info.managed);
                apps.map(|info| format!("{}: {}", info.app, info.standby_bucket)).collect()
            }
        };
        lines.iter().for_each(|line| self.output.line(line));
        Ok(())
    }

    pub(super) fn push(&mut self, app: String, priority: Priority) -> Done {
        if !self.agent.ask::<PushResult>(Request::Push { app: app.clone(), priority, by: None })?.granted {
            self.output.line(format!("{app} gets it in the next window."));
        }
        Ok(())
    }
}
