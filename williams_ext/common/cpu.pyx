"""Which vector instructions this processor has."""

from williams_ext.common.simd cimport wd_widest_isa


def widest_isa():
    """0 for the portable path, 1 for AVX2 with FMA, 2 for AVX-512."""
    return wd_widest_isa()
