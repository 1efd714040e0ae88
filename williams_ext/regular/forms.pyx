"""The cost of a column with any mirror-symmetric level map, for every direction of GF(q)^k.

A map is the centred levels v of the half = q // 2 mirror pairs. With the other columns fixed, it
adds v'Av + w'Bw to beta_4, where w = v^2. A and B are kept in the Fourier domain, indexed by the
logarithm of the frequency. There a term of columns x, a, b is a product of shifted spectra, and
touches only the directions in their span: (q - 1)^2 vector operations for a triple, and one outer
product for each direction. `count` frequencies are kept: half for odd q, whose spectra are odd or
even, and q - 1 otherwise.
"""

from williams_ext.common.simd cimport (
    AVX2, AVX512, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, narrowest_isa, round_up, stopped,
)

import numpy as np

from williams_ext.common.memory import aligned_zeros

PLACE = np.dtype("i,i")


cdef struct Job:
    int column, count
    const int* directions  # by column; negative for one that is out of the design
    double sign


cdef inline void add_outer(
    Forms self, int direction, int kind, const Vec* sums, double sign
) noexcept nogil:
    """forms[direction, kind] += sign * sums sums', as a term is the square of spectrum . sums."""
    cdef int vectors = self.width * 8 // sizeof(Vec), i, j
    cdef Vec* form = <Vec*>&self.forms[direction, kind, 0, 0]
    cdef double factor
    for i in range(self.count):
        factor = (<const double*>sums)[i] * sign
        if factor:
            for j in range(vectors):
                form[i * vectors + j] += sums[j] * factor


