"""Which points of a grid are allowed, and a walk that leaves them all equally likely.

Every comparison is a sum of looked-up values, one for each of its factors' levels, that must not
pass a bound. Each names the comparison to make next if it holds, and if it fails, so `and` and `or`
need no stack. The level -1 is not chosen yet, and has the least value: a point with such levels
passes unless no choice of them could.
"""

from libc.math cimport fabs
from libc.stdint cimport uint64_t

from williams_ext.common.splitmix cimport below

import numpy as np


cdef class Rules:
    """levels : (factors,) IN
    starts : (comparisons + 1,) IN, into `reads`
    reads : (any, 2) IN. A factor, and the place in `values` of its level 0.
    bounds : (comparisons,) IN
    jumps : (comparisons, 2) IN. Where to go on failing and on holding: -1 allows, and -2 forbids.
    tabled, table : (k,) and (rows, k) IN. These factors must be as in some row. Rows are sorted.
    components, amounts : (any,) and (factors, most levels) IN. A mixture's, which rise by level.
    """

    def __init__(
        self, levels, starts, reads, values, bounds, jumps, tabled, table, components, amounts
    ):
        self.levels, self.starts, self.reads, self.values = levels, starts, reads, values
        self.bounds, self.jumps, self.tabled, self.table = bounds, jumps, tabled, table
        self.components, self.amounts = components, amounts

    cdef bint allows(self, const int* point) noexcept nogil:
        cdef int here = 0 if self.bounds.shape[0] else -1, k, middle, order
        cdef int low = 0, high = <int>self.table.shape[0]
        cdef double total
        while here >= 0:
            total = 0
            for k in range(self.starts[here], self.starts[here + 1]):
                total += self.values[self.reads[k, 1] + point[self.reads[k, 0]]]
            here = self.jumps[here, <int>(total <= self.bounds[here])]
        if here == -2 or not self.tabled.shape[0]:
            return here == -1
        while low < high:
            middle, order = (low + high) // 2, 0
            for k in range(self.tabled.shape[0]):
                order = order or point[self.tabled[k]] - self.table[middle, k]
            if not order:
                return True
            if order < 0:
                high = middle
            else:
                low = middle + 1
        return False

    cdef int level_with(self, int factor, double amount) noexcept nogil:
        """The nearest."""
        cdef const double* own = &self.amounts[factor, 0]
        cdef int low = 0, high = self.levels[factor] - 1, middle
        while high - low > 1:
            middle = (low + high) // 2
            if amount < own[middle]:
                high = middle
            else:
                low = middle
        return low if fabs(own[low] - amount) <= fabs(own[high] - amount) else high

    cdef bint shift(self, int* point, int factor, int level, int partner, bint cut) noexcept nogil:
        """point : IN OUT. The partner makes up for the factor's change. Whether that is allowed.

        With `cut`, a change that is too large for the partner is made as far as it goes.
        """
        cdef double both = (
            self.amounts[factor, point[factor]] + self.amounts[partner, point[partner]]
        )
        point[partner] = self.level_with(partner, both - self.amounts[factor, level])
        if cut:
            level = self.level_with(factor, both - self.amounts[partner, point[partner]])
        point[factor] = level
        return self.allows(point)

    def holds(self, const int[:, ::1] points):
        """points : (any, factors) IN"""
        found = np.empty(points.shape[0], np.uint8)
        cdef unsigned char[::1] flags = found
        cdef Py_ssize_t row
        with nogil:
            for row in range(points.shape[0]):
                flags[row] = self.allows(&points[row, 0])
        return found.view(bool)

    def stir(self, int[:, ::1] points, int steps, uint64_t seed):
        """points : (any, factors) IN OUT. Each takes steps that are as likely as their reverse."""
        cdef int factors = <int>points.shape[1], count = <int>self.components.shape[0]
        cdef int factor, partner, level, was, partner_was, _
        cdef int* point
        cdef Py_ssize_t row
        with nogil:
            for row in range(points.shape[0]):
                point = &points[row, 0]
                for _ in range(steps):
                    factor = partner = below(&seed, factors)
                    if factor < count:
                        partner = self.components[below(&seed, count)]
                        factor = self.components[factor]
                    elif count:
                        factor = partner = below(&seed, factors)
                    was, partner_was = point[factor], point[partner]
                    level = near_level(was, self.levels[factor], &seed)
                    if not 0 <= level < self.levels[factor]:
                        continue
                    if partner == factor:
                        point[factor] = level
                        if self.allows(point):
                            continue
                    elif self.shift(point, factor, level, partner, False):
                        continue
                    point[factor], point[partner] = was, partner_was


def gram(const double[:, ::1] rows):
    """rows' rows, summed in order, since a matrix product rounds differently on each machine."""
    cdef Py_ssize_t width = rows.shape[1], row, i, j
    lower = np.zeros((width, width))
    cdef double[:, ::1] total = lower
    cdef const double* values
    cdef double* sums
    cdef double scale
    with nogil:
        for row in range(rows.shape[0]):
            values = &rows[row, 0]
            for i in range(width):
                sums, scale = &total[i, 0], values[i]
                for j in range(i + 1):
                    sums[j] += scale * values[j]
    return lower + np.tril(lower, -1).T
