"""The sources of the orthogonal-array family."""

from collections.abc import Iterator

import numpy as np

from williams_doe._algebra.field import to_digits
from williams_doe._algebra.sizes import ORTHOGONAL_ARRAY
from williams_doe._constructions.arrays.assembly import array_with_spares, has_array
from williams_doe._constructions.candidates import Candidate, Request, Sources, measured
from williams_doe._constructions.columns import first_columns
from williams_doe._constructions.effort import Effort
from williams_doe._constructions.free.known import known_designs
from williams_doe._constructions.free.run_sizes import check_free
from williams_doe._constructions.free.shape import Shape
from williams_doe._constructions.refusals import settled_runs
from williams_doe._constructions.regular.fractions import best_fraction, has_fraction
from williams_doe._constructions.relabelling.search import best_choice, relabelling_seconds
from williams_doe._core.limits import MAX_FREE_RUNS
from williams_doe._core.types import Integers

_SPARE_COLUMNS = 32
_EFFORT = 0.3  # of that of `permute_levels`


def nordstrom_robinson(factors: int, runs: int) -> list[Integers]:
    """Two levels and resolution V, for 16 factors in 256 runs, or for 15 in 128."""
    if not 11 < factors <= {128: 15, 256: 16}.get(runs, 0):
        return []
    # The binary image of the extended cyclic code of x³ + 2x² + x + 3, modulo 4.
    generator = np.array([[*np.roll([3, 1, 2, 1, 0, 0, 0], shift), 1] for shift in range(4)])
    words = to_digits(np.arange(256), 4, 4) @ generator % 4
    code = np.hstack([words // 2, (words + 1) % 4 // 2])
    return [(code if runs == 256 else code[code[:, -1] == 0])[:, :factors]]


def two_level_arrays(
    level_counts: tuple[int, ...], runs: int, effort: Effort
) -> Iterator[Integers]:
    if has_fraction(level_counts, runs):
        yield best_fraction(len(level_counts), runs, effort).design.matrix
        yield from nordstrom_robinson(len(level_counts), runs)


def assembled(level_counts: tuple[int, ...], runs: int, effort: Effort) -> list[Integers]:
    """With the best columns chosen, and relabelled."""
    if not has_array(level_counts, runs):
        return []
    whole = array_with_spares(level_counts, runs, _SPARE_COLUMNS)
    first = first_columns(whole.levels.tolist(), level_counts)
    if relabelling_seconds(whole.only(first)) > 10:
        return [whole.only(first).codes.T.astype(np.int64)]
    found = best_choice(whole, first, True, effort.times(_EFFORT))
    chosen = whole.levels[found.columns].tolist()
    return [found.applied(whole)[:, first_columns(chosen, level_counts)]]


def orthogonal_arrays(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    """Also a source of the free family, and of the default, at sizes that have no mirror."""
    size, family = (
        (request.level_counts, request.runs, request.effort),
        request.family or ORTHOGONAL_ARRAY,
    )
    matrices = [*two_level_arrays(*size)] or assembled(*size)
    return (measured(request, matrix, family=family) for matrix in matrices)


def _known(request: Request, best: Candidate | None) -> Iterator[Candidate]:
    shape = Shape(request.level_counts, request.runs)
    return (measured(request, matrix) for matrix in known_designs(shape, request.effort))


_SOURCES = Sources([_known, orthogonal_arrays])


def array_request(
    counts: tuple[int, ...], runs: int | None, blocks: int, effort: Effort
) -> Request:
    check_free(counts, max(*counts, runs or 0))
    sizes = (size for size in range(max(counts), MAX_FREE_RUNS + 1) if has_array(counts, size))
    if runs is None or not has_array(counts, runs):
        runs = settled_runs(ORTHOGONAL_ARRAY, counts, runs, sizes)
    return Request(_SOURCES, counts, runs, ORTHOGONAL_ARRAY, "improve", effort, {})
