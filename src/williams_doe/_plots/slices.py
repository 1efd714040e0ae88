"""The points at which a picture shows a fit: where other factors stay, and what is forbidden."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from williams_doe._analysis.estimates import Estimates, regression_of
from williams_doe._analysis.regression import Regression
from williams_doe._core.checks import listing
from williams_doe._core.types import Floats
from williams_doe._plots.canvas import literal
from williams_doe._regions.keeping import CLOSE, Keeper, coded_of, settings_of
from williams_doe._runs.axes import Axis
from williams_doe._runs.region import Region


def has_two_directions(fit: Estimates) -> bool:
    region = regression_of(fit).runs.region
    return len(fit.scales) - bool(region and region.components) > 1


def held_point(fit: Regression, at: Mapping[str, Any]) -> Floats:
    """Coded. By default the centre; a region's factors are as in the most central allowed run."""
    point, runs = fit.surface.centre(), fit.runs
    if runs.region:
        coded = runs.coded()[runs.region.factors]
        offsets = np.square(coded.T - coded.mean(axis=1)).sum(axis=1)
        faults = Keeper(runs.region, runs.axes).shortfall(runs.settings)
        point[runs.region.factors] = coded[:, np.lexsort((offsets, faults > CLOSE))[0]]
    for j, axis in enumerate(runs.axes):
        if axis.name in at:
            point[j] = axis.coded(axis.numbers(at[axis.name]))[0]
    return point


def heights_at(fit: Regression, coded: Floats, moved: Sequence[int]) -> Floats:
    """In the response's units, and NaN outside the region.

    A mixture's components that were not moved make up its total, in their proportions.
    """
    if not (region := fit.runs.region):
        return fit.transform.back(fit.surface.at(coded))
    axes, keeper = fit.runs.axes, Keeper(region, fit.runs.axes)
    settings = settings_of(axes, coded)
    if rest := [j for j in region.components if j not in moved]:
        left = region.total - settings[:, [j for j in region.components if j in moved]].sum(axis=1)
        shares = settings[:, rest] + 1e-12 * region.total
        settings[:, rest] = shares * (left / shares.sum(axis=1))[:, None]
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
    return np.where(is_out, np.nan, fit.transform.back(fit.surface.at(coded)))


def held_text(axes: Sequence[Axis], point: Floats, moved: Sequence[int]) -> str:
    values = settings_of(axes, point[:, None])[0].tolist()
    others = [
        f"{axis.name} = "
        + (
            "average"
            if axis.nominal and point[j] < 0
            else axis.shown(values[j])
            if axis.texts
            else f"{values[j]:.3g}"
        )
        for j, axis in enumerate(axes)
        if j not in moved
    ]
    return literal(listing(others, 4))
