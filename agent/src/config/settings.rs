//! The keys: how each is set, and how it is shown.

use std::collections::BTreeMap;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use dozed_policy::{AppKeys, Constant, Timing, Value as Amount};
use serde_json::Value as Json;
use toml_edit::Value;

use super::values::{self, Choice};
use super::{Config, Names};
use crate::accounts::AppName;
use crate::words;

/// The key for several constants in one string. It is never listed, since each of them is.
pub const PASTED: &str = "timing.constants";
/// An idle period shorter than this would keep the agent spinning.
const SHORTEST_IDLE: Duration = Duration::from_millis(100);
const MOTION_POLL: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(24 * 3600);
const PUSH_GRANT: RangeInclusive<Duration> = Duration::from_secs(1)..=Duration::from_secs(300);
const MAX_SLEEP: RangeInclusive<Duration> = Duration::from_secs(5)..=Duration::from_secs(366 * 24 * 3600);
const RING: RangeInclusive<Duration> = Duration::from_secs(10)..=Duration::from_secs(3600);
const WHILE_IDLE: RangeInclusive<Duration> = Duration::from_secs(60)..=Duration::from_secs(24 * 3600);
const DOZE_AFTER: RangeInclusive<Duration> = Duration::from_secs(10)..=Duration::from_secs(3600);
/// The agent looks every 30 s in any case.
const SCREEN_POLL: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_secs(30);

/// A key of `Target`, which is the whole configuration or one app's table.
pub struct Setting<Target> {
    pub key: &'static str,
    pub get: fn(&Target) -> Option<Json>,
    pub set: fn(&mut Target, &Value) -> Result<(), String>,
}

macro_rules! setting {
    ($key:literal => $($field:ident).+, $read:expr, $show:expr) => {
        Setting {
            key: $key,
            get: |config| Some($show(&config.$($field).+)),
            set: |config, value| $read(value).map(|read| config.$($field).+ = read),
        }
    };
}

macro_rules! choice {
    ($key:literal => $($field:ident).+) => {
        setting!($key => $($field).+, values::choice, show_choice)
    };
    ($field:ident?) => {
        Setting {
            key: stringify!($field),
            get: |app| app.$field.as_ref().map(show_choice),
            set: |app, value| values::choice(value).map(|choice| app.$field = Some(choice)),
        }
    };
}

const SETTINGS: &[Setting<Config>] = &[
    choice!("profile" => profile),
    choice!("mode" => mode),
    choice!("motion.source" => inputs.motion.source),
    setting!("motion.ignore" => inputs.motion.ignore, values::names, show_names),
    setting!("motion.max_angle" => inputs.motion.stillness.max_angle, values::number, show_number),
    setting!("motion.max_energy" => inputs.motion.stillness.max_energy, values::number, show_number),
    setting!("motion.average" => inputs.motion.stillness.average, |n| values::count(n, 1..=30), show_number),
    choice!("motion.events" => inputs.motion.events),
    setting!("motion.poll" => inputs.motion.poll, |time| values::period(time, MOTION_POLL), show_duration),
    choice!("location.source" => inputs.location),
    setting!("power.ignore" => inputs.power.ignore, values::names, show_names),
    choice!("power.assume_battery" => inputs.power.assume_battery),
    setting!("quick_doze.below_percent" => inputs.quick_doze.below_percent, |n| values::count(n, 0..=100), show_number),
    choice!("quick_doze.in_power_saver" => inputs.quick_doze.in_power_saver),
    setting!("screen.ignore" => inputs.screen.ignore, values::names, show_names),
    choice!("screen.always_on" => inputs.screen.always_on),
    setting!("screen.poll" => inputs.screen.poll, |time| values::period(time, SCREEN_POLL), show_duration),
    setting!("input.ignore" => inputs.ignored_input_devices, values::names, show_names),
    choice!("network.route" => inputs.route),
    choice!("suspend.method" => suspend),
    choice!("suspend.take_over" => take_over),
    choice!("suspend.wake_user_sleep" => wake_user_sleep),
    setting!("suspend.max_sleep" => max_sleep, |time| values::period_or_off(time, MAX_SLEEP), show_limit),
    choice!("suspend.watchdog_pauses" => watchdog_pauses),
    choice!("suspend.wake_for_cron" => wake_for_cron),
    choice!("suspend.assume_wakeup" => assume_wakeup),
    setting!("alarms.ring_length" => alarms.ring_length, |time| values::period(time, RING), show_duration),
    setting!("alarms.while_idle_interval" => alarms.while_idle_interval, |time| values::period(time, WHILE_IDLE), show_duration),
    choice!("freeze.enabled" => freeze),
    choice!("standby.enabled" => standby),
    setting!("push.grant" => push.grant, |time| values::period(time, PUSH_GRANT), show_duration),
    setting!("push.most_per_hour" => push.most_per_hour, |n| values::count(n, 1..=3600), show_number),
    setting!("hold.limit" => hold_limit, values::duration, show_duration),
    choice!("scans.pause" => pause_scans),
    setting!("android.doze_after" => android.doze_after, |time| values::period_or_off(time, DOZE_AFTER), show_limit),
    choice!("android.force_idle" => android.force_idle),
    choice!("android.doze_play_services" => android.doze_play_services),
    setting!("history.max_mib" => history_mib, |n| values::count(n, 0..=1024), show_number),
    setting!("metrics.file" => metrics_file, values::metrics_file, show_path),
];

