"""Finds the active terms, by a beam search over subsets.

A model's score is the logarithm of its residual sum of squares, plus a price for each term. The
price is what an F test would ask, at a level that is shared among the terms still left out. So on
pure noise a search adds a slope, or a second-order term, only about ALPHA of the time.
"""

import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from williams_doe._analysis.overlooked import GROUP_ALPHA, Subsets
from williams_doe._core import costs
from williams_doe._core.checks import listing
from williams_doe._core.limits import check_memory
from williams_doe._core.notices import warn
from williams_doe._core.parallel import Runner
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import MODELS, Model, Term, named_terms
from williams_doe._runs.runs import Runs
from williams_ext.models.subsets import extensions

ALPHA = 0.02
_LATER_COLUMN_ALPHA = 0.15  # for each column of a nominal term after its first
_MOST_COLUMNS = 150  # in a selected model
# The beam is wide up to a few columns past the best model so far. A narrow one goes on from there,
# since many large effects can hide one another until most of them are in.
_WIDEST_BEAM, _NARROW_BEAM, _LOOK_AHEAD = 40, 3, 5
_BUDGET_SECONDS = 4.0
_EXACT = 1e-13  # of the total sum of squares: a residual that is only rounding
_RIVAL_MARGIN = 4.0  # in twice the log-likelihood, after the prices
_MOST_RIVALS = 8


class Selection(NamedTuple):
    terms: list[Term]
    rivals: list[list[Term]]


def _mirror_images(runs: Runs) -> Any:
    """For each run, a run of its block that mirrors it, or -1. A run has at most one."""
    images = np.full(len(runs), -1)
    if any(axis.nominal or abs(axis.skew) > 1e-6 for axis in runs.axes):
        return images
    waiting: defaultdict[tuple[float, ...], list[int]] = defaultdict(list)
    for run, (block, place) in enumerate(zip(runs.block_of, runs.coded().T.round(4), strict=True)):
        if partners := waiting[(block, *-place)]:
            images[run] = partners.pop()
            images[images[run]] = run
        else:
            waiting[(block, *place)].append(run)
    return images


class _OddPart(NamedTuple):
    """What the differences within mirror pairs show. No square or product can bias it."""

    slopes: list[int]  # those that are certain
    variance: float  # of one run
    df: int


def _odd_part(runs: Runs, response: Floats) -> _OddPart:
    from scipy import special

    images = _mirror_images(runs)
    pairs, factors = np.flatnonzero(images > np.arange(len(runs))), runs.factors
    odd = LeastSquares(runs.coded(pairs).T, (response[pairs] - response[images[pairs]]) / 2)
    if odd.df < 2 or odd.is_singular(len(pairs) * np.finfo(float).eps):
        return _OddPart([], math.inf, 0)
    error = max(odd.residual_squares, _EXACT * response.var() * len(runs)) / odd.df
    needed = special.fdtri(1, odd.df, 1 - ALPHA / factors / 4) * error * np.diag(odd.dispersion)
    return _OddPart(np.flatnonzero(odd.coefficients**2 > needed).tolist(), 2 * error, odd.df)


def _warn_of_unexplained(odd: _OddPart, residual: float, df: int) -> None:
    from scipy import special

    if not 0 < odd.df < df:
        return
    ratio = (residual - odd.variance * odd.df) / (df - odd.df) / odd.variance
    if ratio > special.fdtri(df - odd.df, odd.df, 1 - GROUP_ALPHA):
        warn(
            "unexplained",
            f"Mirror pairs of runs put the noise at {odd.variance**0.5:.3g}, but the selected "
            f"model leaves {(residual / df) ** 0.5:.3g}. It misses squares or products.",
            "Add runs with augment before trusting it.",
        )


