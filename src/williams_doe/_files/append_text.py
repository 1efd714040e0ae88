"""Adds rows, and perhaps a column, to the text of a table. What was there stays as it was."""

import codecs
import re
from collections.abc import Sequence
from typing import Any

from williams_doe._files.grid import Grid
from williams_doe._files.rows import LINE, WHITESPACE
from williams_doe._files.writing import guard_text, number_text

_MARKS = {
    "utf-32-le": codecs.BOM_UTF32_LE,  # before UTF-16's, which it starts with
    "utf-32-be": codecs.BOM_UTF32_BE,
    "utf-16-le": codecs.BOM_UTF16_LE,
    "utf-16-be": codecs.BOM_UTF16_BE,
    "utf-8": codecs.BOM_UTF8,
}


class _Writer:
    def __init__(self, grid: Grid, text: str) -> None:
        self.grid, self.delimiter = grid, grid.placing.delimiter
        self.lines = LINE.findall(text)
        self.ending = found[0] if (found := re.search(r"\r\n?|\n", text)) else "\n"
        whole = self.delimiter == ";" and not (grid.numbers % 1 > 0).any()
        self.mark = "," if whole else grid.decimal

    def record(self, number: int) -> range:
        """The places of a row's lines: a quoted cell may hold several."""
        last, text = number, self.lines[number - 1]
        while last < len(self.lines) and not re.fullmatch(r"[\r\n]*", text[self._ends(text)[-1] :]):
            last, text = last + 1, text + self.lines[last]
        return range(number - 1, last)

    def _ends(self, record: str) -> list[int]:
        """Where each cell ends. A quote that is not closed ends the list."""
        if self.delimiter == WHITESPACE:
            *ends, _ = (cell.end() for cell in re.finditer(r'"(?:[^"]|"")*"|\S+', record))
            return [*ends, len(record.rstrip("\r\n"))]
        other = f"[^{re.escape(self.delimiter)}\\r\\n]*"
        cell, ends = re.compile(f' *"(?:[^"]|"")*"(?!"){other}|(?! *"){other}'), [-1]
        while found := cell.match(record, ends[-1] + 1):
            ends.append(found.end())
            if record[ends[-1] : ends[-1] + 1] != self.delimiter:
                break
        return ends[1:] or [0]

    def insert(self, number: int, place: int, word: str) -> None:
        """A cell, after `place` others."""
        lines = self.record(number)
        record = "".join(self.lines[line] for line in lines)
        ends = self._ends(record)
        end = ends[min(place, len(ends)) - 1]
        gap = self.delimiter * (1 + max(0, place - len(ends)) * (self.delimiter != WHITESPACE))
        self.lines[lines.start : lines.stop] = LINE.findall(
            record[:end] + gap + word + record[end:]
        )

    def word(self, value: Any, column: int | None = None) -> str:
        """A number is spelt as the column already spells it."""
        if value is None:
            return "NA" if self.delimiter == WHITESPACE else ""
        if isinstance(value, str):
            text = guard_text(value)
        elif column is not None and (same := (self.grid.values(column) == value).nonzero()[0]).size:
            text = self.grid.words[self.grid.ids[same[0], column]]
        else:
            unit = "" if column is None else self.grid.unit_after(column)
            text = number_text(value).replace(".", self.mark) + unit
        is_plain = not {self.delimiter, '"', "\r", "\n"} & {*text}
        return text if is_plain else '"' + text.replace('"', '""') + '"'


def longer_text(
    grid: Grid, rows: Sequence[Sequence[Any]], column: Sequence[Any], place: int, heading_line: int
) -> bytes:
    """`column` is empty, or a heading and then a cell for every row, old and new.

    It comes after `place` of the file's columns. Raises UnicodeError if the bytes cannot be kept.
    """
    data, placing = grid.source.data, grid.placing
    encoding = next((name for name, mark in _MARKS.items() if data.startswith(mark)), None)
    text = data.decode(encoding := encoding or placing.encoding)
    mark, text = (
        text[: len(text) - len(text.lstrip("\ufeff"))],
        text.lstrip("\ufeff").rstrip("\x1a"),
    )
    writer, added = _Writer(grid, text), []
    for row, values in enumerate(rows, 1 + len(grid.lines)):
        words = [""] * (max(placing.columns) + 1)
        for own, value in enumerate(values):
            words[placing.columns[own]] = writer.word(value, own)
        words[place:place] = [writer.word(column[row])] if column else []
        added.append(writer.delimiter.join(words) + writer.ending)
    if column:
        for line in placing.header_lines:
            word = writer.word(column[0]) if line == heading_line else ""
            is_unnamed = grid.header and not grid.header[0] and writer.delimiter == WHITESPACE
            writer.insert(line, place - bool(is_unnamed), word)
        for line, value in zip(grid.lines, column[1:], strict=False):
            writer.insert(line, place, writer.word(value))
    end = writer.record(grid.lines[-1]).stop
    before = "".join(writer.lines[:end])
    before += writer.ending * (before[-1] not in "\r\n")
    return "".join([mark, before, *added, *writer.lines[end:]]).encode(encoding)
