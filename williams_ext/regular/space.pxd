cdef enum:
    MAX_BASIC = 20


cdef class Space:
    cdef readonly int levels, basic  # q and k
    cdef readonly int period  # q^k - 1, the number of nonzero vectors
    cdef readonly int directions  # period / (q - 1)
    cdef readonly object codes, logs  # the next two, as arrays for Python
    cdef int[::1] code_of  # [logarithm]
    cdef int[::1] log_of  # [code]; -1 for the zero vector
    cdef int[::1] zech  # [n, three times over]: the logarithm of 1 + x^n, or -1
    cdef const int[:, ::1] plus, times  # [element][element]

    cdef object coefficients(self, const int* points, int count)
    cdef int inverse(self, int element) noexcept nogil
    cdef int negative(self, int element) noexcept nogil
    cdef bint spans(self, const int* points, int count) noexcept nogil

    cdef inline int add(self, int u, int v) noexcept nogil:
        """The logarithm of a sum, below 2 * period, or negative for the zero vector.

        u must be below period, and v below 2 * period.
        """
        # x^u + x^v = x^u (1 + x^(v - u))
        cdef int step = self.zech[v - u + self.period]
        return u + step if step >= 0 else -1

    cdef inline int least_code(self, int point) noexcept nogil:
        """Of a vector and its negative, for odd q. The point must be below period / 2."""
        return min(self.code_of[point], self.code_of[point + self.period // 2])