class _Search:
    def __init__(self, runs: Runs, response: Floats, heredity: bool) -> None:
        self.terms = named_terms(runs.axes, "full")[1:]
        model, self.factors = Model(runs.axes, self.terms), len(runs.axes)
        check_memory(24 * len(runs) * len(model), "This selection", "Name a model.")
        columns = np.column_stack([model.matrix(runs.coded()), response - response.mean()])
        left = LeastSquares(Model(runs.axes, [()]).on(runs), columns).residuals
        left[:, (left**2).sum(axis=0) <= 1e-18 * (columns**2).sum(axis=0)] = 0
        self.gram, self.df = left.T @ left, len(runs) - runs.blocks
        self.widths = np.array([len(Model(runs.axes, [term])) for term in self.terms])
        self.starts = np.concatenate([[0], np.cumsum(self.widths)]).astype(np.intc)
        self.parents = np.full((len(self.terms), 2), -1, np.intc)
        for row, term in zip(self.parents, self.terms, strict=True):
            if heredity and len(term) == 2:
                row[: len(set(term))] = sorted(set(term))
        self.heredity, floor = heredity, _EXACT * self.gram[-1, -1]
        self.subsets = Subsets(left, self.widths, self.parents, self.df, floor)
        self.has_square = np.array([bool(axis.rows(2)) for axis in runs.axes])
        # A third of the runs stay for the error, unless there is room for the whole model.
        roomy = len(model) <= self.df - 2
        self.most = min(len(model) if roomy else 2 * self.df // 3, _MOST_COLUMNS)
        self._prices: dict[tuple[int, int, int, int], float] = {}

    def price(self, slopes: int, children: int, offered: int, columns: int) -> float:
        """Of a model with this many slopes, and this many of the second-order terms on offer."""
        from scipy import special

        if (key := (slopes, children, offered, columns)) not in self._prices:
            rivals = np.concatenate(
                [self.factors - np.arange(slopes), offered - np.arange(children)]
            )
            later = np.full(columns - len(rivals), _LATER_COLUMN_ALPHA)
            df, levels = self.df - 1 - np.arange(columns), np.concatenate([ALPHA / rivals, later])
            # Wallace's approximation to log(1 + t² / df), from the normal quantile.
            normal = special.ndtri(levels / 2) * (8 * df + 3) / (8 * df + 1)
            self._prices[key] = float((normal**2 / df).sum())
        return self._prices[key]

    def scores(self, models: Any, residuals: Floats) -> Floats:
        slopes = models[:, : self.factors].sum(axis=1, dtype=int)
        offered = slopes * (slopes - 1) // 2 + models[:, : self.factors] @ self.has_square.astype(
            int
        )
        if not self.heredity:
            offered[:] = len(self.terms) - self.factors
        kinds = np.column_stack(
            [slopes, models.sum(axis=1, dtype=int) - slopes, offered, models @ self.widths]
        )
        prices = [self.price(*kind) for kind in kinds.tolist()]
        return np.log(np.maximum(residuals, _EXACT * self.gram[-1, -1])) + prices

    def _extended(self, models: Any, width: int, runner: Runner) -> Any:
        """For each size of step, the models that leave least, with their residual sums."""
        residuals = runner.call(
            lambda: extensions(self.gram, self.starts, self.parents, models, runner.stop)
        )
        missing = np.where(
            self.parents >= 0, self.widths[self.parents] * (1 - models[:, self.parents]), 0
        )
        steps = self.widths + missing.sum(axis=2)
        for step in np.unique(steps).tolist():
            places = np.flatnonzero((steps == step) & np.isfinite(residuals))
            # A model is reached from several others, so more are taken than will be kept.
            places = places[np.argsort(residuals.ravel()[places], kind="stable")[: 4 * width]]
            origins, terms = np.divmod(places, len(self.terms))
            longer = np.pad(models[origins], ((0, 0), (0, 1)))  # a spare column, for parent -1
            longer[
                np.arange(len(terms))[:, None], np.column_stack([terms, self.parents[terms]])
            ] = 1
            yield step, longer[:, :-1], residuals.ravel()[places]

    def step_seconds(self) -> float:
        """To extend one model of middling size."""
        products = len(self.gram) * (self.most**2 / 6 + 8 * self.most)
        return costs.Selection.PRODUCT * products + costs.Selection.TERM * len(self.terms)

    def run(self, certain: list[int]) -> list[tuple[float, Any]]:
        """Every model that stayed in the beam, with its score, best first."""
        start = np.zeros((1, len(self.terms)), np.uint8)
        start[0, certain[: self.most]] = 1
        residual = self.subsets.solved(start[0]).residual_squares
        waiting = defaultdict(list, {int(start[0] @ self.widths): [(start, np.array([residual]))]})
        each = self.step_seconds()
        wide = int(np.clip(_BUDGET_SECONDS / each / max(self.most, 1), _NARROW_BEAM, _WIDEST_BEAM))
        found: list[tuple[float, Any]] = []
        least, best_size = math.inf, 0
        with Runner(1, each * wide) as runner:
            for size in (size for size in range(self.most + 1) if size in waiting):
                models, residuals = map(np.concatenate, zip(*waiting.pop(size), strict=True))
                if not len(models):
                    continue
                keys = np.packbits(models, axis=1)
                first = np.unique(keys.view(f"V{keys.shape[1]}"), return_index=True)[1]
                scores = self.scores(models[first], residuals[first])
                if scores.min() < least:
                    least, best_size = scores.min(), size
                width = wide if size <= best_size + _LOOK_AHEAD else _NARROW_BEAM
                best = np.argsort(scores, kind="stable")[:width]
                found += zip(scores[best].tolist(), models[first[best]], strict=True)
                for step, *longer in self._extended(models[first[best]], width, runner):
                    waiting[size + step].append(tuple(longer))
        return sorted(found, key=lambda item: round(item[0], 9))


