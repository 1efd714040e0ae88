"""Gets the bytes of a file or stream, and the text in them."""

import codecs
import io
import os
import sys
from typing import Any, NamedTuple

from williams_doe._core.errors import FormatError, LimitError
from williams_doe._core.printable import printable
from williams_doe._core.wording import Wording, keyword
from williams_doe._files.encodings import guess_encoding

MAX_FILE_BYTES = 2**28

_BOMS = (  # UTF-32 first, since its little-endian mark starts with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_READ = {
    b"A\0\0\0": "a binary OApackage file. Convert it to OApackage's text format",
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or an encrypted one. Save it as .xlsx or CSV",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"SQLite format": Wording(
        "a database. For a catalogue, use Catalog",
        "a database. For a catalogue, use `williams-doe catalog show`",
    ),
    b"%PDF": "a PDF. Save its table as CSV",
}


class Source(NamedTuple):
    name: str
    data: bytes
    path: str | None = None
    row_word: str = "line"

    def again(self) -> str | io.BytesIO:
        """To be opened once more. Standard input cannot be."""
        return self.path or io.BytesIO(self.data)

    def error(self, message: str, line: int | None = None) -> FormatError:
        where = "" if line is None else f", {self.row_word} {line}"
        return FormatError(printable(f"{self.name}{where}: {message}"))


def is_file(given: object) -> bool:
    """A path or an open file."""
    return isinstance(given, (str, os.PathLike)) or callable(getattr(given, "read", None))


def open_source(path: Any) -> Source:
    """A path, "-" for standard input, or an open file."""
    if isinstance(path, str) and path == "-":
        if sys.stdin is None:
            raise OSError("Standard input is closed. Name a file.")
        name, data = "standard input", sys.stdin.buffer.read(MAX_FILE_BYTES + 1)
    elif isinstance(path, (str, os.PathLike)):
        name = os.fspath(path)
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size
            check_bytes(name, size)
            data = stream.read(size + 1 if size else MAX_FILE_BYTES + 1)  # a pipe has no size
    elif is_file(path):
        name, data = str(getattr(path, "name", "the stream")), path.read(MAX_FILE_BYTES + 1)
    else:
        raise TypeError(f"Give a path or an open file, not {type(path).__name__}.")
    check_bytes(name, len(data))
    source = Source(name, data.encode() if isinstance(data, str) else data)
    if name != "standard input" and os.path.isfile(name):
        source = source._replace(path=name)
    for start, kind in _NOT_READ.items():
        if source.data.startswith(start):
            raise source.error(f"this is {kind}.")
    return source


def check_bytes(name: str, size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise LimitError(f"{name} is past the size limit of {MAX_FILE_BYTES >> 20} MiB.")


def decoded(source: Source, encoding: str | None, notes: list[str]) -> tuple[str, str]:
    """The text, and its encoding."""
    data = source.data
    marked = next((name for mark, name in _BOMS if data.startswith(mark)), None)
    if not marked and not encoding and data[:512].count(0) > len(data[:512]) / 4:
        marked = "utf-16-le" if data[1:512:2].count(0) > data[:512:2].count(0) else "utf-16-be"
    chosen = marked or encoding or "utf-8"
    try:
        try:
            text = data.decode(chosen)
        except UnicodeDecodeError:
            if marked or encoding:
                raise
            chosen = guess_encoding(data)
            text = data.decode(chosen, "strict" if chosen == "utf-8" else "replace")
            notes.append(
                f"The text is not UTF-8, and was read as {chosen}; "
                f"{keyword('encoding')} overrides that."
            )
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].count(b"\n") + 1
        raise source.error(f"this is not valid {chosen} text. Save it as UTF-8.", line) from None
    except LookupError:
        raise ValueError(f"There is no text encoding {encoding!r}. Try utf-8 or cp1252.") from None
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise source.error("this is binary data, not a table. Save it as CSV or .xlsx.", line)
    return text, chosen
