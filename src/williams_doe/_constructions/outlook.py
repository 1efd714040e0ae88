"""What another run size, or another family, would give that a design does not."""

from williams_doe._algebra.design import Design, known_beta4
from williams_doe._algebra.field import is_odd_prime
from williams_doe._algebra.sizes import FREE
from williams_doe._constructions.construct import NAMED_FAMILIES, construct
from williams_doe._constructions.free.run_sizes import runs_with_room
from williams_doe._constructions.regular.permuted import permuted_fill_seconds
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sequential import greedy_seconds
from williams_doe._constructions.rescoring import CLEARLY_LOWER
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._core.limits import MAX_CELLS, MAX_RUNS
from williams_doe._criteria.verdict import quick_verdict, room_verdict
from williams_doe._files.door import as_runs

_QUICK_SECONDS = 1.0
_QUICK_CELLS = 4_000_000


def next_estimable(design: Design) -> int | None:
    """The next size in this family that fits the full model, or has room for it if it is large."""
    if design.family in NAMED_FAMILIES:
        return None
    if design.generators is None:
        return runs_with_room(design.level_counts, design.runs + 1)
    q, n = design.level_counts[0], design.factors
    for basic in range(design.generators.shape[1] + 1, n + 1):
        size = Size(q, basic, n)
        if size.runs > MAX_RUNS or size.runs * n > MAX_CELLS:
            return None
        if room_verdict([q] * n, size.runs).estimable is False:
            continue
        arguments: dict[str, str | float] = (
            {"family": "linear"} if design.family == "linear" else {}
        )
        seconds = 0.0
        if n > basic and (arguments or not shipped_designs(design.level_counts, size.runs)):
            if is_odd_prime(q):
                arguments["method"], seconds = "sequential", greedy_seconds(size)
            else:
                arguments["effort"], seconds = 0.01, permuted_fill_seconds(size)
        if seconds > _QUICK_SECONDS or size.runs * n > _QUICK_CELLS:
            return size.runs
        larger = construct(q, n, size.runs, **arguments)  # type: ignore[arg-type]
        verdict = quick_verdict(as_runs(larger))
        if verdict.estimable is not False:
            return size.runs
    return None


def lower_free_beta4(design: Design) -> float | None:
    """The β₄ of the shipped free design of this size, if it is below this orthogonal array's."""
    if not (beta4 := known_beta4(design)):
        return None
    free = shipped_designs(design.level_counts, design.runs).get(FREE)
    return free.beta4 if free and free.beta4 < beta4 * CLEARLY_LOWER else None
