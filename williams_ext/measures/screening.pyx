"""For every column subset of a wanted size s, roughly the sum over pairs of (scale / distance^2)^s.

Only the worst subset matters for Mm_s, so single precision and an approximate reciprocal serve to
find the few that could be it. Subsets are walked depth first over a block of pairs that stays in
cache, adding one column at each step. Sums are stored by size, in lexicographic order.
Time O(pairs) a subset; memory O(n) blocks.

A pair is nowhere closer than in its s columns of least difference. If even that term is small, the
pair is left out at size s, and the term is added to a bound on all that was left out. A block is
sorted so that each size takes its first pairs.
"""

from libc.math cimport INFINITY, pow
from libc.string cimport memcpy

from williams_ext.common.simd cimport AVX2, AVX512, ZEROS, avx2, avx512, round_up, stopped
from williams_ext.common.singles cimport (
    Single, Single16, Single4, Single8, flush_subnormals, invert, lane_total, restore_mode,
)
from williams_ext.measures.pair_blocks cimport GROUP, LONGEST, PairBlocks

import numpy as np

cdef double NEGLIGIBLE = 3.5  # mean terms of the first columns, which seldom are the worst

cdef enum:
    CHAINS = 4  # vectors whose powers are taken together, to hide the latency of a product


cdef inline void next_bit(Single* powers, Single* bases, int exponent, int bit) noexcept nogil:
    """One step of squaring and multiplying, if this bit is below the exponent's highest."""
    cdef int j
    for j in range(CHAINS):
        if exponent >= 2 * bit:
            powers[j] *= powers[j]
            if exponent & bit:
                powers[j] *= bases[j]


cdef inline double power_sum(
    const Single* before, const Single* squares, Single* after, int size, int vectors
) noexcept nogil:
    """The sum of (before + squares)^-size. after : OUT, or NULL. That base."""
    # The last product fuses with the addition: x^s = x^(s-1) x, or x^(s/2) x^(s/2).
    cdef int exponent = size - 1 if size & 1 else size >> 1, top = 0, first = 0, bit, j
    cdef Single[CHAINS] bases, powers
    cdef Single[CHAINS] total
    cdef Single value
    if exponent >= 16:
        top = 8
        while 4 * top <= exponent:
            top *= 2
    for j in range(CHAINS):
        total[j] = (<const Single*>ZEROS)[0]
    while first < vectors:
        for j in range(CHAINS):
            value = before[first + j] + squares[first + j]
            if after != NULL:
                after[first + j] = value
            invert(&value)
            bases[j] = powers[j] = value
        bit = top
        while bit >= 8:
            next_bit(powers, bases, exponent, bit)
            bit >>= 1
        next_bit(powers, bases, exponent, 4)  # written out, so that a constant size leaves no loop
        next_bit(powers, bases, exponent, 2)
        next_bit(powers, bases, exponent, 1)
        if not size & 1:
            for j in range(CHAINS):
                total[j] += powers[j] * powers[j]
        elif size > 1:
            for j in range(CHAINS):
                total[j] += powers[j] * bases[j]
        else:
            for j in range(CHAINS):
                total[j] += bases[j]
        first += CHAINS
    value = (total[0] + total[1]) + (total[2] + total[3])
    return lane_total(&value)


cdef inline double sized_power_sum(
    const Single* before, const Single* squares, Single* after, int size, int vectors
) noexcept nogil:
    """A constant size turns the loop over its bits into a few products."""
    if size == 3:
        return power_sum(before, squares, after, 3, vectors)
    if size == 4:
        return power_sum(before, squares, after, 4, vectors)
    if size == 5:
        return power_sum(before, squares, after, 5, vectors)
    if size == 6:
        return power_sum(before, squares, after, 6, vectors)
    if size == 7:
        return power_sum(before, squares, after, 7, vectors)
    if size == 8:
        return power_sum(before, squares, after, 8, vectors)
    if size == 9:
        return power_sum(before, squares, after, 9, vectors)
    return power_sum(before, squares, after, size, vectors)


cdef inline int float_bits(float value) noexcept nogil:
    cdef int bits
    memcpy(&bits, &value, sizeof(float))
    return bits


cdef inline float bits_float(int bits) noexcept nogil:
    cdef float value
    memcpy(&value, &bits, sizeof(float))
    return value


