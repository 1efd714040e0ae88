from cpython.pythread cimport PyThread_type_lock
from libc.stdint cimport int32_t

from williams_ext.common.memory cimport Arena
from williams_ext.regular.space cimport Space

cdef enum:
    MAX_LEVELS = 509
    ROW_LOCKS = 16
    CACHED_WIDTH = 24  # with wider lines the rows outgrow the cache


# A line holds one term for each of the `half` scales of a direction. Rescaling a column rotates the
# line, so a `rotation` is the index, modulo half, at which to start reading it.

cdef struct Place:  # where a vector lies in a cost table
    int direction
    int rotation  # minus its scale


cdef struct LineMap:  # which line of a stored row serves a ratio, once the triple is reordered
    int start
    int rotation


cdef struct StoredRow:  # the row that serves a triple
    int row
    int order  # of the triple's three columns: an index into ORDERS
    int rotation


cdef class Terms:
    cdef readonly Space space
    cdef readonly int half  # (q - 1) / 2
    cdef readonly int width  # of a direction in a cost table: half, in whole vectors
    cdef readonly Py_ssize_t size  # of a cost table
    cdef readonly double unit  # the beta_4 that a cost of 1 stands for
    cdef readonly bint overflowed
    cdef int stride  # of a line: half, and its start again for a vector that overruns
    cdef int isa, row_count, rows_built, row_capacity
    cdef double triple_weight, plane_weight, solid_weight
    cdef Arena arena
    cdef Place* places  # [2 period]: twice over, so that a sum of logarithms needs no modulo
    cdef LineMap* line_maps  # [order][2 (q - 1)]: by ratio, twice over
    cdef StoredRow* stored_rows  # [B][C]
    cdef int* row_scales  # [row][2]: the B and C that it was built for
    cdef int* row_slots  # [row]: its place in `rows`, or 0 until it is built
    cdef double* linear  # [q]: f, and zeros to fill a vector
    cdef double* scaled  # [t - 1][stride]: f(g^k t)
    cdef double* triple_sums  # [half][half]
    cdef double* triples  # [r][stride]
    cdef double* solids  # [r][s][stride]
    cdef double* rows  # [slot][r][stride]
    cdef int32_t* roots  # NULL, or as `rows`, in half the bytes: see `root_offset`
    cdef PyThread_type_lock locks[ROW_LOCKS + 1]

    cdef void set_weights(self)
    cdef void index_rows(self, const int* power, const int* log) noexcept nogil
    cdef void fill_triples(self, const int* power, double* scratch) noexcept nogil
    cdef void fill_solids(self, const int* power, double* scratch) noexcept nogil
    cdef const double* row(self, int index, double* scratch) noexcept nogil

    cdef inline Py_ssize_t cell(self, int point) noexcept nogil:
        """The index of a candidate in a cost table."""
        return (<Py_ssize_t>self.places[point].direction * self.width
                + point // self.space.directions)

    cdef inline double triple_sum(self, int first, int second) noexcept nogil:
        """The sum over runs with G on the column g^first y + g^second z, and f on y and z."""
        return self.triple_sums[first % self.half * self.half + second % self.half]


cdef inline double root_offset() noexcept nogil:
    """A term is 4 plane_weight (root + this)^2. Signed roots convert fastest, hence the offset."""
    return 2147483648.0


cdef inline int wrap(int index, int length) noexcept nogil:
    """index modulo length, for an index below twice the length."""
    return index - length if index >= length else index
