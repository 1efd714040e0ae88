"""The one gate through which a user's array passes."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from williams_doe._core.errors import warn
from williams_doe._core.limits import check_size
from williams_doe._core.types import Floats

_SHAPE = "A design has one row for each run and one column for each factor"


class Table(NamedTuple):
    """Finite numbers, runs × factors, with no constant column."""

    values: NDArray[Any]
    names: tuple[str, ...]


def default_names(count: int) -> tuple[str, ...]:
    return tuple([f"x{number}" for number in range(1, count + 1)])


def _as_array(design: Any) -> NDArray[Any]:
    if type(design) is np.ndarray:
        return design
    if isinstance(design, (str, bytes)) or hasattr(design, "__fspath__"):
        raise TypeError("A design is a 2-D array, not a file name. Open files with read_design.")
    if isinstance(design, Mapping) or hasattr(design, "block_aliases"):
        raise TypeError(
            "A design is a 2-D array. To measure a run sheet or a dict of columns, use evaluate."
        )
    if np.ndim(getattr(design, "mask", False)) == 2 and np.ma.is_masked(design):
        raise ValueError("The design has masked values. Every run needs a level of every factor.")
    try:
        array = np.asarray(design)
        # Beside text, NumPy would turn the numbers into text too, and NaN into a label.
        return np.asarray(design, object) if array.dtype.kind == "U" else array
    except ValueError:
        lengths = [len(row) if hasattr(row, "__len__") else 1 for row in design]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), None)
        if row is None:
            raise ValueError(f"{_SHAPE}, with a single value in each cell.") from None
        raise ValueError(
            f"The design is ragged: run {row + 1} has {lengths[row]} values and run 1 has "
            f"{lengths[0]}. Every run needs a level of every factor."
        ) from None


def _is_missing(value: Any) -> bool:
    """pandas has kinds of its own, and cannot be imported for them."""
    is_nan = isinstance(value, numbers.Real) and value != value
    return value is None or bool(is_nan) or type(value).__name__ in ("NAType", "NaTType")


def _numeric_column(design: Any, cells: NDArray[Any], index: int, name: str, text: bool) -> Floats:
    if hasattr(design, "iloc"):
        series = design.iloc[:, index]
        if getattr(series.dtype, "ordered", False):
            return np.where(series.isna(), np.nan, series.cat.codes)
        cells = series.to_numpy(object, na_value=None)
    values = cells.tolist()
    if text and any(isinstance(value, str) for value in values):
        labels = [str(v).removesuffix(".0") if isinstance(v, float) else str(v) for v in values]
        distinct, codes = np.unique(labels, return_inverse=True)
        spellings = {label.strip() for label in distinct.tolist()}
        if "" in spellings or len(spellings) < len(distinct):
            warn(f"Column {name} has a blank cell or stray spaces, which count as another level.")
        return np.where([*map(_is_missing, values)], np.nan, codes)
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


def as_table(design: Any, *, allow_text: bool = False) -> Table:
    if len(getattr(design, "shape", ())) == 2:
        check_size(*design.shape)
    array = _as_array(design)
    if array.ndim and array.size == 0:
        raise ValueError(f"The design is empty. {_SHAPE}, and at least two runs.")
    if array.ndim != 2:
        error = TypeError if array.ndim == 0 else ValueError
        raise error(f"{_SHAPE}, so it must be 2-D, and this has {array.ndim} dimensions.")
    check_size(*array.shape)
    labels = getattr(design, "columns", getattr(design, "names", ()))
    named = len(labels) == array.shape[1] and all(isinstance(label, str) for label in labels)
    names = tuple(labels) if named else default_names(array.shape[1])
    if "run_order" in names and "std_order" in names:
        warn("run_order and std_order were taken as factors. Drop them, or use evaluate.")
    categorical = any(getattr(kind, "ordered", False) for kind in getattr(design, "dtypes", ()))
    if array.dtype.kind not in "biuf" or categorical:
        array = np.column_stack(
            [
                _numeric_column(design, array[:, j], j, names[j], allow_text)
                for j in range(len(names))
            ]
        )
    elif array.dtype.kind == "b":
        array = array.view(np.uint8)
    if array.dtype.kind == "f" and not np.isfinite(array).all():
        run, column = np.argwhere(~np.isfinite(array))[0]
        raise ValueError(
            f"Column {names[column]} is missing, NaN or infinite in run {run + 1}. Fill it in, or "
            "remove the run."
        )
    if len(array) < 2:
        raise ValueError(f"The design has only one run. {_SHAPE}, and at least two runs.")
    varies = (array != array[0]).any(axis=0).tolist()
    if not all(varies):
        raise ValueError(
            f"Column {names[varies.index(False)]} is constant. A factor needs at least two levels: "
            "remove the column."
        )
    return Table(array, names)


def unit_columns(table: Table, scale: bool) -> tuple[Floats, float]:
    """Factors × runs, within [0, 1], and the length that 1 stands for."""
    columns = np.array(table.values.T, float, order="C")
    columns /= 2  # so that a range as wide as the floats does not overflow
    columns -= columns.min(axis=1, keepdims=True)
    ranges = columns.max(axis=1, keepdims=True)
    if not ranges.all():
        raise ValueError("A column's values are too close for floats. Subtract their minimum.")
    columns /= ranges if scale else ranges.max()
    return columns, 1.0 if scale else 2 * float(ranges.max())
