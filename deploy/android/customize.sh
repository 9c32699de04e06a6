# shellcheck shell=sh
# Sourced by the installer of Magisk, KernelSU or APatch, once it has unpacked the zip into $MODPATH.

[ "$ARCH" = @ARCH@ ] || abort "! This zip is for @ARCH@, and this device is $ARCH"
[ "$API" -ge 30 ] || abort "! dozed needs Android 11 or later"
case $(uname -r) in
[0-4].* | 5.[0-7].*) ui_print "- On Linux $(uname -r), dozed uses Android's own controls alone" ;;
esac

for program in dozed dozectl; do
    set_perm "$MODPATH/bin/$program" 0 0 0755
done

if [ -e /data/adb/modules/dozed/service.sh ] && [ ! -e /data/adb/modules/dozed/common.sh ]; then
    ui_print "- The apps that you have named will now have their alarms and jobs held back too"
    ui_print "- To spare one that rings for reminders or calls, run as root:"
    ui_print "  /data/adb/modules/dozed/bin/dozectl config set app.PACKAGE.managed true"
    ui_print "  /data/adb/modules/dozed/bin/dozectl config set app.PACKAGE.alarms exact"
fi

# In a shell of its own, since the installer has variables too.
# shellcheck source=deploy/android/common.sh
(. "$MODPATH/common.sh" && keep_take_back_from "$MODPATH")

if [ ! -e /data/adb/dozed/config.toml ]; then
    cp "$MODPATH/config.toml" /data/adb/dozed/config.toml
    ui_print "- After a reboot dozed observes, and restricts nothing yet"
    ui_print "- To turn enforcement on, open the module's WebUI, or run as root:"
    ui_print "  /data/adb/modules/dozed/bin/dozectl config set mode enforce"
fi
