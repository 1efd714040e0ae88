"""What a caller declares of a design: its levels, its blocks and its nominal factors."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from williams_doe._core.checks import listing, several, whole_number
from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_RUNS
from williams_doe._core.notices import warn
from williams_doe._core.types import Columns, Levels
from williams_doe._core.wording import Wording, argument, keyword
from williams_doe._runs.coding import Coded, from_codes, grid_positions, is_even
from williams_doe._runs.runs import Runs, numbered

_NAME_VALUES = Wording(
    "Give levels as one list for each column, holding all its values in order.",
    "Give --levels as the number of values that each column has.",
)


def _declared_positions(
    runs: Runs, column: int, seen: NDArray[Any], declared: Any
) -> tuple[NDArray[Any], int]:
    """The level of each value seen in a column, and the number of levels."""
    name = runs.names[column]
    if np.ndim(declared) == 1:
        place = {value: level for level, value in enumerate(declared)}
        unknown = [value for value in seen.tolist() if value not in place]
        if unknown or len(place) != len(declared):
            raise ValueError(
                f"The levels given for {name} must be distinct and include all its values: "
                f"{listing(seen.tolist(), 12)}."
            )
        return np.array([place[value] for value in seen.tolist()]), len(place)
    count = whole_number(declared, "levels", 2)
    if count > MAX_RUNS:
        raise LimitError(f"A column is limited to {MAX_RUNS:,} levels.")
    if len(seen) > count:
        raise ValueError(
            f"Column {name} has {len(seen)} distinct values, more than "
            f"{argument('levels', count)}. Give one count for each column, or leave "
            f"{argument('levels')} out."
        )
    if len(seen) == count:
        return np.arange(count), count
    if len(shared := np.unique(runs.settings)) == count and is_even(shared):
        return np.searchsorted(shared, seen), count  # the other columns show every level
    least, most = float(runs.settings.min()), float(runs.settings.max())
    origin = 0 if least <= 0 or most < count else 1
    if most - least == count - 1 and least % 1 == 0:  # the other columns show both ends
        origin = int(least)
    if (seen % 1 == 0).all() and origin <= seen[0] and seen[-1] < count + origin:
        if least > 0 and most < count:
            warn(
                "level-origin",
                f"No run has level 0 or {count}, so the levels were taken to count from 0, though "
                "they may count from 1.",
                _NAME_VALUES,
                [name],
            )
        return seen.astype(np.int64) - origin, count
    positions = grid_positions(seen, count)
    if positions is None:
        raise ValueError(
            f"The {len(seen)} values of column {name} do not lie on {count} equally spaced levels. "
            f"{_NAME_VALUES}"
        )
    return positions, count


def _warn_of_uneven(runs: Runs) -> None:
    """A plan's even levels may be those of a log scale."""
    uneven = [column for column, seen in runs.distinct.items() if not is_even(seen)]
    uneven = [column for column in uneven if not (runs.region and column in runs.region.factors)]
    if names := [runs.names[column] for column in uneven if not runs.is_on_even_levels(column)]:
        warn(
            "uneven-levels",
            f"The values of {listing(names)} are not equally spaced. For β and symmetry they were "
            "taken as consecutive levels.",
            "Give " + keyword("levels") + " to confirm that, or to mark levels that no run uses.",
            names,
        )


def levelled(runs: Runs, levels: Any = None) -> Coded:
    """On equally spaced levels: those that are declared, or else those that the runs use."""
    if levels is None:
        if runs.level_counts:
            return from_codes(runs.settings, runs.level_counts)
        _warn_of_uneven(runs)
        return runs.ranks
    entries = list(levels) if np.iterable(levels) else [levels] * runs.factors
    if len(entries) != runs.factors:
        raise ValueError(
            f"{argument('levels')} has {len(entries)} entries for {runs.factors} columns. Give "
            "one count for all, or one entry for each column."
        )
    codes, counts = runs.ranks.codes.copy(), runs.ranks.levels.copy()
    for column, entry in enumerate(entries):
        if not (isinstance(entry, (int, np.integer)) and entry == counts[column]):
            seen = np.unique(runs.settings[:, column])
            positions, counts[column] = _declared_positions(runs, column, seen, entry)
            codes[column] = positions[codes[column]]
    return Coded(codes, counts)


def factor_places(wanted: Any, names: Sequence[str], what: str) -> list[int]:
    """Columns by name, or by position from 0."""
    places = []
    for item in several(wanted):
        whole = isinstance(item, (int, np.integer)) and not isinstance(item, bool)
        if item not in names and not (whole and 0 <= item < len(names)):
            span = Wording(f"0 to {len(names) - 1}", f"1 to {len(names)}")
            raise ValueError(
                f"{argument(what)} has {item!r}, which is no factor. Give names such as "
                f"{names[0]!r}, or positions from {span}."
            )
        places.append(names.index(item) if isinstance(item, str) else int(item))
    return sorted(set(places))


def declared(
    runs: Runs,
    levels: Levels | None = None,
    blocks: ArrayLike | None = None,
    nominal: Columns | None = None,
) -> Runs:
    """What is None stays as the runs have it. `levels` puts equal steps for their own spacing."""
    if runs.region and (levels is not None or nominal is not None):
        warn("ignored-option", "The constraints were set aside, as the levels are declared anew.")
        runs = replace(runs, region=None)
    if nominal is not None:
        runs = replace(runs, planned=(), nominal=factor_places(nominal, runs.names, "nominal"))
    if levels is not None:
        codes, counts = levelled(runs, levels)
        runs = replace(runs, settings=codes.T, planned=(), level_counts=tuple(counts.tolist()))
    if blocks is not None and np.shape(blocks) != (len(runs),):
        raise ValueError(f"blocks must give one label for each of the {len(runs)} runs.")
    return runs if blocks is None else replace(runs, groups=numbered(blocks))
