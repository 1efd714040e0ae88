# The price of a move, and the tables after it, by low-rank updates.
#
# With X the model matrix and K the inverse of the runs' covariance, Z = K X. M is X'Z plus what
# earlier runs gave, and V is its inverse. The cost is trace(L V) for some weights L, with
# U = V L V; or else it is a power of the determinant of V, and U is not kept.
#
# A move changes one row of X, or two. Row x becomes x + d, where d is 0 outside the terms of the
# open factors. So M gains W C W', with W = [z, d] for each row, and C = [[0, 1], [1, K]] over those
# rows. With S = inverse(C) + W'VW and T = W'UW, Woodbury's identity gives
#
#     the change in trace(L V):       -trace(inverse(S) T)
#     the ratio of the determinants:  |det(S)|
#     the new V:                      V - (VW) inverse(S) (VW)'
#
# V Z' and U Z' are kept too, so a price costs O(terms + own terms^2), and making a move costs
# O(terms * (terms + rows)). K is the identity, less `shrink` for each two rows of one whole plot.
#
# Lanes are rows, and no sum runs across them, so every instruction set takes the same path.

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from williams_ext.common.lanes cimport nonzero_below
from williams_ext.common.plain_math cimport plain_log
from williams_ext.common.simd cimport Vec, stopped


cdef struct Tables:
    int terms
    int rows
    int start  # of V Z' in a row of `table`
    int width  # of a table by rows: the rows, padded
    int span  # start + width
    int own  # how many terms the open factors are in
    int matrices  # 1 if the cost is the determinant's, and otherwise 2
    bint is_diagonal  # L is
    double gain  # by how much the last move lowered trace(L V)
    double* shrink  # width
    int* plot_start  # width: the first row of each row's whole plot
    int* plot_end
    double* mates  # width: scratch for -K, between one row and the others
    double* model  # terms x width: Z'
    double* table[2]  # terms x span: [V, V Z'] and [U, U Z']; `matrix` is 0 or 1
    double* leverage[2]  # width: z'Vz and z'Uz
    double* block[2]  # own x own: the open factor's part of V and of U
    int* own_term  # own: which terms those are
    int* own_row  # own: the row of the open factor's basis in each
    double* cofactor  # own x width: the rest of each
    double* values  # basis rows x width: the open factor's basis, at each row's level
    double* changes  # 2 x own x MAX_LANES: scratch for d
    double* sides  # 3 x 4 x span: scratch for VW, UW and VW inverse(S), each with Z times it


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
    """form : (10,) OUT. The upper triangle of W'VW, or of W'UW, for W = [z_a, d_a, z_b, d_b]."""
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
    """A bit for each lane, from row b on, whose exchange with row a costs less than the bound.

    For the determinant, the bound is the least ratio instead.
    """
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
    # S gains inverse(C), which is [[-K, 1], [1, 0]].
    s[0] = s[0] - (1.0 - t.shrink[a])
    s[1] = s[1] + 1.0
    s[2] = s[2] + at(kind, t.mates + b)[0]
    s[7] = s[7] + (at(kind, t.shrink + b)[0] - 1.0)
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
    # The step in p_1 makes equal levels give exactly 0.
    step = at(kind, t.values + t.width + b)[0] - t.values[t.width + a]
    if t.matrices == 1:
        gain = -(ratio - bound) * step * step
        return nonzero_below(&gain, 0)
    exchange_forms(&u[0], t, 1, a, b)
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
    gain = -(gain + ratio * bound) * step * step  # -gain / ratio < bound, with no division
    return nonzero_below(&gain, 0)


