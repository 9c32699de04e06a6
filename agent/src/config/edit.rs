//! Changes one setting in place, keeping comments and layout.

use std::path::{Path, PathBuf};

use anyhow::{Context, anyhow, bail};
use dozed_sys::files::{self, Survives};
use toml_edit::{ArrayOfTables, DocumentMut, Item, RawString, Table, TableLike, Value};

use super::settings::{self, APP_SETTINGS};
use super::{AppEntry, Config, Source, parse, values};
use crate::accounts::{Accounts, AppName};
use crate::paths::Paths;

/// Writes to the last file that sets the key, where it has effect, or else to `config.toml`. If that is on a
/// read-only file system, it writes to the overrides.
/// Nothing is written unless the whole configuration is then valid. Gives that file and configuration.
pub fn set(paths: &Paths, key: &str, typed: &str) -> anyhow::Result<(PathBuf, Config)> {
    set_or_add(paths, &paths.config_file(), key, typed)
}

/// The same, with `home` for a key that no file sets. That is `config.toml` or a fragment, which need not exist.
pub fn set_or_add(paths: &Paths, home: &Path, key: &str, typed: &str) -> anyhow::Result<(PathBuf, Config)> {
    let key = settings::canonical_key(key).map_err(anyhow::Error::msg)?;
    let value = typed_value(typed);
    let place = Place::of(&key)?;
    // Judged alone first, so that the error is about what was typed and not about a file.
    let mut alone = Config::default();
    place.apply(&mut alone, &key, &value).map_err(anyhow::Error::msg)?;

    // Only root can take it, and the write below tells anyone else what is wrong.
    let _lock = files::lock(&paths.config_lock());
    let mut sources = Source::all(paths)?;
    let home = sources.iter().position(|source| source.path == home).unwrap_or_else(|| {
        let is_earlier =
            |source: &Source| source.path.parent() == home.parent() && source.path.as_path() < home;
        let place = 1 + sources.iter().filter(|source| is_earlier(source)).count();
        sources.insert(place, Source { path: home.to_owned(), text: String::new() });
        place
    });
    let documents: Result<Vec<DocumentMut>, _> = sources.iter().map(|source| source.text.parse()).collect();
    let Ok(mut documents) = documents else {
        return Err(parse::parse(&sources)
            .err()
            .map_or_else(|| anyhow!("the configuration is not TOML"), Into::into));
    };
    let mut index =
        documents.iter_mut().rposition(|document| place.existing(document).is_some()).unwrap_or(home);
    if files::is_on_read_only_mount(&sources[index].path) && !files::is_on_read_only_mount(&paths.state()) {
        if sources.last().is_none_or(|last| last.path != paths.config_overrides()) {
            sources.push(Source { path: paths.config_overrides(), text: String::new() });
            documents.push(DocumentMut::new());
        }
        index = sources.len() - 1;
    }
    place.write(&mut documents[index], value);
    sources[index].text = documents[index].to_string();

    let config = parse::parse(&sources)?;
    if let Place::App(name, field) = &place {
        check_not_overridden(&config, &Accounts::load(paths), name, field)?;
    }
    if alone.constants.iter().any(|(name, value)| config.constants.get(name) != Some(value)) {
        let has_pasted =
            |file: &DocumentMut| file.get("timing").is_some_and(|it| it.get("constants").is_some());
        let file = sources[documents.iter().rposition(has_pasted).unwrap_or(index)].path.display();
        bail!(
            "`{}` in {file} sets this later; change it there, or take it out of that text",
            settings::PASTED
        );
    }
    let Source { path, text } = &sources[index];
    files::replace(path, text.as_bytes(), 0o644, Survives::PowerLoss)
        .with_context(|| format!("cannot write {}, so nothing has changed", path.display()))?;
    Ok((path.clone(), config))
}

/// As [`set`], but only in memory. Gives the key's usual spelling.
pub fn change(config: &mut Config, key: &str, typed: &str) -> anyhow::Result<String> {
    let key = settings::canonical_key(key).map_err(anyhow::Error::msg)?;
    Place::of(&key)?.apply(config, &key, &typed_value(typed)).map_err(anyhow::Error::msg)?;
    Ok(key)
}

/// An app has two names, its user's and its UID, and a later entry under the other one would win.
fn check_not_overridden(
    config: &Config,
    accounts: &Accounts,
    name: &AppName,
    field: &str,
) -> anyhow::Result<()> {
    let Some(app) = accounts.resolve(name) else { return Ok(()) };
    let sets_field = |entry: &AppEntry| {
        let alone = Config { apps: vec![entry.clone()], ..Config::default() };
        settings::listing(&alone).contains_key(&format!("app.{}.{field}", entry.name))
    };
    match config.apps.iter().rfind(|entry| accounts.resolve(&entry.name) == Some(app) && sets_field(entry)) {
        Some(AppEntry { name: other, file, .. }) if other != name => {
            bail!("{} sets this later, for {other}; set `app.{other}.{field}` instead", file.display())
        }
        _ => Ok(()),
    }
}

/// A shell strips quotes, so what is not a number, a switch or a list is text.
fn typed_value(typed: &str) -> Value {
    match typed.trim().parse() {
        Ok(Value::Datetime(_) | Value::InlineTable(_)) | Err(_) => typed.trim().into(),
        Ok(value) => value,
    }
}

