"""Points that fill the unit cube, by any criterion, with or without earlier ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from williams_doe._algebra.sizes import HYPERCUBE_FAMILIES
from williams_doe._constructions.candidates import best_candidate
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.hypercubes.latin import warn_of_correlation
from williams_doe._constructions.hypercubes.of_size import orthogonal_hypercube
from williams_doe._constructions.hypercubes.orthogonal import orthogonal_request
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._constructions.spacing.annealing import MAX_FACTORS, MAX_RUNS, annealed
from williams_doe._constructions.spacing.gaps import gap_values, least_used, lone_runs
from williams_doe._constructions.spacing.maximin import maximin_places
from williams_doe._constructions.spacing.recipes import CRITERIA
from williams_doe._constructions.spacing.space import Space
from williams_doe._core.checks import one_of
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_FREE_RUNS, count_text
from williams_doe._core.types import Floats, Integers
from williams_doe._core.wording import argument

_FEW_RUNS = 6, 24  # or between those, a quarter of the earlier ones
_OUTWARD = 0.65  # values are 1.3 times as far apart in the middle, and 0.35 times at the ends


class Column(NamedTuple):
    levels: int | None = None  # or else as many as there are runs
    nominal: bool = False


def check_hypercube(runs: int, factors: int, criterion: str) -> None:
    one_of(criterion, "criterion", tuple(CRITERIA))
    if runs > MAX_RUNS or factors > MAX_FACTORS:
        raise LimitError(
            f"{count_text(runs)} runs × {count_text(factors)} factors are past the limit of the "
            f"search for a hypercube: {MAX_RUNS:,} runs, with any earlier ones, and {MAX_FACTORS} "
            "factors. For more runs, rotate a design: take the square of a prime power, and give "
            f"that prime power as {argument('levels')} of an orthogonal hypercube."
        )


def _outwards(shares: Floats) -> Floats:
    """Towards the ends, since a model predicts worst where it has runs on one side only."""
    return shares + _OUTWARD * shares * (1 - shares) * (2 * shares - 1)


def _inwards(shares: Floats) -> Floats:
    low = np.zeros(shares.shape)
    for halving in range(1, 45):
        middle = low + 0.5**halving
        low = np.where(_outwards(middle) <= shares, middle, low)
    return low


def _even_values(old: Floats, runs: int, criterion: str, ends: bool) -> Floats:
    """Of a factor that has a new value in each run."""
    is_warped = criterion == "prediction"
    if len(old):
        values = gap_values(_inwards(old) if is_warped else old, runs)
    else:
        values = np.arange(runs) / (runs - 1) if ends else (np.arange(runs) + 0.5) / runs
    return _outwards(values) if is_warped else values


def _values(
    columns: Sequence[Column], old: Floats, runs: int, criterion: str, ends: bool, seed: int
) -> Floats:
    """Factors × runs, sorted. `old` is factors × earlier runs."""
    is_few = old.size and runs <= np.clip(old.shape[1] // 4, *_FEW_RUNS) and criterion != "uniform"
    lone = np.sort(lone_runs(old, runs, seed)) if is_few else None
    values = np.empty((len(columns), runs))
    for j, (levels, _) in enumerate(columns):
        if levels is not None:
            used = np.rint(old[j] * (levels - 1)).astype(np.int64)
            values[j] = least_used(used, levels, runs) / (levels - 1)
            continue
        values[j] = _even_values(old[j], runs, criterion, ends) if lone is None else lone[j]
        for place, end in ((0, 0.0), (-1, 1.0)) if ends else ():
            values[j, place] = values[j, place] if end in old[j] else end
    return values


def evened(
    columns: Sequence[Column], old: Floats, new: Floats, criterion: str, ends: bool, seed: int
) -> Floats:
    """The new points, with each column's values replaced by a hypercube's, in the same order."""
    values = _values(columns, old.T, len(new), criterion, ends, seed)
    ranks = np.argsort(np.argsort(new.T, kind="stable"), kind="stable")
    return np.take_along_axis(values, ranks, axis=1).T


def points_of(ranks: Integers, criterion: str) -> Floats:
    """A catalogued hypercube, in the unit cube."""
    return _even_values(np.empty(0), len(ranks), criterion, False)[ranks]


def _shipped(runs: int, factors: int, criterion: str, effort: Effort) -> Integers | None:
    """Another seed asks for another design, and another effort for a search."""
    if (effort.seed, effort.amount) != (0, 1):
        return None
    found = shipped_designs((runs,) * factors, runs).get(HYPERCUBE_FAMILIES[criterion])
    return None if found is None else found.design.matrix


def filling_points(
    columns: Sequence[Column],
    old: Floats,
    runs: int,
    criterion: str,
    ends: bool,
    effort: Effort,
    may_look_up: bool = True,
) -> Floats:
    """The new runs × factors, as shares of each range. `old` has the earlier runs in its rows."""
    values = _values(columns, old.T, runs, criterion, ends, effort.seed)
    labels = {j: levels for j, (levels, nominal) in enumerate(columns) if nominal and levels}
    labels = {j: levels for j, levels in labels.items() if levels > 2}
    space = Space(values, len(old) + runs - ends, old.T if len(old) else None, labels)
    is_plain = not len(old) and not any(column.levels for column in columns)
    if (
        is_plain
        and may_look_up
        and (ranks := _shipped(runs, len(columns), criterion, effort)) is not None
    ):
        places = ranks.T
    elif runs == 1 or len(columns) == 1:
        places = np.tile(np.arange(runs), (len(columns), 1))
    elif criterion == "maximin":
        places = maximin_places(space, effort)
    elif criterion != "orthogonal" or len(old) or labels or runs > MAX_FREE_RUNS:
        places = annealed(space, CRITERIA[criterion], effort)
    elif any(column.levels for column in columns):
        counts = tuple(column.levels or runs for column in columns)
        matrix = best_candidate(orthogonal_request(Shape(counts, runs), effort)).design.matrix
        places = np.argsort(np.argsort(matrix.T, kind="stable"), kind="stable")
        for j, (levels, _) in enumerate(columns):
            values[j] = values[j] if levels is None else np.sort(matrix[:, j]) / (levels - 1)
    else:
        places = orthogonal_hypercube(runs, len(columns), effort)[1].T
    points = np.ascontiguousarray(np.take_along_axis(values, places, axis=1).T)
    ordered = np.delete(np.vstack([old, points]), list(labels), axis=1)
    if criterion == "orthogonal" and ordered.size:
        warn_of_correlation(ordered, "No orthogonal hypercube of this size was found")
    return points
