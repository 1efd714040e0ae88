"""Latin hypercubes as a catalogue holds them: their search, and how two are ranked."""

from collections.abc import Iterator, Sequence

import numpy as np

from williams_doe._algebra.design import Design
from williams_doe._algebra.sizes import criterion_of
from williams_doe._constructions.candidates import Candidate, Request, Sources, measured
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.hypercubes.filling import (
    Column,
    check_hypercube,
    filling_points,
    points_of,
)
from williams_doe._constructions.spacing.recipes import CRITERIA
from williams_doe._core.notices import withheld
from williams_doe._core.repeatable import log
from williams_doe._criteria.distances import (
    least_square_distance,
    max_correlation,
    maxpro_criterion,
)


def hypercube_value(design: Design) -> float:
    """The figure that its criterion is known by. A distance is squared, and in ranks."""
    criterion, ranks = criterion_of(design.family), design.matrix
    if criterion == "uniform":
        from scipy.stats import qmc

        return float(qmc.discrepancy(points_of(ranks, criterion)))
    if criterion == "maxpro":
        return maxpro_criterion(ranks, workers=1)
    if criterion == "orthogonal":
        return max_correlation(ranks)
    return least_square_distance(np.ascontiguousarray(ranks.T, float), 1)


def hypercube_rank(design: Design) -> Sequence[float]:
    """Lower is better, in turn. The criteria that trade several aims do so as their searches do."""
    criterion, ranks = criterion_of(design.family) or "", design.matrix
    if criterion in ("uniform", "maxpro"):
        return [hypercube_value(design)]
    nearness = -log(least_square_distance(np.ascontiguousarray(ranks.T, float), 1)) / 2
    if criterion == "maximin":
        return [nearness]
    correlation = max_correlation(ranks)
    cost = correlation / CRITERIA[criterion].correlation_worth + log(
        maxpro_criterion(ranks, workers=1)
    )
    return [criterion == "orthogonal" and correlation > 0, 100 + cost + nearness]


def _searched(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    columns, criterion = [Column()] * len(request.level_counts), criterion_of(request.family) or ""
    with withheld("correlated"):
        points = filling_points(
            columns, np.empty((0, len(columns))), request.runs, criterion, False, request.effort,
            may_look_up=False,
        )  # fmt: skip
    yield measured(request, points.argsort(axis=0).argsort(axis=0))


def hypercube_request(runs: int, factors: int, family: str, effort: Effort) -> Request:
    check_hypercube(runs, factors, criterion_of(family) or "")
    return Request(Sources([_searched]), (runs,) * factors, runs, family, "improve", effort, {})
