# Choosing among lanes, by masks that are the same for every vector width.

from libc.stdint cimport uint64_t

from williams_ext.common.simd cimport Vec, Vec2, Vec4, Vec8
from williams_ext.common.splitmix cimport below


cdef extern from "lanes.h" nogil:
    unsigned wd_below2(const Vec2* vector, double bound)
    unsigned wd_below4(const Vec4* vector, double bound)
    unsigned wd_below8(const Vec8* vector, double bound)
    int wd_lowest_bit(uint64_t bits)


cdef inline unsigned nonzero_below(const Vec* vector, double bound) noexcept nogil:
    if Vec is Vec8:
        return wd_below8(vector, bound)
    elif Vec is Vec4:
        return wd_below4(vector, bound)
    else:
        return wd_below2(vector, bound)


cdef inline int any_bit(uint64_t bits, int places, uint64_t* random) noexcept nogil:
    """The first bit that is set, going round from a random one of the places."""
    cdef int start = below(random, places)
    return wd_lowest_bit(bits >> start) + start if bits >> start else wd_lowest_bit(bits)
