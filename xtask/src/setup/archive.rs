//! Unpacking Debian packages of any architecture, without root and without changing the host's apt state.

use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fs_err as fs;

use crate::arch::Arch;
use crate::cache;
use crate::process::Run;

/// Debian removes superseded files, so older lists may name packages that are gone.
const LIST_LIFETIME: Duration = Duration::from_secs(60 * 60);
const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";

/// Which of Debian's releases a package comes from.
#[derive(Clone, Copy, PartialEq)]
pub enum Suite {
    OfHost,
    /// By its name, from the host's mirror.
    Named(&'static str),
}

impl Suite {
    /// Debian 12 has no riscv64.
    pub fn usual_for(arch: Arch) -> Self {
        if arch == Arch::Riscv64 { Self::Named("trixie") } else { Self::OfHost }
    }

    /// For the name of a cache entry.
    pub fn suffix(self) -> String {
        match self {
            Self::OfHost => String::new(),
            Self::Named(name) => format!("-{name}"),
        }
    }
}

/// The one that the host uses.
pub fn mirror() -> Result<String> {
    let mirrors =
        Command::new("apt-get").args(["indextargets", "--format", "$(REPO_URI)", "Label: Debian"]).read()?;
    Ok(mirrors.lines().next().context("apt knows no Debian mirror; run `apt-get update`")?.to_owned())
}

/// Debian's packages, seen as a machine of another architecture would see them.
pub struct Archive {
    arch: Arch,
    suite: Suite,
    state: PathBuf,
    _lock: cache::Lock,
}

impl Archive {
    pub fn open(arch: Arch) -> Result<Self> {
        Self::of_suite(arch, Suite::usual_for(arch))
    }

    pub fn of_suite(arch: Arch, suite: Suite) -> Result<Self> {
        let state = cache::path(&format!("apt/{arch}{}", suite.suffix()))?;
        let archive = Self { arch, suite, _lock: cache::lock(&state)?, state };
        archive.configure()?;
        archive.refresh_lists()?;
        Ok(archive)
    }

    /// The packages that `name` depends on directly.
    pub fn dependencies(&self, name: &str) -> Result<Vec<String>> {
        let relations = self.apt("apt-cache").args(["depends", name]).read();
        let relations = relations.with_context(|| self.not_found(name))?;
        Ok(relations
            .lines()
            .filter_map(|line| line.trim().strip_prefix("Depends: "))
            .map(Into::into)
            .collect())
    }

    /// Unpacks the files of `package`, which is a name or `name=version`, under `destination`.
    pub fn unpack(&self, package: &str, destination: &Path) -> Result<()> {
        eprintln!("Downloading Debian's {package} for {} into the cache", self.arch);
        self.download_and_extract(&[package], destination)
    }

    /// Unpacks `packages` and all that they depend on, but for the `unwanted`. No maintainer script runs.
    pub fn unpack_with_dependencies(
        &self,
        packages: &[&str],
        unwanted: &[&str],
        destination: &Path,
    ) -> Result<()> {
        let names = packages.join(" and ");
        eprintln!("Downloading Debian's {names} for {}, with dependencies, into the cache", self.arch);
        let plan = self
            .apt("apt-get")
            .args(["install", "--simulate", "--no-install-recommends"])
            .args(packages)
            .read();
        let plan = plan.with_context(|| self.not_found(&names))?;
        let planned = plan.lines().filter_map(|step| step.strip_prefix("Inst ")?.split(' ').next());
        let needed: Vec<_> = planned.filter(|package| !unwanted.contains(package)).collect();
        self.download_and_extract(&needed, destination)
    }

    fn download_and_extract(&self, packages: &[&str], destination: &Path) -> Result<()> {
        let not_found = || self.not_found(&packages.join(", "));
        let downloads = tempfile::tempdir()?;
        self.apt("apt-get")
            .arg("download")
            .args(packages)
            .current_dir(&downloads)
            .read()
            .with_context(not_found)?;
        let files = fs::read_dir(downloads.path())?.collect::<Result<Vec<_>, _>>()?;
        ensure!(files.len() == packages.len(), not_found());
        files.iter().try_for_each(|file| {
            Command::new("dpkg-deb").arg("--extract").arg(file.path()).arg(destination).run()
        })
    }

    fn configure(&self) -> Result<()> {
        fs::create_dir_all(self.state.join("lists/partial"))?;
        let (arch, state) = (self.arch.debian_name(), self.state.display());
        // The hooks are cleared because they maintain the host's own caches.
        let mut settings = format!(
            r#"#clear APT::Architectures;
#clear APT::Update::Pre-Invoke;
#clear APT::Update::Post-Invoke;
#clear APT::Update::Post-Invoke-Success;
APT::Architecture "{arch}";
APT::Architectures {{ "{arch}"; }};
Acquire::Languages "none";
Acquire::Retries "3";
Dir::Cache "{state}";
Dir::State::Lists "{state}/lists";
Dir::State::status "/dev/null";
"#
        );
        if let Suite::Named(name) = self.suite {
            let source = format!("deb [signed-by={KEYRING}] {} {name} main\n", mirror()?);
            fs::write(self.state.join("sources.list"), source)?;
            settings +=
                &format!("Dir::Etc::SourceList \"{state}/sources.list\";\nDir::Etc::SourceParts \"-\";\n");
        }
        Ok(fs::write(self.state.join("apt.conf"), settings)?)
    }

    fn refresh_lists(&self) -> Result<()> {
        let stamp = self.state.join("updated");
        let age = stamp.metadata().ok().and_then(|stamp| stamp.modified().ok()?.elapsed().ok());
        if age.is_some_and(|age| age < LIST_LIFETIME) {
            return Ok(());
        }
        // One broken source fails the update, though Debian's own lists may have arrived.
        match self.apt("apt-get").args(["update", "--error-on=any"]).read() {
            Ok(_) => fs::write(stamp, "")?,
            Err(error) => eprintln!("warning: {error:#}"),
        }
        Ok(())
    }

    fn apt(&self, program: &str) -> Command {
        let mut command = Command::new(program);
        command.env("LC_ALL", "C").arg("--config-file").arg(self.state.join("apt.conf"));
        command
    }

    fn not_found(&self, package: &str) -> String {
        format!(
            "cannot get {package} for {}; check the network, and that apt's sources include bookworm and bookworm-security",
            self.arch
        )
    }
}
