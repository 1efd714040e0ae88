"""`spread` for the sequential search in q^2 runs, arranged for the cache.

In the plane every triple is collinear, and touches every free direction. A step uses each row
several times, so its triples are taken row by row, in batches whose terms are summed in registers.
Past q = 47 the rows outgrow the cache, and those of the next batch are fetched meanwhile. A part of
the work is a set of rows, so two threads never fetch or build the same one.

Jobs must have owners, a sign of 1 and no shares.
"""

from libc.stdint cimport int32_t

from williams_ext.common.simd cimport (
    AVX2, AVX512, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, prefetch_far, stopped,
)
from williams_ext.regular.spread cimport add_line
from williams_ext.regular.terms cimport CACHED_WIDTH, Place, StoredRow, root_offset, wrap

cdef enum:
    BATCH = 16  # triples
    MOST_VECTORS = 8  # summed at once
    CACHE_LINE = 64

ctypedef fused Entry:  # of `rows`, or of `roots`
    double
    int32_t


cdef struct Cursor:  # a place in one part's triples
    int row, parts
    int triple  # the next in that row's list, or -1


cdef struct Fetch:  # whole rows, a few cache lines at a time
    const char* rows[BATCH]
    int count, row_bytes, pace
    int done  # bytes of the last row


cdef inline int fill_batch(
    Plane self, Spreader spreader, Cursor* cursor, Triple* batch
) noexcept nogil:
    """batch : (BATCH,) OUT. The next triples, with their rows built. Returns how many."""
    cdef int count = 0
    while count < BATCH and cursor.row < self.terms.row_count and not stopped(&spreader.stop[0]):
        if cursor.triple >= 0:
            batch[count] = self.triples[cursor.triple]
            batch[count].row = spreader.row(cursor.row) - self.terms.rows
            cursor.triple, count = batch[count].earlier, count + 1
        else:
            cursor.row += cursor.parts
            if cursor.row < self.terms.row_count:
                cursor.triple = self.last_triple[cursor.row]
    return count


cdef inline void plan_fetch(
    Plane self, const Entry* table, Py_ssize_t known_row, const Triple* batch, int count,
    Fetch* fetch,
) noexcept nogil:
    """fetch : OUT. The batch's new rows, last first, unless it uses under a quarter of them."""
    cdef int lines = 2 * self.terms.half, t
    fetch.count = fetch.done = 0
    for t in range(count - 1, -1, -1):
        if batch[t].row != (batch[t - 1].row if t else known_row):
            fetch.rows[fetch.count] = <const char*>(table + batch[t].row)
            fetch.count += 1
    if fetch.count * lines > 4 * count * self.free:
        fetch.count = 0
    fetch.row_bytes = lines * self.terms.stride * sizeof(Entry)
    fetch.pace = fetch.count * fetch.row_bytes // (2 * CACHE_LINE * BATCH * self.free) + 1


cdef inline void fetch_some(Fetch* fetch) noexcept nogil:
    cdef const char* start = fetch.rows[fetch.count - 1] + fetch.done
    cdef int i
    for i in range(fetch.pace):
        prefetch_far(start + 2 * i * CACHE_LINE)
        prefetch_far(start + (2 * i + 1) * CACHE_LINE)
    fetch.done += 2 * fetch.pace * CACHE_LINE
    if fetch.done >= fetch.row_bytes:
        fetch.count, fetch.done = fetch.count - 1, 0


