//! Checks the Yocto layer with a real BitBake and OpenEmbedded-Core, offline and without compiling.

use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use fs_err as fs;

use crate::process::Run;
use crate::setup::apt;
use crate::yocto;

const HOST_TOOLS: &[&str] = &[
    "chrpath",
    "cpio",
    "diffstat",
    "file",
    "gawk",
    "locales",
    "lz4",
    "python3",
    "rpcsvc-proto",
    "wget",
    "zstd",
];
const LOCALE: &str = "en_US.UTF-8";
/// BitBake refuses to run as root.
const AS_NOBODY: [&str; 4] = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"];

#[derive(clap::Args)]
pub struct Options {
    /// A checkout of BitBake
    bitbake: PathBuf,
    /// OpenEmbedded-Core's `meta`, and any other layer, such as the Rust mixin
    #[arg(required = true)]
    layers: Vec<PathBuf>,
    #[arg(long, default_value = "qemuarm")]
    machine: String,
    /// A line for local.conf; may be repeated
    #[arg(long = "set", value_name = "LINE")]
    settings: Vec<String>,
}

pub fn check(options: &Options) -> Result<()> {
    apt::install("run BitBake", HOST_TOOLS)?;
    if !Command::new("locale").arg("-a").read()?.contains("en_US.utf8") {
        apt::as_root().args(["localedef", "-i", "en_US", "-f", "UTF-8", LOCALE]).run()?;
    }
    let build = tempfile::tempdir()?;
    configure(build.path(), options)?;
    let bitbake = |arguments: &[&str]| -> Result<String> {
        let (program, is_root) =
            (fs::canonicalize(&options.bitbake)?.join("bin"), nix::unistd::geteuid().is_root());
        let mut command = Command::new("env");
        command.args(AS_NOBODY.iter().filter(|_| is_root)).arg(program.join("bitbake")).args(arguments);
        command.env_clear().envs([("LANG", LOCALE), ("USER", "builder")]).env("HOME", build.path());
        command.env("PATH", format!("{}:/usr/bin:/bin", program.display())).env("BBPATH", build.path());
        let output = command.current_dir(build.path()).output()?;
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        let is_ours = |line: &&str| line.starts_with("WARNING") && line.contains("dozed");
        ensure!(
            output.status.success() && !text.lines().any(|line| is_ours(&line)),
            "`bitbake {}`:\n{text}",
            arguments.join(" ")
        );
        Ok(text)
    };
    bitbake(&["--graphviz", "dozed", "virtual/kernel"])?;
    println!("Every task for dozed and for the kernel is planned");
    bitbake(&["--cmd", "unpack", "dozed"])?;
    let environment = bitbake(&["--environment", "dozed"])?;
    let source = yocto::quoted(&environment, "S=").next().context("the recipe has no S")?;
    let install = environment.split("\ndo_install() {").nth(1).and_then(|rest| rest.split("\n}").next());
    let installed = install
        .context("the recipe has no do_install")?
        .split_whitespace()
        .filter(|word| word.starts_with(source));
    for file in installed.map(PathBuf::from).chain([Path::new(source).join("Cargo.lock")]) {
        fs::metadata(&file)?;
        println!("Unpacked: {}", file.strip_prefix(source)?.display());
    }
    Ok(())
}

fn configure(build: &Path, options: &Options) -> Result<()> {
    let (settings, downloads) = (build.join("conf"), build.join("downloads"));
    [&settings, &downloads].into_iter().try_for_each(fs::create_dir)?;
    for (name, file) in yocto::downloaded_crates()? {
        fs::copy(file, downloads.join(format!("{name}.crate")))?;
    }
    let layers = options.layers.iter().cloned().chain([yocto::layer()]);
    let layers =
        layers.map(|layer| Ok(fs::canonicalize(layer)?.display().to_string())).collect::<Result<Vec<_>>>()?;
    let layers =
        format!("LCONF_VERSION = \"7\"\nBBPATH = \"${{TOPDIR}}\"\nBBLAYERS = \"{}\"\n", layers.join(" "));
    fs::write(settings.join("bblayers.conf"), layers)?;
    let local = format!(
        "MACHINE = \"{}\"\nCONF_VERSION = \"2\"\nBB_NO_NETWORK = \"1\"\nCONNECTIVITY_CHECK_URIS = \"\"\n\
         DISTRO_FEATURES:append = \" dozed\"\n{}\n",
        options.machine,
        options.settings.join("\n")
    );
    fs::write(settings.join("local.conf"), local)?;
    Ok([build, &settings, &downloads]
        .into_iter()
        .try_for_each(|it| fs::set_permissions(it, PermissionsExt::from_mode(0o777)))?)
}