def _warn_of_unreachable(search: _Search, runs: Runs) -> None:
    """The search passes over a term that is singular even alone, and so cannot find it active."""
    empty, stop = np.zeros((1, len(search.terms)), np.uint8), np.zeros(1, np.intc)
    singular = np.isinf(extensions(search.gram, search.starts, search.parents, empty, stop)[0])
    lost = {j for j in range(search.factors) if singular[j]}
    model = Model(runs.axes, search.terms)
    names = [
        model.term_name(term)
        for term in itertools.compress(search.terms, singular)
        if len(term) == 1 or not lost & {*term}
    ]
    if names:
        warn(
            "not-estimable",
            f"These runs cannot estimate {listing(names, 12, 'or')}, so the selection says nothing "
            "of that.",
            "Add runs with augment if it may matter.",
        )


def select_terms(runs: Runs, response: Floats, heredity: bool) -> Selection:
    search = _Search(runs, response, heredity)
    if not search.gram[-1, -1] or search.most < 1:
        return Selection([()], [])
    _warn_of_unreachable(search, runs)
    odd, subsets = _odd_part(runs, response), search.subsets
    (least, best), *others = search.run(odd.slopes)
    named = ({*named_terms(runs.axes, model)} for model in MODELS)
    groups = [np.array([term in terms for term in search.terms]) for terms in named]
    groups = [group for group in groups if group @ search.widths <= _MOST_COLUMNS]
    if (larger := subsets.overlooked(best > 0, groups)) is not None:
        best, others = larger, []
        if larger @ search.widths <= search.most:
            (least, best), *others = search.run(np.flatnonzero(larger).tolist())
    df = search.df - int(best @ search.widths)
    _warn_of_unexplained(odd, subsets.residual(best > 0) or subsets.floor, df)
    near = [model for score, model in others if df * (score - least) < _RIVAL_MARGIN]
    chosen, *rivals = (
        [search.terms[t] for t in np.flatnonzero(model)] for model in [best, *near[:_MOST_RIVALS]]
    )
    return Selection([(), *chosen], rivals)
