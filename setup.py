"""Declares the kernels: each .pyx file in williams_ext becomes a module.

Its folders have no __init__.py on purpose. As namespace packages they join the installed ones, so
Python started in a clone still finds the compiled kernels.
"""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

KERNELS = Path("williams_ext")
RUNTIME = "williams_ext._runtime"
CHECKED = os.environ.get("WILLIAMS_DOE_CHECKED") == "1"
BUILD = Path("build", "cython-checked" if CHECKED else "cython")
# Fused multiply-add changes rounding between instruction sets. It is allowed only where sums are
# exact or merely reported, so that no search takes a different turn on a different processor.
FUSED = {
    "terms",
    "plane",
    "term_sums",
    "pair_sums",
    "gram_sums",
    "closest",
    "projections",
    "screening",
}
UNROLLED = {"gram_sums", "screening"}  # GCC otherwise shuffles their sums between registers


def extension(source: Path) -> Extension:
    contract = "fast" if source.stem in FUSED else "off"
    # Python's own -fwrapv would keep loops with int indices from being vectorised.
    flags = ["-O3", "-g0", "-fno-wrapv", f"-ffp-contract={contract}"]
    if source.stem in UNROLLED:
        flags.append("-funroll-loops")
    if CHECKED:
        flags[:2] = ["-O1", "-g"]
    return Extension(
        ".".join(source.with_suffix("").parts),
        [source.as_posix()],
        include_dirs=[(KERNELS / "common").as_posix()],
        depends=[header.as_posix() for header in sorted(KERNELS.glob("common/*.h"))],
        extra_compile_args=["/O2"] if sys.platform == "win32" else flags,
    )


setup(
    # Cython writes its memoryview support once, into _runtime, rather than into every kernel.
    ext_modules=cythonize(
        [*map(extension, sorted(KERNELS.glob("*/*.pyx"))), Extension(RUNTIME, [])],
        shared_utility_qualified_name=RUNTIME,
        build_dir=str(BUILD),
        include_path=["."],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "initializedcheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "auto_pickle": False,
        },
    ),
    options={"build_ext": {"parallel": os.cpu_count()}},
)