cdef inline unsigned cheap_rows(
    Vec* kind, const Tables* t, int b, const Vec* d, int stride, const Vec* step, double bound
) noexcept nogil:
    """As `cheap_exchanges`, for rows that gain d[term * stride]. `step` is 0 for one that stays."""
    cdef Vec[2] with_row, with_itself
    cdef Vec partial, ratio, leverage
    cdef int s, other, matrix
    memset(with_row, 0, 2 * sizeof(Vec))
    memset(with_itself, 0, 2 * sizeof(Vec))
    for s in range(t.own):
        for matrix in range(t.matrices):
            partial = at(kind, t.table[matrix] + t.own_term[s] * t.span + t.start + b)[0]
            with_row[matrix] += d[s * stride] * partial
            memset(&partial, 0, sizeof(Vec))
            for other in range(s + 1):
                partial += d[other * stride] * t.block[matrix][s * t.own + other]
            with_itself[matrix] += (partial + partial) * d[s * stride]
    # S is 2 x 2 here. `ratio` is minus its determinant, and `partial` is trace(adjugate(S) T).
    leverage = at(kind, t.leverage[0] + b)[0] + (at(kind, t.shrink + b)[0] - 1.0)
    with_row[0] = with_row[0] + 1.0
    ratio = with_row[0] * with_row[0] - leverage * with_itself[0]
    if t.matrices == 1:
        partial = -(ratio - bound) * step[0] * step[0]
        return nonzero_below(&partial, 0)
    partial = with_row[0] * with_row[1]
    partial = (
        with_itself[0] * at(kind, t.leverage[1] + b)[0] - (partial + partial)
        + leverage * with_itself[1]
    )
    partial = (partial - ratio * bound) * step[0] * step[0]
    return nonzero_below(&partial, 0)


cdef inline unsigned cheap_changes(
    Vec* kind, const Tables* t, int b, const double* target, int stride, double bound
) noexcept nogil:
    """For giving each row the level of the open factor whose basis is target[row * stride]."""
    cdef Vec* d = <Vec*>t.changes
    cdef Vec step
    cdef int s
    for s in range(t.own):
        step = at(kind, t.values + t.own_row[s] * t.width + b)[0] - target[t.own_row[s] * stride]
        d[s] = -step * at(kind, t.cofactor + s * t.width + b)[0]
    step = at(kind, t.values + t.width + b)[0] - target[stride]
    return cheap_rows(kind, t, b, d, 1, &step, bound)


cdef inline double invert(double* matrix, int size, int stride, bint pivoting) noexcept nogil:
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


cdef inline void renew_rows(Vec* kind, Tables* t, int moved, const double* change) noexcept nogil:
    """The row that moved, and the others of its whole plot, have a new z."""
    cdef int row, s, k, matrix
    cdef double share, total
    cdef double* column
    for row in range(t.plot_start[moved], t.plot_end[moved]):
        share = (row == moved) - t.shrink[moved]
        for s in range(t.own):
            t.model[t.own_term[s] * t.width + row] += share * change[s]
    for matrix in range(t.matrices):
        memset(t.sides, 0, t.start * sizeof(double))
        for s in range(t.own):
            add_multiple(
                kind, t.sides, t.table[matrix] + t.own_term[s] * t.span, change[s], t.start
            )
        for row in range(t.plot_start[moved], t.plot_end[moved]):
            share, total = (row == moved) - t.shrink[moved], 0
            column = t.table[matrix] + t.start + row
            for k in range(t.terms):
                column[k * t.span] += share * t.sides[k]
                total += column[k * t.span] * t.model[k * t.width + row]
            t.leverage[matrix][row] = total


