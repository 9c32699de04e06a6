//! `packages.list`: each installed package, and its app id.

use std::path::Path;

use crate::files;

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Packages {
    /// Sorted by name. Several may share an id.
    pub ids: Vec<(String, u32)>,
    pub problem: Option<String>,
}

/// It never begins with a dash or a sign, so no command can take it for an option.
pub fn is_name(text: &str) -> bool {
    text.len() <= 255
        && text.starts_with(|first: char| first.is_ascii_alphabetic())
        && text.chars().all(|letter| letter.is_ascii_alphanumeric() || "._".contains(letter))
}

pub fn read(file: &Path) -> Packages {
    let unread = |cause: &dyn std::fmt::Display| Packages {
        ids: Vec::new(),
        problem: Some(format!("no package is known, because {} cannot be read: {cause}", file.display())),
    };
    match files::read_text(file) {
        Ok(Some(text)) => parse(&text, file),
        Ok(None) => unread(&"there is no such file"),
        Err(error) => unread(&error),
    }
}

fn parse(text: &str, file: &Path) -> Packages {
    let mut packages = Packages::default();
    for (line, number) in text.lines().zip(1..).filter(|(line, _)| !line.trim().is_empty()) {
        let mut fields = line.split_whitespace();
        let name = fields.next().filter(|name| is_name(name));
        match name.zip(fields.next().and_then(|id| id.parse().ok())) {
            Some((name, id)) => packages.ids.push((name.to_owned(), dozed_common::android_app(id))),
            None => {
                let skipped = "is not a package and its app id, and was skipped";
                packages.problem.get_or_insert_with(|| format!("{}:{number} {skipped}", file.display()));
            }
        }
    }
    packages.ids.sort();
    packages
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn old_and_new_lines_are_read_and_a_bad_one_is_named() {
        let text = "org.b.New 10124 0 /data/user/0/org.b.New default:targetSdkVersion=34 3003,1065 0 7 1 @system\n\
                    \n\
                    -rf 10125 0\n\
                    org.c.Cut\n\
                    org.a.Old  10124 1 /data/data/org.a.Old platform none\n";
        let Packages { ids, problem } = parse(text, Path::new("packages.list"));
        assert_eq!(ids, [("org.a.Old".to_owned(), 10124), ("org.b.New".to_owned(), 10124)]);
        assert!(problem.unwrap().starts_with("packages.list:3 "));
    }

    #[test]
    fn fuzzed_packages() {
        let list =
            "org.b.New 10124 0 /data/user/0/org.b.New default:targetSdkVersion=34 3003,1065 0 7 1 @system\n";
        crate::fuzz::text(&[list], |list| {
            let Packages { ids, problem } = parse(list, Path::new("packages.list"));
            assert!(ids.iter().all(|(name, id)| is_name(name) && *id < 100_000));
            problem.is_none()
        });
    }
}
