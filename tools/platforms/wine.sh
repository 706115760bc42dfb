# shellcheck shell=bash
# A Windows Python under Wine, with a C: drive of its own.
# shellcheck source=tools/platforms/common.sh
source "$(dirname "$0")/common.sh"

need_debian wine wine64
need_foreign_python win-64
# Microsoft's C run time, which comes with that Python, has functions that NumPy needs and Wine's lacks.
export WINEPREFIX=$WORK/wine WINEDEBUG=-all WINEDLLOVERRIDES="ucrtbase=n,b;mscoree,mshtml="
export WINEPATH=Z:$FOREIGN/Library/bin
trap 'wineserver --kill || true' EXIT

# Under Wine, Python fails to start if one of its streams is a file of Linux's. Pipes will do.
windows() {
    true | wine "$@" 2>&1 | stdbuf -o0 tr -d '\r'
}
