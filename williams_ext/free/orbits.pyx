"""A mirror-symmetric design whose half-runs are the orbits of a few base runs under a group.

The group moves the factors, and may mirror some. Two runs then agree just as a base run does with
an image of another, so only those inner products are kept: a, b and c, in p_1, p_2 and p_3. The
sum of a^2 over them gives beta2. Where that is 0, beta4 is a constant plus the sum of

    k0 a^4 + k1 b a^2 + k2 b^2 + k3 c a,

less k4 times the square of each run's sum of p_2. A move exchanges two entries of the base runs, or
mirrors one, and costs O(base runs x group).

The temperature follows a share of accepted moves. The weight of beta2 rises until the chain meets
beta2 = 0, and falls while it does. Sums are split four ways on every instruction set alike.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.stdlib cimport abs
from libc.string cimport memcpy

from williams_ext.common.simd cimport AVX2, avx2, round_up, stopped
from williams_ext.common.splitmix cimport below, exponential, next_bits

import numpy as np


cdef struct Change:
    int run
    int factor
    int code
    double[3] step  # in each polynomial


cdef enum:
    EPOCH = 512  # moves between adjustments
    MOST_BLOCKS = 64  # that one move touches

cdef double MOST_WEIGHT = 1e4


cdef inline void add_scaled(
    double* out, const double* start, const double* row, double step, int width
) noexcept nogil:
    cdef int i
    for i in range(width):
        out[i] = start[i] + step * row[i]


cdef inline double sum_of_squares(const double* a, int width) noexcept nogil:
    cdef double[4] sums = [0, 0, 0, 0]
    cdef int i, lane
    for i in range(0, width, 4):
        for lane in range(4):
            sums[lane] += a[i + lane] * a[i + lane]
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef inline double quartic_sum(const double* a, int width, const double* k) noexcept nogil:
    """a : (3, width) IN. The rows are a, b and c."""
    cdef double[4] sums = [0, 0, 0, 0]
    cdef double x, y
    cdef int i, lane
    for i in range(0, width, 4):
        for lane in range(4):
            x, y = a[i + lane], a[width + i + lane]
            sums[lane] += (
                x * (x * (k[0] * (x * x) + k[1] * y) + k[3] * a[2 * width + i + lane])
                + k[2] * (y * y)
            )
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef avx2 walk_avx2(Orbits orbits, int moves) noexcept nogil:
    walk(orbits, moves)


cdef inline void trial_block(
    Orbits orbits, int r, int s, int degree, const Change* changes, int count
) noexcept nogil:
    """One polynomial's inner products of base run r with the images of s, after the changes."""
    cdef double* out = &orbits.trial[r, s, degree, 0]
    cdef const double* start = &orbits.products[r, s, degree, 0]
    cdef const Change* one
    cdef int i, j, t
    for i in range(count):
        one = &changes[i]
        if one.run == r:
            add_scaled(
                out, start, &orbits.images[s, one.factor, degree, 0], one.step[degree], orbits.width
            )
            start = out
        if one.run == s:
            add_scaled(
                out, start, &orbits.sources[r, one.factor, degree, 0], one.step[degree],
                orbits.width,
            )
            start = out
    for i in range(count):
        for j in range(count):
            if changes[i].run == r and changes[j].run == s:
                t = orbits.link[changes[i].factor, changes[j].factor]
                out[t] += changes[i].step[degree] * changes[j].step[degree] * (
                    1 if degree == 1 else orbits.sign[t, changes[i].factor]
                )


