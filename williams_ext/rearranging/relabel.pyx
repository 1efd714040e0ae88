"""Relabel the levels of any array, to lower beta_1, beta_2, beta_3 and beta_4 in turn.

With other columns fixed, one column adds to beta_k the sum over u of p_u' A_(k-u) p_u. Here p_u is
its polynomial under the new labels, and A_r sums m m' over the others' terms of degree r, where m
is a term's mean within each level. The forms cost O((N + q^2) n^3 / 6); then a swap costs O(1).
Work is counted in arithmetic operations, so that a search ends alike on every machine.
"""

from libc.stdint cimport uint64_t

from williams_ext.common.simd cimport stopped
from williams_ext.common.splitmix cimport below
from williams_ext.common.tolerances cimport SHORT_SUM, ZERO_SUM

import numpy as np

cdef enum:
    ORDER = 4


cdef struct Move:
    # levels[i] gets labels[i], for i below count
    int count
    int[4] levels
    int[4] labels


cdef inline int compare(const double* first, const double* second) noexcept nogil:
    cdef int k
    for k in range(ORDER):
        if abs(first[k] - second[k]) > SHORT_SUM * (1 + second[k]):
            return -1 if first[k] < second[k] else 1
    return 0


cdef inline bint next_permutation(int* items, int count) noexcept nogil:
    cdef int i = count - 2, j = count - 1
    while i >= 0 and items[i] > items[i + 1]:
        i -= 1
    if i < 0:
        return False
    while items[j] < items[i]:
        j -= 1
    items[i], items[j] = items[j], items[i]
    i, j = i + 1, count - 1
    while i < j:
        items[i], items[j] = items[j], items[i]
        i, j = i + 1, j - 1
    return True


