#!/system/bin/sh
# Runs at each boot. If dozed is disabled, it gives Android its own settings back. If dozed has been removed,
# it then deletes dozed's files and itself.

# shellcheck source=deploy/android/common.sh
. /data/adb/dozed/common.sh

until has_booted; do sleep 5; done
! is_wanted || exit 0
stop_agent

for pause in 1 5 30; do
    if "$home/dozectl" release --android; then
        is_installed || rm -rf "$home" "$take_back"
        exit 0
    fi
    sleep "$pause"
done
exit 1
