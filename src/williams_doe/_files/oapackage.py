"""OApackage's text format: "columns rows arrays", then each array after its index, then -1."""

import re

import numpy as np

from williams_doe._core.types import Integers
from williams_doe._files.rows import WHITESPACE, text_rows
from williams_doe._files.source import Source

_START = re.compile(
    r"\s*(?:#.*\s+)*[0-9]+[ \t]+[0-9]+[ \t]+-?[0-9]+[ \t]*[\r\n]\s*-?[0-9]+[ \t]*[\r\n]"
)


def is_oapackage(text: str) -> bool:
    return bool(_START.match(text[:4096]))


def parse_oapackage(source: Source, text: str) -> list[Integers]:
    rows = (row for row in text_rows(source, text, WHITESPACE) if row[1] and row[1][0][:1] != "#")
    line = 0

    def take(count: int, what: str) -> list[int]:
        nonlocal line
        line, cells = next(rows, (line + 1, []))
        if len(cells) != count or not all(re.fullmatch("-?[0-9]{1,9}", cell) for cell in cells):
            found = f"it has {' '.join(cells)[:40]!r}" if cells else "the file ends"
            raise source.error(f"an OApackage file needs {what} here, but {found}.", line)
        return [int(cell) for cell in cells]

    factors, runs, declared = take(3, "columns, rows and arrays")
    arrays = []
    while take(1, "an array's index, or -1")[0] != -1:
        arrays.append(np.array([take(factors, f"{factors} levels") for _ in range(runs)], np.int64))
    if declared not in (-1, len(arrays)) or not arrays or not runs:
        raise source.error(f"the first line promises {declared} arrays, and {len(arrays)} follow.")
    return arrays
