"""beta_1 to beta_4 by Gram products. Time O(N^2 n + N n^2); memory O(N n).

For a pair of runs and a column, let c_u = p_u(x) p_u(x'), with p_u orthonormal. N^2 beta_k is the
sum over pairs of the coefficient of t^k in the product over columns of 1 + c_1 t + c_2 t^2 + ...
Write that product as exp(L_1 t + L_2 t^2 + ...). Summing over columns,

    L_1 = c_1,  L_2 = c_2 - c_1^2 / 2,  L_3 = c_3 - c_1 c_2 + c_1^3 / 3,
    L_4 = c_4 - c_1 c_3 - c_2^2 / 2 + c_1^2 c_2 - c_1^4 / 4,

    t^3:  L_3 + L_1 L_2 + L_1^3 / 6
    t^4:  L_4 + L_1 L_3 + L_2^2 / 2 + L_1^2 L_2 / 2 + L_1^4 / 24.

Over all pairs, L_3, L_4 and L_1 L_3 sum to squares of sums over runs. The rest needs each pair's
L_1 and L_2. The recurrence p_1 p_u = g_(u+1) p_(u+1) + g_u p_(u-1) gives p_1^2 = 1 + g_2 p_2, so
each is one Gram product. With few levels these run on whole numbers in single precision, exactly.
"""

from cython cimport floating
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from williams_ext.common.memory cimport Arena
from williams_ext.common.simd cimport (
    AVX2, AVX512, ZEROS, Vec, Vec2, Vec4, Vec8, avx2, avx512, lane_sum, stopped,
)
from williams_ext.measures.gram cimport PANEL, double_gram, packed_gram, single_gram
from williams_ext.measures.low_degrees cimport LOW_DEGREES, LowDegrees, set_levels

cdef double EXACT_IN_SINGLE = 2 ** 24

cdef enum:
    BLOCK = PANEL * PANEL
    LEAST_GROUP = 4  # columns, on average; fewer do not repay widening a group's sums to doubles
    STRETCH = 32  # runs that are looked up at a time, for the products of columns


cdef struct Group:  # columns with one level count, whose products are summed before weighting
    int start, count
    int first_place, places  # in a panel, where one place may hold two columns
    double weights[2]  # of P_1 P_1' in L_1, and of P_2 P_2' in L_2


cdef struct Column:
    int levels
    const int* codes  # [run]
    const double* values  # [level][degree - 1]: P_u
    double scales[LOW_DEGREES]  # p_u / P_u
    double g2, g3, g4


cdef struct Sums:  # over pairs of runs; each is N^2 times its part of a beta
    double beta1, beta2, l3, l4, l1_l3
    double l1_l1, l1_l2, l1_cubed, l2_l2, l1_l1_l2, l1_fourth


cdef inline double recurrence(double levels, double u) noexcept nogil:
    """g_u, which is 0 from u = levels on."""
    return u * sqrt(3 * max(levels * levels - u * u, 0) / ((4 * u * u - 1) * (levels * levels - 1)))


cdef inline double cubic_terms(const Column* column, double with_p1, double with_p3) noexcept nogil:
    """The sum over pairs of h h' (c_3 - c_1 c_2 + c_1^3 / 3), from the sums of h p_1 and h p_3."""
    cdef double with_p1_p2 = column.g3 * with_p3 + column.g2 * with_p1
    cdef double with_p1_cubed = column.g2 * with_p1_p2 + with_p1
    return with_p3 * with_p3 - with_p1_p2 * with_p1_p2 + with_p1_cubed * with_p1_cubed / 3


cdef inline void group_gram(
    GramSums self, int u, int group, Py_ssize_t row_panel, Py_ssize_t panel, int rows, float* out,
    const Vec* kind,
) noexcept nogil:
    """out : (PANEL, PANEL) OUT. One group's sum of P_(u+1) P_(u+1)', for two panels of runs."""
    cdef Py_ssize_t size = self.places * PANEL
    cdef Group columns = self.groups[group]
    cdef const float* start = self.singles + u * self.panels * size + columns.first_place * PANEL
    if Vec is Vec2:
        single_gram(start + row_panel * size, start + panel * size, columns.places, rows, out, kind)
    else:
        packed_gram(start + row_panel * size, start + panel * size, columns.places, rows, out, kind)


