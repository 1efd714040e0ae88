"""The least squared distance between two runs. Time O(N^2 n); memory O(N n).

|x - y|^2 = |x|^2 + |y|^2 - 2 x.y is a Gram product. In single precision, with its rounding error
taken off, it is a lower bound. Only runs that the bound cannot rule out are measured in doubles.
"""

from libc.math cimport INFINITY

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport (
    AVX2, AVX512, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, stopped,
)
from williams_ext.measures.gram cimport PANEL, single_gram

cdef double SINGLE_ROUNDING = 2.0 ** -24
cdef double UNDERFLOW = 1e-30  # above all that products too small for a float can add up to


cdef inline double measure(
    ClosestPair self, Py_ssize_t run, Py_ssize_t first, Py_ssize_t count
) noexcept nogil:
    """The least squared distance from `run` to the `count` runs from `first` on."""
    cdef double[PANEL] squares
    cdef double least = INFINITY, here
    cdef const double* others
    cdef Py_ssize_t column, j
    for j in range(PANEL):
        squares[j] = 0
    for column in range(self.factors):
        here, others = self.points[column, run], &self.points[column, first]
        if count == PANEL:  # a constant count keeps the sums in registers
            for j in range(PANEL):
                squares[j] += (others[j] - here) * (others[j] - here)
        else:
            for j in range(count):
                squares[j] += (others[j] - here) * (others[j] - here)
    for j in range(count):
        least = min(least, squares[j])
    return least


cdef inline void search(
    ClosestPair self, Py_ssize_t row_panel, Py_ssize_t step, const int* stop, double* least,
    const Vec* kind,
) noexcept nogil:
    """least : IN OUT. Lower it by the pairs whose later run is in this panel, or `step` on."""
    cdef Py_ssize_t size = self.factors * PANEL, panel, run
    cdef float[PANEL * PANEL] products
    cdef const float* halves
    cdef float limit
    cdef int rows, near, i, j
    while row_panel * PANEL < self.runs:
        rows = <int>min(PANEL, self.runs - row_panel * PANEL)
        for panel in range(row_panel, -1, -1):
            if stopped(stop) or least[0] == 0:
                return
            single_gram(self.centred + row_panel * size, self.centred + panel * size,
                        self.factors, rows, products, kind)
            halves = self.half_norms + panel * PANEL
            for i in range(rows):
                run, near = row_panel * PANEL + i, 0
                limit = <float>(least[0] / 2 + UNDERFLOW - self.half_norms[run])
                for j in range(PANEL):
                    near |= halves[j] - products[i * PANEL + j] <= limit
                if near:
                    least[0] = min(least[0], measure(
                        self, run, panel * PANEL, PANEL if panel < row_panel else i))
        row_panel += step


cdef avx2 search_avx2(
    ClosestPair self, Py_ssize_t first, Py_ssize_t step, const int* stop, double* least
) noexcept nogil:
    search(self, first, step, stop, least, <const Vec4*>ZEROS)


cdef avx512 search_avx512(
    ClosestPair self, Py_ssize_t first, Py_ssize_t step, const int* stop, double* least
) noexcept nogil:
    search(self, first, step, stop, least, <const Vec8*>ZEROS)


cdef class ClosestPair:
    """One design's tables. Threads share them, and each searches a part."""

    cdef const double[:, ::1] points
    cdef Arena arena
    cdef Py_ssize_t runs, factors
    cdef int isa
    cdef float* centred  # [panel][column][run]
    cdef float* half_norms  # [run]: |x|^2 / 2, less its share of the rounding error

    def __init__(self, const double[:, ::1] points, int isa):
        """points : (factors, runs) IN, within [0, 1]."""
        self.points, self.isa, self.arena = points, isa, Arena()
        self.factors, self.runs = points.shape[0], points.shape[1]
        cdef Py_ssize_t panels = (self.runs + PANEL - 1) // PANEL, column, panel, run, j
        cdef double* norms = <double*>self.arena.zeros(self.runs, sizeof(double))
        # x.y errs by at most a rounding a column of (|x|^2 + |y|^2) / 2; the test by a few more.
        cdef double kept = 1 - 2 * (self.factors + 16) * SINGLE_ROUNDING, centre, value
        self.centred = <float*>self.arena.zeros(panels * self.factors * PANEL, sizeof(float))
        self.half_norms = <float*>self.arena.zeros(panels * PANEL, sizeof(float))
        with nogil:
            for column in range(self.factors):
                centre = 0  # any will do, and one near the mean keeps the error small
                for run in range(min(self.runs, 16)):
                    centre += points[column, run * self.runs // min(self.runs, 16)]
                centre /= min(self.runs, 16)
                for panel in range(panels):
                    for j in range(min(PANEL, self.runs - panel * PANEL)):
                        value = points[column, panel * PANEL + j] - centre
                        self.centred[(panel * self.factors + column) * PANEL + j] = <float>value
                        norms[panel * PANEL + j] += value * value
            for run in range(self.runs):
                self.half_norms[run] = <float>(norms[run] * kept / 2)

    def part(self, Py_ssize_t part, Py_ssize_t parts, const int[::1] stop):
        """The least squared distance among this part of the pairs; inf if it has none."""
        cdef double least = INFINITY
        with nogil:
            if self.isa == AVX512:
                search_avx512(self, part, parts, &stop[0], &least)
            elif self.isa == AVX2:
                search_avx2(self, part, parts, &stop[0], &least)
            else:
                search(self, part, parts, &stop[0], &least, <const Vec2*>ZEROS)
        return least
