"""Declares the kernels: williams_ext/NAME.pyx becomes williams_doe._kernels.NAME."""

import os
import sys
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

PACKAGE = "williams_doe._kernels"
CHECKED = os.environ.get("WILLIAMS_DOE_CHECKED") == "1"
BUILD = Path("build", "cython-checked" if CHECKED else "cython")
# Fused multiply-add changes rounding between instruction sets. It is allowed only where sums are
# exact or merely reported, so that no search takes a different turn on a different processor.
FUSED = {"terms", "term_sums", "pair_sums", "projections"}


def extension(name: str, source: Path) -> Extension:
    contract = "fast" if name in FUSED else "off"
    flags = ["-O3", "-g0", f"-ffp-contract={contract}"]
    if CHECKED:
        flags[:2] = ["-O1", "-g"]
    return Extension(
        f"{PACKAGE}.{name}",
        [source.as_posix()],
        include_dirs=["williams_ext"],
        depends=["williams_ext/simd.h", "williams_ext/lanes.h"],
        extra_compile_args=["/O2"] if sys.platform == "win32" else flags,
    )


kernels = [extension(path.stem, path) for path in sorted(Path("williams_ext").glob("*.pyx"))]
setup(
    # Cython writes its memoryview support once, into _runtime, rather than into every kernel.
    ext_modules=cythonize(
        [*kernels, Extension(f"{PACKAGE}._runtime", [])],
        shared_utility_qualified_name=f"{PACKAGE}._runtime",
        build_dir=str(BUILD),
        include_path=["williams_ext", "src"],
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
