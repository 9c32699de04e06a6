//! The `.deb`.

use std::env;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use super::tree::Tree;
use crate::arch::Arch;
use crate::process::Run;
use crate::setup::apt;
use crate::setup::toolchain::Toolchain;

const DOCS: &str = "usr/share/doc/dozed";
/// Each in the checkout, then in the package.
const FILES: [(&str, &str); 11] = [
    ("LICENSE-MIT", "usr/share/doc/dozed/LICENSE-MIT"),
    ("README.md", "usr/share/doc/dozed/README.md"),
    ("deploy/config.toml", "usr/share/dozed/config.toml"),
    ("deploy/debian/lintian-overrides", "usr/share/lintian/overrides/dozed"),
    ("deploy/debian/postinst", "DEBIAN/postinst"),
    ("deploy/debian/postrm", "DEBIAN/postrm"),
    ("deploy/debian/prerm", "DEBIAN/prerm"),
    ("deploy/systemd/dozed-session.service", "usr/lib/systemd/user/dozed-session.service"),
    ("deploy/systemd/dozed-sleep-hooks.service", "lib/systemd/system/dozed-sleep-hooks.service"),
    ("deploy/systemd/dozed.rules", "usr/share/polkit-1/rules.d/dozed.rules"),
    ("deploy/systemd/dozed.service", "lib/systemd/system/dozed.service"),
];

pub fn build(arch: Arch, programs: &[PathBuf], version: &str, deb: &Path) -> Result<()> {
    let tree = Tree::new()?;
    let shell = |script| Command::new("sh").args(["-ec", script]).current_dir(tree.root()).read();
    tree.add_programs(programs, "usr/bin")?;
    FILES.into_iter().try_for_each(|(source, place)| tree.add(source, place))?;
    super::manual::add(&tree, DOCS)?;
    manuals()?.arg(tree.root().join("usr/share")).run()?;
    tree.write(format!("{DOCS}/copyright"), super::copyright(arch)?)?;
    let (maintainer, date) = (maintainer(), shell("date -Ru ${SOURCE_DATE_EPOCH:+-d @$SOURCE_DATE_EPOCH}")?);
    let changelog = format!(
        "dozed ({version}) unstable; urgency=medium\n\n  * Release {version}.\n\n -- {maintainer}  {date}\n"
    );
    tree.write(format!("{DOCS}/changelog"), changelog)?;
    shell(
        "gzip -9n usr/share/man/man1/* usr/share/doc/dozed/changelog; find lib usr -type f | sort | xargs md5sum >DEBIAN/md5sums",
    )?;

    let size = shell("du -skc --apparent-size lib usr | tail -n 1 | cut -f 1")?;
    let values =
        [("VERSION", version), ("ARCH", arch.debian_name()), ("MAINTAINER", &maintainer), ("SIZE", &size)];
    tree.fill("deploy/debian/control", "DEBIAN/control", &values)?;
    shell("chmod -R u=rwX,go=rX .")?;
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
