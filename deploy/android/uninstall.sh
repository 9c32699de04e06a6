#!/system/bin/sh
# Usually runs early in a boot, when Android cannot yet take settings back, and the module is then deleted.
# So that is left to a script which runs at each boot until it has succeeded.

# shellcheck source=deploy/android/common.sh
. "${0%/*}/common.sh"

touch "$module/remove"
keep_take_back_from "$module"
! has_booted || sh "$take_back"
