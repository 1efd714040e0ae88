"""Two-level fractions of least aberration, by tabu search over their columns.

A column is a vector of bits. sums[d][v] counts the sets of d columns that add up to v, so bringing
in column v makes sums[d][v] words of length d + 1. Taking column c out turns sums[d][v] into
sums[d][v] - (the new sums[d - 1][v ^ c]). So every exchange is priced in O(1), and made in O(runs).
"""

from libc.stdint cimport INT64_MAX, int64_t, uint64_t

from williams_ext.common.simd cimport stopped
from williams_ext.common.splitmix cimport below, next_bits

import numpy as np

cdef enum:
    LONGEST = 6  # of the words that are counted


cdef class Fraction:
    """Keeps the columns with fewest words of length 3, then 4, 5 and 6, that it meets.

    pool : (any,) IN. The columns to choose from: distinct, not 0, and at least `factors` of them.
    """

    cdef int runs, factors, count
    cdef uint64_t random
    cdef const int[::1] pool, stop
    cdef int[::1] columns, best_columns
    cdef int64_t[::1] banned_until  # by vector, in steps
    cdef int64_t[:, ::1] sums
    cdef int64_t[LONGEST + 1] best_words

    def __init__(
        self, int runs, int factors, const int[::1] pool, uint64_t seed, const int[::1] stop
    ):
        self.runs, self.factors, self.pool, self.random, self.stop = runs, factors, pool, seed, stop
        self.columns, self.best_columns = np.zeros((2, factors), np.intc)
        self.banned_until = np.zeros(runs, np.int64)
        self.sums = np.zeros((LONGEST + 1, runs), np.int64)
        self.sums[0, 0] = 1
        self.best_words[3] = INT64_MAX

    cdef void _add(self, int column) noexcept nogil:
        cdef int d, v
        for d in range(LONGEST, 0, -1):
            for v in range(self.runs):
                self.sums[d, v] += self.sums[d - 1, v ^ column]
        self.columns[self.count] = column
        self.count += 1

    cdef void _remove(self, int place) noexcept nogil:
        cdef int d, v, column = self.columns[place]
        for d in range(1, LONGEST + 1):
            for v in range(self.runs):
                self.sums[d, v] -= self.sums[d - 1, v ^ column]
        self.count -= 1
        self.columns[place] = self.columns[self.count]

    cdef void _fill(self, int64_t weight) noexcept nogil:
        """Greedily, with ties broken at random."""
        cdef int i, v, chosen = 0
        cdef int64_t cost, least
        while self.count < self.factors:
            least = INT64_MAX
            for i in range(self.pool.shape[0]):
                v = self.pool[i]
                cost = (weight * self.sums[2, v] + self.sums[3, v]) << 8
                cost += next_bits(&self.random) & 255
                if cost < least and not self.sums[1, v]:
                    least, chosen = cost, v
            self._add(chosen)

    cdef void _exchange(self, int64_t step, int64_t weight) noexcept nogil:
        """The cheapest that is not banned, even if it is uphill."""
        cdef const int64_t* ones = &self.sums[1, 0]
        cdef const int64_t* twos = &self.sums[2, 0]
        cdef const int64_t* threes = &self.sums[3, 0]
        cdef int place, i, c, v, leaving = -1, entering = 0, ties = 0
        cdef int64_t freed, cost, least = INT64_MAX
        for place in range(self.factors):
            c = self.columns[place]
            if self.banned_until[c] > step:
                continue
            freed = weight * twos[c] + threes[c]  # the words that c is in
            for i in range(self.pool.shape[0]):
                v = self.pool[i]
                cost = weight * (twos[v] - ones[v ^ c]) + threes[v] - twos[v ^ c] - freed
                if cost <= least and not ones[v] and self.banned_until[v] <= step:
                    ties = ties + 1 if cost == least else 1
                    if not below(&self.random, ties):
                        least, leaving, entering = cost, place, v
        if leaving >= 0:
            self.banned_until[self.columns[leaving]] = step + 3 + below(&self.random, 10)
            self.banned_until[entering] = step + 1 + below(&self.random, 1 + self.factors // 4)
            self._remove(leaving)
            self._add(entering)

    cdef void _note_best(self) noexcept nogil:
        cdef int d = 3, j
        while d < LONGEST and self.sums[d, 0] == self.best_words[d]:
            d += 1
        if self.sums[d, 0] < self.best_words[d]:
            for d in range(3, LONGEST + 1):
                self.best_words[d] = self.sums[d, 0]
            for j in range(self.factors):
                self.best_columns[j] = self.columns[j]

    def search(self, int rounds, int steps, int64_t weight):
        """The best columns, and their words of length 3 to 6. One of 3 costs `weight` of 4."""
        cdef int64_t step = 0
        cdef int _round, _
        with nogil:
            for _round in range(rounds):
                while self.count:
                    self._remove(0)
                self._fill(weight)
                self._note_best()
                for _ in range(steps):
                    if stopped(&self.stop[0]):
                        break
                    step += 1
                    self._exchange(step, weight)
                    self._note_best()
                if stopped(&self.stop[0]):
                    break
        return np.array(self.best_columns), [self.best_words[d] for d in range(3, LONGEST + 1)]
