"""Rewrite sets of columns in a basis of their own, so that equivalent sets usually become equal.

The basis is picked by least share. Ties and signs are tried up to a cap, and the least sorted list
of columns wins. The result is always equivalent to the input, so the cap can leave duplicates but
never loses a design.
"""

from williams_ext.common.simd cimport stopped
from williams_ext.regular.space cimport Space

import numpy as np

cdef enum:
    MAX_TRIALS = 2048


cdef class Normaliser:
    cdef Space space
    cdef int count, trials
    cdef int[:, :, ::1] matrices  # [basis columns chosen][coordinate][column]
    cdef int[::1] trial, best  # [column]: logarithms, sorted
    cdef const float* shares  # [column]

    cdef void try_signs(self, int rank) noexcept nogil:
        """Negate the basis columns in every way, up to a common sign, and keep the least list."""
        cdef int q = self.space.levels, mirror = self.space.period // 2, signs, column, row, code, i
        for signs in range(1 << (rank - 1)):
            if self.trials == MAX_TRIALS:
                return
            for column in range(self.count):
                code = 0
                for row in range(rank):
                    i = self.matrices[rank, row, column]
                    code = code * q + (q - i if i and signs >> row & 1 else i)
                code, i = self.space.log_of[code], column
                code -= mirror if code >= mirror else 0
                while i and self.trial[i - 1] > code:
                    self.trial[i] = self.trial[i - 1]
                    i -= 1
                self.trial[i] = code
            i = 0
            while i < self.count - 1 and self.trial[i] == self.best[i]:
                i += 1
            if self.trials == 0 or self.trial[i] < self.best[i]:
                for i in range(self.count):
                    self.best[i] = self.trial[i]
            self.trials += 1

    cdef int pivot_row(self, int rank, int column) noexcept nogil:
        """A coordinate that shows the column to be outside the span so far, or -1."""
        cdef int row
        for row in range(rank, self.space.basic):
            if self.matrices[rank, row, column]:
                return row
        return -1

    cdef void eliminate(self, int rank, int column, int pivot) noexcept nogil:
        """Write matrices[rank + 1], in which this column is the next unit vector."""
        cdef int factor = self.space.inverse(self.matrices[rank, pivot, column]), row, source, j
        for j in range(self.count):
            source = self.matrices[rank, pivot, j]
            self.matrices[rank + 1, rank, j] = self.space.times[factor, source]
        for row in range(self.space.basic):
            if row != rank:
                source = rank if row == pivot else row
                factor = self.space.negative(self.matrices[rank, source, column])
                for j in range(self.count):
                    self.matrices[rank + 1, row, j] = self.space.plus[
                        self.matrices[rank, source, j],
                        self.space.times[factor, self.matrices[rank + 1, rank, j]]]

    cdef void try_bases(self, int rank) noexcept nogil:
        """Go on with each column of least share that is outside the span so far."""
        cdef int column, pivot, first = -1
        for column in range(self.count):
            if self.pivot_row(rank, column) >= 0:
                if first < 0 or self.shares[column] < self.shares[first]:
                    first = column
        if first < 0:
            self.try_signs(rank)
            return
        for column in range(first, self.count):
            pivot = self.pivot_row(rank, column) if self.trials < MAX_TRIALS else -1
            if pivot >= 0 and self.shares[column] == self.shares[first]:
                self.eliminate(rank, column, pivot)
                self.try_bases(rank + 1)


def normal_forms(
    Space space, const int[:, ::1] points, const float[:, ::1] shares, const int[::1] stop
):
    """Each set of columns, rewritten and sorted.

    points : (sets, columns) IN. Logarithms.
    shares : (sets, columns) IN. Any values that equivalent columns have in common.
    """
    cdef Normaliser work = Normaliser()
    cdef int count = <int>points.shape[1], column, row, code
    cdef Py_ssize_t index
    result = np.array(points)
    cdef int[:, ::1] forms = result
    work.space, work.count = space, count
    work.matrices = np.zeros((space.basic + 1, space.basic, count), np.intc)
    work.trial, work.best = np.zeros((2, count), np.intc)
    with nogil:
        for index in range(points.shape[0]):
            if stopped(&stop[0]):
                break
            for column in range(count):
                code = space.code_of[points[index, column]]
                for row in range(space.basic):
                    work.matrices[0, row, column] = code % space.levels
                    code //= space.levels
            work.shares, work.trials = &shares[index, 0], 0
            work.try_bases(0)
            for column in range(count):
                forms[index, column] = work.best[column]
    return result
