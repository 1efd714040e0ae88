"""The door: whatever a user gives becomes a set of runs here, once.

The reader of tables is imported only for a table, so that measuring an array loads none of it.
"""

import os
from typing import Any

from williams_doe._algebra.design import Design
from williams_doe._core.checks import listing
from williams_doe._core.types import Levels
from williams_doe._files.arrays import array_runs, check_measurable
from williams_doe._files.frames import is_table, named_columns
from williams_doe._files.stated import Stated
from williams_doe._runs.coding import Coded, usual_coding
from williams_doe._runs.declaring import levelled
from williams_doe._runs.runs import DesignLike, Face, Runs, SheetFace, held_runs, runs_of

_OF_TABLES = {"columns", "orders", "nominal", "plan", "plots"}


def as_runs(
    data: Any, stated: Stated | None = None, *, text: bool = False, blocked: bool = False
) -> Runs:
    """With `stated`, a file or a table with headings is read, and its columns get their roles.

    Without it, every column is a factor. `text` then lets labels stand for levels, and `blocked`
    lets a frame have a column of blocks.
    """
    if stated is not None and stated.responses:
        from williams_doe._files.results import read_results

        return read_results(data, stated)
    if stated is not None and "constraints" in stated.given():
        from williams_doe._files.regions import constrained

        return constrained(as_runs(data, stated._replace(constraints=None)), stated.constraints)
    if isinstance(data, Runs):
        return data
    if isinstance(data, SheetFace):
        stated = stated or Stated()
        if not stated.given() and (held := held_runs(data)) is not None:
            return check_measurable(held)
        data = data.to_dict()
    if stated is not None:
        data = _with_roles(data, stated)
    if isinstance(data, Design):
        runs = Runs(data.matrix, level_counts=data.level_counts, nominal=data.nominal)
    elif isinstance(data, Face):
        runs = runs_of(data)
    else:
        runs = array_runs(data, text=text, blocked=blocked)
    return check_measurable(runs)


def as_coded(design: DesignLike, levels: Levels | None = None) -> Coded:
    """For the measures on equally spaced levels. A plain array of them goes straight in."""
    if (usual := usual_coding(design)) and (
        levels is None or (type(levels) is int and {*usual.levels.tolist()} == {levels})
    ):
        return usual
    return levelled(as_runs(design), levels)


def _with_roles(data: Any, stated: Stated) -> Any:
    """A file, or a table with headings, as the design in it."""
    from williams_doe._files import designs

    if isinstance(data, (str, os.PathLike)):
        return designs.first_design(data, stated)
    headed = is_table(data) and all(isinstance(name, str) for name, _ in named_columns(data))
    if unusable := [name for name in stated.given() if not (headed and name in _OF_TABLES)]:
        tables = ", or a table whose headings are text" * ({*unusable} <= _OF_TABLES)
        raise TypeError(
            f"Leave out {listing(unusable)}, which would say how to read a file{tables}."
        )
    return designs.design_of_table(data, stated) if headed else data
