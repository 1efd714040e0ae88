"""Counts of level combinations, for the criteria that ignore the order of levels.

`codes` is columns x runs, with levels from 0.
"""

from libc.stdint cimport int64_t, uint16_t, uint8_t

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport AVX2, AVX512, avx2, avx512, stopped

import numpy as np

cdef enum:
    BLOCK = 128  # runs
    FEW_KEYS = 72
    TALLIES = 4  # neighbouring pairs go to different tables, since equal keys wait for each other


cdef struct Tally:
    const uint8_t* codes
    const int* group_ends
    const int64_t* strides
    const int* stop
    Py_ssize_t runs, length, groups, part, parts
    int64_t* counts  # [key][TALLIES]
    int64_t* twins  # NULL, or [key][FEW_KEYS]: two pairs at a time


cdef inline void tally_pairs(const Tally* job) noexcept nogil:
    cdef uint8_t[BLOCK] agreements
    cdef uint16_t[BLOCK] keys
    cdef uint16_t stride
    cdef uint8_t level
    cdef const uint8_t* others
    cdef int64_t* counts = job.counts
    cdef Py_ssize_t run = job.part, first, group, column, end, j, k
    while run < job.runs and not stopped(job.stop):
        first = 0
        while first < run:
            column = 0
            for j in range(BLOCK):
                keys[j] = 0
            for group in range(job.groups):
                for j in range(BLOCK):
                    agreements[j] = 0
                while column < job.group_ends[group]:
                    others = job.codes + column * job.length
                    level = others[run]
                    for j in range(BLOCK):
                        agreements[j] += others[first + j] == level
                    column += 1
                stride = <uint16_t>job.strides[group]
                for j in range(BLOCK):
                    keys[j] += agreements[j] * stride
            end = min(BLOCK, run - first)
            if end == BLOCK and job.twins != NULL:
                for j in range(BLOCK // 2):
                    keys[j] = keys[j] * FEW_KEYS + keys[j + BLOCK // 2]
                for j in range(BLOCK // 2):
                    job.twins[keys[j]] += 1
            else:
                for j in range(end // TALLIES):
                    for k in range(TALLIES):
                        counts[keys[j * TALLIES + k] * TALLIES + k] += 1
                for j in range(end // TALLIES * TALLIES, end):
                    counts[keys[j] * TALLIES] += 1
            first += BLOCK
        run += job.parts


cdef avx2 tally_pairs_avx2(const Tally* job) noexcept nogil:
    tally_pairs(job)


cdef avx512 tally_pairs_avx512(const Tally* job) noexcept nogil:
    tally_pairs(job)


def coincidence_counts(
    const uint8_t[:, ::1] codes, Py_ssize_t runs, const int[::1] group_ends,
    const int64_t[::1] strides, Py_ssize_t keys, Py_ssize_t part, Py_ssize_t parts, int isa,
    const int[::1] stop,
):
    """How many pairs have each key of `coincidence_keys`, by comparing bytes.

    codes : (columns, at least runs + 127) IN
    group_ends, strides : (groups,) IN. A group has at most 255 columns, and `keys` is at most 2^16.

    The pairs are those whose later run is part, part + parts, ...
    """
    result = np.zeros((keys, TALLIES), np.int64)
    cdef int64_t[:, ::1] counts = result
    cdef Tally job = Tally(&codes[0, 0], &group_ends[0], &strides[0], &stop[0], runs,
                           codes.shape[1], group_ends.shape[0], part, parts, &counts[0, 0], NULL)
    cdef Arena arena = Arena()
    cdef Py_ssize_t one, other
    if keys <= FEW_KEYS:
        job.twins = <int64_t*>arena.zeros(keys * FEW_KEYS, sizeof(int64_t))
    with nogil:
        if isa == AVX512:
            tally_pairs_avx512(&job)
        elif isa == AVX2:
            tally_pairs_avx2(&job)
        else:
            tally_pairs(&job)
        for one in range(keys if job.twins != NULL else 0):
            for other in range(keys):
                counts[one, 0] += job.twins[one * FEW_KEYS + other]
                counts[other, 0] += job.twins[one * FEW_KEYS + other]
    return result.sum(axis=1)


def coincidence_keys(
    const int[:, ::1] codes, const int[::1] group_ends, const int64_t[::1] strides,
    Py_ssize_t first, Py_ssize_t last,
):
    """The key of each pair i < j with first <= i < last. Time O(n) a pair.

    A key is the sum over groups of columns of the pair's agreements there, times its stride.
    """
    cdef Py_ssize_t runs = codes.shape[1], i, j, group, column, start = 0, length
    result = np.zeros((last - first) * (2 * runs - first - last - 1) // 2, np.int64)
    cdef int64_t[::1] keys = result
    cdef int[::1] counts = np.zeros(runs, np.intc)
    cdef int level
    with nogil:
        for i in range(first, last):
            length, column = runs - 1 - i, 0
            for group in range(group_ends.shape[0]):
                while column < group_ends[group]:
                    level = codes[column, i]
                    for j in range(length):
                        counts[j] += codes[column, i + 1 + j] == level
                    column += 1
                for j in range(length):
                    keys[start + j] += counts[j] * strides[group]
                    counts[j] = 0
            start += length
    return result


cdef bint balanced_from(
    const int[:, ::1] codes, const int[::1] levels, int[:, ::1] cells, int[::1] counts,
    int depth, int first, Py_ssize_t combinations, const int* stop,
) noexcept nogil:
    """Whether every way to complete a subset of `depth` columns, from `first` on, is balanced.

    cells : (size + 1, runs) IN OUT. Row d is each run's combination in the first d columns.
    counts : (runs,) scratch
    """
    cdef Py_ssize_t runs = codes.shape[1], i, size
    cdef int column, left = <int>cells.shape[0] - 2 - depth, level_count
    for column in range(first, <int>codes.shape[0] - left):
        level_count = levels[column]
        if runs // combinations % level_count or stopped(stop):
            return False
        size = combinations * level_count
        for i in range(runs):
            cells[depth + 1, i] = cells[depth, i] * level_count + codes[column, i]
        if left:
            if not balanced_from(codes, levels, cells, counts, depth + 1, column + 1, size, stop):
                return False
            continue
        for i in range(size):
            counts[i] = <int>(runs // size)
        for i in range(runs):
            counts[cells[depth + 1, i]] -= 1
        for i in range(size):
            if counts[i]:
                return False
    return True


def is_balanced(const int[:, ::1] codes, const int[::1] levels, int size, const int[::1] stop):
    """Whether every `size` columns show all their combinations equally often. O(N) a subset."""
    cdef int[:, ::1] cells = np.zeros((size + 1, codes.shape[1]), np.intc)
    cdef int[::1] counts = np.empty(codes.shape[1], np.intc)
    cdef bint balanced
    with nogil:
        balanced = balanced_from(codes, levels, cells, counts, 0, 0, 1, &stop[0])
    return balanced