cdef inline int propose(Orbits orbits, Change* changes) noexcept nogil:
    """Returns how many entries change. Among many levels, near ones are favoured."""
    cdef uint64_t bits = next_bits(&orbits.random)
    cdef int run = below(&orbits.random, orbits.movable), top = orbits.levels - 1
    cdef int factor = below(&orbits.random, orbits.factors), code = orbits.codes[run, factor]
    cdef int own = abs(2 * code - top), nearest = 2 * top, count = 0, other_run, other, gap, i, _
    changes[0].run, changes[0].factor, changes[0].code = run, factor, top - code
    if bits & 7 == 0:
        count = own != 0
    for _ in range(1 + <int>(bits >> 40) % (1 + top // 6) if bits & 7 else 0):
        other_run = below(&orbits.random, orbits.movable)
        other = orbits.image[below(&orbits.random, orbits.order), factor]
        gap = abs(abs(2 * orbits.codes[other_run, other] - top) - own)
        if (gap or top < 4) and gap < nearest and (other != factor or other_run != run):
            nearest, count = gap, 2
            changes[1].run, changes[1].factor = other_run, other
    if count == 2:
        other = orbits.codes[changes[1].run, changes[1].factor]
        changes[0].code, changes[1].code = other, code
        if (2 * code > top) != (2 * other > top):  # at first, each place keeps its side
            changes[0].code, changes[1].code = top - other, top - code
        for i in range(2):
            if (bits >> (8 + 4 * i)) & 3 == 0 or (top < 4 and (bits >> (16 + i)) & 1):
                changes[i].code = top - changes[i].code
        if changes[0].code == code and changes[1].code == other:
            return 0
    for i in range(count):
        code = orbits.codes[changes[i].run, changes[i].factor]
        for gap in range(3):
            changes[i].step[gap] = orbits.basis[gap, changes[i].code] - orbits.basis[gap, code]
    return count


cdef inline void walk(Orbits orbits, int moves) noexcept nogil:
    cdef Change[2] changes
    cdef int[MOST_BLOCKS] firsts, seconds
    cdef double[MOST_BLOCKS] squares, quartics
    cdef int count, blocks, i, r, s, width = orbits.width, _
    cdef double bound, excess, cost, total, step
    cdef const double* k = &orbits.constants[0]
    for _ in range(moves):
        count = propose(orbits, changes)
        if not count:
            continue
        blocks, excess = 0, orbits.excess
        for i in range(count if count == 1 or changes[0].run != changes[1].run else 1):
            for s in range(orbits.runs):
                if not (i and s == changes[0].run):
                    r = changes[i].run
                    firsts[blocks], seconds[blocks] = min(r, s), max(r, s)
                    blocks += 1
        for i in range(blocks):
            r, s = firsts[i], seconds[i]
            trial_block(orbits, r, s, 0, changes, count)
            squares[i] = orbits.shares[r, s] * sum_of_squares(&orbits.trial[r, s, 0, 0], width)
            excess += squares[i] - orbits.squares[r, s]
        orbits.priced += blocks
        bound = orbits.temperature * exponential(&orbits.random)
        bound -= orbits.weight * k[5] * (excess - orbits.excess)
        if bound < -orbits.reach and excess > 0.5:  # no gain in beta4 is likely to make up for it
            continue
        cost = 0
        for i in range(blocks):
            r, s = firsts[i], seconds[i]
            trial_block(orbits, r, s, 1, changes, count)
            trial_block(orbits, r, s, 2, changes, count)
            quartics[i] = orbits.shares[r, s] * quartic_sum(&orbits.trial[r, s, 0, 0], width, k)
            cost += quartics[i] - orbits.quartics[r, s]
        orbits.priced += 3 * blocks
        for i in range(2 if count == 2 and changes[0].run != changes[1].run else 0):
            total, step = orbits.totals[changes[i].run], changes[i].step[1]
            cost -= k[4] * step * (2 * total + step)
        if cost >= bound and not (excess < 0.5 and orbits.cost + cost < orbits.best_cost - 1e-9):
            continue
        for i in range(blocks):
            r, s = firsts[i], seconds[i]
            memcpy(
                &orbits.products[r, s, 0, 0], &orbits.trial[r, s, 0, 0], 3 * width * sizeof(double)
            )
            orbits.squares[r, s], orbits.quartics[r, s] = squares[i], quartics[i]
        for i in range(count):
            orbits.totals[changes[i].run] += changes[i].step[1]
            orbits.place(changes[i].run, changes[i].factor, changes[i].code)
        # Moves that change nothing would hide a frozen chain.
        if not (-1e-9 < cost < 1e-9 and -0.25 < excess - orbits.excess < 0.25):
            orbits.accepted += 1
            orbits.zeros += excess < 0.5
            orbits.reach += ((-2 * cost if cost < 0 else 0) - orbits.reach) / 64
        orbits.excess, orbits.cost = excess, orbits.cost + cost
        orbits.note_best()


cdef class Orbits:
    """Keeps the base runs of least cost that it meets with beta2 = 0, or else of least beta2.

    codes : (runs, factors), copied. The first `movable` can move. At most 32.
    weights : (runs,) IN. The size of each one's orbit, over that of the group.
    image, sign : (group, factors) IN. Entry j of a run's image t is its entry image[t, j], mirrored
        where sign[t, j] is -1. No image but the first leaves a factor in its place.
    basis : (3, levels) IN. Whole numbers in proportion to p_1; then p_2 and p_3.
    constants : (6,) IN. k0 to k4, and the beta2 of a unit of `excess`.
    least : the weighted sum of a^2 where beta2 is 0. Elsewhere it is at least 1 more.
    """

    cdef readonly double excess, cost, best_excess, best_cost  # cost is beta4, less a constant
    cdef readonly double priced  # the work done, in blocks of one polynomial
    cdef int runs, movable, factors, order, levels, width, accepted, zeros, isa
    cdef double temperature, weight, reach
    cdef uint64_t random
    cdef const int[::1] stop
    cdef const int[:, ::1] image, sign
    cdef int[:, ::1] codes, best_codes, inverse
    cdef int[:, ::1] link  # factors x factors: the t for which image[t, j] is k
    cdef const double[:, ::1] basis
    cdef const double[::1] constants
    cdef double[::1] totals  # by base run: its sum of p_2
    cdef double[:, ::1] shares, squares, quartics  # runs x runs, above the diagonal
    # runs x factors x 3 x width: by t, a factor's entry in the run's image t, and in its source
    cdef double[:, :, :, ::1] images, sources
    cdef double[:, :, :, ::1] products, trial  # runs x runs x 3 x width

    def __init__(
        self, codes, int movable, const double[::1] weights, const int[:, ::1] image,
        const int[:, ::1] sign, const double[:, ::1] basis, const double[::1] constants,
        double least, uint64_t seed, int isa, const int[::1] stop,
    ):
        cdef int r, s, t, j, degree
        self.codes, self.best_codes = np.array(codes, np.intc), np.array(codes, np.intc)
        self.runs, self.factors = <int>self.codes.shape[0], <int>self.codes.shape[1]
        self.order, self.levels, self.movable = <int>image.shape[0], <int>basis.shape[1], movable
        self.width = <int>round_up(self.order, 4)
        self.image, self.sign, self.basis, self.constants = image, sign, basis, constants
        self.random, self.isa, self.stop = seed, isa, stop
        self.inverse = np.zeros((self.order, self.factors), np.intc)
        self.link = np.zeros((self.factors, self.factors), np.intc)
        self.totals = np.zeros(self.runs)
        self.shares, self.squares, self.quartics = np.zeros((3, self.runs, self.runs))
        self.images, self.sources = np.zeros((2, self.runs, self.factors, 3, self.width))
        self.products, self.trial = np.zeros((2, self.runs, self.runs, 3, self.width))
        for t in range(self.order):
            for j in range(self.factors):
                self.inverse[t, image[t, j]], self.link[j, image[t, j]] = j, t
        for r in range(self.runs):
            for j in range(self.factors):
                self.place(r, j, self.codes[r, j])
                self.totals[r] += basis[1, self.codes[r, j]]
        self.excess = -least
        for r in range(self.runs):
            self.cost -= constants[4] * weights[r] * self.totals[r] * self.totals[r]
            for s in range(r, self.runs):
                for j in range(self.factors):
                    for degree in range(3):
                        add_scaled(
                            &self.products[r, s, degree, 0], &self.products[r, s, degree, 0],
                            &self.images[s, j, degree, 0], basis[degree, self.codes[r, j]],
                            self.width,
                        )
                self.shares[r, s] = weights[r] * weights[s] * (1 + (r < s))
                self.squares[r, s] = self.shares[r, s] * sum_of_squares(
                    &self.products[r, s, 0, 0], self.width
                )
                self.quartics[r, s] = self.shares[r, s] * quartic_sum(
                    &self.products[r, s, 0, 0], self.width, &constants[0]
                )
                self.excess += self.squares[r, s]
                self.cost += self.quartics[r, s]
        self.temperature = self.reach = 1
        self.weight, self.best_excess, self.best_cost = 8, INFINITY, INFINITY
        self.note_best()

    cdef inline void place(self, int run, int factor, int code) noexcept nogil:
        cdef int t, j, degree
        cdef double value
        self.codes[run, factor] = code
        for t in range(self.order):
            j = self.inverse[t, factor]
            for degree in range(3):
                value = self.basis[degree, code]
                self.images[run, j, degree, t] = value * (1 if degree == 1 else self.sign[t, j])
                self.sources[run, self.image[t, factor], degree, t] = value * (
                    1 if degree == 1 else self.sign[t, factor]
                )

    cdef inline void note_best(self) noexcept nogil:
        cdef bint is_closed = self.excess < 0.5
        if self.cost < self.best_cost - 1e-9 if is_closed else self.excess < self.best_excess - 0.5:
            self.best_excess = 0 if is_closed else self.excess
            self.best_cost = self.cost if is_closed else INFINITY
            memcpy(&self.best_codes[0, 0], &self.codes[0, 0],
                   self.runs * self.factors * sizeof(int))

    def search(self, double blocks, double share):
        """Go on until this many more blocks are priced, accepting about this share of the moves."""
        cdef double until = self.priced + blocks
        with nogil:
            while self.priced < until and not stopped(&self.stop[0]):
                self.accepted = self.zeros = 0
                self.priced += EPOCH // 8  # so that a chain with no moves ends too
                if self.isa >= AVX2:
                    walk_avx2(self, EPOCH)
                else:
                    walk(self, EPOCH)
                self.temperature *= 1.1 if self.accepted < share * EPOCH else 0.9
                self.temperature = min(self.temperature, 1e9)
                self.weight *= 0.8 if self.zeros else 1.02
                self.weight = max(1e-3, min(self.weight, MOST_WEIGHT))

    def current(self):
        return np.array(self.codes)

    def best(self):
        return np.array(self.best_codes)
