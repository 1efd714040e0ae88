"""Residual sums of squares of every one-step extension of some regression models.

All comes from the Gram matrix G of the candidate columns and the response, which is its last row.
For a model S, let W = inverse(L) G[S, :], where L L' = G[S, S]. What S leaves of columns i and j
then has the inner product G[i, j] - W[:, i] . W[:, j], so a few more columns cost O(|S|) each.
"""

from libc.math cimport INFINITY, sqrt

from williams_ext.common.simd cimport stopped

import numpy as np

cdef double COLLINEAR = 1e-9  # the share of a column's squares that must be new to a model


cdef inline bint eliminate(
    const double[:, ::1] gram, double[:, ::1] w, int depth, int column, const int* places, int count
) noexcept nogil:
    """One step of Cholesky's method. False if the column adds nothing.

    w : IN OUT. Row `depth` is written: (G[column] - W[:, column] . W) / sqrt(what is left of it).
    places : (count,) IN, or NULL for all. The entries of that row that are needed.
    """
    cdef int i, k
    cdef double left = gram[column, column], scale
    for k in range(depth):
        left -= w[k, column] * w[k, column]
    if not left > COLLINEAR * gram[column, column]:
        return False
    scale = 1 / sqrt(left)
    if places == NULL:
        for i in range(count):
            w[depth, i] = gram[column, i] * scale
        for k in range(depth):
            left = w[k, column] * scale
            for i in range(count):
                w[depth, i] -= left * w[k, i]
        return True
    for i in range(count):
        left = gram[column, places[i]]
        for k in range(depth):
            left -= w[k, column] * w[k, places[i]]
        w[depth, places[i]] = left * scale
    return True


def extensions(
    const double[:, ::1] gram, const int[::1] starts, const int[:, ::1] parents,
    const unsigned char[:, ::1] models, const int[::1] stop,
):
    """Models x terms: the residual sum of squares with that term and its missing parents added.

    gram : (columns + 1, columns + 1) IN
    starts : (terms + 1,) IN. Term t has the columns from starts[t] to starts[t + 1].
    parents : (terms, 2) IN. The terms that each brings with it, or -1.
    models : (models, terms) IN. 1 for each term that is in.

    A term that is in already, or adds nothing, gives infinity.
    """
    cdef int terms = <int>parents.shape[0], response = <int>gram.shape[0] - 1
    cdef int model, term, column, depth, count, i, part, source
    widths = np.diff(starts)
    cdef int most = (np.asarray(models) @ widths).max() + 3 * widths.max()
    cdef double[:, ::1] w = np.empty((most, response + 1))
    cdef double[:, ::1] result = np.full((models.shape[0], terms), INFINITY)
    cdef int[::1] added = np.empty(3 * widths.max() + 1, np.intc)
    cdef double base, left
    with nogil:
        for model in range(models.shape[0]):
            if stopped(&stop[0]):
                break
            depth, base = 0, gram[response, response]
            for term in range(terms):
                for column in range(starts[term], starts[term + models[model, term]]):
                    if eliminate(gram, w, depth, column, NULL, response + 1):
                        base -= w[depth, response] * w[depth, response]
                        depth += 1
            for term in range(terms):
                if models[model, term]:
                    continue
                count = 0
                for part in range(3):
                    source = term if part == 2 else parents[term, part]
                    if source >= 0 and not models[model, source]:
                        for column in range(starts[source], starts[source + 1]):
                            added[count] = column
                            count += 1
                added[count], left = response, base
                for i in range(count):
                    if not eliminate(gram, w, depth + i, added[i], &added[i + 1], count - i):
                        break
                    left -= w[depth + i, response] * w[depth + i, response]
                else:
                    result[model, term] = left
    return np.asarray(result)
