"""Finds the title, header and body among a file's rows. Every table is read through here."""

import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_CELLS, MAX_RUNS
from williams_doe._files.grid import MAX_WORDS, Grid
from williams_doe._files.numerals import is_missing, is_numeral
from williams_doe._files.rows import (
    WHITESPACE,
    Row,
    cell_text,
    find_delimiter,
    text_rows,
    workbook_rows,
)
from williams_doe._files.source import Source, decode
from williams_doe._files.writing import unguard_text

_HEAD_ROWS = 200
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")
_SUMMARY_ROW = re.compile(r"(grand )?(total|sum|mean|average)s?:?", re.IGNORECASE)


class ReadOptions(NamedTuple):
    encoding: str | None = None
    decimal: str | None = None
    sheet: str | None = None


def _filled(cells: list[str]) -> list[str]:
    return [word for cell in cells if (word := cell.strip())]


def _content(rows: Iterator[Row]) -> Iterator[Row]:
    """Without empty rows and rules of dashes."""
    for number, cells in rows:
        first = next(filter(str.strip, cells), None)
        if first and not (first.strip()[0] in "-=_+|:" and _RULE.fullmatch("".join(cells))):
            yield number, cells


def _counts_up(cells: list[str]) -> bool:
    """Column numbers, as pandas and printed tables give for names."""
    words = [cell.strip() for cell in cells]
    return any(words == [str(i + start) for i in range(len(words))] for start in (0, 1))


def _body_start(head: list[Row], width: int) -> int:
    """The first row that has numbers where the rest of the table has."""
    sample = [cells for _, cells in head if len(cells) == width][-20:]
    numeric = [
        column
        for column in range(min(width, 200))
        if 2 * sum(is_numeral(cells[column].strip()) for cells in sample) >= len(sample)
    ]
    for index, (_, cells) in enumerate(head):
        words = _filled(cells)
        if all(is_numeral(word) or is_missing(word) for word in words[:200]):
            unnamed_index = not cells[0].strip() and 0 in numeric and _counts_up(cells[1:])
            return index + unnamed_index
        numbered = list(itertools.dropwhile(lambda word: not is_numeral(word), words))
        if len(numbered) == width - 1 > 1 and _counts_up(numbered) and 0 in numeric:  # Run 1 2 3
            return index + 1
        found = sum(is_numeral(cells[column].strip()) for column in numeric if column < len(cells))
        comment = words[0].startswith("#") and (len(cells) != width or found < len(numeric) - 1)
        if found and 2 * found >= len(numeric) and not comment:
            return index
    return next(index for index, (_, cells) in enumerate(head) if len(cells) == width) + 1


def _pick_header(source: Source, above: list[Row], width: int, spaced: bool) -> list[str] | None:
    """The row just above the body, unless it is a title."""
    if not above:
        return None
    number, cells = above[-1]
    if spaced:
        cells = cells[1:] if cells[0] == "#" and len(cells) > width else cells
        if len(cells) > width > 2 and _counts_up(cells[1 - width :]):
            cells = [" ".join(cells[: 1 - width]), *cells[1 - width :]]
        return cells if len(cells) in (width - 1, width) and len(cells) > (width > 1) else None
    wide = [row for row in above if 2 * len(_filled(row[1])) > min(width, 8) or width == 1]
    if not wide:
        return cells if len(_filled(cells)) > 1 and len(cells) == width else None
    if wide[-1] is not above[-1] or (len(wide) > 1 and len(_filled(wide[-2][1])) >= width > 1):
        raise source.error(
            "this row is text, below what seems to be the header. Keep one header row, with "
            "units in brackets after the names.",
            number,
        )
    if len(cells) < width - 1:
        raise source.error(f"the header has {len(cells)} names for {width} columns.", number)
    return [cells[0].removeprefix("# "), *cells[1:]]


def _collect(
    source: Source, rows: Iterator[Row], width: int, lenient: bool, notes: list[str]
) -> Grid:
    """`lenient` lets rows end early; elsewhere a short row may have lost a cell in its middle."""
    known: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    ids, lines, footer = array("i"), [], None
    for number, cells in rows:
        if len(cells) != width or (width > 2 and not cells[1] and not any(cells[2:])):
            words = _filled(cells)
            if len(words) <= max(1, len(cells) * (len(cells) != width)) and not lenient:
                if words[0].startswith("#") and not is_missing(words[0]):
                    continue
                if not any(is_numeral(word) or is_missing(word) for word in words):
                    footer = footer or number
                    continue
            if any(map(str.strip, cells[width:])) or (len(cells) < width and not lenient):
                problem = f"{len(cells)} cells, where the other rows have {width}"
                raise source.error(f"there are {problem}. Add or remove the cell at fault.", number)
            cells = cells[:width] + [""] * (width - len(cells))
        if footer:
            raise source.error("there is text in the middle of the table. Remove it.", footer)
        ids.extend(map(known.__getitem__, cells))
        lines.append(number)
        if len(ids) > MAX_CELLS + 8 * len(lines) or len(lines) > MAX_RUNS or len(known) > MAX_WORDS:
            raise LimitError(
                f"{source.name} is past the limits of {MAX_RUNS:,} rows, {MAX_CELLS:,} cells and "
                f"{MAX_WORDS:,} distinct values."
            )
    if not lines:
        raise source.error("there are no rows of data.")
    if footer:
        notes.append(f"The text from line {footer} on was taken for a footnote.")
    trimmed: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    merged = np.array([trimmed[unguard_text(word.strip())] for word in known], np.intc)
    return Grid(
        source, None, list(trimmed), merged[np.asarray(ids)].reshape(-1, width), lines, notes
    )


