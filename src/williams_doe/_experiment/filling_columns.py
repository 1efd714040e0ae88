"""A space-filling design's columns: from shares of ranges to real units, and in a region."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from williams_doe._constructions.effort import Effort
from williams_doe._constructions.hypercubes.filling import Column, evened, filling_points
from williams_doe._constructions.spacing.within import points_within, shares_of_levels
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._criteria.distances import max_correlation
from williams_doe._experiment.conditions import on_blend_values, on_listed_values
from williams_doe._experiment.factors import Factor, axis_of, on_steps, values_at
from williams_doe._regions.stating import with_roles
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region

ROUNDING = 1e-9  # of a range
_DIGITS = 6
_FINE_STEPS = 2000  # in a range that a constraint cuts


def column_of(factor: Factor) -> Column:
    return Column(len(factor.values) if factor.values else factor.levels, factor.nominal)


def shares_of(factor: Factor, cells: list[Any]) -> tuple[Floats, Floats]:
    """Of the factor's range, for its earlier settings; and those settings as numbers."""
    count = column_of(factor).levels or 2
    axis = axis_of(factor, factor.level_values(count))
    values, levels = axis.numbers(cells), axis.coded(axis.values)
    is_usable = axis.has_place_for(values)
    coded = axis.coded(np.where(is_usable, values, axis.low))
    is_inside = is_usable & (abs(coded - coded.clip(*levels[[0, -1]])) <= ROUNDING)
    return np.where(is_inside, np.interp(coded, levels, np.linspace(0, 1, count)), -1), values


def _in_real_units(factor: Factor, shares: Floats, earlier: Floats) -> tuple[Axis, Floats]:
    if count := column_of(factor).levels:
        axis = axis_of(factor, factor.level_values(count))
        return axis, axis.values[np.rint(shares * (count - 1)).astype(int)]
    distinct, places = np.unique(np.append(shares, [0, 1]), return_inverse=True)
    values = np.array(values_at(factor, distinct.tolist(), _DIGITS, True))[places[:-2]]
    return axis_of(factor, np.union1d(values, earlier).tolist()), values


def _fine_values(factor: Factor) -> list[Any]:
    if count := column_of(factor).levels:
        return factor.level_values(count)
    values = replace(factor, step=None).level_values(_FINE_STEPS + 1)
    return sorted({*on_steps(factor, values)})


def _within(
    factors: list[Factor],
    region: Region,
    shares: Floats,
    earlier: Floats,
    runs: int,
    aim: tuple[str, bool],
    effort: Effort,
) -> tuple[Floats, dict[int, tuple[Axis, Floats]]]:
    """The new points, and the columns that the region settles. The others are a hypercube's."""
    fine = on_blend_values(on_listed_values(factors, region), region, None, _FINE_STEPS // 2)
    axes = [axis_of(f, _fine_values(f)) for f in fine]
    places = points_within(region, axes, shares, runs, aim[0], effort)
    points = np.column_stack([shares_of_levels(a)[p] for a, p in zip(axes, places.T, strict=True)])
    if free := [j for j in range(len(axes)) if j not in region.factors]:
        columns = [column_of(factors[j]) for j in free]
        points[:, free] = evened(columns, shares[:, free], points[:, free], *aim, effort.seed)
    found = {}
    for j in region.factors:
        axis, values = axes[j], axes[j].values[places[:, j]]
        if len(axis.listed) > max(runs, 50) or not (
            column_of(factors[j]).levels or j in region.listed.factors
        ):
            axis = replace(
                axis,
                listed=tuple(np.unique([axis.low, axis.high, *values, *earlier[:, j]]).tolist()),
            )
        found[j] = axis, values
    if (repeats := runs - len(np.unique(points, axis=0))) > 0:
        warn(
            "repeated-runs",
            f"The region has too few points, so {repeats} of the runs repeat others.",
        )
    if aim[0] == "orthogonal" and len(axes) > 1:
        warn(
            "correlated",
            "A region ties its factors together, so the runs only fill it evenly: the largest "
            f"correlation is {max_correlation(np.vstack([shares, points])):.2g}.",
        )
    return points, found


def filling_columns(
    factors: list[Factor],
    region: Region | None,
    shares: Floats,
    earlier: Floats,
    runs: int,
    aim: tuple[str, bool],
    effort: Effort,
) -> tuple[Floats, Sequence[Axis], Floats]:
    """The new points as shares, the axes, and the settings. `aim` is the criterion and `ends`."""
    if region:
        points, settled = _within(factors, region, shares, earlier, runs, aim, effort)
    else:
        points, settled = filling_points([*map(column_of, factors)], shares, runs, *aim, effort), {}
    found = [
        settled.get(j) or _in_real_units(f, points[:, j], earlier[:, j])
        for j, f in enumerate(factors)
    ]
    return (
        points,
        with_roles([axis for axis, _ in found], region),
        np.column_stack([x for _, x in found]),
    )
