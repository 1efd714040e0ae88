"""Every value that a term of beta_4 can take in a regular design with one odd level map.

Let f be the centred level (odd on Z_q), G = 3 f^2 - (q^2 - 1) / 4, g a generator of Z_q and
half = (q - 1) / 2. A candidate column is a direction and a scale g^k, k modulo half. Terms are
squares of whole-number sums, exact in doubles, times whole-number weights; `unit` line_maps them
into beta_4. Each table's last axis is the candidate's scale, wrapped round so that a vector can
be loaded from any offset:

triples[r]      columns x, a and the candidate g^k (x + g^r a): three (2,1,1) terms
solids[r, s]    independent x, a, b and the candidate g^k (x + g^r a + g^s b)
row(B, C)[r]    columns u, v / g^B, (u + v) / g^C and the candidate g^k (u + g^r v)

A row costs O(q^3) and is built on first use. Reordering its triple only permutes it, so one row
in six is stored: q^4 / 48 doubles at most.
"""

from cpython.pythread cimport (
    WAIT_LOCK, PyThread_acquire_lock, PyThread_allocate_lock, PyThread_free_lock,
    PyThread_release_lock,
)
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t

from williams_ext.common.simd cimport (
    AVX2, AVX512, MAX_LANES, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, narrowest_isa, round_up,
)

from math import gcd

cdef int[6][3] ORDERS = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]


cdef enum:
    BATCH = 4  # pairs of lines of the product that stay in cache while every direction passes


cdef struct RowJob:
    int q, half, stride
    int over_second, over_third  # 1 / g^B and 1 / g^C
    double weight
    const int* code_of  # g^r is code_of[r * directions]
    int directions
    const double* linear
    const double* scaled  # [t - 1][k] = f(g^k t)
    double* scratch
    double* out  # [r][stride], zero at first
    int32_t* roots  # NULL, or [r][stride]


