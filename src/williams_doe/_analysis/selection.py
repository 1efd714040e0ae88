"""Finds the active terms, with few false ones.

A model's score is the logarithm of its residual sum of squares, plus a price for each term. The
price is what an F test would ask, at a level that is shared among the terms still left out. So on
pure noise a search adds a slope, or a second-order term, only about ALPHA of the time.
"""

import functools
import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from williams_doe._analysis.beam import EXACT, MOST_COLUMNS, Beam, Score
from williams_doe._analysis.hard_terms import hard_terms
from williams_doe._analysis.overlooked import GROUP_ALPHA
from williams_doe._analysis.screening import screened
from williams_doe._core.checks import listing
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats
from williams_doe._models.least_squares import LeastSquares
from williams_doe._models.model import MODELS, Model, Term, chosen_terms, named_terms
from williams_doe._runs.runs import Runs
from williams_ext.models.subsets import extensions

ALPHA = 0.02
_LATER_COLUMN_ALPHA = 0.15  # for each column of a nominal term after its first
_RIVAL_MARGIN = 4.0  # in twice the log-likelihood, after the prices
_MOST_RIVALS = 8


class Selection(NamedTuple):
    terms: list[Term]
    rivals: list[list[Term]]
    further: list[Term]  # those that a screening keeps too, unless this is one
    chances: Floats  # by factor: the probability that its slope is active, or NaN


def _mirror_images(runs: Runs) -> Any:
    """For each run, a run of its block that mirrors it, or -1. A run has at most one."""
    images = np.full(len(runs), -1)
    if runs.plots or any(a.nominal or a.component or abs(a.skew) > 1e-6 for a in runs.axes):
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
    error = max(odd.residual_squares, EXACT * response.var() * len(runs)) / odd.df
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


def _priced(beam: Beam) -> Score:
    from scipy import special

    @functools.cache
    def price(slopes: int, children: int, offered: int, columns: int) -> float:
        rivals = np.concatenate([beam.factors - np.arange(slopes), offered - np.arange(children)])
        later = np.full(columns - len(rivals), _LATER_COLUMN_ALPHA)
        df, levels = beam.df - 1 - np.arange(columns), np.concatenate([ALPHA / rivals, later])
        # Wallace's approximation to log(1 + t² / df), from the normal quantile.
        normal = special.ndtri(levels / 2) * (8 * df + 3) / (8 * df + 1)
        return float((normal**2 / df).sum())

    return lambda counts, residuals: np.log(residuals) + [price(*row) for row in counts.tolist()]


def _warn_of_unreachable(search: Beam, runs: Runs) -> None:
    """The search passes over a term that is singular even alone, and so cannot find it active."""
    empty, stop = np.zeros((1, len(search.terms)), np.uint8), np.zeros(1, np.intc)
    singular = np.isinf(extensions(search.gram, search.starts, search.parents, empty, stop)[0])
    singular &= ~search.settled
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


def _searched(search: Beam, runs: Runs, response: Floats, screening: bool) -> Selection:
    if not search.gram[-1, -1] or search.most < 1:
        return Selection([()], [], [], np.zeros(runs.factors))
    _warn_of_unreachable(search, runs)
    odd, subsets, score = _odd_part(runs, response), search.subsets, _priced(search)
    (least, best), *others = search.run(score, odd.slopes)
    named = ({*named_terms(runs.axes, model)} for model in MODELS)
    groups = [
        np.array([term in terms for term in search.terms]) & ~search.settled for terms in named
    ]
    groups = [group for group in groups if group @ search.widths <= MOST_COLUMNS]
    if (larger := subsets.overlooked(best > 0, groups)) is not None:
        best, others = larger, []
        if larger @ search.widths <= search.most:
            (least, best), *others = search.run(score, np.flatnonzero(larger).tolist())
    df = search.df - int(best @ search.widths)
    near = [model for value, model in others if df * (value - least) < _RIVAL_MARGIN]
    wider, chances = screened(search, best)
    if screening:
        best, near = wider, [model for model in near if (model > wider).any()]
        df = search.df - int(best @ search.widths)
    _warn_of_unexplained(odd, subsets.residual(best > 0) or subsets.floor, df)
    further, chosen, *rivals = (
        [search.terms[t] for t in np.flatnonzero(model)]
        for model in [wider > best, best, *near[:_MOST_RIVALS]]
    )
    return Selection([(), *chosen], rivals, further, chances)


def select_terms(runs: Runs, response: Floats, heredity: bool, screening: bool) -> Selection:
    search = Beam(runs, response, heredity)
    terms, rivals, further, chances = _searched(search, runs, response, screening)
    settled = chosen_terms(runs.axes, [])[1:]
    if runs.hard:
        settled += hard_terms(runs, response, [*terms, *settled], heredity, screening)
    terms, *rivals = (
        sorted({*own, *settled}, key=[(), *search.terms].index) for own in (terms, *rivals)
    )
    return Selection(terms, rivals, further, np.where(search.given, np.nan, chances))
