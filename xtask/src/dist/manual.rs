//! The manual, which every package carries whole so that its links work on the device.

use std::path::{Path, PathBuf};

use anyhow::Result;
use fs_err as fs;
use walkdir::WalkDir;

use super::tree::Tree;
use crate::paths;

const DIRECTORY: &str = "docs";

/// Puts `docs/` into `directory` of the package.
pub fn add(tree: &Tree, directory: impl AsRef<Path>) -> Result<()> {
    files()?
        .iter()
        .try_for_each(|file| tree.write(directory.as_ref().join(paths::relative(file)), fs::read(file)?))
}

fn files() -> Result<Vec<PathBuf>> {
    let entries = WalkDir::new(paths::checkout().join(DIRECTORY)).sort_by_file_name().into_iter();
    let entries = entries.collect::<Result<Vec<_>, _>>()?.into_iter();
    Ok(entries.filter(|entry| entry.file_type().is_file()).map(|entry| entry.into_path()).collect())
}

#[cfg(test)]
mod tests {
    use regex_lite::Regex;

    use super::*;

    /// The lines outside code blocks.
    fn prose(page: &str) -> impl Iterator<Item = &str> {
        let mut is_code = false;
        page.lines().filter(move |line| {
            is_code ^= line.trim_start().starts_with("```");
            !is_code
        })
    }

    /// As GitHub makes them.
    fn anchors(page: &str) -> Vec<String> {
        let headings = prose(page).filter_map(|line| line.strip_prefix('#')?.split_once(' '));
        let is_kept = |letter: char| letter.is_alphanumeric() || "-_ ".contains(letter);
        let anchor = |title: &str| title.to_lowercase().replace(|it| !is_kept(it), "").replace(' ', "-");
        headings.map(|(_, title)| anchor(title)).collect()
    }

    /// The relative links of `pages` that lead to no file, or to no heading in it.
    fn broken_links(pages: impl IntoIterator<Item = PathBuf>) -> Result<Vec<String>> {
        let (link, mut broken) = (Regex::new(r"\]\(([^):#]*)(?:#([^)]*))?\)")?, Vec::new());
        for page in pages.into_iter().filter(|page| page.extension().is_some_and(|it| it == "md")) {
            let text = fs::read_to_string(&page)?;
            for found in prose(&text).flat_map(|line| link.captures_iter(line)) {
                let file = if found[1].is_empty() { page.clone() } else { page.with_file_name(&found[1]) };
                let resolves = found.get(2).map_or(file.exists(), |anchor| {
                    let has_it = |text: String| anchors(&text).iter().any(|it| it == anchor.as_str());
                    fs::read_to_string(&file).is_ok_and(has_it)
                });
                if !resolves {
                    broken.push(format!("{}: [{}", page.display(), &found[0]));
                }
            }
        }
        Ok(broken)
    }

    #[test]
    fn every_link_in_the_checkout_resolves() -> Result<()> {
        let readmes = ["README.md", "deploy/yocto/meta-dozed/README.md"];
        let pages = files()?.into_iter().chain(readmes.map(|page| paths::checkout().join(page)));
        let broken = broken_links(pages)?;
        assert!(broken.is_empty(), "{broken:#?}");
        Ok(())
    }

    /// Only the pages on development may link to the code.
    #[test]
    fn every_link_for_users_resolves_in_a_package() -> Result<()> {
        let tree = Tree::new()?;
        add(&tree, "doc")?;
        assert!(tree.root().join("doc/docs/guide/phone.md").exists());
        let pages =
            files()?.into_iter().filter(|page| !paths::relative(page).starts_with("docs/development"));
        let broken = broken_links(pages.map(|page| tree.root().join("doc").join(paths::relative(&page))))?;
        assert!(broken.is_empty(), "{broken:#?}");
        Ok(())
    }

    #[test]
    fn a_missing_file_or_heading_is_found() -> Result<()> {
        let tree = Tree::new()?;
        let good = "[a](#its-name-x) [b](page.md#its-name-x) [c](https://example.org/#d)";
        let page = format!("## It's name: `x`\n{good}\n```\n# Code\n[e](f)\n```\n[g](#code) [h](none.md)");
        tree.write("page.md", page)?;
        let broken = broken_links([tree.root().join("page.md")])?;
        assert!(matches!(&broken[..], [a, b] if a.ends_with("(#code)") && b.ends_with("(none.md)")));
        Ok(())
    }
}
