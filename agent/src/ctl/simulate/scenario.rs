//! Reads a scenario file, and gathers every problem with its line.

use std::collections::BTreeMap;
use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use dozed_policy::MotionSource;
use toml_edit::{TableLike, Value};

use super::script::{Alarm, App, Change, MOST_HAPPENINGS, Ms, Script, Spans, Timer};
use crate::accounts::AppName;
use crate::config::{self, APP_SETTINGS, AppEntry, Choice, Place, Problem, Problems, Source, values};
use crate::words;

const VERSION: &str = "1";
const TOP_KEYS: [&str; 5] = ["version", "length", "motion", "app", "event"];
const APP_KEYS: [&str; 6] = ["match", "at", "every", "timer", "wakelock", "chatty"];
const EVENT_KEYS: [&str; 4] = ["what", "at", "every", "for"];

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum What {
    Screen,
    Charger,
    Motion,
    Offline,
    Call,
    PowerSaver,
    Wake,
}

impl Choice for What {
    const NAMES: &[(&str, Self)] = &[
        ("screen", Self::Screen),
        ("charger", Self::Charger),
        ("motion", Self::Motion),
        ("offline", Self::Offline),
        ("call", Self::Call),
        ("power-saver", Self::PowerSaver),
        ("wake", Self::Wake),
    ];
}

#[derive(Clone, Copy, PartialEq)]
enum TimerKind {
    Timerfd,
    Nanosleep,
    Posix,
}

impl Choice for TimerKind {
    const NAMES: &[(&str, Self)] =
        &[("timerfd", Self::Timerfd), ("nanosleep", Self::Nanosleep), ("posix", Self::Posix)];
}

impl Choice for MotionSource {
    const NAMES: &[(&str, Self)] =
        &[("sensor", Self::Sensor), ("stationary", Self::Stationary), ("none", Self::Missing)];
}

pub fn read(path: &Path) -> Result<Script, Problems> {
    let source = Source::named(path)?;
    let document = source.document().map_err(|problem| Problems(vec![problem]))?;
    let mut reader = Reader {
        source: &source,
        script: Script::default(),
        problems: Vec::new(),
        places: BTreeMap::new(),
        spans: BTreeMap::new(),
        happenings: 0,
    };
    reader.document(document.as_table());
    reader.problems.sort_by_key(|problem| problem.line);
    if reader.problems.is_empty() { Ok(reader.finish()) } else { Err(Problems(reader.problems)) }
}

struct Reader<'a> {
    source: &'a Source,
    script: Script,
    problems: Vec<Problem>,
    places: BTreeMap<AppName, usize>,
    spans: BTreeMap<What, Vec<Range<Ms>>>,
    happenings: u64,
}

fn time(value: &Value) -> Result<Ms, String> {
    values::duration(value).map(words::millis)
}

fn length(value: &Value) -> Result<Ms, String> {
    let length = values::duration(value)?;
    let refusal = || format!("{:?} is too short; write \"1s\" or more", values::text(value));
    (length >= Duration::from_secs(1)).then(|| words::millis(length)).ok_or_else(refusal)
}

