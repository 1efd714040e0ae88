"""From a table to a plan: the one that came with it, or else one inferred. All guessing is here."""

from collections.abc import Collection, Mapping, Sequence
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from williams_doe._core.checks import listing
from williams_doe._core.errors import FormatError, warn
from williams_doe._core.types import Floats, Integers
from williams_doe._core.wording import Wording, argument, keyword
from williams_doe._criteria.points import Points, points_at
from williams_doe._criteria.spacing import guess_scale, planned_levels
from williams_doe._files.grid import Grid, plain_name
from williams_doe._files.names import BLOCKS, is_own_sheet, names_a_category
from williams_doe._files.numerals import split_unit
from williams_doe._files.plan import SUFFIX, Plan, PlannedFactor, match_plan, parse_plan
from williams_doe._files.roles import Roles, assign_roles, chosen_roles, planned_roles
from williams_doe._files.source import open_source

_KNOWN_ORDERS = (
    "very low,low,medium,high,very high", "low,mid,high", "low,med,high", "low,middle,high",
    "low,moderate,high", "low,intermediate,high", "low,center,high", "low,centre,high", "lo,mid,hi",
    "none,low,medium,high", "small,medium,large", "slow,medium,fast", "short,medium,long",
    "min,mid,max", "cold,warm,hot", "l,m,h", "--,-,0,+,++", "off,on", "no,yes", "false,true",
    "absent,present", "without,with",
)  # fmt: skip
_IGNORE_PLAN = Wording("To ignore the plan, use plan=False.", "To ignore the plan, use --no-plan.")


class Stated(NamedTuple):
    """What the user says of a table. It wins over a plan, which wins over a guess."""

    columns: Any = None
    orders: Mapping[Any, Sequence[Any]] = {}
    scales: Mapping[Any, str] = {}
    nominal: Sequence[Any] = ()
    plan: Any = None  # a file to take it from, or False for none

    def nominal_list(self) -> list[Any]:
        return [self.nominal] if isinstance(self.nominal, (str, int)) else [*self.nominal]


class Reading(NamedTuple):
    plan: Plan
    is_guessed: bool
    roles: Roles
    settings: Floats  # rows × factors, in real units; text is given by its place
    block_of: Integers  # by row, from 0; -1 where the cell is empty
    block_names: list[str]

    def points(self, rows: Any = slice(None)) -> Points:
        """Blocks are counted again, among these rows."""
        block_of = np.unique(self.block_of[rows], return_inverse=True)[1].astype(np.int64)
        return points_at([f.axis() for f in self.plan.factors], self.settings[rows], block_of)


def _carried_plan(grid: Grid, stated: Stated) -> tuple[Plan, list[int]] | None:
    """The table's plan and its factors' columns, if it has one that it still follows."""
    if stated.plan is False or (stated.plan is None and grid.plan is None):
        return None
    named, name = stated.plan is not None, grid.source.name
    if named and not (isinstance(stated.plan, (str, PathLike)) or hasattr(stated.plan, "read")):
        raise TypeError(f"plan must be the plan's file, ending in {SUFFIX}, or False.")
    try:
        plan = parse_plan(open_source(stated.plan).data if named else grid.plan or "")
    except FormatError as error:
        raise FormatError(f"The plan of {name} cannot be used. {error} {_IGNORE_PLAN}") from None
    columns, faults = match_plan(grid, plan)
    if not columns:
        problem = f"{name} no longer matches its plan: {listing(faults)}."
        if named:
            raise FormatError(f"{problem} Name the right plan, or none.")
        warn(f"{problem} The plan was set aside, and the table read by itself. {_IGNORE_PLAN}")
        return None
    if faults:
        warn(
            f"{name} may no longer match its plan: {listing(faults)}. The planned scales and "
            f"coding were kept. {_IGNORE_PLAN}"
        )
    return plan, columns


