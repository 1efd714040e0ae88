"""Levels from 0 for the usual columns: equally spaced values, with every level in some run.

Such a column needs no sorting. Any other gets a level count of 0, and is left to Python.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memset

from williams_ext.common.memory cimport Arena

import numpy as np

cdef double OFF_GRID = 0.01  # of a step; stricter than Python's own test, which decides the rest

ctypedef fused Value:
    int64_t
    double


cdef inline int consecutive(
    const int64_t* values, Py_ssize_t runs, int64_t least, int count, char* seen, int* codes
) noexcept nogil:
    cdef Py_ssize_t run
    cdef char complete = True
    memset(seen, 0, count)
    for run in range(runs):
        codes[run] = <int>(values[run] - least)
        seen[codes[run]] = True
    for run in range(count):
        complete &= seen[run]
    return count if complete else 0


cdef inline int on_grid(
    const Value* values, Py_ssize_t runs, Value least, Value most, Value* at_level, int* codes
) noexcept nogil:
    """The first gap suggests a level count. It stands if each level then has just one value."""
    cdef Value second = most
    cdef double span = <double>most - <double>least, position, steps
    cdef Py_ssize_t run, count
    for run in range(runs):
        second = min(second, values[run] if values[run] > least else most)
    if not (0 < span < INFINITY and span < (<double>second - <double>least) * (runs - 0.5)):
        return 0
    count = <Py_ssize_t>(span / (<double>second - <double>least) + 1.5)
    steps = (count - 1) / span
    for run in range(count):
        at_level[run] = least
    for run in range(runs):
        position = (<double>values[run] - <double>least) * steps
        if not position < count - 0.5:  # also NaN
            return 0
        codes[run] = <int>(position + 0.5)
        if fabs(position - codes[run]) > OFF_GRID:
            return 0
        at_level[codes[run]] = values[run]
    for run in range(runs):
        if at_level[codes[run]] != values[run]:
            return 0
    for run in range(1, count):
        if at_level[run] == least:
            return 0
    return <int>count


cdef tuple code_stack(const Value[:, :, :] stack):
    cdef Py_ssize_t runs = stack.shape[1], design, column, run
    all_codes = np.empty((stack.shape[0], stack.shape[2], runs), np.intc)
    all_levels = np.empty((stack.shape[0], stack.shape[2]), np.intc)
    cdef int[:, :, ::1] codes = all_codes
    cdef int[:, ::1] levels = all_levels
    cdef Arena arena = Arena()
    cdef Value* values = <Value*>arena.zeros(runs, sizeof(Value))
    cdef Value* scratch = <Value*>arena.zeros(runs + 1, sizeof(Value))
    cdef Value least, most
    cdef int count
    with nogil:
        for design in range(stack.shape[0]):
            for column in range(stack.shape[2]):
                least = most = stack[design, 0, column]
                for run in range(runs):
                    values[run] = stack[design, run, column]
                    least, most = min(least, values[run]), max(most, values[run])
                count = 0
                if Value is int64_t:
                    if 0 < <uint64_t>most - <uint64_t>least < <uint64_t>runs:
                        count = consecutive(values, runs, least, <int>(most - least) + 1,
                                            <char*>scratch, &codes[design, column, 0])
                if not count:
                    count = on_grid(<const Value*>values, runs, least, most, scratch,
                                    &codes[design, column, 0])
                levels[design, column] = count
    return all_codes, all_levels


def integer_codes(const int64_t[:, :, :] stack):
    """stack : (designs, runs, columns) IN. Returns codes (designs, columns, runs), and levels."""
    return code_stack(stack)


def float_codes(const double[:, :, :] stack):
    """As `integer_codes`."""
    return code_stack(stack)
