"""How much a prediction is flattered by having been chosen as the best, by a seeded bootstrap.

The fit stands in for the truth, with its unclear terms shrunk, since they are mostly noise. Other
fits are drawn about it. Each chooses its own best setting, and is compared there with that truth.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from williams_doe._analysis.regression import Regression
from williams_doe._core.distributions import t_limit
from williams_doe._core.repeatable import Stream
from williams_doe._core.types import Floats
from williams_doe._regions.keeping import CLOSE

_LEAST_DRAWS, _MOST_DRAWS, _WORK = 8, 64, 2e7  # the work is in cells of model matrices
_SWEEPS = 3
_SHRINKAGE = 4.0  # a term whose squared t is under this counts as idle
_MOST_LENGTHENING = 1.18  # of half an interval, so that the whole is under 1.6 times as wide
_MARGIN = 1.3  # for the coarse search, and for the spread of the excess
STEPS = 9  # that are tried along a numeric factor

#: From places × points, each fit's coded factors × points.
Coding = Callable[[Floats], Sequence[Floats]]


def _truth_and_draws(fit: Regression, count: int, random: Stream) -> tuple[Floats, Floats]:
    """The draws come in opposite pairs, so that what is not due to the choice cancels."""
    from statistics import NormalDist

    width = len(fit.estimated)
    covariance = np.nan_to_num(fit.sigma) ** 2 * fit.dispersion[:width, :width]
    truth, variances = fit.coefficients[:width].copy(), np.diag(covariance)
    truth[1:] *= np.maximum(1 - _SHRINKAGE * variances / (truth * truth + 1e-300), 0)[1:] ** 0.5
    values, vectors = np.linalg.eigh(covariance)
    root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
    noise = np.vectorize(NormalDist().inv_cdf)(random.uniform(count // 2, width).clip(1e-17)) @ root
    return truth, truth + np.vstack([noise, -noise])


def optimism(
    fits: Sequence[Regression],
    coding: Coding,
    choices: Sequence[Floats],
    start: Floats,
    score: Callable[[list[Floats]], Floats],
    faults: Callable[[Floats], Floats] | None = None,
) -> list[float]:
    """For each fit, the mean excess of its prediction. The search climbs `score` from `start`.

    `choices` are the places to try along each factor. `score` takes each fit's predictions.
    Places whose `faults` are above 0 are outside the region.
    """
    cells = _SWEEPS * sum(map(len, choices)) * sum(len(fit.model) for fit in fits)
    count, random = 2 * int(np.clip(_WORK / (cells + 1), _LEAST_DRAWS, _MOST_DRAWS)), Stream(0)
    worlds = [_truth_and_draws(fit, count, random) for fit in fits]

    def matrices(places: Floats) -> list[Floats]:
        coded = coding(places.reshape(len(start), -1))
        each = zip(fits, coded, strict=True)
        return [fit.columns_at(at).reshape(count, -1, len(fit.estimated)) for fit, at in each]

    places = np.tile(start[:, None], count)
    for factor in [*range(len(start))] * _SWEEPS:
        if len(choices[factor]):
            tried = np.repeat(places[:, :, None], 1 + len(choices[factor]), axis=2)
            tried[factor, :, 1:] = choices[factor]
            each = zip(matrices(tried), worlds, strict=True)
            predictions = [np.einsum("dcp,dp->dc", m, draws).ravel() for m, (_, draws) in each]
            scores = score(predictions)
            if faults:
                scores = np.where(faults(tried.reshape(len(start), -1)) > CLOSE, -np.inf, scores)
            best = scores.reshape(count, -1).argmax(axis=1)
            places = tried[:, np.arange(count), best]
    each = zip(matrices(places), worlds, strict=True)
    return [float((m[:, 0] * (draws - truth)).sum(axis=1).mean()) for m, (truth, draws) in each]


def interval_at(
    fit: Regression, matrix: Floats, excess: float, confidence: float
) -> tuple[float, tuple[float, float]]:
    """The prediction, and the interval for a new run, longer on the side that the excess hides."""
    middle = float(fit.predicted(matrix)[0])
    variance, df = 1 + fit.leverages(matrix)[0], max(fit.solution.df, 1.0)
    if fit.strata:
        variance, df = fit.strata.new_run(np.pad(matrix[0], (0, fit.runs.blocks - 1)))
    reach = fit.sigma * math.sqrt(variance) * t_limit(df, 1 - confidence)
    more = min(_MARGIN * abs(excess), _MOST_LENGTHENING * reach)
    ends = [middle, middle - reach - more * (excess > 0), middle + reach + more * (excess < 0)]
    response, low, high = fit.transform.back(np.array(ends)).tolist()
    return response, (low, high)
