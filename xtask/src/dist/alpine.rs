//! Checks the APKBUILD as far as that goes without Alpine.

use std::process::Command;

use anyhow::Result;

use super::VERSION;
use super::tree::Tree;
use crate::paths;
use crate::process::Run;

/// Runs `script` as abuild would run a function, and gives what it prints.
fn with_apkbuild(script: &str, work: &Tree) -> Result<String> {
    let mut shell = Command::new("sh");
    shell.args(["-ec", &format!(". \"$startdir/APKBUILD\"; cd \"$builddir\"; {script}")]);
    shell.env("startdir", paths::checkout().join("deploy/alpine"));
    shell.env("srcdir", work.root().join("src")).env("pkgdir", work.root().join("pkg")).read()
}

#[test]
fn the_apkbuild_has_this_version_and_its_scripts() -> Result<()> {
    assert_eq!(
        with_apkbuild("cd \"$startdir\"; ls $install >/dev/null; echo $pkgver", &Tree::new()?)?,
        VERSION
    );
    Ok(())
}

#[test]
fn the_apkbuild_installs_every_service_and_what_each_runs() -> Result<()> {
    let work = Tree::new()?;
    ["dozed", "dozectl"].iter().try_for_each(|name| work.write(format!("src/target/release/{name}"), ""))?;
    let services = "ls deploy/openrc deploy/systemd | grep -v '^deploy\\|^$\\|rules$' | sort";
    let installed = "package; cd \"$pkgdir\"; find etc/init.d usr/lib/systemd -type f -printf '%f\\n' | sort";
    assert_eq!(with_apkbuild(installed, &work)?, with_apkbuild(services, &work)?);
    let programs = "cd \"$pkgdir\"; grep -rho 'usr/bin/doze[a-z]*' etc/init.d usr/lib | sort -u | xargs ls";
    assert_eq!(with_apkbuild(programs, &work)?, "usr/bin/dozectl\nusr/bin/dozed");
    Ok(())
}
