"""Cools a `Scatter` by a recipe, in stages. Each sets its weights by where the runs then stand."""

import math
from operator import itemgetter

import numpy as np

from williams_doe._constructions.chains import Work, ramp, run_chains
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.spacing.recipes import Knots, Recipe
from williams_doe._constructions.spacing.space import Space
from williams_doe._core import costs
from williams_doe._core.cpu import isa
from williams_doe._core.limits import check_work
from williams_doe._core.repeatable import log, power
from williams_doe._core.types import CInts, Floats, Integers
from williams_ext.spacing.scatter import Scatter

MAX_RUNS, MAX_FACTORS = 5000, 200  # a chain keeps two numbers for each pair of runs
_BASE_SECONDS, _USUAL_SECONDS, _MOST_SECONDS = 0.1, 2.0, 24.0
_LEAST_SWEEPS = 120  # that a large size gets, if the most seconds allow
_MOVES_A_RUN = 2  # in one visit to a column
_MOST_STAGES, _MOST_ROUNDS = 40, 1000
_SAMPLED_PAIRS = 2**17
_SHORT_SECONDS, _LARGE_RUNS = 0.02, 3000  # below the one or above the other, there is one chain


def _moves(space: Space) -> int:
    return _MOVES_A_RUN * space.runs // (1 + space.mirrored) + 16


def visit_seconds(space: Space, recipe: Recipe) -> float:
    cost, width = costs.Scatter, space.all_values.shape[1]
    distances, products = bool(recipe.crowding), bool(recipe.projection or recipe.is_discrepancy)
    move = width * (distances * cost.DISTANCE_RUN + products * cost.PRODUCT_RUN)
    row = width * (distances * cost.DISTANCE_PAIR + products * cost.PRODUCT_PAIR)
    slowdown = 1 + (space.runs * width > cost.CACHED_PAIRS)
    move = slowdown * move + cost.MOVE + bool(recipe.correlation) * cost.MOVE_FACTOR * space.factors
    seconds = _moves(space) * move + space.runs * (cost.OPEN_RUN + slowdown * row)
    if recipe.beta4:
        seconds += costs.Free.OPEN + costs.Free.OPEN_PAIR * (space.runs / (1 + space.mirrored)) ** 2
    return seconds


def work_for(space: Space, recipe: Recipe, effort: Effort) -> Work:
    sweep = visit_seconds(space, recipe) * space.factors
    usual = min(_BASE_SECONDS + recipe.seconds_a_cell * space.values.size, _USUAL_SECONDS)
    seconds = effort.amount * max(usual, min(_LEAST_SWEEPS * sweep, _MOST_SECONDS))
    is_single = seconds < _SHORT_SECONDS or space.all_values.shape[1] > _LARGE_RUNS
    chains = 1 if is_single else 2 * max(1, int(math.sqrt(effort.amount / 4)))
    check_work(seconds + 2 * chains * sweep, "This search", "Lower the effort.")
    return Work("Spreading runs", chains, max(seconds, 2 * chains * sweep))


