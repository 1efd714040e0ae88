"""Memory for the kernels. Python owns it, so a failed allocation is a MemoryError.

Tables start on a cache line, since a load that straddles two costs double.
"""

from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_FromStringAndSize
from libc.string cimport memset

import numpy as np

cdef enum:
    CACHE_LINE = 64
    LARGE = 65536  # bytes; from here on, NumPy's zeros are cheaper, as it leaves pages untouched


cdef inline Py_ssize_t to_next_line(const void* address) noexcept:
    return (CACHE_LINE - <size_t>address % CACHE_LINE) % CACHE_LINE


def aligned_zeros(Py_ssize_t length, dtype=np.float64):
    """A NumPy array of zeros that starts on a cache line."""
    dtype = np.dtype(dtype)
    cdef Py_ssize_t size = dtype.itemsize
    block = np.zeros(length * size + CACHE_LINE, np.uint8)
    cdef unsigned char[::1] view = block
    return np.frombuffer(block, dtype, length, to_next_line(&view[0]))


cdef class Arena:
    """Owns tables for as long as it lives. For short calls, where making arrays would dominate."""

    def __cinit__(self):
        self.blocks = []

    cdef void* zeros(self, Py_ssize_t count, Py_ssize_t item_bytes) except NULL:
        cdef Py_ssize_t size = count * item_bytes + CACHE_LINE
        cdef unsigned char[::1] view
        cdef char* start
        if size < LARGE:
            block = PyByteArray_FromStringAndSize(NULL, size)
            start = <char*>memset(PyByteArray_AS_STRING(block), 0, size)
        else:
            view = block = np.zeros(size, np.uint8)
            start = <char*>&view[0]
        self.blocks.append(block)
        return start + to_next_line(start)
