"""A fitted model: its estimates, its diagnostics and its predictions."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from williams_doe._analysis import summary
from williams_doe._analysis.anova import AnovaRow, LackOfFit, anova_table, outlying, replicate_rows
from williams_doe._analysis.cautions import warn_of_aliases, warn_of_conditioning
from williams_doe._analysis.equation import Equation, real_equation
from williams_doe._analysis.optimum import Optimum, Region, best_point, check_goal
from williams_doe._analysis.surface import Surface, stationary_point
from williams_doe._core.checks import listing
from williams_doe._core.errors import warn
from williams_doe._core.limits import check_memory
from williams_doe._core.tables import json_ready, shown
from williams_doe._core.types import Floats
from williams_doe._core.wording import argument, keyword
from williams_doe._criteria.decomposition import Decomposition
from williams_doe._criteria.model import MODELS, Model, Term, check_term_count, named_terms
from williams_doe._criteria.points import Points
from williams_doe._experiment.results import Results
from williams_doe._files.columns import is_table, named_columns

_UNVISITED = 1.05  # how much a point may widen the range that the runs cover
_PLAIN_KEYS = (
    "response", "terms", "coefficients", "standard_errors", "t_values", "p_values", "r_squared",
    "adjusted_r_squared", "sigma", "residual_df", "scales", "missing", "equation", "press",
    "predicted_r_squared", "eigenvalues", "outliers", "rivals", "warnings", "fitted",
)  # fmt: skip


def _system(results: Results, model: Model) -> tuple[list[str], Decomposition]:
    """The names of the model's and the blocks' columns, and the decomposition of those."""
    names = model.names + [f"block {name}" for name in results.block_names[:-1]]
    check_term_count(len(names))
    check_memory(24 * len(names) * len(results.response), "This fit", "Use fewer terms.")
    return names, results.points.decompose(model)


def _not_estimable(results: Results, names: list[str], parts: Decomposition) -> ValueError:
    aliased = [name for name, free in zip(names, parts.estimable(), strict=True) if not free]
    way_out = "Not even the linear model is estimable."
    axes = results.points.axes
    for model in MODELS[1:]:
        smaller, decomposition = _system(results, Model(axes, named_terms(axes, model)))
        if decomposition.rank == len(smaller):
            way_out = f"The largest model that is estimable is {model}."
            break
    within = ", to within the rounding of the settings" if parts.blur else ""
    return ValueError(
        f"The model is not estimable from these {len(results.response)} runs: its {len(names)} "
        f"terms have rank {parts.rank}{within}. The aliased terms are {listing(aliased, 40)}. "
        f"To find the active terms, use {argument('model', 'select')}. {way_out} You can also "
        f"choose terms with {keyword('terms')}, or add runs with augment."
    )


def _shared_squares(points: Points, terms: Sequence[Term]) -> list[int]:
    """Two-level factors whose only other runs are shared centre points have but one square."""
    middles = {
        j: codes == 1
        for j, (axis, seen, codes) in enumerate(
            zip(points.axes, points.seen, points.codes, strict=True)
        )
        if (j, j) in terms
        and axis.texts is None
        and axis.is_exact
        and axis.levels == len(seen) == 3
    }
    for middle in middles.values():
        if len(alike := [j for j, other in middles.items() if (other == middle).all()]) > 1:
            return alike
    return []


def _source(term: Term) -> str:
    return "linear" if len(term) == 1 else "squares" if term[0] == term[1] else "products"


class Fit:
    """A fitted model. See `fit`. Printing it gives a summary.

    Attributes
    ----------
    response : str
        The name of its column.
    terms : list of str
        Such as "intercept", "dose", "dose^2", "dose*time", "solvent[water]" and "block 1". In a
        two-level design with centre points, "curvature" stands for all the squares.
    coefficients, standard_errors, t_values, p_values : ndarray
        One for each term.
    r_squared, adjusted_r_squared : float
        The share of the variation that the model explains, and the same allowing for its terms.
    sigma : float
        The estimated standard deviation of a run's error.
    residual_df : int
        The degrees of freedom of that estimate.
    press, predicted_r_squared : float
        From predicting each run by the others. NaN if some run cannot be.
    anova : list of AnovaRow
        The sequential analysis of variance.
    lack_of_fit : LackOfFit or None
        None without replicates.
    equation : dict
        The coefficients in real units, by term. ``str`` gives the formula.
    stationary_point : StationaryPoint or None
        None with no curvature in the numeric factors.
    eigenvalues : ndarray
        Of the curvature in the numeric factors, falling, with each range from −1 to 1.
    selected : bool
        Whether the data chose the terms. If so, the p values are optimistic.
    rivals : list of list of str
        After a selection, the terms of other models that the data cannot rule out, best first.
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

    def __init__(
        self,
        results: Results,
        terms: list[Term],
        rivals: list[list[Term]] | None = None,
        pooling: bool = False,
    ) -> None:
        points = results.points
        self._results, self._model = results, Model(points.axes, terms)
        self.response, self.missing = results.response_name, results.missing
        self.left_out, self.notes = results.left_out, tuple(results.notes)
        self.warnings: tuple[str, ...] = ()
        self.scales = {axis.name: axis.scale for axis in points.axes}
        # These had one value in all the runs, so the fit says nothing of any other.
        self._unvaried = {
            axis.name: axis.shown(float(seen[0]))
            for axis, seen in zip(points.axes, points.seen, strict=True)
            if len(seen) == 1
        }
        self.selected = rivals is not None
        self.rivals = [[self._model.term_name(term) for term in rival] for rival in rivals or []]
        shared = _shared_squares(points, terms) if pooling else []
        self._pooled = [points.axes[j].name for j in shared]
        distinct = Model(points.axes, [t for t in terms if t not in [(j, j) for j in shared[1:]]])
        self.terms, parts = _system(results, distinct)
        if parts.rank < len(self.terms):
            raise _not_estimable(results, self.terms, parts)
        self._sources = [*map(_source, distinct.owners[1:]), *["block"] * (points.blocks - 1)]
        self._weights = self._pool(distinct, shared)
        self._solve(self._matrix(), results.response)
        self._surface = Surface(self._model, self._weights @ self.coefficients[: len(distinct)])
        self.stationary_point = None if shared else stationary_point(self._surface)
        if not self.residual_df:
            warn("The model has as many terms as there are runs, so its error cannot be estimated.")
        warn_of_conditioning(distinct, np.diag(self._covariance)[: len(distinct)], points.runs)
        warn_of_aliases(self._model, points)

    def _pool(self, distinct: Model, shared: list[int]) -> Floats:
        """The model's columns × the estimated ones. A pooled square goes from 0 to 1."""
        place = {column: index for index, column in enumerate(self._model.columns)}
        weights = np.eye(len(place))[:, [place[column] for column in distinct.columns]]
        if shared:
            pooled = distinct.columns.index(((shared[0], 2),))
            axis = distinct.axes[shared[0]]
            end, centre, _ = axis.basis(axis.coded_levels)[2]
            weights[[place[((j, 2),)] for j in shared], pooled] = 1 / len(shared) / (end - centre)
            weights[0, pooled] = -centre / (end - centre)
            self.terms[pooled] = self._sources[pooled - 1] = "curvature"
        return weights

    def _matrix(self) -> Floats:
        """Runs × terms."""
        whole, count = self._results.points.matrix(self._model), len(self._model)
        return (
            np.hstack([whole[:, :count] @ self._weights, whole[:, count:]])
            if self._pooled
            else whole
        )

    def _solve(self, matrix: Floats, response: Floats) -> None:
        from scipy import linalg, special

        centred, (basis, triangle) = response - response.mean(), np.linalg.qr(matrix)
        inverse = linalg.solve_triangular(triangle, np.eye(len(triangle)))
        self._covariance: Floats = inverse @ inverse.T
        self.coefficients: Floats = linalg.solve_triangular(triangle, basis.T @ centred)
        self.coefficients[0] += response.mean()
        self.residuals: Floats = centred - basis @ (basis.T @ centred)
        self.fitted: Floats = response - self.residuals
        self.residual_df = df = len(response) - len(self.terms)
        error, total = float(self.residuals @ self.residuals), float(centred @ centred) or math.nan
        self.sigma = math.sqrt(error / df) if df else math.nan
        self.r_squared = max(1 - error / total, 0.0)
        self.adjusted_r_squared = 1 - self.sigma**2 * (len(response) - 1) / total
        self.standard_errors: Floats = self.sigma * np.sqrt(np.diag(self._covariance))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.t_values: Floats = self.coefficients / self.standard_errors
        self.p_values: Floats = 2 * special.stdtr(max(df, 1), -abs(self.t_values))
        leverages = (basis**2).sum(axis=1)
        self.press = math.nan
        if leverages.max() < 1 - 1e-9:
            self.press = float(((self.residuals / (1 - leverages)) ** 2).sum())
        self.predicted_r_squared = 1 - self.press / total
        rounding = 1e-11 * float(centred @ centred)  # of the settings, in an exact fit
        self.studentized_residuals, flagged = outlying(self.residuals, leverages, df, rounding)
        self.outliers = [self._results.lines[run] for run in np.flatnonzero(flagged)]
        self._replicates = replicate_rows(self._results.points, response, self.residuals, df)
        self.lack_of_fit = None
        if self._replicates:
            lack, pure = self._replicates
            self.lack_of_fit = LackOfFit(lack.f_value, lack.p_value, lack.df, pure.df)

    @cached_property
    def anova(self) -> list[AnovaRow]:
        return anova_table(self._matrix(), self._sources, self._results.response, self._replicates)

    @cached_property
    def equation(self) -> Equation:
        return real_equation(self._surface, self.response)

    @cached_property
    def eigenvalues(self) -> Floats:
        region = Region(self._surface, {})
        halves = (region.high - region.low) / 2
        return np.linalg.eigvalsh(region.curvature * np.outer(halves, halves))[::-1].astype(float)

    def _values(self, points: Any) -> list[Floats]:
        """Each factor's values, in real units. One that is in no term may be left out."""
        axes = self._model.axes
        if isinstance(points, list) and points and all(isinstance(p, Mapping) for p in points):
            points = {name: [point.get(name) for point in points] for name in points[0]}
        if is_table(points):
            given = {str(name): values for name, values in named_columns(points)}
            columns = [given.get(axis.name, given.get(axis.label)) for axis in axes]
            if absent := [axes[j].name for j in self._surface.active if columns[j] is None]:
                raise ValueError(f"A prediction needs a value of {listing(absent, 20)} too.")
        else:
            columns = list(np.atleast_2d(np.asarray(points, object)).T)
            if len(columns) != len(axes):
                raise ValueError(
                    f"A point has {len(axes)} values: {listing(list(self.scales), 20)}."
                )
        each = zip(axes, self._results.points.seen, columns, strict=True)
        values = [seen[:1] if given is None else a.numbers(given) for a, seen, given in each]
        if len({len(column) for column in values} - {1}) > 1 or any(v.ndim > 1 for v in values):
            raise ValueError("Give each factor one value, or one for each point.")
        return list(np.broadcast_arrays(*values))

    def _coded(self, points: Any) -> Floats:
        pairs = zip(self._model.axes, self._values(points), strict=True)
        return np.array([axis.coded(values) for axis, values in pairs])

    def _matrix_at(self, points: Any) -> Floats:
        each = zip(self._model.axes, self._results.points.seen, self._values(points), strict=True)
        beyond = []
        for axis, seen, values in each:
            if len(seen) == 1 and (values != seen[0]).any():
                warn(
                    f"{self.response} was measured only where {axis.name} is "
                    f"{shown(self._unvaried[axis.name])}, so the prediction is for that value."
                )
            elif ((values < min(axis.low, seen[0])) | (values > max(axis.high, seen[-1]))).any():
                beyond.append(axis.name)
        if beyond:
            warn(f"The prediction extrapolates beyond the range of {listing(beyond)}.")
        return self._model.matrix(self._coded(points)) @ self._weights

    def predict(self, points: Any) -> Floats:
        """Predict the response, for the average block.

        Parameters
        ----------
        points : dict, DataFrame or array-like
            In real units. A dict maps each factor to a value or a list, and an array has a row for
            each point.

        Returns
        -------
        ndarray
            One value for each point. A warning comes with it if a point is outside the ranges.

        Examples
        --------
        >>> import williams_doe as wd
        >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
        >>> wd.fit(data).predict({"heat": [25, 30]}).round(2).tolist()
        [7.85, 8.31]
        """
        matrix = self._matrix_at(points)
        shared = [j for j, name in enumerate(self.scales) if name in self._pooled]
        if shared and np.ptp(self._coded(points)[shared] ** 2, axis=0).max() > 1e-6:
            self._warn_of_pooling()  # it matters only away from the centre and the diagonals
        return matrix @ self.coefficients[: matrix.shape[1]]

    def _errors(self, matrix: Floats) -> Floats:
        count = matrix.shape[1]
        return self.sigma * np.sqrt(
            (matrix @ self._covariance[:count, :count] * matrix).sum(axis=1)
        )

    def prediction_errors(self, points: Any) -> Floats:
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
        return self._errors(self._matrix_at(points))

    def _prediction(self, point: Any, confidence: float) -> tuple[float, tuple[float, float]]:
        """At one point, with the interval for a new run."""
        from scipy import special

        each = zip(self._model.axes, self._results.points.seen, self._values(point), strict=True)
        unvisited = [
            axis.name
            for axis, seen, (value,) in each
            if not axis.nominal and axis.low <= value <= axis.high
            if np.ptp(axis.coded(np.append(seen, value))) > _UNVISITED * np.ptp(axis.coded(seen))
        ]
        if unvisited:
            warn(f"The optimum is beyond the values of {listing(unvisited)} that were measured.")
        matrix = self._matrix_at(point)
        response = float(matrix[0] @ self.coefficients[: matrix.shape[1]])
        reach = math.hypot(self.sigma, self._errors(matrix)[0])
        reach *= float(special.stdtrit(max(self.residual_df, 1), (1 + confidence) / 2))
        return response, (response - reach, response + reach)

    def _warn_of_pooling(self) -> None:
        if self._pooled:
            warn(
                f"The curvature was shared equally among {listing(self._pooled, 12)}, as centre "
                "points cannot tell whose it is. Add runs with augment before trusting this."
            )

    def optimum(
        self,
        goal: str | float = "max",
        *,
        fixed: Mapping[str, Any] | None = None,
        confidence: float = 0.95,
    ) -> Optimum:
        """Find the best setting inside the ranges, over all the levels of text factors too.

        Parameters
        ----------
        goal : {"max", "min"} or float
            A number is a response to aim at.
        fixed : dict, optional
            Factors to hold, at these values.
        confidence : float
            Of the prediction interval.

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
        goal, region = check_goal(goal), Region(self._surface, {**self._unvaried, **(fixed or {})})
        self._warn_of_pooling()
        point, reached = best_point(region, goal)
        location, bounds = region.describe(point)
        response, interval = self._prediction(location, confidence)
        if not reached:
            warn(f"No setting inside the ranges gives {goal:g}. The nearest is {response:.5g}.")
        return Optimum(
            goal, location, response, interval, bounds, region.inert(), region.is_ridge(), reached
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
        return json_ready(record | {"runs": len(self.fitted)})

    def __repr__(self) -> str:
        return (
            f"Fit(response={self.response!r}, runs={len(self.fitted)}, terms={len(self.terms)}, "
            f"r_squared={self.r_squared:.4f})"
        )

    def __str__(self) -> str:
        return summary.fit_text(self)

    def _repr_html_(self) -> str:
        return summary.fit_html(self)
