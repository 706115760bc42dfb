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

# Wine gives a program no usable stream for a file or a terminal of Linux's in every case, but does for a pipe.
windows() {
    true | wine "$@" 2>&1 | tr -d '\r'
}
