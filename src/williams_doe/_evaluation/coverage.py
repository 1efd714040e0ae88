"""Measures on settings that are the same for every design of some factors, whatever its levels."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from williams_doe._core.repeatable import Stream
from williams_doe._core.types import Floats
from williams_doe._models.model import model_of
from williams_doe._models.precision import precision
from williams_doe._regions.keeping import coded_of
from williams_doe._regions.points import allowed_sample
from williams_doe._runs.axes import Axis, values_at_places
from williams_doe._runs.runs import Runs

_POINTS, _MOST_PAIRS = 2000, 28


def _shares(axis: Axis, values: Floats) -> Floats:
    low, high = axis.positions(np.array([axis.low, axis.high]))
    return np.asarray((axis.positions(values) - low) / (high - low))


def _settings(runs: Runs, ranged: Sequence[bool]) -> Floats:
    """Evenly over the ranges, but on the levels of the other factors and of a region's."""
    settings = values_at_places(runs.axes, allowed_sample(runs.region, runs.axes, _POINTS, 0))
    shares = Stream(1).uniform(_POINTS, runs.factors)
    for j, axis in enumerate(runs.axes):
        if ranged[j] and not (runs.region and j in runs.region.factors):
            low, high = axis.positions(np.array([axis.low, axis.high]))
            settings[:, j] = axis.at_positions(low + (high - low) * shares[:, j])
    return settings


def prediction_error(runs: Runs, ranged: Sequence[bool]) -> float:
    """Of the full model, which is estimable: the root mean square, in units of σ."""
    model = model_of(runs.axes, "full")
    matrix = model.matrix(coded_of(runs.axes, _settings(runs, ranged)))
    return math.sqrt((matrix @ precision(model, runs).covariance * matrix).sum(axis=1).mean())


def largest_gap(runs: Runs, ranged: Sequence[bool]) -> float | None:
    """From a setting to its nearest run, in two ordered factors; the mean over such pairs."""
    if not (ordered := [j for j, axis in enumerate(runs.axes) if not axis.nominal]):
        return None
    settings = _settings(runs, ranged)
    squares = {
        j: np.square(
            _shares(runs.axes[j], settings[:, j, None]) - _shares(runs.axes[j], runs.settings[:, j])
        )
        for j in ordered[: math.isqrt(2 * _MOST_PAIRS) + 1]
    }
    groups = itertools.combinations(squares.values(), min(len(squares), 2))
    return float(np.mean([np.sqrt(np.sum(group, axis=0).min(axis=1).max()) for group in groups]))