enum Place<'a> {
    Top(&'a str),
    Section(&'a str, &'a str),
    App(AppName, &'a str),
}

impl<'a> Place<'a> {
    fn of(key: &'a str) -> anyhow::Result<Self> {
        Ok(match (key.strip_prefix("app.").and_then(|rest| rest.rsplit_once('.')), key.split_once('.')) {
            (Some((name, field)), _) => Self::App(name.parse().map_err(anyhow::Error::msg)?, field),
            (None, Some((section, name))) => Self::Section(section, name),
            (None, None) => Self::Top(key),
        })
    }

    fn apply(&self, config: &mut Config, key: &str, value: &Value) -> Result<(), String> {
        let Self::App(name, field) = self else { return settings::apply(config, key, value) };
        let mut entry = AppEntry::new(name.clone(), Path::new(""));
        let mut setting = APP_SETTINGS.iter().filter(|setting| setting.key == *field);
        setting
            .try_for_each(|setting| (setting.set)(&mut entry.keys, value))
            .map_err(|cause| format!("{key}: {cause}"))?;
        config.apps.push(entry);
        Ok(())
    }

    fn existing<'d>(&self, document: &'d mut DocumentMut) -> Option<&'d mut Value> {
        let root = document.as_table_mut();
        match self {
            Self::Top(name) => root.get_mut(name)?.as_value_mut(),
            Self::Section(section, name) => {
                let wanted = format!("{section}.{name}");
                // A constant may be there under its older name.
                let is_wanted =
                    |key: &str| settings::canonical_key(&format!("{section}.{key}")).as_ref() == Ok(&wanted);
                let entries = root.get_mut(section)?.as_table_like_mut()?.iter_mut();
                entries.filter(|(key, _)| is_wanted(key.get())).last()?.1.as_value_mut()
            }
            Self::App(name, field) => {
                app_tables(root, name).filter_map(|app| app.get_mut(field)).last()?.as_value_mut()
            }
        }
    }

    fn write(&self, document: &mut DocumentMut, mut value: Value) {
        if let Some(old) = self.existing(document) {
            *value.decor_mut() = old.decor().clone();
            *old = value;
            return;
        }
        // Comments after the last key count as the end of the file, and must stay above what is added.
        let mut closing = document.trailing().as_str().unwrap_or_default().to_owned();
        if !closing.is_empty() && !closing.ends_with('\n') {
            closing.push('\n');
        }
        let is_empty = document.is_empty();
        // A new app goes after the last one, which need not be at the end of the file.
        if matches!(self, Self::App(..)) && has_section_after_apps(document) {
            closing.clear();
        }
        let takes_closing = !closing.is_empty();
        let mut new_table = Table::new();
        new_table.decor_mut().set_prefix(if is_empty && closing.is_empty() {
            String::new()
        } else {
            format!("{closing}\n")
        });
        let root = document.as_table_mut();
        let mut moved_closing = false;
        match self {
            Self::Top(name) => {
                root.insert(name, value.into());
                if let Some(mut key) = root.key_mut(name).filter(|_| is_empty) {
                    key.leaf_decor_mut().set_prefix(closing);
                    moved_closing = true;
                }
            }
            Self::Section(section, name) => {
                moved_closing = !root.contains_key(section);
                if let Some(table) = root.entry(section).or_insert(new_table.into()).as_table_like_mut() {
                    append(table, name, value);
                }
            }
            Self::App(name, field) => {
                if app_tables(root, name).next().is_none() {
                    new_table.insert("match", name.to_string().into());
                    match root.entry("app").or_insert(ArrayOfTables::new().into()) {
                        Item::ArrayOfTables(apps) => {
                            apps.push(new_table);
                            moved_closing = true;
                        }
                        Item::Value(Value::Array(apps)) => apps.push(new_table.into_inline_table()),
                        _ => {}
                    }
                }
                if let Some(app) = app_tables(root, name).last() {
                    append(app, field, value);
                }
            }
        }
        if moved_closing && takes_closing {
            document.set_trailing("");
        }
    }
}

fn has_section_after_apps(root: &Table) -> bool {
    let apps = root.get("app").and_then(Item::as_array_of_tables);
    let last_app = apps.and_then(|apps| apps.iter().last()?.position());
    last_app.is_some() && root.iter().any(|(_, item)| item.as_table().and_then(Table::position) > last_app)
}

/// The space before an inline table's brace belongs to its last value, and would end up before a comma.
fn append(table: &mut dyn TableLike, key: &str, value: Value) {
    let last = table.iter_mut().last().and_then(|(_, item)| item.as_value_mut());
    if let Some(last) = last.filter(|last| last.decor().suffix().and_then(RawString::as_str) == Some(" ")) {
        last.decor_mut().set_suffix("");
    }
    table.insert(key, value.into());
}

fn app_tables<'d>(root: &'d mut Table, name: &AppName) -> impl Iterator<Item = &'d mut dyn TableLike> {
    let tables: Vec<&mut dyn TableLike> = match root.get_mut("app") {
        Some(Item::ArrayOfTables(apps)) => apps.iter_mut().map(|app| app as _).collect(),
        Some(Item::Value(Value::Array(apps))) => {
            apps.iter_mut().filter_map(|app| Some(app.as_inline_table_mut()? as _)).collect()
        }
        _ => Vec::new(),
    };
    let named = |app: &dyn TableLike| values::text(app.get("match")?.as_value()?).parse::<AppName>().ok();
    tables.into_iter().filter(move |app| named(&**app).as_ref() == Some(name))
}
