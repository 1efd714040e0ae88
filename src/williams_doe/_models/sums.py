"""Sums over all the second-order terms, in closed form.

A design may have millions of such terms, too many for `Model` to build. Tests compare the two.
"""

import numpy as np

from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._core.types import Floats, Integers
from williams_doe._runs.coding import Coded


def product_shares(linear: Floats, block_of: Integers) -> Floats:
    """Factors × factors: the R² on the blocks of each product of two rows of `linear`."""
    totals, runs = linear @ linear.T, len(block_of)
    spread = (linear**2) @ (linear**2).T - totals**2 / runs
    between = -(totals**2) / runs
    for block in range(block_of.max() + 1):
        inside = linear[:, block_of == block]
        between += (inside @ inside.T) ** 2 / inside.shape[1]
    return np.triu(np.round(between / np.where(spread > 1e-9, spread, np.inf), 10))


def run_products(design: Coded) -> tuple[Floats, Floats]:
    """Runs × runs: inner products over the slopes, and over the squares and products.

    Each step is elementwise, so the result is the same on any machine.
    """
    slopes, others = np.zeros((2, design.runs, design.runs))
    for codes, levels in zip(design.codes, design.levels.tolist(), strict=True):
        _, linear, *square = orthonormal_polynomials(levels, min(2, levels - 1))[:, codes]
        product = np.outer(linear, linear)
        others += slopes * product + sum(np.outer(values, values) for values in square)
        slopes += product
    return slopes, others
