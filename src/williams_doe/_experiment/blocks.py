"""Blocks, taken from a spare column or dealt out, and what they alias."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._core import costs
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_FREE_RUNS
from williams_doe._core.parallel import Runner
from williams_doe._core.types import Floats, Integers
from williams_doe._criteria.coding import Coded
from williams_doe._criteria.model import Model, Term, term_name
from williams_doe._criteria.points import Points
from williams_doe._criteria.symmetry import mirror_order
from williams_ext.free.dealing import deal

_BUDGET = 2e8  # multiplications spent on comparing spare columns
_MOST_CANDIDATES = 200
_SLOPE_WEIGHT = 30  # against a second-order term, where no mirror protects the slopes
_STEPS_A_PAIR, _MOST_STEPS = 2000, 2_000_000


class Blocking(NamedTuple):
    block_of: Integers  # by run, from 0
    aliases: dict[str, float]  # the share of each term's variation that lies between blocks


def _centred(design: Coded) -> Floats:
    return design.codes - (design.levels[:, None] - 1) / 2


def _shares(design: Coded, block_of: Integers, linear: Floats) -> Floats:
    """Factors × factors: the R² of each product of two linear terms on the blocks."""
    totals = linear @ linear.T
    spread = (linear**2) @ (linear**2).T - totals**2 / design.runs
    between = -(totals**2) / design.runs
    for block in range(block_of.max() + 1):
        inside = linear[:, block_of == block]
        between += (inside @ inside.T) ** 2 / inside.shape[1]
    return np.triu(np.round(between / np.where(spread > 1e-9, spread, np.inf), 10))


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
        shares = _shares(design, block_of, _centred(design))
        rank = (shares.max(), round(shares.sum(), 8))
        if best is None or rank < best[0]:
            best = rank, block_of, shares
    return None if best is None else with_aliases(design, best[1], _centred(design))


def with_aliases(design: Coded, block_of: Integers, linear: Floats) -> Blocking:
    """`linear` is the centred settings, factors × runs."""
    found: dict[Term, float] = {
        pair: float(share)
        for pair, share in np.ndenumerate(_shares(design, block_of, linear))
        if share > 0
    }
    sizes = np.bincount(block_of)
    for column, codes in enumerate(linear):
        between = (np.bincount(block_of, codes - codes.mean()) ** 2 / sizes).sum()
        if share := round(float(between / (codes.var() * design.runs)), 10):
            found[column,] = share
    terms = sorted(found, key=lambda term: -found[term])
    return Blocking(block_of, {term_name(term, design.names): found[term] for term in terms})


def aliases_of(points: Points) -> dict[str, float]:
    """For any blocks. A term with a nominal factor has several columns: their mean share."""
    varied = [j for j, seen in enumerate(points.seen) if len(seen) > 1]
    kept, coded = [j for j in varied if not points.axes[j].nominal], points.coded()
    names = tuple(points.axes[j].name for j in kept)
    design = Coded(points.codes[kept], np.zeros(len(kept), np.intc), names)
    found = with_aliases(design, points.block_of, coded[kept]).aliases
    sizes = np.bincount(points.block_of)
    labelled = [j for j in varied if j not in kept]
    products = (pair for pair in itertools.combinations(varied, 2) if {*pair} & {*labelled})
    for term in [*((j,) for j in labelled), *(products if labelled else ())]:
        model = Model(points.axes, [term])
        columns = model.matrix(coded).T
        columns = columns - columns.mean(axis=1, keepdims=True)
        between = sum((np.bincount(points.block_of, c) ** 2 / sizes).sum() for c in columns)
        if share := round(float(between / max((columns**2).sum(), 1e-9)), 10):
            found[model.term_name(term)] = share
    return dict(sorted(found.items(), key=lambda item: -item[1]))


def _term_gram(design: Coded, runs: Any, slope_weight: float) -> Floats:
    """Inner products of these runs' second-order terms, centred, and in whole numbers.

    Each step is elementwise or exact, so that the blocks are the same on any machine.
    """
    slopes, others = np.zeros((2, len(runs), len(runs)))
    for codes, levels in zip(design.codes[:, runs], design.levels.tolist(), strict=True):
        _, linear, *square = orthonormal_polynomials(levels, min(2, levels - 1))[:, codes]
        product = np.outer(linear, linear)
        others += slopes * product + sum(np.outer(values, values) for values in square)
        slopes += product
    gram = np.rint(1024 * (others + slope_weight * slopes))
    means = np.rint(gram.sum(axis=0) / len(runs))
    return (gram - means - means[:, None] + np.rint(means.sum() / len(runs))) / 1024


def deal_blocks(design: Coded, blocks: int) -> Blocking:
    """Keep each mirror pair in one block, which spares every slope, and search for the rest."""
    if design.runs > MAX_FREE_RUNS:
        raise LimitError(
            f"Blocks with no spare column are limited to {MAX_FREE_RUNS:,} runs. Add a column for "
            "them to the design, or run each replicate as a block."
        )
    if 2 * blocks > design.runs:
        raise ValueError(
            f"{design.runs} runs give at most {design.runs // 2} blocks, of two runs each."
        )
    order = mirror_order(design)
    leaders = np.arange(design.runs) if order is None else order[: design.runs // 2]
    gram = _term_gram(design, leaders, _SLOPE_WEIGHT if order is None else 0)
    start = (np.arange(len(leaders)) % blocks).astype(np.intc)
    steps = min(_STEPS_A_PAIR * len(leaders), _MOST_STEPS)
    hot = float(gram.trace()) / len(leaders) ** 2 * blocks
    with Runner(1, steps * costs.Free.DEAL_STEP) as runner:
        dealt = runner.call(lambda: deal(gram, start, steps, hot, 0, runner.stop))
    block_of = np.full(design.runs, blocks - 1)  # a centre run joins the last block, the smallest
    block_of[leaders] = dealt
    if order is not None:
        block_of[order[::-1][: len(leaders)]] = dealt
    return with_aliases(design, block_of, _centred(design))
