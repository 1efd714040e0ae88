from williams_ext.common.memory cimport Arena

cdef enum:
    LONGEST = 4160  # pairs in a block, at most; like any block, an odd number of groups
    GROUP = 64  # a block is padded to a multiple of this: four of the widest vectors of floats


cdef class PairBlocks:
    cdef const double[:, ::1] points
    cdef const int[::1] stop
    cdef Arena arena
    cdef bint mirrored
    cdef bint abandoned  # a subclass sets it to end the sweep
    cdef int columns, isa
    cdef Py_ssize_t block  # pairs that a block holds
    cdef double* squares  # [column][block]: squared differences
    cdef double padding  # what fills a block up; infinite unless a subclass changes it
    cdef int filled  # pairs in the block
    cdef int length  # the same, with the padding
    cdef double weight  # how many pairs each stands for

    cdef void sweep(self, Py_ssize_t part, Py_ssize_t parts) noexcept nogil
    cdef void add(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t end) noexcept nogil
    cdef void flush(self) noexcept nogil
    cdef void visit(self) noexcept nogil
