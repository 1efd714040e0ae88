"""The terms of Mm_s in which two runs are close, without a look at the others.

A pair is nowhere closer than in its s columns of least difference. If that is beyond a limit, the
pair is skipped. If not, the subsets within the limit are listed from its sorted squares, with no
dead ends. A subset is a bit for each column, so there are at most 64 columns.
Time O(n s) a pair, and O(s) for each term within the limit.
"""

from libc.math cimport INFINITY
from libc.stdint cimport int64_t, uint64_t

from williams_ext.common.simd cimport AVX2, AVX512, avx2, avx512, stopped
from williams_ext.measures.pair_blocks cimport LONGEST, PairBlocks

import numpy as np

cdef enum:
    MAX_COLUMNS = 64
    LANES = 32  # pairs that are taken together

cdef uint64_t SCATTER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio


cdef inline void fill_least(NearPairs self) noexcept nogil:
    """smallest[m] is the least sum of m of the squares so far, for many pairs at once."""
    cdef double[MAX_COLUMNS + 1][LANES] smallest
    cdef double[LANES] added
    cdef Py_ssize_t group, column, place, fewest, k
    for group in range(self.length // LANES):
        for place in range(self.size + 1):
            for k in range(LANES):
                smallest[place][k] = INFINITY if place else 0
        for column in range(self.columns):
            for k in range(LANES):
                added[k] = self.squares[column * self.block + group * LANES + k]
            # Sums of too few squares can no longer reach `size`.
            fewest = max(0, self.size - self.columns + column)
            for place in range(min(column + 1, self.size), fewest, -1):
                for k in range(LANES):
                    smallest[place][k] = min(smallest[place][k], smallest[place - 1][k] + added[k])
        for k in range(LANES):
            self.least[group * LANES + k] = smallest[self.size][k]


cdef avx2 fill_least_avx2(NearPairs self) noexcept nogil:
    fill_least(self)


cdef avx512 fill_least_avx512(NearPairs self) noexcept nogil:
    fill_least(self)


cdef class NearPairs(PairBlocks):
    """Finds the pairs within `limit` in some subset. A subclass says what to do with each."""

    cdef int size
    cdef double limit
    cdef double least[LONGEST]  # [pair]: its least squared distance in any subset
    cdef double ordered[MAX_COLUMNS]  # one pair's squares, ascending
    cdef uint64_t bits[MAX_COLUMNS]  # their columns

    cdef void visit(self) noexcept nogil:
        cdef int pair, column, place
        cdef double square
        if self.isa == AVX512:
            fill_least_avx512(self)
        elif self.isa == AVX2:
            fill_least_avx2(self)
        else:
            fill_least(self)
        for pair in range(self.filled):
            if self.least[pair] > self.limit or self.abandoned:
                continue
            for column in range(self.columns):
                place, square = column, self.squares[column * self.block + pair]
                while place and self.ordered[place - 1] > square:
                    self.ordered[place] = self.ordered[place - 1]
                    self.bits[place] = self.bits[place - 1]
                    place -= 1
                self.ordered[place], self.bits[place] = square, <uint64_t>1 << column
            self.meet(self.least[pair])

    cdef void meet(self, double least) noexcept nogil:
        pass


cdef class ClosestProjection(NearPairs):
    cdef uint64_t subset

    def part(self, int size, Py_ssize_t part, Py_ssize_t parts):
        """The least squared distance in any subset, among this part of the pairs, and that subset.

        Of subsets that attain it, the first in lexicographic order. The distance is inf if there
        are no pairs.
        """
        self.size, self.limit = size, INFINITY
        with nogil:
            self.sweep(part, parts)
        return self.limit, self.subset

    cdef void meet(self, double least) noexcept nogil:
        cdef uint64_t subset = 0, differing
        cdef int place
        for place in range(self.size):
            subset |= self.bits[place]
        differing = subset ^ self.subset
        if least < self.limit or subset & differing & (~differing + 1):  # it has the lowest bit
            self.limit, self.subset = least, subset


cdef class NearSums(NearPairs):
    cdef uint64_t[::1] subsets  # a hash table, with 0 for an empty cell
    cdef double[::1] sums
    cdef int shift
    cdef int64_t room, budget
    cdef double scale
    cdef double running[MAX_COLUMNS + 1]  # the sums of the first entries of `ordered`

    def run(self, int size, double scale, double limit, int table_bits, int64_t budget):
        """Each subset's sum of (scale / distance^2)^size, over the pairs within `limit` in it.

        Returns the subsets and their sums, in a table that has empty cells, then whether half of
        its 2^table_bits cells were enough, and whether `budget` terms were.
        """
        self.size, self.scale, self.limit, self.budget = size, scale, limit, budget
        self.shift, self.room = 64 - table_bits, <int64_t>1 << (table_bits - 1)
        self.subsets = subsets = np.zeros(2 * self.room, np.uint64)
        self.sums = sums = np.zeros(2 * self.room)
        with nogil:
            self.sweep(0, 1)
        return subsets, sums, self.room > 0, self.budget > 0

    cdef void meet(self, double least) noexcept nogil:
        cdef int place
        for place in range(self.columns):
            self.running[place + 1] = self.running[place] + self.ordered[place]
        self.extend(0, self.size, 0, 0)

    cdef void extend(self, int first, int missing, double distance, uint64_t subset) noexcept nogil:
        cdef int place
        for place in range(first, self.columns - missing + 1):
            # The cheapest way to finish from here takes the next squares in order.
            if self.abandoned or (
                distance + (self.running[place + missing] - self.running[place]) > self.limit
            ):
                return
            if missing == 1:
                self.count(distance + self.ordered[place], subset | self.bits[place])
            else:
                self.extend(place + 1, missing - 1, distance + self.ordered[place],
                            subset | self.bits[place])

    cdef inline void count(self, double distance, uint64_t subset) noexcept nogil:
        cdef uint64_t cell = (subset * SCATTER) >> self.shift
        cdef double base = self.scale / distance, term = self.weight
        cdef int exponent = self.size
        while exponent:
            if exponent & 1:
                term *= base
            base, exponent = base * base, exponent >> 1
        while self.subsets[cell] and self.subsets[cell] != subset:
            cell = (cell + 1) & (self.subsets.shape[0] - 1)
        self.room -= self.subsets[cell] == 0
        self.subsets[cell] = subset
        self.sums[cell] += term
        self.budget -= 1
        self.abandoned = self.room == 0 or self.budget == 0 or stopped(&self.stop[0])
