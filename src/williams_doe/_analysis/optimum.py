"""The best setting inside the ranges, on a fitted surface."""

import math
import numbers
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from williams_doe._analysis.box import box_maximum
from williams_doe._analysis.reach import Reach
from williams_doe._analysis.surface import Surface
from williams_doe._core.checks import listing
from williams_doe._core.errors import LimitError
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._regions.keeping import Keeper
from williams_doe._runs.region import Region

_MOST_SEPARATE = 5000  # mixes of text levels that each need a search of their own
_CLIMBS = 4
_RIDGE = 0.05  # the least curvature over the greatest, with every range scaled alike


class Optimum(NamedTuple):
    """The best setting for one response. See `Fit.optimum`.

    Attributes
    ----------
    goal : {"max", "min"} or float
        What was asked for.
    location : dict
        Every factor, in real units.
    response : float
        The prediction there, for the average block.
    interval : tuple of float
        The limits between which one new run there should fall, if the model is right. The data
        chose the setting, which flatters the prediction, so the less favourable side is longer.
    at_bounds : dict
        "low" or "high", for each factor that stopped at the end of its range.
    inert : tuple of str
        The factors that are in no term. They are shown at their centres, and any setting will do.
    ridge : bool
        The surface has almost no curvature in some direction, so the location is poorly determined.
    reached : bool
        False for a target that no setting gives. The location then comes nearest to it.

    Examples
    --------
    >>> import williams_doe as wd
    >>> data = {"heat": [10, 20, 30, 40, 50], "response": [1, 4, 6, 8, 9]}
    >>> wd.fit(data, columns="heat").optimum("max").at_bounds
    {'heat': 'high'}
    """

    goal: str | float
    location: dict[str, Any]
    response: float
    interval: tuple[float, float]
    at_bounds: dict[str, str]
    inert: tuple[str, ...]
    ridge: bool
    reached: bool


def check_goal(goal: Any) -> str | float:
    if isinstance(goal, str) and goal.lower()[:3] in ("max", "min") and goal.isalpha():
        return goal.lower()[:3]
    if isinstance(goal, numbers.Real) and not isinstance(goal, bool) and math.isfinite(goal):
        return float(goal)
    raise ValueError(f'A goal is "max", "min" or a number to aim at, not {goal!r}.')


