"""Where a set of runs came from, for messages that point back to it."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from williams_doe._core.checks import listing
from williams_doe._core.errors import FormatError
from williams_doe._core.notices import Notice
from williams_doe._core.printable import printable
from williams_doe._core.types import Floats

#: Some of the reasons for which a column is no factor.
BLOCKS, RESPONSE, RUN_LABELS, BOOKKEEPING = "blocks", "a response", "run labels", "bookkeeping"
WHOLE_PLOTS = "whole plots"


class Expectation(NamedTuple):
    """What a fit predicted of the confirmation runs that were then added."""

    response: str
    setting: Mapping[str, Any]  # by the factors' names
    prediction: float
    interval: Sequence[float]
    earlier: Sequence[float]  # the results that there were at that setting already


class Origin(NamedTuple):
    name: str = "The data"
    row_word: str = "row"  # or "line"
    lines: Sequence[int] = ()  # by run: its line of the file, or its row from 1
    columns: Sequence[int] = ()  # of the factors, in the table
    left_out: Mapping[str, str] = {}  # why, by heading
    notes: Sequence[str] = ()  # what else was assumed
    is_guessed: bool = False  # the table had no plan
    run_order: Floats | None = None  # by run
    doubts: Sequence[Notice] = ()  # about a sheet's rows, which every fit of them repeats
    doubted: Sequence[str] = ()  # the factors that may be none
    pins: Sequence[str] = ()  # the flags that would state what was guessed
    plot_column: str | None = None  # of the whole plots that are allowed for
    measured: Sequence[str] = ()  # the headings that were read as responses
    steps: Mapping[str, float] = {}  # of the factors that were planned with one
    expectations: Sequence[Expectation] = ()

    def lines_text(self, lines: Sequence[int], most: int) -> str:
        """Such as "lines 3 and 8"."""
        return f"{self.row_word}{'s' * (len(lines) > 1)} {listing(lines, most)}"

    def error(self, message: str, run: int) -> FormatError:
        return FormatError(printable(f"{self.name}, {self.row_word} {self.lines[run]}: {message}"))
