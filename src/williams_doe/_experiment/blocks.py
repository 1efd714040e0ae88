"""Blocks taken from a spare column, and what they alias."""

import itertools
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from williams_doe._criteria.coding import Coded
from williams_doe._criteria.model import term_name
from williams_doe._kernels.arrays import Floats, Integers

_BUDGET = 2e8  # multiplications spent on comparing spare columns
_MOST_CANDIDATES = 200


class Blocking(NamedTuple):
    block_of: Integers  # by run, from 0
    aliases: dict[str, float]  # the share of each term's variation that lies between blocks


def _shares(design: Coded, block_of: Integers) -> Floats:
    """Factors × factors: the R² of each product of two linear terms on the blocks."""
    linear = design.codes - (design.levels[:, None] - 1) / 2
    totals = linear @ linear.T
    spread = (linear**2) @ (linear**2).T - totals**2 / design.runs
    between = -(totals**2) / design.runs
    for block in range(block_of.max() + 1):
        inside = linear[:, block_of == block]
        between += (inside @ inside.T) ** 2 / inside.shape[1]
    return np.triu(np.round(between / np.where(spread > 0, spread, np.inf), 10))


def _keeps_main_effects(design: Coded, block_of: Integers) -> bool:
    sizes = np.bincount(block_of)
    for codes, levels in zip(design.codes, design.levels.tolist(), strict=True):
        counts = np.bincount(block_of * levels + codes, minlength=len(sizes) * levels)
        if (counts * design.runs != np.outer(sizes, np.bincount(codes)).ravel()).any():
            return False
    return True


def choose_blocks(design: Coded, spares: Iterable[Integers], blocks: int) -> Blocking | None:
    """Of the spare columns that are orthogonal to every factor, the one that aliases least.

    Levels are dealt to the blocks in turn. Any merging of levels keeps the orthogonality.
    """
    most = int(np.clip(_BUDGET / (design.codes.size * (design.factors + 30)), 1, _MOST_CANDIDATES))
    usable = (spare % blocks for spare in spares if spare.max() >= blocks - 1)
    best = None
    for block_of in itertools.islice((b for b in usable if _keeps_main_effects(design, b)), most):
        shares = _shares(design, block_of)
        rank = (shares.max(), round(shares.sum(), 8))
        if best is None or rank < best[0]:
            best = rank, block_of, shares
    if best is None:
        return None
    _, block_of, shares = best
    pairs = sorted(np.argwhere(shares > 0).tolist(), key=lambda pair: -shares[pair[0], pair[1]])
    return Blocking(
        block_of, {term_name((i, j), design.names): float(shares[i, j]) for i, j in pairs}
    )
