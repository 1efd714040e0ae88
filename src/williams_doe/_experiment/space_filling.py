"""Space-filling designs for a user: in the unit cube or in real units, new or added to."""

import itertools
import numbers
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from williams_doe._constructions.effort import Effort, check_effort
from williams_doe._constructions.hypercubes.filling import Column, check_hypercube, filling_points
from williams_doe._core.checks import check_distinct, listing, several, whole_number
from williams_doe._core.types import Constraints, File, Floats, Seed, Table
from williams_doe._core.wording import argument
from williams_doe._experiment.conditions import region_for
from williams_doe._experiment.factor_lists import Factors, as_factors
from williams_doe._experiment.factors import Factor, check_label
from williams_doe._experiment.filling_columns import ROUNDING, column_of, filling_columns, shares_of
from williams_doe._experiment.run_order import run_order
from williams_doe._experiment.sheet import RunSheet, sheet_of, with_more_runs
from williams_doe._files.designs import read_design
from williams_doe._files.door import as_runs
from williams_doe._files.grid import heading_key
from williams_doe._files.names import SHEET_MARK
from williams_doe._files.sheets import new_sheet
from williams_doe._files.source import is_file
from williams_doe._runs.axes import unit_in
from williams_doe._runs.runs import default_names, held_runs, runs_on


def check_shares(shares: Floats, values: Floats, names: Sequence[str], remedy: str) -> Floats:
    """`values` are the earlier points as the user wrote them, and `shares` those of each range."""
    for fault, cause in (
        (~np.isfinite(values), "is not a finite number. Fill it in, or remove that point."),
        (~(abs(shares - 0.5) <= 0.5 + ROUNDING), f"is outside the bounds. {remedy}"),
    ):
        for run, column in np.argwhere(fault)[:1]:
            value = f"{names[column]} = {values[run, column]:g}"
            raise ValueError(f"Earlier point {run + 1} has {value}, which {cause}")
    return shares.clip(0, 1)


