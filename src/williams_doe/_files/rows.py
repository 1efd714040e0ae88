"""Splits text or a workbook into numbered rows of cells."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator

from williams_doe._core.checks import listing
from williams_doe._core.errors import LimitError, warn
from williams_doe._core.extras import require
from williams_doe._core.limits import MAX_CELLS
from williams_doe._files.numerals import is_numeral
from williams_doe._files.source import Source, check_bytes
from williams_doe._files.writing import number_text

Row = tuple[int, list[str]]
WHITESPACE = " "
_DELIMITERS = ("\t", ";", ",", "|", WHITESPACE)  # a tie goes to the earlier
_SPACED_CELL = re.compile(r'"((?:[^"]|"")*)"|(\S+)')
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SAMPLE_CELLS = 4000


def text_rows(source: Source, text: str, delimiter: str) -> Iterator[Row]:
    lines = (match[0] for match in _LINE.finditer(text))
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


def _score(source: Source, sample: str, delimiter: str, keyword: str | None) -> float:
    """High where the delimiter gives rows of one width, made of numbers."""
    rows = []
    try:
        for _, cells in itertools.islice(text_rows(source, sample, delimiter), 200):
            rows += [[cell.strip() for cell in cells]] if any(cells) else []
    except ValueError:
        pass
    if not rows:
        return 0
    if keyword and any(len(row) > 1 and keyword in map(str.lower, row) for row in rows):
        return 2
    width, count = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1])
    cells = [cell for row in rows if len(row) == width for cell in row if cell][:_SAMPLE_CELLS]
    numerals = sum(map(is_numeral, cells)) / max(1, len(cells))
    return count / len(rows) * (0.2 + numerals) * (1 if width > 1 else 0.05)


def find_delimiter(source: Source, text: str, keyword: str | None) -> tuple[str, str]:
    """The delimiter, and the text without Excel's "sep=" line. `keyword` is a known header cell."""
    if declared := re.match(r'"?sep=([^\r\n"])"?(?=[\r\n])', text):
        return declared[1], text[declared.end() :]
    sample = text[: 2**18]
    return max(_DELIMITERS, key=lambda d: _score(source, sample, d, keyword)), text


def cell_text(value: object) -> str:
    if value is None:
        return ""
    return number_text(value) if isinstance(value, float) else str(value)


def workbook_rows(source: Source, sheet: str | None) -> Iterator[Row]:
    openpyxl = require("openpyxl", "Reading .xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
            check_bytes(f"{source.name}, unpacked,", sum(i.file_size for i in archive.infolist()))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that we never use
            book = openpyxl.load_workbook(io.BytesIO(source.data), read_only=True, data_only=True)
        filled = {}
        for page in book.worksheets:
            page.reset_dimensions()  # some programs record the wrong extent
            rows = itertools.islice(page.iter_rows(values_only=True), 1000)
            if any(value is not None for row in rows for value in row):
                filled[page.title] = page
        table, cells = [], 0
        chosen = filled.get(next(iter(filled), "") if sheet is None else sheet)
        for number, row in enumerate(chosen.iter_rows(values_only=True) if chosen else [], 1):
            if (cells := cells + len(row) + 1) > MAX_CELLS:
                raise LimitError(f"{source.name} is past the limit of {MAX_CELLS:,} cells.")
            table += [(number, list(map(cell_text, row)))] if row else []
    except (LimitError, MemoryError):
        raise
    except Exception as error:  # the zip and XML layers raise many kinds
        raise source.error(f"this is not a readable .xlsx workbook ({error}).") from None
    if chosen is None:
        raise source.error(f"the sheets with data are: {listing(list(filled)) or 'none'}.")
    if sheet is None and len(filled) > 1:
        warn(f"{source.name} has the sheets {listing(list(filled))}. Read the first; see --sheet.")
    width = max(len(row) for _, row in table)
    return ((number, row + [""] * (width - len(row))) for number, row in table)
