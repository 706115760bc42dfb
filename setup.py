"""Compile csrc/ into two extension modules for each instruction set: one in double precision, and one in single.

docs/installing.md lists the variables it reads.
Whatever cannot be compiled is left out, and the package does without it.
"""

import os
import shlex
import tempfile
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from pathlib import Path

from Cython.Build import cythonize
from Cython.Compiler.Errors import CompileError as CythonError
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import BaseError, CCompilerError, CompileError

INSTRUCTION_SETS = {
    "baseline": [],
    "avx2": ["-mavx2", "-mfma"],
    "avx512": ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq"],
}
# No -ffast-math: it breaks infinite log weights, and can turn on flush-to-zero for the whole process.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-fno-strict-aliasing", "-ffp-contract=fast"]
DIRECTIVES = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
FAILURES = (BaseError, CCompilerError, CythonError, OSError)
Flags = tuple[list[str], list[str]]
"""To compile, and to link."""


def split_flags(text: str) -> list[str]:
    """Split as a shell would. On Windows a backslash belongs to a path, and escapes nothing."""
    return shlex.split(text.replace("\\", "/") if os.name == "nt" else text)


def homebrew_libomp() -> list[Flags]:
    """The flags for each of Homebrew's copies of libomp, which lie off the compiler's search path."""
    prefixes = filter(None, [os.environ.get("HOMEBREW_PREFIX"), "/opt/homebrew", "/usr/local"])
    folders = [Path(prefix, "opt/libomp") for prefix in prefixes]
    return [
        (
            ["-Xpreprocessor", "-fopenmp", f"-I{folder}/include"],
            [f"-L{folder}/lib", f"-Wl,-rpath,{folder}/lib", "-lomp"],
        )
        for folder in folders
        if folder.is_dir()
    ]


class BuildKernels(build_ext):
    """Ask the compiler what it can do, since it may build for another machine, or for two at once."""

    def accepts(self, code: str, flags: Flags = ([], [])) -> bool:
        """Whether a program compiles and links, for every architecture of the modules."""
        architectures = [word for pair in pairwise(self.compiler.compiler_so) if pair[0] == "-arch" for word in pair]
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "probe.c")
            source.write_text(f"{code}\n")
            try:
                objects = self.compiler.compile([str(source)], folder, extra_postargs=flags[0])
                self.compiler.link_executable(objects, "probe", folder, extra_postargs=architectures + flags[1])
            except FAILURES:
                return False
        return True

    def holds(self, condition: str) -> bool:
        """Whether the preprocessor finds a condition true, on every architecture."""
        return self.accepts(f"#if !({condition})\n#error this probe's answer is no\n#endif\nint main(void) {{}}")

    def openmp_flags(self) -> Flags:
        apple = (["-Xpreprocessor", "-fopenmp"], ["-lomp"])
        choices = [(["-fopenmp"], ["-fopenmp"]), apple, *homebrew_libomp()]
        for flags in choices if os.environ.get("FASTTOMO_OPENMP") != "0" else []:
            if self.accepts("#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }", flags):
                return flags
        self.warn("building fasttomo without OpenMP: its kernels will run on one thread")
        return [], []

    def instruction_set_flags(self) -> dict[str, list[str]]:
        if self.holds("defined(__x86_64__)"):
            return INSTRUCTION_SETS
        if self.holds("!defined(__x86_64__)"):
            return {"baseline": []}
        # In a universal2 build the flags are for one half. The ARM half of a wide module is never loaded.
        return {
            name: [word for flag in flags for word in ("-Xarch_x86_64", flag)]
            for name, flags in INSTRUCTION_SETS.items()
        }

    def windows_flags(self) -> Flags:
        """MinGW's GCC spills AVX registers to a stack that it does not align, and Windows lacks its libraries."""
        if self.plat_name != "win-amd64":
            return [], []
        unaligned = [] if self.holds("defined(__clang__)") else ["-Wa,-muse-unaligned-vector-move"]
        return ["-DMS_WIN64", *unaligned], ["-static", "-s"]

    def configured(self) -> list[Extension]:
        """The modules that suit this compiler, with their flags and their C source."""
        if self.compiler.compiler_type == "msvc":
            raise CompileError("they use vector extensions of GCC and Clang, which MSVC lacks")
        if not self.holds("defined(__GNUC__)"):
            raise CompileError(f"they need GCC or Clang, and {self.compiler.compiler_so[0]} is not a working one")
        sets, openmp, windows = self.instruction_set_flags(), self.openmp_flags(), self.windows_flags()
        overrides = split_flags(os.environ.get("FASTTOMO_CFLAGS", ""))
        extensions = []
        for extension in self.extensions:
            if (flags := sets.get(extension.name.rpartition("_")[2])) is not None:
                (translated,) = cythonize(
                    [extension], build_dir="build", include_path=["csrc"], compiler_directives=DIRECTIVES
                )
                extension.sources = translated.sources
                extension.extra_compile_args = FLAGS + flags + openmp[0] + windows[0] + overrides
                extension.extra_link_args = openmp[1] + windows[1] + overrides
                extensions.append(extension)
        return extensions

    def give_up(self, what: str, error: Exception) -> None:
        """Go on without something, unless the kernels were asked for."""
        is_required = os.environ.get("FASTTOMO_REQUIRE_KERNELS", "") not in ("", "0")
        if is_required or "build_ext" in self.distribution.commands:
            raise CompileError(f"cannot build {what}: {error}") from error
        self.warn(f"installing without {what}, and so slower: {error}")

    def built(self, extension: Extension) -> bool:
        try:
            self.build_extension(extension)
        except FAILURES as error:
            self.give_up(extension.name, error)
            return False
        return True

    def build_extensions(self) -> None:
        try:
            extensions = self.configured()
        except FAILURES as error:
            self.give_up("fasttomo's kernels", error)
            extensions = []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            outcomes = list(pool.map(self.built, extensions))
        # The baseline module comes first, and tells which of the others a processor runs.
        kept = [extension for extension, is_built in zip(extensions, outcomes, strict=True) if is_built and outcomes[0]]
        for extension in self.extensions:
            if extension not in kept:
                self.remove_earlier_build(extension)
        self.extensions = kept

    def remove_earlier_build(self, extension: Extension) -> None:
        """A module that an earlier build left would be run with Python code that it no longer matches."""
        for folder in [self.build_lib, "."] if self.editable_mode else [self.build_lib]:
            Path(folder, self.get_ext_filename(extension.name)).unlink(missing_ok=True)


setup(
    ext_modules=[
        Extension(
            f"fasttomo.kernels.{precision}_{name}",
            [f"csrc/isa/{precision}_{name}.pyx"],
            define_macros=[("SINGLE", None)] if precision else [],
            include_dirs=["csrc"],
            depends=sorted(header.as_posix() for header in Path("csrc").rglob("*.h")),
        )
        for precision in ("", "_single")
        for name in INSTRUCTION_SETS
    ],
    cmdclass={"build_ext": BuildKernels},
)
