//! The Yocto layer: its list of crates, its lint, and a build made as its recipe makes one.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fs_err as fs;
use toml_edit::DocumentMut;

use crate::dist::VERSION;
use crate::process::Run;
use crate::setup::python;
use crate::setup::toolchain::Toolchain;
use crate::{cache, digest, paths};

const STALE: &str = "the layer's list of crates is stale; run `cargo xtask yocto`";

/// The rule wants a download to come first, and the only ones are the crates.
const SOURCES_ARE_LOCAL: &str = "oelint.vars.srcurifile";

pub fn layer() -> PathBuf {
    paths::checkout().join("deploy/yocto/meta-dozed")
}

fn recipe() -> PathBuf {
    layer().join(format!("recipes-power/dozed/dozed_{VERSION}.bb"))
}

fn crates_file() -> PathBuf {
    recipe().with_file_name("dozed-crates.inc")
}

pub fn kernel_fragment() -> PathBuf {
    layer().join("recipes-kernel/linux/files/dozed.cfg")
}

/// In the form that `bitbake -c update_crates` writes.
fn crate_list() -> Result<String> {
    let lockfile: DocumentMut = fs::read_to_string(paths::checkout().join("Cargo.lock"))?.parse()?;
    let (mut addresses, mut checksums) = (String::new(), String::new());
    for package in lockfile["package"].as_array_of_tables().context("Cargo.lock lists no package")? {
        let field = |key| package.get(key)?.as_str();
        if let (Some(name), Some(version), Some(checksum)) =
            (field("name"), field("version"), field("checksum"))
        {
            addresses += &format!("    crate://crates.io/{name}/{version} \\\n");
            checksums += &format!("SRC_URI[{name}-{version}.sha256sum] = \"{checksum}\"\n");
        }
    }
    Ok(format!(
        "# Written from Cargo.lock by `cargo xtask yocto`.\n\nSRC_URI += \"\\\n{addresses}\"\n\n{checksums}"
    ))
}

/// What stands in quotes after `start`, on each line that begins with it.
pub fn quoted<'a>(text: &'a str, start: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let start = format!("{start}\"");
    text.lines().filter_map(move |line| line.strip_prefix(&start)?.strip_suffix('"'))
}

pub fn write_crate_list() -> Result<()> {
    Ok(fs::write(crates_file(), crate_list()?)?)
}

pub fn lint() -> Result<()> {
    let kernel = layer().join("recipes-kernel/linux");
    let files = [
        recipe(),
        layer().join("conf/layer.conf"),
        kernel.join("linux-yocto_%.bbappend"),
        kernel.join("linux-dozed.inc"),
    ];
    let mut oelint = python::module("oelint-adv", "9.11.2", "oelint_adv")?;
    oelint.args(["--quiet", "--release", "whinlatter", "--suppress", SOURCES_ARE_LOCAL]).args(files).run()
}