cdef inline double update(
    Vec* kind, Tables* t, int moved, const int* rows, const double* changes
) noexcept nogil:
    """Woodbury's step, for `moved` rows that gain `changes`, which is moved x own.

    t : IN OUT. All its tables but `block` and `values` are written.

    Returns the size of the ratio of the new determinant to the old.
    """
    cdef int rank = 2 * moved, span = t.span, count = span * <int>sizeof(double) // <int>sizeof(Vec)
    cdef int i, j, k, s, m, matrix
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
    for matrix in range(t.matrices):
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
        forms[0][10 * m] -= 1 - t.shrink[rows[m]]
        forms[0][10 * m + 1] += 1
        forms[0][10 * m + 4] += 1
    if moved == 2 and t.plot_start[rows[0]] == t.plot_start[rows[1]]:
        forms[0][2] += t.shrink[rows[0]]
        forms[0][8] += t.shrink[rows[0]]
    cdef double ratio = fabs(invert(forms[0], rank, 4, True))
    for i in range(rank):
        for j in range(rank):
            total = forms[0][4 * j + i]
            add_multiple(kind, t.sides + (8 + i) * span, t.sides + j * span, total, span)
    t.gain = 0
    for i in range(rank if t.matrices == 2 else 0):
        for j in range(rank):
            t.gain += forms[0][4 * i + j] * forms[1][4 * j + i]
            total = -forms[1][4 * j + i] / 2
            add_multiple(kind, t.sides + (4 + i) * span, t.sides + (8 + j) * span, total, span)
    # V loses R P', and U loses R Q' + Q R'.
    for k in range(t.terms):
        v_row, u_row = <Vec*>(t.table[0] + k * span), <Vec*>(t.table[1] + k * span)
        for i in range(4):
            by_q[i], by_r[i] = t.sides[(4 + i) * span + k], t.sides[(8 + i) * span + k]
        if t.matrices == 1:
            for i in range(0, rank, 2):
                for j in range(count):
                    v_row[j] -= p[i * count + j] * by_r[i] + p[(i + 1) * count + j] * by_r[i + 1]
        elif moved == 1:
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
    for i in range(rank):  # z'Vz and z'Uz follow, for every row
        for j in range(t.start * <int>sizeof(double) // <int>sizeof(Vec), count):
            k = j * <int>sizeof(Vec) // <int>sizeof(double) - t.start
            at(kind, t.leverage[0] + k)[0] -= r[i * count + j] * p[i * count + j]
            at(kind, t.leverage[1] + k)[0] -= r[i * count + j] * q[i * count + j] * 2.0
    for m in range(moved):
        renew_rows(kind, t, rows[m], changes + m * t.own)
    return ratio


cdef inline double eliminate(
    Vec* kind, double* v, int terms, int span, const int* stop
) noexcept nogil:
    """v : (terms, span) IN OUT. Gauss-Jordan turns [M, Z'] into [V, V Z'].

    M is positive definite, so it needs no pivoting. Returns the logarithm of its determinant.
    """
    cdef int k, i
    cdef double scale, logarithm = 0
    for k in range(terms):
        if stopped(stop):
            break
        logarithm += plain_log(max(v[k * span + k], 1e-300))
        scale, v[k * span + k] = 1 / v[k * span + k], 1
        for i in range(span):
            v[k * span + i] *= scale
        for i in range(terms):
            if i != k:
                scale, v[i * span + k] = v[i * span + k], 0
                add_multiple(kind, v + i * span, v + k * span, -scale, span)
    return logarithm


cdef inline void fill_information(
    Vec* kind, const Tables* t, double* out, int span, const double* by_rows, const double* earlier
) noexcept nogil:
    """out : (terms, span) OUT. M, from `model` and from `by_rows`, which is X: rows x start."""
    cdef int k, row
    for k in range(t.terms):
        memset(out + k * span, 0, span * sizeof(double))
        memcpy(out + k * span, earlier + k * t.terms, t.terms * sizeof(double))
        for row in range(t.rows):
            add_multiple(
                kind, out + k * span, by_rows + row * t.start, t.model[k * t.width + row], t.start
            )


cdef inline double build_tables(
    Vec* kind, Tables* t, const double* by_rows, const double* earlier, const double* weights,
    const int* stop,
) noexcept nogil:
    """`table` and `leverage`. `weights` is L, terms x start. Returns as `eliminate` does."""
    cdef int k, i, row, matrix, span = t.span
    cdef double* v = t.table[0]
    cdef double* u = t.table[1]
    fill_information(kind, t, v, span, by_rows, earlier)
    for k in range(t.terms):
        memcpy(v + k * span + t.start, t.model + k * t.width, t.width * sizeof(double))
    cdef double logarithm = eliminate(kind, v, t.terms, span, stop)
    for k in range(t.terms if t.matrices == 2 else 0):
        # A row of V L, and then of U. L is often diagonal.
        memset(u + k * span, 0, span * sizeof(double))
        memset(t.sides, 0, t.start * sizeof(double))
        for i in range(t.terms):
            if t.is_diagonal:
                t.sides[i] = v[k * span + i] * weights[i * t.start + i]
            else:
                add_multiple(kind, t.sides, weights + i * t.start, v[k * span + i], t.start)
        for i in range(t.terms if not stopped(stop) else 0):
            add_multiple(kind, u + k * span, v + i * span, t.sides[i], span)
    for matrix in range(t.matrices):
        memset(t.leverage[matrix], 0, t.width * sizeof(double))
        for k in range(t.terms):
            for row in range(t.width):
                t.leverage[matrix][row] += (
                    t.table[matrix][k * span + t.start + row] * t.model[k * t.width + row]
                )
    return logarithm
