# shellcheck shell=sh
# What the module's scripts share.

module=/data/adb/modules/dozed
home=/data/adb/dozed
take_back=/data/adb/service.d/dozed-take-back.sh

is_installed() { [ -d "$module" ] && [ ! -e "$module/remove" ]; }

is_wanted() { is_installed && [ ! -e "$module/disable" ]; }

has_booted() { [ "$(getprop sys.boot_completed)" = 1 ]; }

# Prints the agent's PID, and fails if none runs. One from the first release has its files in /dev.
agent() {
    for lock in "$home/run/agent.lock" /dev/dozed/agent.lock; do
        pid=$(cat "$lock" 2>/dev/null)
        # One that has died keeps its name until it is reaped.
        if [ -e "/proc/$pid/exe" ] && [ "$(cat "/proc/$pid/comm")" = dozed ]; then
            echo "$pid" && return
        fi
    done
    return 1
}

# An agent that is asked to stop takes its changes back, and its supervisor ends with it.
stop_agent() {
    waited=0
    while pid=$(agent); do
        [ "$waited" != 0 ] || kill "$pid"
        [ "$waited" -lt 60 ] || { kill -9 "$pid" && break; }
        sleep 1
        waited=$((waited + 1))
    done
    rm -rf /dev/dozed
}

# A module that is disabled or deleted runs no script, so what takes its changes back is kept outside it.
keep_take_back_from() {
    mkdir -p "$home" "${take_back%/*}"
    keep "$1/bin/dozectl" "$home/dozectl"
    keep "$1/common.sh" "$home/common.sh"
    keep "$1/take-back.sh" "$take_back"
}

keep() { cmp -s "$1" "$2" || { cp "$1" "$home/.new" && chmod 755 "$home/.new" && mv "$home/.new" "$2"; }; }