cdef inline void fill_least(Screening self) noexcept nogil:
    """Set row j of `rests` to the least sum of j + 1 of each pair's `singles`."""
    cdef float[GROUP] added
    cdef float* least
    cdef Py_ssize_t block = self.block, group, column, j, k
    for group in range(self.length // GROUP):
        least = self.rests + group * GROUP
        for column in range(self.columns):
            for k in range(GROUP):
                added[k] = self.singles[column * block + group * GROUP + k]
                least[column * block + k] = INFINITY
            for j in range(column, 0, -1):  # with this column, or without it
                for k in range(GROUP):
                    least[j * block + k] = min(least[j * block + k],
                                               least[(j - 1) * block + k] + added[k])
            for k in range(GROUP):
                least[k] = min(least[k], added[k])


cdef inline void find_reach(Screening self, Single* distances, int* reach) noexcept nogil:
    """reach : (block,) OUT. The largest wanted size at which each pair matters, or 0."""
    cdef Py_ssize_t block = self.block, count = block * 4 // sizeof(Single)
    cdef int vectors = self.length * 4 // sizeof(Single), size, k, closest
    cdef double pairs = 0.5 * self.points.shape[1] * self.points.shape[1], mean
    cdef const float* least
    cdef float limit
    fill_least(self)
    for k in range(self.length):
        reach[k] = 0
    for size in range(1, self.columns + 1):
        # The worst sum is at least that of the first columns, and at least any one term.
        mean = power_sum(<const Single*>distances + (size - 1) * count,
                         <const Single*>self.singles + (size - 1) * count,
                         distances + size * count, size, vectors) / self.filled
        if self.next_size[size] != size:
            continue
        least, closest = self.rests + (size - 1) * block, float_bits(INFINITY)
        for k in range(self.length):  # positive floats order as their bits, which vectorises
            closest = min(closest, float_bits(least[k]))
        self.peaks[size] = max(self.peaks[size], pow(bits_float(closest), -size))
        limit = <float>pow(NEGLIGIBLE * max(mean, self.peaks[size] / pairs), -1.0 / size)
        for k in range(self.length):
            reach[k] = size if least[k] <= limit else reach[k]


cdef inline void leave_out_distant(Screening self, Single* distances) noexcept nogil:
    """Sort `singles` by reach, shorten `lengths`, and add to `left_out`."""
    cdef Py_ssize_t block = self.block, count = block * 4 // sizeof(Single)
    cdef int lanes = sizeof(Single) // 4, size, column, k, kept = 0
    cdef int[LONGEST] places
    cdef float[LONGEST] moved
    find_reach(self, distances, places)
    for size in range(self.columns + 1):
        self.lengths[size] = 0
    for k in range(self.length):
        self.lengths[places[k]] += 1
    for size in range(self.columns, -1, -1):
        self.lengths[size], kept = kept, kept + self.lengths[size]
    for k in range(self.length):
        size = places[k]
        places[k] = self.lengths[size]
        self.lengths[size] += 1
    for column in range(self.columns):
        for k in range(self.length):
            moved[places[k]] = self.singles[column * block + k]
        memcpy(self.singles + column * block, moved, self.length * sizeof(float))
    fill_least(self)
    for size in range(1, self.columns + 1):
        self.lengths[size] = kept = <int>round_up(self.lengths[size], CHAINS * lanes)
        if self.next_size[size] == size:
            self.left_out[size] += self.weight * power_sum(
                <const Single*>distances, <const Single*>self.rests + (size - 1) * count
                + kept // lanes, <Single*>NULL, size, (self.length - kept) // lanes)


cdef inline void walk_block(Screening self, Single* distances) noexcept nogil:
    cdef Py_ssize_t block = self.block, count = block * 4 // sizeof(Single)
    cdef int lanes = sizeof(Single) // 4, vectors
    cdef int columns = self.columns, depth = 0, column = 0, size, spare, i, k
    cdef const int* next_size = &self.next_size[0]
    cdef const Single* added
    cdef Single* before
    cdef float* rest
    cdef double total
    cdef bint deeper
    for i in range(columns):
        self.lengths[i + 1] = self.length
        for k in range(self.length):
            self.singles[i * block + k] = <float>(self.squares[i * block + k] * self.inverse_scale)
    if self.prune:
        leave_out_distant(self, distances)
    for i in range(columns - 1, -1, -1):
        rest = self.rests + i * block
        for k in range(self.length):
            rest[k] = rest[block + k] + self.singles[i * block + k]
    while not stopped(&self.stop[0]):
        size, before = next_size[depth + 1], distances + depth * count
        spare = (columns - column) - (size - depth)  # columns that the next subset can do without
        deeper = spare > 0 and next_size[depth + 2] - (depth + 1) < columns - column
        if spare >= 0:
            vectors = <unsigned>self.lengths[size] // lanes
            added = <const Single*>(self.singles if spare else self.rests) + column * count
            if size == depth + 1 or not spare:
                if deeper:
                    total = sized_power_sum(
                        <const Single*>before, added, before + count, size, vectors)
                else:
                    total = sized_power_sum(
                        <const Single*>before, added, <Single*>NULL, size, vectors)
                self.sums[self.cursors[size]] += self.weight * total
                self.cursors[size] += 1
            else:
                for i in range(vectors):
                    before[count + i] = before[i] + added[i]
        if deeper:
            self.path[depth] = column
            depth += 1
        if spare > 0:
            column += 1
        elif depth:
            depth -= 1
            column = self.path[depth] + 1
        else:
            return


cdef avx2 walk_block_avx2(Screening self) noexcept nogil:
    walk_block(self, <Single8*>self.distances)


cdef avx512 walk_block_avx512(Screening self) noexcept nogil:
    walk_block(self, <Single16*>self.distances)


cdef class Screening(PairBlocks):
    cdef const int[::1] next_size
    cdef const Py_ssize_t[::1] offsets
    cdef double[::1] sums, left_out
    cdef bint prune
    cdef double* peaks  # [size]: the largest term met
    cdef int* lengths  # [size]: the pairs of the block that it takes
    cdef double inverse_scale
    cdef float* singles  # [column][block]: the squares, over the scale
    cdef float* rests  # [column][block]: their sums from this column on
    cdef float* distances  # [depth][block]
    cdef int* path  # [depth]: the column
    cdef Py_ssize_t* cursors  # [size]: where its next sum goes

    def part(
        self, const int[::1] next_size, const Py_ssize_t[::1] offsets, double scale,
        bint prune, Py_ssize_t part, Py_ssize_t parts,
    ):
        """The sums over this part of the pairs, and after them the bound for each size from 0.

        next_size : (columns + 2,) IN. By size, the least wanted size from there on, or columns + 1.
        offsets : (columns + 2,) IN. Where each size's sums start; the last is their end.
        prune : whether to leave out distant pairs, which costs O(columns^2) a pair.
        """
        cdef Py_ssize_t block = self.block
        cdef int columns = self.columns
        cdef unsigned mode
        self.next_size, self.offsets, self.inverse_scale = next_size, offsets, 1 / scale
        self.sums = sums = np.zeros(offsets[columns + 1] + columns + 1)
        self.left_out, self.prune = self.sums[offsets[columns + 1]:], prune
        self.peaks = <double*>self.arena.zeros(columns + 1, sizeof(double))
        self.lengths = <int*>self.arena.zeros(columns + 1, sizeof(int))
        self.singles = <float*>self.arena.zeros(columns * block, sizeof(float))
        self.rests = <float*>self.arena.zeros((columns + 1) * block, sizeof(float))
        self.distances = <float*>self.arena.zeros((columns + 1) * block, sizeof(float))
        self.path = <int*>self.arena.zeros(columns, sizeof(int))
        self.cursors = <Py_ssize_t*>self.arena.zeros(columns + 2, sizeof(Py_ssize_t))
        with nogil:
            mode = flush_subnormals()
            self.sweep(part, parts)
            restore_mode(mode)
        return sums

    cdef void visit(self) noexcept nogil:
        memcpy(self.cursors, &self.offsets[0], (self.columns + 2) * sizeof(Py_ssize_t))
        if self.isa == AVX512:
            walk_block_avx512(self)
        elif self.isa == AVX2:
            walk_block_avx2(self)
        else:
            walk_block(self, <Single4*>self.distances)
