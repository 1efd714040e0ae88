"""What a design can estimate of the second-order model, and how precisely."""

import itertools
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._core import costs
from williams_doe._core.checks import read_only
from williams_doe._core.limits import check_memory, check_work
from williams_doe._core.types import Columns, Floats, Levels, ModelTerms
from williams_doe._files.door import as_runs
from williams_doe._models.decomposition import run_blocks
from williams_doe._models.model import Model, model_of, third_order_terms
from williams_doe._models.precision import precision
from williams_doe._runs.declaring import declared
from williams_doe._runs.runs import DesignLike, Runs

#: A mean variance this many times the ideal leaves a model estimable in name only.
IN_NAME_ONLY = 10


class SecondOrder:
    """A model in orthonormal polynomials, on one design. See `second_order`.

    Attributes
    ----------
    estimable : bool
        Whether every term can be estimated.
    rank : int
        Of the model's matrix.
    terms : list of str
        Names such as "intercept", "x1", "x1^2" and "x1*x2".
    aliased : list of str
        The terms that cannot be estimated.
    mean_variance : float
        Runs / σ² times the variance of a prediction, averaged over the grid of levels. Its ideal,
        which the full factorial has, is the number of terms. Infinite if the model is not
        estimable.
    d_efficiency : float
        The geometric mean of the information in each direction, against the full factorial's 1.
        Like the ideal, it can be passed by a design that favours the outer levels.
    variances : ndarray
        Of each estimate, in units of σ². Infinite for an aliased term.
    correlations : ndarray
        Between the estimates. NaN for an aliased term.
    term_correlations : ndarray
        Between the model's columns, the intercept left out.
    alias_matrix : ndarray
        Terms × alias_terms: each estimate's bias for a unit of each third-order term.
    alias_terms : list of str
        Names such as "x1^3", "x1^2*x2" and "x1*x2*x3".

    Examples
    --------
    >>> import williams_doe as wd
    >>> wd.second_order(wd.construct(3, 2)).terms
    ['intercept', 'x1', 'x2', 'x1^2', 'x2^2', 'x1*x2']
    """

    def __init__(self, runs: Runs, model: ModelTerms = "full") -> None:
        self._runs, self._model = runs, model_of(runs.axes, model)
        found = precision(self._model, runs)
        self._parts, self.rank, covariance, self.mean_variance, self.d_efficiency = found
        self.terms, self.estimable = self._model.names, found.estimable
        deviations = np.sqrt(np.diag(covariance))
        self.aliased = list(itertools.compress(self.terms, np.isnan(deviations)))
        self.variances: Floats = read_only(np.nan_to_num(deviations**2, nan=np.inf))
        self.correlations: Floats = _tidy(covariance / np.outer(deviations, deviations))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _runs=state.get("_runs", state.get("_points")))  # as in 0.2.0

    @cached_property
    def term_correlations(self) -> Floats:
        scaled = (self._parts.vectors * self._parts.values[:, None])[:, : len(self.terms)]
        moments = scaled.T @ scaled / len(self._runs)
        covariance = moments[1:, 1:] - np.outer(moments[0, 1:], moments[0, 1:])
        variances = np.diag(covariance)
        deviations = np.sqrt(np.where(variances > 1e-12, variances, np.nan))
        return _tidy(covariance / np.outer(deviations, deviations))

    @cached_property
    def _third(self) -> Model:
        return Model(self._runs.axes, third_order_terms(self._runs.axes))

    @cached_property
    def alias_terms(self) -> list[str]:
        return self._third.names

    @cached_property
    def alias_matrix(self) -> Floats:
        runs, third, count = self._runs, self._third, len(self.terms)
        cells = count * len(third)
        check_memory(32 * cells, "This alias matrix", "Use fewer factors.")
        seconds = costs.Matrices.PRODUCT * cells * (len(runs) + count)
        check_work(seconds, "This alias matrix", "Use fewer factors.")
        scaled = self._parts.vectors / self._parts.values[:, None]
        total = np.zeros((count, len(third)))
        for rows in run_blocks(len(runs), 4 * (len(third) + count)):
            estimators = scaled.T[:count] @ (scaled @ self._model.on(runs, rows).T)
            total += estimators @ third.matrix(runs.coded(rows))
        total[~self._parts.estimable()[:count]] = np.nan
        return _tidy(total)

    def __repr__(self) -> str:
        return f"SecondOrder(estimable={self.estimable}, rank={self.rank}, terms={len(self.terms)})"


def _tidy(values: Floats) -> Floats:
    """Without the rounding noise that would hide the zeros."""
    return read_only(np.where(abs(values) < 1e-13, 0.0, values))


def second_order(
    design: DesignLike,
    *,
    levels: Levels | None = None,
    model: ModelTerms = "full",
    blocks: ArrayLike | None = None,
    nominal: Columns | None = None,
) -> SecondOrder:
    """Tell how well a design can estimate the second-order model.

    Parameters
    ----------
    design : Design, 2-D array-like or DataFrame
        One row for each run, in any coding. Uneven values keep their spacing, and a geometric
        series is taken on its log scale, as in `fit`.
    levels : int or sequence, optional
        Declares equally spaced levels, as in `beta_pattern`.
    model : {"full", "pure-quadratic", "linear"} or list of str
        The second-order model; without its products; only its slopes; or terms such as "x1^2".
    blocks : sequence, optional
        A label for each run. By default, those of the design's file, or its column named block.
    nominal : sequence of int or str, optional
        The factors whose levels have no order, by name or by position from 0.

    Returns
    -------
    SecondOrder
        Variances are in units of σ², for terms with mean square 1 over the levels. They allow for
        the blocks.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Section 5.

    Examples
    --------
    >>> import williams_doe as wd
    >>> regular = [[a, b, (a + b) % 5] for a in range(5) for b in range(5)]
    >>> wd.second_order(regular)
    SecondOrder(estimable=False, rank=9, terms=10)
    >>> round(wd.second_order(regular, model="pure-quadratic").mean_variance, 9)
    7.0
    """
    return SecondOrder(declared(as_runs(design, blocked=True), levels, blocks, nominal), model)
