"""The MaxPro criterion's sum. Time O(N^2 n); memory O(N)."""

from libc.math cimport INFINITY, exp, log

from williams_ext.common.simd cimport stopped

import numpy as np


def log_reciprocal_products(
    const double[:, ::1] points, Py_ssize_t first, Py_ssize_t step, const int[::1] stop
):
    """log of the sum over pairs of 1 / (product of squared differences), none of them zero.

    points : (columns, runs) IN. The pairs are those whose earlier run is first, first + step, ...

    A logarithm is taken every eight columns, before a product of differences can underflow.
    """
    cdef Py_ssize_t runs = points.shape[1], columns = points.shape[0], i = first, j, column
    cdef double[::1] products = np.ones(runs), logs = np.zeros(runs)
    cdef double largest = -INFINITY, total = 0, here
    with nogil:
        while i < runs and not stopped(&stop[0]):
            for column in range(columns):
                here = points[column, i]
                for j in range(i + 1, runs):
                    products[j] *= (points[column, j] - here) * (points[column, j] - here)
                if column % 8 == 7 or column == columns - 1:
                    for j in range(i + 1, runs):
                        logs[j] -= log(products[j])
                        products[j] = 1
            for j in range(i + 1, runs):
                if logs[j] > largest:  # total is the sum so far, over exp(largest)
                    total = total * exp(largest - logs[j]) + 1
                    largest = logs[j]
                elif logs[j] < INFINITY:
                    total += exp(logs[j] - largest)
                logs[j] = 0
            i += step
    return largest + log(total)
