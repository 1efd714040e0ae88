"""The best setting in a region: climbs from many allowed points, each in its convex piece."""

from typing import Any

import numpy as np

from williams_doe._analysis.optimum import Ranges, best_point
from williams_doe._analysis.reach import Reach
from williams_doe._core.repeatable import Stream
from williams_doe._core.types import Floats
from williams_doe._regions.keeping import CLOSE, Keeper, coded_of, settings_of
from williams_doe._regions.points import allowed_groups, allowed_sample
from williams_doe._runs.axes import values_at_places
from williams_doe._runs.rules import Sum, binding

_SAMPLE, _BATCHES, _RANDOM_STARTS, _LATER_STARTS = 2048, 32, 16, 4


class _Search:
    """Points are settings in real units, in rows."""

    def __init__(
        self, ranges: Ranges, keeper: Keeper, goal: str | float, reach: Reach | None
    ) -> None:
        self.ranges, self.keeper, self.goal, self.reach = ranges, keeper, goal, reach
        self.surface, self.axes = ranges.surface, ranges.surface.axes
        self.moving = [j for j in ranges.numeric if j not in keeper.region.listed.factors]
        self.scale = 1e10 * self.surface.noise or 1.0

    def sample(self) -> Floats:
        """Allowed points of the grid, points between its levels, and the rows of any table."""
        region, ranges, axes = self.keeper.region, self.ranges, self.axes
        has_points = all(len(group.codes) for group in allowed_groups(region, axes))
        grid = values_at_places(
            axes, allowed_sample(region if has_points else None, axes, _SAMPLE, 0)
        )
        between = coded_of(axes, grid)
        between[ranges.numeric] = (
            ranges.low + Stream(1).uniform(_SAMPLE, len(ranges.low)) * (ranges.high - ranges.low)
        ).T
        rows = grid[np.arange(len(self.keeper.table)) % _SAMPLE]
        rows[:, region.listed.factors] = self.keeper.table
        points = np.vstack([grid, settings_of(axes, between), rows]).clip(
            self.keeper.low, self.keeper.high
        )
        still = np.setdiff1d(range(len(axes)), [*ranges.numeric, *ranges.textual])
        points[:, still] = settings_of(axes, ranges.base[:, None])[0, still]
        return self.keeper.drawn_in(points)

    def _loss(self, heights: Any) -> Any:
        if isinstance(self.goal, str):
            return heights / self.scale * (-1 if self.goal == "max" else 1)
        return np.square((heights - self.goal) / self.scale)

    def ranks(self, points: Floats) -> tuple[Floats, Floats]:
        """How far each is from being allowed, and its loss."""
        coded, faults = coded_of(self.axes, points), self.keeper.shortfall(points)
        if self.reach:
            faults += np.maximum(self.reach.radii(coded) / self.reach.radius - 1 - 1e-6, 0)
        return np.where(faults > CLOSE / 100, faults, 0), self._loss(self.surface.at(coded))

    def in_order(self, points: Floats) -> Floats:
        return points[np.lexsort(self.ranks(points)[::-1])]

    def _conditions(self, start: Floats, base: Floats, margin: float) -> list[dict[str, Any]]:
        """On the coded values of the moving factors, as SciPy takes them."""
        axes, moving, region = [self.axes[j] for j in self.moving], self.moving, self.keeper.region

        def linear(kind: str, sums: list[Sum]) -> dict[str, Any]:
            weights, spans = (
                np.zeros((len(sums), len(start))),
                np.array([s.span(self.axes) for s in sums]),
            )
            for row, each in zip(weights, sums, strict=True):
                row[[*each.factors]] = each.weights
            gaps = [0 if each.relation == "==" else margin for each in sums]
            room = (
                np.array([s.bound for s in sums])
                - np.delete(weights * start, moving, 1).sum(axis=1)
            ) / spans - gaps
            weights = weights[:, moving] / spans[:, None]
            return {
                "type": kind,
                "fun": lambda x: room - weights @ settings_of(axes, x[:, None])[0],
                "jac": lambda x: (
                    weights * np.diff(settings_of(axes, x[:, None] + [1e-4, -1e-4]), axis=0) / 2e-4
                ),
            }

        def within_reach(x: Floats) -> Floats:
            assert self.reach
            base[moving] = x
            return self.reach.radius**2 - self.reach.radii(base[:, None]) ** 2

        sides = [s for s in binding(self.keeper.rule, self.axes, start) if {*s.factors} & {*moving}]
        found = [linear("ineq", sides)] if sides else []
        if {*region.components} & {*moving}:
            found.append(linear("eq", [s for s in region.with_mixture[-1:] if isinstance(s, Sum)]))
        return found + [{"type": "ineq", "fun": within_reach}] * bool(self.reach)

    def climbed(self, starts: Floats) -> Floats:
        """The starts, and the tops that they lead to. Labels and the table's factors stay."""
        from scipy.optimize import minimize

        ranges, moving, coded = self.ranges, self.moving, coded_of(self.axes, starts)
        rows, own = (
            [order.index(j) for j in moving] for order in (self.surface.numeric, ranges.numeric)
        )
        curvature, bounds = (
            self.surface.curvature[np.ix_(rows, rows)],
            (ranges.low[own], ranges.high[own]),
        )
        slopes, heights, tops = self.surface.slopes(coded)[rows].T, self.surface.at(coded), [starts]

        def loss(x: Floats, k: int) -> tuple[float, Floats]:
            step = x - coded[moving, k]
            height = heights[k] + step @ (slopes[k] + curvature @ step)
            gradient = slopes[k] + 2 * curvature @ step
            if not self.surface.is_quadratic:
                point = coded[:, k].copy()
                point[moving] = x
                height, gradient = self.surface.with_slopes(point, moving)
            rise = (self._loss(height + self.scale) - self._loss(height - self.scale)) / (
                2 * self.scale
            )
            return self._loss(height) - self._loss(heights[k]), rise * gradient

        for k, start in enumerate(starts if moving else ()):
            for margin in (CLOSE / 10, 0):  # a piece with no width has no room for one
                found = minimize(
                    loss, coded[moving, k].clip(*bounds), (k,), "SLSQP", True, tol=1e-14,
                    bounds=np.transpose(bounds),
                    constraints=self._conditions(start, coded[:, k].copy(), margin),
                )  # fmt: skip
                top = coded[:, k].copy()
                top[moving] = np.nan_to_num(found.x).clip(*bounds)
                tops.append(self.keeper.drawn_in(settings_of(self.axes, top[:, None])))
                if not self.ranks(tops[-1])[0][0]:
                    break
        return np.vstack(tops)


