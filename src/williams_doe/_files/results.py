"""Reads a table of results, and doubts what a fit would rest on."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from williams_doe._core.checks import check_distinct
from williams_doe._core.notices import Notice, silenced, warn
from williams_doe._core.wording import Wording, flag_for, keyword
from williams_doe._files.columns import open_grid
from williams_doe._files.grid import Grid, plain_name
from williams_doe._files.layout import Expected
from williams_doe._files.names import is_own_sheet
from williams_doe._files.reading import carried_plan, read_runs, response_in
from williams_doe._files.stated import UNNAMED, Stated, is_unnamed
from williams_doe._runs.origin import Origin
from williams_doe._runs.runs import Runs, SheetFace, held_runs
from williams_doe._runs.spacing import NEAR_GRID, is_gapped_series

_ROUGHLY = 0.04  # of a step; more than rounding to two digits explains


def _check_response(grid: Grid, column: int) -> None:
    grid.check_calculated(column)
    name, values = response = response_in(grid, column)
    if np.isinf(values).any():
        problem = ", which is not a number. Leave the cell empty if the run has no result."
        raise grid.cell_error(np.isinf(values).argmax(), column, problem)
    if np.isnan(values).all():
        raise grid.source.error(f"column {name} has no measurements yet. Fill it in.")
    if grid.placing.columns and grid.placing.columns[column] in grid.placing.merged:
        found = f"{name} has merged cells. Each was taken as a result of every run that it spans."
        warn("merged-results", found, "If it is one result, keep only one of those runs.", [name])
    if not response.is_sound:
        raise grid.source.error(f"column {name} is too large to square. Rescale it.")


def copied_rows(grid: Grid, origin: Origin) -> list[Notice]:
    """True replicates have run numbers of their own."""
    if not is_own_sheet(grid) or grid.gaps((grid.header or []).index("run_order")).any():
        return []
    copies = np.delete(grid.lines, np.unique(grid.ids, axis=0, return_index=True)[1]).tolist()
    found = (
        f"{origin.name} repeats earlier rows, even in run_order, on "
        f"{origin.lines_text(copies, 12)}. They were fitted as replicates."
    )
    return [Notice("copied-rows", found, "Remove them if they were pasted twice.")] * bool(copies)


def tell_of_scales(grid: Grid, runs: Runs, stated: Stated, by_table: bool = False) -> None:
    """Of those that were guessed. `by_table` says that only a factor table can state one."""
    given = {grid.name(grid.find(name)) for name in stated.scales or ()}
    for axis in runs.planned if runs.origin.is_guessed else ():
        if axis.label in given or axis.texts or axis.component:
            continue
        name = axis.name
        how = Wording(
            f'scales={{"{name}": "log"}} or "linear"',
            f"{flag_for('log', [name])} or {flag_for('linear', [name])}",
        )
        remedy = "Settle it with " + (keyword("factors") if by_table else how) + "."
        doubt = partial(warn, "doubtful-scale", remedy=remedy, columns=[axis.label])
        if axis.scale == "log" and _ROUGHLY < axis.spacing.off_grid < NEAR_GRID:
            doubt(
                f"{name} was taken on a log scale, though its values are only roughly a geometric "
                "series."
            )
        elif axis.scale == "log":
            grid.notes.append(f"The log scale of {name} was told from its spacing.")
        elif not axis.even and is_gapped_series(axis.values):
            doubt(
                f"{name} was taken on a linear scale, though its values are a geometric series "
                "with a gap."
            )
        elif not axis.even and abs(axis.skew) > _ROUGHLY:
            grid.notes.append(f"{name} is evenly spaced on neither scale, and was taken as linear.")


def _held_results(runs: Runs, wanted: Sequence[Any]) -> Runs | None:
    """A sheet's own runs. None leaves an unclear name, or a faulty response, to the reader."""
    headings, chosen = [*runs.headings, *runs.origin.left_out], []
    for name in wanted:
        alike = [heading for heading in headings if name in (heading, plain_name(heading))]
        chosen += [r for r in runs.responses if [r.name] == alike and r.is_sound]
    if len(names := {response.name for response in chosen}) < len(wanted):
        return None
    for doubt in runs.origin.doubts:
        warn(*doubt)
    left_out = {name: why for name, why in runs.origin.left_out.items() if name not in names}
    return replace(runs, responses=chosen, origin=runs.origin._replace(left_out=left_out))


def _planned_responses(grid: Grid, stated: Stated) -> list[str]:
    """Those that have results; or with none, all of them."""
    with silenced():  # the plan is read again, with its warnings
        carried = carried_plan(grid, stated)
    columns = {
        n: grid.column_named(n, any_unit=True) for n in (carried[0].responses if carried else ())
    }
    present = {grid.name(column): column for column in columns.values() if column is not None}
    return [name for name, column in present.items() if not grid.gaps(column).all()] or [*present]


def read_results(data: Any, stated: Stated) -> Runs:
    held = held_runs(data) if isinstance(data, SheetFace) and not stated.given() else None
    if held is not None and (runs := _held_results(held, stated.responses)) is not None:
        return runs
    responses, split = stated.responses, stated.split_responses
    grid = open_grid(data, stated, Expected([str(name) for name in (*responses, *split)]))
    if is_unnamed(responses) and grid.column_named(UNNAMED, any_unit=True) is None:
        responses = _planned_responses(grid, stated) or responses
    elif len(split) > len(responses) and any(
        grid.column_named(name, any_unit=True) is None for name in responses
    ):
        responses = split
    columns = [grid.find(name) for name in responses]
    if len(set(columns)) < len(columns):
        raise ValueError("Name each response once.")
    for column in columns:
        _check_response(grid, column)
    runs, _ = read_runs(grid, stated, columns)
    check_distinct([axis.name for axis in runs.planned], by_case=True)
    for notice in copied_rows(grid, runs.origin):
        warn(*notice)
    tell_of_scales(grid, runs, stated)
    return runs
