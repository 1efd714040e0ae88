"""The paper's sequential search: add the column that raises beta_4 least.

A step spreads the newest column's terms, O(m^2 q^2) with m columns in q^2 runs. The step is cut
into a fixed number of parts, each with its own cost table, so threads need no locks and rounding
does not depend on how many there are. Near ties are settled in whole numbers.
"""

from libc.math cimport INFINITY

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport stopped
from williams_ext.common.tolerances cimport LONG_SUM
from williams_ext.regular.plane cimport Plane
from williams_ext.regular.spread cimport Spread, Spreader, Targets
from williams_ext.regular.terms cimport Terms

import numpy as np

cdef double EXACT_BELOW = 9007199254740992.0  # 2^53


cdef class Greedy:
    cdef Terms terms
    cdef list spreaders  # [part]
    cdef Plane plane  # in q^2 runs only
    cdef const int[::1] stop
    cdef int count, factors, parts
    cdef Arena arena
    cdef int* members  # [factors]: the logarithms of the columns
    cdef int* owners  # [direction]: the column that has it, or -1
    cdef double* gains  # [factors]: the cost of each column when it was chosen
    cdef double* costs  # [part][cell]
    cdef double* total  # [cell]
    cdef double* least  # [direction]

    def __init__(self, Terms terms, int factors, int parts, const int[::1] stop):
        cdef int direction
        self.terms, self.stop, self.factors, self.parts = terms, stop, factors, parts
        self.spreaders = [Spreader(terms, stop) for _ in range(parts)]
        self.plane = Plane(terms, factors) if terms.space.basic == 2 else None
        self.arena = Arena()
        self.members = <int*>self.arena.zeros(factors, sizeof(int))
        self.gains = <double*>self.arena.zeros(factors, sizeof(double))
        self.owners = <int*>self.arena.zeros(terms.space.directions, sizeof(int))
        self.least = <double*>self.arena.zeros(terms.space.directions, sizeof(double))
        self.total = self.costs = <double*>self.arena.zeros(parts * terms.size, sizeof(double))
        if parts > 1:
            self.total = <double*>self.arena.zeros(terms.size, sizeof(double))
        for direction in range(terms.space.directions):
            self.owners[direction] = -1

    @property
    def points(self):
        """The logarithms of the columns."""
        return np.array([self.members[column] for column in range(self.factors)], np.intc)

    def vectors(self):
        """The coefficients of the columns."""
        return self.terms.space.coefficients(self.members, self.factors)

    def cost(self, int factors):
        """Of the first columns."""
        cdef double cost = 0
        cdef int column
        for column in range(factors):
            cost += self.gains[column]
        return cost

    cdef Spread newest(self, int part) noexcept:
        cdef Targets targets = Targets(self.costs + part * self.terms.size, NULL)
        return Spread(self.members[self.count - 1], self.members, self.count - 1,
                      part, self.parts, 1.0, self.owners, targets, targets)

    cpdef void spread(self, int part):
        """Add this part of the newest column's terms."""
        cdef Spreader spreader = self.spreaders[part]
        cdef Spread job = self.newest(part)
        with nogil:
            if self.plane is None:
                spreader.spread(&job)
            else:
                self.plane.spread(spreader, &job)

    cpdef void choose(self):
        """Take the next basic column, or else the cheapest candidate."""
        cdef int point, unit = 1, _, basic = self.terms.space.basic
        if self.count < basic:
            for _ in range(basic - 1 - self.count):
                unit *= self.terms.space.levels
            point = self.terms.space.log_of[unit] % (self.terms.space.period // 2)
        else:
            point = self.cheapest()
            self.gains[self.count] = self.total[self.terms.cell(point)]
        self.members[self.count] = point
        self.owners[self.terms.places[point].direction] = self.count
        self.count += 1
        cdef Spread job = self.newest(0)
        if self.plane is not None:
            self.plane.arrange(&job)

    def advance(self, int count):
        """Go on, in this thread, until there are `count` columns."""
        cdef int part
        while self.count < count and not stopped(&self.stop[0]):
            for part in range(self.parts if self.count else 0):
                # To and fro, so that a step starts with the rows that are still in the cache.
                self.spread(part if self.count % 2 else self.parts - 1 - part)
            self.choose()

    cdef inline double join_parts(self, Py_ssize_t start) noexcept nogil:
        """Fill one direction's cells of `total`, and return their least."""
        cdef int half = self.terms.half, part, scale
        cdef double* total = self.total + start
        cdef double least = INFINITY
        if self.parts > 1:
            for scale in range(half):
                total[scale] = 0
            for part in range(self.parts):
                for scale in range(half):
                    total[scale] += self.costs[part * self.terms.size + start + scale]
        for scale in range(half):
            least = min(least, total[scale])
        return least

    cdef int cheapest(self) except -1:
        """Of exactly equal candidates, the one with the least coefficients, as in the paper."""
        cdef int directions = self.terms.space.directions
        cdef int direction, scale, point, code, best = -1, best_code = 0
        cdef Py_ssize_t cell
        cdef double least = INFINITY, limit
        cdef list close = []
        with nogil:
            for direction in range(directions):
                if self.owners[direction] < 0:
                    cell = <Py_ssize_t>direction * self.terms.width
                    self.least[direction] = self.join_parts(cell)
                    least = min(least, self.least[direction])
        limit = least * (1 + LONG_SUM)
        if limit < EXACT_BELOW:  # costs are whole numbers, so equal floats are true ties
            limit = least
        for direction in range(directions):
            if self.owners[direction] < 0 and self.least[direction] <= limit:
                cell = <Py_ssize_t>direction * self.terms.width
                for scale in range(self.terms.half):
                    if self.total[cell + scale] <= limit:
                        point = direction + scale * directions
                        code = self.terms.space.least_code(point)
                        if best < 0 or code < best_code:
                            best, best_code = point, code
                        if limit > least:
                            close.append((code, point))
        if len(close) < 2:
            return best
        cdef Spreader spreader = self.spreaders[0]
        exact = []
        for code, point in close:
            gain = spreader.exact_gain(point, self.members, self.count, self.owners)
            exact.append((gain, code, point))
        return min(exact)[2]
