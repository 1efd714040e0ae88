"""Brings one column's inner products with others to exactly zero, by a few moves at once.

Annealing leaves them near zero, but a single move cannot get closer. A move changes them by a
vector of whole numbers, and moves on different rows add. A random linear hash of that vector adds
too, so moves that cancel what is left are found by meeting in the middle:

    two pairs of moves, matched on all the products; or, where that is too unlikely,
    two groups of four, each made of two pairs that were matched on the first few products.

Where parity forbids zero, the aim is the nearest value that parity allows.
"""

from libc.math cimport INFINITY, fabs, floor, sqrt
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport qsort
from libc.string cimport memset

from williams_ext.common.simd cimport prefetch, stopped
from williams_ext.common.splitmix cimport next_bits
from williams_ext.common.tolerances cimport RUNNING_SUM, SAME_PRICE
from williams_ext.free.arrangement cimport (
    Arrangement, Form, Move, change_at_a, change_at_b, price,
)

import numpy as np


cdef struct Priced:
    double price
    Move move


cdef struct Hashes:
    uint64_t whole  # of the change in all the products
    uint64_t head  # of the change in the first few


cdef struct Group:
    # Two or four moves, as places in the sorted list. Place 0 is the move that does nothing.
    uint64_t key
    unsigned short[4] members


cdef enum:
    MOST_MOVES = 8192
    FIRST_PAIRS = 256
    AHEAD = 12  # groups between a prefetch and its use

cdef double NO_ZERO = 1e-9  # keeps a variance that may be 0 out of a denominator
cdef double ROOT_TWO_PI = 2.5066282746310002
GROUP = np.dtype([("key", np.uint64), ("members", np.ushort, 4)])
HASHES = np.dtype([("whole", np.uint64), ("head", np.uint64)])
PRICED = np.dtype(
    [("price", float), ("move", [("a", np.intc), ("b", np.intc), ("mirrored", np.intc)])],
    align=True,
)


cdef int cheaper_first(const void* first, const void* second) noexcept nogil:
    """A total order, since qsort may leave ties in any order."""
    cdef const Priced* one = <const Priced*>first
    cdef const Priced* other = <const Priced*>second
    if one.price != other.price:
        return -1 if one.price < other.price else 1
    if one.move.a != other.move.a:
        return one.move.a - other.move.a
    if one.move.b != other.move.b:
        return one.move.b - other.move.b
    return one.move.mirrored - other.move.mirrored


cdef inline bint share_a_row(Move one, Move other) noexcept nogil:
    return (one.a == other.a) | (one.a == other.b) | (one.b == other.a) | (one.b == other.b)


cdef inline double joint_price(const Form* forms, int width, Move one, Move other) noexcept nogil:
    """What two moves on different rows cost together, beyond their own prices: 2 d' A e."""
    cdef double total = 0, one_a, one_b, other_a, other_b
    cdef const double* row_a
    cdef const double* row_b
    cdef int degree
    for degree in range(1, 4):
        one_a = change_at_a(&forms[degree - 1], one, degree & 1)
        other_a = change_at_a(&forms[degree - 1], other, degree & 1)
        one_b = change_at_b(one_a, one, degree & 1)
        other_b = change_at_b(other_a, other, degree & 1)
        row_a = forms[degree - 1].matrix + one.a * width
        row_b = forms[degree - 1].matrix + one.b * width
        total += one_a * (row_a[other.a] * other_a + row_a[other.b] * other_b)
        total += one_b * (row_b[other.a] * other_a + row_b[other.b] * other_b)
    return 2 * total


cdef inline double nearest_zero(double value, double step) noexcept nogil:
    """Of value plus any multiple of step. A tie keeps the sign."""
    cdef double size = fabs(value) - step * floor(fabs(value) / step)
    if 2 * size > step:
        size -= step
    return size if value >= 0 else -size


