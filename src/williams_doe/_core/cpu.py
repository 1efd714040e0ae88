"""The instruction set that the kernels use."""

import os

from williams_doe._core.checks import one_of
from williams_ext.common.cpu import widest_isa

ISA_NAMES = ("portable", "avx2", "avx512")
AVX2, AVX512 = 1, 2


def isa() -> int:
    """The widest that the processor has, unless WILLIAMS_DOE_SIMD names a narrower one."""
    if not (name := os.environ.get("WILLIAMS_DOE_SIMD")):
        return widest_isa()
    return min(widest_isa(), ISA_NAMES.index(one_of(name, "WILLIAMS_DOE_SIMD", ISA_NAMES)))
