"""One setting for several responses, by Derringer and Suich's desirability."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._analysis.best_setting import on_fitted_scale, settings_text, warn_of_distance
from williams_doe._analysis.constrained import best_allowed
from williams_doe._analysis.estimates import Estimates, regression_of
from williams_doe._analysis.optimism import STEPS, interval_at, optimism
from williams_doe._analysis.optimum import Ranges, check_goal
from williams_doe._analysis.reach import ROUGHLY_WITHIN, Reach
from williams_doe._analysis.regression import Regression
from williams_doe._core.checks import listing, positive_number
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats, Goal, Setting
from williams_doe._regions.keeping import CLOSE, Keeper
from williams_doe._runs.axes import Axis

_POPULATION, _GENERATIONS, _RESTARTS = 15, 300, 3


class Compromise(NamedTuple):
    """The result of `optimize`. The lists are in the order of its goals.

    Attributes
    ----------
    location : dict
        Every factor, in real units.
    desirability : float
        From 0 to 1: the weighted geometric mean of `desirabilities`.
    responses : list of float
        Each fit's prediction there.
    intervals : list of tuple of float
        The 95% interval for one new run there, lengthened as an `Optimum`'s is.
    desirabilities : list of float
        How good each prediction is, from 0 to 1.
    at_bounds : dict
        "low" or "high", for each factor that stopped at the end of its range.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40], "gloss": [1, 2, 3, 4], "cost": [2, 4, 6, 8]}
    >>> gloss, cost = (wd.fit(data, name, columns="heat") for name in ("gloss", "cost"))
    >>> round(wd.optimize([(gloss, "max"), (cost, "min")]).desirability, 2)
    0.5
    """

    location: dict[str, Any]
    desirability: float
    responses: list[float]
    intervals: list[tuple[float, float]]
    desirabilities: list[float]
    at_bounds: dict[str, str]


def _checked(item: Any) -> Any:
    if not (
        isinstance(item, (tuple, list)) and len(item) in (2, 3) and isinstance(item[0], Estimates)
    ):
        raise TypeError("Give each response as (fit, goal), or as (fit, goal, (low, high)).")
    return item


def _no_common_range(name: str) -> ValueError:
    return ValueError(f"The fits have no range of {name} in common.")


def _held(fits: list[Regression], fixed: Mapping[str, Any]) -> dict[str, Any]:
    """What was asked for, and each factor that some fit has seen at one value only."""
    held: dict[str, Any] = {}
    names = {axis.label: axis.name for fit in fits for axis in fit.runs.axes}
    fixed = {names.get(name, name): value for name, value in fixed.items()}
    for name, value in (pair for fit in fits for pair in fit.unvaried.items()):
        if name not in fixed and held.setdefault(name, value) != value:
            raise _no_common_range(name)
    return held | dict(fixed)


class _Aim:
    """A response with its goal. Desirability is linear between the limits, and to a target."""

    def __init__(self, item: Any, fixed: Mapping[str, Any]) -> None:
        self.fit, self.goal = regression_of(item[0]), check_goal(item[1])
        self.fit.warn_of_pooling()
        surface = self.fit.surface
        names = [axis.name for axis in surface.axes]
        on_fitted_scale(self.fit, self.goal)
        self.ranges = Ranges(
            surface, {n: v for n, v in fixed.items() if n in names}, self.fit.runs.region
        )
        ends = [best_allowed(self.ranges, side)[0] for side in ("min", "max")]
        self.low, self.high = self.fit.transform.back(surface.at(np.transpose(ends))).tolist()
        self._is_idle = np.ptp(surface.at(np.transpose(ends))) <= surface.noise and len(item) == 2
        if not isinstance(self.goal, str) and not self.low <= self.goal <= self.high:
            warn(
                "out-of-reach",
                f"No setting inside the ranges gives {self.fit.name} = {self.goal:g}. They "
                f"allow {self.low:.5g} to {self.high:.5g}, so the nearer end was aimed at.",
            )
        if len(item) == 3:
            if np.shape(item[2]) != (2,) or not -np.inf < item[2][0] < item[2][1] < np.inf:
                raise ValueError(f"The limits of {self.fit.name} must be a rising pair.")
            self.low, self.high = map(float, item[2])
            if not isinstance(self.goal, str) and not self.low <= self.goal <= self.high:
                raise ValueError(
                    f"The target of {self.fit.name}, {self.goal:g}, is outside its own limits of "
                    f"{self.low:g} to {self.high:g}. Widen them, or move the target."
                )

    def scores(self, responses: Floats) -> Floats:
        """Desirabilities, but going on below 0, so that a search can find its way in.

        `responses` are on the scale of the fit.
        """
        span, responses = self.high - self.low, self.fit.transform.back(responses)
        if self._is_idle or not span:  # nothing changes this response
            return np.ones(len(responses))
        peak = {"max": self.high, "min": self.low}.get(str(self.goal), self.goal)
        peak = float(np.clip(float(peak), self.low, self.high))
        below = (peak - responses) / (peak - self.low or span) * (self.goal != "min")
        above = (responses - peak) / (self.high - peak or span) * (self.goal != "max")
        return 1 - np.maximum(0, np.maximum(below, above))


def _settings(values: Mapping[str, Any], keeper: Keeper) -> Floats:
    return np.column_stack([axis.numbers(values[axis.name]) for axis in keeper.axes])


def _replaced(values: Mapping[str, Any], keeper: Keeper, settings: Floats) -> dict[str, Any]:
    columns = ((keeper.axes[j], settings[:, j]) for j in keeper.region.factors)
    return {**values} | {
        a.name: np.array(a.texts)[x.astype(int)] if a.texts else x for a, x in columns
    }


class _Space:
    """The factors that matter to any fit and are not held, each from 0 to 1 or by its labels."""

    def __init__(self, aims: list[_Aim]) -> None:
        self.axes: dict[str, Axis] = {}
        self.ranges: dict[str, tuple[float, float]] = {}
        self.base: dict[str, Any] = {}
        self.labels: dict[str, list[str]] = {}  # those of a text factor that every fit knows
        self.keepers = [aim.ranges.keeper for aim in aims if aim.ranges.keeper]
        for axis in (axis for aim in aims for axis in aim.ranges.surface.axes if axis.texts):
            known = self.labels.get(axis.name, axis.texts or [])
            self.labels[axis.name] = [label for label in known if label in (axis.texts or ())]
        for ranges in (aim.ranges for aim in aims):
            self.base = ranges.describe(ranges.base)[0] | self.base
            for axis in (ranges.surface.axes[j] for j in [*ranges.numeric, *ranges.textual]):
                first = self.axes.setdefault(axis.name, axis)
                low, high = self.ranges.get(axis.name, (axis.low, axis.high))
                self.ranges[axis.name] = low, high = max(low, axis.low), min(high, axis.high)
                if low > high or bool(first.texts) != bool(axis.texts):
                    raise _no_common_range(axis.name)
        for name, labels in self.labels.items():
            if not labels:
                raise _no_common_range(name)
            if self.base[name] not in labels:
                self.base[name] = labels[0]

    def bounds(self) -> list[tuple[float, float]]:
        return [(0, len(self.labels[n]) - 1 if a.texts else 1) for n, a in self.axes.items()]

    def choices(self) -> list[Floats]:
        each = zip(self.axes.values(), self.bounds(), strict=True)
        return [np.linspace(0, last, int(last) + 1 if a.texts else STEPS) for a, (_, last) in each]

    def real(self, shares: Floats) -> dict[str, Any]:
        """`shares` is factors × points."""
        values = {name: np.full(shares.shape[1], value) for name, value in self.base.items()}
        for (name, axis), share in zip(self.axes.items(), shares, strict=True):
            low, high = self.ranges[name]
            if axis.texts:
                values[name] = np.array(self.labels[name])[np.rint(share).astype(int)]
            else:
                first, last = axis.positions(np.array([low, high]))
                inner = axis.at_positions(first + (last - first) * share)
                values[name] = np.where(share < 1e-6, low, np.where(share > 1 - 1e-6, high, inner))
        for keeper in self.keepers[:1]:
            values = _replaced(values, keeper, keeper.drawn_in(_settings(values, keeper)))
        return values

    def faults(self, values: Mapping[str, Any]) -> Any:
        """By point, how far it is outside the regions."""
        return sum(keeper.shortfall(_settings(values, keeper)) for keeper in self.keepers)


class _Search:
    """With `within`, a point is the worse for being beyond any fit's runs."""

    def __init__(self, aims: list[_Aim], space: _Space, weights: Floats, within: bool) -> None:
        self.aims, self.space, self.weights, self.within = aims, space, weights, within
        self.reaches = [Reach(aim.fit, aim.ranges.held) for aim in aims]

    def coded(self, places: Floats) -> list[Floats]:
        values = self.space.real(places)
        return [aim.fit.coded(values) for aim in self.aims]

    def predictions(self, coded: list[Floats]) -> list[Floats]:
        return [aim.fit.surface.at(at) for aim, at in zip(self.aims, coded, strict=True)]

    def scores(self, predictions: list[Floats]) -> Floats:
        return np.array([aim.scores(y) for aim, y in zip(self.aims, predictions, strict=True)])

    def overall(self, predictions: list[Floats]) -> Floats:
        each = self.scores(predictions)
        mean = np.exp(self.weights @ np.log(np.maximum(each, 1e-300)) / self.weights.sum())
        return np.where(each.min(axis=0) > 0, mean, np.minimum(each, 0).sum(axis=0))

    def times_the_reach(self, coded: list[Floats]) -> Floats:
        each = zip(self.reaches, coded, strict=True)
        return np.max([reach.radii(at) / (reach.radius or 1) for reach, at in each], axis=0)

    def _loss(self, places: Floats) -> Floats:
        values = self.space.real(places)
        coded, faults = [aim.fit.coded(values) for aim in self.aims], self.space.faults(values)
        beyond = np.maximum(self.times_the_reach(coded) - 1, 0) if self.within else 0
        loss = 100 * beyond - self.overall(self.predictions(coded))
        return np.where(faults > 0, 1e6 * (1 + faults), loss)

    def best(self) -> Floats:
        """Factors × one point."""
        from scipy.optimize import differential_evolution

        if not self.space.axes:
            return np.zeros((0, 1))
        settings = {"popsize": _POPULATION, "maxiter": _GENERATIONS, "tol": 1e-9, "polish": False}
        whole = [axis.texts is not None for axis in self.space.axes.values()]
        runs = (
            differential_evolution(
                self._loss, self.space.bounds(), seed=seed, integrality=whole, vectorized=True,
                updating="deferred", strategy=("best1bin", "rand1bin")[seed % 2], **settings,
            )
            for seed in range(_RESTARTS)
        )  # fmt: skip
        return min(runs, key=lambda run: run.fun).x[:, None]

    def location(self, best: Floats) -> dict[str, Any]:
        values = self.space.real(best)
        if np.any(self.space.faults(values) > CLOSE):
            raise ValueError(
                "No setting was found that meets every fit's constraints. Loosen one, or hold less."
            )
        for keeper in self.space.keepers[:1]:
            values = _replaced(values, keeper, keeper.rounded(_settings(values, keeper)[0])[None])
        return {name: each[0].item() for name, each in values.items()}

    def warn_if_far(self, coded: list[Floats]) -> None:
        reach, at = max(zip(self.reaches, coded, strict=True), key=lambda p: p[0].doubt(p[1][:, 0]))
        reach.warn_of_gap(at[:, 0])
        if self.within or not any(
            r.is_far(at[:, 0]) for r, at in zip(self.reaches, coded, strict=True)
        ):
            return
        near = _Search(self.aims, self.space, self.weights, True).best()
        each = zip(self.aims, self.predictions(self.coded(near)), strict=True)
        values = [f"{aim.fit.name} {aim.fit.transform.back(y)[0]:.5g}" for aim, y in each]
        within = f"{listing(values, 20)}, at {settings_text(self.location(near))}"
        is_within = self.times_the_reach(self.coded(near))[0] < ROUGHLY_WITHIN
        warn_of_distance(self.times_the_reach(coded)[0], within if is_within else None)