def _earlier_points(extend: Any, factors: int) -> Floats:
    if isinstance(extend, RunSheet):
        raise TypeError("To extend a run sheet, give its factors: lhd(runs, sheet.factors, ...).")
    given = as_runs(read_design(extend)).settings if is_file(extend) else extend
    try:
        points: Floats = np.ma.filled(np.ma.array(given, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            "extend must be a table of numbers, with one row for each point."
        ) from None
    if points.size and (points.ndim != 2 or points.shape[1] != factors):
        raise ValueError(
            f"extend has the shape {points.shape}. Give one row for each point, and one column for "
            f"each of the {factors} factors."
        )
    points = points.reshape(-1, factors)
    remedy = "Scale the points to 0 to 1, or give the factors as a table with their ranges."
    check_shares(points, points, default_names(factors), remedy)
    return points


def _settings_in(sheet: RunSheet, factors: list[Factor]) -> list[list[Any]]:
    found = [heading_key(factor.name) for factor in sheet.factors]
    if found != [heading_key(factor.name) for factor in factors]:
        raise ValueError(
            f"The earlier runs have the factors {listing([f.name for f in sheet.factors], 20)}. "
            "Give the same ones, in that order."
        )
    for ours, theirs in zip(factors, sheet.factors, strict=True):
        units = [unit_in(f.label)[1] for f in (ours, theirs)]
        if all(units) and len({unicodedata.normalize("NFKC", unit) for unit in units}) > 1:
            raise ValueError(
                f"The factor table has {ours.label}, but the earlier runs have {theirs.label}. "
                "Give both in one unit."
            )
    table = sheet.to_dict()
    return [table[factor.label] for factor in sheet.factors]


def filling_sheet(
    runs: int,
    factors: list[Factor],
    old: RunSheet | None,
    criterion: str,
    ends: bool,
    responses: str | Iterable[str],
    effort: Effort,
    constraints: Constraints | None = None,
) -> RunSheet:
    held = held_runs(old) if old else None
    if any(factor.hard for factor in factors) or (held and held.plots):
        raise ValueError(
            "A space-filling design changes every factor in every run, so it has no hard factors "
            "or whole plots. Unmark them, or make a sheet for a model."
        )
    outputs, count = [check_label(name, "response") for name in several(responses)], len(factors)
    check_distinct([*(factor.name for factor in factors), *SHEET_MARK, "block", *outputs])
    check_distinct([factor.label for factor in factors] + outputs)
    runs = whole_number(runs, "runs", 1 if old else 2)
    check_hypercube(total := runs + len(old or ()), count, criterion)
    for factor in factors:
        if (levels := column_of(factor).levels or 0) > total:
            raise ValueError(
                f"{total} runs cannot show each of the {levels} levels of {factor.name}. Use at "
                f"least {argument('runs', runs + levels - total)}."
            )
        factor.level_values(levels or (2 if factor.step else total))  # to fail before the search
    cells = _settings_in(old, factors) if old else [[]] * count
    region = region_for(factors, constraints, held.region if held else None)
    shares, earlier = np.array(
        [*itertools.starmap(shares_of, zip(factors, cells, strict=True))]
    ).transpose(1, 2, 0)
    names = [factor.name for factor in factors]
    shares = check_shares(shares, earlier, names, "Widen its range in the factor table.")
    points, axes, new = filling_columns(
        factors, region, shares, earlier, runs, (criterion, ends), effort
    )
    order = run_order(np.zeros(runs, np.int64), effort.seed)
    if old:
        return with_more_runs(old, factors, runs_on(axes, earlier, None, region), new, order)
    return sheet_of(
        new_sheet(runs_on(axes, new, None, region), order, outputs, effort.seed),
        factors,
        points,
        {},
    )


def unit_points(runs: int, old: Floats, criterion: str, ends: bool, effort: Effort) -> Floats:
    """Only the new ones."""
    runs = whole_number(runs, "runs", 1 if len(old) else 2)
    check_hypercube(runs + len(old), old.shape[1], criterion)
    return filling_points([Column()] * old.shape[1], old, runs, criterion, ends, effort)


def points_in_region(
    runs: int,
    old: Floats,
    bounds: Floats,
    names: Sequence[str],
    constraints: Constraints,
    aim: tuple[str, bool],
    effort: Effort,
) -> Floats:
    """Only the new ones. `old` is within the bounds, and the constraints use these names."""
    runs = whole_number(runs, "runs", 1 if len(old) else 2)
    check_hypercube(runs + len(old), len(names), aim[0])
    factors = [Factor(name, *ends) for name, ends in zip(names, bounds.tolist(), strict=True)]
    shares, region = (old - bounds[:, 0]) / np.diff(bounds).T, region_for(factors, constraints)
    return filling_columns(factors, region, shares, old, runs, aim, effort)[2]


@overload
def lhd(
    runs: int, factors: int, *, criterion: str = ..., extend: ArrayLike | File | Table | None = ...,
    constraints: Constraints | None = ..., ends: bool = ..., seed: Seed = ..., effort: float = ...,
    workers: int | None = ...,
) -> Floats: ...  # fmt: skip


@overload
def lhd(
    runs: int, factors: Factors, *, criterion: str = ...,
    extend: ArrayLike | RunSheet | File | Table | None = ..., ends: bool = ...,
    responses: str | Iterable[str] = ..., seed: Seed = ..., effort: float = ...,
    workers: int | None = ..., constraints: Constraints | None = ...,
) -> RunSheet: ...  # fmt: skip


def lhd(
    runs: int,
    factors: int | Factors,
    *,
    criterion: str = "spread",
    extend: ArrayLike | RunSheet | File | Table | None = None,
    constraints: Constraints | None = None,
    ends: bool = False,
    responses: str | Iterable[str] = "response",
    seed: Seed = 0,
    effort: float = 1.0,
    workers: int | None = None,
) -> Floats | RunSheet:
    """Make a space-filling Latin hypercube, or add runs to earlier points.

    Parameters
    ----------
    runs : int
        The number of new points. With the earlier ones, up to 5,000.
    factors : int, list of Factor, dict, DataFrame or path
        Their number, up to 200. Or else the factors, as in `run_sheet`. One with only a range gets
        a new value in each run, and one with levels or values uses those equally often.
    criterion : {"spread", "orthogonal", "maximin", "maxpro", "uniform", "prediction"}
        "spread" has small correlations, and keeps runs apart in the cube and in its projections.
        The next four each put one aim first: no correlation, with a warning where some is left; the
        greatest least distance; the least `maxpro_criterion`; and the least centred discrepancy.
        "prediction" is for fitting a Gaussian process. Its values are denser towards the ends.
    extend : 2-D array-like, DataFrame, path or RunSheet, optional
        Earlier points: in the unit cube, or with a table of factors, in real units. They come back
        first and unchanged. The new ones keep away from them, and fill the gaps in their values.
    constraints : str, table, path, or a list of those, optional
        As in `run_sheet`; in the unit cube, the factors are x1, x2, … The points then fill the
        region, and only the factors that no constraint names keep a hypercube's even values.
    ends : bool
        Include the ends of each range. By default, values are the midpoints of equal cells.
    responses : str or sequence of str
        The names of a new run sheet's empty columns.
    seed : int or Generator
        Of the search, and of a sheet's run order. The same seed gives the same result.
    effort : float
        Multiplies the work of the search.
    workers : int, optional
        Threads; None uses every core. The result does not depend on it.

    Returns
    -------
    ndarray or RunSheet
        Points × factors in the unit cube; or with a table of factors, a sheet in real units.

    See Also
    --------
    LatinHypercube : The same, as one of SciPy's samplers.

    Examples
    --------
    >>> import williams_doe as wd
    >>> points = wd.lhd(12, 3)
    >>> wd.lhd(6, 3, extend=points).shape
    (18, 3)
    >>> sheet = wd.lhd(4, {"heat": (20, 80), "dose": (1, 1000, "log")}, ends=True)
    >>> sorted(sheet.to_dict()["dose"])
    [1.0, 10.0, 100.0, 1000.0]
    """
    work = check_effort(seed, effort, workers, None)
    if isinstance(factors, (numbers.Number, np.number)):
        count = whole_number(factors, "factors")
        check_hypercube(2, count, criterion)
        old = np.empty((0, count)) if extend is None else _earlier_points(extend, count)
        if constraints is not None:
            cube, names = np.tile([0.0, 1.0], (count, 1)), default_names(count)
            return np.vstack(
                [
                    old,
                    points_in_region(
                        runs, old, cube, names, constraints, (criterion, bool(ends)), work
                    ),
                ]
            )
        return np.vstack([old, unit_points(runs, old.clip(0, 1), criterion, bool(ends), work)])
    table = as_factors(factors)
    if isinstance(extend, (np.ndarray, list, tuple)):
        rows = np.array(extend, object)
        if rows.ndim != 2 or rows.shape[1] != len(table):
            raise ValueError(f"extend needs a row for each point, with its {len(table)} settings.")
        extend = dict(zip([factor.label for factor in table], rows.T.tolist(), strict=True))
    sheet = None if extend is None else RunSheet.load(extend, factors=table)  # type: ignore[arg-type]
    return filling_sheet(runs, table, sheet, criterion, bool(ends), responses, work, constraints)