/// From the recipe's files and the listed crates alone, with no registry and the recipe's flags.
pub fn build_offline() -> Result<()> {
    let (recipe, work) = (fs::read_to_string(recipe())?, cache::path("yocto/work")?);
    let _lock = cache::lock(&work)?;
    if work.exists() {
        fs::remove_dir_all(&work)?;
    }
    let (source, home) = (work.join("source"), work.join("cargo_home"));
    fs::create_dir_all(&source)?;
    let files = recipe
        .split_whitespace()
        .filter_map(|word| word.strip_prefix("file://")?.strip_suffix(";subdir=${BP}"))
        .filter(|&file| file != "headless.toml");
    Command::new("cp")
        .args(["--recursive", "--parents"])
        .args(files)
        .arg(&source)
        .current_dir(paths::checkout())
        .run()?;
    unpack_crates(&home.join("bitbake"))?;
    let config = format!(
        "[source.bitbake]\ndirectory = {:?}\n[source.crates-io]\nreplace-with = \"bitbake\"\n",
        home.join("bitbake")
    );
    fs::write(home.join("config.toml"), config)?;

    let mut cargo = Toolchain::Own.cargo();
    cargo
        .args(["build", "--frozen", "--release"])
        .args(quoted(&recipe, "CARGO_BUILD_FLAGS += ").flat_map(str::split_whitespace));
    for name in ["OPT_LEVEL", "STRIP", "PANIC"].map(|key| format!("CARGO_PROFILE_RELEASE_{key}")) {
        let value = quoted(&recipe, &format!("export {name} = "))
            .next()
            .with_context(|| format!("the recipe sets no {name}"))?;
        cargo.env(name, value.replace("${RUST_PANIC_STRATEGY}", "unwind"));
    }
    let target = cache::path("yocto/target")?;
    cargo.current_dir(&source).env("CARGO_HOME", home).env("CARGO_TARGET_DIR", &target).run()?;

    // The recipe installs every program that was built.
    let built = Command::new("find")
        .args(["release", "-maxdepth", "1", "-type", "f", "-executable"])
        .current_dir(target)
        .read()?;
    let mut built: Vec<&str> = built.lines().collect();
    built.sort();
    ensure!(built == ["release/dozectl", "release/dozed"], "the recipe would install {built:?}");
    let installed = recipe.split_whitespace().filter_map(|word| word.strip_prefix("${S}/"));
    fs::copy(self::recipe().with_file_name("files/headless.toml"), source.join("headless.toml"))?;
    installed.map(|file| source.join(file)).try_for_each(|file| Ok(fs::metadata(file).map(drop)?))
}

/// As bitbake's fetcher does.
fn unpack_crates(destination: &Path) -> Result<()> {
    fs::create_dir_all(destination)?;
    for (name, file) in downloaded_crates()? {
        Command::new("tar").arg("-xzf").arg(&file).current_dir(destination).run()?;
        let record = serde_json::json!({"files": {}, "package": digest::sha256(&fs::read(file)?)});
        fs::write(destination.join(name).join(".cargo-checksum.json"), record.to_string())?;
    }
    Ok(())
}

/// Each listed crate, with its file in Cargo's own download cache, which stands in for the network.
pub fn downloaded_crates() -> Result<Vec<(String, PathBuf)>> {
    Toolchain::Own.cargo().args(["fetch", "--locked"]).run()?;
    let home = std::env::var_os("CARGO_HOME")
        .map(PathBuf::from)
        .or_else(|| Some(std::env::home_dir()?.join(".cargo")));
    let downloads =
        home.context("HOME is not set, so cargo's downloads cannot be found")?.join("registry/cache");
    let registries: Vec<PathBuf> =
        fs::read_dir(downloads)?.flatten().map(|registry| registry.path()).collect();
    let list = fs::read_to_string(crates_file())?;
    let find = |name: &str| {
        let name = name.replace('/', "-");
        let checksum = quoted(&list, &format!("SRC_URI[{name}.sha256sum] = ")).next().context(STALE)?;
        let mut files = registries.iter().map(|registry| registry.join(format!("{name}.crate")));
        let file = files.find(|file| fs::read(file).is_ok_and(|bytes| digest::sha256(&bytes) == checksum));
        Ok((name, file.context(STALE)?))
    };
    list.split_whitespace().filter_map(|word| word.strip_prefix("crate://crates.io/")).map(find).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_list_of_crates_is_that_of_the_lock_file() -> Result<()> {
        let list = crate_list()?;
        assert!(list.contains("crate://crates.io/aya/") && !list.contains("crates.io/dozed"));
        assert!(fs::read_to_string(crates_file())? == list, "{STALE}");
        Ok(())
    }

    #[test]
    fn the_recipe_has_these_versions_and_licences() -> Result<()> {
        let recipe = fs::read_to_string(recipe())?;
        assert!(recipe.contains(&format!("OLDEST_RUST = \"{}\"", env!("CARGO_PKG_RUST_VERSION"))));
        let sums = Command::new("md5sum")
            .args(["LICENSE-APACHE", "LICENSE-MIT"])
            .current_dir(paths::checkout())
            .read()?;
        for (sum, file) in sums.lines().filter_map(|line| line.split_once("  ")) {
            assert!(recipe.contains(&format!("file://{file};md5={sum}")), "{file}");
        }
        Ok(())
    }
}
