"""The figures of a regression, under their public names. `Fit` documents them."""

import itertools
import math
from functools import cached_property
from typing import Any

import numpy as np

from williams_doe._analysis.anova import AnovaRow, LackOfFit, anova_table, outlying, replicate_rows
from williams_doe._analysis.equation import Equation, real_equation
from williams_doe._analysis.optimum import Region
from williams_doe._analysis.regression import Regression
from williams_doe._analysis.selection import Selection
from williams_doe._analysis.surface import stationary_point
from williams_doe._analysis.transforms import better_transform
from williams_doe._core.types import Floats
from williams_doe._runs.origin import BLOCKS


class Estimates:
    def __init__(
        self, regression: Regression, missing: list[int], selection: Selection | None
    ) -> None:
        from scipy import special

        self._regression = regression
        runs, solution, response = regression.runs, regression.solution, regression.response
        self.response, self.terms, self.missing = regression.name, regression.names, missing
        self.left_out = {name: why for name, why in runs.origin.left_out.items() if why != BLOCKS}
        self.notes = tuple(runs.origin.notes)
        self.warnings: tuple[str, ...] = ()
        self.scales = {axis.name: axis.scale for axis in runs.axes}
        self.selected, name = selection is not None, regression.model.term_name
        self.rivals: list[list[str]] = []
        self.possible_terms: list[str] = []
        self.slope_probabilities: dict[str, float] = {}
        if selection:
            self.rivals = [[*map(name, rival)] for rival in selection.rivals]
            self.possible_terms = [*map(name, selection.further)]
            self.slope_probabilities = dict(
                zip(self.scales, selection.chances.tolist(), strict=True)
            )
        self.stationary_point = None if regression.pooled else stationary_point(regression.surface)
        back, point = regression.transform.back, self.stationary_point
        if point and point.response is not None:
            self.stationary_point = point._replace(response=float(back(np.array(point.response))))
        self.transform = None if regression.transform.name == "none" else regression.transform.name

        self.coefficients, self.sigma = regression.coefficients, regression.sigma
        self.residuals, self.residual_df = solution.residuals, solution.df
        self.fitted: Floats = back(response - self.residuals)
        self.standard_errors: Floats = self.sigma * np.sqrt(np.diag(solution.dispersion))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.t_values: Floats = self.coefficients / self.standard_errors
        self.p_values: Floats = 2 * special.stdtr(max(solution.df, 1), -abs(self.t_values))

        centred, leverages = response - response.mean(), solution.leverages
        total = float(centred @ centred) or math.nan
        self.r_squared = max(1 - solution.residual_squares / total, 0.0)
        self.adjusted_r_squared = 1 - self.sigma**2 * (len(runs) - 1) / total
        self.press = math.nan
        if leverages.max() < 1 - 1e-9:
            self.press = float(((self.residuals / (1 - leverages)) ** 2).sum())
        self.predicted_r_squared = 1 - self.press / total
        rounding = 1e-11 * float(centred @ centred)  # of the settings, in an exact fit
        self.studentized_residuals, flagged = outlying(solution, rounding)
        self.outliers = list(itertools.compress(runs.origin.lines, flagged))
        self._replicates = replicate_rows(runs, response, solution)
        self.lack_of_fit = None
        if self._replicates:
            lack, pure = self._replicates
            self.lack_of_fit = LackOfFit(lack.f_value, lack.p_value, lack.df, pure.df)

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "_results" in state:  # pickled by 0.2.0
            parts = state.pop("_results"), state.pop("_model").terms, bool(state.pop("_pooled"))
            state["_regression"] = Regression(*parts)
        vars(self).update(
            {"possible_terms": [], "slope_probabilities": {}, "transform": None} | state
        )

    @cached_property
    def anova(self) -> list[AnovaRow]:
        fitted = self._regression
        return anova_table(fitted.matrix(), fitted.sources, fitted.response, self._replicates)

    @cached_property
    def suggested_transform(self) -> str | None:
        fitted = self._regression
        return None if self.transform else better_transform(fitted.matrix(), fitted.response)

    @cached_property
    def equation(self) -> Equation:
        return real_equation(
            self._regression.surface, self._regression.transform.label(self.response)
        )

    @cached_property
    def eigenvalues(self) -> Floats:
        region = Region(self._regression.surface, {})
        halves = (region.high - region.low) / 2
        return np.linalg.eigvalsh(region.curvature * np.outer(halves, halves))[::-1].astype(float)


def regression_of(fit: Estimates) -> Regression:
    return fit._regression