cdef inline void add_entries(Vec* total, const Entry* entries) noexcept nogil:
    cdef Vec root
    cdef int lane
    if Entry is double:
        total[0] += (<const Vec*>entries)[0]
    else:
        for lane in range(<int>sizeof(Vec) // 8):
            (<double*>&root)[lane] = entries[lane]
        root += root_offset()
        total[0] += root * root


cdef inline void add_vectors(
    Plane self, const Entry* table, const Triple* batch, int count, Fetch* fetch, int first,
    int vectors, Vec* costs,
) noexcept nogil:
    """Add a batch's terms to every free direction, at `vectors` vectors of scales from `first`."""
    cdef int lanes = sizeof(Vec) // 8, slot, t, v
    cdef double weight = 1 if Entry is double else 4 * self.terms.plane_weight
    cdef const int* wrapped = self.wrapped + first
    cdef const int* offsets
    cdef const Entry* line
    cdef Vec* cells
    cdef Vec[MOST_VECTORS] total
    cdef Crossing crossing
    cdef LineMap line_map
    for slot in range(self.free):
        for v in range(MOST_VECTORS):  # loops of constant length keep the sums in registers
            total[v] = (<const Vec*>ZEROS)[0]
        for t in range(count):
            if fetch != NULL and fetch.count:
                fetch_some(fetch)
            crossing = batch[t].crossings[slot]
            line_map = batch[t].line_maps[crossing.ratio]
            line = table + batch[t].row + line_map.start
            offsets = wrapped + (line_map.rotation + batch[t].rotation + crossing.rotation)
            for v in range(MOST_VECTORS):
                if v < vectors:
                    add_entries(&total[v], line + offsets[v * lanes])
        cells = <Vec*>(<double*>costs + self.crossings[slot].start + first)
        for v in range(MOST_VECTORS):
            if v < vectors:
                cells[v] += total[v] * weight


cdef inline void add_quadruples(
    Plane self, Spreader spreader, Cursor cursor, const Entry* table, Vec* costs
) noexcept nogil:
    cdef int lanes = sizeof(Vec) // 8, width = self.terms.width, count, next_count, first, vectors
    cdef Triple[2][BATCH] batches
    cdef Triple* batch = batches[0]
    cdef Triple* following = batches[1]
    cdef Fetch fetch
    fetch.count = fetch.done = fetch.pace = fetch.row_bytes = 0
    count = fill_batch(self, spreader, &cursor, batch)
    while count:
        next_count, first = fill_batch(self, spreader, &cursor, following), 0
        if width > CACHED_WIDTH:
            plan_fetch(self, table, batch[count - 1].row, following, next_count, &fetch)
        while first < width:
            vectors = (width - first) // lanes
            if width > CACHED_WIDTH:
                add_vectors(self, table, batch, count, &fetch, first, vectors, costs)
            elif vectors == 2:  # the commonest counts, as constants, need no test in the loop
                add_vectors(self, table, batch, count, <Fetch*>NULL, first, 2, costs)
            elif vectors == 4:
                add_vectors(self, table, batch, count, <Fetch*>NULL, first, 4, costs)
            else:
                add_vectors(self, table, batch, count, <Fetch*>NULL, first, vectors, costs)
            first += MOST_VECTORS * lanes
        batch, following, count = following, batch, next_count


cdef inline void add_terms(
    Plane self, Spreader spreader, const Spread* job, const Vec* _kind
) noexcept nogil:
    cdef int half = self.terms.half, width = self.terms.width, stride = self.terms.stride
    cdef int a = job.part, slot
    cdef Crossing crossing
    cdef Vec* costs = <Vec*>job.quadruples.own
    cdef Cursor cursor = Cursor(job.part - job.parts, job.parts, -1)
    while a < job.count:  # the terms of x, a and the candidate
        for slot in range(self.free):
            crossing = self.crossings[a * self.terms.space.directions + slot]
            add_line(<const Vec*>(self.terms.triples + wrap(crossing.ratio, half) * stride),
                     crossing.rotation, half, width, 1, crossing.start, job.triples.own, NULL, NULL)
        a += job.parts
    if self.terms.roots != NULL:  # and those of x, a, b and the candidate
        add_quadruples(self, spreader, cursor, <const int32_t*>self.terms.roots, costs)
    else:
        add_quadruples(self, spreader, cursor, <const double*>self.terms.rows, costs)


cdef avx2 add_terms_avx2(Plane self, Spreader spreader, const Spread* job) noexcept nogil:
    add_terms(self, spreader, job, <const Vec4*>ZEROS)


cdef avx512 add_terms_avx512(Plane self, Spreader spreader, const Spread* job) noexcept nogil:
    add_terms(self, spreader, job, <const Vec8*>ZEROS)


cdef class Plane:
    """One step's triples, listed by row. Threads share it."""

    def __init__(self, Terms terms, int factors):
        cdef int directions = terms.space.directions, span = 3 * terms.half + terms.width, i
        self.terms, self.arena = terms, Arena()
        self.slot_of = <int*>self.arena.zeros(directions, sizeof(int))
        self.crossings = <Crossing*>self.arena.zeros(factors * directions, sizeof(Crossing))
        self.triples = <Triple*>self.arena.zeros(factors * factors // 2, sizeof(Triple))
        self.last_triple = <int*>self.arena.zeros(terms.row_count, sizeof(int))
        self.wrapped = <int*>self.arena.zeros(span, sizeof(int))
        for i in range(span):
            self.wrapped[i] = i % terms.half

    cdef void arrange(self, const Spread* job) noexcept nogil:
        """Call once for each step, before `spread`."""
        cdef int directions = self.terms.space.directions, half = self.terms.half
        cdef int width = self.terms.width, count = 0, direction, a, b, ratio, scale
        cdef const Place* places = self.terms.places
        cdef Crossing* crossings
        cdef Crossing third
        cdef Place place
        cdef StoredRow stored
        self.free = directions - job.count - 1
        for direction in range(directions):
            a = job.owners[direction]
            self.slot_of[direction] = count if a < 0 else self.free + a
            count += a < 0
        for a in range(self.terms.row_count):
            self.last_triple[a] = -1
        count = 0
        for a in range(job.count):
            crossings = self.crossings + a * directions
            for ratio in range(2 * half):
                place = places[self.terms.space.add(job.point, job.members[a] + ratio * directions)]
                crossings[self.slot_of[place.direction]] = Crossing(
                    ratio, place.rotation, <Py_ssize_t>place.direction * width)
            for b in range(a):
                third = crossings[self.free + b]
                scale = places[job.members[b]].rotation - third.rotation + half
                stored = self.terms.stored_rows[wrap(third.ratio, half) * half + wrap(scale, half)]
                self.triples[count] = Triple(
                    0, self.terms.line_maps + (4 * stored.order + 2) * half - third.ratio,
                    crossings, stored.rotation, self.last_triple[stored.row])
                self.last_triple[stored.row] = count
                count += 1

    cdef void spread(self, Spreader spreader, const Spread* job) noexcept nogil:
        """Add one part's terms, with the working space of that part's own `spreader`."""
        if self.terms.isa == AVX512:
            add_terms_avx512(self, spreader, job)
        elif self.terms.isa == AVX2:
            add_terms_avx2(self, spreader, job)
        else:
            add_terms(self, spreader, job, <const Vec2*>ZEROS)
