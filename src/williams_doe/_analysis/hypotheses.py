"""Tests of groups of a fit's columns, each allowing for all the others."""

import math
from collections.abc import Sequence

import numpy as np

from williams_doe._analysis.anova import AnovaRow, anova_row
from williams_doe._analysis.regression import Regression

BLEND = "blend"


def joint_test(fit: Regression, source: str, columns: Sequence[int]) -> AnovaRow:
    """That these columns' coefficients are all 0."""
    values, solution = fit.coefficients[[*columns]], fit.solution
    among = solution.dispersion[np.ix_(columns, columns)]
    squares = float(values @ np.linalg.solve(among, values))
    error = anova_row("residual", solution.df, solution.residual_squares)
    row = anova_row(source, len(columns), squares, error)
    if not fit.strata:
        return row
    contrasts = np.eye(len(fit.coefficients))[[*columns]]
    return AnovaRow(*row[:4], *fit.strata.p_value(contrasts, fit.coefficients, fit.sigma**2))


def factor_tests(fit: Regression) -> dict[str, float]:
    """The p value of each factor, with all its terms; a mixture's components count as one.

    Unlike a slope's, it does not depend on where the centre is, which a region may forbid.
    """
    groups: dict[str, dict[int, None]] = {}
    for column, term in enumerate(fit.estimated.owners):
        for axis in (fit.runs.axes[j] for j in term):
            groups.setdefault(BLEND if axis.component else axis.name, {})[column] = None
    tests = {name: joint_test(fit, name, [*columns]).p_value for name, columns in groups.items()}
    return {name: p for name, p in tests.items() if not math.isnan(p)}
