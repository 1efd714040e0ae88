"""Takes the factors, blocks and response out of a filled run sheet."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.errors import warn
from williams_doe._experiment.axes import Axis, guess_scale
from williams_doe._experiment.factors import as_factors, check_distinct
from williams_doe._files.designs import factor_values, left_out
from williams_doe._files.grid import Grid, plain_name
from williams_doe._files.layout import ReadOptions, grid_of_columns, read_grid
from williams_doe._files.roles import BLOCKS, choose_columns
from williams_doe._files.source import open_source
from williams_doe._kernels.arrays import Floats, Integers


class Results(NamedTuple):
    """The runs that have a response."""

    response_name: str
    axes: list[Axis]
    settings: Floats  # runs × factors, in real units
    response: Floats
    block_of: Integers
    block_names: list[str]
    run_order: Floats | None
    missing: list[int]  # lines of the file, or rows from 1
    left_out: dict[str, str]
    notes: list[str]


def _response(grid: Grid, column: int) -> Floats:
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


def _blocks(grid: Grid, columns: list[int], kept: Any) -> tuple[Integers, list[str]]:
    if not columns:
        return np.zeros(kept.sum(), np.int64), []
    if len(columns) > 1:
        raise grid.source.error("several columns are named as blocks. Keep one.")
    column = columns[0]
    if (gaps := grid.gaps(column) & kept).any():
        raise grid.cell_error(gaps.argmax(), column, ", but every run needs its block.")
    values, words = grid.values(column)[kept], np.array(grid.texts(column))[kept]
    keys = words if np.isnan(values).any() else values
    _, first, block_of = np.unique(keys, return_index=True, return_inverse=True)
    return block_of, words[first].tolist()


def read_results(
    data: Any, response: str, factors: Any, columns: Any, scales: Any, options: ReadOptions
) -> Results:
    in_memory = hasattr(data, "items")
    grid = grid_of_columns(data) if in_memory else read_grid(open_source(data), options)
    target = grid.find(response)
    measured = _response(grid, target)
    orders: dict[int, list[str]] = {}
    scale_of: dict[int, str] = {}
    for column, (_, series) in enumerate(data.items() if in_memory else []):
        if (
            getattr(getattr(series, "dtype", None), "ordered", False)
            and np.isnan(grid.values(column)).any()
        ):
            orders[column] = [str(category) for category in series.cat.categories]
    if factors is not None:
        described = {grid.find(factor.name): factor for factor in as_factors(factors)}
        orders |= {c: list(map(str, f.values or ())) for c, f in described.items() if f.is_text}
        # Explicit values say nothing of the scale unless it is given as log.
        scale_of = {
            c: f.scale for c, f in described.items() if f.values is None or f.scale == "log"
        }
        columns = [column + 1 for column in described] if columns is None else columns
    if not isinstance(scales or {}, Mapping) or not set((scales or {}).values()) <= {
        "linear",
        "log",
    }:
        raise ValueError('scales must map factor names to "linear" or "log".')
    scale_of |= {grid.find(name): scale for name, scale in (scales or {}).items()}
    roles = choose_columns(grid, columns, claimed=[target])
    labels = [grid.name(column) for column in roles.factors]
    names = [plain_name(label) for label in labels]
    names = names if len(set(names)) == len(names) else labels
    check_distinct(names)
    axes, settings = [], []
    for column, name, label in zip(roles.factors, names, labels, strict=True):
        way_out = "Give the factor table with --factors (factors= in Python), or use --columns."
        values, texts = factor_values(grid, column, orders.get(column), way_out)
        scale = "linear" if texts else scale_of.get(column) or guess_scale(values)
        axes.append(Axis(name, label, values, scale, texts))
        settings.append(values)
        if not axes[-1].even and column not in scale_of:
            grid.notes.append(f"{name} is evenly spaced on neither scale, and was taken as linear.")
    kept = np.isfinite(measured)
    missing = [grid.lines[row] for row in np.flatnonzero(~kept)]
    if missing:
        where = ("row" if in_memory else "line") + "s" * (len(missing) > 1)
        warn(
            f"{grid.name(target)} is missing on {where} {listing(missing, 20)}. The other "
            f"{kept.sum()} runs were fitted."
        )
    block_columns = [column for column, role in roles.others.items() if role == BLOCKS]
    block_of, block_names = _blocks(grid, block_columns, kept)
    order_columns = [
        c for c in roles.others if grid.name(c).lower() in ("run_order", "runorder", "run.no")
    ]
    run_order = grid.values(order_columns[0])[kept] if order_columns else None
    unused = {name: why for name, why in left_out(grid, roles).items() if why != BLOCKS}
    return Results(
        grid.name(target), axes, np.column_stack(settings)[kept], measured[kept], block_of,
        block_names, run_order, missing, unused, grid.notes,
    )  # fmt: skip