pub const APP_SETTINGS: &[Setting<AppKeys>] = &[
    choice!(managed?),
    choice!(allowlist?),
    choice!(alarms?),
    choice!(freeze?),
    choice!(push_client?),
    choice!(messaging?),
    choice!(hold?),
    choice!(standby?),
    choice!(restricted?),
    choice!(ask?),
    Setting {
        key: "reach",
        get: |app| app.reach.map(|every| show_limit(&Some(every).filter(|every| !every.is_zero()))),
        set: |app, value| values::reach(value).map(|every| app.reach = Some(every)),
    },
];

fn show_choice(choice: &impl Choice) -> Json {
    choice.name().parse().map_or_else(|_| choice.name().into(), Json::Bool)
}

fn show_names(names: &Names) -> Json {
    names.0.clone().into()
}

fn show_path(path: &Option<PathBuf>) -> Json {
    path.as_ref().map_or(String::new(), |path| path.display().to_string()).into()
}

fn show_number(number: &(impl Copy + Into<Json>)) -> Json {
    (*number).into()
}

fn show_duration(length: &Duration) -> Json {
    words::duration(*length).into()
}

fn show_limit(limit: &Option<Duration>) -> Json {
    limit.as_ref().map_or("off".into(), show_duration)
}

fn keys() -> impl Iterator<Item = String> {
    let constants = Timing::CONSTANTS.iter().map(|constant| format!("timing.{}", constant.key));
    SETTINGS.iter().map(|setting| setting.key.to_owned()).chain(constants)
}

pub fn is_section(name: &str) -> bool {
    keys().any(|key| key.split_once('.').is_some_and(|(section, _)| section == name))
}

pub fn unknown_section(name: &str) -> String {
    let keys: Vec<String> = keys().collect();
    let mut sections: Vec<&str> = keys.iter().filter_map(|key| Some(key.split_once('.')?.0)).collect();
    sections.dedup();
    sections.push("app");
    let header = |name: &str| if name == "app" { "[[app]]".into() } else { format!("[{name}]") };
    match words::closest(name, sections.iter().copied()) {
        Some(meant) => format!("unknown section `{name}`; did you mean {}?", header(meant)),
        None => {
            format!("unknown section `{name}`; write {}", words::either(sections.into_iter().map(header)))
        }
    }
}

/// Sets the value of a dotted key.
pub fn apply(config: &mut Config, key: &str, value: &Value) -> Result<(), String> {
    let outcome = if let Some(setting) = SETTINGS.iter().find(|setting| setting.key == key) {
        (setting.set)(config, value)
    } else if key == PASTED {
        let pairs = pasted(&values::text(value)).map_err(|cause| format!("{key}: {cause}"))?;
        return pairs.iter().try_for_each(|(key, typed)| apply(config, key, &typed.into()));
    } else if let Some(constant) = constant(key) {
        amount(constant, value).map(|amount| _ = config.constants.insert(constant.key, amount))
    } else {
        return Err(unknown_key(key));
    };
    outcome.map_err(|cause| format!("{key}: {cause}"))
}

/// `key=value,…` as Android's tuning tools share it, or lines of that form as `dumpsys deviceidle` prints them.
/// Gives each key's usual spelling, and its value as it could be typed alone.
pub fn pasted(text: &str) -> Result<Vec<(String, String)>, String> {
    const FORM: &str = "write `KEY VALUE`, or Android's constants as `inactive_to=30000,idle_to=3600000`";
    let pair = |pair: &str| {
        let (key, value) = pair.split_once('=').ok_or_else(|| format!("{pair:?} has no value; {FORM}"))?;
        let (key, value) = (key.trim(), value.trim());
        let Some(constant) = constant(key).or_else(|| Timing::constant(key)) else {
            return Err(match canonical_key(key) {
                Ok(key) => format!(
                    "`{key}` is none of Android's constants; set it alone, with a space before its value"
                ),
                Err(unknown) => unknown,
            });
        };
        let is_duration = matches!((constant.get)(&Config::default().timing()), Amount::Duration(_));
        let unit = if is_duration && value.parse::<u64>().is_ok() { "ms" } else { "" };
        Ok((format!("timing.{}", constant.key), format!("{value}{unit}")))
    };
    let pairs = text.split([',', '\n']).map(str::trim).filter(|pair| !["", "Settings:"].contains(pair));
    let pairs = pairs.map(pair).collect::<Result<Vec<_>, String>>()?;
    if pairs.is_empty() { Err(format!("there is nothing to set; {FORM}")) } else { Ok(pairs) }
}

