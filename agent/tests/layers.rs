//! Data flows sense → policy → enforce, so a module may import only those before it.

use std::fs;
use std::path::{Path, PathBuf};

const ORDER: &[&[&str]] = &[
    &["features", "words", "logging", "platform", "paths", "instance", "undo"],
    &["accounts", "config", "protocol", "history", "metrics"],
    &["apps", "model"],
    &["sense"],
    &["enforce"],
    &["control", "recorder", "guardian", "session"],
    &["daemon"],
    &["ctl"],
];

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => {
            path.extension().filter(|&kind| kind == "rs").map(|_| path.to_owned()).into_iter().collect()
        }
    }
}

/// The first name of each path that begins with `crate::`.
fn imports(source: &str) -> Vec<&str> {
    let paths = source.split("crate::").skip(1).flat_map(|rest| match rest.strip_prefix('{') {
        Some(group) => group.split('}').next().unwrap().split(',').collect(),
        None => vec![rest],
    });
    paths
        .filter_map(|path| {
            path.trim().split(|letter: char| !letter.is_alphanumeric() && letter != '_').next()
        })
        .collect()
}

#[test]
fn no_import_runs_backwards() {
    assert_eq!(
        imports("use crate::{files, sense::cpu};\nlet x = crate::ctl::main();"),
        ["files", "sense", "ctl"]
    );
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("src");
    let place = |module: &str| ORDER.iter().flat_map(|layer| layer.iter()).position(|&known| known == module);
    let mut backwards = Vec::new();
    for file in sources(&root) {
        let module = Path::new(file.strip_prefix(&root).unwrap().iter().next().unwrap()).with_extension("");
        let module = module.to_str().unwrap();
        if ["lib", "bin"].contains(&module) {
            continue;
        }
        let own = place(module).unwrap_or_else(|| panic!("give `{module}` a place in ORDER"));
        let source = fs::read_to_string(&file).unwrap();
        let product = source.split("#[cfg(test)]\nmod tests {").next().unwrap();
        let later = imports(product).into_iter().filter(|import| place(import) > Some(own));
        backwards.extend(later.map(|import| format!("{} imports {import}", file.display())));
    }
    assert_eq!(backwards, [""; 0]);
}
