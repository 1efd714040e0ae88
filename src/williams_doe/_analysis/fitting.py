"""From a table of results to fitted models."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._analysis.cautions import warn_of_weaknesses
from williams_doe._analysis.fit import Fit
from williams_doe._analysis.regression import Regression, as_blends
from williams_doe._analysis.repeats import MEAN, usual_transform, with_repeats
from williams_doe._analysis.selection import select_terms
from williams_doe._analysis.transforms import transform_for
from williams_doe._core.checks import listing, one_of, several
from williams_doe._core.notices import recorded_warnings, warn
from williams_doe._core.tables import shown
from williams_doe._core.types import Columns, Constraints, File, ModelTerms, Orders, PlanFile, Table
from williams_doe._core.wording import argument
from williams_doe._experiment.factor_lists import Factors, with_factor_table
from williams_doe._files.door import as_runs
from williams_doe._files.joining import joined
from williams_doe._files.plots import NO_PLOT
from williams_doe._files.stated import Stated, is_unnamed
from williams_doe._models.model import MODELS, chosen_terms, named_terms
from williams_doe._runs.runs import Response, Runs, SheetFace

_SELECTIONS = ("select", "screen")
FIT_MODELS = (*MODELS, *_SELECTIONS)
_ROUNDING_MISS, _GROSS_MISS = 0.025, 0.25  # of a mixture's total


def _without_lost_labels(runs: Runs, response: str) -> Runs:
    """A label with no result would make its factor singular. The rest are coded as effects."""
    axes, settings = [replace(axis, effects=True) for axis in runs.axes], runs.settings.copy()
    for j, (axis, seen) in enumerate(zip(runs.axes, runs.seen, strict=True)):
        if len(seen) == 1:
            warn(
                "unvaried",
                f"Every run with a value of {response} has the same {axis.name}, so nothing can be "
                "told of that factor.",
                f"Keep it at {shown(axis.shown(seen[0]))}, or add runs.",
                [axis.name],
            )
        elif axis.nominal and len(seen) < axis.levels:
            labels = [axis.shown(place) for place in seen]
            lost = listing([label for label in axis.listed if label not in labels], 12, "or")
            warn(
                "lost-label",
                f"No run has a value of {response} where {axis.name} is {lost}. The fit holds only "
                f"for {listing(labels, 12)}.",
                columns=[axis.name],
            )
            axes[j], settings[:, j] = replace(axes[j], listed=labels), runs.codes[j]
    return replace(runs, planned=[axis.checked() for axis in axes], settings=settings)


def _in_proportions(runs: Runs, terms: Any) -> Runs:
    """A mixture's runs, scaled to their total. Terms other than Scheffé's are taken as given."""
    if not (runs.region and (components := runs.region.components)):
        return runs
    named, names = {*map(str, several(terms))}, [runs.axes[j].name for j in components]
    squares = {name + power for name in names for power in ("^2", "²")}
    if terms is not None and (
        named & squares or (runs.region.is_guessed and not {*names} <= named)
    ):
        return replace(runs, planned=[replace(a, component=False, slack=False) for a in runs.axes])
    totals, origin = runs.settings[:, components].sum(axis=1), runs.origin
    misses, added = abs(totals / runs.region.total - 1), listing(names, 12)
    if misses.max() > _GROSS_MISS:
        problem = f"{added} add up to {totals[misses.argmax()]:.5g}, not {runs.region.total:g}."
        raise origin.error(f"{problem} Correct the run, or the constraint.", int(misses.argmax()))
    if lines := np.array(origin.lines)[misses > _ROUNDING_MISS].tolist():
        found = f"{added} do not add up to {runs.region.total:g} on {origin.lines_text(lines, 12)}."
        warn(
            "mixture", f"{found} Their proportions were fitted.", "Check for a typing error.", names
        )
    return replace(runs, settings=as_blends(runs, runs.settings))


def _measured(runs: Runs, response: Response) -> tuple[Runs, list[int]]:
    """The runs that have this response, and the lines of those that lack it."""
    kept, origin = np.isfinite(response.values), runs.origin
    if missing := np.array(origin.lines)[~kept].tolist():
        where = origin.lines_text(missing, 20)
        found = f"{response.name} is missing on {where}. The other {kept.sum()} runs were fitted."
        warn("missing-results", found, columns=[response.name])
    if (unplaced := kept & (runs.block_of < 0)).any():
        problem = "the block is empty, but every run needs one. An added run may have a new one."
        raise origin.error(problem, int(unplaced.argmax()))
    if runs.plot_of is not None and (unplaced := kept & (runs.plot_of < 0)).any():
        raise origin.error(NO_PLOT, int(unplaced.argmax()))
    measured = replace(runs, responses=[response]).among(kept)
    return _without_lost_labels(measured, response.name), missing


def _fitted(
    runs: Runs, missing: list[int], model: str, terms: Any, heredity: bool, scale: str | None
) -> Fit:
    selection, transform = None, transform_for(scale, runs)
    if terms is not None:
        regression = Regression(runs, chosen_terms(runs.axes, terms), False, transform)
    elif model not in _SELECTIONS:
        regression = Regression(runs, named_terms(runs.axes, model), True, transform)
    else:
        values = transform.forward(runs.responses[0].values)
        selection = select_terms(runs, values, heredity, model == "screen")
        regression = Regression(runs, selection.terms, False, transform)
    warn_of_weaknesses(regression)
    return Fit(regression, missing, selection)


def fit_each(
    data: Any,
    stated: Stated,
    model: Any,
    terms: Any,
    heredity: bool,
    factors: Factors | None,
    transforms: Sequence[str | None],
    repeats: Sequence[Any] = (),
) -> list[Fit]:
    """One for each response that is stated. There is one transform for all, or one for each."""
    if terms is None and isinstance(model, (list, tuple)):
        model, terms = "full", model
    if one_of(model, "model", FIT_MODELS) != "full" and terms is not None:
        raise ValueError(f"Give either {argument('model')} or {argument('terms')}, not both.")
    with recorded_warnings() as shared:
        if not heredity and model not in _SELECTIONS:
            found = "Heredity was ignored, as it matters only with " + argument("model", "select")
            warn("ignored-option", f"{found} or {argument('model', 'screen')}.")
        terms = [*terms] if isinstance(terms, Iterator) else terms
        stated = with_factor_table(stated, factors)
        runs = with_repeats(data, stated, repeats) if repeats else as_runs(data, stated)
        runs = _in_proportions(runs, terms)
        measured = [_measured(runs, response) for response in runs.responses]
    if len(transforms) not in (1, len(measured)):
        raise ValueError(f"Give one transform, or one for each of the {len(measured)} responses.")
    fits = []
    for each, scale in zip(measured, itertools.cycle(transforms)):
        scale = scale or (usual_transform(each[0]) if repeats else None)
        with recorded_warnings() as own:
            fits.append(_fitted(*each, model, terms, heredity, scale))
        fits[-1].warnings = tuple(map(str, [*shared, *own]))
    return fits


def fit(
    data: File | Table | SheetFace | ArrayLike,
    response: str | int | ArrayLike = "response",
    *,
    model: str | Sequence[str] = "full",
    terms: ModelTerms | None = None,
    heredity: bool = True,
    transform: str | None = None,
    repeats: Columns = (),
    factors: Factors | None = None,
    columns: Columns | None = None,
    scales: Mapping[str, str] | None = None,
    orders: Orders | None = None,
    nominal: Columns = (),
    block: str | int | None = None,
    plots: str | int | None = None,
    constraints: Constraints | None = None,
    ignore: Columns = (),
    plan: PlanFile | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
) -> Fit:
    """Fit a polynomial model to a filled run sheet, whose rows may be in any order.

    Terms are orthonormal polynomials of each factor's levels, so coefficients compare directly.
    Roles, scales and coding come from the sheet's plan. With no plan they are inferred, with a
    warning for each doubtful column. A block column adds block effects. Runs with no response are
    reported and left out.

    Parameters
    ----------
    data : path, open file, DataFrame, dict of columns, RunSheet or 2-D array-like
        One row for each run.
    response : str or array-like
        The name of its column; by default "response", or else the one that the plan names. Or its
        values, as in ``fit(X, y)``. Then `data` holds the factors, and an array's are x1, x2, …
    model : {"full", "pure-quadratic", "linear", "select", "screen"}
        The second-order model; without its products; only its slopes; the terms that the data
        show to be active; or those and the ones that are likely to be, for when a missed factor
        costs more than a false one. The last two work with more terms than runs.
    terms : sequence of str, optional
        Such as "dose", "dose^2", "dose*time" and "dose*time*heat", in place of `model`.
    heredity : bool
        In a selection, a square or a product brings the slopes of its factors with it.
    transform : {"log", "sqrt", "logit"}, optional
        Fit the response on this scale. Predictions and optima stay in its own units. A logit is for
        shares of 1, or of 100 if any is above 1.
    repeats : sequence of str
        Columns that hold repeated measurements of each run. The `response` is then "mean", the
        default, or "spread": their standard deviation, which is fitted on a log scale.
    factors : list of Factor, dict, DataFrame or path, optional
        As in `run_sheet`. It names the factors, with their scales and orders.
    scales : dict, optional
        "linear" or "log" by factor. It wins over the plan, and over the spacing.
    columns : sequence of str or int, optional
        The factor columns, by name or by position from 1.
    orders : dict, optional
        For each column of text, its levels in order.
    nominal : sequence of str
        The columns whose levels have no order.
    block : str, optional
        The column that holds the blocks, if it is not named block.
    plots : str, optional
        The column that holds the whole plots, if the plan does not name it. The fit is then by
        REML, with Kenward and Roger's tests.
    constraints : str, table, path, or a list of those, optional
        As in `run_sheet`. Optima and pictures keep to them, and to the plan's. Columns that add up
        to a constant are taken as a mixture without one.
    ignore : sequence of str
        Columns that are neither factors nor blocks.
    plan : path or False, optional
        The file of a run sheet's plan, or False to ignore the plan that the sheet carries.
    encoding : str, optional
        Of a text file, such as "cp1251". By default it is detected.
    decimal : {".", ","}, optional
        The decimal mark. By default it is detected.
    sheet : str, optional
        The name of a worksheet. By default, the visible one that holds a table.

    Returns
    -------
    Fit
        Print it for a summary.

    Raises
    ------
    ValueError
        If the model is not estimable. The message names the aliased terms.

    References
    ----------
    Wang and Xu, arXiv:1812.05202, Section 5.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 6, 9, 6, 1]}
    >>> point = wd.fit(data).stationary_point
    >>> point.kind, round(point.location["heat"], 6), point.inside
    ('maximum', 30.0, True)
    """
    stated = Stated(
        columns, orders, nominal, plan, encoding, decimal, sheet, scales, block, ignore, [response]
    )
    stated = stated._replace(constraints=constraints, plots=plots)
    repeats = several(repeats)
    if np.iterable(response) and not isinstance(response, str):
        data, stated = joined(data, response, stated)
    elif repeats and is_unnamed(stated.responses):
        stated = stated._replace(responses=[MEAN])
    first, *others = fit_each(data, stated, model, terms, heredity, factors, [transform], repeats)
    if others:
        names = listing([repr(each.response) for each in (first, *others)], 12, "or")
        raise ValueError(f"The sheet has several responses. Name one: {names}.")
    return first
