# nooelint: oelint.var.mandatoryvar.HOMEPAGE,oelint.var.suggestedvar.BUGTRACKER,oelint.var.bbclassextend - no web site, and no use on a host
SUMMARY = "Android's Doze and App Standby for Linux"
DESCRIPTION = "Blocks apps' network, defers their wake alarms and lets the device sleep while it lies unused."
SECTION = "base"
MAINTAINER = "The dozed authors <dozed@maintainers.invalid>"
LICENSE = "MIT | Apache-2.0"
LIC_FILES_CHKSUM = "\
    file://LICENSE-APACHE;md5=3b83ef96387f14655fc854ddc3c6bd57 \
    file://LICENSE-MIT;md5=813180f9a398d01d4e9e2bc26b87eaf1 \
"
CVE_PRODUCT = "dozed"

# The sources are those of the checkout around this layer, so they always match the list of crates.
# nooelint: oelint.vars.bbvars.FILESPATH
FILESPATH .= ":${FILE_DIRNAME}/../../../../.."

# Cargo reads the manifest of every member of the workspace, though only the agent is built.
SRC_URI = "\
    file://Cargo.lock;subdir=${BP} \
    file://Cargo.toml;subdir=${BP} \
    file://LICENSE-APACHE;subdir=${BP} \
    file://LICENSE-MIT;subdir=${BP} \
    file://agent;subdir=${BP} \
    file://common;subdir=${BP} \
    file://deploy/dbus;subdir=${BP} \
    file://deploy/systemd;subdir=${BP} \
    file://deploy/sysv;subdir=${BP} \
    file://docs;subdir=${BP} \
    file://tests;subdir=${BP} \
    file://xtask;subdir=${BP} \
    file://headless.toml;subdir=${BP} \
"

inherit cargo cargo-update-recipe-crates systemd update-rc.d useradd

require dozed-crates.inc

# The eBPF programs read the registers of these, and take them to be little-endian.
COMPATIBLE_HOST = "(aarch64|arm|riscv64|x86_64)-.*linux"

OLDEST_RUST = "1.89"

# nooelint: oelint.task.noanonpython - or the mistake would show only after Rust has been built
python () {
    found, oldest = (d.getVar("RUSTVERSION") or "").rstrip(".%"), d.getVar("OLDEST_RUST")
    if found and bb.utils.vercmp_string(found, oldest) < 0:
        fix = "add the newest scarthgap/rust branch of meta-lts-mixins"
        raise bb.parse.SkipRecipe("it needs Rust %s, and this build has %s; %s" % (oldest, found, fix))
}

PACKAGECONFIG ??= "${@bb.utils.contains('DISTRO_FEATURES', 'systemd', 'dbus', '', d)}"
PACKAGECONFIG[dbus] = "--features dbus"
PACKAGECONFIG[desktop] = "--features desktop"

CARGO_BUILD_FLAGS += "--package dozed --no-default-features"
# The class of scarthgap does not pass them on.
CARGO_BUILD_FLAGS:append = " ${PACKAGECONFIG_CONFARGS}"

export CARGO_PROFILE_RELEASE_OPT_LEVEL = "z"

# Yocto splits the symbols off itself, and builds the standard library for one way to panic.
# The agent ends on a panic either way.
export CARGO_PROFILE_RELEASE_STRIP = "false"
export CARGO_PROFILE_RELEASE_PANIC = "${RUST_PANIC_STRATEGY}"

INITSCRIPT_NAME = "dozed"
INITSCRIPT_PARAMS = "defaults 90 10"
SYSTEMD_SERVICE:${PN} = "dozed.service dozed-sleep-hooks.service"

USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system dozed"

do_install:append() {
    install -D -m 0644 ${S}/headless.toml ${D}${sysconfdir}/dozed/config.toml
    install -D -m 0644 ${S}/deploy/systemd/dozed.service ${D}${systemd_system_unitdir}/dozed.service
    install -m 0644 ${S}/deploy/systemd/dozed-sleep-hooks.service ${D}${systemd_system_unitdir}/
    if ${@bb.utils.contains('DISTRO_FEATURES', 'systemd polkit', 'true', 'false', d)}; then
        install -D -m 0644 ${S}/deploy/systemd/dozed.rules ${D}${datadir}/polkit-1/rules.d/dozed.rules
    fi
    if ${@bb.utils.contains('PACKAGECONFIG', 'desktop', 'true', 'false', d)}; then
        install -D -m 0644 ${S}/deploy/systemd/dozed-session.service ${D}${systemd_user_unitdir}/dozed-session.service
        install -m 0644 ${S}/deploy/systemd/dozed-bus.service ${D}${systemd_system_unitdir}/
        install -D -m 0644 -t ${D}${datadir}/dbus-1/system.d ${S}/deploy/dbus/org.dozed.Doze1.conf
        install -D -m 0644 -t ${D}${datadir}/dbus-1/system-services ${S}/deploy/dbus/org.dozed.Doze1.service
        install -D -m 0644 -t ${D}${datadir}/polkit-1/actions ${S}/deploy/dbus/org.dozed.doze1.policy
    fi
    install -D -m 0755 ${S}/deploy/sysv/dozed ${D}${sysconfdir}/init.d/dozed
    install -d ${D}${docdir}/${BPN}
    cp -R --no-dereference --preserve=mode,links ${S}/docs ${D}${docdir}/${BPN}/
}

# polkit's directory belongs to another user, and RPM refuses a second owner.
# nooelint: oelint.vars.mispell.unknown
DIRFILES = "1"
FILES:${PN} += "${datadir}/dbus-1 ${datadir}/polkit-1 ${systemd_system_unitdir} ${systemd_user_unitdir}"
CONFFILES:${PN} += "${sysconfdir}/dozed/config.toml"
