"""The best setting of one response, with an honest interval and the warnings that it calls for."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from williams_doe._analysis.constrained import best_allowed
from williams_doe._analysis.optimism import STEPS, interval_at, optimism
from williams_doe._analysis.optimum import Optimum, Ranges, best_within
from williams_doe._analysis.reach import ROUGHLY_WITHIN, Reach
from williams_doe._analysis.regression import Regression
from williams_doe._core.notices import warn
from williams_doe._core.tables import shown
from williams_doe._core.types import Floats
from williams_doe._regions.keeping import coded_of, settings_of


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
    fit: Regression, ranges: Ranges, goal: str | float, point: Floats, reach: Reach | None
) -> float:
    """A target is not chosen for being high or low, so nothing flatters it."""
    if not isinstance(goal, str) or not fit.sigma > 0:
        return 0.0
    sign = 1 if goal == "max" else -1
    keeper, axes = ranges.keeper, fit.runs.axes

    def placed(at: Floats) -> Floats:
        at = reach.drawn_in(at) if reach else at
        return coded_of(axes, keeper.drawn_in(settings_of(axes, at))) if keeper else at

    return optimism(
        [fit], lambda at: [placed(at)], ranges.choices(STEPS), point,
        lambda predictions: sign * predictions[0],
        (lambda at: keeper.shortfall(settings_of(axes, placed(at)))) if keeper else None,
    )[0]  # fmt: skip


def _nearer(ranges: Ranges, goal: str | float, reach: Reach, best: Floats) -> Floats:
    return (
        best_allowed(ranges, goal, reach)[0]
        if ranges.keeper
        else best_within(ranges, goal, reach, best)
    )


def optimum_of(
    fit: Regression, goal: str | float, fixed: Mapping[str, Any], confidence: float, within: bool
) -> Optimum:
    ranges, aim = (
        Ranges(fit.surface, {**fit.unvaried, **fixed}, fit.runs.region),
        on_fitted_scale(fit, goal),
    )
    fit.warn_of_pooling()
    if not np.ptp(fit.response):  # any corner that rounding favours would seem to be an answer
        point = best_allowed(ranges, "max")[0] if ranges.keeper else ranges.base
        location, value = ranges.describe(point)[0], float(fit.runs.responses[0].values[0])
        idle = tuple(a.name for j, a in enumerate(fit.runs.axes) if j not in ranges.held)
        return Optimum(
            goal, location, value, (value, value), {}, idle, False, goal in (value, "max", "min")
        )
    (point, reached), reach = best_allowed(ranges, aim), Reach(fit, ranges.held)
    if within and reach.radii(point[:, None])[0] > reach.radius:
        point = _nearer(ranges, aim, reach, point)
        miss = 0 if isinstance(aim, str) else abs(fit.surface.at(point[:, None])[0] - aim)
        reached = bool(miss <= 1e6 * fit.surface.noise)
    elif reach.is_far(point):
        near = _nearer(ranges, aim, reach, point)
        value = fit.transform.back(fit.surface.at(near[:, None]))[0]
        setting = {n: v for n, v in ranges.describe(near)[0].items() if n not in ranges.inert()}
        times, least = reach.radii(np.transpose([point, near])) / reach.radius
        text = f"{fit.name} {value:.5g}, at {settings_text(setting)}"
        warn_of_distance(times, text if least < ROUGHLY_WITHIN else None)
    location, bounds = ranges.describe(point)
    fit.warn_of_unvisited(location)
    reach.warn_of_gap(point)
    excess = _excess(fit, ranges, goal, point, reach if within else None)
    response, interval = interval_at(fit, fit.matrix_at(location), excess, confidence)
    fit.warn_of_unmeasured(np.array([response]))
    if not reached:
        found = f"No setting inside the ranges gives {goal:g}. The nearest is {response:.5g}."
        warn("out-of-reach", found, columns=[fit.name])
    return Optimum(
        goal, location, response, interval, bounds, ranges.inert(), ranges.is_ridge(), reached
    )
