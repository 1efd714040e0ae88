"""Rows that are as wide as a table's runs, but are none: those behind #, and notes below it."""

import re
from collections import deque
from collections.abc import Iterator

from williams_doe._core.checks import listing
from williams_doe._files.header import filled
from williams_doe._files.numerals import is_missing, is_value
from williams_doe._files.rows import Row

_MOST_NOTE_ROWS = 60
_ERROR_VALUE = re.compile(r"#[A-Z/0]+[!?]|#N/[AD]|#NV|###+")  # of a spreadsheet's formula


def _is_commented(cells: list[str]) -> bool:
    word = cells[0].strip()
    return word[:1] == "#" and not _ERROR_VALUE.fullmatch(word)


def _first_note(last: list[Row], numeric: list[int]) -> int:
    """After an empty row, rows that all lack numbers where runs have them. One could be a typo."""

    def is_note(cells: list[str]) -> bool:
        words = [cells[column].strip() for column in numeric if column < len(cells)]
        text = any(not (is_value(word) or is_missing(word)) for word in words)
        return text and sum(map(is_value, words)) <= max(len(numeric) - 2, len(numeric) / 2)

    first = len(last)
    for place in range(len(last) - 1, 2, -1):
        if not is_note(last[place][1]):
            break
        first = place if last[place][0] > last[place - 1][0] + 1 else first
    return first


def without_remarks(
    rows: Iterator[Row], sample: list[Row], notes: list[str], passed_over: list[str]
) -> Iterator[Row]:
    """`sample` is the first of the rows. The two lists gain what was left out."""
    are_labels = 2 * sum(_is_commented(cells) for _, cells in sample) >= len(sample)  # #1, #2, ...
    first = [cells for _, cells in sample[:3]]
    width = min(map(len, first), default=0)
    numeric = [c for c in range(min(width, 200)) if all(is_value(r[c].strip()) for r in first)]
    commented, last = [], deque[Row]()
    for row in rows:
        is_damaged = row[1][0].strip() == "#" and len(row[1]) == width > 1
        is_damaged = is_damaged and all(is_value(row[1][c].strip()) for c in numeric if c)
        if not (are_labels or is_damaged) and _is_commented(row[1]):
            commented += [row[0]] * (len(filled(row[1])) > 1)
            continue
        last.append(row)
        if len(last) > _MOST_NOTE_ROWS:
            yield last.popleft()
    end = _first_note(kept := [*last], numeric)
    yield from kept[:end]
    if commented:
        notes.append(f"What is behind # was passed over: line {listing(commented, 12)}.")
        passed_over.append("the rows behind #")
    if end < len(kept):
        notes.append(f"The text from line {kept[end][0]} on was taken for a footnote.")
        passed_over.append("the notes below the table")
