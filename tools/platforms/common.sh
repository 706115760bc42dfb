# shellcheck shell=bash
# What the scripts in this folder share. Each works on copies under build/platforms, and leaves the checkout alone.
set -Eeuo pipefail
cd "$(dirname "$0")/../.."

ROOT=$PWD
WORK=$ROOT/build/platforms
PYTHON=${PYTHON:-python3}
VERSION=$("$PYTHON" -c 'import sys; print("%d.%d" % sys.version_info[:2])')
export FASTTOMO_REQUIRE_KERNELS=1 PIP_DISABLE_PIP_VERSION_CHECK=1
unset PYTHONPATH PYTHONDONTWRITEBYTECODE FASTTOMO_ISA
mkdir -p "$WORK"

fail() {
    echo "failed: $*" >&2
    exit 1
}

# A command may fail without a word, so say which one ended the script, and how it was reached.
report_failure() {
    local status=$? frame
    ((BASH_SUBSHELL == 0)) || return 0
    echo "failed with status $status: $BASH_COMMAND" >&2
    for ((frame = 1; frame < ${#BASH_SOURCE[@]}; frame++)); do
        echo "  in ${BASH_SOURCE[frame]}, line ${BASH_LINENO[frame - 1]}" >&2
    done
}
trap report_failure ERR

# Print what a command prints, which must match a pattern.
expect() {
    local output status=0
    output=$("${@:2}") || status=$?
    echo "$output"
    ((status == 0)) || fail "${*:2}"
    grep -qE "$1" <<<"$output" || fail "expected '$1' from: ${*:2}"
}

need_debian() {
    [[ $(dpkg-query --show --showformat '${db:Status-Status}\n' "$@" 2>&1 | sort -u) == installed ]] && return
    local root=(env DEBIAN_FRONTEND=noninteractive)
    ((EUID == 0)) || root=(sudo "${root[@]}")
    "${root[@]}" apt-get update -qq
    "${root[@]}" apt-get install -qq --no-install-recommends "$@" >/dev/null
}

# Set FOREIGN to the folder of conda-forge's Python for a platform, in the version of $PYTHON.
need_foreign_python() {
    FOREIGN=$WORK/python-$VERSION-$1
    [[ -e $FOREIGN/ready ]] && return
    command -v micromamba >/dev/null || fail "micromamba is needed, to fetch a Python for $1"
    rm -rf "$FOREIGN"
    micromamba create --quiet --yes --prefix "$FOREIGN" --platform "$1" --override-channels --channel conda-forge \
        "python=$VERSION"
    touch "$FOREIGN/ready"
}

# This machine's pip, in a version that reads dependency groups.
host_pip() {
    local venv=$WORK/pip-$VERSION
    if [[ ! -e $venv/ready ]]; then
        "$PYTHON" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet "pip>=25.1"
        touch "$venv/ready"
    fi
    "$venv/bin/python" -m pip "$@"
}

# Make a new folder with copies of some of the checkout's entries.
copy_to() {
    rm -rf "$1"
    mkdir -p "$1"
    tar -C "$ROOT" -c --exclude '*.so' --exclude '*.pyd' --exclude __pycache__ "${@:2}" | tar -C "$1" -x
}

# Build with the compiler that the environment names, and set WHEEL to the result.
build_wheel() {
    local folder=$WORK/$1/source
    copy_to "$folder" setup.py pyproject.toml MANIFEST.in README.md csrc fasttomo
    host_pip wheel --quiet --no-deps --wheel-dir "$folder/dist" "$folder"
    WHEEL=$(echo "$folder"/dist/*.whl)
}

# Build with another machine's compiler, for the Python in FOREIGN: the name, the platform, the compiler, the folder of
# Python.h, and the ending of a module's file.
cross_build_wheel() {
    _PYTHON_HOST_PLATFORM=$2 CC=$3 LDSHARED="$3 -shared" CFLAGS="-DNDEBUG -I'$4'" SETUPTOOLS_EXT_SUFFIX=$5 \
        build_wheel "$1"
}

# Install WHEEL and the tests' tools in a new environment of this machine's, and set INSTALLED to its Python.
install_wheel() {
    "$PYTHON" -m venv --clear --without-pip "$WORK/$1/venv"
    INSTALLED=$WORK/$1/venv/bin/python
    host_pip --python "$INSTALLED" install --quiet --no-compile --group "$ROOT/pyproject.toml:test" "$WHEEL"
}

# Go to a copy of all that the tests read. It has no fasttomo/, so they can import only what is installed.
enter_tests() {
    copy_to "$WORK/$1/tests" pyproject.toml setup.py Makefile README.md CONTRIBUTING.md benchmarks csrc docs examples \
        tests tools
    cd "$WORK/$1/tests"
}

# Fit the demo with a command that starts fasttomo.
demo() {
    expect 'fidelity with phi\+ +0\.9[5-9]' "$@" fit examples/james2001.csv --target phi+ --seed 1
}
