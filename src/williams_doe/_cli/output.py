"""Where a command's data, summaries and progress go."""

import codecs
import contextlib
import io
import json
import os
import sys
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO, TextIO

from williams_doe._core.atomic import atomic_file, check_target
from williams_doe._core.checks import one_of
from williams_doe._core.displays import in_terminal, progress
from williams_doe._core.extras import require
from williams_doe._core.notices import Notice
from williams_doe._core.printable import printable
from williams_doe._core.tables import TextTable, json_ready
from williams_doe._files.writing import MATRIX_SUFFIXES, check_suffix

SPELL_OUT = "williams-doe"  # handles the characters that a terminal's encoding lacks
_IN_ASCII = {
    **dict(zip("₀₁₂₃₄₅₆₇₈₉×−–µμ", "0123456789x--uu", strict=True)),
    **{"β": "beta", "σ": "sigma", "²": "^2", "≤": "<=", "±": "+/-", "°": "deg ", "…": "..."},
}


def _spelt_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_IN_ASCII.get(c) or ascii(c)[1:-1] for c in letters), error.end


codecs.register_error(SPELL_OUT, _spelt_out)


def _stream(err: bool) -> TextIO | None:
    if sys.stdout is None and not err:
        raise OSError("Standard output is closed.")
    return sys.stderr if err else sys.stdout


def _encodable(text: str, stream: TextIO) -> str:
    encoding = stream.encoding or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def write_text(text: str, err: bool = False) -> None:
    """All that is written for a person goes through here."""
    if (stream := _stream(err)) is not None:
        stream.write(_encodable(printable(text), stream) + "\n")
        stream.flush()


def say(*lines: str | Notice) -> None:
    if lines:
        write_text("\n".join(map(str, lines)), err=True)


def check_outputs(
    force: bool,
    *paths: str | None,
    plot: str | None = None,
    suffixes: Sequence[str] = (*MATRIX_SUFFIXES, ".json"),
) -> None:
    """Refuse before the work what could not be written after it."""
    for path in filter(None, paths):
        check_suffix(path, suffixes)
    if plot is not None:
        one_of(os.path.splitext(plot)[1].lower(), "The suffix of --plot", (".png", ".svg", ".pdf"))
        require("matplotlib", "--plot")
    named = [path for path in (*paths, plot) if path is not None and path != "-"]
    if len({os.path.realpath(path) for path in named}) < len(named):
        raise ValueError("Two outputs name the same file. Give each its own.")
    for path in named:
        check_target(path, force)


@contextlib.contextmanager
def data_stream(path: str | None, force: bool) -> Iterator[BinaryIO]:
    if path is not None and path != "-":
        with atomic_file(path, force) as stream:
            yield stream
    elif (terminal := _stream(err=False)) and terminal.isatty():
        yield (data := io.BytesIO())
        terminal.write(
            _encodable(printable(data.getvalue().decode("utf-8-sig", "replace"), "\t"), terminal)
        )
    else:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()


def write_json(value: Any, path: str | None = None, force: bool = False) -> None:
    with data_stream(path, force) as stream:
        stream.write(json.dumps(json_ready(value)).encode() + b"\n")


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], err: bool = False) -> None:
    if (stream := _stream(err)) is not None:
        first, *rest = ([_encodable(cell, stream) for cell in row] for row in [header, *rows])
        write_text(str(TextTable(first, rest)), err)


def progress_bars() -> contextlib.AbstractContextManager[None]:
    """A bar on standard error for whatever reports progress, if that is a terminal."""
    return progress() if in_terminal() else contextlib.nullcontext()
