"""Deals items into blocks of given sizes, so that the blocks' means differ least.

With K the items' Gram matrix of centred terms, the variation between blocks is the sum over blocks
b of 1_b' K 1_b / size_b. With each block's K 1_b at hand, an exchange is priced in O(1).
"""

from libc.stdint cimport uint64_t

from williams_ext.common.simd cimport stopped
from williams_ext.common.splitmix cimport below, exponential
from williams_ext.common.tolerances cimport CLEAR_GAIN

import numpy as np


def deal(
    const double[:, ::1] gram, const int[::1] start, Py_ssize_t steps, double hot, uint64_t seed,
    const int[::1] stop,
):
    """The best assignment met in annealing.

    gram : (items, items) IN. K, with entries near 1.
    start : (items,) IN. Each item's block, from 0.
    """
    cdef int items = <int>gram.shape[0], i, j, k, one, other
    cdef int[::1] block = np.array(start), best = np.array(start)
    cdef double[::1] share = 1.0 / np.bincount(start)
    cdef double[:, ::1] sums = np.zeros((share.shape[0], items))  # row b is K 1_b
    cdef double cost = 0, least = 0, apart, change, left
    cdef Py_ssize_t step
    with nogil:
        for i in range(items):
            for k in range(items):
                sums[block[i], k] += gram[i, k]
        for step in range(steps):
            i, j = below(&seed, items), below(&seed, items)
            one, other = block[i], block[j]
            if one == other:
                continue
            # Block one gains d = e_j - e_i, so 1' K 1 grows by 2 d' K 1 + d' K d.
            apart = gram[i, i] + gram[j, j] - 2 * gram[i, j]
            change = (2 * (sums[one, j] - sums[one, i]) + apart) * share[one]
            change += (2 * (sums[other, i] - sums[other, j]) + apart) * share[other]
            left = 1 - step / <double>steps
            if change >= hot * left * left * left * exponential(&seed):
                continue
            if stopped(&stop[0]):
                break
            for k in range(items):
                sums[one, k] += gram[j, k] - gram[i, k]
                sums[other, k] -= gram[j, k] - gram[i, k]
            block[i], block[j] = other, one
            cost += change
            if cost < least - CLEAR_GAIN:
                least = cost
                for k in range(items):
                    best[k] = block[k]
    return np.array(best)
