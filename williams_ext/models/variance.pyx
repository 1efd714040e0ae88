"""Annealing of a design on the summed variance of a model's estimates.

With X the model matrix and M = X'X plus what earlier runs gave, V is the inverse of M and the cost
is the sum of its first `counted` diagonal entries. With L the matrix that picks those, U = V L V.

A move changes one factor in one row, or exchanges it between two. Row x becomes x + d, where d is
0 outside the factor's own terms. So M gains W C W', with W = [x, d] for each row, and C made of
blocks [[0, 1], [1, 1]]. With S = inverse(C) + W'VW and T = W'UW, Woodbury's identity gives

    the change in the cost:  -trace(inverse(S) T)
    the new V:               V - (VW) inverse(S) (VW)'

V X' and U X' are kept too, so a price costs O(terms + own terms^2), and making a move costs
O(terms * (terms + rows)). All is built afresh after a few moves a term, so nothing drifts.

Lanes are rows, and no sum runs across them, so every instruction set takes the same path.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from williams_ext.common.lanes cimport any_bit, nonzero_below
from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport (
    AVX2, AVX512, MAX_LANES, Vec, Vec2, Vec4, Vec8, avx2, avx512, round_up, stopped,
)
from williams_ext.common.splitmix cimport below, exponential
from williams_ext.common.tolerances cimport RUNNING_SUM

import numpy as np

from williams_ext.common.memory import aligned_zeros


cdef struct Part:
    # A column of the model, as the product of a row of each of two factors' bases. Row 0 is all 1.
    int factor
    int row
    int other_factor
    int other_row


cdef struct Tables:
    int terms
    int rows
    int start  # of V X' in a row of `table`
    int width  # of a table by rows: the rows, padded
    int span  # start + width
    int own  # how many terms the open factor is in
    double* model  # terms x width: X'
    double* table[2]  # terms x span: [V, V X'] and [U, U X']; `matrix` is 0 or 1
    double* leverage[2]  # width: x'Vx and x'Ux
    double* block[2]  # own x own: the open factor's part of V and of U
    int* own_term  # own: which terms those are
    int* own_row  # own: the row of the open factor's basis in each
    double* cofactor  # own x width: the rest of each
    double* values  # basis rows x width: the open factor's basis, at each row's level
    double* changes  # 2 x own x MAX_LANES: scratch for d
    double* sides  # 3 x 4 x span: scratch for VW, UW and VW inverse(S), each with X times it


PART = np.dtype("i,i,i,i")
cdef double LEAST_RATIO = 0.05  # a determinant that changes by more than this factor loses digits
cdef int MOVES_A_TERM = 4  # between two rebuilds


cdef inline Vec* at(Vec* _kind, const double* place) noexcept nogil:
    """The vector that starts at this place."""
    return <Vec*>place


cdef inline void add_multiple(
    Vec* _kind, double* total, const double* row, double scale, int length
) noexcept nogil:
    cdef int i
    for i in range(length * <int>sizeof(double) // <int>sizeof(Vec)):
        (<Vec*>total)[i] += (<const Vec*>row)[i] * scale


cdef inline void exchange_forms(
    Vec* form, const Tables* t, int matrix, int a, int b
) noexcept nogil:
    """form : (10,) OUT. The upper triangle of W'VW, or of W'UW, for W = [x_a, d_a, x_b, d_b]."""
    cdef const double* table = t.table[matrix]
    cdef const double* block = t.block[matrix]
    cdef const Vec* d_a = <const Vec*>t.changes
    cdef const Vec* d_b = d_a + t.own
    cdef Vec from_a, from_b, of_b
    cdef double of_a
    cdef int k, s, other
    memset(form, 0, 10 * sizeof(Vec))
    form[0] = form[0] + t.leverage[matrix][a]
    form[7] = at(form, t.leverage[matrix] + b)[0]
    memset(&from_a, 0, sizeof(Vec))
    memset(&from_b, 0, sizeof(Vec))
    for k in range(t.terms // 2):  # two sums, to hide the latency of adding
        from_a += at(form, table + 2 * k * t.span + t.start + b)[0] * t.model[2 * k * t.width + a]
        from_b += (
            at(form, table + (2 * k + 1) * t.span + t.start + b)[0]
            * t.model[(2 * k + 1) * t.width + a]
        )
    if t.terms & 1:
        k = t.terms - 1
        from_a += at(form, table + k * t.span + t.start + b)[0] * t.model[k * t.width + a]
    form[2] = from_a + from_b
    for s in range(t.own):
        of_a = table[t.own_term[s] * t.span + t.start + a]
        of_b = at(form, table + t.own_term[s] * t.span + t.start + b)[0]
        form[1] += d_a[s] * of_a
        form[3] += d_b[s] * of_a
        form[5] += d_a[s] * of_b
        form[8] += d_b[s] * of_b
        # Half of the symmetric part: its diagonal is stored halved.
        memset(&from_a, 0, sizeof(Vec))
        memset(&from_b, 0, sizeof(Vec))
        for other in range(s + 1):
            from_a += d_a[other] * block[s * t.own + other]
            from_b += d_b[other] * block[s * t.own + other]
        form[4] += from_a * d_a[s]
        form[6] += from_a * d_b[s] + from_b * d_a[s]
        form[9] += from_b * d_b[s]
    form[4] += form[4]
    form[9] += form[9]


cdef inline unsigned cheap_exchanges(
    Vec* kind, const Tables* t, int a, int b, double bound
) noexcept nogil:
    """A bit for each lane, from row b on, whose exchange with row a costs less than the bound."""
    cdef Vec* d_a = <Vec*>t.changes
    cdef Vec* d_b = d_a + t.own
    cdef Vec[10] s, u  # 00 01 02 03 11 12 13 22 23 33
    cdef Vec step, ratio, gain, top01, top02, top03, top12, top13, top23
    cdef Vec low01, low02, low03, low12, low13, low23
    cdef const double* values
    cdef int k
    for k in range(t.own):
        values = t.values + t.own_row[k] * t.width
        step = at(kind, values + b)[0] - values[a]
        d_a[k] = step * t.cofactor[k * t.width + a]
        d_b[k] = -step * at(kind, t.cofactor + k * t.width + b)[0]
    exchange_forms(&s[0], t, 0, a, b)
    exchange_forms(&u[0], t, 1, a, b)
    # S gains inverse(C), whose blocks are [[-1, 1], [1, 0]].
    s[0] = s[0] - 1.0
    s[1] = s[1] + 1.0
    s[7] = s[7] - 1.0
    s[8] = s[8] + 1.0
    # The determinant and adjugate of S, from the 2 x 2 minors of its top rows and its low rows.
    top01 = s[0] * s[4] - s[1] * s[1]
    top02 = s[0] * s[5] - s[1] * s[2]
    top03 = s[0] * s[6] - s[1] * s[3]
    top12 = s[1] * s[5] - s[4] * s[2]
    top13 = s[1] * s[6] - s[4] * s[3]
    top23 = s[2] * s[6] - s[5] * s[3]
    low01 = top23
    low02 = s[2] * s[8] - s[3] * s[7]
    low03 = s[2] * s[9] - s[3] * s[8]
    low12 = s[5] * s[8] - s[6] * s[7]
    low13 = s[5] * s[9] - s[6] * s[8]
    low23 = s[7] * s[9] - s[8] * s[8]
    ratio = (
        top01 * low23 - top02 * low13 + top03 * low12 + top12 * low03 - top13 * low02
        + top23 * low01
    )
    # trace(adjugate(S) T): the entries off the diagonal, twice, and then those on it.
    gain = (
        u[1] * (s[2] * low13 - s[1] * low23 - s[3] * low12)
        + u[2] * (s[6] * top23 - s[8] * top13 + s[9] * top12)
        + u[3] * (s[7] * top13 - s[5] * top23 - s[8] * top12)
        + u[5] * (s[8] * top03 - s[3] * top23 - s[9] * top02)
        + u[6] * (s[2] * top23 - s[7] * top03 + s[8] * top02)
        + u[8] * (s[5] * top03 - s[2] * top13 - s[8] * top01)
    )
    gain = (
        gain + gain
        + u[0] * (s[4] * low23 - s[5] * low13 + s[6] * low12)
        + u[4] * (s[0] * low23 - s[2] * low03 + s[3] * low02)
        + u[7] * (s[3] * top13 - s[6] * top03 + s[9] * top01)
        + u[9] * (s[2] * top12 - s[5] * top02 + s[7] * top01)
    )
    # -gain / ratio < bound, with no division. The step in p_1 makes equal levels give exactly 0.
    step = at(kind, t.values + t.width + b)[0] - t.values[t.width + a]
    gain = -(gain + ratio * bound) * step * step
    return nonzero_below(&gain, 0)


cdef inline unsigned cheap_changes(
    Vec* kind, const Tables* t, int b, const double* target, int stride, double bound
) noexcept nogil:
    """As `cheap_exchanges`, for giving each row the level whose basis is target[row * stride]."""
    cdef Vec* d = <Vec*>t.changes
    cdef Vec[2] with_row, with_itself
    cdef Vec partial, ratio, leverage, step
    cdef int s, other, matrix
    for s in range(t.own):
        step = at(kind, t.values + t.own_row[s] * t.width + b)[0] - target[t.own_row[s] * stride]
        d[s] = -step * at(kind, t.cofactor + s * t.width + b)[0]
    memset(with_row, 0, 2 * sizeof(Vec))
    memset(with_itself, 0, 2 * sizeof(Vec))
    for s in range(t.own):
        for matrix in range(2):
            partial = at(kind, t.table[matrix] + t.own_term[s] * t.span + t.start + b)[0]
            with_row[matrix] += d[s] * partial
            memset(&partial, 0, sizeof(Vec))
            for other in range(s + 1):
                partial += d[other] * t.block[matrix][s * t.own + other]
            with_itself[matrix] += (partial + partial) * d[s]
    # S is 2 x 2 here. `ratio` is minus its determinant, and `partial` is trace(adjugate(S) T).
    leverage = at(kind, t.leverage[0] + b)[0] - 1.0
    with_row[0] = with_row[0] + 1.0
    ratio = with_row[0] * with_row[0] - leverage * with_itself[0]
    partial = with_row[0] * with_row[1]
    partial = (
        with_itself[0] * at(kind, t.leverage[1] + b)[0] - (partial + partial)
        + leverage * with_itself[1]
    )
    step = at(kind, t.values + t.width + b)[0] - target[stride]
    partial = (partial - ratio * bound) * step * step
    return nonzero_below(&partial, 0)


cdef double invert(double* matrix, int size, int stride, bint pivoting) noexcept nogil:
    """In place, by Gauss-Jordan. With `pivoting`, the size is at most 4. Gives the determinant."""
    cdef int[4] swapped
    cdef int k, i, j
    cdef double determinant = 1, scale
    for k in range(size):
        if pivoting:
            swapped[k] = k
            for i in range(k + 1, size):
                if fabs(matrix[i * stride + k]) > fabs(matrix[swapped[k] * stride + k]):
                    swapped[k] = i
            i = swapped[k]
            for j in range(size):
                matrix[k * stride + j], matrix[i * stride + j] = (
                    matrix[i * stride + j], matrix[k * stride + j]
                )
            determinant *= matrix[k * stride + k]
        scale, matrix[k * stride + k] = 1 / matrix[k * stride + k], 1
        for j in range(size):
            matrix[k * stride + j] *= scale
        for i in range(size):
            if i != k:
                scale, matrix[i * stride + k] = matrix[i * stride + k], 0
                for j in range(size):
                    matrix[i * stride + j] -= scale * matrix[k * stride + j]
    for k in range(size - 1 if pivoting else -1, -1, -1):
        for i in range(size):
            matrix[i * stride + k], matrix[i * stride + swapped[k]] = (
                matrix[i * stride + swapped[k]], matrix[i * stride + k]
            )
    return determinant


cdef inline double update(
    Vec* kind, Tables* t, int moved, const int* rows, const double* changes
) noexcept nogil:
    """Woodbury's step, for `moved` rows that gain `changes`, which is moved x own.

    t : IN OUT. All its tables but `block` and `values` are written.

    Returns the size of the ratio of the new determinant to the old.
    """
    cdef int rank = 2 * moved, span = t.span, count = span * <int>sizeof(double) // <int>sizeof(Vec)
    cdef int i, j, k, s, m, matrix, row
    cdef double[2][16] forms
    cdef double[4] by_r, by_q
    cdef double* side
    cdef double total
    cdef Vec* p = <Vec*>t.sides  # VW
    cdef Vec* q = p + 4 * count  # UW, and then UW - R T / 2
    cdef Vec* r = q + 4 * count  # R = VW inverse(S)
    cdef Vec* v_row
    cdef Vec* u_row
    memset(t.sides, 0, 12 * span * sizeof(double))
    # VW and UW, and from them W'VW and T = W'UW.
    for matrix in range(2):
        for m in range(moved):
            side = t.sides + (4 * matrix + 2 * m) * span
            for k in range(t.terms):
                total = t.model[k * t.width + rows[m]]
                add_multiple(kind, side, t.table[matrix] + k * span, total, span)
            for s in range(t.own):
                add_multiple(
                    kind, side + span, t.table[matrix] + t.own_term[s] * span,
                    changes[m * t.own + s], span,
                )
        for i in range(rank):
            side = t.sides + (4 * matrix + i) * span
            for m in range(moved):
                total = 0
                for s in range(t.own):
                    total += side[t.own_term[s]] * changes[m * t.own + s]
                forms[matrix][4 * i + 2 * m] = side[t.start + rows[m]]
                forms[matrix][4 * i + 2 * m + 1] = total
    for m in range(moved):  # S = inverse(C) + W'VW
        forms[0][10 * m] -= 1
        forms[0][10 * m + 1] += 1
        forms[0][10 * m + 4] += 1
    cdef double ratio = fabs(invert(forms[0], rank, 4, True))
    for i in range(rank):
        for j in range(rank):
            total = forms[0][4 * j + i]
            add_multiple(kind, t.sides + (8 + i) * span, t.sides + j * span, total, span)
    for i in range(rank):
        for j in range(rank):
            total = -forms[1][4 * j + i] / 2
            add_multiple(kind, t.sides + (4 + i) * span, t.sides + (8 + j) * span, total, span)
    # V loses R P', and U loses R Q' + Q R'.
    for k in range(t.terms):
        v_row, u_row = <Vec*>(t.table[0] + k * span), <Vec*>(t.table[1] + k * span)
        for i in range(4):
            by_q[i], by_r[i] = t.sides[(4 + i) * span + k], t.sides[(8 + i) * span + k]
        if moved == 1:
            for j in range(count):
                v_row[j] -= p[j] * by_r[0] + p[count + j] * by_r[1]
                u_row[j] -= (q[j] * by_r[0] + q[count + j] * by_r[1]) + (
                    r[j] * by_q[0] + r[count + j] * by_q[1]
                )
        else:
            for j in range(count):
                v_row[j] -= (p[j] * by_r[0] + p[count + j] * by_r[1]) + (
                    p[2 * count + j] * by_r[2] + p[3 * count + j] * by_r[3]
                )
                u_row[j] -= (
                    (q[j] * by_r[0] + q[count + j] * by_r[1])
                    + (q[2 * count + j] * by_r[2] + q[3 * count + j] * by_r[3])
                ) + (
                    (r[j] * by_q[0] + r[count + j] * by_q[1])
                    + (r[2 * count + j] * by_q[2] + r[3 * count + j] * by_q[3])
                )
    for i in range(rank):  # x'Vx and x'Ux follow, for every row
        for j in range(t.start * <int>sizeof(double) // <int>sizeof(Vec), count):
            k = j * <int>sizeof(Vec) // <int>sizeof(double) - t.start
            at(kind, t.leverage[0] + k)[0] -= r[i * count + j] * p[i * count + j]
            at(kind, t.leverage[1] + k)[0] -= r[i * count + j] * q[i * count + j] * 2.0
    # The moved rows themselves are new.
    for m in range(moved):
        row = rows[m]
        for s in range(t.own):
            t.model[t.own_term[s] * t.width + row] += changes[m * t.own + s]
        for matrix in range(2):
            memset(t.sides, 0, t.start * sizeof(double))
            for s in range(t.own):
                add_multiple(
                    kind, t.sides, t.table[matrix] + t.own_term[s] * span, changes[m * t.own + s],
                    t.start,
                )
            total = 0
            for k in range(t.terms):
                t.table[matrix][k * span + t.start + row] += t.sides[k]
                total += t.table[matrix][k * span + t.start + row] * t.model[k * t.width + row]
            t.leverage[matrix][row] = total
    return ratio


cdef inline void build_tables(
    Vec* kind, Tables* t, const double* by_rows, const double* earlier, double ridge, int counted,
    const int* stop,
) noexcept nogil:
    """`table` and `leverage`, from `model` and its transpose `by_rows`, which is rows x start."""
    cdef int k, i, row, matrix, span = t.span
    cdef double scale
    cdef double* v = t.table[0]
    cdef double* u = t.table[1]
    for k in range(t.terms):
        memset(v + k * span, 0, span * sizeof(double))
        memset(u + k * span, 0, span * sizeof(double))
        memcpy(v + k * span, earlier + k * t.terms, t.terms * sizeof(double))
        v[k * span + k] += ridge
        for row in range(t.rows):
            scale = t.model[k * t.width + row]
            add_multiple(kind, v + k * span, by_rows + row * t.start, scale, t.start)
        memcpy(v + k * span + t.start, t.model + k * t.width, t.width * sizeof(double))
    # Gauss-Jordan turns [M, X'] into [V, V X']. M is positive definite, so it needs no pivoting.
    for k in range(t.terms):
        if stopped(stop):
            return
        scale, v[k * span + k] = 1 / v[k * span + k], 1
        for i in range(span):
            v[k * span + i] *= scale
        for i in range(t.terms):
            if i != k:
                scale, v[i * span + k] = v[i * span + k], 0
                add_multiple(kind, v + i * span, v + k * span, -scale, span)
    for k in range(t.terms):
        # U = V L V
        for i in range(counted if not stopped(stop) else 0):
            add_multiple(kind, u + k * span, v + i * span, v[k * span + i], span)
    for matrix in range(2):
        memset(t.leverage[matrix], 0, t.width * sizeof(double))
        for k in range(t.terms):
            for row in range(t.width):
                t.leverage[matrix][row] += (
                    t.table[matrix][k * span + t.start + row] * t.model[k * t.width + row]
                )


cdef inline void rebuild(Vec* kind, Exchanger search) noexcept nogil:
    search._fill_model()
    build_tables(
        kind, &search.tables, &search.by_rows[0, 0], &search.earlier[0, 0], search.ridge,
        search.counted, &search.stop[0],
    )
    search.rebuilds += 1
    search.fresh_moves = 0


cdef inline void make(
    Vec* kind, Exchanger search, int moved, const int* rows, const int* levels
) noexcept nogil:
    """rows, levels : (moved,) IN. Give those rows these levels of the open factor."""
    cdef Tables* t = &search.tables
    cdef double before = search.cost, ratio
    cdef int m, s
    for m in range(moved):
        for s in range(t.own):
            t.changes[m * t.own + s] = t.cofactor[s * t.width + rows[m]] * (
                search.basis[search.factor, t.own_row[s], levels[m]]
                - t.values[t.own_row[s] * t.width + rows[m]]
            )
        search._set(rows[m], levels[m])
    ratio = update(kind, t, moved, rows, t.changes)
    search.fresh_moves += 1
    search.rank_updates += 2 * moved
    if not LEAST_RATIO < ratio < 1 / LEAST_RATIO or search.fresh_moves > MOVES_A_TERM * t.terms:
        rebuild(kind, search)
    search._refresh()
    search.climbed += search.cost > before * (1 + RUNNING_SUM)


cdef inline void visit(Vec* kind, Exchanger search, double temperature) noexcept nogil:
    """Try about one batch of moves for each row of the open factor."""
    cdef Tables* t = &search.tables
    cdef int lanes = <int>sizeof(Vec) // <int>sizeof(double), count = search.levels[search.factor]
    cdef int blocks = t.width // MAX_LANES, factor = search.factor, a, first, part, level, _
    cdef int[2] rows, levels
    cdef unsigned bits
    cdef double bound
    cdef bint even = search.balanced and t.rows % count == 0
    for a in range(t.rows):
        if stopped(&search.stop[0]):
            return
        if not even and (not search.balanced or a % 4 == 0):
            bound = temperature * search.cost * exponential(&search.random)
            first, level = MAX_LANES * below(&search.random, blocks), search._target_level()
            bits = 0
            for part in range(MAX_LANES // lanes):
                bits |= cheap_changes(
                    kind, t, first + part * lanes, &search.basis[factor, 0, level],
                    <int>search.basis.shape[2], bound,
                ) << (part * lanes)
            search.changes_priced += MAX_LANES
            bits = search._allowed(bits, first, level)
            if bits:
                rows[0], levels[0] = first + any_bit(bits, MAX_LANES, &search.random), level
                make(kind, search, 1, rows, levels)
        if search.balanced or a % 4 == 0:
            bound = temperature * search.cost * exponential(&search.random)
            first, bits = MAX_LANES * below(&search.random, blocks), 0
            rows[0] = below(&search.random, t.rows)
            for part in range(MAX_LANES // lanes):
                bits |= cheap_exchanges(
                    kind, t, rows[0], first + part * lanes, bound
                ) << (part * lanes)
            search.exchanges_priced += MAX_LANES
            bits = search._allowed(bits, first, -1)
            if bits:
                rows[1] = first + any_bit(bits, MAX_LANES, &search.random)
                levels[0], levels[1] = search.codes[factor, rows[1]], search.codes[factor, rows[0]]
                make(kind, search, 2, rows, levels)


cdef inline void run(
    Vec* kind, Exchanger search, const double* temperatures, int sweeps
) noexcept nogil:
    cdef int sweep, factor
    rebuild(kind, search)
    search._open(0)
    for sweep in range(sweeps):
        for factor in range(search.levels.shape[0]):
            if stopped(&search.stop[0]):
                return
            search._open(factor)
            if search.tables.own:
                visit(kind, search, temperatures[sweep])


cdef avx512 run_avx512(Exchanger search, const double* temperatures, int sweeps) noexcept nogil:
    run(<Vec8*>NULL, search, temperatures, sweeps)


cdef avx2 run_avx2(Exchanger search, const double* temperatures, int sweeps) noexcept nogil:
    run(<Vec4*>NULL, search, temperatures, sweeps)


cdef class Exchanger:
    """With `balanced`, the counts of the levels stay within one.

    codes : (factors, rows), copied. Factors past those in `levels`, such as the blocks, stay put.
    levels : (movable factors,) IN
    basis : (factors, basis rows, most levels) IN
    parts : (terms, 4) IN. Each column of the model, as a `Part`.
    earlier : (terms, terms) IN. The information that other runs give.
    """

    cdef readonly double cost, best_cost
    cdef readonly double changes_priced, exchanges_priced, rank_updates, climbed, rebuilds
    cdef Tables tables
    cdef int factor, counted, isa, fresh_moves
    cdef bint balanced
    cdef double ridge
    cdef uint64_t random
    cdef const int[::1] levels, stop
    cdef const Part[::1] parts  # [term]
    cdef const double[:, ::1] earlier
    cdef const double[:, :, ::1] basis
    cdef int[:, ::1] codes, best_codes  # [factor][row]
    cdef int[:, ::1] tallies  # [factor][level]: how many rows have it
    cdef double[:, ::1] by_rows  # [row][term]: X
    cdef Arena arena

    def __init__(
        self, codes, const int[::1] levels, const double[:, :, ::1] basis,
        const int[:, ::1] parts, const double[:, ::1] earlier, int counted, bint balanced,
        uint64_t seed, int isa, const int[::1] stop,
    ):
        cdef Tables* t = &self.tables
        cdef int matrix
        self.codes, self.best_codes = np.array(codes, np.intc), np.array(codes, np.intc)
        self.levels, self.basis = levels, basis
        self.parts = np.asarray(parts).view(PART)[:, 0]
        self.earlier, self.counted, self.balanced = earlier, counted, balanced
        self.random, self.isa, self.stop, self.arena = seed, isa, stop, Arena()
        self.best_cost = INFINITY
        self.tallies = np.array([np.bincount(c, minlength=basis.shape[2]) for c in codes], np.intc)
        t.terms, t.rows = <int>parts.shape[0], <int>self.codes.shape[1]
        t.start, t.width = <int>round_up(t.terms, MAX_LANES), <int>round_up(t.rows, MAX_LANES)
        t.span = t.start + t.width
        named = np.asarray(parts).reshape(-1, 2)
        cdef int most = max(1, np.bincount(named[named[:, 1] > 0, 0], minlength=1).max())
        self.by_rows = aligned_zeros(t.rows * t.start).reshape(t.rows, -1)
        t.model, t.sides = self._doubles(t.terms * t.width), self._doubles(12 * t.span)
        for matrix in range(2):
            t.table[matrix] = self._doubles(t.terms * t.span)
            t.leverage[matrix], t.block[matrix] = self._doubles(t.width), self._doubles(most * most)
        t.cofactor, t.changes = self._doubles(most * t.width), self._doubles(2 * most * MAX_LANES)
        t.values = self._doubles(basis.shape[1] * t.width)
        t.own_term = <int*>self.arena.zeros(most, sizeof(int))
        t.own_row = <int*>self.arena.zeros(most, sizeof(int))

    cdef double* _doubles(self, Py_ssize_t length) except NULL:
        return <double*>self.arena.zeros(length, sizeof(double))

    cdef inline double _value(self, int factor, int basis_row, int row) noexcept nogil:
        return self.basis[factor, basis_row, self.codes[factor, row]]

    cdef void _fill_model(self) noexcept nogil:
        cdef Part part
        cdef int k, row
        for k in range(self.tables.terms):
            part = self.parts[k]
            for row in range(self.tables.rows):
                self.by_rows[row, k] = self.tables.model[k * self.tables.width + row] = (
                    self._value(part.factor, part.row, row)
                    * self._value(part.other_factor, part.other_row, row)
                )

    cdef void _open(self, int factor) noexcept nogil:
        """List the terms that this factor is in, and what else each is a product of."""
        cdef Tables* t = &self.tables
        cdef Part part
        cdef int k, row
        self.factor, t.own = factor, 0
        for k in range(t.terms):
            part = self.parts[k]
            if part.other_factor == factor and part.other_row:
                part = Part(factor, part.other_row, part.factor, part.row)
            if part.factor == factor and part.row:
                t.own_term[t.own], t.own_row[t.own] = k, part.row
                for row in range(t.rows):
                    t.cofactor[t.own * t.width + row] = self._value(
                        part.other_factor, part.other_row, row
                    )
                t.own += 1
        for k in range(self.basis.shape[1]):
            for row in range(t.rows):
                t.values[k * t.width + row] = self._value(factor, k, row)
        self._refresh()

    cdef void _set(self, int row, int level) noexcept nogil:
        cdef int k
        self.tallies[self.factor, self.codes[self.factor, row]] -= 1
        self.tallies[self.factor, level] += 1
        self.codes[self.factor, row] = level
        for k in range(self.basis.shape[1]):
            self.tables.values[k * self.tables.width + row] = self.basis[self.factor, k, level]

    cdef void _refresh(self) noexcept nogil:
        """After V and U have changed: the open factor's part of them, the cost, and the record."""
        cdef Tables* t = &self.tables
        cdef int matrix, s, other
        for matrix in range(2):
            for s in range(t.own):
                for other in range(s + 1):
                    t.block[matrix][s * t.own + other] = t.table[matrix][
                        t.own_term[s] * t.span + t.own_term[other]
                    ]
                t.block[matrix][s * t.own + s] /= 2
        self.cost = 0
        for s in range(self.counted):
            self.cost += t.table[0][s * t.span + s]
        if 0 < self.cost < self.best_cost * (1 - RUNNING_SUM) and not stopped(&self.stop[0]):
            self.best_cost = self.cost
            memcpy(
                &self.best_codes[0, 0], &self.codes[0, 0],
                self.codes.shape[0] * t.rows * sizeof(int),
            )

    cdef inline int _target_level(self) noexcept nogil:
        """Without balance the best designs keep to a few levels, so those in use are favoured."""
        if self.balanced or not below(&self.random, 3):
            return below(&self.random, self.levels[self.factor])
        return self.codes[self.factor, below(&self.random, self.tables.rows)]

    cdef inline unsigned _allowed(self, unsigned bits, int first, int level) noexcept nogil:
        """Without the padding; nor, for a change to `level`, the rows whose loss spoils balance."""
        cdef int lane
        bits &= (1u << min(MAX_LANES, self.tables.rows - first)) - 1
        for lane in range(MAX_LANES if bits and level >= 0 and self.balanced else 0):
            if bits >> lane & 1 and (
                self.tallies[self.factor, self.codes[self.factor, first + lane]]
                <= self.tallies[self.factor, level]
            ):
                bits ^= 1u << lane
        return bits

    def anneal(self, const double[::1] temperatures, double ridge):
        """One sweep over the factors for each temperature, which is relative to the cost.

        `ridge` is added to the diagonal of M, so that a singular design can find its way out.
        Costs under different ridges do not compare, so a new ridge forgets the record.
        """
        cdef int sweeps = <int>temperatures.shape[0]
        cdef const double* first = &temperatures[0] if sweeps else NULL
        if ridge != self.ridge:
            self.ridge, self.best_cost = ridge, INFINITY
        with nogil:
            if self.isa == AVX512:
                run_avx512(self, first, sweeps)
            elif self.isa == AVX2:
                run_avx2(self, first, sweeps)
            else:
                run(<Vec2*>NULL, self, first, sweeps)

    def current(self):
        return np.array(self.codes)

    def best(self):
        return np.array(self.best_codes)
