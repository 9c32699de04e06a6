//! Android's configuration files, which are a root element with a list of tags.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use dozed_sys::files;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

const BINARY_MAGIC: [u8; 4] = *b"ABX\0";

pub enum Contents {
    /// The root's children that have the attribute, each with its value.
    Tags(Vec<(String, String)>),
    /// From Android 12.
    Binary,
}

/// A missing file has no tags.
pub fn read(file: &Path, attribute: &str) -> anyhow::Result<Contents> {
    let mut start = [0; 4];
    if File::open(file).and_then(|mut file| file.read_exact(&mut start)).is_ok() && start == BINARY_MAGIC {
        return Ok(Contents::Binary);
    }
    Ok(Contents::Tags(files::read_text(file)?.map_or(Ok(Vec::new()), |text| parse(&text, attribute))?))
}

fn parse(text: &str, attribute: &str) -> anyhow::Result<Vec<(String, String)>> {
    let (mut reader, mut tags, mut depth) = (Reader::from_str(text), Vec::new(), 0);
    loop {
        let event = reader.read_event().with_context(|| {
            let before = text.bytes().take(reader.error_position() as usize);
            format!("line {}", 1 + before.filter(|&byte| byte == b'\n').count())
        })?;
        match &event {
            Event::Start(tag) | Event::Empty(tag) if depth == 0 => {
                ensure!(
                    matches!(&*name(tag), "config" | "permissions"),
                    "its root is not <config> or <permissions>"
                );
            }
            Event::Start(tag) | Event::Empty(tag) if depth == 1 => {
                let attributes: Vec<_> = tag.attributes().collect::<Result<_, _>>()?;
                let value =
                    attributes.iter().find(|own| own.key.as_ref().eq_ignore_ascii_case(attribute.as_bytes()));
                tags.extend(
                    value.map(|value| (name(tag), String::from_utf8_lossy(&value.value).trim().to_owned())),
                );
            }
            Event::Eof => bail!("it ends before its root element does"),
            _ => {}
        }
        match event {
            Event::Start(_) => depth += 1,
            Event::End(_) if depth > 1 => depth -= 1,
            Event::End(_) => return Ok(tags),
            Event::Empty(_) if depth == 0 => return Ok(tags),
            _ => {}
        }
    }
}

fn name(tag: &BytesStart) -> String {
    String::from_utf8_lossy(tag.name().as_ref()).to_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fuzzed_xml() {
        let file =
            "<?xml version='1.0'?>\n<config>\n<!-- 1 --><wl n=\"org.a.B2\"/><a><wl n='c'></wl></a></config>";
        dozed_sys::fuzz::text(&[file], |file| parse(file, "n").is_ok_and(|tags| tags.len() == 1));
    }

    #[test]
    fn letter_case_and_stray_spaces_change_nothing() {
        let tags = parse("\n <Config >\n<WL  N = ' org.a.B ' /> </Config> ", "n").unwrap();
        assert_eq!(tags, [("wl".to_owned(), "org.a.B".to_owned())]);
    }
}
