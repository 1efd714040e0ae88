"""Groups that move a design's factors and mirror some. Mirroring all counts as doing nothing."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from williams_doe._core.types import CInts, Integers


class Action(NamedTuple):
    """Entry j of a run's image t is sign[t, j] times its entry image[t, j]."""

    image: CInts
    sign: CInts

    @property
    def order(self) -> int:
        return len(self.image)

    def side_by_side(self, copies: int) -> "Action":
        """On several sets of factors at once."""
        image = np.hstack([self.image + copy * self.order for copy in range(copies)])
        return Action(image, np.tile(self.sign, copies))

    def orbits(self, centred: Integers) -> Integers:
        """Every image of each of these runs."""
        return (centred[:, self.image] * self.sign).reshape(-1, self.image.shape[1])


def shifts(order: int, wrap_sign: int) -> Action:
    """Cyclic shifts. An entry that wraps round is multiplied by `wrap_sign`."""
    places = np.arange(order)[:, None] + np.arange(order)
    return Action(
        (places % order).astype(np.intc), np.where(places < order, 1, wrap_sign).astype(np.intc)
    )


def dicyclic(order: int) -> Action:
    """Shifts of two halves, and their exchange, of which one is reversed and mirrored.

    A run is orthogonal to each of its exchanged images whatever its entries, so only about a
    quarter of `order` inner products are left to bring to zero, where shifts leave a half.
    """
    half = order // 2
    image, sign = shifts(half, -1).side_by_side(2)
    reversed_halves = np.arange(order)[::-1]
    turned = np.where(np.arange(order) < half, 1, -1) * sign[:, reversed_halves]
    return Action(
        np.vstack([image, image[:, reversed_halves]]), np.vstack([sign, turned]).astype(np.intc)
    )


def actions(order: int) -> Iterator[Action]:
    """At an odd order, mirroring the entry that wraps gives nothing new."""
    if order % 2 == 0:
        yield dicyclic(order)
    if order % 2 == 0 and order > 2:
        yield shifts(order, -1)
    yield shifts(order, 1)
