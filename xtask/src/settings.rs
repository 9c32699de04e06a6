//! Builds and checks the settings app. Debian 12 has too old a GTK, so it is linked against Debian 13's.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Result, ensure};
use fs_err as fs;
use walkdir::WalkDir;

use crate::arch::Arch;
use crate::build_dir::{BuildDir, set_rustflags};
use crate::process::Run;
use crate::setup::apt;
use crate::setup::archive::{Archive, Suite};
use crate::setup::toolchain::Toolchain;
use crate::{binaries, cache, digest, paths};

pub const PROGRAM: &str = "dozed-settings";
pub const DESKTOP_FILE: &str = "org.dozed.Settings.desktop";
pub const METAINFO: &str = "org.dozed.Settings.metainfo.xml";

/// Each with its name in the bindings' build scripts, and its Debian package.
const LIBRARIES: [(&str, &str, &str); 10] = [
    ("adwaita-1", "LIBADWAITA_1", "libadwaita-1-0"),
    ("cairo", "CAIRO", "libcairo2"),
    ("cairo-gobject", "CAIRO_GOBJECT", "libcairo-gobject2"),
    ("gdk_pixbuf-2.0", "GDK_PIXBUF_2_0", "libgdk-pixbuf-2.0-0"),
    ("gio-2.0", "GIO_2_0", "libglib2.0-0t64"),
    ("glib-2.0", "GLIB_2_0", "libglib2.0-0t64"),
    ("gobject-2.0", "GOBJECT_2_0", "libglib2.0-0t64"),
    ("graphene-1.0", "GRAPHENE_GOBJECT_1_0", "libgraphene-1.0-0"),
    ("gtk-4", "GTK4", "libgtk-4-1"),
    ("pango-1.0", "PANGO", "libpango-1.0-0"),
];

pub fn workspace() -> PathBuf {
    paths::checkout().join("agent/settings")
}

/// `profile` is `release` or `guest`.
pub fn build(arch: Arch, profile: &'static str) -> Result<PathBuf> {
    apt::install(&format!("link programs for {arch}"), &arch.c_toolchain_packages())?;
    let toolchain = Toolchain::for_arch(arch)?;
    let mut cargo = toolchain.cargo();
    let build_dir = prepare(cargo.args(["build", "--locked"]), &toolchain, arch, profile)?;
    cargo.run()?;
    let destination = paths::output(format!("settings/{arch}-{profile}"));
    fs::create_dir_all(&destination)?;
    binaries::replace(&build_dir.artifact(PROGRAM), destination.join(PROGRAM))
}

pub fn clippy() -> Result<()> {
    let mut clippy = Toolchain::Own.clippy()?;
    let _build_dir = prepare(&mut clippy, &Toolchain::Own, Arch::host()?, "guest")?;
    clippy.args(["--", "-D", "warnings"]).run()
}

fn prepare(
    cargo: &mut Command,
    toolchain: &Toolchain,
    arch: Arch,
    profile: &'static str,
) -> Result<BuildDir> {
    let directory = libraries(arch)?;
    for (library, name, _) in LIBRARIES {
        for (setting, value) in
            [("NO_PKG_CONFIG", "1".as_ref()), ("LIB", library.as_ref()), ("SEARCH_NATIVE", &*directory)]
        {
            cargo.env(format!("SYSTEM_DEPS_{name}_{setting}"), value);
        }
    }
    // What the libraries themselves need is the device's concern.
    let flags =
        [format!("-Clinker={}gcc", arch.tool_prefix()), "-Clink-arg=-Wl,--allow-shlib-undefined".into()];
    set_rustflags(cargo, &Vec::from_iter(flags.into_iter().chain(toolchain.sysroot_flag())));
    let build_dir = BuildDir::claim(toolchain, &workspace(), &arch.rust_target(), profile)?;
    build_dir.select(cargo);
    Ok(build_dir)
}

/// A directory with only those, so that the linker does not take Debian 13's C library too.
fn libraries(arch: Arch) -> Result<PathBuf> {
    let list = digest::of([format!("{LIBRARIES:?}")]);
    cache::directory(&format!("debian/gtk-{arch}-{}", &list[..16]), |directory| {
        let archive = Archive::of_suite(arch, Suite::Named("trixie"))?;
        for (library, _, package) in LIBRARIES {
            if !directory.join(package).exists() {
                archive.unpack(package, &directory.join(package))?;
            }
            let soname = format!("lib{library}.so.");
            let mut files = WalkDir::new(directory.join(package)).into_iter().flatten();
            let found = files.find(|file| file.file_name().to_string_lossy().starts_with(&soname));
            let found = found.ok_or_else(|| anyhow::anyhow!("Debian's {package} has no {soname}*"))?;
            symlink(found.path().strip_prefix(directory)?, directory.join(format!("lib{library}.so")))?;
        }
        Ok(())
    })
}

pub fn data(name: &str) -> PathBuf {
    workspace().join("data").join(name)
}

