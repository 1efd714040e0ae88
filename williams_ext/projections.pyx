"""For each column subset of a wanted size s, the sum over run pairs of (c_s / distance^2)^s.

Subsets are walked depth first over a block of pairs that stays in cache, adding one column's
squared differences at each step. Four vectors share one division. Sums are stored by size, in
lexicographic order. Time O(pairs) a subset; memory O(n) blocks.
"""

from simd cimport (
    AVX2, AVX512, ONES, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, lane_sum,
    stopped,
)

import numpy as np

from williams_doe._kernels.arrays import aligned_zeros

cdef enum:
    BLOCK = 256


cdef struct Walk:
    int columns
    const int* next_size  # by size: the least wanted size from there on, or columns + 1
    const double* scales
    const int* stop
    const double* squares  # [column][pair]
    const double* weights  # [pair]
    double* inverses  # [pair]
    double* distances  # [depth][pair]
    int* path
    Py_ssize_t* cursors  # by size: where its next sum goes
    double* sums


cdef inline void invert(
    const Vec* before, const Vec* squares, Vec* after, Vec* inverses, double scale
) noexcept nogil:
    cdef Vec numerator = (<const Vec*>ONES)[0] * scale, low, high, shared
    cdef Vec[4] distance
    cdef int i, j
    for i in range(BLOCK * 2 // <int>sizeof(Vec)):
        for j in range(4):
            distance[j] = before[4 * i + j] + squares[4 * i + j]
            if after != NULL:
                after[4 * i + j] = distance[j]
        low, high = distance[0] * distance[1], distance[2] * distance[3]
        shared = numerator / (low * high)
        low, high = shared * high, shared * low
        inverses[4 * i], inverses[4 * i + 1] = low * distance[1], low * distance[0]
        inverses[4 * i + 2], inverses[4 * i + 3] = high * distance[3], high * distance[2]


cdef inline double power_sum(const Vec* bases, const Vec* weights, int size) noexcept nogil:
    """A pass of its own, eight vectors wide: behind the division it would wait on latency."""
    cdef Vec[8] value
    cdef Vec[4] total
    cdef int _, j, bit, top = 1
    while 2 * top <= size:
        top *= 2
    for j in range(4):
        total[j] = (<const Vec*>ZEROS)[0]
    for _ in range(BLOCK // <int>sizeof(Vec)):
        for j in range(8):
            value[j] = bases[j]
        bit = top >> 1
        while bit:
            for j in range(8):
                value[j] *= value[j]
            if size & bit:
                for j in range(8):
                    value[j] *= bases[j]
            bit >>= 1
        for j in range(8):
            total[j & 3] += value[j] * weights[j]
        bases += 8
        weights += 8
    cdef Vec whole = (total[0] + total[1]) + (total[2] + total[3])
    return lane_sum(&whole)


cdef inline void walk_block(const Walk* job, const Vec* _kind) noexcept nogil:
    cdef int count = BLOCK * 8 // sizeof(Vec), depth = 0, column = 0, size, i
    cdef const Vec* squares
    cdef Vec* before
    cdef bint deeper
    while not stopped(job.stop):
        size = depth + 1
        if job.next_size[size] - depth > job.columns - column:  # too few columns are left
            if depth == 0:
                return
            depth -= 1
            column = job.path[depth] + 1
            continue
        before = <Vec*>job.distances + depth * count
        squares = <const Vec*>job.squares + column * count
        deeper = job.next_size[size + 1] - size < job.columns - column
        if job.next_size[size] == size:
            invert(<const Vec*>before, squares, before + count if deeper else <Vec*>NULL,
                   <Vec*>job.inverses, job.scales[size])
            job.sums[job.cursors[size]] += power_sum(
                <const Vec*>job.inverses, <const Vec*>job.weights, size)
            job.cursors[size] += 1
        else:
            for i in range(count):
                before[count + i] = before[i] + squares[i]
        if deeper:
            job.path[depth] = column
            depth += 1
        column += 1


cdef avx2 walk_block_avx2(const Walk* job) noexcept nogil:
    walk_block(job, <const Vec4*>ZEROS)


cdef avx512 walk_block_avx512(const Walk* job) noexcept nogil:
    walk_block(job, <const Vec8*>ZEROS)


def projection_sums(
    const double[:, ::1] points, bint mirrored, const int[::1] next_size, const double[::1] scales,
    const Py_ssize_t[::1] offsets, Py_ssize_t first, Py_ssize_t step, int isa, const int[::1] stop,
):
    """Sum over the pairs whose earlier run is first, first + step, ...

    `points` is columns x runs. If `mirrored`, run N - 1 - i is the mirror image of run i, and one
    pair stands for its image too. Sums of size s start at offsets[s]; the last offset is the end.
    """
    cdef int columns = <int>points.shape[0], column, filled = 0, k, take
    cdef Py_ssize_t runs = points.shape[1], i = first, j = first + 1, end
    result = np.zeros(offsets[columns + 1])
    cdef double[::1] sums = result
    cdef double[:, ::1] block = aligned_zeros((2 * columns + 3) * BLOCK).reshape(-1, BLOCK)
    cdef int[::1] path = np.empty(columns, np.intc)
    cdef Py_ssize_t[::1] cursors = np.empty(columns + 2, np.intp)
    cdef double difference
    cdef bint done = False
    cdef Walk job = Walk(
        columns, &next_size[0], &scales[0], &stop[0], &block[0, 0], &block[columns, 0],
        &block[columns + 1, 0], &block[columns + 2, 0], &path[0], &cursors[0], &sums[0])
    with nogil:
        while not done and not stopped(job.stop):
            end = runs - i if mirrored else runs
            done = i + 1 >= end
            if done and filled:  # pad with weightless copies of a real pair
                for k in range(filled, BLOCK):
                    block[columns, k] = 0
                    for column in range(columns):
                        block[column, k] = block[column, 0]
                filled = BLOCK
            elif not done:
                take = <int>min(end - j, BLOCK - filled)
                for column in range(columns):
                    for k in range(take):
                        difference = points[column, j + k] - points[column, i]
                        block[column, filled + k] = difference * difference
                for k in range(take):
                    block[columns, filled + k] = 2 if mirrored and j + k < end - 1 else 1
                filled += take
                j += take
                if j == end:
                    i += step
                    j = i + 1
            if filled == BLOCK:
                filled = 0
                for k in range(columns + 2):
                    cursors[k] = offsets[k]
                if isa == AVX512:
                    walk_block_avx512(&job)
                elif isa == AVX2:
                    walk_block_avx2(&job)
                else:
                    walk_block(&job, <const Vec2*>ZEROS)
    return result