def _split_digits(head: list[Row], rows: Iterator[Row]) -> tuple[list[Row], Iterator[Row]]:
    """Printed arrays run a row's levels together, as in 012340."""
    words = [cells[0].strip() for _, cells in head if len(cells) == 1]
    digits = [word for word in words if re.fullmatch("[0-9]{2,}", word)]
    if 2 * len(digits) <= len(head) or not any(w[0] == "0" or len(w) > 2 for w in digits):
        return head, rows
    if 2 * Counter(map(len, digits)).most_common(1)[0][1] <= len(digits):
        return head, rows

    def split(row: Row) -> Row:
        word = row[1][0].strip()
        return (row[0], list(word)) if len(row[1]) == 1 and word[:1].isdigit() else row

    return list(map(split, head)), map(split, rows)


def _lay_out(
    source: Source, rows: Iterator[Row], delimiter: str, keyword: str | None, notes: list[str]
) -> Grid:
    rows = _content(rows)
    head, rows = _split_digits(list(itertools.islice(rows, _HEAD_ROWS)), rows)
    if not head:
        raise source.error("the file is empty.")
    header: list[str] | None
    if keyword:
        marked = [
            i for i, (_, cells) in enumerate(head) if keyword in map(str.lower, _filled(cells))
        ]
        if not marked:
            raise source.error(f"there is no header with a column {keyword!r}.")
        start, header = marked[0] + 1, head[marked[0]][1]
        width = len(header)
    else:
        numeric = [cells for _, cells in head if any(map(is_numeral, _filled(cells[:8])))]
        widths = Counter(map(len, numeric or [cells for _, cells in head]))
        width = max(widths, key=widths.__getitem__)
        start = _body_start(head, width)
        header = _pick_header(source, head[:start], width, delimiter == WHITESPACE)
    grid = _collect(source, itertools.chain(head[start:], rows), width, bool(keyword), notes)
    if titles := [number for number, _ in head[: start - bool(header)]]:
        notes.append(f"The text up to line {titles[-1]} was taken for a title.")
    if header is not None:
        header = [" ".join(unguard_text(name.strip()).split()) for name in header]
        if len(header) == width - 1 and len(np.unique(grid.ids[:, 0])) == len(grid.ids):
            header = ["", *header]  # R's write.table gives row names no heading
        elif len(header) < width and any(grid.texts(width - 1)) and delimiter != WHITESPACE:
            problem = f"the header has {len(header)} names for {width} columns."
            raise source.error(problem, head[start - 1][0])
        elif len(header) < width:
            header = [*header, ""] if delimiter != WHITESPACE else None
        if header and any(header[width:]):
            notes.append(f"No row reaches the columns after {header[width - 1]}.")
        grid.header = header and header[:width]
    label = next(filter(None, (grid.words[word] for word in grid.ids[-1])), "")
    if _SUMMARY_ROW.fullmatch(label) and (not keyword or "total" in label.lower()):
        raise source.error("this is a summary of the other rows. Remove it.", grid.lines[-1])
    return grid


def read_grid(source: Source, options: ReadOptions, keyword: str | None = None) -> Grid:
    """`keyword` is a name that the header must have; the rows may then be mostly text."""
    notes: list[str] = []
    if source.data.startswith(b"PK\x03\x04"):
        rows, delimiter = workbook_rows(source, options.sheet), ""
    else:
        delimiter, text = find_delimiter(source, decode(source, options.encoding, notes), keyword)
        rows = text_rows(source, text, delimiter)
    grid = _lay_out(source, rows, delimiter, keyword, notes)
    grid.parse_numbers(options.decimal, delimiter)
    return grid


def grid_of_columns(data: Any) -> Grid:
    """A DataFrame, or a mapping from names to columns. Its "lines" are rows from 1."""
    source, header, columns = Source("The data", b""), [], []
    for name, column in data.items():
        values = column.to_numpy(object, na_value=None) if hasattr(column, "isna") else column
        header.append(str(name))
        columns.append([cell_text(value) for value in np.asarray(values, object).ravel().tolist()])
    if len(set(map(len, columns))) != 1:
        raise ValueError("The data needs at least one column, and all of the same length.")
    rows = ((number, list(cells)) for number, cells in enumerate(zip(*columns, strict=True), 1))
    grid = _collect(source, rows, len(header), True, [])
    grid.header = header
    grid.parse_numbers(".", "")
    return grid