cdef class Closer:
    """Room for lists of up to `capacity` groups. `handled` counts the work done, in groups."""

    cdef readonly double handled
    cdef Arrangement design
    cdef int capacity, move_count
    cdef int shift  # takes a key to its slot in `last`
    cdef int matches, enough  # how many have been priced, and how many are wanted
    cdef unsigned short[8] found  # the cheapest match, as places in `moves`
    cdef int found_count
    cdef double least_price
    cdef Priced[::1] moves  # the move that does nothing, then the cheapest
    cdef Hashes[::1] hashes  # by move
    cdef Group[::1] pairs
    cdef Group[:, ::1] fours  # those that make the wanted change in the head, and those of none
    cdef int[::1] last, previous  # a hash table: the last group in each slot, and the one before
    cdef double[::1] wanted  # for each of the other columns, the change in the product
    cdef uint64_t[::1] multipliers  # for each of the other columns
    cdef const float[:, :, ::1] tolls
    cdef Hashes[::1] row_hashes  # of each row's entries in the other columns

    def __init__(self, Arrangement design, int capacity):
        self.design, self.capacity = design, max(capacity, FIRST_PAIRS)
        self.moves = np.zeros(2 * MOST_MOVES + 2 * design.movable, PRICED)
        self.hashes = np.zeros(MOST_MOVES, HASHES)
        self.pairs = np.empty(self.capacity + AHEAD, GROUP)
        self.fours = np.empty((2, self.capacity + AHEAD), GROUP)
        self.last = np.empty(4 * self.capacity, np.intc)
        self.previous = np.empty(self.capacity, np.intc)
        self.wanted = np.zeros(design.factors)
        self.multipliers = np.zeros(design.factors, np.uint64)
        self.row_hashes = np.zeros(design.rows, HASHES)

    cdef int _step(self, int other) noexcept nogil:
        """Exchanges change the product by multiples of this, as even counts have odd values."""
        cdef int own = self.design.levels[self.design.column]
        return (2 - own % 2) * (2 - self.design.levels[other] % 2)

    cdef bint _aim(self, const int[::1] others) noexcept nogil:
        """Fill `wanted`, and tell whether any change is."""
        cdef const double* products = &self.design.products[self.design.column, 0]
        cdef double[2] left = [0, 0]
        cdef double aim
        cdef bint is_open = False
        cdef int k, step, shifted
        # Mirroring an entry adds 2, modulo 4, to all the products of step 4 at once.
        for shifted in range(2):
            for k in range(others.shape[0]):
                step = self._step(others[k])
                aim = nearest_zero(products[others[k]] + 2 * shifted * (step == 4), step)
                left[shifted] += aim * aim * self.design.unit[others[k]]
        shifted = self.design.mirrored and left[1] < left[0] * (1 - RUNNING_SUM)
        for k in range(others.shape[0]):
            step = self._step(others[k])
            aim = nearest_zero(products[others[k]] + 2 * shifted * (step == 4), step)
            self.wanted[k] = aim - products[others[k]]
            is_open |= self.wanted[k] != 0
        return is_open

    cdef void _list_moves(self, int most) noexcept nogil:
        """The move that does nothing, and then the cheapest others, in order."""
        cdef Priced* moves = &self.moves[1]
        cdef const double* value = self.design.forms[0].value
        cdef int count = 0, a, b, mirrored
        cdef double bound = INFINITY
        for a in range(self.design.movable):
            for b in range(a + 1):
                for mirrored in range(1 + self.design.mirrored):
                    if value[a] == (-value[b] if mirrored else value[b]):
                        continue
                    moves[count].move = Move(a, b, mirrored)
                    moves[count].price = price(
                        self.design.forms, self.design.width, moves[count].move
                    )
                    if self.tolls is not None:
                        moves[count].price += self.tolls[mirrored, a, b]
                    count += moves[count].price < bound
            if count >= 2 * most or a == self.design.movable - 1:
                qsort(moves, count, sizeof(Priced), cheaper_first)
                self.handled += 6 * count
                if count >= most:
                    count, bound = most - 1, moves[most - 1].price
        self.handled += self.design.movable * self.design.movable
        self.moves[0] = Priced(0, Move(-1, -1, False))
        self.move_count = count + 1

    cdef inline double _change(self, Move move) noexcept nogil:
        cdef double at_a = self.design.centred[move.a, self.design.column]
        cdef double at_b = self.design.centred[move.b, self.design.column]
        return (-at_b if move.mirrored else at_b) - at_a

    cdef Hashes _hash_moves(self, const int[::1] others, int head) noexcept nogil:
        """Returns the hashes of the wanted change."""
        cdef Hashes target = Hashes(0, 0)
        cdef Hashes* rows = &self.row_hashes[0]
        cdef uint64_t term, at_a, at_b
        cdef int k, row, place
        cdef Move move
        memset(rows, 0, self.design.rows * sizeof(Hashes))
        for k in range(others.shape[0]):
            self.multipliers[k] = next_bits(&self.design.random)
            term = self.multipliers[k] * <uint64_t><int64_t>self.wanted[k]
            target.whole += term
            target.head += term * (k < head)
            for row in range(self.design.movable):
                term = self.multipliers[k] * <uint64_t><int64_t>self.design.centred[row, others[k]]
                rows[row].whole += term
                rows[row].head += term * (k < head)
        # A move changes product k by at_a x[a, k] + at_b x[b, k], and the hash is linear.
        for place in range(1, self.move_count):
            move = self.moves[place].move
            at_a = <uint64_t><int64_t>self._change(move)
            at_b = <uint64_t><int64_t>change_at_b(self._change(move), move, True)
            self.hashes[place].whole = at_a * rows[move.a].whole + at_b * rows[move.b].whole
            self.hashes[place].head = at_a * rows[move.a].head + at_b * rows[move.b].head
        return target

    cdef double _chance(self, int other, int moves, int group) noexcept nogil:
        """That `group` of the cheapest moves give one product a value near its mean."""
        cdef double squares = 0, change
        cdef int place
        cdef Move move
        moves = max(2, min(moves, self.move_count))
        for place in range(1, min(moves, self.move_count)):
            move = self.moves[place].move
            change = self._change(move) * self.design.centred[move.a, other]
            change += (
                change_at_b(self._change(move), move, True) * self.design.centred[move.b, other]
            )
            squares += change * change
        # The height of a normal density with their variance, times the step between values.
        change = sqrt(group * squares / moves + NO_ZERO)
        return min(0.7, self._step(other) / (ROOT_TWO_PI * change))

    cdef int64_t _count_pairs(self, double bound) noexcept nogil:
        """How many pairs of moves cost at most the bound together, as the list is sorted."""
        cdef int64_t count = 0
        cdef int first, second = self.move_count - 1
        for first in range(1, self.move_count):
            while second > first and self.moves[first].price + self.moves[second].price > bound:
                second -= 1
            if second <= first:
                break
            count += second - first
        return count

    cdef int _list_pairs(self, int most, bint by_head) noexcept nogil:
        """About `most` pairs of least price: no move, single moves, and two on different rows."""
        cdef double low = 2 * min(0, self.moves[1].price), middle
        cdef double high = 2 * max(0, self.moves[self.move_count - 1].price)
        cdef int first, second, count = 0, _
        cdef Group* pair
        for _ in range(24):  # bisect for the price that admits nearly `most` pairs
            middle = (low + high) / 2
            if self._count_pairs(middle) > 0.9 * most:
                high = middle
            else:
                low = middle
        for first in range(self.move_count):
            for second in range(first + (first > 0), self.move_count):
                if count == most or self.moves[first].price + self.moves[second].price > high:
                    break
                if first and share_a_row(self.moves[first].move, self.moves[second].move):
                    continue
                pair = &self.pairs[count]
                pair.members[0], pair.members[1] = first, second
                pair.members[2] = pair.members[3] = 0
                if by_head:
                    pair.key = self.hashes[first].head + self.hashes[second].head
                else:
                    pair.key = self.hashes[first].whole + self.hashes[second].whole
                count += 1
        return count

    cdef void _index(self, const Group* groups, int count) noexcept nogil:
        """Fill the hash table, `last` and `previous`, with these groups."""
        cdef int place
        cdef uint64_t slot
        self.shift = 63
        while (<int64_t>1 << (64 - self.shift)) < 2 * count:
            self.shift -= 1
        memset(&self.last[0], 0xFF, sizeof(int) << (64 - self.shift))
        for place in range(count - 1, -1, -1):  # so that a slot gives its cheapest groups first
            prefetch(&self.last[groups[max(0, place - AHEAD)].key >> self.shift])
            slot = groups[place].key >> self.shift
            self.previous[place], self.last[slot] = self.last[slot], place
        self.handled += count

    cdef inline bint _disjoint(self, const Group* one, const Group* other, int size) noexcept nogil:
        cdef int i, j
        for i in range(size):
            for j in range(size):
                if one.members[i] and share_a_row(
                    self.moves[one.members[i]].move, self.moves[other.members[j]].move
                ):
                    return False
        return True

    cdef void _consider(self, const Group* one, const Group* other, int size) noexcept nogil:
        """Keep the union of two groups, if it is the cheapest so far."""
        cdef unsigned short[8] members
        cdef int count = 0, i, j
        cdef double total = 0
        for i in range(2 * size):
            members[count] = one.members[i] if i < size else other.members[i - size]
            count += members[count] != 0
        if not count:
            return
        for i in range(count):
            total += self.moves[members[i]].price
            for j in range(i):
                total += joint_price(
                    self.design.forms, self.design.width, self.moves[members[i]].move,
                    self.moves[members[j]].move,
                )
        self.matches += 1
        self.handled += count * count / 2.0
        if total < self.least_price:
            self.least_price, self.found_count = total, count
            for i in range(count):
                self.found[i] = members[i]

    cdef int _meet(
        self, const Group* left, int left_count, const Group* right, uint64_t target, int size,
        Group* joined,
    ) noexcept nogil:
        """Match groups of `size` with the indexed ones, so that their keys add up to the target.

        left : (left_count + AHEAD,) IN
        right : IN. The groups that were indexed last.
        joined : (capacity,) OUT, for the matches, which are counted; or NULL, to consider them.
        """
        cdef int place = 0, partner, count = 0, i
        cdef int64_t looks = 0, most_looks = 16 * <int64_t>max(self.capacity, self.enough)
        cdef uint64_t key
        for place in range(left_count):
            prefetch(&self.last[(target - left[place + AHEAD].key) >> self.shift])
            key = target - left[place].key
            partner = self.last[key >> self.shift]
            while partner >= 0 and count < self.capacity:
                looks += 1
                if (
                    right[partner].key == key
                    and (size == 4 or is_nested(&left[place], &right[partner]))
                    and self._disjoint(&left[place], &right[partner], size)
                ):
                    if joined == NULL:
                        self._consider(&left[place], &right[partner], size)
                    else:
                        joined[count].key = 0
                        for i in range(4):
                            joined[count].members[i] = (
                                left[place].members[i] if i < 2 else right[partner].members[i - 2]
                            )
                            joined[count].key += self.hashes[joined[count].members[i]].whole
                        count += 1
                partner = self.previous[partner]
            if self.matches >= 4 * self.enough or looks > most_looks or count == self.capacity:
                break
            if place % 4096 == 0 and stopped(&self.design.stop[0]):
                break
        self.handled += place + looks / 2.0
        return count

    cdef void _by_fours(self, const int[::1] others, int most) noexcept nogil:
        """Widen the list of pairs until there are enough matches to choose from."""
        cdef uint64_t target = self._hash_moves(others, 0).whole
        cdef int size = FIRST_PAIRS, count, before = -1
        while not stopped(&self.design.stop[0]):
            count = self._list_pairs(min(size, most), False)
            self._index(&self.pairs[0], count)
            self._meet(&self.pairs[0], count, &self.pairs[0], target, 2, NULL)
            if self.matches >= self.enough or size >= most or count == before:
                break
            size, before = 4 * size, count

    cdef void _by_eights(self, const int[::1] others, int most) noexcept nogil:
        """Match pairs on the first few products into fours, and then fours on all of them."""
        cdef int head = 0, count, side, typical = <int>sqrt(most)
        cdef int[2] counts
        cdef double chance = 1, narrower
        # Of p pairs, about p^2 / 8 distinct groups of four can be made.
        while head < others.shape[0] - 1:
            narrower = chance * self._chance(others[head], typical, 4)
            if narrower * most < 8:
                break
            head, chance = head + 1, narrower
        cdef Hashes target = self._hash_moves(others, head)
        count = self._list_pairs(<int>min(most, sqrt(8 * most / chance)), True)
        self._index(&self.pairs[0], count)
        for side in range(2):
            counts[side] = min(most, self._meet(
                &self.pairs[0], count, &self.pairs[0], 0 if side else target.head, 2,
                &self.fours[side, 0],
            ))
        self._index(&self.fours[1, 0], counts[1])
        self._meet(&self.fours[0, 0], counts[0], &self.fours[1, 0], target.whole, 4, NULL)

    def close(
        self, int column, const int[::1] others, double weight, int most, int enough, bint deep,
        const float[:, :, ::1] tolls,
    ):
        """Close the column on the others by the cheapest moves found, and tell whether it is.

        Lists grow to `most` groups, or until `enough` matches are priced; `deep` allows eight
        moves. A column that is closed already is moved only where that lowers the energy.

        others : (any,) IN. The columns that it must be orthogonal to.
        tolls : (2, movable, movable) IN, or None. Added to the price of [mirrored, a, b], a >= b.
        """
        cdef bint is_open
        cdef int i
        self.tolls = tolls
        with nogil:
            most = min(most, self.capacity)
            self.design.open(column, weight)
            is_open = self._aim(others)
            self._list_moves(<int>min(MOST_MOVES, 4 * sqrt(most)))
            self.matches, self.enough, self.found_count = 0, enough, 0
            self.least_price = INFINITY if is_open else -SAME_PRICE
            if self.move_count > 1:
                self._by_fours(others, most // 4 if deep else most)
                if deep and is_open and not self.found_count:
                    self._by_eights(others, most)
            for i in range(self.found_count):
                self.design.make(self.moves[self.found[i]].move)
            self.design.note_best()
            is_open = self._aim(others)
        return not is_open


cdef inline bint is_nested(const Group* outer, const Group* inner) noexcept nogil:
    """Four moves split into pairs in three ways. Take only cheapest with dearest."""
    return outer.members[0] <= inner.members[0] and inner.members[1] <= outer.members[1]
