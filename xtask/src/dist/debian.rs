//! The `.deb`s of the agent and of the settings app.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::tree::Tree;
use crate::arch::Arch;
use crate::process::Run;
use crate::setup::apt;
use crate::setup::toolchain::Toolchain;
use crate::{paths, settings};

const DOCS: &str = "usr/share/doc/dozed";
/// Each in the checkout, then in the package.
const FILES: [(&str, &str); 16] = [
    ("LICENSE-MIT", "usr/share/doc/dozed/LICENSE-MIT"),
    ("README.md", "usr/share/doc/dozed/README.md"),
    ("deploy/config.toml", "usr/share/dozed/config.toml"),
    ("deploy/dbus/org.dozed.Doze1.conf", "usr/share/dbus-1/system.d/org.dozed.Doze1.conf"),
    ("deploy/dbus/org.dozed.Doze1.service", "usr/share/dbus-1/system-services/org.dozed.Doze1.service"),
    ("deploy/dbus/org.dozed.Doze1.xml", "usr/share/dbus-1/interfaces/org.dozed.Doze1.xml"),
    ("deploy/dbus/org.dozed.doze1.policy", "usr/share/polkit-1/actions/org.dozed.doze1.policy"),
    ("deploy/debian/lintian-overrides", "usr/share/lintian/overrides/dozed"),
    ("deploy/debian/postinst", "DEBIAN/postinst"),
    ("deploy/debian/postrm", "DEBIAN/postrm"),
    ("deploy/debian/prerm", "DEBIAN/prerm"),
    ("deploy/systemd/dozed-bus.service", "lib/systemd/system/dozed-bus.service"),
    ("deploy/systemd/dozed-session.service", "usr/lib/systemd/user/dozed-session.service"),
    ("deploy/systemd/dozed-sleep-hooks.service", "lib/systemd/system/dozed-sleep-hooks.service"),
    ("deploy/systemd/dozed.rules", "usr/share/polkit-1/rules.d/dozed.rules"),
    ("deploy/systemd/dozed.service", "lib/systemd/system/dozed.service"),
];

pub fn build(arch: Arch, programs: &[PathBuf], version: &str, deb: &Path) -> Result<()> {
    let tree = Tree::new()?;
    tree.add_programs(programs, "usr/bin")?;
    FILES.into_iter().try_for_each(|(source, place)| tree.add(source, place))?;
    super::manual::add(&tree, DOCS)?;
    manuals()?.arg(tree.root().join("usr/share")).run()?;
    shell(&tree, "gzip -9n usr/share/man/man1/*")?;
    tree.write(format!("{DOCS}/copyright"), super::copyright(arch, paths::checkout(), "dozed")?)?;
    pack(&tree, "control", DOCS, arch, version, deb)
}

/// The settings app's, with each `LANGUAGE.po` in `translations`.
pub fn build_settings(arch: Arch, program: &Path, translations: &Path, deb: &Path) -> Result<()> {
    let (tree, docs) = (Tree::new()?, format!("usr/share/doc/{}", settings::PROGRAM));
    tree.write(format!("usr/bin/{}", settings::PROGRAM), fs_err::read(program)?)?;
    settings::install_data(&tree.root().join("usr/share"), translations)?;
    tree.add("LICENSE-MIT", &format!("{docs}/LICENSE-MIT"))?;
    tree.write(
        format!("{docs}/copyright"),
        super::copyright(arch, &settings::workspace(), settings::PROGRAM)?,
    )?;
    pack(&tree, "settings-control", &docs, arch, super::VERSION, deb)
}

fn shell(tree: &Tree, script: &str) -> Result<String> {
    Command::new("sh").args(["-ec", script]).current_dir(tree.root()).read()
}

fn pack(tree: &Tree, control: &str, docs: &str, arch: Arch, version: &str, deb: &Path) -> Result<()> {
    let (maintainer, date) =
        (maintainer(), shell(tree, "date -Ru ${SOURCE_DATE_EPOCH:+-d @$SOURCE_DATE_EPOCH}")?);
    let changelog = format!(
        "dozed ({version}) unstable; urgency=medium\n\n  * Release {version}.\n\n -- {maintainer}  {date}\n"
    );
    tree.write(format!("{docs}/changelog"), changelog)?;
    shell(tree, &format!("gzip -9n {docs}/changelog"))?;
    tree.write("DEBIAN/md5sums", shell(tree, "find [a-z]* -type f | sort | xargs md5sum")? + "\n")?;

    let size = shell(tree, "du -skc --apparent-size [a-z]* | tail -n 1 | cut -f 1")?;
    let values =
        [("VERSION", version), ("ARCH", arch.debian_name()), ("MAINTAINER", &maintainer), ("SIZE", &size)];
    tree.fill(&format!("deploy/debian/{control}"), "DEBIAN/control", &values)?;
    shell(tree, "chmod -R u=rwX,go=rX .")?;
    Command::new("dpkg-deb")
        .args(["--root-owner-group", "-Zgzip", "--build"])
        .arg(tree.root())
        .arg(deb)
        .read()
        .map(drop)
}

/// The project has no address of its own. Whoever hands the package on gives theirs, as Debian's tools take it.
fn maintainer() -> String {
    let variable = |name, default: &str| env::var(name).unwrap_or_else(|_| default.to_owned());
    format!(
        "{} <{}>",
        variable("DEBFULLNAME", "The dozed authors"),
        variable("DEBEMAIL", "dozed@maintainers.invalid")
    )
}

/// Built with the whole workspace's features, so that it shares the tests' compiled dependencies.
fn manuals() -> Result<Command> {
    let build = ["build", "--workspace", "--example", "manuals", "--message-format=json"];
    let messages = Toolchain::Own.cargo().args(build).read()?;
    let executable =
        |line: &str| Some(line.parse::<serde_json::Value>().ok()?["executable"].as_str()?.to_owned());
    messages
        .lines()
        .rev()
        .find_map(executable)
        .map(Command::new)
        .context("cargo built no program for the manuals")
}

/// Fails on an error that `lintian-overrides` does not explain.
pub fn lint(deb: &Path) -> Result<()> {
    apt::install("check the Debian package", &["lintian"])?;
    Command::new("lintian")
        .args(["--allow-root", "--fail-on", "error", "--tag-display-limit", "3"])
        .arg(deb)
        .run()
}
