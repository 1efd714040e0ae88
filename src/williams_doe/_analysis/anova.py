"""The analysis of variance of a fit, and what its residuals show."""

import math
from typing import NamedTuple

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.distributions import f_tail, t_limit
from williams_doe._core.types import Flags, Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._runs.runs import Runs

SOURCES = ("block", "linear", "products", "squares", "curvature")  # in the order of entry
_SPLIT_SOURCES = ("block", *(f"hard {source}" for source in SOURCES[1:]), *SOURCES[1:])
_OUTLIER_ALPHA = 0.05  # for all the runs together


class LackOfFit(NamedTuple):
    """The F test of the model against the spread among replicates in the same block.

    Attributes
    ----------
    f_value, p_value : float
        A small p value says that the model misses something.
    df, pure_error_df : int
        The degrees of freedom of the numerator, and of the denominator.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [1, 1, 2, 2, 3, 3], "response": [1, 2, 8, 9, 2, 3]}
    >>> wd.fit(data, model="linear").lack_of_fit.p_value < 0.01
    True
    """

    f_value: float
    p_value: float
    df: int
    pure_error_df: int


class AnovaRow(NamedTuple):
    """One line of an analysis of variance. What does not apply to it is NaN.

    Attributes
    ----------
    source : str
        "block", "linear", "products", "squares" or "curvature", each after those before it. Then
        come "residual", its parts "lack of fit" and "pure error" if runs are repeated, and "total".
        In a split plot, the hard factors' own terms come first, as "hard linear" and so on, and
        "whole plots" stands before "residual".
    df : int
        The degrees of freedom.
    sum_of_squares, mean_square : float
        The variation that the source explains, in all and for each degree of freedom.
    f_value, p_value : float
        Its test against the residual, or for the lack of fit, against the pure error. In a
        split plot, it is Kenward and Roger's.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> [row.source for row in wd.fit(data).anova]
    ['linear', 'squares', 'residual', 'total']
    """

    source: str
    df: int
    sum_of_squares: float
    mean_square: float
    f_value: float
    p_value: float


def anova_row(source: str, df: int, squares: float, error: AnovaRow | None = None) -> AnovaRow:
    mean = squares / df if df else math.nan
    if error is None or not error.mean_square > 0:
        return AnovaRow(source, df, squares, mean, math.nan, math.nan)
    ratio = mean / error.mean_square
    return AnovaRow(source, df, squares, mean, ratio, f_tail(df, error.df, ratio))


def replicate_rows(runs: Runs, response: Floats, residuals: Floats, df: int) -> list[AnovaRow]:
    """Lack of fit and pure error, within any plots; none unless both have degrees of freedom."""
    keys = np.column_stack([*runs.codes, runs.block_of if runs.plot_of is None else runs.plot_of])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    means = np.bincount(group, residuals) / np.bincount(group)
    pure = anova_row(
        "pure error", len(group) - len(means), float(((residuals - means[group]) ** 2).sum())
    )
    if not (0 < pure.df < df and pure.sum_of_squares > 1e-24 * float(response @ response)):
        return []
    lack = max(float(residuals @ residuals) - pure.sum_of_squares, 0)
    return [anova_row("lack of fit", df - pure.df, lack, pure), pure]


def anova_table(fit: Regression, replicates: list[AnovaRow]) -> list[AnovaRow]:
    matrix, sources, strata = fit.matrix(), ["", *fit.sources], fit.strata
    for column in fit.estimated.between_plots(fit.runs.hard)[1:]:
        sources[column] = f"hard {sources[column]}"
    order = [0, *sorted(range(1, len(sources)), key=lambda c: _SPLIT_SOURCES.index(sources[c]))]
    centred, entered = fit.response - fit.response.mean(), np.array(sources)[order]
    solution = LeastSquares(matrix[:, order], centred)
    errors = [anova_row("residual", solution.df, solution.residual_squares)]
    if strata:
        within = float(np.square(strata.within_residuals(centred)).sum())
        between = max(solution.residual_squares - within, 0)
        errors = [
            anova_row("whole plots", strata.between_df, between),
            anova_row("residual", strata.within_df, within),
        ]
        steps = LeastSquares(matrix[:, order], matrix, strata.covariance).parts
    rows = []
    for source in _SPLIT_SOURCES:
        if (own := entered == source).any():
            row = anova_row(
                source, int(own.sum()), float((solution.parts[own] ** 2).sum()), errors[-1]
            )
            test = (
                strata.p_value(steps[own], fit.coefficients, fit.sigma**2) if strata else row[-2:]
            )
            rows.append(AnovaRow(*row[:4], *test))
    total = anova_row("total", len(centred) - 1, float(centred @ centred))
    return [*rows, *errors, *replicates, total._replace(mean_square=math.nan)]


def outlying(solution: LeastSquares, noise: float) -> tuple[Floats, Flags]:
    """Each residual over its error as the other runs estimate it; and which are too large."""
    residuals, leverages, df = solution.residuals, solution.leverages, solution.df
    room = np.where(leverages < 1 - 1e-9, 1 - leverages, np.nan)
    error = solution.residual_squares
    if df < 2 or error <= noise:
        return np.full(len(residuals), np.nan), np.zeros(len(residuals), bool)
    others = np.maximum(error - residuals**2 / room, noise) / (df - 1)
    studentized = residuals / np.sqrt(others * room)
    limit = t_limit(df - 1, _OUTLIER_ALPHA / len(residuals))
    return studentized, abs(studentized) > limit
