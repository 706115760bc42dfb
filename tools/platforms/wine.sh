# shellcheck shell=bash
# A Windows Python under Wine, with a C: drive of its own.
# shellcheck source=tools/platforms/common.sh
source "$(dirname "$0")/common.sh"

# Without the preloader, Linux now and then puts a new process's heap where Windows has its shared data. The process then
# exits at once, with status 1.
need_debian wine wine64 wine64-preloader
need_foreign_python win-64
# Microsoft's C run time, which comes with that Python, has functions that NumPy needs and Wine's lacks.
export WINEPREFIX=$WORK/wine WINEDEBUG=-all,err+all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
export WINEPATH=Z:$FOREIGN/Library/bin
trap 'wineserver --kill || true' EXIT
# One server lasts for all commands. Wine's own services complain that there is no display, so their output is dropped.
mkdir -p "$WINEPREFIX"
wineserver --kill 2>/dev/null || true
wineserver --wait
wineserver --persistent
wine wineboot >/dev/null 2>&1

# Under Wine, Python fails to start if one of its streams is a file of Linux's. Pipes will do.
windows() {
    true | wine "$@" 2>&1 | stdbuf -o0 tr -d '\r' || {
        echo "failed under Wine with status ${PIPESTATUS[1]}: $*" >&2
        return 1
    }
}
