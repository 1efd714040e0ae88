"""Slices through a fit: where the other factors stay, and what the region forbids."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.types import Flags, Floats
from williams_doe._regions.keeping import CLOSE, Keeper, coded_of, settings_of
from williams_doe._runs.region import Region

_TRACE_POINTS = 101


def has_two_directions(fit: Regression) -> bool:
    return fit.runs.factors - bool(fit.runs.region and fit.runs.region.components) > 1


def _middle_of_region(fit: Regression, region: Region) -> Floats:
    """The runs' mean if that is allowed, and else the most central allowed run. Coded."""
    runs, keeper = fit.runs, Keeper(region, fit.runs.axes)
    coded = runs.coded()
    offsets = np.square(coded.T - coded.mean(axis=1))[:, region.factors].sum(axis=1)
    run = coded[:, np.lexsort((offsets, keeper.shortfall(runs.settings) > CLOSE))[0]]
    stays = [bool(a.texts) or j in region.listed.factors for j, a in enumerate(runs.axes)]
    mean = np.where(stays, run, coded.mean(axis=1))
    return run if keeper.shortfall(settings_of(runs.axes, mean[:, None]))[0] > 1e-4 else mean


def held_point(fit: Regression, at: Mapping[str, Any]) -> Floats:
    """Coded. By default the centre, of the ranges or of the runs in a region."""
    point, region = fit.surface.centre(), fit.runs.region
    if region:
        point[region.factors] = _middle_of_region(fit, region)[region.factors]
    for j, axis in enumerate(fit.runs.axes):
        if axis.name in at:
            point[j] = axis.coded(axis.numbers(at[axis.name]))[0]
    return point


def placed(fit: Regression, coded: Floats, moved: Sequence[int]) -> tuple[Floats, Flags]:
    """The points, and which are forbidden.

    If a mixture's components were moved, the others make up its total, in the proportions
    of what they have above their lower bounds.
    """
    if not (region := fit.runs.region):
        return coded, np.zeros(coded.shape[1], bool)
    axes, keeper = fit.runs.axes, Keeper(region, fit.runs.axes)
    settings = settings_of(axes, coded)
    if rest := [j for j in region.components if j not in moved]:
        left = region.total - settings[:, [j for j in region.components if j in moved]].sum(axis=1)
        shares = np.maximum(settings[:, rest] - keeper.low[rest], 0) + 1e-12 * region.total
        left -= keeper.low[rest].sum()
        settings[:, rest] = keeper.low[rest] + shares * (left / shares.sum(axis=1))[:, None]
        coded = coded.copy()
        coded[rest] = coded_of([axes[j] for j in rest], settings[:, rest])
    margin = 1e-6 * (keeper.high - keeper.low)
    is_beyond = (settings < keeper.low - margin) | (settings > keeper.high + margin)
    is_out = is_beyond[:, region.components].any(axis=1) | (
        keeper.shortfall(settings, False) > 1e-6
    )
    if region.listed.factors:  # a point goes with the levels that are nearest to it
        for j in region.listed.factors:
            nearest = abs(coded[j, :, None] - axes[j].coded(axes[j].values)).argmin(axis=1)
            settings[:, j] = axes[j].values[nearest]
        is_out |= ~Region(listed=region.listed).allows(axes, settings)
    return coded, is_out


def heights_at(fit: Regression, coded: Floats, moved: Sequence[int]) -> Floats:
    """In the response's units, and NaN where it is forbidden."""
    coded, is_out = placed(fit, coded, moved)
    return np.where(is_out, np.nan, fit.transform.back(fit.surface.at(coded)))


def trace(fit: Regression, point: Floats, factor: int) -> tuple[Floats, Flags]:
    """As `placed`, along one factor from low to high, through this point."""
    axis = fit.runs.axes[factor]
    span = axis.coded(axis.values)
    if not axis.texts:
        span = np.union1d(np.linspace(span[0], span[-1], _TRACE_POINTS), point[factor])
    coded = np.tile(point[:, None], len(span))
    coded[factor] = span
    return placed(fit, coded, [factor])
