"""Chooses points of a region from many candidates, so that they keep away from one another.

The energy is a sum over pairs. Each candidate's share of it with the chosen points is kept, so the
best replacement for a point takes two passes over the candidates: O(candidates * factors).
"""

from libc.math cimport sqrt

from williams_ext.common.simd cimport stopped

import numpy as np


cdef int SAMPLE = 1000  # candidates, that stand for the region in the energy distance


cdef class Chooser:
    """points : (factors, candidates) IN, in a random order. The first `fixed` are chosen already.
    floors, caps : (factors,) IN. What a product adds to a squared gap, and the most that one is.

    A pair's energy is 1 over its squared distance to this `power`, and with `product`, over the
    product of its squared gaps too. `near` is added to that distance, so that the energy of a close
    pair can be taken out of a sum again. With a `power` of -1, it is the energy distance instead,
    by which the points stand for all the candidates.
    """

    cdef const double[:, ::1] points
    cdef const double[::1] floors, caps
    cdef double[::1] squares, divisors, energy, base
    cdef int[::1] taken
    cdef int fixed, power
    cdef bint product
    cdef double near

    def __init__(self, points, floors, caps, int fixed, int power, bint product, double near):
        self.points, self.floors, self.caps = points, floors, caps
        self.fixed, self.power, self.product, self.near = fixed, power, product, near
        self.squares, self.divisors, self.energy, self.base = np.zeros((4, points.shape[1]))
        self.taken = np.zeros(points.shape[1], np.intc)

    cdef void _add(self, double* total, int one, double weight) noexcept nogil:
        """total : (candidates,) IN OUT. It gains each other candidate's energy with that one."""
        cdef Py_ssize_t count = self.points.shape[1], j, c, _
        cdef double* squares = &self.squares[0]
        cdef double* divisors = &self.divisors[0]
        cdef const double* values
        cdef double gap, own, floor, cap, kept = total[one], scale = 20 * self.product
        for c in range(count):
            squares[c], divisors[c] = self.near, 1
        for j in range(self.points.shape[0]):
            values, cap = &self.points[j, 0], self.caps[j]
            own, floor = values[one], scale * self.floors[j] if self.product else 1
            for c in range(count):
                gap = min((values[c] - own) * (values[c] - own), cap)
                squares[c] += gap
                divisors[c] *= scale * gap + floor  # near 1, so that the product stays in range
        for _ in range(self.power):
            for c in range(count):
                divisors[c] *= squares[c]
        if self.power < 0:
            for c in range(count):
                total[c] -= weight * sqrt(squares[c])
        else:
            for c in range(count):
                total[c] += weight / divisors[c]
        total[one] = kept

    cdef int _least(self, int size) noexcept nogil:
        """Among the candidates that were taken least often, for a design of this size."""
        cdef int c, best = self.fixed
        cdef double value, least = self.energy[best] + size * self.base[best]
        for c in range(self.fixed, self.energy.shape[0]):
            value = self.energy[c] + size * self.base[c]
            if self.taken[c] < self.taken[best] or (
                value < least and self.taken[c] == self.taken[best]
            ):
                best, least = c, value
        return best

    def choose(self, int count, int passes, const int[::1] stop):
        """The places of the points: taken one by one, and then each replaced by a better one.

        Also their energy.
        """
        cdef int sample = min(<int>self.points.shape[1] - self.fixed, SAMPLE), moved = 1
        cdef int k, best, sweep
        cdef int[::1] chosen = np.full(count, self.fixed, np.intc)
        cdef double* energy = &self.energy[0]
        cdef double total = 0
        with nogil:
            for k in range(sample if self.power < 0 else 0):
                self._add(&self.base[0], self.fixed + k, -1.0 / sample)
            for sweep in range(passes):
                if not moved:
                    break
                moved = not sweep
                self.energy[:] = 0
                for k in range(self.fixed + count * (sweep > 0)):
                    if not stopped(&stop[0]):
                        self._add(energy, k if k < self.fixed else chosen[k - self.fixed], 1)
                for k in range(count):
                    if stopped(&stop[0]):
                        break
                    if sweep:
                        self.taken[chosen[k]] -= 1
                        self._add(energy, chosen[k], -1)
                    best = self._least(self.fixed + (count if sweep else k + 1))
                    moved += best != chosen[k]
                    chosen[k] = best
                    self.taken[best] += 1
                    self._add(energy, best, 1)
            for k in range(count):
                total += energy[chosen[k]] / 2 + (self.fixed + count) * self.base[chosen[k]]
        return np.asarray(chosen), total
