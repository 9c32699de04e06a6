//! Kernels for guests, and their modules.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use fs_err as fs;

use crate::arch::Arch;
use crate::cache;
use crate::process::Run;
use crate::setup::apt;
use crate::setup::archive::{Archive, Suite};

pub struct Kernel {
    pub image: PathBuf,
    /// `None` if everything is built in.
    modules: Option<ModuleTree>,
}

struct ModuleTree {
    /// The directory that holds `lib/modules`.
    root: PathBuf,
    release: String,
}

impl Kernel {
    pub fn without_modules(image: PathBuf) -> Self {
        Self { image, modules: None }
    }

    /// The kernel that Debian's meta-package `<series>-<flavour>` stood for when it was first cached.
    pub fn stock(series: &str, arch: Arch, suite: Suite) -> Result<Self> {
        apt::install("read kernel modules", &["kmod", "xz-utils"])?;
        let meta_package =
            format!("{series}-{}", if arch == Arch::Armv7 { "armmp" } else { arch.debian_name() });
        let root = cache::directory(&format!("debian/{meta_package}{}", suite.suffix()), |root| {
            let archive = Archive::of_suite(arch, suite)?;
            let image =
                archive.dependencies(&meta_package)?.into_iter().find(|it| it.starts_with("linux-image-"));
            let image = image.with_context(|| format!("{meta_package} stands for no kernel"))?;
            // From Linux 6.19 the files are in three more packages.
            let mut parts = archive.dependencies(&image)?;
            parts.retain(|part| {
                ["base", "binary", "modules"].iter().any(|kind| part.starts_with(&format!("linux-{kind}-")))
            });
            parts.iter().chain([&image]).try_for_each(|package| archive.unpack(package, root))?;
            if !root.join("lib").exists() {
                fs::os::unix::fs::symlink("usr/lib", root.join("lib"))?;
            }
            Command::new("/sbin/depmod").arg("--basedir").arg(root).arg(release(root)?).run()
        })?;
        let release = release(&root)?;
        let places = [
            format!("boot/vmlinuz-{release}"),
            format!("boot/vmlinux-{release}"),
            format!("lib/modules/{release}/vmlinuz"),
        ];
        let image = places.into_iter().map(|place| root.join(place)).find(|image| image.exists());
        let image =
            image.with_context(|| format!("{} has no kernel; delete it and try again", root.display()))?;
        Ok(Self { image, modules: Some(ModuleTree { root, release }) })
    }

    /// Only of Debian's kernels.
    pub fn release(&self) -> Option<&str> {
        self.modules.as_ref().map(|tree| tree.release.as_str())
    }

    /// The files that provide the modules `names`, each after those it depends on. Built-in ones need none.
    pub fn module_files(&self, names: &[&str]) -> Result<Vec<PathBuf>> {
        let Some(tree) = &self.modules else { return Ok(Vec::new()) };
        let plan = Command::new("/sbin/modprobe")
            .args(["--config", "/dev/null", "--set-version", &tree.release, "--dirname"])
            .arg(&tree.root)
            .args(["--show-depends", "--all"])
            .args(names)
            .read()?;
        let mut files = Vec::new();
        for file in plan.lines().filter_map(|step| step.strip_prefix("insmod ")) {
            let file = PathBuf::from(file.trim_end());
            if !files.contains(&file) {
                files.push(file);
            }
        }
        Ok(files)
    }
}

/// A module as `insmod` wants it.
pub fn read_module(file: &Path) -> Result<Vec<u8>> {
    if file.extension().is_some_and(|extension| extension == "xz") {
        Command::new("xz").args(["--decompress", "--stdout"]).arg(file).read_bytes()
    } else {
        Ok(fs::read(file)?)
    }
}

fn release(root: &Path) -> Result<String> {
    let tree = fs::read_dir(root.join("lib/modules"))?.next();
    let tree = tree.with_context(|| format!("{} has no modules; delete it and try again", root.display()))?;
    Ok(tree?.file_name().to_string_lossy().into_owned())
}
