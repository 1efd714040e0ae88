from libc.stdint cimport uint64_t

from williams_ext.common.splitmix cimport below


cdef class Rules:
    cdef const int[::1] levels, starts, tabled, components
    cdef const int[:, ::1] reads, jumps, table
    cdef const double[::1] values, bounds
    cdef const double[:, ::1] amounts

    cdef bint allows(self, const int* point) noexcept nogil
    cdef int level_with(self, int factor, double amount) noexcept nogil
    cdef bint shift(self, int* point, int factor, int level, int partner, bint cut) noexcept nogil


cdef inline int near_level(int level, int levels, uint64_t* random) noexcept nogil:
    """Steps of every size are about as likely, and so is the way back. It may be out of range."""
    cdef int sizes = 1
    while 2 << sizes < levels:
        sizes += 1
    cdef int step = 1 + below(random, 1 << below(random, sizes))
    return level + step if below(random, 2) else level - step
