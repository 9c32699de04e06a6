//! Walks the TOML files, and gathers every problem with its file and line.

use std::ops::Range;

use toml_edit::{Document, Item, Key, TableLike, TomlError};

use super::settings::{self, APP_SETTINGS};
use super::{AppEntry, Config, Problem, Problems, Source, values};
use crate::accounts::AppName;

/// Finding the line and the likely fix of each takes time, and nobody reads more.
pub const MOST_PROBLEMS: usize = 100;

pub fn parse(sources: &[Source]) -> Result<Config, Problems> {
    let shipped = Source { path: "shipped with dozed".into(), text: include_str!("shipped.toml").into() };
    Ok(Config { shipped: parse_alone(&[shipped])?.apps, ..parse_alone(sources)? })
}

fn parse_alone(sources: &[Source]) -> Result<Config, Problems> {
    let (mut config, mut problems) = (Config::default(), Vec::new());
    for source in sources {
        let mut reader = Reader { source, config: &mut config, problems: &mut problems };
        match source.document() {
            Ok(document) => reader.document(document.as_table()),
            Err(problem) => problems.push(problem),
        }
    }
    if problems.len() > MOST_PROBLEMS {
        problems.truncate(MOST_PROBLEMS + 1);
        problems[MOST_PROBLEMS].message =
            format!("over {MOST_PROBLEMS} mistakes; mend those above, and check again");
    }
    if problems.is_empty() { Ok(config) } else { Err(Problems(problems)) }
}

struct Reader<'a> {
    source: &'a Source,
    config: &'a mut Config,
    problems: &'a mut Vec<Problem>,
}

pub type Place = Option<Range<usize>>;

pub fn entries(table: &dyn TableLike) -> impl Iterator<Item = (&str, &Item, Place)> {
    table.iter().map(|(name, item)| (name, item, table.key(name).and_then(Key::span).or_else(|| item.span())))
}

/// The tables of a `[[name]]` list, in either of its spellings.
pub fn tables(item: &Item) -> Option<Vec<(&dyn TableLike, Place)>> {
    match item.as_array_of_tables() {
        Some(tables) => Some(tables.iter().map(|table| (table as _, table.span())).collect()),
        None => {
            item.as_array()?.iter().map(|value| Some((value.as_inline_table()? as _, value.span()))).collect()
        }
    }
}

impl Reader<'_> {
    fn document(&mut self, root: &dyn TableLike) {
        for (name, item, place) in entries(root) {
            if self.has_had_enough() {
                return;
            }
            match item.as_table_like() {
                _ if name == "app" => self.apps(item, place),
                Some(section) if settings::is_section(name) => {
                    for (key, item, place) in entries(section) {
                        self.setting(&format!("{name}.{key}"), item, place);
                    }
                }
                _ if settings::is_section(name) => {
                    self.refuse(place, format!("`{name}` is a section; write [{name}], with its keys below"));
                }
                _ if item.is_value() => self.setting(name, item, place),
                _ => self.refuse(place, settings::unknown_section(name)),
            }
        }
    }

    fn setting(&mut self, key: &str, item: &Item, place: Place) {
        let outcome = match item.as_value() {
            _ if self.has_had_enough() => return,
            Some(value) => settings::apply(self.config, key, value),
            None => Err(settings::unknown_section(key)),
        };
        if let Err(message) = outcome {
            self.refuse(place, message);
        }
    }

    fn apps(&mut self, item: &Item, place: Place) {
        match tables(item) {
            Some(tables) => tables.into_iter().for_each(|(table, header)| self.app(table, header)),
            None => self.refuse(
                place,
                "write each app as [[app]], with two pairs of brackets, and `match = …` below".into(),
            ),
        }
    }

    fn app(&mut self, table: &dyn TableLike, header: Place) {
        let known_before = self.problems.len();
        let mut name = None;
        let mut entry = AppEntry::new(AppName::Uid(u32::MAX), &self.source.path);
        for (key, item, place) in entries(table) {
            let setting = APP_SETTINGS.iter().find(|setting| setting.key == key);
            let outcome = match (item.as_value(), setting) {
                _ if self.has_had_enough() => return,
                (Some(value), _) if key == "match" => {
                    values::text(value).parse().map(|named| name = Some(named))
                }
                (Some(value), Some(setting)) => (setting.set)(&mut entry.keys, value),
                _ => {
                    self.refuse(place, settings::unknown_app_key(key));
                    continue;
                }
            };
            if let Err(cause) = outcome {
                self.refuse(place, format!("{key}: {cause}"));
            }
        }
        match name {
            Some(name) if entry.keys.managed == Some(true) && is_root(&name) => {
                self.refuse(
                    header,
                    "root cannot be managed, since the system runs as root; remove `managed`".into(),
                );
            }
            Some(name) => self.config.apps.push(AppEntry { name, ..entry }),
            None if self.problems.len() > known_before => {}
            None => self
                .refuse(header, "this [[app]] names no app; add a line such as match = \"uid:1500\"".into()),
        }
    }

    fn has_had_enough(&self) -> bool {
        self.problems.len() > MOST_PROBLEMS
    }

    fn refuse(&mut self, place: Place, message: String) {
        if !self.has_had_enough() {
            self.problems.push(self.source.problem(place, message));
        }
    }
}