cdef class Relabeller:
    cdef const int[:, ::1] codes  # [column][run]
    cdef const int[::1] levels, stop
    cdef const double[:, :, ::1] basis  # [column][u - 1][label]; zero past the last degree
    cdef int[:, ::1] labels, best_labels  # [column][level]
    cdef int[::1] holder  # [label]: the level that has it, in the column being revised
    cdef double[:, :, ::1] values  # [column][u - 1][run]: p_u, under the present labels
    cdef double[:, :, :, ::1] forms  # [slot][r][level][level]: A_r; `branch` has a slot a column
    cdef double[:, :, ::1] gradients  # [u - 1][r][level]: A_r p_u
    cdef double[:, ::1] products  # [depth][run]: the others' term so far
    cdef double[::1] means  # [level]: scratch
    cdef double[ORDER] beta, record
    cdef double budget  # operations left
    cdef uint64_t random
    cdef int factors

    def __init__(
        self, const int[:, ::1] codes, const int[::1] levels, const double[:, :, ::1] basis,
        labels, double budget, const int[::1] stop,
    ):
        """labels : (columns, most levels), copied. The start, and the best until one beats it."""
        cdef int column, most = <int>basis.shape[2]
        self.codes, self.levels, self.basis, self.stop = codes, levels, basis, stop
        self.factors, self.budget = <int>codes.shape[0], budget
        self.labels, self.best_labels = np.array([labels, labels], np.intc)
        self.values = np.zeros((self.factors, ORDER - 1, codes.shape[1]))
        self.products = np.ones((ORDER, codes.shape[1]))
        self.forms = np.zeros((1, ORDER, most, most))
        self.gradients = np.zeros((ORDER, ORDER, most))
        self.means, self.holder = np.zeros(most), np.zeros(most, np.intc)
        with nogil:
            for column in range(self.factors):
                self.refresh(column)
                self.build_forms(0, column, column)
                self.add_cost(0, column, self.beta)
            self.record = self.beta

    cdef inline bint spent(self) noexcept nogil:
        return self.budget < 0 or stopped(&self.stop[0])

    cdef void refresh(self, int column) noexcept nogil:
        cdef Py_ssize_t u, run
        for u in range(ORDER - 1):
            for run in range(self.codes.shape[1]):
                self.values[column, u, run] = self.basis[
                    column, u, self.labels[column, self.codes[column, run]]]

    cdef void add_terms(
        self, int slot, int column, int first, int end, int depth, int degree
    ) noexcept nogil:
        """Add m m' to A_degree for the term in products[depth], and for those that extend it."""
        cdef int q = self.levels[column], a, b, other, u
        cdef Py_ssize_t runs = self.codes.shape[1], run
        cdef double mean
        for a in range(q):
            self.means[a] = 0
        for run in range(runs):
            self.means[self.codes[column, run]] += self.products[depth, run]
        for a in range(q):
            mean = self.means[a] / runs / runs
            if abs(self.means[a]) > ZERO_SUM:
                for b in range(q):
                    self.forms[slot, degree, a, b] += mean * self.means[b]
        self.budget -= 3 * runs + q * q + 20
        for other in range(first, end if degree < ORDER - 1 else 0):
            if other == column or stopped(&self.stop[0]):
                continue
            for u in range(min(self.levels[other], ORDER - degree) - 1):
                for run in range(runs):
                    self.products[depth + 1, run] = (
                        self.products[depth, run] * self.values[other, u, run])
                self.add_terms(slot, column, other + 1, end, depth + 1, degree + u + 1)

    cdef void build_forms(self, int slot, int column, int end) noexcept nogil:
        """The forms of a column against the columns before `end`."""
        cdef int r, a, b
        for r in range(ORDER):
            for a in range(self.levels[column]):
                for b in range(self.levels[column]):
                    self.forms[slot, r, a, b] = 0
        self.add_terms(slot, column, 0, end, 0, 0)

    cdef void add_cost(self, int slot, int column, double* beta) noexcept nogil:
        """Add the column's part of each beta; also sets gradients[u - 1, r] = A_r p_u."""
        cdef int q = self.levels[column], u, r, a, b
        cdef const int* labels = &self.labels[column, 0]
        cdef double total
        for u in range(min(ORDER, q - 1)):
            for a in range(q):
                self.means[a] = self.basis[column, u, labels[a]]
            for r in range(ORDER - u):
                for a in range(q):
                    total = 0
                    for b in range(q):
                        total += self.forms[slot, r, a, b] * self.means[b]
                    self.gradients[u, r, a] = total
                    beta[u + r] += total * self.means[a]
        self.budget -= 15 * q * q + 50

    cdef bint lowers(self, int column, const Move* move) noexcept nogil:
        """Whether the first beta that the move changes goes down."""
        cdef int k, u, i, j
        cdef double[4] step
        cdef double delta, row
        for k in range(ORDER):
            delta = 0
            for u in range(min(k + 1, self.levels[column] - 1)):
                for i in range(move.count):
                    step[i] = (self.basis[column, u, move.labels[i]]
                               - self.basis[column, u, self.labels[column, move.levels[i]]])
                for i in range(move.count):  # 2 d' A p + d' A d
                    row = 2 * self.gradients[u, k - u, move.levels[i]]
                    for j in range(move.count):
                        row += step[j] * self.forms[0, k - u, move.levels[i], move.levels[j]]
                    delta += row * step[i]
            self.budget -= 30 * (k + 1)
            if abs(delta) > SHORT_SUM * (1 + self.beta[k]):
                return delta < 0
        return False

    cdef bint plan(self, int column, int a, int b, bint mirrored, Move* move) noexcept nogil:
        """Exchange labels a and b, and their mirror images too if `mirrored`. False if none."""
        cdef int top = self.levels[column] - 1, i
        if mirrored and (2 * a == top or 2 * b == top):
            return False
        move.count = 4 if mirrored and a + b != top else 2
        move.labels[0], move.labels[1], move.labels[2], move.labels[3] = a, b, top - a, top - b
        for i in range(move.count):
            move.levels[i] = self.holder[move.labels[i ^ 1]]
        return True

    cdef void apply(self, int column, const Move* move) noexcept nogil:
        cdef int i
        for i in range(move.count):
            self.labels[column, move.levels[i]] = move.labels[i]
            self.holder[move.labels[i]] = move.levels[i]

    cdef bint revise(self, int column, int kicks, bint mirrored) noexcept nogil:
        """Make random moves, or if `kicks` is 0 all improving ones. True if anything moved."""
        cdef int q = self.levels[column], a, b, k, _, moves = 0, before = -1
        cdef double[ORDER] old = [0, 0, 0, 0]
        cdef double[ORDER] new = [0, 0, 0, 0]
        cdef Move move
        if q == 2:
            return False
        self.build_forms(0, column, self.factors)
        self.add_cost(0, column, old)
        for a in range(q):
            self.holder[self.labels[column, a]] = a
        for _ in range(kicks):
            a = below(&self.random, q)
            if self.plan(column, a, (a + 1 + below(&self.random, q - 1)) % q, mirrored, &move):
                self.apply(column, &move)
                moves += 1
        while not kicks and moves > before:
            before = moves
            for a in range(q):
                for b in range(a):
                    for k in range(mirrored, 2):
                        if (not self.spent() and self.plan(column, a, b, k, &move)
                                and self.lowers(column, &move)):
                            self.apply(column, &move)
                            self.add_cost(0, column, new)
                            moves += 1
        for k in range(ORDER):
            new[k] = 0
        self.add_cost(0, column, new)
        for k in range(ORDER):
            self.beta[k] += new[k] - old[k]
        self.refresh(column)
        return moves > 0

    def improve(self, int rounds, bint mirrored, uint64_t seed):
        """Iterated descent. With `mirrored`, every move keeps the labels mirror-symmetric."""
        cdef int column = 0, quiet, i, _, _kick
        self.random = seed
        with nogil:
            for _ in range(rounds):
                quiet = 0
                while quiet < self.factors and not self.spent():
                    column = (column + 1) % self.factors
                    quiet = 1 if self.revise(column, 0, mirrored) else quiet + 1
                if stopped(&self.stop[0]):
                    break
                if compare(self.beta, self.record) < 0:
                    self.record = self.beta
                    self.best_labels[:, :] = self.labels
                elif below(&self.random, 4):  # now and then, go on from a worse point
                    self.beta = self.record
                    self.labels[:, :] = self.best_labels
                    for i in range(self.factors):
                        self.refresh(i)
                if self.spent():
                    break
                for _kick in range(1 + below(&self.random, 3)):
                    column = below(&self.random, self.factors)
                    self.revise(column, self.levels[column], mirrored)
        return np.asarray(self.best_labels), list(self.record)

    cdef void branch(self, int column, const double* partial) noexcept nogil:
        """More columns never lower a beta, so a start no better than the record is dropped."""
        cdef int q = self.levels[column], k
        cdef int* labels = &self.labels[column, 0]
        cdef double[ORDER] beta
        self.build_forms(column, column, column)
        for k in range(q):
            labels[k] = k
        while not self.spent():
            if labels[0] < labels[1]:  # reversing the labels changes no beta
                for k in range(ORDER):
                    beta[k] = partial[k]
                self.add_cost(column, column, beta)
                if compare(beta, self.record) < 0:
                    if column + 1 == self.factors:
                        self.record = beta
                        self.best_labels[:, :] = self.labels
                    else:
                        self.refresh(column)
                        self.branch(column + 1, beta)
            if not next_permutation(labels, q):
                return

    def exhaust(self):
        """Branch and bound over all labels. Returns the best, and whether the search finished."""
        cdef double[ORDER] nothing = [0, 0, 0, 0]
        self.forms = np.zeros((self.factors, ORDER, self.forms.shape[2], self.forms.shape[3]))
        with nogil:
            self.branch(0, nothing)
        return np.asarray(self.best_labels), not self.spent()
