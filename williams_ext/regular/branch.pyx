"""Branch and bound over generators, by canonical augmentation.

For m of a design's n columns, let T and Q be the sums of their triple and quadruple terms, and
    phi = T C(n, 3) / C(m, 3) + Q C(n, 4) / C(m, 4).
Dropping a random column leaves phi unchanged on average, so dropping the column with the largest
share never raises it. Every design therefore has a chain of sub-designs with phi at most its own
beta_4, each made by adding the column with the largest share. Only such chains are followed: the
first rule bounds, and the second meets a design once rather than once for each column order.

Each depth keeps, for T and for Q, a cost table and each column's share of it: O(n^2) tables.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport stopped
from williams_ext.common.tolerances cimport CLEAR_GAIN
from williams_ext.regular.spread cimport Spread, Spreader, Targets
from williams_ext.regular.terms cimport Terms

from math import comb

import numpy as np

from williams_ext.common.memory import aligned_zeros

cdef double NEAR = 1 + CLEAR_GAIN  # near ties are kept, so rounding never prunes an optimum


cdef class Branch:
    cdef Terms terms
    cdef Spreader spreader
    cdef const int[::1] stop
    cdef int factors, depth
    cdef Arena arena
    cdef double[::1] tables  # [depth][total, then each column's share][T or Q][cell]: see `table`
    cdef double[::1] bound  # [1]: the least cost known, shared with the other threads
    cdef double[::1] minima  # [missing column]: the cheapest free directions, ascending
    cdef double[::1] shares  # [column]: its part of phi, once a candidate is admitted
    cdef double[:, ::1] weights  # [depth][T or Q]: their factors in phi
    cdef double[:, ::1] costs  # [depth][T or Q]
    cdef int[::1] members  # [depth]: the logarithms of the columns
    cdef int[::1] owners  # [direction]: the member that has it, or -1
    cdef double** share_tables[2]  # [T or Q][column], at the depth that is being entered
    cdef list found

    def __init__(self, Terms terms, int factors, double[::1] bound, const int[::1] stop):
        """`bound` holds the least cost known. Threads share it; a stale value only costs time."""
        self.terms, self.factors, self.bound, self.stop = terms, factors, bound, stop
        self.spreader = Spreader(terms, stop)
        self.tables = aligned_zeros(factors * (factors + 1) * terms.size)
        self.minima, self.shares = np.empty(factors), np.empty(factors)
        self.costs = np.zeros((factors + 1, 2))
        self.weights = np.array([
            [comb(factors, size) / comb(m, size) if m >= size else 0.0 for size in (3, 4)]
            for m in range(factors + 1)
        ])
        self.members = np.zeros(factors, np.intc)
        self.owners = np.full(terms.space.directions, -1, np.intc)
        self.arena = Arena()
        for kind in range(2):
            self.share_tables[kind] = <double**>self.arena.zeros(factors, sizeof(double*))

    cdef inline double* table(self, int depth, int index, int kind) noexcept nogil:
        """Index 0 is the total and 1 + i the share of column i; kind 0 is T and 1 is Q."""
        return &self.tables[(depth * (depth + 1) + 2 * index + kind) * self.terms.size]

    cdef void push(self, int point) noexcept nogil:
        """Go one level down, by adding this column. The tables above stay as they are."""
        cdef int m = self.depth, kind, i
        cdef Py_ssize_t size = self.terms.size, cell
        cdef double* total = self.table(m + 1, 0, 0)
        cdef double* own = self.table(m + 1, m + 1, 0)
        memcpy(total, self.table(m, 0, 0), 2 * (m + 1) * size * sizeof(double))
        memset(own, 0, 2 * size * sizeof(double))
        for kind in range(2):
            self.costs[m + 1, kind] = (
                self.costs[m, kind] + self.table(m, 0, kind)[self.terms.cell(point)])
            for i in range(m):
                self.share_tables[kind][i] = self.table(m + 1, i + 1, kind)
        cdef Spread job = Spread(
            point, &self.members[0], m, 0, 1, 1.0, NULL,
            Targets(own, self.share_tables[0]),
            Targets(own + size, self.share_tables[1]))
        self.spreader.spread(&job)
        for cell in range(2 * size):
            total[cell] += own[cell]
        self.members[m] = point
        self.owners[self.terms.places[point].direction] = m
        self.depth += 1

    cdef void pop(self) noexcept nogil:
        self.depth -= 1
        self.owners[self.terms.places[self.members[self.depth]].direction] = -1

    cdef void move_to(self, const int[::1] points) noexcept nogil:
        """points : (m,) IN. Become that sub-design, keeping the columns that it starts with now."""
        cdef int shared = 0, i
        while shared < min(self.depth, points.shape[0]) and self.members[shared] == points[shared]:
            shared += 1
        while self.depth > shared:
            self.pop()
        for i in range(shared, <int>points.shape[0]):
            self.push(points[i])

    cdef bint can_finish(self) noexcept nogil:
        """A second bound: the missing columns cost at least the cheapest free directions."""
        cdef int m = self.depth, missing = self.factors - m, direction, scale, i
        cdef const double* triples = self.table(m, 0, 0)
        cdef const double* quadruples = self.table(m, 0, 1)
        cdef Py_ssize_t cell
        cdef double least
        for i in range(missing):
            self.minima[i] = INFINITY
        for direction in range(self.terms.space.directions):
            if self.owners[direction] < 0:
                least, cell = INFINITY, <Py_ssize_t>direction * self.terms.width
                for scale in range(self.terms.half):
                    least = min(least, triples[cell + scale] + quadruples[cell + scale])
                i = missing - 1
                if least < self.minima[i]:
                    while i and least < self.minima[i - 1]:
                        self.minima[i] = self.minima[i - 1]
                        i -= 1
                    self.minima[i] = least
        least = self.costs[m, 0] + self.costs[m, 1]
        for i in range(missing):
            least += self.minima[i]
        return least <= self.bound[0] * NEAR

    cdef bint admits(self, Py_ssize_t cell) noexcept nogil:
        """Whether adding this candidate passes both rules. If so, `shares` holds the shares."""
        cdef int m = self.depth, i, kind
        cdef double triples = self.table(m, 0, 0)[cell], quadruples = self.table(m, 0, 1)[cell]
        cdef Py_ssize_t own
        # First rule: phi of the longer design is within the bound.
        if ((self.costs[m, 0] + triples) * self.weights[m + 1, 0]
                + (self.costs[m, 1] + quadruples) * self.weights[m + 1, 1]) > self.bound[0] * NEAR:
            return False
        # Second rule: no older column has a larger share than the new one.
        self.shares[m] = triples * self.weights[m, 0] + quadruples * self.weights[m, 1]
        for i in range(m - 1, -1, -1):
            own, self.shares[i] = self.terms.cell(self.members[i]), 0
            for kind in range(2):
                self.shares[i] += self.weights[m, kind] * (
                    self.table(m, 0, kind)[own] + self.table(m, i + 1, kind)[cell])
            if self.shares[i] > self.shares[m] * NEAR:
                return False
        return True

    cdef int keep(self) except -1 with gil:
        self.found.append(np.array(self.members))
        return 0

    cdef int descend(self) except -1 nogil:
        cdef int m = self.depth, directions = self.terms.space.directions, direction, scale
        cdef Py_ssize_t cell
        cdef double cost
        if not self.can_finish():
            return 0
        for direction in range(directions):
            for scale in range(self.terms.half if self.owners[direction] < 0 else 0):
                cell = <Py_ssize_t>direction * self.terms.width + scale
                if stopped(&self.stop[0]):
                    return 0
                if not self.admits(cell):
                    continue
                self.members[m] = direction + scale * directions
                if m + 1 < self.factors:
                    self.push(self.members[m])
                    self.descend()
                    self.pop()
                elif self.terms.space.spans(&self.members[0], self.factors):
                    cost = (self.costs[m, 0] + self.table(m, 0, 0)[cell]
                            + self.costs[m, 1] + self.table(m, 0, 1)[cell])
                    self.bound[0] = min(self.bound[0], cost)
                    self.keep()
        return 0

    def complete(self, const int[:, ::1] parents):
        """Every whole design below these parents that was within the bound when it was met.

        parents : (designs, m) IN. The logarithms of their columns.
        """
        cdef Py_ssize_t row
        self.found = []
        with nogil:
            for row in range(parents.shape[0]):
                if stopped(&self.stop[0]):
                    break
                self.move_to(parents[row])
                self.descend()
        return self.found

    def children(self, const int[:, ::1] parents):
        """The parents' admitted extensions by one column, and each column's share in them.

        parents : (designs, m) IN. Both results are (extensions, m + 1).
        """
        cdef int m = <int>parents.shape[1], directions = self.terms.space.directions, point, i
        cdef int candidates = self.terms.space.period // 2
        cdef Py_ssize_t row, count = 0
        points = np.empty((parents.shape[0] * candidates, m + 1), np.intc)
        shares = np.empty(points.shape, np.float32)  # coarse, so that equal shares look equal
        cdef int[:, ::1] point_of = points
        cdef float[:, ::1] share_of = shares
        with nogil:
            for row in range(parents.shape[0]):
                if stopped(&self.stop[0]):
                    break
                self.move_to(parents[row])
                for point in range(candidates if self.can_finish() else 0):
                    if self.owners[point % directions] < 0 and self.admits(self.terms.cell(point)):
                        self.members[m] = point
                        for i in range(m + 1):
                            point_of[count, i] = self.members[i]
                            share_of[count, i] = <float>(self.shares[i] * self.terms.unit)
                        count += 1
        return points[:count], shares[:count]
