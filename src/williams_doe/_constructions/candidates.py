"""Gathers the designs that could meet a request, shipped, algebraic and searched, and ranks them.

`construct`, `run_sheet` and the catalogue all get their designs here. A new construction or search
is a function in a file of its own, and one line in the `Sources` of the requests that it serves.
"""

from collections.abc import Callable, Iterable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from williams_doe._algebra.design import Design, free_design
from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.columns import SAME_BETA
from williams_doe._constructions.effort import Effort
from williams_doe._core.types import Integers
from williams_doe._criteria.beta import compare_patterns, pattern
from williams_doe._models.model import Model
from williams_doe._runs.coding import from_codes
from williams_doe._runs.region import Region


class Candidate(NamedTuple):
    design: Design
    score: Sequence[float]  # lower is better, in turn: β₁ to β₄, or the mean variance
    block_of: Integers | None = None  # where the blocks were searched too
    is_final: bool = False  # no further source need be asked

    @property
    def beta4(self) -> float:
        return self.score[3]


def with_only_beta4(design: Design, beta4: float, is_final: bool = False) -> Candidate:
    """For a mirror-symmetric orthogonal array, whose β₁ to β₃ are 0."""
    return Candidate(design, (0.0, 0.0, 0.0, float(beta4)), None, is_final)


#: Given the request and the best design so far, it yields any designs that it has.
DesignSource = Callable[["Request", Candidate | None], Iterable[Candidate]]


class Sources(NamedTuple):
    in_turn: Sequence[DesignSource]  # of equal designs, the earlier is kept
    tolerance: float = SAME_BETA  # relative: ranks this close are equal
    rank: Callable[[Candidate], Sequence[float]] = attrgetter("score")


class Conditions(NamedTuple):
    """Of a search for a model. The model's axes say which factors are hard."""

    region: Region | None = None
    plots: int | None = None
    criterion: str = "I"


class Request(NamedTuple):
    """Checked already."""

    sources: Sources
    level_counts: tuple[int, ...]
    runs: int
    family: str | None
    method: str
    effort: Effort
    shared: dict[Any, Any]  # work that the next requests of a batch can use again
    model: Model | None = None
    balanced: bool = True
    blocks: int = 1
    conditions: Conditions = Conditions()


def best_if_any(request: Request) -> Candidate | None:
    (in_turn, tolerance, rank), best = request.sources, None
    least: Sequence[float] = ()
    for source in in_turn:
        for found in source(request, best):
            ranking = rank(found)
            if best is None or compare_patterns(ranking, least, relative=tolerance) < 0:
                best, least = found, ranking
        if best is not None and (best.is_final or not any(least)):
            break
    return best


def best_candidate(request: Request) -> Candidate:
    best = best_if_any(request)
    assert best is not None
    return best


def measured(
    request: Request, matrix: Integers, block_of: Integers | None = None, family: str | None = None
) -> Candidate:
    """An array with the request's level counts, as a design in standard order with its β values."""
    beta = pattern(from_codes(matrix, request.level_counts), 4, request.effort.workers)
    order = np.lexsort([*matrix.T[::-1], *([] if block_of is None else [block_of])])
    family = family or request.family or FREE
    design = free_design(matrix[order], request.level_counts, not any(beta), family=family)
    return Candidate(design, beta, None if block_of is None else block_of[order])