impl Source {
    pub fn document(&self) -> Result<Document<&str>, Problem> {
        Document::parse(self.text.as_str()).map_err(|error| self.syntax_error(&error))
    }

    pub fn problem(&self, place: Place, message: String) -> Problem {
        Problem { file: self.path.display().to_string(), line: self.line(place), message }
    }

    fn syntax_error(&self, error: &TomlError) -> Problem {
        let line = self.line(error.span()).and_then(|number| self.text.lines().nth(number - 1));
        if let Some(cause) = line.and_then(pasting_fault) {
            return self.problem(error.span(), cause);
        }
        let fix = line.and_then(likely_fix).map(|fix| format!("; did you mean `{fix}`?")).unwrap_or_default();
        self.problem(error.span(), format!("{}{fix}", error.message().trim().replace('\n', "; ")))
    }

    fn line(&self, place: Place) -> Option<usize> {
        let before = self.text.as_bytes().get(..place?.start)?;
        Some(1 + before.iter().filter(|&&byte| byte == b'\n').count())
    }
}

fn is_root(name: &AppName) -> bool {
    matches!(name.to_string().as_str(), "root" | "uid:0")
}

/// What comes along with text that is copied from a page or a chat.
fn pasting_fault(line: &str) -> Option<String> {
    if ["```", "~~~"].iter().any(|fence| line.trim_start().starts_with(fence)) {
        return Some(
            "this line is a Markdown fence, and not TOML; remove it, and the one that goes with it".into(),
        );
    }
    let is_hidden = |letter: &char| {
        !letter.is_ascii()
            && (letter.is_whitespace()
                || matches!(letter, '\u{ad}' | '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}'))
    };
    let (column, letter) =
        line.split('#').next()?.chars().enumerate().find(|(_, letter)| is_hidden(letter))?;
    let (what, fix) = match letter {
        '\u{a0}' | '\u{202f}' => ("a no-break space", "type an ordinary space there"),
        _ if letter.is_whitespace() => ("an unusual space", "type an ordinary space there"),
        _ => ("an invisible character", "remove it"),
    };
    Some(format!("column {} has {what} (U+{:04X}); {fix}", column + 1, u32::from(letter)))
}

/// The line with `=` and plain quotes, for one that is not TOML: `idle_to = 1h`, `mode: observe`.
fn likely_fix(line: &str) -> Option<String> {
    if line.parse::<Document<String>>().is_ok() {
        return None;
    }
    let (key, value) = line.split_once('=').or_else(|| line.split_once(':'))?;
    let value = value.split('#').next()?.trim().trim_matches(['"', '\'', '“', '”', '‘', '’']);
    let fix = format!("{} = \"{value}\"", key.trim());
    (!value.is_empty() && fix.parse::<Document<String>>().is_ok()).then_some(fix)
}
