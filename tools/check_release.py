"""Build the sdist and the wheel of the last commit, and use them as a stranger would, outside the checkout.

The files that pass are left in dist/. It needs git and qemu-x86_64.
"""

import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
FIT = ("fit", ROOT / "examples/james2001.csv", "--target", "phi+", "--seed", "1", "--json")
QUICK = {"FASTTOMO_CFLAGS": "-O0"}  # the wheel has already shown that the optimised build works
COMPILER_WITHOUT_OPENMP = '#!/bin/sh\ncase "$*" in *-fopenmp*) exit 1;; esac\nexec cc "$@"\n'


def run(*command: str | Path, **environment: str) -> str:
    """What a command prints. It must succeed."""
    result = subprocess.run(
        command, env=os.environ | environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True
    )
    if result.returncode:
        sys.exit(f"{result.stdout}\nfailed: {' '.join(map(str, command))}")
    return result.stdout


def check(holds: bool, claim: str) -> None:
    if not holds:
        sys.exit(f"failed: {claim}")
    print(f"ok: {claim}", flush=True)


def install(source: str | Path, **environment: str) -> str:
    """Replace the installed fasttomo, and return the build's log."""
    pip = ("venv/bin/python", "-m", "pip")
    run(*pip, "uninstall", "--yes", "fasttomo")
    return run(*pip, "install", "--verbose", source, **environment)


def command_line(*arguments: str | Path, emulator: tuple[str, ...] = ()) -> str:
    return run(*emulator, "venv/bin/python", "-I", "-W", "ignore", "venv/bin/fasttomo", *arguments)


def fidelity(emulator: tuple[str, ...] = ()) -> dict[str, float]:
    return json.loads(command_line(*FIT, emulator=emulator))["fidelity"]


def check_fit(where: str, reference: dict[str, float], emulator: tuple[str, ...] = ()) -> None:
    """Builds round differently, so they agree only within the Monte Carlo error, which is under std / 20 in each."""
    mean = fidelity(emulator)["mean"]
    check(abs(mean - reference["mean"]) < 5 * 2**0.5 * reference["std"] / 20, f"{where} gives F = {mean:.4f}")


def main() -> None:
    os.environ["FASTTOMO_REQUIRE_KERNELS"] = "1"
    run("git", "clone", "--quiet", ROOT, "source")
    run(sys.executable, "-m", "build", "--outdir", "dist", "source")
    (sdist,), (wheel,) = Path("dist").glob("*.tar.gz"), Path("dist").glob("*.whl")
    check("PASSED" in run(sys.executable, "-m", "twine", "check", "--strict", sdist, wheel), "twine accepts both files")
    with tarfile.open(sdist) as tar, zipfile.ZipFile(wheel) as archive:
        for file, names in ((sdist, tar.getnames()), (wheel, archive.namelist())):
            check(any(name.endswith("fasttomo/py.typed") for name in names), f"{file.name} carries py.typed")

    run(sys.executable, "-m", "venv", "venv")
    install(wheel)
    reference = fidelity()
    check(0.9 < reference["mean"] < 1, f"the wheel gives F = {reference['mean']:.4f} ± {reference['std']:.4f}")
    # The environment may name OpenBLAS's kernels for the real processor, which the emulated one cannot run.
    nehalem = ("qemu-x86_64", "-cpu", "Nehalem", "-U", "OPENBLAS_CORETYPE")
    check("baseline" in command_line("info", emulator=nehalem), "without AVX the wheel takes the baseline kernels")
    check_fit("without AVX the wheel", reference, nehalem)

    install(sdist, **QUICK)
    check_fit("the sdist", reference)

    compiler = Path("cc-without-openmp").resolve()
    compiler.write_text(COMPILER_WITHOUT_OPENMP)
    compiler.chmod(0o755)
    log = install(f"git+{ROOT.as_uri()}", CC=str(compiler), **QUICK)
    check("without OpenMP" in log, "a compiler without OpenMP says so as it builds")
    check("serial" in command_line("info"), "`fasttomo info` says so too")
    check_fit("that serial build, from a git URL,", reference)
    shutil.copytree("dist", ROOT / "dist", dirs_exist_ok=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main()
