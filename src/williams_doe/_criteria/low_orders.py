"""The two quick ways to β₁…β₄: Gram products for a large design, and one call for small ones."""

import math

import numpy as np

from williams_doe._core import costs
from williams_doe._core.cpu import isa
from williams_doe._core.parallel import Runner, chunk_count
from williams_doe._core.types import CInts, Floats
from williams_doe._runs.coding import Coded
from williams_ext.measures.gram_sums import GramSums
from williams_ext.measures.term_sums import PADDING, low_order_patterns

LOW_ORDER = 4
SMALL_SECONDS = 0.02  # a design that costs less is not worth cutting into parts
#: A value at least this share of what cancelled in it keeps twelve digits.
_TRUSTED_SHARE = 1e-3
#: A sum of squares below this, for each term, may be nothing but their rounding.
SQUARE_NOISE = 1e-24


def small_seconds(runs: int, factors: int, order: int) -> float:
    """For `small_patterns`, on one design. The terms are counted as if all had many levels."""
    if order > LOW_ORDER:
        return math.inf
    per_term = costs.Beta.TERM_RUN * (runs + PADDING) + costs.Beta.TERM
    return math.comb(factors + order, order) * per_term + costs.LowOrders.CELL * runs * factors


def gram_seconds(runs: int, factors: int, order: int) -> float:
    if not 3 <= order <= LOW_ORDER:
        return math.inf
    cost, wide = costs.LowOrders, factors + 16  # panels of columns are half empty on average
    pairs = (runs + 16) ** 2 / 2 * (cost.PAIR + cost.PAIR_COLUMN * factors)
    return pairs + runs * (cost.COLUMN_PAIR * wide * wide + cost.CELL * factors) + cost.GRAM_CALL


def small_patterns(codes: CInts, levels: CInts, order: int) -> tuple[Floats, list[int]]:
    """β₁…β_order of a stack of designs, and which of them have a value that needs settling."""
    beta = low_order_patterns(codes, levels, order, isa())
    noise = SQUARE_NOISE * math.comb(levels.shape[1] + order, order)
    if len(beta) == 1:  # a few floats are compared sooner than NumPy is called
        return beta, [0] * any(0 < value < noise for value in beta[0].tolist())
    return beta, np.flatnonzero(((beta > 0) & (beta < noise)).any(axis=1)).tolist()


def gram_pattern(design: Coded, workers: int | None) -> tuple[list[float], list[bool]]:
    """β₁…β₄, and whether each may have lost digits to cancellation."""
    runs, factors = design.runs, design.factors
    seconds = gram_seconds(runs, factors, LOW_ORDER)
    parts = chunk_count(seconds, max(runs, factors) // 32)
    with Runner(workers, seconds) as runner:
        tables = runner.call(lambda: GramSums(design.codes, design.levels, isa()))
        sums = list(runner.map(lambda i: tables.part(i, parts, runner.stop), range(parts), "β"))
    *beta, l1_l1, l2_l2, l1_fourth, l1_l3 = (
        math.fsum(column) / runs**2 for column in zip(*sums, strict=True)
    )
    noise = SQUARE_NOISE * factors**2
    # By Cauchy and Schwarz, these bound the sums of the absolute values of what was added.
    cancelled_in_3 = math.sqrt(l1_l1) * (math.sqrt(l2_l2) + math.sqrt(l1_fourth) / 6) + beta[0]
    cancelled_in_4 = l2_l2 + l1_fourth / 6 + abs(l1_l3) + factors
    return beta, [
        0 < beta[0] < noise,
        0 < beta[1] < noise,
        beta[2] < _TRUSTED_SHARE * cancelled_in_3,
        beta[3] < _TRUSTED_SHARE * cancelled_in_4,
    ]
