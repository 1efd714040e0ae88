"""The Fit class: what users hold of a regression."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._analysis import summary
from williams_doe._analysis.best_setting import optimum_of
from williams_doe._analysis.estimates import Estimates, regression_of
from williams_doe._analysis.optimum import Optimum, check_goal
from williams_doe._core.extras import require
from williams_doe._core.notices import recorded_warnings
from williams_doe._core.tables import json_ready
from williams_doe._core.types import Floats, Setting, Table

#: Factors with a value or a column each; or rows, as an array or as dicts.
PointsLike = Table | ArrayLike | Sequence[Setting]
_PLAIN_KEYS = (
    "response", "terms", "coefficients", "standard_errors", "t_values", "p_values", "r_squared",
    "adjusted_r_squared", "sigma", "residual_df", "scales", "missing", "equation", "press",
    "predicted_r_squared", "eigenvalues", "outliers", "rivals", "warnings", "fitted",
    "possible_terms", "slope_probabilities", "transform", "suggested_transform", "term_df",
    "constraints",
)  # fmt: skip
_FRAME_COLUMNS = [
    "coefficient", "standard_error", "t_value", "p_value", "effect", "effect_low", "effect_high",
]  # fmt: skip


class Fit(Estimates):
    """A fitted model. See `fit`. Printing it gives a summary.

    Attributes
    ----------
    response : str
        The name of its column.
    terms : list of str
        Such as "intercept", "dose", "dose^2", "dose*time", "solvent[water]" and "block 1". In a
        two-level design with centre points, "curvature" stands for all the squares. A mixture has
        Scheffé's terms, in the components' proportions, and no intercept.
    effects : list of Effect
        What each term does to the response, in its units, with an interval and a test.
    coefficients, standard_errors, t_values, p_values : ndarray
        One for each term, in the orthonormal coding.
    confirmations : list of Confirmation
        For each time that `confirm` added runs to the sheet, what came of them.
    term_df : ndarray
        The degrees of freedom of each term's test. In a split plot they are Kenward and Roger's.
    variance_components : dict or None
        In a split plot, the variances ``whole_plot`` and ``error``, by REML.
    constraints : tuple of str
        Those that the optimum keeps to.
    r_squared, adjusted_r_squared : float
        The share of the variation that the model explains, and the same allowing for its terms.
    sigma : float
        The estimated standard deviation of a run's error, within any whole plots.
    residual_df : int
        The degrees of freedom of that estimate.
    press, predicted_r_squared : float
        From predicting each run by the others. NaN if some run cannot be, and in a split plot.
    anova : list of AnovaRow
        The sequential analysis of variance.
    lack_of_fit : LackOfFit or None
        None without replicates.
    equation : dict
        The coefficients in real units, by term. ``str`` gives the formula.
    stationary_point : StationaryPoint or None
        None with no curvature in the numeric factors, and for a mixture.
    eigenvalues : ndarray
        Of the curvature in the numeric factors, falling, with each range from −1 to 1.
    selected : bool
        Whether the data chose the terms. If so, the p values are optimistic.
    rivals : list of list of str
        After a selection, the terms of other models that the data cannot rule out, best first.
    possible_terms : list of str
        After ``model="select"``, the terms that it left out and ``model="screen"`` would keep.
    slope_probabilities : dict
        After a selection, for each factor, the approximate posterior probability that it belongs
        in the model.
    transform : str or None
        The scale on which the response was fitted. Predictions, `fitted` and optima are in its own
        units; coefficients, residuals and the measures of fit are on that scale.
    suggested_transform : str or None
        With no `transform`, one under which this model is clearly more likely.
    scales : dict
        "linear" or "log" for each factor.
    fitted, residuals, studentized_residuals : ndarray
        For the runs that have a response, in the order of the data.
    outliers, missing : list of int
        The runs that stand out, and those with no response: lines of the file, or rows from 1.
    left_out : dict
        Why each other column was not used.
    notes, warnings : tuple of str
        What else was assumed, and every warning that the fit gave.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> result = wd.fit(data)
    >>> result.terms, round(result.r_squared, 3)
    (['intercept', 'heat', 'heat^2'], 0.981)
    """

    def predict(self, points: PointsLike) -> Floats:
        """Predict the response, for the average block.

        Parameters
        ----------
        points : dict, DataFrame or array-like
            In real units. A dict maps each factor to a value or a list, and an array has a row for
            each point.

        Returns
        -------
        ndarray
            One value for each point. A warning comes with it if a point is outside the ranges, or
            a value is far outside those that were measured.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
        >>> wd.fit(data).predict({"heat": [25, 30]}).round(2).tolist()
        [7.85, 8.31]
        """
        regression = regression_of(self)
        with recorded_warnings() as warned:
            matrix, pooled = regression.matrix_at(points), regression.pooled
        if pooled and np.ptp(regression.coded(points)[pooled] ** 2, axis=0).max() > 1e-6:
            regression.warn_of_pooling()  # it matters only away from the centre and the diagonals
        predictions = regression.transform.back(regression.predicted(matrix))
        if not warned:
            regression.warn_of_unmeasured(predictions)
        return predictions

    def prediction_errors(self, points: PointsLike) -> Floats:
        """Give the standard errors of `predict`: of the mean response, and not of a new run.

        Parameters
        ----------
        points : dict, DataFrame or array-like
            In real units. A dict maps each factor to a value or a list, and an array has a row for
            each point.

        Returns
        -------
        ndarray
            One value for each point.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
        >>> wd.fit(data).prediction_errors({"heat": 30}).round(2).tolist()
        [0.47]
        """
        regression = regression_of(self)
        matrix = regression.matrix_at(points)
        return regression.errors(matrix) * regression.transform.slope(regression.predicted(matrix))

    def optimum(
        self,
        goal: str | float = "max",
        *,
        fixed: Setting | None = None,
        confidence: float = 0.95,
        within_reach: bool = False,
    ) -> Optimum:
        """Find the best setting inside the ranges and the region, over the text factors too.

        Parameters
        ----------
        goal : {"max", "min"} or float
            A number is a response to aim at.
        fixed : dict, optional
            Factors to hold, at these values.
        confidence : float
            Of the prediction interval.
        within_reach : bool
            Keep no farther from the centre than the runs are. Without it, a warning gives that
            setting too, if the best one is far beyond them.

        Returns
        -------
        Optimum
            The setting, in real units, and what to expect there.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
        >>> round(wd.fit(data).optimum("max").location["heat"], 6)
        30.0
        """
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must lie between 0 and 1, not {confidence}.")
        return optimum_of(
            regression_of(self), check_goal(goal), fixed or {}, confidence, within_reach
        )

    def to_dict(self) -> dict[str, Any]:
        """Give what ``williams-doe fit --json`` writes, but for its predictions and optimum.

        Returns
        -------
        dict
            Plain lists and numbers. What is undefined is None.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
        >>> wd.fit(data).to_dict()["stationary_point"]["kind"]
        'maximum'
        """
        record = {name: getattr(self, name) for name in _PLAIN_KEYS}
        for name in ("lack_of_fit", "stationary_point"):
            record[name] = getattr(self, name) and getattr(self, name)._asdict()
        record |= {"anova": [row._asdict() for row in self.anova], "formula": str(self.equation)}
        for name in ("effects", "confirmations"):
            record[name] = [each._asdict() for each in getattr(self, name)]
        if self.variance_components:
            record["variance_components"] = self.variance_components
        return json_ready(record | {"runs": len(self.fitted)})

    def to_frame(self) -> Any:
        """Give the terms as a DataFrame. It needs the extra ``pandas``.

        Returns
        -------
        DataFrame
            A row for each of `terms`, with its coefficient, standard_error, t_value and p_value.
            Where one of `effects` is that term's, the columns effect, effect_low and effect_high
            give it with its interval.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [2, 4, 7, 8, 10]}
        >>> float(wd.fit(data).to_frame().loc["heat", "effect"].round(6))
        8.0
        """
        pandas, axes = require("pandas", "to_frame"), regression_of(self).runs.axes
        labels = tuple(
            f"{axis.name}[" for axis in axes if axis.nominal
        )  # those are other contrasts
        effects = {e.term: e[2:5] for e in self.effects if not e.term.startswith(labels)}
        sizes = [effects.get(term, [np.nan] * 3) for term in self.terms]
        tests = self.coefficients, self.standard_errors, self.t_values, self.p_values
        return pandas.DataFrame(
            np.column_stack([*tests, sizes]), pandas.Index(self.terms, name="term"), _FRAME_COLUMNS
        )

    def __repr__(self) -> str:
        return (
            f"Fit(response={self.response!r}, runs={len(self.fitted)}, terms={len(self.terms)}, "
            f"r_squared={self.r_squared:.4f})"
        )

    def __str__(self) -> str:
        return summary.fit_text(self)

    def _repr_html_(self) -> str:
        return summary.fit_html(self)
