from libc.stdint cimport uint64_t

from williams_ext.regular.space cimport MAX_BASIC, Space


cdef class Symmetry:
    cdef Space space
    cdef int rows[MAX_BASIC]  # the codes of the unit vectors' images

    cdef int apply(self, int code) noexcept nogil
    cdef int image(self, int point) noexcept nogil
    cdef bint draw(self, int most, uint64_t* random) noexcept nogil
