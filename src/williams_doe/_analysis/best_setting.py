"""The best setting of one response, with an honest interval and the warnings that it calls for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from williams_doe._analysis.optimism import STEPS, interval_at, optimism
from williams_doe._analysis.optimum import Optimum, Region, best_point, best_within
from williams_doe._analysis.reach import ROUGHLY_WITHIN, Reach
from williams_doe._analysis.regression import Regression
from williams_doe._core.notices import warn
from williams_doe._core.tables import shown
from williams_doe._core.types import Floats


def settings_text(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} = {shown(value)}" for name, value in point.items())


def warn_of_distance(times: float, within: str | None) -> None:
    """`within` is None if the held factors alone are beyond the runs."""
    warn(
        "far-optimum" if within else "far-held",
        f"The best setting is {times:.2g} times as far from the centre as any run, so the surface "
        "there is an extrapolation.",
        f"The best within the runs' reach is {within}."
        if within
        else "No setting with the held values is within their reach.",
    )


def on_fitted_scale(fit: Regression, goal: str | float) -> str | float:
    if isinstance(goal, str):
        return goal
    if not np.isfinite(target := float(fit.transform.forward(np.array(goal)))):
        raise ValueError(f"A fit of {fit.transform.label(fit.name)} can never give {goal:g}.")
    return target


def _excess(
    fit: Regression, region: Region, goal: str | float, point: Floats, reach: Reach | None
) -> float:
    """A target is not chosen for being high or low, so nothing flatters it."""
    if not isinstance(goal, str) or not fit.sigma > 0:
        return 0.0
    sign = 1 if goal == "max" else -1
    return optimism(
        [fit], lambda at: [reach.drawn_in(at) if reach else at], region.choices(STEPS), point,
        lambda predictions: sign * predictions[0],
    )[0]  # fmt: skip


def optimum_of(
    fit: Regression, goal: str | float, fixed: Mapping[str, Any], confidence: float, within: bool
) -> Optimum:
    region, aim = Region(fit.surface, {**fit.unvaried, **fixed}), on_fitted_scale(fit, goal)
    fit.warn_of_pooling()
    if not np.ptp(fit.response):  # any corner that rounding favours would seem to be an answer
        location, value = region.describe(region.base)[0], float(fit.runs.responses[0].values[0])
        idle = tuple(a.name for j, a in enumerate(fit.runs.axes) if j not in region.held)
        return Optimum(
            goal, location, value, (value, value), {}, idle, False, goal in (value, "max", "min")
        )
    (point, reached), reach = best_point(region, aim), Reach(fit, region.held)
    if within and reach.radii(point[:, None])[0] > reach.radius:
        point = best_within(region, aim, reach, point)
        miss = 0 if isinstance(aim, str) else abs(fit.surface.at(point[:, None])[0] - aim)
        reached = bool(miss <= 1e6 * fit.surface.noise)
    elif reach.is_far(point):
        near = best_within(region, aim, reach, point)
        value = fit.transform.back(fit.surface.at(near[:, None]))[0]
        setting = {n: v for n, v in region.describe(near)[0].items() if n not in region.inert()}
        times, least = reach.radii(np.transpose([point, near])) / reach.radius
        text = f"{fit.name} {value:.5g}, at {settings_text(setting)}"
        warn_of_distance(times, text if least < ROUGHLY_WITHIN else None)
    location, bounds = region.describe(point)
    fit.warn_of_unvisited(location)
    excess = _excess(fit, region, goal, point, reach if within else None)
    response, interval = interval_at(fit, fit.matrix_at(location), excess, confidence)
    fit.warn_of_unmeasured(np.array([response]))
    if not reached:
        found = f"No setting inside the ranges gives {goal:g}. The nearest is {response:.5g}."
        warn("out-of-reach", found, columns=[fit.name])
    return Optimum(
        goal, location, response, interval, bounds, region.inert(), region.is_ridge(), reached
    )
