"""From the rough sums of all subsets to the few that could be the worst, and from those to one.

Time O(subsets). A subset is named by its size and its rank in lexicographic order.
"""

from libc.math cimport INFINITY, exp
from libc.stdint cimport int64_t

import numpy as np

cdef double LEAST_SCREENED = 1e-25, MOST_SCREENED = 1e37  # single precision holds these with room
cdef double RECIPROCAL_ERROR = 4e-4  # x86 promises 1.5 * 2^-12
cdef double SINGLE_ROUNDING = 2.0 ** -24
cdef double EQUAL = 1 - 1e-11  # sums this near are equal but for rounding


cdef inline double least_rival(double largest, double left_out, int size) noexcept:
    """The least screened sum that could truly exceed the largest."""
    # The power multiplies the error of the distance and its reciprocal by the size.
    cdef double error = size * (RECIPROCAL_ERROR + (size + 2) * SINGLE_ROUNDING) + 1e-4
    if largest <= LEAST_SCREENED:
        return 0
    return min(largest, MOST_SCREENED) * exp(-2 * error) - left_out


def subset_tables(int columns, list sizes):
    """`next_size` and `offsets`, as `Screening.part` takes them. The sizes ascend."""
    next_sizes, all_offsets = np.empty(columns + 2, np.intc), np.zeros(columns + 2, np.intp)
    cdef int[::1] next_size = next_sizes
    cdef Py_ssize_t[::1] offsets = all_offsets
    cdef int place = 0, size, i
    cdef int64_t count
    for size in range(columns + 2):
        if place < len(sizes) and sizes[place] < size:
            count = 1
            for i in range(min(size - 1, columns - size + 1)):
                count = count * (columns - i) // (i + 1)
            offsets[size], place = count, place + 1
        next_size[size] = sizes[place] if place < len(sizes) else columns + 1
        offsets[size] += offsets[size - 1] if size else 0
    return next_sizes, all_offsets


def first_infinite(const double[::1] rough, const Py_ssize_t[::1] offsets):
    """The size and rank of each size's first infinite sum. rough : IN, from `Screening.part`."""
    cdef Py_ssize_t size, index
    cdef list found = []
    for size in range(offsets.shape[0] - 1):
        for index in range(offsets[size], offsets[size + 1]):
            if rough[index] == INFINITY:
                found.append((size, index - offsets[size]))
                break
    return found


def rivals(const double[::1] rough, const Py_ssize_t[::1] offsets, list wanted):
    """The sizes and ranks of the subsets that could be the worst of a wanted size, in order."""
    cdef const double* left_out = &rough[offsets[offsets.shape[0] - 1]]
    cdef Py_ssize_t index
    cdef double bar
    cdef int size
    cdef list sizes = [], ranks = []
    for size in wanted:
        bar = 0
        for index in range(offsets[size], offsets[size + 1]):
            bar = max(bar, rough[index])
        bar = least_rival(bar, left_out[size], size)
        for index in range(offsets[size], offsets[size + 1]):
            if rough[index] >= bar:
                sizes.append(size)
                ranks.append(index - offsets[size])
    return np.array(sizes, np.intc), np.array(ranks, np.int64)


def winners(const int[::1] sizes, const double[::1] sums):
    """For each stretch of one size: the size, its largest sum, and the first place that has it."""
    cdef Py_ssize_t count = sizes.shape[0], start = 0, end
    cdef double largest
    cdef list found = []
    while start < count:
        end, largest = start, 0
        while end < count and sizes[end] == sizes[start]:
            end, largest = end + 1, max(largest, sums[end])
        while sums[start] < largest * EQUAL:
            start += 1
        found.append((sizes[start], largest, start))
        start = end
    return found
