//! Reads single values. Each error says what is wrong and what to write.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use dozed_policy::{AlarmClass, ExemptionKind, Listed, Profile, SuspendMethod};
use toml_edit::Value;

use super::{Location, Mode, Motion, Names, RouteWanted};
use crate::words;

const LONGEST: Duration = Duration::from_secs(366 * 24 * 3600);

/// A setting with a few named values.
pub trait Choice: Copy + PartialEq + 'static {
    const NAMES: &[(&str, Self)];

    fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, choice)| *choice == self).map_or("", |(name, _)| name)
    }
}

impl Choice for Profile {
    const NAMES: &[(&str, Self)] = &[
        ("android-14", Self::Android14),
        ("android-7", Self::Android7),
        ("eager", Self::Eager),
        ("adaptive", Self::Adaptive),
    ];
}

impl Choice for Mode {
    const NAMES: &[(&str, Self)] = &[("enforce", Self::Enforce), ("observe", Self::Observe)];
}

impl Choice for Motion {
    const NAMES: &[(&str, Self)] = &[("auto", Self::Auto), ("stationary", Self::Stationary)];
}

impl Choice for RouteWanted {
    const NAMES: &[(&str, Self)] = &[("default", Self::Default), ("any", Self::Any)];
}

impl Choice for Location {
    const NAMES: &[(&str, Self)] = &[("off", Self::Off), ("geoclue", Self::Geoclue)];
}

impl Choice for SuspendMethod {
    const NAMES: &[(&str, Self)] =
        &[("auto", Self::Auto), ("logind", Self::Logind), ("kernel", Self::Kernel), ("off", Self::Off)];
}

impl Choice for AlarmClass {
    const NAMES: &[(&str, Self)] = &[
        ("deferred", Self::Deferred),
        ("while-idle", Self::WhileIdle),
        ("exact", Self::Exact),
        ("clock", Self::Clock),
    ];
}

impl Choice for Listed {
    const NAMES: &[(&str, Self)] =
        &[("true", Self::Fully), ("false", Self::No), ("except-idle", Self::ExceptIdle)];
}

impl Choice for ExemptionKind {
    const NAMES: &[(&str, Self)] = Self::NAMES;
}

impl Choice for bool {
    const NAMES: &[(&str, Self)] = &[("true", true), ("false", false)];
}

impl Choice for Option<bool> {
    const NAMES: &[(&str, Self)] = &[("auto", None), ("true", Some(true)), ("false", Some(false))];
}

/// The value as it was typed, without quotes, stray spaces or a comment.
pub fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.value().trim().to_owned(),
        Value::Integer(number) => number.value().to_string(),
        other => other.clone().decorated("", "").to_string(),
    }
}

pub fn choice<T: Choice>(value: &Value) -> Result<T, String> {
    let typed = text(value);
    let plain = typed.to_lowercase().replace(['_', ' '], "-");
    if let Some(&(_, choice)) = T::NAMES.iter().find(|(name, _)| *name == plain) {
        return Ok(choice);
    }
    let names = || T::NAMES.iter().map(|&(name, _)| name);
    let shown = |name: &str| if name.parse::<bool>().is_ok() { name.to_owned() } else { format!("{name:?}") };
    let choices = words::either(names().map(shown));
    Err(match words::closest(&typed, names()) {
        Some(meant) => format!("{typed:?} is not one of {choices}; did you mean {}?", shown(meant)),
        None => format!("{typed:?} is not allowed; write {choices}"),
    })
}

pub fn number(value: &Value) -> Result<f64, String> {
    let typed = text(value);
    match typed.parse::<f64>() {
        Ok(number) if number.is_finite() && number > 0.0 => Ok(number),
        _ => Err(format!("{typed:?} is not a number above 0; write one such as 2 or 1.5")),
    }
}

