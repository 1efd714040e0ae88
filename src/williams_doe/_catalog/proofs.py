"""Looks for a known design that contradicts an entry's claim to be optimal."""

from collections.abc import Iterable, Iterator

import numpy as np

from williams_doe._algebra.design import Design, recipe
from williams_doe._algebra.sizes import FREE, SHIFTED_FAMILIES
from williams_doe._algebra.williams import mirror_shifts
from williams_doe._catalog.entry import CatalogEntry
from williams_doe._constructions.regular.scoring import Size
from williams_doe._constructions.regular.sequential import greedy_seconds, sequential
from williams_doe._constructions.shipped import shipped_designs
from williams_doe._criteria.beta import compare_patterns

_QUICK_SECONDS = 0.2
_CONTAINED = {
    "permuted": (*SHIFTED_FAMILIES, "permuted"),
    FREE: (*SHIFTED_FAMILIES, "permuted", FREE),
}


def _is_searched(design: Design) -> bool:
    """A proof covers only the mirror shifts, and other shifts may do better."""
    if design.family not in SHIFTED_FAMILIES:
        return True
    levels, generators, shifts = recipe(design)
    return np.array_equal(shifts, mirror_shifts(levels, generators, design.family))


def _rivals(design: Design, stored: Iterable[CatalogEntry]) -> Iterator[tuple[str, Design, float]]:
    for entry in stored:
        if not any(entry.beta[:3]):
            yield "stored", entry.design, entry.beta4
    for found in shipped_designs(design.level_counts, design.runs).values():
        if found.design.generators is not None:  # the others' β₂ may not be 0
            yield "shipped", found.design, found.beta4
    if design.family not in SHIFTED_FAMILIES:
        return
    levels, generators, _ = recipe(design)
    size = Size(levels, generators.shape[1], design.factors)
    if greedy_seconds(size) < _QUICK_SECONDS:
        greedy = sequential(size, design.family, 1, {})
        yield "sequential", greedy.design, greedy.beta4


def contradiction(entry: CatalogEntry, same_size: Iterable[CatalogEntry]) -> str | None:
    """`same_size` are entries whose values have been checked."""
    design = entry.design
    if not design.optimal or not any(entry.beta):
        return None
    for origin, rival, beta4 in _rivals(design, same_size):
        covered = rival.family in _CONTAINED.get(design.family, (design.family,))
        lower = compare_patterns((0, 0, 0, beta4), entry.beta, relative=1e-9) < 0
        if covered and lower and _is_searched(rival):
            return (
                f"It is marked optimal with β₄ = {entry.beta4:.9g}, but the {origin} "
                f"{rival.family} design has {beta4:.9g}."
            )
    if design.family not in SHIFTED_FAMILIES or not _is_searched(design):
        return "It is marked optimal, but no search proves that of such a design."
    return None
