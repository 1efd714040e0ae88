"""For each listed column subset, of size s, the sum over pairs of (scale / distance^2)^s.

A subset is named by its size and its rank in lexicographic order. One that starts as the one before
it did reuses those columns' sums. Time O(s) a pair and subset, at most.
"""

from libc.stdint cimport int64_t

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport (
    AVX2, AVX512, ONES, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, lane_sum, stopped,
)
from williams_ext.common.singles cimport flush_subnormals, restore_mode
from williams_ext.measures.pair_blocks cimport PairBlocks

import numpy as np

cdef double FAR = 1e60  # a square whose terms are nothing, though four of them multiply safely

cdef enum:
    CHAINS = 4  # vectors whose powers are taken together, to hide the latency of a product


cdef void unrank(int64_t rank, int columns, int size, int* subset) noexcept nogil:
    """subset : (size,) OUT. C(columns, size) times `columns` must fit 63 bits."""
    cdef int64_t starting_here = 1  # C(later, wanted): subsets that go on with this column
    cdef int later = columns - 1, wanted = size - 1, i
    for i in range(min(wanted, later - wanted)):
        starting_here = starting_here * (later - i) // (i + 1)
    while wanted >= 0:
        if rank < starting_here:
            subset[size - 1 - wanted] = columns - 1 - later
            starting_here = starting_here * wanted // max(later, 1)
            wanted -= 1
        else:
            rank -= starting_here
            starting_here = starting_here * (later - wanted) // later
        later -= 1


def subset_at(int64_t rank, int columns, int size):
    """The subset at this place in lexicographic order."""
    cdef Arena arena = Arena()
    cdef int* subset = <int*>arena.zeros(size, sizeof(int))
    unrank(rank, columns, size, subset)
    return tuple([subset[i] for i in range(size)])


cdef inline double power_sum(
    const Vec* before, const Vec* squares, const int* subset, int summed, int size, double scale,
    int count, Py_ssize_t pitch,
) noexcept nogil:
    """before : (count,) IN. Distances in the first `summed` columns; the rest are added here."""
    cdef int top = 1, first = 0, depth, bit, j
    cdef Vec[CHAINS] distances, bases, powers, total
    cdef Vec numerator = (<const Vec*>ONES)[0] * scale, low, high, shared
    while 2 * top <= size:
        top *= 2
    for j in range(CHAINS):
        total[j] = (<const Vec*>ZEROS)[0]
    while first < count:
        for j in range(CHAINS):
            distances[j] = before[first + j]
        for depth in range(summed, size):
            for j in range(CHAINS):
                distances[j] += squares[subset[depth] * pitch + first + j]
        # One division serves all four: 1 / a = b c d / (a b c d).
        low, high = distances[0] * distances[1], distances[2] * distances[3]
        shared = numerator / (low * high)
        low, high = shared * high, shared * low
        for j in range(CHAINS):
            bases[j] = powers[j] = (low if j < 2 else high) * distances[j ^ 1]
        first += CHAINS
        bit = top >> 1
        while bit:
            for j in range(CHAINS):
                powers[j] *= powers[j]
            if size & bit:
                for j in range(CHAINS):
                    powers[j] *= bases[j]
            bit >>= 1
        for j in range(CHAINS):
            total[j] += powers[j]
    numerator = (total[0] + total[1]) + (total[2] + total[3])
    return lane_sum(&numerator)


cdef inline void sum_block(Projections self, Vec* distances) noexcept nogil:
    cdef Py_ssize_t pitch = self.block * 8 // sizeof(Vec)
    cdef int count = self.length * 8 // sizeof(Vec), summed, size, depth, i
    cdef double scale, total
    cdef const Vec* base
    cdef const int* subset = self.subsets
    cdef const Vec* squares
    cdef Vec* before
    cdef Py_ssize_t index
    for index in range(self.sizes.shape[0]):
        if stopped(&self.stop[0]):
            return
        summed = max(self.shared[index], self.shared[index + 1])  # store only what will be reused
        for depth in range(self.shared[index], summed):
            squares = <const Vec*>self.squares + subset[depth] * pitch
            before = distances + depth * pitch
            for i in range(count):
                before[pitch + i] = before[i] + squares[i]
        base, squares = distances + summed * pitch, <const Vec*>self.squares
        size, scale = self.sizes[index], self.scales[index]
        if size == 2 and summed == 1:  # low dimensions tie most often, and constants unroll
            total = power_sum(base, squares, subset, 1, 2, scale, count, pitch)
        elif size == 3:
            total = power_sum(base, squares, subset, summed, 3, scale, count, pitch)
        else:
            total = power_sum(base, squares, subset, summed, size, scale, count, pitch)
        self.sums[index] += self.weight * total
        subset += size


cdef avx2 sum_block_avx2(Projections self) noexcept nogil:
    sum_block(self, <Vec4*>self.distances)


cdef avx512 sum_block_avx512(Projections self) noexcept nogil:
    sum_block(self, <Vec8*>self.distances)


cdef class Projections(PairBlocks):
    cdef const int[::1] sizes
    cdef const double[::1] scales
    cdef double[::1] sums
    cdef int* subsets  # their columns, one subset after another
    cdef int* shared  # [subset]: how many leading columns it has from the one before; then a 0
    cdef double* distances  # [depth][block]

    def part(
        self, const int[::1] sizes, const int64_t[::1] ranks, const double[::1] scales,
        Py_ssize_t part, Py_ssize_t parts,
    ):
        """The sums over this part of the pairs. sizes, ranks, scales : (subsets,) IN."""
        cdef Py_ssize_t count = sizes.shape[0], total = 0, index
        cdef int deepest = 0, before = 0, same
        cdef unsigned mode
        for index in range(count):
            total += sizes[index]
        self.sizes, self.scales, self.padding = sizes, scales, FAR
        self.sums = sums = np.zeros(count)
        self.subsets = <int*>self.arena.zeros(total, sizeof(int))
        self.shared = <int*>self.arena.zeros(count + 1, sizeof(int))
        cdef int* subset = self.subsets
        with nogil:
            for index in range(count):
                unrank(ranks[index], self.columns, sizes[index], subset)
                same = 0
                while same < min(before, sizes[index]) and subset[same] == subset[same - before]:
                    same += 1
                self.shared[index], before = same, sizes[index]
                subset, deepest = subset + before, max(deepest, same)
        self.distances = <double*>self.arena.zeros((deepest + 1) * self.block, sizeof(double))
        with nogil:
            mode = flush_subnormals()
            self.sweep(part, parts)
            restore_mode(mode)
        return np.fmin(sums, np.inf)  # a distance of 0 gives NaN, and stands for infinity

    cdef void visit(self) noexcept nogil:
        if self.isa == AVX512:
            sum_block_avx512(self)
        elif self.isa == AVX2:
            sum_block_avx2(self)
        else:
            sum_block(self, <Vec2*>self.distances)
