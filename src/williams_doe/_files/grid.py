"""A table of cells as a file had them. Each distinct word is stored, and parsed, once."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from williams_doe._core.checks import listing, one_of
from williams_doe._core.errors import LimitError
from williams_doe._files.numerals import is_missing, parse_number
from williams_doe._files.source import Source
from williams_doe._kernels.arrays import CInts, Floats

MAX_WORDS = 2**21


def plain_name(label: str) -> str:
    """A header without its unit: "dose (mg)" is "dose"."""
    return re.sub(r"(?<=\S) \(.*\)$", "", label)


@dataclass
class Grid:
    source: Source
    header: list[str] | None
    words: list[str]
    ids: CInts  # rows × columns, into words
    lines: list[int]
    notes: list[str]
    numbers: Floats = field(init=False)  # by word; NaN unless it is a number
    missing: NDArray[np.bool_] = field(init=False)  # by word
    decimal: str = "."

    @property
    def width(self) -> int:
        return self.ids.shape[1]

    def name(self, column: int) -> str:
        return (self.header[column] if self.header else "") or f"x{column + 1}"

    def values(self, column: int) -> Floats:
        return self.numbers[self.ids[:, column]]

    def gaps(self, column: int) -> NDArray[np.bool_]:
        return self.missing[self.ids[:, column]]

    def texts(self, column: int) -> list[str]:
        return [self.words[word] for word in self.ids[:, column].tolist()]

    def cell_error(self, row: Any, column: int, problem: str) -> ValueError:
        word = self.words[self.ids[row, column]]
        shown = f"has {word[:40]!r}" if word else "is empty"
        return self.source.error(f"column {self.name(column)} {shown}{problem}", self.lines[row])

    def find(self, wanted: str | int) -> int:
        """A column by name, with or without its unit or its case, or else by position from 1."""
        names, text = [self.name(column) for column in range(self.width)], str(wanted)
        for key in (str, plain_name, lambda name: plain_name(name).casefold()):
            target = text if key is str else key(text)
            found = [column for column, name in enumerate(names) if key(name) == target]
            if len(found) > 1 and isinstance(wanted, str):
                raise self.source.error(f"several columns are named {text!r}. Rename one.")
            if found and isinstance(wanted, str):
                return found[0]
        if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= self.width:
            return int(text) - 1
        raise self.source.error(f"there is no column {text!r}. It has {listing(names, 20)}.")

    def _first_use(self, flagged: Any) -> tuple[int, int]:
        row, column = np.argwhere(flagged[self.ids])[0]
        return int(row), int(column)

    def parse_numbers(self, decimal: str | None, delimiter: str) -> None:
        """Decide the decimal mark from the whole file, and stop where it cannot be told."""
        self.missing = np.array([is_missing(word) for word in self.words])
        point = np.array([parse_number(word, ".") for word in self.words])
        marked = np.array(["," in word for word in self.words])
        if decimal is None and not marked.any():
            self.numbers = point
            return
        comma = np.array([parse_number(word, ",") for word in self.words])
        if decimal is None:
            only_point, only_comma = (
                np.isnan(comma) > np.isnan(point),
                np.isnan(point) > np.isnan(comma),
            )
            either = marked & (abs(point - comma) > 0)
            advice = ". Give the decimal mark with --decimal, or write the numbers one way."
            if only_point.any() and only_comma.any():
                rarer = min(only_point, only_comma, key=lambda flags: flags[self.ids].sum())
                problem = ", but other cells use the other decimal mark. Write them one way."
                raise self.cell_error(*self._first_use(rarer), problem)
            if either.any() and not (only_point.any() or only_comma.any() or delimiter == ";"):
                problem = ", where the comma could mark decimals or thousands"
                raise self.cell_error(*self._first_use(either), problem + advice)
            decimal = "," if only_comma.any() or (either.any() and not only_point.any()) else "."
        self.decimal = one_of(decimal, "decimal", (".", ","))
        self.numbers = comma if decimal == "," else point

    def drop_first_row(self) -> None:
        self.ids, self.lines = self.ids[1:], self.lines[1:]


def grid_of_array(source: Source, array: NDArray[Any]) -> Grid:
    distinct, ids = np.unique(array, return_inverse=True)
    if len(distinct) > MAX_WORDS:
        raise LimitError(f"{source.name} is past the limit of {MAX_WORDS:,} distinct values.")
    words = [str(value) for value in distinct.tolist()]
    lines = list(range(1, len(array) + 1))
    grid = Grid(source, None, words, ids.reshape(array.shape).astype(np.intc), lines, [])
    grid.numbers = np.where(np.isfinite(distinct), distinct, math.nan).astype(float)
    grid.missing = np.isnan(distinct)
    return grid