class Ranges:
    """The factors that may vary, each over its range, and where the others stay."""

    def __init__(
        self, surface: Surface, fixed: Mapping[str, Any], region: Region | None = None
    ) -> None:
        surface = Surface(surface.model, surface.coefficients, region.factors if region else ())
        self.surface, axes = surface, surface.axes
        places = {name: j for j, axis in enumerate(axes) for name in (axis.label, axis.name)}
        if unknown := [name for name in fixed if name not in places]:
            names = listing([axis.name for axis in axes], 20)
            raise ValueError(f"{listing(unknown)} cannot be held: the factors are {names}.")
        self.base = np.array(
            [axis.coded(axis.values)[(len(axis.values) - 1) // 2] for axis in axes]
        )
        self.base[[axis.texts is None for axis in axes]] = 0
        self.held = {places[name]: value for name, value in fixed.items()}
        for j, value in self.held.items():
            if (values := axes[j].numbers(value)).size != 1:
                raise ValueError(f"Hold {axes[j].name} at one value.")
            self.base[j], self.held[j] = axes[j].coded(values)[0], axes[j].shown(float(values[0]))
        self.numeric = [j for j in surface.numeric if j not in self.held]
        self.textual = [j for j in surface.textual if j not in self.held]
        ends = [axes[j].coded_ends for j in self.numeric]
        self.low, self.high = np.reshape(ends, (-1, 2)).T
        self._rows = [surface.numeric.index(j) for j in self.numeric]
        self.curvature = surface.curvature[np.ix_(self._rows, self._rows)]
        # The search of a region serves any surface, and the exact one only a quadratic.
        is_plain = not region and surface.is_quadratic
        self.keeper = None if is_plain else Keeper(region or Region(), axes, self.held)

    def choices(self, steps: int) -> list[Floats]:
        """For each factor, the coded values that a coarse search tries. Empty if it stays."""
        axes = self.surface.axes
        found = {j: axes[j].coded(axes[j].values) for j in self.textual}
        found |= dict(zip(self.numeric, np.linspace(self.low, self.high, steps).T, strict=True))
        return [found.get(j, np.empty(0)) for j in range(len(axes))]

    def tops(self, sign: int) -> Iterator[Floats]:
        """For each mix of the text levels, the coded point at which sign × response is greatest."""
        solved: dict[bytes, Floats] = {}
        for points in self.surface.text_levels(self.textual, self.base):
            slopes = sign * self.surface.slopes(points)[self._rows]
            for point, slope in zip(points.T, slopes.T, strict=True):
                if (
                    key := (slope / max(self.surface.noise, 1e-300)).round().tobytes()
                ) not in solved:
                    if len(solved) == _MOST_SEPARATE:
                        raise LimitError("The text factors have too many mixes. Hold some fixed.")
                    solved[key], certain = box_maximum(
                        sign * self.curvature, slope, self.low, self.high
                    )
                    if not certain and len(solved) == 1:
                        warn(
                            "uncertain-optimum",
                            "So many factors interact that the optimum is the best of many climbs, "
                            "and not certainly the highest.",
                            "Hold some factors, or select terms.",
                        )
                point[self.numeric] = solved[key]
                yield point

    def is_ridge(self) -> bool:
        if self.keeper and (self.keeper.region.components or not self.surface.is_quadratic):
            return False  # its curvature is not that within the blends, or varies
        curved = abs(self.curvature).sum(axis=0) > 0
        widths = (self.high - self.low)[curved]
        bends = abs(
            np.linalg.eigvalsh(self.curvature[np.ix_(curved, curved)] * np.outer(widths, widths))
        )
        return bool(len(bends) > 1 and bends.min() < _RIDGE * bends.max())

    def describe(self, point: Floats) -> tuple[dict[str, Any], dict[str, str]]:
        """The point in real units, and the factors at a bound, which get its very value."""
        axes = self.surface.axes
        location, bounds = self.surface.location(point, range(len(axes))), {}
        for axis in (
            axes[j]
            for j in (self.keeper.region.factors if self.keeper else ())
            if not axes[j].texts
        ):
            location[axis.name] = float(f"{location[axis.name]:.13g}")  # as it was before coding
        location |= {axes[j].name: value for j, value in self.held.items()}
        for j, *ends in zip(self.numeric, self.low, self.high, strict=True):
            for side, end in zip(("low", "high"), ends, strict=True):
                if abs(point[j] - end) < 1e-7:
                    location[axes[j].name], bounds[axes[j].name] = getattr(axes[j], side), side
        return location, bounds

    def inert(self) -> tuple[str, ...]:
        idle = set(range(len(self.base))) - {*self.surface.active, *self.held}
        return tuple(self.surface.axes[j].name for j in sorted(idle))


def _on_the_way(ranges: Ranges, start: Floats, end: Floats, target: float) -> Floats:
    """The point between two at which the response is the target, which their responses bracket."""
    from scipy.optimize import brentq

    def miss(share: float) -> float:
        return float(ranges.surface.at((start + share * (end - start))[:, None])[0]) - target

    return start + (
        brentq(miss, 0, 1, xtol=1e-14) if miss(0) * miss(1) < 0 else 1.0 * bool(miss(0))
    ) * (end - start)


def best_within(ranges: Ranges, goal: str | float, reach: Reach, best: Floats) -> Floats:
    """The best of climbs from `best`, and from the best runs. Each keeps its text levels."""
    from scipy.optimize import minimize

    def loss(points: Floats) -> Floats:
        heights = ranges.surface.at(points) / ranges.surface.noise * 1e-10
        if isinstance(goal, str):
            return heights * (-1 if goal == "max" else 1)
        return np.square(heights - goal / ranges.surface.noise * 1e-10)

    def climbed(start: Floats) -> Floats:
        def placed(values: Floats) -> Floats:
            start[ranges.numeric] = values
            return start[:, None]

        inside = {"type": "ineq", "fun": lambda x: reach.radius**2 - reach.radii(placed(x)) ** 2}
        found = minimize(
            lambda x: loss(placed(x))[0], start[ranges.numeric], method="SLSQP", tol=1e-12,
            bounds=[*zip(ranges.low, ranges.high, strict=True)], constraints=inside,
        )  # fmt: skip
        return placed(np.clip(found.x, ranges.low, ranges.high))[:, 0]

    starts, moving = (
        np.tile(best[:, None], 1 + len(reach.fit.runs)),
        [*ranges.numeric, *ranges.textual],
    )
    starts[moving, 1:] = reach.fit.runs.coded()[moving]
    starts[ranges.numeric] = np.clip(starts[ranges.numeric].T, ranges.low, ranges.high).T
    starts = reach.drawn_in(starts)
    starts = starts[:, [0, *np.argsort(loss(starts), kind="stable")[:_CLIMBS]]]
    tops = np.transpose([climbed(start.copy()) for start in starts.T]) if ranges.numeric else starts
    points = np.hstack([reach.drawn_in(tops), starts])
    return points[:, loss(points).argmin()]


def best_point(ranges: Ranges, goal: str | float) -> tuple[Floats, bool]:
    """The coded point, and whether it meets the goal."""
    at = ranges.surface.at
    if isinstance(goal, str):
        sign = 1 if goal == "max" else -1
        points = np.array(list(ranges.tops(sign))).T
        return points[:, (sign * at(points)).argmax()], True
    highs, lows = (np.array(list(ranges.tops(sign))).T for sign in (1, -1))
    centres = highs.copy()
    centres[ranges.numeric] = ((ranges.low + ranges.high) / 2)[:, None]
    ends = np.where(at(centres) < goal, highs, lows)
    possible = np.flatnonzero((at(lows) <= goal) & (goal <= at(highs)))
    if not len(possible):
        return ends[:, abs(at(ends) - goal).argmin()], False
    # Many settings give the target. Take one near the centre, where the fit is surest.
    mix = possible[abs(at(centres[:, possible]) - goal).argmin()]
    return _on_the_way(ranges, centres[:, mix], ends[:, mix], goal), True