cdef inline void weighted_gram(
    GramSums self, int u, Py_ssize_t row_panel, Py_ssize_t panel, int rows, float* scratch, Vec* out
) noexcept nogil:
    """out : (PANEL, PANEL) OUT. The Gram part of L_(u+1), for two panels of runs."""
    cdef Py_ssize_t size = self.factors * PANEL, origin = u * self.panels * size, cell
    cdef double* total = <double*>out
    cdef double weight
    cdef int group
    if self.singles == NULL:
        double_gram(self.doubles + origin + row_panel * size, self.doubles + origin + panel * size,
                    self.factors, rows, out)
        return
    memset(total, 0, rows * PANEL * sizeof(double))
    for group in range(self.group_count):
        group_gram(self, u, group, row_panel, panel, rows, scratch, <const Vec*>out)
        weight = self.groups[group].weights[u]
        for cell in range(rows * PANEL):
            total[cell] += weight * scratch[cell]


cdef inline void widen(const floating* source, Vec* out) noexcept nogil:
    cdef int lane
    for lane in range(<int>sizeof(Vec) // 8):
        (<double*>out)[lane] = source[lane]


cdef inline void add_pairs(
    GramSums self, const floating* grams, double weight1, double weight2, Py_ssize_t row_panel,
    Py_ssize_t panel, int rows, Sums* sums, const Vec* zero,
) noexcept nogil:
    """grams : (2, PANEL, PANEL) IN. Times the weights, they are L_1 and the Gram part of L_2."""
    cdef int lanes = sizeof(Vec) // 8, i, j
    cdef const Vec* offsets = <const Vec*>(self.offsets + panel * PANEL)
    cdef const Vec* present = <const Vec*>(self.present + panel * PANEL)
    cdef Vec l1, l2, square
    cdef Vec[6] total
    for j in range(6):
        total[j] = zero[0]
    for i in range(rows):
        for j in range(PANEL // lanes):
            widen(grams + i * PANEL + j * lanes, &l1)
            widen(grams + BLOCK + i * PANEL + j * lanes, &l2)
            l2 = (l2 * weight2 + offsets[j]) + present[j] * self.offsets[row_panel * PANEL + i]
            square = l1 * l1
            total[0] += square
            total[1] += l1 * l2
            total[2] += square * l1
            total[3] += l2 * l2
            total[4] += square * l2
            total[5] += square * square
    # Off the diagonal, a block stands for both orders of its pairs.
    cdef double times = 1 if panel == row_panel else 2, squared = weight1 * weight1
    sums.l1_l1 += times * squared * lane_sum(&total[0])
    sums.l1_l2 += times * weight1 * lane_sum(&total[1])
    sums.l1_cubed += times * squared * weight1 * lane_sum(&total[2])
    sums.l2_l2 += times * lane_sum(&total[3])
    sums.l1_l1_l2 += times * squared * lane_sum(&total[4])
    sums.l1_fourth += times * squared * squared * lane_sum(&total[5])


cdef inline void add_run_panel(
    GramSums self, Py_ssize_t row_panel, Vec* scratch, const int* stop, Sums* sums
) noexcept nogil:
    """Add the pairs of this panel's runs with each other and with all earlier ones."""
    cdef int rows = <int>min(PANEL, self.runs - row_panel * PANEL), u
    cdef const Vec* zero = <const Vec*>ZEROS
    cdef const double* weights = self.groups[0].weights
    cdef double* doubles = <double*>scratch
    cdef float* singles = <float*>(doubles + 2 * BLOCK)
    cdef Py_ssize_t panel
    for panel in range(row_panel + 1):
        if stopped(stop):
            return
        if self.singles != NULL and self.group_count == 1:
            for u in range(2):
                group_gram(self, u, 0, row_panel, panel, rows, singles + u * BLOCK, zero)
            add_pairs(self, <const float*>singles, weights[0], weights[1], row_panel, panel, rows,
                      sums, zero)
        else:
            for u in range(2):
                weighted_gram(self, u, row_panel, panel, rows, singles, <Vec*>(doubles + u * BLOCK))
            add_pairs(self, <const double*>doubles, 1, 1, row_panel, panel, rows, sums, zero)


cdef inline void look_up(
    GramSums self, Py_ssize_t panel, Py_ssize_t first, int length, double* linear, double* cubic
) noexcept nogil:
    """linear, cubic : (length, PANEL) OUT. P_1 and P_3 of a panel of columns, from run `first`."""
    cdef const Column* columns = self.columns + panel * PANEL
    cdef const int* codes
    cdef const double* values
    cdef Py_ssize_t run, j, level
    for j in range(min(PANEL, self.factors - panel * PANEL)):
        codes, values = columns[j].codes + first, columns[j].values
        for run in range(length):
            level = codes[run]
            linear[run * PANEL + j] = values[LOW_DEGREES * level]
            cubic[run * PANEL + j] = values[LOW_DEGREES * level + 2]


cdef inline void add_column_panels(
    GramSums self, Py_ssize_t one, Py_ssize_t other, Vec* scratch, const int* stop, Sums* sums
) noexcept nogil:
    """Add the terms that have p_1 of a column in panel `one`, and a column of panel `other`."""
    cdef int rows = <int>min(PANEL, self.factors - one * PANEL), length, i, j, u
    cdef double* totals = <double*>scratch + BLOCK  # [P_1 or P_3][i][j]
    cdef double* right = totals + 2 * BLOCK  # [P_1 or P_3][run][j]
    cdef double* left = right if one == other else right + 2 * STRETCH * PANEL
    cdef const Column* column
    cdef Py_ssize_t first = 0
    cdef double scale, linear
    memset(totals, 0, 2 * BLOCK * sizeof(double))
    while first < self.runs and not stopped(stop):
        length = <int>min(STRETCH, self.runs - first)
        look_up(self, other, first, length, right, right + STRETCH * PANEL)
        if one != other:
            look_up(self, one, first, length, left, left + STRETCH * PANEL)
        for u in range(2):
            double_gram(left, right + u * STRETCH * PANEL, length, rows, scratch)
            for i in range(rows * PANEL):
                totals[u * BLOCK + i] += (<double*>scratch)[i]
        first += STRETCH
    for i in range(rows):
        scale = self.columns[one * PANEL + i].scales[0]
        for j in range(<int>min(PANEL, self.factors - other * PANEL)):
            column = self.columns + other * PANEL + j
            linear = totals[i * PANEL + j] * scale * column.scales[0]
            sums.l1_l3 += cubic_terms(
                column, linear, totals[BLOCK + i * PANEL + j] * scale * column.scales[2])
            if one * PANEL + i < other * PANEL + j:
                sums.beta2 += linear * linear


cdef inline void add_part(
    GramSums self, Py_ssize_t part, Py_ssize_t parts, Vec* scratch, const int* stop, Sums* sums
) noexcept nogil:
    cdef Py_ssize_t wide = (self.factors + PANEL - 1) // PANEL, index = part
    while index < self.panels and not stopped(stop):
        add_run_panel(self, index, scratch, stop, sums)
        index += parts
    index = parts - 1 - part
    while index < wide * wide and not stopped(stop):
        add_column_panels(self, index // wide, index % wide, scratch, stop, sums)
        index += parts


cdef avx2 add_part_avx2(
    GramSums self, Py_ssize_t part, Py_ssize_t parts, void* scratch, const int* stop, Sums* sums
) noexcept nogil:
    add_part(self, part, parts, <Vec4*>scratch, stop, sums)


cdef avx512 add_part_avx512(
    GramSums self, Py_ssize_t part, Py_ssize_t parts, void* scratch, const int* stop, Sums* sums
) noexcept nogil:
    add_part(self, part, parts, <Vec8*>scratch, stop, sums)


cdef class GramSums:
    """One design's tables. Threads share them, and each sums a part."""

    cdef const int[:, ::1] codes
    cdef Arena arena
    cdef Py_ssize_t runs, factors, panels, places
    cdef int isa, group_count
    cdef bint packed
    cdef Column* columns  # [factors], by level count
    cdef Group* groups  # [group_count]
    cdef float* singles  # [degree - 1][panel][place][run]: P_1 and P_2; or NULL, and then
    cdef double* doubles  # the same, times the square roots of their weights
    cdef double* offsets  # [run]: its own part of L_2, which is -(g_2 p_2 / 2 + 1 / 4) a column
    cdef double* present  # [run]: 1, and 0 in the padding of the last panel
    cdef Sums single_columns

    def __init__(self, const int[:, ::1] codes, const int[::1] levels, int isa):
        """codes : (factors, runs) IN. levels : (factors,) IN."""
        self.codes, self.isa, self.arena = codes, isa, Arena()
        self.factors, self.runs = codes.shape[0], codes.shape[1]
        self.panels = (self.runs + PANEL - 1) // PANEL
        self.columns = <Column*>self.arena.zeros(self.factors, sizeof(Column))
        self.groups = <Group*>self.arena.zeros(self.factors, sizeof(Group))
        self.offsets = <double*>self.arena.zeros(self.panels * PANEL, sizeof(double))
        self.present = <double*>self.arena.zeros(self.panels * PANEL, sizeof(double))
        cdef bint in_singles = self.group_columns(levels)
        cdef Py_ssize_t index, column, run
        cdef Group* group
        self.packed = in_singles and isa >= AVX2
        for index in range(self.group_count):
            group = self.groups + index
            group.first_place = <int>self.places
            group.places = (group.count + 1) // 2 if self.packed else group.count
            self.places += group.places
        cdef Py_ssize_t cells = 2 * self.panels * self.places * PANEL
        if in_singles:
            self.singles = <float*>self.arena.zeros(cells, sizeof(float))
        else:
            self.doubles = <double*>self.arena.zeros(cells, sizeof(double))
        cdef int most_levels = self.columns[self.factors - 1].levels
        cdef int* counts = <int*>self.arena.zeros(most_levels, sizeof(int))
        with nogil:
            for run in range(self.runs):
                self.present[run] = 1
            for index in range(self.group_count):
                group = self.groups + index
                for column in range(group.start, group.start + group.count):
                    self.store_column(column, group)
                    self.add_column(column, counts)

    cdef int group_columns(self, const int[::1] levels) except -1:
        """Fill `columns` and `groups`, and return whether single precision is exact and pays."""
        cdef list by_levels = sorted([(levels[j], j) for j in range(self.factors)])
        cdef LowDegrees table
        cdef Column column
        cdef Group group
        cdef double peak = 1
        cdef bint exact = True
        cdef int index, source, count, u
        memset(&table, 0, sizeof(table))
        memset(&group, 0, sizeof(group))
        memset(&column, 0, sizeof(column))
        for index in range(self.factors):
            count, source = by_levels[index]
            if count != table.levels or (group.count + 1) * peak * peak > EXACT_IN_SINGLE:
                if count != table.levels:
                    column.values = table.values = <double*>self.arena.zeros(
                        LOW_DEGREES * count, sizeof(double))
                set_levels(&table, count)
                for u in range(LOW_DEGREES):
                    column.scales[u] = sqrt(table.weights[u])
                column.g2, column.g3 = recurrence(count, 2), recurrence(count, 3)
                column.g4, column.levels = recurrence(count, 4), count
                peak = max(fabs(table.values[0]), fabs(table.values[1]),
                           fabs(table.values[4 * (count // 2) + 1]))
                exact &= peak * peak <= EXACT_IN_SINGLE
                group.start, group.count = index, 0
                group.weights[0] = table.weights[0]
                group.weights[1] = table.weights[1] * (1 - column.g2 * column.g2 / 2)
                self.group_count += 1
            column.codes = &self.codes[source, 0]
            group.count += 1
            self.columns[index], self.groups[self.group_count - 1] = column, group
        return exact and self.group_count * LEAST_GROUP <= self.factors

    cdef void store_column(self, Py_ssize_t index, const Group* group) noexcept nogil:
        """Write a column's P_1 and P_2 into the panels, and its share of each run's offset."""
        cdef Column column = self.columns[index]
        cdef Py_ssize_t second = self.panels * self.places * PANEL, panel, cell, j
        # P_1 and P_2 are multiples of x and 3 x^2 - (q^2 - 1), and formulas vectorise.
        cdef double q = column.levels, unit1 = column.values[0] / (1 - q), x
        cdef double unit2 = column.values[1] / (2 * (q - 1) * (q - 2)) if q > 2 else 0
        cdef double slope = column.g2 * column.scales[1] * unit2 / 2
        cdef double[PANEL] linear, quadratic
        cdef int count, place = <int>(index - group.start)
        cdef short* halves
        index = group.first_place + (place // 2 if self.packed else place)
        if self.singles == NULL:
            unit1, unit2 = unit1 * sqrt(group.weights[0]), unit2 * sqrt(group.weights[1])
        for panel in range(self.panels):
            count = <int>min(PANEL, self.runs - panel * PANEL)
            cell = (panel * self.places + index) * PANEL
            for j in range(count):
                linear[j] = x = 2 * column.codes[panel * PANEL + j] - (q - 1)
                quadratic[j] = 3 * x * x - (q * q - 1)
                self.offsets[panel * PANEL + j] -= slope * quadratic[j] + 0.25
            # Rounding to single precision restores the whole numbers.
            if self.packed:
                halves = <short*>(self.singles + cell) + place % 2
                for j in range(count):
                    halves[2 * j] = <short><float>(unit1 * linear[j])
                    halves[2 * (second + j)] = <short><float>(unit2 * quadratic[j])
            elif self.singles != NULL:
                for j in range(count):
                    self.singles[cell + j] = <float>(unit1 * linear[j])
                    self.singles[second + cell + j] = <float>(unit2 * quadratic[j])
            else:
                for j in range(count):
                    self.doubles[cell + j] = unit1 * linear[j]
                    self.doubles[second + cell + j] = unit2 * quadratic[j]

    cdef void add_column(self, Py_ssize_t index, int* counts) noexcept nogil:
        """Add the sums that involve one column alone. counts : (levels,) scratch."""
        cdef Column column = self.columns[index]
        cdef double[LOW_DEGREES] s = [0, 0, 0, 0]  # the sums of p_u over the runs
        cdef Py_ssize_t run, level, u
        memset(counts, 0, column.levels * sizeof(int))
        for run in range(self.runs):
            counts[column.codes[run]] += 1
        for u in range(LOW_DEGREES):
            for level in range(column.levels):
                s[u] += counts[level] * column.values[LOW_DEGREES * level + u]
            s[u] *= column.scales[u]
        # The sums of the products in L_4, each reduced by the recurrence.
        cdef double g2 = column.g2, g3 = column.g3, p1_p1 = self.runs + g2 * s[1]
        cdef double p1_p3 = column.g4 * s[3] + g3 * s[1]
        cdef double p1_p1_p2 = g3 * p1_p3 + g2 * p1_p1
        cdef double p2_p2 = (p1_p1_p2 - s[1]) / g2 if g2 else 0
        cdef double p1_fourth = g2 * p1_p1_p2 + p1_p1
        self.single_columns.beta1 += s[0] * s[0]
        self.single_columns.beta2 += s[1] * s[1]
        self.single_columns.l3 += cubic_terms(&column, s[0], s[2])
        self.single_columns.l4 += (s[3] * s[3] - p1_p3 * p1_p3 - p2_p2 * p2_p2 / 2
                                   + p1_p1_p2 * p1_p1_p2 - p1_fourth * p1_fourth / 4)

    def part(self, Py_ssize_t part, Py_ssize_t parts, const int[::1] stop):
        """This part of N^2 beta_1..4, and then of four sums that show how much in them cancels.

        Those are L_1^2, L_2^2, L_1^4 and L_1 L_3, over the pairs.
        """
        cdef Sums sums = self.single_columns
        cdef Arena arena = Arena()
        cdef void* scratch = arena.zeros(3 * BLOCK + 4 * STRETCH * PANEL, sizeof(double))
        if part:
            memset(&sums, 0, sizeof(Sums))
        with nogil:
            if self.isa == AVX512:
                add_part_avx512(self, part, parts, scratch, &stop[0], &sums)
            elif self.isa == AVX2:
                add_part_avx2(self, part, parts, scratch, &stop[0], &sums)
            else:
                add_part(self, part, parts, <Vec2*>scratch, &stop[0], &sums)
        return (
            sums.beta1, sums.beta2, sums.l3 + sums.l1_l2 + sums.l1_cubed / 6,
            sums.l4 + sums.l1_l3 + sums.l2_l2 / 2 + sums.l1_l1_l2 / 2 + sums.l1_fourth / 24,
            sums.l1_l1, sums.l2_l2, sums.l1_fourth, sums.l1_l3,
        )
