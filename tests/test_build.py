"""What setup.py asks of each kind of compiler, and what it does when that fails. The compiler is a mock."""

import os
import runpy
import shutil
import sys
from pathlib import Path

import pytest

pytest.importorskip("Cython", reason="setup.py needs Cython")
pytest.importorskip("setuptools", "77", reason="setup.py needs setuptools")
pytestmark = pytest.mark.skipif(os.name != "posix" or not shutil.which("cc"), reason="the mock is a script around cc")

BASELINE = {"_baseline", "_single_baseline"}
SETS = BASELINE | {"_avx2", "_single_avx2", "_avx512", "_single_avx512"}
VARIABLES = ("FASTTOMO_REQUIRE_KERNELS", "FASTTOMO_OPENMP", "FASTTOMO_CFLAGS")
COMPILER = """#!/bin/sh
echo "$*" >> commands
if echo "$*" | grep -qE -e "$REFUSES"; then exit 1; fi
for word; do
    case $word in *probe.c)
        if grep -q omp.h "$word"; then echo "$*" | grep -qE -e "$OPENMP" || exit 1; fi
        for target in $TARGETS; do grep -v omp.h "$word" | cc -E -undef -D__GNUC__ "-D__${target}__" - || exit 1; done
    esac
    if [ "$previous" = -o ]; then touch "$word"; fi
    previous=$word
done
"""


@pytest.fixture
def build(tmp_path, monkeypatch, caplog):
    """Run setup.py on empty kernels, over what it built before. It returns the modules and the messages."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("Cython.Build.cythonize", translated)
    (compiler := tmp_path / "compiler").write_text(COMPILER)
    compiler.chmod(0o755)
    mock = {"CC": str(compiler), "LDSHARED": str(compiler), "TARGETS": "x86_64", "REFUSES": "^$", "OPENMP": "-fopenmp"}

    def build(command="build", **variables):
        caplog.clear()
        with monkeypatch.context() as patch:
            for name, value in (mock | dict.fromkeys(VARIABLES, "") | variables).items():
                patch.setenv(name, value)
            patch.setattr(sys, "argv", ["setup.py", "--quiet", command, "--force", "--build-lib", "lib"])
            runpy.run_path(str(Path(__file__).parents[1] / "setup.py"))
        return {path.name.partition(".")[0] for path in Path().glob("lib/fasttomo/kernels/*")}, caplog.text

    return build


def translated(extensions, **options):
    (extension,) = extensions
    (source := Path(Path(extension.sources[0]).stem + ".c")).touch()
    extension.sources = [str(source)]
    return extensions


def command_with(word):
    (command,) = (line for line in Path("commands").read_text().splitlines() if word in line)
    return command


def test_what_fails_is_left_out_and_so_is_its_earlier_build(build):
    assert build()[0] == SETS
    assert build(REFUSES="-mavx512f")[0] == SETS - {"_avx512", "_single_avx512"}
    assert build(REFUSES="_single")[0] == {"_baseline", "_avx2", "_avx512"}
    assert build(REFUSES="_baseline")[0] == set()
    modules, messages = build(CC="false")
    assert modules == set()
    assert "installing without fasttomo's kernels" in messages


@pytest.mark.parametrize(
    "case",
    [
        {"FASTTOMO_REQUIRE_KERNELS": "1", "CC": "no-such-compiler"},
        {"FASTTOMO_REQUIRE_KERNELS": "1", "REFUSES": "-mavx512f"},
        {"command": "build_ext", "CC": "false"},
    ],
    ids=str,
)
def test_kernels_that_are_asked_for_must_be_built(build, case):
    with pytest.raises(SystemExit, match="cannot build fasttomo"):
        build(**case)


def test_arm_has_one_module_and_finds_homebrews_openmp(build, tmp_path):
    (libomp := tmp_path / "brew/opt/libomp").mkdir(parents=True)
    assert build(TARGETS="aarch64", HOMEBREW_PREFIX=str(tmp_path / "brew"), OPENMP="brew/opt")[0] == BASELINE
    assert f"-Xpreprocessor -fopenmp -I{libomp}/include" in command_with("-c _baseline.c")
    assert f"-L{libomp}/lib -Wl,-rpath,{libomp}/lib -lomp" in command_with("kernels/_baseline")


def test_a_universal_build_keeps_x86_flags_from_its_arm_half(build):
    lacks_libomp = "/probe .*-arch x86_64 .*(-fopenmp|-lomp)"  # as with Homebrew's, which has one architecture
    modules, messages = build(TARGETS="aarch64 x86_64", CFLAGS="-arch arm64 -arch x86_64", REFUSES=lacks_libomp)
    assert modules == SETS
    assert "without OpenMP" in messages
    assert "-Xarch_x86_64 -mavx2 -Xarch_x86_64 -mfma" in command_with("-c _avx2.c")


def test_windows_has_every_module_with_unaligned_moves(build):
    assert build(_PYTHON_HOST_PLATFORM="win-amd64")[0] == SETS
    assert "-Wa,-muse-unaligned-vector-move" in command_with("-c _avx512.c")
    assert "-static" in command_with("kernels/_avx512")
