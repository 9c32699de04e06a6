# nooelint: oelint.vars.noncoreoverride - the bbappend reads this file only for the distribution feature
FILESEXTRAPATHS:prepend := "${THISDIR}/files:"

# nooelint: oelint.vars.noncoreoverride
SRC_URI += "file://dozed.cfg"

# The LSM program needs BTF, which takes meta-oe's pahole. linux-yocto uses that only with KERNEL_DEBUG.
# nooelint: oelint.vars.noncoreoverride
SRC_URI += "${@bb.utils.contains('BBFILE_COLLECTIONS', 'openembedded-layer', '', 'file://dozed-no-btf.cfg', d)}"
# nooelint: oelint.vars.noncoreoverride,oelint.vars.mispell.unknown
KERNEL_DEBUG = "${@bb.utils.contains('BBFILE_COLLECTIONS', 'openembedded-layer', 'True', '', d)}"
