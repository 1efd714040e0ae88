"""Where a command's data, summaries and progress go."""

import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, BinaryIO

import click

from williams_doe._core.atomic import atomic_file, check_target
from williams_doe._core.checks import one_of
from williams_doe._core.extras import require
from williams_doe._core.parallel import progress_listener

_BAR_DELAY = 0.4  # seconds; quick work shows no bar, and does not load Rich


def say(*lines: str) -> None:
    click.echo("\n".join(lines), err=True)


def write_text(text: str) -> None:
    click.echo(text)


def check_outputs(force: bool, *paths: str | None, plot: str | None = None) -> None:
    """Refuse before the work what could not be written after it."""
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
    if path is None or path == "-":
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
    else:
        with atomic_file(path, force) as stream:
            yield stream


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_finite(item) for item in value]
    if hasattr(value, "tolist"):
        return value.tolist() if value.dtype.kind in "iub" else _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_json(value: Any, path: str | None = None, force: bool = False) -> None:
    with data_stream(path, force) as stream:
        stream.write(json.dumps(_finite(value)).encode() + b"\n")


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], err: bool = False) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))  # Text, so that brackets in a name are not markup
    stream = sys.stderr if err else sys.stdout
    console = Console(file=stream, width=None if stream.isatty() else 10_000)
    with console.capture() as captured:
        console.print(table)
    click.echo(captured.get(), nl=False, err=err)


@contextlib.contextmanager
def progress_bars() -> Iterator[None]:
    """A bar on standard error for whatever reports progress, if that is a terminal."""
    started, stack, bars = time.monotonic(), contextlib.ExitStack(), {}
    display = None

    def listen(label: str, fraction: float) -> None:
        nonlocal display
        if display is None:
            if time.monotonic() - started < _BAR_DELAY:
                return
            from rich.console import Console
            from rich.progress import Progress

            display = stack.enter_context(Progress(console=Console(stderr=True), transient=True))
        if label not in bars:
            bars[label] = display.add_task(label, total=1)
        display.update(bars[label], completed=fraction, visible=fraction < 1)

    token = progress_listener.set(listen if sys.stderr.isatty() else None)
    with stack:
        stack.callback(progress_listener.reset, token)
        yield
