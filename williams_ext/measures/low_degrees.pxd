# The orthogonal polynomials of degrees 1 to 4 on equally spaced levels, from their closed forms.

from libc.math cimport fabs
from libc.stdint cimport int64_t

cdef enum:
    LOW_DEGREES = 4
    EXACT_LEVELS = 2048  # up to here every step below is a whole number under 2^53


cdef struct LowDegrees:
    int levels  # that the rest was filled for; 0 at first
    double* values  # [level][degree - 1]: P_u, which is 0 from u = levels on
    double weights[LOW_DEGREES]  # 1 / the mean square of P_u, or 0


cdef inline int64_t common_factor(int64_t a, int64_t b) noexcept nogil:
    while b:
        a, b = b, a % b
    return a


cdef inline void set_levels(LowDegrees* table, int levels) noexcept nogil:
    """table : IN OUT, with room for this many levels. Values are the least whole numbers."""
    cdef double q2 = <double>levels * levels, x, squares
    cdef double* values = table.values
    cdef int64_t common
    cdef int level, u
    if table.levels == levels:
        return
    table.levels = levels
    for level in range(levels):
        x = 2 * level - (levels - 1)
        values[4 * level] = x
        values[4 * level + 1] = 3 * x * x - (q2 - 1)
        values[4 * level + 2] = x * (5 * x * x - (3 * q2 - 7))
        values[4 * level + 3] = x * x * (35 * x * x - 10 * (3 * q2 - 13)) + 3 * (q2 - 1) * (q2 - 9)
    for u in range(LOW_DEGREES):
        common, squares = 0, 0
        # Of a polynomial of degree d, d + 1 neighbouring values determine the rest.
        for level in range(min(u + 2, levels) if levels <= EXACT_LEVELS else 0):
            common = common_factor(<int64_t>fabs(values[4 * level + u]), common)
        for level in range(levels):
            values[4 * level + u] /= max(common, 1)
            squares += values[4 * level + u] * values[4 * level + u]
        table.weights[u] = levels / squares if squares else 0