def optimize(
    goals: Iterable[tuple[Estimates, Goal] | tuple[Estimates, Goal, tuple[float, float]]],
    *,
    fixed: Setting | None = None,
    weights: Sequence[float] | None = None,
    within_reach: bool = False,
) -> Compromise:
    """Find one setting that serves several responses.

    Each response's desirability rises in a line from 0 at its worst to 1 at its goal. The setting
    maximises their geometric mean. The search is global but numerical.

    Parameters
    ----------
    goals : sequence of (fit, goal) or (fit, goal, (low, high))
        A goal is "max", "min" or a number. The limits are the responses between which desirability
        changes. By default they are the least and greatest that the fit predicts inside the ranges.
    fixed : dict, optional
        Factors to hold, at these values.
    weights : sequence of float, optional
        The importance of each response. By default they are equal.
    within_reach : bool
        As in `Fit.optimum`.

    Returns
    -------
    Compromise
        The setting, in real units, and each response's prediction there.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40], "gloss": [1, 2, 3, 4], "cost": [2, 4, 6, 8]}
    >>> gloss, cost = (wd.fit(data, name, columns="heat") for name in ("gloss", "cost"))
    >>> round(wd.optimize([(gloss, "max"), (cost, "min")]).location["heat"], 2)
    25.0
    """
    items = [_checked(item) for item in goals]
    fixed = _held([regression_of(item[0]) for item in items], fixed or {})
    aims = [_Aim(item, fixed) for item in items]
    if not aims or (weights is not None and len(weights) != len(aims)):
        raise ValueError("Give at least one (fit, goal), and one weight for each or none.")
    shares = np.array(
        [positive_number(w, "A weight") for w in ([1] * len(aims) if weights is None else weights)]
    )
    space = _Space(aims)
    if unknown := [name for name in fixed if name not in space.base]:
        raise ValueError(
            f"{listing(unknown)} cannot be held: the factors are {listing([*space.base], 20)}."
        )

    search, fits = _Search(aims, space, shares, bool(within_reach)), [aim.fit for aim in aims]
    location = search.location(best := search.best())
    predictions = search.predictions(coded := search.coded(best))
    if not (desirability := max(0.0, float(search.overall(predictions)[0]))):
        warn(
            "out-of-reach",
            "No setting was found that keeps every response within its limits. This comes nearest.",
        )
    search.warn_if_far(coded)
    bounds = {
        name: side
        for name, axis in space.axes.items()
        for side, end in zip(("low", "high"), space.ranges[name], strict=True)
        if axis.texts is None and location[name] == end
    }
    excesses, expected = [0.0] * len(fits), []
    if space.axes:
        faults = (lambda at: space.faults(space.real(at))) if space.keepers else None
        excesses = optimism(fits, search.coded, space.choices(), best[:, 0], search.overall, faults)
    for fit, excess in zip(fits, excesses, strict=True):
        fit.warn_of_unvisited(location)
        expected.append(interval_at(fit, fit.matrix_at(location), excess, 0.95))
        fit.warn_of_unmeasured(np.array(expected[-1][:1]))
    return Compromise(
        location,
        desirability,
        [response for response, _ in expected],
        [interval for _, interval in expected],
        np.maximum(search.scores(predictions)[:, 0], 0).tolist(),
        bounds,
    )