def known_order(words: Collection[str]) -> list[str] | None:
    by_key = {word.casefold().replace("−", "-").replace("–", "-"): word for word in words}
    for text in _KNOWN_ORDERS if len(by_key) == len(words) else ():
        if by_key.keys() <= set(order := text.split(",")):
            return [by_key[key] for key in order if key in by_key]
    return None


def _numbers(grid: Grid, column: int) -> Floats | None:
    """None for a column of text."""
    values, gaps = grid.values(column), grid.gaps(column)
    if gaps.any():
        raise grid.cell_error(
            gaps.argmax(), column, ", but every run needs a level of every factor."
        )
    text = np.isnan(values)
    if text.any() and not text.all() and not known_order(set(grid.texts(column))):
        raise grid.cell_error(text.argmax(), column, ", which is not a number. Correct the cell.")
    return None if text.any() else values


def _guessed_order(grid: Grid, column: int) -> list[str]:
    words = sorted(set(grid.texts(column)))
    order = known_order(words) or words
    if order is words and len(words) > 2:
        name, amounts = plain_name(grid.name(column)), [split_unit(word) for word in words]
        if all(amounts) and len(units := sorted({amount[1] for amount in amounts if amount})) > 1:
            raise grid.source.error(
                f"column {grid.name(column)} mixes the units {listing(units)}. Write it in one "
                f"unit. If these are labels, give {argument('nominal')} or their order."
            )
        order_it = Wording(
            f'orders={{"{name}": ["low", "mid", "high"]}}', f"--order {name}=low,mid,high"
        )
        unordered = Wording(f'nominal=["{name}"]', f"--nominal {name}")
        raise grid.source.error(
            f"column {grid.name(column)} holds text ({listing(words)}), whose order cannot be told "
            f"from the file. Give it as {order_it}, or say that it has none with {unordered}. A "
            f"fit also takes the factor table, with {keyword('factors')}. To leave the column out, "
            f"use {keyword('columns')}."
        )
    return order


def _labels(grid: Grid, column: int, factor: PlannedFactor) -> tuple[str, ...]:
    """Sorted, so that nothing depends on the order in which they were met."""
    if (gaps := grid.gaps(column) & (np.array(grid.texts(column)) == "")).any():
        raise grid.cell_error(gaps.argmax(), column, ", but every run needs a label.")
    labels = grid.labels(column)
    for row, place in enumerate(grid.places(column, factor.levels) if factor.nominal else ()):
        if not np.isnan(place):
            labels[row] = factor.levels[int(place)]
        elif labels[row] not in labels[:row]:
            problem = (
                f", which is not among the planned {listing(factor.levels, 12)}, and was taken as "
                "a new label. Check for a typing error."
            )
            warn(str(grid.cell_error(row, column, problem)))
    if factor.nominal and (absent := sorted(set(factor.levels) - set(labels))):
        warn(
            f"{grid.source.name} has no run where {factor.name} is {listing(absent, 12, 'or')}, "
            "though that was planned. Only its other labels were used."
        )
    return tuple(sorted(set(labels)))


def _factor(
    grid: Grid, column: int, name: str, planned: PlannedFactor | None, stated: Stated
) -> tuple[PlannedFactor, Floats]:
    """One column as a factor, and its settings. `stated` is keyed by column here."""
    grid.check_calculated(column)
    factor = planned or PlannedFactor(name, grid.name(column), ())
    order = stated.orders.get(column)
    if column in stated.nominal or (factor.nominal and not order):
        factor = factor._replace(levels=_labels(grid, column, factor), nominal=True, centre=None)
        if order and not set(factor.levels) <= set(order):
            grid.checked_places(column, order)
    elif order or (not planned and column in grid.orders):
        factor = factor._replace(levels=tuple(order or grid.orders[column]), nominal=False)
    elif not (planned and planned.texts):
        values = _numbers(grid, column)
        if values is not None:
            factor = _numeric_factor(grid, factor, values, stated.scales.get(column))
            if factor.scale == "log" and values.min() <= 0:
                linear = Wording(f'scales={{"{name}": "linear"}}', f"--linear {name}")
                problem = (
                    ", but on a log scale its values must be above 0. Correct the cell, remove "
                    f"the run, or fit with {linear}."
                )
                raise grid.cell_error(values.argmin(), column, problem)
            return factor, values
        factor = factor._replace(levels=tuple(_guessed_order(grid, column)))
    if not factor.nominal:
        note = f"The levels of {name} are in the order {', '.join(factor.levels)}."
        if len(factor.levels) > 2:
            note += " The result depends on that order; if they have none, mark them nominal."
        grid.notes.append(note)
    return factor._replace(scale="linear"), grid.checked_places(column, factor.levels)