cdef inline void add_product(
    Forms self, int direction, int kind, const double* first, const double* second, double sign,
    Vec* product,
) noexcept nogil:
    """As `add_outer`, for first * second. product : (width,) scratch."""
    cdef int j
    for j in range(self.width * 8 // <int>sizeof(Vec)):
        product[j] = (<const Vec*>first)[j] * (<const Vec*>second)[j]
    add_outer(self, direction, kind, <const Vec*>product, sign)


cdef inline void spread_pair(Forms self, const Job* job, int a, Vec* product) noexcept nogil:
    """The three (2,1,1) terms of x and a. Also finds their line, and their spectra's products."""
    cdef int x = job.column, r, t, log, period = self.space.period
    cdef Place place
    for r in range(self.space.levels - 1):
        log = self.space.add(self.anchors[job.directions[x]],
                             self.anchors[job.directions[a]] + r * self.space.directions)
        self.line[r] = log - period if log >= period else log
        self.ratio_of[log % self.space.directions] = r
        # The sum over runs keeps only frequencies that cancel: t for x, and t + r for a.
        for t in range(self.pairs.shape[1]):
            self.pairs[r, t] = self.spectra[x, 0, t] * self.spectra[a, 0, t + r]
        place = self.places[log]
        if place.direction >= 0:
            t = place.rotation  # p_2 falls on the candidate, on x, and on a in turn
            add_outer(self, place.direction, 1, <const Vec*>&self.pairs[r, t], job.sign)
            add_product(self, place.direction, 0, &self.spectra[x, 1, t],
                        &self.spectra[a, 0, t + r], job.sign, product)
            add_product(self, place.direction, 0, &self.spectra[x, 0, t],
                        &self.spectra[a, 1, t + r], job.sign, product)


cdef inline void spread_triple(
    Forms self, const Job* job, int a, int b, Vec* product
) noexcept nogil:
    """The terms of x, a, b and the candidate x + g^r a + g^s b.

    If the three are independent, each (r, s) is a direction of its own. If they are collinear, many
    fall on one direction, and must be summed before they are squared.
    """
    cdef int ratios = self.space.levels - 1, directions = self.space.directions, r, s, j, log
    cdef int third = job.directions[b], vectors = self.width * 8 // sizeof(Vec)
    cdef bint collinear = self.line[self.ratio_of[third]] % directions == third
    cdef const double* spectrum = &self.spectra[b, 0, 0]
    cdef const double* pair
    cdef Vec* sums
    cdef Place place
    for r in range(ratios):
        pair = &self.pairs[r, 0]
        for s in range(ratios):
            log = self.space.add(self.line[r], self.anchors[third] + s * directions)
            if log < 0:
                continue
            place = self.places[log]
            if place.direction < 0:
                continue
            if not collinear:
                add_product(self, place.direction, 0, pair + place.rotation,
                            spectrum + place.rotation + s, job.sign, product)
                continue
            sums = <Vec*>&self.sums[place.direction, 0]
            for j in range(vectors):
                sums[j] += ((<const Vec*>(pair + place.rotation))[j]
                            * (<const Vec*>(spectrum + place.rotation + s))[j])
    if collinear:
        for r in range(ratios + 2):  # the line's other directions, then those of x and a
            s = (self.places[self.line[r]].direction if r < ratios
                 else job.directions[job.column if r == ratios else a])
            if s >= 0:
                sums = <Vec*>&self.sums[s, 0]
                if r < ratios and s != third:
                    add_outer(self, s, 0, <const Vec*>sums, job.sign)
                for j in range(vectors):
                    sums[j] = (<const Vec*>ZEROS)[0]


cdef inline void spread_column(Forms self, const Job* job, Vec* product) noexcept nogil:
    cdef int a, b
    for a in range(job.count):
        if a != job.column and job.directions[a] >= 0:
            spread_pair(self, job, a, product)
            for b in range(a):
                if stopped(&self.stop[0]):
                    return
                if b != job.column and job.directions[b] >= 0:
                    spread_triple(self, job, a, b, product)


cdef avx2 spread_avx2(Forms self, const Job* job) noexcept nogil:
    spread_column(self, job, <Vec4*>&self.partial[0, 0])


cdef avx512 spread_avx512(Forms self, const Job* job) noexcept nogil:
    spread_column(self, job, <Vec8*>&self.partial[0, 0])


cdef class Forms:
    def __init__(
        self, Space space, const int[::1] anchors, const double[:, :, ::1] basis, int factors,
        int isa, const int[::1] stop,
    ):
        """anchors : (directions,) IN. Each direction's vector, or -1 where no column may lie.

        basis : (2, half, q - 1) IN. The first takes v to the spectrum of p_1, and the second takes
            w to that of p_2.
        """
        cdef int q = space.levels, log, direction
        self.space, self.anchors, self.basis, self.stop = space, anchors, basis, stop
        self.half, self.count = q // 2, q // 2 if q % 2 else q - 1
        self.weight = 4 if q % 2 else 1
        self.isa = narrowest_isa(isa, self.count)
        self.width = <int>round_up(self.count, 2 << self.isa)
        self.length = 2 * (q - 1) + self.width
        self.places = np.empty(2 * space.period, PLACE)
        self.line, self.ratio_of = np.zeros(q - 1, np.intc), np.zeros(space.directions, np.intc)
        self.spectra = np.zeros((factors, 2, self.length))
        self.forms = aligned_zeros(<Py_ssize_t>space.directions * 2 * self.count * self.width
                                   ).reshape(-1, 2, self.count, self.width)
        self.sums = aligned_zeros(<Py_ssize_t>space.directions * self.width).reshape(-1, self.width)
        self.partial = aligned_zeros(self.half * self.width).reshape(-1, self.width)
        self.pairs = np.zeros((q - 1, q - 1 + self.width))
        with nogil:
            for log in range(2 * space.period):
                direction = log % space.directions
                self.places[log].direction = direction if anchors[direction] >= 0 else -1
                self.places[log].rotation = (
                    (anchors[direction] + 2 * space.period - log) // space.directions % (q - 1))

    cdef void set_levels(self, int column, const double* values) noexcept nogil:
        """values : (half,) IN. The column's map v, whose spectra are stored."""
        cdef int period = self.space.levels - 1, t, y
        cdef double linear, quadratic
        for t in range(self.length):
            if t < period:
                linear = quadratic = 0
                for y in range(self.half):
                    linear += values[y] * self.basis[0, y, t]
                    quadratic += values[y] * values[y] * self.basis[1, y, t]
            else:
                linear = self.spectra[column, 0, t - period]
                quadratic = self.spectra[column, 1, t - period]
            self.spectra[column, 0, t], self.spectra[column, 1, t] = linear, quadratic

    cdef void spread(self, int column, const int* directions, double sign) noexcept nogil:
        """Add, or take away, the terms of one column with the others."""
        cdef Job job = Job(column, <int>self.spectra.shape[0], directions, sign * self.weight)
        if self.isa == AVX512:
            spread_avx512(self, &job)
        elif self.isa == AVX2:
            spread_avx2(self, &job)
        else:
            spread_column(self, &job, <Vec2*>&self.partial[0, 0])

    cdef void level_forms(self, int direction, double* out) noexcept nogil:
        """out : (2, half, half) OUT. A and B, back from the Fourier domain: basis form basis'."""
        cdef int kind, y, z, s, t, half = self.half
        cdef double total
        for kind in range(2):
            for y in range(half):
                for t in range(self.count):
                    self.partial[y, t] = 0
                for s in range(self.count):
                    total = self.basis[kind, y, s]
                    for t in range(self.count):
                        self.partial[y, t] += total * self.forms[direction, kind, s, t]
                for z in range(y + 1):
                    total = 0
                    for t in range(self.count):
                        total += self.partial[y, t] * self.basis[kind, z, t]
                    out[(kind * half + y) * half + z] = out[(kind * half + z) * half + y] = total
