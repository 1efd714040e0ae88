"""Finds the factors that may matter, where a missed one costs more than a false one.

No single model is trusted. Each that the beam holds is weighed by its posterior probability, as
Box and Meyer (1993) do, and a slope is kept if most of that weight is on models that have it.
"""

from typing import Any

import numpy as np

from williams_doe._analysis.beam import Beam, Score
from williams_doe._core.types import Floats

# Zellner's g is the runs times the squared ratio of effects to noise. It is unknown, and so is
# averaged over, with a prior that falls as g^(-3/2).
_G = 2.0 ** np.arange(4, 46, 1.5)[:, None]
_ACTIVE, _IDLE = 6, 7.5  # the beta prior of the share of slopes that are active
_NOTHING = 3.0  # added to the log prior of the empty model, or noise would pass for small effects
_CHILD_ODDS = 0.15  # of each square or product of active factors
# One large effect raises g, and with it the bar for small ones. A plain test lets those in.
_PLAIN_ALPHA = 0.025


def _improbability(beam: Beam) -> Score:
    """Less the logarithm of a model's posterior probability, up to a constant."""
    from scipy import special

    def score(counts: Any, residuals: Floats) -> Floats:
        (slopes, children, offered, columns), left = counts.T, residuals / beam.gram[-1, -1]
        evidence = -columns * np.log1p(_G) - beam.df * np.log(left + (1 - left) / (1 + _G))
        prior = special.betaln(slopes + _ACTIVE, beam.factors - slopes + _IDLE)
        prior += _NOTHING * (columns == 0)
        if beam.heredity:
            prior += children * np.log(_CHILD_ODDS) - offered * np.log1p(_CHILD_ODDS)
        else:
            prior += special.betaln(children + 1, 2 * offered - children + 1)
        return -(np.logaddexp.reduce((evidence - np.log(_G)) / 2) + prior)

    return score


def screened(beam: Beam, selected: Any) -> tuple[Any, Floats]:
    """A model that has all of the selected one, and each slope's probability of being active."""
    is_slope, start = np.arange(len(selected)) < beam.factors, selected > 0
    found = beam.run(_improbability(beam), [])
    if start.any():  # many like effects may hide one another from a search that starts empty
        found += beam.run(_improbability(beam), np.flatnonzero(start).tolist())
    distinct = {model.tobytes(): (score, model) for score, model in found}
    scores, models = map(np.array, zip(*distinct.values(), strict=True))
    weights = np.exp(scores.min() - scores)
    chances = (weights @ models / weights.sum()).round(9)

    def has_room(model: Any) -> bool:
        return model @ beam.widths < beam.df and beam.subsets.residual(model) is not None

    kept, single = start, np.eye(beam.factors, len(start), dtype=bool)
    for slope in np.argsort(-chances[is_slope], kind="stable"):
        if chances[slope] > 0.5 and has_room(kept | single[slope]):
            kept = kept | single[slope]
    # Second-order terms may be aliased with one another, so they come from one model alone.
    for child in np.flatnonzero((models[scores.round(9).argmin()] > 0) & ~is_slope & ~kept):
        longer, parents = kept | (np.arange(len(kept)) == child), beam.parents[child]
        if kept[parents[parents >= 0]].all() and has_room(longer):
            kept = longer if beam.subsets.p_value(kept, longer) < _PLAIN_ALPHA else kept
    plain = np.array([beam.subsets.p_value(kept, kept | slope) for slope in single])
    for slope in np.argsort(plain, kind="stable")[: (plain < _PLAIN_ALPHA).sum()]:
        if has_room(kept | single[slope]):
            kept = kept | single[slope]
    return kept, chances[is_slope]
