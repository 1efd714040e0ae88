"""Least squares for the normalised second-order model and its submodels."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.checks import listing, one_of
from williams_doe._core.errors import warn
from williams_doe._core.limits import check_memory
from williams_doe._criteria.decomposition import Decomposition
from williams_doe._criteria.model import (
    MODELS,
    Model,
    Term,
    check_term_count,
    chosen_terms,
    named_terms,
)
from williams_doe._experiment.results import Results, open_table, read_results, with_factor_table
from williams_doe._experiment.surface import Surface, stationary_point
from williams_doe._files.columns import is_table, named_columns
from williams_doe._files.inference import Stated
from williams_doe._files.layout import ReadOptions
from williams_doe._kernels.arrays import Floats

_MOST_INFLATION = 100  # of a term's variance, over that in an orthogonal design


class LackOfFit(NamedTuple):
    """The F test of the model against the spread among replicates in the same block."""

    f_value: float
    p_value: float
    df: int
    pure_error_df: int


def _system(results: Results, model: Model) -> tuple[list[str], Decomposition]:
    """The names of the model's and the blocks' columns, and the decomposition of those."""
    names = model.names + [f"block {name}" for name in results.block_names[:-1]]
    check_term_count(len(names))
    check_memory(24 * len(names) * len(results.response), "This fit", "Use fewer terms.")
    return names, results.points.decompose(model)


def _not_estimable(results: Results, names: list[str], parts: Decomposition) -> ValueError:
    aliased = [name for name, free in zip(names, parts.estimable(), strict=True) if not free]
    way_out = "Not even the linear model is estimable: choose terms with --terms, or add runs."
    axes = results.points.axes
    for model in MODELS[1:]:
        smaller, decomposition = _system(results, Model(axes, named_terms(axes, model)))
        if decomposition.rank == len(smaller):
            way_out = (
                f"The largest model that is estimable is {model}: use --model {model} "
                f'(model="{model}" in Python), or choose terms with --terms.'
            )
            break
    within = ", to within the rounding of the settings" if parts.blur else ""
    return ValueError(
        f"The model is not estimable from these {len(results.response)} runs: its {len(names)} "
        f"terms have rank {parts.rank}{within}. The aliased terms are {listing(aliased, 40)}. "
        f"{way_out}"
    )


class Fit:
    """A fitted model. See `fit`.

    Attributes
    ----------
    terms : names, such as "intercept", "dose", "dose^2", "dose*time" and "block 1"
    coefficients, standard_errors, t_values, p_values : one for each term
    r_squared, adjusted_r_squared, sigma, residual_df
    lack_of_fit : LackOfFit, or None without replicates
    stationary_point : StationaryPoint, or None for a model with no curvature
    response : its name
    scales : "linear" or "log" for each factor
    fitted, residuals : for the runs that have a response, in the order of the data
    missing : the lines of the file, or rows of the data from 1, that have none
    left_out : why each other column was not used
    notes : what else was assumed
    """

    def __init__(self, results: Results, terms: list[Term]) -> None:
        from scipy import special

        points = results.points
        self._results, self._model = results, Model(points.axes, terms)
        self.terms, parts = _system(results, self._model)
        if parts.rank < len(self.terms):
            raise _not_estimable(results, self.terms, parts)
        self._covariance, matrix = parts.covariance(), points.matrix(self._model)
        self.response, self.missing = results.response_name, results.missing
        self.left_out, self.notes = results.left_out, tuple(results.notes)
        self.scales = {axis.name: axis.scale for axis in points.axes}
        centred = results.response - results.response.mean()
        orthogonal, triangle = np.linalg.qr(matrix)
        self.coefficients: Floats = np.linalg.solve(triangle, orthogonal.T @ centred)
        self.residuals: Floats = centred - orthogonal @ (orthogonal.T @ centred)
        self.coefficients[0] += results.response.mean()
        self.fitted: Floats = results.response - self.residuals
        self.residual_df = len(centred) - len(self.terms)
        error, total = float(self.residuals @ self.residuals), float(centred @ centred)
        self.sigma = math.sqrt(error / self.residual_df) if self.residual_df else math.nan
        self.r_squared = 1 - error / total if total else math.nan
        self.adjusted_r_squared = (
            1 - self.sigma**2 * (len(centred) - 1) / total if total else math.nan
        )
        self.standard_errors: Floats = self.sigma * np.sqrt(np.diag(self._covariance))
        with np.errstate(divide="ignore", invalid="ignore"):
            self.t_values: Floats = self.coefficients / self.standard_errors
        self.p_values: Floats = 2 * special.stdtr(max(self.residual_df, 1), -abs(self.t_values))
        self.lack_of_fit = self._lack_of_fit(error)
        self._surface = Surface(self._model, self.coefficients[: len(self._model)])
        self.stationary_point = stationary_point(self._surface)
        if not self.residual_df:
            warn("The model has as many terms as there are runs, so its error cannot be estimated.")
        # Against a design in which each term is orthogonal and has the mean square of its levels.
        inflation = (np.diag(self._covariance) * len(matrix))[: len(self._model)]
        inflation /= [math.prod(self._width(j) for j in term) for term in self._model.owners]
        if (poor := np.flatnonzero(inflation > _MOST_INFLATION)).size:
            warn(
                "The design is poorly conditioned for this model. The standard errors of "
                f"{listing([self.terms[i] for i in poor])} are up to {inflation.max() ** 0.5:,.0f} "
                "times those of an orthogonal design, so their estimates and the stationary point "
                "may mean little. Fit a smaller model, or add runs."
            )

    def _width(self, factor: int) -> int:
        return len(self._model.axes[factor].rows(1))

    def _lack_of_fit(self, error: float) -> LackOfFit | None:
        from scipy import special

        keys = np.column_stack([*self._results.points.codes, self._results.points.block_of])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        means = np.bincount(group, self.residuals) / np.bincount(group)
        pure, pure_df = float(((self.residuals - means[group]) ** 2).sum()), len(group) - len(means)
        df = self.residual_df - pure_df
        if not (pure_df and df and pure > 1e-24 * float(self.fitted @ self.fitted)):
            return None
        ratio = max(error - pure, 0) / df / (pure / pure_df)
        return LackOfFit(ratio, float(special.fdtrc(df, pure_df, ratio)), df, pure_df)

    def _matrix_at(self, points: Any) -> Floats:
        axes = self._model.axes
        if is_table(points):
            points = {str(name): values for name, values in named_columns(points)}
            keys = [axis.name if axis.name in points else axis.label for axis in axes]
            if absent := [
                axis.name for axis, key in zip(axes, keys, strict=True) if key not in points
            ]:
                raise ValueError(f"A prediction needs a value of {listing(absent, 20)} too.")
            columns = [points[key] for key in keys]
        else:
            columns = list(np.atleast_2d(np.asarray(points, object)).T)
            if len(columns) != len(axes):
                raise ValueError(
                    f"A point has {len(axes)} values: {listing(list(self.scales), 20)}."
                )
        values = np.broadcast_arrays(*(a.numbers(c) for a, c in zip(axes, columns, strict=True)))
        beyond = [
            axis.name
            for axis, seen, v in zip(axes, self._results.points.seen, values, strict=True)
            if ((v < min(axis.low, seen[0])) | (v > max(axis.high, seen[-1]))).any()
        ]
        if beyond:
            warn(f"The prediction extrapolates beyond the range of {listing(beyond)}.")
        return self._model.matrix(np.array([a.coded(v) for a, v in zip(axes, values, strict=True)]))

    def predict(self, points: Any) -> Floats:
        """The response at points in real units, for the average block.

        `points` maps each factor to a value or a list, or is a DataFrame or an array of rows.
        """
        return self._matrix_at(points) @ self._surface.coefficients

    def prediction_errors(self, points: Any) -> Floats:
        """The standard errors of `predict`: of the mean response, not of a new run."""
        matrix, count = self._matrix_at(points), len(self._model)
        return self.sigma * np.sqrt(
            ((matrix @ self._covariance[:count, :count]) * matrix).sum(axis=1)
        )

    def __repr__(self) -> str:
        return (
            f"Fit(response={self.response!r}, runs={len(self.fitted)}, terms={len(self.terms)}, "
            f"r_squared={self.r_squared:.4f})"
        )


def fit(
    data: Any,
    response: str = "response",
    *,
    model: str = "full",
    terms: Any = None,
    factors: Any = None,
    columns: Any = None,
    scales: Mapping[str, str] | None = None,
    orders: Mapping[str, Any] | None = None,
    nominal: Any = (),
    plan: Any = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a polynomial model to a filled run sheet, whose rows may be in any order.

    Terms are orthonormal polynomials of each factor's levels, so coefficients compare directly.
    Roles, scales and coding come from the sheet's plan, or else are inferred, with a warning for
    each doubtful column. A block column adds block effects. Runs with
    no response are reported and left out. A model that is not estimable raises ValueError.

    Parameters
    ----------
    data : path, open file, DataFrame, dict of columns, or RunSheet
    response : the name of its column
    model : "full" (second order), "pure-quadratic" (no products) or "linear"
    terms : names such as "dose", "dose^2" and "dose*time", in place of `model`
    factors : as for `run_sheet`; optional. It names the factors, with their scales and orders.
    columns : the factor columns, if they cannot be told from the others
    scales : "linear" or "log" by factor. It wins over the plan, and over the spacing.
    orders, nominal, plan, encoding, decimal, sheet : as for `read_design`

    Examples
    --------
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> point = fit(data).stationary_point
    >>> point.kind, round(point.location["heat"], 6), point.inside
    ('maximum', 30.0, True)
    """
    if one_of(model, "model", MODELS) != "full" and terms is not None:
        raise ValueError("Give either a model or terms, not both.")
    grid = open_table(data, ReadOptions(encoding, decimal, sheet), [response])
    stated = Stated(columns, orders or {}, {} if scales is None else scales, nominal, plan)
    (results,) = read_results(grid, [response], with_factor_table(grid, stated, factors))
    axes = results.points.axes
    return Fit(results, named_terms(axes, model) if terms is None else chosen_terms(axes, terms))
