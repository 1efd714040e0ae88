"""Puts the runs in the unit cube, and in the order that the sweeps over pairs need. O(N n)."""

from libc.math cimport fabs, sqrt
from libc.stdlib cimport qsort

from williams_ext.common.memory cimport Arena

import numpy as np

cdef double MIRROR_ROUNDING = 1e-15  # of a column's range


cdef struct Key:
    double value
    Py_ssize_t run


cdef int ascending(const void* one, const void* other) noexcept nogil:
    cdef const Key* a = <const Key*>one
    cdef const Key* b = <const Key*>other
    if a.value != b.value:
        return -1 if a.value < b.value else 1
    return -1 if a.run < b.run else 1


cdef inline double largest(const double* values, Py_ssize_t count) noexcept nogil:
    cdef double most = values[0]
    cdef Py_ssize_t i
    for i in range(count):
        most = max(most, values[i])
    return most


def to_unit_cube(double[:, ::1] columns, bint each):
    """columns : (factors, runs) IN OUT. All then start at 0. Each ends at 1, or the widest does.

    Returns the widest range, or 0 if some column has none.
    """
    cdef Py_ssize_t runs = columns.shape[1], column, run
    cdef double least, half, widest = 0
    cdef double* values
    for column in range(columns.shape[0]):
        values = &columns[column, 0]
        least = values[0]
        for run in range(runs):
            least = min(least, values[run])
        for run in range(runs):  # halved, so that a range as wide as the floats does not overflow
            values[run] = values[run] / 2 - least / 2
        half = largest(values, runs)
        if half == 0:
            return 0.0
        widest = max(widest, half)
        for run in range(runs if each else 0):
            values[run] /= half
    for column in range(0 if each else columns.shape[0]):
        for run in range(runs):
            columns[column, run] /= widest
    return 2 * widest


def in_mirror_order(const double[:, ::1] columns):
    """columns : (factors, runs) IN, each from 0. Returns a copy with the runs sorted.

    Also whether run N - 1 - i is then the image of run i, and the mean variance of a column.
    """
    cdef Py_ssize_t factors = columns.shape[0], runs = columns.shape[1], column, run
    cdef Arena arena = Arena()
    cdef Key* keys = <Key*>arena.zeros(runs, sizeof(Key))
    cdef double weight, span, mean, squares = 0
    cdef bint mirrored = True
    cdef double* values
    ordered = np.empty((factors, runs))
    cdef double[:, ::1] view = ordered
    with nogil:
        # Mirroring reverses the order of any weighted sum; these weights make ties unlikely.
        for column in range(factors):
            weight = sqrt(2.1 + column)
            for run in range(runs):
                keys[run].value += weight * columns[column, run]
                keys[run].run = run
        qsort(keys, runs, sizeof(Key), ascending)
        for column in range(factors):
            values, mean = &view[column, 0], 0
            for run in range(runs):
                values[run] = columns[column, keys[run].run]
                mean += values[run]
            span, mean = largest(values, runs), mean / runs
            for run in range(runs):
                squares += (values[run] - mean) * (values[run] - mean)
                mirrored &= (fabs(values[run] + values[runs - 1 - run] - span)
                             <= MIRROR_ROUNDING * span)
    return ordered, mirrored, squares / (factors * runs)


def coincide(const double[:, ::1] columns, tuple subset):
    """Whether two runs are equal in these columns. columns : (factors, runs) IN."""
    cdef Py_ssize_t runs = columns.shape[1], size = len(subset), place, run, other
    cdef Arena arena = Arena()
    cdef Key* keys = <Key*>arena.zeros(runs, sizeof(Key))
    cdef const double** chosen = <const double**>arena.zeros(size, sizeof(double*))
    cdef double weight
    for place in range(size):
        chosen[place], weight = &columns[<Py_ssize_t>subset[place], 0], sqrt(2.1 + place)
        for run in range(runs):
            keys[run].value += weight * chosen[place][run]
            keys[run].run = run
    qsort(keys, runs, sizeof(Key), ascending)
    for run in range(1, runs):  # equal runs have equal keys
        other = run - 1
        while other >= 0 and keys[other].value == keys[run].value:
            place = 0
            while place < size and chosen[place][keys[run].run] == chosen[place][keys[other].run]:
                place += 1
            if place == size:
                return True
            other -= 1
    return False
