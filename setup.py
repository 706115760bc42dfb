"""Compile csrc/ into one extension module for each instruction set.

FASTTOMO_OPENMP=0 asks for a serial build. FASTTOMO_CFLAGS holds flags that override ours, to compile and to link.
"""

import os
import shlex
import sysconfig
import tempfile
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import CompileError, LinkError

INSTRUCTION_SETS = {"baseline": []}
if sysconfig.get_platform().endswith("x86_64"):
    INSTRUCTION_SETS["avx2"] = ["-mavx2", "-mfma"]
    INSTRUCTION_SETS["avx512"] = ["-mavx2", "-mfma", "-mavx512f", "-mavx512dq"]

# No -ffast-math: it breaks infinite log weights, and can turn on flush-to-zero for the whole process.
FLAGS = ["-O3", "-g0", "-fno-math-errno", "-fno-wrapv", "-fno-strict-aliasing", "-ffp-contract=fast"]
OPENMP_CHOICES = [(["-fopenmp"], ["-fopenmp"]), (["-Xpreprocessor", "-fopenmp"], ["-lomp"])]  # the second is Apple's
OPENMP_PROBE = "#include <omp.h>\nint main(void) { return omp_get_max_threads() < 1; }\n"


class BuildKernels(build_ext):
    """Use OpenMP if the compiler has it."""

    def openmp_flags(self) -> tuple[list[str], list[str]]:
        for compile_flags, link_flags in OPENMP_CHOICES if os.environ.get("FASTTOMO_OPENMP") != "0" else []:
            with tempfile.TemporaryDirectory() as folder:
                source = Path(folder, "probe.c")
                source.write_text(OPENMP_PROBE)
                try:
                    objects = self.compiler.compile([str(source)], folder, extra_postargs=compile_flags)
                    self.compiler.link_executable(objects, "probe", folder, extra_postargs=link_flags)
                except (CompileError, LinkError):
                    continue
            return compile_flags, link_flags
        self.warn("building fasttomo without OpenMP: its kernels will run on one thread")
        return [], []

    def build_extensions(self) -> None:
        if self.compiler.compiler_type == "msvc":
            raise CompileError("fasttomo's kernels use vector extensions that MSVC lacks; build with GCC or Clang")
        compile_flags, link_flags = self.openmp_flags()
        overrides = shlex.split(os.environ.get("FASTTOMO_CFLAGS", ""))
        for extension in self.extensions:
            extension.extra_compile_args += compile_flags + overrides
            extension.extra_link_args += link_flags + overrides
        self.parallel = self.parallel or os.cpu_count()
        super().build_extensions()


extensions = [
    Extension(
        f"fasttomo.kernels._{name}",
        [f"csrc/isa/_{name}.pyx"],
        include_dirs=["csrc"],
        depends=sorted(str(header) for header in Path("csrc").rglob("*.h")),
        extra_compile_args=FLAGS + flags,
    )
    for name, flags in INSTRUCTION_SETS.items()
]
directives = {
    "language_level": 3,
    "boundscheck": False,
    "wraparound": False,
    "cdivision": True,
    "initializedcheck": False,
}
setup(
    ext_modules=cythonize(extensions, build_dir="build", include_path=["csrc"], compiler_directives=directives),
    cmdclass={"build_ext": BuildKernels},
)
