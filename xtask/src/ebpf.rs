//! `cargo xtask ebpf`: the committed eBPF object, and the hash that ties it to its source.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use object::Object;
use walkdir::WalkDir;

use crate::build_dir::{BuildDir, set_rustflags};
use crate::process::Run;
use crate::setup::{bpf_linker::BpfLinker, toolchain::Toolchain};
use crate::{digest, paths};

/// Both of our architectures are little-endian, so one object serves them.
const TARGET: &str = "bpfel-unknown-none";
const OBJECT: &str = "agent/bpf/dozed.bpf.o";
const SOURCE_HASH: &str = "agent/bpf/dozed.bpf.sha256";
const SOURCES: [&str; 4] = ["common/src", "ebpf/Cargo.lock", "ebpf/Cargo.toml", "ebpf/src"];

pub fn build() -> Result<()> {
    let toolchain = Toolchain::for_ebpf()?;
    let tools = BpfLinker::install(&toolchain)?;
    let build_dir = BuildDir::claim(&toolchain, &workspace(), TARGET, "release")?;

    // BTF is made from the debug information.
    let mut flags = vec!["-Cdebuginfo=2".to_owned(), "-Clink-arg=--btf".to_owned()];
    flags.push(format!("-Clinker={}", tools.linker.display()));
    for (local, neutral) in local_paths(&toolchain)? {
        flags.push(format!("--remap-path-prefix={}={neutral}", local.display()));
    }
    let mut cargo = toolchain.cargo();
    set_rustflags(&mut cargo, &flags);
    with_core_from_source(build_dir.select(cargo.arg("build"))).run()?;

    let stripped = build_dir.artifact("dozed.bpf.o");
    let linked = build_dir.artifact("dozed-ebpf");
    // The second holds the source's lines, which are half of the object and only adorn the verifier's log.
    Command::new(tools.objcopy)
        .args(["--strip-debug", "--remove-section=.BTF.ext"])
        .arg(linked)
        .arg(&stripped)
        .run()?;
    let object = fs::read(stripped)?;
    ensure!(
        object::File::parse(&*object)?.section_by_name(".BTF").is_some(),
        "the eBPF object has no BTF; check that ebpf/Cargo.toml keeps debug information"
    );

    let destination = paths::checkout().join(OBJECT);
    fs::create_dir_all(destination.parent().context("the object needs a directory")?)?;
    fs::write(destination, &object)?;
    fs::write(paths::checkout().join(SOURCE_HASH), source_hash(paths::checkout())? + "\n")?;
    println!("{OBJECT}: {} bytes", object.len());
    Ok(())
}

pub fn clippy() -> Result<()> {
    let toolchain = Toolchain::for_ebpf()?;
    let mut clippy = toolchain.clippy()?;
    let build_dir = BuildDir::claim(&toolchain, &workspace(), TARGET, "release")?;
    with_core_from_source(build_dir.select(&mut clippy)).args(["--", "-D", "warnings"]).run()
}

pub fn workspace() -> PathBuf {
    paths::checkout().join("ebpf")
}

/// `build-std` is unstable; `RUSTC_BOOTSTRAP` lets a stable toolchain use it.
fn with_core_from_source(cargo: &mut Command) -> &mut Command {
    cargo.env("RUSTC_BOOTSTRAP", "1").arg("-Zbuild-std=core")
}

/// BTF names source files. These are the prefixes that differ between machines, and what replaces each.
fn local_paths(toolchain: &Toolchain) -> Result<Vec<(PathBuf, String)>> {
    let cargo_home =
        env::var_os("CARGO_HOME").map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(".cargo")));
    let cargo_home = cargo_home.context("cannot find cargo's directory; set CARGO_HOME")?;
    let library = toolchain.library_source()?;

    // Where several match, rustc takes the last.
    let mut prefixes = vec![
        (paths::checkout().to_owned(), "dozed".to_owned()),
        (fs::canonicalize(&library)?, "rust".to_owned()),
        (library, "rust".to_owned()),
    ];
    // Each registry unpacks its crates in a directory named after its address.
    for registry in fs::read_dir(cargo_home.join("registry/src")).into_iter().flatten() {
        prefixes.push((registry?.path(), "crates".to_owned()));
    }
    Ok(prefixes)
}

fn source_hash(checkout: &Path) -> Result<String> {
    let mut parts = Vec::new();
    for entry in SOURCES.iter().flat_map(|source| WalkDir::new(checkout.join(source)).sort_by_file_name()) {
        let entry = entry?;
        if entry.file_type().is_file() && !is_editor_litter(&entry.file_name().to_string_lossy()) {
            parts.push(entry.path().strip_prefix(checkout)?.to_string_lossy().as_bytes().to_vec());
            parts.push(fs::read(entry.path())?);
        }
    }
    Ok(digest::of(parts))
}

fn is_editor_litter(name: &str) -> bool {
    name.starts_with(['.', '#']) || name.ends_with('~')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_committed_object_matches_its_source() -> Result<()> {
        let recorded = fs::read_to_string(paths::checkout().join(SOURCE_HASH)).unwrap_or_default();
        assert!(
            recorded.trim() == source_hash(paths::checkout())?,
            "{OBJECT} is older than its source; run `cargo xtask ebpf` and commit agent/bpf/"
        );
        Ok(())
    }

    #[test]
    fn the_hash_follows_contents_and_names() -> Result<()> {
        let checkout = tempfile::tempdir()?;
        let path = |name| checkout.path().join(name);
        fs::create_dir_all(path("common/src"))?;
        fs::create_dir_all(path("ebpf/src"))?;
        for file in ["ebpf/Cargo.lock", "ebpf/Cargo.toml", "common/src/lib.rs"] {
            fs::write(path(file), "")?;
        }
        let original = source_hash(checkout.path())?;

        fs::write(path("common/src/.lib.rs.swp"), "unsaved")?;
        assert_eq!(source_hash(checkout.path())?, original);

        fs::write(path("common/src/lib.rs"), "mod maps;")?;
        let edited = source_hash(checkout.path())?;
        assert_ne!(edited, original);

        fs::rename(path("common/src/lib.rs"), path("common/src/maps.rs"))?;
        assert_ne!(source_hash(checkout.path())?, edited);
        Ok(())
    }
}
