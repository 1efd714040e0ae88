"""Brings an arrangement's columns to exactly zero correlation, each on those before it."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._constructions.free.shape import Shape
from williams_doe._core import costs
from williams_doe._core.cpu import isa
from williams_doe._core.types import CInts, Singles
from williams_ext.free.arrangement import Arrangement
from williams_ext.free.closing import Closer

BETA3_WEIGHT = 64.0  # against β₄, where there is no mirror
# Closing lists groups of moves. A list doubles when it fails, and a long one favours short moves.
_FIRST_LIST, _LONG_LIST, _LONGEST_LIST = 2**11, 2**16, 2**19
_WEIGHT, _LONG_LIST_WEIGHT, _LONGEST_LIST_WEIGHT = 5.0, 30.0, 3000.0  # of β₂ against β₄
_TRIES = 10  # at one column, before the round is given up
_MATCHES = 12  # to choose the cheapest from
_REACH = 2e15  # the most values among which the longest list finds its target


def can_close(shape: Shape, effort: float = 1.0) -> bool:
    """Whether the last column's inner products have few enough values for closing to hit zero."""
    # Eight moves spread a product with a column of q levels over about 2.9 q values.
    values = math.prod(2.9 * math.sqrt(q * q - 1) for q in sorted(shape.level_counts)[:-1][:64])
    return shape.factors < shape.runs and values < _REACH * max(effort, 1)


def arrangement_of(
    shape: Shape, codes: CInts, seed: int, stop: CInts, squares: float = 1.0
) -> Arrangement:
    """`squares` scales p₂, and so the weight of the aliasing that squares are in."""
    counts = np.array(shape.level_counts, np.intc)
    basis = np.zeros((shape.factors, 3, counts.max()))
    for q in set(shape.level_counts):
        basis[counts == q, : q - 1, :q] = orthonormal_polynomials(q, min(3, q - 1))[1:]
    basis[:, 1] *= squares
    weight = 0.0 if shape.mirrored else BETA3_WEIGHT
    return Arrangement(
        codes, counts, basis, shape.movable, shape.mirrored, weight, seed, isa(), stop
    )


class Closing:
    """`tolls` gives, for a column, what each move costs beyond its β values."""

    def __init__(
        self,
        design: Arrangement,
        is_closable: bool,
        tolls: Callable[[int], Singles | None] = lambda column: None,
    ) -> None:
        self._design, self._tolls = design, tolls
        self._closer = Closer(design, _LONGEST_LIST * is_closable)
        self._lengths = [_FIRST_LIST] * design.factors  # by how many columns are closed already
        self.seconds = 0.0

    def close(self, column: int, others: list[int], length: int, deep: bool) -> bool:
        weight = _LONG_LIST_WEIGHT if length > _LONG_LIST else _WEIGHT
        weight = _LONGEST_LIST_WEIGHT if length >= _LONGEST_LIST else weight
        weight *= 1.0 if self._design.mirrored else BETA3_WEIGHT
        handled, tolls = self._closer.handled, self._tolls(column)
        closed = self._closer.close(
            column, np.array(others, np.intc), weight, length, _MATCHES, deep, tolls
        )
        handled = self._closer.handled - handled
        each = costs.Free.HANDLE_FAR_GROUP if handled > 8 * _LONG_LIST else costs.Free.HANDLE_GROUP
        self.seconds += costs.Free.CALL + handled * each
        return closed

    def in_turn(
        self,
        order: list[int],
        first: int,
        rearrange: Callable[[int, bool], None],
        is_spent: Callable[[], bool],
    ) -> bool:
        """Close each column from `first` on, and tell whether all were.

        `rearrange(place, tightly)` anneals the columns from that place on, so that they adapt, or
        offer new moves. Where tries are dear, it is asked to leave little to cancel.
        """
        lengths, deep = self._lengths, self._design.movable > 16  # eight moves take sixteen rows
        for place in range(first, len(order)):
            lengths[place] = max(lengths[place] * 2 // 3, lengths[place - 1])
            for tries in itertools.count(1):
                handled = self._closer.handled
                if self.close(order[place], order[:place], lengths[place], deep):
                    break
                # Short lists have tried all that this round offers. Long ones have not.
                hard = deep and self._closer.handled - handled > 2 * _LONGEST_LIST
                if (tries >= _TRIES and not hard) or is_spent():
                    return False
                lengths[place] = min(2 * lengths[place], _LONGEST_LIST)
                rearrange(place, hard and place == len(order) - 1)
            if order[place + 1 :]:
                rearrange(place + 1, False)
        return True
