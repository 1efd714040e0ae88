"""Least squares for the normalised second-order model and its submodels."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.checks import listing, one_of
from williams_doe._core.errors import warn
from williams_doe._core.limits import check_memory
from williams_doe._criteria.model import (
    Decomposition,
    Term,
    check_term_count,
    decompose,
    second_order_count,
    second_order_terms,
    term_name,
)
from williams_doe._experiment.axes import Axis
from williams_doe._experiment.results import Results, read_results
from williams_doe._experiment.surface import (
    blocked_matrix,
    coded_settings,
    stationary_point,
    surface_at,
)
from williams_doe._files.layout import ReadOptions
from williams_doe._kernels.arrays import Floats

MODELS = ("full", "pure-quadratic", "linear")  # from the largest


class LackOfFit(NamedTuple):
    """The F test of the model against the spread among replicates in the same block."""

    f_value: float
    p_value: float
    df: int
    pure_error_df: int


def _model_terms(axes: list[Axis], model: str) -> list[Term]:
    levels = [axis.levels for axis in axes]
    if model == "full":
        check_term_count(second_order_count(levels))
        return second_order_terms(levels)
    squares = [(j, j) for j, count in enumerate(levels) if count > 2 and model != "linear"]
    return [(), *((j,) for j in range(len(axes))), *squares]


def _chosen_terms(axes: list[Axis], wanted: Any) -> list[Term]:
    names = [axis.name for axis in axes]
    known: dict[str, Term] = {}
    for each in reversed(_model_terms(axes, "full")):  # a factor's name wins over a product's
        known[term_name(each[::-1], names)] = known[term_name(each, names)] = each
    terms: list[Term] = [()]
    for name in [wanted] if isinstance(wanted, str) else wanted:
        term = known.get(name, known.get(str(name).replace(":", "*").replace("²", "^2")))
        if term is None:
            raise ValueError(
                f"There is no term {name!r}. Write terms as {names[0]}, {names[0]}^2 or "
                f"{names[0]}*{names[-1]}, from the factors {listing(names, 20)}. A square needs "
                "three or more levels."
            )
        terms += [term] if term not in terms else []
    return terms


def _system(results: Results, terms: list[Term]) -> tuple[list[str], Floats, Decomposition]:
    """Names, model matrix and its decomposition."""
    names = [term_name(term, [axis.name for axis in results.axes]) for term in terms]
    names += [f"block {name}" for name in results.block_names[:-1]]
    check_term_count(len(names))
    check_memory(24 * len(names) * len(results.response), "This fit", "Use fewer terms.")
    matrix = blocked_matrix(results.axes, terms, results.settings, results.block_of)
    return names, matrix, decompose(matrix.__getitem__, *matrix.shape)


def _not_estimable(results: Results, names: list[str], parts: Decomposition) -> ValueError:
    aliased = [name for name, free in zip(names, parts.estimable(), strict=True) if not free]
    way_out = "Not even the linear model is estimable: choose terms with --terms, or add runs."
    for model in MODELS[1:]:
        smaller, _, decomposition = _system(results, _model_terms(results.axes, model))
        if decomposition.rank == len(smaller):
            way_out = (
                f"The largest model that is estimable is {model}: use --model {model} "
                f'(model="{model}" in Python), or choose terms with --terms.'
            )
            break
    return ValueError(
        f"The model is not estimable from these {len(results.response)} runs: its {len(names)} "
        f"terms have rank {parts.rank}. The aliased terms are {listing(aliased, 40)}. {way_out}"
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

        self.terms, matrix, parts = _system(results, terms)
        if parts.rank < len(self.terms):
            raise _not_estimable(results, self.terms, parts)
        self._results, self._terms, self._covariance = results, terms, parts.covariance()
        self.response, self.missing = results.response_name, results.missing
        self.left_out, self.notes = results.left_out, tuple(results.notes)
        self.scales = {axis.name: axis.scale for axis in results.axes}
        centred = results.response - results.response.mean()
        self.coefficients: Floats = np.zeros(len(self.terms))
        self.residuals: Floats = centred
        for _ in range(3):  # refinement recovers the digits that the normal equations lose
            self.coefficients += self._covariance @ (matrix.T @ self.residuals)
            self.residuals = centred - matrix @ self.coefficients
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
        self.stationary_point = stationary_point(
            results.axes, terms, self.coefficients[: len(terms)]
        )
        if not self.residual_df:
            warn("The model has as many terms as there are runs, so its error cannot be estimated.")

    def _lack_of_fit(self, error: float) -> LackOfFit | None:
        from scipy import special

        keys = np.column_stack([self._results.settings, self._results.block_of])
        group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        means = np.bincount(group, self.residuals) / np.bincount(group)
        pure, pure_df = float(((self.residuals - means[group]) ** 2).sum()), len(group) - len(means)
        df = self.residual_df - pure_df
        if not (pure_df and df and pure > 1e-24 * float(self.fitted @ self.fitted)):
            return None
        ratio = max(error - pure, 0) / df / (pure / pure_df)
        return LackOfFit(ratio, float(special.fdtrc(df, pure_df, ratio)), df, pure_df)

    def _matrix_at(self, points: Any) -> Floats:
        axes = self._results.axes
        if isinstance(points, Mapping) or hasattr(points, "iloc"):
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
            a.name for a, v in zip(axes, values, strict=True) if ((v < a.low) | (v > a.high)).any()
        ]
        if beyond:
            warn(f"The prediction extrapolates beyond the range of {listing(beyond)}.")
        return surface_at(axes, self._terms, coded_settings(axes, np.column_stack(values)))

    def predict(self, points: Any) -> Floats:
        """The response at points in real units, for the average block.

        `points` maps each factor to a value or a list, or is a DataFrame or an array of rows.
        """
        return self._matrix_at(points) @ self.coefficients[: len(self._terms)]

    def prediction_errors(self, points: Any) -> Floats:
        """The standard errors of `predict`: of the mean response, not of a new run."""
        matrix, count = self._matrix_at(points), len(self._terms)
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
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a polynomial model to a filled run sheet, whose rows may be in any order.

    Terms are orthonormal polynomials of each factor's levels, so coefficients compare directly.
    Log-spaced factors enter on their log scale, and a block column adds block effects. Runs with
    no response are reported and left out. A model that is not estimable raises ValueError.

    Parameters
    ----------
    data : path, open file, DataFrame, or dict of columns
    response : the name of its column
    model : "full" (second order), "pure-quadratic" (no products) or "linear"
    terms : names such as "dose", "dose^2" and "dose*time", in place of `model`
    factors : as for `run_sheet`. Needed for the order of text levels; otherwise optional.
    columns : the factor columns, if they cannot be told from the others
    scales : "linear" or "log" by factor, where the spacing does not tell
    encoding, decimal, sheet : as for `read_design`

    Examples
    --------
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> point = fit(data).stationary_point
    >>> point.kind, round(point.location["heat"], 6), point.inside
    ('maximum', 30.0, True)
    """
    if one_of(model, "model", MODELS) != "full" and terms is not None:
        raise ValueError("Give either a model or terms, not both.")
    options = ReadOptions(encoding, decimal, sheet)
    results = read_results(data, response, factors, columns, scales, options)
    axes = results.axes
    return Fit(results, _model_terms(axes, model) if terms is None else _chosen_terms(axes, terms))
