"""The sources of a hypercube that has no correlation if it can, and its runs apart."""

from collections.abc import Iterator, Sequence

from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.candidates import Candidate, Request, Sources
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.closing import can_close
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.free.sources import ALGEBRAIC, SEARCHED, matrix_source, shape_of
from williams_doe._constructions.spacing.annealing import annealed
from williams_doe._constructions.spacing.recipes import MAXIMIN, ORTHOGONAL
from williams_doe._constructions.spacing.space import space_of
from williams_doe._constructions.spacing.uncorrelated import uncorrelated_designs
from williams_doe._core.repeatable import log
from williams_doe._criteria.distances import max_correlation, maximin_distance

_LEAST_SHARE = 0.66  # of a maximin hypercube's distance, that an exact one from algebra must keep
_SMALL_CELLS = 200  # up to which the search on β is quick, and may leave less correlation


def _searched(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    source = matrix_source(lambda shape, effort: uncorrelated_designs(shape, ORTHOGONAL, effort))
    return (found._replace(is_final=not found.score[1]) for found in source(request, best))


def _from_algebra(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    found = [design for source in ALGEBRAIC for design in source(request, None)]
    if exact := [candidate for candidate in found if not candidate.score[1]]:
        quick = annealed(space_of(shape_of(request), False), MAXIMIN, request.effort.times(0.05))
        least = _LEAST_SHARE * maximin_distance(quick.T, workers=1)
        for candidate in exact:
            if maximin_distance(candidate.design, workers=1) >= least:
                yield candidate._replace(is_final=True)


def _of_least_beta(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    shape = shape_of(request)
    may_close = can_close(shape, request.effort.amount) and not shape.obstacle()
    if may_close or shape.runs * shape.factors <= _SMALL_CELLS:
        for source in SEARCHED:
            yield from source(request, None)


def _rank(found: Candidate) -> Sequence[float]:
    design = found.design
    distance = maximin_distance(design, workers=1) + 1e-9
    correlation = max_correlation(design) / ORTHOGONAL.correlation_worth
    return [float(found.score[1] > 0), 100 + correlation - log(distance)]


_SOURCES = Sources([_searched, _from_algebra, _of_least_beta], rank=_rank)


def orthogonal_request(shape: Shape, effort: Effort) -> Request:
    return Request(_SOURCES, shape.level_counts, shape.runs, FREE, "auto", effort, {})