cdef inline void sum_lines(const RowJob* job, const Vec* _kind) noexcept nogil:
    """out[r][t - 1] = the sum of the triple's product along the line u + g^r v = t."""
    cdef int lanes = sizeof(Vec) // 8, q = job.q, pitch = 2 * q + 8, first = 1
    cdef int r, t, u, v, i, slope, offset, at_second = 0, at_third = 0
    cdef int[MAX_LEVELS] offsets  # [r]: g^r v, modulo q
    cdef double second
    cdef double* third = job.scratch + 2 * BATCH * pitch
    cdef double* products
    cdef const double* lines[2 * BATCH]
    cdef Vec total
    for u in range(q):
        third[u] = third[u + q] = job.linear[at_third]
        at_third = wrap(at_third + job.over_third, q)
    for r in range(1, q - 1):
        offsets[r] = job.code_of[r * job.directions]
    while first <= job.half:
        for i in range(2 * BATCH):  # v and -v, each written twice over so that it can be rotated
            v = first + i // 2
            if i % 2 == 0:
                at_second = wrap(at_second + job.over_second, q)
            second = job.linear[at_second] if v <= job.half else 0
            v = min(v, job.half)
            v, second = (q - v, -second) if i % 2 else (v, second)
            products = job.scratch + i * pitch
            for u in range((q + lanes - 1) // lanes):
                (<Vec*>products)[u] = (
                    (<const Vec*>job.linear)[u] * second * (<const Vec*>(third + v))[u])
            for u in range((q + lanes - 1) // lanes):
                (<Vec*>(products + q))[u] = (
                    (<const Vec*>job.linear)[u] * second * (<const Vec*>(third + v))[u])
        for r in range(1, q - 1):
            slope, offset = job.code_of[r * job.directions], offsets[r]
            for i in range(BATCH):
                lines[2 * i] = job.scratch + 2 * i * pitch + 1 + q - offset
                lines[2 * i + 1] = job.scratch + (2 * i + 1) * pitch + 1 + offset
                offset = wrap(offset + slope, q)
            offsets[r] = offset
            t = 0
            while t < job.half:
                total = (<Vec*>(job.out + r * job.stride + t))[0]
                for i in range(BATCH):
                    total += ((<const Vec*>(lines[2 * i] + t))[0]
                              + (<const Vec*>(lines[2 * i + 1] + t))[0])
                (<Vec*>(job.out + r * job.stride + t))[0] = total
                t += lanes
        first += BATCH


cdef inline void build_row(const RowJob* job, const Vec* zero) noexcept nogil:
    """Sum along the lines of each direction, then correlate with f, eight directions at a time."""
    cdef int lanes = sizeof(Vec) // 8, first = 1, count, t, k, i
    cdef Vec[8] total
    cdef Vec scaled
    cdef const Vec* line
    sum_lines(job, zero)
    for k in range(job.stride if job.roots != NULL else 0):  # line 0 is all zero
        job.roots[k] = <int32_t>-root_offset()
    while first < job.q - 1:
        count = min(8, job.q - 1 - first)
        for i in range(8):  # twice, as the lines -t mirror the lines t
            line = <const Vec*>(job.out + (first + min(i, count - 1)) * job.stride)
            for t in range(job.stride // lanes):
                (<Vec*>(job.scratch + i * job.stride))[t] = line[t] + line[t]
        k = 0
        while k < job.stride:
            for i in range(8):
                total[i] = zero[0]
            for t in range(job.half):
                scaled = (<const Vec*>(job.scaled + t * job.stride + k))[0]
                for i in range(8):
                    # The sum over runs of the triple times f(g^k t), with runs grouped by t.
                    total[i] += scaled * job.scratch[i * job.stride + t]
            for i in range(8):
                if i < count:
                    scaled = total[i]
                    if job.roots != NULL:
                        for t in range(lanes):
                            job.roots[(first + i) * job.stride + k + t] = <int32_t>(
                                fabs((<const double*>&scaled)[t]) / 2 - root_offset())
                    scaled = scaled * scaled * job.weight
                    (<Vec*>(job.out + (first + i) * job.stride + k))[0] = scaled
            k += lanes
        first += 8


cdef avx2 build_row_avx2(const RowJob* job) noexcept nogil:
    build_row(job, <const Vec4*>ZEROS)


cdef avx512 build_row_avx512(const RowJob* job) noexcept nogil:
    build_row(job, <const Vec8*>ZEROS)


cdef inline void convolve(
    const double* first, const double* linear, int q, int slope, double* out
) noexcept nogil:
    """out[t] = sum over y of f(y) first[t - slope y].

    first, linear : (q,) IN
    out : (q,) OUT
    """
    cdef int y, t, offset = 0
    for t in range(q):
        out[t] = 0
    for y in range(1, q):
        offset = wrap(offset + slope, q)
        for t in range(offset):
            out[t] += linear[y] * first[t - offset + q]
        for t in range(offset, q):
            out[t] += linear[y] * first[t - offset]


cdef class Terms:
    def __cinit__(self):
        cdef int i
        for i in range(ROW_LOCKS + 1):
            self.locks[i] = PyThread_allocate_lock()
            if self.locks[i] == NULL:
                raise MemoryError

    def __dealloc__(self):
        cdef int i
        for i in range(ROW_LOCKS + 1):
            if self.locks[i] != NULL:
                PyThread_free_lock(self.locks[i])

    def __init__(self, Space space, const int64_t[::1] level_map, Py_ssize_t max_rows, int isa):
        """level_map : (q,) IN. The level of each value of a column, with 0 sent to the middle.

        Room is reserved for `max_rows` rows; more would set `overflowed`.
        """
        cdef int q = space.levels, half = q // 2, i, k, direction, lanes
        cdef Arena arena = Arena()
        self.space, self.half, self.arena = space, half, arena
        self.isa = narrowest_isa(isa, half)
        lanes = 2 << self.isa
        self.width = <int>round_up(half, lanes)
        self.stride = <int>round_up(half + lanes - 1, lanes)
        self.size = <Py_ssize_t>space.directions * self.width
        self.set_weights()

        cdef int* power = <int*>arena.zeros(q, sizeof(int))  # [r]: g^r
        cdef int* log = <int*>arena.zeros(q, sizeof(int))
        cdef double* scratch = <double*>arena.zeros(2 * q, sizeof(double))
        self.places = <Place*>arena.zeros(2 * space.period, sizeof(Place))
        self.line_maps = <LineMap*>arena.zeros(6 * 2 * (q - 1), sizeof(LineMap))
        self.stored_rows = <StoredRow*>arena.zeros(half * half, sizeof(StoredRow))
        self.row_scales = <int*>arena.zeros(2 * half * half, sizeof(int))
        self.row_slots = <int*>arena.zeros(half * half, sizeof(int))
        self.linear = <double*>arena.zeros(q + MAX_LANES, sizeof(double))
        self.scaled = <double*>arena.zeros(half * self.stride, sizeof(double))
        self.triple_sums = <double*>arena.zeros(half * half, sizeof(double))
        self.triples = <double*>arena.zeros(half * self.stride, sizeof(double))
        if space.basic > 2:
            self.solids = <double*>arena.zeros(half * half * self.stride, sizeof(double))
        with nogil:
            for i in range(q):
                self.linear[i] = level_map[i] - half
            for i in range(q - 1):
                power[i] = space.code_of[i * space.directions]
                log[power[i]] = i
            for i in range(2 * (q - 1)):
                k = (half - i % half) % half
                for direction in range(space.directions):
                    self.places[i * space.directions + direction] = Place(direction, k)
            for i in range(half):
                for k in range(self.stride):
                    self.scaled[i * self.stride + k] = self.linear[power[k % half] * (i + 1) % q]
            self.index_rows(power, log)
            self.fill_triples(power, scratch)
            if space.basic > 2:
                self.fill_solids(power, scratch)
        # Slot 0 stays zero. Pages of rows that are never built are never touched.
        self.row_capacity = <int>min(max_rows, self.row_count)
        cdef Py_ssize_t entries = <Py_ssize_t>(self.row_capacity + 1) * (q - 1) * self.stride
        self.rows = <double*>arena.zeros(entries, sizeof(double))
        # By Cauchy and Schwarz, a sum is at most q^2 times the squared mean of f^2. It is even.
        cdef double variance = (q * q - 1) / 12.0, largest = q * q * variance * variance / 2
        if space.basic == 2 and self.width > CACHED_WIDTH and largest < 2 * root_offset():
            self.roots = <int32_t*>arena.zeros(entries, sizeof(int32_t))

    cdef void set_weights(self):
        """The least whole numbers in the ratio of the terms' normalising constants."""
        square = <object>self.space.levels * self.space.levels
        solid, triple = 36 * (square - 4), 5 * (square - 1)
        plane = solid
        if self.space.basic > 2:
            plane, triple = plane * square, triple * square
        common = gcd(solid, triple)
        self.solid_weight = solid // common
        self.plane_weight = plane // common
        self.triple_weight = triple // common
        self.unit = 12**4 * common / (plane * square**2 * (square - 1) ** 4)

    cdef void index_rows(self, const int* power, const int* log) noexcept nogil:
        """Fill `line_maps`, and give each (B, C) the least of its six reorderings as its row."""
        cdef int q = self.space.levels, half = self.half, order, r, i, j, first, second, key, least
        cdef int[3] word
        cdef LineMap line_map
        cdef StoredRow stored
        for order in range(6):
            for r in range(q - 1):
                # The candidate u + g^r v, rewritten in the two columns that now come first.
                word[0], word[1], word[2] = 1, power[r], 0
                first = wrap(word[ORDERS[order][0]] - word[ORDERS[order][2]] + q, q)
                second = wrap(word[ORDERS[order][1]] - word[ORDERS[order][2]] + q, q)
                line_map = LineMap(0, 0)  # r = 0 is the third column itself: a line of zeros
                if r:
                    line_map.start = wrap(log[second] - log[first] + q - 1, q - 1) * self.stride
                    line_map.rotation = wrap(log[first], half)
                self.line_maps[2 * order * (q - 1) + r] = line_map
                self.line_maps[(2 * order + 1) * (q - 1) + r] = line_map
        for i in range(half):
            for j in range(half):
                word[0], word[1], word[2] = 0, i, j  # the three scales; only differences matter
                least = half * half
                for order in range(6):
                    first = word[ORDERS[order][0]]
                    key = (wrap(word[ORDERS[order][1]] - first + half, half) * half
                           + wrap(word[ORDERS[order][2]] - first + half, half))
                    if key < least:
                        least, stored.order, stored.rotation = key, order, first
                if least == i * half + j:
                    stored.row = self.row_count
                    self.row_scales[2 * stored.row], self.row_scales[2 * stored.row + 1] = i, j
                    self.row_count += 1
                else:
                    stored.row = self.stored_rows[least].row
                self.stored_rows[i * half + j] = stored

    cdef void fill_triples(self, const int* power, double* scratch) noexcept nogil:
        cdef int q = self.space.levels, half = self.half, r, k, t
        cdef double total, value, centre = (q * q - 1) // 4
        cdef double* line
        for r in range(half):
            convolve(self.linear, self.linear, q, power[r], scratch)
            for k in range(half):
                # The sum over t of G(g^k t) scratch[t]. Both are even, and G(0) = -centre.
                total = -centre * scratch[0]
                for t in range(half):
                    value = self.scaled[t * self.stride + k]
                    total += 2 * (3 * value * value - centre) * scratch[t + 1]
                self.triple_sums[k * half + wrap(k + r, half)] = total
        for r in range(half):
            line = self.triples + r * self.stride
            for k in range(half):  # G falls on the candidate, on x, and on a in turn
                line[k] = self.triple_weight * (
                    self.triple_sum(k, k + r) ** 2
                    + self.triple_sum(half - k, r) ** 2
                    + self.triple_sum(2 * half - k - r, half - r) ** 2
                )
            for k in range(half, self.stride):
                line[k] = line[k - half]

    cdef void fill_solids(self, const int* power, double* scratch) noexcept nogil:
        cdef int q = self.space.levels, half = self.half, r, s, k, t
        cdef double* three_columns = scratch + q  # [t]: f f f, summed where x + g^r a + g^s b = t
        cdef double total
        for r in range(half):
            convolve(self.linear, self.linear, q, power[r], scratch)
            for s in range(half):
                convolve(scratch, self.linear, q, power[s], three_columns)
                for k in range(self.stride):
                    total = 0
                    for t in range(half):
                        total += 2 * self.scaled[t * self.stride + k] * three_columns[t + 1]
                    self.solids[(r * half + s) * self.stride + k] = (
                        total * total * self.solid_weight)

    cdef const double* row(self, int index, double* scratch) noexcept nogil:
        """The row, built now if no thread has built it. `scratch` holds 9 (2 q + 8) doubles."""
        cdef int q = self.space.levels, directions = self.space.directions
        cdef int slot, over_second, over_third
        cdef Py_ssize_t length = (q - 1) * self.stride
        cdef RowJob job
        PyThread_acquire_lock(self.locks[index % ROW_LOCKS], WAIT_LOCK)
        slot = self.row_slots[index]
        if slot == 0:
            PyThread_acquire_lock(self.locks[ROW_LOCKS], WAIT_LOCK)  # the last guards the count
            if self.rows_built < self.row_capacity:
                self.rows_built += 1
                slot = self.row_slots[index] = self.rows_built
            else:
                self.overflowed = True
            PyThread_release_lock(self.locks[ROW_LOCKS])
            if slot:
                over_second = self.space.code_of[
                    wrap(q - 1 - self.row_scales[2 * index], q - 1) * directions]
                over_third = self.space.code_of[
                    wrap(q - 1 - self.row_scales[2 * index + 1], q - 1) * directions]
                job = RowJob(q, self.half, self.stride, over_second, over_third, self.plane_weight,
                             &self.space.code_of[0], directions, self.linear, self.scaled,
                             scratch, self.rows + slot * length, NULL)
                if self.roots != NULL:
                    job.roots = self.roots + slot * length
                if self.isa == AVX512:
                    build_row_avx512(&job)
                elif self.isa == AVX2:
                    build_row_avx2(&job)
                else:
                    build_row(&job, <const Vec2*>ZEROS)
        PyThread_release_lock(self.locks[index % ROW_LOCKS])
        return self.rows + slot * length
