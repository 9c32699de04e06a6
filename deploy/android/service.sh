#!/system/bin/sh
# Starts the agent once Android is up, and again after a crash. It runs at each boot, and at a soft reboot,
# which leaves the agent and an earlier run of this script alive.

# shellcheck source=deploy/android/common.sh
. "${0%/*}/common.sh"

uptime() { cut -d. -f1 /proc/uptime; }

supervise() {
    until has_booted; do sleep 5; done
    if pid=$(agent) && ! cmp -s "/proc/$pid/exe" "$module/bin/dozed"; then
        stop_agent
        # Its supervisor is about to let go of the lock.
        sleep 2
    fi
    mkdir -p "$home/run"
    exec 9>"$home/run/supervisor.lock"
    flock -n 9 || return
    pause=2
    # An agent that was asked to stop exits with 0, and stays stopped. One that was started by hand is left alone.
    while is_wanted && ! agent && started=$(uptime) && ! "$module/bin/dozed" 9>&-; do
        # If the guardian died with it, this is what takes the changes back.
        agent || "$module/bin/dozectl" release 9>&-
        [ $(($(uptime) - started)) -lt 600 ] || pause=2
        sleep "$pause" 9>&-
        pause=$((pause < 256 ? pause * 2 : pause))
    done
}

keep_take_back_from "$module"
supervise </dev/null >/dev/null 2>&1 &
