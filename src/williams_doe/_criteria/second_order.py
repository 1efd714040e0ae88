"""What a design can estimate of the second-order model."""

import contextlib
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from williams_doe._algebra.polynomials import orthonormal_polynomials
from williams_doe._core import costs
from williams_doe._core.checks import read_only
from williams_doe._core.limits import check_memory, check_work
from williams_doe._core.parallel import interruptibly
from williams_doe._criteria import model
from williams_doe._criteria.coding import Coded, coded
from williams_doe._criteria.symmetry import mirror_order
from williams_doe._kernels.arrays import Floats

_PROMPT_SECONDS = 2.0


class _Polynomials:
    def __init__(self, design: Coded) -> None:
        self.design = design
        self.bases = {
            q: orthonormal_polynomials(q, min(3, q - 1)) for q in set(design.levels.tolist())
        }

    def matrix(self, terms: list[model.Term], rows: Any) -> Floats:
        codes = self.design.codes[:, rows]
        values = np.zeros((len(codes), 4, codes.shape[1]))
        for column, q in enumerate(self.design.levels.tolist()):
            values[column, : len(self.bases[q])] = self.bases[q][:, codes[column]]
        return model.model_matrix(values, terms)


class SecondOrder:
    """The second-order model in orthonormal polynomials, on one design. See `second_order`.

    Attributes
    ----------
    estimable : bool
    rank : int
    terms : names such as "intercept", "x1", "x1^2" and "x1*x2"
    aliased : the terms that cannot be estimated
    variances : of each estimate, in units of σ²; inf for an aliased term
    correlations : between the estimates; NaN for an aliased term
    term_correlations : between the model's columns, the intercept left out
    alias_matrix : terms × alias_terms; each estimate's bias for a unit of each third-order term
    alias_terms : names such as "x1^3", "x1^2*x2" and "x1*x2*x3"
    """

    def __init__(self, design: Coded) -> None:
        levels = design.levels.tolist()
        model.check_term_count(model.second_order_count(levels))
        self._design, self._polynomials = design, _Polynomials(design)
        self._terms = model.second_order_terms(levels)
        parts = model.decompose(
            lambda rows: self._polynomials.matrix(self._terms, rows), design.runs, len(self._terms)
        )
        self._parts, covariance = parts, parts.covariance()
        self.terms = [model.term_name(term, design.names) for term in self._terms]
        self.rank, self.estimable = parts.rank, parts.rank == len(self.terms)
        self.aliased = [
            t for t, free in zip(self.terms, parts.estimable(), strict=True) if not free
        ]
        deviations = np.sqrt(np.diag(covariance))
        self.variances: Floats = read_only(np.nan_to_num(deviations**2, nan=np.inf))
        self.correlations: Floats = _tidy(covariance / np.outer(deviations, deviations))

    @cached_property
    def term_correlations(self) -> Floats:
        scaled = self._parts.vectors * self._parts.values[:, None]
        moments = scaled.T @ scaled / self._design.runs
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        variances = np.diag(covariance)
        deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
        return _tidy(covariance / np.outer(deviations, deviations))

    @cached_property
    def alias_terms(self) -> list[str]:
        third = model.third_order_terms(self._design.levels.tolist())
        return [model.term_name(term, self._design.names) for term in third]

    @cached_property
    def alias_matrix(self) -> Floats:
        third = model.third_order_terms(self._design.levels.tolist())
        cells, runs = len(self._terms) * len(third), self._design.runs
        check_memory(32 * cells, "This alias matrix", "Use fewer factors.")
        seconds = costs.Matrices.PRODUCT * cells * (runs + len(self._terms))
        check_work(seconds, "This alias matrix", "Use fewer factors.")
        scaled = self._parts.vectors / self._parts.values[:, None]
        total = np.zeros((len(self._terms), len(third)))
        for rows in model.run_blocks(runs, 4 * (len(third) + len(self._terms))):
            estimators = scaled.T @ (scaled @ self._polynomials.matrix(self._terms, rows).T)
            total += estimators @ self._polynomials.matrix(third, rows)
        total[~self._parts.estimable()] = np.nan
        return _tidy(total)

    def __repr__(self) -> str:
        return f"SecondOrder(estimable={self.estimable}, rank={self.rank}, terms={len(self.terms)})"


def _tidy(values: Floats) -> Floats:
    """Without the rounding noise that would hide the zeros."""
    return read_only(np.where(abs(values) < 1e-13, 0.0, values))


def second_order(design: Any, *, levels: Any = None) -> SecondOrder:
    """Rank, variances, correlations and bias of the normalised second-order model.

    >>> regular = [[a, b, (a + b) % 5] for a in range(5) for b in range(5)]
    >>> second_order(regular)
    SecondOrder(estimable=False, rank=9, terms=10)
    """
    return SecondOrder(coded(design, levels))


class Verdict(NamedTuple):
    """Whether the full second-order model is estimable; None if that would be slow to settle."""

    estimable: bool | None
    terms: int
    reason: str


def room_verdict(levels: list[int], runs: int, mirrored: bool) -> Verdict:
    """What counting alone can tell."""
    count = model.second_order_count(levels)
    even, pairs = count - len(levels), (runs + 1) // 2
    if count > runs:
        return Verdict(False, count, f"there are only {runs:,} runs")
    if mirrored and even > pairs:
        reason = f"mirror symmetry leaves {pairs:,} distinct runs for the {even:,} even terms"
        return Verdict(False, count, reason)
    return Verdict(None, count, "it is too large to check promptly")


def prompt_verdict(design: Coded) -> Verdict:
    levels = design.levels.tolist()
    verdict = room_verdict(levels, design.runs, mirrored=True)
    if verdict.estimable is False and mirror_order(design) is None:
        verdict = room_verdict(levels, design.runs, mirrored=False)
    count = verdict.terms
    if verdict.estimable is False or count > model.MAX_TERMS:
        return verdict
    terms, polynomials = model.second_order_terms(levels), _Polynomials(design)
    # Full rank on some of the runs is full rank on all, and Cholesky shows it cheaply.
    scattered = np.argsort(np.sin(np.arange(design.runs) * 12.9898) * 43758.5453 % 1)[: 4 * count]
    if (seconds := costs.Matrices.GRAM * len(scattered) * count**2) < _PROMPT_SECONDS:
        matrix = polynomials.matrix(terms, scattered)
        gram = interruptibly(lambda: matrix.T @ matrix / len(matrix), seconds)
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(gram - 1e-9 * np.eye(count))
            return Verdict(True, count, "")
    if model.decomposition_seconds(design.runs, count) > _PROMPT_SECONDS:
        return verdict
    rank = model.decompose(lambda rows: polynomials.matrix(terms, rows), design.runs, count).rank
    return Verdict(rank == count, count, "" if rank == count else f"its rank is {rank:,}")
