"""The sources of the free family."""

from collections.abc import Callable, Iterable, Iterator

from williams_doe._algebra.design import free_design, in_column_order, standard_order
from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.candidates import Candidate, DesignSource, Request, Sources
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.known import known_designs, unmirrored_arrays
from williams_doe._constructions.free.search import searched_designs
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._core.types import Integers
from williams_doe._criteria.beta import pattern
from williams_doe._runs.coding import from_codes


def _measured(matrices: Callable[[Shape, Effort], Iterable[Integers]]) -> DesignSource:
    """A source, from a function that gives matrices for level counts in rising order."""

    def source(request: Request, best: Candidate | None) -> Iterator[Candidate]:
        shape = Shape(request.level_counts, request.runs).in_order()
        for matrix in matrices(shape, request.effort):
            beta = pattern(from_codes(matrix, shape.level_counts), 4, request.effort.workers)
            design = free_design(standard_order(matrix), shape.level_counts, not any(beta))
            yield Candidate(in_column_order(design, request.level_counts), beta)

    return source


def _while_correlated(source: DesignSource) -> DesignSource:
    return lambda request, best: source(request, best) if not best or best.score[1] else ()


def _shipped(request: Request, best: Candidate | None) -> list[Candidate]:
    found = shipped_designs(request.level_counts, request.runs) if request.method == "auto" else {}
    return [found[FREE]] if FREE in found else []


_SOURCES = Sources(
    [
        _shipped,
        _measured(lambda shape, effort: known_designs(shape, effort.until(0.5))),
        _measured(searched_designs),
        _while_correlated(_measured(unmirrored_arrays)),
    ],
    tolerance=1e-7,  # wider than the rounding of β, which differs between instruction sets
)


def free_request(shape: Shape, method: str, effort: Effort) -> Request:
    return Request(_SOURCES, shape.level_counts, shape.runs, FREE, method, effort, {})
