"""Takes an array or a frame as it stands, with no guess at what its columns are."""

import numbers
import os
import re
from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from williams_doe._core.limits import check_size
from williams_doe._core.notices import warn
from williams_doe._core.types import Floats, Frame
from williams_doe._files.frames import (
    column_values,
    index_columns,
    is_missing_value,
    named_columns,
    warn_of_index,
)
from williams_doe._runs.runs import Runs, default_names, numbered

_SHAPE = "A design has one row for each run and one column for each factor"
_BLOCK = re.compile(r"blocks?|blk")
NO_BLOCK = "the block is empty, but every run needs its block."


def _as_array(design: Any) -> NDArray[Any]:
    if type(design) is np.ndarray:
        return design
    if isinstance(design, (str, bytes, os.PathLike)):
        raise TypeError("A design is a 2-D array, not a file name. Open files with read_design.")
    if isinstance(design, Mapping):
        raise TypeError("A design is a 2-D array. To measure a dict of columns, use evaluate.")
    if np.ndim(getattr(design, "mask", False)) == 2 and np.ma.is_masked(design):
        raise ValueError("The design has masked values. Every run needs a level of every factor.")
    try:
        array = np.asarray(design)
        # Beside text, NumPy would turn the numbers into text too, and NaN into a label.
        return np.asarray(design, object) if array.dtype.kind == "U" else array
    except ValueError:
        lengths = [len(row) if isinstance(row, Sized) else 1 for row in design]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if row is None:
            raise ValueError(f"{_SHAPE}, with a single value in each cell.") from None
        raise ValueError(
            f"The design is ragged: run {row + 1} has {lengths[row]} values and run 1 has "
            f"{lengths[0]}. Every run needs a level of every factor."
        ) from None


def _numeric_column(values: list[Any], name: str, text: bool) -> Floats:
    if text and any(isinstance(value, str) for value in values):
        labels = [str(v).removesuffix(".0") if isinstance(v, float) else str(v) for v in values]
        distinct, codes = np.unique(labels, return_inverse=True)
        spellings = {label.strip() for label in distinct.tolist()}
        if "" in spellings or len(spellings) < len(distinct):
            found = f"Column {name} has a blank cell or stray spaces, which count as another level."
            warn("stray-level", found, columns=[name])
        return np.where([*map(is_missing_value, values)], np.nan, codes)
    for run, value in enumerate(values):
        if value is not None and not isinstance(value, (numbers.Real, np.bool_)):
            raise TypeError(
                f"Column {name} has {value!r} in run {run + 1}, which is not a real number. Code "
                "its levels as numbers, or as an ordered categorical, so that they have an order."
            )
    try:
        return np.array(values, float)
    except OverflowError:
        raise ValueError(f"Column {name} has a number too large for a float.") from None


def _as_numbers(design: Any, array: NDArray[Any], names: Sequence[str], text: bool) -> Floats:
    """An ordered categorical counts as its places in the order."""
    framed = (
        named_columns(design) if isinstance(design, Frame) else zip(names, array.T, strict=True)
    )
    columns = []
    for name, (_, column) in zip(names, framed, strict=True):
        cells, order = column_values(name, column)
        place = {label: float(j) for j, label in enumerate(order or ())}
        values = [place.get(cell) for cell in cells] if order else cells.tolist()
        columns.append(_numeric_column(values, name, text))
    return np.column_stack(columns)


def array_runs(design: Any, *, text: bool = False, blocked: bool = False) -> Runs:
    """Every column is a factor; with `blocked`, but for a frame's column of blocks."""
    headings, blocks = list[Any](), None
    if type(design) is not np.ndarray and isinstance(design, Frame):
        headings = list(cast(Iterable[Any], design.columns))
        warn_of_index(index_columns(design))
    named = [h for h in headings if isinstance(h, str) and _BLOCK.fullmatch(h.strip().casefold())]
    if blocked and len(named) == 1 < len(headings):
        headings.remove(named[0])
        design, blocks = design[headings], numbered(design[named[0]])
    if len(getattr(design, "shape", ())) == 2:
        check_size(*design.shape)
    array = _as_array(design)
    if array.ndim and array.size == 0:
        raise ValueError(f"The design is empty. {_SHAPE}, and at least two runs.")
    if array.ndim != 2:
        error = TypeError if array.ndim == 0 else ValueError
        raise error(f"{_SHAPE}, so it must be 2-D, and this has {array.ndim} dimensions.")
    check_size(*array.shape)
    if len(headings) != array.shape[1] or not all(isinstance(h, str) for h in headings):
        headings = []
    if "run_order" in headings and "std_order" in headings:
        found = "run_order and std_order were taken as factors."
        warn("doubtful-column", found, "Drop them, or use evaluate.", ["run_order", "std_order"])
    # Plain numbers skip narwhals, which would take longer than most measures.
    categorical = any(getattr(kind, "ordered", False) for kind in getattr(design, "dtypes", ()))
    if array.dtype.kind not in "biuf" or categorical:
        array = _as_numbers(design, array, headings or default_names(array.shape[1]), text)
    elif array.dtype.kind == "b":
        array = array.view(np.uint8)
    return Runs(array, tuple(headings), groups=blocks)


def check_measurable(runs: Runs) -> Runs:
    """Finite numbers, with no constant column."""
    array = runs.settings
    check_size(*array.shape)
    if runs.groups is not None and runs.groups.min() < 0:
        raise runs.origin.error(NO_BLOCK, int(runs.groups.argmin()))
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        run, column = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"Column {runs.names[column]} is missing, NaN or infinite in run {run + 1}. Fill it "
            "in, or remove the run."
        )
    if len(array) < 2:
        raise ValueError(f"The design has only one run. {_SHAPE}, and at least two runs.")
    varies = (array != array[0]).any(axis=0).tolist()
    if not all(varies):
        raise ValueError(
            f"Column {runs.names[varies.index(False)]} is constant. A factor needs at least two "
            "levels: remove the column."
        )
    return runs
