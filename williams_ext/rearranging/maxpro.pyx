"""Annealing of a Latin hypercube on the maximum-projection criterion.

The objective is the sum over pairs of 1 / (product of squared differences), and every pair's term
is stored: N^2 doubles. Exchanging two runs' entries in one column rescales the terms of those two
runs only, so a proposal costs O(N).
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from williams_ext.common.plain_math cimport plain_exp, plain_log
from williams_ext.common.simd cimport AVX2, avx2, stopped
from williams_ext.common.splitmix cimport below, exponential, uniform

import numpy as np

cdef double STEEP_FALL = 1e-6


cdef double fill_terms(
    const double[:, ::1] points, double[:, ::1] terms, const int* stop
) noexcept nogil:
    """terms : (runs, runs) OUT. Returns their sum over the pairs."""
    cdef Py_ssize_t runs = points.shape[1], i, j, column
    cdef double total = 0, gap, unit = 4.5 / runs  # about 1 / the geometric mean gap
    for i in range(runs):
        if stopped(stop):
            break
        for j in range(i):
            terms[i, j] = 1
        for column in range(points.shape[0]):
            for j in range(i):
                gap = (points[column, i] - points[column, j]) * unit
                terms[i, j] *= gap * gap
        for j in range(i):
            terms[i, j] = 1 / terms[i, j]
            terms[j, i] = terms[i, j]
            total += terms[i, j]
    return total


cdef inline void price_exchange(
    const double* entries, const double* first, const double* second, double* changes, int runs,
    int a, int b, double* price,
) noexcept nogil:
    """price : OUT. What exchanging the entries of runs a and b adds to the objective.

    entries : (runs,) IN. The column.
    first, second : (runs,) IN. The terms of a and of b.
    changes : (runs + 8,) scratch, with zeros at its end
    """
    cdef int j, lane
    cdef double near, far, at_a = entries[a], at_b = entries[b]
    cdef double[8] total = [0, 0, 0, 0, 0, 0, 0, 0]  # so that every instruction set sums alike
    for j in range(runs):
        near = (entries[j] - at_a) * (entries[j] - at_a)
        far = (entries[j] - at_b) * (entries[j] - at_b)
        # first (near / far - 1) + second (far / near - 1), over one denominator
        changes[j] = (near - far) * (first[j] * near - second[j] * far) / (near * far)
    changes[a] = changes[b] = 0
    for j in range((runs + 7) // 8):
        for lane in range(8):
            total[lane] += changes[8 * j + lane]
    price[0] = (((total[0] + total[1]) + (total[2] + total[3]))
                + ((total[4] + total[5]) + (total[6] + total[7])))


cdef avx2 price_exchange_avx2(  # bound by division, which AVX-512 does no faster
    const double* entries, const double* first, const double* second, double* changes, int runs,
    int a, int b, double* price,
) noexcept nogil:
    price_exchange(entries, first, second, changes, runs, a, b, price)


cdef inline void exchange(double* entries, double[:, ::1] terms, int a, int b) noexcept nogil:
    """entries : (runs,) IN OUT. terms : (runs, runs) IN OUT."""
    cdef int j
    cdef double ratio
    for j in range(terms.shape[0]):
        if j != a and j != b:
            ratio = (entries[j] - entries[a]) / (entries[j] - entries[b])
            terms[a, j] *= ratio * ratio
            terms[b, j] /= ratio * ratio
            terms[j, a], terms[j, b] = terms[a, j], terms[b, j]
    entries[a], entries[b] = entries[b], entries[a]


def anneal_hypercube(
    double[:, ::1] points, Py_ssize_t steps, double hot, double cold, uint64_t seed, int isa,
    const int[::1] stop,
):
    """Anneal, with temperatures relative to the objective, and return that.

    points : (columns, runs) IN OUT. Each column is a permutation of 0..N-1.
    """
    cdef int factors = <int>points.shape[0], runs = <int>points.shape[1], column, a, b, low, high
    cdef double[:, ::1] terms = np.zeros((runs, runs))
    cdef double[::1] changes = np.zeros(runs + 8)
    cdef int[:, ::1] run_at = np.argsort(points, axis=1).astype(np.intc)
    cdef double total = 0, peak = INFINITY, temperature = hot, change
    cdef double cooling = plain_exp(plain_log(cold / hot) / steps), log_runs = plain_log(runs)
    cdef Py_ssize_t _
    with nogil:
        for _ in range(steps):
            if stopped(&stop[0]):
                break
            if total < STEEP_FALL * peak:  # the running sum is mostly rounding
                total = peak = fill_terms(points, terms, &stop[0])
            temperature *= cooling
            column, low = below(&seed, factors), below(&seed, runs)
            # Short moves are accepted far more often, so their lengths are drawn log-uniformly.
            high = <int>plain_exp(log_runs * uniform(&seed))
            high = low + high if below(&seed, 2) else low - high
            if not 0 <= high < runs:
                continue
            a, b = run_at[column, low], run_at[column, high]
            if isa >= AVX2:
                price_exchange_avx2(&points[column, 0], &terms[a, 0], &terms[b, 0], &changes[0],
                                    runs, a, b, &change)
            else:
                price_exchange(&points[column, 0], &terms[a, 0], &terms[b, 0], &changes[0],
                               runs, a, b, &change)
            if change < temperature * total * exponential(&seed):
                exchange(&points[column, 0], terms, a, b)
                run_at[column, low], run_at[column, high] = b, a
                total += change
                peak = max(peak, total)
        total = fill_terms(points, terms, &stop[0])
    return total
