"""Annealing over directions and mirror-symmetric level maps.

A step takes one column out and puts it back by heat bath. Its options are its old place and, in
some free directions, every level map if they are few, or else local minima of v'Av + w'Bw.
Temperature is a multiple of the current cost for each column, since costs span many decades.
"""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t

from williams_ext.common.plain_math cimport plain_exp, plain_log
from williams_ext.common.simd cimport stopped
from williams_ext.common.splitmix cimport below, uniform
from williams_ext.common.tolerances cimport CLEAR_GAIN, RUNNING_SUM, ZERO_BETA
from williams_ext.regular.forms cimport Forms

import numpy as np


cdef class Anneal:
    cdef Forms forms
    cdef int factors, half, free_count
    cdef int looks  # free directions that a step tries
    cdef int starts  # random maps that it descends from, in each
    cdef uint64_t random
    cdef double cost, temperature, record
    cdef const double[:, ::1] all_maps  # [map][half]; no rows if there are too many
    cdef double[:, ::1] maps, best_maps  # [column][half]
    cdef int[::1] directions, best_directions  # [column]
    cdef int[::1] free  # [slot]: the unused directions
    cdef int[::1] points  # [column]: scratch
    cdef double[:, :, ::1] form  # [A or B][half][half], in the direction that is being tried
    cdef double[:, ::1] gradient  # [Av or Bw][half]
    cdef double[::1] trial  # [half]: scratch
    # The option that leads the draw so far. Slot -1 is the column's own direction.
    cdef double[::1] chosen
    cdef double best_score, chosen_cost
    cdef int chosen_slot

    cdef double evaluate(self, const double* v) noexcept nogil:
        """The cost of a map in the current direction; also sets the gradients Av and Bw."""
        cdef int y, z
        cdef double linear, quadratic, cost = 0
        for y in range(self.half):
            linear = quadratic = 0
            for z in range(self.half):
                linear += self.form[0, y, z] * v[z]
                quadratic += self.form[1, y, z] * (v[z] * v[z])
            self.gradient[0, y], self.gradient[1, y] = linear, quadratic
            cost += (linear + quadratic * v[y]) * v[y]
        return cost

    cdef inline double change(self, int kind, int y, int z, double dy, double dz) noexcept nogil:
        """(v + d)' A (v + d) - v' A v = 2 d' A v + d' A d, where d is dy at y and dz at z."""
        return (dy * (2 * self.gradient[kind, y] + dy * self.form[kind, y, y])
                + dz * (2 * self.gradient[kind, z] + dz * self.form[kind, z, z])
                + 2 * dy * dz * self.form[kind, y, z])

    cdef inline void assign(self, double* v, int y, double value) noexcept nogil:
        """v : (half,) IN OUT. Set one entry, and keep the gradients up to date."""
        cdef int z
        cdef double linear = value - v[y], quadratic = value * value - v[y] * v[y]
        for z in range(self.half):
            self.gradient[0, z] += linear * self.form[0, y, z]
            self.gradient[1, z] += quadratic * self.form[1, y, z]
        v[y] = value

    cdef double descend(self, double* v) noexcept nogil:
        """v : (half,) IN OUT. Flip and swap levels, with any signs, until nothing helps."""
        cdef double cost = self.evaluate(v), even, delta, least, first, second, new_y, new_z
        cdef int y, z, signs
        cdef bint moved = True
        while moved and not stopped(&self.forms.stop[0]):
            moved = False
            for y in range(self.half):
                for z in range(y + 1):
                    if z == y:
                        new_y = new_z = -v[y]
                        least = self.change(0, y, y, -2 * v[y], 0)
                    else:
                        new_y, new_z = -v[y], -v[z]
                        least = self.change(0, y, z, -2 * v[y], -2 * v[z])
                        even = v[z] * v[z] - v[y] * v[y]
                        even = self.change(1, y, z, even, -even)
                        for signs in range(4):
                            first = -v[z] if signs & 1 else v[z]
                            second = -v[y] if signs & 2 else v[y]
                            delta = even + self.change(0, y, z, first - v[y], second - v[z])
                            if delta < least:
                                least, new_y, new_z = delta, first, second
                    if cost > 0 and least < -(RUNNING_SUM * cost + ZERO_BETA):
                        self.assign(v, y, new_y)
                        self.assign(v, z, new_z)
                        cost += least
                        moved = True
        return cost

    cdef inline void offer(self, int slot, const double* v, double cost) noexcept nogil:
        """Gumbel noise makes the least score a draw from the Boltzmann distribution."""
        cdef int y
        if cost - 10 * self.temperature >= self.best_score:
            return
        cdef double score = cost + self.temperature * plain_log(-plain_log(uniform(&self.random)))
        if score < self.best_score:
            self.best_score, self.chosen_cost, self.chosen_slot = score, cost, slot
            for y in range(self.half):
                self.chosen[y] = v[y]

    cdef void offer_maps(self, int slot) noexcept nogil:
        """Offer every map in this direction, or else the minima below some random ones."""
        cdef double* v = &self.trial[0]
        cdef int i, y, z, _
        for i in range(self.all_maps.shape[0]):
            self.offer(slot, &self.all_maps[i, 0], self.evaluate(&self.all_maps[i, 0]))
        for _ in range(0 if self.all_maps.shape[0] else self.starts):
            for y in range(self.half):
                z = below(&self.random, y + 1)
                v[y] = v[z]
                v[z] = (self.forms.space.levels - 1) / 2.0 - y
                v[z] *= 2 * below(&self.random, 2) - 1
            self.offer(slot, v, self.descend(v))

    cdef void offer_free(self) noexcept nogil:
        cdef int slot, other
        for slot in range(min(self.looks, self.free_count)):
            if stopped(&self.forms.stop[0]):
                return
            other = slot + below(&self.random, self.free_count - slot)
            self.free[slot], self.free[other] = self.free[other], self.free[slot]
            self.forms.level_forms(self.free[slot], &self.form[0, 0, 0])
            self.offer_maps(slot)

    cdef double offer_own(self, int column) noexcept nogil:
        """Offer the column's own direction, and return what the column costs now."""
        cdef int y
        self.forms.level_forms(self.directions[column], &self.form[0, 0, 0])
        cdef double cost = self.evaluate(&self.maps[column, 0])
        self.best_score = INFINITY
        self.offer(-1, &self.maps[column, 0], cost)
        for y in range(self.half):
            self.trial[y] = self.maps[column, y]
        self.offer(-1, &self.trial[0], self.descend(&self.trial[0]))
        self.offer_maps(-1)
        return cost

    cdef void put(self, int column) noexcept nogil:
        """Put the column in, as chosen."""
        cdef int y, slot = self.chosen_slot
        if slot >= 0:
            self.directions[column], self.free[slot] = self.free[slot], self.directions[column]
            if self.free[slot] < 0:
                self.free_count -= 1
                self.free[slot] = self.free[self.free_count]
        for y in range(self.half):
            self.maps[column, y] = self.chosen[y]
        self.forms.set_levels(column, &self.chosen[0])
        self.forms.spread(column, &self.directions[0], 1)
        self.cost += self.chosen_cost

    cdef void step(self, int column, bint only_if_better) noexcept nogil:
        cdef double old = self.offer_own(column)
        if only_if_better and self.chosen_cost >= old * (1 - CLEAR_GAIN) - ZERO_BETA:
            return
        self.forms.spread(column, &self.directions[0], -1)
        self.cost -= old
        self.offer_free()
        self.put(column)
        self.note_record()

    cdef void note_record(self) noexcept nogil:
        cdef int column, y
        if self.cost >= self.record * (1 - RUNNING_SUM) or stopped(&self.forms.stop[0]):
            return
        for column in range(self.factors):
            self.points[column] = self.forms.anchors[self.directions[column]]
        if self.forms.space.spans(&self.points[0], self.factors):
            self.record = self.cost
            for column in range(self.factors):
                self.best_directions[column] = self.directions[column]
                for y in range(self.half):
                    self.best_maps[column, y] = self.maps[column, y]

    cdef void polish(self, int sweeps) noexcept nogil:
        cdef int column, _
        cdef double before
        self.temperature = 0
        for _ in range(sweeps):
            before = self.cost
            for column in range(self.factors):
                if stopped(&self.forms.stop[0]):
                    return
                self.step(column, True)
            if self.cost == before:
                return


