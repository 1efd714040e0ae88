"""Polynomial model terms, and the linear algebra that says which of them can be estimated."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core import costs
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import check_work
from williams_doe._core.parallel import interruptibly
from williams_doe._kernels.arrays import Floats

MAX_TERMS = 2600  # the second-order model of 70 factors
_BLOCK_CELLS = 2**22
_RANK_TOLERANCE = 1e-10

#: A column index for each power: () is the intercept, (0, 0) is x1^2 and (0, 1) is x1*x2.
Term = tuple[int, ...]


def term_name(term: Term, names: Sequence[str]) -> str:
    powers = {column: term.count(column) for column in term}
    parts = [names[column] + (f"^{power}" if power > 1 else "") for column, power in powers.items()]
    return "*".join(parts) or "intercept"


def second_order_count(levels: Sequence[int]) -> int:
    return 1 + len(levels) * (len(levels) + 1) // 2 + sum(count > 2 for count in levels)


def check_term_count(count: int) -> None:
    if count > MAX_TERMS:
        raise LimitError(
            f"The model has {count:,} terms, past the limit of {MAX_TERMS:,}. Use fewer factors."
        )


def second_order_terms(levels: Sequence[int]) -> list[Term]:
    """The intercept, then linear, quadratic and bilinear terms. Two levels have no quadratic."""
    columns = range(len(levels))
    linear: list[Term] = [(), *((j,) for j in columns)]
    return [
        *linear,
        *((j, j) for j in columns if levels[j] > 2),
        *itertools.combinations(columns, 2),
    ]


def third_order_terms(levels: Sequence[int]) -> list[Term]:
    terms = itertools.combinations_with_replacement(range(len(levels)), 3)
    return [term for term in terms if all(term.count(j) < levels[j] for j in term)]


def model_matrix(polynomials: Floats, terms: Sequence[Term]) -> Floats:
    """Runs × terms, from polynomials[column, degree, run]."""
    matrix = np.ones((len(terms), polynomials.shape[2]))
    for row, term in zip(matrix, terms, strict=True):
        for column in dict.fromkeys(term):
            row *= polynomials[column, term.count(column)]
    return matrix.T


def run_blocks(runs: int, width: int) -> Iterator[slice]:
    step = max(1, _BLOCK_CELLS // width)
    return (slice(first, first + step) for first in range(0, runs, step))


class Decomposition(NamedTuple):
    """The nonzero singular values of a model matrix, and their right vectors in rows."""

    values: Floats
    vectors: Floats

    @property
    def rank(self) -> int:
        return len(self.values)

    def estimable(self) -> Any:
        """For each term, whether it lies in the row space."""
        return (self.vectors**2).sum(axis=0) > 1 - 1e-10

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