def _path(knots: Knots, stages: int) -> Floats:
    last = max(1, stages // 5)
    return np.append(ramp(*knots[:2], stages - last), ramp(*knots[1:], last + 1)[1:])


class Annealer:
    def __init__(
        self, space: Space, recipe: Recipe, seed: int, stop: CInts, start: Integers | None = None
    ) -> None:
        self.space, self.recipe = space, recipe
        self.scatter = Scatter(
            space.for_kernel(space.random_places(seed) if start is None else start),
            *space.shapes(), space.runs, space.mirrored, bool(recipe.crowding),
            bool(recipe.projection or recipe.is_discrepancy), recipe.is_discrepancy, seed, isa(),
            stop,
        )  # fmt: skip
        self.scatter.keeps_farthest = recipe.keeps_farthest
        self.scatter.product_weight = recipe.is_discrepancy or recipe.projection / space.factors
        self.window = max(3, int(recipe.window * space.runs))
        self.seconds, self.visit_seconds = 0.0, visit_seconds(space, recipe)
        # With more factors, a run has more neighbours, and less energy for each way it can move.
        self._heat, self._more_neighbours = 1 / space.runs, 1.0
        if recipe.crowding:
            factors, runs = space.factors / 6, space.all_values.shape[1] / 50
            self._heat /= math.sqrt(factors) * math.sqrt(math.sqrt(math.sqrt(runs)))
            self._more_neighbours = power(factors, 0.9) * power(runs, 0.14)
        elif recipe.projection:
            self._heat /= space.factors

    def _weigh_crowding(self, neighbours: float) -> None:
        """Set the reach within which a run has so many neighbours."""
        distances = self.scatter.square_distances()
        sample = distances[:: 1 + distances.size // _SAMPLED_PAIRS]
        count = min(neighbours * self._more_neighbours, 0.75 * (sample.shape[1] - 1))
        near = np.partition(sample.ravel(), last := int(count * len(sample)))[: last + 1]
        step = self.space.length / self.space.steps
        self.scatter.reach = float(near[last]) + step * step
        excess = np.square(self.scatter.reach - np.sort(near).astype(float))
        total = np.cumsum(excess * excess)[-1] * len(distances) / len(sample) / 2
        self.scatter.crowding_weight = self.recipe.crowding / max(total, 1e-40)

    def stage(
        self, visits: int, temperature: float, neighbours: float, correlation: float, first: int = 0
    ) -> None:
        scatter, heat = self.scatter, self._heat
        if self.recipe.crowding:
            self._weigh_crowding(neighbours)
        scatter.correlation_weight = correlation
        climb, climbs = scatter.climb, scatter.climbs
        scatter.anneal(visits, _moves(self.space), self.window, temperature * heat, first)
        if self.recipe.is_discrepancy and scatter.climbs > climbs:
            self._heat = (scatter.climb - climb) / (scatter.climbs - climbs)
        self.seconds += visits * self.visit_seconds + costs.Scatter.STAGE

    def cool(self, seconds: float) -> None:
        recipe, factors = self.recipe, self.space.factors
        visits = max(2 * factors, int(seconds / self.visit_seconds))
        stages = min(visits // factors, int(seconds / (8 * costs.Scatter.STAGE)), _MOST_STAGES)
        stages = max(2, stages)
        if recipe.is_discrepancy:
            self.stage(factors, 0.0, 0, 0)
        weights = _path(recipe.correlation, stages) if recipe.correlation else np.zeros(stages)
        paths = _path(recipe.temperatures, stages), _path(recipe.neighbours, stages), weights
        for values in zip(*paths, strict=True):
            self.stage(visits // stages, *values)

    def score(self) -> float:
        """Lower is better, between chains of one recipe."""
        scatter, recipe = self.scatter, self.recipe
        if recipe.keeps_farthest:
            return -scatter.farthest
        if not recipe.crowding:
            return scatter.product_value()
        least = float(scatter.square_distances().min())
        correlation = scatter.largest_correlation() / recipe.correlation_worth
        return correlation + scatter.product_value() / self.space.factors - log(least + 1e-30) / 2

    def places(self) -> Integers:
        scatter = self.scatter
        kept = self.recipe.keeps_farthest and scatter.farthest > 0
        return self.space.places(scatter.farthest_values() if kept else scatter.current())


def annealed(space: Space, recipe: Recipe, effort: Effort) -> Integers:
    """Factors × runs, into the space's values."""
    work = work_for(space, recipe, effort)
    # Small designs freeze into a few good patterns, which new starts find sooner than slow cooling.
    longest = recipe.most_sweeps * visit_seconds(space, recipe) * space.factors
    rounds = min(1 + int(work.seconds / work.chains / longest), _MOST_ROUNDS)

    def chain(index: int, seed: int, stop: CInts) -> tuple[float, Integers]:
        annealer = Annealer(space, recipe, seed, stop)
        found: list[tuple[float, Integers]] = []
        while not found or (len(found) < rounds and not stop[0]):
            annealer.cool(work.seconds / work.chains / rounds)
            found.append((annealer.score() if rounds * work.chains > 1 else 0, annealer.places()))
        return min(found, key=itemgetter(0))

    return min(run_chains(chain, work, effort), key=itemgetter(0))[1]
