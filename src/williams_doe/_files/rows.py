"""Splits text into numbered rows of cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator

from williams_doe._core.errors import LimitError
from williams_doe._files.numerals import is_value, split_unit
from williams_doe._files.source import Source
from williams_doe._files.writing import number_text

Row = tuple[int, list[str]]
WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)  # a tie goes to the earlier
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SAMPLE_CELLS = 4000
_LONGEST_LINE = 2**20  # that is always read; a line twice as long never is


def text_rows(source: Source, text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in LINE.finditer(text))
    if delimiter == WHITESPACE:
        for number, line in enumerate(lines, 1):
            if '"' in line:
                yield number, [quoted or bare for quoted, bare in _SPACED_CELL.findall(line)]
            else:
                yield number, line.split()
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and any(
                cell.count(delimiter) > 1 and "\n" in cell for cell in cells
            ):
                raise csv.Error("it swallows the lines below")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise source.error(
            f"a quote is not closed, or a cell is too long ({error}).", number
        ) from None


def _score(source: Source, sample: str, delimiter: str, keywords: Collection[str]) -> float:
    """High where the delimiter gives rows of one width, made of numbers."""
    rows = []
    try:
        for _, cells in itertools.islice(text_rows(source, sample, delimiter), 200):
            rows += [[cell.strip() for cell in cells]] if any(cells) else []
    except ValueError:
        pass
    if not rows:
        return 0
    if any(len(row) > 1 and cell.lower() in keywords for row in rows for cell in row[:50]):
        return 2
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])
    cells = [cell for row in rows if len(row) == width for cell in row if cell][:_SAMPLE_CELLS]
    numerals = sum(is_value(cell) or bool(split_unit(cell)) for cell in cells) / max(1, len(cells))
    return count / len(rows) * (0.2 + numerals) * (1 if width > 1 else 0.05)


def find_delimiter(source: Source, text: str, keywords: Collection[str]) -> tuple[str, str]:
    """The delimiter, and the text without Excel's "sep=" line. `keywords` may be header cells."""
    windows = (
        text[i : i + _LONGEST_LINE] for i in range(0, len(text) - _LONGEST_LINE, _LONGEST_LINE)
    )
    if any("\n" not in window and "\r" not in window for window in windows):
        raise LimitError(
            f"{source.name} has a line of over {_LONGEST_LINE:,} characters. A table has one "
            "line for each run."
        )
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        return declared[1], text[declared.end() :]
    sample = text[: 2**18]
    return max(_DELIMITERS, key=lambda d: _score(source, sample, d, keywords)), text


def cell_text(value: object) -> str:
    if value is None:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)