def _numeric_factor(
    grid: Grid, factor: PlannedFactor, values: Floats, scale: str | None
) -> PlannedFactor:
    if factor.levels:
        return factor._replace(scale=scale or factor.scale)
    if is_own_sheet(grid):
        guess, levels = planned_levels(values)
    else:
        guess, levels = guess_scale(values), np.unique(values)
    if guess == "log" and values.min() <= 0:
        guess = "linear"
    return factor._replace(levels=tuple(levels.tolist()), scale=scale or guess)


def _warn_of_far_settings(grid: Grid, factor: PlannedFactor, values: Floats) -> None:
    axis = factor.axis()
    low, high = axis.coded(np.array([axis.low, axis.high]))
    if (far := np.flatnonzero(abs(axis.coded(values) - (low + high) / 2) > high - low)).size:
        where = listing([f"{values[row]:g} ({grid.row_word} {grid.lines[row]})" for row in far])
        warn(
            f"{grid.source.name}: {factor.name} is {where}, far outside its planned range of "
            f"{axis.low:g} to {axis.high:g}. Check for a typing error."
        )


def _blocks(grid: Grid, roles: Roles) -> tuple[Integers, list[str]]:
    columns = [column for column, role in roles.others.items() if role == BLOCKS]
    if len(columns) > 1:
        raise grid.source.error("several columns are named as blocks. Keep one.")
    block_of = np.zeros(len(grid.ids), np.int64)
    if not columns or grid.gaps(columns[0]).all():
        return block_of, []
    known = ~grid.gaps(columns[0])
    values, words = grid.values(columns[0])[known], np.array(grid.texts(columns[0]))[known]
    keys = words if np.isnan(values).any() else values
    block_of[~known] = -1
    _, first, block_of[known] = np.unique(keys, return_index=True, return_inverse=True)
    return block_of, words[first].tolist()


def _by_column(grid: Grid, stated: Stated) -> Stated:
    scales = stated.scales
    if not isinstance(scales, Mapping) or not set(scales.values()) <= {"linear", "log"}:
        raise ValueError('scales must map factor names to "linear" or "log".')
    orders = {grid.find(n): [str(word) for word in order] for n, order in stated.orders.items()}
    if any(len(set(order)) < len(order) for order in orders.values()):
        raise ValueError("An order names each level once.")
    return stated._replace(
        orders=orders,
        scales={grid.find(name): scale for name, scale in scales.items()},
        nominal=[grid.find(name) for name in stated.nominal_list()],
    )


def _warn_of_unused_statements(
    grid: Grid, stated: Stated, factors: Mapping[int, PlannedFactor], responses: Collection[int]
) -> None:
    """Otherwise the user would read the result as if these had been followed."""
    logs = [column for column, scale in stated.scales.items() if scale == "log"]
    for column in dict.fromkeys([*logs, *stated.orders, *stated.nominal]):
        name = grid.name(column)
        if column in responses and column in logs:
            warn(
                f"{name} is a response, and was fitted as it is: a log scale is only for factors. "
                "To fit its logarithm, put that in a column, and name it as the response."
            )
        elif column in factors:
            if column in logs and factors[column].texts:
                warn(f"The levels of {name} are taken as labels, so its log scale was ignored.")
        elif column in responses:
            warn(f"{name} is a response, so what was stated of its levels was ignored.")
        elif stated.columns is None:
            warn(
                f"{name} was not taken as a factor, so what was stated of its levels was ignored. "
                f"To use it, name all the factors with {keyword('columns')}."
            )