fn constant(key: &str) -> Option<&'static Constant> {
    Timing::constant(key.strip_prefix("timing.")?)
}

fn amount(constant: &Constant, value: &Value) -> Result<Amount, String> {
    Ok(match (constant.get)(&Config::default().timing()) {
        // Android prints it with its unit.
        Amount::Number(_) if constant.key == "location_accuracy" => {
            Amount::Number(values::number(&values::text(value).trim_end_matches('m').into())?)
        }
        Amount::Number(_) => Amount::Number(values::number(value)?),
        Amount::Switch(_) => Amount::Switch(values::choice(value)?),
        Amount::Duration(_) => {
            let length = values::duration(value)?;
            let is_idle_period =
                matches!(constant.key, "idle_to" | "light_idle_to" | "light_max_idle_to" | "parole_interval");
            if is_idle_period && length < SHORTEST_IDLE {
                return Err(format!("an idle period must last at least {}", words::duration(SHORTEST_IDLE)));
            }
            Amount::Duration(length)
        }
    })
}

/// The suggestion looks at the last part alone, so it also finds a key under the wrong section.
fn unknown_key(key: &str) -> String {
    fn leaf(key: &str) -> &str {
        key.rsplit('.').next().unwrap_or(key)
    }
    let keys: Vec<String> = keys().collect();
    let meant = words::closest(leaf(key), keys.iter().map(|key| leaf(key)));
    // Several sections have an `ignore`.
    let is_elsewhere = |known: &&String| known.split('.').next() != key.split('.').next();
    let known = keys.iter().filter(|known| Some(leaf(known)) == meant).min_by_key(is_elsewhere);
    match known.map(|known| (known, known.split_once('.'))) {
        Some((_, Some((section, name)))) => {
            format!("unknown key `{key}`; did you mean `{name}` under [{section}]?")
        }
        Some((name, None)) => format!("unknown key `{key}`; did you mean `{name}`, above the first section?"),
        None => format!("unknown key `{key}`; `dozectl config get` lists the keys"),
    }
}

pub fn unknown_app_key(key: &str) -> String {
    let keys = || ["match"].into_iter().chain(APP_SETTINGS.iter().map(|setting| setting.key));
    match (words::closest(key, keys()), self::keys().any(|known| known.rsplit('.').next() == Some(key))) {
        (_, true) => unknown_key(&format!("app.{key}")),
        (Some(meant), _) => format!("unknown key `{key}` in [[app]]; did you mean `{meant}`?"),
        _ => format!(
            "unknown key `{key}` in [[app]]; write {}",
            words::either(keys().map(|key| format!("`{key}`")))
        ),
    }
}

/// The spelling that [`listing`] has for a key typed on the command line. A constant needs no `timing.`.
pub fn canonical_key(typed: &str) -> Result<String, String> {
    if let Some(rest) = typed.strip_prefix("app.") {
        let (name, field) = rest.rsplit_once('.').ok_or("an app's key has the form `app.uid:1500.alarms`")?;
        let known = APP_SETTINGS.iter().any(|setting| setting.key == field);
        return if known {
            Ok(format!("app.{}.{field}", name.parse::<AppName>()?))
        } else {
            Err(unknown_app_key(field))
        };
    }
    match constant(typed).or_else(|| Timing::constant(typed)) {
        Some(constant) => Ok(format!("timing.{}", constant.key)),
        None if SETTINGS.iter().any(|setting| setting.key == typed) => Ok(typed.to_owned()),
        None => Err(unknown_key(typed)),
    }
}

/// Every setting by its dotted key, with the value that applies.
pub fn listing(config: &Config) -> BTreeMap<String, Json> {
    let mut listing = BTreeMap::new();
    for setting in SETTINGS {
        listing.extend((setting.get)(config).map(|value| (setting.key.to_owned(), value)));
    }
    let timing = config.timing();
    for constant in Timing::CONSTANTS {
        let value = match (constant.get)(&timing) {
            Amount::Duration(length) => words::duration(length).into(),
            Amount::Number(number) => number.into(),
            Amount::Switch(on) => on.into(),
        };
        listing.insert(format!("timing.{}", constant.key), value);
    }
    for app in &config.apps {
        for setting in APP_SETTINGS {
            listing.extend(
                (setting.get)(&app.keys).map(|value| (format!("app.{}.{}", app.name, setting.key), value)),
            );
        }
    }
    listing
}