def anneal(
    Forms forms, const int[::1] directions, const double[:, ::1] maps,
    const double[:, ::1] all_maps, int steps, double hot, double cold, int looks, int starts,
    uint64_t seed,
):
    """Start from the given columns, add the rest greedily, and anneal.

    forms : IN OUT. Empty at first.
    directions : (given,) IN
    maps : (given, half) IN
    all_maps : (maps, half) IN. With no rows, maps are found by descent.

    Returns the best design's directions, maps and cost, which is inf if stopped before the first.
    """
    cdef Anneal work = Anneal()
    cdef int factors = <int>forms.spectra.shape[0], half = forms.half, column, y, step
    work.forms, work.factors, work.half, work.all_maps = forms, factors, half, all_maps
    work.looks, work.starts, work.random, work.record = looks, starts, seed, INFINITY
    work.maps, work.best_maps = np.zeros((2, factors, half))
    work.directions, work.best_directions, work.points = np.full((3, factors), -1, np.intc)
    work.trial, work.chosen = np.zeros((2, half))
    work.form, work.gradient = np.zeros((2, half, half)), np.zeros((2, half))
    unused = np.asarray(forms.anchors) >= 0
    unused[directions] = False
    work.free = np.flatnonzero(unused).astype(np.intc)
    work.free_count = <int>work.free.shape[0]
    with nogil:
        for column in range(factors):
            if column < directions.shape[0]:
                forms.level_forms(directions[column], &work.form[0, 0, 0])
                work.directions[column], work.chosen_slot = directions[column], -1
                work.chosen_cost = work.evaluate(&maps[column, 0])
                for y in range(half):
                    work.chosen[y] = maps[column, y]
            else:
                work.best_score = INFINITY
                work.offer_free()
            if stopped(&forms.stop[0]):
                break
            work.put(column)
        work.note_record()
        for step in range(steps):
            if work.record < ZERO_BETA or stopped(&forms.stop[0]):
                break
            work.temperature = (hot * plain_exp(plain_log(cold / hot) * step / steps)
                                * max(work.cost, 0) / factors)
            work.step(below(&work.random, factors), False)
        work.polish(min(20, 1 + steps // factors))
    return np.asarray(work.best_directions), np.asarray(work.best_maps), work.record
