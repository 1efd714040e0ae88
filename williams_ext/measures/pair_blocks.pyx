"""The squared differences of all pairs of runs, a block at a time, for the kernels of Mm_s."""

from libc.math cimport INFINITY

from williams_ext.common.simd cimport round_up, stopped


cdef class PairBlocks:
    """One thread's sweep over the pairs. A subclass says in `visit` what to do with a block."""

    def __init__(
        self, const double[:, ::1] points, bint mirrored, Py_ssize_t block, int isa,
        const int[::1] stop,
    ):
        """points : (columns, runs) IN. If `mirrored`, run N - 1 - i is the image of run i.

        block : about the most pairs to take at once.
        """
        cdef Py_ssize_t runs = points.shape[1], pairs = runs * runs // (4 if mirrored else 2)
        cdef Py_ssize_t blocks = pairs // max(1, min(block, LONGEST)) + 1  # of equal length
        # An odd number of groups, so that the rows fall in different cache sets.
        self.block = round_up(pairs // blocks + 1, GROUP) | GROUP
        self.points, self.mirrored, self.isa, self.stop = points, mirrored, isa, stop
        self.columns, self.arena, self.padding = <int>points.shape[0], Arena(), INFINITY
        self.squares = <double*>self.arena.zeros(self.columns * self.block, sizeof(double))

    cdef void sweep(self, Py_ssize_t part, Py_ssize_t parts) noexcept nogil:
        """Visit the pairs whose earlier run is part, part + parts, ..."""
        cdef Py_ssize_t runs = self.points.shape[1], i = part
        self.weight = 1 + self.mirrored  # a pair stands for its image too
        while i < runs and not stopped(&self.stop[0]) and not self.abandoned:
            self.add(i, i + 1, runs - 1 - i if self.mirrored else runs)
            i += parts
        self.flush()
        i, self.weight = part, 1
        while self.mirrored and i < runs // 2:  # a run and its image are their own mirror pair
            self.add(i, runs - 1 - i, runs - i)
            i += parts
        self.flush()

    cdef void add(self, Py_ssize_t i, Py_ssize_t j, Py_ssize_t end) noexcept nogil:
        """The pairs of run i with the runs from j to end - 1."""
        cdef Py_ssize_t column, k, take
        cdef const double* others
        cdef double* squares
        cdef double here
        while j < end:
            take = min(end - j, self.block - self.filled)
            for column in range(self.columns):
                here, others = self.points[column, i], &self.points[column, j]
                squares = self.squares + column * self.block + self.filled
                for k in range(take):
                    squares[k] = (others[k] - here) * (others[k] - here)
            self.filled += <int>take
            j += take
            if self.filled == self.block:
                self.flush()

    cdef void flush(self) noexcept nogil:
        cdef Py_ssize_t column, k
        self.length = <int>round_up(self.filled, GROUP)
        for column in range(self.columns):
            for k in range(self.filled, self.length):
                self.squares[column * self.block + k] = self.padding
        if self.filled and not self.abandoned:
            self.visit()
        self.filled = 0

    cdef void visit(self) noexcept nogil:
        pass
