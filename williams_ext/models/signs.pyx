"""The signs of a matrix of -1, 0 and 1 that make det(X'X) greatest, by tabu search.

With V the inverse of X'X, W = X V and h_i = W_i . X_i, adding d to entry (i, j) multiplies the
determinant by (1 + d W_ij)^2 + d^2 V_jj (1 - h_i). So a change of sign is priced in O(1). Making
it is two updates of rank one, in O(rows x columns). Every sum is in a fixed order.
"""

from libc.stdint cimport int64_t, uint64_t

from williams_ext.common.plain_math cimport plain_log
from williams_ext.common.simd cimport stopped
from williams_ext.common.splitmix cimport below

import numpy as np

cdef double RIDGE = 1e-3  # lets the search start from a singular matrix
cdef double CLEARLY = 1e-7  # in the logarithm, against the drift of the updates
cdef int STEPS_A_REBUILD = 200


cdef class Signs:
    """matrix : (rows, columns), copied. Its zeros stay where they are."""

    cdef int rows, columns
    cdef double log_determinant
    cdef double[:, ::1] x, best, inverse, solved  # X, its best so far, V and W
    cdef double[::1] direction, leverages
    cdef int64_t[:, ::1] banned_until

    def __init__(self, matrix):
        self.x, self.best = np.array(matrix, float, order="C"), np.array(matrix, float, order="C")
        self.rows, self.columns = <int>self.x.shape[0], <int>self.x.shape[1]
        self.inverse = np.zeros((self.columns, self.columns))
        self.solved = np.zeros((self.rows, self.columns))
        self.direction, self.leverages = np.zeros(self.columns), np.zeros(self.rows)
        self.banned_until = np.zeros((self.rows, self.columns), np.int64)

    cdef void _update(self, const double* row, double sign) noexcept nogil:
        """Add sign x row row' to X'X."""
        cdef double* u = &self.direction[0]
        cdef double scale = 1, along
        cdef int i, j
        for j in range(self.columns):
            u[j] = 0
        for i in range(self.columns):
            for j in range(self.columns):
                u[j] += row[i] * self.inverse[i, j]
        for j in range(self.columns):
            scale += sign * u[j] * row[j]
        self.log_determinant += plain_log(max(scale, 1e-300))
        for i in range(self.columns):
            along = sign * u[i] / scale
            for j in range(self.columns):
                self.inverse[i, j] -= along * u[j]
        for i in range(self.rows):
            along = 0
            for j in range(self.columns):
                along += self.x[i, j] * u[j]
            self.leverages[i] -= sign * along * along / scale
            along *= sign / scale
            for j in range(self.columns):
                self.solved[i, j] -= along * u[j]

    cdef void _rebuild(self) noexcept nogil:
        cdef int i, j
        self.log_determinant = self.columns * plain_log(RIDGE)
        for i in range(self.columns):
            for j in range(self.columns):
                self.inverse[i, j] = (i == j) / RIDGE
        for i in range(self.rows):
            self.leverages[i] = 0
            for j in range(self.columns):
                self.solved[i, j] = self.x[i, j] / RIDGE
                self.leverages[i] += self.solved[i, j] * self.x[i, j]
        for i in range(self.rows):
            self._update(&self.x[i, 0], 1)

    cdef void _flip(self, int i, int j, double* old) noexcept nogil:
        """old : (columns,) OUT. Room for the row as it was."""
        cdef double step = -2 * self.x[i, j]
        cdef int k
        self.leverages[i] += step * (2 * self.solved[i, j] + step * self.inverse[j, j])
        for k in range(self.columns):
            old[k] = self.x[i, k]
            self.solved[i, k] += step * self.inverse[j, k]
        self.x[i, j] += step
        self._update(&self.x[i, 0], 1)  # first, so that the matrix is never singular
        self._update(old, -1)

    def search(self, int steps, uint64_t seed, const int[::1] stop):
        """The best matrix met, and the logarithm of its determinant, with the ridge."""
        cdef double[::1] old = np.zeros(self.columns)
        cdef double record, ratio, greatest, step
        cdef int done, i, j, row = 0, column = 0
        with nogil:
            self._rebuild()
            record = self.log_determinant
            for done in range(1, steps + 1):
                if stopped(&stop[0]):
                    break
                if done % STEPS_A_REBUILD == 0:
                    self._rebuild()
                greatest = 0
                for i in range(self.rows):
                    for j in range(self.columns):
                        step = -2 * self.x[i, j]
                        ratio = 1 + step * self.solved[i, j]
                        ratio = ratio * ratio + 4 * self.inverse[j, j] * (1 - self.leverages[i])
                        if ratio > greatest and step != 0 and self.banned_until[i, j] < done:
                            greatest, row, column = ratio, i, j
                if greatest < 1e-3:
                    continue
                self._flip(row, column, &old[0])
                self.banned_until[row, column] = done + 2 + below(&seed, 2 * self.columns)
                if self.log_determinant > record + CLEARLY:
                    record = self.log_determinant
                    self.best[:, :] = self.x
        return np.asarray(self.best).astype(np.int64), record
