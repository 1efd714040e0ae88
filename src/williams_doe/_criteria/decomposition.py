"""The linear algebra that says which columns of a model can be estimated."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core import costs
from williams_doe._core.limits import check_work
from williams_doe._core.parallel import interruptibly
from williams_doe._core.types import Floats

_BLOCK_CELLS = 2**22
_RANK_TOLERANCE = 1e-10


def run_blocks(runs: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // width)
    return (slice(first, first + step) for first in range(0, runs, step))


class Decomposition(NamedTuple):
    """The nonzero singular values of a model matrix, and their right vectors in rows."""

    values: Floats
    vectors: Floats
    blur: float = 0.0  # how far rounded values may have turned the vectors

    @property
    def rank(self) -> int:
        return len(self.values)

    def estimable(self) -> Any:
        """For each term, whether it lies in the row space."""
        return (self.vectors**2).sum(axis=0) > 1 - max(1e-10, 4 * self.blur**2)

    def covariance(self) -> Floats:
        """(M'M)⁻¹, with NaN for the terms that cannot be estimated."""
        scaled = self.vectors / self.values[:, None]
        scaled[:, ~self.estimable()] = np.nan
        return scaled.T @ scaled


def decomposition_seconds(runs: int, terms: int) -> float:
    triangle = costs.Matrices.PRODUCT * runs * terms**2
    return triangle + costs.Matrices.SINGULAR_VALUES * min(runs, terms) ** 2 * terms


def _triangle_of(matrix: Floats) -> Floats:
    return np.asarray(np.linalg.qr(matrix, mode="r"), float)


def decompose(block_of: Callable[[slice], Floats], runs: int, terms: int) -> Decomposition:
    """By QR of a block of runs at a time, since M'M would square the condition number."""
    seconds = decomposition_seconds(runs, terms)
    check_work(seconds, f"A model of {terms:,} terms in {runs:,} runs", "Use fewer factors.")
    triangle: Floats = np.empty((0, terms))
    for rows in run_blocks(runs, terms):
        stacked = np.concatenate([triangle, block_of(rows)])
        triangle = interruptibly(partial(_triangle_of, stacked), seconds)
    _, values, vectors = interruptibly(partial(np.linalg.svd, triangle, False), seconds)
    rank = int((values > _RANK_TOLERANCE * values[0]).sum())
    return Decomposition(values[:rank], vectors[:rank])
