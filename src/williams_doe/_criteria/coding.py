"""Turns a design in any coding into levels counted from 0."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from williams_doe._core.checks import listing, whole_number
from williams_doe._core.errors import LimitError, warn
from williams_doe._core.limits import MAX_RUNS, check_size
from williams_doe._core.types import CInts
from williams_doe._core.wording import Wording, argument, keyword
from williams_doe._criteria.arrays import Table, as_table, default_names
from williams_ext.measures.coding import float_codes, integer_codes

_OFF_GRID = 0.015  # of a step: lets 0, 0.33, 0.67, 1 pass as equally spaced
_NAME_VALUES = Wording(
    "Give levels as one list for each column, holding all its values in order.",
    "Give --levels as the number of values that each column has.",
)


class Coded(NamedTuple):
    codes: CInts  # factors × runs, as the kernels want it
    levels: CInts
    names: tuple[str, ...]

    @property
    def runs(self) -> int:
        return self.codes.shape[1]

    @property
    def factors(self) -> int:
        return self.codes.shape[0]


def from_codes(matrix: NDArray[Any], levels: int | Sequence[int]) -> Coded:
    """For a matrix that the library made itself, with one level count or one for each column."""
    codes = np.ascontiguousarray(matrix.T, np.intc)
    return Coded(codes, np.full(len(codes), levels, np.intc), ())


def _grid_positions(values: NDArray[Any], count: int) -> NDArray[Any] | None:
    """Where sorted values fall among `count` equal steps from their least to their greatest."""
    halves = values.astype(float) / 2
    if halves[-1] == halves[0]:
        return None
    positions = (halves - halves[0]) / (halves[-1] - halves[0]) * (count - 1)
    nearest = np.rint(positions)
    on_grid = abs(positions - nearest).max() <= _OFF_GRID and np.diff(nearest).all()
    return nearest if on_grid else None


def is_even(seen: NDArray[Any]) -> bool:
    """Whether sorted, distinct values are equally spaced, but for rounding."""
    return _grid_positions(seen, len(seen)) is not None


def even_codes(stack: NDArray[Any]) -> tuple[CInts, CInts]:
    """Codes and level counts for designs × runs × factors. A count is 0 where sorting is needed."""
    kind, size = stack.dtype.kind, stack.dtype.itemsize
    if kind == "u" and size == 8 and stack.max() >= 2**63:
        stack = stack - np.uint64(2**63)  # wraps round, to signed integers in the same order
    if kind in "biu":
        return integer_codes(stack.astype(np.int64, copy=not stack.flags.aligned))
    if kind == "f" and size <= 8:
        return float_codes(stack.astype(np.float64, copy=not stack.flags.aligned))
    count, runs, factors = stack.shape
    return np.empty((count, factors, runs), np.intc), np.zeros((count, factors), np.intc)


def _warn_of_rounding(name: str, seen: NDArray[Any]) -> None:
    """Such as 0.1 + 0.2 beside 0.3."""
    halves = seen / 2
    noise = min(4 * np.finfo(seen.dtype).eps * abs(halves).max(), 1e-6 * (halves[-1] - halves[0]))
    if len(close := np.flatnonzero(np.diff(halves) <= noise)):
        warn(
            f"Column {name} has {seen[close[0]]!s} and {seen[close[0] + 1]!s}, which differ only "
            "by rounding. They were taken as two levels: round the column if they are one."
        )


def distinct_values(table: Table) -> tuple[Coded, dict[int, NDArray[Any]]]:
    """Each value's rank in its column, and the distinct values of columns that may have gaps."""
    all_codes, all_levels = even_codes(table.values[None])
    codes, levels, distinct = all_codes[0], all_levels[0], {}
    for column, count in enumerate(levels.tolist()):
        if not count:
            seen, codes[column] = np.unique(table.values[:, column], return_inverse=True)
            distinct[column], levels[column] = seen, len(seen)
            if seen.dtype.kind == "f" and 2 * len(seen) <= len(table.values):  # not continuous
                _warn_of_rounding(table.names[column], seen)
    return Coded(codes, levels, table.names), distinct


def usual_coding(design: Any) -> Coded | None:
    """The short way in, for a plain array whose columns are all equally spaced with no gap."""
    if type(design) is not np.ndarray or design.ndim != 2 or not design.size:
        return None
    check_size(*design.shape)
    codes, levels = even_codes(design[None])
    names = default_names(design.shape[1])
    return Coded(codes[0], levels[0], names) if all(levels[0].tolist()) else None


def ranked(table: Table) -> Coded:
    return distinct_values(table)[0]


def _declared_positions(
    table: Table, column: int, seen: NDArray[Any], declared: Any
) -> tuple[NDArray[Any], int]:
    """The level of each value seen in a column, and the number of levels."""
    name = table.names[column]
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
    if len(shared := np.unique(table.values)) == count and is_even(shared):
        return np.searchsorted(shared, seen), count  # the other columns show every level
    least, most = float(table.values.min()), float(table.values.max())
    origin = 0 if least <= 0 or most < count else 1
    if most - least == count - 1 and least % 1 == 0:  # the other columns show both ends
        origin = int(least)
    if (seen % 1 == 0).all() and origin <= seen[0] and seen[-1] < count + origin:
        if least > 0 and most < count:
            warn(
                f"No run has level 0 or {count}, so the levels were taken to count from 0, though "
                f"they may count from 1. {_NAME_VALUES}"
            )
        return seen.astype(np.int64) - origin, count
    positions = _grid_positions(seen, count)
    if positions is None:
        raise ValueError(
            f"The {len(seen)} values of column {name} do not lie on {count} equally spaced levels. "
            f"{_NAME_VALUES}"
        )
    return positions, count


def stated_counts(design: Any) -> tuple[int, ...]:
    """A Design knows its level counts, though it may leave some level unused."""
    counts = getattr(design, "level_counts", None)
    return counts if isinstance(counts, tuple) else ()


def coded(design: Any, levels: Any = None) -> Coded:
    if (usual := usual_coding(design)) and (
        levels is None or (type(levels) is int and {*usual.levels.tolist()} == {levels})
    ):
        return usual
    table = as_table(design)
    if levels is None and (counts := stated_counts(design)):
        return from_codes(table.values, counts)._replace(names=table.names)
    result, distinct = distinct_values(table)
    if levels is None:
        uneven = [
            table.names[column]
            for column, seen in distinct.items()
            if not is_even(seen) and table.names[column] not in getattr(design, "_even", ())
        ]
        if uneven:
            warn(
                f"The values of {listing(uneven)} are not equally spaced. For β and symmetry they "
                f"were taken as consecutive levels. Give {keyword('levels')} to confirm that, or "
                "to mark levels that no run uses."
            )
        return result
    declared = list(levels) if np.iterable(levels) else [levels] * result.factors
    if len(declared) != result.factors:
        raise ValueError(
            f"{argument('levels')} has {len(declared)} entries for {result.factors} columns. Give "
            "one count for all, or one entry for each column."
        )
    for column, entry in enumerate(declared):
        if isinstance(entry, (int, np.integer)) and entry == result.levels[column]:
            continue
        seen = distinct[column] if column in distinct else np.unique(table.values[:, column])
        positions, result.levels[column] = _declared_positions(table, column, seen, entry)
        result.codes[column] = positions[result.codes[column]]
    return result
