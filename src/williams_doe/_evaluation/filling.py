"""What to tell of a design that is meant to fill space."""

import numpy as np

from williams_doe._core.notices import Notice
from williams_doe._criteria.distances import closest_seconds, max_correlation, maximin_distance
from williams_doe._criteria.verdict import quick_verdict
from williams_doe._evaluation.abilities import abilities
from williams_doe._evaluation.size_advice import Advice
from williams_doe._models.model import full_model_count
from williams_doe._runs.runs import Runs

_QUICK_SECONDS = 1.0
_MOST_CELLS = 2e5  # of the full model's matrix; larger hypercubes are not for polynomials


def filling_abilities(runs: Runs) -> Notice:
    purpose = (
        "These runs spread over the ranges, which suits a simulator or a response of unknown shape."
    )
    if len(np.unique(runs.codes, axis=1).T) == len(runs):
        purpose += " None is repeated, so they cannot tell noise from a poor model."
    if full_model_count(runs.axes) * len(runs) > _MOST_CELLS:
        return Notice("abilities", purpose)
    return Notice("abilities", f"{purpose}\n{abilities(runs, quick_verdict(runs))}")


def filling_advice(runs: Runs, workers: int | None) -> Advice:
    """Of the factors whose levels have an order."""
    ordered = [j for j in range(runs.factors) if j not in runs.nominal or runs.axes[j].levels < 3]
    if not ordered:
        return Advice([], {})
    start = "The" if len(ordered) == runs.factors else "Leaving the nominal factors aside, the"
    runs = runs if len(ordered) == runs.factors else runs.only(ordered)
    correlation, distance = max_correlation(runs), None
    found = f"{start} largest correlation is {correlation:.2g}."
    if closest_seconds(len(runs), runs.factors) < _QUICK_SECONDS:
        distance = maximin_distance(runs, workers=workers)
        found += f" The nearest two runs are {distance:.3g} apart, with each range taken as 1."
    figures = {"orthogonal": correlation == 0, "max_correlation": correlation}
    return Advice([Notice("filling", found)], figures | {"maximin_distance": distance})
