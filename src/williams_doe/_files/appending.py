"""Writes a sheet as the user's own file with rows added, and reads that back before trusting it."""

import codecs
import contextlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.atomic import would_replace
from williams_doe._core.checks import listing
from williams_doe._core.errors import FormatError
from williams_doe._core.notices import silenced, warn
from williams_doe._files.append_text import longer_text
from williams_doe._files.append_workbook import CannotKeepError, longer_workbook
from williams_doe._files.grid import Grid
from williams_doe._files.layout import Expected, read_grid
from williams_doe._files.names import SHEET_MARK
from williams_doe._files.stated import Stated
from williams_doe._files.writing import suffix_of

_DELIMITERS = {".csv": (",", ";"), ".tsv": ("\t",)}


class Original(NamedTuple):
    """The file that a sheet was read from."""

    grid: Grid
    headings: tuple[str, ...]  # that the sheet gives the grid's columns
    stated: Stated  # how to read it
    expected: Expected


def _is_same_kind(grid: Grid, path: str) -> bool:
    suffix, delimiter = suffix_of(path), grid.placing.delimiter
    if not delimiter or suffix == ".xlsx":
        return not delimiter and suffix == ".xlsx"
    is_as_named = suffix == suffix_of(grid.source.name)
    return is_as_named or delimiter in _DELIMITERS.get(suffix, delimiter)


def _holds(grid: Grid, column: int, first: int, values: Sequence[Any]) -> bool:
    cells = zip(grid.texts(column)[first:], grid.values(column)[first:], values, strict=True)
    return all(
        word in ("", "NA") if value is None else value in (word, number)
        for word, number, value in cells
    )


def _reads_back(original: Original, data: bytes, cells: Mapping[str, Sequence[Any]]) -> bool:
    old, count = original.grid, len(original.grid.lines)
    with silenced():
        new = read_grid(
            old.source._replace(data=data, path=None), original.stated, original.expected
        )
    added = [c for c in range(new.width) if new.name(c) == "block" and new.width > old.width]
    kept = [column for column in range(new.width) if column not in added]
    if len(kept) != old.width or len(new.lines) != len(cells[original.headings[0]]):
        return False
    return all(_holds(new, column, 0, cells["block"]) for column in added) and all(
        (new.header or [])[now] == (old.header or [])[was]
        and new.texts(now)[:count] == old.texts(was)
        and np.array_equal(new.values(now)[:count], old.values(was), equal_nan=True)
        and _holds(new, now, count, cells[heading][count:])
        for (was, now), heading in zip(enumerate(kept), original.headings, strict=True)
    )


def _appended(original: Original, cells: Mapping[str, Sequence[Any]], plan: str) -> bytes:
    grid, placing = original.grid, original.grid.placing
    if not grid.header or not {*original.headings} <= {*cells}:
        raise CannotKeepError("its headings must change")
    is_empty = "block" in original.headings and grid.gaps(original.headings.index("block")).all()
    if is_empty and cells["block"][0] is not None:
        raise CannotKeepError("its column of blocks is empty")
    rows = [*zip(*(cells[h][len(grid.lines) :] for h in original.headings), strict=True)]
    column = ["block", *cells["block"]] if len(cells) > len(original.headings) else []
    # Our own sheets have their blocks before the factors.
    place = 2 if grid.header[:2] == SHEET_MARK else placing.columns[-1] + 1
    for line in reversed(placing.header_lines):  # which of several has the names is found by trial
        with contextlib.suppress(FormatError, UnicodeError):
            if placing.delimiter:
                data = longer_text(grid, rows, column, place, line)
            else:
                data = longer_workbook(grid, rows, column, line, plan)
            if _reads_back(original, data, cells):
                return data
    if column and not placing.delimiter:
        raise CannotKeepError(
            "with a column of blocks on its right it would not be read back the same (keep two "
            "columns empty there, or add no block)"
        )
    raise CannotKeepError("it would not be read back the same with more rows")


def in_own_layout(
    original: Original | None, cells: Mapping[str, Sequence[Any]], plan: str, path: str, bom: bool
) -> bytes | None:
    """None if the sheet is to be written anew. An empty `path` stands for standard output."""
    if original is None:
        return None
    grid = original.grid
    is_own = bool(path and grid.source.path and would_replace(path, grid.source.path))
    is_longer = len(next(iter(cells.values()))) > len(grid.lines)
    is_utf8 = grid.placing.encoding in ("", "utf-8", "utf-8-sig")
    if (is_longer or is_own) and _is_same_kind(grid, path) and (is_utf8 or not bom):
        try:
            data = _appended(original, cells, plan)
        except CannotKeepError as cause:
            if (is_own and grid.passed_over) or (grid.header and not grid.placing.delimiter):
                raise ValueError(
                    f"Runs cannot be added to {grid.source.name} with all else kept, as {cause}. "
                    "Nothing was written. Change that, or write the table alone to a new .csv file."
                ) from None
        else:
            is_unmarked = bom and grid.placing.delimiter and not data.startswith(codecs.BOM_UTF8)
            return codecs.BOM_UTF8 + data if is_unmarked else data
    if lost := listing(grid.passed_over, 6, "or"):
        if is_own:
            raise ValueError(
                f"{path} holds more than the table, which would be lost. Name another."
            )
        warn("not-kept", f"{grid.source.name}: the sheet does not keep {lost}.")
    return None
