"""Takes a table of results to its plan, its runs and one response."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.errors import warn
from williams_doe._core.tables import shown
from williams_doe._core.types import Floats
from williams_doe._core.wording import Wording, keyword
from williams_doe._criteria.axes import Categories
from williams_doe._criteria.points import Points
from williams_doe._criteria.spacing import NEAR_GRID, design_levels, is_gapped_series, off_grid
from williams_doe._experiment.factor_tables import as_factors
from williams_doe._experiment.factors import UNSTATED, check_distinct
from williams_doe._files.columns import grid_of_columns, is_table
from williams_doe._files.grid import Grid, heading_key
from williams_doe._files.inference import Reading, Stated, left_out, read_plan
from williams_doe._files.layout import Expected, ReadOptions, read_grid
from williams_doe._files.names import BLOCKS, is_own_sheet
from williams_doe._files.source import open_source

_ROUGHLY = 0.04  # of a step; more than rounding to two digits explains


class Results(NamedTuple):
    """The runs that have a response."""

    response_name: str
    points: Points
    response: Floats
    block_names: list[str]
    run_order: Floats | None
    lines: list[int]  # of the file, or rows of the data from 1
    missing: list[int]  # the lines that have no response
    left_out: dict[str, str]
    notes: list[str]
    row_word: str  # "line" or "row"


def open_table(data: Any, options: ReadOptions, headings: Sequence[Any] = ()) -> Grid:
    """From a file, a RunSheet, or columns in memory."""
    data = data.to_dict() if hasattr(data, "block_aliases") else data
    if is_table(data):
        return grid_of_columns(data)
    return read_grid(open_source(data), options, Expected([str(name) for name in headings]))


def with_factor_table(grid: Grid, stated: Stated, factors: Any) -> Stated:
    """What a factor table says joins what else was stated, which wins."""
    if factors is None:
        return stated
    described = {factor.name: factor for factor in as_factors(factors)}
    texts = {n: f.values for n, f in described.items() if f.is_text and f.values}
    # Explicit values say nothing of the scale unless it is stated.
    scales = {
        name: str(f.scale)
        for name, f in described.items()
        if not f.is_text and (f.values is None or f.scale is not UNSTATED)
    }
    nominal = stated.nominal_list()
    return stated._replace(
        columns=list(described) if stated.columns is None else stated.columns,
        orders={**texts, **stated.orders},
        scales={**scales, **stated.scales},
        nominal=nominal + [name for name, factor in described.items() if factor.nominal],
    )


def _response(grid: Grid, column: int) -> Floats:
    grid.check_calculated(column)
    values = grid.values(column)
    dashes = np.isin(grid.texts(column), ["-", "--", "–", "—"])
    if (bad := np.isnan(values) & ~grid.gaps(column) & ~dashes).any():
        problem = ", which is not a number. Leave the cell empty if the run has no result."
        raise grid.cell_error(bad.argmax(), column, problem)
    if np.isnan(values).all():
        raise grid.source.error(f"column {grid.name(column)} has no measurements yet. Fill it in.")
    if np.nanmax(abs(values)) > 1e150:
        raise grid.source.error(f"column {grid.name(column)} is too large to square. Rescale it.")
    return values


def _measured_points(points: Points, response: str) -> Points:
    """Without the labels that have no response, as they would make their whole factor singular."""
    axes, seen = list(points.axes), list(points.seen)
    for j, axis in enumerate(points.axes):
        if len(seen[j]) == 1:
            warn(
                f"Every run with a value of {response} has the same {axis.name}, so nothing can be "
                f"told of that factor. Keep it at {shown(axis.shown(seen[j][0]))}, or add runs."
            )
        elif axis.nominal and len(seen[j]) < axis.levels:
            labels = [axis.shown(place) for place in seen[j]]
            lost = [label for label in axis.texts or () if label not in labels]
            warn(
                f"No run has a value of {response} where {axis.name} is {listing(lost, 12, 'or')}. "
                f"The fit holds only for {listing(labels, 12)}."
            )
            axes[j] = Categories(axis.name, labels, axis.label)
            seen[j] = axes[j].values
    return points._replace(axes=axes, seen=seen).with_contrasts(effects=True)


def _warn_of_copies(grid: Grid) -> None:
    """True replicates have run numbers of their own."""
    if not is_own_sheet(grid) or grid.gaps((grid.header or []).index("run_order")).any():
        return
    copies = np.delete(grid.lines, np.unique(grid.ids, axis=0, return_index=True)[1]).tolist()
    if copies:
        warn(
            f"{grid.source.name} repeats earlier rows, even in run_order, on "
            f"{grid.row_word}{'s' * (len(copies) > 1)} {listing(copies, 12)}. They were fitted as "
            "replicates. Remove them if they were pasted twice."
        )


def _results(grid: Grid, reading: Reading, column: int, measured: Floats) -> Results:
    kept, lines = np.isfinite(measured), np.array(grid.lines)
    missing, blocks = lines[~kept].tolist(), reading.block_of[kept]
    if missing:
        where = grid.row_word + "s" * (len(missing) > 1)
        warn(
            f"{grid.name(column)} is missing on {where} {listing(missing, 20)}. The other "
            f"{kept.sum()} runs were fitted."
        )
    if (blocks < 0).any():
        problem = "the block is empty, but every run needs one. An added run may have a new one."
        raise grid.source.error(problem, int(lines[kept][blocks.argmin()]))
    others = reading.roles.others
    orders = [c for c in others if heading_key(grid.name(c)) in ("runorder", "runno")]
    return Results(
        grid.name(column),
        _measured_points(reading.points(kept), grid.name(column)),
        measured[kept],
        [reading.block_names[block] for block in np.unique(blocks) if reading.block_names],
        grid.values(orders[0])[kept] if orders else None,
        lines[kept].tolist(),
        missing,
        {name: why for name, why in left_out(grid, reading.roles).items() if why != BLOCKS},
        grid.notes,
        grid.row_word,
    )


def read_results(grid: Grid, responses: Sequence[Any], stated: Stated) -> list[Results]:
    """One for each response."""
    columns = [grid.find(name) for name in responses]
    if len(set(columns)) < len(columns):
        raise ValueError("Name each response once.")
    measured = [_response(grid, column) for column in columns]
    reading = read_plan(grid, stated, columns)
    check_distinct([factor.name for factor in reading.plan.factors])
    _warn_of_copies(grid)
    tell_of_scales(grid, reading, stated)
    return [_results(grid, reading, *pair) for pair in zip(columns, measured, strict=True)]


def tell_of_scales(grid: Grid, reading: Reading, stated: Stated, by_table: bool = False) -> None:
    """Of those that were guessed. `by_table` says that only a factor table can state one."""
    given = {grid.name(grid.find(name)) for name in stated.scales}
    for factor in reading.plan.factors if reading.is_guessed else ():
        if factor.label in given or factor.texts:
            continue
        axis = factor.axis()
        points = design_levels(axis.positions(axis.values))
        how: object = Wording(
            f'scales={{"{factor.name}": "log"}} or "linear"',
            f"--log {factor.name} or --linear {factor.name}",
        )
        how = keyword("factors") if by_table else how
        if factor.scale == "log" and _ROUGHLY < off_grid(points) < NEAR_GRID:
            warn(
                f"{factor.name} was taken on a log scale, though its values are only roughly a "
                f"geometric series. Settle it with {how}."
            )
        elif factor.scale == "log":
            grid.notes.append(f"The log scale of {factor.name} was told from its spacing.")
        elif not axis.even and is_gapped_series(axis.values):
            warn(
                f"{factor.name} was taken on a linear scale, though its values are a geometric "
                f"series with a gap. Settle it with {how}."
            )
        elif not axis.even and abs(axis.skew) > _ROUGHLY:
            grid.notes.append(
                f"{factor.name} is evenly spaced on neither scale, and was taken as linear."
            )
