"""The nonzero vectors of GF(q)^k, as logarithms to a primitive element of GF(q^k).

With D = (q^k - 1) / (q - 1) directions, the vector with logarithm d + e D is direction d times
g^e, where g generates GF(q). Scaling is then an addition, and a sum of vectors is one look-up of
Zech's logarithm, whatever k is. A vector's code is its coefficients read as a base-q number.
Time O(k q^k) for each polynomial tried; memory 5 q^k integers.
"""

from libc.stdint cimport int64_t

import numpy as np


cdef int list_powers(
    const int[:, ::1] add, const int[:, ::1] multiply, int basic, int rule, int directions,
    int[::1] codes,
) noexcept nogil:
    """Write the codes of 1, x, x^2, ... where x^basic has the code `rule`. True if primitive."""
    cdef int q = <int>add.shape[0], power, i, top, code = 1, to_scalar = 0
    cdef int feedback[MAX_BASIC]
    cdef int digits[MAX_BASIC]
    for i in range(basic):
        feedback[i] = rule % q
        rule //= q
        digits[i] = i == 0
    for power in range(codes.shape[0]):
        # x is primitive only if exactly every `directions`-th power is a scalar, and none is 1.
        if power and (code <= 1 or (code < q) != (to_scalar == 0)):
            return False
        to_scalar = (to_scalar or directions) - 1
        codes[power] = code
        top, code = digits[basic - 1], 0
        for i in range(basic - 1, -1, -1):
            digits[i] = add[digits[i - 1] if i else 0, multiply[top, feedback[i]]]
            code = code * q + digits[i]
    return code == 1


cdef class Space:
    def __init__(self, const int[:, ::1] add, const int[:, ::1] multiply, int basic):
        """add, multiply : (q, q) IN. The field's tables."""
        cdef int q = <int>add.shape[0], runs = add.shape[0] ** <object>basic
        cdef int rule = 1, power, code, last
        self.levels, self.basic, self.period = q, basic, runs - 1
        self.plus, self.times = add, multiply
        self.directions = self.period // (q - 1)
        self.code_of = self.codes = np.empty(self.period, np.intc)
        self.log_of = self.logs = np.empty(runs, np.intc)
        self.zech = np.empty(3 * self.period, np.intc)
        with nogil:
            # A prime stride meets every rule, and avoids long runs of sparse, reducible ones.
            while not (rule % q and list_powers(
                add, multiply, basic, rule, self.directions, self.code_of
            )):
                rule = (rule + 1000003) % runs
            self.log_of[0] = -1
            for power in range(self.period):
                self.log_of[self.code_of[power]] = power
            for power in range(self.period):
                code = self.code_of[power]
                last = code % q
                code = self.log_of[code - last + add[last, 1]]
                self.zech[power] = code
                self.zech[power + self.period] = code
                self.zech[power + 2 * self.period] = code

    def vectors(self, const int[::1] points):
        """For odd q: coefficients, with the sign that makes the first nonzero one below q / 2."""
        return self.coefficients(&points[0], <int>points.shape[0])

    cdef object coefficients(self, const int* points, int count):
        result = np.empty((count, self.basic), np.int64)
        cdef int64_t[:, ::1] digits = result
        cdef int column, i, code
        for column in range(count):
            code = self.least_code(points[column])
            for i in range(self.basic - 1, -1, -1):
                digits[column, i] = code % self.levels
                code //= self.levels
        return result

    cdef int inverse(self, int element) noexcept nogil:
        return self.code_of[(self.period - self.log_of[element]) % self.period]

    cdef int negative(self, int element) noexcept nogil:
        return self.times[element, self.code_of[self.period // 2]] if self.levels % 2 else element

    cdef bint spans(self, const int* points, int count) noexcept nogil:
        """Whether the columns have full rank. If not, the design would repeat its runs."""
        cdef int pivots[MAX_BASIC][MAX_BASIC]
        cdef int vector[MAX_BASIC]
        cdef int rank = 0, column, i, j, code, factor
        for i in range(self.basic):
            pivots[i][i] = 0
        for column in range(count):
            code = self.code_of[points[column]]
            for i in range(self.basic):
                vector[i] = code % self.levels
                code //= self.levels
            for i in range(self.basic):
                if vector[i] and pivots[i][i]:
                    factor = self.negative(vector[i])
                    for j in range(i, self.basic):
                        vector[j] = self.plus[vector[j], self.times[factor, pivots[i][j]]]
                elif vector[i]:
                    factor = self.inverse(vector[i])
                    for j in range(i, self.basic):
                        pivots[i][j] = self.times[factor, vector[j]]
                    rank += 1
                    break
            if rank == self.basic:
                return True
        return False
