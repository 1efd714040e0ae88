"""Finds the title, header and body among a file's rows. Every table is read through here."""

import itertools
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from williams_doe._core.errors import LimitError
from williams_doe._core.limits import MAX_CELLS, MAX_RUNS
from williams_doe._core.notices import warn
from williams_doe._core.wording import keyword
from williams_doe._files.grid import MAX_WORDS, Grid, Placing, heading_key
from williams_doe._files.header import Header, body_start, filled, read_header
from williams_doe._files.names import names_rows
from williams_doe._files.numerals import is_missing, is_value
from williams_doe._files.plan_files import plan_beside
from williams_doe._files.remarks import without_remarks
from williams_doe._files.rows import (
    WHITESPACE,
    Row,
    find_delimiter,
    text_rows,
)
from williams_doe._files.source import Source, decoded
from williams_doe._files.stated import Stated
from williams_doe._files.writing import unguard_text

_HEAD_ROWS = 200
_MOST_SIDE_BY_SIDE = 300  # columns
_MOST_COLUMNS = 2**15
_RULE = re.compile(r"[-=_+|:\s]*[-=_]{3}[-=_+|:\s]*")
_MOST_SUMMARY_ROWS = 12
_SUMMARY_ROW = re.compile(
    r"(grand|overall)?(total|sum|mean|average|avg|median)s?|min(imum)?|max(imum)?|range|count"
    r"|sd|st(an)?d(ard)?dev(iation)?|stdev|sem?|variance|cv|k1"
)


class Expected(NamedTuple):
    """What the caller knows of a table before it is read."""

    headings: Collection[str] = ()  # it should have one of these
    ragged: bool = False  # it has a header, and its rows may be mostly text, or end early


def _content(rows: Iterator[Row], ruled: set[int]) -> Iterator[Row]:
    """Without empty rows and rules of dashes. `ruled` gains the lines that a rule follows."""
    last = 0
    for number, cells in rows:
        if len(cells) > _MOST_COLUMNS:
            raise LimitError(f"Line {number} is past the limit of {_MOST_COLUMNS:,} columns.")
        first = next(filter(str.strip, cells), None)
        if (
            first
            and first.strip()[0] in "-=_+|:"
            and _RULE.fullmatch("".join(cells))
            and (any(len(cell.strip()) > 2 for cell in cells) or not last)
        ):
            ruled.add(last)
        elif first:
            last = number
            yield number, cells


def _beside_the_table(head: list[Row], wanted: Collection[str]) -> set[int]:
    """The columns of smaller tables, which an empty column sets apart from the main one."""
    width = max(len(cells) for _, cells in head)
    if width > _MOST_SIDE_BY_SIDE:
        return set()
    used = np.array(
        [[bool(c.strip()) for c in cells] + [False] * (width - len(cells)) for _, cells in head]
    )
    groups = itertools.groupby(range(width), lambda column: bool(used[:, column].any()))
    tables = [list(columns) for is_used, columns in groups if is_used]
    keys = {heading_key(name) for name in wanted}
    named = [
        table
        for table in tables
        if any(
            heading_key(cell) in keys
            for _, cells in head
            for cell in cells[table[0] : table[-1] + 1]
        )
    ]
    main = max(tables, key=lambda table: used[:, table].sum())
    rows = used[:, main].any(axis=1)
    titles = (used[:, main].sum(axis=1) == 1).sum() if len(main) > 1 else 0
    slack = max(1, 0.15 * rows.sum()) + titles
    others = [t for t in tables if t is not main and (t not in named or main in named)]
    return {c for t in others if (used[:, t].any(axis=1) != rows).sum() > slack for c in t}


def _main_columns(beside: set[int], head: list[Row]) -> list[int]:
    """Only the span of the main table, since the rows below a side table may be shorter."""
    used = {c for _, cells in head for c, cell in enumerate(cells) if cell.strip()} - beside
    return [column for column in range(min(used), max(used) + 1) if column not in beside]


def _only(columns: list[int], rows: Iterator[Row]) -> Iterator[Row]:
    for number, cells in rows:
        kept = [cells[column] for column in columns if column < len(cells)]
        if any(map(str.strip, kept)):
            yield number, kept


def _collect(
    source: Source, rows: Iterator[Row], width: int, lenient: bool, notes: list[str]
) -> Grid:
    """`lenient` lets rows end early; elsewhere a short row may have lost a cell in its middle."""
    known: defaultdict[str, int] = defaultdict(itertools.count().__next__)
    ids, lines, footer = array("i"), [], None
    for number, cells in rows:
        if len(cells) != width or (width > 2 and not cells[1] and not any(cells[2:])):
            words = filled(cells)
            if len(words) <= max(1, len(cells) * (len(cells) != width)) and not lenient:
                if words[0].startswith("#") and not is_missing(words[0]):
                    continue
                if not any(is_value(word) or is_missing(word) for word in words):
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


def _refuse_split_decimals(grid: Grid, first_name: str, delimiter: str) -> None:
    """A cell too many in every row is a row name, unless the first name is that of run numbers."""
    numbered = names_rows(first_name)
    if delimiter == "," and numbered and all(map(str.isdigit, grid.texts(grid.width - 1))):
        raise grid.source.error(
            "every row has one cell more than the header has names. A decimal comma splits a "
            "number here: write a point. If the first cell names the row, give it a heading.",
            grid.lines[0],
        )


