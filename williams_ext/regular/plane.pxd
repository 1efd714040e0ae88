from williams_ext.common.memory cimport Arena
from williams_ext.regular.spread cimport Crossing, Spread, Spreader
from williams_ext.regular.terms cimport LineMap, Terms


cdef struct Triple:  # the new column x, and two members a and b
    Py_ssize_t row  # where it starts in `rows` and `roots`; set when the triple joins a batch
    const LineMap* line_maps  # [ratio]
    const Crossing* crossings  # [slot], of the line through x and a
    int rotation
    int earlier  # the triple listed before it for the same row, or -1


cdef class Plane:
    cdef Terms terms
    cdef Arena arena
    cdef int free  # directions
    cdef int* slot_of  # [direction]: the free ones first, then the members in order
    cdef Crossing* crossings  # [member][slot]
    cdef Triple* triples  # [pair of members]
    cdef int* wrapped  # [i]: i modulo half
    cdef int* last_triple  # [row]: the head of its list, or -1

    cdef void arrange(self, const Spread* job) noexcept nogil
    cdef void spread(self, Spreader spreader, const Spread* job) noexcept nogil
