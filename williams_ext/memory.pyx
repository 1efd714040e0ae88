"""Arrays for the kernels. NumPy owns them, so a failed allocation is a MemoryError."""

import numpy as np


def aligned_zeros(Py_ssize_t length, dtype=np.float64):
    """Zeros from the start of a cache line, since a load that straddles two costs double."""
    dtype = np.dtype(dtype)
    cdef Py_ssize_t size = dtype.itemsize
    block = np.zeros(length * size + 64, np.uint8)
    cdef unsigned char[::1] view = block
    return np.frombuffer(block, dtype, length, (64 - <size_t>&view[0] % 64) % 64)
