"""Random linear maps of small order. The best designs are often unions of such a map's orbits."""

from williams_ext.common.splitmix cimport below

cdef enum:
    ATTEMPTS = 8


cdef class Symmetry:
    def __init__(self, Space space):
        self.space = space

    cdef int apply(self, int code) noexcept nogil:
        """The image of a vector, both as codes: the sum of its coefficients times `rows`."""
        cdef int q = self.space.levels, total = -1, row, term
        for row in range(self.space.basic):
            if code % q and self.rows[row]:
                term = self.space.log_of[code % q] + self.space.log_of[self.rows[row]]
                total = term if total < 0 else self.space.add(total, term)
                total -= self.space.period if total >= self.space.period else 0
            code //= q
        return self.space.code_of[total] if total >= 0 else 0

    cdef int image(self, int point) noexcept nogil:
        """The same for a logarithm, up to sign."""
        return self.space.log_of[self.apply(self.space.code_of[point])] % (self.space.period // 2)

    cdef bint draw(self, int most, uint64_t* random) noexcept nogil:
        """Take a random invertible map to a power that has an orbit of 2 to `most` columns."""
        cdef int basic = self.space.basic, row, length, point, order, choices, trial, _, _step
        cdef int points[MAX_BASIC]
        for _ in range(ATTEMPTS):
            for row in range(basic):
                points[row] = below(random, self.space.period)
                self.rows[row] = self.space.code_of[points[row]]
            if not self.space.spans(points, basic):
                continue
            length, point = 1, self.image(0)
            while point:
                length, point = length + 1, self.image(point)
            choices = order = 0
            for trial in range(2, min(most, length) + 1):
                if length % trial == 0:
                    choices += 1
                    order = trial if below(random, choices) == 0 else order
            if order:
                for row in range(basic):
                    points[row] = self.rows[row]
                    for _step in range(length // order - 1):
                        points[row] = self.apply(points[row])
                for row in range(basic):
                    self.rows[row] = points[row]
                return True
        return False