def _may_be_labels(factor: PlannedFactor) -> bool:
    """Such as the lots 1, 2 and 3, or 101, 205 and 317."""
    if factor.texts or len(factor.levels) < 3 or any(level % 1 for level in factor.levels):
        return False
    return names_a_category(factor.label)


def _tell_of_lost_plan(grid: Grid, stated: Stated, factors: Mapping[int, PlannedFactor]) -> None:
    lost = f"{grid.source.name} is a run sheet, but its plan was not found"
    doubtful = [f.name for c, f in factors.items() if c not in stated.scales and _may_be_labels(f)]
    if doubtful and stated.columns is None:
        warn(
            f"{lost}. The numbers in {listing(doubtful, 12)} were taken as amounts; if they are "
            f"labels, use {keyword('nominal')}. Or give the plan with {keyword('plan')}, or "
            f"confirm with {Wording('plan=False', '--no-plan')}."
        )
    else:
        grid.notes.append(f"{lost}, so what was not stated was inferred. See {keyword('plan')}.")


def read_plan(grid: Grid, stated: Stated, responses: Collection[int] = ()) -> Reading:
    """`responses` are the columns that the caller knows to be such."""
    stated, carried = _by_column(grid, stated), _carried_plan(grid, stated)
    plan, planned = carried or (Plan(()), [])
    if stated.columns is not None:
        roles = chosen_roles(grid, stated.columns, responses)
    elif carried and not set(planned) & set(responses):
        roles = planned_roles(grid, planned, responses, plan.responses)
    elif carried:
        raise grid.source.error("the response is a factor in the plan. Name another column.")
    else:
        roles = assign_roles(grid, responses, {*stated.orders, *stated.scales, *stated.nominal})
    labels = [grid.name(column) for column in roles.factors]
    names = [plain_name(label) for label in labels]
    names = names if len(set(names)) == len(names) else labels
    of_column = dict(zip(planned, plan.factors, strict=True))
    found = [
        _factor(grid, column, name, of_column.get(column), stated)
        for column, name in zip(roles.factors, names, strict=True)
    ]
    block_of, block_names = _blocks(grid, roles)
    if carried and plan.blocks > 1 and not block_names:
        warn(f"{grid.source.name} was planned in {plan.blocks} blocks, but has no column block.")
    for factor, values in found if carried or is_own_sheet(grid) else ():
        _warn_of_far_settings(grid, factor, values)
    grid.note_decorations([*roles.factors, *responses])
    factors = tuple(factor for factor, _ in found)
    by_column = dict(zip(roles.factors, factors, strict=True))
    _warn_of_unused_statements(grid, stated, by_column, responses)
    if is_own_sheet(grid) and grid.plan is None and stated.plan is None:
        _tell_of_lost_plan(grid, stated, by_column)
    kept = roles.factors == planned
    # The plan's runs give text by its place, which other labels would shift.
    runs = (
        plan.runs if kept and [f.texts for f in factors] == [f.texts for f in plan.factors] else ()
    )
    plan = Plan(
        factors, plan.responses, max(1, len(block_names)), plan.seed, runs,
        plan.sheet if kept else {},
    )  # fmt: skip
    settings = np.column_stack([values for _, values in found])
    return Reading(plan, carried is None, roles, settings, block_of, block_names)


def left_out(grid: Grid, roles: Roles) -> dict[str, str]:
    header = grid.header or [""] * grid.width
    return {header[column] or f"column {column + 1}": why for column, why in roles.others.items()}
