//! `dump`: the fields that scripts take from a plain `dumpsys deviceidle`.

use dozed_policy::ExemptionKind;

use super::lists::{grant_line, of_kind};
use super::{Done, Session};
use crate::protocol::{Exemption, Request, Settings, Status};
use crate::words;

/// Android's form: `+1h0m0s0ms`, `+9s500ms`, `0`.
pub fn android_duration(millis: u64) -> String {
    let fields = [
        (millis / 86_400_000, "d"),
        (millis / 3_600_000 % 24, "h"),
        (millis / 60_000 % 60, "m"),
        (millis / 1000 % 60, "s"),
        (millis % 1000, "ms"),
    ];
    let text: String =
        fields.iter().skip_while(|(count, _)| *count == 0).map(|(n, unit)| format!("{n}{unit}")).collect();
    if text.is_empty() { "0".into() } else { format!("+{text}") }
}

impl Session<'_> {
    pub(super) fn dump(&mut self) -> Done {
        let settings: Settings = self.agent.ask(Request::Settings)?;
        let exemptions: Vec<Exemption> = self.agent.ask(Request::Exemptions)?;
        let status: Status = self.agent.ask(Request::Status)?;

        let constants = settings.iter().filter_map(|(key, value)| {
            let length = value.as_str().and_then(|text| humantime::parse_duration(text).ok());
            let value = length.map_or(value.to_string(), |length| android_duration(words::millis(length)));
            Some(format!("{}={value}", key.strip_prefix("timing.")?))
        });
        self.section("Settings", constants.collect());
        let history = status.history.iter();
        let history = history.map(|change| {
            format!("{:>11}: {}", change.phase, android_duration(change.ago_ms).replace('+', "-"))
        });
        self.section("Idling history", history.collect());
        for (title, kind) in [
            ("Whitelist (except idle) system apps", ExemptionKind::ExceptIdle),
            ("Whitelist system apps", ExemptionKind::ImageAllowlist),
            ("Whitelist user apps", ExemptionKind::UserAllowlist),
        ] {
            self.section(title, of_kind(&exemptions, kind).iter().map(|entry| entry.app.clone()).collect());
        }
        self.section(
            "Temp whitelist schedule",
            of_kind(&exemptions, ExemptionKind::Temporary).into_iter().map(grant_line).collect(),
        );

        let (inputs, deep, light) = (&status.inputs, &status.deep, &status.light);
        let timers = [("mNextAlarmTime", deep), ("mNextLightAlarmTime", light)];
        let timers = timers
            .map(|(name, machine)| Some(format!("{name}={}", android_duration(machine.next_step_in_ms?))));
        let fields = [
            format!("mLightEnabled={}  mDeepEnabled={}", light.enabled, deep.enabled),
            format!("mForceIdle={}", status.forced),
            format!("mScreenOn={}", inputs.screen == "on"),
            format!("mScreenLocked={}", inputs.screen_locked),
            format!("mNetworkConnected={}", inputs.network),
            format!("mCharging={}", inputs.power == "external"),
            format!("mState={} mLightState={}", deep.state, light.state),
        ];
        fields
            .into_iter()
            .chain(timers.into_iter().flatten())
            .for_each(|field| self.output.line(format!("  {field}")));
        Ok(())
    }

    fn section(&mut self, title: &str, lines: Vec<String>) {
        if !lines.is_empty() {
            self.output.line(format!("  {title}:"));
            lines.iter().for_each(|line| self.output.line(format!("    {line}")));
        }
    }
}