def _lay_out(
    source: Source, rows: Iterator[Row], delimiter: str, expected: Expected, notes: list[str]
) -> Grid:
    ruled: set[int] = set()
    rows = _content(rows, ruled)
    head, rows = _split_digits(list(itertools.islice(rows, _HEAD_ROWS)), rows)
    if not head:
        raise source.error("the file is empty.")
    beside = set() if delimiter == WHITESPACE else _beside_the_table(head, expected.headings)
    if beside:
        notes.append(f"What is beside the table, from column {min(beside) + 1}, was passed over.")
        columns = _main_columns(beside, head)
        rows = _only(columns, itertools.chain(head, rows))
        head = list(itertools.islice(rows, _HEAD_ROWS))
    found: Header | None
    if expected.ragged:
        wide = [i for i, (_, cells) in enumerate(head) if len(filled(cells)) > 1] or [0]
        keyed = [i for i in wide if set(map(heading_key, head[i][1])) & {*expected.headings}]
        first = (keyed or wide)[0]
        found, start, width = Header(head[first][1], [], first), first + 1, len(head[first][1])
    else:
        numeric = [cells for _, cells in head if any(map(is_value, filled(cells[:8])))]
        widths = Counter(map(len, numeric or [cells for _, cells in head]))
        width = max(widths, key=widths.__getitem__)
        start = body_start(head, width, ruled)
        found = read_header(source, head[:start], width, delimiter == WHITESPACE)
    rows, passed_over = (
        itertools.chain(head[start:], rows),
        ["the cells beside the table"] * bool(beside),
    )
    if not expected.ragged:
        rows = without_remarks(rows, head[start:], notes, passed_over)
    grid = _collect(source, rows, width, expected.ragged, notes)
    grid.passed_over = passed_over
    header_lines = [number for number, _ in head[found.first : start]] if found else []
    grid.placing = Placing(columns[:width] if beside else range(width), header_lines, delimiter)
    if titles := [number for number, _ in head[: found.first if found else start]]:
        notes.append(f"The text up to line {titles[-1]} was taken for a title.")
        grid.passed_over.append("the title")
    if found and start - found.first > 1:
        notes.append(f"Lines {head[found.first][0]} to {head[start - 1][0]} are the header.")
        shift = width - len(found.names)
        grid.parts = {c + shift: words for c, words in enumerate(found.parts) if c + shift >= 0}
    header = found.names if found else None
    if header is not None:
        header = [" ".join(unguard_text(name.strip()).split()) for name in header]
        if len(header) == width - 1 and len(np.unique(grid.ids[:, 0])) == len(grid.ids):
            _refuse_split_decimals(grid, header[0], delimiter)
            header = ["", *header]  # R's write.table gives row names no heading
        elif len(header) < width and any(grid.texts(width - 1)) and delimiter != WHITESPACE:
            problem = f"the header has {len(header)} names for {width} columns."
            raise source.error(problem, head[start - 1][0])
        elif len(header) < width:
            header = [*header, ""] if delimiter != WHITESPACE else None
        if header and any(header[width:]):
            notes.append(f"No row reaches the columns after {header[width - 1]}.")
        grid.header = header and header[:width]
    return grid


def _summary_row(grid: Grid, mostly_text: bool) -> int | None:
    """The first of the last rows that holds means, totals or the like."""
    for row in range(max(1, len(grid.ids) - _MOST_SUMMARY_ROWS), len(grid.ids)):
        words = [grid.words[word] for word in grid.ids[row]]
        column = next((column for column, word in enumerate(words) if word), 0)
        label = heading_key(words[column])
        if (label.endswith("total") if mostly_text else _SUMMARY_ROW.fullmatch(label)) and (
            (grid.ids[:, column] == grid.ids[row, column]).sum() == 1  # or it is a level
        ):
            return row
        if column and not mostly_text and not grid.gaps(0)[:row].any() and row > 3:
            # With no label, it is known by its values.
            numbers = np.clip(grid.numbers, -1e150, 1e150)
            above = numbers[grid.ids[:row, column:]]
            gaps = abs(numbers[grid.ids[row, column:]] - above.mean(axis=0))
            if len(gaps) > 1 and (gaps <= 0.002 * np.ptp(above, axis=0)).all():
                return row
    return None


def read_grid(source: Source, options: Stated, expected: Expected | None = None) -> Grid:
    expected = expected or Expected()
    notes: list[str] = []
    is_workbook = source.data.startswith(b"PK\x03\x04")
    if getattr(options, unused := "encoding" if is_workbook else "sheet") is not None:
        found = f"{source.name} is {'not ' * (not is_workbook)}a workbook, so "
        warn("ignored-option", found + keyword(unused) + " was ignored.")
    if is_workbook:
        from williams_doe._files.workbook import read_worksheet  # slow to load

        page = read_worksheet(source, options.sheet, expected.headings, notes)
        grid = _lay_out(source, page.rows, "", expected, notes)
        grid.parse_numbers(options.decimal, "", typed=page.typed)
        grid.plan = page.plan
        grid.placing = grid.placing._replace(
            worksheet=page.title, has_other_worksheets=bool(page.others), merged=page.merged
        )
        grid.passed_over += [f"the worksheet {title}" for title in page.others] + page.extras
    else:
        text, encoding = decoded(source, options.encoding, notes)
        delimiter, text = find_delimiter(source, text, expected.headings if expected.ragged else ())
        grid = _lay_out(source, text_rows(source, text, delimiter), delimiter, expected, notes)
        grid.parse_numbers(options.decimal, delimiter)
        grid.placing = grid.placing._replace(encoding=encoding)
    if (row := _summary_row(grid, expected.ragged)) is not None:
        raise source.error("this is a summary of the other rows. Remove it.", grid.lines[row])
    grid.plan = grid.plan or (plan_beside(source.path) if source.path else None)
    return grid