/// `cargo xtask translations`: writes the template that a translator starts from.
pub fn write_template() -> Result<PathBuf> {
    apt::install("gather the strings to translate", &["gettext", "appstream"])?;
    let template = paths::output(format!("{PROGRAM}.pot"));
    let sources = WalkDir::new(workspace().join("src")).sort_by_file_name().into_iter().flatten();
    let sources =
        sources.filter(|file| file.file_type().is_file()).map(|file| paths::relative(file.path()).to_owned());
    let xgettext = || {
        let mut xgettext = Command::new("xgettext");
        xgettext.args(["--from-code=UTF-8", "--add-comments=Translators", "--package-name", PROGRAM]);
        xgettext.current_dir(paths::checkout()).arg("--output").arg(&template);
        xgettext
    };
    // Debian 12's knows no Rust, whose calls and strings look like C's.
    xgettext().args(["--language=C", "--flag=gettext:1:no-c-format"]).args(sources).read()?;
    let data = [DESKTOP_FILE, METAINFO].map(|name| paths::relative(&data(name)).to_owned());
    xgettext().arg("--join-existing").args(data).read()?;
    Ok(template)
}

/// Lays the app's data out under `share`, with each `LANGUAGE.po` in `translations` worked in.
pub fn install_data(share: &Path, translations: &Path) -> Result<()> {
    apt::install("compile the translations", &["gettext", "appstream"])?;
    let place = |path: String| {
        let file = share.join(path);
        file.parent().map_or(Ok(()), fs::create_dir_all).map(|()| file)
    };
    let files = fs::read_dir(translations).into_iter().flatten().flatten().map(|file| file.path());
    let mut languages = Vec::new();
    for file in files.filter(|file| file.extension().is_some_and(|kind| kind == "po")) {
        let language = file.file_stem().unwrap_or_default().to_string_lossy().into_owned();
        let catalogue = place(format!("locale/{language}/LC_MESSAGES/{PROGRAM}.mo"))?;
        Command::new("msgfmt").arg("--output-file").arg(catalogue).arg(&file).run()?;
        languages.push(language);
    }
    languages.sort();
    for (name, kind, directory) in
        [(DESKTOP_FILE, "--desktop", "applications"), (METAINFO, "--xml", "metainfo")]
    {
        let file = place(format!("{directory}/{name}"))?;
        if languages.is_empty() {
            fs::copy(data(name), file)?;
            continue;
        }
        let mut merge = Command::new("msgfmt");
        merge.env_remove("LINGUAS").args([kind, "--template"]).arg(data(name));
        // It takes only the languages that a file beside them lists.
        let listed = tempfile::tempdir()?;
        fs::write(listed.path().join("LINGUAS"), languages.join("\n"))?;
        for language in &languages {
            let name = format!("{language}.po");
            fs::copy(translations.join(&name), listed.path().join(name))?;
        }
        merge.arg("-d").arg(listed.path()).arg("--output-file").arg(file).run()?;
    }
    for (name, size) in
        [("org.dozed.Settings.svg", "scalable"), ("org.dozed.Settings-symbolic.svg", "symbolic")]
    {
        fs::copy(data(name), place(format!("icons/hicolor/{size}/apps/{name}"))?)?;
    }
    Ok(())
}

/// A made-up language, in which every string is its English in capitals but for what is filled in.
pub fn write_test_translation(directory: &Path) -> Result<()> {
    let (english, file) = (directory.join("english"), directory.join("xx.po"));
    let mut start = Command::new("msginit");
    start.args(["--no-translator", "--locale=en.UTF-8", "--input"]).arg(write_template()?);
    start.arg("--output-file").arg(&english).read()?;
    let capitals = r"s/.*/\U&/; s/\{[^}]*\}|%[A-Z]/\L&/g; s/%h:%m/%H:%M/";
    let mut filter = Command::new("msgfilter");
    filter.args(["--keep-header", "--input"]).arg(&english).arg("--output-file").arg(&file);
    filter.env("LC_ALL", "C.UTF-8").args(["sed", "-E", capitals]).run()
}

/// As they are and translated, the desktop file and the AppStream data pass their validators.
pub fn validate_data() -> Result<()> {
    apt::install("check the settings app's data", &["desktop-file-utils", "appstream"])?;
    let (translated, plain) = (tempfile::tempdir()?, tempfile::tempdir()?);
    write_test_translation(translated.path())?;
    for (share, name) in [(plain.path(), "Name=Doze"), (translated.path(), "Name[xx]=DOZE")] {
        install_data(share, share)?;
        let desktop_file = share.join("applications").join(DESKTOP_FILE);
        let remarks = Command::new("desktop-file-validate").arg(&desktop_file).read()?;
        ensure!(remarks.is_empty() && fs::read_to_string(desktop_file)?.contains(name), "{remarks}");
        Command::new("appstreamcli")
            .args(["validate", "--no-net"])
            .arg(share.join("metainfo").join(METAINFO))
            .run()?;
    }
    // The C parser would skip what follows a lifetime on its line.
    let template = Command::new("msgcat").arg("--no-wrap").arg(write_template()?).read()?;
    for file in
        WalkDir::new(workspace().join("src")).into_iter().flatten().filter(|it| it.file_type().is_file())
    {
        let source = fs::read_to_string(file.path())?;
        for call in source.split("gettext(").skip(1) {
            let text = call.trim_start().split('"').nth(1).unwrap_or_default();
            let is_there = template.contains(text.split("\\n").next().unwrap_or_default());
            ensure!(call.trim_start().starts_with('"') && is_there, "{text:?} is not in the template");
        }
    }
    Ok(())
}