impl Reader<'_> {
    fn document(&mut self, root: &dyn TableLike) {
        let version = |value: &Value| match values::text(value) {
            typed if typed == VERSION => Ok(()),
            typed => Err(format!(
                "this dozectl reads version {VERSION}, not {typed:?}; upgrade it, or write {VERSION}"
            )),
        };
        // Under another version, or in another kind of file, the other keys may mean anything.
        if self.required(root, Some(0..0), "version", "1", version).is_none() {
            return;
        }
        self.check_keys(root, &TOP_KEYS, "above the first table");
        self.script.end = self.required(root, Some(0..0), "length", "\"8h\"", length).unwrap_or(0);
        let sensor = self.optional(root, "motion", values::choice);
        self.script.changes.extend(sensor.map(|sensor| (0, Change::Sensor(sensor))));
        for (key, item, place) in config::entries(root).filter(|(key, ..)| ["app", "event"].contains(key)) {
            let Some(tables) = config::tables(item) else {
                self.refuse(place, format!("write each {key} as [[{key}]], with two pairs of brackets"));
                continue;
            };
            for (table, header) in tables {
                if key == "app" { self.app(table, header) } else { self.event(table, header) }
            }
        }
    }

    fn app(&mut self, table: &dyn TableLike, header: Place) {
        let keys: Vec<_> =
            APP_KEYS.into_iter().chain(APP_SETTINGS.iter().map(|setting| setting.key)).collect();
        self.check_keys(table, &keys, "in [[app]]");
        let name = self.required(table, header.clone(), "match", "\"uid:1500\"", |name| {
            values::text(name).parse::<AppName>()
        });
        let times = self.times(table, header.clone());
        let kind = self.optional(table, "timer", values::choice).unwrap_or(TimerKind::Timerfd);
        let is_chatty = self.optional(table, "chatty", values::choice) == Some(true);
        let wakelock = self.optional(table, "wakelock", |value| {
            match values::text(value).eq_ignore_ascii_case("always") {
                true => Ok(None),
                false => time(value).map(Some).map_err(|cause| format!("{cause}, or \"always\"")),
            }
        });
        let Some(name) = name else { return };
        let mut entry = AppEntry::new(name.clone(), Path::new(""));
        for setting in APP_SETTINGS {
            self.optional(table, setting.key, |value| (setting.set)(&mut entry.keys, value));
        }
        if APP_SETTINGS.iter().any(|setting| table.contains_key(setting.key)) {
            self.script.entries.push(entry);
        }
        if wakelock.flatten().is_some() && !table.contains_key("at") && !table.contains_key("every") {
            self.refuse(header, "this wakelock follows each alarm, and there is none; add `at` or `every`, or write \"always\"".into());
        }

        let Script { apps, timers, end, .. } = &mut self.script;
        let app = *self.places.entry(name.clone()).or_insert(apps.len());
        if app == apps.len() {
            apps.push(App::new(Some(name.clone())));
        }
        let always = || std::iter::once(0..*end).collect();
        if wakelock == Some(None) {
            apps[app].wakelocks = always();
        }
        if is_chatty {
            apps[app].traffic = always();
        }
        let work = wakelock.flatten().unwrap_or(0);
        let alarms = times.into_iter().map(|due| Alarm { due, work }).collect();
        timers.push(Timer {
            app,
            is_posix: kind == TimerKind::Posix,
            is_timerfd: kind == TimerKind::Timerfd,
            alarms,
        });
    }

    fn event(&mut self, table: &dyn TableLike, header: Place) {
        self.check_keys(table, &EVENT_KEYS, "in [[event]]");
        let what = self.required(table, header.clone(), "what", "\"screen\"", values::choice);
        let times = self.times(table, header.clone());
        if !table.contains_key("at") && !table.contains_key("every") {
            self.refuse(
                header.clone(),
                "this event has no time; add a line such as at = \"2h\" or every = \"1h\"".into(),
            );
        }
        match what {
            Some(What::Wake) => {
                self.optional::<()>(table, "for", |_| Err("a wake has no length; remove this line".into()));
                self.script.changes.extend(times.into_iter().map(|at| (at, Change::Wake)));
            }
            Some(what) => {
                let length = self.required(table, header, "for", "\"5m\"", length).unwrap_or(0);
                self.spans.entry(what).or_default().extend(times.into_iter().map(|at| at..at + length));
            }
            None => {}
        }
    }

    /// From `at` and `every`. One past the end is kept, since an alarm clock acts before it rings.
    fn times(&mut self, table: &dyn TableLike, header: Place) -> Vec<Ms> {
        let (at, every) = (self.optional(table, "at", time), self.optional(table, "every", length));
        let Some(first) = at.or(every) else { return Vec::new() };
        let count = 1 + every.map_or(0, |every| self.script.end.saturating_sub(first).div_ceil(every));
        if self.happenings + count > MOST_HAPPENINGS {
            let cause = format!("this makes over {MOST_HAPPENINGS} alarms and events");
            self.refuse(header, format!("{cause}; write a longer `every` or a shorter `length`"));
            return Vec::new();
        }
        self.happenings += count;
        (0..count).map(|index| first + index * every.unwrap_or(0)).collect()
    }

    fn finish(mut self) -> Script {
        for (what, spans) in self.spans {
            let spans: Spans = spans.into_iter().collect();
            let change = match what {
                What::Screen => Change::Screen,
                What::Charger => Change::Charger,
                What::Offline => Change::Offline,
                What::Call => Change::Call,
                What::PowerSaver => Change::PowerSaver,
                What::Wake => continue,
                What::Motion => {
                    self.script.moving = spans;
                    continue;
                }
            };
            self.script.changes.extend(
                spans.iter().flat_map(|span| [(span.start, change(true)), (span.end, change(false))]),
            );
        }
        self.script.changes.sort_by_key(|&(at, _)| at);
        self.script
    }

    fn check_keys(&mut self, table: &dyn TableLike, known: &[&str], location: &str) {
        for (key, _, place) in config::entries(table).filter(|(key, ..)| !known.contains(key)) {
            let fix = match words::closest(key, known.iter().copied()) {
                _ if TOP_KEYS.contains(&key) => "move it above the first table".into(),
                Some(meant) => format!("did you mean `{meant}`?"),
                None => format!("write {}", words::either(known.iter().map(|key| format!("`{key}`")))),
            };
            self.refuse(place, format!("unknown key `{}` {location}; {fix}", words::printable(key)));
        }
    }

    fn optional<T>(
        &mut self,
        table: &dyn TableLike,
        key: &str,
        read: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Option<T> {
        let (_, item, place) = config::entries(table).find(|(name, ..)| *name == key)?;
        let value = item.as_value().ok_or_else(|| format!("this is not a table; write `{key} = …`"));
        value.and_then(read).map_err(|cause| self.refuse(place, format!("{key}: {cause}"))).ok()
    }

    fn required<T>(
        &mut self,
        table: &dyn TableLike,
        header: Place,
        key: &str,
        example: &str,
        read: impl FnOnce(&Value) -> Result<T, String>,
    ) -> Option<T> {
        if !table.contains_key(key) {
            self.refuse(header, format!("`{key}` is missing here; add a line such as {key} = {example}"));
        }
        self.optional(table, key, read)
    }

    fn refuse(&mut self, place: Place, message: String) {
        if self.problems.len() < crate::config::MOST_PROBLEMS {
            self.problems.push(self.source.problem(place, message));
        }
    }
}