def best_allowed(
    ranges: Ranges, goal: str | float, reach: Reach | None = None
) -> tuple[Floats, bool]:
    """As `best_point`, but within any region; and in one, as far within the `reach` as can be."""
    if (keeper := ranges.keeper) is None:
        return best_point(ranges, goal)
    search, axes = _Search(ranges, keeper, goal, reach), ranges.surface.axes
    is_box = not (keeper.region.components or keeper.region.listed.factors)
    if is_box and ranges.surface.is_quadratic:
        point, reached = best_point(ranges, goal)
        if not search.ranks(settings_of(axes, point[:, None]))[0][0]:
            return point, reached
    sample = search.sample()
    faults, losses = search.ranks(sample)
    ranking = np.lexsort((losses, faults))
    leaders = ranking[np.unique(ranking % _BATCHES, return_index=True)[1]]
    others = np.argsort(faults[:_SAMPLE], kind="stable")[:_RANDOM_STARTS]
    tops = search.in_order(search.climbed(np.unique(sample[[*leaders, *others]], axis=0)))
    sample[:, search.moving] = tops[0, search.moving]  # other labels may now do better
    later = search.in_order(np.unique(sample, axis=0))[:_LATER_STARTS]
    tops = search.in_order(np.vstack([tops, search.climbed(later)]))
    faults, losses = search.ranks(tops)
    if keeper.shortfall(tops[:1])[0] > CLOSE:
        if reach:
            return best_allowed(ranges, goal)
        held = " with the held values" * bool(ranges.held)
        raise ValueError(
            f"No setting{held} was found inside the ranges that meets the constraints. Loosen "
            f"one{', or hold less' * bool(held)}."
        )
    if isinstance(goal, str):
        return coded_of(axes, keeper.rounded(tops[0])[None])[:, 0], True
    # Many settings give a target. Take one near the middle, where the fit is surest.
    reached = (faults == 0) & (losses < 1e-12)
    coded = coded_of(axes, tops[reached] if reached.any() else tops[:1])
    return coded[
        :, np.square(coded - coded.mean(axis=1, keepdims=True)).sum(axis=0).argmin()
    ], bool(reached.any())