/// A whole number, with or without a percent sign.
pub fn count<T: TryFrom<u64>>(value: &Value, range: RangeInclusive<u64>) -> Result<T, String> {
    let typed = text(value);
    let count = typed.trim_end_matches('%').trim_end().parse().ok().filter(|count| range.contains(count));
    count.and_then(|count| T::try_from(count).ok()).ok_or_else(|| {
        format!("{typed:?} is not allowed; write a whole number from {} to {}", range.start(), range.end())
    })
}

/// Empty is none. The ending keeps the agent from replacing a file that is not meant for it.
pub fn metrics_file(value: &Value) -> Result<Option<PathBuf>, String> {
    match value.as_str().map(str::trim) {
        Some("") => Ok(None),
        Some(path) if path.starts_with('/') && path.ends_with(".prom") => Ok(Some(path.into())),
        _ => Err(format!(
            "{:?} is not allowed; write a full path that ends in .prom, in node_exporter's textfile directory",
            text(value)
        )),
    }
}

/// A list, or one text with commas, which is easier to type in a shell.
pub fn names(value: &Value) -> Result<Names, String> {
    let refusal =
        || format!("{} is not a list of names; write one such as [\"a\", \"b\"], or []", text(value));
    let names: Vec<&str> = match value {
        Value::Array(names) => names.iter().map(Value::as_str).collect::<Option<_>>().ok_or_else(refusal)?,
        Value::String(names) if !names.value().trim_start().starts_with('[') => {
            names.value().split(',').collect()
        }
        _ => return Err(refusal()),
    };
    Ok(Names(names.into_iter().map(str::trim).filter(|name| !name.is_empty()).map(str::to_owned).collect()))
}

pub const REACH: RangeInclusive<Duration> = Duration::from_secs(60)..=Duration::from_secs(24 * 3600);

/// Zero stands for `"off"`, which takes back the reach that an earlier entry or the profile gives.
pub fn reach(value: &Value) -> Result<Duration, String> {
    period_or_off(value, REACH).map(Option::unwrap_or_default)
}

pub fn period_or_off(value: &Value, range: RangeInclusive<Duration>) -> Result<Option<Duration>, String> {
    let is_off = ["off", "false", "none", "never"].contains(&&*text(value).to_lowercase());
    (!is_off).then(|| period(value, range).map_err(|cause| format!("{cause}, or \"off\""))).transpose()
}

pub fn period(value: &Value, range: RangeInclusive<Duration>) -> Result<Duration, String> {
    let (length, [least, most]) = (duration(value)?, [*range.start(), *range.end()].map(words::duration));
    let refusal = || format!("{:?} is not allowed; write a time from {least} to {most}", text(value));
    range.contains(&length).then_some(length).ok_or_else(refusal)
}

/// `90s`, `1h30m`, `1.5 hours`, Android's `+1h0m0s0ms`, or a bare number of milliseconds as Android has it.
pub fn duration(value: &Value) -> Result<Duration, String> {
    let typed = text(value);
    // Lower case, because humantime reads `M` as months.
    let plain = typed.trim_start_matches('+').to_lowercase();
    let length = match plain.parse::<u64>() {
        Ok(small @ 1..1000) => {
            let fix = format!("write \"{small}s\", \"{small}m\" or \"{small}ms\"");
            return Err(format!("{small} has no unit, and Android would read it as milliseconds; {fix}"));
        }
        Ok(millis) => Duration::from_millis(millis),
        Err(_) => with_units(&plain).ok_or_else(|| {
            format!("{typed:?} is not a duration; write one such as \"90s\", \"15m\" or \"1h30m\"")
        })?,
    };
    if length > LONGEST {
        return Err(format!("{typed:?} is longer than a year; write a shorter time"));
    }
    Ok(length)
}

/// humantime panics on a sum of exactly 2^64 seconds, which text within these limits cannot reach.
fn with_units(text: &str) -> Option<Duration> {
    let longest_number = text.split(char::is_alphabetic).map(|number| number.trim().len()).max()?;
    (text.len() <= 64 && longest_number <= 11).then(|| humantime::parse_duration(text).ok())?
}
